//! What the kernels that apply a stencil have in common.

use super::array::Array;
use super::call::Bound::{Read, Uniform, Unused};
use super::call::{Call, slot};
use super::context::Context;
use super::kernel::{RowSource, Shader, Variant};
use super::stream::Stream;
use super::table::Space::{Far, Near};
use super::table::Tasks;
use crate::error::Result;
use crate::operator::{CellCoefficients, Operator, Scheme, face_weights};

pub(super) struct Stencil {
    variant: Variant,
    /// The shaders' `Stencil`, in each precision.
    weights: Vec<Array>,
    /// The diffusion or the dense stencils, and the reaction.
    coefficients: [Option<Array>; 2],
}

impl Stencil {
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

    /// That of the mass matrix, times `scale`.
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
    ) -> Call<'a> {
        let (double, maximum) = (x.is_double(), shader == Shader::Update);
        let [first, reaction] = self
            .coefficients
            .each_ref()
            .map(|array| array.as_ref().map_or(Unused, |array| Read(array, Near)));
        let mut call = Call::new(shader, Variant { double, maximum, pass, ..self.variant }, tasks)
            .at(slot::STENCIL, Uniform(&self.weights[usize::from(double)]))
            .at(slot::COEFFICIENTS, first)
            .at(slot::REACTION, reaction)
            .with(Read(x, Near));
        // These tasks have no second space. Its count is that of their nodes with all neighbours,
        // at which they read `x` and the cells' coefficients.
        let cells = self.coefficients.iter().flatten().filter(|array| array.width == 4).count();
        call.bytes +=
            (tasks.counts[Far as usize] - tasks.counts[Near as usize]) * (x.width + 4 * cells);
        call
    }
}

fn weights(context: &Context, values: &[f64]) -> Result<Vec<Array>> {
    context.widths().map(|width| Array::uniform(context, values, width == 8)).collect()
}

/// The contents of the shaders' `Stencil`.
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
