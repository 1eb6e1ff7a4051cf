//! The two ends of a solve that stays on the device. The load `f = M source + rest` is formed there
//! from one of a caller's buffers, and `u` is written to another. `M` is the mass matrix, and
//! `rest` is the load of all other data, such as boundary values.

use super::buffers::{Arrangement, Buffers};
use super::hierarchy::Gpu;
use super::kernel::{Shader, Variant};
use super::level::VectorName::{F, U};
use super::reduction::Reduction;
use super::stencil::DeviceStencil;
use super::tasks;
use crate::backend::gpu::runtime::Binding::{Read, ReadWrite, Write};
use crate::backend::gpu::runtime::IndexSpace::{Primary, Secondary};
use crate::backend::gpu::runtime::{Array, Stream, Tasks, TrafficKind};
use crate::backend::total;
use crate::error::Result;
use crate::operator::{MassMatrix, Operator, Segments};

/// What a device needs to form loads. It must have double precision.
pub(crate) struct ResidentLoad {
    dim: usize,
    /// Copies between a caller's buffer and a vector.
    arrange: Tasks,
    /// The source, as a vector.
    source: Array,
    /// `M` as a stencil with the tasks for its nodes, and as sparse rows with their scale.
    stencil: (DeviceStencil, Tasks),
    patch: (Tasks, Array),
    rest: Array,
    sums: Reduction,
    /// Gathers the Dirichlet DoFs. The next three arrays have one value for each.
    fixed: Tasks,
    fixed_values: Array,
    fixed_sources: Array,
    zeros: Array,
}

/// What the host needs to know of a load that the device has formed.
pub(crate) struct SourceSums {
    /// `M source` at each Dirichlet DoF.
    pub at_fixed: Vec<f64>,
    /// The sum of `M source` over the other DoFs, and the sum of its absolute values.
    pub sums: [f64; 2],
    /// The 2-norm of `f`.
    pub norm: f64,
}

impl ResidentLoad {
    /// Prepares the finest level of `gpu`, whose `fixed` addresses have a Dirichlet value.
    pub fn new(
        gpu: &Gpu,
        operator: &Operator,
        MassMatrix { stencil_nodes, scale, mut entries }: MassMatrix,
        fixed: &[u32],
        arrangement: &Arrangement,
    ) -> Result<Self> {
        let (context, Operator { layout, lattice, .. }) = (&gpu.context, operator);
        context.check_memory((16 * layout.len() + 12 * entries.len()) as f64)?;
        // The shader divides by each weight, which must be in the range of single precision.
        let unit = scale * lattice.cell_volume();
        entries.retain(|entry| entry.1.abs() > 1e-30 * unit);
        entries.iter_mut().for_each(|entry| entry.1 = unit / entry.1);
        context.guard(|| {
            let segments =
                tasks::segments(context, &Segments::new(&stencil_nodes, layout), [8; 2])?;
            let scalars = Array::uniform(context, &[0.0, 0.0, unit, 0.0], true)?;
            Ok(Self {
                dim: lattice.dim,
                arrange: arrangement.tasks(context, lattice.dim)?,
                source: Array::new(context, layout.len(), 8)?,
                stencil: (DeviceStencil::of_mass(context, operator, scale)?, segments),
                patch: (tasks::sparse_product(context, &entries)?, scalars),
                rest: Array::new(context, layout.len(), 8)?,
                sums: Reduction::new(context, &gpu.levels[0].addresses)?,
                fixed: tasks::pack(context, fixed.iter().copied())?,
                fixed_values: Array::new(context, fixed.len(), 8)?,
                fixed_sources: Array::new(context, fixed.len(), 8)?,
                zeros: Array::new(context, fixed.len(), 8)?,
            })
        })
    }

    /// Uploads the load of all data but the source, and the values of the fixed DoFs.
    pub fn set_rest(&self, gpu: &mut Gpu, rest: &[f64], fixed_values: &[f64]) -> Result<()> {
        gpu.context.guard(|| {
            gpu.stream.restart();
            gpu.stream.upload(&self.rest, rest)?;
            gpu.stream.upload(&self.fixed_values, fixed_values)?;
            gpu.stream.flush()
        })
    }

    /// Begins a solve by forming the device's `f`. `None` if that is zero, not finite, or so large
    /// or small that its squares overflow or underflow.
    pub fn add_source(&self, gpu: &mut Gpu, buffers: &Buffers) -> Result<Option<SourceSums>> {
        let ((stencil, segments), (rows, scalars)) = (&self.stencil, &self.patch);
        let mut found = [Vec::new(), Vec::new()];
        gpu.context.clone().guard(|| {
            gpu.restart();
            let (stream, f) = (&mut gpu.stream, &gpu.vectors[0][F]);
            stream.clear(f);
            self.arrange(stream, &buffers.source, &self.source, false)?;
            let call = stencil.call(Shader::Apply, segments, &self.source);
            stream.run(call.write(f))?;
            stream.sparse_product(rows, f, &self.source, scalars)?;
            stream.gather(&self.fixed, f, &self.fixed_sources)?;
            stream.scatter(&self.fixed, f, &self.zeros)?;
            let call = Shader::Load.call(Variant::of_precision(true), &gpu.levels[0].addresses);
            self.sums.run(stream, call.with(ReadWrite(f, Primary)).read(&self.rest))?;
            let arrays = [self.sums.results(), (&self.fixed_sources, TrafficKind::Patch)];
            stream.read(&arrays, &mut |position, _, bytes| {
                found[position].extend_from_slice(bytemuck::cast_slice::<_, f64>(bytes))
            })
        })?;
        let [partial_sums, at_fixed] = found;
        let [net, gross, sizes, squares] = total(partial_sums.as_chunks().0.iter().copied());
        let is_usable =
            (1e-100..1e100).contains(&sizes) && at_fixed.iter().all(|at| at.is_finite());
        Ok(is_usable.then(|| SourceSums { at_fixed, sums: [net, gross], norm: squares.sqrt() }))
    }

    /// Ends a solve by writing the device's `u`, with the fixed values, to the answer's buffer.
    pub fn write_answer(&self, gpu: &mut Gpu, buffers: &Buffers) -> Result<()> {
        gpu.context.guard(|| {
            let (stream, u) = (&mut gpu.stream, &gpu.vectors[0][U]);
            stream.scatter(&self.fixed, u, &self.fixed_values)?;
            stream.clear(&buffers.answer);
            self.arrange(stream, u, &buffers.answer, true)?;
            stream.flush()
        })?;
        gpu.has_answer = true;
        Ok(())
    }

    /// Copies a caller's buffer to a vector, or with `to_caller` a vector to a buffer.
    fn arrange(&self, on: &mut Stream, from: &Array, to: &Array, to_caller: bool) -> Result<()> {
        let (double, double_source) = (to.is_double(), from.is_double());
        let variant =
            Variant { dim: self.dim, double, double_source, to_caller, ..Variant::default() };
        let [read, written] = if to_caller { [Primary, Secondary] } else { [Secondary, Primary] };
        let call = Shader::Arrange.call(variant, &self.arrange);
        on.run(call.with(Read(from, read)).with(Write(to, written)))
    }
}
