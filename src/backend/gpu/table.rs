//! Work for a kernel, cut into dispatches that fit the device's limits.
//!
//! A task is one record, with the addresses that it touches in two spaces, such as the fine and the
//! coarse level. Tasks are packed until a binding or a dispatch would be too large, so a long vector
//! is seen through several overlapping windows. The few tasks that reach from one buffer of a vector
//! into the next get dispatches of their own, since only their windows have to be copied.

use std::ops::Range;

use wgpu::{Buffer, BufferUsages};

use super::array::fresh_id;
use super::context::Context;
use super::kernel::{THREADS, lanes};
use crate::error::{Error, Result};

/// The words of the record of a team with nothing to do: as many as any kernel reads of it.
const IDLE: usize = 19;
/// The bytes that a workgroup has for its partial sums.
pub(super) const SLOT: usize = 32;

/// What the addresses of a binding are.
#[derive(Clone, Copy)]
pub(super) enum Space {
    Near,
    Far,
    /// One slot for each workgroup.
    Slots,
}

/// The tasks of one dispatch.
pub(super) struct Batch {
    pub table: Buffer,
    /// The addresses to bind in each space. There are as many workgroups as slots.
    pub spans: [Range<usize>; 3],
}

/// All the tasks of a kernel.
pub(super) struct Tasks {
    pub id: u64,
    pub batches: Vec<Batch>,
    /// How many values they visit in each space.
    pub counts: [usize; 3],
}

/// Collects tasks into batches.
pub(super) struct Packer<'a> {
    context: &'a Context,
    /// In each space, the most values in a binding, and those in a buffer.
    windows: [usize; 2],
    shares: [usize; 2],
    most_words: usize,
    most_groups: usize,
    /// A binding starts at a multiple of this many values.
    alignment: usize,
    /// Records to a workgroup.
    teams: usize,
    batches: Vec<Batch>,
    slots: usize,
    starts: Vec<u32>,
    records: Vec<u32>,
    spans: [Range<usize>; 2],
}

impl<'a> Packer<'a> {
    /// For vectors of the device's widest numbers, and a workgroup a task.
    pub fn new(context: &'a Context) -> Self {
        Self::with_widths(context, [context.widest(); 2])
    }

    /// For arrays with up to this many bytes an address in each space.
    pub fn with_widths(context: &'a Context, widths: [usize; 2]) -> Self {
        let (limits, binding) = (context.device.limits(), context.binding_bytes());
        Self {
            context,
            windows: widths.map(|width| binding / width),
            shares: widths.map(|width| context.values_a_buffer(width)),
            most_words: binding / 4,
            most_groups: (limits.max_compute_workgroups_per_dimension as usize).min(binding / SLOT),
            alignment: (limits.min_storage_buffer_offset_alignment as usize / 4).max(4),
            teams: 1,
            batches: Vec::new(),
            slots: 0,
            starts: Vec::new(),
            records: Vec::new(),
            spans: [0..0, 0..0],
        }
    }

    /// For a team a task, on a grid of this dimension.
    pub fn in_teams(self, dim: usize) -> Self {
        Self { teams: THREADS / lanes(dim), ..self }
    }

    /// The most addresses that a task may span in a space.
    pub fn reach(&self, space: Space) -> usize {
        self.windows[space as usize].saturating_sub(self.alignment)
    }

    /// The most words in a record.
    pub fn longest_record(&self) -> usize {
        self.most_words.saturating_sub(2 + self.teams + IDLE)
    }

    pub fn push(&mut self, record: &[u32], spans: [Range<usize>; 2]) -> Result<()> {
        let own = spans.map(|span| span.start - span.start % self.alignment..span.end);
        let fit = |spans: &[Range<usize>; 2]| (0..2).all(|at| spans[at].len() <= self.windows[at]);
        if !fit(&own) || record.len() > self.longest_record() {
            return Err(Error::TooLarge(format!(
                "a few layers of the grid take more than the {} bytes that this device can bind at once",
                self.context.binding_bytes()
            )));
        }
        let joined = [0, 1]
            .map(|at| own[at].start.min(self.spans[at].start)..own[at].end.max(self.spans[at].end));
        let buffers = |spans: &[Range<usize>; 2]| {
            let ends = |at: usize| [spans[at].start, spans[at].end.saturating_sub(1)];
            [0, 1].map(|at| ends(at).map(|end| end / self.shares[at]))
        };
        if !self.starts.is_empty()
            && fit(&joined)
            && buffers(&own) == buffers(&self.spans)
            && self.starts.len() + self.records.len() + record.len() <= self.longest_record()
            && self.starts.len() < self.teams * self.most_groups
        {
            self.spans = joined;
        } else {
            self.end_batch()?;
            self.spans = own;
        }
        self.starts.push((IDLE + self.records.len()) as u32);
        self.records.extend(record);
        Ok(())
    }

    /// Makes the tasks from here on wait for those before.
    pub fn end_batch(&mut self) -> Result<()> {
        if self.starts.is_empty() {
            return Ok(());
        }
        let groups = self.starts.len().div_ceil(self.teams);
        self.starts.resize(groups * self.teams, 0);
        let (head, [near, far]) = (2 + self.starts.len() as u32, self.spans.clone());
        let mut words = vec![near.start as u32, far.start as u32];
        words.extend(self.starts.drain(..).map(|start| head + start).chain([0; IDLE]));
        words.append(&mut self.records);
        let table = self.context.filled(bytemuck::cast_slice(&words), BufferUsages::STORAGE)?;
        // The slots that this skips stay zero.
        let first = self.slots.next_multiple_of((4 * self.alignment).div_ceil(SLOT));
        self.slots = first + groups;
        self.batches.push(Batch { table, spans: [near, far, first..self.slots] });
        Ok(())
    }

    /// The tasks, which visit this many values in each of the two spaces.
    pub fn finish(mut self, [near, far]: [usize; 2]) -> Result<Tasks> {
        self.end_batch()?;
        Ok(Tasks { id: fresh_id(), batches: self.batches, counts: [near, far, self.slots] })
    }
}
