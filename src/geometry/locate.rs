//! Finding the sub-cell that holds a point.

use std::array::from_fn;

use super::block::SubCell;
use super::cube::position;
use super::domain::Domain;
use super::quadrature::solid_angle;
use crate::grid::{Grid, Index, Point, corner};
use crate::problem::space::{Bounds, sub};
use crate::problem::{Field, Points, Problem};

/// A point within this many cells of the boundary counts as on it.
const ON_BOUNDARY: f64 = 1e-3;

/// A sub-cell of an active cell, and a position in it or just outside it.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub cell: Index,
    /// The number of the sub-cell in its cell.
    pub number: u8,
    pub enrichments: [u8; 8],
    pub local: Point,
}

impl Place {
    pub fn whole(cell: Index, local: Point) -> Self {
        Self { cell, number: 0, enrichments: [0; 8], local }
    }

    pub fn within(subcell: &SubCell, local: Point) -> Self {
        Self { cell: subcell.cell, number: subcell.number, enrichments: subcell.enrichments, local }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Locator<'a> {
    pub grid: &'a Grid,
    pub domain: &'a Domain,
}

impl Locator<'_> {
    /// The position of a point in cells from the box's lower corner.
    pub fn in_cells(&self, at: Point) -> Point {
        let (min, spacing) = (self.grid.min(), self.grid.spacing());
        from_fn(|axis| min.get(axis).map_or(0.0, |min| (at[axis] - min) / spacing[axis]))
    }

    /// The place of `at` in the nearest active cell, if one is within half a cell. The true domain
    /// reaches past the active cells where a node was snapped or a corner was cut off.
    pub fn locate(&self, at: Point) -> Option<Place> {
        let (domain, in_cells) = (self.domain, self.in_cells(at));
        let last = domain.lattice.cells().map(|count| count - 1);
        let place = |shift: Point| {
            let cell: Index = from_fn(|i| ((in_cells[i] + shift[i]) as usize).min(last[i]));
            let local: Point = from_fn(|axis| in_cells[axis] - cell[axis] as f64);
            (local.iter().all(|t| (-0.5..=1.5).contains(t)) && domain.active.contains(cell))
                .then_some(Place::whole(cell, local))
        };
        let distance = |at: &Place| Bounds::UNIT.distance_squared(at.local);
        let corners = 0..domain.lattice.corners();
        let around = || corners.clone().filter_map(|c| place(sub(position(c), [0.5; 3])));
        let nearest = place([0.0; 3])
            .or_else(|| around().min_by(|a, b| distance(a).total_cmp(&distance(b))))?;
        if !domain.cut.contains(nearest.cell) {
            return Some(nearest);
        }
        let first = Place::within(domain.subcells_of(nearest.cell).next()?.1, nearest.local);
        let is_split = |c| !domain.enriched.at(corner(nearest.cell, c)).is_empty();
        if domain.is_image() || domain.enriched.nodes.is_empty() || !corners.clone().any(is_split) {
            return Some(first);
        }
        Some(self.enclosed(first).unwrap_or_else(|| self.choose_subcell(first, around())))
    }

    /// Chooses the sub-cell for the point `own`. `around` has the same point in the nearby cells.
    ///
    /// No boundary lies between a point and the facet nearest to it, so that facet's sub-cell is on
    /// the correct side of any thin wall.
    fn choose_subcell(&self, own: Place, around: impl Iterator<Item = Place>) -> Place {
        let (domain, mut nearest) = (self.domain, (f64::INFINITY, own));
        for place in around.chain([own]) {
            let Some((block, subcells)) = domain.place_of_cell(place.cell) else { continue };
            for subcell in &domain.blocks[block].subcells[subcells] {
                for facet in &domain.blocks[block].facets[subcell.facets.clone()] {
                    let distance = facet.squared_distance(domain.lattice.dim, place.local);
                    if distance <= nearest.0 {
                        nearest = (distance, Place::within(subcell, place.local));
                    }
                }
            }
        }
        // Prefer a sub-cell of the point's own cell that has the same DoFs on the common corners:
        // it needs no extrapolation.
        let (found, corners) = (nearest.1, 0..domain.lattice.corners());
        let continues = |subcell: &&SubCell| {
            let agrees = |c: usize| {
                let theirs =
                    corners.clone().find(|&other| corner(found.cell, other) == corner(own.cell, c));
                theirs.is_none_or(|other| found.enrichments[other] == subcell.enrichments[c])
            };
            corners.clone().all(agrees)
        };
        let mut subcells = domain.subcells_of(own.cell).map(|(_, subcell)| subcell);
        subcells.find(continues).map_or(found, |subcell| Place::within(subcell, own.local))
    }

    /// Like [`Locator::locate`], for points of the domain and its boundary only.
    pub fn locate_inside(&self, problem: &Problem, at: &[f64]) -> Option<Place> {
        let (grid, dim) = (self.grid, self.grid.dim());
        let at = at.get(..dim).map(|at| from_fn(|axis| at.get(axis).copied().unwrap_or(0.0)))?;
        let (place, in_cells) = (self.locate(at)?, self.in_cells(at));
        if self.domain.is_image() {
            let is_near = |t: &f64| (-ON_BOUNDARY..=1.0 + ON_BOUNDARY).contains(t);
            return place.local.iter().all(is_near).then_some(place);
        }
        let is_in_cell = place.local.iter().all(|t| (0.0..=1.0).contains(t));
        if is_in_cell && !self.domain.cut.contains(place.cell) {
            return Some(place);
        }
        let is_beyond =
            |(&t, &cells): (&f64, &usize)| t < -ON_BOUNDARY || t > cells as f64 + ON_BOUNDARY;
        if in_cells.iter().zip(grid.cells()).any(is_beyond) {
            return None;
        }
        // The level sets themselves decide, so that a point on the true boundary has a value.
        let reach = grid.spacing().map(|side| 2.0 * ON_BOUNDARY * side);
        let nudged = |c| from_fn(|axis| at[axis] + (position(c)[axis] - 0.5) * reach[axis]);
        let points: Vec<Point> = (0..1 << dim).map(nudged).chain([at]).collect();
        let mut values = vec![0.0; points.len()];
        let inside = problem.domain.iter().all(|(_, level_set)| {
            level_set.function.at(Points { grid, at: &points, normals: &[] }, &mut values);
            values.iter().any(|&value| value <= 0.0)
        });
        inside.then(|| self.in_own_material(problem, place, at))
    }

    /// If the cell was clipped, the place in the sub-cell whose surface winds round the point.
    fn enclosed(&self, place: Place) -> Option<Place> {
        let (shape, dim) = (self.domain.clipped.get(place.cell)?, self.grid.dim());
        // Keep off the faces and diagonals of the cell, where the solid angle is ambiguous.
        let at = from_fn(|axis| {
            let inset = [1e-9, 2.3e-9, 3.7e-9][axis];
            if axis < dim { place.local[axis].clamp(inset, 1.0 - inset) } else { 0.0 }
        });
        let encloses = |subcell: &&SubCell| {
            let own = shape.facets.iter().filter(|facet| facet.subcell == subcell.number);
            own.map(|facet| solid_angle(dim, facet.vertices, at)).sum::<f64>() > 0.25
        };
        let mut subcells = self.domain.subcells_of(place.cell).map(|(_, subcell)| subcell);
        Some(Place::within(subcells.find(encloses)?, place.local))
    }

    /// The place in a sub-cell of the material that the level sets themselves give at `at`. A
    /// curved interface lies a little off its facets, and the gradient jumps there.
    fn in_own_material(&self, problem: &Problem, place: Place, at: Point) -> Place {
        let holds = |region: &Field| {
            let mut value = [0.0];
            region.function.at(Points { grid: self.grid, at: &[at], normals: &[] }, &mut value);
            value[0] < 0.0
        };
        let mut regions = problem.level_sets().skip(problem.domain.len());
        let material = regions.position(holds).map_or(0, |region| region + 1);
        let subcells = self.domain.subcells_of(place.cell).map(|(_, subcell)| subcell);
        let own = subcells.filter(|subcell| subcell.material == material);
        let own = own.max_by_key(|subcell| subcell.number == place.number);
        own.map_or(place, |subcell| Place::within(subcell, place.local))
    }
}
