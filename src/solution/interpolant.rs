//! A vector of nodal values as a function of position.

use std::array::from_fn;
use std::sync::Arc;

use crate::fem::{Discretisation, shapes};
use crate::grid::{Grid, Index, Point, Run, Vector, corner, has_bit};
use crate::linalg::dot;
use crate::problem::{Function, Points, Rows};

/// A point this many cells from the boundary is on it.
const ON_BOUNDARY: f64 = 1e-3;

#[derive(Clone)]
pub(super) struct Interpolant {
    pub discretisation: Arc<Discretisation>,
    pub u: Arc<Vector<f64>>,
}

/// An active cell, and a position in it or just outside it.
#[derive(Clone, Copy)]
pub(super) struct Place {
    cell: Index,
    local: Point,
}

impl Interpolant {
    fn grid(&self) -> &Grid {
        &self.discretisation.problem.grid
    }

    /// The position of a point in cells from the box's lower corner.
    fn in_cells(&self, at: Point) -> Point {
        let (grid, spacing) = (self.grid(), self.grid().spacing());
        from_fn(
            |axis| {
                if axis < grid.dim() { (at[axis] - grid.min()[axis]) / spacing[axis] } else { 0.0 }
            },
        )
    }

    /// The nearest active cell, if one is within half a cell. The domain reaches past its active
    /// cells where a node was snapped or a corner was cut off.
    fn locate(&self, at: Point) -> Option<Place> {
        let (domain, position) = (&self.discretisation.domain, self.in_cells(at));
        let last = domain.lattice.cells().map(|count| count - 1);
        let place = |shift: Point| {
            let cell: Index =
                from_fn(|axis| ((position[axis] + shift[axis]) as usize).min(last[axis]));
            let local: Point = from_fn(|axis| position[axis] - cell[axis] as f64);
            (local.iter().all(|t| (-0.5..=1.5).contains(t)) && domain.active.contains(cell))
                .then_some(Place { cell, local })
        };
        let distance = |place: &Place| {
            place.local.iter().map(|t| (t - t.clamp(0.0, 1.0)).powi(2)).sum::<f64>()
        };
        place([0.0; 3]).or_else(|| {
            let around = (0..domain.lattice.corners())
                .filter_map(|c| place(from_fn(|axis| f64::from(has_bit(c, axis)) - 0.5)));
            around.min_by(|a, b| distance(a).total_cmp(&distance(b)))
        })
    }

    /// Like [`Interpolant::locate`], for points of the domain and its boundary only.
    pub fn locate_inside(&self, at: &[f64]) -> Option<Place> {
        let (grid, dim) = (self.grid(), self.grid().dim());
        let at = at.get(..dim).map(|at| from_fn(|axis| at.get(axis).copied().unwrap_or(0.0)))?;
        let (place, position) = (self.locate(at)?, self.in_cells(at));
        if place.local.iter().all(|t| (0.0..=1.0).contains(t))
            && !self.discretisation.domain.cut.contains(place.cell)
        {
            return Some(place);
        }
        if (0..dim).any(|axis| {
            position[axis] < -ON_BOUNDARY
                || position[axis] > grid.cells()[axis] as f64 + ON_BOUNDARY
        }) {
            return None;
        }
        // The level sets themselves decide, so that a point on the true boundary has a value.
        let nudged = |c: usize| {
            from_fn(|axis| {
                at[axis]
                    + (f64::from(has_bit(c, axis)) - 0.5) * 2.0 * ON_BOUNDARY * grid.spacing()[axis]
            })
        };
        let points: Vec<Point> = (0..1 << dim).map(nudged).chain([at]).collect();
        let mut values = vec![0.0; points.len()];
        let mut level_sets = self.discretisation.problem.domain.iter();
        let inside = level_sets.all(|(_, level_set)| {
            level_set.function.at(Points { grid, at: &points, normals: &[] }, &mut values);
            values.iter().any(|&value| value <= 0.0)
        });
        inside.then_some(place)
    }

    pub fn value(&self, place: Place) -> f64 {
        dot(&shapes(place.local), &self.discretisation.corners(&self.u, place.cell))
    }

    pub fn gradient(&self, place: Place) -> Point {
        let mut sum = [0.0; 3];
        for (c, weight) in shapes(place.local).into_iter().enumerate().take(1 << self.grid().dim())
        {
            let gradient = self.node_gradient(corner(place.cell, c));
            sum = from_fn(|axis| sum[axis] + weight * gradient[axis]);
        }
        sum
    }

    /// The mean of the gradients at a node in the cells around it, weighted by their volumes.
    pub fn node_gradient(&self, node: Index) -> Point {
        let Discretisation { domain, operator, .. } = &*self.discretisation;
        // The weight of the edge below the node along each axis, and of the one above.
        let mut weights = [[0.5; 2]; 3];
        if !operator.regular.contains(node) {
            weights = [[0.0; 2]; 3];
            for (cell, c) in
                domain.lattice.cells_around(node).filter(|&(cell, _)| domain.active.contains(cell))
            {
                let fraction = domain.rim_cell(cell).map_or(1.0, |cell| cell.moments.fraction());
                (0..3).for_each(|axis| weights[axis][usize::from(!has_bit(c, axis))] += fraction);
            }
        }
        let (value, spacing) =
            (|node| self.u[operator.layout.address(node)], self.grid().spacing());
        let (own, mut gradient) = (value(node), [0.0; 3]);
        for (axis, [below, above]) in weights.into_iter().enumerate().take(domain.lattice.dim) {
            let rise = |step: isize| {
                value(from_fn(|other| {
                    node[other].wrapping_add_signed(if other == axis { step } else { 0 })
                })) - own
            };
            let sum = if above > 0.0 { above * rise(1) } else { 0.0 }
                - if below > 0.0 { below * rise(-1) } else { 0.0 };
            gradient[axis] = sum / ((below + above) * spacing[axis]);
        }
        gradient
    }

    fn value_or_nan(&self, at: Point) -> f64 {
        self.locate(at).map_or(f64::NAN, |place| self.value(place))
    }
}

impl Function for Interpolant {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        out.iter_mut().zip(points.at).for_each(|(value, &at)| *value = self.value_or_nan(at));
    }

    fn rows<'a>(&'a self, _grid: &'a Grid, xs: &'a [f64]) -> Box<dyn Rows + 'a> {
        let (own_xs, domain) = (xs == self.grid().abscissae(0.0), &self.discretisation.domain);
        Box::new(move |y, z, first: usize, out: &mut [f64]| {
            let ([_, j, k], run) = (
                self.in_cells([0.0, y, z]).map(|t| t.round() as usize),
                Run::new(first, first + out.len()),
            );
            let on_line = own_xs
                && j < domain.lattice.nodes[1]
                && k < domain.lattice.nodes[2]
                && self.grid().point([0, j, k], [0.0; 3])[1..] == [y, z];
            let line = domain.lattice.line([0, j, k]);
            let stored = on_line
                .then(|| domain.inside.find(first + 1, line))
                .flatten()
                .map(|number| domain.inside.run(number).0);
            // The nodes next to inside ones have values too.
            if stored.is_some_and(|inside| run.end() <= inside.end() + 1) {
                return self.discretisation.operator.layout.read(&self.u, line, run, out);
            }
            out.iter_mut()
                .zip(&xs[first..])
                .for_each(|(value, &x)| *value = self.value_or_nan([x, y, z]));
        })
    }

    fn is_nodal(&self, grid: &Grid) -> bool {
        grid == self.grid()
    }
}
