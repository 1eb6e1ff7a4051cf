//! Splitting coarse hats, so that a coarse unknown never ties together what the matrix keeps
//! apart: two pores that meet only far away, or two conductors with an insulator between them.
//!
//! The children of a hat start as pieces of their own, and their couplings are taken in falling
//! order of size. A coupling joins two pieces unless it is under θ times the largest
//! diagonal entry of each. Every piece that is left is a coarse unknown.
//!
//! In 3D, Q1 elements do not couple neighbours along an axis at all. So those count as coupled as
//! strongly as both are to a third node.
//!
//! Two more rules bound the number of pieces:
//!
//! - Any coupling joins two pieces that a boundary condition or a reaction holds.
//! - An *island*, which lies wholly under one hat and is all but cut off from the rest, becomes one
//!   unknown that is constant on it. Otherwise each hat over it would keep a copy on every level.
//!   An unknown that couples to nothing is solved by the smoother, and goes no further.

use std::collections::HashMap;
use std::hint::select_unpredictable;

use super::aggregates::{Pieces, Verdict};
use super::parents::{Division, for_parents};
use super::support::{Child, Hat};
use crate::error::Result;
use crate::grid::{AXES, Index, RunSet, Unknown, is_connected, ones};
use crate::operator::{Assembly, CENTRE, Operator, Scheme, face_weights};
use crate::parallel;
use crate::simd::vectorised;

/// The usual θ. On cubic cells the opposite corners couple by 1/32 of the diagonal, and this is less.
pub(super) const THETA: f64 = 0.025;
/// θ for a hat over the extras of a coarse level. There a neck between two conductors shows as a weak
/// coupling. The corners of a face couple by 1/16, and this is less.
pub(super) const COARSE_THETA: f64 = 0.055;
/// Hats to a task.
const TASK: usize = 512;
/// Added to the number of an island, to tell it from the pieces that are found after it.
const ISLANDS: usize = usize::MAX / 2;

/// The hat that each member of an island goes to, and the island's number there.
type Claims = HashMap<Unknown, (Index, usize)>;

/// Divides the `hats` of the next level. The result has those that have several pieces or leave
/// out a child, in the order of their ranks. `theta` is for the hats over extras.
pub(super) fn split_hats(
    fine: &Operator,
    assembly: &Assembly,
    hats: &RunSet,
    theta: f64,
) -> Result<Vec<Division>> {
    let level = Level { fine, assembly, theta };
    let (mut claims, shared_rows) = (Claims::new(), fine.shared.nodes.parent_nodes());
    let mut found = split_all(level, &hats.minus(&shared_rows), &claims);
    found.extend(split_shared(level, &shared_rows, &claims)?);
    // In this order the copies of a member go to the same hat.
    found.sort_by_key(|(division, _)| fine.shared.point_above(division.hat));
    let mut affected = Vec::new();
    for (division, members) in &found {
        for &(member, island) in members {
            claims.entry(member).or_insert((division.hat, island));
            for_parents(fine.lattice.halved_axes(), member.node, |_, hat| affected.push(hat));
        }
    }
    if fine.ranks().any(!claims.is_empty())? {
        let affected = RunSet::from_members(hats.lattice, affected).union(&shared_rows);
        found.retain(|(division, _)| !affected.contains(division.hat));
        found.extend(split_all(level, &affected.minus(&shared_rows), &claims));
        found.extend(split_shared(level, &shared_rows, &claims)?);
    }
    found.sort_by_key(|(division, _)| Unknown::standard(division.hat).key());
    Ok(found.into_iter().map(|(division, _)| division).collect())
}

/// The level whose unknowns are shared out, and θ for the hats over its extras.
#[derive(Clone, Copy)]
struct Level<'a> {
    fine: &'a Operator,
    assembly: &'a Assembly,
    theta: f64,
}

impl Level<'_> {
    fn theta_for(self, children: &[Child]) -> f64 {
        if children.iter().any(|child| child.unknown.enrichment > 0) { self.theta } else { THETA }
    }
}

/// A hat's division, and the members of its islands, each with the island's number.
type Found = (Division, Vec<(Unknown, usize)>);

fn split_all(level: Level, hats: &RunSet, claims: &Claims) -> Vec<Found> {
    let Level { fine, assembly, .. } = level;
    let by_faces = claims.is_empty() && every_face_joins(fine);
    let of_chunk = |_, nodes: &[Index]| {
        let mut hat = Hat::new(fine, &assembly.rows, &assembly.interior);
        let (mut splitter, mut found) = (Splitter::default(), Vec::new());
        for &node in nodes {
            let is_whole = vectorised(
                #[inline(always)]
                || {
                    if by_faces
                        && matches!(hat.voxels(node), (places, true) if is_connected(places))
                    {
                        return true;
                    }
                    hat.move_to(node);
                    claims.is_empty() && is_plainly_whole(hat.children())
                },
            );
            if !is_whole {
                let theta = level.theta_for(hat.children());
                splitter.start(hat.children(), claims, theta, &|_| None);
                let verdicts = splitter.pieces.verdicts(theta);
                found.extend(splitter.divide(node, hat.children(), claims, &verdicts));
            }
        }
        found
    };
    hats.map_chunks(TASK, of_chunk).into_iter().flatten().collect()
}

/// The same for the hats over tied nodes, which all sides divide together.
fn split_shared(level: Level, hats: &RunSet, claims: &Claims) -> Result<Vec<Found>> {
    let Level { fine, assembly, theta } = level;
    let (patch, shared_rows) = (&fine.patch, fine.patch.shared_rows.as_ref());
    let diagonals =
        shared_rows.map_or(Ok(Vec::new()), |shared_rows| shared_rows.coupled_diagonals(patch))?;
    let class = |child: &Child| shared_rows?.class(patch, patch.row(child.unknown)?);
    let scratch = || (Hat::new(fine, &assembly.rows, &assembly.interior), Splitter::default());
    let start = |hat: &mut Hat, splitter: &mut Splitter, node: Index| {
        hat.move_to(node);
        // Another side may have an extra, so only what joins at the larger θ is sure to.
        splitter.start(hat.children(), claims, theta, &|child| Some(diagonals[class(child)?]));
    };
    let notes = hats.map_chunks(TASK, |_, nodes: &[Index]| {
        let (mut hat, mut splitter) = scratch();
        Vec::from_iter(nodes.iter().map(|&node| {
            start(&mut hat, &mut splitter, node);
            let label = |(i, child)| Some((i, fine.shared.label(class(child)?)));
            let shared_rows = hat.children().iter().enumerate().filter_map(label);
            (node, splitter.pieces.notes(level.theta_for(hat.children()), shared_rows))
        }))
    });
    let answers = fine.shared.ask_owners(notes.into_iter().flatten(), &Pieces::judge)?;
    Ok(parallel::flat_map(answers.chunks(TASK), |answers| {
        let (mut hat, mut splitter) = scratch();
        Vec::from_iter(answers.iter().filter_map(|(node, answer)| {
            start(&mut hat, &mut splitter, *node);
            let verdicts = splitter.pieces.answered(answer);
            splitter.divide(*node, hat.children(), claims, &verdicts)
        }))
    }))
}

/// One thread's scratch space.
#[derive(Default)]
struct Splitter {
    pieces: Pieces,
    /// By child; zero for one that this hat leaves out.
    diagonals: Vec<f64>,
}

/// For each place under a hat and each offset from it, the place that is reached, or 27 if that is
/// outside.
const REACHED: [[u8; 27]; 27] = {
    let (mut table, mut i) = ([[27; 27]; 27], 0);
    while i < 27 * 27 {
        let (place, offset) = (i / 27, i % 27);
        let [x, y, z] =
            [place % 3 + offset % 3, place / 3 % 3 + offset / 3 % 3, place / 9 + offset / 9];
        if matches!([x, y, z], [1..=3, 1..=3, 1..=3]) {
            table[place][offset] = (x + 3 * y + 9 * z - 13) as u8;
        }
        i += 1;
    }
    table
};

/// For each place, the offsets from it that stay under the hat, as bits.
const INWARD: [u32; 27] = {
    let (mut masks, mut i) = ([0; 27], 0);
    while i < 27 * 27 {
        masks[i / 27] |= ((REACHED[i / 27][i % 27] < 27) as u32) << (i % 27);
        i += 1;
    }
    masks
};

/// The places that some `offsets` from `place` reach under the hat.
#[inline(always)]
fn places(place: usize, offsets: u32) -> u32 {
    (u64::from(offsets & INWARD[place]) << place >> CENTRE) as u32
}

/// The leading bits of a number's size, which are ordered as sizes are, to six digits.
#[inline(always)]
fn key(value: f64) -> u32 {
    (value.abs().to_bits() >> 32) as u32
}

#[inline(always)]
fn keys(child: &Child) -> [u32; 32] {
    let (mut near, mut keys) = ([0.0; 32], [0; 32]);
    near[..27].copy_from_slice(&child.row.near);
    for offset in 0..32 {
        keys[offset] = key(near[offset]);
    }
    keys
}

/// The places whose `keys` are over that of `least`, as bits.
#[inline(always)]
fn over(keys: &[u32; 32], least: f64) -> u32 {
    let least = key(least);
    keys.iter().enumerate().fold(0, |bits, (place, &key)| bits | u32::from(key > least) << place)
}

/// The places that `links` lead to from those `reached`.
#[inline(always)]
fn flood(mut reached: u32, links: &[u32; 27]) -> u32 {
    let mut visited = 0;
    while reached != visited {
        let front = reached & !visited;
        visited = reached;
        reached = ones(front.into()).fold(reached, |reached, place| reached | links[place]);
    }
    reached
}

/// Whether the level has volumes so alike that every coupling is sure to join.
fn every_face_joins(fine: &Operator) -> bool {
    if !matches!(fine.scheme, Scheme::Volumes(_)) {
        return false;
    }
    let weights = &face_weights(&fine.lattice)[..fine.lattice.dim];
    let [low, high] = fine.scheme.diffusion_range(&fine.layout);
    // A plate counts as two faces.
    let diagonal = 3.0 * high * weights.iter().sum::<f64>();
    weights.iter().all(|weight| low * weight >= THETA * diagonal)
}

/// A quick test, on bits, that passes most hats of one piece that is no island.
///
/// Couplings over [`THETA`] times the hat's largest diagonal entry always join, and they make a core
/// around that entry. A child joins for sure if it couples, by `THETA` times its own entry, to the
/// core or to a child that has joined and whose entry is no smaller.
#[inline(always)]
fn is_plainly_whole(children: &[Child]) -> bool {
    let (mut diagonals, mut all, mut top, mut peak) = ([0; 32], 0u32, 0, 0.0);
    for child in children {
        let diagonal = child.row.near[CENTRE];
        if child.unknown.enrichment > 0 || diagonal <= 0.0 {
            return false;
        }
        (diagonals[child.place], all) = (key(diagonal), all | 1 << child.place);
        (top, peak) = select_unpredictable(diagonal > peak, (child.place, diagonal), (top, peak));
    }
    let (mut strong, mut links, mut leaves) = ([0; 27], [0; 27], false);
    for child in children {
        strong[child.place] = over(&keys(child), THETA * peak);
        leaves |= strong[child.place] & !INWARD[child.place] != 0;
        links[child.place] = places(child.place, strong[child.place]) & all;
    }
    let mut core = flood(1 << top, &links);
    if core != all {
        for (step, after) in AXES {
            for place in ones((all & after).into()) {
                let shared = u32::from((strong[place - step] & after) >> step & strong[place] != 0);
                links[place] |= shared << (place - step);
                links[place - step] |= shared << place;
            }
        }
        core = flood(core, &links);
    }
    if !leaves || core == all {
        return leaves;
    }
    for child in children.iter().filter(|child| core >> child.place & 1 == 0) {
        // Entries that differ only by rounding count as equal.
        let own = child.row.near[CENTRE];
        let higher = core | over(&diagonals, 0.999 * own);
        links[child.place] = places(child.place, over(&keys(child), THETA * own)) & higher;
    }
    let (mut joined, mut before) = (core, 0);
    while joined != before {
        before = joined;
        for place in ones((all & !joined).into()) {
            joined |= u32::from(links[place] & joined != 0) << place;
        }
    }
    joined == all
}

fn claim<'a>(claims: &'a Claims, child: &Child) -> Option<&'a (Index, usize)> {
    if claims.is_empty() { None } else { claims.get(&child.unknown) }
}

impl Splitter {
    /// `tied` gives the whole diagonal entry of a child that has only one side's part of its row.
    fn start(
        &mut self,
        children: &[Child],
        claims: &Claims,
        theta: f64,
        shared_rows: &dyn Fn(&Child) -> Option<f64>,
    ) {
        self.diagonals.clear();
        self.diagonals.extend(children.iter().map(|child| match shared_rows(child) {
            _ if claim(claims, child).is_some() => 0.0,
            Some(whole) => whole,
            None if child.row.couples() => child.row.diagonal(child.unknown.enrichment).max(0.0),
            None => 0.0,
        }));
        vectorised(
            #[inline(always)]
            || self.find_couplings(children, theta),
        );
    }

    fn divide(
        &self,
        hat: Index,
        children: &[Child],
        claims: &Claims,
        verdicts: &[Verdict],
    ) -> Option<Found> {
        let is_member = |&i: &usize| self.diagonals[i] > verdicts[i].shore;
        let members = (0..children.len()).filter(is_member);
        let members: Vec<_> = members.map(|i| (children[i].unknown, verdicts[i].piece)).collect();
        let piece = |i: usize| match claim(claims, &children[i]) {
            Some(&(owner, island)) => (owner == hat).then_some(ISLANDS + island),
            None => (self.diagonals[i] > 0.0).then_some(verdicts[i].piece),
        };
        let pieces: Vec<Option<usize>> = (0..children.len()).map(piece).collect();
        if members.is_empty() && pieces.iter().all(|piece| piece.is_some() && *piece == pieces[0]) {
            return None;
        }
        Some((Division::new(hat, children.iter().map(|child| child.unknown).zip(pieces)), members))
    }

    /// Joins by the couplings that are sure to, lists the others, and finds those that leave the hat.
    #[inline(always)]
    fn find_couplings(&mut self, children: &[Child], theta: f64) {
        let (mut firsts, mut kept) = ([usize::MAX; 28], 0u32);
        for (i, child) in
            children.iter().enumerate().filter(|(_, child)| child.unknown.enrichment == 0)
        {
            firsts[child.place] = i;
            kept |= u32::from(self.diagonals[i] > 0.0) << child.place;
        }
        self.pieces.reset(&self.diagonals, children.iter().map(|child| child.row.sum));
        let sure = theta * self.diagonals.iter().copied().fold(0.0, f64::max);
        for (i, child) in children.iter().enumerate() {
            if self.diagonals[i] == 0.0 {
                continue;
            }
            let (reached, near) = (&REACHED[child.place], &child.row.near);
            let inward = ((u64::from(kept) << CENTRE >> child.place) as u32) & INWARD[child.place];
            // Sizes are ordered as their bits are.
            let leaving = (0..27)
                .map(|offset| near[offset].abs().to_bits() * u64::from(inward >> offset & 1 == 0));
            self.pieces.leaks[i] = f64::from_bits(leaving.fold(0, u64::max));
            // Each pair is taken from its later child.
            let mut earlier = inward & ((1 << (CENTRE + child.unknown.enrichment.min(1))) - 1);
            while earlier != 0 {
                let offset = earlier.trailing_zeros() as usize;
                let (j, mut size) = (firsts[usize::from(reached[offset])], near[offset].abs());
                if size < sure
                    && !self.pieces.are_joined(i, j)
                    && let Some(&(step, after)) =
                        AXES.iter().find(|(step, _)| offset + step == CENTRE)
                {
                    let both =
                        |at: usize| children[j].row.near[at].abs().min(near[at - step].abs());
                    size =
                        (step..27).filter(|at| after >> at & 1 == 1).map(both).fold(size, f64::max);
                }
                self.pieces.couple(i, j, size, sure);
                earlier &= earlier - 1;
            }
            for far in &child.row.far {
                let j = firsts[usize::from(reached[usize::from(far.offset)])]
                    .saturating_add(far.enrichment as usize);
                if self.diagonals.get(j).is_none_or(|&diagonal| diagonal == 0.0) {
                    self.pieces.leaks[i] = self.pieces.leaks[i].max(far.value.abs());
                } else if j < i {
                    self.pieces.couple(i, j, far.value.abs(), sure);
                }
            }
        }
    }
}
