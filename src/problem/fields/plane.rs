//! Planes that stand for a zero contour within one cell.

use std::array::from_fn;

use crate::grid::{Point, has_bit};
use crate::problem::space::{Bounds, dot, norm, step, sub};

/// A flat stretch of a zero contour, in coordinates in which its cell is the unit cube.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plane {
    /// A unit normal, which may point to either side.
    pub normal: Point,
    pub through: Point,
    /// The contour follows the plane only within this box.
    pub extent: Bounds,
    /// How far the contour may stray from the plane within `extent`.
    pub error: f64,
    /// A point within this distance of the plane counts as on it.
    pub slack: f64,
}

impl Plane {
    /// The slack of a plane that only the rounding of double precision has moved.
    pub const LEAST_SLACK: f64 = 1e-7;
    /// The most planes that may cut one cell.
    pub const MOST: usize = 48;

    /// The zero of the linear function that best fits the `values` at a cell's corners, if they
    /// have both signs. The value in the `middle` tells how well it fits.
    pub fn fitted(values: &[f64], middle: f64) -> Option<Self> {
        let size = values.iter().fold(0.0, |most, value| value.abs().max(most));
        let mean = |sign: &dyn Fn(usize) -> f64| {
            let terms = values.iter().enumerate().map(|(c, value)| sign(c) * value / size);
            terms.sum::<f64>() / values.len() as f64
        };
        let slope = |axis: usize| mean(&|c| if has_bit(c, axis) { 2.0 } else { -2.0 });
        let gradient: Point =
            from_fn(|axis| if 1 << axis < values.len() { slope(axis) } else { 0.0 });
        let (inside, length) =
            (values.iter().filter(|&&value| value < 0.0).count(), norm(gradient));
        (0 < inside && inside < values.len() && length > 0.0).then(|| {
            let normal = gradient.map(|part| part / length);
            let through = step([0.5; 3], -mean(&|_| 1.0) / length, normal);
            let error = 2.0 * (middle / size - mean(&|_| 1.0)).abs() / length;
            let (extent, slack) = (Bounds::UNIT, Self::LEAST_SLACK);
            Self { normal, through, extent, error: error.min(0.1), slack }
        })
    }

    /// A point near `point` that is on the same side of the contour as `point` is of the plane.
    pub fn clear_of(&self, point: Point) -> Point {
        let (height, least) = (self.height(point), 1.5 * self.error);
        let in_doubt = height.abs() < least && self.extent.distance_squared(point) < least * least;
        if in_doubt { step(point, least.copysign(height) - height, self.normal) } else { point }
    }

    /// The signed distance of a point.
    #[inline]
    pub fn height(&self, point: Point) -> f64 {
        dot(sub(point, self.through), self.normal)
    }
}
