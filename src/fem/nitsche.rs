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
use crate::linalg::{Block, Column};
use crate::problem::{Condition, Field, Points, Problem, Range};

/// The constants of one piece.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Material {
    pub diffusion: f64,
    pub reaction: f64,
    /// λ, which multiplies the diffusion.
    pub penalty: f64,
}

/// The weights of the boundary terms at one point.
#[derive(Clone, Copy, Default)]
pub(super) struct Terms {
    pub uv: f64,
    pub sym: f64,
    pub nn: f64,
    gv: f64,
    gn: f64,
}

impl Terms {
    pub fn dirichlet(Material { diffusion: k, penalty, .. }: Material) -> Self {
        Self { uv: penalty * k, sym: k, nn: 0.0, gv: penalty * k, gn: k }
    }

    /// `k ∂u + β u = g`, with `g` taken to grid units by `scale`. A β above the penalty would lock
    /// the cut cells, so there this is Juntunen and Stenberg's form, which tends to Dirichlet's.
    pub fn robin(Material { diffusion: k, penalty, .. }: Material, beta: f64, scale: f64) -> Self {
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
struct WeakFacet<'a> {
    /// The number of its piece in the block.
    piece: usize,
    facet: &'a Facet,
    normal: Point,
    measure: f64,
}

/// Where a piece meets a condition that is imposed weakly.
pub(crate) struct Contact {
    /// The number of the piece in its block.
    pub piece: usize,
    pub entry: usize,
    /// The condition's part of `a(φ_i, 1)`.
    pub response: Column,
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
    /// The facets of one piece, each with its entry.
    pub fn facets(&self, piece: usize) -> impl Iterator<Item = (&'a Facet, u32)> + use<'a> {
        let range = self.block.pieces[piece].facets.clone();
        self.block.facets[range.clone()].iter().zip(self.entries[range].iter().copied())
    }

    /// The facets of one piece where a condition is imposed by fixing nodes.
    pub fn strong_facets(&self, piece: usize) -> impl Iterator<Item = (&'a Facet, u32)> + use<'a> {
        let problem = self.problem;
        self.facets(piece).filter(move |&(facet, entry)| is_strong(problem, facet, entry))
    }

    /// The facets of one piece that may need a penalty.
    pub fn penalised_facets(&self, piece: usize) -> impl Iterator<Item = &'a Facet> + use<'a> {
        let problem = self.problem;
        let needs = move |&(facet, entry): &(&Facet, u32)| {
            !matches!(condition(problem, entry), Condition::Neumann)
                && !is_strong(problem, facet, entry)
        };
        self.facets(piece).filter(needs).map(|(facet, _)| facet)
    }

    /// `∫ ∂φ_i ∂φ_j` over the facets of one piece that may need a penalty, if it has any.
    #[inline(always)]
    pub fn normal_energy(&self, piece: usize) -> Option<Block> {
        let mut pairs = Vec::with_capacity(
            Facet::rule_size(self.lattice.dim) * self.block.pieces[piece].facets.len(),
        );
        for facet in self.penalised_facets(piece) {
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

    /// Adds the boundary terms to the matrix of each piece, and returns the contacts.
    #[inline(always)]
    pub fn add_matrices(&self, matrices: &mut [Block]) -> Result<Vec<Contact>> {
        let (mut contacts, mut pairs) = (Vec::new(), Vec::new());
        for entry in self.present() {
            let facets = self.weak_facets(entry);
            let natural = matches!(condition(self.problem, entry), Condition::Neumann);
            let mut terms = self.terms(entry, if natural { &[] } else { &facets })?.into_iter();
            for of_piece in facets.chunk_by(|a, b| a.piece == b.piece) {
                // The terms are `half + halfᵀ`, which takes one outer product a point.
                let (piece, mut response) = (of_piece[0].piece, [0.0; 8]);
                pairs.clear();
                for weak in of_piece.iter().filter(|_| !natural) {
                    integrate(
                        self.lattice,
                        weak.facet,
                        (weak.normal, weak.measure),
                        #[inline(always)]
                        |Sample { weight, shapes, slopes }| {
                            let Terms { uv, sym, nn, .. } = terms.next().unwrap_or_default();
                            let half: Column =
                                from_fn(|i| weight * (0.5 * uv * shapes[i] - sym * slopes[i]));
                            pairs.push([shapes, half]);
                            if nn != 0.0 {
                                pairs.push([slopes, from_fn(|i| -0.5 * weight * nn * slopes[i])]);
                            }
                            response = from_fn(|i| {
                                response[i] + (half[i] + 0.5 * weight * uv * shapes[i])
                            });
                        },
                    );
                }
                let half = Block::sum_of_outer_products(&pairs);
                matrices[piece].add(1.0, &half);
                matrices[piece].add(1.0, &half.transposed());
                contacts.push(Contact { piece, entry: entry as usize, response });
            }
        }
        Ok(contacts)
    }

    /// Each contact's share of `l(φ_i)` for the boundary `values` of the entries, and `∫ g n` on
    /// each piece.
    #[inline(always)]
    pub fn loads(&self, values: &[Field]) -> Result<(Vec<Column>, Vec<Point>)> {
        let (mut loads, mut inflows) = (Vec::new(), vec![[0.0; 3]; self.block.pieces.len()]);
        for entry in self.present() {
            let (value, facets) = (&values[entry as usize], self.weak_facets(entry));
            let contacts = facets.chunk_by(|a, b| a.piece == b.piece);
            if value.function.constant(&self.problem.grid) == Some(0.0) {
                loads.extend(contacts.map(|_| [0.0; 8]));
                continue;
            }
            let name = format!("the value of \"{}\"", self.problem.boundary_name(entry as usize));
            let values = self.evaluate(value, &name, Range::Finite, &facets)?;
            let mut data = self.terms(entry, &facets)?.into_iter().zip(values);
            for of_piece in contacts {
                let mut load: Column = [0.0; 8];
                for weak in of_piece {
                    let mut total = 0.0;
                    integrate(
                        self.lattice,
                        weak.facet,
                        (weak.normal, weak.measure),
                        #[inline(always)]
                        |Sample { weight, shapes, slopes }| {
                            let (Terms { gv, gn, .. }, g) = data.next().unwrap_or_default();
                            load = from_fn(|i| {
                                load[i] + weight * g * (gv * shapes[i] - gn * slopes[i])
                            });
                            total += weight * g * gv;
                        },
                    );
                    let inflow = &mut inflows[weak.piece];
                    *inflow = from_fn(|axis| inflow[axis] + total * weak.normal[axis]);
                }
                loads.push(load);
            }
        }
        Ok((loads, inflows))
    }

    /// The problem's entries that occur in this block.
    fn present(&self) -> Vec<u32> {
        let mut present = self.entries.to_vec();
        present.retain(|&entry| (entry as usize) < self.problem.boundaries.len());
        present.sort_unstable();
        present.dedup();
        present
    }

    fn weak_facets(&self, wanted: u32) -> Vec<WeakFacet<'a>> {
        let mut facets = Vec::with_capacity(self.entries.len());
        for piece in 0..self.block.pieces.len() {
            for (facet, _) in self
                .facets(piece)
                .filter(|&(facet, entry)| entry == wanted && !is_strong(self.problem, facet, entry))
            {
                let (normal, measure) = facet.normal_and_measure(self.lattice);
                facets.push(WeakFacet { piece, facet, normal, measure });
            }
        }
        facets
    }

    /// The terms at each quadrature point of some facets of one entry.
    fn terms(&self, entry: u32, facets: &[WeakFacet]) -> Result<Vec<Terms>> {
        let (points, scale) = (Facet::rule_size(self.lattice.dim), self.units.per_surface());
        let materials =
            facets.iter().flat_map(|weak| std::iter::repeat_n(self.materials[weak.piece], points));
        let scales = facets.iter().flat_map(|weak| {
            let first = self.block.pieces[weak.piece].cell[0] as f64;
            let x =
                move |(local, _): (Point, f64)| self.problem.grid.coordinate(0, first + local[0]);
            weak.facet
                .quadrature(self.lattice.dim)
                .map(move |at| scale * self.problem.weight(x(at)))
        });
        let mut terms = Vec::with_capacity(points * facets.len());
        match condition(self.problem, entry) {
            Condition::Dirichlet => terms.extend(materials.map(Terms::dirichlet)),
            Condition::Neumann => terms.extend(
                materials.zip(scales).map(|(material, scale)| Terms::robin(material, 0.0, scale)),
            ),
            Condition::Robin { coefficient } => {
                let name = format!(
                    "the Robin coefficient of \"{}\"",
                    self.problem.boundary_name(entry as usize)
                );
                let betas = self.evaluate(coefficient, &name, Range::NonNegative, facets)?;
                terms.extend(
                    materials.zip(betas.into_iter().zip(scales)).map(
                        |(material, (beta, scale))| Terms::robin(material, beta * scale, scale),
                    ),
                );
            }
        }
        Ok(terms)
    }

    /// A field at each quadrature point of some facets.
    fn evaluate(
        &self,
        field: &Field,
        name: &str,
        range: Range,
        facets: &[WeakFacet],
    ) -> Result<Vec<f64>> {
        let (grid, count) = (&self.problem.grid, Facet::rule_size(self.lattice.dim) * facets.len());
        let (mut at, mut normals, mut values) =
            (Vec::with_capacity(count), Vec::with_capacity(count), Vec::new());
        for weak in facets {
            let place = grid.placer(self.block.pieces[weak.piece].cell);
            at.extend(weak.facet.quadrature(grid.dim()).map(|(local, _)| place(local)));
            normals.resize(at.len(), weak.normal);
        }
        field.evaluate(name, range, Points { grid, at: &at, normals: &normals }, &mut values)?;
        Ok(values)
    }
}
