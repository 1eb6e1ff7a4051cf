//! The connected parts of the domain.

use rayon::prelude::*;

use super::domain::{Domain, RimBlock};
use super::interface::Interface;
use super::piece::Piece;
use crate::grid::{Index, RunSet};
use crate::linalg::UnionFind;

/// A numbering of the parts. Cells and pieces that share part of a face are in the same part, and
/// no unknown belongs to two.
pub(crate) struct Parts {
    pub count: usize,
    /// The active cells off the rim.
    pub plain: RunSet,
    /// The part of each run of those, and then of each piece.
    labels: Vec<usize>,
}

impl Parts {
    pub fn new(domain: &Domain) -> Self {
        let (lattice, plain) = (domain.lattice, domain.active.minus(&domain.rim));
        let runs = plain.numbers(0..lattice.lines()).end;
        let mut sets = UnionFind::new(runs + domain.piece_count());
        for line in (0..lattice.lines()).filter(|&line| !plain.line(line).is_empty()) {
            // No plain cell touches the box, so these lines exist.
            for step in &[1, lattice.nodes[1]][..lattice.dim - 1] {
                join_lines(&plain, [line, line - step], &mut sets);
            }
        }
        let links: Vec<_> =
            domain.blocks.par_iter().map(|block| links(domain, &plain, runs, block)).collect();
        for &(a, b) in links.iter().flatten() {
            sets.join(a, b);
        }
        for Interface { pieces: [a, b], .. } in &domain.interfaces.all {
            sets.join(runs + a, runs + b);
        }
        let (count, labels) = sets.into_labels();
        Self { count, plain, labels }
    }

    /// The part of a plain cell, and so of its lowest node.
    #[inline]
    pub fn of_plain(&self, cell: Index) -> usize {
        if self.count == 1 {
            return 0;
        }
        let run = self.plain.find(cell[0], self.plain.lattice.line(cell));
        self.labels[run.expect("the cell is plain")]
    }

    /// The part of the piece with this number.
    #[inline]
    pub fn of_piece(&self, piece: usize) -> usize {
        self.labels[self.plain.numbers(0..self.plain.lattice.lines()).end + piece]
    }

    /// The part of a cell that no level set cuts.
    pub fn of_whole(&self, domain: &Domain, cell: Index) -> usize {
        let piece = domain.pieces_of(cell).next();
        piece.map_or_else(|| self.of_plain(cell), |(number, _)| self.of_piece(number))
    }
}

/// Joins the runs of two neighbouring lines that overlap.
fn join_lines(plain: &RunSet, lines: [usize; 2], sets: &mut UnionFind) {
    let [mut ours, mut theirs] = lines.map(|line| plain.numbers(line..line + 1));
    while !ours.is_empty() && !theirs.is_empty() {
        let (a, b) = (plain.run(ours.start).0, plain.run(theirs.start).0);
        if a.start() < b.end() && b.start() < a.end() {
            sets.join(ours.start, theirs.start);
        }
        if a.end() < b.end() { ours.start += 1 } else { theirs.start += 1 }
    }
}

/// What the pieces of a block meet. The first `runs` labels are those of the `plain` runs.
fn links(domain: &Domain, plain: &RunSet, runs: usize, block: &RimBlock) -> Vec<(usize, usize)> {
    let (lattice, mut links) = (domain.lattice, Vec::new());
    for (own, piece) in (runs + block.first..).zip(&block.pieces) {
        for axis in 0..lattice.dim {
            let (mut below, mut above) = (piece.cell, piece.cell);
            (below[axis], above[axis]) = (below[axis].saturating_sub(1), above[axis] + 1);
            let met =
                domain.pieces_of(above).filter(|(_, to)| Piece::meets(Some(piece), Some(to), axis));
            links.extend(met.map(|(number, _)| (own, runs + number)));
            for (cell, lower, upper) in [(below, None, Some(piece)), (above, Some(piece), None)] {
                let run = Piece::meets(lower, upper, axis)
                    .then(|| plain.find(cell[0], lattice.line(cell)));
                links.extend(run.flatten().map(|run| (own, run)));
            }
        }
    }
    links
}
