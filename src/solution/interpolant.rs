//! A vector of nodal values as a function of position.

use std::array::from_fn;
use std::sync::Arc;

use crate::dofs::Space;
use crate::fem::{derivatives, shapes};
use crate::geometry::Place;
use crate::grid::{Grid, Index, Point, Run, Vector, corner};
use crate::linalg::{Column, dot};
use crate::problem::{Function, LineSampler, Points};

#[derive(Clone)]
pub(super) struct Interpolant {
    pub space: Arc<Space>,
    pub u: Arc<Vector<f64>>,
}

impl Interpolant {
    pub fn grid(&self) -> &Grid {
        &self.space.grid
    }

    pub fn value(&self, place: Place) -> f64 {
        dot(&shapes(place.local), &self.space.corners(&self.u, place.cell, place.enrichments))
    }

    /// The gradient of the element that has these values at its corners.
    pub fn element_gradient(&self, values: &Column, local: Point) -> Point {
        let (rises, spacing) = (values.map(|value| value - values[0]), self.grid().spacing());
        let slope =
            |axis: usize| dot(&derivatives(local, from_fn(|a| f64::from(a == axis))), &rises);
        from_fn(|axis| if axis < self.grid().dim() { slope(axis) / spacing[axis] } else { 0.0 })
    }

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

    /// The gradient at a node, on the side of its first unknown.
    #[cfg(feature = "files")]
    pub fn node_gradient(&self, node: Index) -> Point {
        if self.space.stencil_nodes.contains(node) {
            return self.central_differences(node);
        }
        self.node_place(node).map_or([f64::NAN; 3], |place| self.recovered_gradient(place))
    }

    /// A node as a corner of a plain cell, or else of the largest piece that uses its first unknown.
    #[cfg(feature = "files")]
    pub fn node_place(&self, node: Index) -> Option<Place> {
        let space = &*self.space;
        let at = |c: usize| from_fn(|axis| f64::from(crate::grid::has_bit(c, axis)));
        let interior = space
            .lattice()
            .cells_around(node)
            .filter(|&(cell, _)| space.components.interior.contains(cell));
        let subcells =
            space.subcells_around(node).filter(|(_, subcell, c)| subcell.enrichments[*c] == 0);
        let largest = || {
            subcells.max_by(|a, b| a.1.moments.shares()[a.2].total_cmp(&b.1.moments.shares()[b.2]))
        };
        (interior.map(|(cell, c)| Place::whole(cell, at(c))).next())
            .or_else(|| largest().map(|(_, subcell, c)| Place::within(subcell, at(c))))
    }

    fn central_differences(&self, node: Index) -> Point {
        let value = |axis: usize, step: usize| {
            self.u[self
                .space
                .layout
                .address(from_fn(|a| if a == axis { node[a] + step - 1 } else { node[a] }))]
        };
        let (dim, spacing) = (self.grid().dim(), self.grid().spacing());
        from_fn(|axis| {
            if axis < dim { 0.5 * (value(axis, 2) - value(axis, 0)) / spacing[axis] } else { 0.0 }
        })
    }

    fn value_or_nan(&self, at: Point) -> f64 {
        self.space.locator().locate(at).map_or(f64::NAN, |place| self.value(place))
    }
}

impl Function for Interpolant {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        out.iter_mut().zip(points.at).for_each(|(value, &at)| *value = self.value_or_nan(at));
    }

    fn rows<'a>(&'a self, _grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        let (own_xs, domain) = (xs == self.grid().abscissae(0.0), &self.space.domain);
        Box::new(move |y, z, first: usize, out: &mut [f64]| {
            let ([_, j, k], run) = (
                self.space.locator().in_cells([0.0, y, z]).map(|t| t.round() as usize),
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
                return self.space.layout.read(&self.u, line, run, out);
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
