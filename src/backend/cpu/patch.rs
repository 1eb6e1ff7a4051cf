//! The patch rows, on compact copies of the vectors. Both back ends use this.

use std::array::from_fn;

use rayon::prelude::*;

use super::pipeline::{Pipeline, Window};
use crate::backend::real::Real;
use crate::error::Result;
use crate::fem::{BATCH, Batch, Operator, Patch, Quad};
use crate::grid::{Vector, split_mut};

/// Rows to a task.
const CHUNK: usize = 2048;

/// A level's vectors on its patch.
pub(crate) struct Compact<T> {
    /// By compact number, with room for the last quad to reach past the end.
    pub x: Vec<T>,
    /// By row.
    pub b: Vec<T>,
    /// `b - A x`, by row.
    pub rest: Vec<T>,
}

/// A patch's entries in the precision of the cycle.
pub(crate) struct Entries<T> {
    quads: Vector<Quad<T>>,
    row_sums: Vec<T>,
    /// One over the diagonal; zero where that is not a number of this precision.
    inverses: Vec<T>,
}

impl<T: Real> Entries<T> {
    pub fn new(patch: &Patch) -> Result<Self> {
        let inverse = |&diagonal: &f64| {
            let inverse = T::of(diagonal.recip());
            if diagonal > 0.0 && inverse.into().is_finite() { inverse } else { T::default() }
        };
        let mut quads = Vector::zeros(patch.couplings.nnz())?;
        quads
            .par_iter_mut()
            .zip(patch.couplings.data())
            .with_min_len(CHUNK)
            .for_each(|(quad, exact)| *quad = exact.map(T::of));
        Ok(Self {
            quads,
            row_sums: patch.row_sums.iter().map(|&sum| T::of(sum)).collect(),
            inverses: patch.diagonal.iter().map(inverse).collect(),
        })
    }
}

/// The rows of a patch with entries of type `T`.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a, T> {
    patch: &'a Patch,
    starts: &'a [usize],
    quads: &'a [Quad<T>],
    row_sums: &'a [T],
}

impl<'a> Rows<'a, f64> {
    pub fn exact(patch: &'a Patch) -> Self {
        Self {
            patch,
            starts: patch.couplings.indptr().into_raw_storage(),
            quads: patch.couplings.data(),
            row_sums: &patch.row_sums,
        }
    }
}

impl<'a, T: Real> Rows<'a, T> {
    pub fn rounded(patch: &'a Patch, entries: &'a Entries<T>) -> Self {
        Self {
            patch,
            starts: patch.couplings.indptr().into_raw_storage(),
            quads: &entries.quads,
            row_sums: &entries.row_sums,
        }
    }

    /// Sets `out` to `b - A x` for a batch of rows, where `x` starts at compact number `base`.
    fn residuals(&self, batch: &Batch, (base, x): (usize, &[T]), b: &[T], out: &mut [T]) {
        let rows = batch.rows.clone();
        let unrolled = match self.starts[rows.start + 1] - self.starts[rows.start] {
            // Every node that this row would couple is fixed, and its own function vanishes.
            0 => return out[..rows.len()].copy_from_slice(&b[rows]),
            1 => Self::of_length::<1>,
            2 => Self::of_length::<2>,
            3 => Self::of_length::<3>,
            4 => Self::of_length::<4>,
            5 => Self::of_length::<5>,
            6 => Self::of_length::<6>,
            7 => Self::of_length::<7>,
            8 => Self::of_length::<8>,
            9 => Self::of_length::<9>,
            _ => Self::of_length::<0>,
        };
        unrolled(self, batch, base, x, b, out);
    }

    /// [`Rows::residuals`] for rows of `N` quads, or with `N = 0` of any number.
    fn of_length<const N: usize>(
        &self,
        batch: &Batch,
        base: usize,
        x: &[T],
        b: &[T],
        out: &mut [T],
    ) {
        let (rows, reference) = (batch.rows.clone(), T::of(f64::from(!batch.sliver)));
        let span = self.starts[rows.start]..self.starts[rows.end];
        let length = if N == 0 { span.len() / rows.len() } else { N };
        let (columns, quads) = (
            self.patch.couplings.indices()[span.clone()].chunks_exact(length),
            self.quads[span].chunks_exact(length),
        );
        let scalars =
            self.patch.own[rows.clone()].iter().zip(&self.row_sums[rows.clone()]).zip(&b[rows]);
        // Clamping an index, which never changes it, is cheaper than checking it.
        let last = x.len().checked_sub(4).expect("a compact vector has room for a quad");
        for (((columns, quads), ((&own, &row_sum), &b)), out) in
            columns.zip(quads).zip(scalars).zip(out)
        {
            let own = reference * x[own as usize - base];
            let term = |i: usize| -> Quad<T> {
                let values = &x[(columns[i] as usize).wrapping_sub(base).min(last)..][..4];
                from_fn(|lane| quads[i][lane] * (values[lane] - own))
            };
            let add = |sums: Quad<T>, term: Quad<T>| from_fn(|lane| sums[lane] + term[lane]);
            let [left, middle, right, last] = (1..length).map(term).fold(term(0), add);
            *out = (b - row_sum * own) - ((left + right) + (middle + last));
        }
    }
}

impl<T: Real> Compact<T> {
    pub fn new(patch: &Patch) -> Self {
        let zeros = |len| vec![T::default(); len];
        Self {
            x: zeros(patch.addresses.len() + 3),
            b: zeros(patch.rows()),
            rest: zeros(patch.rows()),
        }
    }

    pub fn gather_x(&mut self, patch: &Patch, x: &[T]) {
        self.x.par_chunks_mut(CHUNK).zip(patch.addresses.par_chunks(CHUNK)).for_each(
            |(values, addresses)| {
                values
                    .iter_mut()
                    .zip(addresses)
                    .for_each(|(value, &address)| *value = x[address as usize]);
            },
        );
    }

    pub fn gather_b(&mut self, patch: &Patch, b: &[T]) {
        self.b.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, values)| {
            values
                .iter_mut()
                .zip(chunk * CHUNK..)
                .for_each(|(value, row)| *value = b[patch.address(row)]);
        });
    }

    /// Gauss-Seidel sweeps over the rows, and then a solve for those of thin layers.
    pub fn sweep(&mut self, patch: &Patch, entries: &Entries<T>, sweeps: usize) {
        self.relax(patch, entries, sweeps, |_, group| patch.groups[group].batches.iter());
        self.solve_thin(patch);
    }

    /// Makes the residual vanish on the rows of thin layers.
    pub fn solve_thin(&mut self, patch: &Patch) {
        let Some(thin) = &patch.thin else { return };
        let residual = |&row: &usize| {
            let terms = patch.compact_entries(row).map(|(at, entry)| entry * self.x[at].into());
            self.b[row].into() - terms.sum::<f64>()
        };
        let mut steps: Vec<f64> = thin.rows.par_iter().with_min_len(CHUNK).map(residual).collect();
        thin.factor.solve(&mut steps);
        for (&row, step) in thin.rows.iter().zip(steps) {
            self.x[patch.own[row] as usize] += T::of(step);
        }
    }

    /// In each of some `stages`, relaxes the batches that `visited(stage, group)` gives.
    pub fn relax<'a, I: Iterator<Item = &'a Batch>>(
        &mut self,
        patch: &Patch,
        entries: &Entries<T>,
        stages: usize,
        visited: impl Fn(usize, usize) -> I + Sync,
    ) {
        let (rows, groups) = (Rows::rounded(patch, entries), patch.groups.len());
        let starts: Vec<usize> =
            patch.groups.iter().map(|group| group.compact.start).chain([self.x.len()]).collect();
        // A quad may reach just past the next group.
        let pipeline = Pipeline { starts: &starts, stages, margin: 2 };
        // The bands set the order of the rows, so they must not depend on the threads.
        let bands = 1 << (groups / pipeline.least_band()).max(1).ilog2();
        let cuts: Vec<usize> = (0..=bands).map(|band| groups * band / bands).collect();
        pipeline.run(
            &mut self.x,
            &cuts,
            || (),
            |(), stage, group, (base, x): Window<T>| {
                let mut rest = [T::default(); BATCH];
                for batch in visited(stage, group) {
                    rows.residuals(batch, (base, x), &self.b, &mut rest);
                    let updates = patch.own[batch.rows.clone()]
                        .iter()
                        .zip(&entries.inverses[batch.rows.clone()])
                        .zip(&rest);
                    updates.for_each(|((&own, &inverse), &rest)| {
                        x[own as usize - base] += inverse * rest
                    });
                }
            },
        );
    }

    /// Sets `rest`.
    pub fn residual(&mut self, rows: Rows<T>) {
        let groups = &rows.patch.groups;
        let parts = split_mut(&mut self.rest, groups.iter().map(|group| group.rows.clone()));
        parts.into_par_iter().zip(groups).with_min_len(8).for_each(|(rest, group)| {
            for batch in &group.batches {
                rows.residuals(
                    batch,
                    (0, &self.x),
                    &self.b,
                    &mut rest[batch.rows.start - group.rows.start..],
                );
            }
        });
    }

    /// Copies `rest` into `out`, which is one slab of a vector.
    pub fn insert_rest(
        &self,
        Operator { patch, layout, .. }: &Operator,
        slab: usize,
        out: &mut [T],
    ) {
        let (rows, base) = (patch.rows_of(slab), layout.slab(slab).start);
        rows.iter()
            .for_each(|&row| out[patch.address(row as usize) - base] = self.rest[row as usize]);
    }

    /// The value of `x` in each row.
    pub fn own_values(&self, patch: &Patch) -> Vec<T> {
        patch.own.iter().map(|&own| self.x[own as usize]).collect()
    }
}

/// Sets each row's entry of a whole vector to `value(row, its compact number)`.
pub(super) fn scatter<V: Send>(
    Operator { patch, layout, .. }: &Operator,
    vector: &mut [V],
    value: impl Fn(usize, usize) -> V + Sync,
) {
    let parts =
        split_mut(vector, patch.groups.iter().map(|group| layout.span(group.slabs.clone())));
    parts.into_par_iter().zip(&patch.groups).with_min_len(8).for_each(|(part, group)| {
        let base = layout.slab_starts[group.slabs.start];
        for (row, &own) in group.rows.clone().zip(&patch.own[group.rows.clone()]) {
            part[patch.addresses[own as usize] as usize - base] = value(row, own as usize);
        }
    });
}
