//! What a solve tells about itself.

/// The outcome of a solve. With the `files` feature it serialises to the JSON of
/// `ghostmg solve --json`.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Report {
    /// Whether the stopping rule was met.
    pub converged: bool,
    /// Why the iteration ended.
    pub stop: Stop,
    /// The iterations after the full multigrid pass.
    pub iterations: usize,
    /// Relative residuals: at the start, after full multigrid, and after each iteration.
    pub residuals: Vec<f64>,
    /// What the fluxes, the sources and the reaction fail to cancel, over the sum of their sizes.
    pub imbalance: f64,
    /// `cpu` or `gpu`: where the answer was computed.
    pub backend: String,
    /// The name of the GPU adapter, if one was used.
    pub adapter: Option<String>,
    /// The number of cells along each axis.
    pub cells: Vec<usize>,
    /// The number of unknowns, ghost nodes included.
    pub unknowns: usize,
    /// The number of MPI ranks; 1 without MPI.
    pub ranks: usize,
    /// The time taken.
    pub seconds: Seconds,
    /// The length, area or volume of the domain.
    pub volume: f64,
    /// The part of that which no material holds.
    pub unclaimed: f64,
    /// The integral of `u` over the domain.
    pub integral: f64,
    /// The error, if the problem gives the exact solution.
    #[cfg_attr(feature = "files", serde(skip_serializing_if = "Option::is_none"))]
    pub error: Option<ErrorNorms>,
    /// Each boundary condition, and last `unassigned` if some boundary has none.
    pub boundaries: Vec<BoundaryReport>,
    /// Each of the problem's materials.
    pub materials: Vec<MaterialReport>,
    /// Each pair of materials that touch; none on an image.
    pub interfaces: Vec<InterfaceReport>,
    /// The problem's probes.
    pub probes: Vec<Probe>,
    /// The work and traffic of the GPU, if one was used.
    #[cfg_attr(feature = "files", serde(skip_serializing_if = "Option::is_none"))]
    pub gpu: Option<GpuTraffic>,
    /// Things that the user should know before trusting the answer.
    pub warnings: Vec<String>,
}

/// The outcome of [`Solver::solve_buffers`](crate::Solver::solve_buffers): what is known of a converged
/// answer without reading it. Most fields are those of a [`Report`].
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct BufferReport {
    /// Whether the source and the answer stayed on the device.
    pub stayed: bool,
    /// Why the iteration ended.
    pub stop: Stop,
    /// The iterations after the full multigrid pass.
    pub iterations: usize,
    /// Relative residuals: at the start, after full multigrid, and after each iteration.
    pub residuals: Vec<f64>,
    /// What the fluxes, the sources and the reaction fail to cancel, over the sum of their sizes.
    pub imbalance: f64,
    /// The name of each boundary condition, and its flux.
    pub fluxes: Vec<(String, f64)>,
    /// The time taken.
    pub seconds: Seconds,
    /// The work and traffic of the GPU, unless the solve ended on the CPU.
    pub gpu: Option<GpuTraffic>,
    /// Things that the user should know before trusting the answer.
    pub warnings: Vec<String>,
}

/// Why an iteration ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "files", derive(serde::Serialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Stop {
    /// The tolerance was met, and the fluxes and sources balance.
    Tolerance,
    /// Rounding allows no more progress, and the fluxes and sources balance.
    Rounding,
    /// The one pass of [`Method::Fmg`](crate::Method::Fmg) is done.
    OnePass,
    /// Not converged: the iteration limit was reached.
    #[default]
    Limit,
    /// Not converged: there was no more progress.
    Stalled,
}

/// Wall-clock times in seconds.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Seconds {
    /// From the problem to the first cycle; in a later solve, the loading of new data.
    pub setup: f64,
    /// From the first cycle to the answer.
    pub solve: f64,
    /// From the problem to the report: both of those, and the integrals, gradients and error norms
    /// that the report holds.
    pub total: f64,
}

impl Seconds {
    /// The times of a solve whose report has cost nothing yet.
    pub(crate) fn new(setup: f64, solve: f64) -> Self {
        Self { setup, solve, total: setup + solve }
    }
}

/// The distance from the exact solution.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct ErrorNorms {
    /// The root of the integral of the squared error.
    pub l2: f64,
    /// The root of the integral of the squared gradient of the error.
    pub h1: f64,
    /// The largest error at an inside node.
    pub max: f64,
    /// The root mean square of the error over the inside nodes.
    pub rms: f64,
}

/// One boundary condition's share of the boundary.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct BoundaryReport {
    /// The condition's name.
    pub name: String,
    /// Its area, its length in 2D, or its number of points in 1D.
    pub measure: f64,
    /// The integral of `diffusion du/dn`, in the form that balances the sources.
    pub flux: f64,
    /// The mean of `u` there, and so a floating conductor's potential. This and what follows are
    /// `None` if the condition matches no boundary.
    pub value: Option<f64>,
    /// The largest size of the gradient there. At a sharp inner corner it grows without bound as
    /// the grid is refined.
    pub max_gradient: Option<f64>,
    /// Where that is.
    pub max_gradient_at: Option<Vec<f64>>,
}

/// One material's share of the domain.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct MaterialReport {
    /// The material's name.
    pub name: String,
    /// Its length, area or volume.
    pub volume: f64,
    /// The mean of `u` in it.
    pub mean: f64,
    /// The least `u` in it.
    pub min: f64,
    /// The largest `u` in it.
    pub max: f64,
}

/// Where two materials touch.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct InterfaceReport {
    /// Their names: in the order of the [`Interface`](crate::Interface) that applies there, or else
    /// in that of the problem. What no material holds is named `equation`.
    pub between: [String; 2],
    /// Its area, its length in 2D, or its number of points in 1D.
    pub measure: f64,
    /// The integral of `diffusion du/dn` on the side of the first, with the normal out of it: what
    /// flows into the first. It is in the form that balances that material's sources.
    pub flux: f64,
}

/// The solution at a point.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Probe {
    /// The point.
    pub at: Vec<f64>,
    /// The value of `u`; `None` outside the domain.
    pub value: Option<f64>,
    /// The gradient of `u`; `None` outside the domain.
    pub gradient: Option<Vec<f64>>,
}

/// The work and traffic of the GPU in one solve.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct GpuTraffic {
    /// Cycles on the finest level.
    pub cycles: u64,
    /// Shader dispatches.
    pub dispatches: u64,
    /// Times that the CPU waited for data from the device. A vector that comes in pieces counts once.
    pub round_trips: u64,
    /// Bytes of patch data, in both directions.
    pub patch_bytes: u64,
    /// All other bytes, in both directions.
    pub vector_bytes: u64,
    /// Whether the outer iteration ran on the device too, which needs `SHADER_F64`.
    pub shader_f64: bool,
}

/// The state of a running solve.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The iterations done so far; 0 at the start and after full multigrid.
    pub iteration: usize,
    /// The relative residual.
    pub residual: f64,
}
