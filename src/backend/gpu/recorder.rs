//! Commands to the device, and the proof that they ran.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use wgpu::{CommandEncoder, SubmissionIndex};

use super::array::{Array, Stretch};
use super::call::{Bound, Bridge, Call, Key, Pass};
use super::clock::Clock;
use super::context::Context;
use super::kernel::{Shader, Variant};
use super::table::{Packer, Space};
use crate::error::Result;

/// A submission ends when its shaders have this many bytes to move. That takes the slowest GPUs a
/// tenth of the 2 s after which a system resets them.
const MOST_BYTES: u64 = 4 << 30;

/// What the shaders were given to do.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    pub dispatches: u64,
    /// Each value that a dispatch reads or writes counts once, and so do its tables.
    pub bytes: u64,
    /// Those of the vectors and coefficients in sweeps of the regular nodes, and of their tables.
    pub sweep_bytes: [u64; 2],
    /// The unknowns of the level, summed over those sweeps.
    pub swept: u64,
}

pub(super) struct Recorder {
    pub context: Context,
    encoder: Option<CommandEncoder>,
    /// The dispatches of the next compute pass.
    pending: Vec<(Arc<Pass>, usize)>,
    bound: HashMap<Key, Arc<Pass>>,
    /// A device that drops work leaves zeros or old data, and a zero residual would look like
    /// convergence. So a last shader in every compute pass counts it here, and each read compares
    /// that with `passes`.
    pub proof: Array,
    prove: Arc<Pass>,
    pub passes: u32,
    /// What `work.bytes` was at the last submission.
    submitted: u64,
    pub clock: Option<Clock>,
    /// Whether the CPU waits for each submission at once.
    pub takes_turns: bool,
    pub work: Work,
    /// The seconds for which the CPU was blocked on the device.
    pub waiting: f64,
    /// The passes that a test keeps from the device.
    #[cfg(test)]
    pub dropped: std::ops::Range<u32>,
}

impl Recorder {
    pub fn new(context: &Context) -> Result<Self> {
        let (proof, mut packer) = (Array::new(context, 1, 4)?, Packer::new(context));
        packer.push(&[0], [0..1, 0..0])?;
        let prove = Call::new(Shader::Prove, Variant::default(), &packer.finish([1, 0])?)
            .with(Bound::Changed(&proof, Space::Near))
            .bind(context)?;
        Ok(Self {
            context: context.clone(),
            encoder: None,
            pending: Vec::new(),
            bound: HashMap::new(),
            proof,
            prove: Arc::new(prove),
            passes: 0,
            submitted: 0,
            clock: None,
            takes_turns: false,
            work: Work::default(),
            waiting: 0.0,
            #[cfg(test)]
            dropped: 0..0,
        })
    }

    /// Forgets what a run that failed has left, and starts the counts anew.
    pub fn restart(&mut self) {
        self.submit();
        for Stretch { buffer, .. } in self.proof.whole() {
            self.context.queue.write_buffer(&buffer, 0, &self.passes.to_ne_bytes());
        }
        (self.work, self.submitted, self.waiting) = (Work::default(), 0, 0.0);
    }

    pub fn run(&mut self, call: Call) -> Result<()> {
        if call.is_idle() {
            return Ok(());
        }
        let key = call.key();
        let pass = match key.as_ref().and_then(|key| self.bound.get(key)) {
            Some(known) => Arc::clone(known),
            None => {
                let pass = Arc::new(call.bind(&self.context)?);
                self.bound.extend(key.map(|key| (key, Arc::clone(&pass))));
                pass
            }
        };
        for (number, dispatch) in pass.dispatches.iter().enumerate() {
            dispatch.bridges.iter().for_each(|bridge| self.cross(bridge, false));
            self.pending.push((Arc::clone(&pass), number));
            let written = dispatch.bridges.iter().filter(|bridge| bridge.is_written);
            written.for_each(|bridge| self.cross(bridge, true));
        }
        self.work.dispatches += pass.dispatches.len() as u64;
        self.work.bytes += call.bytes as u64 + pass.table_bytes;
        if let Shader::Relax | Shader::Jacobi = call.kernel.0 {
            self.work.sweep_bytes[0] += call.bytes as u64;
            self.work.sweep_bytes[1] += pass.table_bytes;
        }
        if self.work.bytes - self.submitted > MOST_BYTES {
            self.submit();
        }
        Ok(())
    }

    /// Fills a bridge, or copies it `back`.
    fn cross(&mut self, Bridge { buffer: bridge, stretches, .. }: &Bridge, back: bool) {
        for Stretch { buffer, offset, bytes } in stretches {
            let (at, size) = ((bytes.start - stretches[0].bytes.start) as u64, bytes.len() as u64);
            match back {
                true => self.encoder().copy_buffer_to_buffer(bridge, at, buffer, *offset, size),
                false => self.encoder().copy_buffer_to_buffer(buffer, *offset, bridge, at, size),
            }
        }
    }

    pub fn clear(&mut self, array: &Array) {
        array.whole().for_each(|stretch| {
            self.encoder().clear_buffer(&stretch.buffer, 0, Some(stretch.bytes.len() as u64))
        });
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

    /// Encodes the pending dispatches and the proof, as one compute pass.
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
        for (pass, number) in self.pending.drain(..).chain([(Arc::clone(&self.prove), 0)]) {
            commands.set_pipeline(&pass.pipeline);
            commands.set_bind_group(0, &pass.dispatches[number].bindings, &[]);
            commands.dispatch_workgroups(pass.dispatches[number].groups, 1, 1);
        }
    }

    /// Copies the clock's readings to `offset` in `target`, and returns their bytes.
    pub fn read_clock(&mut self, target: &wgpu::Buffer, offset: u64) -> usize {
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
        if self.takes_turns {
            let start = Instant::now();
            // A fault shows at the next read.
            let _ = self.context.wait(submission.clone());
            self.waiting += start.elapsed().as_secs_f64();
        }
        submission
    }
}
