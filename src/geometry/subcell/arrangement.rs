//! Clipping a cell by planes. They split it into convex *parts*, and adjacent parts of one material
//! merge into a sub-cell.
//!
//! Unlike cutting, this needs no corner inside, and keeps every edge where two planes meet. A
//! square or an interval is extruded to a cube.

use crate::geometry::cube::{position, tangents};
use crate::geometry::interface::Interface;
use crate::geometry::quadrature::Facet;
use crate::grid::Point;
use crate::linalg::UnionFind;
use crate::problem::Plane;
use crate::problem::space::{Bounds, area_and_centre, clip, cross, norm, step, sub};

/// The most sub-cells of one cell.
pub(crate) const MOST_SUBCELLS: usize = 8;
/// A sub-cell with less surface than this, in faces of a cell, is rounding error and is dropped.
const LEAST_SURFACE: f64 = 1e-5;
/// The part number for the outside of the cell.
pub(super) const BEYOND: usize = usize::MAX;

/// A convex polygon between two parts.
pub(super) struct PartFace {
    /// Anticlockwise from the front.
    pub corners: Vec<Point>,
    /// The parts behind it and in front of it.
    pub parts: [usize; 2],
    /// As [`Facet::surface`].
    pub surface: usize,
}

/// A cell in convex parts.
pub(super) struct ConvexParts<'a> {
    dim: usize,
    /// The planes, each with the number of its level set.
    planes: &'a [(Plane, usize)],
    /// The level sets from this number on are regions of materials, and bound no domain.
    regions: usize,
    faces: Vec<PartFace>,
    /// For each part, the planes that made it, and 1 or -1 for its side of each.
    sides: Vec<Vec<(usize, f64)>>,
}

/// The closed surfaces of a cell's sub-cells.
#[derive(Default)]
pub(crate) struct ClippedCell {
    /// Sorted by sub-cell.
    pub facets: Vec<Facet>,
    /// The corners of the cell in each sub-cell, as bits.
    pub corners: [u8; MOST_SUBCELLS],
    pub materials: [usize; MOST_SUBCELLS],
    pub interfaces: Vec<Interface>,
    /// How far a plane may lie from the next cell's plane for the same sheet.
    pub error: f64,
}

/// What lies at a point.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Label {
    /// The material with this number.
    Inside(usize),
    /// No domain: the level set with this number excludes the point.
    Outside(usize),
}

impl<'a> ConvexParts<'a> {
    pub fn new(dim: usize, planes: &'a [(Plane, usize)], regions: usize) -> Self {
        let cell_face = |surface: usize| {
            let normal = step([0.0; 3], [-1.0, 1.0][surface % 2], position(1 << (surface / 2)));
            let corners = square(step([0.5; 3], 0.5, normal), normal, 0.5);
            PartFace { corners, parts: [0, BEYOND], surface }
        };
        let faces = (0..6).map(cell_face).collect();
        let mut parts = Self { dim, planes, regions, faces, sides: vec![Vec::new()] };
        for (number, (plane, _)) in planes.iter().enumerate() {
            for part in parts.crossed_by(plane) {
                parts.split(part, number);
            }
        }
        parts
    }

    /// A cube that is already divided into `parts` by `faces`, as in a layered cut.
    pub fn of_faces(faces: Vec<PartFace>, parts: usize, regions: usize) -> Self {
        Self { dim: 3, planes: &[], regions, faces, sides: vec![Vec::new(); parts] }
    }

    /// The parts that have vertices on both sides of a plane, and meet its extent.
    fn crossed_by(&self, plane: &Plane) -> Vec<usize> {
        let mut extents = vec![(Bounds::EMPTY, false, false); self.sides.len()];
        for face in &self.faces {
            let bounds = Bounds::of(&face.corners);
            let below = face.corners.iter().any(|&at| plane.height(at) < -plane.slack);
            let above = face.corners.iter().any(|&at| plane.height(at) > plane.slack);
            for part in face.parts.into_iter().filter(|&part| part != BEYOND) {
                let old = extents[part];
                extents[part] = (old.0.join(bounds), old.1 | below, old.2 | above);
            }
        }
        let is_crossed = |(bounds, below, above): (Bounds, bool, bool)| {
            below && above && bounds.meets(&plane.extent)
        };
        (0..extents.len()).filter(|&part| is_crossed(extents[part])).collect()
    }

    /// Makes a new part of what lies in front of plane `number`.
    fn split(&mut self, part: usize, number: usize) {
        let ((plane, set), new) = (self.planes[number], self.sides.len());
        for index in 0..self.faces.len() {
            let face = &mut self.faces[index];
            let is_behind = |&corner: &Point| plane.height(corner) <= 0.0;
            if !face.parts.contains(&part) || face.corners.iter().all(is_behind) {
                continue;
            }
            let parts = face.parts.map(|other| if other == part { new } else { other });
            if face.corners.iter().all(|&corner| plane.height(corner) >= 0.0) {
                face.parts = parts;
                continue;
            }
            let corners = clip(&face.corners, |p| plane.height(p));
            let front = PartFace { corners, parts, surface: face.surface };
            face.corners = clip(&face.corners, |p| -plane.height(p));
            self.faces.push(front);
        }
        let middle = step([0.5; 3], -plane.height([0.5; 3]), plane.normal);
        let within = |corners: Vec<Point>, &(other, side): &(usize, f64)| {
            clip(&corners, |p| side * self.planes[other].0.height(p))
        };
        let in_cell = Bounds::UNIT.clip(&square(middle, plane.normal, 1.0));
        let corners = self.sides[part].iter().fold(in_cell, within);
        let surface = Facet::FIRST_LEVEL_SET + set;
        self.faces.push(PartFace { corners, parts: [part, new], surface });
        self.sides.push([&self.sides[part][..], &[(number, 1.0)]].concat());
        self.sides[part].push((number, -1.0));
    }

    /// If `face` is on the cell's surface and lies in a plane of the domain's boundary: that
    /// plane's level set, and a point just outside the cell.
    fn boundary_on(&self, face: &PartFace) -> Option<(usize, Point)> {
        let (axis, outward) = (face.surface / 2, [-1.0, 1.0][face.surface % 2]);
        if face.parts[1] != BEYOND || axis >= self.dim {
            return None;
        }
        let holds = |(plane, set): &&(Plane, usize)| {
            let is_on = |&corner: &Point| plane.height(corner).abs() <= 2.0 * plane.slack;
            *set < self.regions && plane.normal[axis].abs() > 0.9 && face.corners.iter().all(is_on)
        };
        let (plane, set) = self.planes.iter().find(holds)?;
        let (_, mut probe) = area_and_centre(&face.corners);
        probe[axis] += 3.0 * plane.slack * outward;
        Some((*set, probe))
    }

    /// The points whose labels [`ConvexParts::subcells`] needs: one in each part, and one beyond
    /// each face of the cell that the boundary may lie on.
    pub fn probes(&self) -> Vec<Point> {
        let mut sums = vec![(0.0, [0.0; 3]); self.sides.len()];
        for face in &self.faces {
            let (area, centre) = area_and_centre(&face.corners);
            for part in face.parts.into_iter().filter(|&part| part != BEYOND) {
                sums[part] = (sums[part].0 + area, step(sums[part].1, area, centre));
            }
        }
        let clear =
            |point| self.planes.iter().fold(point, |point, (plane, _)| plane.clear_of(point));
        let middles = sums.into_iter().map(|(area, sum)| clear(sum.map(|x| x / area)));
        let beyond = self.faces.iter().filter_map(|face| Some(self.boundary_on(face)?.1));
        middles.chain(beyond).collect()
    }

    /// Merges the parts into sub-cells, given the `labels` at the [probes](ConvexParts::probes);
    /// `None` if there are too many.
    pub fn subcells(&self, labels: &[Label]) -> Option<ClippedCell> {
        let (labels, beyond) = labels.split_at(self.sides.len());
        let mut groups = UnionFind::new(labels.len());
        for &PartFace { parts: [a, b], .. } in &self.faces {
            if labels.get(a) == labels.get(b) {
                groups.join(a, b);
            }
        }
        let (mut surfaces, mut beyond) = (vec![Vec::new(); labels.len()], beyond.iter());
        let mut interfaces: Vec<Interface> = Vec::new();
        for face in &self.faces {
            let of_set = |set: usize| Facet::FIRST_LEVEL_SET + set;
            let flush =
                self.boundary_on(face).filter(|_| matches!(beyond.next(), Some(Label::Outside(_))));
            for (side, part) in face.parts.into_iter().enumerate() {
                let Some(&Label::Inside(own)) = labels.get(part) else { continue };
                let other = face.parts[1 - side];
                let surface = match labels.get(other) {
                    None => flush.map_or(face.surface, |(set, _)| of_set(set)),
                    Some(&Label::Inside(material)) if material == own => continue,
                    Some(Label::Inside(_)) => Facet::INTERFACE,
                    Some(&Label::Outside(set)) if face.surface >= of_set(self.regions) => {
                        of_set(set)
                    }
                    Some(Label::Outside(_)) => face.surface,
                };
                let facets = &mut surfaces[groups.root(part)];
                let first = facets.len();
                self.push(face, side == 1, surface, facets);
                if surface == Facet::INTERFACE && side == 0 && facets.len() > first {
                    let subcells = [part, other].map(|part| groups.root(part));
                    let facets = facets[first..].to_vec();
                    match interfaces.iter_mut().find(|known| known.subcells == subcells) {
                        Some(known) => known.facets.extend(facets),
                        None => interfaces.push(Interface { subcells, across: None, facets }),
                    }
                }
            }
        }
        let size = |facet: &Facet| norm(facet.area(self.dim));
        let mut kept: Vec<usize> = (0..labels.len()).collect();
        kept.retain(|&part| surfaces[part].iter().map(size).sum::<f64>() > LEAST_SURFACE);
        // Two planes for one curved sheet can enclose a spurious sliver beside the real sub-cell.
        let is_open = |facet: &Facet| facet.face().is_some() || facet.is_interface();
        let is_closed = |part: usize| !surfaces[part].iter().any(is_open);
        if !kept.iter().all(|&part| is_closed(part)) {
            kept.retain(|&part| !is_closed(part));
        }
        let numbered = |interface: Interface| {
            let [a, b] = interface.subcells.map(|part| kept.binary_search(&part).ok());
            Some(Interface { subcells: [a?, b?], ..interface })
        };
        let interfaces = interfaces.into_iter().filter_map(numbered).collect();
        let mut shape = ClippedCell { interfaces, ..ClippedCell::default() };
        for (subcell, &part) in kept.iter().enumerate() {
            let holds = |c: &usize| {
                let mut on_faces = surfaces[part].iter().filter(|facet| facet.face().is_some());
                on_faces.any(|facet| facet.vertices[..self.dim].contains(&position(*c)))
            };
            *shape.corners.get_mut(subcell)? =
                (0..1 << self.dim).filter(holds).map(|c| 1 << c).sum();
            if let Label::Inside(material) = labels[part] {
                shape.materials[subcell] = material;
            }
            let facets = surfaces[part].iter();
            shape.facets.extend(facets.map(|&at| Facet { subcell: subcell as u8, ..at }));
        }
        Some(shape)
    }

    /// Adds the facets of a face. They are `reversed` if their sub-cell lies in front of it.
    fn push(&self, face: &PartFace, reversed: bool, surface: usize, facets: &mut Vec<Facet>) {
        let corners = &face.corners;
        let mut add = |vertices| {
            let facet = Facet { vertices, surface: surface as u32, whole_face: false, subcell: 0 };
            facets.extend((norm(facet.area(self.dim)) > 1e-14).then_some(facet));
        };
        if self.dim == 3 {
            for i in 2..corners.len() {
                let [b, c] = if reversed { [i, i - 1] } else { [i - 1, i] };
                add([corners[0], corners[b], corners[c]]);
            }
        } else if self.dim == 1 {
            if let (false, [a, b, c, ..]) = ((2..6).contains(&face.surface), &corners[..]) {
                let outward =
                    cross(sub(*b, *a), sub(*c, *a))[0].signum() * if reversed { -1.0 } else { 1.0 };
                add([[a[0], 0.0, 0.0], [a[0] + outward, 0.0, 0.0], [a[0], 0.0, 0.0]]);
            }
        } else if face.surface / 2 != 2 {
            // The lower edge of an upright face runs anticlockwise round the part behind it.
            let edges = corners.iter().zip(corners.iter().cycle().skip(1));
            for (a, b) in edges.filter(|(a, b)| a[2] < 0.5 && b[2] < 0.5) {
                let [a, b] = if reversed { [b, a] } else { [a, b] }.map(|&[x, y, _]| [x, y, 0.0]);
                add([a, b, a]);
            }
        }
    }
}

/// A square in the plane across `normal`, anticlockwise from the front. If `normal` has no z
/// component, two of its sides are parallel to z.
fn square(middle: Point, normal: Point, half: f64) -> Vec<Point> {
    let [along, across] = tangents(normal);
    let corner = |[s, t]: [f64; 2]| step(step(middle, s * half, along), t * half, across);
    [[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]].map(corner).into()
}
