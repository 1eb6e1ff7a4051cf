//! Vectors, bounding boxes, and the map that scales and moves a shape.

use std::array::from_fn;

use crate::error::{Error, Result, coordinates};
use crate::grid::{Grid, Point};

#[inline(always)]
pub(crate) fn sub(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

/// `a + t b`.
#[inline(always)]
pub(crate) fn step(a: Point, t: f64, b: Point) -> Point {
    [a[0] + t * b[0], a[1] + t * b[1], a[2] + t * b[2]]
}

#[inline(always)]
pub(crate) fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline(always)]
pub(crate) fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

pub(crate) fn norm(a: Point) -> f64 {
    dot(a, a).sqrt()
}

/// The part of a convex polygon where `height` is not negative.
pub(crate) fn clip(convex: &[Point], height: impl Fn(Point) -> f64) -> Vec<Point> {
    let mut kept = Vec::with_capacity(convex.len() + 1);
    for (&from, &to) in convex.iter().zip(convex.iter().cycle().skip(1)) {
        let (p, q) = (height(from), height(to));
        if p >= 0.0 {
            kept.push(from);
        }
        if p * q < 0.0 {
            kept.push(step(from, p / (p - q), sub(to, from)));
        }
    }
    kept
}

/// The area and the centroid of a convex polygon.
pub(crate) fn area_and_centre(convex: &[Point]) -> (f64, Point) {
    let Some((&first, rest)) = convex.split_first() else { return (0.0, [0.0; 3]) };
    let (mut twice, mut moment) = (0.0, [0.0; 3]);
    for &[b, c] in rest.array_windows() {
        let (b, c) = (sub(b, first), sub(c, first));
        let size = norm(cross(b, c));
        (twice, moment) = (twice + size, step(moment, size / 3.0, step(b, 1.0, c)));
    }
    (0.5 * twice, step(first, 1.0, moment.map(|x| x / twice.max(f64::MIN_POSITIVE))))
}

/// The larger of two numbers in one instruction, which `f64::max` is not: it must treat NaN.
#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// A box with sides parallel to the axes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub min: Point,
    pub max: Point,
}

impl Bounds {
    pub const EMPTY: Self = Self { min: [f64::INFINITY; 3], max: [f64::NEG_INFINITY; 3] };
    pub const UNIT: Self = Self { min: [0.0; 3], max: [1.0; 3] };

    #[inline]
    pub fn of(points: &[Point]) -> Self {
        points.iter().fold(Self::EMPTY, |all, &point| all.join(Self { min: point, max: point }))
    }

    pub fn of_box(grid: &Grid) -> Self {
        let padded = |corner: &[f64]| from_fn(|axis| corner.get(axis).copied().unwrap_or(0.0));
        Self { min: padded(grid.min()), max: padded(grid.max()) }
    }

    /// The part of a convex polygon that lies in the box.
    pub fn clip(&self, convex: &[Point]) -> Vec<Point> {
        let (own, mut kept) = (Self::of(convex), convex.to_vec());
        for axis in 0..3 {
            if own.min[axis] < self.min[axis] {
                kept = clip(&kept, |p| p[axis] - self.min[axis]);
            }
            if own.max[axis] > self.max[axis] {
                kept = clip(&kept, |p| self.max[axis] - p[axis]);
            }
        }
        kept
    }

    /// The whole line through `(y, z)` parallel to x.
    pub fn line(y: f64, z: f64) -> Self {
        Self { min: [f64::NEG_INFINITY, y, z], max: [f64::INFINITY, y, z] }
    }

    #[inline]
    pub fn join(self, other: Self) -> Self {
        Self {
            min: from_fn(|axis| -larger(-self.min[axis], -other.min[axis])),
            max: from_fn(|axis| larger(self.max[axis], other.max[axis])),
        }
    }

    pub fn grown(self, margin: f64) -> Self {
        Self { min: self.min.map(|x| x - margin), max: self.max.map(|x| x + margin) }
    }

    #[inline(always)]
    pub fn meets(&self, other: &Self) -> bool {
        let along = |i: usize| (self.min[i] <= other.max[i]) & (other.min[i] <= self.max[i]);
        along(0) & along(1) & along(2)
    }

    #[inline(always)]
    pub fn distance_squared(&self, p: Point) -> f64 {
        let along = |i: usize| larger(larger(self.min[i] - p[i], p[i] - self.max[i]), 0.0);
        let gap = [along(0), along(1), along(2)];
        dot(gap, gap)
    }

    /// The point of the box that is nearest `p`.
    #[inline(always)]
    pub fn nearest(&self, p: Point) -> Point {
        let along = |i: usize| -larger(-self.max[i], -larger(self.min[i], p[i]));
        [along(0), along(1), along(2)]
    }

    pub fn sides(&self) -> Point {
        sub(self.max, self.min)
    }

    /// The largest size of a coordinate, to which rounding errors are proportional.
    pub fn magnitude(&self) -> f64 {
        self.min.iter().chain(&self.max).fold(0.0, |most, x| x.abs().max(most))
    }

    /// A warning if the shape `name`, which has these bounds, is likely in the wrong units.
    pub fn misfit(&self, name: &str, grid: &Grid) -> Option<String> {
        let (dim, h) = (grid.dim(), grid.spacing());
        let apart = |i: usize| self.max[i] <= grid.min()[i] || self.min[i] >= grid.max()[i];
        let fault = if (0..dim).any(apart) {
            "lies wholly outside the box"
        } else if (0..dim).all(|axis| self.sides()[axis] < h[axis]) {
            "is smaller than a cell"
        } else if (0..dim).all(|axis| self.sides()[axis] > 20.0 * grid.extent()) {
            "is far larger than the box"
        } else {
            return None;
        };
        Some(format!(
            "{name} {fault}: it spans {} to {}, and the box {} to {}; check its scale and translate",
            coordinates(&self.min[..dim]),
            coordinates(&self.max[..dim]),
            coordinates(grid.min()),
            coordinates(grid.max()),
        ))
    }
}

/// The map `x -> scale x + translate`, axis by axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Placement {
    pub scale: [f64; 3],
    pub translate: [f64; 3],
}

impl Default for Placement {
    fn default() -> Self {
        Self { scale: [1.0; 3], translate: [0.0; 3] }
    }
}

impl Placement {
    pub(crate) fn check(&self) -> Result<()> {
        let fault = if !self.scale.iter().all(|factor| factor.is_normal()) {
            "scale must be finite and not zero"
        } else if !self.translate.iter().all(|offset| offset.is_finite()) {
            "translate must be finite"
        } else {
            return Ok(());
        };
        Err(Error::Invalid(fault.into()))
    }

    /// The same map on the first `dim` axes, leaving the others alone.
    pub(crate) fn within(mut self, dim: usize) -> Self {
        self.scale[dim..].fill(1.0);
        self.translate[dim..].fill(0.0);
        self
    }

    /// This map followed by `next`.
    pub(crate) fn then(&self, next: &Self) -> Self {
        let scale = from_fn(|axis| self.scale[axis] * next.scale[axis]);
        Self { scale, translate: next.apply(self.translate) }
    }

    pub(crate) fn apply(&self, p: Point) -> Point {
        from_fn(|axis| self.scale[axis] * p[axis] + self.translate[axis])
    }

    pub(crate) fn undo(&self, p: Point) -> Point {
        from_fn(|axis| (p[axis] - self.translate[axis]) / self.scale[axis])
    }

    pub(crate) fn bounds(&self, bounds: Bounds) -> Bounds {
        Bounds::of(&[self.apply(bounds.min), self.apply(bounds.max)])
    }

    /// The largest scale factor along the first `dim` axes.
    pub(crate) fn stretch(&self, dim: usize) -> f64 {
        self.scale[..dim].iter().fold(0.0, |most, factor| factor.abs().max(most))
    }
}
