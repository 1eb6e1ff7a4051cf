//! Groups and batches of patch rows, and how assembled rows are packed into them.

use std::array::from_fn;
use std::ops::Range;

use sprs::CsMatI;

use super::triple::{PackedTriples, Scales, split, unit_of};
use crate::grid::{Numbering, Unknown, Window};
use crate::operator::rows::{Row, neighbour};
use crate::operator::segments::{colour_of, colour_order};
use crate::sort;

/// Whether a row with this `diagonal`, and this sum of the magnitudes of its entries, belongs to a
/// basis function that meets the domain only in a sliver.
pub(crate) fn is_sliver(diagonal: f64, magnitudes: f64) -> bool {
    diagonal < 0.01 * magnitudes
}

/// The patch rows of some consecutive slabs, in the order of a sweep.
pub(crate) struct RowGroup {
    pub slabs: Range<usize>,
    pub rows: Range<usize>,
    pub batches: Vec<RowBatch>,
    /// The compact numbers in its slabs.
    pub compact: Range<usize>,
    pub triples: PackedTriples,
    /// For each row, in single precision.
    pub scales: Vec<Scales<f32>>,
}

/// Consecutive rows that one loop of the kernel can take. They have the same colour and enrichment
/// index, so they do not couple to each other, and the same `length` in triples.
#[derive(Clone)]
pub(crate) struct RowBatch {
    pub rows: Range<usize>,
    /// The number of its group, and of its first triple there.
    pub group: usize,
    pub first: usize,
    pub length: usize,
    pub is_sliver: bool,
    /// Whether the rows are those of shared DoFs, which the plain sweeps leave out.
    pub is_shared: bool,
}

/// Which of a line's three couplings goes to each place of a triple, by the nodes of the line that
/// have DoFs, as bits. Those DoFs have consecutive numbers, and the other couplings are zero.
const TAKEN: [[usize; 3]; 8] =
    [[0, 1, 2], [0, 1, 2], [1, 0, 0], [0, 1, 2], [2, 0, 0], [0, 2, 1], [1, 2, 0], [0, 1, 2]];

/// A triple with the compact number of its first DoF.
#[derive(Clone, Copy)]
struct IndexedTriple {
    column: u32,
    rounded: [f32; 3],
    remainders: [i32; 3],
}

/// A row that waits for its place in the group.
struct PendingRow {
    triples: Range<usize>,
    own: u32,
    sum: f64,
    diagonal: f64,
}

/// A group's part of each of the patch's lists.
pub(super) struct GroupLists<'a> {
    pub own: &'a mut [u32],
    pub row_of: &'a mut [u32],
    pub row_sums: &'a mut [f64],
    pub diagonal: &'a mut [f64],
}

/// One thread's scratch space, which collects the rows of one group after another.
pub(super) struct GroupPacker<'a> {
    compact: &'a Numbering,
    window: Window<'a, 3>,
    /// The place of each colour in a sweep.
    turns: [u64; 8],
    triples: Vec<IndexedTriple>,
    rows: Vec<PendingRow>,
    /// Each row's batch, and its number among `rows`. From the highest bits down, a batch is told
    /// by `is_shared`, the colour's turn, the enrichment index, the length and `is_sliver`.
    keys: Vec<(u64, usize)>,
}

impl<'a> GroupPacker<'a> {
    pub fn new(compact: &'a Numbering) -> Self {
        let (mut turns, window) = ([0; 8], Window::new(&compact.nodes, 1));
        (colour_order(compact.nodes.lattice.dim).iter().zip(0..))
            .for_each(|(&colour, turn)| turns[colour] = turn);
        Self { compact, window, turns, triples: Vec::new(), rows: Vec::new(), keys: Vec::new() }
    }

    /// Adds the next row.
    #[inline(always)]
    pub fn push(&mut self, unknown: Unknown, row: &Row, is_shared: bool) {
        let (first, diagonal) = (self.triples.len(), row.diagonal(unknown.enrichment));
        let (Numbering { nodes, enriched }, scale) = (self.compact, unit_of(diagonal).recip());
        // Padded from 27 to 32, to fill the last register.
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
                let column = self.window.ordinal(place) + enriched.before(slab + place[axis] - 1);
                self.triples.push(IndexedTriple {
                    column: column as u32,
                    rounded: [rounded[at(0)], rounded[at(1)], rounded[at(2)]],
                    remainders: [remainders[at(0)], remainders[at(1)], remainders[at(2)]],
                });
            }
        }
        let mut own = self.window.ordinal([1; 3]) + enriched.before(slab);
        if !row.far.is_empty() || unknown.enrichment > 0 {
            self.push_far(unknown, row, first, scale);
            sizes[0] += row.far.iter().map(|far| far.value.abs()).sum::<f64>();
            own = self.compact.number(unknown).expect("a row is an unknown's");
        }
        let (triples, sliver) =
            (first..self.triples.len(), is_sliver(diagonal, sizes.iter().sum()));
        let turn = self.turns[colour_of(unknown.node)] << 20 | unknown.enrichment as u64;
        let form = (triples.len() as u64) << 1 | u64::from(sliver);
        self.keys.push((u64::from(is_shared) << 63 | turn << 32 | form, self.rows.len()));
        self.rows.push(PendingRow { triples, own: own as u32, sum: row.sum, diagonal });
    }

    /// Adds the couplings to enriched DoFs to the row whose triples start at `first`.
    fn push_far(&mut self, unknown: Unknown, row: &Row, first: usize, scale: f64) {
        let near = self.triples.len();
        for far in row.far.iter().filter(|far| far.value != 0.0) {
            let node = neighbour(unknown.node, far.offset.into());
            let number = self.compact.number(Unknown { node, enrichment: far.enrichment as usize });
            let column = number.expect("a row couples only unknowns") as u32;
            if self.triples[near..].last().is_none_or(|triple| column - triple.column >= 3) {
                self.triples.push(IndexedTriple { column, rounded: [0.0; 3], remainders: [0; 3] });
            }
            let last = self.triples.len() - 1;
            let triple = &mut self.triples[last];
            let place = (column - triple.column) as usize;
            (triple.rounded[place], triple.remainders[place]) = split(scale * far.value);
        }
        // In each slab the enriched DoFs follow the standard ones, so the two kinds interleave.
        sort::short(&mut self.triples[first..], |triple| triple.column);
    }

    /// Makes group number `group` of the rows so far. They lie in `slabs`, and become the `rows`.
    pub fn finish(
        &mut self,
        group: usize,
        slabs: Range<usize>,
        rows: Range<usize>,
        lists: &mut GroupLists,
    ) -> RowGroup {
        self.keys.sort_unstable();
        let (mut batches, mut next, mut first) = (Vec::new(), rows.start, 0);
        for alike in self.keys.chunk_by(|a, b| a.0 == b.0) {
            let (rows, length) = (next..next + alike.len(), self.rows[alike[0].1].triples.len());
            let (is_sliver, is_shared) = (alike[0].0 & 1 == 1, alike[0].0 >> 63 == 1);
            batches.push(RowBatch { rows, group, first, length, is_sliver, is_shared });
            (next, first) = (next + alike.len(), first + length * alike.len());
        }
        let (count, mut end) = (self.triples.len() + 1, 0);
        let (mut starts, mut columns) = (Vec::with_capacity(rows.len() + 2), vec![0; count]);
        let (mut rounded, mut remainders) = (vec![[0.0; 3]; count], vec![[0; 3]; count]);
        starts.push(0);
        for (place, (_, number)) in self.keys.drain(..).enumerate() {
            let row = &self.rows[number];
            lists.row_of[number] = (rows.start + place) as u32;
            (lists.own[place], lists.row_sums[place]) = (row.own, row.sum);
            lists.diagonal[place] = row.diagonal;
            for triple in &self.triples[row.triples.clone()] {
                (columns[end], rounded[end]) = (triple.column, triple.rounded);
                (remainders[end], end) = (triple.remainders, end + 1);
            }
            starts.push(u32::try_from(end).expect("so many would not fit in memory"));
        }
        starts.push(end as u32 + 1);
        self.triples.clear();
        self.rows.clear();
        let scales = lists.row_sums.iter().zip(&*lists.diagonal);
        let scales = scales.map(|(&sum, &diagonal)| Scales::new(sum, diagonal)).collect();
        let shape = (rows.len() + 1, self.compact.len().max(1));
        let triples = PackedTriples::new(CsMatI::new(shape, starts, columns, rounded), remainders);
        RowGroup { compact: self.compact.span(&slabs), slabs, rows, batches, triples, scales }
    }
}
