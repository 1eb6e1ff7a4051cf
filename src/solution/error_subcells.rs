//! The integrals of `e`, `e²` and `|grad e|²` over a sub-cell of a cut cell, for the error `e`.

use std::array::from_fn;

use crate::dofs::Space;
use crate::error::Result;
use crate::geometry::{Facet, GAUSS_3, SubCell};
use crate::grid::Point;
use crate::linalg::Column;
use crate::problem::Problem;

/// The step, in cells, of the differences that give the exact gradient.
const STEP: f64 = 1e-4;

/// Two points and weights for `∫ t² g(t)` over `[0, 1]`, exact for cubics.
const RADIAL_3D: [(f64, f64); 2] = [
    (0.455_848_155_988_775, 0.100_785_882_079_825),
    (0.877_485_177_344_559, 0.232_547_451_253_508),
];

/// One thread's scratch space.
#[derive(Default)]
pub(super) struct SubCellQuadrature {
    surface: Vec<Facet>,
    /// Points of the cell with signed weights: for the error, and for its gradient.
    rules: [Vec<(Point, f64)>; 2],
    at: Vec<Point>,
    exact: Vec<f64>,
}

/// The multilinear function with these values at the corners, at a point.
#[inline(always)]
fn interpolate(values: &Column, [x, y, z]: Point) -> f64 {
    let plane: [f64; 4] = from_fn(|c| values[c] + z * (values[c + 4] - values[c]));
    let line: [f64; 2] = from_fn(|c| plane[c] + y * (plane[c + 2] - plane[c]));
    line[0] + x * (line[1] - line[0])
}

impl SubCellQuadrature {
    /// The integrals for `u` with these `corners`. `exact` evaluates the exact solution.
    #[inline(always)]
    pub fn integrate(
        &mut self,
        (space, problem): (&Space, &Problem),
        subcell: &SubCell,
        corners: &Column,
        exact: impl Fn(&[Point], &mut Vec<f64>) -> Result<()>,
    ) -> Result<[f64; 3]> {
        self.find_rules(space, subcell);
        let (dim, inverse) = (space.grid.dim(), space.lattice().inverse_sides());
        let (place, [values, slopes]) = (space.grid.placer(subcell.cell), &self.rules);
        // Each step goes toward the middle of the cell, so that it stays in the box.
        let moved = |local: Point, axis: usize| -> Point {
            from_fn(|a| local[a] + f64::from(a == axis && a < dim) * STEP.copysign(0.5 - local[a]))
        };
        self.at.clear();
        self.at.extend(values.iter().map(|&(local, _)| place(local)));
        for &(local, _) in slopes {
            self.at.extend((0..dim + 1).map(|axis| place(moved(local, axis))));
        }
        exact(&self.at, &mut self.exact)?;

        let (mut sums, (at_values, at_slopes)) = ([0.0; 3], self.exact.split_at(values.len()));
        for ((&(local, weight), exact), at) in values.iter().zip(at_values).zip(&self.at) {
            let error = interpolate(corners, local) - exact;
            sums[0] += weight * error;
            sums[1] += weight * problem.weight(at[0]) * error * error;
        }
        let rises: Column = from_fn(|c| corners[c] - corners[0]);
        for (&(local, weight), exact) in slopes.iter().zip(at_slopes.chunks(dim + 1)) {
            let (own, revolved) = (interpolate(&rises, local), problem.weight(place(local)[0]));
            for axis in 0..dim {
                let rise =
                    (interpolate(&rises, moved(local, axis)) - own) - (exact[axis] - exact[dim]);
                sums[2] += weight * revolved * (rise * inverse[axis] * STEP.recip()).powi(2);
            }
        }
        Ok(sums.map(|sum| sum * space.lattice().cell_volume()))
    }

    /// Makes both rules, on cones from the centroid to the facets. In 3D they are only of degree
    /// two: cut cells hold too little of the error to be worth more. The gradient is nearly linear
    /// and takes four samples a point, so it has a rule of seven points, made from the sub-cell's
    /// moments.
    #[inline(always)]
    fn find_rules(&mut self, space: &Space, subcell: &SubCell) {
        let (dim, apex, [values, slopes]) =
            (space.grid.dim(), subcell.moments.centroid(), &mut self.rules);
        space.domain.surface(subcell.cell, subcell.number, &mut self.surface);
        values.clear();
        for facet in &self.surface {
            add_cone(dim, apex, facet, values);
        }
        if dim < 3 {
            return slopes.clone_from(values);
        }
        let volume = subcell.moments.fraction();
        slopes.clear();
        slopes.push((apex, -2.0 * volume));
        slopes.extend(subcell.moments.load_rule(dim).points.map(|point| (point, 0.5 * volume)));
    }
}

/// Adds points and signed weights for the cone from `apex` to a facet.
#[inline(always)]
fn add_cone(dim: usize, apex: Point, facet: &Facet, rule: &mut Vec<(Point, f64)>) {
    let (area, [a, b, c]) = (facet.area(dim), facet.vertices);
    let height: f64 = (0..3).map(|axis| (a[axis] - apex[axis]) * area[axis]).sum();
    let toward = |base: Point, t: f64| from_fn(|axis| apex[axis] + t * (base[axis] - apex[axis]));
    if dim == 3 {
        let sixth: Point = from_fn(|axis| (a[axis] + b[axis] + c[axis]) / 6.0);
        for vertex in facet.vertices {
            let base = from_fn(|axis| sixth[axis] + 0.5 * vertex[axis]);
            for (t, radial) in RADIAL_3D {
                rule.push((toward(base, t), height * (radial / 3.0)));
            }
        }
        return;
    }
    for (base, weight) in facet.quadrature(dim) {
        rule.extend(GAUSS_3.map(|(t, radial)| {
            (toward(base, t), height * weight * radial * t.powi(dim as i32 - 1))
        }));
    }
}
