//! What the iterations so far say about the error that is left.
//!
//! A residual says little about the error: on a fine grid a small one can hide an algebraic error
//! above the discretisation error, and rounding can keep it from getting small at all. A step of
//! the iteration is close to `A⁻¹ r`, and so estimates the error itself.

use crate::backend::SolutionNorms;

/// Bilinear interpolation is off by `1 / sqrt(120)` of the second difference, in the mean square.
const ERROR_PER_CURVATURE: f64 = 0.09;
/// The algebraic error may be this fraction of the discretisation error.
const ALGEBRAIC_FRACTION: f64 = 0.01;
/// Near a singularity the second differences are large while the rest of the field is still second
/// order, so the error must also be below this multiple of `|u| / n²`.
const SMOOTH_BOUND: f64 = 0.05;
/// A step this small beside `|u|` is rounding.
const ROUNDING: f64 = 2e-14;
/// A high contrast magnifies rounding, but not to steps larger than this beside `|u|`.
const MAGNIFIED_ROUNDING: f64 = 1e-9;
/// A solve has stalled after this many iterations without progress.
const PATIENCE: usize = 12;

/// How near an iteration is to what rounding allows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Floor {
    Far,
    /// The residual is no larger than rounding may make it, and some step was as small.
    Near,
    /// Such a residual, and steps that are negligible or have stopped shrinking.
    Reached,
}

/// The iterations of one solve after full multigrid. Norms are relative to that of the load.
pub(super) struct History {
    /// The 2-norm of each step.
    steps: Vec<f64>,
    /// By how much each step lowered the energy.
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
    pub fn is_accurate(&self, u: SolutionNorms, cells: usize) -> bool {
        let smooth = SMOOTH_BOUND * u.size / (cells * cells) as f64;
        let target = smooth.min(ALGEBRAIC_FRACTION * ERROR_PER_CURVATURE * u.curvature);
        // A linear field has no discretisation error, so rounding is the target there.
        let is_rounding = self.last_step().is_some_and(|step| step <= 10.0 * ROUNDING * u.size);
        tail(&self.steps, 0.9, [0.1, 0.99]) <= target || is_rounding
    }

    /// By how much the energy is still too high: the sum of the gains to come.
    pub fn excess_energy(&self) -> f64 {
        tail(&self.gains, 0.7, [0.3, 0.95])
    }

    /// Whether the last iteration did not halve the residual.
    pub fn is_stagnant(&self) -> bool {
        !has_fallen(&self.residuals, 1, 0.5)
    }

    /// How near a stagnant residual is to the floor that rounding sets, `100 ε (1 + a |u|)`.
    ///
    /// `diagonals` has two values of `a`: the largest diagonal entry in the poorest conductor, and
    /// the largest of all.
    pub fn floor(&self, u: SolutionNorms, diagonals: [f64; 2], tolerance: f64) -> Floor {
        let [in_poorest, in_best] = diagonals
            .map(|diagonal| self.residual() <= 100.0 * f64::EPSILON * (1.0 + diagonal * u.size));
        let Some(step) = self.last_step().filter(|_| in_best) else { return Floor::Far };
        let is_negligible = step <= tolerance.clamp(ROUNDING, MAGNIFIED_ROUNDING) * u.size;
        // Rounding in a good conductor can hide a large error from the residual, but not from the step.
        let is_tiny = |step: &f64| *step <= MAGNIFIED_ROUNDING * u.size;
        if is_negligible || ((in_poorest || is_tiny(&step)) && !has_fallen(&self.steps, 2, 0.5)) {
            Floor::Reached
        } else if self.steps.iter().any(is_tiny) {
            Floor::Near
        } else {
            Floor::Far
        }
    }

    /// Whether neither the residual nor the step has fallen for a long time.
    pub fn is_stalled(&self) -> bool {
        !has_fallen(&self.residuals, PATIENCE, 0.9) && !has_fallen(&self.steps, PATIENCE, 0.9)
    }
}

/// The sum of the terms still to come, if they form a geometric series. Its ratio is the worst of
/// the last three, kept between `least` and `most`, or with none to go by a cautious `guess`.
fn tail(terms: &[f64], guess: f64, [least, most]: [f64; 2]) -> f64 {
    let ratios = terms.windows(2).rev().take(3).map(|pair| pair[1] / pair[0]);
    let ratio = ratios.reduce(f64::max).unwrap_or(guess).clamp(least, most);
    terms.last().map_or(f64::INFINITY, |last| last * ratio / (1.0 - ratio))
}

/// Whether one of the last `recent` values is below `factor` times all before them.
fn has_fallen(values: &[f64], recent: usize, factor: f64) -> bool {
    let least = |values: &[f64]| values.iter().copied().fold(f64::INFINITY, f64::min);
    let (earlier, last) = values.split_at(values.len().saturating_sub(recent));
    least(last) < factor * least(earlier)
}
