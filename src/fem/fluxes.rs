//! The flux through each boundary condition, in the form that the discrete equations conserve, and
//! how well the fluxes, the sources and the reaction cancel.
//!
//! Testing the equations with `v = 1` leaves only the boundary terms and the integrals of the
//! source and the reaction. So a weak condition's flux is its part of `l(1) - a(u, 1)`, and a
//! strong one's is the residual of the rows that were taken out.

use std::array::from_fn;
use std::collections::HashMap;

use super::discretisation::Discretisation;
use super::forms::{Forms, Pinned, integrate};
use super::rhs::Load;
use crate::dofs::Space;
use crate::error::Result;
use crate::krylov::Balance;
use crate::linalg::dot;

/// The weight, among the sizes of the fluxes, of what flows in and out again within one cell. It
/// gives them a scale where a whole component lies in one cell.
const THROUGH: f64 = 1e-4;

/// The fluxes as they are added up, in grid units.
struct FluxSums {
    /// By boundary condition.
    fluxes: Vec<f64>,
    /// The sum of their sizes, cell by cell.
    sizes: f64,
    /// The 2-norm of the products that cancel in the fluxes, whose rounding stays in them.
    cancelled: f64,
}

/// The flux through each boundary condition in grid units, and the balance, of an iterate without
/// its offsets. It is given by its values on the patch and by the sum of its residual.
pub(crate) fn fluxes_and_balance(
    discretisation: &Discretisation,
    load: &Load,
    patch_values: &[f64],
    residual_sum: f64,
) -> Result<(Vec<f64>, Balance)> {
    let Discretisation { space, forms, operator, .. } = discretisation;
    let value = |dof| operator.patch.reach.number(dof).map_or(0.0, |at| patch_values[at]);
    let mut u = space.patch_dofs.unknowns.map(value);
    for (&at, &value) in forms.boundary.fixed.numbers.iter().zip(&load.terms.fixed) {
        u[at as usize] = value;
    }
    let fluxes = vec![0.0; forms.problem.boundaries.len()];
    let mut sums = FluxSums { fluxes, sizes: 0.0, cancelled: 0.0 };
    sums.add_weak(space, forms, load, &u);
    sums.add_strong(space, forms, load, &u)?;
    let ranks = &space.partition().ranks;
    ranks.sum_each(&mut sums.fluxes)?;
    let join = |a: [f64; 2], b: [f64; 2]| [a[0] + b[0], a[1].hypot(b[1])];
    let [sizes, cancelled] = ranks.reduce([sums.sizes, sums.cancelled], join)?;

    let [source, source_sizes] = load.sources;
    let inflow = sums.fluxes.iter().sum::<f64>() + source;
    // What the reaction absorbs is the inflow less the residual.
    let net = if operator.scheme.uniform_reaction() == Some(0.0) { inflow } else { residual_sum };
    let sizes = (source_sizes + sizes + (inflow - net).abs()).max(f64::MIN_POSITIVE);
    let (imbalance, rounding) = (net.abs() / sizes, 0.25 * f64::EPSILON * cancelled / sizes);
    Ok((sums.fluxes, Balance { imbalance, rounding, is_sourceless: source_sizes == 0.0 }))
}

/// The 2-norm of `terms`, whose squares may be past the range of a number.
fn norm(terms: &[f64]) -> f64 {
    let largest = terms.iter().fold(f64::MIN_POSITIVE, |largest, term| term.abs().max(largest));
    largest * terms.iter().map(|term| (term / largest).powi(2)).sum::<f64>().sqrt()
}

impl FluxSums {
    /// Adds the fluxes of the conditions that are imposed weakly, for `u` at the patch DoFs.
    fn add_weak(&mut self, space: &Space, forms: &Forms, load: &Load, u: &[f64]) {
        let mut responses = Vec::new();
        let all = forms.all_weak_boundaries(space).zip(load.terms.weak_boundaries.iter().flatten());
        for ((subcell, weak), applied) in all.filter(|at| space.domain.owns_subcell(at.0.0)) {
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

    /// Adds the residuals of the fixed nodes' rows. Where two conditions meet at a node, each gets its
    /// own integral of `k du/dn φ_i`, and what is `left` of the residual is divided by area.
    fn add_strong(&mut self, space: &Space, forms: &Forms, load: &Load, u: &[f64]) -> Result<()> {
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
                let Some(node) = fixed.rank(at) else { continue };
                let (row, sum) = pinned.row(&forms.stencil, c);
                left[node] +=
                    dot(&row, &from_fn(|other| values[other] - values[c])) + sum * values[c];
                products[node] += row[c] * values[c];
            }
        }
        self.sizes += left.iter().map(|flux| flux.abs()).sum::<f64>();
        self.cancelled = self.cancelled.hypot(norm(&products));

        let (mut areas, mut portions) = (vec![0.0; owners.len()], Vec::new());
        let is_shared = |node: &usize| fixed.shared.binary_search(node).is_ok();
        for Pinned { subcell, .. } in pinned().take_while(|_| !fixed.shared.is_empty()) {
            let mut nodes = [None; 8];
            for (node, at) in nodes.iter_mut().zip(space.patch_numbers(*subcell)) {
                *node = fixed.rank(at).filter(is_shared);
            }
            if nodes == [None; 8] {
                continue;
            }
            let (block, number) = space.domain.place_of_subcell(*subcell);
            let (block_forms, values) =
                (forms.block(space, block), space.patch_corners(u, *subcell));
            let rises = values.map(|value| value - values[0]);
            for (facet, condition) in block_forms.strong_facets(number) {
                integrate(lattice, facet, facet.normal_and_measure(lattice), |point| {
                    let density =
                        block_forms.materials[number].diffusion * dot(&point.slopes, &rises);
                    for (node, shape) in nodes.iter().zip(point.shapes) {
                        let Some(node) = node.filter(|_| shape > 0.0) else { continue };
                        let area = point.weight * shape;
                        self.fluxes[condition as usize] += area * density;
                        left[node] -= area * density;
                        areas[node] += area;
                        portions.push((condition as usize, node, area));
                    }
                });
            }
        }
        let totals = across_ranks(space, forms, &left, &areas)?;
        let total = |node: usize| totals.get(&node).copied().unwrap_or([left[node], areas[node]]);
        for (condition, node, area) in portions {
            self.fluxes[condition] += total(node)[0] * area / total(node)[1];
        }
        for (node, &(condition, _)) in
            owners.iter().enumerate().filter(|&(node, _)| total(node)[1] == 0.0)
        {
            self.fluxes[condition as usize] += left[node];
        }
        Ok(())
    }
}

/// The sums over all ranks of `left` and `areas`, at each fixed node on a partition interface where two
/// conditions meet. The key is the node's place among the fixed ones.
fn across_ranks(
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
    let on_interface = fixed.nodes.members().enumerate().filter(|&(place, node)| {
        [own.start, own.end].contains(&node[axis]) && fixed.shared.binary_search(&place).is_ok()
    });
    let records = on_interface
        .map(|(node, [i, j, k])| [i as f64, j as f64, k as f64, left[node], areas[node]]);
    for [i, j, k, left, area] in
        partition.ranks.gather(&Vec::from_iter(records))?.into_iter().flatten()
    {
        if let Some(node) = fixed.nodes.rank([i, j, k].map(|index| index as usize)) {
            let total: &mut [f64; 2] = totals.entry(node).or_default();
            *total = [total[0] + left, total[1] + area];
        }
    }
    Ok(totals)
}
