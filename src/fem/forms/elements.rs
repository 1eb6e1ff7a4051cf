//! The matrices of the pieces of one rim block.
//!
//! A whole cell with no boundary term, as most at the faces of the box are, stores none: its rows
//! come from the [`Stencil`].

use std::array::from_fn;

use super::bilinear::Forms;
use super::nitsche::{BlockForms, CellConstants, WeakBoundary};
use super::penalty::Rule;
use super::traces::Traces;
use crate::dofs::Space;
use crate::error::Result;
use crate::geometry::SubCell;
use crate::linalg::{Block, Column};
use crate::operator::{Stencil, face_weights};
use crate::options::Mass;

/// A matrix by the corners of a cell, and the sum of each row.
#[derive(Clone, Copy)]
pub(crate) struct Element {
    matrix: Block,
    row_sums: Column,
}

/// Those of one rim block.
#[derive(Default)]
pub(super) struct Elements {
    own: Vec<Element>,
    /// For each piece, the place of its own if it has one, and its fixed corners as bits.
    places: Vec<(Option<u32>, u8)>,
}

impl Elements {
    /// That of the piece at this place if it has its own, and its fixed corners as bits.
    #[inline(always)]
    pub fn of(&self, subcell: usize) -> (Option<&Element>, u8) {
        let (place, fixed) = self.places[subcell];
        (place.map(|place| &self.own[place as usize]), fixed)
    }
}

/// The row of one corner of a piece and its sum, from its `own` element or else from the stencil.
#[inline(always)]
pub(super) fn row_of(
    own: Option<&Element>,
    (stencil, material): (&Stencil, &CellConstants),
    corner: usize,
) -> (Column, f64) {
    match own {
        Some(own) => (own.matrix[corner], own.row_sums[corner]),
        None => (
            stencil.row([material.diffusion, material.reaction], corner),
            stencil.share * material.reaction,
        ),
    }
}

/// A piece with a fixed corner.
pub(crate) struct Pinned {
    /// Its number among all pieces.
    pub subcell: usize,
    material: CellConstants,
    own: Option<Box<Element>>,
}

impl Pinned {
    /// The row of one corner, with the columns of the fixed ones still in, and its sum.
    #[inline(always)]
    pub fn row(&self, stencil: &Stencil, corner: usize) -> (Column, f64) {
        row_of(self.own.as_deref(), (stencil, &self.material), corner)
    }
}

/// What the pieces of one rim block give.
pub(super) struct BlockElements {
    /// With their penalties.
    pub materials: Vec<CellConstants>,
    pub weak_boundaries: Vec<WeakBoundary>,
    pub pinned: Vec<Pinned>,
    pub elements: Elements,
}

/// Whether the piece at this place of a block has an element of its own.
#[inline(always)]
fn has_element(block_forms: &BlockForms, place: usize) -> bool {
    !block_forms.block.subcells[place].is_whole
        || block_forms.penalised_facets(place).next().is_some()
}

#[inline(always)]
pub(super) fn assemble(
    block_forms: &BlockForms,
    (rule, gamma): (Rule, f64),
    (space, forms): (&Space, &Forms),
) -> Result<BlockElements> {
    let (subcells, traces) =
        (&block_forms.block.subcells, Traces::new(block_forms, &space.domain.interfaces));
    let owners: Vec<usize> =
        (0..subcells.len()).filter(|&at| has_element(block_forms, at)).collect();
    let (weights, mut matrices) =
        (face_weights(block_forms.lattice), Vec::with_capacity(owners.len()));
    for &at in &owners {
        matrices.push(subcells[at].moments.stiffness(weights));
    }
    let mut materials = block_forms.materials.to_vec();
    let penalties = rule.penalties(gamma, (block_forms, &traces), &owners, &matrices);
    for ((&at, matrix), penalty) in owners.iter().zip(&mut matrices).zip(penalties) {
        let CellConstants { diffusion, reaction, .. } = materials[at];
        *matrix = Block::from_fn(|i, j| diffusion * matrix[i][j]);
        if reaction > 0.0 && forms.mass == Mass::Consistent {
            matrix.add(reaction, &subcells[at].moments.mass(block_forms.lattice));
        }
        materials[at].penalty = penalty;
    }
    let mut places = vec![(None, 0); subcells.len()];
    owners.iter().zip(0..).for_each(|(&at, place)| places[at].0 = Some(place));
    let place_of = |subcell: usize| places[subcell].0.map(|place| place as usize);
    let block_forms = BlockForms { materials: &materials, ..*block_forms };
    let weak_boundaries = block_forms.add_matrices(&traces, &mut matrices, place_of)?;

    let mut elements = Vec::with_capacity(owners.len());
    for (&at, matrix) in owners.iter().zip(&matrices) {
        let (SubCell { moments, .. }, CellConstants { reaction, .. }) =
            (&subcells[at], materials[at]);
        let element =
            elements.push_mut(Element { matrix: moments.nodal_block(*matrix), row_sums: [0.0; 8] });
        if reaction > 0.0 {
            let reaction = reaction * block_forms.lattice.cell_volume();
            element.row_sums = moments.shares().map(|share| reaction * share);
            if forms.mass == Mass::Lumped {
                (0..8).for_each(|c| element.matrix[c][c] += element.row_sums[c]);
            }
        }
    }
    for WeakBoundary { subcell, response, .. } in &weak_boundaries {
        if let Some(place) = place_of(*subcell) {
            let sums = &mut elements[place].row_sums;
            *sums = from_fn(|c| sums[c] + response[c]);
        }
    }
    let mut pinned = Vec::new();
    for (at, (place, fixed)) in places.iter_mut().enumerate() {
        let subcell = block_forms.block.first + at;
        *fixed = forms.boundary.fixed.corners(space, subcell);
        if *fixed != 0 {
            let own = place.map(|place| Box::new(elements[place as usize]));
            pinned.push(Pinned { subcell, material: materials[at], own });
        }
    }
    Ok(BlockElements {
        materials,
        weak_boundaries,
        pinned,
        elements: Elements { own: elements, places },
    })
}
