//! The sheets of a mesh or a polygon in one cell: the smooth patches between its sharp edges.

use std::array::from_fn;

use super::sharp::{EDGE, NearFacet};
use super::sheets::{Plane, Sheets};
use crate::geometry::cube::unit;
use crate::geometry::levelset::LocalLevelSet;
use crate::geometry::quadrature::Facet;
use crate::grid::Point;
use crate::linalg::UnionFind;
use crate::problem::space::{Bounds, area_and_centre, dot, norm, step, sub};

/// The foot of the perpendicular from a corner onto a surface in the cell is within this fraction
/// of the cell's longest side from the cell.
const FEET: f64 = 0.75;
/// A curved patch this many cells away may reach into the cell once it is interpolated.
const SAG: f64 = 0.25;
/// A patch turns by at most 37° from its largest facet, and by a radian across a cell. What turns
/// faster, as a small fillet does, is several patches.
const CONE: f64 = 0.8;
/// The most patches in one cell. With more than the next number, facets within [`MERGED`] cells of
/// one plane count as one patch.
const MOST_PATCHES: usize = 24;
const FEW_PATCHES: usize = 8;
const MERGED: f64 = 0.03;

/// The part of a facet near the cell, in the cell's coordinates.
struct FacetPiece<'a> {
    facet: NearFacet<'a>,
    plane: Plane,
    corners: Vec<Point>,
    area: f64,
    /// Pieces with the same number are connected by facets that meet at no sharp edge.
    component: usize,
}

/// The sheets of a solid that come within the `glue` of a cell; `None` if there are too many.
pub(crate) fn faceted_sheets(set: LocalLevelSet<'_>, glue: f64) -> Option<Sheets<'_>> {
    let (grid, exact) = (set.grid, (set.function.rounding() / set.grid.unit()).max(1e-9));
    let pieces = pieces(&set, FEET * grid.longest_side() + glue);
    let reach = (glue / grid.unit()).max(exact);
    let patches = patches(&set, &pieces, exact, reach).filter(|found| found.len() <= FEW_PATCHES);
    let patches = patches.or_else(|| self::patches(&set, &pieces, MERGED, reach))?;
    let planes = patches.iter().map(|patch| mean_plane(&pieces, patch, reach + SAG)).collect();
    let tangents = Box::new(move |points: &[Point]| {
        let at_point = |&local: &Point| {
            let at = grid.point(set.cell, local);
            Vec::from_iter(patches.iter().map(|patch| nearest(&pieces, patch, at)))
        };
        points.iter().flat_map(at_point).collect()
    });
    Some(Sheets { set, planes, tangents, inclusion: None })
}

/// The facets within a `margin` of the cell, largest first.
fn pieces<'a>(set: &LocalLevelSet<'a>, margin: f64) -> Vec<FacetPiece<'a>> {
    let (grid, dim, spacing) = (set.grid, set.dim(), set.grid.spacing());
    let [origin, far] = [0.0, 1.0].map(|t| grid.point(set.cell, [t; 3]));
    let region = Bounds::of(&[origin, far]).grown(margin);
    let local =
        |p: Point, z: f64| from_fn(|i| if i < dim { (p[i] - origin[i]) / spacing[i] } else { z });
    let room = Bounds { min: local(region.min, 0.0), max: local(region.max, 1.0) };
    let piece = |facet: NearFacet<'a>| {
        // In 2D a segment is extruded along z, as the square cell is to the unit cube.
        let corners = room.clip(&match *facet.corners {
            [a, b] => vec![local(a, 0.0), local(b, 0.0), local(b, 1.0), local(a, 1.0)],
            ref corners => corners.iter().map(|&corner| local(corner, 0.0)).collect(),
        });
        let (area, through) = area_and_centre(&corners);
        let normal = unit(from_fn(|i| facet.normal[i] * spacing[i] / grid.unit()));
        (area > 0.0).then_some(FacetPiece {
            facet,
            plane: Plane { normal, through },
            corners,
            area,
            component: 0,
        })
    };
    let facets = NearFacet::all_in(set.function, grid, region).into_iter();
    let mut pieces = Vec::from_iter(facets.filter_map(piece));
    pieces.sort_by(|a, b| b.area.total_cmp(&a.area));
    connect(&mut pieces);
    pieces
}

/// Sets the component of each piece. Facets meet where they have a corner in common.
fn connect(pieces: &mut [FacetPiece]) {
    let mut corners = Vec::with_capacity(3 * pieces.len());
    for (number, piece) in pieces.iter().enumerate() {
        corners.extend(piece.facet.corners.iter().map(|at| (at.map(f64::to_bits), number)));
    }
    corners.sort_unstable();
    let mut components = UnionFind::new(pieces.len());
    for meeting in corners.chunk_by(|a, b| a.0 == b.0) {
        for (count, &(_, a)) in meeting.iter().enumerate() {
            let is_smooth = |at: &&(_, usize)| pieces[a].turn_to(&pieces[at.1]) < EDGE;
            for &(_, b) in meeting[..count].iter().rev().filter(is_smooth).take(2) {
                components.join(a, b);
            }
        }
    }
    pieces.iter_mut().enumerate().for_each(|(at, piece)| piece.component = components.root(at));
}

impl FacetPiece<'_> {
    /// Its part within so many cells of the cell.
    fn within(&self, cells: f64) -> Vec<Point> {
        Bounds::UNIT.grown(cells).clip(&self.corners)
    }

    fn is_on(&self, plane: &Plane, tolerance: f64) -> bool {
        dot(self.plane.normal, plane.normal) > 0.9
            && self.corners.iter().all(|&corner| plane.height(corner).abs() <= tolerance)
    }

    fn turn_to(&self, other: &Self) -> f64 {
        norm(sub(self.facet.normal, other.facet.normal))
    }

    /// Whether the surface leads from one to the other, and turns gently on the way.
    fn continues(&self, other: &Self, sides: Point) -> bool {
        let offset = sub(self.plane.through, other.plane.through);
        self.component == other.component
            && self.turn_to(other) < EDGE.max(norm(from_fn(|i| offset[i] * sides[i])))
    }
}

/// Groups the pieces that come within `reach` of the cell into patches, each grown from its largest.
/// A piece within `tolerance` of that one's plane always joins. `None` if there are too many.
fn patches(
    set: &LocalLevelSet,
    pieces: &[FacetPiece],
    tolerance: f64,
    reach: f64,
) -> Option<Vec<Vec<usize>>> {
    let sides = set.grid.spacing().map(|side| side / set.grid.longest_side());
    let (mut is_taken, mut patches) = (vec![false; pieces.len()], Vec::new());
    for (first, seed) in pieces.iter().enumerate() {
        if is_taken[first] || seed.within(reach + SAG).is_empty() {
            continue;
        }
        let cosine = |at: usize| dot(pieces[at].facet.normal, seed.facet.normal);
        let is_open = |&at: &usize| !is_taken[at] && pieces[at].facet.shell == seed.facet.shell;
        let open = (0..pieces.len()).filter(is_open).filter(|&at| at != first && cosine(at) > CONE);
        let (mut patch, mut is_flat) = (vec![first], true);
        for (at, piece) in open.map(|at| (at, &pieces[at])) {
            if piece.is_on(&seed.plane, tolerance) || piece.continues(seed, sides) {
                is_flat &= piece.is_on(&seed.plane, reach);
                patch.push(at);
            }
        }
        patch.iter().for_each(|&at| is_taken[at] = true);
        if !is_flat || patch.iter().any(|&at| !pieces[at].within(reach).is_empty()) {
            patches.push(patch);
        }
        (patches.len() <= MOST_PATCHES).then_some(())?;
    }
    Some(patches)
}

/// The mean plane of a patch within `reach` of the cell, and how far the patch strays from it there.
fn mean_plane(pieces: &[FacetPiece], patch: &[usize], reach: f64) -> (Plane, f64) {
    let parts =
        Vec::from_iter(patch.iter().map(|&at| (pieces[at].plane.normal, pieces[at].within(reach))));
    let (mut total, mut normal, mut moment) = (0.0, [0.0; 3], [0.0; 3]);
    for (own, corners) in &parts {
        let (area, centre) = area_and_centre(corners);
        (total, normal, moment) =
            (total + area, step(normal, area, *own), step(moment, area, centre));
    }
    let mean = Plane { normal: unit(normal), through: moment.map(|part| part / total) };
    let plane = if total > 0.0 { mean } else { pieces[patch[0]].plane };
    let corners = parts.iter().flat_map(|(_, corners)| corners);
    (plane, corners.map(|&corner| plane.height(corner).abs()).fold(0.0, f64::max))
}

/// The plane of the facet of a patch that is nearest to a point in the problem's coordinates.
fn nearest(pieces: &[FacetPiece], patch: &[usize], point: Point) -> Option<Plane> {
    let distance = |piece: &FacetPiece| {
        let (corners, dim) = (piece.facet.corners, piece.facet.corners.len());
        let vertices = from_fn(|i| corners[i % dim]);
        let facet = Facet { vertices, surface: 0, whole_face: false, subcell: 0 };
        // Of the facets at the nearest edge, the one that faces the point.
        let height = dot(sub(point, corners[0]), piece.facet.normal);
        facet.squared_distance(dim, point) - 1e-9 * height * height
    };
    let all = patch.iter().map(|&at| (distance(&pieces[at]), pieces[at].plane));
    all.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, plane)| plane)
}
