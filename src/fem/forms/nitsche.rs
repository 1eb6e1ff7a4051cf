//! The boundary terms of the weak form.
//!
//! At each quadrature point, every condition adds
//!
//! ```text
//! a(u, v) += uv u v - sym (u ∂v + ∂u v) - nn ∂u ∂v        l(v) += g (gv v - gn ∂v)
//! ```
//!
//! where `∂` is the derivative along the outward normal and `g` is the condition's value.

use std::array::from_fn;

use super::traces::Traces;
use crate::error::Result;
use crate::fem::coefficients::Units;
use crate::fem::conditions::{condition, is_strong};
use crate::fem::shape::{derivatives, derive, monomials, shapes};
use crate::geometry::{BoundaryBlock, Facet};
use crate::grid::{Lattice, Point};
use crate::linalg::{Block, Column};
use crate::problem::{Condition, Field, Points, Problem, Range};

/// The constants of one piece.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CellConstants {
    pub diffusion: f64,
    pub reaction: f64,
    /// λ, which multiplies the diffusion.
    pub penalty: f64,
}

/// The weights of the boundary terms at one point.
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
    pub fn robin(
        CellConstants { diffusion: k, penalty, .. }: CellConstants,
        beta: f64,
        scale: f64,
    ) -> Self {
        if beta <= penalty * k {
            return Self { uv: beta, gv: scale, ..Self::default() };
        }
        let (share, rest) = (beta / (beta + penalty * k), k / (beta + penalty * k));
        Self {
            uv: share * penalty * k,
            sym: share * k,
            nn: rest * k,
            gv: scale * rest * penalty,
            gn: scale * rest,
        }
    }
}

/// One rim block with all that its boundary terms depend on.
#[derive(Clone, Copy)]
pub(crate) struct BlockForms<'a> {
    pub problem: &'a Problem,
    pub lattice: &'a Lattice,
    pub units: &'a Units,
    pub block: &'a BoundaryBlock,
    pub entries: &'a [u32],
    pub materials: &'a [CellConstants],
}

/// A facet where a condition is imposed weakly.
struct WeakFacet<'a> {
    /// The number of its piece in the block.
    subcell: usize,
    facet: &'a Facet,
}

/// Where a piece meets a condition that is imposed weakly.
pub(crate) struct WeakBoundary {
    /// The number of the piece in its block.
    pub subcell: usize,
    pub condition: usize,
    /// The condition's part of `a(φ_i, 1)`.
    pub response: Column,
}

/// A quadrature point, as the forms see it.
pub(crate) struct FacetPoint {
    pub weight: f64,
    /// `φ_i`.
    pub shapes: Column,
    /// `∂φ_i`.
    pub slopes: Column,
}

/// Calls `visit` at each quadrature point of a facet with this normal and measure.
#[inline(always)]
pub(crate) fn integrate(
    lattice: &Lattice,
    facet: &Facet,
    (normal, measure): (Point, f64),
    mut visit: impl FnMut(FacetPoint),
) {
    let inverse = lattice.inverse_sides();
    let along = from_fn(|axis| normal[axis] * inverse[axis]);
    for (at, weight) in facet.quadrature(lattice.dim) {
        visit(FacetPoint {
            weight: weight * measure,
            shapes: shapes(at),
            slopes: derivatives(at, along),
        });
    }
}

/// The mean over a facet of each monomial times a function with these `values` at the points.
#[inline(always)]
fn tested(facet: &Facet, dim: usize, values: impl Iterator<Item = f64>) -> Column {
    let (mut low, mut high) = ([0.0; 4], [0.0; 4]);
    for (([x, y, z], weight), value) in facet.quadrature(dim).zip(values) {
        let term = weight * value;
        let terms = [term, term * x, term * y, term * x * y];
        (low, high) = (from_fn(|m| low[m] + terms[m]), from_fn(|m| high[m] + terms[m] * z));
    }
    from_fn(|m| if m < 4 { low[m] } else { high[m - 4] })
}

impl<'a> BlockForms<'a> {
    /// The facets of one piece, each with its entry.
    pub fn facets(&self, subcell: usize) -> impl Iterator<Item = (&'a Facet, u32)> + use<'a> {
        let range = self.block.subcells[subcell].facets.clone();
        self.block.facets[range.clone()].iter().zip(self.entries[range].iter().copied())
    }

    /// The facets of one piece where a condition is imposed by fixing nodes.
    pub fn strong_facets(
        &self,
        subcell: usize,
    ) -> impl Iterator<Item = (&'a Facet, u32)> + use<'a> {
        let problem = self.problem;
        self.facets(subcell).filter(move |&(facet, entry)| is_strong(problem, facet, entry))
    }

    /// The facets of one piece that may need a penalty.
    #[inline(always)]
    pub fn penalised_facets(
        &self,
        subcell: usize,
    ) -> impl Iterator<Item = (&'a Facet, u32)> + use<'a> {
        let problem = self.problem;
        self.facets(subcell).filter(move |&(facet, entry)| {
            !matches!(condition(problem, entry), Condition::Neumann)
                && !is_strong(problem, facet, entry)
        })
    }

    /// Adds the boundary terms to the monomials' matrices, and returns the contacts. `place_of` gives
    /// the place of a piece's matrix, which all have that need a penalty.
    #[inline(always)]
    pub(super) fn add_matrices(
        &self,
        traces: &Traces,
        matrices: &mut [Block],
        place_of: impl Fn(usize) -> Option<usize>,
    ) -> Result<Vec<WeakBoundary>> {
        let mut weak_boundaries = Vec::new();
        for entry in self.present() {
            let (facets, condition) = (self.weak_facets(entry), condition(self.problem, entry));
            let is_robin = matches!(condition, Condition::Robin { .. });
            let mut terms = self.terms(entry, if is_robin { &facets } else { &[] })?.into_iter();
            weak_boundaries.reserve_exact(facets.chunk_by(|a, b| a.subcell == b.subcell).count());
            for of_subcell in facets.chunk_by(|a, b| a.subcell == b.subcell) {
                let (subcell, mut response) = (of_subcell[0].subcell, [0.0; 8]);
                let CellConstants { diffusion, penalty, .. } = self.materials[subcell];
                let (weight, block) = match condition {
                    Condition::Neumann => (0.0, None),
                    Condition::Dirichlet => (diffusion, traces.dirichlet(subcell, entry, penalty)),
                    Condition::Robin { .. } => {
                        (1.0, Some(self.point_by_point(of_subcell, &mut terms)))
                    }
                };
                if let (Some(block), Some(place)) = (&block, place_of(subcell)) {
                    matrices[place].add(weight, block);
                    // The first monomial is the constant.
                    response = self.block.subcells[subcell]
                        .moments
                        .nodal(from_fn(|m| weight * block[0][m]));
                }
                weak_boundaries.push(WeakBoundary { subcell, condition: entry as usize, response });
            }
        }
        Ok(weak_boundaries)
    }

    /// The monomials' matrix on some facets of one piece, with the next `terms` at each point.
    fn point_by_point(
        &self,
        facets: &[WeakFacet],
        terms: &mut impl Iterator<Item = NitscheWeights>,
    ) -> Block {
        // The terms are `half + halfᵀ`, which takes one outer product a point.
        let mut pairs = Vec::new();
        for weak in facets {
            let (facet, along, measure) = self.for_monomials(weak);
            for ((at, weight), NitscheWeights { uv, sym, nn, .. }) in
                facet.quadrature(self.lattice.dim).zip(&mut *terms)
            {
                let (values, weight) = (monomials(at), weight * measure);
                let slopes = derive(&values, along);
                pairs
                    .push([values, from_fn(|m| weight * (0.5 * uv * values[m] - sym * slopes[m]))]);
                if nn != 0.0 {
                    pairs.push([slopes, from_fn(|m| -0.5 * weight * nn * slopes[m])]);
                }
            }
        }
        Block::sum_of_outer_products(&pairs).plus_transpose()
    }

    /// A facet in the coordinates of its piece's monomials, what takes their derivatives to that
    /// along the normal, and its measure.
    #[inline(always)]
    fn for_monomials(&self, weak: &WeakFacet) -> (Facet, Point, f64) {
        let (moments, inverse) =
            (&self.block.subcells[weak.subcell].moments, self.lattice.inverse_sides());
        let vertices = from_fn(|i| moments.local(weak.facet.vertices[i]));
        let (normal, measure) = weak.facet.normal_and_measure(self.lattice);
        let along = moments.turned(from_fn(|axis| normal[axis] * inverse[axis]));
        (Facet { vertices, ..*weak.facet }, along, measure)
    }

    /// Each contact's share of `l(φ_i)` for the boundary `values` of the entries, and `∫ g n` on
    /// each piece.
    #[inline(always)]
    pub fn loads(&self, values: &[Field]) -> Result<(Vec<Column>, Vec<Point>)> {
        let (mut loads, mut inflows) = (Vec::new(), vec![[0.0; 3]; self.block.subcells.len()]);
        let (dim, points) = (self.lattice.dim, Facet::rule(self.lattice.dim).len());
        for entry in self.present() {
            let (value, facets) = (&values[entry as usize], self.weak_facets(entry));
            let weak_boundaries = facets.chunk_by(|a, b| a.subcell == b.subcell);
            loads.reserve_exact(weak_boundaries.clone().count());
            if value.function.constant(&self.problem.grid) == Some(0.0) {
                loads.extend(weak_boundaries.map(|_| [0.0; 8]));
                continue;
            }
            let name = format!("the value of \"{}\"", self.problem.boundary_name(entry as usize));
            let values = self.evaluate(value, &name, Range::Finite, &facets)?;
            let terms = self.terms(entry, &facets)?;
            let (mut values, mut terms) = (values.chunks(points), terms.chunks(points));
            for of_subcell in weak_boundaries {
                let (subcell, mut load) = (of_subcell[0].subcell, [0.0; 8]);
                for (weak, g) in of_subcell.iter().zip(&mut values) {
                    let (facet, along, measure) = self.for_monomials(weak);
                    let (gv, gn): (Column, Column) = match terms.next() {
                        Some(terms) => (
                            tested(&facet, dim, g.iter().zip(terms).map(|(g, at)| g * at.gv)),
                            tested(&facet, dim, g.iter().zip(terms).map(|(g, at)| g * at.gn)),
                        ),
                        None => {
                            let NitscheWeights { gv, gn, .. } =
                                NitscheWeights::dirichlet(self.materials[subcell]);
                            let means = tested(&facet, dim, g.iter().copied());
                            (from_fn(|m| gv * means[m]), from_fn(|m| gn * means[m]))
                        }
                    };
                    let slopes = derive(&gn, along);
                    load = from_fn(|m| load[m] + measure * (gv[m] - slopes[m]));
                    let (inflow, normal) =
                        (&mut inflows[subcell], weak.facet.normal_and_measure(self.lattice).0);
                    *inflow = from_fn(|axis| inflow[axis] + measure * gv[0] * normal[axis]);
                }
                loads.push(self.block.subcells[subcell].moments.nodal(load));
            }
        }
        Ok((loads, inflows))
    }

    /// The problem's entries that occur in this block.
    fn present(&self) -> Vec<u32> {
        let mut present: Vec<u32> = self.entries.chunk_by(u32::eq).map(|same| same[0]).collect();
        present.retain(|&entry| (entry as usize) < self.problem.boundaries.len());
        present.sort_unstable();
        present.dedup();
        present
    }

    fn weak_facets(&self, wanted: u32) -> Vec<WeakFacet<'a>> {
        let mut facets = Vec::with_capacity(self.entries.len());
        for subcell in 0..self.block.subcells.len() {
            for (facet, _) in self
                .facets(subcell)
                .filter(|&(facet, entry)| entry == wanted && !is_strong(self.problem, facet, entry))
            {
                facets.push(WeakFacet { subcell, facet });
            }
        }
        facets
    }

    /// The terms at each quadrature point of some facets of one entry. A Dirichlet condition has
    /// none, since [its own](NitscheWeights::dirichlet) are the same all over a piece.
    fn terms(&self, entry: u32, facets: &[WeakFacet]) -> Result<Vec<NitscheWeights>> {
        let (points, scale) = (Facet::rule(self.lattice.dim).len(), self.units.per_surface());
        let materials = facets
            .iter()
            .flat_map(|weak| std::iter::repeat_n(self.materials[weak.subcell], points));
        let scales = facets.iter().flat_map(|weak| {
            let first = self.block.subcells[weak.subcell].cell[0] as f64;
            let x =
                move |(local, _): (Point, f64)| self.problem.grid.coordinate(0, first + local[0]);
            weak.facet
                .quadrature(self.lattice.dim)
                .map(move |at| scale * self.problem.weight(x(at)))
        });
        let mut terms = Vec::new();
        match condition(self.problem, entry) {
            Condition::Dirichlet => {}
            Condition::Neumann => terms.extend(
                materials
                    .zip(scales)
                    .map(|(material, scale)| NitscheWeights::robin(material, 0.0, scale)),
            ),
            Condition::Robin { coefficient } => {
                let name = format!(
                    "the Robin coefficient of \"{}\"",
                    self.problem.boundary_name(entry as usize)
                );
                let betas = self.evaluate(coefficient, &name, Range::NonNegative, facets)?;
                terms.extend(materials.zip(betas.into_iter().zip(scales)).map(
                    |(material, (beta, scale))| {
                        NitscheWeights::robin(material, beta * scale, scale)
                    },
                ));
            }
        }
        Ok(terms)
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
        let (grid, count) =
            (&self.problem.grid, Facet::rule(self.lattice.dim).len() * facets.len());
        let (mut at, mut normals, mut values) = (Vec::with_capacity(count), Vec::new(), Vec::new());
        let needs_normal = field.function.needs_normal();
        for weak in facets {
            let place = grid.placer(self.block.subcells[weak.subcell].cell);
            at.extend(weak.facet.quadrature(grid.dim()).map(|(local, _)| place(local)));
            if needs_normal {
                normals.resize(at.len(), weak.facet.normal_and_measure(self.lattice).0);
            }
        }
        field.evaluate(name, range, Points { grid, at: &at, normals: &normals }, &mut values)?;
        Ok(values)
    }
}
