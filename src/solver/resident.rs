//! Solves whose source and answer are buffers on the device.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use super::{Solver, take_seconds, timed};
use crate::backend::{Buffers, Gpu, Nodal};
use crate::error::{Error, Result};
use crate::fem::{Balance, Constraint};
use crate::krylov::Iteration;
use crate::report::{BufferReport, Seconds};
use crate::solution::nodal_field;

impl Solver {
    /// The device that it runs on, if any, for the buffers of [`Solver::solve_buffers`].
    pub fn device(&self) -> Option<(&wgpu::Device, &wgpu::Queue)> {
        self.engine.gpu.as_ref().map(|gpu| (&gpu.context.device, &gpu.context.queue))
    }

    /// The number of values in a [`Nodal`] buffer.
    pub fn buffer_len(&self) -> usize {
        self.discretisation.space.nodal_len()
    }

    /// The grid index of each value that follows those of the nodes in a [`Nodal`] buffer. A node at
    /// a thin wall or between materials has one such value for each further side.
    pub fn split_nodes(&self) -> Vec<[usize; 3]> {
        let layout = &self.discretisation.space.layout;
        let enriched =
            (0..layout.lattice().slabs()).flat_map(|slab| layout.enriched.members_of(slab));
        enriched.map(|dof| dof.node).collect()
    }

    /// Solves for the source in one buffer of [`Solver::device`], and leaves the answer in another or
    /// in the same. It starts from the answer of the call before.
    ///
    /// The buffer stands in for the problem's source in this solve alone, as an earlier solution would
    /// in [`Solver::set_source`]. It is read at every corner of a cell that the domain touches, ghost
    /// nodes included. The answer is written at those, and is zero at all others. Both buffers need
    /// the usage `STORAGE`; the source's also `COPY_SRC`, and the answer's `COPY_DST`. Work on them
    /// that was submitted to the queue earlier is done first.
    ///
    /// No vector leaves the device if that has `SHADER_F64` and a Dirichlet or Robin condition or a
    /// reaction holds `u` firmly in every part of the domain. Otherwise, and with floating conductors,
    /// a body of revolution or several ranks, they pass through the CPU. [`BufferReport::stayed`] tells which.
    ///
    /// # Errors
    /// Those of [`Solver::solve`], after which the answer's buffer is as it was, unless the device has
    /// failed; and [`Error::Invalid`] if there is no device, or a buffer is too short or lacks a usage.
    pub fn solve_buffers(&mut self, source: Nodal, answer: Nodal) -> Result<BufferReport> {
        self.on_all(|solver| {
            let buffers = Buffers::new(&solver.discretisation.space, source, answer)?;
            match solver.stay_on_device(&buffers)? {
                Some(report) => Ok(report),
                None => solver.pass_through_cpu(&buffers),
            }
        })
    }

    /// `None` leaves the solve to the CPU's own load and checks, which also explain what is wrong with
    /// a source or a solve.
    fn stay_on_device(&mut self, buffers: &Buffers) -> Result<Option<BufferReport>> {
        let (of, engine) = (&*self.discretisation, &mut self.engine);
        let (gpu, problem) = (present(&mut engine.gpu)?, &of.forms.problem);
        let can_stay = gpu.context.has_f64()
            && of.null_space.kinds.iter().all(|&kind| kind == Constraint::Firm)
            && self.options.ranks.is_alone()
            && !problem.axisymmetric
            && !problem.boundaries.iter().any(|boundary| boundary.is_floating());
        if !can_stay {
            return Ok(None);
        }
        timed(&mut self.stages, "load", || gpu.prepare_resident(of, &self.data))?;
        let start = Instant::now();
        let solved = gpu.run_resident(&mut engine.cpu, buffers, |backend, load, warm| {
            let mut iteration = Iteration {
                options: &self.options,
                operator: &of.operator,
                rounding: of.null_space.rounding(),
                load_norm: load.norm,
                energy_tolerance: None,
                balance: &|patch, residual| Balance::new(of, load, patch, residual),
                residuals: Vec::new(),
                progress: &mut |_| ControlFlow::Continue(()),
            };
            let outcome = iteration.run(backend, warm)?;
            Ok(outcome
                .has_converged()
                .then(|| (outcome, iteration.iterations(), iteration.residuals)))
        })?;
        let Some((outcome, iterations, residuals)) = solved else { return Ok(None) };
        let named = |(entry, flux)| (problem.boundary_name(entry), flux * of.forms.units.flux());
        Ok(Some(BufferReport {
            stayed: true,
            stop: outcome.stop,
            iterations,
            imbalance: outcome.balance.imbalance,
            fluxes: outcome.balance.fluxes.iter().enumerate().map(named).collect(),
            gpu: Some(gpu.traffic()),
            seconds: Seconds {
                setup: take_seconds(&mut self.stages),
                solve: start.elapsed().as_secs_f64(),
            },
            warnings: (self
                .all_warnings()?
                .into_iter()
                .chain(self.caveat(&outcome, residuals[residuals.len() - 1])))
            .collect(),
            residuals,
        }))
    }

    fn pass_through_cpu(&mut self, buffers: &Buffers) -> Result<BufferReport> {
        let (start, space) = (Instant::now(), Arc::clone(&self.discretisation.space));
        let source =
            nodal_field(&space, present(&mut self.engine.gpu)?.download_source(&space, buffers)?);
        let (data, exact) = (self.data.clone(), self.exact.take());
        (self.data.source, self.data.integrals, self.load) = (source, None, None);
        let solved = self.run(&mut |_| ControlFlow::Continue(()));
        (self.data, self.exact, self.load) = (data, exact, None);
        let (solution, gpu) = (solved?, present(&mut self.engine.gpu)?);
        gpu.upload_answer(&space, buffers, solution.vector())?;
        let (report, stated) = (solution.report, self.problem().boundaries.len());
        Ok(BufferReport {
            stayed: false,
            stop: report.stop,
            iterations: report.iterations,
            residuals: report.residuals,
            imbalance: report.imbalance,
            fluxes: report
                .boundaries
                .into_iter()
                .take(stated)
                .map(|at| (at.name, at.flux))
                .collect(),
            gpu: report.gpu,
            seconds: Seconds { solve: start.elapsed().as_secs_f64(), ..report.seconds },
            warnings: report.warnings,
        })
    }
}

fn present(gpu: &mut Option<Gpu>) -> Result<&mut Gpu> {
    let cause = "this solver has no working GPU for the buffers; set it up with the gpu back end";
    gpu.as_mut().ok_or_else(|| Error::Invalid(cause.into()))
}
