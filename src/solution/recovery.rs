//! Gradients of second order beside a boundary or an interface, from one side of it.
//!
//! At the centre of a whole cell the element's gradient is already of second order. A linear
//! function fitted to those nearby carries that to the point, as in Zienkiewicz and Zhu's patch
//! recovery. The patch spreads only between pieces that meet, so it never crosses a wall or an
//! interface.

use std::array::from_fn;

use super::interpolant::Interpolant;
use crate::geometry::{Place, SubCell};
use crate::grid::{Index, Point};
use crate::problem::space::{norm, step, sub};

/// The patch has the cells whose centres are within this many cells of the point.
const REACH: f64 = 2.7;
/// The side of a block of cells that holds any patch.
const WINDOW: usize = 9;
/// A cut piece's gradient is of first order, so it counts only where there is nothing better.
const CUT_WEIGHT: f64 = 2e-4;
/// Keeps the fit level in a direction in which the patch has no extent, as across a thin layer.
const STIFFENING: f64 = 3e-4;

/// A plain cell, or a piece of a rim cell.
type Member<'a> = (Index, Option<&'a SubCell>);

impl Interpolant {
    pub fn recovered_gradient(&self, place: Place) -> Point {
        if self.space.domain.is_image() {
            // The true gradient is not smooth at the steps between voxels, so a fit gains nothing.
            let values = self.space.corners(&self.u, place.cell, place.enrichments);
            return self.element_gradient(&values, place.local);
        }
        let dim = self.grid().dim();
        // The normal equations for the three slopes and the value, with a right-hand side for each
        // component.
        let mut system = [[0.0; 7]; 4];
        for (cell, subcell) in self.patch(place) {
            let (centre, weight) = match subcell {
                Some(subcell) => {
                    let share = subcell.moments.fraction();
                    (
                        Place::within(subcell, subcell.moments.centroid()),
                        share.powi(8) + CUT_WEIGHT * share,
                    )
                }
                None => (Place::whole(cell, from_fn(|axis| 0.5 * f64::from(axis < dim))), 1.0),
            };
            let values = self.space.corners(&self.u, cell, centre.enrichments);
            let ([x, y, z], [p, q, r]) =
                (arm(place, cell, centre.local), self.element_gradient(&values, centre.local));
            // What is near counts more, which lessens the error that the curvature makes.
            let weight = weight / (1.0 + x * x + y * y + z * z);
            for (row, basis) in system.iter_mut().zip([x, y, z, 1.0]) {
                row.iter_mut()
                    .zip([x, y, z, 1.0, p, q, r])
                    .for_each(|(sum, term)| *sum += weight * basis * term);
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

    /// What can be reached from a place through shared faces, without going far from it.
    fn patch(&self, place: Place) -> Vec<Member<'_>> {
        let (domain, lattice) = (&self.space.domain, self.space.lattice());
        let mut subcells = domain.subcells_of(place.cell).map(|(_, subcell)| subcell);
        let mut members =
            vec![(place.cell, subcells.find(|subcell| subcell.number == place.number))];
        // For each cell of the window, the pieces that are in the patch, as bits.
        let mut taken = [0u8; WINDOW.pow(3)];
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
                if other[axis] >= lattice.cells()[axis] || norm(arm(place, other, middle)) > REACH {
                    continue;
                }
                let interior = self.space.components.interior.contains(other).then_some(None);
                for subcell in
                    domain.subcells_of(other).map(|(_, subcell)| Some(subcell)).chain(interior)
                {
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

/// The way from a place to a point of a cell, in cells.
fn arm(from: Place, cell: Index, local: Point) -> Point {
    step(sub(local, from.local), 1.0, from_fn(|axis| cell[axis] as f64 - from.cell[axis] as f64))
}
