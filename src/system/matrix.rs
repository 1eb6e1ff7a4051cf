//! What a discretisation tells the solver about its matrix.

use std::sync::Arc;

use crate::grid::Lattice;
use crate::operator::{Assembly, Operator};

/// A symmetric matrix that is positive definite or semi-definite.
pub(crate) struct SystemMatrix {
    /// The form in which it is applied.
    pub operator: Arc<Operator>,
    /// The form from which the coarse levels are made.
    pub assembly: Assembly,
    pub conditioning: Conditioning,
}

/// How near to singular a matrix is, apart from the size of its grid.
#[derive(Clone, Copy)]
pub(crate) struct Conditioning {
    /// The largest diffusion over the least.
    pub contrast: f64,
    /// A connected component counts as singular if its `sum(A 1)` is no larger than this.
    pub singular_threshold: f64,
    /// The factor, 1 or more, by which nearly singular components raise the residual's floor.
    pub floor_factor: f64,
}

impl Conditioning {
    /// Whether the cycle needs double precision. In single, the nearly constant value of a good
    /// conductor is rounded twice, in the correction and in its residual. That error grows like
    /// `contrast ε² √n`, and was seen to outgrow the correction from 1e14 at 300².
    ///
    /// Flat cells need it too: at an interface or a cut, each entry has terms of both scales.
    pub(super) fn needs_double(self, lattice: &Lattice) -> bool {
        self.contrast > 2e10 || lattice.flat_axes.contains(&true)
    }
}
