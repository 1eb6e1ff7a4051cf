//! The rows that the stencil does not give: those of the nodes at cut cells and box faces.

use std::ops::Range;

use rayon::prelude::*;
use sprs::CsMatBase;

use super::segments::{colour_of, colour_order};
use crate::error::Result;
use crate::grid::{Index, Layout, RunSet, Vector, split_mut};

/// A node's couplings to the 27 nodes around it, x fastest; its own is number 13.
pub(crate) type Row = [f64; 27];
pub(crate) const CENTRE: usize = 13;

/// The node at position `offset` of a [`Row`] of `node`.
#[inline(always)]
pub(crate) fn neighbour(node: Index, offset: usize) -> Index {
    [node[0] + offset % 3 - 1, node[1] + offset / 3 % 3 - 1, node[2] + offset / 9 - 1]
}

/// A group has at least this many rows. A few groups together stay in cache over all sweeps.
const LEAST_GROUP: usize = 256;

/// The couplings to four nodes with consecutive compact numbers. A row's three neighbours on one
/// line fit in one, so they take one index and one vector instruction.
pub(crate) type Quad<T> = [T; 4];

type Quads = CsMatBase<Quad<f64>, u32, Vec<usize>, Vec<u32>, Vector<Quad<f64>>, usize>;

/// A row is weak if its diagonal is under this share of the sizes of its entries together.
const WEAK: f64 = 0.01;

/// The most rows in a batch.
pub(crate) const BATCH: usize = 64;

/// The sparse part of an operator, over its own compact numbering of nodes.
///
/// A row is applied as `row_sum x_i + Σ a_ij (x_j - x_i)`. In that form rounding the entries
/// cannot give the constants any energy, which single precision could not afford. A *weak* row,
/// that of a ghost node with a sliver for its support, would lose its small diagonal in that
/// form, so it is applied as `Σ a_ij x_j` and its `row_sum` is zero.
pub(crate) struct Patch {
    /// The nodes that have a row here.
    pub nodes: RunSet,
    /// Those nodes and their halo. The rank in this set is the compact number.
    pub reach: RunSet,
    /// The address of each compact number.
    pub addresses: Vec<u32>,
    /// The compact number of each row's node.
    pub own: Vec<u32>,
    /// The row of each of `nodes` by rank.
    pub row_of: Vec<u32>,
    /// The entries, as rows by the compact number of each quad's first node.
    pub couplings: Quads,
    pub row_sums: Vec<f64>,
    pub diagonal: Vec<f64>,
    /// Consecutive slabs. A group's rows couple only to the groups next to it.
    pub groups: Vec<Group>,
}

pub(crate) struct Group {
    pub slabs: Range<usize>,
    pub rows: Range<usize>,
    pub batches: Vec<Batch>,
    /// The compact numbers of its nodes, halo included.
    pub compact: Range<usize>,
}

/// Rows of one colour, so that they do not touch, with the same number of quads and the same form.
#[derive(Clone)]
pub(crate) struct Batch {
    pub rows: Range<usize>,
    pub weak: bool,
}

/// The rows of one group.
#[derive(Default)]
struct Piece {
    own: Vec<u32>,
    batches: Vec<Batch>,
    row_of: Vec<u32>,
    lengths: Vec<u8>,
    columns: Vec<u32>,
    values: Vec<Quad<f64>>,
    row_sums: Vec<f64>,
    diagonal: Vec<f64>,
}

impl Patch {
    /// The rows of `nodes`, given by `row`, whose columns all lie among `unknowns`.
    pub fn new(
        nodes: RunSet,
        unknowns: &RunSet,
        layout: &Layout,
        row: impl Fn(Index) -> Row + Sync,
    ) -> Result<Self> {
        let lattice = nodes.lattice;
        let reach = nodes.spread(1, 1, lattice.nodes).intersection(unknowns);
        let mut groups = group_slabs(&nodes, &reach);
        let lines = |group: &Group| {
            lattice.lines_of(group.slabs.start).start..lattice.lines_of(group.slabs.end).start
        };
        let addresses = groups
            .par_iter()
            .flat_map_iter(|group| {
                reach.members_on(lines(group)).map(|node| layout.address(node) as u32)
            })
            .collect();
        let pieces: Vec<Piece> = groups
            .par_iter()
            .with_max_len(1)
            .map(|group| {
                Piece::new(nodes.members_on(lines(group)).collect(), group.rows.start, &reach, &row)
            })
            .collect();

        let mut starts = vec![0];
        starts.extend(pieces.iter().flat_map(|piece| &piece.lengths).scan(0, |end, &length| {
            *end += usize::from(length);
            Some(*end)
        }));
        let mut values = Vector::zeros(starts[nodes.len()])?;
        let parts = split_mut(
            &mut values,
            groups.iter().map(|group| starts[group.rows.start]..starts[group.rows.end]),
        );
        parts
            .into_par_iter()
            .zip(&pieces)
            .for_each(|(part, piece)| part.copy_from_slice(&piece.values));
        groups
            .iter_mut()
            .zip(&pieces)
            .for_each(|(group, piece)| group.batches.clone_from(&piece.batches));
        let columns = join(&pieces, |piece| &piece.columns);
        Ok(Self {
            couplings: CsMatBase::new((nodes.len(), reach.len()), starts, columns, values),
            own: join(&pieces, |piece| &piece.own),
            row_of: join(&pieces, |piece| &piece.row_of),
            row_sums: join(&pieces, |piece| &piece.row_sums),
            diagonal: join(&pieces, |piece| &piece.diagonal),
            nodes,
            reach,
            addresses,
            groups,
        })
    }

    pub fn rows(&self) -> usize {
        self.own.len()
    }

    /// Where a row's quads lie among all.
    pub fn quads(&self, row: usize) -> Range<usize> {
        self.couplings.indptr().outer_inds_sz(row)
    }

    /// The compact number that each of a row's quads starts at.
    pub fn columns(&self, row: usize) -> &[u32] {
        &self.couplings.indices()[self.quads(row)]
    }

    /// The address of a row's node.
    #[inline]
    pub fn address(&self, row: usize) -> usize {
        self.addresses[self.own[row] as usize] as usize
    }

    /// The rows whose nodes lie in `slab`.
    pub fn rows_of(&self, slab: usize) -> &[u32] {
        let lines = self.nodes.lattice.lines_of(slab);
        &self.row_of[self.nodes.count_before(lines.start)..self.nodes.count_before(lines.end)]
    }
}

fn join<T: Copy>(pieces: &[Piece], part: impl Fn(&Piece) -> &Vec<T>) -> Vec<T> {
    pieces.iter().map(|piece| part(piece).as_slice()).collect::<Vec<_>>().concat()
}

fn group_slabs(nodes: &RunSet, reach: &RunSet) -> Vec<Group> {
    let lattice = nodes.lattice;
    let between = |set: &RunSet, slabs: &Range<usize>| {
        set.count_before(lattice.lines_of(slabs.start).start)
            ..set.count_before(lattice.lines_of(slabs.end).start)
    };
    let (mut groups, mut start) = (Vec::new(), 0);
    for end in 1..=lattice.slabs() {
        let slabs = start..end;
        let rows = between(nodes, &slabs);
        if rows.len() >= LEAST_GROUP || end == lattice.slabs() {
            groups.push(Group {
                compact: between(reach, &slabs),
                slabs,
                rows,
                batches: Vec::new(),
            });
            start = end;
        }
    }
    groups
}

/// One row, as quads.
struct Packed {
    /// The place of the node's colour in a sweep, the number of quads, and whether it is weak.
    order: (usize, usize, bool),
    columns: [u32; 9],
    quads: [Quad<f64>; 9],
    sum: f64,
    diagonal: f64,
}

impl Packed {
    fn new(node: Index, row: Row, reach: &RunSet) -> Self {
        let (mut columns, mut quads, mut count) = ([0; 9], [[0.0; 4]; 9], 0);
        for (line, &[left, middle, right]) in row.as_chunks().0.iter().enumerate() {
            let number = |dx: usize| compact(reach, neighbour(node, 3 * line + dx));
            (columns[count], quads[count]) = match [left, middle, right].map(|entry| entry != 0.0) {
                [false, false, false] => continue,
                [false, false, true] => (number(2), [right, 0.0, 0.0, 0.0]),
                [false, true, _] => (number(1), [middle, right, 0.0, 0.0]),
                // With no unknown between them, the outer two have consecutive numbers.
                [true, false, true] if number(2) == number(0) + 1 => {
                    (number(0), [left, right, 0.0, 0.0])
                }
                [true, ..] => (number(0), [left, middle, right, 0.0]),
            };
            count += 1;
        }
        let colour =
            colour_order(reach.lattice.dim).iter().position(|&colour| colour == colour_of(node));
        let total = |term: fn(f64) -> f64| {
            quads[..count]
                .iter()
                .map(|quad| term(quad[0]) + term(quad[1]) + term(quad[2]))
                .sum::<f64>()
        };
        let weak = row[CENTRE] < WEAK * total(f64::abs);
        let sum = if weak { 0.0 } else { total(|entry| entry) };
        Self {
            order: (colour.unwrap_or(0), count, weak),
            columns,
            quads,
            sum,
            diagonal: row[CENTRE],
        }
    }
}

#[inline]
fn compact(reach: &RunSet, node: Index) -> u32 {
    reach.rank(node).expect("a row couples only unknowns") as u32
}

impl Piece {
    fn new(
        members: Vec<Index>,
        first_row: usize,
        reach: &RunSet,
        row: &impl Fn(Index) -> Row,
    ) -> Self {
        let rows: Vec<Packed> =
            members.iter().map(|&node| Packed::new(node, row(node), reach)).collect();
        let mut ranks: Vec<usize> = (0..rows.len()).collect();
        ranks.sort_by_key(|&rank| rows[rank].order);
        let quads = rows.iter().map(|row| row.order.1).sum();
        let (columns, values) = (Vec::with_capacity(quads), Vec::with_capacity(quads));
        let mut piece = Self { columns, values, row_of: vec![0; rows.len()], ..Self::default() };
        let mut next = first_row;
        for alike in ranks
            .chunk_by(|&a, &b| rows[a].order == rows[b].order)
            .flat_map(|alike| alike.chunks(BATCH))
        {
            piece
                .batches
                .push(Batch { rows: next..next + alike.len(), weak: rows[alike[0]].order.2 });
            next += alike.len();
        }
        for (number, rank) in (first_row as u32..).zip(ranks) {
            let (row, count) = (&rows[rank], rows[rank].order.1);
            piece.row_of[rank] = number;
            piece.columns.extend(&row.columns[..count]);
            piece.values.extend(&row.quads[..count]);
            piece.own.push(compact(reach, members[rank]));
            piece.lengths.push(count as u8);
            piece.row_sums.push(row.sum);
            piece.diagonal.push(row.diagonal);
        }
        piece
    }
}
