//! The load vector, from the source and the boundary values.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::interfaces::InterfaceTerms;
use super::source::integrate_sources;
use crate::dofs::Space;
use crate::error::{Error, Result};
use crate::fem::discretisation::Discretisation;
use crate::fem::fixed::Fixed;
use crate::fem::forms::Forms;
use crate::fem::nullspace::{ModeWeights, compatibility};
use crate::grid::{Index, Point, Vector};
use crate::linalg::{Column, sum_of};
use crate::parallel;
use crate::problem::{self, Field, Points, Problem};
use crate::simd::vectorised;
use crate::sort;
use crate::warning::Warning;

/// If an offset accounts for all of a term but this fraction, the rest is rounding.
const ROUNDING: f64 = 1e-13;

/// What can change from one solve to the next.
#[derive(Clone)]
pub(crate) struct Data {
    pub source: Field,
    /// In place of all sources, their `∫ f φ_i` in the problem's units.
    pub integrals: Option<Arc<Vector<f64>>>,
    /// The value of each boundary condition.
    pub values: Vec<Field>,
    /// The source and the jump of each interface condition, where it has them. A power is a source.
    pub interfaces: Vec<[Option<Field>; 2]>,
}

impl Data {
    pub fn of(problem: &Problem) -> Self {
        let values = problem.boundaries.iter().map(|boundary| boundary.value.clone()).collect();
        let interfaces = Vec::from_iter(problem.interfaces.iter().map(|stated| {
            [stated.power.map(Field::from).or_else(|| stated.source.clone()), stated.jump.clone()]
        }));
        Self { source: problem.source.clone(), integrals: None, values, interfaces }
    }

    /// Data whose whole load is `vector`.
    pub fn of_load(problem: &Problem, vector: Arc<Vector<f64>>) -> Self {
        let values = vec![0.0.into(); problem.boundaries.len()];
        let interfaces = vec![[None, None]; problem.interfaces.len()];
        Self { source: 0.0.into(), integrals: Some(vector), values, interfaces }
    }
}

/// The load at the patch DoFs, term by term, as the fluxes need it.
#[derive(Clone)]
pub(crate) struct PatchTerms {
    /// `∫ f φ_i`, with the sources on interfaces.
    pub sources: Vec<f64>,
    pub interfaces: InterfaceTerms,
    /// For each block of boundary cells, the part of `l(φ_i)` that each weak boundary gives.
    pub weak_boundaries: Vec<Vec<Column>>,
    /// The Dirichlet value of each fixed node.
    pub fixed: Vec<f64>,
}

/// What the solve and its answer need of the load, besides the vector itself.
#[derive(Clone)]
pub(crate) struct Load {
    /// The 2-norm of the vector before the offsets were taken out.
    pub norm: f64,
    /// Whether no load is left on any rank, so that the offsets are the whole answer.
    pub is_zero: bool,
    pub warning: Option<Warning>,
    /// With the offsets taken out.
    pub terms: PatchTerms,
    /// The sum of `∫ f φ_i`, and that of their sizes.
    pub sources: [f64; 2],
    /// The sum of the sizes of the [jumps' terms](InterfaceTerms::jumps).
    pub jump_sizes: f64,
    /// The sum of the vector on each connected component, before the offsets were taken out.
    pub nets: Vec<f64>,
    /// The [offset](crate::fem::nullspace) of each connected component.
    offsets: Vec<f64>,
    /// Whether each component has no load left, so that `u` is its offset.
    pub is_constant: Vec<bool>,
    /// The Dirichlet value of each fixed node, as it was given.
    fixed_values: Vec<f64>,
}

/// `term - part`, or zero if that is only rounding.
#[inline(always)]
fn less(term: f64, part: f64) -> f64 {
    if (term - part).abs() > ROUNDING * term.abs() { term - part } else { 0.0 }
}

impl Load {
    /// Sets `vector` to the load for `data`, with the strong Dirichlet values moved to it. It is made
    /// compatible on singular components, and `with_offsets` those of the others are taken out.
    pub fn new(
        discretisation: &Discretisation,
        data: &Data,
        vector: &mut [f64],
        with_offsets: bool,
    ) -> Result<Self> {
        let Discretisation { space, forms, null_space, .. } = discretisation;
        let (joined, components) = (&space.components.joined, 0..space.components.count);
        let mut sources: Vec<f64> = match &data.integrals {
            Some(given) => {
                let scale = forms.units.flux().recip();
                vector.iter_mut().zip(given.iter()).for_each(|(to, given)| *to = scale * given);
                space.patch_dofs.addresses.iter().map(|&at| vector[at as usize]).collect()
            }
            None => integrate_sources(space, forms, &data.source, vector)?,
        };
        let mut on_interfaces = data.interfaces.clone();
        if data.integrals.is_some() {
            on_interfaces.iter_mut().for_each(|[source, _]| *source = None);
        }
        let interfaces = InterfaceTerms::new(space, forms, on_interfaces, &mut sources)?;
        let (weak_boundaries, inflows) = weak_loads(space, forms, &data.values)?;
        let fixed_values = fixed_values(space, forms, &data.values)?;
        let mut terms =
            PatchTerms { sources, interfaces, weak_boundaries, fixed: fixed_values.clone() };
        let on_patch = terms.write(space, forms, vector);

        // On each component: `Σ b`, `Σ |b|` and `Σ b²`, the first two of the source alone, and the
        // size of the jumps' terms. Those are in neither of the first two.
        let of_span = |_, span: Range<usize>| {
            let values = &vector[span];
            let [net, gross] = [sum_of(values, |value| value), sum_of(values, f64::abs)];
            [net, gross, sum_of(values, |value| value * value), net, gross, 0.0]
        };
        let sums = space.sum_by_component(&of_span, |at| {
            let (b, source, jump) = (on_patch[at], terms.sources[at], terms.interfaces.jump(at));
            [b, b.abs(), (b + jump).powi(2), source, source.abs(), jump.abs()]
        })?;
        let [_, sizes, squares, source, source_sizes, jump_sizes] = joined.total(|at| sums[at])?;
        let norm = norm(space, vector, sizes + jump_sizes, squares)?;
        let net_and_gross = Vec::from_iter(sums.iter().map(|sums| [sums[0], sums[1]]));
        let inflows = (&inflows[..], &terms.interfaces.totals[..]);
        let warning =
            compatibility::check(space, forms, null_space, vector, &net_and_gross, inflows)?;

        // `b -= amount e` on each component makes its sum zero.
        let is_singular = |component: usize| null_space.is_singular(component);
        let amounts = Vec::from_iter(components.clone().map(|at| {
            let is_taken = (with_offsets || is_singular(at)) && null_space.totals[at] > 0.0;
            if is_taken { sums[at][0] / null_space.totals[at] } else { 0.0 }
        }));
        let [removed] = joined.total(|at| [if is_singular(at) { sums[at][0] } else { 0.0 }])?;
        terms.take_out(discretisation, &amounts);
        space.change_stencil_dofs(vector, &|component, span, values| {
            let weights = null_space.weights(component, span);
            if !matches!(weights, ModeWeights::Uniform(0.0)) {
                for (i, value) in values.iter_mut().enumerate() {
                    *value = less(*value, amounts[component] * weights.at(i));
                }
            }
        });
        let on_patch = terms.write(space, forms, vector);
        let is_loaded = |_, span: Range<usize>| [f64::from(vector[span].iter().any(|&b| b != 0.0))];
        let left = space.sum_by_component(&is_loaded, |at| {
            [on_patch[at].abs() + terms.interfaces.jump(at).abs()]
        })?;
        space.disown(vector);
        Ok(Self {
            norm,
            is_zero: joined.total(|at| left[at])? == [0.0],
            warning,
            terms,
            sources: [source - removed, source_sizes],
            jump_sizes,
            nets: sums.iter().map(|sums| sums[0]).collect(),
            offsets: components.map(|at| if is_singular(at) { 0.0 } else { amounts[at] }).collect(),
            is_constant: left.iter().map(|&[left]| left == 0.0).collect(),
            fixed_values,
        })
    }

    /// The same with the potential of each floating conductor that is an unknown higher by its `rise`.
    pub fn raised(
        &self,
        Discretisation { forms, conductors, .. }: &Discretisation,
        rises: &[f64],
    ) -> Self {
        let (mut load, mut of_condition) =
            (self.clone(), vec![0.0; forms.problem.boundaries.len()]);
        conductors.of_terminals().zip(rises).for_each(|(at, &rise)| of_condition[at] = rise);
        let columns = load.terms.weak_boundaries.iter_mut().flatten();
        for (weak, column) in forms.weak_boundaries.iter().flatten().zip(columns) {
            *column = from_fn(|c| column[c] + of_condition[weak.condition] * weak.response[c]);
        }
        for (node, &(condition, _)) in forms.boundary.fixed.conditions.iter().enumerate() {
            load.terms.fixed[node] += of_condition[condition as usize];
            load.fixed_values[node] += of_condition[condition as usize];
        }
        load
    }

    /// Turns an earlier answer into a first guess for the iteration, which works without the offsets.
    pub fn subtract_offsets(&self, discretisation: &Discretisation, u: &mut [f64]) -> Result<()> {
        let Discretisation { space, null_space, .. } = discretisation;
        let negated = Vec::from_iter(self.offsets.iter().map(|offset| -offset));
        let zeros = vec![0.0; negated.len()];
        let shifts = null_space.shifts(space, u, &negated, &zeros)?;
        self.shift(space, u, &shifts, &zeros);
        Ok(())
    }

    /// Turns what the iteration found into the answer.
    pub fn add_offsets(&self, discretisation: &Discretisation, u: &mut [f64]) -> Result<()> {
        let (Discretisation { space, null_space, .. }, offsets) = (discretisation, &self.offsets);
        let shifts = null_space.shifts(space, u, offsets, offsets)?;
        self.shift(space, u, &shifts, offsets);
        for (&at, &value) in discretisation.fixed_addresses().iter().zip(&self.fixed_values) {
            u[at as usize] = value;
        }
        space.fill_halo(u)
    }

    /// Adds each component's shift to `u`, or where no load is left, sets `u` to its constant.
    fn shift(&self, space: &Space, u: &mut [f64], shifts: &[f64], constants: &[f64]) {
        space.change_stencil_dofs(u, &|at, _, values| match self.is_constant[at] {
            true => values.fill(constants[at]),
            false => add_constant(values, shifts[at]),
        });
        let patch = &space.patch_dofs;
        for (&address, &at) in patch.addresses.iter().zip(&patch.components) {
            let value = &mut u[address as usize];
            *value = if self.is_constant[at] { constants[at] } else { *value + shifts[at] };
        }
    }
}

fn add_constant(values: &mut [f64], constant: f64) {
    vectorised(
        #[inline(always)]
        move || values.iter_mut().for_each(|value| *value += constant),
    );
}

/// The 2-norm of `vector`, given the sums of its sizes and of its `squares`, which may have left
/// the range of a number.
fn norm(space: &Space, vector: &[f64], sizes: f64, squares: f64) -> Result<f64> {
    if sizes == 0.0 || (1e-100..1e100).contains(&sizes) {
        Ok(squares.sqrt())
    } else if (1e-270..1e270).contains(&sizes) {
        let own = &vector[space.layout.span(space.partition().node_slabs())];
        let scaled_squares = sum_of(own, |value| (value / sizes).powi(2));
        Ok(sizes * space.partition().ranks.sum([scaled_squares])?[0].sqrt())
    } else {
        let message = "the source or the boundary values are too near the ends of double precision; change the units";
        Err(Error::TooLarge(message.into()))
    }
}

impl PatchTerms {
    /// The source and the weak conditions together, at each patch DoF.
    pub fn applied(&self, space: &Space, forms: &Forms) -> Vec<f64> {
        let (mut load, columns) = (self.sources.clone(), self.weak_boundaries.iter().flatten());
        for (weak, column) in forms.weak_boundaries.iter().flatten().zip(columns) {
            space.patch_numbers(weak.subcell).zip(column).for_each(|(at, term)| load[at] += term);
        }
        load
    }

    /// Writes the whole load at each patch DoF to `vector`, and returns it without the jumps' terms.
    fn write(&self, space: &Space, forms: &Forms, vector: &mut [f64]) -> Vec<f64> {
        let mut load = self.applied(space, forms);
        forms.eliminate_fixed(space, &mut load, |node| self.fixed[node]);
        for (dof, (&at, &value)) in space.patch_dofs.addresses.iter().zip(&load).enumerate() {
            vector[at as usize] = value + self.interfaces.jump(dof);
        }
        load
    }

    /// Subtracts `e` times each component's amount. It goes term by term, so that what cancels does
    /// so exactly.
    fn take_out(&mut self, discretisation: &Discretisation, amounts: &[f64]) {
        let Discretisation { space, forms, null_space, .. } = discretisation;
        let weights = null_space.volume_weights.iter().zip(&space.patch_dofs.components);
        for (source, (weight, &component)) in self.sources.iter_mut().zip(weights) {
            *source = less(*source, amounts[component] * weight);
        }
        let size = |column: &Column| column.iter().map(|term| term.abs()).sum::<f64>();
        let columns = self.weak_boundaries.iter_mut().flatten();
        for (weak, column) in forms.weak_boundaries.iter().flatten().zip(columns) {
            let amount = amounts[space.components.of_subcell(weak.subcell)];
            let rest = from_fn(|c| column[c] - amount * weak.response[c]);
            *column = if size(&rest) > ROUNDING * size(column) { rest } else { [0.0; 8] };
        }
        for (value, &at) in self.fixed.iter_mut().zip(&forms.boundary.fixed.numbers) {
            *value = less(*value, amounts[space.patch_dofs.components[at as usize]]);
        }
    }
}

/// [`PatchTerms::weak_boundaries`] for these `values` of the conditions, and `∫ g n` on each sub-cell.
fn weak_loads(
    space: &Space,
    forms: &Forms,
    values: &[Field],
) -> Result<(Vec<Vec<Column>>, Vec<Point>)> {
    let Forms { problem, units, boundary, .. } = forms;
    // A total flux is spread evenly over its boundary.
    let density = |(at, value): (usize, &Field)| match value.function.constant(&space.grid) {
        Some(total) if problem.boundaries[at].is_total && !problem.boundaries[at].is_floating() => {
            (total / (boundary.measures[at] * units.measure(space.grid.dim() - 1))).into()
        }
        _ => value.clone(),
    };
    let values = &Vec::from_iter(values.iter().enumerate().map(density));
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

/// The Dirichlet value of each fixed node, from the `values` of the conditions.
fn fixed_values(space: &Space, forms: &Forms, values: &[Field]) -> Result<Vec<f64>> {
    let (grid, Fixed { nodes, conditions, .. }) = (&space.grid, &forms.boundary.fixed);
    let outward = |face: u32| -> Point {
        from_fn(|axis| if face as usize / 2 == axis { [-1.0, 1.0][face as usize % 2] } else { 0.0 })
    };
    let of_chunk = |first: usize, nodes: &[Index]| {
        let (given, mut fixed) = (&conditions[first..], vec![0.0; nodes.len()]);
        for (condition, own) in sort::groups((0..nodes.len()).map(|i| (given[i].0 as usize, i))) {
            let at: Vec<Point> = own.iter().map(|&i| grid.point(nodes[i], [0.0; 3])).collect();
            let normals: Vec<Point> = own.iter().map(|&i| outward(given[i].1)).collect();
            let name = format!("the value of \"{}\"", forms.problem.boundary_name(condition));
            let (points, mut found) = (Points { grid, at: &at, normals: &normals }, Vec::new());
            values[condition].evaluate(&name, problem::Range::Finite, points, &mut found)?;
            own.into_iter().zip(found).for_each(|(i, value)| fixed[i] = value);
        }
        Ok(fixed)
    };
    Ok(nodes.map_chunks(1024, of_chunk).into_iter().collect::<Result<Vec<_>>>()?.concat())
}
