//! The flux through each boundary condition, in the form that the discrete equations conserve, and
//! how well the fluxes, the sources and the reaction cancel.
//!
//! Testing the equations with `v = 1` leaves only the boundary terms and the integrals of the
//! source and the reaction. So a weak condition's flux is its part of `l(1) - a(u, 1)`, and a
//! strong one's is the residual of the rows that were taken out.

use std::array::from_fn;
use std::collections::HashMap;

use super::discretisation::Discretisation;
use super::forms::Forms;
use super::forms::Pinned;
use super::forms::integrate;
use super::rhs::Load;
use crate::dofs::Space;
use crate::error::Result;
use crate::linalg::dot;

/// What flows in and out again within one cell counts with this weight. It gives the sizes a scale
/// where a whole part lies in one cell.
const THROUGH: f64 = 1e-4;

/// In grid units.
#[derive(Clone, Default)]
pub(crate) struct Balance {
    /// The flux through each of the problem's conditions.
    pub fluxes: Vec<f64>,
    /// What fails to cancel, over the sum of the sizes of the terms, cell by cell.
    pub imbalance: f64,
    /// How far the rounding of `u` can move the fluxes, on the same scale.
    pub doubt: f64,
    /// Whether there is no source, so that the fluxes are all that flows.
    pub is_sourceless: bool,
}

/// The fluxes as they are added up.
struct Account {
    fluxes: Vec<f64>,
    sizes: f64,
    /// The 2-norm of the products that cancel in the fluxes.
    cancelled: f64,
}

impl Balance {
    /// For the iterate that has these values on the patch, by compact number, and whose residual
    /// adds up to `residual`. The levels are still out of it.
    pub fn new(of: &Discretisation, load: &Load, compact: &[f64], residual: f64) -> Result<Self> {
        let Discretisation { space, forms, operator, .. } = of;
        let mut u = space
            .patch_dofs
            .unknowns
            .map(|at| operator.patch.reach.number(at).map_or(0.0, |at| compact[at]));
        for (&at, &value) in forms.boundary.fixed.numbers.iter().zip(&load.terms.fixed) {
            u[at as usize] = value;
        }
        let fluxes = vec![0.0; forms.problem.boundaries.len()];
        let mut account = Account { fluxes, sizes: 0.0, cancelled: 0.0 };
        account.add_weak(of, load, &u);
        account.add_strong(of, load, &u)?;
        let ranks = &space.partition().ranks;
        ranks.sum_each(&mut account.fluxes)?;
        let join = |a: [f64; 2], b: [f64; 2]| [a[0] + b[0], a[1].hypot(b[1])];
        [account.sizes, account.cancelled] =
            ranks.reduce([account.sizes, account.cancelled], join)?;

        let inflow = account.fluxes.iter().sum::<f64>() + load.sources[0];
        // What the reaction absorbs is the inflow less the residual.
        let net = if operator.scheme.uniform_reaction() == Some(0.0) { inflow } else { residual };
        let sizes = (load.sources[1] + account.sizes + (inflow - net).abs()).max(f64::MIN_POSITIVE);
        Ok(Self {
            fluxes: account.fluxes,
            imbalance: net.abs() / sizes,
            doubt: 0.25 * f64::EPSILON * account.cancelled / sizes,
            is_sourceless: load.sources[1] == 0.0,
        })
    }
}

/// The 2-norm of `terms`, whose squares may be past the range of a number.
fn norm(terms: &[f64]) -> f64 {
    let largest = terms.iter().fold(f64::MIN_POSITIVE, |largest, term| term.abs().max(largest));
    largest * terms.iter().map(|term| (term / largest).powi(2)).sum::<f64>().sqrt()
}

impl Account {
    fn add_weak(
        &mut self,
        Discretisation { space, forms, .. }: &Discretisation,
        load: &Load,
        u: &[f64],
    ) {
        let mut responses = Vec::new();
        for ((subcell, weak), applied) in forms
            .all_weak_boundaries(space)
            .zip(load.terms.weak_boundaries.iter().flatten())
            .filter(|at| space.domain.owns_subcell(at.0.0))
        {
            let values = space.patch_corners(u, subcell);
            let response = dot(&weak.response, &values);
            let flux = applied.iter().sum::<f64>() - response;
            let at_corner = |c: usize| (applied[c] - weak.response[c] * values[c]).abs();
            self.fluxes[weak.condition] += flux;
            self.sizes += flux.abs() + THROUGH * (0..8).map(at_corner).sum::<f64>();
            responses.push(response);
        }
        self.cancelled = self.cancelled.hypot(norm(&responses));
    }

    /// Where two conditions meet, a fixed node's residual belongs to both. Each gets its own
    /// integral of `k du/dn φ_i`, and what is left is shared by area.
    fn add_strong(
        &mut self,
        Discretisation { space, forms, .. }: &Discretisation,
        load: &Load,
        u: &[f64],
    ) -> Result<()> {
        let pinned = || forms.pinned.iter().filter(|at| space.domain.owns_subcell(at.subcell));
        let (lattice, fixed) = (space.lattice(), &forms.boundary.fixed);
        let (owners, mut products) = (&fixed.owners, vec![0.0; fixed.owners.len()]);
        let applied = if owners.is_empty() { Vec::new() } else { load.terms.applied(space, forms) };
        let own = |&at: &u32| {
            if space.patch_dofs.is_own(at as usize) { -applied[at as usize] } else { 0.0 }
        };
        let mut left: Vec<f64> = fixed.numbers.iter().map(own).collect();
        for pinned in pinned() {
            let values = space.patch_corners(u, pinned.subcell);
            for (c, at) in space.patch_numbers(pinned.subcell).enumerate() {
                let Some(rank) = fixed.rank(at) else { continue };
                let (row, sum) = pinned.row(&forms.stencil, c);
                left[rank] +=
                    dot(&row, &from_fn(|other| values[other] - values[c])) + sum * values[c];
                products[rank] += row[c] * values[c];
            }
        }
        self.sizes += left.iter().map(|flux| flux.abs()).sum::<f64>();
        self.cancelled = self.cancelled.hypot(norm(&products));

        let (mut areas, mut shares) = (vec![0.0; owners.len()], Vec::new());
        let blocks = &space.domain.blocks;
        let is_shared = |rank: &usize| fixed.shared.binary_search(rank).is_ok();
        for Pinned { subcell, .. } in pinned().take_while(|_| !fixed.shared.is_empty()) {
            let mut ranks = [None; 8];
            for (rank, at) in ranks.iter_mut().zip(space.patch_numbers(*subcell)) {
                *rank = fixed.rank(at).filter(is_shared);
            }
            if ranks == [None; 8] {
                continue;
            }
            let block_forms =
                forms.block(space, blocks.partition_point(|block| block.first <= *subcell) - 1);
            let (number, values) =
                (subcell - block_forms.block.first, space.patch_corners(u, *subcell));
            let rises = values.map(|value| value - values[0]);
            for (facet, entry) in block_forms.strong_facets(number) {
                integrate(lattice, facet, facet.normal_and_measure(lattice), |point| {
                    let density =
                        block_forms.materials[number].diffusion * dot(&point.slopes, &rises);
                    for (rank, shape) in ranks.iter().zip(point.shapes) {
                        let Some(rank) = rank.filter(|_| shape > 0.0) else { continue };
                        let area = point.weight * shape;
                        self.fluxes[entry as usize] += area * density;
                        left[rank] -= area * density;
                        areas[rank] += area;
                        shares.push((entry as usize, rank, area));
                    }
                });
            }
        }
        let totals = across_cuts(space, forms, &left, &areas)?;
        let total = |rank: usize| totals.get(&rank).copied().unwrap_or([left[rank], areas[rank]]);
        for (entry, rank, area) in shares {
            self.fluxes[entry] += total(rank)[0] * area / total(rank)[1];
        }
        for (rank, &(entry, _)) in
            owners.iter().enumerate().filter(|&(rank, _)| total(rank)[1] == 0.0)
        {
            self.fluxes[entry as usize] += left[rank];
        }
        Ok(())
    }
}

/// For the fixed nodes on a cut where two conditions meet, by rank: what is `left` and the `areas`,
/// both sides together.
fn across_cuts(
    space: &Space,
    forms: &Forms,
    left: &[f64],
    areas: &[f64],
) -> Result<HashMap<usize, [f64; 2]>> {
    let (partition, fixed, mut totals) = (space.partition(), &forms.boundary.fixed, HashMap::new());
    if partition.ranks.is_alone() {
        return Ok(totals);
    }
    let (axis, own) = (partition.lattice.slab_axis(), partition.slabs());
    let on_cut = fixed.nodes.members().enumerate().filter(|&(rank, node)| {
        [own.start, own.end].contains(&node[axis]) && fixed.shared.binary_search(&rank).is_ok()
    });
    let told =
        on_cut.map(|(rank, [i, j, k])| [i as f64, j as f64, k as f64, left[rank], areas[rank]]);
    for [i, j, k, left, area] in
        partition.ranks.gather(&Vec::from_iter(told))?.into_iter().flatten()
    {
        if let Some(rank) = fixed.nodes.rank([i, j, k].map(|index| index as usize)) {
            let total: &mut [f64; 2] = totals.entry(rank).or_default();
            *total = [total[0] + left, total[1] + area];
        }
    }
    Ok(totals)
}
