//! The matrices of the pieces of one rim block.
//!
//! A whole cell with no boundary term, as most at the faces of the box are, stores none: its rows
//! come from the [`Stencil`].

use std::array::from_fn;

use super::coefficients::Stencil;
use super::forms::Forms;
use super::nitsche::{Contact, Material, Rim};
use super::penalty::Rule;
use super::scheme::face_weights;
use super::space::Space;
use super::traces::Traces;
use crate::error::Result;
use crate::geometry::Piece;
use crate::linalg::{Block, Column};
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
    pub fn of(&self, piece: usize) -> (Option<&Element>, u8) {
        let (place, fixed) = self.places[piece];
        (place.map(|place| &self.own[place as usize]), fixed)
    }
}

/// The row of one corner of a piece and its sum, from its `own` element or else from the stencil.
#[inline(always)]
pub(super) fn row_of(
    own: Option<&Element>,
    (stencil, material): (&Stencil, &Material),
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
    pub piece: usize,
    material: Material,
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
    pub materials: Vec<Material>,
    pub contacts: Vec<Contact>,
    pub pinned: Vec<Pinned>,
    pub elements: Elements,
}

/// Whether the piece at this place of a block has an element of its own.
#[inline(always)]
fn has_element(rim: &Rim, place: usize) -> bool {
    !rim.block.pieces[place].is_whole || rim.penalised_facets(place).next().is_some()
}

#[inline(always)]
pub(super) fn assemble(
    rim: &Rim,
    (rule, gamma): (Rule, f64),
    (space, forms): (&Space, &Forms),
) -> Result<BlockElements> {
    let (pieces, traces) = (&rim.block.pieces, Traces::new(rim, &space.domain.interfaces));
    let owners: Vec<usize> = (0..pieces.len()).filter(|&at| has_element(rim, at)).collect();
    let (weights, mut matrices) = (face_weights(rim.lattice), Vec::with_capacity(owners.len()));
    for &at in &owners {
        matrices.push(pieces[at].moments.stiffness(weights));
    }
    let mut materials = rim.materials.to_vec();
    let penalties = rule.penalties(gamma, (rim, &traces), &owners, &matrices);
    for ((&at, matrix), penalty) in owners.iter().zip(&mut matrices).zip(penalties) {
        let Material { diffusion, reaction, .. } = materials[at];
        *matrix = Block::from_fn(|i, j| diffusion * matrix[i][j]);
        if reaction > 0.0 && forms.mass == Mass::Consistent {
            matrix.add(reaction, &pieces[at].moments.mass(rim.lattice));
        }
        materials[at].penalty = penalty;
    }
    let mut places = vec![(None, 0); pieces.len()];
    owners.iter().zip(0..).for_each(|(&at, place)| places[at].0 = Some(place));
    let place_of = |piece: usize| places[piece].0.map(|place| place as usize);
    let rim = Rim { materials: &materials, ..*rim };
    let contacts = rim.add_matrices(&traces, &mut matrices, place_of)?;

    let mut elements = Vec::with_capacity(owners.len());
    for (&at, matrix) in owners.iter().zip(&matrices) {
        let (Piece { moments, .. }, Material { reaction, .. }) = (&pieces[at], materials[at]);
        let element =
            elements.push_mut(Element { matrix: moments.nodal_block(*matrix), row_sums: [0.0; 8] });
        if reaction > 0.0 {
            let reaction = reaction * rim.lattice.cell_volume();
            element.row_sums = moments.shares().map(|share| reaction * share);
            if forms.mass == Mass::Lumped {
                (0..8).for_each(|c| element.matrix[c][c] += element.row_sums[c]);
            }
        }
    }
    for Contact { piece, response, .. } in &contacts {
        if let Some(place) = place_of(*piece) {
            let sums = &mut elements[place].row_sums;
            *sums = from_fn(|c| sums[c] + response[c]);
        }
    }
    let mut pinned = Vec::new();
    for (at, (place, fixed)) in places.iter_mut().enumerate() {
        let piece = rim.block.first + at;
        *fixed = forms.boundary.fixed.corners(space, piece);
        if *fixed != 0 {
            let own = place.map(|place| Box::new(elements[place as usize]));
            pinned.push(Pinned { piece, material: materials[at], own });
        }
    }
    Ok(BlockElements { materials, contacts, pinned, elements: Elements { own: elements, places } })
}
