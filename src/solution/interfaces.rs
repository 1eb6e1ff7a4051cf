//! The flux between each two materials that touch.
//!
//! Testing the equations with `v = 1` on one material leaves, besides its sources and its boundary
//! fluxes, a term on each of its interfaces. That is the flux, so each material balances by itself.

use super::interpolant::{Interpolant, corner_values};
use crate::error::Result;
use crate::fem::{Forms, InterfaceForms};
use crate::geometry::BLOCK_CELLS;
use crate::parallel;
use crate::report::InterfaceReport;

/// `loads` has the sum of the load on each side of each interface, or is empty if there is none.
pub(super) fn reports(
    Interpolant { space, u }: &Interpolant,
    forms: &Forms,
    loads: &[[f64; 2]],
) -> Result<Vec<InterfaceReport>> {
    let (Forms { problem, units, pairs, .. }, interfaces) = (forms, &space.domain.interfaces.all);
    let flux = |number: usize| {
        let values = interfaces[number].subcells.map(|subcell| corner_values(space, u, subcell));
        let response = InterfaceForms::new(space, forms, number).response(values);
        let (pair, side) = pairs.place(number);
        let applied = loads.get(number).map_or(0.0, |totals| totals[side]);
        (pair, applied - [response, -response][side])
    };
    let is_own = |&number: &usize| space.domain.owns_subcell(interfaces[number].subcells[0]);
    let own = Vec::from_iter((0..interfaces.len()).filter(is_own));
    let of_batch = |numbers: &[usize]| numbers.iter().copied().map(flux).collect();
    let mut fluxes = vec![0.0; pairs.all.len()];
    for (pair, flux) in parallel::flat_map(own.chunks(BLOCK_CELLS), of_batch) {
        fluxes[pair] += flux;
    }
    space.partition().ranks.sum_each(&mut fluxes)?;
    let touching = pairs.all.iter().zip(fluxes).filter(|(pair, _)| pair.measure > 0.0);
    Ok(Vec::from_iter(touching.map(|(pair, flux)| InterfaceReport {
        between: pair.materials.map(|material| problem.holder_name(material)),
        measure: pair.measure * units.measure(space.grid.dim() - 1),
        flux: flux * units.flux(),
    })))
}
