//! The residuals of a batch of patch rows, a triple of entries at a time.

use std::array::from_fn;
use std::ops::Deref;

use crate::linalg::Real;
use crate::operator::{Batch, Group, Scales, SparsePatch, rejoin};
use crate::simd::prefetch;

/// The entries are asked for this many triples before they are needed.
const AHEAD: usize = 192;

/// Calls `take(x, place of its unknown in x, one over the diagonal, b - A x)` for each row of a batch,
/// where `x` starts at compact number `base`. In single precision the entries are the rounded ones.
#[inline(always)]
pub(super) fn for_residuals<T: Real, X: Deref<Target = [T]>>(
    (patch, group, batch): (&SparsePatch, &Group, &Batch),
    (base, x): (usize, X),
    b: &[T],
    take: impl FnMut(&mut X, usize, T, T),
) {
    let rows = Rows { patch, group, batch, base, b };
    match batch.length {
        3 if !batch.sliver => rows.residuals(3, false, x, take),
        6 if !batch.sliver => rows.residuals(6, false, x, take),
        7 if !batch.sliver => rows.residuals(7, false, x, take),
        8 if !batch.sliver => rows.residuals(8, false, x, take),
        9 if !batch.sliver => rows.residuals(9, false, x, take),
        length => rows.residuals(length, batch.sliver, x, take),
    }
}

struct Rows<'a, T> {
    patch: &'a SparsePatch,
    group: &'a Group,
    batch: &'a Batch,
    base: usize,
    b: &'a [T],
}

impl<T: Real> Rows<'_, T> {
    /// For rows of `length` triples.
    #[inline(always)]
    fn residuals<X: Deref<Target = [T]>>(
        self,
        length: usize,
        sliver: bool,
        mut x: X,
        mut take: impl FnMut(&mut X, usize, T, T),
    ) {
        let (Self { patch, group, batch, base, b }, is_single) = (self, size_of::<T>() == 4);
        assert!(base <= group.reached.start && group.reached.end <= base + x.len());
        let (rows, span) = (&batch.rows, batch.first..batch.first + length * batch.rows.len() + 1);
        let mut columns = group.couplings.indices()[span.clone()].as_ptr();
        let mut rounded = group.couplings.data()[span.clone()].as_ptr();
        let mut remainders =
            if is_single { std::ptr::null() } else { group.remainders[span].as_ptr() };
        let scales = &group.scales[rows.start - group.rows.start..];
        let lists = patch.own[rows.clone()].iter().zip(&b[rows.clone()]).zip(scales);
        for (((&own, &b), scales), row) in lists.zip(rows.start..) {
            let own = own as usize - base;
            let (level, mut sums) =
                (if sliver { T::default() } else { x[own] }, [[T::of(-0.0); 4]; 3]);
            [0, 5].into_iter().for_each(|line| prefetch(rounded.wrapping_add(AHEAD + line)));
            prefetch(columns.wrapping_add(AHEAD));
            for _ in 0..length {
                // SAFETY: the three lists were checked for one more triple than the batch has, and
                // `x` for all that the group's triples reach.
                let (values, high, low) = unsafe {
                    let values = x.as_ptr().wrapping_sub(base).wrapping_add(*columns as usize);
                    let low = if is_single { [0; 4] } else { *remainders.cast::<[i32; 4]>() };
                    (*values.cast::<[T; 4]>(), *rounded.cast::<[f32; 4]>(), low)
                };
                let entry = |i: usize| {
                    T::of(if is_single { high[i].into() } else { rejoin(high[i], low[i]) })
                };
                // Three sums in turn, so that the additions do not all wait for each other.
                sums = [sums[1], sums[2], from_fn(|i| sums[0][i] + entry(i) * (level - values[i]))];
                (columns, rounded) = (columns.wrapping_add(1), rounded.wrapping_add(1));
                remainders = remainders.wrapping_add(1);
            }
            // The fourth place means nothing, but without it the compiler would use no register.
            let [left, middle, right, _] =
                std::hint::black_box(from_fn(|i| sums[0][i] + sums[1][i] + sums[2][i]));
            let Scales { row_sum, unit, inverse } = match is_single {
                true => scales.cast::<T>(),
                false => Scales::new(patch.row_sums[row], patch.diagonal[row]),
            };
            take(&mut x, own, inverse, (b - row_sum * level) + unit * ((left + right) + middle));
        }
    }
}
