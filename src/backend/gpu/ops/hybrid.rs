//! [`Operations`] on the device and the CPU together. The device takes the fine levels and the CPU
//! the small ones. Without `f64` in shaders, the CPU also does the whole outer iteration.

use super::hierarchy::Gpu;
use super::kernel::{Shader, Variant, slot};
use super::level::VectorName::{self, B, F, U, X};
use super::patch::{PatchSite, Schedule};
use super::reduction::Reduction;
use crate::backend::gpu::runtime::Binding::{ReadWrite, Uniform};
use crate::backend::gpu::runtime::IndexSpace::Primary;
use crate::backend::{Change, Cpu, Norms, Operations, Products, Restricted, SolutionNorms, Start};
use crate::error::Result;

/// Where the finest `f` is before a solve, and `u` after it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Residence {
    Host,
    /// This needs double precision in the shaders.
    Device,
}

impl Gpu {
    /// Runs `work` on the device and on `cpu` together. With [`Residence::Host`], the finest `f`,
    /// and `u` if `warm`, are taken from `cpu`, and `u` is left there.
    pub fn run<R>(
        &mut self,
        cpu: &mut Cpu<f32>,
        residence: Residence,
        warm: bool,
        work: impl FnOnce(&mut dyn Operations) -> Result<R>,
    ) -> Result<R> {
        self.context.clone().guard(|| {
            self.has_answer = false;
            if residence == Residence::Device {
                let mut hybrid = Hybrid::new(self, cpu);
                let result = work(&mut hybrid)?;
                return hybrid.publish(0, U).map(|()| result);
            }
            self.restart();
            if !self.context.has_f64() {
                let result = work(&mut Hybrid::new(self, cpu))?;
                // A solve that needed no cycle has not yet checked that the device works.
                return self.stream.flush().map(|()| result);
            }
            self.stream.upload(&self.vectors[0][F], &cpu.outer[0].f)?;
            if warm {
                self.stream.upload(&self.vectors[0][U], &cpu.outer[0].u)?;
            }
            let mut hybrid = Hybrid::new(self, cpu);
            hybrid.known(0, F);
            let result = work(&mut hybrid)?;
            hybrid.publish(0, U)?;
            self.stream.download(&self.vectors[0][U], &mut cpu.outer[0].u)?;
            Ok(result)
        })
    }
}

pub(crate) struct Hybrid<'a> {
    gpu: &'a mut Gpu,
    cpu: &'a mut Cpu<f32>,
    /// When the CPU does the outer iteration: the level whose new `b` is still to be uploaded, and
    /// whether the `x` of the last cycle has been downloaded.
    unsent: Option<usize>,
    has_x: bool,
}

impl<'a> Hybrid<'a> {
    /// Starts from the device's vectors, and takes all compact copies of them to be stale.
    pub fn new(gpu: &'a mut Gpu, cpu: &'a mut Cpu<f32>) -> Self {
        for (schedule, inner) in gpu.schedules.iter_mut().zip(&mut cpu.inner) {
            [X, B, U, F].into_iter().for_each(|name| schedule.replaced(name));
            inner.gathered = false;
        }
        Self { gpu, cpu, unsent: None, has_x: false }
    }

    /// The number of levels whose outer iteration is on the device.
    fn outer_levels(&self) -> usize {
        if self.gpu.context.has_f64() { self.gpu.levels.len() } else { 0 }
    }

    fn patch(&mut self, level: usize) -> (&mut dyn Schedule, PatchSite<'_>) {
        let Gpu { stream, vectors, levels, schedules, p, scalars, .. } = &mut *self.gpu;
        let (vectors, device) = (&vectors[level], &levels[level]);
        let site = PatchSite { stream, cpu: self.cpu, level, vectors, p, scalars, device };
        (&mut *schedules[level], site)
    }

    /// Tells a level's schedule that the CPU knows the values of a vector.
    fn known(&mut self, level: usize, name: VectorName) {
        let (schedule, site) = self.patch(level);
        schedule.known(site, name);
    }

    /// Completes a vector on the device, from the patch's compact copy or from a level on the CPU.
    pub fn publish(&mut self, level: usize, name: VectorName) -> Result<()> {
        if level < self.gpu.levels.len() {
            let (schedule, site) = self.patch(level);
            return schedule.publish(site, name);
        }
        let (stream, array) = (&mut self.gpu.stream, &self.gpu.vectors[level][name]);
        match name {
            X => stream.upload(array, &self.cpu.inner[level].x),
            _ => stream.upload(array, &self.cpu.outer[level].u),
        }
    }

    /// Passes a `b` or an `f` that the device has just restricted to whoever works on its level.
    fn hand_down(&mut self, level: usize, name: VectorName) -> Result<()> {
        let (stream, array) = (&mut self.gpu.stream, &self.gpu.vectors[level][name]);
        match (self.gpu.schedules.get_mut(level), name) {
            (Some(schedule), _) => schedule.replaced(name),
            (None, B) => stream.download(array, &mut self.cpu.inner[level].b)?,
            (None, _) => stream.download(array, &mut self.cpu.outer[level].f)?,
        }
        Ok(())
    }

    /// Downloads the result of a cycle for the CPU's outer iteration.
    fn fetch_x(&mut self, level: usize) -> Result<()> {
        if level >= self.gpu.levels.len() || std::mem::replace(&mut self.has_x, true) {
            return Ok(());
        }
        self.publish(level, X)?;
        self.gpu.stream.download(&self.gpu.vectors[level][X], &mut self.cpu.inner[level].x)
    }

    /// Prepares `x` or `u` on this level and the next for a coarse-grid correction.
    fn before_correction(&mut self, level: usize, name: VectorName) -> Result<()> {
        self.publish(level + 1, name)?;
        let (schedule, site) = self.patch(level);
        schedule.before_correction(site, name)
    }

    /// Forms the first iterate of a smoothing in `x`, or with `out_of_place` in the spare vector.
    fn start(&mut self, level: usize, start: Start, out_of_place: bool) -> Result<()> {
        self.cpu.start_terminals(level, start);
        match start {
            Start::Zero => self.known(level, X),
            Start::Keep => {}
            Start::Corrected => self.before_correction(level, X)?,
        }
        let Gpu { stream, vectors, levels, .. } = &mut *self.gpu;
        let (x, device) = (&vectors[level][X], &levels[level]);
        let (target, before) = if out_of_place { (&device.spare, Some(x)) } else { (x, None) };
        match start {
            Start::Zero => stream.clear(target),
            Start::Keep => before.into_iter().for_each(|x| stream.copy(x, target)),
            Start::Corrected => {
                stream.traffic.cycles += u64::from(level == 0);
                device.transfers.prolong(stream, target, before, &vectors[level + 1][X])?;
                let values = self.cpu.inner[level + 1].compact.terminal_values();
                device.transfers.prolong_terminals(stream, target, values)?;
            }
        }
        Ok(())
    }

    /// Records a change to `u` on the device.
    fn change(&mut self, level: usize, change: Change, scale: f64) -> Result<()> {
        let (step, beta) = match change {
            Change::Add { step } => (step, None),
            Change::Conjugate { step, beta } => (step, Some(beta)),
            _ => (0.0, None),
        };
        self.cpu.change_terminals(level, change);
        self.gpu.set_scalars(step, beta.unwrap_or(0.0), scale)?;
        match change {
            Change::None => Ok(()),
            Change::Add { .. } | Change::Conjugate { .. } => {
                let (schedule, site) = self.patch(level);
                schedule.before_advance(site, step, beta)?;
                let PatchSite { stream, device, vectors, p, scalars, .. } = self.patch(level).1;
                // Without `beta` the direction is not kept, so it may go to any unused array.
                let p = if beta.is_some() { p } else { &device.spare };
                let call = Shader::Advance.call(Variant::of_precision(true), &device.addresses);
                let call = call.read(&vectors[X]).write(p).with(ReadWrite(&vectors[U], Primary));
                stream.run(call.at(slot::SCALARS, Uniform(scalars)))
            }
            Change::Interpolate | Change::AddInterpolated => {
                if change == Change::Interpolate {
                    self.gpu.stream.clear(&self.gpu.vectors[level][U]);
                    self.gpu.schedules[level].replaced(U);
                }
                self.before_correction(level, U)?;
                let Gpu { stream, vectors, levels, .. } = &mut *self.gpu;
                let [fine, coarse] = [level, level + 1].map(|level| &vectors[level][U]);
                levels[level].transfers.prolong(stream, fine, None, coarse)?;
                let values = self.cpu.outer[level + 1].compact.terminal_values();
                levels[level].transfers.prolong_terminals(stream, fine, values)
            }
        }
    }
}

impl Operations for Hybrid<'_> {
    fn depth(&self) -> usize {
        self.cpu.depth()
    }

    fn patch_values(&mut self) -> Result<&[f64]> {
        if self.outer_levels() > 0 {
            let (schedule, site) = self.patch(0);
            schedule.download_values(site)?;
        }
        self.cpu.patch_values()
    }

    fn smooth(&mut self, level: usize, start: Start, steps: usize) -> Result<()> {
        if level >= self.gpu.levels.len() {
            return self.cpu.smooth(level, start, steps);
        }
        if self.unsent.take_if(|unsent| *unsent == level).is_some() {
            self.gpu.stream.upload(&self.gpu.vectors[level][B], &self.cpu.inner[level].b)?;
            self.known(level, B);
        }
        self.has_x = false;
        // Sweeps alternate between `x` and the spare vector, and the last must end in `x`.
        self.start(level, start, steps % 2 == 1)?;
        for left in (0..steps).rev() {
            let (schedule, site) = self.patch(level);
            let (device, b) = (site.device, &site.vectors[B]);
            let both = [&site.vectors[X], &device.spare];
            let (from, to) = (both[1 - left % 2], both[left % 2]);
            device.sweep_border(site.stream, [from, b, to])?;
            schedule.sweep(site, to, &mut |on| device.sweep_interior(on, [from, b, to]))?;
        }
        Ok(())
    }

    fn restrict_residual(&mut self, level: usize) -> Result<()> {
        if level >= self.gpu.levels.len() {
            return self.cpu.restrict_residual(level);
        }
        let (schedule, site) = self.patch(level);
        schedule.residual(site)?;
        self.cpu.restrict_terminal_residual(level);
        let Gpu { stream, vectors, levels, .. } = &mut *self.gpu;
        levels[level].transfers.restrict(stream, &levels[level].r, &vectors[level + 1][B], None)?;
        self.hand_down(level + 1, B)
    }

    fn solve_coarsest(&mut self) -> Result<()> {
        self.cpu.solve_coarsest()
    }

    fn restrict_load(&mut self, level: usize, from: Restricted) -> Result<()> {
        if level >= self.outer_levels() {
            return self.cpu.restrict_load(level, from);
        }
        if self.cpu.has_terminals() {
            let (schedule, site) = self.patch(level);
            schedule.download_load(site)?;
            self.cpu.restrict_terminal_load(level, from);
        }
        if let Restricted::Residual(factor) = from {
            self.gpu.set_scalars(0.0, 0.0, factor)?;
            self.publish(level, B)?;
        }
        let Gpu { stream, vectors, levels, scalars, .. } = &mut *self.gpu;
        let (name, scalars) =
            if from == Restricted::Load { (F, None) } else { (B, Some(&*scalars)) };
        let (fine, coarse) = (&vectors[level][name], &vectors[level + 1][F]);
        levels[level].transfers.restrict(stream, fine, coarse, scalars)?;
        self.hand_down(level + 1, F)
    }

    fn update(&mut self, level: usize, change: Change, scale: f64) -> Result<Norms> {
        if level >= self.outer_levels() {
            if let Change::Add { .. } | Change::Conjugate { .. } = change {
                self.fetch_x(level)?;
            }
            self.unsent = Some(level);
            return self.cpu.update(level, change, scale);
        }
        self.change(level, change, scale)?;
        let (schedule, site) = self.patch(level);
        let PatchSite { device, vectors, scalars, .. } = site;
        let call = device.stencil.call(Shader::Update, &device.segments, &vectors[U]);
        let call = call.read(&vectors[F]).write(&vectors[B]);
        device.sums.run(site.stream, call.at(slot::SCALARS, Uniform(scalars)))?;
        let totals = schedule.update(site, scale)?;
        let parts = totals.into_iter().map(|[squares, max, sum, _]| [squares, max, sum]);
        Norms::of_parts(self.cpu.levels.ranks(), parts)
    }

    fn advance(&mut self, level: usize, step: f64) -> Result<()> {
        if level >= self.outer_levels() {
            self.fetch_x(level)?;
            return self.cpu.advance(level, step);
        }
        self.change(level, Change::Add { step }, 1.0)
    }

    fn products(&mut self, with_p: bool) -> Result<Products> {
        if self.outer_levels() == 0 {
            self.fetch_x(0)?;
            return self.cpu.products(with_p);
        }
        let (schedule, site) = self.patch(0);
        let PatchSite { device, vectors, p, .. } = site;
        let call = device.stencil.call(Shader::Products, &device.segments, &vectors[X]);
        device.sums.run(site.stream, call.read(&vectors[B]).read(p))?;
        let mut parts = schedule.products(site)?;
        parts.extend(self.cpu.more_products());
        Products::of_parts(self.cpu.levels.ranks(), parts, with_p)
    }

    fn solution_norms(&mut self, scale: f64) -> Result<SolutionNorms> {
        if self.outer_levels() == 0 {
            return self.cpu.solution_norms(scale);
        }
        self.patch_values()?;
        self.gpu.set_scalars(0.0, 0.0, scale)?;
        let PatchSite { stream, device, vectors, scalars, .. } = self.patch(0).1;
        let variant = Variant { dim: device.stencil.variant.dim, ..Variant::of_precision(true) };
        let call = Shader::SolutionNorms.call(variant, &device.segments);
        let call = call.read(&vectors[U]).read(&vectors[X]);
        device.sums.run(stream, call.at(slot::SCALARS, Uniform(scalars)))?;
        let stencil_sums = Reduction::read(stream, &[&device.sums])?;
        let parts = stencil_sums.into_iter().chain([self.cpu.patch_norms(scale)]);
        SolutionNorms::of_parts(self.cpu.levels.ranks(), parts)
    }
}
