//! The flux through each boundary condition, in the form that the discrete equations conserve, and
//! how well the fluxes, the sources and the reaction cancel.
//!
//! Testing the equations with `v = 1` leaves only the boundary terms and the integrals of the
//! source and the reaction. So a weak condition's flux is its part of `l(1) - a(u, 1)`, and a
//! strong one's is the residual of the rows that were taken out.

use std::array::from_fn;

use super::conditions::is_strong;
use super::discretisation::Discretisation;
use super::fixed::Fixed;
use super::forms::{Forms, facet_points};
use super::rhs::Load;
use crate::dofs::Space;
use crate::error::Result;
use crate::halo::Partition;
use crate::krylov::Balance;
use crate::linalg::dot;

/// The weight, among the sizes of the fluxes, of what flows in and out again within one cell. It
/// gives them a scale where a whole component lies in one cell.
const THROUGH: f64 = 1e-4;
/// A bound on the rounding of a sum of fluxes, over the 2-norm of the products that cancel in them.
const NOISE: f64 = 100.0 * f64::EPSILON;

/// The fluxes as they are added up, in grid units.
struct FluxSums<'a> {
    totals: &'a [Option<f64>],
    /// By boundary condition.
    fluxes: Vec<f64>,
    /// The sum of their sizes, cell by cell, for the conditions with no total.
    sizes: f64,
    /// The 2-norm of the products that cancel in the fluxes, whose rounding stays in them: for the
    /// conditions with no total, and for the others.
    cancelled: [f64; 2],
}

/// The flux through each boundary condition in grid units, and the balance, of an iterate without
/// its offsets. It is given by its values on the patch and by the sum of its residual.
///
/// `totals` is empty, or has the flux of each condition for which that is an equation of the system.
/// The total stands for the flux, and any error beyond its rounding counts as an imbalance. In a good
/// conductor that rounding is large, but the rows beside it make up for it.
pub(crate) fn fluxes_and_balance(
    discretisation: &Discretisation,
    load: &Load,
    patch_values: &[f64],
    residual_sum: f64,
    totals: &[Option<f64>],
) -> Result<(Vec<f64>, Balance)> {
    let Discretisation { space, forms, operator, .. } = discretisation;
    let value = |dof| operator.patch.compact.number(dof).map_or(0.0, |at| patch_values[at]);
    let mut u = space.patch_dofs.unknowns.map(value);
    for (&at, &value) in forms.boundary.fixed.numbers.iter().zip(&load.terms.fixed) {
        u[at as usize] = value;
    }
    let fluxes = vec![0.0; forms.problem.boundaries.len()];
    let mut sums = FluxSums { totals, fluxes, sizes: 0.0, cancelled: [0.0; 2] };
    sums.add_weak(space, forms, load, &u);
    sums.add_strong(space, forms, load, &u)?;
    let ranks = &space.partition().ranks;
    ranks.sum_each(&mut sums.fluxes)?;
    let join = |a: [f64; 3], b: [f64; 3]| [a[0] + b[0], a[1].hypot(b[1]), a[2].hypot(b[2])];
    let [mut sizes, cancelled, in_totals] =
        ranks.reduce([sums.sizes, sums.cancelled[0], sums.cancelled[1]], join)?;
    let mut errors = -NOISE * in_totals;
    for (flux, total) in
        sums.fluxes.iter_mut().zip(totals).filter_map(|(at, &total)| Some((at, total?)))
    {
        errors += (std::mem::replace(flux, total) - total).abs();
        sizes += total.abs();
    }

    let [source, source_sizes] = load.sources;
    let inflow = sums.fluxes.iter().sum::<f64>() + source;
    // What the reaction absorbs is the inflow less the residual.
    let net = if operator.scheme.uniform_reaction() == Some(0.0) { inflow } else { residual_sum };
    // A jump may drive no flow at all, and then its load is the only scale.
    let sizes = sizes + THROUGH * load.jump_sizes;
    let sizes = (source_sizes + sizes + (inflow - net).abs()).max(f64::MIN_POSITIVE);
    let (imbalance, rounding) =
        (net.abs().max(errors) / sizes, 0.25 * f64::EPSILON * cancelled / sizes);
    Ok((
        sums.fluxes,
        Balance { imbalance, rounding, flow: sizes, is_sourceless: source_sizes == 0.0 },
    ))
}

/// The 2-norm of `terms`, whose squares may be past the range of a number.
fn norm(terms: &[f64]) -> f64 {
    let largest = terms.iter().fold(f64::MIN_POSITIVE, |largest, term| term.abs().max(largest));
    largest * terms.iter().map(|term| (term / largest).powi(2)).sum::<f64>().sqrt()
}

impl FluxSums<'_> {
    fn has_total(&self, condition: usize) -> bool {
        self.totals.get(condition).is_some_and(Option::is_some)
    }

    /// Takes in the `terms` of the fluxes, each with its condition, its size and the product that cancels in it.
    fn measure(&mut self, terms: impl Iterator<Item = (usize, f64, f64)>) {
        let mut products = [Vec::new(), Vec::new()];
        for (condition, size, product) in terms {
            self.sizes += if self.has_total(condition) { 0.0 } else { size };
            products[usize::from(self.has_total(condition))].push(product);
        }
        self.cancelled = from_fn(|kind| self.cancelled[kind].hypot(norm(&products[kind])));
    }

    /// Adds the fluxes of the conditions that are imposed weakly, for `u` at the patch DoFs.
    fn add_weak(&mut self, space: &Space, forms: &Forms, load: &Load, u: &[f64]) {
        let mut terms = Vec::new();
        let all =
            forms.weak_boundaries.iter().flatten().zip(load.terms.weak_boundaries.iter().flatten());
        for (weak, applied) in all.filter(|at| space.domain.owns_subcell(at.0.subcell)) {
            let values = space.patch_corners(u, weak.subcell);
            let response = dot(&weak.response, &values);
            let flux = applied.iter().sum::<f64>() - response;
            let at_corner = |c: usize| (applied[c] - weak.response[c] * values[c]).abs();
            self.fluxes[weak.condition] += flux;
            let size = flux.abs() + THROUGH * (0..8).map(at_corner).sum::<f64>();
            terms.push((weak.condition, size, response));
        }
        self.measure(terms.into_iter());
    }

    /// Adds the residuals of the fixed nodes' rows. Where two conditions meet at a node, each gets its
    /// own integral of `k du/dn φ_i`, and what is `left` of the residual is divided by area.
    fn add_strong(&mut self, space: &Space, forms: &Forms, load: &Load, u: &[f64]) -> Result<()> {
        let (lattice, domain, fixed) = (space.lattice(), &space.domain, &forms.boundary.fixed);
        let elements = || forms.fixed_elements.iter().filter(|at| domain.owns_subcell(at.subcell));
        let (count, mut products) = (fixed.numbers.len(), vec![0.0; fixed.numbers.len()]);
        let applied = if count == 0 { Vec::new() } else { load.terms.applied(space, forms) };
        let own = |&at: &u32| {
            if space.patch_dofs.is_own(at as usize) { -applied[at as usize] } else { 0.0 }
        };
        let mut left: Vec<f64> = fixed.numbers.iter().map(own).collect();
        for element in elements() {
            let values = space.patch_corners(u, element.subcell);
            for (c, at) in space.patch_numbers(element.subcell).enumerate() {
                let Some(node) = fixed.ordinal(at) else { continue };
                let (row, sum) = element.row(&forms.stencil, c);
                left[node] +=
                    dot(&row, &from_fn(|other| values[other] - values[c])) + sum * values[c];
                let free = space.patch_numbers(element.subcell).zip(row);
                let free = free.filter(|&(other, _)| fixed.ordinal(other).is_none());
                products[node] += values[c] * free.map(|(_, entry)| entry).sum::<f64>();
            }
        }
        self.measure(
            (0..count).map(|at| (fixed.conditions[at].0 as usize, left[at].abs(), products[at])),
        );

        let (mut areas, mut portions) = (vec![0.0; count], Vec::new());
        let is_fixed =
            |&(facet, condition): &(&_, u32)| is_strong(&forms.problem, facet, condition);
        let is_mixed = |node: &usize| fixed.mixed.binary_search(node).is_ok();
        for subcell in elements().take_while(|_| !fixed.mixed.is_empty()).map(|at| at.subcell) {
            let mut nodes = [None; 8];
            for (node, at) in nodes.iter_mut().zip(space.patch_numbers(subcell)) {
                *node = fixed.ordinal(at).filter(is_mixed);
            }
            if nodes == [None; 8] {
                continue;
            }
            let (block, place) = domain.place_of_subcell(subcell);
            let (block, values) = (forms.block(space, block), space.patch_corners(u, subcell));
            let rises = values.map(|value| value - values[0]);
            for (facet, condition) in block.facets(place).filter(is_fixed) {
                for point in facet_points(lattice, *facet) {
                    let weight = block.relative_weight(place, point.local);
                    let density =
                        weight * block.constants[place].diffusion * dot(&point.slopes, &rises);
                    for (node, shape) in nodes.iter().zip(point.shapes) {
                        let Some(node) = node.filter(|_| shape > 0.0) else { continue };
                        let area = point.weight * shape;
                        self.fluxes[condition as usize] += area * density;
                        left[node] -= area * density;
                        areas[node] += area;
                        portions.push((condition as usize, node, area));
                    }
                }
            }
        }
        let mut totals = Vec::from_iter(left.iter().zip(areas).map(|(&left, area)| [left, area]));
        sum_over_ranks(space.partition(), fixed, &mut totals)?;
        for (condition, node, area) in portions {
            self.fluxes[condition] += totals[node][0] * area / totals[node][1];
        }
        for node in (0..count).filter(|&node| totals[node][1] == 0.0) {
            self.fluxes[fixed.conditions[node].0 as usize] += left[node];
        }
        Ok(())
    }
}

/// Sums `values` over the ranks, at the nodes of partition interfaces where two conditions meet.
fn sum_over_ranks(partition: &Partition, fixed: &Fixed, values: &mut [[f64; 2]]) -> Result<()> {
    if partition.ranks.is_alone() {
        return Ok(());
    }
    let (axis, own, mut records) = (partition.lattice.slab_axis(), partition.slabs(), Vec::new());
    for (at, node) in fixed.nodes.members().enumerate() {
        if [own.start, own.end].contains(&node[axis]) && fixed.mixed.binary_search(&at).is_ok() {
            let [left, area] = std::mem::take(&mut values[at]);
            records.push([node[0] as f64, node[1] as f64, node[2] as f64, left, area]);
        }
    }
    for [i, j, k, left, area] in partition.ranks.gather(&records)?.concat() {
        if let Some(at) = fixed.nodes.ordinal([i, j, k].map(|index| index as usize)) {
            values[at] = [values[at][0] + left, values[at][1] + area];
        }
    }
    Ok(())
}
