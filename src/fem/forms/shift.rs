//! Bramble, Dupont and Thomée's boundary value correction, which keeps a thin curved layer from
//! locking.
//!
//! No multilinear function is constant on both faces of such a layer, and a penalty of one over its
//! thickness would make it conduct many times too well. So each boundary or interface term takes the
//! trace `v + s ∂v`, and its data at `x + s n`, where `s` is the offset from the facet to
//! the surface that such a function can follow. The stiffness gains `∫ s ∂u ∂v` for the sheet between
//! the two surfaces. The form stays symmetric, and exact for linear solutions whatever `s` is.
//!
//! What one face of a layer adds to its stiffness, the other takes away. Where that is not so, and
//! the stiffness would lose its definiteness, a cell takes only a *share* of its offsets.

use std::array::from_fn;

use super::block::{BlockForms, CellConstants};
use crate::fem::shape::{derive, monomials};
use crate::geometry::{Facet, Interfaces, SubCell};
use crate::grid::{Lattice, Point};
use crate::linalg::Block;
use crate::problem::space::step;

/// The shares that are tried in turn.
const SHARES: [f64; 4] = [1.0, 0.75, 0.5, 0.25];
/// The correction must leave this much of a sub-cell's stiffness.
const KEPT: f64 = 0.25;

/// For each quadrature point of a sub-cell's facet: its `s`, and the point `x + s n` of the cell.
#[inline(always)]
pub(crate) fn shifted_points<'a>(
    lattice: &'a Lattice,
    subcell: &'a SubCell,
    share: f64,
    facet: &Facet,
) -> impl Iterator<Item = (f64, Point)> + use<'a> {
    let layer = subcell.layer.as_deref().filter(|_| share > 0.0 && facet.face().is_none());
    let layer = layer.and_then(|layer| {
        Some((
            layer,
            layer.surface_at(facet.centre(lattice.dim))?,
            facet.normal_and_measure(lattice).0,
        ))
    });
    facet.quadrature(lattice.dim).map(move |(at, _)| {
        let Some((layer, surface, normal)) = layer else { return (0.0, at) };
        let inverse = lattice.inverse_sides();
        let (offset, along) =
            (layer.offset(surface, at, normal, inverse), from_fn(|i| normal[i] * inverse[i]));
        // Data need not exist beyond the box.
        let to = step(at, offset, along);
        let is_in_box = |i: usize| {
            (0.0..=lattice.cells()[i] as f64).contains(&(subcell.cell[i] as f64 + to[i]))
        };
        let shift = if (0..lattice.dim).all(is_in_box) { share * offset } else { 0.0 };
        (shift, step(at, shift, along))
    })
}

impl BlockForms<'_> {
    /// Adds the correction to the `stiffnesses` of some `subcells`, and sets their shares.
    pub(super) fn correct_stiffnesses(
        &self,
        interfaces: &Interfaces,
        (subcells, mut stiffnesses): (&[usize], &mut [Block]),
        constants: &mut [CellConstants],
    ) {
        let all = &self.block.subcells;
        for in_cell in subcells.chunk_by(|&a, &b| all[a].cell == all[b].cell) {
            let own = stiffnesses.split_off_mut(..in_cell.len()).unwrap_or_default();
            if all[in_cell[0]].layer.is_none() {
                continue;
            }
            let sheets = Vec::from_iter(in_cell.iter().map(|&at| self.sheet(interfaces, at)));
            let allows = |share: f64, stiffness: &Block, sheet: &Block| {
                let rest =
                    Block::from_fn(|i, j| (1.0 - KEPT) * stiffness[i][j] + share * sheet[i][j]);
                is_definite(self.lattice.corners(), rest)
            };
            // Both sides of an interface must take the same share.
            let suits = |&share: &f64| own.iter().zip(&sheets).all(|(a, b)| allows(share, a, b));
            let share = SHARES.into_iter().find(suits).unwrap_or(0.0);
            for ((&at, stiffness), sheet) in in_cell.iter().zip(own).zip(&sheets) {
                stiffness.add(share, sheet);
                constants[at].share = share;
            }
        }
    }

    /// `∫ s ∂m_i ∂m_j` over the boundary and the interfaces of a sub-cell.
    fn sheet(&self, interfaces: &Interfaces, place: usize) -> Block {
        let (lattice, subcell, mut pairs) = (self.lattice, &self.block.subcells[place], Vec::new());
        let inner = interfaces.of(self.block.first + place).flat_map(|(at, side)| {
            interfaces.all[at].facets_of(side).map(move |facet| (facet, [1.0, -1.0][side]))
        });
        for (facet, outward) in self.facets(place).map(|(facet, _)| (*facet, 1.0)).chain(inner) {
            let (normal, measure) = facet.normal_and_measure(lattice);
            let along = subcell
                .moments
                .local_direction(from_fn(|i| normal[i] * lattice.inverse_sides()[i]));
            let points =
                facet.quadrature(lattice.dim).zip(shifted_points(lattice, subcell, 1.0, &facet));
            for ((at, weight), (shift, _)) in points {
                let slopes = derive(&monomials(subcell.moments.local(at)), along);
                let weight = outward * shift * weight * measure * self.relative_weight(place, at);
                pairs.push([slopes, slopes.map(|slope| weight * slope)]);
            }
        }
        Block::sum_of_outer_products(&pairs)
    }
}

/// Whether a symmetric matrix is positive definite on the monomials before `size` but the constant.
fn is_definite(size: usize, mut block: Block) -> bool {
    (1..size).all(|k| {
        let pivot = block[k];
        (k + 1..size).for_each(|i| block.add_to_row(i, -block[i][k] / pivot[k], pivot));
        pivot[k] > 0.0
    })
}
