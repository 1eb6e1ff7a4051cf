//! The patch rows, on compact copies of the vectors. Both back ends use this.

use std::ops::Range;

use rayon::prelude::*;

use super::pipeline::{Pipeline, Window};
use crate::backend::real::Real;
use crate::fem::{Operator, Patch, Quad};
use crate::grid::split_mut;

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
    quads: Vec<Quad<T>>,
    row_sums: Vec<T>,
    /// One over the diagonal; zero where that is not a number of this precision.
    inverses: Vec<T>,
}

impl<T: Real> Entries<T> {
    pub fn new(patch: &Patch) -> Self {
        let inverse = |&diagonal: &f64| {
            let inverse = T::of(diagonal.recip());
            if diagonal > 0.0 && inverse.into().is_finite() { inverse } else { T::default() }
        };
        Self {
            quads: patch
                .couplings
                .data()
                .par_iter()
                .with_min_len(CHUNK)
                .map(|quad| quad.map(T::of))
                .collect(),
            row_sums: patch.row_sums.iter().map(|&sum| T::of(sum)).collect(),
            inverses: patch.diagonal.iter().map(inverse).collect(),
        }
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

    /// Calls `visit` with each of `rows`, the place of its node in `x`, its entry of `A x`, and `x`
    /// itself, which starts at compact number `base`.
    #[inline(always)]
    fn for_products<X: AsRef<[T]>>(
        &self,
        rows: Range<usize>,
        base: usize,
        mut x: X,
        mut visit: impl FnMut(usize, usize, T, &mut X),
    ) {
        let (columns, first) = (self.patch.couplings.indices(), rows.start);
        let spans = self.starts[first..=rows.end].windows(2);
        for (i, ((span, &own), &row_sum)) in
            spans.zip(&self.patch.own[rows.clone()]).zip(&self.row_sums[rows]).enumerate()
        {
            let (values, place) = (x.as_ref(), own as usize - base);
            let (own, mut sums) =
                (T::Four::from([values[place]; 4]), T::Four::from([T::default(); 4]));
            for (&column, &quad) in
                columns[span[0]..span[1]].iter().zip(&self.quads[span[0]..span[1]])
            {
                let start = column as usize - base;
                let four: T::Four =
                    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[start..start + 4]));
                sums = sums + T::Four::from(quad) * (four - own);
            }
            let [a, b, c, d] = sums.into();
            visit(first + i, place, row_sum * values[place] + ((a + c) + (b + d)), &mut x);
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

    /// Writes the rows' values back.
    pub fn scatter_x(&self, Operator { patch, layout, .. }: &Operator, x: &mut [T]) {
        let span =
            |slabs: &Range<usize>| layout.slab_starts[slabs.start]..layout.slab_starts[slabs.end];
        let parts = split_mut(x, patch.groups.iter().map(|group| span(&group.slabs)));
        parts.into_par_iter().zip(&patch.groups).with_min_len(8).for_each(|(part, group)| {
            let base = span(&group.slabs).start;
            for &own in &patch.own[group.rows.clone()] {
                part[patch.addresses[own as usize] as usize - base] = self.x[own as usize];
            }
        });
    }

    /// Gauss-Seidel sweeps over the rows.
    pub fn sweep(&mut self, patch: &Patch, entries: &Entries<T>, sweeps: usize) {
        let (rows, groups) = (Rows::rounded(patch, entries), patch.groups.len());
        let starts: Vec<usize> =
            patch.groups.iter().map(|group| group.compact.start).chain([self.x.len()]).collect();
        // A quad may reach just past the next group.
        let pipeline = Pipeline { starts: &starts, stages: sweeps, margin: 2 };
        // The bands set the order of the rows, so they must not depend on the threads.
        let bands = 1 << (groups / pipeline.least_band()).max(1).ilog2();
        let cuts: Vec<usize> = (0..=bands).map(|band| groups * band / bands).collect();
        pipeline.run(
            &mut self.x,
            &cuts,
            || (),
            |(), _, group, (base, x): Window<T>| {
                let (inverses, b) = (&entries.inverses[..], &self.b[..]);
                rows.for_products(
                    patch.groups[group].rows.clone(),
                    base,
                    x,
                    |row, place, product, x| {
                        x[place] += inverses[row] * (b[row] - product);
                    },
                );
            },
        );
    }

    /// Sets `rest`.
    pub fn residual(&mut self, rows: Rows<T>) {
        self.rest.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, rest)| {
            let first = chunk * CHUNK;
            rows.for_products(first..first + rest.len(), 0, &self.x[..], |row, _, product, _| {
                rest[row - first] = self.b[row] - product
            });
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
