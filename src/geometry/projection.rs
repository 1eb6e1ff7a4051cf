//! Where a condition's `where` is tested. A facet lies up to the sag of a chord from the true
//! surface, and a node may have snapped, so a test such as `hypot(x, y) > 0.399` would miss parts of
//! a circle of radius 0.4. It is tested on the true surface instead.

use super::quadrature::Facet;
use crate::grid::{Grid, Point};
use crate::problem::space::{Bounds, norm, step, sub};
use crate::problem::{Function, Points, Problem};
use crate::sort;

/// The true surface is looked for within this many cells of a facet.
const REACH: f64 = 0.5;
const SECANT_STEPS: usize = 4;
/// A test that changes within this many cells of the surface is decided by rounding there.
const ROUNDING: f64 = 1e-7;

/// Moves the points `at` of some facets to where `test` is to be evaluated. Each has its outward
/// normal, and the [`Facet::surface`] of its facet.
pub(crate) fn move_onto_surfaces(
    problem: &Problem,
    test: &dyn Function,
    at: &mut [Point],
    normals: &[Point],
    surfaces: &[u32],
) {
    let grid = &problem.grid;
    // One cell along each normal.
    let cell = |i: usize| {
        normals[i].map(|part| {
            part * norm(std::array::from_fn(|axis| normals[i][axis] * grid.spacing()[axis]))
        })
    };
    let set_of = |i: usize| {
        (surfaces[i] as usize)
            .checked_sub(Facet::FIRST_LEVEL_SET)
            .filter(|&set| set < problem.domain.len())
    };
    let mut open = Vec::from_iter((0..at.len()).filter_map(|i| Some((set_of(i)?, i))));
    let boxes =
        open.iter().map(|&(_, i)| Bounds::of(&[-REACH, REACH].map(|t| step(at[i], t, cell(i)))));
    if let Some(bounds) = test.enclose(grid, &Vec::from_iter(boxes)) {
        let mut may_change = bounds.iter().map(|found| found.value.width() > 0.0);
        open.retain(|_| may_change.next() == Some(true));
    }
    for (set, places) in sort::groups(open.into_iter()) {
        let (starts, ways): (Vec<Point>, Vec<Point>) =
            places.iter().map(|&i| (at[i], cell(i))).unzip();
        let feet = roots(&*problem.domain[set].1.function, grid, &starts, &ways);
        let normals = Vec::from_iter(places.iter().map(|&i| normals[i]));
        let [inside, outside] = [-ROUNDING, ROUNDING].map(|t| {
            let beside =
                Vec::from_iter(feet.iter().zip(&ways).map(|(&foot, &way)| step(foot, t, way)));
            values(test, grid, &beside, &normals)
        });
        for (number, &i) in places.iter().enumerate() {
            let is_clear = (inside[number] == 0.0) == (outside[number] == 0.0);
            if is_clear || norm(sub(feet[number], at[i])) < ROUNDING * grid.unit() {
                at[i] = feet[number];
            }
        }
    }
    // A face at 0.3 must pass `x <= 0.3`, though its facets may be at 0.30000000000000004.
    let scale = 10f64.powi(13 - Bounds::of_box(grid).magnitude().log10().ceil() as i32);
    for (x, normal) in at.as_flattened_mut().iter_mut().zip(normals.as_flattened()) {
        if normal.abs() > 1.0 - 1e-12 && scale.is_normal() {
            *x = (*x * scale).round() / scale;
        }
    }
}

/// A function at some points, or at the nearest ones in the box.
fn values(function: &dyn Function, grid: &Grid, at: &[Point], normals: &[Point]) -> Vec<f64> {
    let (room, mut values) = (Bounds::of_box(grid), vec![0.0; at.len()]);
    let at = Vec::from_iter(at.iter().map(|&point| room.nearest(point)));
    function.at(Points { grid, at: &at, normals }, &mut values);
    values
}

/// The zero of a level set on the line from each start along its way, by the secant method; the
/// start itself if there is none within [`REACH`].
fn roots(level_set: &dyn Function, grid: &Grid, starts: &[Point], ways: &[Point]) -> Vec<Point> {
    let points =
        |ts: &[f64]| Vec::from_iter((0..ts.len()).map(|i| step(starts[i], ts[i], ways[i])));
    let sampled = |ts: Vec<f64>| (values(level_set, grid, &points(&ts), &[]), ts);
    let (mut before, mut last) =
        (sampled(vec![1e-3; starts.len()]), sampled(vec![0.0; starts.len()]));
    for _ in 0..SECANT_STEPS {
        let next = (0..starts.len()).map(|i| {
            let t = last.1[i] - last.0[i] * (last.1[i] - before.1[i]) / (last.0[i] - before.0[i]);
            if t.abs() < REACH { t } else { last.1[i] }
        });
        let next = sampled(next.collect());
        before = std::mem::replace(&mut last, next);
    }
    points(&last.1).into_iter().map(|point| Bounds::of_box(grid).nearest(point)).collect()
}
