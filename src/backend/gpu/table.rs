//! Work for a kernel, cut into dispatches that fit the device's limits.
//!
//! A task is one workgroup's record, with the addresses that it touches in two spaces, such as the
//! fine and the coarse level. Tasks are packed until a binding or a dispatch would be too large, so
//! a long vector is seen through several overlapping windows and never copied.

use std::ops::Range;

use wgpu::{Buffer, BufferUsages};

use super::context::Context;
use crate::error::{Error, Result};

pub(super) struct Task<'a> {
    pub record: &'a [u32],
    pub spans: [Range<usize>; 2],
}

/// The tasks of one dispatch.
pub(super) struct Batch {
    pub table: Buffer,
    pub groups: u32,
    /// The addresses to bind in each space.
    pub spans: [Range<usize>; 2],
}

/// Collects tasks into batches.
pub(super) struct Packer<'a> {
    context: &'a Context,
    /// The most values in a binding, of the widest type in use.
    most_values: usize,
    most_words: usize,
    most_groups: usize,
    /// A binding starts at a multiple of this many values.
    alignment: usize,
    batches: Vec<Batch>,
    starts: Vec<u32>,
    records: Vec<u32>,
    spans: [Range<usize>; 2],
}

impl<'a> Packer<'a> {
    pub fn new(context: &'a Context) -> Self {
        let limits = context.device.limits();
        let most_words =
            limits.max_storage_buffer_binding_size.min(limits.max_buffer_size) as usize / 4 - 4;
        Self {
            context,
            most_values: most_words / if context.has_f64() { 2 } else { 1 },
            most_words,
            most_groups: limits.max_compute_workgroups_per_dimension as usize,
            alignment: limits.min_storage_buffer_offset_alignment as usize / 4,
            batches: Vec::new(),
            starts: Vec::new(),
            records: Vec::new(),
            spans: [0..0, 0..0],
        }
    }

    /// For a kernel that also binds an array with this many words for each address.
    pub fn with_words(self, words: usize) -> Self {
        Self { most_values: self.most_values.min(self.most_words / words), ..self }
    }

    pub fn push(&mut self, task: Task) -> Result<()> {
        let own = task.spans.map(|span| span.start - span.start % self.alignment..span.end);
        let joined = [0, 1].map(|space| {
            own[space].start.min(self.spans[space].start)..own[space].end.max(self.spans[space].end)
        });
        let fit =
            |spans: &[Range<usize>; 2]| spans.iter().all(|span| span.len() <= self.most_values);
        if !fit(&own) {
            return Err(Error::TooLarge(format!(
                "three layers of the grid take more than the {} bytes that this device can bind at once",
                4 * (self.most_words + 4)
            )));
        }
        let words = 3 + self.starts.len() + self.records.len() + task.record.len();
        if !self.starts.is_empty()
            && fit(&joined)
            && words <= self.most_words
            && self.starts.len() < self.most_groups
        {
            self.spans = joined;
        } else {
            self.end_batch()?;
            self.spans = own;
        }
        self.starts.push(self.records.len() as u32);
        self.records.extend(task.record);
        Ok(())
    }

    /// Makes the tasks from here on wait for those before.
    pub fn end_batch(&mut self) -> Result<()> {
        if self.starts.is_empty() {
            return Ok(());
        }
        let (groups, mut words) = (
            self.starts.len() as u32,
            self.spans.iter().map(|span| span.start as u32).collect::<Vec<_>>(),
        );
        words.extend(self.starts.drain(..).map(|start| 2 + groups + start));
        words.append(&mut self.records);
        let table = self.context.filled(bytemuck::cast_slice(&words), BufferUsages::STORAGE)?;
        self.batches.push(Batch { table, groups, spans: self.spans.clone() });
        Ok(())
    }

    pub fn finish(mut self) -> Result<Vec<Batch>> {
        self.end_batch().map(|()| self.batches)
    }
}
