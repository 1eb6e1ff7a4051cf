//! Why a solve failed, and what would help.

use super::state::Solver;
use crate::error::Result;
use crate::fem::Discretisation;
use crate::krylov::{Balance, Outcome, WORST_IMBALANCE};
use crate::options::{Options, Penalty};
use crate::report::Stop;

/// The estimate of the rounding in the fluxes may be too low by this factor.
const UNDERESTIMATE: f64 = 1e3;
/// The spread of the matrix's entries from which it can move the fluxes by [`WORST_IMBALANCE`], and
/// that from which it leaves the small entries under two digits.
const HARMFUL_SPREAD: f64 = 1e8;
const WIDEST_SPREAD: f64 = 1e14;

impl Solver {
    /// The message for a solve that ended with this `outcome`. It blames only what was seen.
    pub(super) fn explain(&self, outcome: &Outcome) -> Result<String> {
        let Balance { imbalance, rounding, .. } = outcome.balance;
        let (spread, source) = self.spread_of_entries()?;
        let changed = changed_settings(&self.options).join(", ");
        let is_rounding =
            outcome.has_reached_floor || UNDERESTIMATE * rounding > imbalance.max(WORST_IMBALANCE);
        let cause = if outcome.stop == Stop::Limit {
            let or = if changed.is_empty() { "" } else { ", or use the default " };
            format!("the iteration limit came first, so raise max-iterations{or}{changed}")
        } else if spread > if is_rounding { HARMFUL_SPREAD } else { WIDEST_SPREAD } {
            source
        } else if rounding > WORST_IMBALANCE {
            "the fluxes are lost in the rounding of u, since the differences that carry them are too small beside it".into()
        } else if !changed.is_empty() {
            format!("the cycle makes no progress; use the default {changed}")
        } else if self.discretisation.unfactored.is_some() {
            "the cycle makes no progress without the direct solve for thin layers".into()
        } else {
            "the cycle makes no progress, though the settings are the defaults and the coefficients are in range; \
             that is a fault of the solver, which another cell count may avoid"
                .into()
        };
        Ok(format!(
            "the relative residual is {:.1e} and the fluxes and sources balance only to {:.1e}; {cause}",
            outcome.residual(),
            (imbalance + rounding).min(1.0)
        ))
    }

    /// About how many times the largest entries of the matrix exceed those that carry the flow, and
    /// the blame for the largest factor in that.
    fn spread_of_entries(&self) -> Result<(f64, String)> {
        const PAST: &str = "past what double precision can hold here";
        let (contrast, aspect) =
            (self.system.conditioning.contrast, self.system.operator().lattice.aspect());
        let Discretisation { space, forms, .. } = &*self.discretisation;
        let penalties = forms.weak_boundaries.iter().flatten().map(|weak| {
            let whole =
                forms.constants_of(space, weak.subcell).diffusion * space.lattice().cell_volume();
            weak.response.iter().sum::<f64>() / whole
        });
        let penalty = self.options.ranks.max(penalties.fold(1.0, f64::max))?;
        let factors = [contrast, aspect * aspect, penalty];
        let largest = factors.into_iter().fold(0.0, f64::max);
        let is_chosen = matches!(self.options.penalty, Penalty::Fixed(_))
            || self.options.gamma.powi(2) > penalty;
        let blame = if largest == contrast {
            format!(
                "a contrast of {contrast:.0e} in the diffusion is {PAST}; lower it, since one of 1e6 already acts as a \
                 perfect conductor, and an insulator can be left out of the domain"
            )
        } else if largest != penalty {
            format!(
                "cells that are {aspect:.0e} times as long as they are thick are {PAST}; use fewer across the thickness, \
                 or more along it"
            )
        } else if is_chosen {
            format!("so large a penalty is {PAST}; lower it")
        } else {
            format!(
                "a layer or a sliver only about {:.0e} of a cell thick is {PAST}; raise glue to close it",
                self.options.gamma / penalty
            )
        };
        Ok((factors.iter().product(), blame))
    }
}

/// The names of the settings that bear on convergence and differ from their defaults.
fn changed_settings(options: &Options) -> Vec<&'static str> {
    let usual = Options::default();
    let settings = [
        ("method", options.method != usual.method),
        ("cycle", options.cycle != usual.cycle),
        ("smoother", options.smoother != usual.smoother),
        ("pre", options.pre != usual.pre),
        ("post", options.post != usual.post),
        ("eta", options.eta != usual.eta),
        ("gamma", options.gamma != usual.gamma),
        ("alpha", options.alpha != usual.alpha),
        ("penalty", options.penalty != usual.penalty),
        ("snapping", options.snapping != usual.snapping),
    ];
    settings.into_iter().filter_map(|(name, is_changed)| is_changed.then_some(name)).collect()
}
