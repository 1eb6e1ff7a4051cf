//! Sums over a kernel's tasks: a tree in each workgroup, one over the workgroups, and the few
//! results of that on the CPU. The order is fixed.

use super::array::Array;
use super::call::Bound::{Read, Written};
use super::call::{Call, slot};
use super::context::Context;
use super::kernel::{Shader, Variant};
use super::recorder::Recorder;
use super::stream::{Cargo, Part, Stream};
use super::table::{SLOT, Space, Tasks};
use super::tasks;
use crate::error::Result;

/// Four numbers for each of some parts.
pub(super) type Totals = Vec<[f64; 4]>;

pub(super) struct Sums {
    partials: Array,
    reduce: Tasks,
    totals: Array,
}

impl Sums {
    pub fn new(context: &Context, tasks: &Tasks) -> Result<Self> {
        let slots = |tasks: &Tasks| tasks.counts[Space::Slots as usize];
        let reduce = tasks::reduce(context, slots(tasks))?;
        Ok(Self {
            partials: Array::new(context, slots(tasks), SLOT)?,
            totals: Array::new(context, slots(&reduce), SLOT)?,
            reduce,
        })
    }

    /// Runs a kernel that commits partial sums, and combines those.
    pub fn run(&self, recorder: &mut Recorder, call: Call) -> Result<()> {
        let variant = Variant { maximum: call.kernel.1.maximum, ..Variant::default() };
        recorder.run(call.at(slot::PARTIALS, Written(&self.partials, Space::Slots)))?;
        let call = Call::new(Shader::Reduce, variant, &self.reduce);
        let call = call.with(Read(&self.partials, Space::Near));
        recorder.run(call.at(slot::PARTIALS, Written(&self.totals, Space::Slots)))
    }

    /// The results of the last run.
    pub fn part(&self) -> Part<'_> {
        (&self.totals, Cargo::Other)
    }

    /// Reads those of several in one round trip.
    pub fn read(stream: &mut Stream, all: &[&Self]) -> Result<Totals> {
        let (parts, mut totals) = (Vec::from_iter(all.iter().map(|sums| sums.part())), Vec::new());
        stream.read(&parts, &mut |_, _, bytes| {
            totals.extend(bytemuck::cast_slice::<_, [f64; 4]>(bytes))
        })?;
        Ok(totals)
    }
}
