//! The finer levels of the multigrid hierarchy, on a device. The CPU keeps the small ones.

use super::level::VectorName::X;
use super::level::{DeviceLevel, Vectors, patch_place};
use super::patch::{OnDevice, OnHost, Schedule};
use crate::backend::Levels;
use crate::backend::gpu::runtime::{Array, Context, Stream};
use crate::error::Result;
use crate::operator::{Operator, Scheme};
use crate::options::{Options, Patch};
use crate::report::GpuTraffic;

/// Estimates of the bytes in task tables for each address, and of the bytes in compact vectors and
/// their tables for each DoF that the patch reads.
const TABLE_BYTES: f64 = 3.0;
const COMPACT_BYTES: f64 = 56.0;

pub(crate) struct Gpu {
    pub context: Context,
    pub stream: Stream,
    pub levels: Vec<DeviceLevel>,
    pub(super) schedules: Vec<Box<dyn Schedule>>,
    /// The vectors of each level, and then the device's copies for the first level on the CPU.
    pub vectors: Vec<Vectors>,
    /// The search direction. It is empty without double precision, where the CPU does the outer
    /// iteration.
    pub(super) p: Array,
    /// The uniform of `scalars.wgsl`.
    pub(super) scalars: Array,
    /// Whether `u` holds the answer of a resident solve, from which the next one can start.
    pub has_answer: bool,
}

/// An estimate of the bytes that one level takes on a device.
fn level_bytes(context: &Context, operator: &Operator, options: &Options) -> f64 {
    // The cycle has four vectors in `f32`. The outer iteration adds two in `f64`, and `p`.
    let (vectors, widths) = if context.has_f64() { (36, 12) } else { (16, 4) };
    let coefficients = match (&operator.scheme, operator.scheme.cell_coefficients()) {
        (Scheme::Stored(stored), _) => 4 * stored.count,
        (_, cells) => cells.map_or(0, |cells| 4 + 4 * usize::from(cells.reaction.is_some())),
    };
    let row = match patch_place(operator, options) {
        Patch::Cpu => 0,
        Patch::Device => 4 * widths * (1 + 3usize.pow(operator.lattice.dim as u32 - 1)),
    };
    operator.layout.len() as f64 * ((vectors + coefficients) as f64 + TABLE_BYTES)
        + operator.patch.addresses.len() as f64 * COMPACT_BYTES
        + (operator.patch.rows() * row) as f64
}

impl Gpu {
    pub fn new(context: Context, hierarchy: &Levels, options: &Options) -> Result<Self> {
        let operators = &hierarchy.operators;
        let between = operators[1..operators.len() - 1].iter();
        let count = 1 + between.take_while(|level| level.unknowns() >= options.handover).count();
        let needs = operators[..count].iter().map(|level| level_bytes(&context, level, options));
        context.check_memory(needs.sum())?;
        context.guard(|| {
            let mut stream = Stream::new(&context)?;
            let (mut levels, mut schedules) = (Vec::new(), Vec::<Box<dyn Schedule>>::new());
            for (operator, transfer) in operators.iter().zip(&hierarchy.transfers).take(count) {
                levels.push(DeviceLevel::new(&mut stream, operator, transfer, options)?);
                let sweeps = options.eta + 1;
                schedules.push(match patch_place(operator, options) {
                    Patch::Cpu => Box::new(OnHost::new(&context, operator)?),
                    Patch::Device => Box::new(OnDevice::new(&mut stream, operator, sweeps)?),
                });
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
            gpu.stream.flush()?;
            Ok(gpu)
        })
    }

    /// Clears what the last run has left.
    pub(super) fn restart(&mut self) {
        self.stream.restart();
        // Rows of zeros read addresses that are no unknowns, where a run that diverged leaves NaN.
        for (level, vectors) in self.levels.iter().zip(&self.vectors) {
            self.stream.clear(&level.spare);
            self.stream.clear(&vectors[X]);
        }
    }

    pub(super) fn set_scalars(&mut self, step: f64, beta: f64, scale: f64) -> Result<()> {
        self.stream.upload(&self.scalars, &[step, beta, scale, 0.0])
    }

    /// The work and traffic of the last run.
    pub fn traffic(&self) -> GpuTraffic {
        let (dispatches, shader_f64) = (self.stream.work.dispatches, self.context.has_f64());
        GpuTraffic { dispatches, shader_f64, ..self.stream.traffic }
    }
}

/// The measurements for `bench`.
#[cfg(any(test, feature = "cli"))]
impl Gpu {
    /// Times the shaders from here on, if the device can.
    pub fn start_clock(&mut self) -> Result<()> {
        self.stream.start_clock()
    }

    /// The seconds of the last run in shaders, if they were measured.
    pub fn shader_seconds(&self) -> Option<f64> {
        self.stream.clock.as_ref()?.ticks.seconds(self.context.queue.get_timestamp_period())
    }

    /// The seconds of the last run for which the CPU was blocked on the device.
    pub fn waiting_seconds(&self) -> f64 {
        self.stream.waiting
    }

    pub fn work(&self) -> crate::backend::gpu::runtime::Work {
        self.stream.work
    }
}
