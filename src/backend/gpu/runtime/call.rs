//! A shader with its tasks and its arrays, and the bind groups made from them.

use std::num::NonZeroU64;

use wgpu::{BindGroupLayout, BindingResource, Buffer, BufferBinding};

use self::Binding::{Read, ReadWrite, Uniform, Unused, Write};
use super::array::{Array, BufferRegion};
use super::context::{ComputeShader, Context};
use super::table::{IndexSpace, TaskTable, Tasks};
use crate::error::Result;

/// The slot of the first array that [`Call::with`] binds. The task table is in slot 0.
const FIRST_ARGUMENT: u32 = 4;

/// What is bound to a slot, and how the shader accesses it.
#[derive(Clone, Copy)]
pub(crate) enum Binding<'a> {
    Uniform(&'a Array),
    /// A storage array, of which each dispatch sees its window in this index space.
    Read(&'a Array, IndexSpace),
    Write(&'a Array, IndexSpace),
    ReadWrite(&'a Array, IndexSpace),
    /// The shader declares the slot but never reads it, so any buffer will do.
    Unused,
}

pub(crate) struct Call<'a, S> {
    pub shader: S,
    pub tasks: &'a Tasks,
    bindings: Vec<(u32, Binding<'a>)>,
    next_slot: u32,
    /// The bytes that the call reads and writes, each value counted once, without the task tables.
    pub bytes: usize,
}

/// The pipeline and the bind groups of a call, ready to be encoded.
pub(super) struct BoundCall {
    pub pipeline: wgpu::ComputePipeline,
    pub dispatches: Vec<Dispatch>,
}

pub(super) struct Dispatch {
    pub bindings: wgpu::BindGroup,
    pub groups: u32,
    pub straddling: Vec<StraddlingWindow>,
}

/// A window that straddles buffers. It is copied into a scratch `buffer` before a dispatch, and
/// back afterwards if the dispatch writes it.
pub(super) struct StraddlingWindow {
    pub buffer: Buffer,
    pub regions: Vec<BufferRegion>,
    pub is_written: bool,
}

impl<'a, S: ComputeShader> Call<'a, S> {
    pub fn new(shader: S, tasks: &'a Tasks) -> Self {
        Self { shader, tasks, bindings: Vec::with_capacity(8), next_slot: FIRST_ARGUMENT, bytes: 0 }
    }

    /// Binds the shader's next argument.
    pub fn with(self, binding: Binding<'a>) -> Self {
        let slot = self.next_slot;
        Self { next_slot: slot + 1, ..self }.at(slot, binding)
    }

    /// Binds the next argument for reading, in the primary index space.
    pub fn read(self, array: &'a Array) -> Self {
        self.with(Read(array, IndexSpace::Primary))
    }

    /// Binds the next argument for writing, in the primary index space.
    pub fn write(self, array: &'a Array) -> Self {
        self.with(Write(array, IndexSpace::Primary))
    }

    pub fn at(mut self, slot: u32, binding: Binding<'a>) -> Self {
        let once = |array: &Array, at: IndexSpace| array.width * self.tasks.counts[at as usize];
        self.bytes += match binding {
            Read(array, space) | Write(array, space) => once(array, space),
            ReadWrite(array, space) => 2 * once(array, space),
            Uniform(_) | Unused => 0,
        };
        self.bindings.push((slot, binding));
        self
    }

    /// The key in the cache of bind groups, or `None` if a caller's buffer is bound.
    pub fn key(&self) -> Option<Vec<u64>> {
        let ids = self.bindings.iter().map(|(_, binding)| match binding {
            Uniform(array) | Read(array, _) | Write(array, _) | ReadWrite(array, _) => array.id,
            Unused => Some(0),
        });
        ids.chain([Some(self.tasks.id), Some(self.shader.key())]).collect()
    }

    pub(super) fn bind(&self, context: &Context) -> Result<BoundCall> {
        let pipeline = context.pipeline(&self.shader)?;
        let dispatch = |table| self.dispatch(context, &pipeline.get_bind_group_layout(0), table);
        let dispatches = self.tasks.tables.iter().map(dispatch).collect::<Result<_>>()?;
        Ok(BoundCall { pipeline, dispatches })
    }

    fn dispatch(
        &self,
        context: &Context,
        layout: &BindGroupLayout,
        tasks: &TaskTable,
    ) -> Result<Dispatch> {
        let table = |slot: u32| (slot, tasks.buffer.clone(), 0, None);
        let (mut windows, mut straddling) = (vec![table(0)], Vec::new());
        for &(slot, binding) in &self.bindings {
            let (array, span) = match binding {
                Unused => {
                    windows.push(table(slot));
                    continue;
                }
                Uniform(array) => (array, 0..array.len),
                Read(array, space) | Write(array, space) | ReadWrite(array, space) => {
                    (array, tasks.spans[space as usize].clone())
                }
            };
            let bytes = span.start * array.width..span.end * array.width;
            let regions: Vec<BufferRegion> = array.regions(bytes.clone()).collect();
            let size = NonZeroU64::new(bytes.len() as u64);
            if let [BufferRegion { buffer, offset, .. }] = &regions[..] {
                windows.push((slot, buffer.clone(), *offset, size));
            } else {
                let buffer = array.scratch(context, bytes.len())?;
                windows.push((slot, buffer.clone(), 0, size));
                let is_written = !matches!(binding, Read(..));
                straddling.push(StraddlingWindow { buffer, regions, is_written });
            }
        }
        let mut entries = Vec::new();
        for &(binding, ref buffer, offset, size) in &windows {
            let resource = BindingResource::Buffer(BufferBinding { buffer, offset, size });
            entries.push(wgpu::BindGroupEntry { binding, resource });
        }
        let descriptor = wgpu::BindGroupDescriptor { label: None, layout, entries: &entries };
        let groups = tasks.spans[IndexSpace::Workgroups as usize].len() as u32;
        Ok(Dispatch { bindings: context.device.create_bind_group(&descriptor), groups, straddling })
    }
}
