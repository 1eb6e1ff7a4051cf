//! One solve, from the data to the report: `Data → Load → LinearSystem::solve → Solution`.
//!
//! The usual way is `solve_with`, `solve_and_report`, `iterate`. Data other than the solver's own
//! join it through `load_and_solve`.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use super::guess::fill_missing;
use super::state::{Solver, Subject};
use crate::backend::{Outer, Residence};
use crate::error::{Error, Result};
use crate::fem::{Data, Load, Potentials};
use crate::grid::Vector;
use crate::krylov::Watcher;
use crate::problem::Field;
use crate::report::{Progress, Report, Seconds};
use crate::solution::Solution;
use crate::system::RightHandSide;

/// What the iteration found, apart from `u`.
pub(super) struct Iterated {
    /// It lacks all that is read from `u`.
    pub report: Report,
    /// The flux through each boundary condition, in grid units.
    pub fluxes: Vec<f64>,
    /// How far the potential of each terminal lies above its trial.
    rises: Vec<f64>,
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
            let load = solver.cache.load.take().map_or_else(|| solver.make_load(&data), Ok)?;
            let solution = solver.solve_and_report(&load, &data, exact.as_ref(), progress);
            solver.cache.load = Some(load);
            solution
        })
    }

    /// Solves for some `data` other than the solver's own.
    pub(super) fn load_and_solve(&mut self, data: &Data, progress: Watcher) -> Result<Solution> {
        let load = self.make_load(data)?;
        self.solve_and_report(&load, data, None, progress)
    }

    /// The same with any floating conductors as Dirichlet boundaries, as in [`Solver::system`].
    pub(super) fn solve_with_conductors_at_zero(
        &mut self,
        data: &Data,
        progress: Watcher,
    ) -> Result<Solution> {
        self.cache.load = None;
        let load = || Load::new(&self.discretisation, data, self.system.load_mut(), true);
        let load = (self.stages.time("load", load)?, Potentials::default());
        self.solve_and_report(&load, data, None, progress)
    }

    /// Integrates `data` into the system's `f`.
    fn make_load(&mut self, data: &Data) -> Result<(Load, Potentials)> {
        self.cache.load = None;
        self.stages
            .time("load", || Potentials::load(&self.discretisation, data, self.system.load_mut()))
    }

    /// Solves for the `load` of `data`, whose vector is the system's `f`.
    fn solve_and_report(
        &mut self,
        (load, potentials): &(Load, Potentials),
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
        let Iterated { mut report, fluxes, rises, failure } =
            self.iterate((load, potentials), Residence::Host, warm, progress)?;
        let (conductors, raised) = (
            &discretisation.conductors,
            (!rises.is_empty()).then(|| load.raised(&discretisation, &rises)),
        );
        let (load, data) =
            (raised.as_ref().unwrap_or(load), potentials.data(conductors, data, &rises));
        self.start.potentials =
            potentials.trials(conductors).zip(rises).map(|(trial, rise)| trial + rise).collect();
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
        (load, potentials): (&Load, &Potentials),
        residence: Residence,
        warm: bool,
        progress: Watcher,
    ) -> Result<Iterated> {
        let (discretisation, mut fluxes) = (Arc::clone(&self.discretisation), Vec::new());
        let (mut guesses, mut rises) = (vec![0.0; potentials.loads.len()], Vec::new());
        let earlier =
            self.start.potentials.iter().zip(potentials.trials(&discretisation.conductors));
        for (guess, (last, trial)) in
            guesses.iter_mut().zip(earlier).filter(|_| warm && !load.is_zero)
        {
            *guess = last - trial;
        }
        let balance = &mut |patch_values: &[f64], residual_sum| {
            let balance;
            (fluxes, balance) =
                potentials.fluxes_and_balance(&discretisation, load, patch_values, residual_sum)?;
            patch_values[patch_values.len() - guesses.len()..].clone_into(&mut rises);
            Ok(balance)
        };
        let is_zero = load.is_zero && residence == Residence::Host;
        let rhs = RightHandSide {
            residence,
            norm: load.norm,
            is_zero,
            balance,
            terminals: [&guesses, &potentials.loads],
        };
        let outcome = self.system.solve(rhs, warm, self.options.tolerance.into(), progress)?;

        if self.system.gpu.is_none() {
            (self.cache.resident, self.cache.partial_load) = (None, None);
        }
        let ungrounded = match outcome.has_converged() {
            true => potentials.check_grounding(&discretisation, &fluxes, outcome.balance)?,
            false => None,
        };
        let warnings =
            load.warning.iter().chain(&outcome.warnings).chain(&ungrounded).cloned().collect();
        self.warnings.insert(Subject::LastSolve, warnings);
        let failure = (!outcome.has_converged()).then(|| self.explain(&outcome)).transpose()?;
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
        Ok(Iterated { report, fluxes, rises, failure })
    }
}
