//! The load vector, from the source and the boundary values.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::source::integrate_sources;
use crate::dofs::Space;
use crate::error::{Error, Result};
use crate::fem::discretisation::Discretisation;
use crate::fem::fixed::Fixed;
use crate::fem::forms::Forms;
use crate::fem::nullspace::ModeWeights;
use crate::fem::nullspace::compatibility;
use crate::grid::{Index, Point, Vector};
use crate::linalg::{Column, sum_of};
use crate::parallel;
use crate::problem::{self, Field, Points, Problem};
use crate::simd::vectorised;
use crate::warning::Warning;

/// Where a level accounts for all of a term but this share, the rest is rounding.
const ROUNDING: f64 = 1e-13;

/// What can change from one solve to the next.
#[derive(Clone)]
pub(crate) struct Data {
    pub source: Field,
    /// In place of the source, its `∫ f φ_i` in the problem's units.
    pub integrals: Option<Arc<Vector<f64>>>,
    /// The value of each boundary condition.
    pub values: Vec<Field>,
    /// Whether the value of a floating conductor is its potential, and not its flux.
    pub is_raw: bool,
}

impl Data {
    pub fn of(problem: &Problem) -> Self {
        Self {
            source: problem.source.clone(),
            integrals: None,
            is_raw: false,
            values: problem.boundaries.iter().map(|boundary| boundary.value.clone()).collect(),
        }
    }

    /// Data whose whole load is `vector`.
    pub fn raw(problem: &Problem, vector: Arc<Vector<f64>>) -> Self {
        Self {
            source: 0.0.into(),
            integrals: Some(vector),
            is_raw: true,
            values: vec![0.0.into(); problem.boundaries.len()],
        }
    }
}

/// The terms of the load on the edge.
pub(crate) struct PatchTerms {
    /// `∫ f φ_i`.
    pub sources: Vec<f64>,
    /// For each rim block, each contact's share of `l(φ_i)`.
    pub weak_boundaries: Vec<Vec<Column>>,
    /// The Dirichlet value of each fixed node by rank.
    pub fixed: Vec<f64>,
}

/// What the solve and its answer need of the load, besides the vector itself.
pub(crate) struct Load {
    /// The 2-norm of the vector before the offsets were taken out.
    pub norm: f64,
    pub warning: Option<Warning>,
    /// With the offsets taken out.
    pub(crate) terms: PatchTerms,
    /// The sum of `∫ f φ_i`, and that of their sizes.
    pub(crate) sources: [f64; 2],
    /// The level of each part; see [`null_space`](super::holds).
    offsets: Vec<f64>,
    /// Whether each part has no load left, so that `u` is its level.
    still: Vec<bool>,
    /// Whether that holds of all parts on all ranks, so that the offsets are the whole answer.
    pub is_still: bool,
    fixed_values: Vec<f64>,
}

/// `term - part`, or zero if that is only rounding.
#[inline(always)]
fn less(term: f64, component: f64) -> f64 {
    if (term - component).abs() > ROUNDING * term.abs() { term - component } else { 0.0 }
}

impl Load {
    /// Sets `vector` to the load for `data`, with the strong Dirichlet values moved to it, and with
    /// the level of each part taken out if `levelled`.
    pub fn new(
        of: &Discretisation,
        data: &Data,
        vector: &mut [f64],
        levelled: bool,
    ) -> Result<Self> {
        let Discretisation { space, forms, null_space, .. } = of;
        let sources = match &data.integrals {
            Some(given) => {
                let scale = forms.units.flux().recip();
                vector
                    .iter_mut()
                    .zip(given.iter())
                    .for_each(|(entry, given)| *entry = scale * given);
                space.patch_dofs.addresses.iter().map(|&at| vector[at as usize]).collect()
            }
            None => integrate_sources(space, forms, &data.source, vector)?,
        };
        let (weak_boundaries, inflows) = weak_loads(space, forms, &data.values)?;
        let fixed_values = fixed_values(space, forms, &data.values)?;
        let mut terms = PatchTerms { sources, weak_boundaries, fixed: fixed_values.clone() };
        let patch_dofs = terms.write(space, forms, vector);

        // Each part's sums of the load, of its sizes and its squares, and of the source and its sizes.
        let stencil_nodes = |_, span: Range<usize>| {
            let values = &vector[span];
            let [net, gross] = [sum_of(values, |value| value), sum_of(values, f64::abs)];
            [net, gross, sum_of(values, |value| value * value), net, gross]
        };
        let sums = space.sum_by_component(stencil_nodes, |at| {
            [
                patch_dofs[at],
                patch_dofs[at].abs(),
                patch_dofs[at] * patch_dofs[at],
                terms.sources[at],
                terms.sources[at].abs(),
            ]
        })?;
        let total = space.components.joined.total(|component| sums[component])?;
        let norm = norm(space, vector, total[1], total[2])?;
        let sizes: Vec<[f64; 2]> = sums.iter().map(|sums| [sums[0], sums[1]]).collect();
        let warning = compatibility::check(of, vector, &sizes, &inflows)?;

        let components = || 0..space.components.count;
        let taken = |component: usize| {
            (levelled || null_space.is_singular(component)) && null_space.totals[component] > 0.0
        };
        let amounts: Vec<f64> = components()
            .map(|component| {
                if taken(component) {
                    sums[component][0] / null_space.totals[component]
                } else {
                    0.0
                }
            })
            .collect();
        let [removed] = space.components.joined.total(|component| {
            [if null_space.is_singular(component) { sums[component][0] } else { 0.0 }]
        })?;
        terms.take_out(of, &amounts);
        space.change_stencil_dofs(vector, |component, span, values| {
            match null_space.weights(component, span) {
                ModeWeights::Uniform(0.0) => {}
                weights => values.iter_mut().enumerate().for_each(|(i, value)| {
                    *value = less(*value, amounts[component] * weights.at(i));
                }),
            }
        });
        let patch_dofs = terms.write(space, forms, vector);
        let left = space.sum_by_component(
            |_, span| [f64::from(vector[span].iter().any(|&value| value != 0.0))],
            |at| [patch_dofs[at].abs()],
        )?;
        space.disown(vector);
        Ok(Self {
            norm,
            warning,
            terms,
            sources: [total[3] - removed, total[4]],
            offsets: components()
                .map(
                    |component| {
                        if null_space.is_singular(component) { 0.0 } else { amounts[component] }
                    },
                )
                .collect(),
            still: left.iter().map(|&[left]| left == 0.0).collect(),
            is_still: space.components.joined.total(|component| left[component])? == [0.0],
            fixed_values,
        })
    }

    /// Turns an earlier answer into a start for the solver, which works without the offsets.
    pub fn subtract_offsets(
        &self,
        Discretisation { space, null_space, .. }: &Discretisation,
        u: &mut [f64],
    ) -> Result<()> {
        let shifts = null_space.shifts(space, u, |component| (-self.offsets[component], 0.0))?;
        change_by_component(space, u, |component, u| {
            if self.still[component] { 0.0 } else { u + shifts[component] }
        });
        Ok(())
    }

    /// Turns what the solver found into the answer.
    pub fn add_offsets(&self, of: &Discretisation, u: &mut [f64]) -> Result<()> {
        let Discretisation { space, forms, null_space, .. } = of;
        let shifts = null_space
            .shifts(space, u, |component| (self.offsets[component], self.offsets[component]))?;
        let still = |component: usize| self.still[component];
        change_by_component(space, u, |component, u| {
            if still(component) { self.offsets[component] } else { u + shifts[component] }
        });
        for (&at, &value) in forms.boundary.fixed.numbers.iter().zip(&self.fixed_values) {
            u[space.patch_dofs.addresses[at as usize] as usize] = value;
        }
        space.fill_halo(u)
    }
}

fn change_by_component(space: &Space, u: &mut [f64], change: impl Fn(usize, f64) -> f64 + Sync) {
    space.change_stencil_dofs(u, |component, _, values| {
        vectorised(
            #[inline(always)]
            || values.iter_mut().for_each(|value| *value = change(component, *value)),
        );
    });
    for (&address, &component) in
        space.patch_dofs.addresses.iter().zip(&space.patch_dofs.components)
    {
        u[address as usize] = change(component, u[address as usize]);
    }
}

/// The 2-norm of `vector`, given the sums of its sizes and of its `squares`, which may have left
/// the range of a number.
fn norm(space: &Space, vector: &[f64], sizes: f64, squares: f64) -> Result<f64> {
    if sizes == 0.0 || (1e-100..1e100).contains(&sizes) {
        Ok(squares.sqrt())
    } else if (1e-270..1e270).contains(&sizes) {
        let own = &vector[space.layout.span(space.partition().node_slabs())];
        Ok(sizes
            * space.partition().ranks.sum([sum_of(own, |value| (value / sizes).powi(2))])?[0]
                .sqrt())
    } else {
        let message = "the source or the boundary values are too near the ends of double precision; change the units";
        Err(Error::TooLarge(message.into()))
    }
}

impl PatchTerms {
    /// The source and the weak conditions together, on the edge.
    pub fn applied(&self, space: &Space, forms: &Forms) -> Vec<f64> {
        let mut patch_dofs = self.sources.clone();
        for ((subcell, _), column) in
            forms.all_weak_boundaries(space).zip(self.weak_boundaries.iter().flatten())
        {
            space.patch_numbers(subcell).zip(column).for_each(|(at, term)| patch_dofs[at] += term);
        }
        patch_dofs
    }

    /// Sets the edge of `vector`, and returns it.
    fn write(&self, space: &Space, forms: &Forms, vector: &mut [f64]) -> Vec<f64> {
        let mut patch_dofs = self.applied(space, forms);
        forms.eliminate_fixed(space, &mut patch_dofs, |rank| self.fixed[rank]);
        space
            .patch_dofs
            .addresses
            .iter()
            .zip(&patch_dofs)
            .for_each(|(&at, &value)| vector[at as usize] = value);
        patch_dofs
    }

    /// Subtracts `e` times each part's amount, term by term, so that what cancels does so exactly.
    fn take_out(
        &mut self,
        Discretisation { space, forms, null_space, .. }: &Discretisation,
        amounts: &[f64],
    ) {
        let weights = null_space.edge_in_volume.iter().zip(&space.patch_dofs.components);
        for (source, (weight, &component)) in self.sources.iter_mut().zip(weights) {
            *source = less(*source, amounts[component] * weight);
        }
        let size = |column: &Column| column.iter().map(|term| term.abs()).sum::<f64>();
        for ((subcell, weak), column) in
            forms.all_weak_boundaries(space).zip(self.weak_boundaries.iter_mut().flatten())
        {
            let amount = amounts[space.components.of_subcell(subcell)];
            let rest = from_fn(|c| column[c] - amount * weak.response[c]);
            *column = if size(&rest) > ROUNDING * size(column) { rest } else { [0.0; 8] };
        }
        for (value, &at) in self.fixed.iter_mut().zip(&forms.boundary.fixed.numbers) {
            *value = less(*value, amounts[space.patch_dofs.components[at as usize]]);
        }
    }
}

/// For each rim block, each contact's share of `l(φ_i)`; and `∫ g n` on each piece.
fn weak_loads(
    space: &Space,
    forms: &Forms,
    values: &[Field],
) -> Result<(Vec<Vec<Column>>, Vec<Point>)> {
    let Forms { problem, units, boundary, .. } = forms;
    let density = |(entry, value): (usize, &Field)| match value.function.constant(&space.grid) {
        Some(total)
            if problem.boundaries[entry].is_total && !problem.boundaries[entry].is_floating() =>
        {
            (total / (boundary.measures[entry] * units.measure(space.grid.dim() - 1))).into()
        }
        _ => value.clone(),
    };
    let values: &[Field] = &values.iter().enumerate().map(density).collect::<Vec<_>>();
    let of_block = |number: usize| {
        vectorised(
            #[inline(always)]
            || forms.block(space, number).loads(values),
        )
    };
    let blocks: Vec<_> = parallel::map(0..forms.weak_boundaries.len(), of_block);
    let (loads, inflows): (Vec<_>, Vec<Vec<Point>>) = blocks.into_iter().collect::<Result<_>>()?;
    Ok((loads, inflows.concat()))
}

fn fixed_values(space: &Space, forms: &Forms, values: &[Field]) -> Result<Vec<f64>> {
    let (grid, Fixed { nodes, owners, .. }) = (&space.grid, &forms.boundary.fixed);
    let outward = |face: u32| -> Point {
        from_fn(|axis| {
            f64::from(face as usize == 2 * axis + 1) - f64::from(face as usize == 2 * axis)
        })
    };
    let of_chunk = |first: usize, nodes: &[Index]| {
        let (owners, mut fixed) = (&owners[first..first + nodes.len()], vec![0.0; nodes.len()]);
        for (entry, value) in values.iter().enumerate() {
            let own = Vec::from_iter((0..nodes.len()).filter(|&i| owners[i].0 as usize == entry));
            if own.is_empty() {
                continue;
            }
            let at: Vec<Point> = own.iter().map(|&i| grid.point(nodes[i], [0.0; 3])).collect();
            let normals: Vec<Point> = own.iter().map(|&i| outward(owners[i].1)).collect();
            let name = format!("the value of \"{}\"", forms.problem.boundary_name(entry));
            let (points, mut found) = (Points { grid, at: &at, normals: &normals }, Vec::new());
            value.evaluate(&name, problem::Range::Finite, points, &mut found)?;
            own.into_iter().zip(found).for_each(|(i, value)| fixed[i] = value);
        }
        Ok(fixed)
    };
    Ok(nodes.map_chunks(1024, of_chunk).into_iter().collect::<Result<Vec<_>>>()?.concat())
}
