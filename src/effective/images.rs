//! The two bounds on the effective conductivity of an image.

use std::sync::Arc;
use std::time::Instant;

use super::options::Bound;
use super::periodic::{Tensor, tensor};
use super::plates::{Plates, conductance, conductivity};
use super::report::AxisReport;
use super::reporter::Reporter;
use super::sample::{DiscreteSample, Sample};
use crate::backend::Opening;
use crate::error::Result;
use crate::geometry::Clusters;
use crate::grid::RunSet;
use crate::halo::Partition;
use crate::options::{Backend, Method, Options, Penalty};
use crate::problem::{Phases, Problem, Range};
use crate::solver::{open_device, partition};
use crate::system::LinearSystem;
use crate::{memory, parallel};

/// Peak bytes for each voxel of the box, as measured on a porous electrode, and as estimated with a device.
const VOXEL_BYTES: [f64; 2] = [80.0, 110.0];

/// What conducts in an image, which is found once for all axes and both bounds.
struct ConductingVoxels<'a> {
    /// It has the diffusion of all phases as one field.
    problem: Problem,
    partition: Partition,
    clusters: Clusters<'a>,
    /// The cells of the whole box, and those that conduct.
    count: f64,
    conducting: f64,
    /// The power of two that is nearest the mean diffusion. Dividing by it changes no digit.
    unit: f64,
    bounds: Vec<Bound>,
    options: Options,
    opening: Opening,
}

/// Reports the bounds that are asked for along some `axes`.
pub(super) fn find_bounds(
    reporter: &mut Reporter,
    problem: &Problem,
    phases: &Arc<Phases>,
    axes: &[usize],
) -> Result<()> {
    reporter.warn(problem.check()?);
    let (asked, given) = (reporter.options, &reporter.options.solver);
    let bounds = if asked.bound == Bound::Both {
        vec![Bound::Lower, Bound::Upper]
    } else {
        vec![asked.bound]
    };
    reporter.total *= bounds.len();
    let method = if given.method == Method::Fmg { Method::Cg } else { given.method };
    // The extra sweeps and the penalty are for Nitsche's terms, which a sample does not have.
    let options = Options { method, eta: 0, penalty: Penalty::Local, ..given.clone() };

    let count: f64 = problem.grid.cells().iter().map(|&cells| cells as f64).product();
    let on_machine = given.ranks.local().count as f64 / given.ranks.count() as f64;
    let bytes = VOXEL_BYTES[usize::from(given.backend == Backend::Gpu)] * count * on_machine;
    memory::check(&format!("an image of {count:.2e} cells"), bytes)?;
    let mut problem = if asked.periodic { problem.as_unit_cell() } else { problem.as_sample() };
    let mut opening = open_device(&problem, given, None)?;
    let partition = partition(&problem, &given.ranks)?;
    let cells = partition.cells(&phases.domain(&problem, &partition)?, 0);
    opening.consider(cells.len())?;
    problem.diffusion =
        phases.field(&problem, |_, material| material.diffusion.clone(), &problem.diffusion);
    problem.materials.clear();
    let [sum, conducting] =
        given.ranks.sum([sum_diffusion(&problem, &cells)?, cells.len() as f64])?;
    reporter.report.fraction = conducting / count;
    let (clusters, unit) =
        (Clusters::new(&cells, &partition)?, (sum / conducting).log2().round().exp2());
    let mut voxels = ConductingVoxels {
        problem,
        partition,
        clusters,
        count,
        conducting,
        unit,
        bounds,
        options,
        opening,
    };

    let cell = asked.periodic.then(|| voxels.as_unit_cell(reporter)).transpose()?;
    for &axis in axes {
        let report = match &cell {
            Some(reports) => reports[axis].clone(),
            None => voxels.between_plates(reporter, axis)?,
        };
        let value = report.mean_of_bounds();
        reporter.finish_axis(report, value, sum / count);
    }
    // A device that was asked for must be there, even if no axis needed a solve.
    if given.backend == Backend::Gpu { voxels.opening.finish().map(drop) } else { Ok(()) }
}

impl ConductingVoxels<'_> {
    fn between_plates(&mut self, reporter: &mut Reporter, axis: usize) -> Result<AxisReport> {
        let (grid, (cells, connected)) = (self.problem.grid, self.spanning(&[axis])?);
        let mut report = AxisReport::new(axis, connected);
        for bound in self.bounds.clone() {
            // One layer of cells conducts in parallel. With no path that sum is empty.
            *report.bound_mut(bound) = Some(if connected == 0.0 || grid.cells()[axis] == 1 {
                self.partition.ranks.sum([sum_diffusion(&self.problem, &cells)?])?[0] / self.count
            } else {
                reporter.announce(axis, bound)?;
                let (mut system, plates, unit) = self.set_up(&cells, Some(axis), bound)?;
                let (start, tolerance) = (Instant::now(), reporter.options.tolerance);
                let progress = &mut |now| reporter.tell(axis, bound, Some(now));
                let (energy, outcome) = conductance(&mut system, plates, tolerance, progress)?;
                let what = format!("the {} bound along {}", bound.name(), report.axis);
                reporter.accept(&system, &outcome, &what)?;
                reporter.report.seconds.solve += start.elapsed().as_secs_f64();
                report.iterations = report.iterations.max(outcome.iterations());
                conductivity(&grid, axis, energy * unit * grid.unit().powi(grid.dim() as i32 - 2))
            });
            reporter.done += 1;
        }
        Ok(report)
    }

    /// Reports the tensor, and returns what is known of every axis.
    fn as_unit_cell(&mut self, reporter: &mut Reporter) -> Result<Vec<AxisReport>> {
        let axes = Vec::from_iter(0..self.problem.grid.dim());
        let connected = axes.iter().map(|&axis| Ok(self.spanning(&[axis])?.1));
        let connected = connected.collect::<Result<Vec<_>>>()?;
        let mut reports =
            Vec::from_iter(axes.iter().map(|&axis| AxisReport::new(axis, connected[axis])));
        let (cells, any_connected) = self.spanning(&axes)?;
        let mut mean = vec![vec![0.0; axes.len()]; axes.len()];
        for bound in self.bounds.clone() {
            let mut found = Tensor::default();
            if any_connected > 0.0 {
                reporter.announce(0, bound)?;
                let (mut system, _, unit) = self.set_up(&cells, None, bound)?;
                let tolerance = reporter.options.tolerance;
                found = tensor(reporter, &mut system, bound, &connected, tolerance, unit)?;
            }
            for (axis, report) in reports.iter_mut().enumerate() {
                *report.bound_mut(bound) = Some(found.entries[axis][axis]);
                report.iterations = report.iterations.max(found.iterations[axis]);
                for (mean, entry) in mean[axis].iter_mut().zip(found.entries[axis]) {
                    *mean += entry / self.bounds.len() as f64;
                }
            }
        }
        axes.iter().for_each(|&axis| mean[axis][axis] = reports[axis].mean_of_bounds());
        reporter.report.tensor = Some(mean);
        Ok(reports)
    }

    /// The cells that percolate along any of some `axes`, and their fraction of all that conduct.
    fn spanning(&self, axes: &[usize]) -> Result<(RunSet, f64)> {
        let cells = self.clusters.spanning(axes);
        let [count] = self.partition.ranks.sum([cells.len() as f64])?;
        Ok((cells, count / self.conducting.max(1.0)))
    }

    /// The system of one bound on some `cells`, with its plates and its unit of diffusion.
    fn set_up(
        &mut self,
        cells: &RunSet,
        plates: Option<usize>,
        bound: Bound,
    ) -> Result<(LinearSystem, Plates, f64)> {
        let with_plates = plates.map(|axis| self.problem.between_plates(axis)).transpose()?;
        let problem = with_plates.as_ref().unwrap_or(&self.problem);
        let sample = Sample { problem, partition: &self.partition, cells, plates };
        let DiscreteSample { matrix, plates, unit } = match bound {
            Bound::Lower => sample.volumes(self.unit)?,
            _ => sample.elements(&self.options)?,
        };
        Ok((LinearSystem::new(matrix, &self.options, &mut self.opening)?, plates, unit))
    }
}

/// The sum of the diffusion over the centres of some `cells`.
fn sum_diffusion(Problem { grid, diffusion, .. }: &Problem, cells: &RunSet) -> Result<f64> {
    let (xs, lattice) = (grid.abscissae(0.5), cells.lattice);
    let of_slab = |slab: usize| {
        let (mut rows, mut values, mut sum) = (diffusion.function.rows(grid, &xs), Vec::new(), 0.0);
        for (line, run) in cells.runs_on(lattice.lines_of(slab)) {
            let [_, y, z] = grid.point(lattice.node(0, line), [0.5; 3]);
            values.resize(run.len(), 0.0);
            rows.fill(y, z, run.start(), &mut values);
            let point = |i| [xs[run.start() + i], y, z];
            diffusion.validate("the diffusion", Range::Positive, grid, &values, point)?;
            sum += values.iter().sum::<f64>();
        }
        Ok(sum)
    };
    parallel::map(0..lattice.slabs(), of_slab).into_iter().sum()
}
