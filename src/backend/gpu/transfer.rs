//! Interpolation and restriction in shaders.
//!
//! The multilinear kernels know nothing of the special rows. So the values of those are set aside
//! while the kernel runs, and a sparse one adds their share afterwards.

use super::array::Array;
use super::call::Bound::{Changed, Read, Uniform, Unused, Written};
use super::call::{Call, slot};
use super::context::Context;
use super::kernel::{Shader, Variant};
use super::recorder::Recorder;
use super::table::Space::{Far, Near};
use super::table::Tasks;
use super::tasks::{self, Entry};
use crate::backend::Transfer;
use crate::error::Result;

/// The tasks between one level and the next.
pub(super) struct Transfers {
    shape: Variant,
    prolong: Tasks,
    restrict: Tasks,
    /// From the special rows to where they are set aside.
    special: Tasks,
    /// Their entries, and those of their transpose.
    sparse: [Tasks; 2],
    /// For each precision that the device has.
    scratch: Vec<Scratch>,
}

struct Scratch {
    aside: Array,
    zeros: Array,
    /// Scalars with a scale of one.
    one: Array,
}

impl Transfers {
    pub fn new(context: &Context, transfer: &Transfer) -> Result<Self> {
        let (Transfer { fine, coarse, addresses, .. }, lattice) =
            (transfer, transfer.fine.lattice());
        let scratch = |width: usize| {
            Ok(Scratch {
                aside: Array::new(context, addresses.len(), width)?,
                zeros: Array::new(context, addresses.len(), width)?,
                one: Array::uniform(context, &[0.0, 0.0, 1.0, 0.0], width == 8)?,
            })
        };
        let halved = lattice.halved_axes()[0];
        Ok(Self {
            shape: Variant { dim: lattice.dim, halved, ..Variant::default() },
            prolong: tasks::prolong(context, fine, coarse)?,
            restrict: tasks::restrict(context, fine, coarse)?,
            special: tasks::gather(context, addresses.iter().zip(0..).map(|(&at, i)| [at, i]))?,
            sparse: [
                tasks::combine(context, &entries(transfer, false))?,
                tasks::combine(context, &entries(transfer, true))?,
            ],
            scratch: context.widths().map(scratch).collect::<Result<_>>()?,
        })
    }

    fn scratch(&self, vector: &Array) -> &Scratch {
        &self.scratch[usize::from(vector.is_double())]
    }

    /// `fine += P coarse`, or given what was `before`, `fine = before + P coarse`.
    pub fn prolong(
        &self,
        recorder: &mut Recorder,
        fine: &Array,
        before: Option<&Array>,
        coarse: &Array,
    ) -> Result<()> {
        let Scratch { aside, one, .. } = self.scratch(fine);
        let variant = Variant { double: fine.is_double(), apart: before.is_some(), ..self.shape };
        recorder.gather(&self.special, before.unwrap_or(fine), aside)?;
        let [written, read] = match before {
            Some(before) => [Written(fine, Near), Read(before, Near)],
            None => [Changed(fine, Near), Unused],
        };
        let call = Call::new(Shader::Prolong, variant, &self.prolong);
        recorder.run(call.with(written).with(Read(coarse, Far)).with(read))?;
        recorder.scatter(&self.special, fine, aside)?;
        recorder.combine(&self.sparse[0], fine, coarse, one)
    }

    /// `coarse = R fine`, times the scale among `scalars` if there are any.
    pub fn restrict(
        &self,
        recorder: &mut Recorder,
        fine: &Array,
        coarse: &Array,
        scalars: Option<&Array>,
    ) -> Result<()> {
        let (Scratch { aside, zeros, .. }, scalars) =
            (self.scratch(fine), scalars.unwrap_or(&self.scratch(coarse).one));
        if aside.len > 0 {
            // Only the sparse kernel writes the coarse extras.
            recorder.clear(coarse);
        }
        recorder.gather(&self.special, fine, aside)?;
        recorder.scatter(&self.special, fine, zeros)?;
        let variant =
            Variant { double: coarse.is_double(), double_source: fine.is_double(), ..self.shape };
        let call = Call::new(Shader::Restrict, variant, &self.restrict);
        let call = call.with(Read(fine, Near)).with(Written(coarse, Far));
        recorder.run(call.at(slot::SCALARS, Uniform(scalars)))?;
        recorder.scatter(&self.special, fine, aside)?;
        recorder.combine(&self.sparse[1], coarse, fine, scalars)
    }
}

/// The special rows of `transfer`, or with `transposed` those of its transpose.
fn entries(transfer: &Transfer, transposed: bool) -> Vec<Entry> {
    let mut entries = Vec::new();
    for (child, parents) in
        (0..transfer.fine.lattice().slabs()).flat_map(|slab| transfer.special(slab))
    {
        let ends = |at: u32| if transposed { [at, child as u32] } else { [child as u32, at] };
        entries.extend(parents.iter().map(|&at| (ends(at), parents.len() as f64)));
    }
    entries.sort_unstable_by_key(|entry| entry.0);
    entries
}

/// The kernels that only move values about.
impl Recorder {
    pub fn gather(&mut self, tasks: &Tasks, vector: &Array, compact: &Array) -> Result<()> {
        let call = Call::new(Shader::Gather, Variant::plain(vector.is_double()), tasks);
        self.run(call.with(Read(vector, Near)).with(Written(compact, Far)))
    }

    pub fn scatter(&mut self, tasks: &Tasks, vector: &Array, compact: &Array) -> Result<()> {
        let call = Call::new(Shader::Scatter, Variant::plain(vector.is_double()), tasks);
        self.run(call.with(Written(vector, Near)).with(Read(compact, Far)))
    }

    pub fn combine(
        &mut self,
        tasks: &Tasks,
        sums: &Array,
        terms: &Array,
        scalars: &Array,
    ) -> Result<()> {
        let variant =
            Variant { double_source: terms.is_double(), ..Variant::plain(sums.is_double()) };
        let call = Call::new(Shader::Combine, variant, tasks);
        let call = call.with(Changed(sums, Near)).with(Read(terms, Far));
        self.run(call.at(slot::SCALARS, Uniform(scalars)))
    }
}
