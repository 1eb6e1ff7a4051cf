//! The element matrices of one boundary block: the volume terms `∫ k grad u · grad v + c u v` of
//! each sub-cell, to which its [boundary terms](super::nitsche) are added.
//!
//! A whole cell with no boundary term, as most at the faces of the box are, stores none: its rows
//! come from the [`Stencil`], unless the body is [revolved](super::revolved).

use std::array::from_fn;

use super::block::{BlockForms, CellConstants};
use super::nitsche::WeakBoundary;
use super::penalty::PenaltyRule;
use super::traces::Traces;
use crate::dofs::Space;
use crate::error::Result;
use crate::fem::fixed::Fixed;
use crate::linalg::{Block, Column};
use crate::operator::{Scheme, Stencil, face_weights};
use crate::options::Mass;

/// A matrix by the corners of a cell, and the sum of each row.
#[derive(Clone, Copy)]
pub(crate) struct Element {
    matrix: Block,
    row_sums: Column,
}

impl Element {
    /// Adds the lumped stiffness along an `axis`: each edge has this `weight` times the `masses` of
    /// its two corners.
    fn add_edges(&mut self, axis: usize, weight: f64, masses: Column) {
        for (c, other) in (0..8).map(|c| (c, c ^ 1 << axis)) {
            let conductance = weight * (masses[c] + masses[other]);
            self.matrix[c][c] += conductance;
            self.matrix[c][other] -= conductance;
        }
    }
}

/// The element matrices of one boundary block.
#[derive(Default)]
pub(super) struct Elements {
    own: Vec<Element>,
    /// For each sub-cell, the index of its matrix if it stores one, and its fixed corners as bits.
    places: Vec<(Option<u32>, u8)>,
}

impl Elements {
    /// The matrix of a sub-cell of the block if it stores one, and its fixed corners as bits.
    #[inline(always)]
    pub fn of(&self, subcell: usize) -> (Option<&Element>, u8) {
        let (place, fixed) = self.places[subcell];
        (place.map(|place| &self.own[place as usize]), fixed)
    }
}

/// The row of one corner of a sub-cell and its sum, from its `own` matrix or else the stencil.
#[inline(always)]
pub(super) fn row_of(
    own: Option<&Element>,
    stencil: &Stencil,
    &CellConstants { diffusion, reaction, .. }: &CellConstants,
    corner: usize,
) -> (Column, f64) {
    match own {
        Some(own) => (own.matrix[corner], own.row_sums[corner]),
        None => (stencil.row([diffusion, reaction], corner), stencil.corner_volume * reaction),
    }
}

/// A sub-cell with a fixed corner. Its matrix is kept, to lift the Dirichlet values into the load
/// and to find their fluxes.
pub(crate) struct FixedElement {
    /// Its number among all sub-cells.
    pub subcell: usize,
    constants: CellConstants,
    own: Option<Box<Element>>,
}

impl FixedElement {
    /// The row of one corner, with the columns of the fixed ones still in, and its sum.
    #[inline(always)]
    pub fn row(&self, stencil: &Stencil, corner: usize) -> (Column, f64) {
        row_of(self.own.as_deref(), stencil, &self.constants, corner)
    }
}

/// All that the assembly of one boundary block gives.
pub(super) struct BlockElements {
    /// The constants of each sub-cell, with its penalty filled in.
    pub constants: Vec<CellConstants>,
    pub weak_boundaries: Vec<WeakBoundary>,
    pub fixed_elements: Vec<FixedElement>,
    pub elements: Elements,
}

/// The element matrices of one block.
#[inline(always)]
pub(super) fn assemble(
    block_forms: &BlockForms,
    (rule, gamma): (PenaltyRule, f64),
    (space, scheme, fixed, mass): (&Space, &Scheme, &Fixed, Mass),
) -> Result<BlockElements> {
    let subcells = &block_forms.block.subcells;
    let traces = Traces::new(block_forms, &space.domain.interfaces);
    let is_revolved = block_forms.problem.axisymmetric;
    let is_stored =
        |&at: &usize| is_revolved || !subcells[at].is_whole || !traces.of(at).is_empty();
    let stored = Vec::from_iter((0..subcells.len()).filter(is_stored));
    let weights = face_weights(block_forms.lattice);
    let mut matrices = Vec::with_capacity(stored.len());
    for &at in &stored {
        matrices.push(block_forms.stiffness(&space.domain, at, weights));
    }
    let mut constants = block_forms.constants.to_vec();
    let flat_axes = Vec::from_iter((0..3).filter(|&axis| block_forms.lattice.flat_axes[axis]));
    if flat_axes.is_empty() && !matches!(rule, PenaltyRule::Everywhere(_)) {
        block_forms.correct_stiffnesses(
            &space.domain.interfaces,
            (&stored, &mut matrices),
            &mut constants,
        );
    }
    let penalties = rule.penalties(gamma, (block_forms, &traces), &stored, &matrices);
    // Lumping only adds energy, so the penalties hold for it too.
    for ((&at, matrix), penalty) in stored.iter().zip(&mut matrices).zip(penalties) {
        let CellConstants { diffusion, reaction, .. } = constants[at];
        if !flat_axes.is_empty() {
            let others = from_fn(|axis| weights[axis] * f64::from(!flat_axes.contains(&axis)));
            *matrix = block_forms.stiffness(&space.domain, at, others);
        }
        *matrix = Block::from_fn(|i, j| diffusion * matrix[i][j]);
        if reaction > 0.0 && mass == Mass::Consistent {
            matrix.add(reaction, &subcells[at].moments.mass(block_forms.lattice));
        }
        constants[at].penalty = penalty;
    }
    let mut places = vec![(None, 0); subcells.len()];
    stored.iter().zip(0..).for_each(|(&at, place)| places[at].0 = Some(place));
    let place_of = |subcell: usize| places[subcell].0.map(|place| place as usize);
    let block_forms = BlockForms { constants: &constants, ..*block_forms };
    let weak_boundaries = block_forms.add_matrices(&traces, &mut matrices, place_of)?;

    let mut elements = Vec::with_capacity(stored.len());
    for (&at, matrix) in stored.iter().zip(&matrices) {
        let (moments, reaction) = (&subcells[at].moments, constants[at].reaction);
        let element =
            elements.push_mut(Element { matrix: moments.nodal_block(*matrix), row_sums: [0.0; 8] });
        for &axis in &flat_axes {
            element.add_edges(
                axis,
                constants[at].diffusion * weights[axis],
                block_forms.weighted_masses(at),
            );
        }
        if is_revolved {
            block_forms.add_side_terms((space, scheme), at, &mut element.matrix);
        }
        if reaction > 0.0 {
            let reaction = reaction * block_forms.lattice.cell_volume();
            element.row_sums = moments.lumped_mass().map(|mass| reaction * mass);
            if mass == Mass::Lumped {
                (0..8).for_each(|c| element.matrix[c][c] += element.row_sums[c]);
            }
        }
    }
    for WeakBoundary { subcell, response, .. } in &weak_boundaries {
        if let Some(place) = place_of(subcell - block_forms.block.first) {
            let sums = &mut elements[place].row_sums;
            *sums = from_fn(|c| sums[c] + response[c]);
        }
    }
    let mut fixed_elements = Vec::new();
    for (at, (place, corners)) in places.iter_mut().enumerate() {
        let subcell = block_forms.block.first + at;
        *corners = fixed.corners(space, subcell);
        if *corners != 0 {
            let own = place.map(|place| Box::new(elements[place as usize]));
            fixed_elements.push(FixedElement { subcell, constants: constants[at], own });
        }
    }
    let elements = Elements { own: elements, places };
    Ok(BlockElements { constants, weak_boundaries, fixed_elements, elements })
}
