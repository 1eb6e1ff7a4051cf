//! The true distance from a point to the surface of a primitive, by Newton's method.

use std::array::from_fn;

use super::scene::Primitive;
use crate::grid::{Grid, Point};
use crate::problem::Points;
use crate::problem::space::{Bounds, dot, norm, step, sub};

/// The step of the central differences, in cells.
const DIFFERENCE: f64 = 1e-4;
/// The distance has settled when it changes by this fraction of a cell. Its error is the square of
/// that in the direction, which falls in each step by the distance over the radius of curvature.
const SETTLED: f64 = 1e-11;
const MOST_STEPS: usize = 24;
/// If it still changes by this fraction after so many steps, or has the wrong sign by as much, the
/// surface bends too sharply.
const ROUGHLY: f64 = 1e-4;

/// The signed distances from some `points` to the zero contour; NaN where that is not found.
///
/// Each step replaces the function by its tangent at the last foot point, and drops the
/// perpendicular from the point itself onto the zero of that. No result depends on the other points.
pub(super) fn distances(primitive: &Primitive, grid: &Grid, points: &[Point]) -> Vec<f64> {
    let (dim, spacing, room) = (grid.dim(), grid.spacing(), Bounds::of_box(grid));
    // A closure need not exist beyond the box.
    let allowed = |at: Point| if primitive.is_formula { at } else { room.nearest(at) };
    let (mut feet, mut found) = (points.to_vec(), vec![f64::NAN; points.len()]);
    let (mut open, mut signs) = (Vec::from_iter(0..points.len()), vec![0.0; points.len()]);
    let (mut at, mut values) = (Vec::with_capacity(7 * points.len()), Vec::new());
    for round in 0..MOST_STEPS {
        at.clear();
        for foot in open.iter().map(|&number| allowed(feet[number])) {
            at.push(foot);
            at.extend((0..2 * dim).map(|arm| {
                let mut beside = foot;
                beside[arm / 2] += [-DIFFERENCE, DIFFERENCE][arm % 2] * spacing[arm / 2];
                allowed(beside)
            }));
        }
        values.resize(at.len(), 0.0);
        primitive.function.at(Points { grid, at: &at, normals: &[] }, &mut values);
        let mut stencils = at.chunks(1 + 2 * dim).zip(values.chunks(1 + 2 * dim));
        open.retain(|&number| {
            let Some((at, values)) = stencils.next() else { return false };
            let (point, before) = (points[number], found[number]);
            let slope = |i: usize| {
                (values[2 * i + 2] - values[2 * i + 1]) / (at[2 * i + 2][i] - at[2 * i + 1][i])
            };
            let gradient: Point = from_fn(|axis| if axis < dim { slope(axis) } else { 0.0 });
            // The square of a slope may be out of range.
            let largest = gradient.iter().fold(0.0, |most, part| part.abs().max(most));
            let size = largest * norm(gradient.map(|part| part / largest));
            let normal = gradient.map(|part| part / size);
            let distance = values[0] / size + dot(normal, sub(point, at[0]));
            if round == 0 {
                signs[number] = if values[0] == 0.0 { 0.0 } else { values[0].signum() };
            }
            let change = (distance - before).abs() / norm(from_fn(|i| normal[i] * spacing[i]));
            let is_lost = distance * signs[number] < -ROUGHLY * grid.unit()
                || round + 1 == MOST_STEPS && change > ROUGHLY;
            found[number] = if is_lost || !distance.is_finite() { f64::NAN } else { distance };
            feet[number] = step(point, -distance, normal);
            !found[number].is_nan() && (round == 0 || change > SETTLED)
        });
        if open.is_empty() {
            break;
        }
    }
    found
}
