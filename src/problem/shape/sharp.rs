//! Where the distances at the nodes cannot tell a solid's shape, and its facets there as planes.
//!
//! Between two nodes the distance is linear only if both are nearest to one flat face. Near an
//! edge, a corner or a thin wall they are not, and a boundary drawn from them would be bevelled.

use std::array::from_fn;

use super::facet::{ShapeFacet, Tagged, normal};
use super::tree::BoxTree;
use crate::grid::{Grid, Index, Point};
use crate::parallel;
use crate::problem::space::{Bounds, area_and_centre, dot, norm, step, sub};
use crate::problem::{CellBlock, Plane, whole_block};

/// Unit normals this far apart, 17°, with hardly any between, mark a sharp edge. Bevelling a
/// blunter one loses under a hundredth of a cell's width.
const EDGE: f64 = 0.3;
/// Unit normals this far apart, 130°, are the two sides of a thin wall.
const OPPOSED: f64 = 1.8;
/// Pairs of a tolerance, in cells, for merging facets into planes, and the most planes allowed with
/// it. The first pair that succeeds is used. Few planes are quick to cut by, and many inexact ones
/// would cross each other and make a rough surface.
const MERGES: [(f64, usize); 5] = [(1e-6, 4), (0.03, 6), (0.1, 6), (1e-6, Plane::MOST), (0.3, 12)];
/// The pairs that are tried first for a thin wall, which a loose tolerance could pierce.
const THIN_MERGES: [(f64, usize); 2] = [(1e-6, 24), (3e-3, 12)];
/// A facet touches a cell if it is within this multiple of the [`slack`].
const REACH: f64 = 4.0;

/// The `margin` of a solid, in cells.
fn slack(grid: &Grid, margin: f64) -> f64 {
    (margin / grid.unit()).max(Plane::LEAST_SLACK)
}

/// What the search for sharp cells needs to know of a facet.
struct FacetSummary {
    bounds: Bounds,
    corner: Point,
    normal: Point,
    /// An estimate of the facet's area within a box of three cells a side.
    area: f64,
    /// Facets of different shells or rings need not be wound alike.
    owner: u32,
}

impl FacetSummary {
    fn may_meet(&self, region: &Bounds) -> bool {
        let (sides, middle) = (region.sides(), step(region.min, 0.5, region.sides()));
        self.bounds.meets(region)
            && 2.0 * dot(sub(middle, self.corner), self.normal).abs()
                <= dot(sides, self.normal.map(f64::abs))
    }
}

/// The cells that facets touch, and that have an edge or a thin wall within a cell of them.
pub(super) fn cells<F: ShapeFacet>(facets: &[Tagged<F>], grid: &Grid, margin: f64) -> Vec<Index> {
    let face = |tagged: &Tagged<F>| {
        let (corners, bounds) = (tagged.facet.as_ref(), tagged.facet.bounds());
        let (normal, size) = (normal(corners), norm(normal(corners)));
        let (length, near) = (norm(bounds.sides()), 3.0 * grid.unit());
        let width = if F::DIM == 2 { near } else { size / length };
        // The normal of a needle is rounding noise.
        (width.min(length) > margin).then(|| FacetSummary {
            bounds,
            corner: corners[0],
            normal: normal.map(|part| part / size),
            area: width.min(near) * length.min(near),
            owner: if F::DIM == 2 { tagged.group } else { tagged.shell },
        })
    };
    let faces: Vec<FacetSummary> =
        parallel::flat_map(facets.chunks(4096), |facets| facets.iter().filter_map(face).collect());
    search(&faces.iter().collect::<Vec<_>>(), grid, whole_block(grid), margin)
}

/// The sharp cells of a block, which is halved until the faces near it all point one way.
fn search(
    faces: &[&FacetSummary],
    grid: &Grid,
    [first, end]: CellBlock,
    margin: f64,
) -> Vec<Index> {
    let block = Bounds::of(&[first, end].map(|node| grid.point(node, [0.0; 3])));
    let touched = block.grown(REACH * slack(grid, margin) * grid.unit());
    let region = block.grown(grid.spacing().into_iter().fold(0.0, f64::max));
    let near: Vec<_> = faces.iter().copied().filter(|face| face.may_meet(&region)).collect();
    if !near.iter().any(|face| face.may_meet(&touched)) {
        return Vec::new();
    }
    let is_mixed = near.iter().any(|face| face.owner != near[0].owner);
    let normals =
        near.iter().map(|face| Bounds::of(&[face.normal])).fold(Bounds::EMPTY, Bounds::join);
    if !is_mixed && norm(normals.sides()) < EDGE {
        return Vec::new();
    }
    let axis = (0..3).max_by_key(|&axis| end[axis] - first[axis]).unwrap_or(0);
    if end[axis] - first[axis] == 1 {
        return Vec::from_iter((is_mixed || turns_sharply(&near)).then_some(first));
    }
    let (mut lower, mut upper) = ([first, end], [first, end]);
    lower[1][axis] = first[axis].midpoint(end[axis]);
    upper[0][axis] = lower[1][axis];
    let half = |block| search(&near, grid, block, margin);
    let (mut found, more) = rayon::join(|| half(lower), || half(upper));
    found.extend(more);
    found
}

/// Whether faces point in opposite directions, or in two with hardly any area turned between them.
fn turns_sharply(faces: &[&FacetSummary]) -> bool {
    const STEPS: usize = 4;
    let normals = || faces.iter().map(|face| face.normal);
    let farthest =
        |from| normals().min_by(|&a, &b| dot(a, from).total_cmp(&dot(b, from))).unwrap_or(from);
    let one = farthest(faces[0].normal);
    let turn = sub(farthest(one), one);
    if !(EDGE..OPPOSED).contains(&norm(turn)) {
        return norm(turn) >= OPPOSED;
    }
    let mut areas = [0.0; 7 * STEPS];
    for face in faces {
        let along = dot(sub(face.normal, one), turn) / norm(turn);
        areas[(along / EDGE * STEPS as f64) as usize] += face.area;
    }
    let sum = |areas: &[f64]| areas.iter().sum::<f64>();
    (1..areas.len() - STEPS).any(|first| {
        let (before, rest) = areas.split_at(first);
        6.0 * sum(&rest[..STEPS]) < sum(before).min(sum(&rest[STEPS..]))
    })
}

/// Appends planes for the facets that touch `cell`, and tells whether few enough would do.
pub(super) fn planes<F: ShapeFacet>(
    facets: &BoxTree<Tagged<F>>,
    grid: &Grid,
    cell: Index,
    margin: f64,
    out: &mut Vec<Plane>,
) -> bool {
    let (origin, spacing) = (grid.point(cell, [0.0; 3]), grid.spacing());
    let slack = slack(grid, margin);
    let room = Bounds::UNIT.grown(REACH * slack);
    let region = Bounds::of(&[room.min, room.max].map(|corner| grid.point(cell, corner)));
    let mut clipped = Vec::new();
    facets.visit(&region, |tagged| {
        let local = |p: Point, z: f64| {
            from_fn(|i| if i < F::DIM { (p[i] - origin[i]) / spacing[i] } else { z })
        };
        // In 2D a segment is extruded along z, as the square cell is to the unit cube.
        let corners = match *tagged.facet.as_ref() {
            _ if !tagged.facet.bounds().meets(&region) => return,
            [a, b] => vec![local(a, 0.0), local(b, 0.0), local(b, 1.0), local(a, 1.0)],
            ref corners => corners.iter().map(|&corner| local(corner, 0.0)).collect(),
        };
        let (whole, corners) = (normal(&corners), room.clip(&corners));
        let (area, centre) = area_and_centre(&corners);
        if area > 0.0 && norm(whole) > 0.0 {
            let normal = whole.map(|part| part / norm(whole));
            clipped.push(ClippedFacet { normal, corners, area, centre });
        }
    });
    clipped.sort_by(|a, b| b.area.total_cmp(&a.area));
    let is_thin = clipped.iter().any(|facet| dot(facet.normal, clipped[0].normal) < -0.5);
    let merges = THIN_MERGES.iter().filter(|_| is_thin).chain(&MERGES);
    let merged =
        merges.map(|&(tolerance, most)| merge(&clipped, tolerance.max(slack), slack, most));
    merged.flatten().next().map(|planes| out.extend(planes)).is_some()
}

/// The part of a facet that lies in a cell.
struct ClippedFacet {
    corners: Vec<Point>,
    normal: Point,
    area: f64,
    centre: Point,
}

/// Groups the facets that lie within `tolerance` of the plane of a group's largest, and returns
/// each group's mean plane; `None` if there are over `most` groups.
fn merge(clipped: &[ClippedFacet], tolerance: f64, slack: f64, most: usize) -> Option<Vec<Plane>> {
    let mut groups: Vec<Vec<&ClippedFacet>> = Vec::new();
    for facet in clipped {
        let holds = |group: &&mut Vec<&ClippedFacet>| {
            let height = |&corner| dot(sub(corner, group[0].centre), group[0].normal).abs();
            dot(facet.normal, group[0].normal) > 0.9
                && facet.corners.iter().all(|corner| height(corner) <= tolerance)
        };
        match groups.iter_mut().find(holds) {
            Some(group) => group.push(facet),
            None => groups.push(vec![facet]),
        }
        if groups.len() > most {
            return None;
        }
    }
    let plane = |group: &Vec<&ClippedFacet>| {
        let area: f64 = group.iter().map(|facet| facet.area).sum();
        let mean = |of: fn(&ClippedFacet) -> Point| {
            group.iter().fold([0.0; 3], |sum, facet| step(sum, facet.area / area, of(facet)))
        };
        let extent =
            group.iter().map(|facet| Bounds::of(&facet.corners)).fold(Bounds::EMPTY, Bounds::join);
        let (sum, through) = (mean(|facet| facet.normal), mean(|facet| facet.centre));
        let normal = sum.map(|part| part / norm(sum));
        let corners = group.iter().flat_map(|facet| &facet.corners);
        let error =
            corners.map(|&corner| dot(sub(corner, through), normal).abs()).fold(0.0, f64::max);
        Plane { normal, through, extent: extent.grown(tolerance), error, slack }
    };
    Some(groups.iter().map(plane).collect())
}
