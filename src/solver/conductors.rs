//! Floating conductors, by superposition.
//!
//! To the matrix a conductor is a Dirichlet boundary. The fluxes are linear in the potentials, with
//! the capacitance matrix as their slope, so a solve at any potentials tells the right ones. As one
//! more unknown, a conductor would couple nodes far apart, which no level's stencil could hold.

use std::sync::Arc;
use std::time::Instant;

use sprs::TriMat;

use super::run::Watcher;
use super::{Solver, take_seconds};
use crate::error::{Error, Result, number};
use crate::fem::Data;
use crate::grid::Vector;
use crate::linalg::Direct;
use crate::options::{Method, Tolerance};
use crate::report::Stop;
use crate::solution::Solution;

/// A conductor's flux is right to this share of all the fluxes, or to a tighter tolerance.
const MISMATCH: f64 = 1e-7;
/// A change of the potentials by this share is rounding.
const SETTLED: f64 = 1e-11;
/// With nothing else to hold `u`, the sources may fail to cancel by this share on a coarse grid.
const UNBALANCED: f64 = 0.01;
const MOST_ROUNDS: usize = 8;

pub(super) struct Conductors {
    capacitance: Direct,
    /// Whether anything but the conductors holds the level of `u`.
    is_grounded: bool,
    /// Those of the last solve.
    potentials: Vec<f64>,
}

impl Solver {
    /// Solves, and finds the potentials of the boundary conditions with these numbers.
    pub(super) fn run_with_conductors(
        &mut self,
        entries: &[usize],
        progress: Watcher,
    ) -> Result<Solution> {
        let (start, data) = (Instant::now(), self.data.clone());
        let setup = take_seconds(&mut self.stages);
        let solved = self.superpose(entries, &data, progress);
        (self.data, self.load) = (data, None);
        let mut solution = solved?;
        (solution.report.seconds.setup, solution.report.seconds.solve) =
            (setup, start.elapsed().as_secs_f64());
        Ok(solution)
    }

    fn run_at(
        &mut self,
        entries: &[usize],
        potentials: &[f64],
        progress: Watcher,
    ) -> Result<Solution> {
        entries
            .iter()
            .zip(potentials)
            .for_each(|(&entry, &value)| self.data.values[entry] = value.into());
        self.load = None;
        self.run_once(progress)
    }

    fn superpose(&mut self, entries: &[usize], data: &Data, progress: Watcher) -> Result<Solution> {
        let mut conductors = match self.conductors.take() {
            Some(known) => known,
            None => {
                let exact = self.exact.take();
                let measured = self.measure_conductors(entries, progress);
                (self.data, self.exact, self.warm) = (data.clone(), exact, false);
                measured?
            }
        };
        let goal = match self.options.tolerance {
            Tolerance::Relative(given) => 100.0 * given,
            Tolerance::Auto => MISMATCH,
        };
        let grid = self.problem().grid;
        let totals: Vec<f64> = entries
            .iter()
            .map(|&at| data.values[at].function.constant(&grid).unwrap_or(0.0))
            .collect();
        let size = |values: &[f64]| values.iter().map(|value| value.abs()).sum::<f64>();
        let mut round = 0;
        loop {
            let mut solution = self.run_at(entries, &conductors.potentials, progress)?;
            let fluxes: Vec<f64> =
                solution.report.boundaries.iter().map(|boundary| boundary.flux).collect();
            let mut change: Vec<f64> =
                entries.iter().zip(&totals).map(|(&at, total)| total - fluxes[at]).collect();
            let (mismatch, net) = (size(&change), change.iter().sum::<f64>());
            let scale = size(&fluxes) + size(&totals);
            conductors.capacitance.solve(&mut change);
            round += 1;
            let is_settled = size(&change)
                <= SETTLED.max(0.01 * goal) * size(&conductors.potentials)
                || (round > 1 && self.options.method == Method::Fmg);
            if mismatch <= goal * scale || is_settled {
                if !conductors.is_grounded {
                    solution.report.warnings.push(ungrounded(net, scale)?);
                }
                self.conductors = Some(conductors);
                return Ok(solution);
            } else if round == MOST_ROUNDS {
                (solution.report.converged, solution.report.stop) = (false, Stop::Stalled);
                solution.failure = format!(
                    "the fluxes of the floating conductors are still off by {:.1e} of all fluxes; tighten the tolerance, or lower the contrast",
                    mismatch / scale
                );
                return Err(Error::NotConverged(Box::new(solution)));
            }
            conductors
                .potentials
                .iter_mut()
                .zip(change)
                .for_each(|(value, change)| *value += change);
        }
    }

    /// Raises each conductor in turn with all other data zero, and then all at once: that gives the
    /// sums of the rows, which are exactly zero if nothing else holds `u`.
    fn measure_conductors(&mut self, entries: &[usize], progress: Watcher) -> Result<Conductors> {
        let (count, nothing) =
            (entries.len(), Vector::zeros(self.discretisation.operator.layout.len())?);
        self.data = Data::raw(self.problem(), Arc::new(nothing));
        let (mut matrix, mut fluxes) = (TriMat::new((count, count)), Vec::new());
        for raised in 0..count + usize::from(count > 1) {
            let potentials: Vec<f64> =
                (0..count).map(|at| f64::from(at == raised || raised == count)).collect();
            self.warm = false;
            let report = self.run_at(entries, &potentials, progress)?.report;
            fluxes = entries.iter().map(|&entry| report.boundaries[entry].flux).collect();
            for (other, flux) in fluxes.iter().enumerate().filter(|_| raised < count) {
                matrix.add_triplet(raised, other, 0.5 * flux);
                matrix.add_triplet(other, raised, 0.5 * flux);
            }
        }
        Ok(Conductors {
            capacitance: Direct::new(&matrix.to_csr(), &fluxes, 0.0)?,
            is_grounded: fluxes.iter().any(|&flux| flux != 0.0),
            potentials: vec![0.0; count],
        })
    }
}

/// The warning for conductors that nothing grounds, if their fluxes miss by no more than `net`.
fn ungrounded(net: f64, scale: f64) -> Result<String> {
    let cause =
        "only floating conductors hold u, with no Dirichlet or Robin boundary and no reaction";
    if net.abs() > UNBALANCED * scale {
        let message = format!(
            "the data are incompatible: {cause}, so their fluxes, the source and the inflow must cancel, but they have an imbalance of {}",
            number(net)
        );
        return Err(Error::Incompatible { imbalance: net, message });
    }
    Ok(format!("{cause}, so only its differences mean anything; one conductor is put at zero"))
}
