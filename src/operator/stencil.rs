//! The matrix of one whole cell, as a Q1 element or as a finite volume, and the rows that such
//! cells give to a node.

use std::array::from_fn;

use super::rows::{CENTRE, Near, Row};
use crate::grid::{Lattice, has_bit};
use crate::linalg::{Block, Column};
use crate::options::Mass;

/// The element of a whole cell for unit coefficients. An entry depends only on the *class* of its
/// two corners: the axes along which they differ, as bits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stencil {
    pub stiffness: Column,
    pub mass: Column,
    /// The stiffness and the mass entries, by the offset between the two corners.
    by_offset: [Near; 2],
    /// The stiffness and the mass matrices.
    elements: [Block; 2],
    /// The sum of a row of the mass matrix: each corner's share of the cell's volume.
    pub corner_volume: f64,
    dim: usize,
}

impl Stencil {
    pub fn new(lattice: &Lattice, mass: Mass) -> Self {
        let Lattice { dim, sides, flat_axes, .. } = *lattice;
        // An entry is a product of 1D integrals, with derivatives along the axis `derived`.
        let product = |class: usize, derived: Option<usize>| -> f64 {
            let is_lumped = derived.is_some_and(|axis| flat_axes[axis]);
            let factor = |axis: usize| match (derived == Some(axis), has_bit(class, axis)) {
                (true, false) => 1.0 / sides[axis],
                (true, true) => -1.0 / sides[axis],
                (false, false) if is_lumped => sides[axis] / 2.0,
                (false, true) if is_lumped => 0.0,
                (false, false) => sides[axis] / 3.0,
                (false, true) => sides[axis] / 6.0,
            };
            if class < 1 << dim { (0..dim).map(factor).product() } else { 0.0 }
        };
        let stiffness: Column =
            from_fn(|class| (0..dim).map(|axis| product(class, Some(axis))).sum());
        let corner_volume = lattice.cell_volume() / lattice.corners() as f64;
        let mass: Column = from_fn(|class| match mass {
            Mass::Consistent => product(class, None),
            Mass::Lumped => corner_volume * f64::from(class == 0),
        });
        let class = |at: usize| {
            (0..3).map(|axis| usize::from(at / 3usize.pow(axis) % 3 != 1) << axis).sum::<usize>()
        };
        let by_offset = [stiffness, mass].map(|entries| from_fn(|at| entries[class(at)]));
        let elements = [stiffness, mass].map(|entries| Block::from_fn(|i, j| entries[i ^ j]));
        Self { stiffness, mass, by_offset, elements, corner_volume, dim }
    }

    /// The row of corner `corner` in the element for `[k, c]`.
    #[inline(always)]
    pub fn row(&self, [k, c]: [f64; 2], corner: usize) -> Column {
        let (stiffness, mass) = (&self.elements[0][corner], &self.elements[1][corner]);
        from_fn(|other| k * stiffness[other] + c * mass[other])
    }

    /// Assembles the cells around a node into its row. `k[i]` and `c[i]` belong to the cell whose
    /// corner `i` is the node, and are zero for a cell that is left out.
    #[inline(always)]
    pub fn add_cells(&self, [k, c]: [Column; 2], row: &mut Row) {
        add_couplings(&self.by_offset[0], k, &mut row.near);
        if c != [0.0; 8] {
            add_couplings(&self.by_offset[1], c, &mut row.near);
            row.sum += self.corner_volume * c.iter().sum::<f64>();
        }
    }

    /// For uniform coefficients, a node's row and its sum for each subset of the cells around it.
    /// The cells are the bits of the subset's number, x fastest.
    pub fn tabulate(&self, [diffusion, reaction]: [f64; 2]) -> Vec<(Near, f64)> {
        let of_set = |cells: usize| {
            let only = |value: f64| from_fn(|corner| value * f64::from(has_bit(cells, 7 - corner)));
            let mut row = Row::default();
            self.add_cells([only(diffusion), only(reaction)], &mut row);
            (row.near, row.sum)
        };
        (0..256).map(of_set).collect()
    }

    /// A stencil node's coupling to a neighbour of each class, for uniform `[k, c]`. Class 0 is
    /// the diagonal.
    #[inline(always)]
    pub fn couplings(&self, coefficients: [f64; 2]) -> Column {
        let row = self.row(coefficients, 0);
        from_fn(|class| row[class] * f64::from((1 << self.dim) >> class.count_ones()))
    }

    /// Jacobi's weight `4 / (3 Λ)`, with Λ the largest eigenvalue of the element over its diagonal.
    pub fn jacobi_weight(&self, coefficients: [f64; 2]) -> f64 {
        let row = self.row(coefficients, 0);
        let sign = |bits: usize| if bits.count_ones().is_multiple_of(2) { 1.0 } else { -1.0 };
        let eigenvalue =
            |mode: usize| (0..8).map(|class| sign(class & mode) * row[class]).sum::<f64>();
        4.0 * row[0] / (3.0 * (0..8).map(eigenvalue).fold(0.0, f64::max))
    }
}

/// Adds to each of a node's couplings its weight times the sum of the `cells` that hold both nodes.
#[inline(always)]
fn add_couplings(weights: &Near, cells: Column, near: &mut Near) {
    let [a, b, c, d, e, f, g, h] = cells;
    let mut add_plane = |first: usize, [a, b, c, d]: [f64; 4]| {
        let (below, above) = (c + d, a + b);
        let sums = [d, below, c, b + d, below + above, a + c, b, above, a];
        for i in 0..9 {
            near[first + i] += weights[first + i] * sums[i];
        }
    };
    add_plane(0, [e, f, g, h]);
    add_plane(9, [a + e, b + f, c + g, d + h]);
    add_plane(18, [a, b, c, d]);
}

/// Adds the finite-volume row of a voxel with diffusion `own`, whose neighbour at each offset has
/// `other(offset)`. A face couples by its [weight](face_weights) times the harmonic mean.
#[inline(always)]
pub(crate) fn add_volume(weights: [f64; 3], own: f64, other: impl Fn(usize) -> f64, row: &mut Row) {
    let mut add = |offset: usize, weight: f64| {
        let other = if weight > 0.0 { other(offset) } else { 0.0 };
        let coupling = weight * if other == own { own } else { 2.0 * own * other / (own + other) };
        row.near[offset] -= coupling;
        coupling
    };
    let along_x = add(CENTRE - 1, weights[0]) + add(CENTRE + 1, weights[0]);
    let along_y = add(CENTRE - 3, weights[1]) + add(CENTRE + 3, weights[1]);
    let along_z = add(CENTRE - 9, weights[2]) + add(CENTRE + 9, weights[2]);
    row.near[CENTRE] += along_x + along_y + along_z;
}

/// For each axis, the area of a cell's face normal to it, over the cell's side along it.
pub(crate) fn face_weights(lattice: &Lattice) -> [f64; 3] {
    lattice.inverse_sides().map(|inverse| inverse * inverse * lattice.cell_volume())
}
