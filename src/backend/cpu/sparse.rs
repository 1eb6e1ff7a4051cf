//! The kernel for the patch rows: their residuals, a triple of entries at a time. In single
//! precision it reads only the rounded entries.

use std::array::from_fn;

use super::pipeline::VectorPart;
use crate::linalg::Real;
use crate::operator::{RowBatch, Scales, SparsePatch, rejoin};
use crate::simd::{narrowly_vectorised, prefetch};

/// The entries are prefetched this many triples before they are needed.
const AHEAD: usize = 192;

/// Gauss-Seidel on the rows of `batches`, first to last or `backward`, except on shared DoFs.
pub(super) fn relax<T: Real>(
    patch: &SparsePatch,
    batches: &[RowBatch],
    backward: bool,
    (base, x): VectorPart<T>,
    b: &[T],
) {
    narrowly_vectorised(
        #[inline(always)]
        || {
            for i in 0..batches.len() {
                let batch = &batches[if backward { batches.len() - 1 - i } else { i }];
                if !batch.is_shared {
                    RowAction::Relax { base, x }.run(patch, batch, b);
                }
            }
        },
    );
}

/// Writes `b - A x` for the rows of `batches` to `out`, which starts at the first of those rows.
pub(super) fn residuals<T: Real>(
    patch: &SparsePatch,
    batches: &[RowBatch],
    x: &[T],
    b: &[T],
    out: &mut [T],
) {
    narrowly_vectorised(
        #[inline(always)]
        || {
            for batch in batches {
                let out = &mut out[batch.rows.start - batches[0].rows.start..];
                RowAction::Residual { x, out }.run(patch, batch, b);
            }
        },
    );
}

/// What is done with the residual of each row: `x_i += r_i / a_ii`, on a part of `x` that starts at
/// compact number `base`, or it is stored. An explicit tag ensures a choice at compile time.
#[repr(u8)]
enum RowAction<'a, T> {
    Relax { base: usize, x: &'a mut [T] },
    Residual { x: &'a [T], out: &'a mut [T] },
}

impl<T: Real> RowAction<'_, T> {
    /// The common lengths of a row get loops of their own, which the compiler unrolls.
    #[inline(always)]
    fn run(self, patch: &SparsePatch, batch: &RowBatch, b: &[T]) {
        match batch.length {
            3 if !batch.is_sliver => self.rows(patch, batch, 3, false, b),
            6 if !batch.is_sliver => self.rows(patch, batch, 6, false, b),
            7 if !batch.is_sliver => self.rows(patch, batch, 7, false, b),
            8 if !batch.is_sliver => self.rows(patch, batch, 8, false, b),
            9 if !batch.is_sliver => self.rows(patch, batch, 9, false, b),
            length => self.rows(patch, batch, length, batch.is_sliver, b),
        }
    }

    #[inline(always)]
    fn x(&self) -> (usize, &[T]) {
        match self {
            Self::Relax { base, x } => (*base, x),
            Self::Residual { x, .. } => (0, x),
        }
    }

    /// Acts on rows of `length` triples. Panics if their triples or their columns are out of range.
    #[inline(always)]
    fn rows(mut self, patch: &SparsePatch, batch: &RowBatch, length: usize, sliver: bool, b: &[T]) {
        let (group, rows) = (&patch.groups[batch.group], &batch.rows);
        let (reached, (base, x)) = (group.triples.reached(), self.x());
        assert!(base <= reached.start && reached.end <= base + x.len());
        let (columns, rounded, remainders) =
            group.triples.padded(batch.first, length.saturating_mul(rows.len()));
        let (mut columns, mut rounded) = (columns.as_ptr(), rounded.as_ptr());
        let (mut remainders, is_single) = (remainders.as_ptr(), size_of::<T>() == 4);
        let scales = &group.scales[rows.start - group.rows.start..];
        let lists = patch.own[rows.clone()].iter().zip(&b[rows.clone()]).zip(scales);
        for (((&own, &b), scales), row) in lists.zip(rows.start..) {
            let (own, x) = (own as usize - base, self.x().1);
            // The value that is taken off each `x_j`; see `SparsePatch`.
            let centre = if sliver { T::default() } else { x[own] };
            let mut sums = [[T::of(-0.0); 4]; 3];
            [0, 5].into_iter().for_each(|line| prefetch(rounded.wrapping_add(AHEAD + line)));
            prefetch(columns.wrapping_add(AHEAD));
            for _ in 0..length {
                // SAFETY: the loops take `length` triples a row, and `padded` gave that many and
                // one more, so four numbers can be read at each. Four values of `x` at each column
                // lie in `reached`, which `x` was checked to hold.
                let (values, high, low) = unsafe {
                    let values = x.as_ptr().wrapping_sub(base).wrapping_add(*columns as usize);
                    let low = if is_single { [0; 4] } else { *remainders.cast::<[i32; 4]>() };
                    (*values.cast::<[T; 4]>(), *rounded.cast::<[f32; 4]>(), low)
                };
                let entry = |i: usize| {
                    T::of(if is_single { high[i].into() } else { rejoin(high[i], low[i]) })
                };
                // Three sums in turn, so that the additions do not all wait for each other.
                sums =
                    [sums[1], sums[2], from_fn(|i| sums[0][i] + entry(i) * (centre - values[i]))];
                (columns, rounded) = (columns.wrapping_add(1), rounded.wrapping_add(1));
                remainders = remainders.wrapping_add(1);
            }
            // The fourth lane means nothing, but without it the compiler would use no register.
            let [left, middle, right, _] =
                std::hint::black_box(from_fn(|i| sums[0][i] + sums[1][i] + sums[2][i]));
            let Scales { row_sum, unit, inverse } = match is_single {
                true => scales.cast::<T>(),
                false => Scales::new(patch.row_sums[row], patch.diagonal[row]),
            };
            let residual = (b - row_sum * centre) + unit * ((left + right) + middle);
            match &mut self {
                Self::Relax { x, .. } => x[own] += inverse * residual,
                Self::Residual { out, .. } => out[row - rows.start] = residual,
            }
        }
    }
}
