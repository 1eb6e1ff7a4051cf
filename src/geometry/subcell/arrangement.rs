//! A cell split into convex *parts* by surfaces that are given by their values at its corners.
//!
//! On each of the six tetrahedra about the cell's diagonal, such values are a linear function, and
//! its zero is a plane. On a face of the cell that depends only on the face's own corners, so two
//! cells agree there. If all the surfaces are planes, the cell need not be divided into tetrahedra
//! first. A square or an interval is extruded to a cube.

use std::array::from_fn;
use std::ops::Range;
use std::sync::LazyLock;

use crate::geometry::cube::{nonlinearity, position, ring};
use crate::grid::Point;
use crate::linalg::Column;
use crate::problem::space::{dot, norm, step, sub};
use crate::sort;

/// A point within this fraction of a cell from a surface lies on it.
const ON_SURFACE: f64 = 1e-11;
/// The part number for the outside of the cell.
pub(super) const BEYOND: usize = usize::MAX;

/// The tetrahedra, each as the axes in the order of its points' coordinates, from the largest. The
/// first two also serve for the prisms over the two triangles of a square.
const TETRAHEDRA: [[usize; 3]; 6] =
    [[0, 1, 2], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 0, 1], [2, 1, 0]];

/// A convex polygon between two parts.
#[derive(Clone)]
pub(super) struct PartFace {
    /// Its vertices in [`ConvexParts::vertices`], anticlockwise from the front.
    corners: Range<usize>,
    /// The parts behind it and in front of it.
    pub parts: [usize; 2],
    /// The face of the cell that it lies in, if the front is [`BEYOND`].
    pub face: usize,
}

/// A linear function whose gradient has length 1.
#[derive(Clone, Copy)]
pub(super) struct Height {
    pub gradient: Point,
    at_origin: f64,
}

impl Height {
    /// The interpolant of `values` on a tetrahedron.
    fn on([a, b, c]: [usize; 3], values: &Column) -> Self {
        let (path, mut rises) =
            ([0, 1 << a, 1 << a | 1 << b, 7].map(|corner| values[corner]), [0.0; 3]);
        [rises[a], rises[b], rises[c]] = from_fn(|i| path[i + 1] - path[i]);
        let size = path.iter().fold(f64::MIN_POSITIVE, |most, value| value.abs().max(most));
        let length = size * norm(rises.map(|rise| rise / size)).max(ON_SURFACE);
        Self { gradient: rises.map(|rise| rise / length), at_origin: values[0] / length }
    }

    /// Its value, which is exactly zero on the surface.
    #[inline]
    pub fn at(&self, point: Point) -> f64 {
        let height = self.at_origin + dot(self.gradient, point);
        if height.abs() > ON_SURFACE { height } else { 0.0 }
    }
}

#[derive(Clone, Default)]
pub(super) struct ConvexParts {
    vertices: Vec<Point>,
    pub faces: Vec<PartFace>,
    /// The tetrahedron that each part lies in.
    tetrahedra: Vec<usize>,
    /// Each surface on each tetrahedron.
    heights: Vec<[Height; 6]>,
}

/// The cube whole, in two prisms, and in six tetrahedra.
static STARTS: LazyLock<[ConvexParts; 3]> = LazyLock::new(|| {
    let face = |face: usize| PartFace { corners: 4 * face..4 * face + 4, parts: [0, BEYOND], face };
    let (vertices, faces) =
        ((0..6).flat_map(ring).map(position).collect(), (0..6).map(face).collect());
    let cube = ConvexParts { vertices, faces, tetrahedra: vec![0], heights: Vec::new() };
    [0, 1, 3].map(|diagonals| {
        let mut start = cube.clone();
        for [a, b] in [[0, 1], [1, 2], [0, 2]].into_iter().take(diagonals) {
            start.heights =
                vec![[Height::on(TETRAHEDRA[0], &from_fn(|c| position(c)[a] - position(c)[b])); 6]];
            for part in 0..start.len() {
                if start.is_negative(part, 0).is_none() {
                    start.split(part, 0);
                }
            }
        }
        for part in 0..start.len() {
            let at = start.middle(part);
            let axes = |order: &[usize; 3]| {
                at[order[0]] >= at[order[1]] && (diagonals < 3 || at[order[1]] >= at[order[2]])
            };
            start.tetrahedra[part] = TETRAHEDRA.iter().position(axes).unwrap_or(0);
        }
        start
    })
});

impl ConvexParts {
    /// Starts on a new cell with these `surfaces`, of which none has split it yet.
    pub fn reset<'a>(&mut self, dim: usize, surfaces: impl Iterator<Item = &'a Column> + Clone) {
        let is_linear = |values| nonlinearity(values) < ON_SURFACE;
        let start = &STARTS[if surfaces.clone().all(is_linear) { 0 } else { dim - 1 }];
        self.vertices.clone_from(&start.vertices);
        self.faces.clone_from(&start.faces);
        self.tetrahedra.clone_from(&start.tetrahedra);
        self.heights.clear();
        self.heights.extend(surfaces.map(|values| {
            let mut heights = [Height::on(TETRAHEDRA[0], values); 6];
            (1..start.len()).for_each(|at| heights[at] = Height::on(TETRAHEDRA[at], values));
            heights
        }));
    }

    /// The number of parts.
    pub fn len(&self) -> usize {
        self.tetrahedra.len()
    }

    pub fn corners(&self, face: &PartFace) -> &[Point] {
        &self.vertices[face.corners.clone()]
    }

    /// The vertices of a part, each as often as it has faces there.
    fn vertices_of(&self, part: usize) -> impl Iterator<Item = Point> {
        let own = self.faces.iter().filter(move |face| face.parts.contains(&part));
        own.flat_map(|face| self.corners(face)).copied()
    }

    /// A point well inside a part.
    pub fn middle(&self, part: usize) -> Point {
        mean(self.vertices_of(part))
    }

    pub fn height(&self, part: usize, surface: usize) -> &Height {
        &self.heights[surface][self.tetrahedra[part]]
    }

    /// Whether a surface's values are negative in a part; `None` if it crosses the part.
    pub fn is_negative(&self, part: usize, surface: usize) -> Option<bool> {
        let heights = self.vertices_of(part).map(|at| self.height(part, surface).at(at));
        let (below, above) = heights
            .fold((false, false), |(below, above), at| (below | (at < 0.0), above | (at > 0.0)));
        (!(below && above)).then_some(below)
    }

    /// Splits a part that a surface crosses. It keeps the negative side, and a new last part has
    /// the other.
    pub fn split(&mut self, part: usize, surface: usize) {
        let (height, new, mut cap) =
            (*self.height(part, surface), self.len(), Vec::with_capacity(8));
        for number in 0..self.faces.len() {
            let PartFace { corners, parts, face } = self.faces[number].clone();
            if !parts.contains(&part) {
                continue;
            }
            let front = parts.map(|other| if other == part { new } else { other });
            let (mut below, mut above) = (false, false);
            for &corner in &self.vertices[corners.clone()] {
                let at = height.at(corner);
                (below, above) = (below | (at < 0.0), above | (at > 0.0));
                cap.extend((at == 0.0 && !cap.contains(&corner)).then_some(corner));
            }
            if below && above {
                self.faces[number].corners = self.clip(corners.clone(), &height, -1.0, &mut cap);
                let corners = self.clip(corners, &height, 1.0, &mut cap);
                self.faces.push(PartFace { corners, parts: front, face });
            } else if above {
                self.faces[number].parts = front;
            }
        }
        sort_anticlockwise(&mut cap, height.gradient);
        let corners = self.vertices.len()..self.vertices.len() + cap.len();
        self.vertices.append(&mut cap);
        self.faces.push(PartFace { corners, parts: [part, new], face: BEYOND });
        self.tetrahedra.push(self.tetrahedra[part]);
    }

    /// Adds the part of a polygon on one `side` of a plane, and lists its new vertices in `cap`.
    fn clip(
        &mut self,
        polygon: Range<usize>,
        height: &Height,
        side: f64,
        cap: &mut Vec<Point>,
    ) -> Range<usize> {
        let (first, mut from) = (self.vertices.len(), self.vertices[polygon.end - 1]);
        for at in polygon {
            let to = self.vertices[at];
            let (p, q) = (height.at(from), height.at(to));
            if p * q < 0.0 {
                // Always from below, so that both faces at an edge get the very same point.
                let point = if p < 0.0 {
                    step(from, p / (p - q), sub(to, from))
                } else {
                    step(to, q / (q - p), sub(from, to))
                };
                self.vertices.push(point);
                cap.extend((!cap.contains(&point)).then_some(point));
            }
            if side * q >= 0.0 {
                self.vertices.push(to);
            }
            from = to;
        }
        first..self.vertices.len()
    }
}

pub(super) fn mean(points: impl Iterator<Item = Point>) -> Point {
    let (sum, count) =
        points.fold(([0.0; 3], 0.0), |(sum, count), at| (step(sum, 1.0, at), count + 1.0));
    sum.map(|part| part / count)
}

/// Puts the vertices of a convex polygon in order, anticlockwise about its `normal`.
fn sort_anticlockwise(vertices: &mut [Point], normal: Point) {
    let across =
        (1..3).fold(0, |best, i| if normal[i].abs() > normal[best].abs() { i } else { best });
    let middle = mean(vertices.iter().copied());
    sort::short(vertices, |&at| {
        let arm = sub(at, middle);
        let (s, t) = (arm[(across + 1) % 3], arm[(across + 2) % 3] * normal[across].signum());
        // It rises with the angle, from -2 to 2.
        (1.0 - s / (s.abs() + t.abs())).copysign(t)
    });
}
