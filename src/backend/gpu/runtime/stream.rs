//! Uploads and readbacks, in order with the recorded commands, and a count of their bytes.
//!
//! Long arrays are transferred in chunks, so the CPU copies one while the device copies the next.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut, Range};
use std::time::Instant;

use bytemuck::Pod;
use wgpu::{Buffer, BufferUsages};

use super::array::{Array, BufferRegion};
use super::clock::{TIMESTAMPS, Ticks};
use super::context::{Context, Mapping};
use super::recorder::Recorder;
use crate::error::{Error, Result};
use crate::parallel;
use crate::report::GpuTraffic;

/// The bytes in a chunk: enough to hide the cost of a submission, and few enough to stay in cache.
const CHUNK: usize = 4 << 20;
/// The most chunks in flight at once.
const IN_FLIGHT: usize = 2;
/// The bytes at the start of each staging buffer, for the pass counter and the timestamps.
const HEADER: usize = 32 + 8 * TIMESTAMPS as usize;
/// Chunks are cut at multiples of this many bytes, so that no value is split.
const GRAIN: usize = 32;

/// Which total of [`GpuTraffic`] a transfer is added to.
#[derive(Clone, Copy)]
pub(crate) enum TrafficKind {
    Patch,
    Other,
}

/// An array to be read back.
pub(crate) type Readback<'a> = (&'a Array, TrafficKind);

/// Receives a chunk of a readback: the array's position in the request, the index of the chunk's
/// first value in that array, and the bytes.
type Sink<'a> = &'a mut dyn FnMut(usize, usize, &[u8]);

/// A chunk of a readback that has been submitted and not yet received.
struct PendingRead {
    staging: Buffer,
    mapping: Mapping,
    /// The value that the pass counter must have.
    passes: u32,
    clock_bytes: usize,
    /// The arguments for the [`Sink`], with the bytes as a range of `staging`.
    contents: Vec<(usize, usize, Range<usize>)>,
}

/// A [`Recorder`] that also moves data to the device and back.
pub(crate) struct Stream {
    recorder: Recorder,
    in_flight: VecDeque<PendingRead>,
    idle_staging: Vec<Buffer>,
    /// The bytes in a chunk on this device, and the bytes uploaded since the last readback.
    chunk: usize,
    written: usize,
    pub traffic: GpuTraffic,
}

impl Deref for Stream {
    type Target = Recorder;

    fn deref(&self) -> &Recorder {
        &self.recorder
    }
}

impl DerefMut for Stream {
    fn deref_mut(&mut self) -> &mut Recorder {
        &mut self.recorder
    }
}

impl Stream {
    pub fn new(context: &Context) -> Result<Self> {
        let (recorder, chunk) = (Recorder::new(context)?, CHUNK.min(context.values_per_buffer(2)));
        let (in_flight, idle_staging, traffic) = Default::default();
        Ok(Self { recorder, in_flight, idle_staging, chunk, written: 0, traffic })
    }

    /// Forgets what a failed run has left, and resets the counts of work and traffic.
    pub fn restart(&mut self) {
        self.in_flight.clear();
        self.recorder.restart();
        self.clock.iter_mut().for_each(|clock| clock.ticks = Ticks::new());
        self.traffic = GpuTraffic::default();
    }

    /// Writes `array` from value `first` on, after all commands so far.
    pub fn write<T: Pod>(
        &mut self,
        array: &Array,
        first: usize,
        values: &[T],
        kind: TrafficKind,
    ) -> Result<()> {
        let (data, start): (&[u8], _) = (bytemuck::cast_slice(values), first * array.width);
        self.count(data.len(), kind);
        for BufferRegion { buffer, offset, bytes } in array.regions(start..start + data.len()) {
            let own = &data[bytes.start - start..bytes.end - start];
            for (chunk, at) in own.chunks(self.chunk).zip((offset..).step_by(self.chunk)) {
                // A write goes ahead of the next submission, so what is recorded must leave first.
                self.submit();
                self.context.queue.write_buffer(&buffer, at, chunk);
                self.written += chunk.len();
                if self.written >= self.chunk {
                    // Staging memory is free again only once a later readback has arrived.
                    self.submit_read(&[], &mut |_, _, _| {})?;
                }
            }
        }
        Ok(())
    }

    pub fn upload<T: Pod>(&mut self, array: &Array, values: &[T]) -> Result<()> {
        self.write(array, 0, values, TrafficKind::Other)
    }

    pub fn download<T: Pod>(&mut self, array: &Array, values: &mut [T]) -> Result<()> {
        let all: &mut [u8] = bytemuck::cast_slice_mut(values);
        self.read(&[(array, TrafficKind::Other)], &mut |_, first, bytes| {
            // The first touch of fresh pages costs more than the copy.
            let target = all[first * array.width..][..bytes.len()].chunks_mut(CHUNK / 2);
            let tasks = target.zip(bytes.chunks(CHUNK / 2));
            parallel::for_each(tasks, |(to, from)| to.copy_from_slice(from));
        })
    }

    /// Runs all commands so far, and checks that the device has not dropped any.
    pub fn flush(&mut self) -> Result<()> {
        self.read(&[], &mut |_, _, _| {})
    }

    /// One round trip: runs all commands so far, and reads some arrays back.
    pub fn read(&mut self, arrays: &[Readback], sink: Sink) -> Result<()> {
        self.read_overlapped(arrays, sink, &mut |_| Ok(()))
    }

    /// Like [`Self::read`], but also submits the commands that `overlapped` records. The readback
    /// does not wait for them, so they run while the CPU works on the data.
    pub fn read_overlapped(
        &mut self,
        arrays: &[Readback],
        sink: Sink,
        overlapped: &mut dyn FnMut(&mut Recorder) -> Result<()>,
    ) -> Result<()> {
        let (mut ranges, mut room) = (Vec::new(), self.chunk);
        for (position, &(array, kind)) in arrays.iter().enumerate() {
            let mut rest = 0..array.len * array.width;
            self.count(rest.len(), kind);
            while !rest.is_empty() {
                if room == 0 {
                    self.submit_read(&std::mem::take(&mut ranges), sink)?;
                    room = self.chunk;
                }
                let size = rest.len().min(room);
                ranges.push((position, array, rest.start..rest.start + size));
                (rest.start, room) = (rest.start + size, room - size.next_multiple_of(GRAIN));
            }
        }
        self.submit_read(&ranges, sink)?;
        overlapped(self)?;
        self.submit();
        self.traffic.round_trips += 1;
        (0..self.in_flight.len()).try_for_each(|_| self.receive(sink))
    }

    /// Submits the commands so far, with copies to a staging buffer of the pass counter and of
    /// these byte ranges. Each range comes with its array's position in the request.
    fn submit_read(&mut self, ranges: &[(usize, &Array, Range<usize>)], sink: Sink) -> Result<()> {
        if self.in_flight.len() == IN_FLIGHT {
            self.receive(sink)?;
        }
        let sizes = ranges.iter().map(|(_, _, bytes)| bytes.len().next_multiple_of(GRAIN));
        let size = HEADER + sizes.sum::<usize>();
        let staging = match self.idle_staging.pop().filter(|idle| idle.size() >= size as u64) {
            Some(idle) => idle,
            None => self.context.buffer(size, BufferUsages::MAP_READ)?,
        };
        self.end_pass();
        let counter = self.counter.clone();
        self.encoder().copy_buffer_to_buffer(&counter, 0, &staging, 0, 4);
        let (mut contents, mut at) = (Vec::new(), HEADER);
        for (position, array, range) in ranges {
            for BufferRegion { buffer, offset, bytes } in array.regions(range.clone()) {
                let (to, size) = ((at + bytes.start - range.start) as u64, bytes.len() as u64);
                self.encoder().copy_buffer_to_buffer(&buffer, offset, &staging, to, size);
            }
            contents.push((*position, range.start / array.width, at..at + range.len()));
            at += range.len().next_multiple_of(GRAIN);
        }
        let clock_bytes = self.read_clock(&staging, GRAIN as u64);
        let mapping = Mapping::new(self.submit(), &staging, size as u64);
        let passes = self.passes;
        self.in_flight.push_back(PendingRead { staging, mapping, passes, clock_bytes, contents });
        self.written = 0;
        Ok(())
    }

    /// Waits for the oldest chunk in flight, and passes its contents to `sink`.
    fn receive(&mut self, sink: Sink) -> Result<()> {
        let Some(read) = self.in_flight.pop_front() else { return Ok(()) };
        let (start, size) = (Instant::now(), read.mapping.size);
        self.context.finish(read.mapping)?;
        self.waiting += start.elapsed().as_secs_f64();
        let view = (read.staging.get_mapped_range(..size))
            .map_err(|cause| Error::DeviceLost(cause.to_string()))?;
        if view[..4] != read.passes.to_ne_bytes() {
            return Err(Error::DeviceLost("it dropped work that it was given".into()));
        }
        if let Some(clock) = &mut self.clock {
            clock.ticks.add(bytemuck::cast_slice(&view[GRAIN..][..read.clock_bytes]));
        }
        for (position, first, place) in read.contents {
            sink(position, first, &view[place]);
        }
        drop(view);
        read.staging.unmap();
        self.idle_staging.push(read.staging);
        Ok(())
    }

    fn count(&mut self, bytes: usize, kind: TrafficKind) {
        *match kind {
            TrafficKind::Patch => &mut self.traffic.patch_bytes,
            TrafficKind::Other => &mut self.traffic.vector_bytes,
        } += bytes as u64;
    }
}
