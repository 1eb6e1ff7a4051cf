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

use super::boundary::{condition, is_strong};
use super::coefficients::Units;
use super::shape::{derivatives, shapes};
use crate::error::Result;
use crate::geometry::{Facet, RimBlock};
use crate::grid::{Lattice, Point};
use crate::linalg::{Block, Column, dot};
use crate::problem::{Condition, Field, Points, Problem, Range};

/// The constants of one rim cell.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Material {
    pub diffusion: f64,
    pub reaction: f64,
    /// λ, which multiplies the diffusion.
    pub penalty: f64,
}

/// The weights of the boundary terms at one point.
#[derive(Clone, Copy, Default)]
struct Terms {
    uv: f64,
    sym: f64,
    nn: f64,
    gv: f64,
    gn: f64,
}

impl Terms {
    fn dirichlet(Material { diffusion: k, penalty, .. }: Material) -> Self {
        Self { uv: penalty * k, sym: k, nn: 0.0, gv: penalty * k, gn: k }
    }

    /// `k ∂u + β u = g`, with `g` taken to grid units by `scale`. A β above the penalty would lock
    /// the cut cells, so there this is Juntunen and Stenberg's form, which tends to Dirichlet's.
    fn robin(Material { diffusion: k, penalty, .. }: Material, beta: f64, scale: f64) -> Self {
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
pub(crate) struct Rim<'a> {
    pub problem: &'a Problem,
    pub lattice: &'a Lattice,
    pub units: &'a Units,
    pub block: &'a RimBlock,
    pub entries: &'a [u32],
    pub materials: &'a [Material],
}

/// A facet where a condition is imposed weakly.
struct Piece<'a> {
    /// The number of its cell in the block.
    cell: usize,
    facet: &'a Facet,
    normal: Point,
    measure: f64,
}

/// A quadrature point, as the forms see it.
pub(crate) struct Sample {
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
    mut visit: impl FnMut(Sample),
) {
    let inverse = lattice.inverse_sides();
    let along = from_fn(|axis| normal[axis] * inverse[axis]);
    for (at, weight) in facet.quadrature(lattice.dim) {
        visit(Sample {
            weight: weight * measure,
            shapes: shapes(at),
            slopes: derivatives(at, along),
        });
    }
}

impl<'a> Rim<'a> {
    /// The facets of one cell, each with its entry.
    pub fn facets(&self, cell: usize) -> impl Iterator<Item = (&'a Facet, u32)> + use<'a> {
        let range = self.block.cells[cell].facets.clone();
        self.block.facets[range.clone()].iter().zip(self.entries[range].iter().copied())
    }

    /// The facets of one cell where a condition is imposed by fixing nodes.
    pub fn strong_facets(&self, cell: usize) -> impl Iterator<Item = (&'a Facet, u32)> + use<'a> {
        let problem = self.problem;
        self.facets(cell).filter(move |&(facet, entry)| is_strong(problem, facet, entry))
    }

    /// The facets of one cell that may need a penalty.
    pub fn penalised_facets(&self, cell: usize) -> impl Iterator<Item = &'a Facet> + use<'a> {
        let problem = self.problem;
        let needs = move |&(facet, entry): &(&Facet, u32)| {
            !matches!(condition(problem, entry), Condition::Neumann)
                && !is_strong(problem, facet, entry)
        };
        self.facets(cell).filter(needs).map(|(facet, _)| facet)
    }

    /// `∫ ∂φ_i ∂φ_j` over the facets of one cell that may need a penalty, if it has any.
    #[inline(always)]
    pub fn normal_energy(&self, cell: usize) -> Option<Block> {
        let mut pairs = Vec::with_capacity(
            Facet::rule_size(self.lattice.dim) * self.block.cells[cell].facets.len(),
        );
        for facet in self.penalised_facets(cell) {
            integrate(
                self.lattice,
                facet,
                facet.normal_and_measure(self.lattice),
                #[inline(always)]
                |Sample { weight, slopes, .. }| {
                    pairs.push([slopes, from_fn(|i| weight * slopes[i])])
                },
            );
        }
        (!pairs.is_empty()).then(|| Block::sum_of_outer_products(&pairs))
    }

    /// Adds the boundary terms to the matrix of each cell, and their part of `a(1, 1)` to
    /// `holds`.
    #[inline(always)]
    pub fn add_matrices(&self, matrices: &mut [Block], holds: &mut [f64]) -> Result<()> {
        for entry in self
            .present()
            .into_iter()
            .filter(|&entry| !matches!(condition(self.problem, entry), Condition::Neumann))
        {
            let pieces = self.pieces(entry);
            let mut terms = self.terms(entry, &pieces)?.into_iter();
            let mut pairs = Vec::new();
            for of_cell in pieces.chunk_by(|a, b| a.cell == b.cell) {
                // The terms are `half + halfᵀ`, which takes one outer product a point.
                let cell = of_cell[0].cell;
                pairs.clear();
                for piece in of_cell {
                    integrate(
                        self.lattice,
                        piece.facet,
                        (piece.normal, piece.measure),
                        #[inline(always)]
                        |Sample { weight, shapes, slopes }| {
                            let Terms { uv, sym, nn, .. } = terms.next().unwrap_or_default();
                            pairs.push([
                                shapes,
                                from_fn(|i| weight * (0.5 * uv * shapes[i] - sym * slopes[i])),
                            ]);
                            if nn != 0.0 {
                                pairs.push([slopes, from_fn(|i| -0.5 * weight * nn * slopes[i])]);
                            }
                            holds[cell] += weight * uv;
                        },
                    );
                }
                let half = Block::sum_of_outer_products(&pairs);
                matrices[cell].add(1.0, &half);
                matrices[cell].add(1.0, &half.transposed());
            }
        }
        Ok(())
    }

    /// Calls `add` with each facet's cell, entry, normal and share of `l(φ_i)`, for the boundary
    /// `values` of the entries.
    #[inline(always)]
    pub fn loads(
        &self,
        values: &[Field],
        mut add: impl FnMut(usize, usize, Point, Column),
    ) -> Result<()> {
        for entry in self.present() {
            let value = &values[entry as usize];
            if value.function.constant(&self.problem.grid) == Some(0.0) {
                continue;
            }
            let pieces = self.pieces(entry);
            let name = format!("the value of \"{}\"", self.problem.boundary_name(entry as usize));
            let mut data = self.terms(entry, &pieces)?.into_iter().zip(self.evaluate(
                value,
                &name,
                Range::Finite,
                &pieces,
            )?);
            for piece in &pieces {
                let mut load = [0.0; 8];
                integrate(
                    self.lattice,
                    piece.facet,
                    (piece.normal, piece.measure),
                    #[inline(always)]
                    |Sample { weight, shapes, slopes }| {
                        let (Terms { gv, gn, .. }, g) = data.next().unwrap_or_default();
                        load =
                            from_fn(|i| load[i] + weight * g * (gv * shapes[i] - gn * slopes[i]));
                    },
                );
                add(piece.cell, entry as usize, piece.normal, load);
            }
        }
        Ok(())
    }

    /// Adds each entry's boundary terms of `a(u, 1)` to `sums`, given `u` at each cell's corners.
    pub fn add_responses(&self, corners: &[Column], sums: &mut [f64]) -> Result<()> {
        for entry in self.present() {
            let pieces = self.pieces(entry);
            let mut terms = self.terms(entry, &pieces)?.into_iter();
            for piece in &pieces {
                integrate(self.lattice, piece.facet, (piece.normal, piece.measure), |point| {
                    let (Terms { uv, sym, .. }, u) =
                        (terms.next().unwrap_or_default(), &corners[piece.cell]);
                    sums[entry as usize] +=
                        point.weight * (uv * dot(&point.shapes, u) - sym * dot(&point.slopes, u));
                });
            }
        }
        Ok(())
    }

    /// The problem's entries that occur in this block.
    fn present(&self) -> Vec<u32> {
        let mut present = self.entries.to_vec();
        present.retain(|&entry| (entry as usize) < self.problem.boundaries.len());
        present.sort_unstable();
        present.dedup();
        present
    }

    fn pieces(&self, wanted: u32) -> Vec<Piece<'a>> {
        let mut pieces = Vec::with_capacity(self.entries.len());
        for cell in 0..self.block.cells.len() {
            for (facet, _) in self
                .facets(cell)
                .filter(|&(facet, entry)| entry == wanted && !is_strong(self.problem, facet, entry))
            {
                let (normal, measure) = facet.normal_and_measure(self.lattice);
                pieces.push(Piece { cell, facet, normal, measure });
            }
        }
        pieces
    }

    /// The terms at each quadrature point of some pieces of one entry.
    fn terms(&self, entry: u32, pieces: &[Piece]) -> Result<Vec<Terms>> {
        let (points, scale) = (Facet::rule_size(self.lattice.dim), self.units.per_surface());
        let materials =
            pieces.iter().flat_map(|piece| std::iter::repeat_n(self.materials[piece.cell], points));
        let mut terms = Vec::with_capacity(points * pieces.len());
        match condition(self.problem, entry) {
            Condition::Dirichlet => terms.extend(materials.map(Terms::dirichlet)),
            Condition::Neumann => {
                terms.extend(materials.map(|material| Terms::robin(material, 0.0, scale)))
            }
            Condition::Robin { coefficient } => {
                let name = format!(
                    "the Robin coefficient of \"{}\"",
                    self.problem.boundary_name(entry as usize)
                );
                let betas = self.evaluate(coefficient, &name, Range::NonNegative, pieces)?;
                terms.extend(
                    materials
                        .zip(betas)
                        .map(|(material, beta)| Terms::robin(material, beta * scale, scale)),
                );
            }
        }
        Ok(terms)
    }

    /// A field at each quadrature point of some pieces.
    fn evaluate(
        &self,
        field: &Field,
        name: &str,
        range: Range,
        pieces: &[Piece],
    ) -> Result<Vec<f64>> {
        let (grid, count) = (&self.problem.grid, Facet::rule_size(self.lattice.dim) * pieces.len());
        let (mut at, mut normals, mut values) =
            (Vec::with_capacity(count), Vec::with_capacity(count), Vec::new());
        for piece in pieces {
            let place = grid.placer(self.block.cells[piece.cell].index);
            at.extend(piece.facet.quadrature(grid.dim()).map(|(local, _)| place(local)));
            normals.resize(at.len(), piece.normal);
        }
        field.evaluate(name, range, Points { grid, at: &at, normals: &normals }, &mut values)?;
        Ok(values)
    }
}
