//! Vectors on the device, in as many buffers as they need.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use wgpu::{Buffer, BufferUsages};

use super::context::{Context, lock};
use crate::error::Result;

/// A number that is unique in the process, by which bind groups are cached.
pub(super) fn fresh_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

pub(crate) struct Array {
    /// `None` for a caller's buffer, which no cached bind group may keep alive.
    pub id: Option<u64>,
    pub len: usize,
    /// The bytes in a value.
    pub width: usize,
    buffers: Vec<Buffer>,
    /// The bytes in each buffer but the last.
    stride: usize,
    /// Holds a contiguous copy of a window that straddles two buffers, during a dispatch.
    scratch: Mutex<Option<Buffer>>,
}

/// A range of an array's bytes that lies in one buffer, from `offset` on.
pub(crate) struct BufferRegion {
    pub buffer: Buffer,
    pub offset: u64,
    pub bytes: Range<usize>,
}

const USAGE: BufferUsages = BufferUsages::STORAGE.union(BufferUsages::COPY_SRC);

impl Array {
    /// An array of zeros.
    pub fn new(context: &Context, len: usize, width: usize) -> Result<Self> {
        let (bytes, stride) = (len * width, context.values_per_buffer(width) * width);
        let buffers = (0..bytes.max(1))
            .step_by(stride)
            .map(|start| context.buffer(stride.min(bytes - start), USAGE))
            .collect::<Result<_>>()?;
        Ok(Self { id: Some(fresh_id()), len, width, buffers, stride, scratch: Mutex::default() })
    }

    /// A few numbers for a uniform binding, in double precision or in single.
    pub fn uniform(context: &Context, values: &[f64], double: bool) -> Result<Self> {
        let singles: Vec<f32> = values.iter().map(|&value| value as f32).collect();
        let bytes: &[u8] =
            if double { bytemuck::cast_slice(values) } else { bytemuck::cast_slice(&singles) };
        let buffer = context.filled(bytes, BufferUsages::UNIFORM)?;
        Ok(Self { id: Some(fresh_id()), ..Self::within(buffer, bytes.len() / values.len()) })
    }

    /// An array that is the whole of an existing buffer.
    pub fn within(buffer: Buffer, width: usize) -> Self {
        let stride = buffer.size() as usize;
        let (len, buffers) = (stride / width, vec![buffer]);
        Self { id: None, len, width, buffers, stride, scratch: Mutex::default() }
    }

    pub fn is_double(&self) -> bool {
        self.width == 8
    }

    /// Splits a range of the array's bytes at the ends of its buffers.
    pub fn regions(&self, bytes: Range<usize>) -> impl Iterator<Item = BufferRegion> + '_ {
        let numbers = bytes.start / self.stride..bytes.end.div_ceil(self.stride);
        let regions = numbers.map(move |number| {
            let start = number * self.stride;
            let bytes = bytes.start.max(start)..bytes.end.min(start + self.stride);
            let offset = (bytes.start - start) as u64;
            BufferRegion { buffer: self.buffers[number].clone(), offset, bytes }
        });
        regions.filter(|region| !region.bytes.is_empty())
    }

    pub fn whole(&self) -> impl Iterator<Item = BufferRegion> + '_ {
        self.regions(0..self.len * self.width)
    }

    /// The array's scratch buffer, grown to at least `bytes`.
    pub fn scratch(&self, context: &Context, bytes: usize) -> Result<Buffer> {
        let mut scratch = lock(&self.scratch);
        let roomy = scratch.take().filter(|scratch| scratch.size() >= bytes as u64);
        Ok(scratch.insert(roomy.map_or_else(|| context.buffer(bytes, USAGE), Ok)?).clone())
    }
}
