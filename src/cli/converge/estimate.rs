//! The error of each flux, probe and integral, where there is no exact solution to measure it by.
//!
//! Two parts of the error are of second order but jump about from grid to grid, which defeats
//! extrapolation: that of snapping nodes to the boundary, and that of interpolating a probe within
//! its cell. So the limit is taken from solves with next to no snapping, whose probes are
//! interpolated by cubics, and the finest grid's ordinary answer is then compared with that limit.

use serde::Serialize;

use super::extrapolate::Sequence;
use crate::cli::console;
use crate::problem::Points;
use crate::{Options, Problem, Report, Result, Solution};

/// An exponent of the snapping threshold beyond which the answers were found not to change.
const HARDLY_SNAPPING: f64 = 4.0;
/// The fraction of a quantity's natural size that the iteration and rounding may leave.
const NOISE: f64 = 1e-8;
/// The least natural size of a flux, as a fraction of max |u| times the box's conductance.
const LEAST_FLUX: f64 = 1e-2;
/// A quantity that changes by this fraction of its natural size is unresolved on the coarser grids.
const UNRESOLVED: f64 = 0.25;

#[derive(Serialize)]
pub struct Estimate {
    pub name: String,
    /// The value on the finest grid.
    pub finest: f64,
    /// The value extrapolated to h = 0.
    pub value: f64,
    /// The size of the error in `finest`.
    pub error: f64,
    pub order: Option<f64>,
    /// False if the grids are too coarse to extrapolate from.
    pub reliable: bool,
}

/// One number of a report.
struct Quantity {
    name: String,
    value: f64,
    /// For a probe, the value by cubic interpolation, if the nodes around it lie in the domain.
    cubic: Option<f64>,
    /// The natural size, to which the error is compared even where symmetry makes the value zero.
    size: f64,
}

/// The quantities of one grid, solved with almost no snapping.
pub struct GridValues {
    h: f64,
    quantities: Vec<Quantity>,
}

impl GridValues {
    pub fn solve(problem: &Problem, options: &Options, h: f64) -> Result<Self> {
        let mut options = options.clone();
        options.alpha = options.alpha.max(HARDLY_SNAPPING);
        let solution = &console::solve_with_progress(problem, &options)?;
        let largest = solution.to_array().into_iter().map(f64::abs).fold(0.0, f64::max);
        let sizes = [largest, LEAST_FLUX * largest * conductance(problem)];
        Ok(Self { h, quantities: quantities(solution.report(), sizes, Some(solution)) })
    }
}

/// The rough conductance of the box, from the least diffusion at its middle and at two corners.
fn conductance(problem: &Problem) -> f64 {
    let (grid, mut values) = (problem.grid(), [0.0; 3]);
    let along = |axis: usize, t: f64| grid.coordinate(axis, t * (grid.nodes()[axis] - 1) as f64);
    let middle = |t| std::array::from_fn(|axis| along(axis, t));
    let points = Points { grid, at: &[0.0, 0.5, 1.0].map(middle), normals: &[] };
    problem.diffusion.function.at(points, &mut values);
    let least = values.into_iter().filter(|&k| k > 0.0 && k.is_finite()).reduce(f64::min);
    least.unwrap_or(0.0) * grid.extent().powi(grid.dim() as i32 - 2)
}

/// The fluxes, probes and integral. `largest` is max |u|, and `least` the least size of a flux.
fn quantities(report: &Report, [largest, least]: [f64; 2], u: Option<&Solution>) -> Vec<Quantity> {
    let mut all: Vec<Quantity> = Vec::new();
    let size = report.boundaries.iter().map(|boundary| boundary.flux.abs()).fold(least, f64::max);
    for boundary in &report.boundaries {
        let (name, value) = (boundary.name.clone(), boundary.flux);
        match all.iter_mut().find(|known| known.name == name) {
            Some(known) => known.value += value,
            None => all.push(Quantity { name, value, cubic: None, size }),
        }
    }
    for (number, probe) in (1..).zip(&report.probes) {
        let (name, cubic) = (format!("probe {number}"), u.and_then(|u| cubic(u, &probe.at)));
        all.extend(probe.value.map(|value| Quantity { name, value, cubic, size: largest }));
    }
    let size = largest * report.volume;
    all.push(Quantity { name: "integral".into(), value: report.integral, cubic: None, size });
    all
}

/// The cubic through the four nearest nodes along each axis, if all are in the domain.
fn cubic(solution: &Solution, at: &[f64]) -> Option<f64> {
    let grid = solution.grid();
    let term = |index: usize| {
        let (mut node, mut weight) = ([0.0; 3], 1.0);
        for (axis, x) in at.iter().enumerate() {
            let (low, side) = (grid.min()[axis], grid.spacing()[axis]);
            let t = (x - low) / side;
            let first = (t as usize).saturating_sub(1).min(grid.cells()[axis].checked_sub(3)?);
            let own = first + (index >> (2 * axis) & 3);
            for other in (first..first + 4).filter(|&other| other != own) {
                weight *= (t - other as f64) / (own as f64 - other as f64);
            }
            node[axis] = grid.coordinate(axis, own as f64);
        }
        Some(weight * solution.value(node)?)
    };
    (0..1 << (2 * at.len())).map(term).sum()
}

/// An estimate for each quantity of the `finest` report, from two or three samples, finest last.
pub fn estimates(finest: &Report, samples: &[GridValues]) -> Vec<Estimate> {
    let estimate = |Quantity { name, value: finest, .. }: Quantity| {
        let is_same = |other: &&Quantity| other.name == name;
        let found = || samples.iter().map(|grid| (grid.h, grid.quantities.iter().find(is_same)));
        let series = |pick: fn(&Quantity) -> Option<f64>| {
            let terms = found().map(|(h, quantity)| Some((h, pick(quantity?)?)));
            terms.collect::<Option<_>>().map(Sequence)
        };
        // Across an interface or a thin wall, the cubic is the rougher of the two.
        let both = [series(|quantity| quantity.cubic), series(|quantity| Some(quantity.value))];
        let smoother =
            both.into_iter().flatten().min_by(|a, b| a.misfit(2.0).total_cmp(&b.misfit(2.0)));
        let Some(series) = smoother else {
            // A coarser grid lacks the quantity, as when a probe lies outside its domain.
            let error = finest.abs();
            return Estimate { name, finest, value: finest, error, order: None, reliable: false };
        };
        let size = found().filter_map(|(_, quantity)| Some(quantity?.size)).fold(0.0, f64::max);
        let limit = series.limit(NOISE * size);
        let known = (limit.value - finest).abs();
        let is_resolved = (series.0[0].1 - finest).abs() <= UNRESOLVED * size;
        // An irregular sequence does no harm if its uncertainty is small beside the known error.
        let reliable = is_resolved && (limit.is_regular || limit.uncertainty < known / 2.0);
        let error = known.max(limit.uncertainty);
        Estimate { name, finest, value: limit.value, error, order: limit.order, reliable }
    };
    quantities(finest, [0.0; 2], None).into_iter().map(estimate).collect()
}
