//! Cutting one cell: the closed surface of each of its sub-cells.

use std::array::from_fn;

use super::square::{Chord, Corners};
use crate::geometry::cube::{position, ring};
use crate::geometry::quadrature::Facet;
use crate::grid::Point;
use crate::linalg::Column;
use crate::sort;

/// Appends the facets that enclose the part of the unit cell where `psi` is negative, sub-cell by
/// sub-cell. At least one corner is inside. The boundary belongs to the first level set.
///
/// Returns the corners inside each sub-cell, as bits, and zeros after the last.
pub(super) fn cut_cell(dim: usize, psi: &Column, facets: &mut Vec<Facet>) -> [u8; 4] {
    let first = facets.len();
    let mut cutter = Cutter { dim, corners: Corners(psi), facets, subcells: [0; 4], subcell: 0 };
    cutter.find_subcells();
    match dim {
        1 => cutter.interval(),
        2 => cutter.square(),
        _ => cutter.cube(),
    }
    if cutter.subcells[1] != 0 {
        sort::short(&mut cutter.facets[first..], |facet| facet.subcell);
    }
    cutter.subcells
}

struct Cutter<'a> {
    dim: usize,
    corners: Corners<'a>,
    facets: &'a mut Vec<Facet>,
    subcells: [u8; 4],
    /// The sub-cell that new facets belong to.
    subcell: u8,
}

/// A loop with room for twelve edge crossings and six kinks.
#[derive(Default)]
struct Polygon {
    vertices: [Point; 18],
    count: usize,
}

impl Polygon {
    fn push(&mut self, vertex: Point) {
        if self.count == 0 || self.vertices[self.count - 1] != vertex {
            self.vertices[self.count] = vertex;
            self.count += 1;
        }
    }

    fn vertices(&self) -> &[Point] {
        let closed = self.count > 1 && self.vertices[0] == self.vertices[self.count - 1];
        &self.vertices[..self.count - usize::from(closed)]
    }
}

/// The corners of the square, anticlockwise.
const RING: [usize; 4] = [0, 1, 3, 2];

impl Cutter<'_> {
    /// Groups the inside corners into sub-cells. Edges connect them, and so may diagonals.
    fn find_subcells(&mut self) {
        let count = 1 << self.dim;
        let mut left: u8 = (0..count).map(|c| u8::from(self.corners.inside(c)) << c).sum();
        let whole = self.corners.covers(&[0, 1, 2, 3, 4, 5, 6, 7][..count]);
        let mut links: [u8; 8] = from_fn(|c| 1 << (c ^ 1) | 1 << (c ^ 2) | 1 << (c ^ 4));
        for face in 0..[0, 1, 6][self.dim - 1] {
            let ring = if self.dim == 2 { RING } else { ring(face) };
            let [a, b, c, d] = ring.map(|corner| self.corners.inside(corner));
            if a == c && b == d && a != b && !self.corners.cut_square(ring).apart {
                (0..4).for_each(|i| links[ring[i]] |= 1 << ring[(i + 2) % 4]);
            }
        }
        for subcell in &mut self.subcells {
            let mut found = if whole { left } else { left & left.wrapping_neg() };
            while found != *subcell {
                *subcell = found;
                found |=
                    left & (0..8).filter(|c| found >> c & 1 == 1).fold(0, |all, c| all | links[c]);
            }
            left &= !found;
        }
    }

    /// Makes new facets belong to the sub-cell that holds an inside corner.
    fn enter(&mut self, corner: usize) {
        let subcell = self.subcells.iter().position(|corners| corners >> corner & 1 == 1);
        self.subcell = subcell.unwrap_or(0) as u8;
    }

    fn interval(&mut self) {
        for (end, outward) in [(0, -1.0), (1, 1.0)] {
            let inside = self.corners.inside(end);
            let at = if inside { position(end) } else { self.corners.crossing(0, 1).at };
            self.push([at, [at[0] + outward, 0.0, 0.0], at], inside.then_some((end, true)));
        }
    }

    fn square(&mut self) {
        const FACES: [usize; 4] = [2, 1, 3, 0];
        for side in 0..4 {
            let ends = [RING[side], RING[(side + 1) % 4]];
            if let Some(&inner) = ends.iter().find(|&&end| self.corners.inside(end)) {
                self.enter(inner);
                let [a, b] = ends.map(|end| match self.corners.inside(end) {
                    true => position(end),
                    false => self.corners.crossing(ends[0], ends[1]).at,
                });
                self.push([a, b, a], Some((FACES[side], self.corners.covers(&ends))));
            }
        }
        let square = self.corners.cut_square(RING);
        for chord in square.chords() {
            let (a, b) = (chord.from.at, chord.to.at);
            self.enter(chord.from.inner);
            let kink = chord.kink.unwrap_or(b);
            self.push([a, kink, a], None);
            self.push([kink, b, kink], None);
        }
    }

    /// Cuts the six faces, and closes each loop of chords with triangles.
    fn cube(&mut self) {
        let whole = self.corners.covers(&[0, 1, 2, 3, 4, 5, 6, 7]);
        let mut chords = Vec::with_capacity(12);
        for face in 0..6 {
            let ring = ring(face);
            self.enter(ring[0]);
            match ring.iter().filter(|&&corner| self.corners.inside(corner)).count() {
                0 if whole => self.fan(&ring.map(position), None),
                0 => {}
                4 => self.fan(&ring.map(position), Some((face, true))),
                _ => self.cut_face(face, ring, &mut chords),
            }
        }
        while let Some(first) = chords.first().filter(|_| !whole) {
            // The cap runs against the chords, so that its normal points out.
            let (mut cap, mut edge) = (Polygon::default(), first.to.edge);
            self.enter(first.to.inner);
            while let Some(arriving) = chords.iter().position(|chord| chord.to.edge == edge) {
                let chord = chords.swap_remove(arriving);
                cap.push(chord.to.at);
                chord.kink.into_iter().for_each(|kink| cap.push(kink));
                edge = chord.from.edge;
            }
            self.cap(cap.vertices());
        }
    }

    /// Adds the facets of the inside part of a face, and appends its chords to `found`.
    fn cut_face(&mut self, face: usize, ring: [usize; 4], found: &mut Vec<Chord>) {
        let (square, tag) =
            (self.corners.cut_square(ring), Some((face, self.corners.covers(&ring))));
        let mut polygon = Polygon::default();
        let mut chords = square.chords().iter();
        let inside = ring.map(|corner| self.corners.inside(corner));
        for side in (0..4).filter(|&side| inside[side]) {
            self.enter(ring[side]);
            polygon.push(position(ring[side]));
            if !inside[(side + 1) % 4]
                && let Some(chord) = chords.next()
            {
                polygon.push(chord.from.at);
                chord.kink.into_iter().for_each(|kink| polygon.push(kink));
                polygon.push(chord.to.at);
                found.push(*chord);
                if square.apart {
                    self.fan(std::mem::take(&mut polygon).vertices(), tag);
                }
            }
        }
        self.fan(polygon.vertices(), tag);
    }

    /// Triangulates a loop, which need not be flat. A cone from its centroid cannot intersect
    /// itself, since the loop lies on the surface of a convex cell.
    fn cap(&mut self, vertices: &[Point]) {
        let count = vertices.len();
        if count <= 4 {
            return self.fan(vertices, None);
        }
        let centre =
            from_fn(|axis| vertices.iter().map(|vertex| vertex[axis]).sum::<f64>() / count as f64);
        for (i, &vertex) in vertices.iter().enumerate() {
            self.push([centre, vertex, vertices[(i + 1) % count]], None);
        }
    }

    fn fan(&mut self, vertices: &[Point], face: Option<(usize, bool)>) {
        for i in 2..vertices.len() {
            self.push([vertices[0], vertices[i - 1], vertices[i]], face);
        }
    }

    /// Adds a facet. `face` gives the cell face that it lies in, and whether the domain covers all
    /// of that. With `None` it is boundary.
    fn push(&mut self, vertices: [Point; 3], face: Option<(usize, bool)>) {
        let (surface, whole_face) = face.unwrap_or((Facet::FIRST_LEVEL_SET, false));
        let facet = Facet { vertices, surface: surface as u32, whole_face, subcell: self.subcell };
        // Anything smaller is three points in a line but for rounding, and has no normal.
        if facet.area(self.dim).iter().any(|part| part.abs() >= 1e-18) {
            self.facets.push(facet);
        }
    }
}
