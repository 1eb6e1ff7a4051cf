//! The residuals of a batch of patch rows, a triple of entries at a time.

use std::array::from_fn;
use std::ops::Deref;

use crate::backend::real::Real;
use crate::fem::{BATCH, Batch, Group, Patch, rejoin, unit_of};

/// Calls `take(x, place of its unknown in x, diagonal, b - A x)` for each row of a batch, where `x`
/// starts at compact number `base`. In single precision the entries are the rounded ones.
#[inline(always)]
pub(super) fn for_residuals<T: Real, X: Deref<Target = [T]>>(
    (patch, group, batch): (&Patch, &Group, &Batch),
    (base, mut x): (usize, X),
    b: &[T],
    mut take: impl FnMut(&mut X, usize, f64, f64),
) {
    let rows = batch.rows.clone();
    let (own, mut sums) = (&patch.own[rows.clone()], [[T::default(); 4]; BATCH]);
    let span = group.couplings.indptr().outer_inds_sz(rows.start - group.rows.start);
    let terms = Terms { group, first: span.start, own, sliver: batch.sliver, base, x: &x };
    match span.len() {
        // Every node that this row would couple is fixed, and its own function vanishes.
        0 => {}
        3 => terms.sum(3, &mut sums),
        6 => terms.sum(6, &mut sums),
        9 => terms.sum(9, &mut sums),
        length => terms.sum(length, &mut sums),
    }
    let scalars = patch.diagonal[rows.clone()].iter().zip(&patch.row_sums[rows.clone()]);
    for (((&own, &b), (&diagonal, &row_sum)), &[left, middle, right, _]) in
        own.iter().zip(&b[rows]).zip(scalars).zip(&sums)
    {
        let own = own as usize - base;
        let level = if batch.sliver { 0.0 } else { row_sum * x[own].into() };
        let rest = (b.into() - level) - unit_of(diagonal) * ((left + right) + middle).into();
        take(&mut x, own, diagonal, rest);
    }
}

/// The terms `a_ij (x_j - x_i)` of a batch, or for slivers `a_ij x_j`.
struct Terms<'a, T> {
    group: &'a Group,
    /// The number of its first triple in the group.
    first: usize,
    own: &'a [u32],
    sliver: bool,
    base: usize,
    x: &'a [T],
}

impl<T: Real> Terms<'_, T> {
    /// Sets the sum over each row of `length` triples, place by place. The fourth place means
    /// nothing: it only lets a triple be one register.
    #[inline(always)]
    fn sum(self, length: usize, sums: &mut [[T; 4]; BATCH]) {
        let Self { group, first, own, sliver, base, x } = self;
        let (span, reference) = (first..first + length * own.len() + 1, T::of(f64::from(!sliver)));
        assert!(base <= group.reached.start && group.reached.end <= base + x.len());
        let columns = &group.couplings.indices()[span.clone()];
        let (rounded, remainders) =
            (group.couplings.data()[span.clone()].as_ptr(), group.remainders[span].as_ptr());
        for (row, (&own, sum)) in own.iter().zip(&mut *sums).enumerate() {
            let (own, mut total) = (reference * x[own as usize - base], [T::of(-0.0); 4]);
            for at in row * length..(row + 1) * length {
                // SAFETY: the three lists were checked for one more triple than these, and `x` for
                // all that the group's triples reach.
                let (values, rounded, remainders) = unsafe {
                    let column = *columns.get_unchecked(at) as usize;
                    (
                        x.as_ptr().wrapping_sub(base).wrapping_add(column).cast::<[T; 4]>().read(),
                        rounded.add(at).cast::<[f32; 4]>().read(),
                        remainders.add(at).cast::<[i32; 4]>().read(),
                    )
                };
                let entry = |i: usize| match size_of::<T>() {
                    4 => T::of(rounded[i].into()),
                    _ => T::of(rejoin(rounded[i], remainders[i])),
                };
                total = from_fn(|i| total[i] + entry(i) * (values[i] - own));
            }
            *sum = total;
        }
        // Unless all four places may be read, the compiler works out only three, one at a time.
        std::hint::black_box(&mut *sums);
    }
}
