//! The terms that join two materials, by Nitsche's method as Hansbo and Hansbo use it.
//!
//! They are those of a [boundary](super::nitsche), with the jump `[u] = u₁ - u₂` in place of `u` and
//! the mean flux `q = κ₁ k₁ ∂u₁ + κ₂ k₂ ∂u₂` in place of `∂u`. A contact resistance is the Robin form.
//!
//! With `s = λ k` on each side, the weights `κ₁ = s₂ / (s₁ + s₂)` and the penalty `κ₁ s₁` are just
//! what coercivity needs. So the flux is taken from the side that is larger and conducts less, and
//! neither the cut nor the contrast matters.
//!
//! A source `g` makes `k₁ ∂u₁ = q + κ₂ g` and `k₂ ∂u₂ = q - κ₁ g`. It lies halfway through the
//! resistance `r`, so with a given jump `j` the condition is `[u] + r q = j + r (κ₁ - κ₂) g / 2`.

use std::array::from_fn;

use super::bilinear::Forms;
use super::block::CellConstants;
use super::nitsche::{FacetPoint, NitscheWeights, facet_points};
use super::shift::shifted_points;
use crate::dofs::Space;
use crate::geometry::Facet;
use crate::grid::{Lattice, has_bit};
use crate::linalg::{Block, Column, dot};
use crate::operator::{Row, offset_between};
use crate::problem::space::{Bounds, norm};

/// The least penalty at the end of a thin layer, over the diffusion and times the layer's thickness.
const END_PENALTY: f64 = 4.0;

/// The forms on one interface.
pub(crate) struct InterfaceForms {
    kappa: [f64; 2],
    /// In the problem's units.
    resistance: f64,
    /// Takes a source to grid units.
    per_surface: f64,
    terms: NitscheWeights,
    points: Vec<InterfacePoint>,
}

/// A quadrature point, with each side's part of `[φ_i]` and of the mean flux of `φ_i`.
struct InterfacePoint {
    weight: f64,
    jumps: [Column; 2],
    fluxes: [Column; 2],
}

/// The parts of `l(φ_i)` on the two sides of one interface.
#[derive(Default)]
pub(crate) struct InterfaceLoad {
    pub of_source: [Column; 2],
    /// It sums to zero.
    pub of_jump: [Column; 2],
}

impl InterfaceForms {
    /// For the interface with this `number`.
    pub fn new(space: &Space, forms: &Forms, number: usize) -> Self {
        let (domain, interface) = (&space.domain, &space.domain.interfaces.all[number]);
        let weight = |cell, local| forms.problem.weight(space.grid.point(cell, local)[0]);
        let subcells = interface.subcells.map(|subcell| domain.subcell(subcell));
        let sides = interface.subcells.map(|subcell| forms.constants_of(space, subcell));
        // In a body of revolution, the weight goes with each point instead of the centroid.
        let k: [f64; 2] = from_fn(|side| {
            sides[side].diffusion / weight(subcells[side].cell, subcells[side].moments.centroid())
        });
        let [s, t] = from_fn(|side| sides[side].penalty * k[side]);
        let kappa = match interface.across {
            // With a flux from each cell, a resistance would couple nodes that are two apart.
            Some(_) => [s <= t, s > t].map(f64::from),
            None => [t / (s + t), s / (s + t)],
        };
        // Where a thin layer ends on another body, that body's cell cannot show the flux through so
        // narrow a patch. The penalty then carries it, with less resistance than the patch has in truth.
        let least = if interface.is_end {
            END_PENALTY * k[0].min(k[1]) / breadth(&domain.lattice, &interface.facets)
        } else {
            0.0
        };
        let penalty = (kappa[0].powi(2) * s + kappa[1].powi(2) * t).max(least);
        let mean = CellConstants { diffusion: 1.0, penalty, ..CellConstants::default() };
        let (resistance, per_surface) =
            (forms.pairs.of(number).resistance, forms.units.per_surface());
        let terms = match per_surface / resistance {
            beta if beta.is_finite() => NitscheWeights::robin(mean, beta, 0.0),
            _ => NitscheWeights::dirichlet(mean),
        };
        let [first, second] = [0, 1].map(|side| {
            interface.facets_of(side).flat_map(|facet| facet_points(&domain.lattice, facet))
        });
        let shifts = interface
            .facets
            .iter()
            .flat_map(|facet| shifted_points(&domain.lattice, subcells[0], sides[0].share, facet));
        let trace = |at: &FacetPoint, s: f64| from_fn(|c| at.shapes[c] + s * at.slopes[c]);
        let points = first.zip(second).zip(shifts).map(|((a, b), (shift, _))| InterfacePoint {
            weight: a.weight * weight(subcells[0].cell, a.local),
            jumps: [trace(&a, shift), trace(&b, shift).map(|shape| -shape)],
            fluxes: from_fn(|side| [a.slopes, b.slopes][side].map(|d| kappa[side] * k[side] * d)),
        });
        Self { kappa, resistance, per_surface, terms, points: points.collect() }
    }

    /// The block of the matrix with the rows of one side and the columns of one side.
    fn block(&self, row: usize, column: usize) -> Block {
        let NitscheWeights { uv, sym, nn, .. } = self.terms;
        let mut pairs = Vec::with_capacity(2 * self.points.len());
        for InterfacePoint { weight, jumps, fluxes } in &self.points {
            let mix = |p: f64, q: f64| {
                from_fn(|i| weight * (p * jumps[column][i] - q * fluxes[column][i]))
            };
            pairs.extend([[jumps[row], mix(uv, sym)], [fluxes[row], mix(-sym, nn)]]);
        }
        Block::sum_of_outer_products(&pairs)
    }

    /// The load of a source and of a jump `u₁ - u₂`, which `data` gives at each quadrature point.
    pub fn load(&self, data: impl Iterator<Item = [f64; 2]>) -> InterfaceLoad {
        let (NitscheWeights { uv, sym, .. }, [first, second]) = (self.terms, self.kappa);
        let mut load = InterfaceLoad::default();
        for (InterfacePoint { weight, jumps, fluxes }, [source, jump]) in
            self.points.iter().zip(data)
        {
            let jump = weight * (jump + 0.5 * self.resistance * (first - second) * source);
            let source = weight * self.per_surface * source;
            for (side, share) in [second, -first].into_iter().enumerate() {
                for c in 0..8 {
                    load.of_source[side][c] += share * source * jumps[side][c];
                    load.of_jump[side][c] += jump * (uv * jumps[side][c] - sym * fluxes[side][c]);
                }
            }
        }
        load
    }

    /// This interface's part of `a(u, v)`, where `u` has these values at the corners of its two
    /// sub-cells, and `v` is 1 on the first and 0 on the second.
    pub fn response(&self, u: [Column; 2]) -> f64 {
        let NitscheWeights { uv, sym, .. } = self.terms;
        // Differences, so that a large constant in `u` costs no digits.
        let rises = u.map(|values| values.map(|value| value - values[0]));
        let total = |parts: &[Column; 2]| dot(&parts[0], &rises[0]) + dot(&parts[1], &rises[1]);
        let term = |InterfacePoint { weight, jumps, fluxes }: &InterfacePoint| {
            weight * (uv * (u[0][0] - u[1][0] + total(jumps)) - sym * total(fluxes))
        };
        self.points.iter().map(term).sum()
    }
}

/// The measure of a strip of facets over its length, which in 2D is 1.
fn breadth(lattice: &Lattice, facets: &[Facet]) -> f64 {
    let vertices = Vec::from_iter(facets.iter().flat_map(|facet| facet.vertices));
    let sides = Bounds::of(&vertices).sides();
    let length = if lattice.dim == 3 {
        norm(from_fn(|axis| sides[axis] * lattice.sides[axis]))
    } else {
        1.0
    };
    facets.iter().map(|facet| facet.normal_and_measure(lattice).1).sum::<f64>() / length
}

/// The matrix of one interface. It vanishes on constants.
pub(super) struct Coupling {
    /// By the side of the row and the side of the column.
    blocks: [[Block; 2]; 2],
    enrichments: [[u8; 8]; 2],
    across: Option<usize>,
}

impl Coupling {
    /// For the interface with this `number`.
    pub fn new(space: &Space, forms: &Forms, number: usize) -> Self {
        let (interface, terms) =
            (&space.domain.interfaces.all[number], InterfaceForms::new(space, forms, number));
        let own = |side: usize| {
            let block = terms.block(side, side);
            Block::from_fn(|i, j| block[i][j].midpoint(block[j][i]))
        };
        let enrichments = interface.subcells.map(|at| space.domain.subcell(at).enrichments);
        let mixed = terms.block(0, 1);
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
