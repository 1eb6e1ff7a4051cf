//! The stencil's weights and coefficients on the device, and how kernels bind them.

use super::kernel::{Kernel, RowSource, Shader, Variant, slot};
use crate::backend::gpu::runtime::Binding::{Read, Uniform, Unused};
use crate::backend::gpu::runtime::IndexSpace::{Primary, Secondary};
use crate::backend::gpu::runtime::{Array, Call, Context, Stream, Tasks};
use crate::error::Result;
use crate::operator::{CellCoefficients, Operator, Scheme, face_weights};

pub(crate) struct DeviceStencil {
    pub variant: Variant,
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
        let rows = Some(match operator.scheme {
            Scheme::Volumes(_) => RowSource::Volumes,
            Scheme::Stored(_) => RowSource::Stored,
            Scheme::Uniform(_) | Scheme::Varying(_) | Scheme::Voxels(_) => RowSource::Elements,
        });
        let [varying, reaction] = coefficients.each_ref().map(Option::is_some);
        let variant =
            Variant { dim: operator.lattice.dim, rows, varying, reaction, ..Variant::default() };
        Ok(Self { variant, weights: weights(&context, operator, &operator.scheme)?, coefficients })
    }

    /// The stencil of the mass matrix, times `scale`.
    pub fn of_mass(context: &Context, operator: &Operator, scale: f64) -> Result<Self> {
        let weights = weights(context, operator, &Scheme::Uniform([0.0, scale]))?;
        let (dim, rows) = (operator.lattice.dim, Some(RowSource::Elements));
        let variant = Variant { dim, rows, ..Variant::default() };
        Ok(Self { variant, weights, coefficients: [None, None] })
    }

    /// The start of a call that applies the stencil to `x`.
    pub fn call<'a>(&'a self, shader: Shader, tasks: &'a Tasks, x: &'a Array) -> Call<'a, Kernel> {
        let (double, maximum) = (x.is_double(), shader == Shader::Update);
        let bind = |array: &'a Option<Array>| array.as_ref().map_or(Unused, |at| Read(at, Primary));
        let [first, reaction] = self.coefficients.each_ref().map(bind);
        let mut call = (shader.call(Variant { double, maximum, ..self.variant }, tasks))
            .at(slot::STENCIL, Uniform(&self.weights[usize::from(double)]))
            .at(slot::COEFFICIENTS, first)
            .at(slot::REACTION, reaction)
            .read(x);
        // These tasks have no secondary space. Its count is that of their nodes and all neighbours,
        // which is where they read `x` and the cells' coefficients.
        let cells = self.coefficients.iter().flatten().filter(|array| array.width == 4).count();
        let neighbours = tasks.counts[Secondary as usize] - tasks.counts[Primary as usize];
        call.bytes += neighbours * (x.width + 4 * cells);
        call
    }
}

/// The uniform `Stencil` of `stencil.wgsl` for `scheme`, in each precision.
fn weights(context: &Context, operator: &Operator, scheme: &Scheme) -> Result<Vec<Array>> {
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
    (values[16], values[17]) = (reaction * stencil.corner_volume, operator.jacobi_weight());
    context.widths().map(|width| Array::uniform(context, &values, width == 8)).collect()
}
