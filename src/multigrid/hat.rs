//! The fine unknowns under the hat function of one coarse node, with their rows.

use std::array::from_fn;

use crate::fem::{Operator, Row, Rows};
use crate::grid::{Index, Lattice, RunSet, Unknown, has_bit};

/// A fine unknown under a hat.
#[derive(Clone)]
pub(super) struct Child {
    pub unknown: Unknown,
    /// Where its node lies around the hat's centre: 0, 1 or 2 along each axis.
    pub place: Index,
    pub row: Row,
}

/// One thread's view of a hat after another.
pub(super) struct Hat<'a> {
    fine: &'a Operator,
    rows: &'a Rows,
    /// The plain cells whose elements count, besides the stored `rows`.
    plain: &'a RunSet,
    pub halved: [bool; 3],
    /// The fine node under the coarse one.
    pub centre: Index,
    /// By node and then by slot. Only the first `count` belong to this hat.
    children: Vec<Child>,
    count: usize,
}

/// Calls `visit` with the members of `set` that lie from `reach.0` below `centre` to `reach.1`
/// above it along each axis. It gets each one's rank, and its place, which is 2 at the centre.
#[inline(always)]
pub(super) fn for_around(
    set: &RunSet,
    centre: Index,
    reach: (Index, Index),
    mut visit: impl FnMut(Index, usize),
) {
    if set.is_empty() {
        return;
    }
    let Lattice { nodes, .. } = set.lattice;
    let [xs, ys, zs] = from_fn(|axis| {
        centre[axis].saturating_sub(reach.0[axis])
            ..nodes[axis].min(centre[axis] + reach.1[axis] + 1)
    });
    for k in zs {
        for j in ys.clone() {
            set.for_window(
                set.lattice.line([0, j, k]),
                xs.clone(),
                #[inline(always)]
                |i, rank| visit([i + 2 - centre[0], j + 2 - centre[1], k + 2 - centre[2]], rank),
            );
        }
    }
}

impl<'a> Hat<'a> {
    pub fn new(fine: &'a Operator, rows: &'a Rows, plain: &'a RunSet) -> Self {
        let halved = fine.lattice.halved_axes();
        Self { fine, rows, plain, halved, centre: [0; 3], children: Vec::new(), count: 0 }
    }

    pub fn children(&self) -> &[Child] {
        &self.children[..self.count]
    }

    /// How far the hat reaches from its centre along each axis, in fine nodes.
    pub fn reach(&self) -> Index {
        self.halved.map(usize::from)
    }

    /// Gathers the children of coarse node `node`.
    #[inline(always)]
    pub fn move_to(&mut self, node: Index) {
        let (Operator { stencil, coefficients, layout, .. }, reach) = (self.fine, self.reach());
        let centre: Index = from_fn(|axis| node[axis] << reach[axis]);
        let at = |place: Index| from_fn(|axis| centre[axis] + place[axis] - 2);
        let mut cells = [[[None; 4]; 4]; 4];
        for_around(self.plain, centre, (reach.map(|reach| reach + 1), reach), |[i, j, k], _| {
            cells[k][j][i] = Some(coefficients.of_cell(layout, at([i, j, k])));
        });
        let (mut stored, mut split) = ([[[None; 4]; 4]; 4], [[[false; 4]; 4]; 4]);
        let (nodes, extras) = (&self.rows.unknowns.nodes, &layout.extras);
        for_around(nodes, centre, (reach, reach), |[i, j, k], rank| stored[k][j][i] = Some(rank));
        for_around(&extras.nodes, centre, (reach, reach), |[i, j, k], _| split[k][j][i] = true);

        (self.centre, self.count) = (centre, 0);
        for [i, j, k] in (0..27).map(|place| [1 + place % 3, 1 + place / 3 % 3, 1 + place / 9]) {
            if (0..3).any(|axis| reach[axis] == 0 && [i, j, k][axis] != 2) {
                continue;
            }
            let below = |c: usize, axis: usize| usize::from(has_bit(c, axis));
            let around: [_; 8] =
                from_fn(|c| cells[k - below(c, 2)][j - below(c, 1)][i - below(c, 0)]);
            if stored[k][j][i].is_none() && !split[k][j][i] && around.iter().all(Option::is_none) {
                continue;
            }
            let (first, place, rows) =
                (Unknown::first(at([i, j, k])), [i - 1, j - 1, k - 1], self.rows);
            let row = self.next(first, place);
            stored[k][j][i].into_iter().for_each(|rank| rows.add_ranked(first, rank, row));
            for (corner, cell) in around.into_iter().enumerate() {
                if let Some(coefficients) = cell {
                    stencil.add_cell(coefficients, corner, row);
                }
            }
            if split[k][j][i] {
                for (slot, number) in (1..).zip(extras.at(first.node)) {
                    let extra = Unknown { slot, ..first };
                    rows.add_ranked(extra, number, self.next(extra, place));
                }
            }
        }
    }

    /// Adds a child with an empty row.
    #[inline(always)]
    fn next(&mut self, unknown: Unknown, place: Index) -> &mut Row {
        if self.count == self.children.len() {
            self.children.push(Child { unknown, place, row: Row::default() });
        }
        let child = &mut self.children[self.count];
        (child.unknown, child.place, self.count) = (unknown, place, self.count + 1);
        child.row.clear();
        &mut child.row
    }
}
