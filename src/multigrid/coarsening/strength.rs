//! Strength of connection, and quick tests that a whole support is one aggregate.
//!
//! A coupling is *strong* if `|a_ij| ≥ θ d`, with `d` the lesser of the largest diagonal entries in
//! the aggregates of `i` and of `j`. In 3D, Q1 elements do not couple neighbours along an axis at
//! all, so those count as coupled as strongly as both are to a third node.

use std::hint::select_unpredictable;

use super::support::Child;
use crate::grid::{AXES, ones};
use crate::operator::{CENTRE, Operator, Scheme, face_weights};

/// The usual θ. It is under 1/32, by which the opposite corners of a cubic cell couple.
pub(super) const THETA: f64 = 0.025;
/// θ for a support with enriched DoFs of a coarse level, where a neck between two conductors shows
/// as a weak coupling. It is under 1/16, by which the opposite corners of a face couple.
pub(super) const COARSE_THETA: f64 = 0.055;

/// For each place in a support and each offset from it, the place that is reached, or 27 if that is
/// outside.
pub(super) const REACHED: [[u8; 27]; 27] = {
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

/// For each place, the offsets from it that stay in the support, as bits.
pub(super) const INWARD: [u32; 27] = {
    let (mut masks, mut i) = ([0; 27], 0);
    while i < 27 * 27 {
        masks[i / 27] |= ((REACHED[i / 27][i % 27] < 27) as u32) << (i % 27);
        i += 1;
    }
    masks
};

/// The places that some `offsets` from `place` reach in the support.
#[inline(always)]
fn places(place: usize, offsets: u32) -> u32 {
    (u64::from(offsets & INWARD[place]) << place >> CENTRE) as u32
}

/// The leading bits of a number's magnitude, which are ordered as magnitudes are, to six digits.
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

/// Whether the level has finite volumes so alike that the coupling across every face is strong.
pub(super) fn every_face_is_strong(fine: &Operator) -> bool {
    if !matches!(fine.scheme, Scheme::Volumes(_)) {
        return false;
    }
    let weights = &face_weights(&fine.lattice)[..fine.lattice.dim];
    let [low, high] = fine.scheme.diffusion_range(&fine.layout);
    // A Dirichlet face is half a cell away, and so counts twice.
    let diagonal = 3.0 * high * weights.iter().sum::<f64>();
    weights.iter().all(|weight| low * weight >= THETA * diagonal)
}

/// A sufficient test, on bits, that the `children` make one aggregate and no island. Most do.
///
/// Couplings over [`THETA`] times the largest diagonal entry in the support are always strong, and
/// make a core around that entry. A child is sure to join if it couples, by `THETA` times its own
/// diagonal entry, to the core or to a child that has joined and whose entry is no smaller.
#[inline(always)]
pub(super) fn is_surely_one_aggregate(children: &[Child]) -> bool {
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
        // Neighbours along an axis are linked if both are strongly coupled to a third node.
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
