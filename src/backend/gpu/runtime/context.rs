//! A device with its limits and its pipeline cache. Device faults become errors here.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use wgpu::{Buffer, BufferDescriptor, BufferUsages, ComputePipeline, ErrorFilter, SubmissionIndex};

use super::memory;
use crate::error::{Error, Result};

/// No submission takes a second on hardware; software that is this slow has hung.
const LONGEST_WAIT: Duration = Duration::from_secs(120);

/// A WGSL module with one entry point. Equal values must give equal text.
pub(crate) trait ComputeShader: Hash {
    /// The label for the driver's messages, and the text.
    fn source(&self) -> (String, String);

    /// The key in the pipeline cache. The hash is the same in every run, and has 64 bits for a few
    /// hundred shaders.
    fn key(&self) -> u64 {
        BuildHasherDefault::<DefaultHasher>::new().hash_one(self)
    }
}

#[derive(Clone)]
pub(crate) struct Context {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    /// The bytes of its own memory, if it has any and the API tells.
    pub memory: Option<u64>,
    compiled: Arc<PipelineCache>,
}

/// The compiled shaders of one device, which all solvers on it share.
struct PipelineCache {
    device: wgpu::Device,
    pipelines: Mutex<HashMap<u64, ComputePipeline>>,
}

/// A request to read the start of a buffer after a submission.
pub(crate) struct Mapping {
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

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Context {
    pub fn new(device: wgpu::Device, queue: wgpu::Queue) -> Self {
        // Weak references do not keep a caller's device alive past its last solver.
        static IN_USE: Mutex<Vec<Weak<PipelineCache>>> = Mutex::new(Vec::new());
        let mut in_use = lock(&IN_USE);
        in_use.retain(|compiled| compiled.strong_count() > 0);
        let known = in_use.iter().filter_map(Weak::upgrade).find(|known| known.device == device);
        let compiled = known.unwrap_or_else(|| {
            let new =
                Arc::new(PipelineCache { device: device.clone(), pipelines: Mutex::default() });
            in_use.push(Arc::downgrade(&new));
            new
        });
        Self { memory: memory::of_device(&device), device, queue, compiled }
    }

    pub fn adapter_name(&self) -> String {
        self.device.adapter_info().name
    }

    pub fn has_f64(&self) -> bool {
        self.device.features().contains(wgpu::Features::SHADER_F64)
    }

    /// The bytes in the widest floating-point type of the shaders.
    pub fn widest(&self) -> usize {
        if self.has_f64() { 8 } else { 4 }
    }

    /// The bytes in each floating-point type of the shaders: 4, and perhaps 8.
    pub fn widths(&self) -> impl Iterator<Item = usize> + use<> {
        (4..=self.widest()).step_by(4)
    }

    /// The size of the largest storage binding.
    pub fn binding_bytes(&self) -> usize {
        let limits = self.device.limits();
        let bytes = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size);
        // A shader counts bytes in 32 bits.
        bytes.min(u32::MAX.into()) as usize / 16 * 16
    }

    /// How many values of `width` bytes each buffer of a long array holds. It is a power of two, so
    /// an array is split only at indices where all arrays of wider values are split too.
    pub fn values_per_buffer(&self, width: usize) -> usize {
        let bytes = self.device.limits().max_buffer_size.min(isize::MAX as u64) as usize;
        1 << (bytes / width).max(4).ilog2()
    }

    /// Fails if the device cannot hold `bytes`, before anything is allocated. wgpu also checks each
    /// buffer against what the driver says is still free, where it can.
    pub fn check_memory(&self, bytes: f64) -> Result<()> {
        match self.memory {
            Some(memory) if bytes > memory as f64 => Err(Error::DeviceOutOfMemory(format!(
                "this grid needs about {:.0} MB, but the device has {:.0} MB",
                bytes * 1e-6,
                memory as f64 * 1e-6
            ))),
            None if memory::shares_memory(&self.device) => {
                crate::memory::check("this grid's part on the device", bytes)
                    .map_err(|cause| Error::DeviceOutOfMemory(cause.to_string()))
            }
            _ => Ok(()),
        }
    }

    /// The pipeline of a shader, which is compiled once for all solvers on the device.
    pub fn pipeline(&self, shader: &impl ComputeShader) -> Result<ComputePipeline> {
        if let Some(known) = lock(&self.compiled.pipelines).get(&shader.key()) {
            return Ok(known.clone());
        }
        let (label, text) = shader.source();
        let pipeline = self.guard(|| Ok(self.compile(Some(&label), &text)))?;
        lock(&self.compiled.pipelines).insert(shader.key(), pipeline.clone());
        Ok(pipeline)
    }

    fn compile(&self, label: Option<&str>, text: &str) -> ComputePipeline {
        let extensions = if self.has_f64() { "enable wgpu_f64;\n" } else { "" };
        let source = wgpu::ShaderSource::Wgsl([extensions, text].concat().into());
        let module =
            self.device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source });
        self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: None,
            module: &module,
            entry_point: None,
            // Every shader must write its workgroup memory before it reads it.
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: None,
        })
    }

    #[cfg(test)]
    pub fn compiled(&self) -> std::collections::HashSet<u64> {
        lock(&self.compiled.pipelines).keys().copied().collect()
    }

    /// Runs `work`, and turns what the device reports meanwhile into an error, where wgpu would
    /// panic. Error scopes leave the handlers of a caller's own device alone.
    pub fn guard<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        let (mut work, mut done) = (Some(work), None);
        self.watch(&mut || work.take().map_or(Ok(()), |work| work().map(|own| done = Some(own))))?;
        Ok(done.expect("the work has succeeded"))
    }

    fn watch(&self, work: &mut dyn FnMut() -> Result<()>) -> Result<()> {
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
            (Some(fault), Ok(())) => Err(Error::Device(fault.to_string())),
            (Some(fault), Err(Error::DeviceLost(_))) if !self.is_lost() => {
                Err(Error::Device(fault.to_string()))
            }
            (_, result) => result,
        }
    }

    /// Probes for a lost device, whose new buffers cannot be mapped.
    pub fn is_lost(&self) -> bool {
        let _quiet = self.device.push_error_scope(ErrorFilter::Validation);
        let probe = self.buffer(4, BufferUsages::MAP_READ);
        probe.and_then(|probe| self.finish(Mapping::new(None, &probe, 4))).is_err()
    }

    /// A buffer of zeros.
    pub fn buffer(&self, bytes: usize, usage: BufferUsages) -> Result<Buffer> {
        let size = bytes.next_multiple_of(16).max(16) as u64;
        let most = self.device.limits().max_buffer_size;
        if size > most {
            return Err(Error::DeviceOutOfMemory(format!(
                "a buffer of {size} bytes is needed, but one of this device holds at most {most}"
            )));
        }
        let usage = usage | BufferUsages::COPY_DST;
        let descriptor = BufferDescriptor { label: None, size, usage, mapped_at_creation: false };
        Ok(self.device.create_buffer(&descriptor))
    }

    /// A buffer that holds `bytes`.
    pub fn filled(&self, bytes: &[u8], usage: BufferUsages) -> Result<Buffer> {
        let buffer = self.buffer(bytes.len(), usage)?;
        self.queue.write_buffer(&buffer, 0, bytes);
        Ok(buffer)
    }

    /// Waits until a buffer can be read.
    pub fn finish(&self, Mapping { submission, answer, .. }: Mapping) -> Result<()> {
        let answer = lock(&answer);
        // Polling a lost device may panic, so look first for a mapping that has failed at once.
        let mapped = answer.try_recv().or_else(|_| {
            self.wait(submission)?;
            answer
                .recv_timeout(LONGEST_WAIT)
                .map_err(|_| Error::DeviceLost("it did not answer".into()))
        })?;
        mapped.map_err(|_| Error::DeviceLost("its results cannot be read".into()))
    }

    pub fn wait(&self, submission_index: Option<SubmissionIndex>) -> Result<()> {
        let wait = wgpu::PollType::Wait { submission_index, timeout: Some(LONGEST_WAIT) };
        let start = Instant::now();
        loop {
            return match catch_unwind(AssertUnwindSafe(|| self.device.poll(wait.clone()))) {
                // GL cuts a wait off after about 2 s.
                Ok(Err(wgpu::PollError::Timeout)) if start.elapsed() < LONGEST_WAIT => continue,
                Ok(Ok(_)) => Ok(()),
                Ok(Err(cause)) => Err(Error::DeviceLost(cause.to_string())),
                Err(_) => Err(Error::DeviceLost("the driver failed while work was running".into())),
            };
        }
    }
}
