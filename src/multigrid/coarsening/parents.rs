//! The interpolation `P`: each fine unknown is the mean of its *parents*, one under each coarse
//! hat over it. That is multilinear interpolation, and keeps the constants.
//!
//! A hat often just grazes a neighbouring pore or grain. On an image such a *fringe* gets no
//! unknown, and its members are the mean of their other parents. That saves most of the extras.

use std::array::from_fn;
use std::sync::Arc;

use crate::backend::Transfer;
use crate::error::Result;
use crate::grid::{EnrichedDofs, Index, Layout, Numbering, RunSet, Unknown, corner, has_bit};
use crate::halo::SharedDofs;

/// The slot of a fine unknown's parent in each hat over it, by the corner that the hat is of the
/// coarse cell.
pub(super) type Enrichments = [Option<u16>; 8];

/// Calls `visit` with the corner and the node of each hat over a fine node.
#[inline(always)]
pub(super) fn for_parents(halved: [bool; 3], node: Index, mut visit: impl FnMut(usize, Index)) {
    let lowest = from_fn(|axis| node[axis] >> usize::from(halved[axis]));
    let between = |axis: usize| halved[axis] && node[axis] % 2 == 1;
    for c in (0..8).filter(|&c| (0..3).all(|axis| between(axis) || !has_bit(c, axis))) {
        visit(c, corner(lowest, c));
    }
}

/// The corner that `hat` is among the hats over a fine node.
#[inline(always)]
pub(super) fn corner_of(halved: [bool; 3], node: Index, hat: Index) -> usize {
    (0..3).map(|axis| usize::from(halved[axis] && 2 * hat[axis] > node[axis]) << axis).sum()
}

/// How one hat shares out its children.
pub(super) struct Division {
    pub hat: Index,
    /// The children that are not in slot 0, each with its slot, or `None` if it is left out.
    moved: Vec<(Unknown, Option<u16>)>,
}

impl Division {
    /// From the piece of each child. The largest piece takes slot 0, which the kernels serve.
    pub fn new(hat: Index, children: impl Iterator<Item = (Unknown, Option<usize>)>) -> Self {
        let mut children: Vec<_> = children.collect();
        children.sort_by_key(|&(_, piece)| piece);
        let (left_out, kept) =
            children.split_at(children.partition_point(|child| child.1.is_none()));
        let mut pieces: Vec<_> = kept.chunk_by(|a, b| a.1 == b.1).collect();
        pieces.sort_by_key(|piece| {
            std::cmp::Reverse(piece.iter().filter(|child| child.0.enrichment == 0).count())
        });
        // Any pieces past the last slot share it, which is slower and no less right.
        let enrichment = |number: usize| u16::try_from(number).unwrap_or(u16::MAX);
        let others = (pieces.iter().enumerate().skip(1)).flat_map(|(number, piece)| {
            piece.iter().map(move |child| (child.0, Some(enrichment(number))))
        });
        let moved = left_out.iter().map(|child| (child.0, None)).chain(others).collect();
        Self { hat, moved }
    }
}

/// The fine unknowns whose parents are not simply the first unknowns of the hats over them, and
/// all extras.
pub(super) struct Parents {
    pub special: Numbering,
    pub enrichments: Vec<Enrichments>,
    /// Those of the coarse level.
    pub enriched: Arc<EnrichedDofs>,
}

impl Parents {
    /// `may_drop` tells the nodes that can be in a fringe.
    pub fn new(fine: &Layout, divisions: &[Division], may_drop: impl Fn(Index) -> bool) -> Self {
        let (lattice, halved) = (*fine.lattice(), fine.lattice().halved_axes());
        let moved = divisions.iter().flat_map(|division| &division.moved).map(|child| child.0);
        let nodes =
            RunSet::from_members(lattice, moved.filter(|at| at.enrichment == 0).map(|at| at.node));
        let special = Numbering::new(nodes, &fine.enriched);
        let mut enrichments = special.map(|unknown| {
            let mut enrichments = [None; 8];
            for_parents(halved, unknown.node, |c, _| enrichments[c] = Some(0));
            enrichments
        });
        for Division { hat, moved, .. } in divisions {
            for &(child, enrichment) in moved {
                let number = special.number(child).expect("a moved child is special");
                enrichments[number][corner_of(halved, child.node, *hat)] = enrichment;
            }
        }
        let (mut split, mut renumbered) = (Vec::new(), Vec::new());
        for Division { hat, moved, .. } in divisions {
            let mut count = 1;
            for piece in moved.chunk_by(|a, b| a.1 == b.1).filter(|piece| piece[0].1.is_some()) {
                let numbers = || {
                    piece
                        .iter()
                        .filter_map(|&(child, _)| Some((special.number(child)?, child.node)))
                };
                // A place in slot 0 is never given up, so no child loses all its parents.
                let is_fringe = numbers()
                    .all(|(number, node)| may_drop(node) && enrichments[number].contains(&Some(0)));
                let enrichment = (!is_fringe).then_some(count as u16);
                renumbered.extend(
                    numbers()
                        .map(|(number, node)| (number, corner_of(halved, node, *hat), enrichment)),
                );
                count += usize::from(!is_fringe);
            }
            split.extend((count > 1).then_some((*hat, count)));
        }
        renumbered
            .into_iter()
            .for_each(|(number, corner, enrichment)| enrichments[number][corner] = enrichment);
        Self { special, enrichments, enriched: EnrichedDofs::new(lattice.coarser(), &split) }
    }

    /// The ties of the coarse level.
    pub fn shared(&self, fine: &SharedDofs) -> Result<Arc<SharedDofs>> {
        let halved = fine.nodes.lattice.halved_axes();
        fine.coarser(|child, parents| {
            let enrichments =
                self.special.number(child).map_or([Some(0); 8], |number| self.enrichments[number]);
            for_parents(halved, child.node, |c, node| {
                parents.extend(
                    enrichments[c]
                        .map(|enrichment| Unknown { node, enrichment: enrichment.into() }),
                );
            });
        })
    }

    /// The special rows by their addresses.
    pub fn transfer(&self, fine: &Arc<Layout>, coarse: &Arc<Layout>) -> Transfer {
        let (halved, mut enrichments) = (fine.lattice().halved_axes(), self.enrichments.iter());
        let (mut transfer, mut parents) = (Transfer::new(fine, coarse), Vec::new());
        for slab in 0..fine.lattice().slabs() {
            for (child, enrichments) in self.special.members_of(slab).zip(&mut enrichments) {
                parents.clear();
                for_parents(halved, child.node, |c, node| {
                    parents.extend(enrichments[c].map(|enrichment| {
                        coarse.address_of(Unknown { node, enrichment: enrichment.into() })
                    }));
                });
                transfer.push(fine.address_of(child), &parents);
            }
            transfer.end_slab();
        }
        transfer
    }
}
