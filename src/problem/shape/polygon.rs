//! A polygon from rings of vertices.

use super::facet::{LineSegment, ShapeFacet, Tagged};
use super::solid::{Solid, check_corners};
use super::tree::BoxTree;
use crate::error::{Error, Result, coordinates};
use crate::grid::Point;
use crate::problem::space::{Bounds, cross, norm, step, sub};

/// The region that `rings` enclose by the even-odd rule. `name` is its name in messages.
pub(super) fn polygon(name: &str, rings: &[&[[f64; 2]]]) -> Result<Solid<LineSegment>> {
    let rings: Vec<Vec<Point>> =
        rings.iter().map(|ring| corners(name, ring)).collect::<Result<_>>()?;
    let (edges, corners) = (edges(&rings), rings.concat());
    let bounds = Bounds::of(&corners);
    let noise = 16.0 * f64::EPSILON * bounds.magnitude() * norm(bounds.sides());
    if edges.iter().all(|&(edge, _)| side(edge, corners[0]).abs() <= noise) {
        return Err(Error::Invalid(format!(
            "{name} has zero area: its vertices lie on one line, or it retraces its own edges"
        )));
    }
    let mut solid = Solid::enclosed_by(name, edges);
    solid.warnings.extend(self_crossing(&solid.shells.facets, noise).map(|at| {
        format!(
            "{name} crosses itself at {}; a point is inside if a ray from it crosses the outline \
             an odd number of times",
            coordinates(&at[..2])
        )
    }));
    Ok(solid)
}

/// The distinct corners of one ring.
fn corners(name: &str, vertices: &[[f64; 2]]) -> Result<Vec<Point>> {
    // Adding zero turns -0 into 0, so that equal vertices sort together.
    let mut corners: Vec<Point> = vertices.iter().map(|&[x, y]| [x + 0.0, y + 0.0, 0.0]).collect();
    check_corners(name, &corners)?;
    corners.dedup();
    if corners.len() > 1 && corners.first() == corners.last() {
        corners.pop();
    }
    match corners.len() {
        3.. => Ok(corners),
        count => Err(Error::Invalid(format!(
            "{name} needs at least 3 distinct vertices, but has {count}"
        ))),
    }
}

/// The edges, each with its ring's number. An edge that is walked twice, such as a bridge to a
/// hole, bounds nothing and is left out.
fn edges(rings: &[Vec<Point>]) -> Vec<(LineSegment, u32)> {
    let mut edges: Vec<(LineSegment, u32)> = Vec::new();
    for (ring, number) in rings.iter().zip(0..) {
        edges.extend(ring.iter().zip(ring.iter().cycle().skip(1)).map(|(&a, &b)| ([a, b], number)));
    }
    let key = |&([a, b], _): &(LineSegment, u32)| {
        if a < b { [a, b] } else { [b, a] }.map(|end| end.map(f64::to_bits))
    };
    edges.sort_unstable_by_key(key);
    let copies = edges.chunk_by(|a, b| key(a) == key(b));
    copies.filter(|same| same.len() % 2 == 1).map(|same| same[0]).collect()
}

/// Twice the signed area between an edge and a point.
fn side([a, b]: LineSegment, point: Point) -> f64 {
    cross(sub(b, a), sub(point, a))[2]
}

/// A point where two edges cross. Areas up to `noise` count as zero.
fn self_crossing(edges: &BoxTree<Tagged<LineSegment>>, noise: f64) -> Option<Point> {
    let straddles = |[p, q]: [f64; 2]| p.min(q) < -noise && p.max(q) > noise;
    edges.items().iter().find_map(|&Tagged { facet: edge, .. }| {
        let mut found = None;
        edges.visit(&edge.bounds(), |&Tagged { facet: other, .. }| {
            let [p, q] = edge.map(|end| side(other, end));
            if straddles([p, q]) && straddles(other.map(|end| side(edge, end))) {
                found = Some(step(edge[0], p / (p - q), sub(edge[1], edge[0])));
            }
        });
        found
    })
}
