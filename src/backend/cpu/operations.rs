//! The operations of multigrid and conjugate gradients on the CPU.

use super::patch::PatchVectors;
use super::restrict::restrict;
use super::update::{convert, zeroed};
use super::vectors::{Cpu, Inner};
use super::{reduce, stencil};
use crate::backend::{Change, Norms, Operations, Products, Restricted, SolutionNorms, Start};
use crate::error::Result;
use crate::grid::Vector;
use crate::linalg::Real;
use crate::operator::Operator;

/// The solution norms are estimated from no fewer slabs than this, if there are as many.
const SAMPLED_SLABS: usize = 128;

impl<T: Real> Operations for Cpu<T> {
    fn depth(&self) -> usize {
        self.levels.operators.len()
    }

    fn patch_values(&mut self) -> Result<&[f64]> {
        Ok(&self.outer[0].compact.x)
    }

    fn smooth(&mut self, level: usize, start: Start, steps: usize) -> Result<()> {
        match self.is_symmetric {
            true => self.smooth_adjoint(level, start, steps),
            false => self.smooth_forward(level, start, steps),
        }
    }

    fn restrict_residual(&mut self, level: usize) -> Result<()> {
        let (operator, transfer) = (&self.levels.operators[level], &self.levels.transfers[level]);
        let (fine, coarse) = self.inner.split_at_mut(level + 1);
        let fine = &mut fine[level];
        fine.patch_residual(operator);
        restrict(transfer, &mut coarse[0].b, &|slab, buffer| {
            let r = zeroed(buffer, operator.layout.slab(slab).len());
            residual(operator, slab, &fine.x, &fine.b, &fine.compact, r);
            None
        });
        self.restrict_terminal_residual(level);
        Ok(())
    }

    fn solve_coarsest(&mut self) -> Result<()> {
        let last = self.depth() - 1;
        let (patch, Inner { x, b, compact, .. }) =
            (&self.levels.operators[last].patch, &mut self.inner[last]);
        let (values, loads) =
            (&mut compact.x[patch.first_terminal()..], &compact.b[patch.rows()..]);
        self.levels.solve_coarsest([x, values], [b, loads])
    }

    fn restrict_load(&mut self, level: usize, from: Restricted) -> Result<()> {
        let transfer = &self.levels.transfers[level];
        let (fine, coarse) = self.outer.split_at_mut(level + 1);
        let (f, b) = (&fine[level].f, &self.inner[level].b);
        restrict(transfer, &mut coarse[0].f, &|slab, buffer| {
            let span = transfer.fine.slab(slab);
            let Restricted::Residual(factor) = from else { return Some(&f[span]) };
            convert(zeroed(buffer, span.len()), factor, &b[span]);
            None
        });
        if self.has_terminals() {
            let (patch, inner, outer) = (
                &self.levels.operators[level].patch,
                &mut self.inner[level],
                &mut self.outer[level],
            );
            match from {
                Restricted::Load => outer.compact.gather_b(patch, &outer.f),
                Restricted::Residual(_) => inner.compact.gather_b(patch, &inner.b),
            }
            self.restrict_terminal_load(level, from);
        }
        Ok(())
    }

    fn update(&mut self, level: usize, change: Change, scale: f64) -> Result<Norms> {
        self.change(level, change, Some(scale))
    }

    fn advance(&mut self, level: usize, step: f64) -> Result<()> {
        self.change(level, Change::Add { step }, None).map(drop)
    }

    fn products(&mut self, with_p: bool) -> Result<Products> {
        let (operator, inner) = (&self.levels.operators[0], &mut self.inner[0]);
        inner.patch_residual(operator);
        let p = if with_p { &self.p } else { &inner.x };
        let mut slabs = operator.layout.map_slabs(Vec::new, |buffer, slab| {
            let span = operator.layout.slab(slab);
            let r = zeroed(buffer, span.len());
            residual(operator, slab, &inner.x, &inner.b, &inner.compact, r);
            reduce::products(&inner.x[span.clone()], &p[span.clone()], &inner.b[span], r)
        });
        slabs.extend(self.more_products());
        Products::of_parts(operator.ranks(), slabs, with_p)
    }

    fn solution_norms(&mut self, scale: f64) -> Result<SolutionNorms> {
        let (operator, u, x) = (&self.levels.operators[0], &self.outer[0].u, &self.inner[0].x);
        // Estimates need no more than a sample of a large grid. An odd stride sees every colour.
        let stride = (operator.lattice.slabs() / SAMPLED_SLABS).min(15) | 1;
        let sample = |(): &mut (), slab: usize| match slab % stride {
            0 => reduce::solution_norms(operator, slab, u, scale, x).map(|sum| sum * stride as f64),
            _ => [0.0; 4],
        };
        let mut parts = operator.layout.map_slabs(|| (), sample);
        parts.push(self.patch_norms(scale));
        SolutionNorms::of_parts(operator.ranks(), parts)
    }
}

impl<T: Real> Cpu<T> {
    /// `u · b` on the finest level, over all ranks.
    pub fn solution_times_residual(&self) -> Result<f64> {
        let (operator, u, b) = (&self.levels.operators[0], &self.outer[0].u, &self.inner[0].b);
        let of_slab = |(): &mut (), slab: usize| {
            let span = operator.layout.slab(slab);
            u[span.clone()].iter().zip(&b[span]).map(|(u, &b)| u * b.into()).sum::<f64>()
        };
        Ok(operator.ranks().sum([operator.layout.map_slabs(|| (), of_slab).into_iter().sum()])?[0])
    }

    /// The patch's terms in the squared [`SolutionNorms`], from the compact `u` of the last update.
    pub fn patch_norms(&self, scale: f64) -> [f64; 4] {
        let u = self.outer[0].compact.own_values(&self.levels.operators[0].patch);
        [reduce::norms(&u, scale)[0], 0.0, 0.0, 0.0]
    }
}

impl<T: Real> Cpu<T> {
    /// What the terminals and the thin layers add to the [`Products`] of the whole vectors.
    ///
    /// The values at the nodes of a layer `t` cells thick are extrapolated from it, and rounding
    /// leaves them uncertain by `ε / t²`. The direct solve makes them follow the other DoFs, so they
    /// are all but left out of `x·x`, which measures the step.
    pub fn more_products(&self) -> [[f64; 4]; 2] {
        const WEIGHT: f64 = 1e-12;
        let thin = self.levels.operators[0].thin_layers.iter().flat_map(|thin| &thin.rows.rows);
        let squares = thin.map(|row| self.inner[0].compact.x[row.column].into().powi(2));
        [self.terminal_products(), [0.0, 0.0, 0.0, (WEIGHT - 1.0) * squares.sum::<f64>()]]
    }
}

impl<T: Real> Inner<T> {
    /// Sets the compact residual.
    fn patch_residual(&mut self, operator: &Operator) {
        if !self.gathered {
            self.compact.gather_x(&operator.patch, &self.x);
            self.compact.gather_b(&operator.patch, &self.b);
        }
        self.compact.residual(operator);
    }
}

/// Writes one slab of `b - A x` to the zeros in `out`. `compact` has the patch's residual.
fn residual<T: Real>(
    operator: &Operator,
    slab: usize,
    x: &[T],
    b: &[T],
    compact: &PatchVectors<T>,
    out: &mut [T],
) {
    stencil::apply(operator, slab, None, (0, x), b, out);
    let base = operator.layout.slab(slab).start;
    for &row in operator.patch.rows_of(slab) {
        out[operator.patch.address(row as usize) - base] = compact.r[row as usize];
    }
}

/// Sets `out = -A x`, where each copy of a shared DoF gets the part of its own side. Returns the
/// inner product of `out` with each of `others`, over all ranks.
pub(crate) fn minus_product(
    operator: &Operator,
    x: &[f64],
    out: &mut [f64],
    others: &[&[f64]],
) -> Result<Vec<f64>> {
    let (layout, mut compact) = (&operator.layout, PatchVectors::new(&operator.patch));
    compact.gather_x(&operator.patch, x);
    compact.residual(operator);
    let zeros = Vector::zeros(x.len())?;
    let of_slab = |(): &mut (), slab: usize, out: &mut [f64]| {
        out.fill(0.0);
        residual(operator, slab, x, &zeros, &compact, out);
        let dot = |other: &&[f64]| reduce::products(&other[layout.slab(slab)], out, out, out)[0];
        Vec::from_iter(others.iter().map(dot))
    };
    let slabs = layout.for_slabs(out, || (), of_slab);
    let mut sums = Vec::from_iter((0..others.len()).map(|i| slabs.iter().map(|at| at[i]).sum()));
    operator.ranks().sum_each(&mut sums)?;
    Ok(sums)
}
