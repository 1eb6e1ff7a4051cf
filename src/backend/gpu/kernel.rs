//! The shaders: their sources and their variants.

use super::context::Context;
use super::tiles::{HELD_LINES, PITCH};

macro_rules! source {
    ($($file:literal),*) => { concat!($(include_str!(concat!("../../../shaders/", $file, ".wgsl"))),*) };
}

/// The threads of a workgroup.
pub(super) const THREADS: usize = 64;
/// Those of a workgroup that sweeps, which has more to share.
pub(super) const SWEEP_THREADS: usize = 128;

/// The threads that take a short run along x: any in 3D, and any within a tile. In a ball at 256³, a
/// colour's runs have 68 nodes on average, so that 64 lanes are a third idle and 16 lanes a tenth.
const FEW_LANES: usize = 16;

/// The threads that take a whole run along x.
pub(super) fn lanes(dim: usize) -> usize {
    if dim == 3 { FEW_LANES } else { THREADS }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Shader {
    Relax,
    Jacobi,
    Residual,
    Update,
    Products,
    SolutionNorms,
    Reduce,
    Advance,
    Prolong,
    Restrict,
    Combine,
    Gather,
    Scatter,
    Prove,
    Arrange,
    Apply,
    Load,
    PatchRelax,
    PatchResidual,
    PatchUpdate,
    PatchProducts,
}

impl Shader {
    /// The kernel after the shared parts that it uses.
    fn source(self) -> &'static str {
        match self {
            Self::Relax => source!("shared/segment", "relax"),
            Self::Jacobi => source!("shared/segment", "shared/neighbours", "jacobi"),
            Self::Residual => source!("shared/segment", "shared/neighbours", "residual"),
            Self::Update => source!(
                "shared/segment",
                "shared/neighbours",
                "shared/scalars",
                "shared/partial",
                "update"
            ),
            Self::Products => {
                source!("shared/segment", "shared/neighbours", "shared/partial", "products")
            }
            Self::SolutionNorms => {
                source!("shared/segment", "shared/scalars", "shared/partial", "survey")
            }
            Self::Reduce => source!("shared/partial", "reduce"),
            Self::Advance => source!("shared/scalars", "advance"),
            Self::Prolong => source!("prolong"),
            Self::Restrict => source!("shared/scalars", "restrict"),
            Self::Combine => source!("shared/scalars", "combine"),
            Self::Gather => source!("gather"),
            Self::Scatter => source!("scatter"),
            Self::Prove => source!("prove"),
            Self::Arrange => source!("arrange"),
            Self::Apply => source!("shared/segment", "shared/neighbours", "apply"),
            Self::Load => source!("shared/partial", "load"),
            Self::PatchRelax => source!("shared/stored", "patch/relax"),
            Self::PatchResidual => source!("shared/stored", "patch/residual"),
            Self::PatchUpdate => {
                source!("shared/stored", "shared/scalars", "shared/partial", "patch/update")
            }
            Self::PatchProducts => source!("shared/stored", "shared/partial", "patch/products"),
        }
    }

    fn threads(self) -> usize {
        if matches!(self, Self::Relax | Self::PatchRelax) { SWEEP_THREADS } else { THREADS }
    }
}

/// Which file defines the row of a regular node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum RowSource {
    Elements,
    Volumes,
    Stored,
}

/// What a shader is specialised to. Each kernel leaves what it does not use at its default, so that
/// it is compiled no more often than it must be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Variant {
    pub dim: usize,
    /// For the kernels that apply the operator.
    pub rows: Option<RowSource>,
    /// Whether the diffusion varies by cell, and whether the reaction does.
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
    /// Whether a correction leaves the vector as it is, and writes the sum to another.
    pub apart: bool,
    /// Whether a copy goes to a caller's buffer.
    pub outward: bool,
    /// Which pair of a sweep's colours is relaxed.
    pub pass: usize,
}

impl Variant {
    /// For a kernel that depends only on the precision.
    pub fn plain(double: bool) -> Self {
        Self { double, ..Self::default() }
    }
}

pub(super) type Kernel = (Shader, Variant);

pub(super) fn compile(context: &Context, (shader, variant): Kernel) -> wgpu::ComputePipeline {
    let Variant { dim, varying, reaction, halved, maximum, apart, outward, pass, .. } = variant;
    let [real, source] =
        [variant.double, variant.double_source].map(|double| if double { "f64" } else { "f32" });
    let mut text = String::from(if context.has_f64() { "enable wgpu_f64;\n" } else { "" });
    text += &format!("alias Real = {real};\nalias Source = {source};\n");
    for (name, number) in [
        ("DIM", dim),
        ("PASS", pass),
        ("THREADS", shader.threads()),
        ("LANES", if shader == Shader::Relax { FEW_LANES } else { lanes(dim) }),
        ("PITCH", PITCH),
        ("HELD_LINES", HELD_LINES),
    ] {
        text += &format!("const {name} = {number}u;\n");
    }
    for (name, flag) in [
        ("VARYING", varying),
        ("REACTION", reaction),
        ("HALVED", halved),
        ("MAXIMUM", maximum),
        ("APART", apart),
        ("OUTWARD", outward),
    ] {
        text += &format!("const {name} = {flag};\n");
    }
    text.extend([source!("shared/task"), shader.source()]);
    text += match variant.rows {
        Some(RowSource::Elements) => source!("shared/stencil", "shared/elements"),
        Some(RowSource::Volumes) => source!("shared/stencil", "shared/volumes"),
        Some(RowSource::Stored) => source!("shared/stencil", "shared/dense"),
        None => "",
    };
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
        // Every kernel writes its workgroup memory before it reads it.
        compilation_options: wgpu::PipelineCompilationOptions {
            zero_initialize_workgroup_memory: false,
            ..Default::default()
        },
        cache: None,
    })
}
