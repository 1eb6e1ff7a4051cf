//! Taking a step: the cycle's answer goes into the solution.

use rayon::prelude::*;

use crate::backend::real::Real;
use crate::simd::vectorised;

/// Values to a task.
const CHUNK: usize = 1 << 16;

/// `u += step x`.
pub(super) fn add<T: Real>(u: &mut [f64], step: f64, x: &[T]) {
    u.par_chunks_mut(CHUNK).zip(x.par_chunks(CHUNK)).for_each(|(u, x)| {
        vectorised(
            #[inline(always)]
            || u.iter_mut().zip(x).for_each(|(u, &x)| *u += step * x.into()),
        );
    });
}

/// `p = x + beta p`, and then `u += step p`. With `beta = 0`, what `p` held does not matter.
pub(super) fn conjugate<T: Real>(u: &mut [f64], step: f64, p: &mut [T], beta: f64, x: &[T]) {
    let (restart, beta) = (beta == 0.0, T::of(beta));
    u.par_chunks_mut(CHUNK).zip(p.par_chunks_mut(CHUNK)).zip(x.par_chunks(CHUNK)).for_each(
        |((u, p), x)| {
            vectorised(
                #[inline(always)]
                || {
                    for ((u, p), &x) in u.iter_mut().zip(p).zip(x) {
                        *p = if restart { x } else { x + beta * *p };
                        *u += step * (*p).into();
                    }
                },
            );
        },
    );
}
