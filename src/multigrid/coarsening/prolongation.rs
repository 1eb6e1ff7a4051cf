//! The prolongation `P`: each fine DoF is the mean of its *parents*, one for each coarse node whose
//! support holds it. That keeps the constants, and is multilinear where nothing is aggregated.
//!
//! A support often just grazes a neighbouring pore or grain. On an image `P` is truncated there:
//! such an aggregate gets no DoF, and its children are the mean of their other parents. That saves
//! most of the enriched DoFs.

use std::sync::Arc;

use super::aggregation::NodeAggregation;
use super::support::{corner_of, for_parents};
use crate::backend::Transfer;
use crate::error::Result;
use crate::grid::{EnrichedDofs, Index, Layout, Numbering, RunSet, Unknown};
use crate::halo::SharedDofs;
use crate::operator::Operator;

/// A row of `P`: the enrichment index of the fine DoF's parent at each corner of its coarse cell.
pub(super) type ParentIndices = [Option<u16>; 8];

pub(super) struct Prolongation {
    /// The fine DoFs whose rows are stored: the enriched ones, and those moved by aggregation.
    pub special: Numbering,
    pub rows: Vec<ParentIndices>,
    /// The enriched DoFs of the coarse level.
    pub enriched: Arc<EnrichedDofs>,
}

impl Prolongation {
    pub fn new(fine: &Operator, aggregations: &[NodeAggregation]) -> Self {
        let (lattice, halved) = (fine.lattice, fine.lattice.halved_axes());
        let moved = aggregations.iter().flat_map(|at| &at.moved).map(|child| child.0);
        let nodes = moved.filter(|at| at.enrichment == 0).map(|at| at.node);
        let special = Numbering::new(RunSet::from_members(lattice, nodes), &fine.layout.enriched);
        let number = |child| special.number(child).expect("a moved child is special");
        let mut rows = special.map(|unknown| {
            let mut row = [None; 8];
            for_parents(halved, unknown.node, |c, _| row[c] = Some(0));
            row
        });
        for NodeAggregation { node, moved, .. } in aggregations {
            for &(child, enrichment) in moved {
                rows[number(child)][corner_of(halved, child.node, *node)] = enrichment;
            }
        }

        // The copies of a shared DoF must keep all their parents, so as to interpolate alike.
        let may_truncate =
            |node: Index| fine.scheme.is_image() && !fine.shared.nodes.contains(node);
        let (mut counts, mut renumbered) = (Vec::new(), Vec::new());
        for NodeAggregation { node, moved, .. } in aggregations {
            let mut count = 1;
            for aggregate in moved.chunk_by(|a, b| a.1 == b.1).filter(|at| at[0].1.is_some()) {
                let children = || aggregate.iter().map(|&(child, _)| (number(child), child.node));
                // A standard DoF is never dropped, so a child of one still has a parent.
                let is_dropped =
                    children().all(|(row, at)| may_truncate(at) && rows[row].contains(&Some(0)));
                let enrichment = (!is_dropped).then_some(count as u16);
                let change = |(row, at)| (row, corner_of(halved, at, *node), enrichment);
                renumbered.extend(children().map(change));
                count += usize::from(!is_dropped);
            }
            counts.extend((count > 1).then_some((*node, count)));
        }
        renumbered.into_iter().for_each(|(row, corner, enrichment)| rows[row][corner] = enrichment);
        Self { special, rows, enriched: EnrichedDofs::new(lattice.coarser(), &counts) }
    }

    /// The shared DoFs of the coarse level, which are the parents of the `fine` ones.
    pub fn shared(&self, fine: &SharedDofs) -> Result<Arc<SharedDofs>> {
        let halved = fine.nodes.lattice.halved_axes();
        fine.coarser(|child, parents| self.parents(halved, child, parents))
    }

    /// Appends the `parents` of a `child`, on a level whose `halved` axes are coarsened.
    pub fn parents(&self, halved: [bool; 3], child: Unknown, parents: &mut Vec<Unknown>) {
        let row = self.special.number(child).map_or([Some(0); 8], |number| self.rows[number]);
        for_parents(halved, child.node, |c, node| parents.extend(parent(row[c], node)));
    }

    /// `P` in the form that the back ends apply, by addresses.
    pub fn transfer(&self, fine: &Arc<Layout>, coarse: &Arc<Layout>) -> Transfer {
        let (halved, mut rows) = (fine.lattice().halved_axes(), self.rows.iter());
        let (mut transfer, mut parents) = (Transfer::new(fine, coarse), Vec::new());
        for slab in 0..fine.lattice().slabs() {
            for (child, row) in self.special.members_of(slab).zip(&mut rows) {
                parents.clear();
                for_parents(halved, child.node, |c, node| {
                    parents.extend(parent(row[c], node).map(|at| coarse.address_of(at)));
                });
                transfer.push(fine.address_of(child), &parents);
            }
            transfer.end_slab();
        }
        transfer
    }
}

fn parent(enrichment: Option<u16>, node: Index) -> Option<Unknown> {
    Some(Unknown { node, enrichment: enrichment?.into() })
}
