//! From the labelled parts of a cell to its sub-cells, each with the facets that enclose it.

use std::sync::Arc;

use super::arms::{PartSizes, are_arms};
use super::arrangement::{BEYOND, ConvexParts, PartFace};
use super::layer::CurvedLayer;
use crate::geometry::cube::{position, ring};
use crate::geometry::cut::{enclose, enclose_whole, is_plain_cut};
use crate::geometry::interface::Interface;
use crate::geometry::levelset::Label;
use crate::geometry::quadrature::Facet;
use crate::grid::Point;
use crate::linalg::{Column, UnionFind};
use crate::problem::space::{cross, dot, norm, step, sub};

/// For each face of a sub-cell's cell, the sub-cells beyond it that it connects to, as bits.
pub(crate) type Adjacent = [u32; 6];

/// The most sub-cells of one cell.
pub(crate) const MOST_SUBCELLS: usize = u32::BITS as usize;
/// The volume of a sub-cell has a rounding error of about 1e-16 of the cell's, which its matrix
/// cannot stand. One that is smaller than this goes to its neighbour.
const LEAST_VOLUME: f64 = 1e-13;
/// A facet with less area than this is three points in a line but for rounding.
pub(super) const LEAST_AREA: f64 = 1e-14;

/// One sub-cell of a clipped cell.
#[derive(Clone, Copy, Default)]
pub(crate) struct ClippedSubCell {
    pub material: usize,
    /// The corners of the cell that lie in it or on its surface, as bits.
    pub corners: u8,
    pub adjacent: Adjacent,
    /// Its normal, if it is a thin layer.
    pub normal: Option<Point>,
}

/// The closed surfaces of a cell's sub-cells.
#[derive(Default)]
pub(crate) struct ClippedCell {
    pub subcells: Vec<ClippedSubCell>,
    /// Sorted by sub-cell.
    pub facets: Vec<Facet>,
    pub interfaces: Vec<Interface>,
    /// For each face, the level set that bounds the domain there, if that is known.
    pub beyond: [Option<usize>; 6],
    pub layer: Option<Arc<CurvedLayer>>,
}

pub(super) struct LabelledParts {
    pub labels: Vec<Label>,
    /// For each face, the level set that makes it boundary though no part beside it is outside.
    pub walls: Vec<Option<usize>>,
    /// As [`ClippedCell::beyond`].
    pub beyond: [Option<usize>; 6],
}

impl LabelledParts {
    /// Merges the parts into sub-cells; `None` if there are too many.
    pub fn into_subcells(mut self, dim: usize, parts: &ConvexParts) -> Option<ClippedCell> {
        let (groups, extents) = self.groups(dim, parts);
        let mut shape = ClippedCell { beyond: self.beyond, ..ClippedCell::default() };
        let mut numbers = vec![None; parts.len()];
        for (part, &group) in groups.iter().enumerate() {
            numbers[part] = match self.labels[group] {
                Label::Inside(material) if group == part => {
                    shape.subcells.push(ClippedSubCell {
                        material,
                        normal: extents[part].normal(dim),
                        ..ClippedSubCell::default()
                    });
                    Some(shape.subcells.len() - 1)
                }
                _ => numbers[group],
            };
        }
        (shape.subcells.len() <= MOST_SUBCELLS).then_some(())?;
        if let (Label::Outside(set), true) = (self.labels[0], shape.subcells.is_empty()) {
            shape.beyond = shape.beyond.map(|known| known.or(Some(set)));
        }
        shape.facets.reserve(4 * parts.faces.len());
        for number in 0..shape.subcells.len() {
            self.enclose(dim, parts, (&groups, &numbers), number, &mut shape);
        }
        shape.facets.shrink_to_fit();
        Some(shape)
    }

    /// For each part, the first that it is connected to within one label and one [arm](super::arms).
    /// That one has the label and the extent of them all.
    fn groups(&mut self, dim: usize, parts: &ConvexParts) -> (Vec<usize>, Vec<PartSizes>) {
        let (mut groups, mut extents) =
            (UnionFind::new(parts.len()), vec![PartSizes::default(); parts.len()]);
        let mut open = Vec::with_capacity(parts.faces.len());
        for (face, wall) in parts.faces.iter().zip(&self.walls) {
            let (corners, [behind, front]) = (parts.corners(face), face.parts);
            let area = vector_area(corners);
            let cone = corners.first().map_or(0.0, |&corner| dot(corner, area) / 3.0);
            extents[behind].volume += cone;
            if front != BEYOND {
                extents[front].volume -= cone;
                open.push((face.parts, if wall.is_some() { 0.0 } else { norm(area) }));
                for part in face
                    .parts
                    .into_iter()
                    .filter(|_| wall.is_some() || self.labels[behind] != self.labels[front])
                {
                    extents[part] = extents[part].plus(PartSizes::of_face(area));
                }
            }
        }
        loop {
            for &(pair, area) in &open {
                let [a, b] = pair.map(|part| groups.root(part));
                let is_apart = || {
                    !self.labels[a].is_outside()
                        && are_arms([a, b].map(|at| extents[at].normal(dim)))
                };
                if a != b && area > LEAST_AREA && self.labels[a] == self.labels[b] && !is_apart() {
                    extents[groups.join(a, b)] = extents[a].plus(extents[b]);
                }
            }
            let roots = Vec::from_iter((0..parts.len()).map(|part| groups.root(part)));
            let is_tiny = |&at: &usize| {
                roots[at] == at
                    && !self.labels[at].is_outside()
                    && extents[at].volume < LEAST_VOLUME
            };
            let Some(tiny) = (0..parts.len()).find(is_tiny) else { return (roots, extents) };
            let pairs = open.iter().map(|&(pair, area)| (pair.map(|part| roots[part]), area));
            let beside = pairs.filter(|&([a, b], _)| (a == tiny) != (b == tiny));
            let Some(([a, b], _)) = beside.max_by(|p, q| p.1.total_cmp(&q.1)) else {
                return (roots, extents);
            };
            let (label, root) = (self.labels[a + b - tiny], groups.join(a, b));
            (self.labels[root], extents[root]) = (label, extents[a].plus(extents[b]));
        }
    }

    /// Adds the facets of one sub-cell, and its interfaces with the later ones.
    fn enclose(
        &self,
        dim: usize,
        parts: &ConvexParts,
        (groups, numbers): (&[usize], &[Option<usize>]),
        number: usize,
        shape: &mut ClippedCell,
    ) {
        let is_own = |part: usize| numbers.get(part) == Some(&Some(number));
        let all = || parts.faces.iter().zip(&self.walls);
        let tagged = |surface: usize| Facet {
            vertices: [[0.0; 3]; 3],
            surface: surface as u32,
            whole_face: false,
            subcell: number as u8,
        };
        // A face of the cell that is all its own needs no more than two triangles.
        let mut whole_faces = [true; 6];
        for (&PartFace { parts: [part, _], face, .. }, wall) in
            all().filter(|at| at.0.parts[1] == BEYOND)
        {
            whole_faces[face] &= is_own(part) && wall.is_none();
        }
        let first = shape.facets.len();
        for face in (0..2 * dim).filter(|&face| whole_faces[face]) {
            push_facets(dim, &ring(face).map(position), false, tagged(face), &mut shape.facets);
        }
        for (face, wall) in all() {
            for side in (0..2).filter(|&side| is_own(face.parts[side])) {
                let (other, before) = (face.parts[1 - side], shape.facets.len());
                let surface = match (wall, groups.get(other).map(|&group| self.labels[group])) {
                    (_, None) if whole_faces[face.face] || face.face >= 2 * dim => continue,
                    (&Some(set), _) | (_, Some(Label::Outside(set))) => {
                        Facet::FIRST_LEVEL_SET + set
                    }
                    (_, None) => face.face,
                    _ if is_own(other) => continue,
                    (_, Some(_)) => Facet::INTERFACE,
                };
                push_facets(
                    dim,
                    parts.corners(face),
                    side == 1,
                    tagged(surface),
                    &mut shape.facets,
                );
                let later = numbers.get(other).copied().flatten().filter(|&other| other > number);
                if let Some(other) =
                    later.filter(|_| surface == Facet::INTERFACE && shape.facets.len() > before)
                {
                    let (subcells, facets) = ([number, other], &shape.facets[before..]);
                    match shape.interfaces.iter_mut().find(|known| known.subcells == subcells) {
                        Some(known) => known.facets.extend(facets),
                        None => shape.interfaces.push(Interface {
                            subcells,
                            across: None,
                            is_end: false,
                            facets: facets.into(),
                        }),
                    }
                }
            }
        }
        shape.subcells[number].corners = corners_of(dim, &shape.facets[first..]);
    }
}

impl ClippedCell {
    /// A cell of one material, from the `facets` and the inside `corners` of its sub-cells.
    pub fn of_material(material: usize, corners: [u8; 4], facets: Vec<Facet>) -> Self {
        let subcell = |corners| ClippedSubCell { material, corners, ..ClippedSubCell::default() };
        let subcells = corners.into_iter().take_while(|&bits| bits != 0).map(subcell).collect();
        Self { subcells, facets, ..Self::default() }
    }

    /// A cell that one surface divides into a sub-cell of each of two `materials`, the first where its
    /// `distances` are negative; `None` if it is not so plain. Unlike the tetrahedra, the patterns of
    /// signs favour no diagonal, so a symmetric problem has a symmetric answer.
    pub fn by_pattern(dim: usize, distances: &Column, materials: [usize; 2]) -> Option<Self> {
        (materials[0] != materials[1] && is_plain_cut(distances)).then_some(())?;
        let mut facets = Vec::with_capacity(8 * dim);
        let [inside, 0, ..] = enclose(dim, distances, 0, &mut facets) else { return None };
        let count = facets.len();
        let [outside, 0, ..] = enclose(dim, &distances.map(|at| -at), 0, &mut facets) else {
            return None;
        };
        // The second takes the first one's facets on the surface, which need not be flat.
        let mut second = facets.split_off(count);
        second.retain(|at| at.face().is_some());
        facets
            .iter_mut()
            .filter(|at| at.face().is_none())
            .for_each(|at| at.surface = Facet::INTERFACE as u32);
        let shared = Vec::from_iter(facets.iter().copied().filter(Facet::is_interface));
        second.extend(shared.iter().map(|facet| facet.reversed(dim)));
        facets.extend(second.into_iter().map(|facet| Facet { subcell: 1, ..facet }));
        facets.iter_mut().for_each(|facet| facet.whole_face = false);
        let subcell =
            |(material, corners)| ClippedSubCell { material, corners, ..ClippedSubCell::default() };
        let subcells = materials.into_iter().zip([inside, outside]).map(subcell).collect();
        let interfaces =
            vec![Interface { subcells: [0, 1], across: None, is_end: false, facets: shared }];
        Some(Self { subcells, facets, interfaces, ..Self::default() })
    }

    /// A cell with one label throughout.
    pub fn filled(dim: usize, label: Label) -> Self {
        let mut facets = Vec::new();
        match label {
            Label::Inside(material) => {
                Self::of_material(material, [enclose_whole(dim, &mut facets), 0, 0, 0], facets)
            }
            Label::Outside(set) => Self { beyond: [Some(set); 6], ..Self::default() },
        }
    }

    /// The corners of the cell that lie on the boundary of the domain, as bits.
    pub fn boundary_corners(&self, dim: usize) -> u8 {
        corners_of(dim, self.facets.iter().filter(|at| at.face().is_none() && !at.is_interface()))
    }
}

/// The corners of the cell that are vertices of some facets, as bits.
fn corners_of<'a>(dim: usize, facets: impl IntoIterator<Item = &'a Facet>) -> u8 {
    let vertices = facets.into_iter().flat_map(|facet| &facet.vertices[..dim]);
    vertices.fold(0, |bits, at| {
        let corner = (0..3).map(|axis| usize::from(at[axis] == 1.0) << axis).sum();
        bits | u8::from(*at == position(corner)) << corner
    })
}

/// The normal of a flat polygon times its area.
fn vector_area(corners: &[Point]) -> Point {
    let fan = (2..corners.len())
        .map(|i| cross(sub(corners[i - 1], corners[0]), sub(corners[i], corners[0])));
    fan.fold([0.0; 3], |sum, twice| step(sum, 0.5, twice))
}

/// Adds the facets of a convex polygon of the extruded cell, which are `like` the given one. They
/// are `reversed` if their sub-cell lies in front of it.
fn push_facets(
    dim: usize,
    corners: &[Point],
    reversed: bool,
    like: Facet,
    facets: &mut Vec<Facet>,
) {
    let mut add = |vertices| {
        let facet = Facet { vertices, ..like };
        facets.extend(facet.area(dim).iter().any(|part| part.abs() > LEAST_AREA).then_some(facet));
    };
    match (dim, corners) {
        (1, [[x, ..], ..]) => {
            let outward = vector_area(corners)[0].signum() * if reversed { -1.0 } else { 1.0 };
            add([[*x, 0.0, 0.0], [x + outward, 0.0, 0.0], [*x, 0.0, 0.0]]);
        }
        (2, _) => {
            // The lower edge of an upright face runs anticlockwise round the part behind it.
            let edges = corners.iter().zip(corners.iter().cycle().skip(1));
            for (&a, &b) in edges.filter(|(a, b)| a[2] == 0.0 && b[2] == 0.0) {
                add(if reversed { [b, a, b] } else { [a, b, a] });
            }
        }
        _ => {
            for i in 2..corners.len() {
                let [b, c] = if reversed { [i, i - 1] } else { [i - 1, i] };
                add([corners[0], corners[b], corners[c]]);
            }
        }
    }
}
