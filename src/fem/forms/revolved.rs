//! The weight `2π x` of a body of revolution, in the terms that have a derivative.
//!
//! A cell's diffusion has the weight of its centroid. Were that all, the flux of `u = y` would not
//! cancel between cells that are cut differently, nor match the data on a boundary; on the axis, the
//! gradient would not converge. So in the boundary cells these terms have the weight of each point.
//!
//! The interior cells keep the stencil. Their exact matrix would differ from it only by a term on each
//! of their two sides that are parallel to the axis, and between two of them those terms cancel. What
//! remains is the term on a side that faces a boundary cell, and the boundary cell takes it.

use std::array::from_fn;

use super::block::BlockForms;
use crate::dofs::Space;
use crate::fem::shape::{derive, monomials};
use crate::geometry::{Domain, GAUSS_3, SubCell};
use crate::grid::Point;
use crate::linalg::{self, Block, Column};
use crate::operator::{Scheme, face_weights};
use crate::problem::space::{dot, step, sub};

impl BlockForms<'_> {
    /// The weight at a point of a sub-cell's cell, over that at its centroid.
    #[inline(always)]
    pub fn relative_weight(&self, subcell: usize, local: Point) -> f64 {
        if !self.problem.axisymmetric {
            return 1.0;
        }
        let SubCell { cell, moments, .. } = &self.block.subcells[subcell];
        let radius = |local: Point| self.problem.grid.point(*cell, local)[0];
        radius(local) / radius(moments.centroid())
    }

    /// `∫ φ_i` over a sub-cell in units of the cell's volume, with the relative weight.
    pub(super) fn weighted_masses(&self, subcell: usize) -> Column {
        let moments = &self.block.subcells[subcell].moments;
        let (mass, volume) =
            (moments.nodal_block(moments.mass(self.lattice)), self.lattice.cell_volume());
        let weights =
            from_fn(|c| self.relative_weight(subcell, [(c & 1) as f64, 0.0, 0.0]) / volume);
        from_fn(|c| linalg::dot(&mass[c], &weights))
    }

    /// `∫ grad m_i · grad m_j` over a sub-cell, with the relative weight. The axes have these
    /// [`weights`](face_weights).
    #[inline(always)]
    pub(super) fn stiffness(&self, domain: &Domain, subcell: usize, weights: Point) -> Block {
        let mut block = self.block.subcells[subcell].moments.stiffness(weights);
        if self.problem.axisymmetric {
            block.add(1.0, &self.tilt(domain, subcell, weights));
        }
        block
    }

    /// What the weight adds to the stiffness. The moments lack its highest power, so it is
    /// integrated on the triangles from the centroid to each facet.
    fn tilt(&self, domain: &Domain, subcell: usize, weights: Point) -> Block {
        let SubCell { cell, number, moments, .. } = &self.block.subcells[subcell];
        let centroid = moments.centroid();
        let (mut surface, mut pairs) = (Vec::new(), Vec::new());
        domain.surface(*cell, *number, &mut surface);
        for facet in surface {
            let height = dot(sub(facet.vertices[0], centroid), facet.area(2));
            for ((base, along), (t, outward)) in
                facet.quadrature(2).flat_map(|base| GAUSS_3.map(|ray| (base, ray)))
            {
                let local = step(centroid, t, sub(base, centroid));
                let excess = self.relative_weight(subcell, local) - 1.0;
                let values = monomials(moments.local(local));
                for (axis, face) in weights[..2].iter().enumerate() {
                    let slopes = derive(&values, from_fn(|a| f64::from(a == axis)));
                    let weight = along * outward * t * height * excess * face;
                    pairs.push([slopes, slopes.map(|slope| weight * slope)]);
                }
            }
        }
        Block::sum_of_outer_products(&pairs)
    }

    /// Adds to a sub-cell's `matrix`, which is by corners, the terms of the interior cells beside it.
    pub(super) fn add_side_terms(
        &self,
        (space, scheme): (&Space, &Scheme),
        subcell: usize,
        matrix: &mut Block,
    ) {
        let (grid, own @ &SubCell { cell, .. }) = (&space.grid, &self.block.subcells[subcell]);
        for (side, index) in [cell[0].wrapping_sub(1), cell[0] + 1].into_iter().enumerate() {
            let other = [index, cell[1], 0];
            let meets = |at: &SubCell| match side {
                0 => SubCell::meets(None, Some(at), 0),
                _ => SubCell::meets(Some(at), None, 0),
            };
            let first = space.domain.subcells_of(cell).find(|(_, at)| meets(at));
            if !space.components.interior.contains(other)
                || first.is_none_or(|(_, first)| first.number != own.number)
            {
                continue;
            }
            // The growth of the weighted diffusion across that cell, and `∫ (t - 1/2) t² dt`.
            let diffusion = scheme.of_cell(&space.layout, other)[0];
            let growth = diffusion * grid.spacing()[0] / grid.point(other, [0.5; 3])[0];
            let term = [1.0, -1.0][side] * growth / 12.0 * face_weights(self.lattice)[1];
            for (i, j) in [(0, 0), (0, 2), (2, 0), (2, 2)] {
                matrix[side + i][side + j] += if i == j { term } else { -term };
            }
        }
    }
}
