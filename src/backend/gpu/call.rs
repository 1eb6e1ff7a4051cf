//! A kernel with its tasks and its vectors, and the bind groups that they make.

use std::num::NonZeroU64;

use wgpu::Buffer;

use super::array::{Array, Stretch};
use super::context::Context;
use super::kernel::{Kernel, Shader, Variant};
use super::table::{Batch, Space, Tasks};
use crate::error::Result;

/// The binding numbers of the shared parts. A kernel's own start at `VECTORS`.
pub(super) mod slot {
    pub const STENCIL: u32 = 1;
    /// The diffusion, or the rows of a patch.
    pub const COEFFICIENTS: u32 = 2;
    pub const REACTION: u32 = 3;
    pub const VECTORS: u32 = 4;
    pub const SCALARS: u32 = 8;
    pub const PARTIALS: u32 = 9;
}

/// What a binding shows.
#[derive(Clone, Copy)]
pub(super) enum Bound<'a> {
    Uniform(&'a Array),
    /// The batch's window of an array that the kernel reads, writes, or both.
    Read(&'a Array, Space),
    Written(&'a Array, Space),
    Changed(&'a Array, Space),
    /// Anything: this variant declares the binding but never reads it.
    Unused,
}

pub(super) struct Call<'a> {
    pub kernel: Kernel,
    tasks: &'a Tasks,
    bindings: Vec<(u32, Bound<'a>)>,
    vectors: u32,
    /// The values that it reads and writes, each once. Its tables are not among them.
    pub bytes: usize,
}

/// What tells one call from another.
pub(super) type Key = (Kernel, Vec<u64>);

/// A call as the device takes it.
pub(super) struct Pass {
    pub pipeline: wgpu::ComputePipeline,
    pub dispatches: Vec<Dispatch>,
    pub table_bytes: u64,
}

pub(super) struct Dispatch {
    pub bindings: wgpu::BindGroup,
    pub groups: u32,
    pub bridges: Vec<Bridge>,
}

/// A window that is copied together before a dispatch, and back if the dispatch writes it.
pub(super) struct Bridge {
    pub buffer: Buffer,
    pub stretches: Vec<Stretch>,
    pub is_written: bool,
}

impl<'a> Call<'a> {
    pub fn new(shader: Shader, variant: Variant, tasks: &'a Tasks) -> Self {
        let bindings = Vec::with_capacity(8);
        Self { kernel: (shader, variant), tasks, bindings, vectors: slot::VECTORS, bytes: 0 }
    }

    /// Binds the next of the kernel's own vectors.
    pub fn with(mut self, bound: Bound<'a>) -> Self {
        self.vectors += 1;
        let slot = self.vectors - 1;
        self.at(slot, bound)
    }

    pub fn at(mut self, slot: u32, bound: Bound<'a>) -> Self {
        let once = |array: &Array, space: Space| array.width * self.tasks.counts[space as usize];
        self.bytes += match bound {
            Bound::Read(array, space) | Bound::Written(array, space) => once(array, space),
            Bound::Changed(array, space) => 2 * once(array, space),
            Bound::Uniform(_) | Bound::Unused => 0,
        };
        self.bindings.push((slot, bound));
        self
    }

    pub fn is_idle(&self) -> bool {
        self.tasks.batches.is_empty()
    }

    /// `None` if the call must not be remembered.
    pub fn key(&self) -> Option<Key> {
        let ids = self.bindings.iter().map(|(_, bound)| match bound {
            Bound::Uniform(array)
            | Bound::Read(array, _)
            | Bound::Written(array, _)
            | Bound::Changed(array, _) => array.id,
            Bound::Unused => Some(0),
        });
        Some((self.kernel, ids.chain([Some(self.tasks.id)]).collect::<Option<_>>()?))
    }

    pub fn bind(&self, context: &Context) -> Result<Pass> {
        let (pipeline, batches) = (context.pipeline(self.kernel)?, &self.tasks.batches);
        let layout = pipeline.get_bind_group_layout(0);
        let dispatches = batches.iter().map(|batch| self.dispatch(context, &layout, batch));
        Ok(Pass {
            dispatches: dispatches.collect::<Result<_>>()?,
            table_bytes: batches.iter().map(|batch| batch.table.size()).sum(),
            pipeline,
        })
    }

    fn dispatch(
        &self,
        context: &Context,
        layout: &wgpu::BindGroupLayout,
        batch: &Batch,
    ) -> Result<Dispatch> {
        let table = |slot: u32| (slot, batch.table.clone(), 0, None);
        let (mut windows, mut bridges) = (vec![table(0)], Vec::new());
        for &(slot, bound) in &self.bindings {
            let (array, span) = match bound {
                Bound::Unused => {
                    windows.push(table(slot));
                    continue;
                }
                Bound::Uniform(array) => (array, 0..array.len),
                Bound::Read(array, space)
                | Bound::Written(array, space)
                | Bound::Changed(array, space) => (array, batch.spans[space as usize].clone()),
            };
            let bytes = span.start * array.width..span.end * array.width;
            let stretches: Vec<Stretch> = array.stretches(bytes.clone()).collect();
            let size = NonZeroU64::new(bytes.len() as u64);
            if let [Stretch { buffer, offset, .. }] = &stretches[..] {
                windows.push((slot, buffer.clone(), *offset, size));
            } else {
                let buffer = array.bridge(context, bytes.len())?;
                windows.push((slot, buffer.clone(), 0, size));
                let is_written = !matches!(bound, Bound::Read(..));
                bridges.push(Bridge { buffer, stretches, is_written });
            }
        }
        let entries: Vec<_> = (windows.iter())
            .map(|&(binding, ref buffer, offset, size)| wgpu::BindGroupEntry {
                binding,
                resource: wgpu::BindingResource::Buffer(wgpu::BufferBinding {
                    buffer,
                    offset,
                    size,
                }),
            })
            .collect();
        let descriptor = wgpu::BindGroupDescriptor { label: None, layout, entries: &entries };
        let groups = batch.spans[Space::Slots as usize].len() as u32;
        Ok(Dispatch { bindings: context.device.create_bind_group(&descriptor), groups, bridges })
    }
}
