//! One solve, from the data to the report: `Data → Load → LinearSystem::solve → Solution`.
//!
//! The usual way is `solve_with`, `solve_and_report`, `iterate`. Data other than the solver's own,
//! such as the trial potentials of floating conductors, join it through `load_and_solve`.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use super::conductors::{Conductors, floating};
use super::guess::fill_missing;
use super::state::{Solver, Subject};
use crate::backend::{Outer, Residence};
use crate::error::{Error, Result};
use crate::fem::{Data, Load, fluxes_and_balance};
use crate::grid::Vector;
use crate::krylov::{Balance, Outcome, Watcher};
use crate::problem::Field;
use crate::report::{Progress, Report, Seconds, Stop};
use crate::solution::Solution;
use crate::system::RightHandSide;

/// From this contrast on, it is the likely cause of a failure.
const HIGH_CONTRAST: f64 = 1e6;

/// What the iteration found, apart from `u`.
pub(super) struct Iterated {
    /// It lacks all that is read from `u`.
    pub report: Report,
    /// The flux through each boundary condition, in grid units.
    pub fluxes: Vec<f64>,
    /// Why the iteration failed, and what would help.
    pub failure: Option<String>,
}

impl Solver {
    /// Solves the problem.
    ///
    /// # Errors
    /// [`Error::NotConverged`] with the last iterate, a device fault, or what is wrong with data
    /// that were set since the last solve. The solver can be used again afterwards.
    pub fn solve(&mut self) -> Result<Solution> {
        self.solve_with(|_| ControlFlow::Continue(()))
    }

    /// Like [`Solver::solve`], and calls `progress` with each new residual. If that breaks, the
    /// solve ends with [`Error::Cancelled`].
    pub fn solve_with(
        &mut self,
        mut progress: impl FnMut(Progress) -> ControlFlow<()> + Send,
    ) -> Result<Solution> {
        let progress: &mut (dyn FnMut(Progress) -> ControlFlow<()> + Send) = &mut progress;
        self.on_all(|solver| {
            let (data, exact) = (solver.data.clone(), solver.exact.clone());
            if !floating(solver.problem()).is_empty() {
                return solver.solve_with_conductors(&data, exact.as_ref(), progress);
            }
            let load = solver.cache.load.take().map_or_else(|| solver.make_load(&data), Ok)?;
            let solution = solver.solve_and_report(&load, &data, exact.as_ref(), progress);
            solver.cache.load = Some(load);
            solution
        })
    }

    /// Solves for some `data`, and finds the potentials of any floating conductors.
    pub(super) fn solve_with_conductors(
        &mut self,
        data: &Data,
        exact: Option<&Field>,
        progress: Watcher,
    ) -> Result<Solution> {
        let conditions = floating(self.problem());
        if conditions.is_empty() {
            return self.load_and_solve(data, exact, progress);
        }
        let (start, setup) = (Instant::now(), self.stages.take_seconds());
        let mut conductors = match self.cache.conductors.take() {
            Some(known) => known,
            None => {
                let zeros = Vector::zeros(self.discretisation.space.layout.len())?;
                let nothing = Data::of_load(self.problem(), Arc::new(zeros));
                self.start.is_warm = false;
                Conductors::measure(conditions, nothing, &mut |data| {
                    let solution = self.load_and_solve(data, None, progress);
                    self.start.is_warm = false;
                    solution
                })?
            }
        };
        let (grid, options) = (self.problem().grid, self.options.clone());
        let solve = &mut |data: &Data| self.load_and_solve(data, exact, progress);
        let mut solution = conductors.superpose(data.clone(), &grid, &options, solve)?;
        self.cache.conductors = Some(conductors);
        solution.report.seconds = Seconds::new(setup, start.elapsed().as_secs_f64());
        Ok(solution)
    }

    /// Solves for `data` in which a floating conductor's value is its potential.
    pub(super) fn load_and_solve(
        &mut self,
        data: &Data,
        exact: Option<&Field>,
        progress: Watcher,
    ) -> Result<Solution> {
        let load = self.make_load(data)?;
        self.solve_and_report(&load, data, exact, progress)
    }

    /// Integrates `data` into the system's `f`.
    fn make_load(&mut self, data: &Data) -> Result<Load> {
        self.cache.load = None;
        self.stages
            .time("load", || Load::new(&self.discretisation, data, self.system.load_mut(), true))
    }

    /// Solves for the `load` of `data`, whose vector is the system's `f`.
    fn solve_and_report(
        &mut self,
        load: &Load,
        data: &Data,
        exact: Option<&Field>,
        progress: Watcher,
    ) -> Result<Solution> {
        let (start, discretisation) = (Instant::now(), Arc::clone(&self.discretisation));
        self.take_back_answer()?;
        let warm = std::mem::take(&mut self.start.is_warm);
        let missing = std::mem::take(&mut self.start.missing);
        if warm {
            let Outer { u, f, .. } = &mut self.system.cpu.outer[0];
            load.subtract_offsets(&discretisation, u)?;
            fill_missing(&discretisation.operator.patch, &missing, f, u);
            discretisation.operator.equalise(u)?;
        }
        let Iterated { mut report, fluxes, failure } =
            self.iterate(load, Residence::Host, warm, progress)?;
        let mut u = std::mem::replace(self.system.solution_mut(), Vector::zeros(0)?);
        let restored = load.add_offsets(&discretisation, &mut u);
        let u = Arc::clone(self.start.answer.insert(Arc::new(u)));
        restored?;
        self.start.is_warm = report.residuals.last().is_some_and(|last| last.is_finite());

        report.seconds = Seconds::new(self.stages.take_seconds(), start.elapsed().as_secs_f64());
        let mut solution = Solution::new(
            &discretisation,
            u,
            &load.terms.interfaces.totals,
            &fluxes,
            &data.values,
            exact,
            report,
        )?;
        solution.report.seconds.total =
            solution.report.seconds.setup + start.elapsed().as_secs_f64();
        let Some(failure) = failure else { return Ok(solution) };
        solution.failure = failure;
        Err(Error::NotConverged(Box::new(solution)))
    }

    /// Runs the iteration for a `load` whose vector is on the host or on the device.
    pub(super) fn iterate(
        &mut self,
        load: &Load,
        residence: Residence,
        warm: bool,
        progress: Watcher,
    ) -> Result<Iterated> {
        let (discretisation, mut fluxes) = (Arc::clone(&self.discretisation), Vec::new());
        let balance = &mut |patch_values: &[f64], residual_sum| {
            let balance;
            (fluxes, balance) =
                fluxes_and_balance(&discretisation, load, patch_values, residual_sum)?;
            Ok(balance)
        };
        let is_zero = load.is_zero && residence == Residence::Host;
        let rhs = RightHandSide { residence, norm: load.norm, is_zero, balance };
        let outcome = self.system.solve(rhs, warm, self.options.tolerance.into(), progress)?;

        if self.system.gpu.is_none() {
            (self.cache.resident, self.cache.partial_load) = (None, None);
        }
        let warnings = load.warning.iter().chain(&outcome.warnings).cloned().collect();
        self.warnings.insert(Subject::LastSolve, warnings);
        let contrast = self.system.conditioning.contrast;
        let failure = (!outcome.has_converged()).then(|| explain(&outcome, contrast));
        let (backend, adapter) = self.system.backend_and_adapter();
        let report = Report {
            converged: outcome.has_converged(),
            stop: outcome.stop,
            iterations: outcome.iterations(),
            imbalance: outcome.balance.imbalance,
            residuals: outcome.residuals,
            gpu: self.system.traffic(),
            backend,
            adapter,
            cells: discretisation.space.grid.cells().to_vec(),
            unknowns: discretisation.unknowns,
            ranks: self.options.ranks.count(),
            warnings: self.warning_texts(|_| true)?,
            ..Report::default()
        };
        Ok(Iterated { report, fluxes, failure })
    }
}

/// Why a solve failed, and what would help.
fn explain(outcome: &Outcome, contrast: f64) -> String {
    let Balance { imbalance, rounding, .. } = outcome.balance;
    let advice = match outcome.stop {
        Stop::Limit => "the iteration limit came first, so raise max-iterations",
        _ if contrast > HIGH_CONTRAST => &format!(
            "a contrast of {contrast:.0e} in the diffusion is past what double precision can hold here; lower it, since one of \
             {HIGH_CONTRAST:.0e} already acts as a perfect conductor, and an insulator can be left out of the domain"
        ),
        _ if 1e3 * rounding > imbalance => {
            "the fluxes are lost in the rounding of u; lower a very large \
             penalty or Robin coefficient, or use a Dirichlet condition in its place"
        }
        _ => "the cycle makes no progress; use the default method, smoother, sweeps and penalty",
    };
    format!(
        "the relative residual is {:.1e} and the fluxes and sources balance only to {:.1e}; {advice}",
        outcome.residual(),
        (imbalance + rounding).min(1.0)
    )
}
