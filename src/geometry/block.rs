//! The sub-cells of the boundary cells, and the blocks in which they are stored.

use std::ops::Range;
use std::sync::Arc;

use super::quadrature::{Facet, Moments};
use super::subcell::{Adjacent, CurvedLayer};
use crate::grid::{Index, Lattice, Unknown, corner};

/// One connected piece of one material within a boundary cell.
pub(crate) struct SubCell {
    pub cell: Index,
    /// Its number among the sub-cells of that cell.
    pub number: u8,
    /// 0 for the background, or one more than the index of a stated material.
    pub material: usize,
    /// The corners of the cell that lie in it, as bits.
    pub inside: u8,
    /// Its neighbours across each face, if it was clipped. Otherwise `inside` determines them.
    pub(super) adjacent: Option<Adjacent>,
    /// Whether it is a layer, a needle or a speck, on which the basis functions are nearly dependent.
    pub is_thin: bool,
    /// The thin curved layer in its cell, if there is one.
    pub layer: Option<Arc<CurvedLayer>>,
    /// The enrichment index of its DoF at each corner.
    pub enrichments: [u8; 8],
    /// Whether it fills its cell.
    pub is_whole: bool,
    /// The whole sub-cells of a block all point to one copy.
    pub moments: Arc<Moments>,
    /// Its part of the domain's boundary, as a range of its block's facets.
    pub facets: Range<usize>,
}

impl SubCell {
    #[inline]
    pub fn is_clipped(&self) -> bool {
        self.adjacent.is_some()
    }

    /// Its DoF at corner number `c`.
    #[inline]
    pub fn unknown(&self, c: usize) -> Unknown {
        Unknown { node: corner(self.cell, c), enrichment: self.enrichments[c].into() }
    }

    /// Whether a sub-cell shares part of a face with one in the next cell along `axis`. `None`
    /// stands for an interior cell.
    #[inline]
    pub fn meets(lower: Option<&Self>, upper: Option<&Self>, axis: usize) -> bool {
        for (own, other, face) in [(lower, upper, 2 * axis + 1), (upper, lower, 2 * axis)] {
            if let Some(adjacent) = own.and_then(|subcell| subcell.adjacent) {
                return adjacent[face] >> other.map_or(0, |subcell| subcell.number) & 1 == 1;
            }
        }
        let [lower, upper] = [lower, upper].map(|at| at.map_or(u8::MAX, |at| at.inside));
        let lower_side = [0x55, 0x33, 0x0f][axis];
        lower >> (1 << axis) & upper & lower_side != 0
    }
}

/// Boundary cells in a block: the unit of parallel work, and of batched evaluation of formulas.
pub(crate) const BLOCK_CELLS: usize = 128;

pub(crate) struct BoundaryBlock {
    /// The sub-cells of its cells, cell by cell.
    pub subcells: Vec<SubCell>,
    /// The number of its first sub-cell among those of all blocks.
    pub first: usize,
    /// The place in `subcells` of each cell's first sub-cell, and then their count.
    pub(super) starts: Vec<usize>,
    /// The boundary of the domain in those cells.
    pub facets: Vec<Facet>,
}

impl BoundaryBlock {
    /// The measure of the domain's boundary in one of the block's sub-cells.
    pub fn measure(&self, subcell: &SubCell, lattice: &Lattice) -> f64 {
        let facets = &self.facets[subcell.facets.clone()];
        facets.iter().map(|facet| facet.normal_and_measure(lattice).1).sum()
    }

    /// Makes the sub-cell at `place` take Dirichlet data by Nitsche's method, and fix no node.
    pub fn impose_weakly(&mut self, place: usize) {
        let facets = &mut self.facets[self.subcells[place].facets.clone()];
        facets.iter_mut().for_each(|facet| facet.whole_face = false);
    }
}

/// Two sub-cells that meet across a periodic seam.
pub(crate) struct SeamFace {
    pub axis: usize,
    /// Their numbers among all sub-cells. The first lies at the upper end of the box.
    pub subcells: [usize; 2],
}
