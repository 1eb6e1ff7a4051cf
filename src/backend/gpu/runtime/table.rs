//! The tasks of a kernel, packed into dispatches that fit the device's limits.
//!
//! A task is a record of `u32` words that the shader interprets, and the range of indices that it
//! touches in each of two index spaces, such as the fine and the coarse level. Tasks are packed
//! into a table until a binding or the dispatch would be too large, so a long array is bound
//! through several overlapping windows. The few tasks that straddle two buffers of an array get
//! dispatches of their own, since only their windows have to be copied.

use std::ops::Range;

use wgpu::{Buffer, BufferUsages};

use super::array::fresh_id;
use super::context::Context;
use crate::error::{Error, Result};

/// The length of the record of zeros that pads a workgroup: as many words as any kernel reads.
const PADDING_WORDS: usize = 19;
/// The bytes that a workgroup has for its partial sums.
pub(crate) const PARTIAL_BYTES: usize = 32;

/// What the indices of a bound array refer to.
#[derive(Clone, Copy)]
pub(crate) enum IndexSpace {
    Primary,
    Secondary,
    /// One entry for each workgroup, to hold its partial sums.
    Workgroups,
}

/// The tasks of one dispatch.
pub(crate) struct TaskTable {
    pub buffer: Buffer,
    /// The window to bind in each index space. The length of the last is the workgroup count.
    pub spans: [Range<usize>; 3],
}

/// All the tasks of a kernel.
pub(crate) struct Tasks {
    pub id: u64,
    pub tables: Vec<TaskTable>,
    /// How many values the tasks visit in each index space, for the count of bytes moved.
    pub counts: [usize; 3],
}

impl Tasks {
    pub fn table_bytes(&self) -> u64 {
        self.tables.iter().map(|table| table.buffer.size()).sum()
    }
}

/// Packs tasks into the tables of successive dispatches.
pub(crate) struct TaskPacker<'a> {
    context: &'a Context,
    /// The most values in one binding, and in one buffer, for each index space.
    windows: [usize; 2],
    per_buffer: [usize; 2],
    most_words: usize,
    most_groups: usize,
    /// A binding starts at a multiple of this many values.
    alignment: usize,
    tasks_per_group: usize,
    tables: Vec<TaskTable>,
    workgroups: usize,
    /// The table being filled: where each record starts, the records, and the windows they need.
    starts: Vec<u32>,
    records: Vec<u32>,
    spans: [Range<usize>; 2],
}

impl<'a> TaskPacker<'a> {
    /// A packer for arrays of the device's widest type, with one task for each workgroup.
    pub fn new(context: &'a Context) -> Self {
        Self::with_widths(context, [context.widest(); 2])
    }

    /// A packer for arrays with up to this many bytes a value in each index space.
    pub fn with_widths(context: &'a Context, widths: [usize; 2]) -> Self {
        let (limits, binding) = (context.device.limits(), context.binding_bytes());
        Self {
            context,
            windows: widths.map(|width| binding / width),
            per_buffer: widths.map(|width| context.values_per_buffer(width)),
            most_words: binding / 4,
            most_groups: (limits.max_compute_workgroups_per_dimension as usize)
                .min(binding / PARTIAL_BYTES),
            alignment: (limits.min_storage_buffer_offset_alignment as usize / 4).max(4),
            tasks_per_group: 1,
            tables: Vec::new(),
            workgroups: 0,
            starts: Vec::new(),
            records: Vec::new(),
            spans: [0..0, 0..0],
        }
    }

    /// Makes each workgroup take `count` tasks side by side.
    pub fn per_workgroup(self, count: usize) -> Self {
        Self { tasks_per_group: count, ..self }
    }

    /// The longest range of indices that one task may touch.
    pub fn longest_span(&self, space: IndexSpace) -> usize {
        self.windows[space as usize].saturating_sub(self.alignment)
    }

    /// The most words in a record.
    pub fn longest_record(&self) -> usize {
        self.most_words.saturating_sub(2 + self.tasks_per_group + PADDING_WORDS)
    }

    /// Adds a task, which touches these ranges of the primary and the secondary space.
    pub fn push(&mut self, record: &[u32], spans: [Range<usize>; 2]) -> Result<()> {
        let aligned = spans.map(|span| span.start - span.start % self.alignment..span.end);
        let fit = |spans: &[Range<usize>; 2]| (0..2).all(|at| spans[at].len() <= self.windows[at]);
        if !fit(&aligned) || record.len() > self.longest_record() {
            return Err(Error::TooLarge(format!(
                "a few layers of the grid take more than the {} bytes that this device can bind at once",
                self.context.binding_bytes()
            )));
        }
        let (old, new) = (&self.spans, &aligned);
        let joined =
            [0, 1].map(|at| new[at].start.min(old[at].start)..new[at].end.max(old[at].end));
        let buffers = |spans: &[Range<usize>; 2]| {
            let ends = |at: usize| [spans[at].start, spans[at].end.saturating_sub(1)];
            [0, 1].map(|at| ends(at).map(|end| end / self.per_buffer[at]))
        };
        if !self.starts.is_empty()
            && fit(&joined)
            && buffers(&aligned) == buffers(&self.spans)
            && self.starts.len() + self.records.len() + record.len() <= self.longest_record()
            && self.starts.len() < self.tasks_per_group * self.most_groups
        {
            self.spans = joined;
        } else {
            self.end_dispatch()?;
            self.spans = aligned;
        }
        self.starts.push((PADDING_WORDS + self.records.len()) as u32);
        self.records.extend(record);
        Ok(())
    }

    /// Ends the current dispatch, so that later tasks see the results of the earlier ones.
    pub fn end_dispatch(&mut self) -> Result<()> {
        if self.starts.is_empty() {
            return Ok(());
        }
        let groups = self.starts.len().div_ceil(self.tasks_per_group);
        self.starts.resize(groups * self.tasks_per_group, 0);
        let (head, [primary, secondary]) = (2 + self.starts.len() as u32, self.spans.clone());
        let mut words = vec![primary.start as u32, secondary.start as u32];
        words.extend(self.starts.drain(..).map(|start| head + start).chain([0; PADDING_WORDS]));
        words.append(&mut self.records);
        let buffer = self.context.filled(bytemuck::cast_slice(&words), BufferUsages::STORAGE)?;
        // The partial sums that the alignment skips stay zero.
        let first = self.workgroups.next_multiple_of((4 * self.alignment).div_ceil(PARTIAL_BYTES));
        self.workgroups = first + groups;
        self.tables.push(TaskTable { buffer, spans: [primary, secondary, first..self.workgroups] });
        Ok(())
    }

    /// The packed tasks, which visit this many values in each of the two index spaces.
    pub fn finish(mut self, [primary, secondary]: [usize; 2]) -> Result<Tasks> {
        self.end_dispatch()?;
        let counts = [primary, secondary, self.workgroups];
        Ok(Tasks { id: fresh_id(), tables: self.tables, counts })
    }
}
