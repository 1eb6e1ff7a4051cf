//! Records and submits commands, and counts the compute passes that really ran.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use wgpu::{Buffer, BufferUsages, CommandEncoder, SubmissionIndex};

use super::array::{Array, BufferRegion};
use super::call::{BoundCall, Call, Dispatch, StraddlingWindow};
use super::clock::Clock;
use super::context::{ComputeShader, Context};
use crate::error::Result;

/// A submission ends when its shaders have this many bytes to move. That takes the slowest GPUs a
/// tenth of the 2 s after which a system resets them.
const MOST_BYTES: u64 = 4 << 30;

/// The work that has been dispatched.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    pub dispatches: u64,
    /// The bytes moved. Each value that a dispatch reads or writes counts once, as do its tables.
    pub bytes: u64,
    /// The caller's tally for the smoother: the bytes of its arrays, and of its task tables.
    pub sweep_bytes: [u64; 2],
    /// The caller's tally of the unknowns that the smoother has visited.
    pub swept: u64,
}

/// The shader that ends every compute pass, and adds one to a counter.
#[derive(Hash)]
pub(crate) struct PassCounter;

impl ComputeShader for PassCounter {
    fn source(&self) -> (String, String) {
        ("PassCounter".into(), include_str!("../../../../shaders/count_pass.wgsl").into())
    }
}

pub(crate) struct Recorder {
    pub context: Context,
    encoder: Option<CommandEncoder>,
    /// The dispatches of the next compute pass.
    pending: Vec<(Arc<BoundCall>, usize)>,
    bind_cache: HashMap<Vec<u64>, Arc<BoundCall>>,
    /// A device that drops work leaves zeros or old data, and a zero residual would look like
    /// convergence. So the device counts its compute passes here, and each readback compares that
    /// with `passes`, the number recorded.
    pub(super) counter: Buffer,
    count_pass: Arc<BoundCall>,
    pub passes: u32,
    /// What `work.bytes` was at the last submission.
    submitted: u64,
    pub clock: Option<Clock>,
    /// Whether the CPU waits for each submission at once.
    is_synchronous: bool,
    pub work: Work,
    /// The seconds for which the CPU was blocked on the device.
    pub waiting: f64,
    /// The passes that a test keeps from the device.
    #[cfg(test)]
    pub dropped: std::ops::Range<u32>,
}

impl Recorder {
    pub fn new(context: &Context) -> Result<Self> {
        let counter = context.buffer(4, BufferUsages::STORAGE | BufferUsages::COPY_SRC)?;
        let pipeline = context.pipeline(&PassCounter)?;
        let bindings = context.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries: &[wgpu::BindGroupEntry { binding: 0, resource: counter.as_entire_binding() }],
        });
        let dispatches = vec![Dispatch { bindings, groups: 1, straddling: Vec::new() }];
        Ok(Self {
            context: context.clone(),
            encoder: None,
            pending: Vec::new(),
            bind_cache: HashMap::new(),
            counter,
            count_pass: Arc::new(BoundCall { pipeline, dispatches }),
            passes: 0,
            submitted: 0,
            clock: None,
            is_synchronous: false,
            work: Work::default(),
            waiting: 0.0,
            #[cfg(test)]
            dropped: 0..0,
        })
    }

    /// Times the compute passes from here on, if the device has timestamp queries.
    #[cfg(any(test, feature = "cli"))]
    pub fn start_clock(&mut self) -> Result<()> {
        // A software device takes the host's cores, and blocks a submission until it has done the
        // last. The host's time can be told from the device's only if they never overlap.
        let context = &self.context;
        self.is_synchronous = context.device.adapter_info().device_type == wgpu::DeviceType::Cpu;
        self.clock = context.guard(|| Clock::new(context))?;
        Ok(())
    }

    /// Forgets what a failed run has left, and resets the counts of work.
    pub fn restart(&mut self) {
        self.submit();
        self.context.queue.write_buffer(&self.counter, 0, &self.passes.to_ne_bytes());
        (self.work, self.submitted, self.waiting) = (Work::default(), 0, 0.0);
    }

    pub fn run(&mut self, call: Call<impl ComputeShader>) -> Result<()> {
        if call.tasks.tables.is_empty() {
            return Ok(());
        }
        let key = call.key();
        let bound_call = match key.as_ref().and_then(|key| self.bind_cache.get(key)) {
            Some(known) => Arc::clone(known),
            None => {
                let bound_call = Arc::new(call.bind(&self.context)?);
                self.bind_cache.extend(key.map(|key| (key, Arc::clone(&bound_call))));
                bound_call
            }
        };
        for (number, dispatch) in bound_call.dispatches.iter().enumerate() {
            dispatch.straddling.iter().for_each(|window| self.copy_window(window, false));
            self.pending.push((Arc::clone(&bound_call), number));
            let written = dispatch.straddling.iter().filter(|window| window.is_written);
            written.for_each(|window| self.copy_window(window, true));
        }
        self.work.dispatches += bound_call.dispatches.len() as u64;
        self.work.bytes += call.bytes as u64 + call.tasks.table_bytes();
        if self.work.bytes - self.submitted > MOST_BYTES {
            self.submit();
        }
        Ok(())
    }

    /// Copies a straddling window into its scratch buffer, or `back` from it.
    fn copy_window(&mut self, window: &StraddlingWindow, back: bool) {
        let StraddlingWindow { buffer: scratch, regions, .. } = window;
        for BufferRegion { buffer, offset, bytes } in regions {
            let (at, size) = ((bytes.start - regions[0].bytes.start) as u64, bytes.len() as u64);
            match back {
                true => self.encoder().copy_buffer_to_buffer(scratch, at, buffer, *offset, size),
                false => self.encoder().copy_buffer_to_buffer(buffer, *offset, scratch, at, size),
            }
        }
    }

    pub fn clear(&mut self, array: &Array) {
        for BufferRegion { buffer, bytes, .. } in array.whole() {
            self.encoder().clear_buffer(&buffer, 0, Some(bytes.len() as u64));
        }
        self.work.bytes += (array.len * array.width) as u64;
    }

    /// Copies an array to one of the same shape.
    pub fn copy(&mut self, from: &Array, to: &Array) {
        for (from, to) in from.whole().zip(to.whole()) {
            self.encoder().copy_buffer_to_buffer(&from.buffer, 0, &to.buffer, 0, None);
        }
        self.work.bytes += 2 * (to.len * to.width) as u64;
    }

    /// The encoder, for a command that comes after all dispatches so far.
    pub fn encoder(&mut self) -> &mut CommandEncoder {
        if !self.pending.is_empty() {
            self.end_pass();
        }
        let device = &self.context.device;
        self.encoder.get_or_insert_with(|| device.create_command_encoder(&Default::default()))
    }

    /// Encodes the pending dispatches and the pass counter, as one compute pass.
    pub fn end_pass(&mut self) {
        self.passes = self.passes.wrapping_add(1);
        #[cfg(test)]
        if self.dropped.contains(&self.passes) {
            return self.pending.clear();
        }
        let device = &self.context.device;
        let encoder =
            self.encoder.get_or_insert_with(|| device.create_command_encoder(&Default::default()));
        let timestamp_writes = self.clock.as_mut().and_then(Clock::writes);
        let mut commands = encoder
            .begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes });
        self.pending.push((Arc::clone(&self.count_pass), 0));
        for (bound_call, number) in self.pending.drain(..) {
            commands.set_pipeline(&bound_call.pipeline);
            commands.set_bind_group(0, &bound_call.dispatches[number].bindings, &[]);
            commands.dispatch_workgroups(bound_call.dispatches[number].groups, 1, 1);
        }
    }

    /// Copies the timestamps to `offset` in `target`, and returns their size in bytes.
    pub fn read_clock(&mut self, target: &Buffer, offset: u64) -> usize {
        let both = self.clock.as_mut().zip(self.encoder.as_mut());
        both.map_or(0, |(clock, encoder)| clock.resolve(encoder, target, offset))
    }

    /// Hands the commands so far to the device, if there are any.
    pub fn submit(&mut self) -> Option<SubmissionIndex> {
        if !self.pending.is_empty() {
            self.end_pass();
        }
        self.submitted = self.work.bytes;
        let submission = self.context.queue.submit([self.encoder.take()?.finish()]);
        if self.is_synchronous {
            let start = Instant::now();
            // A fault shows at the next read.
            let _ = self.context.wait(submission.clone());
            self.waiting += start.elapsed().as_secs_f64();
        }
        submission
    }
}
