//! Vectors on the device, in as many buffers as they need.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use wgpu::{Buffer, BufferUsages};

use super::context::Context;
use crate::error::Result;

/// A number that nothing else in the process has, by which bound kernels are remembered.
pub(super) fn fresh_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

pub(super) struct Array {
    /// `None` for a caller's buffer, which must not be kept.
    pub id: Option<u64>,
    pub len: usize,
    /// The bytes in a value.
    pub width: usize,
    buffers: Vec<Buffer>,
    /// The bytes in each buffer but the last.
    share: usize,
    /// Where a window that lies across two buffers is put together for a dispatch.
    bridge: Mutex<Option<Buffer>>,
}

/// Some bytes of an array that lie in one buffer.
#[derive(Clone)]
pub(super) struct Stretch {
    pub buffer: Buffer,
    pub offset: u64,
    /// Their place in the array.
    pub bytes: Range<usize>,
}

const USAGE: BufferUsages = BufferUsages::STORAGE.union(BufferUsages::COPY_SRC);

impl Array {
    /// An array of zeros.
    pub fn new(context: &Context, len: usize, width: usize) -> Result<Self> {
        let (bytes, share) = (len * width, context.values_a_buffer(width) * width);
        let buffers = (0..bytes.max(1))
            .step_by(share)
            .map(|start| context.buffer(share.min(bytes - start), USAGE))
            .collect::<Result<_>>()?;
        Ok(Self { id: Some(fresh_id()), len, width, buffers, share, bridge: Mutex::default() })
    }

    /// A few numbers for a uniform binding, in double precision or in single.
    pub fn uniform(context: &Context, values: &[f64], double: bool) -> Result<Self> {
        let singles: Vec<f32> = values.iter().map(|&value| value as f32).collect();
        let bytes: &[u8] =
            if double { bytemuck::cast_slice(values) } else { bytemuck::cast_slice(&singles) };
        let buffer = context.filled(bytes, BufferUsages::UNIFORM)?;
        Ok(Self { id: Some(fresh_id()), ..Self::within(buffer, bytes.len() / values.len()) })
    }

    /// All of one buffer.
    pub fn within(buffer: Buffer, width: usize) -> Self {
        let share = buffer.size() as usize;
        let (len, buffers) = (share / width, vec![buffer]);
        Self { id: None, len, width, buffers, share, bridge: Mutex::default() }
    }

    pub fn is_double(&self) -> bool {
        self.width == 8
    }

    /// Where these bytes are.
    pub fn stretches(&self, bytes: Range<usize>) -> impl Iterator<Item = Stretch> + '_ {
        let numbers = bytes.start / self.share..bytes.end.div_ceil(self.share);
        let stretches = numbers.map(move |number| {
            let start = number * self.share;
            let bytes = bytes.start.max(start)..bytes.end.min(start + self.share);
            let offset = (bytes.start - start) as u64;
            Stretch { buffer: self.buffers[number].clone(), offset, bytes }
        });
        stretches.filter(|stretch| !stretch.bytes.is_empty())
    }

    /// All of the array.
    pub fn whole(&self) -> impl Iterator<Item = Stretch> + '_ {
        self.stretches(0..self.len * self.width)
    }

    /// A bridge with room for `bytes`.
    pub fn bridge(&self, context: &Context, bytes: usize) -> Result<Buffer> {
        let mut bridge = self.bridge.lock().unwrap_or_else(PoisonError::into_inner);
        let roomy = bridge.take().filter(|bridge| bridge.size() >= bytes as u64);
        Ok(bridge.insert(roomy.map_or_else(|| context.buffer(bytes, USAGE), Ok)?).clone())
    }
}
