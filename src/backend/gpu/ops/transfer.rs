//! Prolongation `P` and restriction `R = Pᵀ` in shaders.
//!
//! The multilinear kernels know nothing of the special rows of a [`Transfer`]. So the fine values
//! of those rows are saved while such a kernel runs, and a sparse product then adds their terms.

use super::kernel::{Shader, Variant, slot};
use super::tasks;
use crate::backend::Transfer;
use crate::backend::gpu::runtime::Binding::{Read, ReadWrite, Uniform, Unused, Write};
use crate::backend::gpu::runtime::IndexSpace::{Primary, Secondary};
use crate::backend::gpu::runtime::{Array, Context, Recorder, Stream, Tasks};
use crate::error::Result;
use crate::linalg::Real;

/// The tasks between one level and the next.
pub(crate) struct Transfers {
    shape: Variant,
    prolong: Tasks,
    restrict: Tasks,
    /// Gathers the fine values of the special rows.
    special: Tasks,
    /// The products with the special rows of `P`, and with their transpose.
    sparse: [Tasks; 2],
    /// The product with the rows of `P` that take a terminal's value.
    absorbed: Tasks,
    /// For each precision that the device has.
    scratch: Vec<Scratch>,
}

struct Scratch {
    saved: Array,
    zeros: Array,
    terminals: Array,
    /// The uniform `Scalars` with a scale of one.
    one: Array,
}

impl Transfers {
    pub fn new(context: &Context, transfer: &Transfer, terminals: usize) -> Result<Self> {
        let Transfer { fine, coarse, addresses, .. } = transfer;
        let scratch = |width: usize| {
            let list = || Array::new(context, addresses.len(), width);
            let one = Array::uniform(context, &[0.0, 0.0, 1.0, 0.0], width == 8)?;
            let terminals = Array::new(context, terminals, width)?;
            Ok(Scratch { saved: list()?, zeros: list()?, terminals, one })
        };
        let sparse = |transposed| special_rows(context, transfer, transposed);
        let mut absorbed =
            Vec::from_iter(transfer.absorbed.iter().map(|at| ([at.address, at.terminal], 1.0)));
        absorbed.sort_unstable_by_key(|entry| entry.0);
        let (dim, halved) = (fine.lattice().dim, fine.lattice().halved_axes()[0]);
        Ok(Self {
            shape: Variant { dim, halved, ..Variant::default() },
            prolong: tasks::prolong(context, fine, coarse)?,
            restrict: tasks::restrict(context, fine, coarse)?,
            special: tasks::pack(context, addresses.iter().copied())?,
            sparse: [sparse(false)?, sparse(true)?],
            absorbed: tasks::sparse_product(context, &absorbed)?,
            scratch: context.widths().map(scratch).collect::<Result<_>>()?,
        })
    }

    fn scratch(&self, vector: &Array) -> &Scratch {
        &self.scratch[usize::from(vector.is_double())]
    }

    /// `fine += P coarse`, or `fine = before + P coarse` if there is a `before`.
    pub fn prolong(
        &self,
        recorder: &mut Recorder,
        fine: &Array,
        before: Option<&Array>,
        coarse: &Array,
    ) -> Result<()> {
        let Scratch { saved, one, .. } = self.scratch(fine);
        let variant =
            Variant { double: fine.is_double(), out_of_place: before.is_some(), ..self.shape };
        recorder.gather(&self.special, before.unwrap_or(fine), saved)?;
        let [written, read] = match before {
            Some(before) => [Write(fine, Primary), Read(before, Primary)],
            None => [ReadWrite(fine, Primary), Unused],
        };
        let call = Shader::Prolong.call(variant, &self.prolong);
        recorder.run(call.with(written).with(Read(coarse, Secondary)).with(read))?;
        recorder.scatter(&self.special, fine, saved)?;
        recorder.sparse_product(&self.sparse[0], fine, coarse, one)
    }

    /// Adds the `values` of any terminals to the DoFs of `fine` that they absorb.
    pub fn prolong_terminals<T: Real>(
        &self,
        stream: &mut Stream,
        fine: &Array,
        values: &[T],
    ) -> Result<()> {
        if values.is_empty() {
            return Ok(());
        }
        let Scratch { terminals, one, .. } = self.scratch(fine);
        stream.upload(terminals, values)?;
        stream.sparse_product(&self.absorbed, fine, terminals, one)
    }

    /// `coarse = scale R fine`, with the scale of `scalars`, or else one.
    pub fn restrict(
        &self,
        recorder: &mut Recorder,
        fine: &Array,
        coarse: &Array,
        scalars: Option<&Array>,
    ) -> Result<()> {
        let Scratch { saved, zeros, .. } = self.scratch(fine);
        let scalars = scalars.unwrap_or(&self.scratch(coarse).one);
        if saved.len > 0 {
            // The multilinear kernel skips enriched DoFs, and the sparse product only adds.
            recorder.clear(coarse);
        }
        recorder.gather(&self.special, fine, saved)?;
        recorder.scatter(&self.special, fine, zeros)?;
        let variant =
            Variant { double: coarse.is_double(), double_source: fine.is_double(), ..self.shape };
        let call = Shader::Restrict.call(variant, &self.restrict);
        let call = call.read(fine).with(Write(coarse, Secondary));
        recorder.run(call.at(slot::SCALARS, Uniform(scalars)))?;
        recorder.scatter(&self.special, fine, saved)?;
        recorder.sparse_product(&self.sparse[1], coarse, fine, scalars)
    }
}

/// The tasks that multiply by the special rows of `transfer`, or by their transpose.
fn special_rows(context: &Context, transfer: &Transfer, transposed: bool) -> Result<Tasks> {
    let mut entries = Vec::new();
    let slabs = 0..transfer.fine.lattice().slabs();
    for (child, parents) in slabs.flat_map(|slab| transfer.special(slab)) {
        let ends = |at: u32| if transposed { [at, child as u32] } else { [child as u32, at] };
        entries.extend(parents.iter().map(|&at| (ends(at), parents.len() as f64)));
    }
    entries.sort_unstable_by_key(|entry| entry.0);
    tasks::sparse_product(context, &entries)
}

/// The kernels that address their values through lists of indices.
impl Recorder {
    pub fn gather(&mut self, tasks: &Tasks, vector: &Array, compact: &Array) -> Result<()> {
        let call = Shader::Gather.call(Variant::of_precision(vector.is_double()), tasks);
        self.run(call.read(vector).with(Write(compact, Secondary)))
    }

    pub fn scatter(&mut self, tasks: &Tasks, vector: &Array, compact: &Array) -> Result<()> {
        let call = Shader::Scatter.call(Variant::of_precision(vector.is_double()), tasks);
        self.run(call.write(vector).with(Read(compact, Secondary)))
    }

    /// `sums += scale S terms`, for the sparse matrix `S` in `tasks`.
    pub fn sparse_product(
        &mut self,
        tasks: &Tasks,
        sums: &Array,
        terms: &Array,
        scalars: &Array,
    ) -> Result<()> {
        let variant =
            Variant { double_source: terms.is_double(), ..Variant::of_precision(sums.is_double()) };
        let call = Shader::SparseProduct.call(variant, tasks);
        let call = call.with(ReadWrite(sums, Primary)).with(Read(terms, Secondary));
        self.run(call.at(slot::SCALARS, Uniform(scalars)))
    }
}
