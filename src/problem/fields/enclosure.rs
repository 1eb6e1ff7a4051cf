//! Intervals, and bounds on a function and on its gradient over a box.

use std::ops::{Add, Mul, Neg, Sub};

use crate::grid::Grid;
use crate::problem::space::Bounds;

/// The closed interval from the first number to the second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Interval(pub f64, pub f64);

impl Interval {
    pub const ALL: Self = Self(f64::NEG_INFINITY, f64::INFINITY);
    pub const EMPTY: Self = Self(f64::INFINITY, f64::NEG_INFINITY);
    pub const ZERO: Self = Self(0.0, 0.0);

    pub fn only(value: f64) -> Self {
        Self(value, value)
    }

    /// The interval with these ends, in either order; all numbers if either is NaN.
    pub fn between(a: f64, b: f64) -> Self {
        if a.is_nan() || b.is_nan() { Self::ALL } else { Self(a.min(b), a.max(b)) }
    }

    pub fn join(self, other: Self) -> Self {
        Self(self.0.min(other.0), self.1.max(other.1))
    }

    pub fn holds(self, value: f64) -> bool {
        self.0 <= value && value <= self.1
    }

    pub fn width(self) -> f64 {
        self.1 - self.0
    }

    pub fn abs(self) -> Self {
        Self(self.0.max(-self.1).max(0.0), self.1.max(-self.0))
    }

    /// The image of the interval under a monotone function.
    pub fn map(self, monotone: impl Fn(f64) -> f64) -> Self {
        Self::between(monotone(self.0), monotone(self.1))
    }

    pub fn square(self) -> Self {
        self.abs().map(|x| x * x)
    }

    pub fn recip(self) -> Self {
        match self {
            Self(0.0, high) if high > 0.0 => Self(high.recip(), f64::INFINITY),
            _ if self.holds(0.0) => Self::ALL,
            _ => self.map(f64::recip),
        }
    }
}

impl Add for Interval {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::between(self.0 + other.0, self.1 + other.1)
    }
}

impl Neg for Interval {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.1, -self.0)
    }
}

impl Sub for Interval {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Interval {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        // An infinite end stands for large finite numbers, so its product with zero is zero.
        let times = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
        self.map(|a| times(a, other.0)).join(self.map(|a| times(a, other.1)))
    }
}

/// Bounds on a function's value and gradient over a box.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Enclosure {
    pub value: Interval,
    /// The partial derivatives, which are unbounded if the function may jump.
    pub slopes: [Interval; 3],
}

impl Enclosure {
    pub fn flat(value: Interval) -> Self {
        Self { value, slopes: [Interval::ZERO; 3] }
    }

    pub fn may_jump(&self) -> bool {
        self.slopes.iter().any(|slope| !slope.width().is_finite())
    }

    /// Narrows the value by the mean value theorem, given that at the middle of the box. Where large
    /// terms cancel, as in a difference of two distances, this is far tighter.
    pub fn centred(self, bounds: &Bounds, at_middle: f64) -> Self {
        let reaches =
            self.slopes.iter().zip(bounds.sides()).map(|(slope, side)| 0.5 * side * slope.abs().1);
        let reach = (1.0 + 1e-9) * reaches.sum::<f64>();
        let Interval(low, high) = Interval::between(at_middle - reach, at_middle + reach);
        Self { value: Interval(self.value.0.max(low), self.value.1.min(high)), ..self }
    }

    /// The norms of the gradient's midpoint and of its width, both as changes across a cell.
    pub fn rise_and_bend(&self, grid: &Grid) -> [f64; 2] {
        let spacing = grid.spacing();
        let size = |of: fn(Interval) -> f64| {
            (0..grid.dim())
                .fold(0.0, |size, axis| (of(self.slopes[axis]) * spacing[axis]).hypot(size))
        };
        [size(|slope| slope.0.midpoint(slope.1)), size(Interval::width)]
    }
}
