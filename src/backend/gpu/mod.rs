//! The GPU back end: stencils and transfers in shaders, the patch and the small levels on the CPU.

mod adapter;
mod context;
mod hybrid;
mod kernel;
mod level;
mod stream;
mod table;
mod tasks;
#[cfg(test)]
mod tests;
mod transfer;

use wgpu::{Buffer, BufferUsages};

pub use self::adapter::{Adapter, devices};
pub(crate) use self::context::Context;
use self::hybrid::Hybrid;
use self::kernel::Kernels;
use self::level::{Builder, Cycle, Outer, Pair};
use self::stream::{Cargo, GpuTimes, Stream};
use super::{Backend, Cpu, Levels};
use crate::error::Result;
use crate::options::Options;
use crate::report::GpuTraffic;

/// The finer levels of a hierarchy, on a device.
pub(crate) struct Gpu {
    pub context: Context,
    stream: Stream,
    cycles: Vec<Cycle>,
    /// Empty on a device without double precision, where the CPU does the outer iteration.
    outers: Vec<Outer>,
    /// The device's copy of the first level that the CPU has: the cycle's, then the outer one.
    handed: Vec<Pair>,
    scalars: Buffer,
}

impl Gpu {
    pub fn new(context: Context, levels: &Levels, options: &Options) -> Result<Self> {
        context.guard(|| {
            let operators = &levels.operators;
            let large = operators[1..operators.len() - 1]
                .iter()
                .take_while(|operator| operator.unknowns() >= options.handover);
            let count = 1 + large.count();
            let widths: &[usize] = if context.has_f64() { &[4, 8] } else { &[4] };
            let pairs = |level: usize| {
                widths
                    .iter()
                    .map(|&width| Pair::new(&context, operators[level].layout.len(), width))
                    .collect::<Result<Vec<_>>>()
            };

            let (mut kernels, mut stream) = (Kernels::new(&context), Stream::new(&context)?);
            let scalars = context.buffer(32, BufferUsages::UNIFORM)?;
            let (mut cycles, mut outers, mut next) = (Vec::new(), Vec::new(), pairs(0)?);
            for (level, transfer) in levels.transfers[..count].iter().enumerate() {
                let mut builder =
                    Builder::new(&mut kernels, &mut stream, &operators[level], transfer)?;
                let mut own = std::mem::replace(&mut next, pairs(level + 1)?);
                let cycle = builder.cycle(own.remove(0), &next[0], options.smoother)?;
                if let Some(vectors) = own.pop() {
                    outers.push(builder.outer(vectors, &next[1], &cycle.stage, &scalars)?);
                }
                cycles.push(cycle);
            }
            stream.read(&mut [])?;
            Ok(Self { context: context.clone(), stream, cycles, outers, handed: next, scalars })
        })
    }

    /// Runs `work` on the device and on `cpu` together. The finest `f`, and `u` if `warm`, are
    /// taken from `cpu`, and `u` is left there.
    pub fn run<R>(
        &mut self,
        cpu: &mut Cpu<f32>,
        warm: bool,
        work: impl FnOnce(&mut dyn Backend) -> Result<R>,
    ) -> Result<R> {
        self.stream.traffic =
            GpuTraffic { shader_f64: !self.outers.is_empty(), ..GpuTraffic::default() };
        self.stream.times = GpuTimes::default();
        self.context.clone().guard(|| {
            if let Some(Pair { x: u, b: f }) = self.outers.first().map(|outer| &outer.stage.vectors)
            {
                self.stream.write(&f.buffer, &cpu.outer[0].f, Cargo::Other)?;
                if warm {
                    self.stream.write(&u.buffer, &cpu.outer[0].u, Cargo::Other)?;
                }
            }
            let result = work(&mut Hybrid::new(self, cpu))?;
            if let Some(outer) = self.outers.first() {
                self.stream.download(&outer.stage.vectors.x.buffer, &mut cpu.outer[0].u)?;
            }
            Ok(result)
        })
    }

    /// The work and traffic of the last run.
    pub fn traffic(&self) -> GpuTraffic {
        self.stream.traffic
    }

    #[cfg(feature = "cli")]
    pub fn times(&self) -> GpuTimes {
        self.stream.times
    }

    /// Times the shaders from now on, if the device can.
    #[cfg(feature = "cli")]
    pub fn start_clock(&mut self) -> Result<()> {
        self.context.guard(|| self.stream.start_clock())
    }
}
