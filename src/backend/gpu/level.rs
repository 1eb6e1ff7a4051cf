//! One level on the device: its vectors, and every kernel bound to them.

use wgpu::{Buffer, BufferUsages};

use super::context::Context;
use super::kernel::Bound::{self, Far, Near, Unused, Whole};
use super::kernel::{Array, Kernels, Pass, RowSource, Shader, Variant, slot};
use super::stream::{Cargo, Stream};
use super::table::Batch;
use super::tasks;
use super::transfer::{Passes, Transfers};
use crate::backend::Transfer;
use crate::error::Result;
use crate::fem::{Coefficients, Operator, Scheme, face_weights};
use crate::options::Smoother;

/// A solution and a right-hand side: `x` and `b`, or `u` and `f`.
pub(super) struct Pair {
    pub x: Array,
    pub b: Array,
}

impl Pair {
    pub fn new(context: &Context, len: usize, width: usize) -> Result<Self> {
        Ok(Self { x: array(context, len, width)?, b: array(context, len, width)? })
    }
}

pub(super) fn array(context: &Context, len: usize, width: usize) -> Result<Array> {
    Ok(Array {
        buffer: context.buffer(len * width, BufferUsages::STORAGE | BufferUsages::COPY_SRC)?,
        width,
    })
}

/// The kernels that both precisions have.
pub(super) struct Stage {
    pub vectors: Pair,
    /// The patch's values, on their way to or from the CPU.
    pub ports: Pair,
    /// From `x` at the patch and its halo, and from `b` at the patch.
    pub gather_x: Pass,
    pub gather_b: Pass,
    /// Adds the next level's `x`.
    pub prolong: Passes,
}

/// The kernels of the cycle.
pub(super) struct Cycle {
    pub stage: Stage,
    pub sweep: Pass,
    /// The copy of `x` that Jacobi's sweep reads.
    pub previous: Option<Array>,
    pub scatter_x: Pass,
    /// The residual at the regular nodes, and then at the patch.
    pub residual: [Pass; 2],
    pub restrict_residual: Passes,
}

/// The kernels of the outer iteration.
pub(super) struct Outer {
    pub stage: Stage,
    pub advance: Pass,
    pub update: [Pass; 2],
    /// From the cycle's port to its `b`.
    pub scatter_b: Pass,
    pub restrict_load: Passes,
    pub restrict_residual: Passes,
    pub products: [Pass; 2],
    pub survey: [Pass; 2],
    /// The results of a reduction, four to a slot, and the number of slots.
    pub totals: (Array, usize),
}

/// What the kernels of one level have in common.
pub(super) struct Builder<'a> {
    kernels: &'a mut Kernels,
    operator: &'a Operator,
    coefficients: [Option<Array>; 2],
    segments: (Vec<Batch>, usize),
    reach: Vec<Batch>,
    rows: Vec<Batch>,
    transfers: Transfers,
    /// The cycle's residual.
    rest: Array,
}

impl<'a> Builder<'a> {
    pub fn new(
        kernels: &'a mut Kernels,
        stream: &mut Stream,
        operator: &'a Operator,
        transfer: &Transfer,
    ) -> Result<Self> {
        let (context, layout, patch) = (&kernels.context, &operator.layout, &operator.patch);
        let mut coefficients = [None, None];
        if let Coefficients::Varying { diffusion, reaction } = &operator.coefficients {
            for (target, values) in
                coefficients.iter_mut().zip([Some(diffusion), reaction.as_ref()])
            {
                if let Some(values) = values {
                    stream.write(
                        &target.insert(array(context, values.len(), 4)?).buffer,
                        values,
                        Cargo::Other,
                    )?;
                }
            }
        }
        if let Scheme::Dense(dense) = &operator.scheme {
            let target = coefficients[0].insert(array(context, layout.len(), 4 * dense.count)?);
            stream.write(&target.buffer, &dense.interleaved(layout)?, Cargo::Other)?;
        }
        let rows: Vec<u32> =
            patch.row_of.iter().map(|&row| patch.address(row as usize) as u32).collect();
        Ok(Self {
            coefficients,
            segments: tasks::segments(context, operator, false)?,
            reach: tasks::gather(context, layout, &patch.addresses)?,
            rows: tasks::gather(context, layout, &rows)?,
            transfers: Transfers::new(context, transfer)?,
            rest: array(context, layout.len(), 4)?,
            kernels,
            operator,
        })
    }

    pub fn cycle(&mut self, vectors: Pair, coarse: &Pair, smoother: Smoother) -> Result<Cycle> {
        let (context, stage) = (self.kernels.context.clone(), self.stage(vectors, coarse)?);
        let (Pair { x, b }, rest) = (&stage.vectors, self.rest.clone());
        let previous = (smoother == Smoother::Jacobi)
            .then(|| array(&context, self.operator.layout.len(), 4))
            .transpose()?;
        let sweep = match &previous {
            Some(previous) => self.stencil(Shader::Jacobi, None, &[previous, b, x], &[])?,
            None => self.stencil(
                Shader::Relax,
                Some(&tasks::segments(&context, self.operator, true)?.0),
                &[x, b],
                &[],
            )?,
        };
        let residual = [
            self.stencil(Shader::Residual, None, &[x, b, &rest], &[])?,
            self.scatter(&rest, &stage.ports.b),
        ];
        let restrict_residual = self.transfers.restrict(self.kernels, &rest, &coarse.b, None)?;
        Ok(Cycle {
            scatter_x: self.scatter(x, &stage.ports.x),
            stage,
            sweep,
            previous,
            residual,
            restrict_residual,
        })
    }

    pub fn outer(
        &mut self,
        vectors: Pair,
        coarse: &Pair,
        cycle: &Stage,
        scalars: &Buffer,
    ) -> Result<Outer> {
        let (context, stage, len) = (
            self.kernels.context.clone(),
            self.stage(vectors, coarse)?,
            self.operator.layout.len(),
        );
        let (Pair { x: u, b: f }, Pair { x, b }, p) =
            (&stage.vectors, &cycle.vectors, array(&context, len, 4)?);
        let slots = self.segments.1.div_ceil(tasks::REDUCED);
        let (partials, totals) =
            (array(&context, 4 * self.segments.1, 8)?, array(&context, 4 * slots, 8)?);
        let (with_scalars, with_partials) =
            ((slot::SCALARS, Whole(scalars)), (slot::PARTIALS, Far(&partials)));
        let terms = tasks::reduce(&context, self.segments.1)?;
        let [sum_and_maximum, sum_products, sum_survey] = [true, false, false].map(|maximum| {
            let bindings = [(slot::VECTORS, Near(&partials)), (slot::PARTIALS, Far(&totals))];
            self.kernels.pass(
                Shader::Reduce,
                Variant { maximum, ..Variant::default() },
                &terms,
                &bindings,
            )
        });
        let double = Variant { double: true, dim: self.operator.lattice.dim, ..Variant::default() };
        let survey = self.kernels.pass(
            Shader::Survey,
            double,
            &self.segments.0,
            &[(slot::VECTORS, Near(u)), (slot::VECTORS + 1, Near(x)), with_scalars, with_partials],
        );
        let bindings: Vec<_> =
            (slot::VECTORS..).zip([x, &p, u].map(Near)).chain([with_scalars]).collect();
        Ok(Outer {
            advance: self.kernels.pass(
                Shader::Advance,
                double,
                &tasks::advance(&context, len)?,
                &bindings,
            ),
            update: [
                self.stencil(Shader::Update, None, &[u, f, b], &[with_scalars, with_partials])?,
                sum_and_maximum,
            ],
            scatter_b: self.scatter(b, &cycle.ports.b),
            restrict_load: self.transfers.restrict(self.kernels, f, &coarse.b, Some(scalars))?,
            restrict_residual: self.transfers.restrict(
                self.kernels,
                b,
                &coarse.b,
                Some(scalars),
            )?,
            products: [
                self.stencil(Shader::Products, None, &[x, b, &p], &[with_partials])?,
                sum_products,
            ],
            survey: [survey, sum_survey],
            totals: (totals, slots),
            stage,
        })
    }

    fn stage(&mut self, vectors: Pair, coarse: &Pair) -> Result<Stage> {
        let (context, patch, width) =
            (&self.kernels.context, &self.operator.patch, vectors.x.width);
        let ports = Pair {
            x: array(context, patch.addresses.len(), width)?,
            b: array(context, patch.rows(), width)?,
        };
        let plain = Variant { double: width == 8, ..Variant::default() };
        Ok(Stage {
            gather_x: self.kernels.pass(
                Shader::Gather,
                plain,
                &self.reach,
                &across(&vectors.x, &ports.x),
            ),
            gather_b: self.kernels.pass(
                Shader::Gather,
                plain,
                &self.rows,
                &across(&vectors.b, &ports.b),
            ),
            prolong: self.transfers.prolong(self.kernels, &vectors.x, &coarse.x)?,
            vectors,
            ports,
        })
    }

    fn scatter(&mut self, vector: &Array, port: &Array) -> Pass {
        self.kernels.pass(Shader::Scatter, Variant::default(), &self.rows, &across(vector, port))
    }

    /// A kernel that applies the stencil to the first of its `vectors`.
    fn stencil(
        &mut self,
        shader: Shader,
        batches: Option<&[Batch]>,
        vectors: &[&Array],
        more: &[(u32, Bound)],
    ) -> Result<Pass> {
        let ([diffusion, reaction], double) = (&self.coefficients, vectors[0].width == 8);
        let values = stencil_values(self.operator);
        let weights = match double {
            true => {
                self.kernels.context.filled(bytemuck::cast_slice(&values), BufferUsages::UNIFORM)?
            }
            false => self.kernels.context.filled(
                bytemuck::cast_slice(&values.map(|value| value as f32)),
                BufferUsages::UNIFORM,
            )?,
        };
        let mut bindings = vec![
            (slot::STENCIL, Whole(&weights)),
            (slot::DIFFUSION, diffusion.as_ref().map_or(Unused, Near)),
            (slot::REACTION, reaction.as_ref().map_or(Unused, Near)),
        ];
        bindings.extend(
            (slot::VECTORS..)
                .zip(vectors.iter().map(|vector| Near(vector)))
                .chain(more.iter().copied()),
        );
        let variant = Variant {
            dim: self.operator.lattice.dim,
            rows: Some(match self.operator.scheme {
                Scheme::Elements | Scheme::Voxels => RowSource::Elements,
                Scheme::Volumes => RowSource::Volumes,
                Scheme::Dense(_) => RowSource::Dense,
            }),
            varying: diffusion.is_some(),
            reaction: reaction.is_some(),
            double,
            maximum: shader == Shader::Update,
            ..Variant::default()
        };
        Ok(self.kernels.pass(shader, variant, batches.unwrap_or(&self.segments.0), &bindings))
    }
}

/// The bindings of a kernel that goes between its two address spaces.
pub(super) fn across<'a>(near: &'a Array, far: &'a Array) -> [(u32, Bound<'a>); 2] {
    [(slot::VECTORS, Near(near)), (slot::VECTORS + 1, Far(far))]
}

/// The contents of the shaders' `Stencil`.
fn stencil_values(operator: &Operator) -> [f64; 20] {
    let (stencil, share) =
        (&operator.stencil, operator.lattice.cell_volume() / operator.lattice.corners() as f64);
    let (stiffness, row_sum) = match &operator.coefficients {
        &Coefficients::Uniform { diffusion, reaction } => {
            (stencil.row([diffusion, reaction], 0), reaction * share)
        }
        Coefficients::Varying { reaction, .. } => {
            (stencil.stiffness, if reaction.is_some() { share } else { 0.0 })
        }
    };
    let mut values = [0.0; 20];
    values[..16].copy_from_slice([stiffness, stencil.mass].as_flattened());
    if let Scheme::Volumes = operator.scheme {
        values[..3].copy_from_slice(&face_weights(&operator.lattice).map(|weight| 2.0 * weight));
    }
    (values[16], values[17]) = (row_sum, operator.jacobi_weight());
    values
}
