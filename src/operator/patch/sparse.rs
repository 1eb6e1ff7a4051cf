//! The rows that no stencil gives: those at cut cells, box faces, enriched nodes and shared DoFs.

use std::ops::Range;

use super::packing::{GroupLists, GroupPacker, RowGroup};
use super::triple::unit_of;
use crate::grid::{Layout, Numbering, RunSet, Unknown, split_mut};
use crate::operator::rows::Row;
use crate::parallel;
use crate::simd::vectorised;

/// A group has at least this many rows. A few groups together stay in cache over all sweeps.
const LEAST_GROUP: usize = 256;

/// How many groups share one thread's scratch space while they are made.
const TASK: usize = 4;

/// The sparse part of an operator, over its own *compact* numbering of unknowns.
///
/// A row is applied as `row_sum x_i + Σ a_ij (x_j - x_i)`. In that form rounding the entries
/// cannot give the constants any energy, which single precision could not afford. The row of a
/// ghost node with a *sliver* for its support would lose its small diagonal in that form, so it is
/// applied as `Σ a_ij x_j`.
pub(crate) struct SparsePatch {
    /// The unknowns that have a row here.
    pub unknowns: Numbering,
    /// The compact numbering: the `unknowns`, and the stencil nodes next to them.
    pub compact: Numbering,
    /// The address of each compact number.
    pub addresses: Vec<u32>,
    /// The compact number of each row's unknown.
    pub own: Vec<u32>,
    /// The row of each of `unknowns` by number.
    pub row_of: Vec<u32>,
    pub row_sums: Vec<f64>,
    pub diagonal: Vec<f64>,
    /// A group's rows couple only to the groups next to it.
    pub groups: Vec<RowGroup>,
}

impl SparsePatch {
    /// The rows of `unknowns`, which couple to each other and to the `stencil_nodes`. `fill` adds
    /// an unknown's entries to an empty row, with a state that each thread gets from `start`.
    pub fn new<S>(
        unknowns: Numbering,
        stencil_nodes: &RunSet,
        layout: &Layout,
        is_shared: impl Fn(Unknown) -> bool + Sync,
        start: impl Fn() -> S + Sync,
        fill: impl Fn(&mut S, Unknown, &mut Row) + Sync,
    ) -> Self {
        let halo = unknowns.nodes.spread(1, 1, layout.lattice().nodes).intersection(stencil_nodes);
        let compact = Numbering::new(unknowns.nodes.union(&halo), &unknowns.enriched);
        let (slabs, count) = (group_slabs(&unknowns), unknowns.len());
        let spans = || slabs.iter().map(|slabs| unknowns.span(slabs));
        let (mut own, mut row_of) = (vec![0; count], vec![0; count]);
        let (mut row_sums, mut diagonal) = (vec![0.0; count], vec![0.0; count]);
        let [owns, rows_of] = [&mut own, &mut row_of].map(|list| split_mut(list, spans()));
        let [sums, diagonals] = [&mut row_sums, &mut diagonal].map(|list| split_mut(list, spans()));
        let lists = (owns.into_iter().zip(rows_of).zip(sums.into_iter().zip(diagonals))).map(
            |((own, row_of), (row_sums, diagonal))| GroupLists { own, row_of, row_sums, diagonal },
        );
        let mut tasks: Vec<_> = lists.enumerate().collect();
        let groups = parallel::flat_map(tasks.chunks_mut(TASK), |tasks| {
            let mut packer = GroupPacker::new(&compact);
            let (mut state, mut row) = (start(), Row::default());
            let of_group = |(group, lists): &mut (usize, GroupLists)| {
                let slabs = &slabs[*group];
                vectorised(
                    #[inline(always)]
                    || {
                        for unknown in slabs.clone().flat_map(|slab| unknowns.members_of(slab)) {
                            row.clear();
                            fill(&mut state, unknown, &mut row);
                            packer.push(unknown, &row, is_shared(unknown));
                        }
                    },
                );
                packer.finish(*group, slabs.clone(), unknowns.span(slabs), lists)
            };
            tasks.iter_mut().map(of_group).collect()
        });
        let addresses = layout.addresses(&compact);
        Self { unknowns, compact, addresses, own, row_of, row_sums, diagonal, groups }
    }

    pub fn rows(&self) -> usize {
        self.own.len()
    }

    /// Where the terminals start in a compact vector. The last triple may reach past the DoFs.
    pub fn first_terminal(&self) -> usize {
        self.addresses.len() + 3
    }

    /// The row of `unknown`, if it has one here.
    #[inline]
    pub fn row(&self, unknown: Unknown) -> Option<usize> {
        self.unknowns.number(unknown).map(|number| self.row_of[number] as usize)
    }

    /// The entries of a row, each with the address of its column.
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.compact_entries(row).map(|(at, value)| (self.addresses[at] as usize, value))
    }

    /// The entries of a row, each with the compact number of its column.
    pub fn compact_entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let (group, unit) = (self.group_of(row), unit_of(self.diagonal[row]));
        let entries = group.triples.row(row - group.rows.start);
        entries.map(move |(column, entry)| (column, unit * entry)).filter(|entry| entry.1 != 0.0)
    }

    /// Whether a row is that of a sliver.
    pub fn is_sliver(&self, row: usize) -> bool {
        let batches = &self.group_of(row).batches;
        batches[batches.partition_point(|batch| batch.rows.end <= row)].is_sliver
    }

    fn group_of(&self, row: usize) -> &RowGroup {
        &self.groups[self.groups.partition_point(|group| group.rows.end <= row)]
    }

    /// The address of a row's unknown.
    #[inline]
    pub fn address(&self, row: usize) -> usize {
        self.addresses[self.own[row] as usize] as usize
    }

    /// The rows of a group, in an order that takes one trip through a whole vector.
    #[inline]
    pub fn rows_by_address(&self, group: &RowGroup) -> impl Iterator<Item = usize> {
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
