//! Commands to the device and data from it, with an account of both.

use std::time::Instant;

use wgpu::{Buffer, BufferUsages};

use super::context::Context;
use super::kernel::Pass;
use crate::error::{Error, Result};
use crate::report::GpuTraffic;

/// Whole vectors cross in pieces of this many bytes, so that staging them takes little memory.
const PIECE: usize = 64 << 20;
/// Room for the times of the passes between two round trips.
const TIMESTAMPS: u32 = 512;

/// What a transfer counts as.
#[derive(Clone, Copy)]
pub(super) enum Cargo {
    Patch,
    Other,
}

/// Where the time of the GPU back end goes, in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct GpuTimes {
    /// By the device's own clock, if it has one and was asked.
    pub shaders: Option<f64>,
    /// The CPU waiting for results.
    pub waiting: f64,
}

/// All commands between two synchronisations go into one submission.
pub(super) struct Stream {
    context: Context,
    encoder: Option<wgpu::CommandEncoder>,
    staging: Buffer,
    /// Holds the number of the round trip, and is read back with it. A device that drops work
    /// leaves zeros or old data, and a zero residual would look like convergence.
    sentinel: Buffer,
    serial: u64,
    clock: Option<Clock>,
    pub traffic: GpuTraffic,
    pub times: GpuTimes,
}

struct Clock {
    queries: wgpu::QuerySet,
    resolved: Buffer,
    used: u32,
}

impl Stream {
    pub fn new(context: &Context) -> Result<Self> {
        Ok(Self {
            context: context.clone(),
            encoder: None,
            staging: context.buffer(0, BufferUsages::MAP_READ)?,
            sentinel: context.buffer(8, BufferUsages::COPY_SRC)?,
            serial: 0,
            clock: None,
            traffic: GpuTraffic::default(),
            times: GpuTimes::default(),
        })
    }

    /// Times the shaders from now on, if the device can.
    #[cfg(feature = "cli")]
    pub fn start_clock(&mut self) -> Result<()> {
        if self.context.device.features().contains(wgpu::Features::TIMESTAMP_QUERY) {
            let descriptor = wgpu::QuerySetDescriptor {
                label: None,
                ty: wgpu::QueryType::Timestamp,
                count: TIMESTAMPS,
            };
            let resolved = self.context.buffer(
                8 * TIMESTAMPS as usize,
                BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC,
            )?;
            self.clock = Some(Clock {
                queries: self.context.device.create_query_set(&descriptor),
                resolved,
                used: 0,
            });
        }
        Ok(())
    }

    pub fn encoder(&mut self) -> &mut wgpu::CommandEncoder {
        self.encoder
            .get_or_insert_with(|| self.context.device.create_command_encoder(&Default::default()))
    }

    pub fn run(&mut self, pass: &Pass) {
        let encoder = self
            .encoder
            .get_or_insert_with(|| self.context.device.create_command_encoder(&Default::default()));
        let timestamp_writes =
            self.clock.as_mut().filter(|clock| clock.used < TIMESTAMPS).map(|clock| {
                clock.used += 2;
                wgpu::ComputePassTimestampWrites {
                    query_set: &clock.queries,
                    beginning_of_pass_write_index: Some(clock.used - 2),
                    end_of_pass_write_index: Some(clock.used - 1),
                }
            });
        let mut commands = encoder
            .begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes });
        commands.set_pipeline(&pass.pipeline);
        for (bindings, groups) in &pass.dispatches {
            commands.set_bind_group(0, bindings, &[]);
            commands.dispatch_workgroups(*groups, 1, 1);
        }
        self.traffic.dispatches += pass.dispatches.len() as u64;
    }

    fn submit(&mut self) {
        self.context.queue.submit(self.encoder.take().map(wgpu::CommandEncoder::finish));
    }

    /// Writes the start of `buffer`, after all commands so far.
    pub fn write<T: bytemuck::Pod>(
        &mut self,
        buffer: &Buffer,
        values: &[T],
        cargo: Cargo,
    ) -> Result<()> {
        // A write goes ahead of the next submission, so what is recorded must leave first.
        if self.encoder.is_some() {
            self.submit();
        }
        for (number, piece) in bytemuck::cast_slice::<T, u8>(values).chunks(PIECE).enumerate() {
            if number > 0 {
                self.read(&mut [])?;
            }
            self.context.queue.write_buffer(buffer, (number * PIECE) as u64, piece);
        }
        self.count(size_of_val(values), cargo);
        Ok(())
    }

    /// Reads a whole vector.
    pub fn download<T: bytemuck::Pod>(&mut self, buffer: &Buffer, values: &mut [T]) -> Result<()> {
        for (number, piece) in
            bytemuck::cast_slice_mut::<T, u8>(values).chunks_mut(PIECE).enumerate()
        {
            self.read(&mut [Part {
                buffer,
                offset: number * PIECE,
                bytes: piece,
                cargo: Cargo::Other,
            }])?;
        }
        Ok(())
    }

    /// One round trip: runs all commands so far, and reads some parts of buffers.
    pub fn read(&mut self, parts: &mut [Part]) -> Result<()> {
        self.serial += 1;
        self.context.queue.write_buffer(&self.sentinel, 0, &self.serial.to_ne_bytes());
        let ticks = self.clock.as_mut().map_or(0, |clock| std::mem::take(&mut clock.used));
        let header = 8 * (1 + ticks as usize);
        let total = header + parts.iter().map(|part| part.bytes.len()).sum::<usize>();
        if self.staging.size() < total as u64 {
            self.staging =
                self.context.buffer(total + 8 * TIMESTAMPS as usize, BufferUsages::MAP_READ)?;
        }
        let encoder = self
            .encoder
            .get_or_insert_with(|| self.context.device.create_command_encoder(&Default::default()));
        let mut at = header as u64;
        for part in parts.iter().filter(|part| !part.bytes.is_empty()) {
            encoder.copy_buffer_to_buffer(
                part.buffer,
                part.offset as u64,
                &self.staging,
                at,
                part.bytes.len() as u64,
            );
            at += part.bytes.len() as u64;
        }
        if let Some(clock) = self.clock.as_ref().filter(|_| ticks > 0) {
            encoder.resolve_query_set(&clock.queries, 0..ticks, &clock.resolved, 0);
            encoder.copy_buffer_to_buffer(
                &clock.resolved,
                0,
                &self.staging,
                8,
                8 * u64::from(ticks),
            );
        }
        encoder.copy_buffer_to_buffer(&self.sentinel, 0, &self.staging, 0, 8);

        let start = Instant::now();
        self.submit();
        self.context.map(&self.staging, total as u64)?;
        self.times.waiting += start.elapsed().as_secs_f64();
        self.traffic.round_trips += 1;
        let unpacked = self.unpack(header, total, parts);
        self.staging.unmap();
        unpacked
    }

    fn unpack(&mut self, header: usize, total: usize, parts: &mut [Part]) -> Result<()> {
        let view = self
            .staging
            .get_mapped_range(..total as u64)
            .map_err(|cause| Error::DeviceLost(cause.to_string()))?;
        let (header, mut rest) = view.split_at(header);
        let words: Vec<u64> =
            header.as_chunks().0.iter().map(|&word| u64::from_ne_bytes(word)).collect();
        if words[0] != self.serial {
            return Err(Error::DeviceLost("it dropped work that it was given".into()));
        }
        if self.clock.is_some() {
            let ticks: u64 = words[1..].chunks(2).map(|pass| pass[1].saturating_sub(pass[0])).sum();
            *self.times.shaders.get_or_insert(0.0) +=
                ticks as f64 * f64::from(self.context.queue.get_timestamp_period()) * 1e-9;
        }
        for part in parts {
            let own;
            (own, rest) = rest.split_at(part.bytes.len());
            part.bytes.copy_from_slice(own);
            self.count(own.len(), part.cargo);
        }
        Ok(())
    }

    fn count(&mut self, bytes: usize, cargo: Cargo) {
        *match cargo {
            Cargo::Patch => &mut self.traffic.patch_bytes,
            Cargo::Other => &mut self.traffic.vector_bytes,
        } += bytes as u64;
    }
}

/// Some bytes of a buffer, and where they go.
pub(super) struct Part<'a> {
    buffer: &'a Buffer,
    offset: usize,
    bytes: &'a mut [u8],
    cargo: Cargo,
}

impl<'a> Part<'a> {
    /// The start of `buffer`.
    pub fn new<T: bytemuck::Pod>(buffer: &'a Buffer, values: &'a mut [T], cargo: Cargo) -> Self {
        Self { buffer, offset: 0, bytes: bytemuck::cast_slice_mut(values), cargo }
    }
}
