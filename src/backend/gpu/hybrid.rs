//! Each operation of the back end, shared between the device and the CPU.

use super::Gpu;
use super::level::Name;
use super::patch::{Schedule, Site};
use super::sums::Sums;
use crate::backend::{Change, Cpu, Norms, Operations, Products, Restricted, SolutionNorms, Start};
use crate::error::Result;

pub(super) struct Hybrid<'a> {
    gpu: &'a mut Gpu,
    cpu: &'a mut Cpu<f32>,
    /// When the CPU does the outer iteration: the level whose `b` it has made and the device
    /// lacks, and whether it has the `x` of the last cycle.
    unsent: Option<usize>,
    has_x: bool,
}

impl<'a> Hybrid<'a> {
    /// The device has every vector in full.
    pub fn new(gpu: &'a mut Gpu, cpu: &'a mut Cpu<f32>) -> Self {
        for (schedule, inner) in gpu.schedules.iter_mut().zip(&mut cpu.inner) {
            [Name::X, Name::B, Name::U, Name::F]
                .into_iter()
                .for_each(|name| schedule.replaced(name));
            inner.gathered = false;
        }
        Self { gpu, cpu, unsent: None, has_x: false }
    }

    /// The levels whose outer iteration is on the device.
    fn outer_levels(&self) -> usize {
        if self.gpu.context.has_f64() { self.gpu.levels.len() } else { 0 }
    }

    fn patch(&mut self, level: usize) -> (&mut dyn Schedule, Site<'_>) {
        let Gpu { stream, vectors, schedules, .. } = &mut *self.gpu;
        (&mut *schedules[level], Site { stream, cpu: self.cpu, level, vectors: &vectors[level] })
    }

    /// Tells a level's schedule that the CPU knows the values of a vector.
    pub fn known(&mut self, level: usize, name: Name) {
        let (schedule, site) = self.patch(level);
        schedule.known(site, name);
    }

    /// Gives the device all of a vector, from its patch's schedule or from a level of the CPU.
    pub fn publish(&mut self, level: usize, name: Name) -> Result<()> {
        if level < self.gpu.levels.len() {
            let (schedule, site) = self.patch(level);
            return schedule.publish(site, name);
        }
        let (stream, array) = (&mut self.gpu.stream, &self.gpu.vectors[level][name]);
        match name {
            Name::X => stream.upload(array, &self.cpu.inner[level].x),
            _ => stream.upload(array, &self.cpu.outer[level].u),
        }
    }

    /// Passes a `b` or an `f` that the device has restricted on to whoever works on that level.
    fn hand_down(&mut self, level: usize, name: Name) -> Result<()> {
        let (stream, array) = (&mut self.gpu.stream, &self.gpu.vectors[level][name]);
        match (self.gpu.schedules.get_mut(level), name) {
            (Some(schedule), _) => schedule.replaced(name),
            (None, Name::B) => stream.download(array, &mut self.cpu.inner[level].b)?,
            (None, _) => stream.download(array, &mut self.cpu.outer[level].f)?,
        }
        Ok(())
    }

    /// Brings a cycle's answer to the CPU's outer iteration.
    fn fetch_x(&mut self, level: usize) -> Result<()> {
        if level >= self.gpu.levels.len() || std::mem::replace(&mut self.has_x, true) {
            return Ok(());
        }
        self.publish(level, Name::X)?;
        self.gpu.stream.download(&self.gpu.vectors[level][Name::X], &mut self.cpu.inner[level].x)
    }

    /// Readies `x` or `u` of a level and of the next one for a correction.
    fn before_correction(&mut self, level: usize, name: Name) -> Result<()> {
        self.publish(level + 1, name)?;
        let (schedule, site) = self.patch(level);
        schedule.before_correction(site, name)
    }

    /// Makes the start of a smoothing, in the level's spare vector if `apart`.
    fn start(&mut self, level: usize, start: Start, apart: bool) -> Result<()> {
        match start {
            Start::Zero => self.known(level, Name::X),
            Start::Keep => {}
            Start::Corrected => self.before_correction(level, Name::X)?,
        }
        let Gpu { stream, vectors, levels, .. } = &mut *self.gpu;
        let (x, own) = (&vectors[level][Name::X], &levels[level]);
        let (target, before) = if apart { (&own.spare, Some(x)) } else { (x, None) };
        match start {
            Start::Zero => stream.clear(target),
            Start::Keep => before.into_iter().for_each(|x| stream.copy(x, target)),
            Start::Corrected => {
                stream.traffic.cycles += u64::from(level == 0);
                own.transfers.prolong(stream, target, before, &vectors[level + 1][Name::X])?;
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
        self.gpu.set_scalars(step, beta.unwrap_or(0.0), scale)?;
        match change {
            Change::None => Ok(()),
            Change::Add { .. } | Change::Conjugate { .. } => {
                let (schedule, site) = self.patch(level);
                schedule.before_advance(site, step, beta)?;
                let Gpu { stream, vectors, levels, p, scalars, .. } = &mut *self.gpu;
                let p = if beta.is_some() { &*p } else { &levels[level].spare };
                levels[level].advance(stream, &vectors[level], p, scalars)
            }
            Change::Interpolate | Change::AddInterpolated => {
                if change == Change::Interpolate {
                    self.gpu.stream.clear(&self.gpu.vectors[level][Name::U]);
                    self.gpu.schedules[level].replaced(Name::U);
                }
                self.before_correction(level, Name::U)?;
                let Gpu { stream, vectors, levels, .. } = &mut *self.gpu;
                let [fine, coarse] = [level, level + 1].map(|level| &vectors[level][Name::U]);
                levels[level].transfers.prolong(stream, fine, None, coarse)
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
            schedule.share_values(site)?;
        }
        self.cpu.patch_values()
    }

    fn smooth(&mut self, level: usize, start: Start, steps: usize) -> Result<()> {
        if level >= self.gpu.levels.len() {
            return self.cpu.smooth(level, start, steps);
        }
        if self.unsent.take_if(|unsent| *unsent == level).is_some() {
            self.gpu.stream.upload(&self.gpu.vectors[level][Name::B], &self.cpu.inner[level].b)?;
            self.known(level, Name::B);
        }
        self.has_x = false;
        // Each sweep goes from one vector to the other, and the last must end in `x`.
        self.start(level, start, steps % 2 == 1)?;
        let Gpu { stream, vectors, levels, schedules, .. } = &mut *self.gpu;
        let (own, vectors) = (&levels[level], &vectors[level]);
        for left in (0..steps).rev() {
            let both = [&vectors[Name::X], &own.spare];
            let (next, all) =
                (both[left % 2], [both[1 - left % 2], &vectors[Name::B], both[left % 2]]);
            own.sweep_border(stream, all)?;
            let site = Site { stream, cpu: self.cpu, level, vectors };
            schedules[level]
                .sweep(site, next, &mut |recorder| own.sweep_interior(recorder, all))?;
        }
        Ok(())
    }

    fn restrict_residual(&mut self, level: usize) -> Result<()> {
        let Gpu { stream, vectors, levels, schedules, .. } = &mut *self.gpu;
        let Some(own) = levels.get(level) else { return self.cpu.restrict_residual(level) };
        let site = Site { stream, cpu: self.cpu, level, vectors: &vectors[level] };
        schedules[level]
            .residual(site, &own.rest, &mut |recorder| own.residual(recorder, &vectors[level]))?;
        own.transfers.restrict(stream, &own.rest, &vectors[level + 1][Name::B], None)?;
        self.hand_down(level + 1, Name::B)
    }

    fn solve_coarsest(&mut self) -> Result<()> {
        self.cpu.solve_coarsest()
    }

    fn restrict_load(&mut self, level: usize, from: Restricted) -> Result<()> {
        if level >= self.outer_levels() {
            return self.cpu.restrict_load(level, from);
        }
        if let Restricted::Residual(factor) = from {
            self.gpu.set_scalars(0.0, 0.0, factor)?;
            self.publish(level, Name::B)?;
        }
        let Gpu { stream, vectors, levels, scalars, .. } = &mut *self.gpu;
        let (name, scalars) =
            if from == Restricted::Load { (Name::F, None) } else { (Name::B, Some(&*scalars)) };
        let (fine, coarse) = (&vectors[level][name], &vectors[level + 1][Name::F]);
        levels[level].transfers.restrict(stream, fine, coarse, scalars)?;
        self.hand_down(level + 1, Name::F)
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
        let Gpu { stream, vectors, levels, schedules, scalars, .. } = &mut *self.gpu;
        levels[level].update(stream, &vectors[level], scalars)?;
        let site = Site { stream, cpu: self.cpu, level, vectors: &vectors[level] };
        let totals = schedules[level].update(site, scale, scalars, &levels[level].sums)?;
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
        let Gpu { stream, vectors, levels, schedules, p, .. } = &mut *self.gpu;
        levels[0].products(stream, &vectors[0], p)?;
        let site = Site { stream, cpu: self.cpu, level: 0, vectors: &vectors[0] };
        let parts = schedules[0].products(site, p, &levels[0].sums)?;
        let sums = Products::of_parts(self.cpu.levels.ranks(), parts)?;
        Ok(Products { p_a_x: if with_p { sums.p_a_x } else { 0.0 }, ..sums })
    }

    fn solution_norms(&mut self, scale: f64) -> Result<SolutionNorms> {
        if self.outer_levels() == 0 {
            return self.cpu.solution_norms(scale);
        }
        self.patch_values()?;
        self.gpu.set_scalars(0.0, 0.0, scale)?;
        let Gpu { stream, vectors, levels, scalars, .. } = &mut *self.gpu;
        levels[0].solution_norms(stream, &vectors[0], scalars)?;
        let stencil_nodes = Sums::read(stream, &[&levels[0].sums])?;
        let parts = stencil_nodes.into_iter().chain([self.cpu.patch_norms(scale)]);
        SolutionNorms::of_parts(self.cpu.levels.ranks(), parts)
    }
}
