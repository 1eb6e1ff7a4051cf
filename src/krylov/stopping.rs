//! When the iteration ends. The rule has three sentences:
//!
//! 1. It goes on until the tolerance is met and the fluxes and sources balance.
//! 2. If rounding stops its progress first, it has converged provided that they balance.
//! 3. It fails if it stops making progress otherwise, or at the iteration limit.
//!
//! The rule sees only the iterations of the present solve.
//!
//! A residual says little about the error: on a fine grid a small one can hide an algebraic error
//! above the discretisation error, and rounding can keep it from getting small at all. The cycle's
//! answer to a residual is an estimate of the error itself, so the rule uses that *step* too.

use crate::backend::SolutionNorms;
use crate::fem::Balance;
use crate::options::Tolerance;

/// Bilinear interpolation is off by `1 / sqrt(120)` of the second difference, in the mean square.
const ERROR_PER_CURVATURE: f64 = 0.09;
/// The algebraic error may be this share of the discretisation error.
const SHARE: f64 = 0.01;
/// Near a singularity the second differences are large while the rest of the field is still second
/// order, so the error must also be below this multiple of `|u| / n²`.
const SMOOTH_BOUND: f64 = 0.05;
/// A step this small beside `|u|` is rounding.
const ROUNDING: f64 = 2e-14;
/// A conductor magnifies rounding, but steps that stay above this are not that.
const MAGNIFIED_ROUNDING: f64 = 1e-9;
/// No converged answer has a larger imbalance, unless the tolerance itself is larger.
const WORST_IMBALANCE: f64 = 1e-6;
/// Short of rounding, the imbalance must also be under this multiple of the tolerance. On smooth
/// shapes it is so when the residual is; a conductor at a boundary hides it from the residual.
const IMBALANCE_PER_TOLERANCE: f64 = 250.0;
/// With no source the fluxes are usually the answer, and this multiple is asked for. Tolerances
/// under 1e-10 count as that, since rounding would often stand in the way.
const SOURCELESS_PER_TOLERANCE: f64 = 40.0;
/// What the automatic tolerance counts as, for that.
const AUTOMATIC: f64 = 1e-9;

/// Whether the rounding of `u` moves the fluxes by more than they may be off.
pub(super) fn is_in_doubt(balance: &Balance, tolerance: Tolerance) -> bool {
    balance.doubt > WORST_IMBALANCE.max(number(tolerance))
}

fn number(tolerance: Tolerance) -> f64 {
    if let Tolerance::Relative(given) = tolerance { given } else { AUTOMATIC }
}

/// Whether an iterate balances well enough; less is asked of one `at_floor`.
pub(super) fn is_balanced(balance: &Balance, tolerance: Tolerance, at_floor: bool) -> bool {
    let usual = IMBALANCE_PER_TOLERANCE * number(tolerance);
    let goal = match tolerance {
        _ if at_floor => WORST_IMBALANCE,
        Tolerance::Relative(tolerance) if balance.is_sourceless => {
            usual.min(SOURCELESS_PER_TOLERANCE * tolerance.max(1e-10))
        }
        _ => usual,
    };
    balance.imbalance <= goal.min(WORST_IMBALANCE).max(number(tolerance))
        && !is_in_doubt(balance, tolerance)
}

/// The iterations of one solve. All is in the scale of the load.
pub(super) struct History {
    /// The 2-norm of each step.
    steps: Vec<f64>,
    /// By how much each lowered the energy.
    gains: Vec<f64>,
    /// The residual before the first step, and after each.
    residuals: Vec<f64>,
}

impl History {
    pub fn new(residual: f64) -> Self {
        Self { steps: Vec::new(), gains: Vec::new(), residuals: vec![residual] }
    }

    pub fn push(&mut self, step: f64, gain: f64, residual: f64) {
        self.gains.push(gain);
        self.steps.push(step);
        self.residuals.push(residual);
    }

    pub fn last_step(&self) -> Option<f64> {
        self.steps.last().copied()
    }

    pub fn residual(&self) -> f64 {
        self.residuals[self.residuals.len() - 1]
    }

    /// Whether the error left is well under the discretisation error of a grid with `cells` along
    /// its longest axis.
    pub fn is_accurate(&self, solution_norms: SolutionNorms, cells: usize) -> bool {
        let smooth = SMOOTH_BOUND * solution_norms.size / (cells * cells) as f64;
        let target = smooth.min(SHARE * ERROR_PER_CURVATURE * solution_norms.curvature);
        // The steps to come shrink like the worst of the last three; with none to go by, slowly.
        let rates = self.steps.windows(2).rev().take(3).map(|pair| pair[1] / pair[0]);
        let rate = rates.reduce(f64::max).unwrap_or(0.9).clamp(0.1, 0.99);
        // A linear field has no discretisation error.
        let least = 10.0 * ROUNDING * solution_norms.size;
        self.last_step().is_some_and(|step| step * rate / (1.0 - rate) <= target || step <= least)
    }

    /// By how much the energy is still too high: the sum of the gains to come, if they shrink like
    /// the worst of the last three, or with none to go by, slowly.
    pub fn excess_energy(&self) -> f64 {
        let rates = self.gains.windows(2).rev().take(3).map(|pair| pair[1] / pair[0]);
        let rate = rates.reduce(f64::max).unwrap_or(0.7).clamp(0.3, 0.95);
        self.gains.last().map_or(f64::INFINITY, |gain| gain * rate / (1.0 - rate))
    }

    /// Whether the last iteration did not halve the residual.
    pub fn is_stagnant(&self) -> bool {
        !has_fallen(&self.residuals, 1, 0.5)
    }

    /// Whether it is rounding that keeps the residual from falling: it is no larger than rounding
    /// makes it, and the steps are negligible or have stopped shrinking.
    ///
    /// `diagonals` are the largest diagonal entry without the contrast in the diffusion, and with it.
    pub fn is_at_floor(
        &self,
        solution_norms: SolutionNorms,
        diagonals: [f64; 2],
        tolerance: Tolerance,
    ) -> bool {
        let Some(step) = self.last_step().filter(|_| self.is_stagnant()) else { return false };
        let [plainly, by_contrast] = diagonals.map(|diagonal| {
            self.residual() <= 100.0 * f64::EPSILON * (1.0 + diagonal * solution_norms.size)
        });
        let given = if let Tolerance::Relative(given) = tolerance { given } else { 0.0 };
        let negligible = step <= given.clamp(ROUNDING, MAGNIFIED_ROUNDING) * solution_norms.size;
        // A conductor's rounding can hide a large error from the residual, but not from the step.
        let small = plainly || step <= MAGNIFIED_ROUNDING * solution_norms.size;
        by_contrast && (negligible || (small && !has_fallen(&self.steps, 2, 0.5)))
    }

    /// Whether neither the residual nor the step has fallen for a long time.
    pub fn is_stalled(&self) -> bool {
        const PATIENCE: usize = 12;
        !has_fallen(&self.residuals, PATIENCE, 0.9) && !has_fallen(&self.steps, PATIENCE, 0.9)
    }
}

/// Whether one of the last `recent` values is below `factor` times all before them.
fn has_fallen(values: &[f64], recent: usize, factor: f64) -> bool {
    let least = |values: &[f64]| values.iter().copied().fold(f64::INFINITY, f64::min);
    let (earlier, last) = values.split_at(values.len().saturating_sub(recent));
    least(last) < factor * least(earlier)
}
