//! From the rows of one group of the patch to their triples, in the order of a sweep.

use std::array::from_fn;
use std::ops::Range;

use sprs::CsMatI;

use super::sparse::{Batch, Group, is_sliver};
use super::triple::{Scales, Triple, split, unit_of};
use crate::grid::{Numbering, Unknown, Window};
use crate::operator::rows::{Row, neighbour};
use crate::operator::segments::{colour_of, colour_order};

/// For the nodes of a line that have unknowns, as bits: which entry each place of a triple takes.
/// Those unknowns have consecutive numbers, and the others' entries are zero.
const TAKEN: [[usize; 3]; 8] =
    [[0, 1, 2], [0, 1, 2], [1, 0, 0], [0, 1, 2], [2, 0, 0], [0, 2, 1], [1, 2, 0], [0, 1, 2]];

/// A triple with the compact number of its first unknown.
#[derive(Clone, Copy)]
struct Link {
    column: u32,
    rounded: Triple<f32>,
    remainders: Triple<i32>,
}

/// One row, whose links lie in a list that all rows of its group share.
struct Packed {
    links: Range<usize>,
    own: u32,
    sum: f64,
    diagonal: f64,
}

/// A group's part of each of the patch's lists.
pub(super) struct Lists<'a> {
    pub own: &'a mut [u32],
    pub row_of: &'a mut [u32],
    pub row_sums: &'a mut [f64],
    pub diagonal: &'a mut [f64],
}

/// One thread's scratch space.
pub(super) struct Packer<'a> {
    reach: &'a Numbering,
    window: Window<'a, 3>,
    /// The place of each colour in a sweep.
    turns: [u64; 8],
    links: Vec<Link>,
    rows: Vec<Packed>,
    /// What the rows of a batch have in common, and each row's number among `rows`. That is, from
    /// the highest bits down, whether it is tied, the turn, the slot, the number of links, and whether it
    /// is a sliver's.
    keys: Vec<(u64, usize)>,
}

impl<'a> Packer<'a> {
    pub fn new(reach: &'a Numbering) -> Self {
        let (mut turns, window) = ([0; 8], Window::new(&reach.nodes, 1));
        (colour_order(reach.nodes.lattice.dim).iter().zip(0..))
            .for_each(|(&colour, turn)| turns[colour] = turn);
        Self { reach, window, turns, links: Vec::new(), rows: Vec::new(), keys: Vec::new() }
    }

    /// Adds the next row.
    #[inline(always)]
    pub fn push(&mut self, unknown: Unknown, row: &Row, is_shared: bool) {
        let (first, diagonal) = (self.links.len(), row.diagonal(unknown.enrichment));
        let (Numbering { nodes, enriched }, scale) = (self.reach, unit_of(diagonal).recip());
        // With room to fill the last register.
        let (mut near, mut rounded, mut remainders) = ([0.0; 32], [0.0; 32], [0; 32]);
        near[..27].copy_from_slice(&row.near);
        for i in 0..32 {
            (rounded[i], remainders[i]) = split(scale * near[i]);
        }
        let mut sizes: [f64; 8] = from_fn(|i| {
            (near[i].abs() + near[i + 8].abs()) + (near[i + 16].abs() + near[i + 24].abs())
        });
        let present = (0..32).fold(0, |bits, i| bits | u32::from(near[i] != 0.0) << i);
        self.window.move_to(unknown.node);
        let (axis, is_flat) = (nodes.lattice.slab_axis(), nodes.lattice.dim < 3);
        let slab = unknown.node[axis];
        for line in if is_flat { 3..6 } else { 0..9 } {
            let place = [0, line % 3, line / 3];
            if present >> (3 * line) & 7 != 0 {
                let taken = TAKEN[self.window.line(place[1], place[2])];
                let at = |i: usize| (3 * line + taken[i]) % 32;
                self.links.push(Link {
                    column: (self.window.rank(place) + enriched.before(slab + place[axis] - 1))
                        as u32,
                    rounded: [rounded[at(0)], rounded[at(1)], rounded[at(2)]],
                    remainders: [remainders[at(0)], remainders[at(1)], remainders[at(2)]],
                });
            }
        }
        let mut own = self.window.rank([1; 3]) + enriched.before(slab);
        if !row.far.is_empty() || unknown.enrichment > 0 {
            self.push_far(unknown, row, first, scale);
            sizes[0] += row.far.iter().map(|far| far.value.abs()).sum::<f64>();
            own = self.reach.number(unknown).expect("a row is an unknown's");
        }
        let (links, sliver) = (first..self.links.len(), is_sliver(diagonal, sizes.iter().sum()));
        let turn = self.turns[colour_of(unknown.node)] << 20 | unknown.enrichment as u64;
        let key =
            u64::from(is_shared) << 63 | turn << 32 | (links.len() as u64) << 1 | u64::from(sliver);
        self.keys.push((key, self.rows.len()));
        self.rows.push(Packed { links, own: own as u32, sum: row.sum, diagonal });
    }

    /// Adds the couplings to extras to the row whose links start at `first`.
    fn push_far(&mut self, unknown: Unknown, row: &Row, first: usize, scale: f64) {
        let near = self.links.len();
        for far in row.far.iter().filter(|far| far.value != 0.0) {
            let node = neighbour(unknown.node, far.offset.into());
            let number = self.reach.number(Unknown { node, enrichment: far.enrichment as usize });
            let column = number.expect("a row couples only unknowns") as u32;
            if self.links[near..].last().is_none_or(|link| column - link.column >= 3) {
                self.links.push(Link { column, rounded: [0.0; 3], remainders: [0; 3] });
            }
            let last = self.links.len() - 1;
            let link = &mut self.links[last];
            let place = (column - link.column) as usize;
            (link.rounded[place], link.remainders[place]) = split(scale * far.value);
        }
        // In a slab the extras follow the first unknowns, so the two kinds of links interleave.
        self.links[first..].sort_unstable_by_key(|link| link.column);
    }

    /// The group of the rows so far, which are those of some `slabs` and get the numbers `rows`.
    pub fn finish(&mut self, slabs: Range<usize>, rows: Range<usize>, lists: &mut Lists) -> Group {
        self.keys.sort_unstable();
        let (mut batches, mut next, mut first) = (Vec::new(), rows.start, 0);
        for alike in self.keys.chunk_by(|a, b| a.0 == b.0) {
            let (length, sliver) = (self.rows[alike[0].1].links.len(), alike[0].0 & 1 == 1);
            let shared_rows = alike[0].0 >> 63 == 1;
            batches.push(Batch {
                rows: next..next + alike.len(),
                first,
                length,
                sliver,
                shared_rows,
            });
            (next, first) = (next + alike.len(), first + length * alike.len());
        }
        let count = self.links.len() + 1;
        let (mut starts, mut columns) = (Vec::with_capacity(rows.len() + 2), vec![0; count]);
        let (mut rounded, mut remainders) = (vec![[0.0; 3]; count], vec![[0; 3]; count]);
        let (mut end, mut reached) = (0, [u32::MAX, 0]);
        starts.push(0);
        for (place, (_, rank)) in self.keys.drain(..).enumerate() {
            let row = &self.rows[rank];
            lists.row_of[rank] = (rows.start + place) as u32;
            (lists.own[place], lists.row_sums[place]) = (row.own, row.sum);
            lists.diagonal[place] = row.diagonal;
            for link in &self.links[row.links.clone()] {
                (columns[end], rounded[end]) = (link.column, link.rounded);
                (remainders[end], end) = (link.remainders, end + 1);
                reached = [reached[0].min(link.column), reached[1].max(link.column + 4)];
            }
            starts.push(u32::try_from(end).expect("so many would not fit in memory"));
        }
        starts.push(end as u32 + 1);
        self.links.clear();
        self.rows.clear();
        let scales = lists.row_sums.iter().zip(&*lists.diagonal);
        let shape = (rows.len() + 1, self.reach.len().max(1));
        Group {
            compact: self.reach.span(&slabs),
            reached: reached[0] as usize..reached[1] as usize,
            couplings: CsMatI::new(shape, starts, columns, rounded),
            slabs,
            rows,
            batches,
            remainders,
            scales: scales.map(|(&sum, &diagonal)| Scales::new(sum, diagonal)).collect(),
        }
    }
}
