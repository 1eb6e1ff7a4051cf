//! The integrals of each sub-cell's [monomials](Moments) over its facets. The penalty and the
//! Dirichlet terms follow from them, in the monomial basis, with no further quadrature.

use std::array::from_fn;
use std::ops::Range;

use super::block::BlockForms;
use crate::geometry::{
    Facet, Interfaces, MONOMIAL, Moments, Monomials, WITHOUT, add_monomials, weighted_means,
};
use crate::grid::Point;
use crate::linalg::Block;

/// The traces of one boundary block, on the facets that need a penalty.
pub(super) struct Traces {
    /// For each facet, the integrals of the monomials.
    integrals: Vec<Monomials>,
    /// For each facet, the `d` with `∂m = d · grad m`, and its condition: none on an interface.
    normals: Vec<(Point, Option<u32>)>,
    /// The first facet of each sub-cell, and then their count.
    starts: Vec<usize>,
}

impl Traces {
    #[inline(always)]
    pub fn new(block_forms: &BlockForms, interfaces: &Interfaces) -> Self {
        let BlockForms { lattice, block, .. } = *block_forms;
        let (inverse, count) = (lattice.inverse_sides(), block.facets.len());
        let (mut facets, mut normals) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let mut starts = vec![0];
        for (number, subcell) in block.subcells.iter().enumerate() {
            let mut push = |moments: &Moments, facet: &Facet, condition: Option<u32>| {
                let (normal, measure) = facet.normal_and_measure(lattice);
                if block_forms.problem.axisymmetric {
                    // Each quadrature point has a weight of its own, and stands as a facet.
                    facets.extend(facet.quadrature(lattice.dim).map(|(at, weight)| {
                        let weight = weight * block_forms.relative_weight(number, at);
                        ([moments.local(at); 3], weight * measure)
                    }));
                } else {
                    facets.push((from_fn(|i| moments.local(facet.vertices[i])), measure));
                }
                let along = moments.local_direction(from_fn(|axis| normal[axis] * inverse[axis]));
                normals.resize(facets.len(), (along, condition));
            };
            for (facet, condition) in block_forms.penalised_facets(number) {
                push(&subcell.moments, facet, Some(condition));
            }
            for (at, side) in interfaces.of(block.first + number) {
                interfaces.all[at].facets_of(side).for_each(|at| push(&subcell.moments, &at, None));
            }
            starts.push(facets.len());
        }
        Self { integrals: weighted_means(lattice.dim, &facets), normals, starts }
    }

    /// The numbers of a sub-cell's facets.
    #[inline(always)]
    pub fn of(&self, subcell: usize) -> Range<usize> {
        self.starts[subcell]..self.starts[subcell + 1]
    }

    /// Whether a sub-cell has an interface.
    pub fn is_coupled(&self, subcell: usize) -> bool {
        self.normals[self.of(subcell)].last().is_some_and(|(_, condition)| condition.is_none())
    }

    /// `∫ ∂m_i ∂m_j` over all these facets of a sub-cell.
    #[inline(always)]
    pub fn normal_energy(&self, subcell: usize) -> Block {
        let (mut sums, mut half) = ([[0.0; 28]; 6], Block::default());
        for facet in self.of(subcell) {
            let [x, y, z] = self.normals[facet].0;
            let weights = [0.5 * x * x, 0.5 * y * y, 0.5 * z * z, x * y, x * z, y * z];
            for (sums, weight) in sums.iter_mut().zip(weights) {
                add_monomials(sums, weight, &self.integrals[facet]);
            }
        }
        add_derivatives::<0, 0>(&mut half, &sums[0]);
        add_derivatives::<1, 1>(&mut half, &sums[1]);
        add_derivatives::<2, 2>(&mut half, &sums[2]);
        add_derivatives::<0, 1>(&mut half, &sums[3]);
        add_derivatives::<0, 2>(&mut half, &sums[4]);
        add_derivatives::<1, 2>(&mut half, &sums[5]);
        half.plus_transpose()
    }

    /// `∫ λ m_i m_j - m_i ∂m_j - ∂m_i m_j` over a sub-cell's facets with this condition, if any.
    #[inline(always)]
    pub fn dirichlet(&self, subcell: usize, condition: u32, penalty: f64) -> Option<Block> {
        let mut facets =
            self.of(subcell).filter(|&at| self.normals[at].1 == Some(condition)).peekable();
        facets.peek()?;
        let mut sums = [[0.0; 28]; 4];
        for facet in facets {
            let [x, y, z] = self.normals[facet].0;
            for (sums, weight) in sums.iter_mut().zip([-x, -y, -z, 0.5 * penalty]) {
                add_monomials(sums, weight, &self.integrals[facet]);
            }
        }
        let mut half = Block::from_fn(|i, j| sums[3][MONOMIAL[i] + MONOMIAL[j]]);
        for i in 0..8 {
            for (axis, without) in WITHOUT.into_iter().enumerate() {
                for j in without {
                    half[i][j | 1 << axis] += sums[axis][MONOMIAL[i] + MONOMIAL[j]];
                }
            }
        }
        Some(half.plus_transpose())
    }
}

/// Adds the integrals of `m_i`'s derivative along axis `A` times `m_j`'s along `B`.
#[inline(always)]
fn add_derivatives<const A: usize, const B: usize>(block: &mut Block, integrals: &Monomials) {
    for i in WITHOUT[A] {
        for j in WITHOUT[B] {
            block[i | 1 << A][j | 1 << B] += integrals[MONOMIAL[i] + MONOMIAL[j]];
        }
    }
}
