//! The outer iteration: full multigrid, then flexible conjugate gradients or plain cycles.
//!
//! The solution and its residual are in double precision, and the residual is computed afresh
//! after every step, so the precision of the cycle bears on the speed and never on the answer.
//! The cycle gets the residual scaled to about one, as `b`, and answers with `x ≈ A⁻¹ b`.

use std::ops::ControlFlow;

use super::criterion::{Balance, Criterion};
use super::history::History;
use super::stopping::StoppingRule;
use crate::backend::{Change, Norms, Operations, Products, SolutionNorms};
use crate::error::{Error, Result};
use crate::multigrid::{cycle, full_multigrid};
use crate::options::{Method, Options};
use crate::report::{Progress, Stop};
use crate::warning::Warning;

/// After a step that shrinks the residual by this factor, the rounding of that step is much of what
/// is left. Directions conjugate to the step could never remove that, so CG restarts.
const RESTART: f64 = 1e-4;
/// A first guess with a larger relative residual would only cost digits, so zero takes its place.
const WORST_START: f64 = 1e3;
/// A smaller residual after full multigrid is formed again, in a scale that suits single precision.
const RESCALED: f64 = 1e-12;
/// The last correction of a good pass of full multigrid is a few times the discretisation error.
/// If it is over this multiple, as much may still be missing.
const LARGEST_CORRECTION: f64 = 10.0;

/// Is told of each new residual, and may cancel the solve.
pub(crate) type Watcher<'a> = &'a mut dyn FnMut(Progress) -> ControlFlow<()>;

/// How a solve ended.
pub(crate) struct Outcome {
    pub stop: Stop,
    /// The balance of the last iterate.
    pub balance: Balance,
    /// Whether the residual came down to what rounding allows.
    pub has_reached_floor: bool,
    /// Relative residuals: at the start, after full multigrid, and after each iteration.
    pub residuals: Vec<f64>,
    pub warnings: Vec<Warning>,
}

impl Outcome {
    pub fn has_converged(&self) -> bool {
        !matches!(self.stop, Stop::Limit | Stop::Stalled)
    }

    /// The iterations after full multigrid.
    pub fn iterations(&self) -> usize {
        self.residuals.len().saturating_sub(2)
    }

    /// The last relative residual.
    pub fn residual(&self) -> f64 {
        self.residuals[self.residuals.len() - 1]
    }
}

/// One solve of `A u = f`, whose vectors the back end holds.
pub(crate) struct Iteration<'a> {
    options: &'a Options,
    rule: StoppingRule<'a>,
    progress: Watcher<'a>,
    residuals: Vec<f64>,
}

/// The search direction `p`, in the scale of the `x` that it was made from.
#[derive(Clone, Copy)]
struct Direction {
    p_a_p: f64,
    /// A bound on its 2-norm.
    norm: f64,
}

impl<'a> Iteration<'a> {
    pub fn new(options: &'a Options, rule: StoppingRule<'a>, progress: Watcher<'a>) -> Self {
        Self { options, rule, progress, residuals: Vec::new() }
    }

    /// Accepts the back end's `u`, which is zero, as the answer to a load of zero. The residual is
    /// formed all the same, so that a dead device shows.
    pub fn confirm_zero(&mut self, backend: &mut dyn Operations) -> Result<Outcome> {
        self.residuals = vec![0.0];
        let norms = backend.update(0, Change::None, 1.0)?;
        self.end(backend, Stop::Tolerance, norms.sum)
    }

    /// Solves from the back end's `u` if `warm`, else from zero.
    pub fn run(&mut self, backend: &mut dyn Operations, warm: bool) -> Result<Outcome> {
        self.residuals.clear();
        self.rule.has_reached_floor = false;
        let scale = self.rule.load_norm.recip();
        let start = warm.then(|| backend.update(0, Change::None, scale)).transpose()?;
        let start = start.filter(|norms| norms.l2 < WORST_START);
        self.record(start.map_or(1.0, |norms| norms.l2))?;
        if let Some(Norms { l2, sum, .. }) = start
            && let Some(end) =
                self.rule.check(backend, &History::new(l2), sum / scale, &mut None)?
        {
            return Ok(self.outcome(end));
        }
        let norms = full_multigrid(backend, self.options, start.is_some(), scale)?;
        self.record(norms.l2)?;
        match self.options.method {
            Method::Fmg if norms.l2.is_finite() => self.end_after_one_pass(backend, norms, scale),
            _ => self.iterate(backend, norms, scale),
        }
    }

    /// Iterates from a `b` that has these `norms`, and is the residual times `scale`.
    fn iterate(
        &mut self,
        backend: &mut dyn Operations,
        mut norms: Norms,
        mut scale: f64,
    ) -> Result<Outcome> {
        let mut history = History::new(norms.l2);
        if norms.l2 < RESCALED && norms.l2 > 0.0 {
            scale /= norms.l2;
            norms = backend.update(0, Change::None, scale)?;
        }
        let (mut direction, mut solution_norms) = (None, None);
        loop {
            let sum = norms.sum / scale;
            if let Some(end) = self.rule.check(backend, &history, sum, &mut solution_norms)? {
                return Ok(self.outcome(end));
            }
            if self.residuals.len() - 2 >= self.options.max_iterations {
                return self.end(backend, Stop::Limit, sum);
            }
            // A residual that is mostly rounding is not orthogonal to the last direction, and CG
            // would diverge.
            direction.take_if(|_| self.rule.has_reached_floor);
            cycle(backend, self.options, 0)?;
            let products = backend.products(direction.is_some())?;
            if !(products.x_a_x + products.x_x).is_finite() {
                return self.end(backend, Stop::Stalled, sum);
            }
            let (change, size) = self.next_change(products, scale, &mut direction);
            let length =
                if let Change::Conjugate { step, .. } = change { step } else { scale.recip() };
            let gain = (length * products.x_b / scale).abs();
            let step = size / (scale * self.rule.load_norm);

            scale = (self.rule.load_norm * history.residual()).recip();
            norms = backend.update(0, change, scale)?;
            if norms.l2 < RESTART {
                direction = None;
            }
            history.push(step, gain, history.residual() * norms.l2);
            self.record(history.residual())?;
        }
    }

    /// The change to `u` that the cycle's `x` calls for, and a bound on its norm in the scale of `x`.
    fn next_change(
        &self,
        Products { x_b, x_a_x, p_a_x, x_x }: Products,
        scale: f64,
        direction: &mut Option<Direction>,
    ) -> (Change, f64) {
        let (size, last) = (x_x.abs().sqrt(), direction.take());
        // `x·b` and `x·Ax` are about equal, unless `x` is mostly rounding or a constant in the null
        // space. Their ratio would then make a wild step.
        if self.options.method == Method::Cycles || !(x_a_x > 0.0 && x_b.abs() < 1e4 * x_a_x) {
            return (Change::Add { step: scale.recip() }, size);
        }
        // Make `x` conjugate to the last direction, unless that leaves only rounding of it.
        let conjugate = last.map(|last| {
            let beta = -p_a_x / last.p_a_p;
            (beta, Direction { p_a_p: x_a_x + beta * p_a_x, norm: size + beta.abs() * last.norm })
        });
        let conjugate = conjugate.filter(|(_, next)| next.p_a_p > 1e-4 * x_a_x);
        let (beta, next) = conjugate.unwrap_or((0.0, Direction { p_a_p: x_a_x, norm: size }));
        let alpha = x_b / next.p_a_p;
        *direction = Some(next);
        (Change::Conjugate { step: alpha / scale, beta }, size.max(alpha.abs() * next.norm))
    }

    fn end_after_one_pass(
        &mut self,
        backend: &mut dyn Operations,
        norms: Norms,
        scale: f64,
    ) -> Result<Outcome> {
        let SolutionNorms { size, curvature, correction } = backend.solution_norms(scale)?;
        let correction = correction / (0.3 * curvature + 1e-7 * size);
        let mut outcome = self.end(backend, Stop::OnePass, norms.sum / scale)?;
        if correction > LARGEST_CORRECTION {
            outcome.warnings.push(Warning::OnePassNotEnough { correction });
        }
        Ok(outcome)
    }

    /// Ends at the back end's `u`, whose residual has this `sum`, without asking the rule.
    fn end(&mut self, backend: &mut dyn Operations, stop: Stop, sum: f64) -> Result<Outcome> {
        let balance = self.rule.balance(backend, sum)?;
        Ok(self.outcome((stop, balance)))
    }

    fn outcome(&mut self, (stop, balance): (Stop, Balance)) -> Outcome {
        let (residuals, has_reached_floor) =
            (std::mem::take(&mut self.residuals), self.rule.has_reached_floor);
        let mut outcome =
            Outcome { stop, balance, has_reached_floor, residuals, warnings: Vec::new() };
        if let (Stop::Rounding, Criterion::Residual(_)) = (stop, self.rule.criterion) {
            outcome.warnings.push(Warning::RoundingFloor { residual: outcome.residual() });
        }
        outcome
    }

    fn record(&mut self, residual: f64) -> Result<()> {
        self.residuals.push(residual);
        let iteration = self.residuals.len().saturating_sub(2);
        (self.progress)(Progress { iteration, residual }).continue_value().ok_or(Error::Cancelled)
    }
}
