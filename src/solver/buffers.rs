//! Solves whose source and answer are buffers on the device.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use super::solve::Iterated;
use super::state::Solver;
use crate::backend::{Arrangement, Buffers, Gpu, Nodal, Residence, ResidentLoad};
use crate::dofs::Space;
use crate::error::{Error, Result};
use crate::fem::{Data, PartialLoad, Potentials, mass_matrix};
use crate::grid::Vector;
use crate::report::{BufferReport, Report, Seconds};
use crate::solution::nodal_field;

impl Solver {
    /// The device that it runs on, if any, for the buffers of [`Solver::solve_buffers`].
    pub fn device(&self) -> Option<(&wgpu::Device, &wgpu::Queue)> {
        self.system.gpu.as_ref().map(|gpu| (&gpu.context.device, &gpu.context.queue))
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
    /// reaction fixes `u` firmly in every connected part of the domain. Otherwise, and with floating conductors,
    /// a body of revolution or several ranks, they pass through the CPU. [`BufferReport::stayed`] tells which.
    ///
    /// # Errors
    /// Those of [`Solver::solve`], after which the answer's buffer is as it was, unless the device has
    /// failed; and [`Error::Invalid`] if there is no device, or a buffer is too short or lacks a usage.
    pub fn solve_buffers(&mut self, source: Nodal, answer: Nodal) -> Result<BufferReport> {
        self.on_all(|solver| {
            let buffers = Buffers::new(solver.buffer_len(), source, answer)?;
            match solver.stay_on_device(&buffers)? {
                Some(report) => Ok(report),
                None => solver.pass_through_host(&buffers),
            }
        })
    }

    /// Solves with `f` and `u` on the device. `None` leaves the solve to the host, whose checks also
    /// explain what is wrong with a source or an iteration.
    fn stay_on_device(&mut self, buffers: &Buffers) -> Result<Option<BufferReport>> {
        let (discretisation, gpu) =
            (Arc::clone(&self.discretisation), present(&mut self.system.gpu)?);
        let problem = &discretisation.forms.problem;
        let can_stay = gpu.context.has_f64()
            && discretisation.null_space.is_firm()
            && self.options.ranks.is_alone()
            && !problem.axisymmetric
            && discretisation.conductors.is_empty();
        if !can_stay {
            return Ok(None);
        }
        let (resident, mut partial) = self.stages.time("load", || {
            let resident = self.cache.resident.take().map_or_else(
                || {
                    let (mass, fixed) =
                        (mass_matrix(&discretisation), discretisation.fixed_addresses());
                    let arrangement = arrangement(&discretisation.space)?;
                    ResidentLoad::new(gpu, &discretisation.operator, mass, &fixed, &arrangement)
                },
                Ok,
            )?;
            let partial = self.cache.partial_load.take().map_or_else(
                || {
                    let mut vector = Vector::zeros(discretisation.space.layout.len())?;
                    let partial = PartialLoad::new(&discretisation, &self.data, &mut vector)?;
                    resident.set_rest(gpu, &vector, partial.fixed_values()).map(|()| partial)
                },
                Ok,
            )?;
            Ok::<_, Error>((resident, partial))
        })?;
        let report = self.solve_resident(&resident, &mut partial, buffers);
        (self.cache.resident, self.cache.partial_load) = (Some(resident), Some(partial));
        report
    }

    fn solve_resident(
        &mut self,
        resident: &ResidentLoad,
        partial: &mut PartialLoad,
        buffers: &Buffers,
    ) -> Result<Option<BufferReport>> {
        let (start, gpu) = (Instant::now(), present(&mut self.system.gpu)?);
        let warm = std::mem::take(&mut gpu.has_answer);
        let Some(source) = resident.add_source(gpu, buffers)? else { return Ok(None) };
        let load = partial.with_source(&source.at_fixed, source.sums, source.norm);
        let Iterated { mut report, fluxes, failure: None, .. } =
            self.iterate((load, &Potentials::default()), Residence::Device, warm, &mut |_| {
                ControlFlow::Continue(())
            })?
        else {
            return Ok(None);
        };
        resident.write_answer(present(&mut self.system.gpu)?, buffers)?;
        report.gpu = self.system.traffic();
        report.seconds = Seconds::new(self.stages.take_seconds(), start.elapsed().as_secs_f64());
        let unit = self.discretisation.forms.units.flux();
        Ok(Some(self.buffer_report(true, report, fluxes.iter().map(|flux| flux * unit).collect())))
    }

    fn pass_through_host(&mut self, buffers: &Buffers) -> Result<BufferReport> {
        let (start, space) = (Instant::now(), Arc::clone(&self.discretisation.space));
        let (arrangement, mut source) = (arrangement(&space)?, Vector::zeros(space.layout.len())?);
        arrangement.download_source(present(&mut self.system.gpu)?, buffers, &mut source)?;
        let data =
            Data { source: nodal_field(&space, source), integrals: None, ..self.data.clone() };
        let earlier = self.stages.take_seconds();
        let solution = self.load_and_solve(&data, &mut |_| ControlFlow::Continue(()))?;
        arrangement.upload_answer(present(&mut self.system.gpu)?, buffers, solution.vector())?;
        let mut report = solution.report;
        let (load, elapsed) = (report.seconds.setup, start.elapsed().as_secs_f64());
        report.seconds = Seconds::new(earlier + load, elapsed - load);
        let fluxes = report.boundaries.iter().map(|boundary| boundary.flux).collect();
        Ok(self.buffer_report(false, report, fluxes))
    }

    fn buffer_report(&self, stayed: bool, report: Report, fluxes: Vec<f64>) -> BufferReport {
        let Report { stop, iterations, residuals, imbalance, seconds, gpu, warnings, .. } = report;
        let names = (0..self.problem().boundaries.len()).map(|at| self.problem().boundary_name(at));
        let fluxes = names.zip(fluxes).collect();
        BufferReport {
            stayed,
            stop,
            iterations,
            residuals,
            imbalance,
            fluxes,
            seconds,
            gpu,
            warnings,
        }
    }
}

fn arrangement(space: &Space) -> Result<Arrangement> {
    let nodes = space.stencil_nodes.union(&space.patch_dofs.unknowns.nodes);
    Arrangement::new(&space.layout, &nodes, space.nodal_len())
}

fn present(gpu: &mut Option<Gpu>) -> Result<&mut Gpu> {
    let cause = "this solver has no working GPU for the buffers; set it up with the gpu back end";
    gpu.as_mut().ok_or_else(|| Error::Invalid(cause.into()))
}
