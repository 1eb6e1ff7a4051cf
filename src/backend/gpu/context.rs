//! A device, and its faults as errors.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use wgpu::{Buffer, BufferUsages, ErrorFilter};

use crate::error::{Error, Result};

/// No submission takes a second on hardware; software that is this slow has hung.
const LONGEST_WAIT: Duration = Duration::from_secs(120);

#[derive(Clone)]
pub(crate) struct Context {
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
}

impl Context {
    pub fn new(device: wgpu::Device, queue: wgpu::Queue) -> Self {
        Self { device, queue }
    }

    pub fn adapter_name(&self) -> String {
        self.device.adapter_info().name
    }

    pub(super) fn has_f64(&self) -> bool {
        self.device.features().contains(wgpu::Features::SHADER_F64)
    }

    /// Runs `work`, and turns what the device reports meanwhile into an error, where wgpu would
    /// panic. Scopes leave the handlers of a caller's own device alone.
    pub fn guard<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        let scopes = [ErrorFilter::Validation, ErrorFilter::Internal, ErrorFilter::OutOfMemory]
            .map(|filter| self.device.push_error_scope(filter));
        let result = work();
        // Running out of memory makes invalid objects too, so it is looked at first.
        let faults: Vec<wgpu::Error> =
            scopes.into_iter().rev().filter_map(|scope| pollster::block_on(scope.pop())).collect();
        match (faults.first(), result) {
            (Some(fault @ wgpu::Error::OutOfMemory { .. }), _) => {
                Err(Error::DeviceOutOfMemory(fault.to_string()))
            }
            (Some(fault), Ok(_)) => Err(Error::Device(fault.to_string())),
            (Some(fault), Err(Error::DeviceLost(_))) if !self.is_lost() => {
                Err(Error::Device(fault.to_string()))
            }
            (_, result) => result,
        }
    }

    /// A lost device gives buffers that cannot be mapped.
    fn is_lost(&self) -> bool {
        let _quiet = self.device.push_error_scope(ErrorFilter::Validation);
        let descriptor = wgpu::BufferDescriptor {
            label: None,
            size: 4,
            usage: BufferUsages::MAP_READ,
            mapped_at_creation: false,
        };
        self.map(&self.device.create_buffer(&descriptor), 4).is_err()
    }

    /// A buffer of zeros.
    pub(super) fn buffer(&self, bytes: usize, usage: BufferUsages) -> Result<Buffer> {
        let (size, most) =
            (bytes.next_multiple_of(16).max(16) as u64, self.device.limits().max_buffer_size);
        if size > most {
            return Err(Error::DeviceOutOfMemory(format!(
                "a vector takes {size} bytes, but a buffer of this device holds at most {most}"
            )));
        }
        let usage = usage | BufferUsages::COPY_DST;
        Ok(self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size,
            usage,
            mapped_at_creation: false,
        }))
    }

    /// A buffer that holds `bytes`.
    pub(super) fn filled(&self, bytes: &[u8], usage: BufferUsages) -> Result<Buffer> {
        let buffer = self.buffer(bytes.len(), usage)?;
        self.queue.write_buffer(&buffer, 0, bytes);
        Ok(buffer)
    }

    /// Waits for all submitted work, and maps the start of `buffer` for reading.
    pub(super) fn map(&self, buffer: &Buffer, bytes: u64) -> Result<()> {
        let (sender, receiver) = std::sync::mpsc::channel();
        buffer.map_async(wgpu::MapMode::Read, ..bytes, move |mapped| drop(sender.send(mapped)));
        // A map that fails at once is the quiet way to learn of a lost device: polling one may panic.
        let mapped = receiver.try_recv().or_else(|_| {
            self.wait()?;
            receiver
                .recv_timeout(LONGEST_WAIT)
                .map_err(|_| Error::DeviceLost("it did not answer".into()))
        })?;
        mapped.map_err(|_| Error::DeviceLost("its results cannot be read".into()))
    }

    pub(super) fn wait(&self) -> Result<()> {
        let wait = wgpu::PollType::Wait { submission_index: None, timeout: Some(LONGEST_WAIT) };
        match catch_unwind(AssertUnwindSafe(|| self.device.poll(wait))) {
            Ok(polled) => polled.map(drop).map_err(|cause| Error::DeviceLost(cause.to_string())),
            Err(_) => Err(Error::DeviceLost("the driver failed while work was running".into())),
        }
    }
}
