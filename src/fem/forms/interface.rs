//! The terms that join two materials, by Nitsche's method as Hansbo and Hansbo use it.
//!
//! They are those of a [boundary](super::nitsche), with the jump `u₁ - u₂` in place of `u` and the
//! mean flux `κ₁ k₁ ∂u₁ + κ₂ k₂ ∂u₂` in place of `∂u`. A contact resistance is the Robin form.
//!
//! With `s = λ k` on each side, the weights `κ₁ = s₂ / (s₁ + s₂)` and the penalty `κ₁ s₁` are just
//! what coercivity needs. So the flux is taken from the side that is larger and conducts less, and
//! neither the cut nor the contrast matters.

use std::array::from_fn;

use super::bilinear::Forms;
use super::block::CellConstants;
use super::nitsche::{FacetPoint, NitscheWeights, facet_points};
use crate::dofs::Space;
use crate::geometry::Interface;
use crate::grid::{Lattice, Point, has_bit};
use crate::linalg::{Block, Column};
use crate::operator::{Row, offset_between};

/// The matrix of one interface. It vanishes on constants.
pub(super) struct Coupling {
    /// By the side of the row and the side of the column.
    blocks: [[Block; 2]; 2],
    enrichments: [[u8; 8]; 2],
    across: Option<usize>,
}

impl Coupling {
    pub fn new(space: &Space, forms: &Forms, interface: &Interface) -> Self {
        let (domain, problem) = (&space.domain, &forms.problem);
        let sides = interface.subcells.map(|subcell| forms.constants_of(space, subcell));
        let [s, t] = sides.map(|side| side.penalty * side.diffusion);
        let kappa = match interface.across {
            // With a flux from each cell, a resistance would couple nodes that are two apart.
            Some(_) => [s <= t, s > t].map(f64::from),
            None => [t / (s + t), s / (s + t)],
        };
        let penalty = kappa[0].powi(2) * s + kappa[1].powi(2) * t;
        let mean = CellConstants { diffusion: 1.0, reaction: 0.0, penalty };
        let subcells = interface.subcells.map(|subcell| domain.subcell(subcell));
        let stated = subcells.iter().filter_map(|subcell| problem.stated(subcell.material));
        let resistance: f64 = stated.map(|material| material.contact).sum();
        let terms_at = |(local, _): (Point, f64)| {
            let weight = problem.weight(space.grid.point(subcells[0].cell, local)[0]);
            match weight * forms.units.per_surface() / resistance {
                beta if beta.is_finite() => NitscheWeights::robin(mean, beta, 0.0),
                _ => NitscheWeights::dirichlet(mean),
            }
        };
        let points = interface.facets.iter().flat_map(|facet| facet.quadrature(domain.lattice.dim));
        let terms: Vec<NitscheWeights> = points.map(terms_at).collect();

        // At each point, a side's part of the jump and of the mean flux.
        let samples: [Vec<FacetPoint>; 2] = from_fn(|side| {
            interface.facets_of(side).flat_map(|at| facet_points(&domain.lattice, at)).collect()
        });
        let parts = |side: usize, at: &FacetPoint| -> [Column; 2] {
            let (sign, weight) = ([1.0, -1.0][side], kappa[side] * sides[side].diffusion);
            [at.shapes.map(|shape| sign * shape), at.slopes.map(|slope| weight * slope)]
        };
        let block = |row: usize, column: usize| {
            let mut pairs = Vec::with_capacity(2 * terms.len());
            let points = samples[row].iter().zip(&samples[column]);
            for ((a, b), NitscheWeights { uv, sym, nn, .. }) in points.zip(&terms) {
                let ([jump, flux], [other_jump, other_flux]) = (parts(row, a), parts(column, b));
                let mix = |p: f64, q: f64| {
                    from_fn(|i| a.weight * (p * other_jump[i] - q * other_flux[i]))
                };
                pairs.extend([[jump, mix(*uv, *sym)], [flux, mix(-sym, *nn)]]);
            }
            Block::sum_of_outer_products(&pairs)
        };
        let own = |side: usize| {
            let block = block(side, side);
            Block::from_fn(|i, j| block[i][j].midpoint(block[j][i]))
        };
        let (mixed, enrichments) = (block(0, 1), subcells.map(|subcell| subcell.enrichments));
        let blocks = [[own(0), mixed], [mixed.transposed(), own(1)]];
        Self { blocks, enrichments, across: interface.across }
    }

    /// Adds the interface's terms to the `row` of one corner of the sub-cell on one `side`.
    pub fn add_to(&self, lattice: &Lattice, side: usize, corner: usize, row: &mut Row) {
        for (column, block) in self.blocks[side].iter().enumerate() {
            for other in 0..lattice.corners() {
                let mut offset = offset_between(corner, other);
                if let Some(axis) = self.across.filter(|_| column != side) {
                    // The far faces of the two cells have no term in common.
                    if [corner, other].map(|c| has_bit(c, axis)) == [side == 1, side == 0] {
                        continue;
                    }
                    let stride = 3usize.pow(axis as u32);
                    offset = if side == 0 { offset + stride } else { offset - stride };
                }
                row.add(offset, self.enrichments[column][other].into(), block[corner][other]);
            }
        }
    }
}
