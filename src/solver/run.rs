//! One solve, from the data to the report.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use super::Solver;
use crate::error::{Error, Result};
use crate::fem::Load;
use crate::grid::Vector;
use crate::multigrid::{Iteration, Outcome};
use crate::report::{Progress, Report, Seconds};
use crate::solution::Solution;

impl Solver {
    pub(super) fn run(
        &mut self,
        progress: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Solution> {
        let load = self.take_load()?;
        let solution = self.run_with(&load, progress);
        self.load = Some(load);
        solution
    }

    fn run_with(
        &mut self,
        load: &Load,
        progress: &mut dyn FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Solution> {
        let (start, discretisation) = (Instant::now(), Arc::clone(&self.discretisation));
        let operator = &discretisation.operator;
        self.take_back_answer()?;
        let (warm, load_norm) = (std::mem::take(&mut self.warm), self.load_norm()?);
        if warm {
            discretisation.settle(&mut self.engine.cpu.outer[0].u, |_| 0.0);
        }
        let mut iteration = Iteration {
            options: &self.options,
            operator,
            load_norm,
            precision: discretisation.precision(),
            rate: self.rate,
            residuals: vec![0.0],
            progress,
        };
        let (outcome, warning) = if load_norm > 0.0 {
            self.engine.solve(&mut iteration, warm)?
        } else {
            self.engine.solve_trivially()?;
            (Outcome::Converged, None)
        };

        let mut u = std::mem::replace(&mut self.engine.cpu.outer[0].u, Vector::zeros(0)?);
        let fixed = discretisation.boundary.fixed.members().zip(&load.fixed_values);
        fixed.for_each(|(node, &value)| u[operator.layout.address(node)] = value);
        discretisation.centre(&mut u);
        discretisation.settle(&mut u, |part| load.levels[part]);
        let u = Arc::clone(self.answer.insert(Arc::new(u)));

        let residual = iteration.residuals[iteration.residuals.len() - 1];
        let (backend, adapter) = self.engine.names();
        let warnings =
            [&self.warnings, &load.warnings, &self.engine.warnings].into_iter().flatten().cloned();
        let report = Report {
            converged: !matches!(outcome, Outcome::Stalled | Outcome::OutOfIterations),
            iterations: iteration.iterations(),
            gpu: self.engine.gpu.as_ref().filter(|_| adapter.is_some()).map(|gpu| gpu.traffic()),
            backend,
            adapter,
            cells: discretisation.problem.grid.cells().to_vec(),
            unknowns: operator.unknowns(),
            seconds: Seconds {
                setup: self.stages.drain(..).fold(0.0, |sum, stage| sum + stage.1),
                solve: start.elapsed().as_secs_f64(),
            },
            warnings: warnings.chain(warning).chain(caveat(outcome, residual)).collect(),
            residuals: iteration.residuals,
            ..Report::default()
        };
        (self.warm, self.rate) = (residual.is_finite(), iteration.rate);
        let solution =
            Solution::new(Arc::clone(&discretisation), u, load, self.exact.as_ref(), report)?;
        if solution.report.converged {
            Ok(solution)
        } else {
            Err(Error::NotConverged(Box::new(solution)))
        }
    }

    /// Puts the last answer back in the engine. If a [`Solution`] still has it, it is copied, and
    /// into the answer before that if possible, so that time steps allocate nothing.
    pub(crate) fn take_back_answer(&mut self) -> Result<()> {
        let Some(answer) = self.answer.take() else { return Ok(()) };
        self.engine.cpu.outer[0].u = match Arc::try_unwrap(answer) {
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

    /// The 2-norm of the load vector, whose squares may be past the range of a number.
    fn load_norm(&self) -> Result<f64> {
        let norms = self.engine.cpu.load_norms(1.0);
        if norms.l2.is_nan() || !(norms.max == 0.0 || (1e-270..1e270).contains(&norms.max)) {
            return Err(Error::TooLarge("the source or the boundary values are too near the ends of double precision; change the units".into()));
        }
        let safe = norms.max == 0.0 || (1e-100..1e100).contains(&norms.max);
        Ok(if safe {
            norms.l2
        } else {
            norms.max * self.engine.cpu.load_norms(norms.max.recip()).l2
        })
    }
}

/// What the user should know about a solve that ended in this way.
fn caveat(outcome: Outcome, residual: f64) -> Option<String> {
    match outcome {
        Outcome::AtFloor => Some(format!(
            "rounding keeps the relative residual at {residual:.1e}, above the tolerance; the answer is as exact as double precision allows"
        )),
        Outcome::OnePass(ratio) => Some(format!(
            "one pass of full multigrid may not be enough here: its last correction was {ratio} times the estimated \
             discretisation error; use the cg method"
        )),
        _ => None,
    }
}
