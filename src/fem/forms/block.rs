//! One block of boundary cells as the forms see it: its coefficients, and each facet's condition.

use crate::fem::coefficients::Units;
use crate::fem::conditions::{is_strong, kind_of};
use crate::geometry::{BoundaryBlock, Facet};
use crate::grid::Lattice;
use crate::problem::{Condition, Problem};

/// The coefficients of the forms on one sub-cell, in grid units.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CellConstants {
    pub diffusion: f64,
    pub reaction: f64,
    /// The Nitsche penalty λ, which multiplies the diffusion.
    pub penalty: f64,
    /// How much it takes of the [boundary value correction](super::shift).
    pub share: f64,
}

/// One boundary block with all that its boundary terms depend on.
#[derive(Clone, Copy)]
pub(crate) struct BlockForms<'a> {
    pub problem: &'a Problem,
    pub lattice: &'a Lattice,
    pub units: &'a Units,
    pub block: &'a BoundaryBlock,
    /// The number of the boundary condition on each facet.
    pub conditions: &'a [u32],
    pub constants: &'a [CellConstants],
}

impl<'a> BlockForms<'a> {
    /// The facets of one sub-cell, each with its condition.
    pub fn facets(&self, subcell: usize) -> impl Iterator<Item = (&'a Facet, u32)> + use<'a> {
        let range = self.block.subcells[subcell].facets.clone();
        self.block.facets[range.clone()].iter().zip(self.conditions[range].iter().copied())
    }

    /// The facets of one sub-cell with a weak Dirichlet or a Robin condition, which need a penalty.
    #[inline(always)]
    pub fn penalised_facets(&self, subcell: usize) -> impl Iterator<Item = (&'a Facet, u32)> {
        let problem = self.problem;
        self.facets(subcell).filter(move |&(facet, condition)| {
            !matches!(kind_of(problem, condition), Condition::Neumann)
                && !is_strong(problem, facet, condition)
        })
    }
}
