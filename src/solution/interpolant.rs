//! A vector of nodal values as a function of position.

use std::array::from_fn;
use std::sync::Arc;

use crate::dofs::Space;
use crate::fem::{derivatives, shapes};
use crate::geometry::Place;
use crate::grid::{Grid, Point, Run, Vector};
use crate::linalg::{Column, dot};
use crate::problem::{Field, Function, LineSampler, Points};

#[derive(Clone)]
pub(super) struct Interpolant {
    pub space: Arc<Space>,
    pub u: Arc<Vector<f64>>,
}

/// The discrete function with these values.
pub(crate) fn nodal_field(space: &Arc<Space>, values: Vector<f64>) -> Field {
    Field::new(Interpolant { space: Arc::clone(space), u: Arc::new(values) })
}

/// The values of `u` at the corners of the sub-cell with this number.
pub(super) fn corner_values(space: &Space, u: &[f64], subcell: usize) -> Column {
    let mut values = [0.0; 8];
    for (value, at) in values.iter_mut().zip(space.patch_numbers(subcell)) {
        *value = u[space.patch_dofs.addresses[at] as usize];
    }
    values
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
            let [_, j, k] = self.space.locator().in_cells([0.0, y, z]).map(|t| t.round() as usize);
            let on_line = own_xs
                && j < domain.lattice.nodes[1]
                && k < domain.lattice.nodes[2]
                && self.grid().point([0, j, k], [0.0; 3])[1..] == [y, z];
            let (line, run) = (domain.lattice.line([0, j, k]), Run::new(first, first + out.len()));
            let number = on_line.then(|| domain.inside.find(first + 1, line)).flatten();
            // The nodes next to inside ones have values too.
            if number.is_some_and(|number| run.end() <= domain.inside.run(number).0.end() + 1) {
                return self.space.layout.read(&self.u, line, run, out);
            }
            out.iter_mut().zip(&xs[first..]).for_each(|(u, &x)| *u = self.value_or_nan([x, y, z]));
        })
    }

    fn is_nodal(&self, grid: &Grid) -> bool {
        grid == self.grid()
    }
}
