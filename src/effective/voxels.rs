//! The two bounds on the effective conductivity of an image.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use super::plates::Sample;
use super::{AxisReport, Bound, Run, mean_over};
use crate::error::{Error, Result, number};
use crate::geometry::Clusters;
use crate::grid::{Grid, RunSet};
use crate::memory;
use crate::multigrid::{Iteration, build_levels};
use crate::options::{Backend, Method, Options, Tolerance};
use crate::parallel;
use crate::problem::{Field, Phases, Problem, Range};
use crate::report::Stop;
use crate::solver::Engine;

/// Peak bytes for each voxel of the box, as measured on a porous electrode, and as estimated with a device.
const VOXEL_BYTES: [f64; 2] = [80.0, 110.0];

impl Run<'_> {
    pub(super) fn on_voxels(
        &mut self,
        problem: &Problem,
        phases: &Arc<Phases>,
        axes: &[usize],
    ) -> Result<()> {
        let (grid, count) = (
            &problem.grid,
            problem.grid.cells().iter().map(|&cells| cells as f64).product::<f64>(),
        );
        let bytes = VOXEL_BYTES[usize::from(self.options.solver.backend == Backend::Gpu)];
        memory::check(&format!("an image of {count:.2e} cells"), bytes * count)?;
        let cells = phases.domain(problem)?;
        let diffusion =
            phases.field(problem, |_, material| material.diffusion.clone(), &problem.diffusion);
        let mean = sum_over(&diffusion, grid, &cells)? / count;
        self.report.fraction = cells.len() as f64 / count;
        // A power of two changes no digit.
        let scale = (self.report.fraction / mean).log2().round().exp2();
        let clusters = Clusters::new(&cells);
        for &axis in axes {
            let spanning = clusters.spanning(axis);
            let mut report =
                AxisReport::new(axis, spanning.len() as f64 / cells.len().max(1) as f64);
            for bound in [Bound::Lower, Bound::Upper] {
                if ![bound, Bound::Both].contains(&self.options.bound) {
                    continue;
                }
                // One layer of cells conducts in parallel, and that is also the case with no path.
                let value = if spanning.is_empty() || grid.cells()[axis] == 1 {
                    sum_over(&diffusion, grid, &spanning)? / count
                } else {
                    let sample = Sample::new(grid, &spanning, axis, &diffusion, scale)?;
                    let conductance = self.conductance(&sample, bound, &mut report)? / scale;
                    mean_over(grid, axis, conductance * grid.unit().powi(grid.dim() as i32 - 2))
                };
                *(if bound == Bound::Lower { &mut report.lower } else { &mut report.upper }) =
                    Some(value);
            }
            let value = match (report.lower, report.upper) {
                (Some(lower), Some(upper)) => lower.sqrt() * upper.sqrt(),
                (lower, upper) => lower.or(upper).unwrap_or(0.0),
            };
            self.finish_axis(report, value, mean);
        }
        Ok(())
    }

    /// The energy of the solution for one bound, in grid units. Its error is the square of the
    /// solution's, so few iterations are enough.
    fn conductance(
        &mut self,
        sample: &Sample,
        bound: Bound,
        report: &mut AxisReport,
    ) -> Result<f64> {
        let (tolerance, given) = (self.options.tolerance, &self.options.solver);
        let options = &Options {
            tolerance: Tolerance::Relative(tolerance.sqrt()),
            method: if given.method == Method::Fmg { Method::Cg } else { given.method },
            // The extra sweeps are for Nitsche's terms, which voxels do not have.
            eta: 0,
            ..given.clone()
        };
        self.tell(report, bound, None)?;
        let (system, assembly) =
            if bound == Bound::Lower { sample.volumes()? } else { sample.elements()? };
        let contrast = system.diffusions[1] / system.diffusions[0];
        let levels = build_levels(Arc::clone(&system.operator), assembly, 0.0, options)?;
        memory::release();
        let mut engine = Engine::new(levels, contrast, options, self.context.clone())?;
        let (load_norm, start) = (system.load(engine.load_mut()), Instant::now());
        // The rounding of the fluxes is that of the energy, and must stay within its tolerance.
        let weight = tolerance.sqrt().max(1e-6) / tolerance.max(1e-6);
        let mut iteration = Iteration {
            options,
            operator: &system.operator,
            rounding: [contrast.recip(), 1.0],
            load_norm,
            energy: Some(tolerance),
            balance: &|u, _| system.balance(u, weight),
            residuals: Vec::new(),
            progress: &mut |now| match self.tell(report, bound, Some(now)) {
                Ok(()) => ControlFlow::Continue(()),
                Err(_) => ControlFlow::Break(()),
            },
        };
        let (outcome, detour) = engine.solve(&mut iteration, false, false)?;
        let iterations = iteration.iterations();
        if let Stop::Limit | Stop::Stalled = outcome.stop {
            let advice = match outcome.stop {
                Stop::Limit => "raise max-iterations or the tolerance".to_owned(),
                _ => format!(
                    "a contrast of {} is past what double precision can hold here, so lower it or leave the poorest conductor out",
                    number(contrast)
                ),
            };
            return Err(Error::BoundNotConverged(format!(
                "the {} bound along {} has not converged after {iterations} iterations; {advice}",
                bound.name(),
                report.axis
            )));
        }
        // With `r = b - A u`, the energy is the hot plate's flux less `u · r`.
        let energy = outcome.balance.fluxes[0] - engine.residual_product()?;
        report.iterations = report.iterations.max(iterations);
        self.report.seconds.solve += start.elapsed().as_secs_f64();
        (self.report.backend, self.report.adapter) = engine.names();
        self.warn(engine.warnings.into_iter().chain(detour));
        Ok(energy)
    }
}

/// The sum of the diffusion over the centres of some cells.
fn sum_over(diffusion: &Field, grid: &Grid, cells: &RunSet) -> Result<f64> {
    let (xs, lattice) = (grid.abscissae(0.5), cells.lattice);
    let of_slab = |slab: usize| {
        let (mut rows, mut values, mut sum) = (diffusion.function.rows(grid, &xs), Vec::new(), 0.0);
        for (line, run) in cells.runs_on(lattice.lines_of(slab)) {
            let [_, y, z] = grid.point(lattice.node(0, line), [0.5; 3]);
            values.resize(run.len(), 0.0);
            rows.fill(y, z, run.start(), &mut values);
            diffusion.validate("the diffusion", Range::Positive, grid, &values, |i| {
                [xs[run.start() + i], y, z]
            })?;
            sum += values.iter().sum::<f64>();
        }
        Ok(sum)
    };
    parallel::map(0..lattice.slabs(), of_slab).into_iter().sum()
}
