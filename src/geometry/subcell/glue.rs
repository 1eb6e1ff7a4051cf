//! Gluing: surfaces that nearly coincide are made to coincide exactly.
//!
//! The decision is taken at each node from the distances there, so all cells at a node take the
//! same one, on either side of a seam or of a partition interface.

use std::array::from_fn;

use crate::geometry::levelset::Scene;
use crate::geometry::search::Surface;
use crate::grid::Point;
use crate::problem::space::{dot, norm};

/// Surfaces whose normals are within 25° run alongside each other. Others cross, and have the same
/// distance from a node only by chance.
pub(super) const ALONGSIDE: f64 = 0.9;

/// The mean normal of a surface in its cell.
pub(super) fn normal(scene: &Scene, surface: &Surface) -> Point {
    let (grid, values) = (scene.grid(), &surface.distances);
    let slope = |axis: usize| {
        let rises = (0..8).map(|c| values[c | 1 << axis] - values[c & !(1 << axis)]);
        rises.sum::<f64>() / grid.spacing()[axis]
    };
    let gradient: Point = from_fn(|axis| if axis < grid.dim() { slope(axis) } else { 0.0 });
    gradient.map(|part| part / norm(gradient).max(f64::MIN_POSITIVE))
}

/// Where a distance is within the glue of plus or minus an earlier surface's, makes it exactly
/// that. Where it is not, but is within the glue of zero, makes it zero.
pub(super) fn glue(scene: &Scene, surfaces: &mut [Surface]) {
    let before = Vec::from_iter(surfaces.iter().map(|at| (at.distances, normal(scene, at))));
    for (number, &(own, normal)) in before.iter().enumerate() {
        let mut glued = own.map(|value| if value.abs() > scene.node_glue { value } else { 0.0 });
        for (earlier, &(other, along)) in before[..number].iter().enumerate().rev() {
            let cosine = dot(normal, along);
            let is_near = |&c: &usize| (own[c] - cosine.signum() * other[c]).abs() <= scene.glue;
            for c in (0..8).take_while(|_| cosine.abs() > ALONGSIDE).filter(is_near) {
                glued[c] = cosine.signum() * surfaces[earlier].distances[c];
            }
        }
        let moved = (0..8).map(|c| (glued[c] - own[c]).abs()).fold(0.0, f64::max);
        surfaces[number].distances = glued;
        surfaces[number].error += moved / scene.grid().unit();
    }
}
