//! A thin curved layer, such as a coat: where its facets are, and where multilinear functions
//! would have them.
//!
//! Across a layer, `u` follows the distance `d` from its surface. The facets lie where the piecewise
//! linear interpolant of `d` is constant, and the best that `u` can do is the multilinear one. The
//! two differ by the sag of a chord, which may be many times the layer's thickness.

use std::array::from_fn;

use super::glue::{ALONGSIDE, normal};
use crate::geometry::cube::{bend, nonlinearity};
use crate::geometry::levelset::Scene;
use crate::geometry::search::Surface;
use crate::grid::{Point, has_bit};
use crate::linalg::Column;
use crate::problem::space::{dot, norm};
use crate::sort;

/// In a layer of more cells than this, the sag on a radius of five cells costs under 0.1%.
const THIN: f64 = 0.25;

/// The surfaces of the layer, each as its distances from the cell's corners.
pub(crate) struct CurvedLayer(Vec<Column>);

impl CurvedLayer {
    /// The curved surfaces that have another close beside them, which curves alike.
    pub(super) fn among(scene: &Scene, surfaces: &[Surface]) -> Option<Self> {
        let is_beside = |a: &Surface, b: &Surface| {
            let own = normal(scene, a);
            let (cosine, spacing) = (dot(own, normal(scene, b)), scene.grid().spacing());
            let widths: Column = from_fn(|c| a.distances[c] - cosine.signum() * b.distances[c]);
            let cells = widths.map(f64::abs).iter().sum::<f64>()
                / (8.0 * norm(from_fn(|i| own[i] * spacing[i])));
            cosine.abs() > ALONGSIDE
                && 0.0 < cells
                && cells < THIN
                && bend(&widths) < 0.5 * bend(&a.distances)
        };
        let curved = surfaces.iter().filter(|at| nonlinearity(&at.distances) > 1e-9);
        let found = Vec::from_iter(
            curved.filter(|a| surfaces.iter().any(|b| is_beside(a, b))).map(|at| at.distances),
        );
        (!found.is_empty()).then_some(Self(found))
    }

    /// The number of the layer's surface that a facet with this `centre` is part of.
    pub fn surface_at(&self, centre: Point) -> Option<usize> {
        let has = |distances: &Column| {
            let size = distances.iter().fold(0.0, |most, at| at.abs().max(most));
            on_tetrahedra(distances, centre).abs() < 1e-9 * size
        };
        self.0.iter().position(has)
    }

    /// How far along its `normal` a point of a surface is from the zero of the multilinear
    /// interpolant. `inverse` has one over the sides of the cell, in the unit of the result.
    pub fn offset(&self, surface: usize, at: Point, normal: Point, inverse: Point) -> f64 {
        let (mut value, mut gradient) = (0.0, [0.0; 3]);
        for (c, distance) in self.0[surface].into_iter().enumerate() {
            let [x, y, z] = from_fn(|i| if has_bit(c, i) { at[i] } else { 1.0 - at[i] });
            let slope = |i: usize| if has_bit(c, i) { inverse[i] } else { -inverse[i] };
            value += distance * x * y * z;
            gradient = from_fn(|i| gradient[i] + distance * slope(i) * [y * z, x * z, x * y][i]);
        }
        let rise = dot(gradient, normal);
        if rise.abs() > ALONGSIDE * norm(gradient) { -value / rise } else { 0.0 }
    }
}

/// The piecewise linear interpolant. A point's tetrahedron has the corners on the way along its
/// largest coordinates first.
fn on_tetrahedra(values: &Column, at: Point) -> f64 {
    let (mut axes, mut corner, mut value) = ([0, 1, 2], 0, values[0]);
    sort::short(&mut axes, |&axis| -at[axis]);
    for axis in axes {
        value += at[axis] * (values[corner | 1 << axis] - values[corner]);
        corner |= 1 << axis;
    }
    value
}
