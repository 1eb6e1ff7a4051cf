//! Elementary functions with no branches and no calls, so that loops over them vectorise.
//!
//! Each reduces its argument to a short interval and sums a Taylor series there, to within two
//! units in the last place. For an argument that it does not cover it gives NaN, and the caller
//! then asks the standard library.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, LOG2_E, PI};

/// Adding 1.5 × 2^52 rounds a number to an integer, and leaves that integer in the low bits.
const ROUNDER: f64 = (3u64 << 51) as f64;

/// π/2 and ln 2 as sums. All parts but the last are short, so their multiples are exact.
const HALF_PI_PARTS: [f64; 3] = [1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21];
const LN_2_PARTS: [f64; 2] = [0.6931471803691238, 1.9082149292705877e-10];

/// Up to this angle, three parts of π/2 give full accuracy even next to a zero.
const MAX_ANGLE: f64 = 65536.0;

/// `sin r = r - r³ P(-r²)`, `cos r = 1 - r² P(-r²)` and `exp r = 1 + r + r² P(r)`.
const SIN: [f64; 8] = inverse_factorials(3, 2);
const COS: [f64; 8] = inverse_factorials(2, 2);
const EXP: [f64; 12] = inverse_factorials(2, 1);
/// `atanh s = s + s³ P(s²)` and `atan t = t - t³ P(-t²)`.
const ATANH: [f64; 10] = inverse_odd_numbers();
const ATAN: [f64; 24] = inverse_odd_numbers();

/// 1/first!, 1/(first + step)!, and so on.
const fn inverse_factorials<const N: usize>(first: usize, step: usize) -> [f64; N] {
    let mut terms = [0.0; N];
    let (mut i, mut n, mut factorial) = (0, 1, 1.0);
    while i < N {
        while n < first + i * step {
            n += 1;
            factorial *= n as f64;
        }
        terms[i] = 1.0 / factorial;
        i += 1;
    }
    terms
}

/// 1/3, 1/5, and so on.
const fn inverse_odd_numbers<const N: usize>() -> [f64; N] {
    let mut terms = [0.0; N];
    let mut i = 0;
    while i < N {
        terms[i] = 1.0 / (2 * i + 3) as f64;
        i += 1;
    }
    terms
}

/// Horner's rule on pairs of terms, which halves the chain of operations that wait for each other.
#[inline(always)]
fn polynomial<const N: usize>(terms: &[f64; N], x: f64) -> f64 {
    const { assert!(N.is_multiple_of(2)) };
    let pair = |i: usize| terms[2 * i] + terms[2 * i + 1] * x;
    let mut sum = pair(N / 2 - 1);
    for i in (0..N / 2 - 1).rev() {
        sum = sum * (x * x) + pair(i);
    }
    sum
}

#[inline(always)]
fn only_if(covered: bool, value: f64) -> f64 {
    if covered { value } else { f64::NAN }
}

#[inline(always)]
pub(super) fn sin(x: f64) -> f64 {
    shifted_sin(x, 0)
}

#[inline(always)]
pub(super) fn cos(x: f64) -> f64 {
    shifted_sin(x, 1)
}

/// `sin(x + quarters π/2)`, from `x = k π/2 + r` with `|r| <= π/4`.
#[inline(always)]
fn shifted_sin(x: f64, quarters: u64) -> f64 {
    let rounded = x * FRAC_2_PI + ROUNDER;
    let k = rounded - ROUNDER;
    let (head, middle) = (x - k * HALF_PI_PARTS[0], k * HALF_PI_PARTS[1]);
    let rough = head - middle;
    let r = rough + (((head - rough) - middle) - k * HALF_PI_PARTS[2]);
    let square = r * r;
    let sine = r - r * square * polynomial(&SIN, -square);
    let cosine = 1.0 - square * polynomial(&COS, -square);
    let quadrant = rounded.to_bits().wrapping_add(quarters);
    let value = if quadrant & 1 == 0 { sine } else { cosine };
    only_if(x.abs() <= MAX_ANGLE, f64::from_bits(value.to_bits() ^ ((quadrant & 2) << 62)))
}

/// `2^k` and `exp(r) - 1`, where `x = k ln 2 + r` and `|x| <= 708`.
#[inline(always)]
fn exp_parts(x: f64) -> (f64, f64) {
    let rounded = x * LOG2_E + ROUNDER;
    let k = rounded - ROUNDER;
    let r = (x - k * LN_2_PARTS[0]) - k * LN_2_PARTS[1];
    let power = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    (power, r + r * r * polynomial(&EXP, r))
}

#[inline(always)]
pub(super) fn exp(x: f64) -> f64 {
    let (power, rest) = exp_parts(x);
    // A narrow Gaussian underflows on most of the grid, which must not be the slow case.
    if x < -746.0 { 0.0 } else { only_if(x.abs() <= 708.0, power * (1.0 + rest)) }
}

/// `t / (t + 2)` with `t = exp(2 |x|) - 1`. Past 20 it rounds to 1.
#[inline(always)]
pub(super) fn tanh(x: f64) -> f64 {
    let (power, rest) = exp_parts(if x.abs() > 20.0 { 40.0 } else { 2.0 * x.abs() });
    let t = power * rest + (power - 1.0);
    (t / (t + 2.0)).copysign(x)
}

/// From `x = 2^k (1 + f)` with `1 + f` between √½ and √2, and `ln(1 + f) = 2 atanh(f / (2 + f))`.
#[inline(always)]
pub(super) fn ln(x: f64) -> f64 {
    let exponent = x.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits()).cast_signed() >> 52;
    let f = f64::from_bits(x.to_bits().wrapping_sub(exponent.cast_unsigned() << 52)) - 1.0;
    let k = f64::from(exponent as i32);
    let s = f / (2.0 + f);
    // 2s = f - s f, so the leading term carries no rounding error.
    let fraction = f - s * (f - 2.0 * s * s * polynomial(&ATANH, s * s));
    let covered = (f64::MIN_POSITIVE..=f64::MAX).contains(&x);
    only_if(covered, k * LN_2_PARTS[0] + (fraction + k * LN_2_PARTS[1]))
}

/// The angle in the first octant, measured from 0 or from π/4, and then reflected into place.
#[inline(always)]
pub(super) fn atan2(y: f64, x: f64) -> f64 {
    let steep = y.abs() > x.abs();
    let (low, high) = if steep { (x.abs(), y.abs()) } else { (y.abs(), x.abs()) };
    let (base, above, below) =
        if 2.0 * low > high { (FRAC_PI_4, low - high, low + high) } else { (0.0, low, high) };
    let t = above / below;
    let octant = base + (t - t * t * t * polynomial(&ATAN, -t * t));
    let quadrant = if steep { FRAC_PI_2 - octant } else { octant };
    let half = if x < 0.0 { PI - quadrant } else { quadrant };
    only_if(high < 1e300, half.copysign(y))
}

/// Covers the arguments whose squares neither overflow nor lose digits to underflow.
#[inline(always)]
pub(super) fn hypot(a: f64, b: f64, c: f64) -> f64 {
    let sum = a * a + b * b + c * c;
    let origin = (a == 0.0) & (b == 0.0) & (c == 0.0);
    only_if((1e-290..=f64::MAX).contains(&sum) | origin, sum.sqrt())
}
