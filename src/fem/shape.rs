//! The multilinear shape functions of the unit cell.

use std::array::from_fn;

use crate::geometry::WITHOUT;
use crate::grid::Point;
use crate::linalg::Column;

/// For each axis and corner, 1 on the cell's upper side and -1 on its lower one.
const SIDES: [Column; 3] = [
    [-1.0, 1.0, -1.0, 1.0, -1.0, 1.0, -1.0, 1.0],
    [-1.0, -1.0, 1.0, 1.0, -1.0, -1.0, 1.0, 1.0],
    [-1.0, -1.0, -1.0, -1.0, 1.0, 1.0, 1.0, 1.0],
];

/// `t` on the upper side and `1 - t` on the lower, in a form that is one vector operation.
#[inline(always)]
fn factor(axis: usize, t: f64) -> Column {
    from_fn(|i| 0.5 * (1.0 - SIDES[axis][i]) + SIDES[axis][i] * t)
}

/// `φ_i` at a point.
#[inline(always)]
pub(crate) fn shapes(at: Point) -> Column {
    let (x, y, z) = (factor(0, at[0]), factor(1, at[1]), factor(2, at[2]));
    from_fn(|i| x[i] * y[i] * z[i])
}

/// `along · grad φ_i` at a point.
#[inline(always)]
pub(crate) fn derivatives(at: Point, along: Point) -> Column {
    let (x, y, z) = (factor(0, at[0]), factor(1, at[1]), factor(2, at[2]));
    let slope = |axis: usize, i: usize| SIDES[axis][i] * along[axis];
    from_fn(|i| (slope(0, i) * y[i] + x[i] * slope(1, i)) * z[i] + x[i] * y[i] * slope(2, i))
}

/// The multilinear monomials at a point, numbered by the bits of their variables.
#[inline(always)]
pub(super) fn monomials([x, y, z]: Point) -> Column {
    [1.0, x, y, x * y, z, x * z, y * z, x * y * z]
}

/// The values of `along · grad m` from those of the monomials `m`, or the integrals from theirs.
#[inline(always)]
pub(super) fn derive(monomials: &Column, along: Point) -> Column {
    let mut slopes = [0.0; 8];
    for (axis, without) in WITHOUT.into_iter().enumerate() {
        for m in without {
            slopes[m | 1 << axis] += along[axis] * monomials[m];
        }
    }
    slopes
}
