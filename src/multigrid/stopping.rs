//! When an iterate is good enough.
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

/// The steps and residuals of a run of iterations, all in the scale of the load.
#[derive(Default)]
pub(super) struct History {
    pub steps: Vec<f64>,
    /// The residual before the first step, and after each.
    pub residuals: Vec<f64>,
}

impl History {
    /// The worst ratio of a step to the one before, if there have been two.
    pub fn rate(&self) -> Option<f64> {
        self.steps.windows(2).map(|pair| pair[1] / pair[0]).reduce(f64::max)
    }

    /// Whether the error left is well under the discretisation error of a grid with `cells` along
    /// its longest axis. `known_rate` is that of an earlier solve with the same matrix.
    pub fn is_accurate(&self, survey: Survey, cells: usize, known_rate: Option<f64>) -> bool {
        let Some(&step) = self.steps.last() else { return false };
        let target = (SHARE * ERROR_PER_CURVATURE * survey.curvature)
            .min(SMOOTH_BOUND * survey.size / (cells * cells) as f64);
        // With no rate to go by, assume a slow one.
        let rate = self.rate().or(known_rate).unwrap_or(0.9).clamp(0.1, 0.99);
        let strictness = if rate > EASY_RATE && self.steps.len() > 1 { 0.01 } else { 1.0 };
        step * rate / (1.0 - rate) <= strictness * target || step <= 10.0 * ROUNDING * survey.size
    }

    /// Whether rounding keeps the residual from falling further. `bound` gives a generous limit on
    /// what rounding can explain, so that a cycle that does nothing is not taken for convergence.
    pub fn is_at_floor(&self, survey: Survey, bound: impl FnOnce() -> f64) -> bool {
        let (Some(&step), Some(&residual)) = (self.steps.last(), self.residuals.last()) else {
            return false;
        };
        let spent = (step <= ROUNDING * survey.size && !self.has_fallen(1, 0.5))
            || (step <= 1e4 * ROUNDING * survey.size && !self.has_fallen(4, 0.9));
        spent && residual <= bound()
    }

    /// Whether neither the residual nor the step has reached a new low for a long time.
    pub fn is_stalled(&self) -> bool {
        const PATIENCE: usize = 10;
        !self.has_fallen(PATIENCE, 1.0) && !has_fallen(&self.steps, PATIENCE, 1.0)
    }

    fn has_fallen(&self, recent: usize, factor: f64) -> bool {
        has_fallen(&self.residuals, recent, factor)
    }
}

/// Whether one of the last `recent` values is below `factor` times all before them.
fn has_fallen(values: &[f64], recent: usize, factor: f64) -> bool {
    let least = |values: &[f64]| values.iter().copied().fold(f64::INFINITY, f64::min);
    let (earlier, last) = values.split_at(values.len().saturating_sub(recent));
    least(last) < factor * least(earlier)
}
