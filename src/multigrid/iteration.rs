//! The outer iteration: full multigrid, then flexible conjugate gradients or plain cycles.
//!
//! The solution and its residual are in double precision, and the residual is computed afresh
//! after every step, so the precision of the cycle bears on the speed and never on the answer.

use std::ops::ControlFlow;

use super::cycle::{cycle, full_multigrid};
use super::stopping::History;
use crate::backend::{Backend, Change, Products, Survey};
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
    /// The relative precision to which the equations can be met.
    pub precision: f64,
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
        let mut history = History::new(self.residuals[self.residuals.len() - 1]);
        let (mut direction, mut survey) = (None, None);
        let outcome = loop {
            if let Some(outcome) = self.judge(backend, &history, &mut survey)? {
                break outcome;
            }
            if self.iterations() >= self.options.max_iterations {
                break Outcome::OutOfIterations;
            }
            if history.is_slow() && self.shorten(backend) {
                (history, direction, self.rate) = (History::new(history.residual()), None, None);
            }
            if may_stall && history.is_stalled() {
                break Outcome::Stalled;
            }
            cycle(backend, self.options, 0)?;
            let products = backend.products(direction.is_some())?;
            if !(products.x_a_x + products.x_x).is_finite() {
                break Outcome::Stalled;
            }
            let (change, step) = self.step(products, scale, &mut direction);
            let unit = (scale * self.load_norm).recip();
            scale = (self.load_norm * history.residual()).recip();
            let residual = history.residual() * backend.update(0, change, scale)?.l2;
            history.push(step * unit, products.x_a_x.abs().sqrt() * unit, residual);
            self.record(residual)?;
            if !residual.is_finite() {
                break Outcome::Stalled;
            }
        };
        self.rate = history.rate(usize::MAX).or(self.rate);
        Ok(outcome)
    }

    /// The change that the cycle's `x` calls for and a bound on its norm, in the scale of `x`.
    fn step(
        &self,
        products: Products,
        scale: f64,
        direction: &mut Option<Direction>,
    ) -> (Change, f64) {
        let Products { x_b, x_a_x, p_a_x, x_x } = products;
        let (size, last) = (x_x.sqrt(), direction.take());
        // The two products are about equal unless `x` is mostly rounding, or a drift of a floating
        // part. Their ratio would then make a wild step.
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

    /// Slow convergence means that the coarsest levels join what the domain keeps apart, such as
    /// the teeth of a comb. This moves the direct solve to a finer level, as far as factoring that
    /// costs no more than the iterations so far: about `n` in 2D, and `n²` in 3D.
    fn shorten(&self, backend: &mut dyn Backend) -> bool {
        let work = self.iterations() * self.operator.unknowns();
        let affordable = if self.operator.lattice.dim < 3 {
            15_000 + work / 100
        } else {
            3000 + (12 * work).isqrt()
        };
        self.options.method == Method::Cg
            && self.options.coarsest.is_none()
            && backend.shorten(affordable)
    }

    /// Applies the stopping rules. The survey is kept until a step could change it.
    fn judge(
        &self,
        backend: &mut dyn Backend,
        history: &History,
        kept: &mut Option<Survey>,
    ) -> Result<Option<Outcome>> {
        if self.meets_tolerance(history.residual()) {
            return Ok(Some(Outcome::Converged));
        }
        let automatic = self.options.tolerance == Tolerance::Auto;
        let Some(step) = history.last_step().filter(|_| automatic || history.is_stagnant()) else {
            *kept = None;
            return Ok(None);
        };
        let survey = match *kept {
            Some(survey) if step < 0.1 * survey.curvature => survey,
            _ => *kept.insert(backend.survey(self.load_norm.recip())?),
        };
        let cells = self.operator.lattice.cells().into_iter().max().unwrap_or(1);
        if automatic && history.is_accurate(survey, cells, self.rate) {
            return Ok(Some(Outcome::Converged));
        }
        let at_floor = history.is_stagnant()
            && history.is_at_floor(survey, self.operator.largest_diagonal(), self.precision);
        Ok(at_floor.then_some(if automatic { Outcome::Converged } else { Outcome::AtFloor }))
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
