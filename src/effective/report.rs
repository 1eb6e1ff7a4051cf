//! What [`effective`](super::effective) tells.

use super::options::Bound;
use super::problems::AXES;
use crate::report::{Progress, Seconds};

/// The effective conductivity of a sample. With the `files` feature it serialises to the JSON of
/// `ghostmg effective --json`.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Effective {
    /// Always true: a solve that does not converge is an error.
    pub converged: bool,
    /// `cpu` or `gpu`: where the last solve ran.
    pub backend: String,
    /// The name of the GPU adapter, if one was used.
    pub adapter: Option<String>,
    /// The number of cells along each axis.
    pub cells: Vec<usize>,
    /// The share of the box that conducts.
    pub fraction: f64,
    /// Each axis that was asked for, in the order x, y, z.
    pub axes: Vec<AxisReport>,
    /// Of a periodic cell: the mean flux density along each axis, by row, for a unit mean gradient
    /// along each, by column. Off its diagonal, that of an image is the mean of the two bounds'.
    #[cfg_attr(feature = "files", serde(skip_serializing_if = "Option::is_none"))]
    pub tensor: Option<Vec<Vec<f64>>>,
    /// The number of MPI ranks; 1 without MPI.
    pub ranks: usize,
    /// The time taken by all solves together.
    pub seconds: Seconds,
    /// Things that the user should know before trusting the answer.
    pub warnings: Vec<String>,
}

/// The effective conductivity along one axis.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct AxisReport {
    /// `x`, `y` or `z`.
    pub axis: &'static str,
    /// The geometric mean of the bounds, or the one that was asked for; for level sets, the
    /// ghost-element value.
    pub value: f64,
    /// The conductivity of the voxels' own geometry is at least this.
    pub lower: Option<f64>,
    /// The conductivity of the voxels' own geometry is at most this.
    pub upper: Option<f64>,
    /// The box's mean diffusion over `value`; `None` if no path joins the plates.
    pub tortuosity: Option<f64>,
    /// The share of what conducts that joins the plates, or that leads right round a periodic cell.
    pub connected: f64,
    /// The most iterations that a bound took, after full multigrid.
    pub iterations: usize,
}

/// The state of a running [`effective_with`](super::effective_with).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct EffectiveProgress {
    /// `x`, `y` or `z`.
    pub axis: &'static str,
    /// The bound that is being found; [`Bound::Both`] for level sets.
    pub bound: Bound,
    /// How many solves are done.
    pub done: usize,
    /// How many there are in all.
    pub total: usize,
    /// The state of the present solve; `None` while it is set up.
    pub solve: Option<Progress>,
}

impl AxisReport {
    pub(super) fn new(axis: usize, connected: f64) -> Self {
        Self { axis: AXES[axis], connected, ..Self::default() }
    }

    pub(super) fn bound_mut(&mut self, bound: Bound) -> &mut Option<f64> {
        if bound == Bound::Lower { &mut self.lower } else { &mut self.upper }
    }

    pub(super) fn mean_of_bounds(&self) -> f64 {
        match (self.lower, self.upper) {
            (Some(lower), Some(upper)) => lower.sqrt() * upper.sqrt(),
            (lower, upper) => lower.or(upper).unwrap_or(0.0),
        }
    }
}
