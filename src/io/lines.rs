//! The order in which files and pictures visit the nodes: line by line along x.

use std::ops::Range;

use crate::grid::{Grid, Lattice};

/// The indices `(j, k)` of the x-lines in some `slabs` of nodes, with x fastest and z slowest.
pub fn lines(grid: &Grid, slabs: Range<usize>) -> impl Iterator<Item = (usize, usize)> + use<> {
    let lattice = Lattice::new(grid);
    let numbers = lattice.lines_of(slabs.start).start..lattice.lines_of(slabs.end).start;
    numbers.map(move |line| (line % lattice.nodes[1], line / lattice.nodes[1]))
}
