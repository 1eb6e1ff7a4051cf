//! One level's matrix as a sum over its cells, from which rows and coarser levels are made.

use crate::grid::{Index, RunSet, Vector};
use crate::linalg::Block;

/// The cells of a level. An active cell is *plain* if its matrix is the whole cell's for its
/// coefficients, and *irregular* if it is stored here.
pub(crate) struct Elements {
    pub active: RunSet,
    pub irregular: RunSet,
    /// The matrices of the irregular cells by rank, each packed to its number of corners.
    pub matrices: Vector<f64>,
}

impl Elements {
    /// The packed matrix of a cell, if it is irregular.
    #[inline(always)]
    pub fn packed(&self, cell: Index) -> Option<&[f64]> {
        let size = self.active.lattice.corners().pow(2);
        self.irregular.rank(cell).map(|rank| &self.matrices[rank * size..][..size])
    }

    #[inline(always)]
    pub fn stored(&self, cell: Index) -> Option<Block> {
        self.packed(cell).map(|packed| Block::unpack(packed, self.active.lattice.corners()))
    }

    /// The nodes with only plain cells around them.
    pub fn regular_nodes(&self) -> RunSet {
        let lattice = self.active.lattice;
        let others =
            RunSet::block(lattice, 0, lattice.cells()).minus(&self.active).union(&self.irregular);
        RunSet::block(lattice, 1, lattice.cells()).minus(&others.corner_nodes())
    }
}
