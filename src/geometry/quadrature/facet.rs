//! Flat facets, and quadrature on them.

use std::array::from_fn;
use std::f64::consts::TAU;

use crate::grid::{Lattice, Point};
use crate::problem::space::{cross, dot, norm, sub};

/// A point in 1D, a segment in 2D or a triangle in 3D, in the unit cell.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Facet {
    /// Anticlockwise: round the region in 2D, and seen from outside in 3D. In 1D the second vertex
    /// is one step along the outward normal.
    pub vertices: [Point; 3],
    /// Below 6, the face of the cell that it lies in; from 6 on, the level set that it belongs to.
    pub surface: u32,
    /// Whether the domain covers all of that face, so that Dirichlet data may fix its nodes.
    pub whole_face: bool,
    /// The number of the sub-cell that it encloses, among those of its cell.
    pub subcell: u8,
}

/// Gauss's three points on `[0, 1]` with their weights, exact to degree 5.
pub(crate) const GAUSS_3: [(f64, f64); 3] = [
    (0.112_701_665_379_258_3, 5.0 / 18.0),
    (0.5, 8.0 / 18.0),
    (0.887_298_334_620_741_7, 5.0 / 18.0),
];

/// A quadrature rule: two barycentric coordinates and a weight for each point.
type FacetRule = &'static [(f64, f64, f64)];

const POINT: FacetRule = &[(0.0, 0.0, 1.0)];
const SEGMENT: FacetRule = &[
    (GAUSS_3[0].0, 0.0, GAUSS_3[0].1),
    (GAUSS_3[1].0, 0.0, GAUSS_3[1].1),
    (GAUSS_3[2].0, 0.0, GAUSS_3[2].1),
];
/// Dunavant's twelve points, exact to degree 6: the product of two trilinear functions.
const TRIANGLE: [[(f64, f64, f64); 3]; 4] = {
    let (a, wa) = (0.249_286_745_170_910_43, 0.116_786_275_726_379_37);
    let (b, wb) = (0.063_089_014_491_502_23, 0.050_844_906_370_206_82);
    let (c, d, w) = (0.053_145_049_844_816_945, 0.310_352_451_033_784_4, 0.082_851_075_618_373_57);
    let (a2, b2, e) = (1.0 - 2.0 * a, 1.0 - 2.0 * b, 1.0 - c - d);
    [
        [(a, a, wa), (a, a2, wa), (a2, a, wa)],
        [(b, b, wb), (b, b2, wb), (b2, b, wb)],
        [(c, d, w), (d, c, w), (c, e, w)],
        [(e, c, w), (d, e, w), (e, d, w)],
    ]
};

const RULES: [FacetRule; 3] = [POINT, SEGMENT, TRIANGLE.as_flattened()];

impl Facet {
    /// The number that [`Facet::surface`] gives the first level set.
    pub const FIRST_LEVEL_SET: usize = 6;

    /// The [`Facet::surface`] of a facet between two materials.
    pub const INTERFACE: usize = u32::MAX as usize;

    /// The face of the cell that this facet lies in, as an axis and a side.
    #[inline]
    pub fn face(&self) -> Option<(usize, usize)> {
        let surface = self.surface as usize;
        (surface < Self::FIRST_LEVEL_SET).then_some((surface / 2, surface % 2))
    }

    #[inline]
    pub fn is_interface(&self) -> bool {
        self.surface as usize == Self::INTERFACE
    }

    /// The outward normal times the measure, in the unit cell.
    #[inline(always)]
    pub fn area(&self, dim: usize) -> Point {
        let [a, b, c] = self.vertices;
        let (p, q) = (sub(b, a), sub(c, a));
        match dim {
            1 => p,
            2 => [p[1], -p[0], 0.0],
            _ => from_fn(|axis| 0.5 * cross(p, q)[axis]),
        }
    }

    /// The same facet, facing the other way.
    pub fn reversed(self, dim: usize) -> Self {
        let [a, b, c] = self.vertices;
        let vertices = [[a, sub(a, sub(b, a)), a], [b, a, b], [a, c, b]][dim - 1];
        Self { vertices, ..self }
    }

    /// The outward unit normal and the measure, in a cell of `lattice`.
    #[inline(always)]
    pub fn normal_and_measure(&self, lattice: &Lattice) -> (Point, f64) {
        let (area, inverse) = (self.area(lattice.dim), lattice.inverse_sides());
        let area: Point = from_fn(|axis| area[axis] * inverse[axis]);
        let length = dot(area, area).sqrt();
        (from_fn(|axis| area[axis] / length), length * lattice.cell_volume())
    }

    /// The centroid. All facets of a whole face give the face's, so that they get one condition.
    pub fn centre(&self, dim: usize) -> Point {
        let mean = |i: usize| self.vertices[..dim].iter().map(|at| at[i]).sum::<f64>() / dim as f64;
        match self.face() {
            Some((across, _)) if self.whole_face => {
                from_fn(|axis| if axis < dim && axis != across { 0.5 } else { mean(axis) })
            }
            _ => from_fn(mean),
        }
    }

    /// The square of the distance from a point, in the unit cell.
    pub fn squared_distance(&self, dim: usize, at: Point) -> f64 {
        let sides = || (0..dim).map(|i| (self.vertices[i], self.vertices[(i + 1) % dim]));
        let (normal, offset) = (self.area(dim), sub(at, self.vertices[0]));
        let faces = |(a, b)| dot(Self { vertices: [a, b, at], ..*self }.area(3), normal) >= 0.0;
        if dim == 3 && sides().all(faces) {
            return dot(offset, normal).powi(2) / dot(normal, normal);
        }
        let to_side = |(a, b)| {
            let (side, offset) = (sub(b, a), sub(at, a));
            let t = (dot(offset, side) / dot(side, side).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
            (0..3).map(|i| (offset[i] - t * side[i]).powi(2)).sum::<f64>()
        };
        sides().map(to_side).fold(f64::INFINITY, f64::min)
    }

    /// The quadrature rule on a facet.
    #[inline(always)]
    pub fn rule(dim: usize) -> FacetRule {
        RULES[dim - 1]
    }

    /// Points and weights that sum to one, exact for the product of two multilinear functions.
    #[inline(always)]
    pub fn quadrature(&self, dim: usize) -> impl Iterator<Item = (Point, f64)> + use<> {
        let [a, b, c] = self.vertices;
        RULES[dim - 1].iter().map(
            #[inline(always)]
            move |&(s, t, weight)| {
                (from_fn(|i| a[i] + s * (b[i] - a[i]) + t * (c[i] - a[i])), weight)
            },
        )
    }
}

/// The solid angle of a facet from `at`, as a fraction of the full sphere; negative if its normal
/// faces `at`. The sum over a closed surface is the winding number.
pub(crate) fn solid_angle(dim: usize, vertices: [Point; 3], at: Point) -> f64 {
    let [a, b, c] = vertices.map(|vertex| sub(vertex, at));
    match dim {
        1 => 0.5 * (a[0] * (b[0] - a[0])).signum(),
        2 => cross(a, b)[2].atan2(dot(a, b)) / TAU,
        _ => {
            let [p, q, r] = [a, b, c].map(norm);
            let below = p * q * r + dot(a, b) * r + dot(b, c) * p + dot(c, a) * q;
            dot(a, cross(b, c)).atan2(below) / TAU
        }
    }
}
