//! The load vector, from the source and the boundary values.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::compatibility;
use super::discretisation::Discretisation;
use super::fixed::Fixed;
use super::forms::Forms;
use super::holds::Weights;
use super::source::integrate_sources;
use super::space::Space;
use crate::error::{Error, Result};
use crate::grid::{Index, Point, Vector};
use crate::linalg::{Column, sum_of};
use crate::parallel;
use crate::problem::{self, Field, Points, Problem};
use crate::simd::vectorised;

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
pub(super) struct Terms {
    /// `∫ f φ_i`.
    pub sources: Vec<f64>,
    /// For each rim block, each contact's share of `l(φ_i)`.
    pub contacts: Vec<Vec<Column>>,
    /// The Dirichlet value of each fixed node by rank.
    pub fixed: Vec<f64>,
}

/// What the solve and its answer need of the load, besides the vector itself.
pub(crate) struct Load {
    /// The 2-norm of the vector before the offsets were taken out.
    pub norm: f64,
    pub warning: Option<String>,
    /// With the offsets taken out.
    pub(super) terms: Terms,
    /// The sum of `∫ f φ_i`, and that of their sizes.
    pub(super) sources: [f64; 2],
    /// The level of each part; see [`holds`](super::holds).
    offsets: Vec<f64>,
    /// Whether each part has no load left, so that `u` is its level.
    still: Vec<bool>,
    /// Whether that holds of all parts on all ranks, so that the offsets are the whole answer.
    pub is_still: bool,
    fixed_values: Vec<f64>,
}

/// `term - part`, or zero if that is only rounding.
#[inline(always)]
fn less(term: f64, part: f64) -> f64 {
    if (term - part).abs() > ROUNDING * term.abs() { term - part } else { 0.0 }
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
        let Discretisation { space, forms, holds, .. } = of;
        let sources = match &data.integrals {
            Some(given) => {
                let scale = forms.units.flux().recip();
                vector
                    .iter_mut()
                    .zip(given.iter())
                    .for_each(|(entry, given)| *entry = scale * given);
                space.edge.addresses.iter().map(|&at| vector[at as usize]).collect()
            }
            None => integrate_sources(space, forms, &data.source, vector)?,
        };
        let (contacts, inflows) = contact_loads(space, forms, &data.values)?;
        let fixed_values = fixed_values(space, forms, &data.values)?;
        let mut terms = Terms { sources, contacts, fixed: fixed_values.clone() };
        let edge = terms.write(space, forms, vector);

        // Each part's sums of the load, of its sizes and its squares, and of the source and its sizes.
        let regular = |_, span: Range<usize>| {
            let values = &vector[span];
            let [net, gross] = [sum_of(values, |value| value), sum_of(values, f64::abs)];
            [net, gross, sum_of(values, |value| value * value), net, gross]
        };
        let sums = space.sum_by_part(regular, |at| {
            [
                edge[at],
                edge[at].abs(),
                edge[at] * edge[at],
                terms.sources[at],
                terms.sources[at].abs(),
            ]
        })?;
        let total = space.parts.joined.total(|part| sums[part])?;
        let norm = norm(space, vector, total[1], total[2])?;
        let sizes: Vec<[f64; 2]> = sums.iter().map(|sums| [sums[0], sums[1]]).collect();
        let warning = compatibility::check(of, vector, &sizes, &inflows)?;

        let parts = || 0..space.parts.count;
        let taken = |part: usize| (levelled || holds.floats(part)) && holds.totals[part] > 0.0;
        let amounts: Vec<f64> = parts()
            .map(|part| if taken(part) { sums[part][0] / holds.totals[part] } else { 0.0 })
            .collect();
        let [removed] = space
            .parts
            .joined
            .total(|part| [if holds.floats(part) { sums[part][0] } else { 0.0 }])?;
        terms.take_out(of, &amounts);
        space.change_regular(vector, |part, span, values| match holds.weights(part, span) {
            Weights::Uniform(0.0) => {}
            weights => values.iter_mut().enumerate().for_each(|(i, value)| {
                *value = less(*value, amounts[part] * weights.at(i));
            }),
        });
        let edge = terms.write(space, forms, vector);
        let left = space.sum_by_part(
            |_, span| [f64::from(vector[span].iter().any(|&value| value != 0.0))],
            |at| [edge[at].abs()],
        )?;
        space.disown(vector);
        Ok(Self {
            norm,
            warning,
            terms,
            sources: [total[3] - removed, total[4]],
            offsets: parts()
                .map(|part| if holds.floats(part) { 0.0 } else { amounts[part] })
                .collect(),
            still: left.iter().map(|&[left]| left == 0.0).collect(),
            is_still: space.parts.joined.total(|part| left[part])? == [0.0],
            fixed_values,
        })
    }

    /// Turns an earlier answer into a start for the solver, which works without the offsets.
    pub fn subtract_offsets(
        &self,
        Discretisation { space, holds, .. }: &Discretisation,
        u: &mut [f64],
    ) -> Result<()> {
        let shifts = holds.shifts(space, u, |part| (-self.offsets[part], 0.0))?;
        change_by_part(space, u, |part, u| if self.still[part] { 0.0 } else { u + shifts[part] });
        Ok(())
    }

    /// Turns what the solver found into the answer.
    pub fn add_offsets(&self, of: &Discretisation, u: &mut [f64]) -> Result<()> {
        let Discretisation { space, forms, holds, .. } = of;
        let shifts = holds.shifts(space, u, |part| (self.offsets[part], self.offsets[part]))?;
        let still = |part: usize| self.still[part];
        change_by_part(
            space,
            u,
            |part, u| if still(part) { self.offsets[part] } else { u + shifts[part] },
        );
        for (&at, &value) in forms.boundary.fixed.numbers.iter().zip(&self.fixed_values) {
            u[space.edge.addresses[at as usize] as usize] = value;
        }
        space.fill_halo(u)
    }
}

fn change_by_part(space: &Space, u: &mut [f64], change: impl Fn(usize, f64) -> f64 + Sync) {
    space.change_regular(u, |part, _, values| {
        vectorised(
            #[inline(always)]
            || values.iter_mut().for_each(|value| *value = change(part, *value)),
        );
    });
    for (&address, &part) in space.edge.addresses.iter().zip(&space.edge.parts) {
        u[address as usize] = change(part, u[address as usize]);
    }
}

/// The 2-norm of `vector`, given the sums of its sizes and of its `squares`, which may have left
/// the range of a number.
fn norm(space: &Space, vector: &[f64], sizes: f64, squares: f64) -> Result<f64> {
    if sizes == 0.0 || (1e-100..1e100).contains(&sizes) {
        Ok(squares.sqrt())
    } else if (1e-270..1e270).contains(&sizes) {
        let own = &vector[space.layout.span(space.share().node_slabs())];
        Ok(sizes
            * space.share().ranks.sum([sum_of(own, |value| (value / sizes).powi(2))])?[0].sqrt())
    } else {
        let message = "the source or the boundary values are too near the ends of double precision; change the units";
        Err(Error::TooLarge(message.into()))
    }
}

impl Terms {
    /// The source and the weak conditions together, on the edge.
    pub fn applied(&self, space: &Space, forms: &Forms) -> Vec<f64> {
        let mut edge = self.sources.clone();
        for ((piece, _), column) in forms.all_contacts(space).zip(self.contacts.iter().flatten()) {
            space.edge_numbers(piece).zip(column).for_each(|(at, term)| edge[at] += term);
        }
        edge
    }

    /// Sets the edge of `vector`, and returns it.
    fn write(&self, space: &Space, forms: &Forms, vector: &mut [f64]) -> Vec<f64> {
        let mut edge = self.applied(space, forms);
        forms.eliminate_fixed(space, &mut edge, |rank| self.fixed[rank]);
        space
            .edge
            .addresses
            .iter()
            .zip(&edge)
            .for_each(|(&at, &value)| vector[at as usize] = value);
        edge
    }

    /// Subtracts `e` times each part's amount, term by term, so that what cancels does so exactly.
    fn take_out(
        &mut self,
        Discretisation { space, forms, holds, .. }: &Discretisation,
        amounts: &[f64],
    ) {
        let weights = holds.edge_in_volume.iter().zip(&space.edge.parts);
        for (source, (weight, &part)) in self.sources.iter_mut().zip(weights) {
            *source = less(*source, amounts[part] * weight);
        }
        let size = |column: &Column| column.iter().map(|term| term.abs()).sum::<f64>();
        for ((piece, contact), column) in
            forms.all_contacts(space).zip(self.contacts.iter_mut().flatten())
        {
            let amount = amounts[space.parts.of_piece(piece)];
            let rest = from_fn(|c| column[c] - amount * contact.response[c]);
            *column = if size(&rest) > ROUNDING * size(column) { rest } else { [0.0; 8] };
        }
        for (value, &at) in self.fixed.iter_mut().zip(&forms.boundary.fixed.numbers) {
            *value = less(*value, amounts[space.edge.parts[at as usize]]);
        }
    }
}

/// For each rim block, each contact's share of `l(φ_i)`; and `∫ g n` on each piece.
fn contact_loads(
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
            || forms.rim(space, number).loads(values),
        )
    };
    let blocks: Vec<_> = parallel::map(0..forms.contacts.len(), of_block);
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
