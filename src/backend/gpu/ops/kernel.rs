//! The kernels: which WGSL files make up each shader, and the constants that specialise it.

use crate::backend::gpu::runtime::{Call, ComputeShader, Tasks};

/// Joins some files of `shaders/shared`, and after the semicolon one from `shaders`.
macro_rules! source {
    ($($shared:literal),*; $file:literal) => {
        concat!(
            $(include_str!(concat!("../../../../shaders/shared/", $shared, ".wgsl")),)*
            include_str!(concat!("../../../../shaders/", $file, ".wgsl"))
        )
    };
}

/// The threads of a workgroup.
pub(crate) const THREADS: usize = 64;
/// The threads of a Gauss-Seidel workgroup, which has more work to share out.
pub(crate) const SWEEP_THREADS: usize = 128;

/// The lanes for a short run along x: any run in 3D, and any within a tile. In a ball at 256³, a
/// colour's runs have 68 nodes on average, so that 64 lanes are a third idle and 16 lanes a tenth.
const FEW_LANES: usize = 16;

/// A Gauss-Seidel workgroup keeps `PITCH` values on each of `TILE_LINES` lines, which is 8 KiB.
pub(crate) const PITCH: usize = 128;
pub(crate) const TILE_LINES: usize = 16;

/// The binding slots of the files in `shaders/shared`. A kernel's own arguments are in 4 to 7.
pub(crate) mod slot {
    pub const STENCIL: u32 = 1;
    /// The diffusion, the stored stencils, or the rows of a patch.
    pub const COEFFICIENTS: u32 = 2;
    pub const REACTION: u32 = 3;
    pub const SCALARS: u32 = 8;
    pub const PARTIALS: u32 = 9;
}

/// How many lane groups a workgroup is split into. Each takes one run of nodes along x.
pub(crate) fn lane_groups(dim: usize) -> usize {
    if dim == 3 { THREADS / FEW_LANES } else { 1 }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Shader {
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
    SparseProduct,
    Gather,
    Scatter,
    Arrange,
    Apply,
    Load,
    PatchRelax,
    PatchResidual,
    PatchUpdate,
    PatchProducts,
}

impl Shader {
    pub fn call(self, variant: Variant, tasks: &Tasks) -> Call<'_, Kernel> {
        Call::new((self, variant), tasks)
    }

    /// The files of `shaders/shared` that the kernel uses, and then its own.
    fn text(self) -> &'static str {
        match self {
            Self::Relax => source!("segment"; "relax"),
            Self::Jacobi => source!("segment", "neighbours"; "jacobi"),
            Self::Residual => source!("segment", "neighbours"; "residual"),
            Self::Update => source!("segment", "neighbours", "scalars", "partial"; "update"),
            Self::Products => source!("segment", "neighbours", "partial"; "products"),
            Self::SolutionNorms => source!("segment", "scalars", "partial"; "solution_norms"),
            Self::Reduce => source!("partial"; "reduce"),
            Self::Advance => source!("scalars"; "advance"),
            Self::Prolong => source!(; "prolong"),
            Self::Restrict => source!("scalars"; "restrict"),
            Self::SparseProduct => source!("scalars"; "sparse_product"),
            Self::Gather => source!(; "gather"),
            Self::Scatter => source!(; "scatter"),
            Self::Arrange => source!(; "arrange"),
            Self::Apply => source!("segment", "neighbours"; "apply"),
            Self::Load => source!("partial"; "load"),
            Self::PatchRelax => source!("patch_rows"; "patch/relax"),
            Self::PatchResidual => source!("patch_rows"; "patch/residual"),
            Self::PatchUpdate => source!("patch_rows", "scalars", "partial"; "patch/update"),
            Self::PatchProducts => source!("patch_rows", "partial"; "patch/products"),
        }
    }
}

/// Which file defines the matrix row of a stencil DoF.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum RowSource {
    Elements,
    Volumes,
    Stored,
}

/// What a shader is specialised to. Each kernel leaves what it does not use at its default, so that
/// it is compiled no more often than it must be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Variant {
    pub dim: usize,
    /// Set for the kernels that apply the operator.
    pub rows: Option<RowSource>,
    /// Whether the diffusion varies by cell, and whether the reaction does.
    pub varying: bool,
    pub reaction: bool,
    /// Whether `Real`, the type that the kernel computes in, is `f64`.
    pub double: bool,
    /// Whether `Source`, the input type of a kernel that converts, is `f64`.
    pub double_source: bool,
    /// Whether the next level is coarsened along x.
    pub halved: bool,
    /// Whether the second of a reduction's numbers is a maximum.
    pub maximum: bool,
    /// Whether prolongation writes the corrected vector to another array.
    pub out_of_place: bool,
    /// Whether a copy goes to a caller's buffer.
    pub to_caller: bool,
    /// Which pair of a sweep's colours is relaxed.
    pub pass: usize,
}

impl Variant {
    pub fn of_precision(double: bool) -> Self {
        Self { double, ..Self::default() }
    }
}

pub(crate) type Kernel = (Shader, Variant);

impl ComputeShader for Kernel {
    fn source(&self) -> (String, String) {
        let (shader, variant) = *self;
        let float = |double: bool| if double { "f64" } else { "f32" };
        let (real, source) = (float(variant.double), float(variant.double_source));
        let mut text = format!("alias Real = {real};\nalias Source = {source};\n");
        let is_sweep = matches!(shader, Shader::Relax | Shader::PatchRelax);
        let run_lanes = THREADS / lane_groups(variant.dim);
        for (name, number) in [
            ("DIM", variant.dim),
            ("PASS", variant.pass),
            ("THREADS", if is_sweep { SWEEP_THREADS } else { THREADS }),
            ("LANES", if shader == Shader::Relax { FEW_LANES } else { run_lanes }),
            ("PITCH", PITCH),
            ("TILE_LINES", TILE_LINES),
        ] {
            text += &format!("const {name} = {number}u;\n");
        }
        for (name, flag) in [
            ("VARYING", variant.varying),
            ("REACTION", variant.reaction),
            ("HALVED", variant.halved),
            ("MAXIMUM", variant.maximum),
            ("OUT_OF_PLACE", variant.out_of_place),
            ("TO_CALLER", variant.to_caller),
        ] {
            text += &format!("const {name} = {flag};\n");
        }
        text.extend([source!(; "shared/task"), shader.text()]);
        text += match variant.rows {
            Some(RowSource::Elements) => source!("stencil"; "shared/elements"),
            Some(RowSource::Volumes) => source!("stencil"; "shared/volumes"),
            Some(RowSource::Stored) => source!("stencil"; "shared/stored_stencil"),
            None => "",
        };
        (format!("{shader:?}"), text)
    }
}
