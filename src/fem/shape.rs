//! The multilinear shape functions of the unit cell.

use std::array::from_fn;

use crate::grid::{Point, has_bit};
use crate::linalg::Column;

/// For each corner, `upper` if it lies on the upper side along `axis`, else `lower`.
#[inline(always)]
fn by_side(axis: usize, lower: f64, upper: f64) -> Column {
    from_fn(|corner| if has_bit(corner, axis) { upper } else { lower })
}

#[inline(always)]
fn factors(at: Point) -> [Column; 3] {
    [by_side(0, 1.0 - at[0], at[0]), by_side(1, 1.0 - at[1], at[1]), by_side(2, 1.0 - at[2], at[2])]
}

/// `φ_i` at a point.
#[inline(always)]
pub(crate) fn shapes(at: Point) -> Column {
    let [x, y, z] = factors(at);
    from_fn(|i| x[i] * y[i] * z[i])
}

/// `along · grad φ_i` at a point.
#[inline(always)]
pub(crate) fn derivatives(at: Point, along: Point) -> Column {
    let [x, y, z] = factors(at);
    let (dx, dy, dz) = (
        by_side(0, -along[0], along[0]),
        by_side(1, -along[1], along[1]),
        by_side(2, -along[2], along[2]),
    );
    from_fn(|i| (dx[i] * y[i] + x[i] * dy[i]) * z[i] + x[i] * y[i] * dz[i])
}
