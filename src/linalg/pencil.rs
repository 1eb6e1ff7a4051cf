//! The largest eigenvalues of many small pencils, a register of them at a time.
//!
//! A general eigensolver would be the larger part of a 3D set-up. This reduces each pencil by
//! Cholesky's method, scaled so that slivers are safe, and squares the result until only the top
//! eigenspace is left.

use pulp::{Simd, WithSimd};

use super::Lanes;
use super::block::Block;
use crate::simd::on_widest_registers;

/// With a unit diagonal, a pivot below this is rounding error.
const LEAST_PIVOT: f64 = 1e-14;

/// For each pair `[a, b]`, the largest Λ with `a v = Λ b v` on the rows and columns from 1 up to
/// `size`. Both are positive semi-definite there.
pub(crate) fn largest_eigenvalues(size: usize, pencils: &[[&Block; 2]]) -> Vec<f64> {
    let mut values = vec![0.0; pencils.len()];
    match size {
        8 => on_widest_registers(Pencils::<7> { pencils, values: &mut values }),
        _ => on_widest_registers(Pencils::<3> { pencils, values: &mut values }),
    }
    values
}

struct Pencils<'a, const N: usize> {
    pencils: &'a [[&'a Block; 2]],
    values: &'a mut [f64],
}

/// One matrix in each lane.
type Matrices<S, const N: usize> = [[Lanes<f64, S>; N]; N];

impl<const N: usize> WithSimd for Pencils<'_, N> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (width, zero) = (Lanes::<f64, S>::WIDTH, Lanes::splat(simd, 0.0));
        for (pencils, values) in self.pencils.chunks(width).zip(self.values.chunks_mut(width)) {
            let (mut a, mut b) = ([[zero; N]; N], [[zero; N]; N]);
            for (lane, pencil) in pencils.iter().enumerate() {
                for i in 0..N {
                    for j in i..N {
                        a[i][j].set(lane, pencil[0][i + 1][j + 1]);
                        b[i][j].set(lane, pencil[1][i + 1][j + 1]);
                    }
                }
            }
            reduce(simd, &mut a, &mut b);
            top_of_spectrum(simd, &a, values);
        }
    }
}

/// From the upper triangles of `a` and of `b = Uᵀ U`, sets all of `a` to `U⁻ᵀ a U⁻¹`.
#[inline(always)]
fn reduce<S: Simd, const N: usize>(simd: S, a: &mut Matrices<S, N>, b: &mut Matrices<S, N>) {
    let (zero, one) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1.0));
    let (mut scales, mut inverse_pivots) = ([zero; N], [zero; N]);
    for i in 0..N {
        // The scale is zero for a function with no energy, which leaves that function out.
        scales[i] = b[i][i].max(zero).sqrt() / b[i][i].max(Lanes::splat(simd, f64::MIN_POSITIVE));
        for j in 0..=i {
            b[j][i] = scales[j] * b[j][i] * scales[i];
            a[j][i] = scales[j] * a[j][i] * scales[i];
            a[i][j] = a[j][i];
        }
    }
    for i in 0..N {
        inverse_pivots[i] = one / b[i][i].max(Lanes::splat(simd, LEAST_PIVOT)).sqrt();
        for j in i + 1..N {
            b[i][j] = b[i][j] * inverse_pivots[i];
            for below in i + 1..=j {
                b[below][j] = b[below][j] - b[i][below] * b[i][j];
            }
        }
    }
    for _side in 0..2 {
        let rows = *a;
        for (j, mut row) in rows.into_iter().enumerate() {
            for i in 0..N {
                row[i] = row[i] * inverse_pivots[i];
                for after in i + 1..N {
                    row[after] = row[after] - b[i][after] * row[i];
                }
                a[i][j] = row[i];
            }
        }
    }
}

/// Sets `values` to the largest eigenvalues of positive semi-definite matrices. Each lane stops at
/// its own round, so its value does not depend on the others, nor on how many there are.
#[inline(always)]
fn top_of_spectrum<S: Simd, const N: usize>(simd: S, matrix: &Matrices<S, N>, values: &mut [f64]) {
    let (zero, least) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1e-150));
    let (mut power, mut trace, mut open) = (*matrix, zero, 0u32);
    for (i, row) in matrix.iter().enumerate() {
        trace = trace + row[i];
    }
    (0..values.len()).for_each(|lane| open |= u32::from(trace.get(lane) > 0.0) << lane);
    // Each round squares the ratio of the two largest eigenvalues.
    for rounds_left in (0..50).rev() {
        let (before, factors, positive) = (trace, power, trace.max(least));
        let scale = Lanes::splat(simd, 1.0) / (positive * positive);
        trace = zero;
        for i in 0..N {
            for j in i..N {
                power[i][j] = scale * inner(&factors[i], &factors[j]);
                power[j][i] = power[i][j];
            }
            trace = trace + power[i][i];
        }
        let (change, mut settled) = (trace - before, 0);
        for lane in 0..Lanes::<f64, S>::WIDTH {
            settled |= u32::from(change.get(lane).abs() < 1e-9 || rounds_left == 0) << lane;
        }
        if settled & open != 0 {
            let mut sum = zero;
            for i in 0..N {
                sum = sum + inner(&matrix[i], &power[i]);
            }
            for lane in (0..values.len()).filter(|lane| (settled & open) >> lane & 1 == 1) {
                values[lane] = sum.get(lane) / trace.get(lane);
            }
            open &= !settled;
        }
        if open == 0 {
            return;
        }
    }
}

#[inline(always)]
fn inner<S: Simd, const N: usize>(a: &[Lanes<f64, S>; N], b: &[Lanes<f64, S>; N]) -> Lanes<f64, S> {
    let mut sum = a[0] * b[0];
    for k in 1..N {
        sum = sum + a[k] * b[k];
    }
    sum
}
