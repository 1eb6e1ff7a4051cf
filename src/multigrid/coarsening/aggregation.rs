//! Aggregation within the support of each coarse basis function, so that a coarse DoF never joins
//! what the matrix keeps apart: two pores that meet only far away, or two conductors with an
//! insulator between them.
//!
//! Each child starts as an aggregate of its own. The couplings are taken in falling order of
//! magnitude, and a strong one joins two aggregates. Three more rules bound the number of DoFs:
//!
//! - Any coupling joins two aggregates that a boundary condition or a reaction dominates.
//! - An *island*, which lies wholly in one support and is all but cut off from the rest, becomes one
//!   DoF that is constant on it. Otherwise each support over it would keep a copy on every level.
//! - A DoF that couples to nothing is solved by the smoother, and gets no parent. Nor does one that
//!   a terminal absorbs.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::aggregates::{Aggregates, ChildAggregate};
use super::strength::{INWARD, REACHED, THETA, every_face_is_strong, is_surely_one_aggregate};
use super::support::{Child, Support, for_parents};
use crate::error::Result;
use crate::grid::{AXES, Index, RunSet, Unknown, is_connected};
use crate::operator::{Assembly, CENTRE, Operator};
use crate::simd::vectorised;
use crate::{parallel, sort};

/// Coarse nodes to a task.
const TASK: usize = 512;
/// Added to the number of an island, to tell it from the aggregates that are found after it.
const ISLANDS: usize = usize::MAX / 2;

/// How the children of one coarse node are divided among its DoFs.
pub(super) struct NodeAggregation {
    pub node: Index,
    /// The children that do not go to the node's standard DoF, aggregate by aggregate. Each has the
    /// enrichment index of its parent here, or `None` if it has none.
    pub moved: Vec<(Unknown, Option<u16>)>,
    /// The children that lie on islands, each with the number of its island.
    on_islands: Vec<(Unknown, usize)>,
}

/// Aggregates the children of the coarse `nodes`. The result lists, in order, the nodes that have
/// several aggregates or leave out a child. `theta` is for supports that hold enriched DoFs.
pub(super) fn aggregate(
    fine: &Operator,
    assembly: &Assembly,
    absorbed: &[Option<u32>],
    nodes: &RunSet,
    theta: f64,
) -> Result<Vec<NodeAggregation>> {
    let mut level = FineLevel { fine, assembly, absorbed, theta, islands: HashMap::new() };
    let shared = fine.shared.nodes.parent_nodes();
    let mut found = level.aggregate_unshared(&nodes.minus(&shared));
    found.extend(level.aggregate_shared(&shared)?);

    // An island goes to the first node that found it. In this order all ranks agree on that node.
    sort::by_key(&mut found, |at| fine.shared.point_above(at.node).into());
    let mut affected = Vec::new();
    for NodeAggregation { node, on_islands, .. } in &found {
        for &(child, island) in on_islands {
            level.islands.entry(child).or_insert((*node, island));
            for_parents(fine.lattice.halved_axes(), child.node, |_, parent| affected.push(parent));
        }
    }
    // The supports over islands are aggregated again, with the islands set aside.
    if fine.ranks().any(!level.islands.is_empty())? {
        let affected = RunSet::from_members(nodes.lattice, affected).union(&shared);
        found.retain(|at| !affected.contains(at.node));
        found.extend(level.aggregate_unshared(&affected.minus(&shared)));
        found.extend(level.aggregate_shared(&shared)?);
    }
    sort::by_key(&mut found, |at| Unknown::standard(at.node).key());
    Ok(found)
}

/// The level whose DoFs are aggregated.
struct FineLevel<'a> {
    fine: &'a Operator,
    assembly: &'a Assembly,
    /// The terminal that absorbs each row of the patch, if the level has terminals.
    absorbed: &'a [Option<u32>],
    theta: f64,
    /// For each DoF on an island, the coarse node that has the island, and its number there.
    islands: HashMap<Unknown, (Index, usize)>,
}

impl FineLevel<'_> {
    fn aggregator(&self) -> Aggregator<'_> {
        let support = Support::new((self.fine, &self.assembly.rows, &self.assembly.interior));
        Aggregator { level: self, support, aggregates: Aggregates::default(), diagonals: vec![] }
    }

    fn aggregate_unshared(&self, nodes: &RunSet) -> Vec<NodeAggregation> {
        let by_faces = self.islands.is_empty() && every_face_is_strong(self.fine);
        let of_chunk = |_, nodes: &[Index]| {
            let (mut own, mut found) = (self.aggregator(), Vec::new());
            for &node in nodes {
                let is_one = vectorised(
                    #[inline(always)]
                    || {
                        let (voxels, leaves) =
                            if by_faces { own.support.voxels(node) } else { (0, false) };
                        if leaves && is_connected(voxels) {
                            return true;
                        }
                        own.support.move_to(node);
                        let children = own.support.children();
                        self.islands.is_empty()
                            && is_surely_one_aggregate(children)
                            && !children.iter().any(|child| self.is_absorbed(child))
                    },
                );
                if !is_one {
                    let theta = own.theta();
                    own.start(theta, &|_| None);
                    let assignments = own.aggregates.finish(theta);
                    found.extend(own.divide(node, &assignments));
                }
            }
            found
        };
        nodes.map_chunks(TASK, of_chunk).into_iter().flatten().collect()
    }

    /// Aggregates supports that reach across a partition interface or a seam, with all sides.
    fn aggregate_shared(&self, nodes: &RunSet) -> Result<Vec<NodeAggregation>> {
        let Operator { patch, shared, shared_rows, .. } = self.fine;
        let diagonals =
            shared_rows.as_ref().map_or(Ok(vec![]), |at| at.coupled_diagonals(patch))?;
        let class = |child: &Child| self.fine.shared_class(patch.row(child.unknown)?);
        let start = |own: &mut Aggregator, node: Index| {
            own.support.move_to(node);
            // Another side may have an enriched DoF, so only the larger θ is sure to hold.
            own.start(self.theta, &|child| Some(diagonals[class(child)?]));
        };
        let summaries = nodes.map_chunks(TASK, |_, nodes: &[Index]| {
            let mut own = self.aggregator();
            Vec::from_iter(nodes.iter().map(|&node| {
                start(&mut own, node);
                let label = |(i, child)| Some((i, shared.label(class(child)?)));
                let labels = own.support.children().iter().enumerate().filter_map(label);
                let theta = own.theta();
                (node, own.aggregates.summary(theta, labels.collect()))
            }))
        });
        let answers =
            shared.ask_owners(summaries.into_iter().flatten(), &Aggregates::finish_all)?;
        Ok(parallel::flat_map(answers.chunks(TASK), |answers| {
            let mut own = self.aggregator();
            Vec::from_iter(answers.iter().filter_map(|(node, answer)| {
                start(&mut own, *node);
                let assignments = own.aggregates.read_answer(answer);
                own.divide(*node, &assignments)
            }))
        }))
    }

    fn is_absorbed(&self, child: &Child) -> bool {
        let row = || self.fine.patch.row(child.unknown);
        !self.absorbed.is_empty() && row().is_some_and(|row| self.absorbed[row].is_some())
    }

    fn island_of(&self, child: &Child) -> Option<&(Index, usize)> {
        if self.islands.is_empty() { None } else { self.islands.get(&child.unknown) }
    }
}

/// One thread's scratch space, for one support after another.
struct Aggregator<'a> {
    level: &'a FineLevel<'a>,
    support: Support<'a>,
    aggregates: Aggregates,
    /// The diagonal entry of each child, or zero for one that takes no part in the aggregation.
    diagonals: Vec<f64>,
}

impl Aggregator<'_> {
    fn theta(&self) -> f64 {
        let is_enriched = self.support.children().iter().any(|child| child.unknown.enrichment > 0);
        if is_enriched { self.level.theta } else { THETA }
    }

    /// Begins on the present support. `shared` gives the whole diagonal entry of a shared DoF.
    fn start(&mut self, theta: f64, shared: &dyn Fn(&Child) -> Option<f64>) {
        self.diagonals.clear();
        self.diagonals.extend(self.support.children().iter().map(|child| match shared(child) {
            _ if self.level.island_of(child).is_some() || self.level.is_absorbed(child) => 0.0,
            Some(whole) => whole,
            None if child.row.couples() => child.row.diagonal(child.unknown.enrichment).max(0.0),
            None => 0.0,
        }));
        vectorised(
            #[inline(always)]
            || self.find_couplings(theta),
        );
    }

    /// Gives each aggregate a DoF of `node`. Returns `None` if one aggregate has all the children.
    fn divide(&self, node: Index, assignments: &[ChildAggregate]) -> Option<NodeAggregation> {
        let (mut children, mut on_islands) = (Vec::with_capacity(assignments.len()), Vec::new());
        for (i, child) in self.support.children().iter().enumerate() {
            let ChildAggregate { aggregate, island_diagonal } = assignments[i];
            if self.diagonals[i] > island_diagonal {
                on_islands.push((child.unknown, aggregate));
            }
            let aggregate = match self.level.island_of(child) {
                Some(&(owner, island)) => (owner == node).then_some(ISLANDS + island),
                None => (self.diagonals[i] > 0.0).then_some(aggregate),
            };
            children.push((child.unknown, aggregate));
        }
        let is_one = children.iter().all(|at| at.1.is_some() && at.1 == children[0].1);
        if is_one && on_islands.is_empty() {
            return None;
        }
        children.sort_by_key(|child| child.1);
        let (left_out, kept) = children.split_at(children.partition_point(|at| at.1.is_none()));
        // The largest aggregate takes the standard DoF, which the multilinear kernels serve.
        let mut aggregates: Vec<_> = kept.chunk_by(|a, b| a.1 == b.1).collect();
        sort::short(&mut aggregates, |all| {
            Reverse(all.iter().filter(|at| at.0.enrichment == 0).count())
        });
        let others = aggregates.iter().enumerate().skip(1).flat_map(|(number, all)| {
            // Any aggregates past the last index share it, which is slower and no less right.
            all.iter().map(move |at| (at.0, Some(u16::try_from(number).unwrap_or(u16::MAX))))
        });
        let moved = left_out.iter().map(|child| (child.0, None)).chain(others).collect();
        Some(NodeAggregation { node, moved, on_islands })
    }

    /// Hands the couplings within the support to the aggregates, and finds the outward ones.
    #[inline(always)]
    fn find_couplings(&mut self, theta: f64) {
        let (children, aggregates) = (self.support.children(), &mut self.aggregates);
        // The child with the standard DoF at each place, and the places where that takes part.
        let (mut firsts, mut kept) = ([usize::MAX; 28], 0u32);
        for (i, child) in children.iter().enumerate().filter(|at| at.1.unknown.enrichment == 0) {
            firsts[child.place] = i;
            kept |= u32::from(self.diagonals[i] > 0.0) << child.place;
        }
        aggregates.reset(&self.diagonals, children.iter().map(|child| child.row.sum));
        let sure = theta * self.diagonals.iter().copied().fold(0.0, f64::max);
        for (i, child) in children.iter().enumerate() {
            if self.diagonals[i] == 0.0 {
                continue;
            }
            let (reached, near) = (&REACHED[child.place], &child.row.near);
            let inward = ((u64::from(kept) << CENTRE >> child.place) as u32) & INWARD[child.place];
            // Magnitudes are ordered as their bits are.
            let leaving = (0..27)
                .map(|offset| near[offset].abs().to_bits() * u64::from(inward >> offset & 1 == 0));
            aggregates.outward[i] = f64::from_bits(leaving.fold(0, u64::max));
            // Each pair is taken from its later child.
            let mut earlier = inward & ((1 << (CENTRE + child.unknown.enrichment.min(1))) - 1);
            while earlier != 0 {
                let offset = earlier.trailing_zeros() as usize;
                let (j, mut size) = (firsts[usize::from(reached[offset])], near[offset].abs());
                if size < sure
                    && !aggregates.are_joined(i, j)
                    && let Some(&(step, after)) =
                        AXES.iter().find(|(step, _)| offset + step == CENTRE)
                {
                    // Neighbours along an axis couple as strongly as both do to a third node.
                    let thirds = (step..27).filter(|at| after >> at & 1 == 1);
                    let other = &children[j].row.near;
                    let both = |at: usize| other[at].abs().min(near[at - step].abs());
                    size = thirds.map(both).fold(size, f64::max);
                }
                aggregates.couple(i, j, size, sure);
                earlier &= earlier - 1;
            }
            for far in &child.row.far {
                let standard = firsts[usize::from(reached[usize::from(far.offset)])];
                let j = standard.saturating_add(far.enrichment as usize);
                if self.diagonals.get(j).is_none_or(|&diagonal| diagonal == 0.0) {
                    aggregates.outward[i] = aggregates.outward[i].max(far.value.abs());
                } else if j < i {
                    aggregates.couple(i, j, far.value.abs(), sure);
                }
            }
        }
    }
}
