//! A caller's buffers of values at the nodes, and how they map to the solver's vectors.

use std::ops::Range;

use wgpu::{Buffer, BufferUsages};

use super::hierarchy::Gpu;
use super::kernel::lane_groups;
use super::tasks::{TASK_LEN, chunks, words};
use crate::backend::gpu::runtime::{Array, Context, TaskPacker, Tasks};
use crate::error::{Error, Result};
use crate::grid::{Layout, RunSet};

/// A buffer with one value for each node of the grid, x fastest, and then one for each of
/// [`Solver::split_nodes`](crate::Solver::split_nodes).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Nodal<'a> {
    /// Values in single precision.
    F32(&'a Buffer),
    /// Values in double precision.
    F64(&'a Buffer),
}

impl Nodal<'_> {
    /// The first `len` values as an array. Fails if the buffer is too short, or lacks this `usage`.
    fn array(self, name: &str, len: usize, usage: BufferUsages) -> Result<Array> {
        let (buffer, width) = match self {
            Self::F32(buffer) => (buffer, 4),
            Self::F64(buffer) => (buffer, 8),
        };
        let (size, needed) = (buffer.size(), (len * width) as u64);
        let usage = usage | BufferUsages::STORAGE;
        if size < needed {
            let cause = format!("{name} has {size} bytes, but its {len} values take {needed}");
            return Err(Error::Invalid(cause));
        } else if !buffer.usage().contains(usage) {
            return Err(Error::Invalid(format!("{name} lacks some of the usages {usage:?}")));
        }
        let mut array = Array::within(buffer.clone(), width);
        array.len = len;
        Ok(array)
    }
}

/// The caller's buffers for the source term and for the solution.
pub(crate) struct Buffers {
    pub(super) source: Array,
    pub(super) answer: Array,
}

impl Buffers {
    /// Checks that each has `len` values, and the usages that it needs.
    pub fn new(len: usize, source: Nodal, answer: Nodal) -> Result<Self> {
        Ok(Self {
            source: source.array("the source's buffer", len, BufferUsages::COPY_SRC)?,
            answer: answer.array("the answer's buffer", len, BufferUsages::COPY_DST)?,
        })
    }
}

/// Consecutive addresses of a vector, which lie at `first`, `first + step`, … in a caller's buffer.
struct StridedRun {
    addresses: Range<usize>,
    first: usize,
    step: usize,
}

/// Where each DoF lies in a caller's buffer, including those with a Dirichlet value.
pub(crate) struct Arrangement {
    runs: Vec<StridedRun>,
    len: usize,
}

impl Arrangement {
    /// The map for a buffer of `count` values, of which these `nodes` and the enriched DoFs are
    /// used.
    pub fn new(layout: &Layout, nodes: &RunSet, count: usize) -> Result<Self> {
        let lattice = layout.lattice();
        if u32::try_from(count).is_err() {
            let cause = format!("the box has {count} nodes, past a buffer's limit of {}", u32::MAX);
            return Err(Error::TooLarge(cause));
        }
        let mut runs = Vec::new();
        for (line, run) in nodes.runs() {
            let halves =
                layout.halves(line, run).into_iter().zip(line * lattice.nodes[0] + run.start()..);
            runs.extend(halves.map(|(addresses, first)| StridedRun { addresses, first, step: 2 }));
        }
        for slab in 0..lattice.slabs() {
            let Some(dof) = layout.enriched.members_of(slab).next() else { continue };
            let (start, before) = (layout.address_of(dof) as usize, layout.enriched.before(slab));
            let addresses = start..start + layout.enriched.before(slab + 1) - before;
            let first = lattice.lines() * lattice.nodes[0] + before;
            runs.push(StridedRun { addresses, first, step: 1 });
        }
        Ok(Self { runs, len: count })
    }

    /// The tasks of `arrange.wgsl`.
    pub(super) fn tasks(&self, context: &Context, dim: usize) -> Result<Tasks> {
        let mut packer = TaskPacker::new(context).per_workgroup(lane_groups(dim));
        for &StridedRun { ref addresses, first, step } in &self.runs {
            for chunk in chunks(addresses.clone(), TASK_LEN) {
                let first = first + step * (chunk.start - addresses.start);
                let record = words([chunk.len(), chunk.start, first, step]);
                let places = first..first + step * (chunk.len() - 1) + 1;
                packer.push(&record, [chunk, places])?;
            }
        }
        packer.finish([self.runs.iter().map(|run| run.addresses.len()).sum(); 2])
    }

    /// Each address of a vector, with its index in a caller's buffer.
    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        self.runs.iter().flat_map(|at| at.addresses.clone().zip((at.first..).step_by(at.step)))
    }

    /// Reads the source's buffer into a vector on the host.
    pub fn download_source(&self, gpu: &mut Gpu, from: &Buffers, vector: &mut [f64]) -> Result<()> {
        let buffer = &from.source;
        let mut words = vec![0.0f64; (self.len * buffer.width).div_ceil(8)];
        gpu.stream.restart();
        gpu.context.guard(|| gpu.stream.download(buffer, &mut words))?;
        let singles: &[f32] = bytemuck::cast_slice(&words);
        let value =
            |place: usize| if buffer.is_double() { words[place] } else { singles[place].into() };
        self.pairs().for_each(|(address, place)| vector[address] = value(place));
        Ok(())
    }

    /// Writes a vector on the host to the answer's buffer.
    pub fn upload_answer(&self, gpu: &mut Gpu, buffers: &Buffers, vector: &[f64]) -> Result<()> {
        let (buffer, mut values) = (&buffers.answer, vec![0.0; self.len]);
        self.pairs().for_each(|(address, place)| values[place] = vector[address]);
        gpu.context.guard(|| {
            if buffer.is_double() {
                gpu.stream.upload(buffer, &values)?;
            } else {
                gpu.stream.upload(buffer, &Vec::from_iter(values.iter().map(|&at| at as f32)))?;
            }
            gpu.stream.flush()
        })
    }
}
