//! Interval arithmetic: bounds on each operation's result, and on its gradient by the chain rule.
//!
//! Rounding is to nearest, since the bounds only guide where to look more closely.

use std::array::from_fn;
use std::f64::consts::{FRAC_PI_2, LN_10, PI, TAU};

use super::op::Op;
use crate::problem::fields::{Enclosure, Interval};

const ONE: Interval = Interval(1.0, 1.0);
const UNIT: Interval = Interval(-1.0, 1.0);

/// A result that may jump.
fn jumping(value: Interval) -> Enclosure {
    Enclosure { value, slopes: [Interval::ALL; 3] }
}

/// A result with these partial derivatives by its operands.
fn chain<const N: usize>(value: Interval, terms: [(Interval, &Enclosure); N]) -> Enclosure {
    let mut found = Enclosure::flat(value);
    for (partial, of) in terms {
        // Most operands do not vary along most axes.
        for axis in (0..3).filter(|&axis| of.slopes[axis] != Interval::ZERO) {
            found.slopes[axis] = found.slopes[axis] + partial * of.slopes[axis];
        }
    }
    found
}

/// A piecewise constant result: flat if its bounds are one number, and otherwise with jumps.
fn stepping(value: Interval) -> Enclosure {
    if value.0 == value.1 { Enclosure::flat(value) } else { jumping(value) }
}

/// The result of a test that holds `always`, `never`, or else in places.
fn test(always: bool, never: bool) -> Enclosure {
    stepping(Interval(f64::from(always), f64::from(!never)))
}

fn sine(x: Interval) -> Interval {
    let reaches = |phase: f64| ((x.0 - phase) / TAU).ceil() <= ((x.1 - phase) / TAU).floor();
    let Interval(low, high) = x.map(f64::sin);
    let low = if reaches(-FRAC_PI_2) { -1.0 } else { low };
    Interval(low, if reaches(FRAC_PI_2) { 1.0 } else { high })
}

fn within(x: Interval, limits: Interval) -> Interval {
    x.map(|x| x.clamp(limits.0, limits.1))
}

fn negated(a: &Enclosure) -> Enclosure {
    Enclosure { value: -a.value, slopes: from_fn(|axis| -a.slopes[axis]) }
}

fn larger(a: &Enclosure, b: &Enclosure) -> Enclosure {
    match (a.value, b.value) {
        (x, y) if x.0 >= y.1 => *a,
        (x, y) if y.0 >= x.1 => *b,
        (x, y) => Enclosure {
            value: Interval(x.0.max(y.0), x.1.max(y.1)),
            slopes: from_fn(|axis| a.slopes[axis].join(b.slopes[axis])),
        },
    }
}

fn angle(a: &Enclosure, b: &Enclosure) -> Enclosure {
    let (y, x) = (a.value, b.value);
    if y.holds(0.0) && x.0 <= 0.0 {
        return jumping(Interval(-PI, PI));
    }
    let inverse = (x.square() + y.square()).recip();
    let value = y.map(|y| y.atan2(x.0)).join(y.map(|y| y.atan2(x.1)));
    chain(value, [(x * inverse, a), (-y * inverse, b)])
}

impl Op {
    /// Whether it has a finite result for every first operand in `x`. Its bounds take that for granted.
    pub fn is_defined_on(self, x: Interval) -> bool {
        match self {
            Self::Sqrt => x.0 >= 0.0,
            Self::Ln | Self::Log10 => x.0 > 0.0,
            Self::Asin | Self::Acos => x.abs().1 <= 1.0,
            _ => x.width().is_finite(),
        }
    }

    /// Bounds on the result, given bounds on the operands. `same` says the first two are one node.
    pub fn enclose(self, [a, b, c]: [&Enclosure; 3], same: bool) -> Enclosure {
        let (x, y, z) = (a.value, b.value, c.value);
        let of_a = |value: Interval, derivative: Interval| chain(value, [(derivative, a)]);
        let positive = within(x, Interval(0.0, f64::INFINITY));
        let arc = || (ONE - within(x, UNIT).square()).map(f64::sqrt).recip();
        let (is_true, is_false) = (|x: Interval| !x.holds(0.0), |x| x == Interval::ZERO);
        match self {
            Self::Copy => *a,
            Self::Negate => negated(a),
            Self::Abs => Enclosure { value: x.abs(), ..larger(a, &negated(a)) },
            Self::Sign => stepping(x.map(|x| if x == 0.0 { 0.0 } else { x.signum() })),
            Self::Floor => stepping(x.map(f64::floor)),
            Self::Sqrt => of_a(positive.map(f64::sqrt), positive.map(|x| 2.0 * x.sqrt()).recip()),
            Self::Exp => of_a(x.map(f64::exp), x.map(f64::exp)),
            Self::Ln => of_a(positive.map(f64::ln), positive.recip()),
            Self::Log10 => of_a(positive.map(f64::log10), positive.map(|x| x * LN_10).recip()),
            Self::Sin => of_a(sine(x), sine(x + Interval::only(FRAC_PI_2))),
            Self::Cos => of_a(sine(x + Interval::only(FRAC_PI_2)), -sine(x)),
            Self::Tan if sine(x + Interval::only(FRAC_PI_2)).holds(0.0) => jumping(Interval::ALL),
            Self::Tan => of_a(x.map(f64::tan), ONE + x.map(f64::tan).square()),
            Self::Asin => of_a(within(x, UNIT).map(f64::asin), arc()),
            Self::Acos => of_a(within(x, UNIT).map(f64::acos), -arc()),
            Self::Atan => of_a(x.map(f64::atan), (ONE + x.square()).recip()),
            Self::Sinh => of_a(x.map(f64::sinh), x.abs().map(f64::cosh)),
            Self::Cosh => of_a(x.abs().map(f64::cosh), x.map(f64::sinh)),
            Self::Tanh => of_a(x.map(f64::tanh), ONE - x.map(f64::tanh).square()),
            Self::Not => test(is_false(x), is_true(x)),
            Self::Add => Enclosure { value: x + y, slopes: from_fn(|i| a.slopes[i] + b.slopes[i]) },
            Self::Subtract => {
                Enclosure { value: x - y, slopes: from_fn(|i| a.slopes[i] - b.slopes[i]) }
            }
            Self::Multiply if same => of_a(x.square(), x + x),
            Self::Multiply => chain(x * y, [(y, a), (x, b)]),
            Self::Divide => chain(x * y.recip(), [(y.recip(), a), (-x * y.square().recip(), b)]),
            Self::Power if x.0 < 0.0 && y.0 == y.1 && y.0 % 2.0 == 0.0 && y.0 > 0.0 => {
                of_a(x.abs().map(|x| x.powf(y.0)), y * x.map(|x| x.powf(y.0 - 1.0)))
            }
            Self::Power if x.0 < 0.0 => jumping(Interval::ALL),
            Self::Power => {
                let power = |exponent: Interval| (exponent * x.map(f64::ln)).map(f64::exp);
                chain(power(y), [(y * power(y - ONE), a), (power(y) * x.map(f64::ln), b)])
            }
            Self::Mod => match (x * y.recip()).map(f64::floor) {
                turns if turns.width() == 0.0 => chain(x - turns * y, [(ONE, a), (-turns, b)]),
                _ => jumping(y.join(Interval::ZERO)),
            },
            Self::Atan2 => angle(a, b),
            Self::Min => negated(&larger(&negated(a), &negated(b))),
            Self::Max => larger(a, b),
            Self::Less => test(x.1 < y.0, x.0 >= y.1),
            Self::LessOrEqual => test(x.1 <= y.0, x.0 > y.1),
            Self::Greater => test(x.0 > y.1, x.1 <= y.0),
            Self::GreaterOrEqual => test(x.0 >= y.1, x.1 < y.0),
            Self::Equal => test(is_false(x - y), is_true(x - y)),
            Self::NotEqual => test(is_true(x - y), is_false(x - y)),
            Self::And => test(is_true(x) && is_true(y), is_false(x) || is_false(y)),
            Self::Or => test(is_true(x) || is_true(y), is_false(x) && is_false(y)),
            Self::Hypot => {
                let length = (x.square() + y.square() + z.square()).map(f64::sqrt);
                chain(length, [a, b, c].map(|of| (within(of.value * length.recip(), UNIT), of)))
            }
            Self::If if is_true(x) => *b,
            Self::If if is_false(x) => *c,
            Self::If => jumping(y.join(z)),
        }
    }
}
