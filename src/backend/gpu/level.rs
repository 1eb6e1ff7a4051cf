//! One level on the device: its vectors, and the kernels on its regular nodes.

use std::ops::Index;

use super::array::Array;
use super::call::Bound::{Changed, Read, Uniform, Written};
use super::call::{Call, slot};
use super::context::Context;
use super::kernel::{Shader, Variant};
use super::recorder::Recorder;
use super::stencil::Stencil;
use super::stream::Stream;
use super::sums::Sums;
use super::table::Space::Near;
use super::table::Tasks;
use super::tiles::{self, Tiles};
use super::transfer::Transfers;
use super::{patch, tasks};
use crate::backend::Transfer;
use crate::error::Result;
use crate::operator::Operator;
use crate::options::{Options, Patch, Smoother};

/// The vectors of the cycle, and those of the outer iteration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Name {
    X,
    B,
    U,
    F,
}

/// An array for each name. A device without double precision has only those of the cycle.
pub(super) struct Vectors(Vec<Array>);

impl Vectors {
    pub fn new(context: &Context, len: usize) -> Result<Self> {
        let widths = context.widths().flat_map(|width| [width; 2]);
        widths.map(|width| Array::new(context, len, width)).collect::<Result<_>>().map(Self)
    }
}

impl Index<Name> for Vectors {
    type Output = Array;

    fn index(&self, name: Name) -> &Array {
        &self.0[name as usize]
    }
}

pub(super) struct Level {
    pub stencil: Stencil,
    pub transfers: Transfers,
    /// A sweep goes from `x` to this or back.
    pub spare: Array,
    /// The cycle's residual.
    pub rest: Array,
    /// The results of the last kernel that sums.
    pub sums: Sums,
    pub addresses: Tasks,
    segments: Tasks,
    /// The passes of a red-black sweep. Jacobi's has none.
    passes: Vec<Tiles>,
    /// From each row of the patch to itself.
    carried: Tasks,
    unknowns: usize,
}

impl Level {
    pub fn new(
        stream: &mut Stream,
        operator: &Operator,
        transfer: &Transfer,
        options: &Options,
    ) -> Result<Self> {
        let (context, len, patch) =
            (&stream.context.clone(), operator.layout.len(), &operator.patch);
        let widths = tasks::stencil_widths(operator, context.widest());
        let segments = tasks::segments(context, &operator.segments, widths)?;
        let passes = match options.smoother {
            Smoother::Jacobi => Vec::new(),
            _ => tiles::passes(context, operator, patch::place(operator, options) == Patch::Cpu)?,
        };
        let rows = patch.row_of.iter().map(|&row| [patch.address(row as usize) as u32; 2]);
        Ok(Self {
            stencil: Stencil::new(stream, operator)?,
            transfers: Transfers::new(context, transfer)?,
            spare: Array::new(context, len, 4)?,
            rest: Array::new(context, len, 4)?,
            sums: Sums::new(context, &segments)?,
            addresses: tasks::addresses(context, len)?,
            segments,
            passes,
            carried: tasks::gather(context, rows)?,
            unknowns: operator.unknowns(),
        })
    }

    /// As much of a sweep of the regular nodes as the patch needs. Its own values are carried over.
    pub fn sweep_border(&self, recorder: &mut Recorder, [x, b, next]: [&Array; 3]) -> Result<()> {
        recorder.work.swept += self.unknowns as u64;
        recorder.gather(&self.carried, x, next)?;
        if self.passes.is_empty() {
            let call = self.stencil.call(Shader::Jacobi, 0, &self.segments, x);
            return recorder.run(call.with(Read(b, Near)).with(Written(next, Near)));
        }
        self.relax(recorder, |tiles| &tiles.border, [x, b, next])
    }

    /// The rest of that sweep.
    pub fn sweep_interior(&self, recorder: &mut Recorder, vectors: [&Array; 3]) -> Result<()> {
        self.relax(recorder, |tiles| &tiles.interior, vectors)
    }

    fn relax(
        &self,
        recorder: &mut Recorder,
        share: fn(&Tiles) -> &Tasks,
        [x, b, next]: [&Array; 3],
    ) -> Result<()> {
        self.passes.iter().enumerate().try_for_each(|(pass, tiles)| {
            let call = self.stencil.call(Shader::Relax, pass, share(tiles), x);
            recorder.run(call.with(Read(b, Near)).with(Written(next, Near)))
        })
    }

    /// `rest = b - A x`.
    pub fn residual(&self, recorder: &mut Recorder, vectors: &Vectors) -> Result<()> {
        let call = self.stencil.call(Shader::Residual, 0, &self.segments, &vectors[Name::X]);
        recorder.run(call.with(Read(&vectors[Name::B], Near)).with(Written(&self.rest, Near)))
    }

    /// `p = x + beta p` and `u += step p`, at every address.
    pub fn advance(
        &self,
        recorder: &mut Recorder,
        vectors: &Vectors,
        p: &Array,
        scalars: &Array,
    ) -> Result<()> {
        let call = Call::new(Shader::Advance, Variant::plain(true), &self.addresses)
            .with(Read(&vectors[Name::X], Near))
            .with(Written(p, Near))
            .with(Changed(&vectors[Name::U], Near));
        recorder.run(call.at(slot::SCALARS, Uniform(scalars)))
    }

    /// `b = scale (f - A u)`, with its norms in `sums`.
    pub fn update(
        &self,
        recorder: &mut Recorder,
        vectors: &Vectors,
        scalars: &Array,
    ) -> Result<()> {
        let call = (self.stencil.call(Shader::Update, 0, &self.segments, &vectors[Name::U]))
            .with(Read(&vectors[Name::F], Near))
            .with(Written(&vectors[Name::B], Near));
        self.sums.run(recorder, call.at(slot::SCALARS, Uniform(scalars)))
    }

    /// Leaves the products of conjugate gradients in `sums`.
    pub fn products(&self, recorder: &mut Recorder, vectors: &Vectors, p: &Array) -> Result<()> {
        let call = self.stencil.call(Shader::Products, 0, &self.segments, &vectors[Name::X]);
        self.sums.run(recorder, call.with(Read(&vectors[Name::B], Near)).with(Read(p, Near)))
    }

    /// Leaves the squares of a survey in `sums`.
    pub fn solution_norms(
        &self,
        recorder: &mut Recorder,
        vectors: &Vectors,
        scalars: &Array,
    ) -> Result<()> {
        let variant = Variant { dim: self.stencil.dim(), ..Variant::plain(true) };
        let call = Call::new(Shader::SolutionNorms, variant, &self.segments)
            .with(Read(&vectors[Name::U], Near))
            .with(Read(&vectors[Name::X], Near));
        self.sums.run(recorder, call.at(slot::SCALARS, Uniform(scalars)))
    }
}
