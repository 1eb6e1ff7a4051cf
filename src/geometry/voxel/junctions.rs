//! The nodes where voxels meet only at an edge or a corner.

use std::array::from_fn;
use std::sync::Arc;

use crate::grid::{EnrichedDofs, Index, RunSet, corner};
use crate::parallel;

/// The enrichment index of each of the eight cells around a node, for every subset of them. A cell
/// is numbered by the corner at which it has the node. Cells that share a face have the same index,
/// and the largest group has index 0.
const ENRICHMENTS: [[u8; 8]; 256] = {
    let (mut table, mut cells) = ([[0; 8]; 256], 0);
    while cells < 256 {
        let (mut left, mut enrichment) = (cells as u8, 0);
        while left != 0 {
            let (mut largest, mut seeds) = (0u8, left);
            while seeds != 0 {
                let (mut group, mut round) = (1u8 << seeds.trailing_zeros(), 0);
                while round < 8 {
                    let along_x = (group & 0x55) << 1 | (group & 0xaa) >> 1;
                    let along_y = (group & 0x33) << 2 | (group & 0xcc) >> 2;
                    group |= left & (along_x | along_y | group.rotate_left(4));
                    round += 1;
                }
                largest = if group.count_ones() > largest.count_ones() { group } else { largest };
                seeds &= !group;
            }
            left &= !largest;
            while largest != 0 {
                table[cells][largest.trailing_zeros() as usize] = enrichment;
                largest &= largest - 1;
            }
            enrichment += 1;
        }
        cells += 1;
    }
    table
};

/// The nodes where cells meet only at an edge or a corner, and so need separate DoFs.
pub(crate) struct Junctions {
    pub enriched: Arc<EnrichedDofs>,
    /// For each enriched node in order, the enrichment index of each cell around it.
    enrichments: Vec<[u8; 8]>,
    /// The cells that use an enriched DoF.
    pub cells: RunSet,
}

impl Junctions {
    /// Finds the junctions of `cells`. A node for which `is_shared` holds is never enriched.
    pub fn new(cells: &RunSet, is_shared: impl Fn(Index) -> bool + Sync) -> Self {
        let lattice = cells.lattice;
        let of_line = |around: &mut Vec<u8>, line: usize| {
            around.fill(0);
            let upper_cells =
                lattice.cells_around(lattice.node(1, line)).filter(|at| at.1 % 2 == 0);
            for (cell, c) in upper_cells {
                for run in cells.line(lattice.line(cell)) {
                    around[run.range()].iter_mut().for_each(|bits| *bits |= 1 << c);
                    around[run.start() + 1..=run.end()].iter_mut().for_each(|bits| *bits |= 2 << c);
                }
            }
            let indices = around.iter().map(|&bits| ENRICHMENTS[usize::from(bits)]);
            let split = indices.enumerate().filter(|&(_, indices)| indices != [0; 8]);
            let split = split.map(|(i, indices)| (lattice.node(i, line), indices));
            split.filter(|&(node, _)| !is_shared(node)).collect::<Vec<_>>()
        };
        let split = parallel::flat_map((0..lattice.lines()).step_by(64), |first| {
            let mut around = vec![0; lattice.nodes[0]];
            let lines = first..lattice.lines().min(first + 64);
            lines.flat_map(|line| of_line(&mut around, line)).collect()
        });
        let count = |indices: &[u8; 8]| 1 + usize::from(indices.iter().copied().fold(0, u8::max));
        let counts: Vec<_> = split.iter().map(|(node, indices)| (*node, count(indices))).collect();
        let users = split.iter().flat_map(|(node, indices)| {
            lattice.cells_around(*node).filter(|&(_, c)| indices[c] > 0).map(|(cell, _)| cell)
        });
        Self {
            enriched: EnrichedDofs::new(lattice, &counts),
            cells: RunSet::from_members(lattice, users),
            enrichments: split.into_iter().map(|(_, enrichments)| enrichments).collect(),
        }
    }

    /// The enrichment index of a cell's DoF at each of its corners.
    pub fn enrichments(&self, cell: Index) -> [u8; 8] {
        let (nodes, corners) = (&self.enriched.nodes, self.cells.lattice.corners());
        let ordinal = |c: usize| (c < corners).then(|| nodes.ordinal(corner(cell, c))).flatten();
        from_fn(|c| ordinal(c).map_or(0, |ordinal| self.enrichments[ordinal][c]))
    }
}
