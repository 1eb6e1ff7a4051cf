//! The reference cell: the unit interval, square or cube.
//!
//! Bit `a` of a corner's number is its coordinate along axis `a`. Face `2 a + s` lies at `x_a = s`.

use std::array::from_fn;

use crate::grid::{Point, has_bit};
use crate::linalg::Column;
use crate::problem::space::{cross, dot, norm, step};

/// The coordinates of corner number `corner`.
#[inline]
pub(super) fn position(corner: usize) -> Point {
    from_fn(|axis| f64::from(has_bit(corner, axis)))
}

/// The corners of face number `face` of the cube, anticlockwise from outside.
pub(super) fn ring(face: usize) -> [usize; 4] {
    let (axis, side) = (face / 2, face % 2);
    let [u, v] = [2 - side, 1 + side].map(|turn| 1 << ((axis + turn) % 3));
    let base = side << axis;
    [base, base + u, base + u + v, base + v]
}

/// The edges of the unit cell, as pairs of corners.
pub(super) fn edges(dim: usize) -> impl Iterator<Item = [usize; 2]> {
    (0..dim).flat_map(move |axis| {
        (0..1 << dim).filter(move |&c| !has_bit(c, axis)).map(move |c| [c, c | 1 << axis])
    })
}

/// How far the values at the corners are from those of a linear function.
pub(super) fn bend(values: &Column) -> f64 {
    let rises: Point = from_fn(|axis| values[1 << axis] - values[0]);
    [3, 5, 6, 7].map(|c| (values[0] + dot(rises, position(c)) - values[c]).abs()).iter().sum()
}

/// Their [`bend`] over their change.
pub(super) fn nonlinearity(values: &Column) -> f64 {
    bend(values) / [1, 2, 4].map(|c| (values[c] - values[0]).abs()).iter().sum::<f64>()
}

pub(super) fn unit(vector: Point) -> Point {
    vector.map(|part| part / norm(vector))
}

/// Two orthonormal vectors across `normal`. If `normal` has no z component, nor has the first.
pub(super) fn tangents(normal: Point) -> [Point; 2] {
    let up = if normal[2].abs() < 0.9 { [0.0, 0.0, 1.0] } else { [1.0, 0.0, 0.0] };
    let along = unit(cross(up, normal));
    [along, cross(normal, along)]
}

/// The points at ± `reach` from `centre` along each axis, the lower of each pair first.
pub(super) fn arms(dim: usize, centre: Point, reach: f64) -> impl Iterator<Item = Point> {
    (0..2 * dim).map(move |n| step(centre, [-reach, reach][n % 2], position(1 << (n / 2))))
}
