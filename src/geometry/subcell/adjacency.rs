//! How the sub-cells of two cells meet on their common face.

use std::array::from_fn;

use super::arms::are_arms;
use super::shape::{ClippedCell, LEAST_AREA};
use crate::geometry::quadrature::Facet;
use crate::grid::Point;
use crate::problem::space::{clip, cross, dot, norm, step, sub};

/// Two cells that agree on a face still differ there by rounding, up to this fraction of it.
const ROUNDING: f64 = 1e-10;

/// The face between two cells.
#[derive(Clone, Copy)]
pub(super) struct SharedFace<'a> {
    pub dim: usize,
    pub axis: usize,
    /// The lower cell, and the next along the axis.
    pub cells: [&'a ClippedCell; 2],
}

/// Two sub-cells that share part of the face.
pub(super) struct Overlap {
    /// The number of each in its cell.
    pub subcells: [usize; 2],
    /// That part, as facets of the lower one, if they are two materials or two arms of one.
    pub interface: Option<Vec<Facet>>,
}

#[derive(Default)]
pub(super) struct Meeting {
    pub overlaps: Vec<Overlap>,
    /// The *gap facets* of each cell: where its sub-cells touch the face and nothing lies beyond.
    /// They close the surface where two cells approximate it differently.
    pub gaps: [Vec<Facet>; 2],
}

/// The area that a sub-cell covers of the face, and the first moment of that area.
#[derive(Clone, Copy)]
struct Footprint {
    subcell: usize,
    area: f64,
    moment: Point,
}

impl SharedFace<'_> {
    /// The number that the cell on one side gives this face.
    pub fn number(&self, side: usize) -> usize {
        2 * self.axis + 1 - side
    }

    fn facets(&self, side: usize) -> impl Iterator<Item = &Facet> {
        let face = self.number(side);
        self.cells[side].facets.iter().filter(move |facet| facet.surface as usize == face)
    }

    fn footprints(&self, side: usize) -> Vec<Footprint> {
        let mut prints = Vec::<Footprint>::with_capacity(self.cells[side].subcells.len());
        for facet in self.facets(side) {
            let (subcell, area) =
                (usize::from(facet.subcell), facet.area(self.dim)[self.axis].abs());
            let mut moment =
                facet.vertices[..self.dim].iter().fold([0.0; 3], |all, &at| step(all, area, at));
            moment[self.axis] = 0.0;
            match prints.last_mut().filter(|last| last.subcell == subcell) {
                Some(last) => {
                    (last.area, last.moment) = (last.area + area, step(last.moment, 1.0, moment))
                }
                None => prints.push(Footprint { subcell, area, moment }),
            }
        }
        prints
    }

    pub fn meeting(&self) -> Meeting {
        let [lower, upper] = [0, 1].map(|side| self.footprints(side));
        let is_unlike = |[a, b]: [usize; 2]| {
            let (a, b) = (self.cells[0].subcells[a], self.cells[1].subcells[b]);
            a.material != b.material || are_arms([a.normal, b.normal])
        };
        // Nearly always the cells divide the face alike, and no polygons need be intersected.
        let twin = |own: &Footprint| {
            let differs = |other: &Footprint| {
                (own.area - other.area).abs() + norm(sub(own.moment, other.moment))
            };
            let other =
                upper.iter().find(|other| differs(other) < ROUNDING.min(1e-3 * own.area))?;
            let (subcells, facets) = ([own.subcell, other.subcell], self.facets(0));
            let own = facets.filter(|facet| usize::from(facet.subcell) == own.subcell).copied();
            Some(Overlap { subcells, interface: is_unlike(subcells).then(|| own.collect()) })
        };
        if let Some(overlaps) = lower.iter().map(twin).collect::<Option<Vec<_>>>()
            && lower.len() == upper.len()
        {
            return Meeting { overlaps, ..Meeting::default() };
        }
        let mut meeting =
            Meeting { gaps: [0, 1].map(|side| self.gap_facets(side)), ..Meeting::default() };
        for subcells in lower.iter().flat_map(|a| upper.iter().map(|b| [a.subcell, b.subcell])) {
            let own = |side: usize| {
                self.facets(side).filter(move |at| usize::from(at.subcell) == subcells[side])
            };
            let common =
                Vec::from_iter(own(0).flat_map(|a| own(1).flat_map(|b| self.split(a, b).0)));
            if self.area(&common) > ROUNDING {
                meeting
                    .overlaps
                    .push(Overlap { subcells, interface: is_unlike(subcells).then_some(common) });
            }
        }
        meeting
    }

    pub fn area(&self, facets: &[Facet]) -> f64 {
        facets.iter().map(|facet| facet.area(self.dim)[self.axis].abs()).sum()
    }

    /// What the cell on `side` covers of the face, and the other does not.
    fn gap_facets(&self, side: usize) -> Vec<Facet> {
        let mut gaps: Vec<Facet> = self.facets(side).copied().collect();
        for other in self.facets(1 - side) {
            gaps = gaps.iter().flat_map(|own| self.split(own, other).1).collect();
        }
        if self.area(&gaps) < ROUNDING {
            return Vec::new();
        }
        let with_surface = |facet: Facet| Facet {
            surface: self.surface_of(side, &facet),
            whole_face: false,
            ..facet
        };
        gaps.into_iter().map(with_surface).collect()
    }

    /// The level set that the cell on `side` or the other knows to bound the domain on this face.
    pub fn known_wall(&self, side: usize) -> Option<usize> {
        [side, 1 - side].into_iter().find_map(|side| self.cells[side].beyond[self.number(side)])
    }

    /// The [`Facet::surface`] for a gap facet: that of the face, or of the nearest boundary facet.
    fn surface_of(&self, side: usize, facet: &Facet) -> u32 {
        if let Some(set) = self.known_wall(side) {
            return (Facet::FIRST_LEVEL_SET + set) as u32;
        }
        let (centre, mut nearest) =
            (facet.centre(self.dim), (f64::INFINITY, Facet::FIRST_LEVEL_SET as u32));
        for cell in [side, 1 - side] {
            let at =
                from_fn(|axis| if axis == self.axis { 1.0 - cell as f64 } else { centre[axis] });
            for other in self.cells[cell]
                .facets
                .iter()
                .filter(|at| at.face().is_none() && !at.is_interface())
            {
                let distance = other.squared_distance(self.dim, at);
                nearest = if distance < nearest.0 { (distance, other.surface) } else { nearest };
            }
        }
        nearest.1
    }

    /// The parts of facet `a` that `b` covers from the other side of the face, and the rest.
    fn split(&self, a: &Facet, b: &Facet) -> (Vec<Facet>, Vec<Facet>) {
        let (dim, mut covered, mut rest) = (self.dim, Vec::new(), Vec::new());
        let add = |vertices, out: &mut Vec<Facet>| {
            let facet = Facet { vertices, whole_face: false, ..*a };
            out.extend((norm(facet.area(dim)) > LEAST_AREA).then_some(facet));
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
