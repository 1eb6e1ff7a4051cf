//! When the iteration ends. The rule has three sentences:
//!
//! 1. It goes on until the criterion is met and the fluxes and sources balance.
//! 2. If rounding stops its progress first, it has converged provided that they balance.
//! 3. It fails if it stops making progress otherwise, or at the iteration limit.
//!
//! The rule sees only the iterations of the present solve.

use super::criterion::{Balance, BalanceOf, Criterion};
use super::history::{Floor, History};
use crate::backend::{Operations, SolutionNorms};
use crate::error::Result;
use crate::operator::Operator;
use crate::report::Stop;

/// The stopping rule of one solve.
pub(crate) struct StoppingRule<'a> {
    pub criterion: Criterion<'a>,
    pub balance: BalanceOf<'a>,
    /// `|f|`, which the residuals are relative to.
    pub load_norm: f64,
    pub operator: &'a Operator,
    /// Times the largest diagonal entry, these are the `diagonals` of [`History::floor`].
    pub floor_factors: [f64; 2],
    /// Whether the residual of this solve has come down to what rounding allows.
    pub has_reached_floor: bool,
}

impl StoppingRule<'_> {
    /// The balance of the back end's `u`, whose residual has this sum.
    pub(super) fn balance(&mut self, backend: &mut dyn Operations, sum: f64) -> Result<Balance> {
        (self.balance)(backend.patch_values()?, sum)
    }

    /// Why the iteration should end at the back end's `u`, if it should. The `norms` of `u` cost a
    /// pass over it, so they are kept from call to call until a step could change them.
    pub(super) fn check(
        &mut self,
        backend: &mut dyn Operations,
        history: &History,
        residual_sum: f64,
        norms: &mut Option<SolutionNorms>,
    ) -> Result<Option<(Stop, Balance)>> {
        let (criterion, residual) = (self.criterion, history.residual());
        let needs_norms = criterion.tolerance().is_none() || history.is_stagnant();
        *norms = match (history.last_step().filter(|_| needs_norms), *norms) {
            (None, _) => None,
            (Some(step), Some(kept)) if step < 0.1 * kept.curvature => Some(kept),
            _ => Some(backend.solution_norms(self.load_norm.recip())?),
        };
        let is_exact = residual == 0.0;
        let is_met = is_exact || self.is_met(backend, history, *norms)?;
        let floor = if is_exact { Floor::Reached } else { self.floor(history, *norms)? };
        let at_floor = floor == Floor::Reached;
        self.has_reached_floor |= floor != Floor::Far;
        let is_stuck = is_exact || !residual.is_finite() || history.is_stalled();
        if !(is_met || at_floor || is_stuck) {
            return Ok(None);
        }
        let balance = self.balance(backend, residual_sum)?;
        let stop = match criterion.accepts(balance, at_floor) {
            true if is_met => Stop::Tolerance,
            true if at_floor => Stop::Rounding,
            _ if is_stuck || (at_floor && criterion.is_lost_in_rounding(balance)) => Stop::Stalled,
            _ => return Ok(None),
        };
        Ok(Some((stop, balance)))
    }

    fn is_met(
        &self,
        backend: &mut dyn Operations,
        history: &History,
        norms: Option<SolutionNorms>,
    ) -> Result<bool> {
        let cells = self.operator.lattice.cells().into_iter().max().unwrap_or(1);
        Ok(match self.criterion {
            Criterion::Residual(tolerance) => history.residual() <= tolerance,
            Criterion::DiscretisationError => norms.is_some_and(|u| history.is_accurate(u, cells)),
            Criterion::Energy { tolerance, energy } => {
                history.excess_energy() <= tolerance * energy(backend.patch_values()?)?
            }
        })
    }

    fn floor(&self, history: &History, norms: Option<SolutionNorms>) -> Result<Floor> {
        let Some(norms) = norms.filter(|_| history.is_stagnant()) else { return Ok(Floor::Far) };
        let diagonal = self.operator.ranks().max(self.operator.largest_diagonal())?;
        let diagonals = self.floor_factors.map(|factor| factor * diagonal);
        Ok(history.floor(norms, diagonals, self.criterion.tolerance().unwrap_or(0.0)))
    }
}
