//! Gradients of second order: central differences among the stencil nodes, and patch recovery from
//! one side beside a boundary or an interface.
//!
//! At the centre of a whole cell the element's gradient is already of second order. A linear
//! function fitted to those nearby carries that to the point, as in Zienkiewicz and Zhu's method.
//! The patch spreads only between sub-cells that share a face, so it never crosses the boundary or
//! an interface. At the axis of a body of revolution it takes in its own mirror image.

use std::array::from_fn;

use super::interpolant::Interpolant;
use crate::fem::shapes;
use crate::geometry::{Place, SubCell};
use crate::grid::{Index, Point, corner};
use crate::problem::space::{norm, step, sub};

/// The patch has the cells whose centres are within this many cells of the point.
const REACH: f64 = 2.7;
/// The side of a block of cells that holds any patch.
const WINDOW: usize = 9;
/// A cut cell's gradient is of first order, so it counts only where there is nothing better.
const CUT_WEIGHT: f64 = 2e-4;
/// Keeps the fit constant in a direction in which the patch has no extent, as across a thin layer.
const STIFFENING: f64 = 3e-4;

/// An interior cell, or a sub-cell of a boundary cell.
type Member<'a> = (Index, Option<&'a SubCell>);

impl Interpolant {
    /// The gradient to second order.
    pub fn gradient(&self, place: Place) -> Point {
        let nodes = (0..1 << self.grid().dim()).map(|c| corner(place.cell, c));
        if !nodes.clone().all(|node| self.space.stencil_nodes.contains(node)) {
            return self.recovered_gradient(place);
        }
        nodes.zip(shapes(place.local)).fold([0.0; 3], |sum, (node, weight)| {
            let gradient = self.central_differences(node);
            from_fn(|axis| sum[axis] + weight * gradient[axis])
        })
    }

    /// The gradient at a node, on the side of its standard DoF.
    #[cfg(feature = "files")]
    pub fn node_gradient(&self, node: Index) -> Point {
        if self.space.stencil_nodes.contains(node) {
            return self.central_differences(node);
        }
        self.node_place(node).map_or([f64::NAN; 3], |place| self.recovered_gradient(place))
    }

    /// A node as a corner of an interior cell, or else of the sub-cell in which its standard DoF
    /// has the largest `∫ φ`.
    #[cfg(feature = "files")]
    pub fn node_place(&self, node: Index) -> Option<Place> {
        let space = &*self.space;
        let at = |c: usize| from_fn(|axis| f64::from(crate::grid::has_bit(c, axis)));
        let mut cells = space.lattice().cells_around(node);
        if let Some((cell, c)) = cells.find(|at| space.components.interior.contains(at.0)) {
            return Some(Place::whole(cell, at(c)));
        }
        let subcells = space.subcells_around(node).filter(|(_, at, c)| at.enrichments[*c] == 0);
        let masses = subcells.map(|(_, subcell, c)| (subcell.moments.lumped_mass()[c], subcell, c));
        let (_, subcell, c) = masses.max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(Place::within(subcell, at(c)))
    }

    fn central_differences(&self, node: Index) -> Point {
        let value = |axis: usize, step: usize| {
            let neighbour = from_fn(|a| if a == axis { node[a] + step - 1 } else { node[a] });
            self.u[self.space.layout.address(neighbour)]
        };
        let (dim, spacing) = (self.grid().dim(), self.grid().spacing());
        from_fn(|axis| {
            if axis < dim { 0.5 * (value(axis, 2) - value(axis, 0)) / spacing[axis] } else { 0.0 }
        })
    }

    /// The value at `place` of a weighted least-squares fit to the element gradients of its patch.
    pub fn recovered_gradient(&self, place: Place) -> Point {
        let radius = place.cell[0] as f64 + place.local[0];
        let is_on_axis = self.space.has_axis && radius == 0.0;
        if self.space.domain.is_image() {
            // The true gradient is not smooth at the steps between voxels, so a fit gains nothing.
            let values = self.space.corners(&self.u, place.cell, place.enrichments);
            let [p, q, r] = self.element_gradient(&values, place.local);
            return [if is_on_axis { 0.0 } else { p }, q, r];
        }
        let dim = self.grid().dim();
        // The normal equations for the three slopes and the value, with a right-hand side for each
        // component.
        let mut system = [[0.0; 7]; 4];
        let patch = self.patch(place);
        // Corners 0 and 2 are those on the lower side along x.
        let reaches_axis =
            |(cell, at): &Member| cell[0] == 0 && at.is_none_or(|at| at.inside & 0b101 != 0);
        let is_mirrored = is_on_axis || self.space.has_axis && patch.iter().any(reaches_axis);
        for (cell, subcell) in patch {
            let (centre, weight) = match subcell {
                Some(subcell) => {
                    let fraction = subcell.moments.fraction();
                    let centroid = Place::within(subcell, subcell.moments.centroid());
                    (centroid, fraction.powi(8) + CUT_WEIGHT * fraction)
                }
                None => (Place::whole(cell, from_fn(|axis| 0.5 * f64::from(axis < dim))), 1.0),
            };
            let values = self.space.corners(&self.u, cell, centre.enrichments);
            let [x, y, z] = displacement(place, cell, centre.local);
            let [p, q, r] = self.element_gradient(&values, centre.local);
            let mut add = |x: f64, p: f64| {
                // What is near counts more, which lessens the error that the curvature makes.
                let weight = weight / (1.0 + x * x + y * y + z * z);
                for (row, basis) in system.iter_mut().zip([x, y, z, 1.0]) {
                    let terms = [x, y, z, 1.0, p, q, r];
                    *row = from_fn(|j| row[j] + weight * basis * terms[j]);
                }
            };
            add(x, p);
            let [along, across, _] = displacement(place, cell, [0.5; 3]);
            if is_mirrored && norm([along + 2.0 * radius, across, 0.0]) <= REACH {
                add(-x - 2.0 * radius, -p);
            }
        }
        let total = system[3][3];
        for i in 0..3 {
            system[i][i] += STIFFENING * total;
            let pivot = system[i];
            for row in &mut system[i + 1..] {
                *row = from_fn(|j| row[j] - row[i] / pivot[i] * pivot[j]);
            }
        }
        from_fn(|axis| system[3][4 + axis] / system[3][3])
    }

    /// The cells and sub-cells within [`REACH`] of a place that shared faces connect to it.
    fn patch(&self, place: Place) -> Vec<Member<'_>> {
        let (domain, lattice) = (&self.space.domain, self.space.lattice());
        let mut subcells = domain.subcells_of(place.cell).map(|(_, subcell)| subcell);
        let mut members =
            vec![(place.cell, subcells.find(|subcell| subcell.number == place.number))];
        // For each cell of the window, the sub-cells that are in the patch, as bits.
        let mut taken = [0u32; WINDOW.pow(3)];
        let mut take = |(cell, subcell): Member| {
            let at =
                (0..3).fold(0, |at, axis| at * WINDOW + cell[axis] + WINDOW / 2 - place.cell[axis]);
            let bit = 1 << subcell.map_or(0, |subcell| subcell.number);
            let is_new = taken[at] & bit == 0;
            taken[at] |= bit;
            is_new
        };
        take(members[0]);
        let (middle, mut next) = (from_fn(|axis| 0.5 * f64::from(axis < lattice.dim)), 0);
        while let Some(&(cell, own)) = members.get(next) {
            next += 1;
            for (axis, is_up) in (0..lattice.dim).flat_map(|axis| [(axis, false), (axis, true)]) {
                let mut other = cell;
                other[axis] = if is_up { cell[axis] + 1 } else { cell[axis].wrapping_sub(1) };
                if other[axis] >= lattice.cells()[axis]
                    || norm(displacement(place, other, middle)) > REACH
                {
                    continue;
                }
                let interior = self.space.components.interior.contains(other).then_some(None);
                for subcell in domain.subcells_of(other).map(|at| Some(at.1)).chain(interior) {
                    let [lower, upper] = if is_up { [own, subcell] } else { [subcell, own] };
                    if SubCell::meets(lower, upper, axis) && take((other, subcell)) {
                        members.push((other, subcell));
                    }
                }
            }
        }
        members
    }
}

/// The vector from a place to a point of a cell, in cells.
fn displacement(from: Place, cell: Index, local: Point) -> Point {
    step(sub(local, from.local), 1.0, from_fn(|axis| cell[axis] as f64 - from.cell[axis] as f64))
}
