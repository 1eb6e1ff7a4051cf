//! How the sub-cells of two cells meet on their common face: connected, at a material interface, or
//! not at all.

use std::array::from_fn;

use super::arrangement::{ClippedCell, MOST_SUBCELLS};
use crate::geometry::interface::Interface;
use crate::geometry::quadrature::Facet;
use crate::grid::Point;
use crate::problem::space::{clip, cross, dot, norm, step, sub};

/// Areas below this fraction of a face are zero, both as overlaps and as differences.
const LEAST_OVERLAP: f64 = 1e-12;
/// An interface on less of a face than this is rounding.
const LEAST_INTERFACE: f64 = 1e-6;

/// For each face of a sub-cell's cell, the sub-cells beyond it that it connects to, as bits.
pub(crate) type Adjacent = [u8; 6];

/// The face between two cells.
#[derive(Clone, Copy)]
pub(crate) struct SharedFace<'a> {
    pub dim: usize,
    pub axis: usize,
    /// The lower cell, and the next along the axis.
    pub cells: [&'a ClippedCell; 2],
}

/// How the sub-cells of two cells meet on their common face.
#[derive(Default)]
pub(crate) struct Adjacency {
    /// For each sub-cell of the lower cell, those of the upper that it connects to, as bits.
    pub adjacent: [u8; MOST_SUBCELLS],
    pub interfaces: Vec<Interface>,
    /// Whether the cells divide the face differently, which leaves [`SharedFace::gap_facets`].
    pub is_uneven: bool,
}

/// The area that each sub-cell covers of a face of its cell, and the first moment of that area.
pub(crate) fn footprints(
    dim: usize,
    shape: &ClippedCell,
    face: usize,
) -> [(f64, Point); MOST_SUBCELLS] {
    let mut prints = [(0.0, [0.0; 3]); MOST_SUBCELLS];
    for facet in shape.facets.iter().filter(|facet| facet.surface as usize == face) {
        let area = facet.area(dim)[face / 2].abs();
        let (sum, moment) = &mut prints[usize::from(facet.subcell)];
        *sum += area;
        *moment = facet.vertices[..dim].iter().fold(*moment, |all, &at| step(all, area, at));
        moment[face / 2] = 0.0;
    }
    prints
}

/// The largest area on a face that may be only a strip between two cells' planes for the same
/// curved sheet, given the sum of their `errors`.
pub(super) fn strip(errors: f64) -> f64 {
    LEAST_INTERFACE.max(4.0 * errors)
}

impl SharedFace<'_> {
    /// The number that the cell on one side gives this face.
    fn number(&self, side: usize) -> usize {
        2 * self.axis + 1 - side
    }

    fn facets(&self, side: usize) -> impl Iterator<Item = &Facet> {
        let face = self.number(side);
        self.cells[side].facets.iter().filter(move |facet| facet.surface as usize == face)
    }

    fn facets_of(&self, side: usize, subcell: usize) -> impl Iterator<Item = &Facet> {
        self.facets(side).filter(move |facet| usize::from(facet.subcell) == subcell)
    }

    /// Finds the sub-cells that overlap on the face. Those of different materials get an interface
    /// if `interfaces` is set, and are connected otherwise.
    pub fn link(&self, interfaces: bool) -> Adjacency {
        let [lower, upper] = self.cells;
        let prints = [0, 1].map(|side| footprints(self.dim, self.cells[side], self.number(side)));
        let present = |side: usize| (0..MOST_SUBCELLS).filter(move |&at| prints[side][at].0 > 0.0);
        let are_twins = |a: usize, b: usize| {
            let [(p, m), (q, n)] = [prints[0][a], prints[1][b]];
            (p - q).abs() + norm(sub(m, n)) < LEAST_OVERLAP
        };
        let is_even = present(0).all(|a| present(1).any(|b| are_twins(a, b)))
            && present(1).all(|b| present(0).any(|a| are_twins(a, b)));
        let strip = strip(if is_even { 0.0 } else { lower.error + upper.error });
        let mut link = Adjacency { is_uneven: !is_even, ..Adjacency::default() };
        for (a, b) in present(0).flat_map(|a| present(1).map(move |b| (a, b))) {
            let is_alike = lower.materials[a] == upper.materials[b];
            let [p, q] = [prints[0][a].0, prints[1][b].0];
            let enough = match is_alike {
                // Joining by a strip would short the two sides of a thin layer.
                true => LEAST_OVERLAP.max((strip - LEAST_INTERFACE).min(0.5 * p.min(q))),
                false => strip,
            };
            if p.min(q) <= enough || (is_even && !are_twins(a, b)) {
                continue;
            }
            let mut common = Vec::new();
            if is_even {
                common.extend(self.facets_of(0, a).filter(|_| !is_alike));
            } else if !is_alike || p + q - 1.0 <= enough + LEAST_INTERFACE {
                common = self.common(0, a, b);
                if common.iter().map(|facet| norm(facet.area(self.dim))).sum::<f64>() <= enough {
                    continue;
                }
            }
            if is_alike || !interfaces {
                link.adjacent[a] |= 1 << b;
            } else {
                let across = Some(self.axis);
                link.interfaces.push(Interface { subcells: [a, b], across, facets: common });
            }
        }
        link
    }

    /// The *gap facets* of the cell on `side`: where its sub-cells touch the face and do not
    /// continue beyond it. They close the surface where two cells' planes disagree, and each
    /// belongs to the nearest level set or interface.
    pub fn gap_facets(&self, side: usize, adjacent: &[u8; MOST_SUBCELLS]) -> Vec<Facet> {
        let mut gaps: Vec<Facet> = self.facets(side).copied().collect();
        for other in self.facets(1 - side) {
            gaps = gaps.iter().flat_map(|own| self.split(own, other).1).collect();
        }
        for facet in &mut gaps {
            (facet.surface, facet.whole_face) = (self.nearest_surface(side, facet, false), false);
        }
        // Two sub-cells that touch and are not connected have a slit of no width between them.
        let present = |side: usize| {
            let bits = self.facets(side).fold(0u8, |bits, facet| bits | 1 << facet.subcell);
            (0..MOST_SUBCELLS).filter(move |subcell| bits >> subcell & 1 == 1)
        };
        for (own, other) in present(side).flat_map(|a| present(1 - side).map(move |b| (a, b))) {
            let [a, b] = if side == 0 { [own, other] } else { [other, own] };
            let is_alike = self.cells[0].materials[a] == self.cells[1].materials[b];
            if is_alike && adjacent[a] >> b & 1 == 0 {
                for facet in self.common(side, own, other) {
                    gaps.push(Facet { surface: self.nearest_surface(side, &facet, true), ..facet });
                }
            }
        }
        gaps
    }

    /// The overlap on the face of sub-cell `own`, on `side`, with sub-cell `other` beyond it.
    fn common(&self, side: usize, own: usize, other: usize) -> Vec<Facet> {
        let pairs = (self.facets_of(side, own))
            .flat_map(|own| self.facets_of(1 - side, other).map(move |other| (own, other)));
        pairs.flat_map(|(own, other)| self.split(own, other).0).collect()
    }

    /// The [`Facet::surface`] of the two cells' boundary facet that is nearest to `facet`. With
    /// `interfaces`, interface facets count too.
    fn nearest_surface(&self, side: usize, facet: &Facet, interfaces: bool) -> u32 {
        let (centre, mut nearest) = (facet.centre(self.dim), (f64::INFINITY, None));
        for (cell, shape) in self.cells.iter().enumerate() {
            let at =
                from_fn(|axis| if axis == self.axis { 1.0 - cell as f64 } else { centre[axis] });
            let counts = |at: &&Facet| at.face().is_none() && (interfaces || !at.is_interface());
            for other in shape.facets.iter().filter(counts) {
                let distance = other.squared_distance(self.dim, at);
                if distance < nearest.0 || (distance == nearest.0 && cell == side) {
                    nearest = (distance, Some(other.surface));
                }
            }
        }
        nearest.1.unwrap_or(Facet::FIRST_LEVEL_SET as u32)
    }

    /// The parts of facet `a` that `b` covers from the other side of the face, and the rest.
    fn split(&self, a: &Facet, b: &Facet) -> (Vec<Facet>, Vec<Facet>) {
        let (dim, mut covered, mut rest) = (self.dim, Vec::new(), Vec::new());
        let add = |vertices, out: &mut Vec<Facet>| {
            let facet = Facet { vertices, whole_face: false, ..*a };
            out.extend((norm(facet.area(dim)) > 1e-14).then_some(facet));
        };
        if dim == 1 {
            add(a.vertices, &mut covered);
        } else if dim == 2 {
            let along = 1 - self.axis;
            let [r, s] = [0, 1].map(|end| b.vertices[end][along]);
            let within = |low: f64, high: f64| {
                a.vertices.map(|mut end| {
                    end[along] = end[along].clamp(low, high);
                    end
                })
            };
            add(within(r.min(s), r.max(s)), &mut covered);
            add(within(f64::MIN, r.min(s)), &mut rest);
            add(within(r.max(s), f64::MAX), &mut rest);
        } else {
            let fan = |corners: &[Point], out: &mut Vec<Facet>| {
                (2..corners.len()).for_each(|i| add([corners[0], corners[i - 1], corners[i]], out));
            };
            let (normal, mut corners) = (b.area(3), Vec::from(a.vertices));
            for i in 0..3 {
                let inward = cross(normal, sub(b.vertices[(i + 1) % 3], b.vertices[i]));
                let height = |at: Point| dot(sub(at, b.vertices[i]), inward);
                if corners.iter().any(|&at| height(at) < 0.0) {
                    fan(&clip(&corners, |at| -height(at)), &mut rest);
                    corners = clip(&corners, height);
                }
            }
            fan(&corners, &mut covered);
        }
        if covered.is_empty() {
            rest.clear();
            add(a.vertices, &mut rest);
        }
        (covered, rest)
    }
}
