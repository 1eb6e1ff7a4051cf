//! The prolongation `P` from one level to the next finer one. Restriction is its transpose.

use std::sync::Arc;

use crate::grid::Layout;

/// `P` is multilinear interpolation between standard DoFs, which takes no storage, except in the
/// *special* rows listed here: those of enriched DoFs, and those that aggregation has changed. Such
/// a fine DoF is the mean of some coarse ones, its parents.
pub(crate) struct Transfer {
    pub fine: Arc<Layout>,
    pub coarse: Arc<Layout>,
    /// The address of each special row, slab by slab.
    pub addresses: Vec<u32>,
    /// The first special row of each slab, and then the number of rows.
    slab_starts: Vec<usize>,
    /// Row `i` has the parents at the addresses `parents[starts[i]..starts[i + 1]]`.
    parents: Vec<u32>,
    starts: Vec<usize>,
    pub absorbed: Vec<AbsorbedDof>,
}

/// A fine DoF that has no parents, and takes the value of a terminal instead.
pub(crate) struct AbsorbedDof {
    pub address: u32,
    /// Its row of the patch.
    pub row: u32,
    pub terminal: u32,
}

impl Transfer {
    /// A transfer with no rows yet. [`Self::push`] and [`Self::end_slab`] add them in order.
    pub fn new(fine: &Arc<Layout>, coarse: &Arc<Layout>) -> Self {
        let (fine, coarse) = (Arc::clone(fine), Arc::clone(coarse));
        let (addresses, parents, absorbed) = (Vec::new(), Vec::new(), Vec::new());
        Self { fine, coarse, addresses, slab_starts: vec![0], parents, starts: vec![0], absorbed }
    }

    pub fn push(&mut self, address: u32, parents: &[u32]) {
        self.addresses.push(address);
        self.parents.extend(parents);
        self.starts.push(self.parents.len());
    }

    pub fn end_slab(&mut self) {
        self.slab_starts.push(self.addresses.len());
    }

    /// The special rows of a fine slab, each as its address and those of its parents.
    #[inline]
    pub fn special(&self, slab: usize) -> impl ExactSizeIterator<Item = (usize, &[u32])> {
        (self.slab_starts[slab]..self.slab_starts[slab + 1]).map(|row| {
            (self.addresses[row] as usize, &self.parents[self.starts[row]..self.starts[row + 1]])
        })
    }
}
