//! The interpolation `P` from one level to the next finer one. Restriction is its transpose.

use std::sync::Arc;

use crate::grid::Layout;

/// `P` is multilinear on the first unknowns, which takes no storage, except in the *special* rows
/// listed here: those under a split hat, and those of the extras. Such a fine unknown is the mean
/// of some coarse ones, its parents.
pub(crate) struct Transfer {
    pub fine: Arc<Layout>,
    pub coarse: Arc<Layout>,
    /// The address of each special row, slab by slab.
    pub addresses: Vec<u32>,
    /// The first of each slab, and then their number.
    slab_starts: Vec<usize>,
    /// The addresses of the parents, and where each row's start.
    parents: Vec<u32>,
    starts: Vec<usize>,
}

impl Transfer {
    /// One that has yet to be given its slabs.
    pub fn new(fine: &Arc<Layout>, coarse: &Arc<Layout>) -> Self {
        Self {
            fine: Arc::clone(fine),
            coarse: Arc::clone(coarse),
            addresses: Vec::new(),
            slab_starts: vec![0],
            parents: Vec::new(),
            starts: vec![0],
        }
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
