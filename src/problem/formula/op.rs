//! The operations of a formula, each applied to a run of values.

use super::maths;
use crate::simd::vectorised;

/// An operation on one, two or three numbers. A test gives 1 or 0, and any number but 0 is true.
///
/// NaN in gives NaN out, so that a mistake is reported and not solved. The only exceptions are the
/// operands that `If`, `And` and `Or` have no need to look at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Op {
    Copy,
    Negate,
    Abs,
    Sign,
    Floor,
    Sqrt,
    Exp,
    Ln,
    Log10,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Not,
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Mod,
    Atan2,
    Min,
    Max,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
    And,
    Or,
    Hypot,
    If,
}

/// Sets each `out[i]` to an expression of the operands' values at `i`. An operand of length one
/// stands for that value everywhere, and each such case gets a loop of its own.
macro_rules! each {
    ($out:ident, |$($operand:ident),+| $value:expr) => {
        each!(@bind $out, [$($operand)+], for (i, out) in $out.iter_mut().enumerate() {
            $(let $operand = $operand(i);)+
            *out = $value;
        })
    };
    (@bind $out:ident, [], $body:expr) => { $body };
    (@bind $out:ident, [$first:ident $($rest:ident)*], $body:expr) => {
        if let [value] = *$first {
            let $first = |_: usize| value;
            each!(@bind $out, [$($rest)*], $body)
        } else {
            let values = &$first[..$out.len()];
            let $first = |i: usize| values[i];
            each!(@bind $out, [$($rest)*], $body)
        }
    };
}

impl Op {
    /// The result for single numbers, with the same bits as [`Op::run`] gives.
    pub fn value(self, [a, b, c]: [f64; 3]) -> f64 {
        let mut out = [0.0];
        self.kernel([&[a], &[b], &[c]], &mut out);
        out[0]
    }

    /// Fills `out`. Each operand has the length of `out`, or length one; spare ones are ignored.
    pub fn run(self, operands: [&[f64]; 3], out: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || self.kernel(operands, out),
        );
    }

    #[inline(always)]
    fn kernel(self, operands: [&[f64]; 3], out: &mut [f64]) {
        self.common_cases(operands, out);
        if let Some(exact) = self.fallback() {
            // A search that can stop early does not vectorise, so count first.
            if out.iter().map(|value| u64::from(value.is_nan())).sum::<u64>() > 0 {
                recompute_nans(exact, operands, out);
            }
        }
    }

    #[inline(always)]
    fn common_cases(self, [a, b, c]: [&[f64]; 3], out: &mut [f64]) {
        match self {
            Self::Copy => each!(out, |a| a),
            Self::Negate => each!(out, |a| -a),
            Self::Abs => each!(out, |a| a.abs()),
            Self::Sign => each!(out, |a| choose(a, 1f64.copysign(a), 0.0)),
            Self::Floor => each!(out, |a| a.floor()),
            Self::Sqrt => each!(out, |a| a.sqrt()),
            Self::Exp => each!(out, |a| maths::exp(a)),
            Self::Ln => each!(out, |a| maths::ln(a)),
            Self::Log10 => each!(out, |a| a.log10()),
            Self::Sin => each!(out, |a| maths::sin(a)),
            Self::Cos => each!(out, |a| maths::cos(a)),
            Self::Tan => each!(out, |a| a.tan()),
            Self::Asin => each!(out, |a| a.asin()),
            Self::Acos => each!(out, |a| a.acos()),
            Self::Atan => each!(out, |a| maths::atan2(a, 1.0)),
            Self::Sinh => each!(out, |a| a.sinh()),
            Self::Cosh => each!(out, |a| a.cosh()),
            Self::Tanh => each!(out, |a| maths::tanh(a)),
            Self::Not => each!(out, |a| choose(a, 0.0, 1.0)),
            Self::Add => each!(out, |a, b| a + b),
            Self::Subtract => each!(out, |a, b| a - b),
            Self::Multiply => each!(out, |a, b| a * b),
            Self::Divide => each!(out, |a, b| a / b),
            Self::Power => each!(out, |a, b| strict(a, b, a.powf(b))),
            Self::Mod => each!(out, |a, b| modulo(a, b)),
            Self::Atan2 => each!(out, |a, b| maths::atan2(a, b)),
            Self::Min => each!(out, |a, b| if (a < b) | a.is_nan() { a } else { b }),
            Self::Max => each!(out, |a, b| if (a > b) | a.is_nan() { a } else { b }),
            Self::Less => each!(out, |a, b| strict(a, b, f64::from(a < b))),
            Self::LessOrEqual => each!(out, |a, b| strict(a, b, f64::from(a <= b))),
            Self::Greater => each!(out, |a, b| strict(a, b, f64::from(a > b))),
            Self::GreaterOrEqual => each!(out, |a, b| strict(a, b, f64::from(a >= b))),
            Self::Equal => each!(out, |a, b| strict(a, b, f64::from(a == b))),
            Self::NotEqual => each!(out, |a, b| strict(a, b, f64::from(a != b))),
            Self::And => each!(out, |a, b| choose(a, choose(b, 1.0, 0.0), 0.0)),
            Self::Or => each!(out, |a, b| choose(a, 1.0, choose(b, 1.0, 0.0))),
            Self::Hypot => each!(out, |a, b, c| maths::hypot(a, b, c)),
            Self::If => each!(out, |a, b, c| choose(a, b, c)),
        }
    }

    /// The function for the arguments that the vectorised one does not cover.
    #[inline(always)]
    fn fallback(self) -> Option<fn([f64; 3]) -> f64> {
        Some(match self {
            Self::Exp => |[a, ..]| a.exp(),
            Self::Ln => |[a, ..]| a.ln(),
            Self::Sin => |[a, ..]| a.sin(),
            Self::Cos => |[a, ..]| a.cos(),
            Self::Atan => |[a, ..]| a.atan(),
            Self::Atan2 => |[a, b, _]| a.atan2(b),
            Self::Hypot => |[a, b, c]| strict(a.abs() + b.abs(), c, a.hypot(b).hypot(c)),
            _ => return None,
        })
    }
}

/// Works out again each value that is NaN, and no other: a value never depends on its neighbours.
#[cold]
fn recompute_nans(exact: fn([f64; 3]) -> f64, operands: [&[f64]; 3], out: &mut [f64]) {
    for (i, value) in out.iter_mut().enumerate().filter(|(_, value)| value.is_nan()) {
        *value = exact(operands.map(|values| values[i.min(values.len() - 1)]));
    }
}

/// `value`, unless `a` or `b` is NaN.
#[inline(always)]
fn strict(a: f64, b: f64, value: f64) -> f64 {
    if a.is_nan() | b.is_nan() { f64::NAN } else { value }
}

#[inline(always)]
fn choose(test: f64, yes: f64, no: f64) -> f64 {
    strict(test, test, if test == 0.0 { no } else { yes })
}

/// The remainder with the sign of `b`, so that a periodic pattern carries on through zero.
fn modulo(a: f64, b: f64) -> f64 {
    let rest = a % b;
    if rest != 0.0 && (rest < 0.0) != (b < 0.0) { rest + b } else { rest }
}
