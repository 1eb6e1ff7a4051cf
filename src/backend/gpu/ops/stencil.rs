//! The stencil's weights and coefficients on the device, and how kernels bind them.

use super::kernel::{Kernel, RowSource, Shader, Variant, slot};
use crate::backend::gpu::runtime::Binding::{Read, Uniform, Unused};
use crate::backend::gpu::runtime::IndexSpace::{Primary, Secondary};
use crate::backend::gpu::runtime::{Array, Call, Context, Stream, Tasks};
use crate::error::Result;
use crate::operator::{CellCoefficients, Operator, Scheme, face_weights};

pub(crate) struct DeviceStencil {
    variant: Variant,
    /// The uniform `Stencil` of `stencil.wgsl`, in each precision.
    weights: Vec<Array>,
    /// The diffusion or the stored stencils, and the reaction.
    coefficients: [Option<Array>; 2],
}

impl DeviceStencil {
    pub fn new(stream: &mut Stream, operator: &Operator) -> Result<Self> {
        let (context, layout) = (stream.context.clone(), &operator.layout);
        let mut upload = |values: &[f32]| {
            let array = Array::new(&context, layout.len(), 4 * values.len() / layout.len())?;
            stream.upload(&array, values).map(|()| array)
        };
        let coefficients = match (&operator.scheme, operator.scheme.cell_coefficients()) {
            (Scheme::Stored(stored), _) => [Some(upload(&stored.interleaved(layout)?)?), None],
            (_, Some(CellCoefficients { diffusion, reaction })) => {
                [Some(upload(diffusion)?), reaction.as_deref().map(upload).transpose()?]
            }
            (_, None) => [None, None],
        };
        let variant = Variant {
            dim: operator.lattice.dim,
            rows: Some(match operator.scheme {
                Scheme::Volumes(_) => RowSource::Volumes,
                Scheme::Stored(_) => RowSource::Stored,
                _ => RowSource::Elements,
            }),
            varying: coefficients[0].is_some(),
            reaction: coefficients[1].is_some(),
            ..Variant::default()
        };
        let values = values(operator, &operator.scheme);
        Ok(Self { variant, weights: weights(&context, &values)?, coefficients })
    }

    /// The stencil of the mass matrix, times `scale`.
    pub fn of_mass(context: &Context, operator: &Operator, scale: f64) -> Result<Self> {
        let values = values(operator, &Scheme::Uniform([0.0, scale]));
        let (dim, rows) = (operator.lattice.dim, Some(RowSource::Elements));
        let variant = Variant { dim, rows, ..Variant::default() };
        Ok(Self { variant, weights: weights(context, &values)?, coefficients: [None, None] })
    }

    pub fn dim(&self) -> usize {
        self.variant.dim
    }

    /// The start of a call that applies the stencil to `x`, in this `pass` of a sweep.
    pub fn call<'a>(
        &'a self,
        shader: Shader,
        pass: usize,
        tasks: &'a Tasks,
        x: &'a Array,
    ) -> Call<'a, Kernel> {
        let (double, maximum) = (x.is_double(), shader == Shader::Update);
        let [first, reaction] = self
            .coefficients
            .each_ref()
            .map(|array| array.as_ref().map_or(Unused, |array| Read(array, Primary)));
        let mut call = shader
            .call(Variant { double, maximum, pass, ..self.variant }, tasks)
            .at(slot::STENCIL, Uniform(&self.weights[usize::from(double)]))
            .at(slot::COEFFICIENTS, first)
            .at(slot::REACTION, reaction)
            .with(Read(x, Primary));
        // These tasks have no secondary space. Its count is that of their nodes and all neighbours,
        // which is where they read `x` and the cells' coefficients.
        let cells = self.coefficients.iter().flatten().filter(|array| array.width == 4).count();
        call.bytes += (tasks.counts[Secondary as usize] - tasks.counts[Primary as usize])
            * (x.width + 4 * cells);
        call
    }
}

fn weights(context: &Context, values: &[f64]) -> Result<Vec<Array>> {
    context.widths().map(|width| Array::uniform(context, values, width == 8)).collect()
}

/// The contents of the uniform `Stencil` of `stencil.wgsl`.
fn values(operator: &Operator, scheme: &Scheme) -> [f64; 20] {
    let stencil = &operator.stencil;
    let (stiffness, reaction) = match *scheme {
        Scheme::Uniform(both) => (stencil.row(both, 0), both[1]),
        _ => (stencil.stiffness, scheme.uniform_reaction().unwrap_or(1.0)),
    };
    let mut values = [0.0; 20];
    values[..16].copy_from_slice([stiffness, stencil.mass].as_flattened());
    if let Scheme::Volumes(_) = operator.scheme {
        values[..3].copy_from_slice(&face_weights(&operator.lattice).map(|weight| 2.0 * weight));
    }
    (values[16], values[17]) = (reaction * stencil.share, operator.jacobi_weight());
    values
}
