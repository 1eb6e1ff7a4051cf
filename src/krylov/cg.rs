//! The outer iteration: full multigrid, then flexible conjugate gradients or plain cycles.
//!
//! The solution and its residual are in double precision, and the residual is computed afresh
//! after every step, so the precision of the cycle bears on the speed and never on the answer.

use std::ops::ControlFlow;

use super::stopping::{History, is_balanced, is_in_doubt};
use crate::backend::{Change, Norms, Operations, Products, SolutionNorms};
use crate::error::{Error, Result, number};
use crate::fem::Balance;
use crate::multigrid::{cycle, full_multigrid};
use crate::operator::Operator;
use crate::options::{Method, Options, Tolerance};
use crate::report::{Progress, Stop};

/// After a step that takes the residual under this share of what it was, the rounding of that step
/// is much of what is left. Directions conjugate to it could never remove that, so they start anew.
const STEEPEST: f64 = 1e-4;
/// A start with a larger relative residual would only cost digits, so zero takes its place.
const WORST_START: f64 = 1e3;
/// A smaller residual after full multigrid is formed again, in a scale that suits single precision.
const RESCALED: f64 = 1e-12;

/// How a solve ended.
pub(crate) struct Outcome {
    pub stop: Stop,
    /// That of the last iterate.
    pub balance: Balance,
    /// After [`Stop::OnePass`], the last correction over the estimated discretisation error. In a
    /// good pass it is a few; much more means that as much may still be missing.
    pub last_correction: f64,
}

impl Outcome {
    pub fn has_converged(&self) -> bool {
        !matches!(self.stop, Stop::Limit | Stop::Stalled)
    }

    /// What would help, if an iteration on the energy has failed at this `contrast`.
    pub fn advice(&self, contrast: f64) -> Option<String> {
        match self.stop {
            Stop::Limit => Some("raise max-iterations or the tolerance".into()),
            Stop::Stalled => Some(format!(
                "a contrast of {} is past what double precision can hold here, so lower it or leave the poorest conductor out",
                number(contrast)
            )),
            _ => None,
        }
    }
}

/// One solve.
pub(crate) struct Iteration<'a> {
    pub options: &'a Options,
    pub operator: &'a Operator,
    /// How much the problem magnifies the rounding of the residual: see [`History::is_at_floor`].
    pub rounding: [f64; 2],
    /// What the residuals are relative to.
    pub load_norm: f64,
    /// If given, the relative error allowed in the energy, which `balance` must return as the fluxes
    /// `[energy, -energy]`. The options' tolerance then bounds only the imbalance.
    pub energy_tolerance: Option<f64>,
    /// The balance of an iterate, from its values on the patch and the sum of its residual.
    pub balance: &'a dyn Fn(&[f64], f64) -> Result<Balance>,
    /// Relative residuals: at the start, after full multigrid, and after each iteration.
    pub residuals: Vec<f64>,
    pub progress: &'a mut dyn FnMut(Progress) -> ControlFlow<()>,
}

/// The norms of the residual, which the back end's `b` holds times `scale`.
#[derive(Clone, Copy)]
struct Residual {
    norms: Norms,
    scale: f64,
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

    /// Accepts the back end's `u`, which is zero, as the answer to a load of zero.
    pub fn confirm_zero(&mut self, backend: &mut dyn Operations) -> Result<Outcome> {
        self.residuals = vec![0.0];
        let norms = backend.update(0, Change::None, 1.0)?;
        self.outcome(backend, Stop::Tolerance, Residual { norms, scale: 1.0 })
    }

    /// Solves from the back end's `u` if `warm`, else from zero.
    pub fn run(&mut self, backend: &mut dyn Operations, warm: bool) -> Result<Outcome> {
        self.residuals.clear();
        let scale = self.load_norm.recip();
        let start = warm.then(|| backend.update(0, Change::None, scale)).transpose()?;
        let start = start.filter(|norms| norms.l2 < WORST_START);
        self.record(start.map_or(1.0, |norms| norms.l2))?;
        if let Some(norms) = start
            && let Some(outcome) =
                self.judge(backend, &History::new(norms.l2), Residual { norms, scale }, &mut None)?
        {
            return Ok(outcome);
        }
        let mut now = Residual {
            norms: full_multigrid(backend, self.options, start.is_some(), scale)?,
            scale,
        };
        self.record(now.norms.l2)?;
        if self.options.method == Method::Fmg && now.norms.l2.is_finite() {
            let SolutionNorms { size, curvature, correction } = backend.solution_norms(scale)?;
            let last_correction = correction / (0.3 * curvature + 1e-7 * size);
            return Ok(Outcome { last_correction, ..self.outcome(backend, Stop::OnePass, now)? });
        }
        let mut history = History::new(now.norms.l2);
        if now.norms.l2 < RESCALED && now.norms.l2 > 0.0 {
            now.scale /= now.norms.l2;
            now.norms = backend.update(0, Change::None, now.scale)?;
        }
        let (mut direction, mut solution_norms) = (None, None);
        loop {
            if let Some(outcome) = self.judge(backend, &history, now, &mut solution_norms)? {
                return Ok(outcome);
            }
            if self.iterations() >= self.options.max_iterations {
                return self.outcome(backend, Stop::Limit, now);
            }
            cycle(backend, self.options, 0)?;
            let products = backend.products(direction.is_some())?;
            if !(products.x_a_x + products.x_x).is_finite() {
                return self.outcome(backend, Stop::Stalled, now);
            }
            let (change, norm) = self.next_change(products, now.scale, &mut direction);
            let length =
                if let Change::Conjugate { step, .. } = change { step } else { now.scale.recip() };
            let gain = (length * products.x_b / now.scale).abs();
            let (relative_step, scale) = (
                norm / (now.scale * self.load_norm),
                (self.load_norm * history.residual()).recip(),
            );
            now = Residual { norms: backend.update(0, change, scale)?, scale };
            if now.norms.l2 < STEEPEST {
                direction = None;
            }
            history.push(relative_step, gain, history.residual() * now.norms.l2);
            self.record(history.residual())?;
        }
    }

    /// The change that the cycle's `x` calls for and a bound on its norm, in the scale of `x`.
    fn next_change(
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

    /// Applies the stopping rule. The survey is kept until a step could change it.
    fn judge(
        &self,
        backend: &mut dyn Operations,
        history: &History,
        now: Residual,
        kept: &mut Option<SolutionNorms>,
    ) -> Result<Option<Outcome>> {
        let (tolerance, residual) = (self.options.tolerance, history.residual());
        let needed =
            history.last_step().filter(|_| tolerance == Tolerance::Auto || history.is_stagnant());
        *kept = match (needed, *kept) {
            (None, _) => None,
            (Some(step), Some(solution_norms)) if step < 0.1 * solution_norms.curvature => {
                Some(solution_norms)
            }
            _ => Some(backend.solution_norms(self.load_norm.recip())?),
        };
        let cells = self.operator.lattice.cells().into_iter().max().unwrap_or(1);
        let met = match tolerance {
            _ if let Some(share) = self.energy_tolerance => {
                let fluxes = self.outcome(backend, Stop::Tolerance, now)?.balance.fluxes;
                residual == 0.0 || history.excess_energy() <= share * fluxes[0].min(-fluxes[1])
            }
            Tolerance::Relative(tolerance) => residual <= tolerance,
            Tolerance::Auto => {
                residual == 0.0
                    || kept.is_some_and(|solution_norms| history.is_accurate(solution_norms, cells))
            }
        };
        let at_floor = match kept.filter(|_| history.is_stagnant()) {
            Some(solution_norms) if residual != 0.0 => {
                let diagonal = self.operator.ranks().max(self.operator.largest_diagonal())?;
                history.is_at_floor(
                    solution_norms,
                    self.rounding.map(|factor| factor * diagonal),
                    tolerance,
                )
            }
            _ => residual == 0.0,
        };
        let stuck = !residual.is_finite() || history.is_stalled();
        if !(met || at_floor || stuck) {
            return Ok(None);
        }
        let outcome = self.outcome(backend, Stop::Stalled, now)?;
        let stop = match is_balanced(&outcome.balance, tolerance, at_floor) {
            true if met => Some(Stop::Tolerance),
            true if at_floor => Some(Stop::Rounding),
            _ if at_floor && is_in_doubt(&outcome.balance, tolerance) => Some(Stop::Stalled),
            _ => (stuck || residual == 0.0).then_some(Stop::Stalled),
        };
        Ok(stop.map(|stop| Outcome { stop, ..outcome }))
    }

    fn outcome(&self, backend: &mut dyn Operations, stop: Stop, now: Residual) -> Result<Outcome> {
        let balance = (self.balance)(backend.patch_values()?, now.norms.sum / now.scale)?;
        Ok(Outcome { stop, balance, last_correction: 0.0 })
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
