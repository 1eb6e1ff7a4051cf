//! Sums over a kernel's tasks, in three stages: a tree in each workgroup, a tree over the
//! workgroups, and the last few terms on the CPU. The order is fixed, so results are reproducible.

use super::kernel::{Kernel, Shader, Variant, slot};
use super::tasks;
use crate::backend::gpu::runtime::Binding::Write;
use crate::backend::gpu::runtime::IndexSpace::Workgroups;
use crate::backend::gpu::runtime::{
    Array, Call, Context, PARTIAL_BYTES, Readback, Recorder, Stream, Tasks, TrafficKind,
};
use crate::error::Result;

/// The terms that the CPU has still to add, for four sums side by side.
pub(crate) type PartialSums = Vec<[f64; 4]>;

pub(crate) struct Reduction {
    partials: Array,
    reduce: Tasks,
    totals: Array,
}

impl Reduction {
    pub fn new(context: &Context, tasks: &Tasks) -> Result<Self> {
        let groups = |tasks: &Tasks| tasks.counts[Workgroups as usize];
        let reduce = tasks::reduce(context, groups(tasks))?;
        let partials = Array::new(context, groups(tasks), PARTIAL_BYTES)?;
        let totals = Array::new(context, groups(&reduce), PARTIAL_BYTES)?;
        Ok(Self { partials, reduce, totals })
    }

    /// Runs a kernel that leaves partial sums for each workgroup, and reduces them.
    pub fn run(&self, recorder: &mut Recorder, call: Call<Kernel>) -> Result<()> {
        let variant = Variant { maximum: call.shader.1.maximum, ..Variant::default() };
        recorder.run(call.at(slot::PARTIALS, Write(&self.partials, Workgroups)))?;
        let call = Shader::Reduce.call(variant, &self.reduce).read(&self.partials);
        recorder.run(call.at(slot::PARTIALS, Write(&self.totals, Workgroups)))
    }

    /// The array with the results of the last run.
    pub fn results(&self) -> Readback<'_> {
        (&self.totals, TrafficKind::Other)
    }

    /// Reads the results of several reductions in one round trip.
    pub fn read(stream: &mut Stream, all: &[&Self]) -> Result<PartialSums> {
        let mut totals = Vec::new();
        let arrays = Vec::from_iter(all.iter().map(|sums| sums.results()));
        let mut sink = |_, _, bytes: &[u8]| totals.extend_from_slice(bytemuck::cast_slice(bytes));
        stream.read(&arrays, &mut sink)?;
        Ok(totals)
    }
}
