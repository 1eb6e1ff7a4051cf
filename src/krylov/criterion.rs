//! What a caller asks of a solve: an accuracy, and that the answer conserves what it should.

use crate::error::Result;
use crate::options::Tolerance;

/// No converged answer has a larger imbalance, unless the tolerance itself is larger.
pub(crate) const WORST_IMBALANCE: f64 = 1e-6;
/// Until rounding stops the iteration, the imbalance must also be under this multiple of the
/// tolerance. On smooth shapes a small residual implies that. It does not where a good conductor
/// touches a boundary, whose large entries dominate the norm of the load.
const IMBALANCE_PER_TOLERANCE: f64 = 250.0;
/// The stricter multiple for a problem with no source, where the fluxes are usually the answer.
/// Tolerances under 1e-10 count as 1e-10, since rounding would often stand in the way.
const SOURCELESS_PER_TOLERANCE: f64 = 40.0;
/// The tolerance that those multiples apply to under [`Criterion::DiscretisationError`].
const AUTOMATIC: f64 = 1e-9;

/// The accuracy at which the iteration may stop.
#[derive(Clone, Copy)]
pub(crate) enum Criterion<'a> {
    /// `|f - A u| ≤ tolerance |f|` in the 2-norm.
    Residual(f64),
    /// The algebraic error is well under the discretisation error, as estimated from `u` itself.
    DiscretisationError,
    /// The error in the energy is at most `tolerance` times the `energy`, which is estimated from
    /// an iterate's values on the patch. That error is the square of the error in `u`, so few
    /// iterations are enough.
    Energy { tolerance: f64, energy: &'a dyn Fn(&[f64]) -> Result<f64> },
}

/// How well an iterate conserves: the sources and the boundary fluxes should cancel.
#[derive(Clone, Copy, Default)]
pub(crate) struct Balance {
    /// What fails to cancel, over the sum of the sizes of the terms.
    pub imbalance: f64,
    /// How far the rounding of `u` can move the fluxes, on the same scale.
    pub rounding: f64,
    /// The sum of the sizes of the terms.
    pub flow: f64,
    /// Whether there is no source, so that the fluxes are all that flows.
    pub is_sourceless: bool,
}

/// Gives the [`Balance`] of an iterate, from its values on the patch and the sum of its residual.
/// The last call of a solve is for the answer.
pub(crate) type BalanceOf<'a> = &'a mut dyn FnMut(&[f64], f64) -> Result<Balance>;

impl From<Tolerance> for Criterion<'_> {
    fn from(tolerance: Tolerance) -> Self {
        match tolerance {
            Tolerance::Relative(tolerance) => Self::Residual(tolerance),
            Tolerance::Auto => Self::DiscretisationError,
        }
    }
}

impl Criterion<'_> {
    /// The relative accuracy that is asked of `u`, if the caller has given one.
    pub(super) fn tolerance(self) -> Option<f64> {
        match self {
            Self::Residual(tolerance) => Some(tolerance),
            Self::DiscretisationError => None,
            Self::Energy { tolerance, .. } => Some(tolerance.sqrt()),
        }
    }

    /// Whether the rounding of `u` alone moves the fluxes by more than they may be off.
    pub(super) fn is_lost_in_rounding(self, balance: Balance) -> bool {
        balance.rounding > WORST_IMBALANCE.max(self.tolerance().unwrap_or(AUTOMATIC))
    }

    /// Whether an iterate conserves well enough. Less is asked once rounding has stopped the
    /// iteration, `at_floor`.
    pub(super) fn accepts(self, balance: Balance, at_floor: bool) -> bool {
        let tolerance = self.tolerance().unwrap_or(AUTOMATIC);
        let usual = IMBALANCE_PER_TOLERANCE * tolerance;
        let goal = match self {
            _ if at_floor => WORST_IMBALANCE,
            Self::Residual(_) if balance.is_sourceless => {
                usual.min(SOURCELESS_PER_TOLERANCE * tolerance.max(1e-10))
            }
            _ => usual,
        };
        balance.imbalance <= goal.min(WORST_IMBALANCE).max(tolerance)
            && !self.is_lost_in_rounding(balance)
    }
}
