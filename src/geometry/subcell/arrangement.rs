//! ClippedCell one cell: planes split it into convex parts, and those inside make up its pieces.
//!
//! Unlike [cutting](super::cut), this needs no corner inside, and keeps every edge where two
//! planes meet. A square or an interval is carved as the cube that stands on it.

use std::array::from_fn;

use crate::geometry::cube::tangents;
use crate::geometry::interface::Interface;
use crate::geometry::quadrature::Facet;
use crate::grid::{Point, has_bit};
use crate::linalg::UnionFind;
use crate::problem::Plane;
use crate::problem::space::{Bounds, area_and_centre, clip, cross, norm, step, sub};

/// The most pieces of one cell.
pub(crate) const MOST_SUBCELLS: usize = 8;
/// A piece with less surface than this, in faces of a cell, is left out: it is all rounding.
const LEAST_SURFACE: f64 = 1e-5;
/// What lies in front of a wall of the cell.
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
    /// Each with the number of its level set.
    planes: &'a [(Plane, usize)],
    /// The level sets from this number on are regions of materials, and bound no domain.
    regions: usize,
    faces: Vec<PartFace>,
    /// For each part, the planes that made it, and 1 or -1 for its side of each.
    sides: Vec<Vec<(usize, f64)>>,
}

/// The closed surfaces of a cell's pieces.
#[derive(Default)]
pub(crate) struct ClippedCell {
    /// Piece by piece.
    pub facets: Vec<Facet>,
    /// The corners of the cell in each piece, as bits.
    pub corners: [u8; MOST_SUBCELLS],
    pub materials: [usize; MOST_SUBCELLS],
    pub joints: Vec<Interface>,
    /// How far a plane may be from where the next cell has it.
    pub error: f64,
}

/// What lies at a point.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Label {
    /// This material.
    Inside(usize),
    /// Nothing, because of this level set.
    Outside(usize),
}

impl<'a> ConvexParts<'a> {
    pub fn new(dim: usize, planes: &'a [(Plane, usize)], regions: usize) -> Self {
        let wall = |surface: usize| {
            let normal =
                from_fn(|axis| if axis == surface / 2 { [-1.0, 1.0][surface % 2] } else { 0.0 });
            PartFace {
                corners: square(step([0.5; 3], 0.5, normal), normal, 0.5),
                parts: [0, BEYOND],
                surface,
            }
        };
        let mut parts = Self {
            dim,
            planes,
            regions,
            faces: (0..6).map(wall).collect(),
            sides: vec![Vec::new()],
        };
        for (number, (plane, _)) in planes.iter().enumerate() {
            for part in parts.crossed_by(plane) {
                parts.split(part, number);
            }
        }
        parts
    }

    /// A cube in so many `parts`, which no plane made.
    pub fn of_faces(faces: Vec<PartFace>, parts: usize, regions: usize) -> Self {
        Self { dim: 3, planes: &[], regions, faces, sides: vec![Vec::new(); parts] }
    }

    /// The parts that reach past both sides of a plane, where it has its extent.
    fn crossed_by(&self, plane: &Plane) -> Vec<usize> {
        let mut reach = vec![(Bounds::EMPTY, false, false); self.sides.len()];
        for face in &self.faces {
            let (bounds, heights) = (Bounds::of(&face.corners), || {
                face.corners.iter().map(|&corner| plane.height(corner))
            });
            let (below, above) =
                (heights().any(|h| h < -plane.slack), heights().any(|h| h > plane.slack));
            for part in face.parts.into_iter().filter(|&part| part != BEYOND) {
                reach[part] =
                    (reach[part].0.join(bounds), reach[part].1 | below, reach[part].2 | above);
            }
        }
        (0..reach.len())
            .filter(|&part| reach[part].1 && reach[part].2 && reach[part].0.meets(&plane.extent))
            .collect()
    }

    /// Makes a new part of what lies in front of plane `number`.
    fn split(&mut self, part: usize, number: usize) {
        let ((plane, set), new) = (self.planes[number], self.sides.len());
        for index in 0..self.faces.len() {
            let face = &mut self.faces[index];
            if !face.parts.contains(&part)
                || face.corners.iter().all(|&corner| plane.height(corner) <= 0.0)
            {
                continue;
            }
            let parts = face.parts.map(|other| if other == part { new } else { other });
            if face.corners.iter().all(|&corner| plane.height(corner) >= 0.0) {
                face.parts = parts;
                continue;
            }
            let front = PartFace {
                corners: clip(&face.corners, |p| plane.height(p)),
                parts,
                surface: face.surface,
            };
            face.corners = clip(&face.corners, |p| -plane.height(p));
            self.faces.push(front);
        }
        let middle = step([0.5; 3], -plane.height([0.5; 3]), plane.normal);
        let within = |corners: Vec<Point>, &(other, side): &(usize, f64)| {
            clip(&corners, |p| side * self.planes[other].0.height(p))
        };
        let corners = self.sides[part]
            .iter()
            .fold(Bounds::UNIT.clip(&square(middle, plane.normal, 1.0)), within);
        self.faces.push(PartFace {
            corners,
            parts: [part, new],
            surface: Facet::FIRST_LEVEL_SET + set,
        });
        self.sides.push([&self.sides[part][..], &[(number, 1.0)]].concat());
        self.sides[part].push((number, -1.0));
    }

    /// The level set of a plane that a wall lies in, and a point just beyond the wall.
    fn skin_on(&self, face: &PartFace) -> Option<(usize, Point)> {
        let (axis, outward) = (face.surface / 2, [-1.0, 1.0][face.surface % 2]);
        if face.parts[1] != BEYOND || axis >= self.dim {
            return None;
        }
        let holds = |(plane, set): &&(Plane, usize)| {
            *set < self.regions
                && plane.normal[axis].abs() > 0.9
                && face
                    .corners
                    .iter()
                    .all(|&corner| plane.height(corner).abs() <= 2.0 * plane.slack)
        };
        let (plane, set) = self.planes.iter().find(holds)?;
        let (_, mut probe) = area_and_centre(&face.corners);
        probe[axis] += 3.0 * plane.slack * outward;
        Some((*set, probe))
    }

    /// The points whose sides [`ConvexParts::carve`] needs: one in each part, and one beyond each wall
    /// that the boundary may lie on.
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
        middles.chain(self.faces.iter().filter_map(|face| Some(self.skin_on(face)?.1))).collect()
    }

    /// The pieces, given what is at the [probes](ConvexParts::probes); `None` if they are too many.
    pub fn carve(&self, labels: &[Label]) -> Option<ClippedCell> {
        let (labels, beyond) = labels.split_at(self.sides.len());
        let mut groups = UnionFind::new(labels.len());
        for &PartFace { parts: [a, b], .. } in &self.faces {
            if labels.get(a) == labels.get(b) {
                groups.join(a, b);
            }
        }
        let (mut surfaces, mut beyond) = (vec![Vec::new(); labels.len()], beyond.iter());
        let mut joints: Vec<Interface> = Vec::new();
        for face in &self.faces {
            let of_set = |set: usize| Facet::FIRST_LEVEL_SET + set;
            let bare =
                self.skin_on(face).filter(|_| matches!(beyond.next(), Some(Label::Outside(_))));
            for (side, part) in face.parts.into_iter().enumerate() {
                let (Some(&Label::Inside(own)), other) = (labels.get(part), face.parts[1 - side])
                else {
                    continue;
                };
                let surface = match labels.get(other) {
                    None => bare.map_or(face.surface, |(set, _)| of_set(set)),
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
                    let (subcells, facets) =
                        ([part, other].map(|part| groups.root(part)), &facets[first..]);
                    match joints.iter_mut().find(|joint| joint.subcells == subcells) {
                        Some(joint) => joint.facets.extend(facets),
                        None => joints.push(Interface {
                            subcells,
                            across: None,
                            facets: facets.to_vec(),
                        }),
                    }
                }
            }
        }
        let size = |part: usize| {
            surfaces[part].iter().map(|facet| norm(facet.area(self.dim))).sum::<f64>()
        };
        let mut kept: Vec<usize> =
            (0..labels.len()).filter(|&part| size(part) > LEAST_SURFACE).collect();
        // Two planes that stand for one curved sheet can leave a closed flake beside the real piece.
        let is_flake = |part: usize| {
            let is_open = |facet: &Facet| {
                facet.face().is_some() || facet.surface as usize == Facet::INTERFACE
            };
            !surfaces[part].iter().any(is_open)
        };
        if !kept.iter().all(|&part| is_flake(part)) {
            kept.retain(|&part| !is_flake(part));
        }
        let numbered = |joint: Interface| {
            let [a, b] = joint.subcells.map(|part| kept.binary_search(&part).ok());
            Some(Interface { subcells: [a?, b?], ..joint })
        };
        let mut carving = ClippedCell {
            joints: joints.into_iter().filter_map(numbered).collect(),
            ..ClippedCell::default()
        };
        for (subcell, &part) in kept.iter().enumerate() {
            let holds = |c: &usize| {
                let corner: Point = from_fn(|axis| f64::from(has_bit(*c, axis)));
                let mut walls = surfaces[part].iter().filter(|facet| facet.face().is_some());
                walls.any(|facet| facet.vertices[..self.dim].contains(&corner))
            };
            *carving.corners.get_mut(subcell)? =
                (0..1 << self.dim).filter(holds).map(|c| 1 << c).sum();
            if let Label::Inside(material) = labels[part] {
                carving.materials[subcell] = material;
            }
            carving.facets.extend(
                surfaces[part].iter().map(|&facet| Facet { subcell: subcell as u8, ..facet }),
            );
        }
        Some(carving)
    }

    /// Adds the facets of a face, which is `turned` if its piece lies in front.
    fn push(&self, face: &PartFace, turned: bool, surface: usize, facets: &mut Vec<Facet>) {
        let corners = &face.corners;
        let mut add = |vertices| {
            let facet = Facet { vertices, surface: surface as u32, whole_face: false, subcell: 0 };
            facets.extend((norm(facet.area(self.dim)) > 1e-14).then_some(facet));
        };
        if self.dim == 3 {
            for i in 2..corners.len() {
                let [b, c] = if turned { [i, i - 1] } else { [i - 1, i] };
                add([corners[0], corners[b], corners[c]]);
            }
        } else if self.dim == 1 {
            if let (false, [a, b, c, ..]) = ((2..6).contains(&face.surface), &corners[..]) {
                let outward =
                    cross(sub(*b, *a), sub(*c, *a))[0].signum() * if turned { -1.0 } else { 1.0 };
                add([[a[0], 0.0, 0.0], [a[0] + outward, 0.0, 0.0], [a[0], 0.0, 0.0]]);
            }
        } else if face.surface / 2 != 2 {
            // The lower edge of an upright face runs anticlockwise round the part behind it.
            let edges = corners.iter().zip(corners.iter().cycle().skip(1));
            for (a, b) in edges.filter(|(a, b)| a[2] < 0.5 && b[2] < 0.5) {
                let [a, b] = if turned { [b, a] } else { [a, b] }.map(|&[x, y, _]| [x, y, 0.0]);
                add([a, b, a]);
            }
        }
    }
}

/// A square that is anticlockwise from the side of `normal`, with two level sides if that is level.
fn square(middle: Point, normal: Point, half: f64) -> Vec<Point> {
    let [along, across] = tangents(normal);
    let corner = |[s, t]: [f64; 2]| step(step(middle, s * half, along), t * half, across);
    [[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]].map(corner).into()
}
