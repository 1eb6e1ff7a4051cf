//! One connected piece of the inside of a rim cell.

use std::ops::Range;
use std::sync::Arc;

use super::quadrature::{Facet, Moments};
use super::subcell::Adjacent;
use crate::grid::{Index, Lattice, Unknown, corner};

pub(crate) struct SubCell {
    pub cell: Index,
    /// Its number among the pieces of that cell.
    pub number: u8,
    /// Its material: 0, or one more than the place of a stated one.
    pub material: usize,
    /// The corners of the cell that lie in it, as bits.
    pub inside: u8,
    /// What it meets, if it was carved. The corners tell that for all others.
    pub(super) met: Option<Adjacent>,
    /// Whether it is part of a layer that is much thinner than a cell.
    pub is_thin: bool,
    /// The slot of its unknown at each corner.
    pub enrichments: [u8; 8],
    /// Whether it fills its cell.
    pub is_whole: bool,
    /// The whole pieces of a block share theirs.
    pub moments: Arc<Moments>,
    /// Its boundary, among the facets of its block.
    pub facets: Range<usize>,
}

impl SubCell {
    #[inline]
    pub fn is_clipped(&self) -> bool {
        self.met.is_some()
    }

    /// Its unknown at corner number `c`.
    #[inline]
    pub fn unknown(&self, c: usize) -> Unknown {
        Unknown { node: corner(self.cell, c), enrichment: self.enrichments[c].into() }
    }

    /// Whether a piece shares part of a face with one in the next cell along `axis`. `None` stands
    /// for a plain cell.
    #[inline]
    pub fn meets(lower: Option<&Self>, upper: Option<&Self>, axis: usize) -> bool {
        for (own, other, wall) in [(lower, upper, 2 * axis + 1), (upper, lower, 2 * axis)] {
            if let Some(met) = own.and_then(|subcell| subcell.met) {
                return met[wall] >> other.map_or(0, |subcell| subcell.number) & 1 == 1;
            }
        }
        let [lower, upper] =
            [lower, upper].map(|subcell| subcell.map_or(u8::MAX, |subcell| subcell.inside));
        let lower_side = [0x55, 0x33, 0x0f][axis];
        lower >> (1 << axis) & upper & lower_side != 0
    }
}

/// Rim cells to a block: the unit of parallel work, and of batches of points for the formulas.
pub(crate) const BLOCK_CELLS: usize = 128;

pub(crate) struct BoundaryBlock {
    /// The pieces of its cells, cell by cell.
    pub subcells: Vec<SubCell>,
    /// The number of its first piece among those of all blocks.
    pub first: usize,
    /// The first piece of each cell, and then their count.
    pub(super) starts: Vec<usize>,
    /// The boundary of the domain in those cells.
    pub facets: Vec<Facet>,
}

impl BoundaryBlock {
    /// The measure of the boundary of one of its pieces.
    pub fn measure(&self, subcell: &SubCell, lattice: &Lattice) -> f64 {
        self.facets[subcell.facets.clone()]
            .iter()
            .map(|facet| facet.normal_and_measure(lattice).1)
            .sum()
    }
}

/// Two sub-cells that meet across a periodic seam.
pub(crate) struct SeamFace {
    pub axis: usize,
    /// Their numbers among all sub-cells. The first lies at the upper end of the box.
    pub subcells: [usize; 2],
}
