//! The patch rows, on compact copies of the vectors. Both back ends use this.

use rayon::prelude::*;

use super::pipeline::{Pipeline, Window};
use super::sparse::for_residuals;
use crate::error::Result;
use crate::grid::split_mut;
use crate::linalg::Real;
use crate::operator::{Batch, Operator, SparsePatch};
use crate::simd::narrowly_vectorised;

/// Rows to a task.
const CHUNK: usize = 2048;

/// A level's vectors on its patch.
pub(crate) struct Compact<T> {
    /// By compact number, with room for the last triple to reach past the end.
    pub x: Vec<T>,
    /// By row.
    pub b: Vec<T>,
    /// `b - A x`, by row.
    pub rest: Vec<T>,
}

impl<T: Real> Compact<T> {
    pub fn new(patch: &SparsePatch) -> Self {
        let zeros = |len| vec![T::default(); len];
        Self {
            x: zeros(patch.addresses.len() + 3),
            b: zeros(patch.rows()),
            rest: zeros(patch.rows()),
        }
    }

    pub fn gather_x(&mut self, patch: &SparsePatch, x: &[T]) {
        self.x.par_chunks_mut(CHUNK).zip(patch.addresses.par_chunks(CHUNK)).for_each(
            |(values, addresses)| {
                values
                    .iter_mut()
                    .zip(addresses)
                    .for_each(|(value, &address)| *value = x[address as usize]);
            },
        );
    }

    pub fn gather_b(&mut self, patch: &SparsePatch, b: &[T]) {
        let parts = split_mut(&mut self.b, patch.groups.iter().map(|group| group.rows.clone()));
        parts.into_par_iter().zip(&patch.groups).with_min_len(8).for_each(|(part, group)| {
            for row in patch.rows_by_address(group) {
                part[row - group.rows.start] = b[patch.address(row)];
            }
        });
    }

    /// Gauss-Seidel sweeps over the rows, and then a solve for those of thin layers.
    pub fn sweep(&mut self, patch: &SparsePatch, sweeps: usize) -> Result<()> {
        let batches = |group: usize, is_near: bool| {
            let is_due =
                patch.shared_rows.as_ref().is_some_and(|shared_rows| shared_rows.is_near[group])
                    == is_near;
            if is_due { patch.groups[group].batches.iter() } else { [].iter() }
        };
        let (easy, hard) = patch
            .shared_rows
            .as_ref()
            .map_or((&[][..], &[][..]), |shared_rows| shared_rows.turns.split_at(1));
        self.relax_shared(patch, easy)?;
        self.relax(patch, sweeps, |_, group| batches(group, false));
        for sweep in 0..if hard.is_empty() { 0 } else { sweeps.max(1) } {
            self.relax_shared(patch, hard)?;
            self.relax(patch, usize::from(sweep < sweeps), |_, group| batches(group, true));
        }
        self.solve_thin(patch)
    }

    /// Makes the residual vanish on the rows of thin layers.
    pub fn solve_thin(&mut self, patch: &SparsePatch) -> Result<()> {
        let Some(thin) = &patch.thin else { return Ok(()) };
        let residual = |&row: &usize| {
            let terms = patch.compact_entries(row).map(|(at, entry)| entry * self.x[at].into());
            self.b[row].into() - terms.sum::<f64>()
        };
        let rest: Vec<f64> = thin.rows.par_iter().with_min_len(CHUNK).map(residual).collect();
        for (&row, step) in thin.rows.iter().zip(thin.system.solve(&rest)?) {
            self.x[patch.own[row] as usize] += T::of(step);
        }
        Ok(())
    }

    /// In each of some `stages`, relaxes the batches that `visited(stage, group)` gives.
    pub fn relax<'a, I: Iterator<Item = &'a Batch>>(
        &mut self,
        patch: &SparsePatch,
        stages: usize,
        visited: impl Fn(usize, usize) -> I + Sync,
    ) {
        let groups = patch.groups.len();
        let starts: Vec<usize> =
            patch.groups.iter().map(|group| group.compact.start).chain([self.x.len()]).collect();
        // A triple may reach just past the next group.
        let pipeline = Pipeline { starts: &starts, stages, margin: 2 };
        // The bands set the order of the rows, so they must not depend on the threads.
        let bands = 1 << (groups / pipeline.least_band()).max(1).ilog2();
        let cuts: Vec<usize> = (0..=bands).map(|band| groups * band / bands).collect();
        pipeline.run(
            &mut self.x,
            &cuts,
            || (),
            |(), stage, group, (base, x): Window<T>| {
                narrowly_vectorised(
                    #[inline(always)]
                    || {
                        for batch in visited(stage, group).filter(|batch| !batch.shared_rows) {
                            for_residuals(
                                (patch, &patch.groups[group], batch),
                                (base, &mut *x),
                                &self.b,
                                #[inline(always)]
                                |x, own, inverse, rest| x[own] += inverse * rest,
                            );
                        }
                    },
                )
            },
        );
    }

    /// Sets `rest`.
    pub fn residual(&mut self, patch: &SparsePatch) {
        let parts = split_mut(&mut self.rest, patch.groups.iter().map(|group| group.rows.clone()));
        parts.into_par_iter().zip(&patch.groups).with_min_len(8).for_each(|(out, group)| {
            narrowly_vectorised(
                #[inline(always)]
                || {
                    let mut out = out.iter_mut();
                    for batch in &group.batches {
                        for_residuals(
                            (patch, group, batch),
                            (0, &self.x[..]),
                            &self.b,
                            #[inline(always)]
                            |_, _, _, rest| *out.next().expect("each row has one") = rest,
                        );
                    }
                },
            )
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
    pub fn own_values(&self, patch: &SparsePatch) -> Vec<T> {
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
        for row in patch.rows_by_address(group) {
            part[patch.address(row) - base] = value(row, patch.own[row] as usize);
        }
    });
}
