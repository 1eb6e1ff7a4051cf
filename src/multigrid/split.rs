//! Splitting coarse hats, so that a coarse unknown never ties together what the matrix keeps
//! apart: two pores that meet only far away, or two conductors with an insulator between them.
//!
//! The children of a hat start as pieces of their own, and their couplings are taken in falling
//! order of size. A coupling joins two pieces unless it is under [`THETA`] times the largest
//! diagonal entry of each. Every piece that is left is a coarse unknown.
//!
//! Two more rules bound the number of pieces:
//!
//! - Any coupling joins two pieces that a boundary condition or a reaction holds.
//! - An *island*, which lies wholly under one hat and is all but cut off from the rest, becomes one
//!   unknown that is constant on it. Otherwise each hat over it would keep a copy on every level.
//!   An unknown that couples to nothing is solved by the smoother, and goes no further.

use std::collections::HashMap;

use rayon::prelude::*;

use super::hat::{Child, Hat};
use super::parents::{Division, for_parents};
use crate::fem::{Assembly, Operator};
use crate::grid::{Index, RunSet, Unknown};
use crate::linalg::UnionFind;
use crate::simd::vectorised;

/// On cubic cells, only couplings of 1/32 of the diagonal join the red nodes to the black ones, so
/// this must be less.
const THETA: f64 = 0.025;
/// A piece is held if its rows add up to this share of its largest diagonal entry.
const HELD: f64 = 0.5;
/// An island has a diagonal entry this many times the largest coupling that leaves its piece.
const ISLAND: f64 = 100.0;
/// Its members are the children whose diagonal is this many times that coupling. Within one
/// material the ratio is at most 16.
const MEMBER: f64 = 20.0;

/// The hat that each member of an island goes to, and the island's number there.
type Claims = HashMap<Unknown, (Index, usize)>;

/// Divides the `hats` of the next level. The result has those that have several pieces or leave
/// out a child, in the order of their ranks.
pub(super) fn split_hats(fine: &Operator, assembly: &Assembly, hats: &RunSet) -> Vec<Division> {
    let mut found = split_all(fine, assembly, hats, &Claims::new());
    let (mut claims, mut affected) = (Claims::new(), Vec::new());
    for (division, members) in &found {
        for &(member, island) in members {
            claims.entry(member).or_insert((division.hat, island));
            for_parents(fine.lattice.halved_axes(), member.node, |_, hat| affected.push(hat));
        }
    }
    if !claims.is_empty() {
        let affected = RunSet::from_members(hats.lattice, affected);
        found.retain(|(division, _)| !affected.contains(division.hat));
        found.extend(split_all(fine, assembly, &affected, &claims));
        found.sort_by_key(|(division, _)| Unknown::first(division.hat).key());
    }
    found.into_iter().map(|(division, _)| division).collect()
}

/// A hat's division, and the members of its islands, each with the island's number.
type Found = (Division, Vec<(Unknown, usize)>);

fn split_all(fine: &Operator, assembly: &Assembly, hats: &RunSet, claims: &Claims) -> Vec<Found> {
    let start = || (Hat::new(fine, &assembly.rows, &assembly.plain), Splitter::default());
    let nodes: Vec<Index> = hats.members().collect();
    let of_chunk = |(hat, splitter): &mut (Hat, Splitter), nodes: &[Index]| {
        let mut found = Vec::new();
        for &node in nodes {
            vectorised(
                #[inline(always)]
                || hat.move_to(node),
            );
            found.extend(splitter.split(node, hat.children(), claims));
        }
        found
    };
    nodes.par_chunks(256).with_max_len(4).map_init(start, of_chunk).flatten_iter().collect()
}

/// One thread's scratch space. Each list is by child; a piece's entry is that of its root.
#[derive(Default)]
struct Splitter {
    pieces: UnionFind,
    /// Zero for a child that this hat leaves out.
    diagonals: Vec<f64>,
    /// The largest diagonal entry of each piece.
    peaks: Vec<f64>,
    /// The sum of each piece's rows.
    sums: Vec<f64>,
    /// The largest coupling from each child that leaves its piece.
    leaks: Vec<f64>,
    /// The couplings that do not join whatever their turn, as size and ends.
    doubtful: Vec<(f64, usize, usize)>,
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

impl Splitter {
    fn split(&mut self, hat: Index, children: &[Child], claims: &Claims) -> Option<Found> {
        let claim =
            |child: &Child| if claims.is_empty() { None } else { claims.get(&child.unknown) };
        self.diagonals.clear();
        self.diagonals.extend(children.iter().map(|child| {
            let diagonal = child.row.diagonal(child.unknown.slot);
            if claim(child).is_none() && child.row.couples() { diagonal.max(0.0) } else { 0.0 }
        }));
        self.join_by_couplings(children);
        let kept = || (0..children.len()).filter(|&i| self.diagonals[i] > 0.0);
        let (mut leaks, mut roots) =
            (vec![0.0f64; children.len()], vec![usize::MAX; children.len()]);
        for i in kept() {
            roots[i] = self.pieces.root(i);
            leaks[roots[i]] = leaks[roots[i]].max(self.leaks[i]);
        }
        // A penalty is no conductor: what holds a piece counts as leaving it, unless nothing else does.
        for i in kept() {
            let leak = &mut leaks[roots[i]];
            *leak = if *leak > 0.0 { leak.max(children[i].row.sum.abs()) } else { 0.0 };
        }
        let is_member = |&i: &usize| {
            self.peaks[roots[i]] > ISLAND * leaks[roots[i]]
                && self.diagonals[i] > MEMBER * leaks[roots[i]]
        };
        let members: Vec<_> =
            kept().filter(is_member).map(|i| (children[i].unknown, roots[i])).collect();

        // Each child's piece: a root, or an island that this hat has.
        let piece = |(child, &root): (&Child, &usize)| match claim(child) {
            Some(&(owner, island)) => (owner == hat).then_some(children.len() + island),
            None => (root != usize::MAX).then_some(root),
        };
        let pieces: Vec<Option<usize>> = children.iter().zip(&roots).map(piece).collect();
        if members.is_empty() && pieces.iter().all(|piece| piece.is_some() && *piece == pieces[0]) {
            return None;
        }
        Some((Division::new(hat, children.iter().map(|child| child.unknown).zip(pieces)), members))
    }

    /// Sets the pieces, their peaks and the leaks.
    fn join_by_couplings(&mut self, children: &[Child]) {
        let number = |child: &Child| child.place[0] + 3 * child.place[1] + 9 * child.place[2];
        let mut firsts = [usize::MAX; 28];
        for (i, child) in children.iter().enumerate().filter(|(_, child)| child.unknown.slot == 0) {
            firsts[number(child)] = i;
        }
        self.pieces.reset(children.len());
        self.peaks.clone_from(&self.diagonals);
        self.sums.clear();
        self.sums.extend(children.iter().map(|child| child.row.sum));
        self.leaks.clear();
        self.leaks.resize(children.len(), 0.0);
        self.doubtful.clear();
        let sure = THETA * self.diagonals.iter().copied().fold(0.0, f64::max);
        for (i, child) in children.iter().enumerate() {
            if self.diagonals[i] == 0.0 {
                continue;
            }
            let reached = &REACHED[number(child)];
            let near = child.row.near.iter().zip(reached).map(|(&value, &place)| (value, place, 0));
            let far = child
                .row
                .far
                .iter()
                .map(|far| (far.value, reached[usize::from(far.offset)], far.slot));
            near.chain(far).for_each(|(value, place, slot)| {
                let (size, j) =
                    (value.abs(), firsts[usize::from(place)].saturating_add(slot as usize));
                if self.diagonals.get(j).is_none_or(|&diagonal| diagonal == 0.0) {
                    self.leaks[i] = self.leaks[i].max(size);
                } else if j < i && size >= sure {
                    self.join(i, j);
                } else if j < i && size > 0.0 {
                    self.doubtful.push((size, i, j));
                }
            });
        }
        let mut doubtful = std::mem::take(&mut self.doubtful);
        doubtful.retain(|&(_, i, j)| self.pieces.root(i) != self.pieces.root(j));
        doubtful.sort_unstable_by_key(|&(size, ..)| std::cmp::Reverse(size.to_bits()));
        for &(size, i, j) in &doubtful {
            let (a, b) = (self.pieces.root(i), self.pieces.root(j));
            let held = |root: usize| self.sums[root] >= HELD * self.peaks[root];
            if size >= THETA * self.peaks[a].min(self.peaks[b]) || (held(a) && held(b)) {
                self.join(a, b);
            } else if a != b {
                (self.leaks[i], self.leaks[j]) = (self.leaks[i].max(size), self.leaks[j].max(size));
            }
        }
        self.doubtful = doubtful;
    }

    #[inline(always)]
    fn join(&mut self, i: usize, j: usize) {
        let (a, b) = (self.pieces.root(i), self.pieces.root(j));
        if a != b {
            let root = self.pieces.join(a, b);
            (self.peaks[root], self.sums[root]) =
                (self.peaks[a].max(self.peaks[b]), self.sums[a] + self.sums[b]);
        }
    }
}
