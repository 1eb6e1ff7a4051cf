//! The outer iteration: full multigrid, then flexible conjugate gradients or plain cycles.
//!
//! The solution and its residual are in double precision, and the residual is computed afresh
//! after every step, so the precision of the cycle bears on the speed and never on the answer.

use std::ops::ControlFlow;

use super::cycle::{cycle, full_multigrid};
use super::stopping::History;
use crate::backend::{Backend, Change, Norms, Survey};
use crate::error::{Error, Result};
use crate::fem::Operator;
use crate::options::{Method, Options, Tolerance};
use crate::report::Progress;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Converged,
    /// Converged as far as double precision goes, short of the tolerance.
    AtFloor,
    /// The one pass of [`Method::Fmg`] left an error this many times the discretisation error's
    /// estimate, rounded up.
    OnePass(u64),
    /// The cycle has stopped helping; `u` is still a valid iterate.
    Stalled,
    OutOfIterations,
}

/// One solve, which may run on more than one back end in turn.
pub(crate) struct Iteration<'a> {
    pub options: &'a Options,
    pub operator: &'a Operator,
    /// The 2-norm of the load, which is not zero.
    pub load_norm: f64,
    /// How fast the steps shrank in the last solve with this matrix.
    pub rate: Option<f64>,
    /// Relative residuals: at the start, after full multigrid, and after each iteration.
    pub residuals: Vec<f64>,
    pub progress: &'a mut dyn FnMut(Progress) -> ControlFlow<()>,
}

/// The search direction `p`, in the scale of the `x` that it was made from.
#[derive(Clone, Copy)]
struct Direction {
    p_a_p: f64,
    norm: f64,
}

impl Iteration<'_> {
    pub fn iterations(&self) -> usize {
        self.residuals.len().saturating_sub(2)
    }

    /// Solves from the back end's `u` if `warm`, else from zero.
    pub fn run(&mut self, backend: &mut dyn Backend, warm: bool) -> Result<Outcome> {
        self.residuals.clear();
        let (mut scale, mut residual) = (self.load_norm.recip(), 1.0);
        if warm {
            residual = backend.update(0, Change::None, scale)?.l2;
        }
        // A start that is far worse than zero would only cost digits.
        let warm = warm && residual < 1e3;
        self.record(if warm { residual } else { 1.0 })?;
        if warm && self.meets_tolerance(residual) {
            return Ok(Outcome::Converged);
        }
        residual = full_multigrid(backend, self.options, warm, scale)?.l2;
        self.record(residual)?;
        if !residual.is_finite() {
            return Ok(Outcome::Stalled);
        }
        if self.options.method == Method::Fmg {
            return self.judge_one_pass(backend);
        }
        if residual < 1e-12 && residual > 0.0 {
            scale /= residual;
            backend.update(0, Change::None, scale)?;
        }
        self.iterate(backend, scale, true)
    }

    /// Goes on from the back end's `u` after a stall, and does not give up on another.
    pub fn resume(&mut self, backend: &mut dyn Backend) -> Result<Outcome> {
        let Some(&residual) = self.residuals.last().filter(|residual| residual.is_finite()) else {
            return self.run(backend, false);
        };
        let scale = (self.load_norm * residual).recip();
        backend.update(0, Change::None, scale)?;
        self.iterate(backend, scale, false)
    }

    /// Iterates from a state where `b` is the last recorded residual times `scale`.
    fn iterate(
        &mut self,
        backend: &mut dyn Backend,
        mut scale: f64,
        may_stall: bool,
    ) -> Result<Outcome> {
        let mut residual = self.residuals[self.residuals.len() - 1];
        let mut history = History { residuals: vec![residual], ..History::default() };
        let (mut direction, mut survey) = (None, None);
        let outcome = loop {
            if self.meets_tolerance(residual) {
                break Outcome::Converged;
            }
            if let Some(outcome) = self.judge(backend, &history, &mut survey)? {
                break outcome;
            }
            if may_stall && history.is_stalled() {
                break Outcome::Stalled;
            }
            if self.iterations() >= self.options.max_iterations {
                break Outcome::OutOfIterations;
            }
            cycle(backend, self.options, 0)?;
            let Some((change, step)) = self.step(backend, scale, &mut direction)? else {
                break Outcome::Stalled;
            };
            history.steps.push(step / (scale * self.load_norm));
            scale = (self.load_norm * residual).recip();
            let Norms { l2, .. } = backend.update(0, change, scale)?;
            residual *= l2;
            history.residuals.push(residual);
            self.record(residual)?;
            if !residual.is_finite() {
                break Outcome::Stalled;
            }
        };
        self.rate = history.rate().or(self.rate);
        Ok(outcome)
    }

    /// The change that the cycle's `x` calls for and a bound on its norm, in the scale of `x`.
    fn step(
        &self,
        backend: &mut dyn Backend,
        scale: f64,
        direction: &mut Option<Direction>,
    ) -> Result<Option<(Change, f64)>> {
        let products = backend.products(direction.is_some())?;
        let size = products.x_x.sqrt();
        if !(products.x_a_x > 0.0 && products.x_a_x.is_finite() && size.is_finite()) {
            return Ok(None);
        }
        if self.options.method == Method::Cycles {
            return Ok(Some((Change::Add { step: scale.recip() }, size)));
        }
        // Make `x` conjugate to the last direction, unless that leaves only rounding of it.
        let conjugate = direction.map(|last| {
            let beta = -products.p_a_x / last.p_a_p;
            (
                beta,
                Direction {
                    p_a_p: products.x_a_x + beta * products.p_a_x,
                    norm: size + beta.abs() * last.norm,
                },
            )
        });
        let conjugate = conjugate.filter(|(_, next)| next.p_a_p > 1e-4 * products.x_a_x);
        let (beta, next) =
            conjugate.unwrap_or((0.0, Direction { p_a_p: products.x_a_x, norm: size }));
        let alpha = products.x_b / next.p_a_p;
        *direction = Some(next);
        Ok(Some((
            Change::Conjugate { step: alpha / scale, beta },
            size.max(alpha.abs() * next.norm),
        )))
    }

    /// Applies the rules that go by the steps. The survey is kept until a step could change it.
    fn judge(
        &self,
        backend: &mut dyn Backend,
        history: &History,
        kept: &mut Option<Survey>,
    ) -> Result<Option<Outcome>> {
        let automatic = self.options.tolerance == Tolerance::Auto;
        let (Some(&step), [.., before, after]) = (history.steps.last(), &history.residuals[..])
        else {
            return Ok(None);
        };
        if !automatic && *after < 0.5 * before {
            *kept = None;
            return Ok(None);
        }
        let survey = match *kept {
            Some(survey) if step < 0.1 * survey.curvature => survey,
            _ => *kept.insert(backend.survey(self.load_norm.recip())?),
        };
        let cells = self.operator.lattice.cells().into_iter().max().unwrap_or(1);
        if automatic && history.is_accurate(survey, cells, self.rate) {
            return Ok(Some(Outcome::Converged));
        }
        let bound =
            || 100.0 * f64::EPSILON * (1.0 + self.operator.largest_diagonal() * survey.size);
        let floor = if automatic { Outcome::Converged } else { Outcome::AtFloor };
        Ok(history.is_at_floor(survey, bound).then_some(floor))
    }

    /// The last correction of a good pass is a few times the discretisation error. A much larger
    /// one means that the coarse levels miss something, and that as much may still be missing.
    fn judge_one_pass(&self, backend: &mut dyn Backend) -> Result<Outcome> {
        let survey = backend.survey(self.load_norm.recip())?;
        let ratio = survey.correction / (0.3 * survey.curvature + 1e-7 * survey.size);
        Ok(if ratio <= 10.0 { Outcome::Converged } else { Outcome::OnePass(ratio.ceil() as u64) })
    }

    fn meets_tolerance(&self, residual: f64) -> bool {
        match self.options.tolerance {
            Tolerance::Auto => residual == 0.0,
            Tolerance::Relative(tolerance) => residual <= tolerance,
        }
    }

    fn record(&mut self, residual: f64) -> Result<()> {
        self.residuals.push(residual);
        let iteration = self.iterations();
        match (self.progress)(Progress { iteration, residual }) {
            ControlFlow::Continue(()) => Ok(()),
            ControlFlow::Break(()) => Err(Error::Cancelled),
        }
    }
}
