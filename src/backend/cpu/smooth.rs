//! Smoothing steps: one sweep over the stencil nodes, and then several over the patch.

use std::time::Instant;

use super::pipeline::{Pipeline, VectorPart};
use super::prolong::Interpolator;
use super::stencil;
use super::vectors::{Cpu, Inner, StencilSweep};
use crate::backend::Start;
use crate::error::Result;
use crate::grid::has_bit;
use crate::linalg::Real;
use crate::operator::{SparseMatrix, colour_order};

impl<T: Real> Cpu<T> {
    /// Prepares `x` as `start` says, and takes some smoothing `steps`.
    pub fn smooth_forward(&mut self, level: usize, start: Start, steps: usize) -> Result<()> {
        self.start_terminals(level, start);
        if start == Start::Corrected {
            let (fine, coarse) = self.inner.split_at_mut(level + 1);
            coarse[0].compact.prolong_terminals(&self.levels.transfers[level], &mut fine[level].x);
        }
        if steps == 0 {
            self.sweep_stencil(level, start, false);
        }
        for step in 0..steps {
            self.sweep_stencil(level, if step == 0 { start } else { Start::Keep }, true);
            let Inner { x, b, compact, gathered, .. } = &mut self.inner[level];
            compact.gather_x(&self.levels.operators[level].patch, x);
            // After a coarse correction, `b` is still as the pre-smoothing gathered it.
            if step == 0 && !(start == Start::Corrected && *gathered) {
                compact.gather_b(&self.levels.operators[level].patch, b);
            }
            self.sweep_patch(level)?;
            let Inner { x, compact, .. } = &mut self.inner[level];
            compact.scatter_x(&self.levels.operators[level], x);
        }
        self.inner[level].gathered = steps > 0;
        Ok(())
    }

    /// Smoothing that makes the cycle symmetric. The transpose of a Gauss-Seidel sweep visits the
    /// rows in reverse, so after a coarse correction the patch comes first, and all runs backward.
    pub fn smooth_adjoint(&mut self, level: usize, start: Start, steps: usize) -> Result<()> {
        let backward = start == Start::Corrected;
        let mut colours = colour_order(self.levels.operators[level].lattice.dim).to_vec();
        if backward {
            colours.reverse();
        }
        self.sweep_colours(level, start, &[]);
        let Inner { b, compact, .. } = &mut self.inner[level];
        compact.gather_b(&self.levels.operators[level].patch, b);
        for half_step in 0..2 * steps {
            if half_step.is_multiple_of(2) != backward {
                self.sweep_colours(level, Start::Keep, &colours);
            } else {
                let operator = &self.levels.operators[level];
                let Inner { x, compact, .. } = &mut self.inner[level];
                compact.gather_x(&operator.patch, x);
                compact.sweep_reversibly(operator, self.patch_sweeps, backward)?;
                compact.scatter_x(operator, x);
            }
        }
        Ok(())
    }

    /// Prepares `x` as `start` says, and if `relax`, sweeps the stencil nodes once.
    pub fn sweep_stencil(&mut self, level: usize, start: Start, relax: bool) {
        let colours = colour_order(self.levels.operators[level].lattice.dim);
        let is_coloured = relax && matches!(self.inner[level].sweep, StencilSweep::RedBlack);
        self.sweep_colours(level, start, if is_coloured { colours } else { &[] });
        let operator = &self.levels.operators[level];
        let Inner { x, b, sweep, .. } = &mut self.inner[level];
        match sweep {
            StencilSweep::Jacobi { weight, previous } if relax => {
                previous.copy_from_slice(x);
                let of_slab = |(): &mut (), slab, out: &mut [T]| {
                    stencil::apply(operator, slab, Some(*weight), (0, previous), b, out);
                };
                operator.layout.for_slabs(x, || (), of_slab);
            }
            StencilSweep::Lexicographic(matrix) if relax => lexicographic(matrix, x, b),
            _ => {}
        }
    }

    /// The patch sweeps of one smoothing step, on the compact vectors.
    pub fn sweep_patch(&mut self, level: usize) -> Result<()> {
        let start = Instant::now();
        let (operator, sweeps) = (&self.levels.operators[level], self.patch_sweeps);
        self.inner[level].compact.sweep_bordered(operator, |on| on.sweep(operator, sweeps))?;
        self.patch_seconds += start.elapsed().as_secs_f64();
        Ok(())
    }

    /// Prepares `x` as `start` says and relaxes the `colours` in order, in one trip through memory.
    fn sweep_colours(&mut self, level: usize, start: Start, colours: &[usize]) {
        let (operator, transfers) = (&self.levels.operators[level], &self.levels.transfers);
        let (layout, across) = (&operator.layout, operator.lattice.slab_axis());
        let (fine, coarse) = self.inner.split_at_mut(level + 1);
        let Inner { x, b, .. } = &mut fine[level];
        // Consecutive colours that lie in the same slabs make one stage.
        let stages = colours.chunk_by(|&a, &b| has_bit(a, across) == has_bit(b, across));
        let stages: Vec<&[usize]> = stages.collect();
        let work = |scratch: &mut Interpolator<T>, stage: usize, slab, (base, x): VectorPart<T>| {
            if stage > 0 {
                return stencil::relax(operator, slab, stages[stage - 1], (base, x), b);
            }
            let own = &mut x[layout.slab(slab).start - base..layout.slab(slab).end - base];
            match start {
                Start::Keep => {}
                Start::Zero => own.fill(T::default()),
                Start::Corrected => scratch.add(&transfers[level], slab, own, &coarse[0].x),
            }
        };
        Pipeline::over_slabs(layout, 1 + stages.len()).run(x, &work);
    }
}

/// One Gauss-Seidel sweep over all rows in the order of the nodes, but for those with no positive
/// diagonal. Nothing in it can go in parallel, so it simply uses the assembled matrix.
fn lexicographic<T: Real>(assembled: &SparseMatrix, x: &mut [T], b: &[T]) {
    let address = |i: usize| assembled.addresses[i] as usize;
    for (i, row) in assembled.matrix.outer_iterator().enumerate() {
        let (mut sum, mut diagonal) = (b[address(i)].into(), 0.0);
        for (j, &entry) in row.iter() {
            if j == i {
                diagonal = entry;
            } else {
                sum -= entry * x[address(j)].into();
            }
        }
        if diagonal > 0.0 {
            x[address(i)] = T::of(sum * diagonal.recip());
        }
    }
}
