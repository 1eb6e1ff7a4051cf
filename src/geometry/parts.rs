//! The connected parts of the domain.

use super::domain::{Domain, RimBlock};
use super::interface::Interface;
use super::piece::Piece;
use crate::error::Result;
use crate::grid::{Index, RunSet, Unknown, Window, corner};
use crate::halo::{Joined, Ties};
use crate::linalg::UnionFind;
use crate::parallel;

/// A numbering of the parts. Cells and pieces that share part of a face are in the same part, and
/// no unknown belongs to two.
pub(crate) struct Parts {
    pub count: usize,
    /// How they go on in other ranks.
    pub joined: Joined,
    /// The active cells off the rim.
    pub plain: RunSet,
    /// The part of each run of those, and then of each piece.
    labels: Vec<usize>,
}

impl Parts {
    pub fn new(domain: &Domain, ties: &Ties) -> Result<Self> {
        let plain = domain.active.minus(&domain.rim);
        let runs = plain.numbers(0..plain.lattice.lines()).end;
        let mut sets = label_runs(&plain, domain.piece_count());
        let links: Vec<_> =
            parallel::map(&domain.blocks, |block| links(domain, &plain, runs, block));
        for &(a, b) in links.iter().flatten() {
            sets.join(a, b);
        }
        for Interface { pieces: [a, b], .. } in &domain.interfaces.all {
            sets.join(runs + a, runs + b);
        }
        let (count, mut labels) = sets.into_labels();
        let mut is_own = vec![domain.share.ranks.is_alone(); count];
        if !domain.share.ranks.is_alone() {
            let cells = plain.runs().map(|(line, _)| plain.lattice.node(0, line));
            let cells = cells.chain(domain.pieces().map(|piece| piece.cell));
            cells.zip(&labels).for_each(|(cell, &part)| is_own[part] |= domain.share.owns(cell));
        }
        let part_of = |member: usize| {
            let Unknown { node, slot } = ties.members[member];
            let user = |(cell, c): (Index, usize)| {
                let mut pieces =
                    domain.pieces_of(cell).filter(|(_, at)| usize::from(at.slots[c]) == slot);
                let run = plain.find(cell[0], plain.lattice.line(cell)).filter(|_| slot == 0);
                run.or_else(|| pieces.next().map(|(number, _)| runs + number))
            };
            labels
                [plain.lattice.cells_around(node).find_map(user).expect("a tied unknown is in use")]
        };
        let (joined, parts) = Joined::new(ties, &is_own, part_of)?;
        labels.iter_mut().for_each(|label| *label = parts[*label]);
        Ok(Self { count: joined.count, joined, plain, labels })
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

/// The runs of `cells`, joined where they share a face, and after them `more` sets by themselves.
pub(super) fn label_runs(cells: &RunSet, more: usize) -> UnionFind {
    let lattice = cells.lattice;
    let mut sets = UnionFind::new(cells.numbers(0..lattice.lines()).end + more);
    for line in (0..lattice.lines()).filter(|&line| !cells.line(line).is_empty()) {
        let [_, j, k] = lattice.node(0, line);
        for (_, step) in [(j, 1), (k, lattice.nodes[1])].into_iter().filter(|&(index, _)| index > 0)
        {
            join_lines(cells, [line, line - step], &mut sets);
        }
    }
    sets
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
    let (lattice, mut links) = (domain.lattice, Vec::with_capacity(4 * block.pieces.len()));
    let mut rim = Window::<2>::new(&domain.rim, 0);
    for (own, piece) in (runs + block.first..).zip(&block.pieces) {
        rim.move_to(piece.cell);
        for axis in 0..lattice.dim {
            let mut link_plain = |cell: Index| {
                if let Some(run) = plain.find(cell[0], lattice.line(cell)) {
                    links.push((own, run));
                }
            };
            let (mut below, place) = (piece.cell, corner([0; 3], 1 << axis));
            if below[axis] > 0 && Piece::meets(None, Some(piece), axis) {
                below[axis] -= 1;
                link_plain(below);
            }
            if rim.line(place[1], place[2]) >> place[0] & 1 == 1 {
                let (next, places) = domain.place_of_rank(rim.rank(place));
                let RimBlock { pieces, first, .. } = &domain.blocks[next];
                for at in places.filter(|&at| Piece::meets(Some(piece), Some(&pieces[at]), axis)) {
                    links.push((own, runs + first + at));
                }
            } else if Piece::meets(Some(piece), None, axis) {
                link_plain(corner(piece.cell, 1 << axis));
            }
        }
    }
    links
}
