//! The shaders: their sources, their variants, and their bindings.

use std::collections::HashMap;
use std::num::NonZeroU64;

use wgpu::Buffer;

use super::context::Context;
use super::table::Batch;

macro_rules! source {
    ($($file:literal),*) => { concat!($(include_str!(concat!("../../../shaders/", $file, ".wgsl"))),*) };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Shader {
    Relax,
    Jacobi,
    Residual,
    Update,
    Products,
    Survey,
    Reduce,
    Advance,
    Prolong,
    Restrict,
    Combine,
    Gather,
    Scatter,
}

impl Shader {
    /// The kernel after the shared parts that it uses.
    fn source(self) -> &'static str {
        match self {
            Self::Relax => source!("shared/segment", "shared/stencil", "relax"),
            Self::Jacobi => source!("shared/segment", "shared/stencil", "jacobi"),
            Self::Residual => source!("shared/segment", "shared/stencil", "residual"),
            Self::Update => source!(
                "shared/segment",
                "shared/stencil",
                "shared/scalars",
                "shared/partial",
                "update"
            ),
            Self::Products => {
                source!("shared/segment", "shared/stencil", "shared/partial", "products")
            }
            Self::Survey => source!("shared/segment", "shared/scalars", "shared/partial", "survey"),
            Self::Reduce => source!("shared/partial", "reduce"),
            Self::Advance => source!("shared/scalars", "advance"),
            Self::Prolong => source!("prolong"),
            Self::Restrict => source!("shared/scalars", "restrict"),
            Self::Combine => source!("shared/scalars", "combine"),
            Self::Gather => source!("gather"),
            Self::Scatter => source!("scatter"),
        }
    }
}

/// The binding numbers of the shared parts. A kernel's own start at `VECTORS`.
pub(super) mod slot {
    pub const STENCIL: u32 = 1;
    pub const DIFFUSION: u32 = 2;
    pub const REACTION: u32 = 3;
    pub const VECTORS: u32 = 4;
    pub const SCALARS: u32 = 8;
    pub const PARTIALS: u32 = 9;
}

/// Which file defines the row of a regular node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum RowSource {
    Elements,
    Volumes,
    Dense,
}

/// What a shader is specialised to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Variant {
    pub dim: usize,
    /// For the kernels that apply the operator.
    pub rows: Option<RowSource>,
    pub varying: bool,
    pub reaction: bool,
    /// Whether `Real` is `f64`.
    pub double: bool,
    /// Whether `Source` is `f64`.
    pub double_source: bool,
    /// Whether the next level halves x.
    pub halved: bool,
    /// Whether the second of a reduction's numbers is a maximum.
    pub maximum: bool,
}

/// A vector on the device.
#[derive(Clone)]
pub(super) struct Array {
    pub buffer: Buffer,
    /// The bytes in a value.
    pub width: usize,
}

/// What a binding shows.
#[derive(Clone, Copy)]
pub(super) enum Bound<'a> {
    Whole(&'a Buffer),
    /// The batch's part of a vector in its first address space.
    Near(&'a Array),
    /// The same in its second.
    Far(&'a Array),
    /// Anything: this variant declares the binding but never reads it.
    Unused,
}

/// A kernel with its bindings, ready to run over all its tasks.
pub(super) struct Pass {
    pub pipeline: wgpu::ComputePipeline,
    pub dispatches: Vec<(wgpu::BindGroup, u32)>,
}

/// Compiles each variant once.
pub(super) struct Kernels {
    pub context: Context,
    pipelines: HashMap<(Shader, Variant), wgpu::ComputePipeline>,
}

impl Kernels {
    pub fn new(context: &Context) -> Self {
        Self { context: context.clone(), pipelines: HashMap::new() }
    }

    pub fn pass(
        &mut self,
        shader: Shader,
        variant: Variant,
        batches: &[Batch],
        bindings: &[(u32, Bound)],
    ) -> Pass {
        let pipeline = self
            .pipelines
            .entry((shader, variant))
            .or_insert_with(|| compile(&self.context, shader, variant))
            .clone();
        let layout = pipeline.get_bind_group_layout(0);
        let dispatch = |batch: &Batch| {
            let table = [(0, Bound::Whole(&batch.table))];
            let entry = |&(binding, bound)| wgpu::BindGroupEntry {
                binding,
                resource: resource(batch, bound),
            };
            let entries: Vec<_> = table.iter().chain(bindings).map(entry).collect();
            let descriptor =
                wgpu::BindGroupDescriptor { label: None, layout: &layout, entries: &entries };
            (self.context.device.create_bind_group(&descriptor), batch.groups)
        };
        Pass { dispatches: batches.iter().map(dispatch).collect(), pipeline }
    }
}

fn resource<'a>(batch: &'a Batch, bound: Bound<'a>) -> wgpu::BindingResource<'a> {
    let (array, span) = match bound {
        Bound::Whole(buffer) => return buffer.as_entire_binding(),
        Bound::Unused => return batch.table.as_entire_binding(),
        Bound::Near(array) => (array, &batch.spans[0]),
        Bound::Far(array) => (array, &batch.spans[1]),
    };
    let [offset, size] = [span.start, span.len()].map(|values| (values * array.width) as u64);
    wgpu::BindingResource::Buffer(wgpu::BufferBinding {
        buffer: &array.buffer,
        offset,
        size: NonZeroU64::new(size),
    })
}

fn compile(context: &Context, shader: Shader, variant: Variant) -> wgpu::ComputePipeline {
    let Variant { dim, varying, reaction, halved, maximum, .. } = variant;
    let [real, source] =
        [variant.double, variant.double_source].map(|double| if double { "f64" } else { "f32" });
    let enable = if context.has_f64() { "enable wgpu_f64;" } else { "" };
    let rows = match variant.rows {
        Some(RowSource::Elements) => source!("shared/elements"),
        Some(RowSource::Volumes) => source!("shared/volumes"),
        Some(RowSource::Dense) => source!("shared/dense"),
        None => "",
    };
    let text = format!(
        "{enable}\nalias Real = {real};\nalias Source = {source};\nconst DIM = {dim}u;\nconst VARYING = {varying};\n\
         const REACTION = {reaction};\nconst HALVED = {halved};\nconst MAXIMUM = {maximum};\n{}{}{rows}",
        source!("shared/task"),
        shader.source()
    );
    let label = format!("{shader:?}");
    let module = context.device.create_shader_module(wgpu::ShaderModuleDescriptor {
        label: Some(&label),
        source: wgpu::ShaderSource::Wgsl(text.into()),
    });
    context.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: Some(&label),
        layout: None,
        module: &module,
        entry_point: None,
        // The reductions write all of their workgroup memory before they read it.
        compilation_options: wgpu::PipelineCompilationOptions {
            zero_initialize_workgroup_memory: false,
            ..Default::default()
        },
        cache: None,
    })
}
