//! One level on the device: its vectors, and the smoother and the residual at its stencil DoFs.

use std::ops::Index;

use self::VectorName::{B, X};
use super::kernel::{Kernel, Shader};
use super::reduction::Reduction;
use super::stencil::DeviceStencil;
use super::tasks;
use super::tiles::{self, SweepPass};
use super::transfer::Transfers;
use crate::backend::Transfer;
use crate::backend::gpu::runtime::{Array, Call, Context, Recorder, Stream, Tasks};
use crate::error::Result;
use crate::operator::Operator;
use crate::options::{Options, Patch, Smoother};

/// `x` and `b` of the cycle in single precision, and `u` and `f` of the outer iteration in double.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum VectorName {
    X,
    B,
    U,
    F,
}

/// An array for each [`VectorName`]. A device without double precision has only `x` and `b`.
pub(crate) struct Vectors(Vec<Array>);

impl Vectors {
    pub fn new(context: &Context, len: usize) -> Result<Self> {
        let widths = context.widths().flat_map(|width| [width; 2]);
        widths.map(|width| Array::new(context, len, width)).collect::<Result<_>>().map(Self)
    }
}

impl Index<VectorName> for Vectors {
    type Output = Array;

    fn index(&self, name: VectorName) -> &Array {
        &self.0[name as usize]
    }
}

pub(crate) struct DeviceLevel {
    pub stencil: DeviceStencil,
    pub transfers: Transfers,
    /// Sweeps are out of place, and alternate between `x` and this array.
    pub spare: Array,
    /// The cycle's residual.
    pub r: Array,
    /// The results of the last kernel that summed over the stencil DoFs.
    pub sums: Reduction,
    /// Tasks that visit every address, and tasks that visit the stencil DoFs.
    pub addresses: Tasks,
    pub segments: Tasks,
    /// The passes of a red-black sweep. Empty for the Jacobi smoother.
    passes: Vec<SweepPass>,
    /// Copies the patch DoFs from one whole vector to another.
    copy_patch: Tasks,
    unknowns: usize,
}

/// Who works on the patch of a level. Only the CPU has thin layers, shared DoFs and terminals.
pub(crate) fn patch_place(operator: &Operator, options: &Options) -> Patch {
    let needs_cpu = operator.thin_layers.is_some()
        || operator.shared_rows.is_some()
        || operator.terminals.count() > 0;
    if needs_cpu { Patch::Cpu } else { options.patch }
}

impl DeviceLevel {
    pub fn new(
        stream: &mut Stream,
        operator: &Operator,
        transfer: &Transfer,
        options: &Options,
    ) -> Result<Self> {
        let context = &stream.context.clone();
        let (len, patch) = (operator.layout.len(), &operator.patch);
        let widths = tasks::stencil_widths(operator, context.widest());
        let segments = tasks::segments(context, &operator.segments, widths)?;
        let passes = match options.smoother {
            Smoother::Jacobi => Vec::new(),
            _ => tiles::passes(context, operator, patch_place(operator, options) == Patch::Cpu)?,
        };
        let rows = patch.row_of.iter().map(|&row| [patch.address(row as usize) as u32; 2]);
        Ok(Self {
            stencil: DeviceStencil::new(stream, operator)?,
            transfers: Transfers::new(context, transfer, operator.terminals.count())?,
            spare: Array::new(context, len, 4)?,
            r: Array::new(context, len, 4)?,
            sums: Reduction::new(context, &segments)?,
            addresses: tasks::addresses(context, len)?,
            segments,
            passes,
            copy_patch: tasks::gather(context, rows.collect())?,
            unknowns: operator.unknowns(),
        })
    }

    /// Starts a sweep of the stencil DoFs from `x` into `next`, with the tiles that the patch
    /// depends on. The patch DoFs are copied unchanged.
    pub fn sweep_border(&self, recorder: &mut Recorder, [x, b, next]: [&Array; 3]) -> Result<()> {
        recorder.work.swept += self.unknowns as u64;
        recorder.gather(&self.copy_patch, x, next)?;
        if self.passes.is_empty() {
            let call = self.stencil.call(Shader::Jacobi, &self.segments, x);
            return smooth(recorder, call.read(b).write(next), 0);
        }
        self.passes.iter().enumerate().try_for_each(|(pass, SweepPass { border, .. })| {
            smooth(recorder, self.stencil.call(Shader::Relax, border, x).read(b).write(next), pass)
        })
    }

    /// Finishes the sweep that [`Self::sweep_border`] has started.
    pub fn sweep_interior(&self, recorder: &mut Recorder, [x, b, next]: [&Array; 3]) -> Result<()> {
        self.passes.iter().enumerate().try_for_each(|(pass, tiles)| {
            let call = self.stencil.call(Shader::Relax, &tiles.interior, x);
            smooth(recorder, call.read(b).write(next), pass)
        })
    }

    /// `r = b - A x` at the stencil DoFs.
    pub fn residual(&self, recorder: &mut Recorder, vectors: &Vectors) -> Result<()> {
        let call = self.stencil.call(Shader::Residual, &self.segments, &vectors[X]);
        recorder.run(call.read(&vectors[B]).write(&self.r))
    }
}

/// Runs `call` as this `pass` of a sweep, and tallies its bytes.
fn smooth(recorder: &mut Recorder, mut call: Call<Kernel>, pass: usize) -> Result<()> {
    call.shader.1.pass = pass;
    recorder.work.sweep_bytes[0] += call.bytes as u64;
    recorder.work.sweep_bytes[1] += call.tasks.table_bytes();
    recorder.run(call)
}
