//! The effective conductivity of a domain of level sets, by ghost finite elements.

use super::options::Bound;
use super::periodic::{Tensor, tensor};
use super::plates::conductivity;
use super::report::AxisReport;
use super::reporter::Reporter;
use crate::error::Result;
use crate::options::{Method, Options, Tolerance};
use crate::problem::Problem;
use crate::solver::{CutGeometry, Solver};
use crate::warning::Warning;

/// With no bounds to show the error, the iteration goes past the tolerance by this factor.
const MARGIN: f64 = 1e-4;

/// Solves between plates along each of some `axes`. The conductance is the flux through a plate,
/// and the balance that every solve must reach bounds its error.
pub(super) fn between_plates(
    reporter: &mut Reporter,
    problem: &Problem,
    axes: &[usize],
) -> Result<()> {
    let options = solver_options(reporter);
    reporter.announce(axes[0], Bound::Both)?;
    let mut geometry = CutGeometry::new(&problem.as_sample(), &options, None)?;
    for &axis in axes {
        if axis != axes[0] {
            reporter.announce(axis, Bound::Both)?;
        }
        let mut solver = geometry.solver(&problem.between_plates(axis)?)?;
        let solved = solver.solve_with(|now| reporter.tell(axis, Bound::Both, Some(now)))?.report;
        let [connected, mean] = solver.discretisation.spanning_fraction_and_mean_diffusion(axis)?;
        let fraction = describe_sample(reporter, &solver)?;
        (reporter.report.backend, reporter.report.adapter) = (solved.backend, solved.adapter);
        reporter.report.seconds.solve += solved.seconds.solve;
        reporter.done += 1;
        let flux = if connected > 0.0 { solved.boundaries[0].flux } else { 0.0 };
        let report =
            AxisReport { iterations: solved.iterations, ..AxisReport::new(axis, connected) };
        reporter.finish_axis(report, conductivity(&problem.grid, axis, flux), mean * fraction);
    }
    Ok(())
}

/// Finds the tensor of the periodic cell, and reports on some `axes` of it.
pub(super) fn as_unit_cell(
    reporter: &mut Reporter,
    problem: &Problem,
    axes: &[usize],
) -> Result<()> {
    reporter.announce(0, Bound::Both)?;
    let dim = problem.grid.dim();
    let mut solver = Solver::new(&problem.as_unit_cell(), &solver_options(reporter))?;
    let fraction = describe_sample(reporter, &solver)?;
    if let Some(gpu) = &solver.system.gpu {
        // This stands if nothing winds round the cell, so that there is no solve.
        (reporter.report.backend, reporter.report.adapter) =
            ("gpu".into(), Some(gpu.context.adapter_name()));
    }
    let averages =
        (0..dim).map(|axis| solver.discretisation.spanning_fraction_and_mean_diffusion(axis));
    let (connected, means): (Vec<f64>, Vec<f64>) =
        averages.map(|both| both.map(<(f64, f64)>::from)).collect::<Result<_>>()?;
    let tolerance = (MARGIN * reporter.options.tolerance).max(1e-14);
    let unit = solver.discretisation.forms.units.diffusion;
    let Tensor { entries, iterations } =
        tensor(reporter, &mut solver.system, Bound::Both, &connected, tolerance, unit)?;
    for &axis in axes {
        let report =
            AxisReport { iterations: iterations[axis], ..AxisReport::new(axis, connected[axis]) };
        reporter.finish_axis(report, entries[axis][axis], means[axis] * fraction);
    }
    reporter.report.tensor = Some(entries[..dim].iter().map(|row| row[..dim].to_vec()).collect());
    Ok(())
}

/// The field in the periodic cell of `problem` whose mean gradient is 1 along `axis`.
#[cfg(feature = "cli")]
pub(crate) fn periodic_field(
    problem: &Problem,
    options: &Options,
    axis: usize,
) -> Result<crate::Solution> {
    use std::ops::ControlFlow::Continue;
    use std::sync::Arc;

    Solver::new(&problem.as_unit_cell(), options)?.on_all(
        |Solver { discretisation, system, .. }| {
            // Where nothing leads round the cell, nothing flows and the field is constant.
            let mut u = crate::grid::Vector::zeros(discretisation.space.layout.len())?;
            if discretisation.spanning_fraction_and_mean_diffusion(axis)?[0] > 0.0 {
                let outcome;
                (u, outcome) =
                    super::periodic::solve_cell(system, axis, 1e-12, &mut |_| Continue(()))?;
                super::reporter::require_convergence(
                    system,
                    &outcome,
                    &super::periodic::name(axis),
                )?;
            }
            u.iter_mut().for_each(|value| *value *= discretisation.forms.units.length);
            discretisation.space.fill_halo(&mut u)?;
            crate::Solution::new(
                discretisation,
                Arc::new(u),
                &[],
                &[],
                &[],
                None,
                crate::Report::default(),
            )
        },
    )
}

fn solver_options(reporter: &Reporter) -> Options {
    let tolerance = Tolerance::Relative((MARGIN * reporter.options.tolerance).max(1e-15));
    Options { tolerance, method: Method::Cg, threads: None, ..reporter.options.solver.clone() }
}

/// Reports the warnings of `solver`, and the fraction of the box that conducts, which it returns.
fn describe_sample(reporter: &mut Reporter, solver: &Solver) -> Result<f64> {
    // Closed pockets, and plates that nothing touches, are expected: `connected` tells of them.
    reporter.warn(solver.warning_texts(|warning| {
        !matches!(warning, Warning::SingularComponents(_) | Warning::UnmatchedCondition { .. })
    })?);
    let (forms, grid) = (&solver.discretisation.forms, &solver.discretisation.space.grid);
    let volume: f64 = grid.min().iter().zip(grid.max()).map(|(low, high)| high - low).product();
    reporter.report.fraction = forms.volumes.iter().sum::<f64>() / volume;
    Ok(reporter.report.fraction)
}
