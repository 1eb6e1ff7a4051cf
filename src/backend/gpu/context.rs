//! A device, its limits and its compiled kernels, and its faults as errors.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use wgpu::{Buffer, BufferUsages, ComputePipeline, ErrorFilter, SubmissionIndex};

use super::kernel::{Kernel, compile};
use crate::error::{Error, Result};

/// No submission takes a second on hardware; software that is this slow has hung.
const LONGEST_WAIT: Duration = Duration::from_secs(120);

type Pipelines = Mutex<HashMap<Kernel, ComputePipeline>>;

#[derive(Clone)]
pub(crate) struct Context {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    /// The bytes of its own memory, if it has any and the API tells.
    pub memory: Option<u64>,
    compiled: Arc<Compiled>,
}

/// What all solvers on one device share.
struct Compiled {
    device: wgpu::Device,
    pipelines: Pipelines,
}

/// A request to read the start of a buffer after a submission.
pub(super) struct Mapping {
    pub size: u64,
    submission: Option<SubmissionIndex>,
    answer: Mutex<Receiver<Result<(), wgpu::BufferAsyncError>>>,
}

impl Mapping {
    pub fn new(submission: Option<SubmissionIndex>, buffer: &Buffer, size: u64) -> Self {
        let (sender, answer) = std::sync::mpsc::channel();
        buffer.map_async(wgpu::MapMode::Read, ..size, move |mapped| drop(sender.send(mapped)));
        Self { size, submission, answer: Mutex::new(answer) }
    }
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Context {
    pub fn new(device: wgpu::Device, queue: wgpu::Queue) -> Self {
        // These do not keep a caller's device alive past its last solver.
        static IN_USE: Mutex<Vec<Weak<Compiled>>> = Mutex::new(Vec::new());
        let mut in_use = lock(&IN_USE);
        in_use.retain(|compiled| compiled.strong_count() > 0);
        let known = in_use.iter().filter_map(Weak::upgrade).find(|known| known.device == device);
        let compiled = known.unwrap_or_else(|| {
            let new = Arc::new(Compiled { device: device.clone(), pipelines: Mutex::default() });
            in_use.push(Arc::downgrade(&new));
            new
        });
        Self { memory: super::memory::of_device(&device), device, queue, compiled }
    }

    pub fn adapter_name(&self) -> String {
        self.device.adapter_info().name
    }

    pub fn has_f64(&self) -> bool {
        self.device.features().contains(wgpu::Features::SHADER_F64)
    }

    /// The bytes in its widest number.
    pub(super) fn widest(&self) -> usize {
        if self.has_f64() { 8 } else { 4 }
    }

    /// The bytes in each kind of number that it has.
    pub(super) fn widths(&self) -> impl Iterator<Item = usize> + use<> {
        (4..=self.widest()).step_by(4)
    }

    /// The most that a shader can see of a buffer.
    pub(super) fn binding_bytes(&self) -> usize {
        let limits = self.device.limits();
        let bytes = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size);
        // A shader counts bytes in 32 bits.
        bytes.min(u32::MAX.into()) as usize / 16 * 16
    }

    /// The values of this width in each buffer of a long array. It is a power of two, so an array
    /// is divided only at addresses where all wider ones are.
    pub(super) fn values_a_buffer(&self, width: usize) -> usize {
        let bytes = self.device.limits().max_buffer_size.min(isize::MAX as u64) as usize;
        1 << (bytes / width).max(4).ilog2()
    }

    /// A kernel, which is compiled once for all solvers on the device.
    pub(super) fn pipeline(&self, kernel: Kernel) -> Result<ComputePipeline> {
        if let Some(known) = lock(&self.compiled.pipelines).get(&kernel) {
            return Ok(known.clone());
        }
        let pipeline = self.guard(|| Ok(compile(self, kernel)))?;
        lock(&self.compiled.pipelines).insert(kernel, pipeline.clone());
        Ok(pipeline)
    }

    #[cfg(test)]
    pub(super) fn compiled(&self) -> std::collections::HashSet<Kernel> {
        lock(&self.compiled.pipelines).keys().copied().collect()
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
    pub(super) fn is_lost(&self) -> bool {
        let _quiet = self.device.push_error_scope(ErrorFilter::Validation);
        let probe = self.buffer(4, BufferUsages::MAP_READ);
        probe.and_then(|probe| self.finish(Mapping::new(None, &probe, 4))).is_err()
    }

    /// A buffer of zeros.
    pub(super) fn buffer(&self, bytes: usize, usage: BufferUsages) -> Result<Buffer> {
        let (size, most) =
            (bytes.next_multiple_of(16).max(16) as u64, self.device.limits().max_buffer_size);
        if size > most {
            return Err(Error::DeviceOutOfMemory(format!(
                "a buffer of {size} bytes is needed, but one of this device holds at most {most}"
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

    /// Waits until a buffer can be read.
    pub(super) fn finish(&self, Mapping { submission, answer, .. }: Mapping) -> Result<()> {
        let answer = lock(&answer);
        // A map that fails at once is the quiet way to learn of a lost device: polling one may panic.
        let mapped = answer.try_recv().or_else(|_| {
            self.wait(submission)?;
            answer
                .recv_timeout(LONGEST_WAIT)
                .map_err(|_| Error::DeviceLost("it did not answer".into()))
        })?;
        mapped.map_err(|_| Error::DeviceLost("its results cannot be read".into()))
    }

    pub(super) fn wait(&self, submission_index: Option<SubmissionIndex>) -> Result<()> {
        let wait = wgpu::PollType::Wait { submission_index, timeout: Some(LONGEST_WAIT) };
        let start = Instant::now();
        loop {
            return match catch_unwind(AssertUnwindSafe(|| self.device.poll(wait.clone()))) {
                // GL cuts a wait off after about 2 s.
                Ok(Err(wgpu::PollError::Timeout)) if start.elapsed() < LONGEST_WAIT => continue,
                Ok(polled) => {
                    polled.map(drop).map_err(|cause| Error::DeviceLost(cause.to_string()))
                }
                Err(_) => Err(Error::DeviceLost("the driver failed while work was running".into())),
            };
        }
    }
}
