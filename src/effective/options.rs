//! What [`effective`](super::effective) is asked.

use crate::options::Options;

/// Which bounds on the conductivity of an image's voxels are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bound {
    /// Both, and their geometric mean as the value.
    Both,
    /// The lower bound, from cell-centred volumes with harmonic means.
    Lower,
    /// The upper bound, from Q1 elements.
    Upper,
}

impl Bound {
    /// `both`, `lower` or `upper`.
    pub fn name(self) -> &'static str {
        ["both", "lower", "upper"][self as usize]
    }
}

/// What [`effective`](super::effective) finds, and how.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EffectiveOptions {
    /// The axes, from 0 for x. All by default, which an empty list also means.
    pub axes: Vec<usize>,
    /// Both by default. Level sets have no bounds, and ignore it.
    pub bound: Bound,
    /// Whether all faces are joined under a unit mean gradient, in place of the plates. The report
    /// then has the full tensor, for which every axis is solved. False by default.
    pub periodic: bool,
    /// The relative error that the iteration may leave in a conductivity. 1e-4 by default.
    pub tolerance: f64,
    /// The back end, the threads and the cycle. Its tolerance is not used.
    pub solver: Options,
}

impl Default for EffectiveOptions {
    fn default() -> Self {
        Self {
            axes: Vec::new(),
            bound: Bound::Both,
            periodic: false,
            tolerance: 1e-4,
            solver: Options::default(),
        }
    }
}
