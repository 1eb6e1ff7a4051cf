//! The generalised winding number of a surface that need not be closed.
//!
//! It is the solid angle of the surface over 4π: 1 inside a closed one and 0 outside, and near
//! those values if there are cracks (Jacobson, Kavan and Sorkine-Hornung, 2013). A cluster of
//! triangles that is far away counts as one dipole (Barill and others, 2018).

use std::f64::consts::PI;

use super::facet::{ShapeFacet, Triangle, centre, normal};
use super::tree::BoxTree;
use crate::grid::Point;
use crate::problem::space::{Bounds, Placement, cross, dot, norm, step, sub};

/// A cluster this many radii away counts as a dipole. The error inside a bowl is then up to 0.022.
const FAR: f64 = 2.5;

#[derive(Clone)]
pub(super) struct Winding {
    triangles: BoxTree<Triangle>,
    /// The dipole of each node of the tree.
    dipoles: Vec<Dipole>,
}

#[derive(Clone, Copy, Default)]
struct Dipole {
    centre: Point,
    area: f64,
    /// The sum of the areas times the normals.
    moment: Point,
}

impl Dipole {
    fn of(triangle: &Triangle) -> Self {
        let moment = normal(triangle).map(|part| 0.5 * part);
        Self { centre: centre(triangle), area: norm(moment), moment }
    }

    fn join(self, other: Self) -> Self {
        let area = self.area + other.area;
        let fraction = other.area / area.max(f64::MIN_POSITIVE);
        let centre = step(self.centre, fraction, sub(other.centre, self.centre));
        Self { centre, area, moment: step(self.moment, 1.0, other.moment) }
    }
}

impl Winding {
    pub fn new(triangles: impl Iterator<Item = Triangle>) -> Self {
        let triangles = BoxTree::new(&triangles.collect::<Vec<_>>(), ShapeFacet::bounds);
        Self { dipoles: triangles.summaries(Dipole::of, Dipole::join), triangles }
    }

    pub fn place(&mut self, placement: &Placement) {
        let moved = |triangle: &mut Triangle| *triangle = triangle.map(|p| placement.apply(p));
        self.triangles.refit(moved, ShapeFacet::bounds);
        self.dipoles = self.triangles.summaries(Dipole::of, Dipole::join);
    }

    /// The winding number at `point`, and a distance within which there is no triangle.
    pub fn at(&self, point: Point) -> (f64, f64) {
        let (mut angle, mut clearance) = (0.0, f64::INFINITY);
        self.triangles.descend(&mut |node, bounds: &Bounds, leaf| {
            let Dipole { centre, moment, .. } = self.dipoles[node];
            let reach = |i: usize| (bounds.max[i] - centre[i]).max(centre[i] - bounds.min[i]);
            let (offset, radius) = (sub(centre, point), [0, 1, 2].map(reach));
            let squared = dot(offset, offset);
            let is_far = squared > FAR * FAR * dot(radius, radius);
            if is_far {
                angle += dot(offset, moment) / (squared * squared.sqrt());
            } else if let Some(triangles) = leaf {
                angle += triangles.iter().map(|triangle| solid_angle(triangle, point)).sum::<f64>();
            } else {
                return true;
            }
            clearance = clearance.min(bounds.distance_squared(point));
            false
        });
        (angle / (4.0 * PI), clearance.sqrt())
    }

    /// The sign at `point`, 0 within `margin` of the boundary, and a radius of constant sign.
    pub fn sign(&self, point: Point, margin: f64) -> (f64, f64) {
        let beyond = self.triangles.bounds().distance_squared(point).sqrt();
        if beyond > margin {
            return (1.0, beyond - margin);
        }
        let sign = |number: f64| if number.abs() > 0.5 { -1.0 } else { 1.0 };
        let (number, clearance) = self.at(point);
        if clearance <= margin {
            let aside =
                |side: f64| sign(self.at(step(point, side * margin, [1.0, 0.786, 0.618])).0);
            return (0.5 * (aside(1.0) + aside(-1.0)), 0.0);
        }
        // The number is harmonic, so Harnack's inequality keeps it from 1/2 for this far.
        let certainty = (2.0 * number.abs() - 1.0).powi(2).min(1.0);
        (sign(number), 0.7 * certainty * (clearance - margin))
    }
}

/// Van Oosterom and Strackee's formula. It is positive behind the triangle.
fn solid_angle(triangle: &Triangle, point: Point) -> f64 {
    let [a, b, c] = triangle.map(|corner| sub(corner, point));
    let [p, q, r] = [a, b, c].map(norm);
    2.0 * dot(a, cross(b, c)).atan2(p * q * r + dot(a, b) * r + dot(b, c) * p + dot(c, a) * q)
}
