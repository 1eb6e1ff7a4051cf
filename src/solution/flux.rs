//! The flux through each boundary condition, in the form that the discrete equations conserve.
//!
//! Testing the equations with `v = 1` leaves only the boundary terms and the integrals of the
//! source and the reaction. So a weak condition's flux is its part of `l(1) - a(u, 1)`, and a
//! strong one's is the residual of the rows that were taken out.

use rayon::prelude::*;

use crate::error::Result;
use crate::fem::{Discretisation, Load, integrate};
use crate::grid::corner;
use crate::linalg::dot;
use crate::report::BoundaryReport;

pub(super) fn boundaries(
    discretisation: &Discretisation,
    load: &Load,
    u: &[f64],
) -> Result<Vec<BoundaryReport>> {
    let Discretisation { problem, units, boundary, domain, .. } = discretisation;
    let count = problem.boundaries.len();
    let responses = domain.blocks.par_iter().enumerate().map(|(number, block)| {
        let corners: Vec<_> =
            block.cells.iter().map(|cell| discretisation.corners(u, cell.index)).collect();
        let mut sums = vec![0.0; count];
        discretisation.rim(number).add_responses(&corners, &mut sums).map(|()| sums)
    });
    let mut fluxes = load.applied.clone();
    for block in responses.collect::<Vec<_>>() {
        fluxes.iter_mut().zip(block?).for_each(|(flux, response)| *flux -= response);
    }
    add_strong_fluxes(discretisation, load, u, &mut fluxes);

    let measure = |entry: usize| boundary.measures[entry] * units.measure(domain.lattice.dim - 1);
    let report = |(entry, flux): (usize, f64)| BoundaryReport {
        name: problem.boundary_name(entry),
        measure: measure(entry),
        flux: flux * units.flux(),
    };
    let unassigned = (measure(count) > 0.0).then(|| BoundaryReport {
        name: "unassigned".into(),
        measure: measure(count),
        flux: 0.0,
    });
    Ok(fluxes.into_iter().enumerate().map(report).chain(unassigned).collect())
}

/// Where two conditions meet, a fixed node's residual belongs to both. Each gets its own integral
/// of `k du/dn φ_i`, and what is left is shared by area.
fn add_strong_fluxes(discretisation: &Discretisation, load: &Load, u: &[f64], fluxes: &mut [f64]) {
    let (fixed, lattice) = (&discretisation.boundary.fixed, &discretisation.domain.lattice);
    let ranks =
        |cell| (0..lattice.corners()).filter_map(move |c| Some((c, fixed.rank(corner(cell, c))?)));
    let mut left: Vec<f64> = load.fixed_loads.iter().map(|load| -load).collect();
    for &(cell, ref matrix) in &discretisation.pinned {
        let product = matrix.times(&discretisation.corners(u, cell));
        ranks(cell).for_each(|(c, rank)| left[rank] += product[c]);
    }
    let (mut areas, mut shares) = (vec![0.0; fixed.len()], Vec::new());
    for rim in (0..discretisation.domain.blocks.len()).map(|number| discretisation.rim(number)) {
        for (number, cell) in rim.block.cells.iter().enumerate() {
            for (facet, entry) in rim.strong_facets(number) {
                let (values, mut direct, mut area) =
                    (discretisation.corners(u, cell.index), [0.0; 8], [0.0; 8]);
                integrate(lattice, facet, facet.normal_and_measure(lattice), |point| {
                    let density = rim.materials[number].diffusion * dot(&point.slopes, &values);
                    for c in 0..8 {
                        direct[c] += point.weight * point.shapes[c] * density;
                        area[c] += point.weight * point.shapes[c];
                    }
                });
                for (c, rank) in ranks(cell.index).filter(|&(c, _)| area[c] > 0.0) {
                    fluxes[entry as usize] += direct[c];
                    left[rank] -= direct[c];
                    areas[rank] += area[c];
                    shares.push((entry, rank as u32, area[c]));
                }
            }
        }
    }
    for (entry, rank, area) in shares {
        fluxes[entry as usize] += left[rank as usize] * area / areas[rank as usize];
    }
}
