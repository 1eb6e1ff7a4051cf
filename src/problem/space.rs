//! Vectors, bounding boxes, and the map that scales, turns and moves a shape.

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

    pub fn middle(&self) -> Point {
        from_fn(|axis| self.min[axis].midpoint(self.max[axis]))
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

const IDENTITY: [Point; 3] = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];

/// The affine map `x -> linear x + shift`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Placement {
    /// By rows.
    linear: [Point; 3],
    /// The inverse of `linear`, by rows.
    inverse: [Point; 3],
    shift: Point,
}

impl Default for Placement {
    fn default() -> Self {
        Self::translation([0.0; 3])
    }
}

impl Placement {
    /// Multiplies each coordinate by its factor.
    pub fn scaling(factors: [f64; 3]) -> Self {
        let linear = from_fn(|row| IDENTITY[row].map(|one| one * factors[row]));
        let inverse = from_fn(|row| IDENTITY[row].map(|one| one / factors[row]));
        Self { linear, inverse, shift: [0.0; 3] }
    }

    /// Turns about `axis`, through the origin, by the right-hand rule. Quarter turns about a
    /// coordinate axis are exact, so faces on grid planes stay on them.
    pub fn rotation(axis: Point, degrees: f64) -> Result<Self> {
        let length = axis[0].hypot(axis[1]).hypot(axis[2]);
        if !length.is_normal() || !degrees.is_finite() {
            return Err(Error::Invalid(
                "rotate needs a finite angle, and an axis that is finite and not zero".into(),
            ));
        }
        let (axis, degrees) = (axis.map(|part| part / length), degrees % 360.0);
        let quarters = (degrees / 90.0).round();
        let rest = (degrees - 90.0 * quarters).to_radians().sin_cos();
        let (sin, cos) = (0..quarters.rem_euclid(4.0) as u8).fold(rest, |(s, c), _| (c, -s));
        // Rodrigues' formula. The images of the unit vectors are the rows of the transpose.
        let inverse = IDENTITY.map(|unit| {
            let along = axis.map(|part| part * dot(axis, unit));
            step(step(along, cos, sub(unit, along)), sin, cross(axis, unit))
        });
        Ok(Self { linear: transposed(inverse), inverse, shift: [0.0; 3] })
    }

    pub fn translation(shift: Point) -> Self {
        Self { linear: IDENTITY, inverse: IDENTITY, shift }
    }

    /// Checks that the map is finite and can be undone.
    pub fn check(&self) -> Result<()> {
        let is_finite = |rows: &[Point]| rows.as_flattened().iter().all(|x| x.is_finite());
        let fault = if !is_finite(&self.linear) || !is_finite(&self.inverse) {
            "scale must be finite and not zero"
        } else if !is_finite(&[self.shift]) {
            "translate must be finite"
        } else {
            return Ok(());
        };
        Err(Error::Invalid(fault.into()))
    }

    /// Checks that the map turns nothing out of the first `dim` axes.
    pub fn check_within(&self, dim: usize) -> Result<()> {
        if self.linear[dim..].iter().all(|row| row[..dim].iter().all(|&entry| entry == 0.0)) {
            return Ok(());
        }
        let allowed = if dim == 2 { "about the z axis" } else { "by half turns" };
        Err(Error::Invalid(format!("in {dim}D, a shape can be rotated only {allowed}")))
    }

    /// The same map on the first `dim` axes, leaving the others alone. It must have passed
    /// [`Placement::check_within`].
    pub fn within(mut self, dim: usize) -> Self {
        self.linear[dim..].copy_from_slice(&IDENTITY[dim..]);
        self.inverse[dim..].copy_from_slice(&IDENTITY[dim..]);
        self.shift[dim..].fill(0.0);
        self
    }

    /// This map followed by `next`.
    pub fn then(&self, next: &Self) -> Self {
        let product = |a: [Point; 3], b| a.map(|row| transposed(b).map(|column| dot(row, column)));
        Self {
            linear: product(next.linear, self.linear),
            inverse: product(self.inverse, next.inverse),
            shift: next.apply(self.shift),
        }
    }

    pub fn inverted(&self) -> Self {
        Self { linear: self.inverse, inverse: self.linear, shift: self.undo([0.0; 3]) }
    }

    pub fn linear(&self) -> [Point; 3] {
        self.linear
    }

    pub fn apply(&self, p: Point) -> Point {
        from_fn(|axis| dot(self.linear[axis], p) + self.shift[axis])
    }

    pub fn undo(&self, p: Point) -> Point {
        self.inverse.map(|row| dot(row, sub(p, self.shift)))
    }

    /// The least box around the image of a finite box.
    pub fn bounds(&self, Bounds { min, max }: Bounds) -> Bounds {
        let corner = |c: usize| from_fn(|axis| [min, max][c >> axis & 1][axis]);
        Bounds::of(&from_fn::<_, 8, _>(|c| self.apply(corner(c))))
    }

    /// The most by which the map lengthens any of the first `dim` axes. No other direction gains
    /// more, since a scaling that is not uniform comes before any rotation.
    pub fn stretch(&self, dim: usize) -> f64 {
        let columns = transposed(self.linear).into_iter().take(dim);
        columns.map(|[x, y, z]| x.hypot(y).hypot(z)).fold(0.0, f64::max)
    }
}

fn transposed(rows: [Point; 3]) -> [Point; 3] {
    from_fn(|axis| rows.map(|row| row[axis]))
}
