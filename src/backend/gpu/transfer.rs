//! Interpolation and restriction in shaders.
//!
//! The multilinear kernels know nothing of the special rows. So the values of those are set aside
//! while the kernel runs, and a sparse one adds their share afterwards.

use wgpu::{Buffer, BufferUsages};

use super::context::Context;
use super::kernel::Bound::Whole;
use super::kernel::{Array, Kernels, Pass, Shader, Variant, slot};
use super::level::{across, array};
use super::stream::Stream;
use super::table::Batch;
use super::tasks;
use crate::backend::Transfer;
use crate::error::Result;

/// One transfer, bound to its vectors.
pub(super) struct Passes {
    /// A vector to clear first.
    cleared: Option<Buffer>,
    passes: Vec<Pass>,
}

impl Passes {
    pub fn run(&self, stream: &mut Stream) {
        if let Some(buffer) = &self.cleared {
            stream.encoder().clear_buffer(buffer, 0, None);
        }
        self.passes.iter().for_each(|pass| stream.run(pass));
    }
}

/// The tasks between one level and the next.
pub(super) struct Transfers {
    shape: Variant,
    prolong: Vec<Batch>,
    restrict: Vec<Batch>,
    /// The number of special rows, and the tasks that visit them.
    special: (usize, Vec<Batch>),
    /// Their entries, and those of their transpose.
    sparse: [Vec<Batch>; 2],
}

impl Transfers {
    pub fn new(context: &Context, transfer: &Transfer) -> Result<Self> {
        let (Transfer { fine, coarse, addresses, .. }, lattice) =
            (transfer, transfer.fine.lattice());
        Ok(Self {
            shape: Variant {
                dim: lattice.dim,
                halved: lattice.halved_axes()[0],
                ..Variant::default()
            },
            prolong: tasks::prolong(context, fine, coarse)?,
            restrict: tasks::restrict(context, fine, coarse)?,
            special: (addresses.len(), tasks::gather(context, fine, addresses)?),
            sparse: [
                tasks::combine(context, transfer, false)?,
                tasks::combine(context, transfer, true)?,
            ],
        })
    }

    /// `fine += P coarse`.
    pub fn prolong(&self, kernels: &mut Kernels, fine: &Array, coarse: &Array) -> Result<Passes> {
        let variant = Variant { double: fine.width == 8, ..self.shape };
        let multilinear =
            kernels.pass(Shader::Prolong, variant, &self.prolong, &across(fine, coarse));
        if self.special.0 == 0 {
            return Ok(Passes { cleared: None, passes: vec![multilinear] });
        }
        let ([save, restore], one) = (self.set_aside(kernels, fine)?, one(&kernels.context, fine)?);
        let sparse = combine(kernels, &self.sparse[0], fine, coarse, &one);
        Ok(Passes { cleared: None, passes: vec![save, multilinear, restore, sparse] })
    }

    /// `coarse = R fine`, times the scale among `scalars` if there are any.
    pub fn restrict(
        &self,
        kernels: &mut Kernels,
        fine: &Array,
        coarse: &Array,
        scalars: Option<&Buffer>,
    ) -> Result<Passes> {
        let scalars =
            scalars.map_or_else(|| one(&kernels.context, coarse), |given| Ok(given.clone()))?;
        let variant = Variant {
            double: coarse.width == 8,
            double_source: fine.width == 8,
            dim: 0,
            ..self.shape
        };
        let [near, far] = across(fine, coarse);
        let bindings = [near, far, (slot::SCALARS, Whole(&scalars))];
        let multilinear = kernels.pass(Shader::Restrict, variant, &self.restrict, &bindings);
        if self.special.0 == 0 {
            return Ok(Passes { cleared: None, passes: vec![multilinear] });
        }
        let ([save, restore], [_, zero]) =
            (self.set_aside(kernels, fine)?, self.set_aside(kernels, fine)?);
        let sparse = combine(kernels, &self.sparse[1], coarse, fine, &scalars);
        // Only the sparse kernel writes the coarse extras.
        let cleared = Some(coarse.buffer.clone());
        Ok(Passes { cleared, passes: vec![save, zero, multilinear, restore, sparse] })
    }

    /// The passes that copy the special rows of `fine` to a new buffer of zeros, and back.
    fn set_aside(&self, kernels: &mut Kernels, fine: &Array) -> Result<[Pass; 2]> {
        let aside = array(&kernels.context, self.special.0, fine.width)?;
        let variant = Variant { double: fine.width == 8, ..Variant::default() };
        let pass = |shader| kernels.pass(shader, variant, &self.special.1, &across(fine, &aside));
        Ok([Shader::Gather, Shader::Scatter].map(pass))
    }
}

fn combine(
    kernels: &mut Kernels,
    tasks: &[Batch],
    sums: &Array,
    terms: &Array,
    scalars: &Buffer,
) -> Pass {
    let variant =
        Variant { double: sums.width == 8, double_source: terms.width == 8, ..Variant::default() };
    let [sums, terms] = across(sums, terms);
    kernels.pass(Shader::Combine, variant, tasks, &[sums, terms, (slot::SCALARS, Whole(scalars))])
}

/// Scalars with a scale of one, in the precision of `vector`.
fn one(context: &Context, vector: &Array) -> Result<Buffer> {
    match vector.width {
        8 => context.filled(bytemuck::cast_slice(&[0f64, 0.0, 1.0, 0.0]), BufferUsages::UNIFORM),
        _ => context.filled(bytemuck::cast_slice(&[0f32, 0.0, 1.0, 0.0]), BufferUsages::UNIFORM),
    }
}
