//! Where the distances at the nodes cannot tell a solid's shape, and its facets there as planes.
//!
//! Between two nodes the distance is linear only if both are nearest to one flat face. Near an
//! edge, a corner or a thin wall they are not, and a boundary drawn from them would be bevelled.

use std::array::from_fn;

use super::facet::{Facet, Tagged, normal};
use super::tree::Tree;
use crate::grid::{Grid, Index, Point};
use crate::parallel;
use crate::problem::Plane;
use crate::problem::space::{Bounds, area_and_centre, dot, norm, step, sub};

/// Unit normals this far apart, with hardly any between, are an edge: 17°. Bevelling a blunter one
/// loses under a hundredth of a cell's width.
const EDGE: f64 = 0.3;
/// Unit normals this far apart, 130°, are the two sides of a thin wall.
const OPPOSED: f64 = 1.8;
/// How far, in cells, facets may lie from the planes that stand for them, and how many planes that
/// may then take. The first that will do is used. Few are quick, and many that are only near their
/// facets would cross each other and make a rough surface.
const MERGES: [(f64, usize); 5] = [(1e-6, 4), (0.03, 6), (0.1, 6), (1e-6, Plane::MOST), (0.3, 12)];
/// What is tried first for a thin wall, which a tolerance could pierce.
const THIN_MERGES: [(f64, usize); 2] = [(1e-6, 24), (3e-3, 12)];
/// A facet that is within this many slacks of a cell touches it.
const REACH: f64 = 4.0;

/// The `margin` of a solid, in cells.
fn slack(grid: &Grid, margin: f64) -> f64 {
    (margin / grid.unit()).max(Plane::LEAST_SLACK)
}

/// A facet as the search sees it.
struct Face {
    bounds: Bounds,
    corner: Point,
    normal: Point,
    /// How much of it can lie in three cells.
    area: f64,
    /// Facets of different shells or rings need not be wound alike.
    owner: u32,
}

impl Face {
    fn may_meet(&self, region: &Bounds) -> bool {
        let (sides, middle) = (region.sides(), step(region.min, 0.5, region.sides()));
        self.bounds.meets(region)
            && 2.0 * dot(sub(middle, self.corner), self.normal).abs()
                <= dot(sides, self.normal.map(f64::abs))
    }
}

/// The cells that facets touch, and that have an edge or a thin wall within a cell of them.
pub(super) fn cells<F: Facet>(facets: &[Tagged<F>], grid: &Grid, margin: f64) -> Vec<Index> {
    let face = |tagged: &Tagged<F>| {
        let (corners, bounds) = (tagged.facet.as_ref(), tagged.facet.bounds());
        let (normal, size) = (normal(corners), norm(normal(corners)));
        let (length, near) = (norm(bounds.sides()), 3.0 * grid.unit());
        let width = if F::DIM == 2 { near } else { size / length };
        // The normal of a needle is rounding noise.
        (width.min(length) > margin).then(|| Face {
            bounds,
            corner: corners[0],
            normal: normal.map(|part| part / size),
            area: width.min(near) * length.min(near),
            owner: if F::DIM == 2 { tagged.group } else { tagged.shell },
        })
    };
    let faces: Vec<Face> =
        parallel::flat_map(facets.chunks(4096), |facets| facets.iter().filter_map(face).collect());
    let end = from_fn(|axis| grid.cells().get(axis).copied().unwrap_or(1));
    search(&faces.iter().collect::<Vec<_>>(), grid, [[0; 3], end], margin)
}

/// The sharp cells of a block, which is halved until the faces near it all point one way.
fn search(faces: &[&Face], grid: &Grid, [first, end]: [Index; 2], margin: f64) -> Vec<Index> {
    let block = Bounds::of(&[first, end].map(|node| grid.point(node, [0.0; 3])));
    let (touched, region) = (
        block.grown(REACH * slack(grid, margin) * grid.unit()),
        block.grown(grid.spacing().into_iter().fold(0.0, f64::max)),
    );
    let near: Vec<&Face> = faces.iter().copied().filter(|face| face.may_meet(&region)).collect();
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
fn turns_sharply(faces: &[&Face]) -> bool {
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
pub(super) fn planes<F: Facet>(
    facets: &Tree<Tagged<F>>,
    grid: &Grid,
    cell: Index,
    margin: f64,
    out: &mut Vec<Plane>,
) -> bool {
    let (origin, spacing) = (grid.point(cell, [0.0; 3]), grid.spacing());
    let slack = slack(grid, margin);
    let room = Bounds::UNIT.grown(REACH * slack);
    let region = Bounds::of(&[room.min, room.max].map(|corner| grid.point(cell, corner)));
    let mut shards = Vec::new();
    facets.visit(&region, |tagged| {
        let local = |p: Point, z: f64| {
            from_fn(|i| if i < F::DIM { (p[i] - origin[i]) / spacing[i] } else { z })
        };
        // A segment stands for the wall on it, as a square does for the cube on it.
        let corners = match *tagged.facet.as_ref() {
            _ if !tagged.facet.bounds().meets(&region) => return,
            [a, b] => vec![local(a, 0.0), local(b, 0.0), local(b, 1.0), local(a, 1.0)],
            ref corners => corners.iter().map(|&corner| local(corner, 0.0)).collect(),
        };
        let (whole, corners) = (normal(&corners), room.clip(&corners));
        let (area, centre) = area_and_centre(&corners);
        if area > 0.0 && norm(whole) > 0.0 {
            shards.push(Shard {
                normal: whole.map(|part| part / norm(whole)),
                corners,
                area,
                centre,
            });
        }
    });
    shards.sort_by(|a, b| b.area.total_cmp(&a.area));
    let is_thin = shards.iter().any(|shard| dot(shard.normal, shards[0].normal) < -0.5);
    let merges = THIN_MERGES.iter().filter(|_| is_thin).chain(&MERGES);
    let merged = merges.map(|&(tolerance, most)| merge(&shards, tolerance.max(slack), slack, most));
    merged.flatten().next().map(|planes| out.extend(planes)).is_some()
}

/// The part of a facet that lies in a cell.
struct Shard {
    corners: Vec<Point>,
    normal: Point,
    area: f64,
    centre: Point,
}

/// The mean planes of groups of shards, each within `tolerance` of its largest. It gives up past
/// `most` groups.
fn merge(shards: &[Shard], tolerance: f64, slack: f64, most: usize) -> Option<Vec<Plane>> {
    let mut groups: Vec<Vec<&Shard>> = Vec::new();
    for shard in shards {
        let holds = |group: &&mut Vec<&Shard>| {
            let height = |&corner| dot(sub(corner, group[0].centre), group[0].normal).abs();
            dot(shard.normal, group[0].normal) > 0.9
                && shard.corners.iter().all(|corner| height(corner) <= tolerance)
        };
        match groups.iter_mut().find(holds) {
            Some(group) => group.push(shard),
            None => groups.push(vec![shard]),
        }
        if groups.len() > most {
            return None;
        }
    }
    let plane = |group: &Vec<&Shard>| {
        let area: f64 = group.iter().map(|shard| shard.area).sum();
        let mean = |of: fn(&Shard) -> Point| {
            group.iter().fold([0.0; 3], |sum, shard| step(sum, shard.area / area, of(shard)))
        };
        let extent =
            group.iter().map(|shard| Bounds::of(&shard.corners)).fold(Bounds::EMPTY, Bounds::join);
        let (sum, through) = (mean(|shard| shard.normal), mean(|shard| shard.centre));
        let normal = sum.map(|part| part / norm(sum));
        let corners = group.iter().flat_map(|shard| &shard.corners);
        let error =
            corners.map(|&corner| dot(sub(corner, through), normal).abs()).fold(0.0, f64::max);
        Plane { normal, through, extent: extent.grown(tolerance), error, slack }
    };
    Some(groups.iter().map(plane).collect())
}
