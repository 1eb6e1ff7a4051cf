//! The boundary terms of the weak form, by Nitsche's method.
//!
//! At each quadrature point, every condition adds
//!
//! ```text
//! a(u, v) += uv u v - sym (u ∂v + ∂u v) - nn ∂u ∂v        l(v) += g (gv v - gn ∂v)
//! ```
//!
//! where `∂` is the derivative along the outward normal and `g` is the condition's value.

use std::array::from_fn;
use std::iter::zip;
use std::vec::IntoIter;

use super::block::{BlockForms, CellConstants};
use super::shift::shifted_points;
use super::traces::Traces;
use crate::error::Result;
use crate::fem::conditions::{is_strong, kind_of};
use crate::fem::shape::{derivatives, derive, monomials, shapes};
use crate::geometry::Facet;
use crate::grid::{Lattice, Point};
use crate::linalg::{Block, Column};
use crate::problem::{Condition, Field, Points, Range};
use crate::sort;

/// The weights in the formula above, at one point.
#[derive(Clone, Copy, Default)]
pub(super) struct NitscheWeights {
    pub uv: f64,
    pub sym: f64,
    pub nn: f64,
    gv: f64,
    gn: f64,
}

impl NitscheWeights {
    pub fn dirichlet(CellConstants { diffusion: k, penalty, .. }: CellConstants) -> Self {
        Self { uv: penalty * k, sym: k, nn: 0.0, gv: penalty * k, gn: k }
    }

    /// `k ∂u + β u = g`, with `g` taken to grid units by `scale`. A β above the penalty would lock
    /// the cut cells, so there this is Juntunen and Stenberg's form, which tends to Dirichlet's.
    pub fn robin(constants: CellConstants, beta: f64, scale: f64) -> Self {
        let CellConstants { diffusion: k, penalty, .. } = constants;
        if beta <= penalty * k {
            return Self { uv: beta, gv: scale, ..Self::default() };
        }
        let (weight, rest) = (beta / (beta + penalty * k), k / (beta + penalty * k));
        let (gv, gn) = (scale * rest * penalty, scale * rest);
        Self { uv: weight * penalty * k, sym: weight * k, nn: rest * k, gv, gn }
    }

    /// The weights with the trace `v + s ∂v` in place of `v`.
    fn shifted(self, s: f64) -> Self {
        let Self { uv, sym, nn, gv, gn } = self;
        Self { uv, sym: sym - s * uv, nn: nn + s * (2.0 * sym - s * uv), gv, gn: gn - s * gv }
    }
}

/// A facet where a condition is imposed weakly.
struct WeakFacet<'a> {
    /// The number of its sub-cell in the block.
    subcell: usize,
    facet: &'a Facet,
    condition: u32,
}

/// The part of one sub-cell's boundary on which one condition is imposed weakly.
pub(crate) struct WeakBoundary {
    /// The number of the sub-cell among all.
    pub subcell: usize,
    pub condition: usize,
    /// The condition's part of `a(φ_i, 1)`.
    pub response: Column,
}

/// The shape functions at a quadrature point of a facet.
pub(crate) struct FacetPoint {
    /// Its place in the cell.
    pub local: Point,
    pub weight: f64,
    /// `φ_i`.
    pub shapes: Column,
    /// `∂φ_i`.
    pub slopes: Column,
}

/// The quadrature points of a facet.
pub(crate) fn facet_points(lattice: &Lattice, facet: Facet) -> impl Iterator<Item = FacetPoint> {
    let ((normal, measure), inverse) = (facet.normal_and_measure(lattice), lattice.inverse_sides());
    let along = from_fn(|axis| normal[axis] * inverse[axis]);
    facet.quadrature(lattice.dim).map(move |(at, weight)| {
        let slopes = derivatives(at, along);
        FacetPoint { local: at, weight: weight * measure, shapes: shapes(at), slopes }
    })
}

/// The mean over a facet of each monomial times a function with these `values` at the points.
#[inline(always)]
fn weighted_monomials(facet: &Facet, dim: usize, values: impl Iterator<Item = f64>) -> Column {
    let (mut low, mut high) = ([0.0; 4], [0.0; 4]);
    for (([x, y, z], weight), value) in facet.quadrature(dim).zip(values) {
        let term = weight * value;
        let weights = [term, term * x, term * y, term * x * y];
        (low, high) = (from_fn(|m| low[m] + weights[m]), from_fn(|m| high[m] + weights[m] * z));
    }
    from_fn(|m| if m < 4 { low[m] } else { high[m - 4] })
}

impl<'a> BlockForms<'a> {
    /// Adds the boundary terms to the element matrices, which are in the monomial basis, and
    /// returns the weak boundaries. `place_of` gives the index of a sub-cell's matrix; every
    /// sub-cell that needs a penalty has one.
    #[inline(always)]
    pub(super) fn add_matrices(
        &self,
        traces: &Traces,
        matrices: &mut [Block],
        place_of: impl Fn(usize) -> Option<usize>,
    ) -> Result<Vec<WeakBoundary>> {
        let mut weak_boundaries = Vec::new();
        for facets in self.weak_facets().chunk_by(|a, b| a.condition == b.condition) {
            let condition = facets[0].condition;
            let kind = kind_of(self.problem, condition);
            let is_pointwise = match kind {
                Condition::Neumann => false,
                Condition::Dirichlet => self.is_shifted(),
                Condition::Robin { .. } => true,
            };
            let mut weights =
                self.weights(condition, if is_pointwise { facets } else { &[] })?.into_iter();
            weak_boundaries.reserve(facets.chunk_by(|a, b| a.subcell == b.subcell).count());
            for on_cell in facets.chunk_by(|a, b| a.subcell == b.subcell) {
                let (subcell, mut response) = (on_cell[0].subcell, [0.0; 8]);
                let CellConstants { diffusion: k, penalty, .. } = self.constants[subcell];
                let (weight, block) = match kind {
                    Condition::Neumann => (0.0, None),
                    _ if is_pointwise => (1.0, Some(self.by_points(on_cell, &mut weights))),
                    _ => (k, traces.dirichlet(subcell, condition, penalty)),
                };
                if let (Some(block), Some(place)) = (&block, place_of(subcell)) {
                    matrices[place].add(weight, block);
                    // The first monomial is the constant.
                    let moments = &self.block.subcells[subcell].moments;
                    response = moments.nodal(from_fn(|m| weight * block[0][m]));
                }
                let (subcell, condition) = (self.block.first + subcell, condition as usize);
                weak_boundaries.push(WeakBoundary { subcell, condition, response });
            }
        }
        Ok(weak_boundaries)
    }

    /// The terms on some facets of one sub-cell, in the monomial basis. Each quadrature point
    /// takes the next of `weights`.
    fn by_points(&self, facets: &[WeakFacet], weights: &mut IntoIter<NitscheWeights>) -> Block {
        // The matrix is `half + halfᵀ`, which takes one outer product a point.
        let mut pairs = Vec::new();
        for weak in facets {
            let (facet, along, measure) = self.for_monomials(weak);
            let points = facet.quadrature(self.lattice.dim).zip(&mut *weights);
            for ((at, weight), NitscheWeights { uv, sym, nn, .. }) in points {
                let (values, weight) = (monomials(at), weight * measure);
                let slopes = derive(&values, along);
                let half = from_fn(|m| weight * (0.5 * uv * values[m] - sym * slopes[m]));
                pairs.push([values, half]);
                if nn != 0.0 {
                    pairs.push([slopes, from_fn(|m| -0.5 * weight * nn * slopes[m])]);
                }
            }
        }
        Block::sum_of_outer_products(&pairs).plus_transpose()
    }

    /// A facet in the coordinates of its sub-cell's monomials, the vector `d` with
    /// `∂m = d · grad m` in those coordinates, and the facet's measure.
    #[inline(always)]
    fn for_monomials(&self, weak: &WeakFacet) -> (Facet, Point, f64) {
        let moments = &self.block.subcells[weak.subcell].moments;
        let inverse = self.lattice.inverse_sides();
        let vertices = from_fn(|i| moments.local(weak.facet.vertices[i]));
        let (normal, measure) = weak.facet.normal_and_measure(self.lattice);
        let along = moments.local_direction(from_fn(|axis| normal[axis] * inverse[axis]));
        (Facet { vertices, ..*weak.facet }, along, measure)
    }

    /// For the boundary `values` of the conditions: each [`WeakBoundary`]'s part of `l(φ_i)`, and
    /// `∫ gv g n` on each sub-cell.
    #[inline(always)]
    pub fn loads(&self, values: &[Field]) -> Result<(Vec<Column>, Vec<Point>)> {
        let (mut loads, mut inflows) = (Vec::new(), vec![[0.0; 3]; self.block.subcells.len()]);
        let (dim, points) = (self.lattice.dim, Facet::rule(self.lattice.dim).len());
        for facets in self.weak_facets().chunk_by(|a, b| a.condition == b.condition) {
            let condition = facets[0].condition;
            let value = &values[condition as usize];
            let weak_boundaries = facets.chunk_by(|a, b| a.subcell == b.subcell);
            loads.reserve(weak_boundaries.clone().count());
            if value.function.constant(&self.problem.grid) == Some(0.0) {
                loads.extend(weak_boundaries.map(|_| [0.0; 8]));
                continue;
            }
            let name = self.problem.boundary_name(condition as usize);
            let name = format!("the value of \"{name}\"");
            let values = self.evaluate(value, &name, Range::Finite, facets)?;
            let weights = self.weights(condition, facets)?;
            let (mut values, mut weights) = (values.chunks(points), weights.chunks(points));
            for on_cell in weak_boundaries {
                let (subcell, mut load) = (on_cell[0].subcell, [0.0; 8]);
                for (weak, g) in on_cell.iter().zip(&mut values) {
                    let (facet, along, measure) = self.for_monomials(weak);
                    let (gv, gn): (Column, Column) = match weights.next() {
                        Some(at) => (
                            weighted_monomials(&facet, dim, zip(g, at).map(|(g, at)| g * at.gv)),
                            weighted_monomials(&facet, dim, zip(g, at).map(|(g, at)| g * at.gn)),
                        ),
                        None => {
                            let at = NitscheWeights::dirichlet(self.constants[subcell]);
                            let means = weighted_monomials(&facet, dim, g.iter().copied());
                            (from_fn(|m| at.gv * means[m]), from_fn(|m| at.gn * means[m]))
                        }
                    };
                    let slopes = derive(&gn, along);
                    load = from_fn(|m| load[m] + measure * (gv[m] - slopes[m]));
                    let normal = weak.facet.normal_and_measure(self.lattice).0;
                    let inflow = &mut inflows[subcell];
                    *inflow = from_fn(|axis| inflow[axis] + measure * gv[0] * normal[axis]);
                }
                loads.push(self.block.subcells[subcell].moments.nodal(load));
            }
        }
        Ok((loads, inflows))
    }

    /// The facets where a stated condition is imposed weakly, by condition and then by sub-cell.
    fn weak_facets(&self) -> Vec<WeakFacet<'a>> {
        let (mut facets, stated) =
            (Vec::with_capacity(self.conditions.len()), self.problem.boundaries.len() as u32);
        for subcell in 0..self.block.subcells.len() {
            for (facet, condition) in self.facets(subcell) {
                if condition < stated && !is_strong(self.problem, facet, condition) {
                    facets.push(WeakFacet { subcell, facet, condition });
                }
            }
        }
        if !facets.is_sorted_by_key(|weak| weak.condition) {
            sort::by_key(&mut facets, |weak| weak.condition.into());
        }
        facets
    }

    /// The weights at each quadrature point of some facets of one condition. It is empty where they
    /// are [Dirichlet's](NitscheWeights::dirichlet) and constant on each sub-cell.
    fn weights(&self, condition: u32, facets: &[WeakFacet]) -> Result<Vec<NitscheWeights>> {
        let (problem, dim, scale) = (self.problem, self.lattice.dim, self.units.per_surface());
        // At each point, the constants and the factor that takes a flux density to grid units.
        let points = facets.iter().flat_map(|&WeakFacet { subcell, facet, .. }| {
            let (own, first) = (self.constants[subcell], self.block.subcells[subcell].cell[0]);
            facet.quadrature(dim).map(move |(local, _)| {
                let diffusion = own.diffusion * self.relative_weight(subcell, local);
                let x = problem.grid.coordinate(0, first as f64 + local[0]);
                (CellConstants { diffusion, ..own }, scale * problem.weight(x))
            })
        });
        let robin = |((at, scale), beta): ((CellConstants, f64), f64)| {
            NitscheWeights::robin(at, beta * scale, scale)
        };
        let mut weights = match kind_of(problem, condition) {
            Condition::Dirichlet if !problem.axisymmetric && !self.is_shifted() => Vec::new(),
            Condition::Dirichlet => points.map(|(at, _)| NitscheWeights::dirichlet(at)).collect(),
            Condition::Neumann => points.map(|at| robin((at, 0.0))).collect(),
            Condition::Robin { coefficient } => {
                let name = problem.boundary_name(condition as usize);
                let name = format!("the Robin coefficient of \"{name}\"");
                let betas = self.evaluate(coefficient, &name, Range::NonNegative, facets)?;
                points.zip(betas).map(robin).collect()
            }
        };
        if self.is_shifted() {
            let shifts = facets.iter().flat_map(|weak| self.shifted_points(weak));
            zip(&mut weights, shifts).for_each(|(at, (shift, _))| *at = at.shifted(shift));
        }
        Ok(weights)
    }

    /// Whether any sub-cell has the [boundary value correction](super::shift).
    fn is_shifted(&self) -> bool {
        self.constants.iter().any(|at| at.share > 0.0)
    }

    #[inline(always)]
    fn shifted_points(
        &self,
        &WeakFacet { subcell, facet, .. }: &WeakFacet,
    ) -> impl Iterator<Item = (f64, Point)> + use<'a> {
        shifted_points(
            self.lattice,
            &self.block.subcells[subcell],
            self.constants[subcell].share,
            facet,
        )
    }

    /// A field at each quadrature point of some facets.
    #[inline(always)]
    fn evaluate(
        &self,
        field: &Field,
        name: &str,
        range: Range,
        facets: &[WeakFacet],
    ) -> Result<Vec<f64>> {
        let grid = &self.problem.grid;
        let count = Facet::rule(self.lattice.dim).len() * facets.len();
        let (mut at, mut normals, mut values) = (Vec::with_capacity(count), Vec::new(), Vec::new());
        let needs_normal = field.function.needs_normal();
        for weak in facets {
            let place = grid.placer(self.block.subcells[weak.subcell].cell);
            at.extend(self.shifted_points(weak).map(|(_, local)| place(local)));
            if needs_normal {
                normals.resize(at.len(), weak.facet.normal_and_measure(self.lattice).0);
            }
        }
        field.evaluate(name, range, Points { grid, at: &at, normals: &normals }, &mut values)?;
        Ok(values)
    }
}
