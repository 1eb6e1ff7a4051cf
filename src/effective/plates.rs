//! A sample between a hot plate at 1 and a cold plate at 0.

use std::sync::Arc;

use crate::backend::Residence;
use crate::error::Result;
use crate::grid::{Grid, Unknown};
use crate::krylov::{Balance, Criterion, Outcome, Watcher};
use crate::system::{LinearSystem, RightHandSide};

/// For the hot plate and the cold one, each DoF that couples to it, with the conductance between them.
pub(super) type Plates = [Vec<(Unknown, f64)>; 2];

/// The conductivity of a uniform box that has this conductance along `axis`.
pub(super) fn conductivity(grid: &Grid, axis: usize, conductance: f64) -> f64 {
    let side = |axis: usize| grid.max()[axis] - grid.min()[axis];
    let across = (0..grid.dim()).filter(|&other| other != axis);
    across.fold(conductance * side(axis), |value, other| value / side(other))
}

/// The conductance between the `plates` of a new `system`, in its units and to this relative
/// `tolerance`. It is found as the energy of the solution, which is far more exact than a flux.
pub(super) fn conductance(
    system: &mut LinearSystem,
    plates: Plates,
    tolerance: f64,
    progress: Watcher,
) -> Result<(f64, Outcome)> {
    let operator = Arc::clone(system.operator());
    let (patch, ranks) = (&operator.patch, operator.ranks());
    let by_row = |(dof, conductance)| Some((patch.row(dof)?, conductance));
    let [hot, cold] = plates.map(|plate| Vec::from_iter(plate.into_iter().filter_map(by_row)));
    let load = system.load_mut();
    hot.iter().for_each(|&(row, conductance)| load[patch.address(row)] += conductance);
    let norm = ranks.sum([hot.iter().map(|at| at.1 * at.1).sum()])?[0].sqrt();

    // What flows in through each plate, given `u` on the patch.
    let inflows = |u: &[f64]| {
        ranks.sum([(&hot, 1.0), (&cold, 0.0)].map(|(plate, value)| {
            plate.iter().map(|&(row, size)| size * (value - u[patch.own[row] as usize])).sum()
        }))
    };
    let energy = &|u: &[f64]| inflows(u).map(|[hot, cold]| f64::min(hot, -cold));
    // The fluxes need balance only to the root of the tolerance. Their rounding is that of the
    // energy, though, so it is weighted up to count against the tolerance itself.
    let rounding = f64::EPSILON * norm * tolerance.sqrt().max(1e-6) / tolerance.max(1e-6);
    let mut hot_flux = 0.0;
    let balance = &mut |u: &[f64], _| {
        let [hot, cold] = inflows(u)?;
        let sizes = (hot.abs() + cold.abs()).max(f64::MIN_POSITIVE);
        hot_flux = hot;
        Ok(Balance {
            imbalance: (hot + cold).abs() / sizes,
            rounding: rounding / sizes,
            flow: sizes,
            is_sourceless: true,
        })
    };
    let rhs = RightHandSide {
        residence: Residence::Host,
        norm,
        is_zero: false,
        balance,
        terminals: [&[]; 2],
    };
    let outcome = system.solve(rhs, false, Criterion::Energy { tolerance, energy }, progress)?;
    // With `r = f - A u`, the energy is the hot plate's flux less `u · r`.
    Ok((hot_flux - system.solution_times_residual()?, outcome))
}
