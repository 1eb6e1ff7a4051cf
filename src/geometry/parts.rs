//! The connected parts of the domain.

use crate::grid::{Index, RunSet};

/// A numbering of the parts. Two cells that share a node are in the same part, since they share
/// an unknown.
pub(crate) struct Parts {
    pub count: usize,
    /// The part of each run of active cells.
    of_run: Vec<u32>,
}

impl Parts {
    /// Union-find over the runs of the `active` cells.
    pub fn new(active: &RunSet) -> Self {
        let lattice = active.lattice;
        let mut parents: Vec<u32> = (0..active.numbers(0..lattice.lines()).end as u32).collect();
        for line in (0..lattice.lines()).filter(|&line| !active.line(line).is_empty()) {
            let [_, j, k] = lattice.node(0, line);
            let (below, behind) = (j.wrapping_sub(1), k.wrapping_sub(1));
            for (j, k) in [(below, k), (below, behind), (j, behind), (j + 1, behind)] {
                if j < lattice.nodes[1] && k < lattice.nodes[2] {
                    join_lines(active, [line, lattice.line([0, j, k])], &mut parents);
                }
            }
        }
        // A run's parent comes before it, so its part is known by then.
        let (mut count, mut of_run) = (0, parents);
        for run in 0..of_run.len() {
            let parent = of_run[run] as usize;
            of_run[run] = if parent == run { count } else { of_run[parent] };
            count += u32::from(parent == run);
        }
        Self { count: count as usize, of_run }
    }

    /// The part of a cell, if it is among the `active` ones.
    pub fn of_cell(&self, active: &RunSet, cell: Index) -> Option<usize> {
        active.find(cell[0], active.lattice.line(cell)).map(|run| self.of_run[run] as usize)
    }

    /// The part of a corner of an active cell.
    pub fn of_node(&self, active: &RunSet, node: Index) -> usize {
        if self.count == 1 {
            return 0;
        }
        let mut cells = active.lattice.cells_around(node);
        cells.find_map(|(cell, _)| self.of_cell(active, cell)).expect("the node has an active cell")
    }
}

/// Joins the runs of two neighbouring lines that touch, if only at a corner.
fn join_lines(active: &RunSet, lines: [usize; 2], parents: &mut [u32]) {
    let [mut ours, mut theirs] = lines.map(|line| active.numbers(line..line + 1));
    while !ours.is_empty() && !theirs.is_empty() {
        let (a, b) = (active.run(ours.start).0, active.run(theirs.start).0);
        if a.start() <= b.end() && b.start() <= a.end() {
            let (a, b) = (root(parents, ours.start), root(parents, theirs.start));
            parents[a.max(b)] = a.min(b) as u32;
        }
        if a.end() < b.end() { ours.start += 1 } else { theirs.start += 1 }
    }
}

fn root(parents: &mut [u32], mut run: usize) -> usize {
    while parents[run] as usize != run {
        parents[run] = parents[parents[run] as usize];
        run = parents[run] as usize;
    }
    run
}
