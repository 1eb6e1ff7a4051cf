//! Each operation of the back end, shared between the device and the CPU.

use std::sync::Arc;

use super::Gpu;
use super::kernel::Pass;
use super::level::Stage;
use super::stream::{Cargo, Part, Stream};
use crate::backend::cpu::{Compact, norms, products};
use crate::backend::{Backend, Change, Cpu, Norms, Products, Real, Restricted, Start, Survey};
use crate::error::Result;
use crate::fem::Patch;

pub(super) struct Hybrid<'a> {
    gpu: &'a mut Gpu,
    cpu: &'a mut Cpu<f32>,
    /// When the CPU does the outer iteration: the level whose `b` it has made and the device
    /// lacks, and whether it has the `x` of the last cycle.
    unsent: Option<usize>,
    has_x: bool,
    /// The search direction in each patch row.
    p: Vec<f32>,
}

/// Gathers `x`, and `b` if asked, and reads them into `compact` in one round trip with `more`.
fn fetch<T: Real>(
    stream: &mut Stream,
    stage: &Stage,
    patch: &Patch,
    compact: &mut Compact<T>,
    with_b: bool,
    more: Option<Part>,
) -> Result<()> {
    let mut b = vec![T::default(); if with_b { patch.rows() } else { 0 }];
    stream.run(&stage.gather_x);
    if with_b {
        stream.run(&stage.gather_b);
    }
    let x = Part::new(&stage.ports.x.buffer, &mut compact.x[..patch.addresses.len()], Cargo::Patch);
    let mut parts = vec![x, Part::new(&stage.ports.b.buffer, &mut b, Cargo::Patch)];
    if let Some(more) = more {
        parts.push(more);
    }
    stream.read(&mut parts)?;
    patch.row_of.iter().zip(b).for_each(|(&row, value)| compact.b[row as usize] = value);
    Ok(())
}

/// Writes one value for each patch row to a port, in the order of the nodes.
fn send(
    stream: &mut Stream,
    port: &wgpu::Buffer,
    patch: &Patch,
    value: impl Fn(usize) -> f32,
) -> Result<()> {
    stream.write(
        port,
        &patch.row_of.iter().map(|&row| value(row as usize)).collect::<Vec<_>>(),
        Cargo::Patch,
    )
}

impl<'a> Hybrid<'a> {
    pub fn new(gpu: &'a mut Gpu, cpu: &'a mut Cpu<f32>) -> Self {
        Self {
            p: vec![0.0; cpu.levels.operators[0].patch.rows()],
            gpu,
            cpu,
            unsent: None,
            has_x: false,
        }
    }

    /// Whether `level` is the last one on the device.
    fn is_last(&self, level: usize) -> bool {
        level + 1 == self.gpu.cycles.len()
    }

    /// Brings the compact `x` and `b` of the cycle up to date, and sets their residual.
    fn patch_residual(&mut self, level: usize) -> Result<()> {
        let (patch, inner) = (&self.cpu.levels.operators[level].patch, &mut self.cpu.inner[level]);
        if !inner.gathered {
            fetch(
                &mut self.gpu.stream,
                &self.gpu.cycles[level].stage,
                patch,
                &mut inner.compact,
                true,
                None,
            )?;
        }
        inner.compact.residual(patch);
        Ok(())
    }

    /// Brings a cycle's answer to the CPU's outer iteration.
    fn fetch_x(&mut self, level: usize) -> Result<()> {
        match self.gpu.cycles.get(level) {
            Some(cycle) if !std::mem::replace(&mut self.has_x, true) => self
                .gpu
                .stream
                .download(&cycle.stage.vectors.x.buffer, &mut self.cpu.inner[level].x),
            _ => Ok(()),
        }
    }

    fn set_scalars(&mut self, step: f64, beta: f64, scale: f64) -> Result<()> {
        self.gpu.stream.write(&self.gpu.scalars, &[step, beta, scale, 0.0], Cargo::Other)
    }

    /// Runs a reduction on the finest level, and reads its few results.
    fn reduce(&mut self, passes: impl Fn(&super::Outer) -> &[Pass; 2]) -> Result<Vec<[f64; 4]>> {
        let Gpu { stream, outers, .. } = &mut *self.gpu;
        passes(&outers[0]).iter().for_each(|pass| stream.run(pass));
        let mut totals = vec![[0.0; 4]; outers[0].totals.1];
        stream.read(&mut [Part::new(&outers[0].totals.0.buffer, &mut totals, Cargo::Other)])?;
        Ok(totals)
    }

    /// Records a change to `u` on the device.
    fn change(&mut self, level: usize, change: Change, scale: f64) -> Result<()> {
        let (step, beta) = match change {
            Change::Add { step } => (step, 0.0),
            Change::Conjugate { step, beta } => (step, beta),
            _ => (0.0, 0.0),
        };
        self.set_scalars(step, beta, scale)?;
        let last = self.is_last(level);
        let Gpu { stream, outers, handed, .. } = &mut *self.gpu;
        match change {
            Change::None => {}
            Change::Add { .. } | Change::Conjugate { .. } => stream.run(&outers[level].advance),
            Change::Interpolate | Change::AddInterpolated => {
                if last {
                    stream.write(
                        &handed[1].x.buffer,
                        &self.cpu.outer[level + 1].u,
                        Cargo::Other,
                    )?;
                }
                if change == Change::Interpolate {
                    stream.encoder().clear_buffer(&outers[level].stage.vectors.x.buffer, 0, None);
                }
                outers[level].stage.prolong.run(stream);
            }
        }
        if let Change::Conjugate { .. } = change {
            let x = self.cpu.inner[0].compact.own_values(&self.cpu.levels.operators[0].patch);
            self.p.iter_mut().zip(x).for_each(|(p, x)| *p = x + beta as f32 * *p);
        }
        Ok(())
    }
}

impl Backend for Hybrid<'_> {
    fn depth(&self) -> usize {
        self.cpu.depth()
    }

    fn patch_values(&self) -> &[f64] {
        self.cpu.patch_values()
    }

    fn smooth(&mut self, level: usize, start: Start, steps: usize) -> Result<()> {
        let (last, levels) = (self.is_last(level), Arc::clone(&self.cpu.levels));
        let Gpu { stream, cycles, handed, .. } = &mut *self.gpu;
        let Some(cycle) = cycles.get(level) else { return self.cpu.smooth(level, start, steps) };
        let (x, patch) = (&cycle.stage.vectors.x.buffer, &levels.operators[level].patch);
        if self.unsent.take_if(|unsent| *unsent == level).is_some() {
            stream.write(&cycle.stage.vectors.b.buffer, &self.cpu.inner[level].b, Cargo::Other)?;
        }
        match start {
            Start::Zero => stream.encoder().clear_buffer(x, 0, None),
            Start::Keep => {}
            Start::Corrected => {
                if last {
                    stream.write(
                        &handed[0].x.buffer,
                        &self.cpu.inner[level + 1].x,
                        Cargo::Other,
                    )?;
                }
                cycle.stage.prolong.run(stream);
                stream.traffic.cycles += u64::from(level == 0);
            }
        }
        (self.cpu.inner[level].gathered, self.has_x) = (steps > 0, false);
        for step in 0..steps {
            if let Some(previous) = &cycle.previous {
                stream.encoder().copy_buffer_to_buffer(x, 0, &previous.buffer, 0, None);
            }
            stream.run(&cycle.sweep);
            fetch(
                stream,
                &cycle.stage,
                patch,
                &mut self.cpu.inner[level].compact,
                step == 0,
                None,
            )?;
            self.cpu.sweep_patch(level)?;
            let compact = &self.cpu.inner[level].compact;
            send(stream, &cycle.stage.ports.x.buffer, patch, |row| {
                compact.x[patch.own[row] as usize]
            })?;
            stream.run(&cycle.scatter_x);
        }
        Ok(())
    }

    fn restrict_residual(&mut self, level: usize) -> Result<()> {
        if level >= self.gpu.cycles.len() {
            return self.cpu.restrict_residual(level);
        }
        self.patch_residual(level)?;
        let (last, rest) = (self.is_last(level), &self.cpu.inner[level].compact.rest);
        let Gpu { stream, cycles, handed, .. } = &mut *self.gpu;
        send(
            stream,
            &cycles[level].stage.ports.b.buffer,
            &self.cpu.levels.operators[level].patch,
            |row| rest[row],
        )?;
        cycles[level].residual.iter().for_each(|pass| stream.run(pass));
        cycles[level].restrict_residual.run(stream);
        if last {
            stream.download(&handed[0].b.buffer, &mut self.cpu.inner[level + 1].b)?;
        }
        Ok(())
    }

    fn solve_coarsest(&mut self) -> Result<()> {
        self.cpu.solve_coarsest()
    }

    fn restrict_load(&mut self, level: usize, from: Restricted) -> Result<()> {
        if level >= self.gpu.outers.len() {
            return self.cpu.restrict_load(level, from);
        }
        self.set_scalars(
            0.0,
            0.0,
            if let Restricted::Residual(factor) = from { factor } else { 1.0 },
        )?;
        let last = self.is_last(level);
        let Gpu { stream, outers, handed, .. } = &mut *self.gpu;
        let outer = &outers[level];
        if from == Restricted::Load { &outer.restrict_load } else { &outer.restrict_residual }
            .run(stream);
        if last {
            stream.download(&handed[1].b.buffer, &mut self.cpu.outer[level + 1].f)?;
        }
        Ok(())
    }

    fn update(&mut self, level: usize, change: Change, scale: f64) -> Result<Norms> {
        if level >= self.gpu.outers.len() {
            if let Change::Add { .. } | Change::Conjugate { .. } = change {
                self.fetch_x(level)?;
            }
            self.unsent = Some(level);
            return self.cpu.update(level, change, scale);
        }
        self.change(level, change, scale)?;
        let Gpu { stream, outers, cycles, .. } = &mut *self.gpu;
        let (outer, patch, compact) = (
            &outers[level],
            &self.cpu.levels.operators[level].patch,
            &mut self.cpu.outer[level].compact,
        );
        outer.update.iter().for_each(|pass| stream.run(pass));
        let mut totals = vec![[0.0; 4]; outer.totals.1];
        fetch(
            stream,
            &outer.stage,
            patch,
            compact,
            true,
            Some(Part::new(&outer.totals.0.buffer, &mut totals, Cargo::Other)),
        )?;
        compact.whole_residual(patch)?;
        send(stream, &cycles[level].stage.ports.b.buffer, patch, |row| {
            (scale * compact.rest[row]) as f32
        })?;
        stream.run(&outer.scatter_b);
        Norms::of_parts(
            self.cpu.levels.ranks(),
            totals
                .iter()
                .map(|total| [total[0], total[1], total[2]])
                .chain([norms(&compact.rest, scale)]),
        )
    }

    fn advance(&mut self, level: usize, step: f64) -> Result<()> {
        if level >= self.gpu.outers.len() {
            self.fetch_x(level)?;
            return self.cpu.advance(level, step);
        }
        self.change(level, Change::Add { step }, 1.0)
    }

    fn products(&mut self, with_p: bool) -> Result<Products> {
        if self.gpu.outers.is_empty() {
            self.fetch_x(0)?;
            return self.cpu.products(with_p);
        }
        self.patch_residual(0)?;
        let regular = self.reduce(|outer| &outer.products)?;
        let compact = &self.cpu.inner[0].compact;
        let patch = products(
            &compact.own_values(&self.cpu.levels.operators[0].patch),
            &self.p,
            &compact.b,
            &compact.rest,
        );
        let sums = Products::of_parts(self.cpu.levels.ranks(), regular.into_iter().chain([patch]))?;
        Ok(Products { p_a_x: if with_p { sums.p_a_x } else { 0.0 }, ..sums })
    }

    fn survey(&mut self, scale: f64) -> Result<Survey> {
        if self.gpu.outers.is_empty() {
            return self.cpu.survey(scale);
        }
        self.set_scalars(0.0, 0.0, scale)?;
        let regular = self.reduce(|outer| &outer.survey)?;
        Survey::of_parts(
            self.cpu.levels.ranks(),
            regular.into_iter().chain([self.cpu.patch_survey(scale)]),
        )
    }
}
