//! The GPU back end: stencils and transfers in shaders, the small levels on the CPU, and the patch on
//! either.

mod adapter;
mod array;
mod buffers;
mod call;
mod clock;
mod context;
mod hybrid;
mod kernel;
mod level;
mod memory;
mod opening;
mod patch;
mod prospect;
mod recorder;
mod resident;
mod stencil;
mod stream;
mod sums;
mod table;
mod tasks;
#[cfg(test)]
mod tests;
mod tiles;
mod transfer;

pub use self::adapter::{Adapter, devices};
use self::array::Array;
pub use self::buffers::Nodal;
pub(crate) use self::buffers::{Arrangement, Buffers};
pub(crate) use self::context::Context;
use self::hybrid::Hybrid;
use self::level::{Level, Name, Vectors};
pub(crate) use self::opening::{KernelHint, Opening};
use self::patch::Schedule;
pub(crate) use self::resident::ResidentLoad;
use self::stream::Stream;
use super::{Cpu, Levels, Operations};
use crate::error::Result;
use crate::options::Options;
use crate::report::GpuTraffic;

/// Where the finest `f` is before a solve, and `u` after it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Residence {
    Host,
    /// This needs double precision in the shaders.
    Device,
}

/// The finer levels of a hierarchy, on a device.
pub(crate) struct Gpu {
    pub context: Context,
    stream: Stream,
    levels: Vec<Level>,
    schedules: Vec<Box<dyn Schedule>>,
    /// Those of each level, and then the device's copy of the first level that the CPU has.
    vectors: Vec<Vectors>,
    /// The search direction. It is empty without double precision, where the CPU does the outer
    /// iteration.
    p: Array,
    scalars: Array,
    /// Whether the device's `u` is the answer of a solve that stayed there, for the next to start from.
    pub has_answer: bool,
}

impl Gpu {
    pub fn new(context: Context, hierarchy: &Levels, options: &Options) -> Result<Self> {
        let operators = &hierarchy.operators;
        let large = operators[1..operators.len() - 1]
            .iter()
            .take_while(|operator| operator.unknowns() >= options.handover);
        let count = 1 + large.count();
        let needs =
            operators[..count].iter().map(|level| memory::of_level(&context, level, options));
        memory::check(&context, needs.sum())?;
        context.guard(|| {
            let (mut stream, mut levels, mut schedules) = (Stream::new(&context)?, vec![], vec![]);
            for (operator, transfer) in operators.iter().zip(&hierarchy.transfers).take(count) {
                levels.push(Level::new(&mut stream, operator, transfer, options)?);
                schedules.push(patch::schedule(&mut stream, operator, options)?);
            }
            let vectors =
                operators[..=count].iter().map(|at| Vectors::new(&context, at.layout.len()));
            let directions = if context.has_f64() { operators[0].layout.len() } else { 0 };
            let mut gpu = Self {
                vectors: vectors.collect::<Result<_>>()?,
                p: Array::new(&context, directions, 4)?,
                scalars: Array::uniform(&context, &[0.0; 4], true)?,
                context: context.clone(),
                stream,
                levels,
                schedules,
                has_answer: false,
            };
            gpu.stream.read(&[], &mut |_, _, _| {})?;
            Ok(gpu)
        })
    }

    /// Runs `work` on the device and on `cpu` together. If they reside on the host, the finest `f`,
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
                return hybrid.publish(0, Name::U).map(|()| result);
            }
            self.restart();
            if !self.context.has_f64() {
                let result = work(&mut Hybrid::new(self, cpu))?;
                // A solve that needed no cycle has not yet heard from the device.
                return self.stream.read(&[], &mut |_, _, _| {}).map(|()| result);
            }
            self.stream.upload(&self.vectors[0][Name::F], &cpu.outer[0].f)?;
            if warm {
                self.stream.upload(&self.vectors[0][Name::U], &cpu.outer[0].u)?;
            }
            let mut hybrid = Hybrid::new(self, cpu);
            hybrid.known(0, Name::F);
            let result = work(&mut hybrid)?;
            hybrid.publish(0, Name::U)?;
            self.stream.download(&self.vectors[0][Name::U], &mut cpu.outer[0].u)?;
            Ok(result)
        })
    }

    fn restart(&mut self) {
        self.stream.restart();
        // Rows of zeros read addresses that are no unknowns, where a run that diverged leaves NaN.
        for (level, vectors) in self.levels.iter().zip(&self.vectors) {
            self.stream.clear(&level.spare);
            self.stream.clear(&vectors[Name::X]);
        }
    }

    fn set_scalars(&mut self, step: f64, beta: f64, scale: f64) -> Result<()> {
        self.stream.upload(&self.scalars, &[step, beta, scale, 0.0])
    }

    /// The work and traffic of the last run.
    pub fn traffic(&self) -> GpuTraffic {
        let (dispatches, shader_f64) = (self.stream.work.dispatches, self.context.has_f64());
        GpuTraffic { dispatches, shader_f64, ..self.stream.traffic }
    }
}

/// What `bench` asks.
#[cfg(any(test, feature = "cli"))]
impl Gpu {
    /// Times the shaders from now on, if the device can.
    pub fn start_clock(&mut self) -> Result<()> {
        // A software device takes the host's cores, and blocks a submission until it has done the
        // last. Only in turns can the time of each be told from the other's.
        self.stream.takes_turns =
            self.context.device.adapter_info().device_type == wgpu::DeviceType::Cpu;
        self.stream.clock = self.context.guard(|| clock::Clock::new(&self.context))?;
        Ok(())
    }

    /// The seconds of the last run in shaders, if they were measured.
    pub fn shader_seconds(&self) -> Option<f64> {
        self.stream.clock.as_ref()?.ticks.seconds(self.context.queue.get_timestamp_period())
    }

    /// Those for which the CPU was blocked on the device.
    pub fn waiting_seconds(&self) -> f64 {
        self.stream.waiting
    }

    pub fn work(&self) -> recorder::Work {
        self.stream.work
    }
}
