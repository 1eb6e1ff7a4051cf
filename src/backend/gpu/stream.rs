//! Data to the device and from it, with an account of both.
//!
//! Long vectors cross in pieces, so that the CPU copies one while the device copies the next.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut, Range};
use std::time::Instant;

use bytemuck::Pod;
use wgpu::{Buffer, BufferUsages};

use super::array::{Array, Stretch};
use super::clock::{TIMESTAMPS, Ticks};
use super::context::{Context, Mapping};
use super::recorder::Recorder;
use crate::error::{Error, Result};
use crate::parallel;
use crate::report::GpuTraffic;

/// The bytes in a piece: enough to hide the cost of a submission, and few enough to stay in cache.
const PIECE: usize = 4 << 20;
/// The pieces that are under way at once.
const IN_FLIGHT: usize = 2;
/// A read begins with the proof and the clock's readings.
const HEADER: usize = 32 + 8 * TIMESTAMPS as usize;
/// Pieces are cut at multiples of this many bytes, so that no value is divided.
const GRAIN: usize = 32;

/// What a transfer counts as.
#[derive(Clone, Copy)]
pub(super) enum Cargo {
    Patch,
    Other,
}

/// An array to be read.
pub(super) type Part<'a> = (&'a Array, Cargo);

/// Takes some values of the part with this number, the first of which has this index.
type Sink<'a> = &'a mut dyn FnMut(usize, usize, &[u8]);

/// One piece of a read.
struct Flight {
    staging: Buffer,
    mapping: Mapping,
    /// What the proof must say.
    passes: u32,
    clock_bytes: usize,
    /// The number of each part in it, the index of its first value, and its place in `staging`.
    contents: Vec<(usize, usize, Range<usize>)>,
}

/// A recorder, and the data that go with its commands.
pub(super) struct Stream {
    recorder: Recorder,
    flights: VecDeque<Flight>,
    idle_staging: Vec<Buffer>,
    /// The bytes in a piece on this device, and those written since the last flight.
    piece: usize,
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
        Ok(Self {
            recorder: Recorder::new(context)?,
            flights: VecDeque::new(),
            idle_staging: Vec::new(),
            piece: PIECE.min(context.values_a_buffer(2)),
            written: 0,
            traffic: GpuTraffic::default(),
        })
    }

    /// Forgets what a run that failed has left, and starts the accounts anew.
    pub fn restart(&mut self) {
        self.flights.clear();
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
        cargo: Cargo,
    ) -> Result<()> {
        let (mut rest, start): (&[u8], _) = (bytemuck::cast_slice(values), first * array.width);
        self.count(rest.len(), cargo);
        for Stretch { buffer, offset, bytes } in array.stretches(start..start + rest.len()) {
            let own;
            (own, rest) = rest.split_at(bytes.len());
            for (piece, at) in own.chunks(self.piece).zip((offset..).step_by(self.piece)) {
                // A write goes ahead of the next submission, so what is recorded must leave first.
                self.submit();
                self.context.queue.write_buffer(&buffer, at, piece);
                self.written += piece.len();
                if self.written >= self.piece {
                    // The memory that stages a write is free again once a later flight has landed.
                    self.launch(&[], &mut |_, _, _| {})?;
                }
            }
        }
        Ok(())
    }

    pub fn upload<T: Pod>(&mut self, array: &Array, values: &[T]) -> Result<()> {
        self.write(array, 0, values, Cargo::Other)
    }

    pub fn download<T: Pod>(&mut self, array: &Array, values: &mut [T]) -> Result<()> {
        let all: &mut [u8] = bytemuck::cast_slice_mut(values);
        self.read(&[(array, Cargo::Other)], &mut |_, first, bytes| {
            // The first touch of fresh pages costs more than the copy.
            let target = all[first * array.width..][..bytes.len()].chunks_mut(PIECE / 2);
            parallel::for_each(target.zip(bytes.chunks(PIECE / 2)), |(to, from)| {
                to.copy_from_slice(from)
            });
        })
    }

    /// One round trip: runs all commands so far, and reads some arrays.
    pub fn read(&mut self, parts: &[Part], sink: Sink) -> Result<()> {
        self.read_meanwhile(parts, sink, &mut |_| Ok(()))
    }

    /// The same, and then the device goes on with what `meanwhile` records, which nothing waits for.
    pub fn read_meanwhile(
        &mut self,
        parts: &[Part],
        sink: Sink,
        meanwhile: &mut dyn FnMut(&mut Recorder) -> Result<()>,
    ) -> Result<()> {
        let (mut load, mut room) = (Vec::new(), self.piece);
        for (part, &(array, cargo)) in parts.iter().enumerate() {
            let mut rest = 0..array.len * array.width;
            self.count(rest.len(), cargo);
            while !rest.is_empty() {
                if room == 0 {
                    self.launch(&std::mem::take(&mut load), sink)?;
                    room = self.piece;
                }
                let size = rest.len().min(room);
                load.push((part, array, rest.start..rest.start + size));
                (rest.start, room) = (rest.start + size, room - size.next_multiple_of(GRAIN));
            }
        }
        self.launch(&load, sink)?;
        meanwhile(self)?;
        self.submit();
        self.traffic.round_trips += 1;
        (0..self.flights.len()).try_for_each(|_| self.land(sink))
    }

    /// Submits the commands so far, with copies of the proof and of some bytes of each part.
    fn launch(&mut self, load: &[(usize, &Array, Range<usize>)], sink: Sink) -> Result<()> {
        if self.flights.len() == IN_FLIGHT {
            self.land(sink)?;
        }
        let sizes = load.iter().map(|(_, _, bytes)| bytes.len().next_multiple_of(GRAIN));
        let size = HEADER + sizes.sum::<usize>();
        let staging = match self.idle_staging.pop().filter(|idle| idle.size() >= size as u64) {
            Some(idle) => idle,
            None => self.context.buffer(size, BufferUsages::MAP_READ)?,
        };
        self.end_pass();
        let (mut copies, mut contents, mut at) =
            (Vec::from_iter(self.proof.whole().zip([0])), Vec::new(), HEADER);
        for (part, array, bytes) in load {
            let place =
                |stretch: Stretch| (stretch.clone(), at + stretch.bytes.start - bytes.start);
            copies.extend(array.stretches(bytes.clone()).map(place));
            contents.push((*part, bytes.start / array.width, at..at + bytes.len()));
            at += bytes.len().next_multiple_of(GRAIN);
        }
        for (Stretch { buffer, offset, bytes }, at) in copies {
            let size = bytes.len() as u64;
            self.encoder().copy_buffer_to_buffer(&buffer, offset, &staging, at as u64, size);
        }
        let clock_bytes = self.read_clock(&staging, GRAIN as u64);
        let mapping = Mapping::new(self.submit(), &staging, size as u64);
        let passes = self.passes;
        self.flights.push_back(Flight { staging, mapping, passes, clock_bytes, contents });
        self.written = 0;
        Ok(())
    }

    /// Waits for the oldest flight, and unloads it.
    fn land(&mut self, sink: Sink) -> Result<()> {
        let Some(flight) = self.flights.pop_front() else { return Ok(()) };
        let (start, size) = (Instant::now(), flight.mapping.size);
        self.context.finish(flight.mapping)?;
        self.waiting += start.elapsed().as_secs_f64();
        let view = (flight.staging.get_mapped_range(..size))
            .map_err(|cause| Error::DeviceLost(cause.to_string()))?;
        if view[..4] != flight.passes.to_ne_bytes() {
            return Err(Error::DeviceLost("it dropped work that it was given".into()));
        }
        if let Some(clock) = &mut self.clock {
            clock.ticks.add(bytemuck::cast_slice(&view[GRAIN..][..flight.clock_bytes]));
        }
        for (part, first, place) in flight.contents {
            sink(part, first, &view[place]);
        }
        drop(view);
        flight.staging.unmap();
        self.idle_staging.push(flight.staging);
        Ok(())
    }

    fn count(&mut self, bytes: usize, cargo: Cargo) {
        *match cargo {
            Cargo::Patch => &mut self.traffic.patch_bytes,
            Cargo::Other => &mut self.traffic.vector_bytes,
        } += bytes as u64;
    }
}
