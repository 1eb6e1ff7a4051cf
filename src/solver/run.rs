//! One solve, from the data to the report.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use super::guess::fill_gaps;
use super::{Solver, take_seconds};
use crate::backend::Outer;
use crate::error::{Error, Result};
use crate::fem::{Balance, Discretisation, Load};
use crate::grid::Vector;
use crate::krylov::{Iteration, Outcome};
use crate::report::{Progress, Report, Seconds, Stop};
use crate::solution::Solution;

/// From this contrast on, it is the likely cause of a failure.
const HIGH_CONTRAST: f64 = 1e6;

pub(super) type Watcher<'a> = &'a mut dyn FnMut(Progress) -> ControlFlow<()>;

impl Solver {
    pub(super) fn run(&mut self, progress: Watcher) -> Result<Solution> {
        let boundaries = &self.problem().boundaries;
        let conductors =
            Vec::from_iter((0..boundaries.len()).filter(|&at| boundaries[at].is_floating()));
        match conductors.is_empty() || self.data.is_raw {
            true => self.run_once(progress),
            false => self.run_with_conductors(&conductors, progress),
        }
    }

    /// Solves with the boundary values as they are.
    pub(super) fn run_once(&mut self, progress: Watcher) -> Result<Solution> {
        let load = self.take_load()?;
        let solution = self.run_with(&load, progress);
        self.load = Some(load);
        solution
    }

    fn run_with(&mut self, load: &Load, progress: Watcher) -> Result<Solution> {
        let (start, discretisation) = (Instant::now(), Arc::clone(&self.discretisation));
        self.take_back_answer()?;
        let (warm, gaps) = (std::mem::take(&mut self.warm), std::mem::take(&mut self.gaps));
        if warm {
            let Outer { u, f, .. } = &mut self.engine.cpu.outer[0];
            load.subtract_offsets(&discretisation, u)?;
            fill_gaps(&discretisation.operator, &gaps, f, u);
            discretisation.operator.equalise(u)?;
        }
        let mut iteration = Iteration {
            options: &self.options,
            operator: &discretisation.operator,
            rounding: discretisation.null_space.rounding(),
            load_norm: load.norm,
            energy_tolerance: None,
            balance: &|patch, residual| Balance::new(&discretisation, load, patch, residual),
            residuals: Vec::new(),
            progress,
        };
        let (outcome, warning) = self.engine.solve(&mut iteration, warm, load.is_still)?;
        let mut u = std::mem::replace(self.engine.solution_mut(), Vector::zeros(0)?);
        let restored = load.add_offsets(&discretisation, &mut u);
        let u = Arc::clone(self.answer.insert(Arc::new(u)));
        restored?;

        let residual = iteration.residuals[iteration.residuals.len() - 1];
        let (backend, adapter) = self.engine.names();
        let (iterations, residuals) = (iteration.iterations(), iteration.residuals);
        let report = Report {
            converged: outcome.has_converged(),
            stop: outcome.stop,
            iterations,
            residuals,
            imbalance: outcome.balance.imbalance,
            gpu: self.engine.traffic(),
            backend,
            adapter,
            cells: discretisation.space.grid.cells().to_vec(),
            unknowns: discretisation.unknowns,
            ranks: self.options.ranks.count(),
            seconds: Seconds {
                setup: take_seconds(&mut self.stages),
                solve: start.elapsed().as_secs_f64(),
            },
            warnings: (self
                .all_warnings()?
                .into_iter()
                .chain(load.warning.as_ref().map(ToString::to_string)))
            .chain(warning)
            .chain(self.caveat(&outcome, residual))
            .collect(),
            ..Report::default()
        };
        self.warm = residual.is_finite();
        let (exact, fluxes) = (self.exact.as_ref(), &outcome.balance.fluxes);
        let mut solution =
            Solution::new(&discretisation, u, fluxes, &self.data.values, exact, report)?;
        if solution.report.converged {
            return Ok(solution);
        }
        solution.failure = explain(&discretisation, &outcome, residual);
        Err(Error::NotConverged(Box::new(solution)))
    }

    /// Puts the last answer back in the engine. If a [`Solution`] still has it, it is copied, and
    /// into the answer before that if possible, so that time steps allocate nothing.
    pub(crate) fn take_back_answer(&mut self) -> Result<()> {
        let Some(answer) = self.answer.take() else { return Ok(()) };
        *self.engine.solution_mut() = match Arc::try_unwrap(answer) {
            Ok(own) => own,
            Err(shared) => {
                let copy = self
                    .spare
                    .take()
                    .and_then(Arc::into_inner)
                    .map_or_else(|| Vector::zeros(shared.len()), Ok);
                let mut copy = copy.inspect_err(|_| self.answer = Some(Arc::clone(&shared)))?;
                copy.copy_from_slice(&shared);
                self.spare = Some(shared);
                copy
            }
        };
        Ok(())
    }

    /// What the user should know about a solve that converged in this way.
    pub(super) fn caveat(&self, outcome: &Outcome, residual: f64) -> Option<String> {
        match outcome.stop {
            Stop::Rounding if self.options.tolerance != crate::Tolerance::Auto => Some(format!(
                "rounding keeps the relative residual at {residual:.1e}, short of the tolerance; it is as small as double precision allows"
            )),
            Stop::OnePass if outcome.last_correction > 10.0 => Some(format!(
                "one pass of full multigrid may not be enough here: its last correction was {:.0} times the estimated \
                 discretisation error; use the cg method",
                outcome.last_correction
            )),
            _ => None,
        }
    }
}

/// Why a solve failed, and what would help.
fn explain(discretisation: &Discretisation, outcome: &Outcome, residual: f64) -> String {
    let (Balance { imbalance, doubt, .. }, contrast) =
        (&outcome.balance, discretisation.null_space.contrast());
    let advice = match outcome.stop {
        Stop::Limit => "the iteration limit came first, so raise max-iterations".to_owned(),
        _ if contrast > HIGH_CONTRAST => format!(
            "a contrast of {contrast:.0e} in the diffusion is past what double precision can hold here; lower it, since one of \
             {HIGH_CONTRAST:.0e} already acts as a perfect conductor, and an insulator can be left out of the domain"
        ),
        _ if 1e3 * doubt > *imbalance => {
            "the fluxes are lost in the rounding of u; lower a very large \
             penalty or Robin coefficient, or use a Dirichlet condition in its place"
                .to_owned()
        }
        _ => "the cycle makes no progress; use the default method, smoother, sweeps and penalty"
            .to_owned(),
    };
    format!(
        "the relative residual is {residual:.1e} and the fluxes and sources balance only to {:.1e}; {advice}",
        (imbalance + doubt).min(1.0)
    )
}
