//! How the pieces of a carved cell meet those next door: as one material, or at an interface.

use super::carve::{Carving, MOST_PIECES, Seam, overlap};
use super::facet::Facet;
use crate::problem::space::norm;

/// Walls that share less than this much of a face only touch.
const LEAST_OVERLAP: f64 = 1e-12;
/// An interface on less of a face than this is rounding.
const LEAST_SEAM: f64 = 1e-6;

/// For each wall of a piece, the pieces of the next cell that it meets, as bits.
pub(super) type Met = [u8; 6];

fn on_wall(carving: &Carving, wall: usize) -> impl Iterator<Item = &Facet> {
    carving.facets.iter().filter(move |facet| facet.surface as usize == wall)
}

/// The share of a wall that each piece has.
pub(super) fn wall_areas(dim: usize, carving: &Carving, wall: usize) -> [f64; MOST_PIECES] {
    let mut areas = [0.0; MOST_PIECES];
    on_wall(carving, wall)
        .for_each(|facet| areas[usize::from(facet.piece)] += norm(facet.area(dim)));
    areas
}

/// How much of a face can be a mere strip between the planes that two cells have for one curved
/// sheet, given their errors.
pub(super) fn strip(errors: f64) -> f64 {
    LEAST_SEAM.max(4.0 * errors)
}

/// Calls `meet` with the pieces of a `lower` cell and of the next along `axis` that are one across
/// their wall, and returns the interfaces there. Without `seams`, different materials are one too.
pub(super) fn link(
    dim: usize,
    axis: usize,
    [lower, upper]: [&Carving; 2],
    seams: bool,
    mut meet: impl FnMut(usize, usize),
) -> Vec<Seam> {
    let areas = [wall_areas(dim, lower, 2 * axis + 1), wall_areas(dim, upper, 2 * axis)];
    let present = |side: usize| (0..MOST_PIECES).filter(move |&piece| areas[side][piece] > 0.0);
    let (strip, mut found, mut common) = (strip(lower.error + upper.error), Vec::new(), Vec::new());
    for (a, b) in present(0).flat_map(|a| present(1).map(move |b| (a, b))) {
        let is_alike = lower.materials[a] == upper.materials[b];
        let enough = match is_alike {
            // Joining by a strip would short the two sides of a thin layer.
            true => LEAST_OVERLAP.max((strip - LEAST_SEAM).min(0.5 * areas[0][a].min(areas[1][b]))),
            false => strip,
        };
        let mut shared = areas[0][a] + areas[1][b] - 1.0;
        if areas[0][a].min(areas[1][b]) <= enough {
            continue;
        } else if !is_alike || shared <= enough + LEAST_SEAM {
            common.clear();
            for own in on_wall(lower, 2 * axis + 1).filter(|facet| usize::from(facet.piece) == a) {
                let theirs = on_wall(upper, 2 * axis).filter(|facet| usize::from(facet.piece) == b);
                theirs.for_each(|other| overlap(dim, axis, own, other, &mut common));
            }
            shared = common.iter().map(|facet| norm(facet.area(dim))).sum();
        }
        if shared > enough && (is_alike || !seams) {
            meet(a, b);
        } else if shared > enough {
            found.push(Seam { pieces: [a, b], across: Some(axis), facets: common.clone() });
        }
    }
    found
}
