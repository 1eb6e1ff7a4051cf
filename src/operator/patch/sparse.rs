//! The rows that the stencil does not give: those at cut cells, box faces and split nodes.

use std::ops::Range;

use sprs::CsMatI;

use super::packing::{Lists, Packer};
use super::shared::SharedRows;
use super::thin::ThinLayers;
use super::triple::{Scales, Triple, rejoin, unit_of};
use crate::grid::{Layout, Numbering, RunSet, Unknown, split_mut};
use crate::halo::SharedDofs;
use crate::operator::rows::Row;
use crate::parallel;
use crate::simd::vectorised;

/// A group has at least this many rows. A few groups together stay in cache over all sweeps.
const LEAST_GROUP: usize = 256;

/// The groups that share one thread's scratch space while they are made.
const TASK: usize = 4;

/// A row is a sliver's if its diagonal is under this share of the sizes of its entries together.
const SLIVER: f64 = 0.01;

pub(crate) fn is_sliver(diagonal: f64, sizes: f64) -> bool {
    diagonal < SLIVER * sizes
}

/// The sparse part of an operator, over its own compact numbering of unknowns.
///
/// A row is applied as `row_sum x_i + Σ a_ij (x_j - x_i)`. In that form rounding the entries
/// cannot give the constants any energy, which single precision could not afford. The row of a
/// ghost node with a *sliver* for its support would lose its small diagonal in that form, so it is
/// applied as `Σ a_ij x_j`.
pub(crate) struct SparsePatch {
    /// The unknowns that have a row here.
    pub unknowns: Numbering,
    /// Those and their halo, which gives the compact numbers.
    pub reach: Numbering,
    /// The address of each compact number.
    pub addresses: Vec<u32>,
    /// The compact number of each row's unknown.
    pub own: Vec<u32>,
    /// The row of each of `unknowns` by number.
    pub row_of: Vec<u32>,
    pub row_sums: Vec<f64>,
    pub diagonal: Vec<f64>,
    /// Consecutive slabs. A group's rows couple only to the groups next to it.
    pub groups: Vec<Group>,
    /// The rows that are also solved together, on the finest level.
    pub thin: Option<ThinLayers>,
    /// The rows that are only one side's part.
    pub shared_rows: Option<SharedRows>,
}

pub(crate) struct Group {
    pub slabs: Range<usize>,
    pub rows: Range<usize>,
    pub batches: Vec<Batch>,
    /// The compact numbers of its nodes, halo included.
    pub compact: Range<usize>,
    /// Its entries, rounded and in each row's [unit](unit_of), by the compact number of each triple's
    /// first unknown. One more row holds a triple of zeros, so that four values can be read at any.
    pub couplings: CsMatI<Triple<f32>, u32>,
    /// What [`rejoin`] needs to make each exact.
    pub remainders: Vec<Triple<i32>>,
    /// For each row, in single precision.
    pub scales: Vec<Scales<f32>>,
    /// The compact numbers that reading four values at each triple reaches.
    pub reached: Range<usize>,
}

/// Rows of one colour and slot, so that they do not touch, with the same number of triples and the same form.
#[derive(Clone)]
pub(crate) struct Batch {
    pub rows: Range<usize>,
    /// The number of its first triple in the group, and how many each row has.
    pub first: usize,
    pub length: usize,
    pub sliver: bool,
    /// Whether they are [`SharedRows`], which keeps them out of the sweeps.
    pub shared_rows: bool,
}

impl SparsePatch {
    /// The rows of `unknowns`, which couple to each other and to the `regular` nodes. `fill` adds
    /// one to an empty row, with a state that each thread gets from `start`.
    pub fn new<S>(
        unknowns: Numbering,
        stencil_nodes: &RunSet,
        layout: &Layout,
        shared: &SharedDofs,
        start: impl Fn() -> S + Sync,
        fill: impl Fn(&mut S, Unknown, &mut Row) + Sync,
    ) -> Self {
        let halo =
            unknowns.nodes.spread(1, 1, stencil_nodes.lattice.nodes).intersection(stencil_nodes);
        let reach = Numbering::new(unknowns.nodes.union(&halo), &unknowns.enriched);
        let (slabs, count) = (group_slabs(&unknowns), unknowns.len());
        let spans = || slabs.iter().map(|slabs| unknowns.span(slabs));
        let (mut own, mut row_of) = (vec![0; count], vec![0; count]);
        let (mut row_sums, mut diagonal) = (vec![0.0; count], vec![0.0; count]);
        let [owns, rows_of] = [&mut own, &mut row_of].map(|list| split_mut(list, spans()));
        let [sums, diagonals] = [&mut row_sums, &mut diagonal].map(|list| split_mut(list, spans()));
        let lists = (owns.into_iter().zip(rows_of).zip(sums.into_iter().zip(diagonals)))
            .map(|((own, row_of), (row_sums, diagonal))| Lists { own, row_of, row_sums, diagonal });
        let mut tasks: Vec<_> = slabs.iter().zip(lists).collect();
        let groups = parallel::flat_map(tasks.chunks_mut(TASK), |tasks| {
            let (mut packer, mut state, mut row) = (Packer::new(&reach), start(), Row::default());
            let of_group = |(slabs, lists): &mut (&Range<usize>, Lists)| {
                vectorised(
                    #[inline(always)]
                    || {
                        for unknown in slabs.clone().flat_map(|slab| unknowns.members_of(slab)) {
                            row.clear();
                            fill(&mut state, unknown, &mut row);
                            packer.push(unknown, &row, shared.has(unknown));
                        }
                    },
                );
                packer.finish(slabs.clone(), unknowns.span(slabs), lists)
            };
            tasks.iter_mut().map(of_group).collect()
        });
        let addresses = layout.addresses(&reach);
        let (thin, shared_rows) = (None, None);
        Self {
            unknowns,
            reach,
            addresses,
            own,
            row_of,
            row_sums,
            diagonal,
            groups,
            thin,
            shared_rows,
        }
    }

    pub fn rows(&self) -> usize {
        self.own.len()
    }

    /// The row of `unknown`, if it has one here.
    #[inline]
    pub fn row(&self, unknown: Unknown) -> Option<usize> {
        self.unknowns.number(unknown).map(|number| self.row_of[number] as usize)
    }

    /// The whole diagonal entry of a row that is tied.
    #[inline]
    pub fn shared_diagonal(&self, row: usize) -> Option<f64> {
        self.shared_rows.as_ref()?.diagonal(self.own[row] as usize)
    }

    /// The entries of a row, each with the address of its column.
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.compact_entries(row).map(|(at, value)| (self.addresses[at] as usize, value))
    }

    /// The entries of a row, each with the compact number of its column.
    pub fn compact_entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let Group { rows, couplings, remainders, .. } =
            &self.groups[self.groups.partition_point(|group| group.rows.end <= row)];
        let unit = unit_of(self.diagonal[row]);
        let entries = couplings.indptr().outer_inds_sz(row - rows.start).flat_map(move |at| {
            let exact = move |i: usize| unit * rejoin(couplings.data()[at][i], remainders[at][i]);
            (couplings.indices()[at] as usize..).zip((0..3).map(exact))
        });
        entries.filter(|entry| entry.1 != 0.0)
    }

    /// Whether each row is a sliver's.
    pub fn slivers(&self) -> Vec<bool> {
        let batches = self.groups.iter().flat_map(|group| &group.batches);
        batches.flat_map(|batch| batch.rows.clone().map(|_| batch.sliver)).collect()
    }

    /// The address of a row's node.
    #[inline]
    pub fn address(&self, row: usize) -> usize {
        self.addresses[self.own[row] as usize] as usize
    }

    /// The rows of a group, in an order that takes one trip through a whole vector.
    #[inline]
    pub fn rows_by_address(&self, group: &Group) -> impl Iterator<Item = usize> {
        self.row_of[group.rows.clone()].iter().map(|&row| row as usize)
    }

    /// The rows whose nodes lie in `slab`.
    pub fn rows_of(&self, slab: usize) -> &[u32] {
        &self.row_of[self.unknowns.span(&(slab..slab + 1))]
    }
}

/// The slabs of each group.
fn group_slabs(unknowns: &Numbering) -> Vec<Range<usize>> {
    let (count, mut groups, mut start) = (unknowns.nodes.lattice.slabs(), Vec::new(), 0);
    for end in 1..=count {
        if unknowns.span(&(start..end)).len() >= LEAST_GROUP || end == count {
            groups.push(start..end);
            start = end;
        }
    }
    groups
}
