//! When an iterate is good enough, and when the iteration needs help.
//!
//! A residual says little about the error: on a fine grid a small one can hide an algebraic error
//! above the discretisation error, and rounding can keep it from getting small at all. The cycle's
//! answer to a residual is an estimate of the error itself, so the rules here use that *step*.

use crate::backend::Survey;

/// Bilinear interpolation is off by `1 / sqrt(120)` of the second difference, in the mean square.
const ERROR_PER_CURVATURE: f64 = 0.09;
/// The algebraic error may be this share of the discretisation error.
const SHARE: f64 = 0.01;
/// Near a singularity the second differences are large while the rest of the field is still second
/// order, so the error must also be below this multiple of `|u| / n²`.
const SMOOTH_BOUND: f64 = 0.05;
/// Steps shrink at least this fast on a problem that the coarse levels describe well. On others an
/// error can hide behind small steps for a while, so the target gets a hundred times stricter.
const EASY_RATE: f64 = 0.2;
/// A step this small beside `|u|` is rounding.
const ROUNDING: f64 = 2e-14;
/// No iterate with a larger relative residual is an answer. If rounding explains one, the matrix
/// is singular to working precision.
const WORST_RESIDUAL: f64 = 0.05;

/// A run of iterations with one hierarchy. All is in the scale of the load.
pub(super) struct History {
    /// The 2-norm of each step.
    steps: Vec<f64>,
    /// The energy norm of the cycle's last answer, which a drift of a floating part does not change.
    energy: f64,
    /// The residual before the first step, and after each.
    residuals: Vec<f64>,
}

impl History {
    pub fn new(residual: f64) -> Self {
        Self { steps: Vec::new(), energy: f64::INFINITY, residuals: vec![residual] }
    }

    pub fn push(&mut self, step: f64, energy: f64, residual: f64) {
        self.steps.push(step);
        self.residuals.push(residual);
        self.energy = energy;
    }

    pub fn last_step(&self) -> Option<f64> {
        self.steps.last().copied()
    }

    /// The worst ratio of a step to the one before among the `recent` ones, if there have been two.
    pub fn rate(&self, recent: usize) -> Option<f64> {
        self.steps.windows(2).rev().take(recent).map(|pair| pair[1] / pair[0]).reduce(f64::max)
    }

    /// Whether the error left is well under the discretisation error of a grid with `cells` along
    /// its longest axis. `known_rate` is that of an earlier solve with the same matrix.
    pub fn is_accurate(&self, survey: Survey, cells: usize, known_rate: Option<f64>) -> bool {
        let Some(step) = self.last_step().filter(|_| self.residual() <= WORST_RESIDUAL) else {
            return false;
        };
        let smooth = SMOOTH_BOUND * survey.size / (cells * cells) as f64;
        let target = smooth.min(SHARE * ERROR_PER_CURVATURE * survey.curvature);
        // With no rate to go by, assume a slow one.
        let rate = self.rate(3).or(known_rate).unwrap_or(0.9).clamp(0.1, 0.99);
        let strictness =
            if self.rate(usize::MAX).is_some_and(|worst| worst > EASY_RATE) { 0.01 } else { 1.0 };
        step * rate / (1.0 - rate) <= strictness * target || step <= 10.0 * ROUNDING * survey.size
    }

    /// Whether the last iteration did not halve the residual.
    pub fn is_stagnant(&self) -> bool {
        !has_fallen(&self.residuals, 1, 0.5)
    }

    /// Whether it is rounding that keeps a stagnant residual from falling, in a matrix with no diagonal entry
    /// above `diagonal`. The bound on the residual keeps a cycle that does nothing from passing.
    pub fn is_at_floor(&self, survey: Survey, diagonal: f64, precision: f64) -> bool {
        let Some(step) = self.last_step() else { return false };
        let (noise, stuck) = (precision * survey.size, !has_fallen(&self.residuals, 4, 0.9));
        let spent = step <= ROUNDING * survey.size || self.energy <= 2.0 * diagonal.sqrt() * noise;
        let explained =
            self.residual() <= WORST_RESIDUAL.min(100.0 * (f64::EPSILON + diagonal * noise));
        explained && (spent || (stuck && step <= 1e4 * ROUNDING * survey.size))
    }

    /// Whether the last three iterations gained less than two digits. A good cycle gains five.
    pub fn is_slow(&self) -> bool {
        matches!(self.residuals[..], [.., before, _, _, after] if after > 0.01 * before)
    }

    /// Whether neither the residual nor the step has reached a new low for a long time.
    pub fn is_stalled(&self) -> bool {
        const PATIENCE: usize = 12;
        !has_fallen(&self.residuals, PATIENCE, 1.0) && !has_fallen(&self.steps, PATIENCE, 1.0)
    }

    pub fn residual(&self) -> f64 {
        self.residuals[self.residuals.len() - 1]
    }
}

/// Whether one of the last `recent` values is below `factor` times all before them.
fn has_fallen(values: &[f64], recent: usize, factor: f64) -> bool {
    let least = |values: &[f64]| values.iter().copied().fold(f64::INFINITY, f64::min);
    let (earlier, last) = values.split_at(values.len().saturating_sub(recent));
    least(last) < factor * least(earlier)
}
