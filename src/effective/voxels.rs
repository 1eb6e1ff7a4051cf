//! The two bounds on the effective conductivity of an image.

use std::sync::Arc;
use std::time::Instant;

use super::periodic::Tensor;
use super::plates::System;
use super::sample::Sample;
use super::{AxisReport, Bound, Run, mean_over};
use crate::backend::Opening;
use crate::error::{Error, Result};
use crate::geometry::Clusters;
use crate::grid::{Grid, RunSet};
use crate::halo::Partition;
use crate::krylov::Iteration;
use crate::memory;
use crate::multigrid::build_levels;
use crate::options::{Backend, Method, Options, Tolerance};
use crate::parallel;
use crate::problem::{Field, Phases, Problem, Range};
use crate::solver::{Engine, UnitCell, partition};

/// Peak bytes for each voxel of the box, as measured on a porous electrode, and as estimated with a device.
const VOXEL_BYTES: [f64; 2] = [80.0, 110.0];

impl Run<'_> {
    pub(super) fn on_voxels(
        &mut self,
        problem: &Problem,
        phases: &Arc<Phases>,
        axes: &[usize],
    ) -> Result<()> {
        let (grid, ranks) = (&problem.grid, &self.options.solver.ranks);
        let count = grid.cells().iter().map(|&cells| cells as f64).product::<f64>();
        let bytes = VOXEL_BYTES[usize::from(self.options.solver.backend == Backend::Gpu)];
        let on_machine = ranks.local().count as f64 / ranks.count() as f64;
        memory::check(&format!("an image of {count:.2e} cells"), bytes * count * on_machine)?;
        let opening = &mut Opening::new(problem, &self.options.solver, None)?;
        let partition = partition(problem, ranks)?;
        let cells = partition.cells(&phases.domain(problem, &partition)?, 0);
        opening.consider(cells.len())?;
        let diffusion =
            phases.field(problem, |_, material| material.diffusion.clone(), &problem.diffusion);
        let [sum, conducting] =
            ranks.sum([sum_over(&diffusion, grid, &cells)?, cells.len() as f64])?;
        self.report.fraction = conducting / count;
        let voxels = Voxels {
            grid,
            clusters: Clusters::new(&cells, &partition)?,
            partition,
            diffusion,
            // A power of two changes no digit.
            scale: (conducting / sum).log2().round().exp2(),
            count,
            conducting,
        };
        let reports = match self.options.periodic {
            true => self.round_voxels(&voxels, opening)?,
            false => axes
                .iter()
                .map(|&axis| self.between_plates(&voxels, axis, opening))
                .collect::<Result<_>>()?,
        };
        for (_, report) in reports.into_iter().filter(|(axis, _)| axes.contains(axis)) {
            let value = report.mean_of_bounds();
            self.finish_axis(report, value, sum / count);
        }
        // A device that was asked for must be there, even if no axis needed a solve.
        if self.options.solver.backend == Backend::Gpu {
            opening.finish().map(drop)
        } else {
            Ok(())
        }
    }

    fn between_plates(
        &mut self,
        voxels: &Voxels,
        axis: usize,
        opening: &mut Opening,
    ) -> Result<(usize, AxisReport)> {
        let (grid, (spanning, connected)) = (voxels.grid, voxels.spanning(&[axis])?);
        let mut report = AxisReport::new(axis, connected);
        for bound in self.bounds() {
            // One layer of cells conducts in parallel, and that is also the case with no path.
            *report.bound_mut(bound) = Some(if connected == 0.0 || grid.cells()[axis] == 1 {
                voxels.partition.ranks.sum([sum_over(&voxels.diffusion, grid, &spanning)?])?[0]
                    / voxels.count
            } else {
                let sample = Sample::new(voxels, &spanning, Some(axis))?;
                let conductance =
                    self.conductance(&sample, axis, bound, opening, &mut report)? / voxels.scale;
                mean_over(grid, axis, conductance * grid.unit().powi(grid.dim() as i32 - 2))
            });
            self.done += 1;
        }
        Ok((axis, report))
    }

    fn round_voxels(
        &mut self,
        voxels: &Voxels,
        opening: &mut Opening,
    ) -> Result<Vec<(usize, AxisReport)>> {
        let axes: Vec<usize> = (0..voxels.grid.dim()).collect();
        let connected =
            axes.iter().map(|&axis| Ok(voxels.spanning(&[axis])?.1)).collect::<Result<Vec<_>>>()?;
        let mut reports: Vec<_> =
            axes.iter().map(|&axis| (axis, AxisReport::new(axis, connected[axis]))).collect();
        let (sample, mut mean) = (
            Sample::new(voxels, &voxels.spanning(&axes)?.0, None)?,
            vec![vec![0.0; axes.len()]; axes.len()],
        );
        for bound in self.bounds() {
            let mut tensor = Tensor::default();
            if connected.iter().any(|&share| share > 0.0) {
                let (options, tolerance) = (&self.voxel_options(), self.options.tolerance);
                let (System { contrast, .. }, mut engine) =
                    self.set_up(&sample, 0, bound, options, opening)?;
                let cell = UnitCell { engine: &mut engine, options, contrast, tolerance };
                tensor = self.tensor(cell, bound, &connected, voxels.scale.recip())?;
            }
            for (axis, report) in &mut reports {
                *report.bound_mut(bound) = Some(tensor.entries[*axis][*axis]);
                report.iterations = report.iterations.max(tensor.iterations[*axis]);
                let row = mean[*axis].iter_mut().zip(tensor.entries[*axis]);
                row.for_each(|(mean, entry)| *mean += entry / self.bounds().count() as f64);
            }
        }
        reports.iter().for_each(|(axis, report)| mean[*axis][*axis] = report.mean_of_bounds());
        self.report.tensor = Some(mean);
        Ok(reports)
    }

    fn voxel_options(&self) -> Options {
        let given = &self.options.solver;
        Options {
            tolerance: Tolerance::Relative(self.options.tolerance.sqrt()),
            method: if given.method == Method::Fmg { Method::Cg } else { given.method },
            // The extra sweeps are for Nitsche's terms, which voxels do not have.
            eta: 0,
            ..given.clone()
        }
    }

    fn set_up(
        &mut self,
        sample: &Sample,
        axis: usize,
        bound: Bound,
        options: &Options,
        opening: &mut Opening,
    ) -> Result<(System, Engine)> {
        self.announce(axis, bound)?;
        let (system, assembly) =
            if bound == Bound::Lower { sample.volumes()? } else { sample.elements()? };
        let levels = build_levels(Arc::clone(&system.operator), assembly, 0.0, options)?;
        memory::release();
        let engine = Engine::new(levels, system.contrast, options, opening)?;
        Ok((system, engine))
    }

    /// The energy of the solution for one bound, in grid units. Its error is the square of the
    /// solution's, so few iterations are enough.
    fn conductance(
        &mut self,
        sample: &Sample,
        axis: usize,
        bound: Bound,
        opening: &mut Opening,
        report: &mut AxisReport,
    ) -> Result<f64> {
        let (tolerance, options) = (self.options.tolerance, &self.voxel_options());
        let (system, mut engine) = self.set_up(sample, axis, bound, options, opening)?;
        let (load_norm, start) = (system.load(engine.load_mut())?, Instant::now());
        // The rounding of the fluxes is that of the energy, and must stay within its tolerance.
        let weight = tolerance.sqrt().max(1e-6) / tolerance.max(1e-6);
        let mut iteration = Iteration {
            options,
            operator: &system.operator,
            rounding: [system.contrast.recip(), 1.0],
            load_norm,
            energy_tolerance: Some(tolerance),
            balance: &|u, _| system.balance(u, weight * load_norm),
            residuals: Vec::new(),
            progress: &mut |now| self.tell(axis, bound, Some(now)),
        };
        let (outcome, detour) = engine.solve(&mut iteration, false, false)?;
        let iterations = iteration.iterations();
        if let Some(advice) = outcome.advice(system.contrast) {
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
        self.note_engine(&engine);
        self.warn(detour);
        Ok(energy)
    }
}

/// What conducts in an image, of which a rank has its own slabs.
pub(super) struct Voxels<'a> {
    pub grid: &'a Grid,
    pub partition: Partition,
    clusters: Clusters<'a>,
    pub diffusion: Field,
    /// Takes that to about 1.
    pub scale: f64,
    /// The cells of the whole box, and those that conduct.
    count: f64,
    conducting: f64,
}

impl Voxels<'_> {
    /// The cells that lead through the box along any of some `axes`, and their share of all.
    fn spanning(&self, axes: &[usize]) -> Result<(RunSet, f64)> {
        let cells = self.clusters.spanning(axes);
        let [count] = self.partition.ranks.sum([cells.len() as f64])?;
        Ok((cells, count / self.conducting.max(1.0)))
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
