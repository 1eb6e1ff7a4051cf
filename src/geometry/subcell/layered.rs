//! The layered cut: a cube divided by curved sheets that do not intersect, as in a coating.
//!
//! No plane contains all the points where a curved sheet crosses the edges, so two cells' planes
//! would disagree on their common face. Here each face is divided by the chords between those
//! points, which both cells share, and each sheet is a cone on its loop of chords.

use std::array::from_fn;

use super::arrangement::{BEYOND, PartFace};
use crate::geometry::cube::{edge_between, position, ring};
use crate::geometry::levelset::Root;
use crate::geometry::quadrature::{Facet, solid_angle};
use crate::grid::Point;
use crate::problem::space::{norm, step, sub};
use crate::sort;

/// Two sheets that cross an edge closer together than this are one but for rounding.
const APART: f64 = 1e-5;

/// Where a sheet crosses each edge, as a fraction of the way from the edge's lower corner.
#[derive(Clone, Copy)]
pub(super) struct Sheet([Option<f64>; 12]);

impl Sheet {
    /// A bulge that crosses an edge twice is flattened, as it is in a cell that is cut.
    pub fn through(crossings: &[Root]) -> Self {
        let mut fractions = [None; 12];
        for &Root { at, line, .. } in crossings {
            fractions[line] = fractions[line].xor(Some(at[line / 4]));
        }
        Self(fractions)
    }

    /// Whether it passes through a corner.
    pub fn has_corner(&self) -> bool {
        self.0.iter().flatten().any(|t| !(APART..1.0 - APART).contains(t))
    }

    fn point(&self, edge: usize) -> Option<Point> {
        let (axis, t) = (edge / 4, self.0[edge]?);
        let bit = |other: usize| edge >> (other - usize::from(other > axis)) & 1;
        Some(from_fn(|other| if other == axis { t } else { bit(other) as f64 }))
    }
}

/// A corner or a crossing on the perimeter of a face, and the [`Side`] of the stretch after it.
#[derive(Clone, Copy)]
struct RingPoint {
    at: Point,
    /// The sheet and the edge, unless it is a corner.
    crossing: Option<(usize, usize)>,
    side: Side,
}

/// The sheets that separate a point from corner 0, as bits. This identifies a part of the cube.
pub(super) type Side = u8;

/// Divides the cube by `sheets`, each given with the number of its level set. Returns the faces of
/// the parts, and each part's side; `None` unless each sheet is one loop, clear of the others.
pub(super) fn layered_cut(sheets: &[(Sheet, usize)]) -> Option<(Vec<PartFace>, Vec<Side>)> {
    (sheets.len() <= Side::BITS as usize).then_some(())?;
    let crossed = |a: usize, b: usize| -> Side {
        let on_edge = sheets.iter().map(|(sheet, _)| sheet.0[edge_between(a, b)].is_some());
        on_edge.enumerate().map(|(number, crosses)| Side::from(crosses) << number).sum()
    };
    let mut corners: [Side; 8] = [0; 8];
    for corner in 1..8 {
        let before = corner & (corner - 1);
        corners[corner] = corners[before] ^ crossed(before, corner);
    }
    let (mut faces, mut sides, mut points) = (Vec::with_capacity(24), Vec::new(), Vec::new());
    let mut loops = vec![Loop::default(); sheets.len()];
    for face in 0..6 {
        walk(sheets, &corners, face, &mut points)?;
        for (number, found) in loops.iter_mut().enumerate() {
            found.add_chord(number, &points)?;
        }
        for (first, point) in points.iter().enumerate() {
            if points[..first].iter().all(|earlier| earlier.side != point.side) {
                let borders = |&i: &usize| {
                    let before = points[(i + points.len() - 1) % points.len()];
                    points[i].side == point.side || before.side == point.side
                };
                let corners = (0..points.len()).filter(borders).map(|i| points[i].at).collect();
                let parts = [part_on(&mut sides, point.side), BEYOND];
                faces.push(PartFace { corners, parts, surface: face });
            }
        }
    }
    let mut cones = Vec::new();
    for (number, (found, (_, set))) in loops.iter().zip(sheets).enumerate() {
        let Some(behind) = found.behind else { continue };
        let parts = [behind, behind | 1 << number].map(|side| part_on(&mut sides, side));
        let (cone, surface) = (found.cone()?, Facet::FIRST_LEVEL_SET + set);
        faces.extend(cone.iter().map(|at| PartFace { corners: at.into(), parts, surface }));
        cones.push((number, behind, cone));
    }
    let is_clear = cones.iter().all(|(number, _, cone)| {
        cones.iter().filter(|other| other.0 != *number).all(|(_, side, other)| {
            let seen = |&vertices: &[Point; 3]| solid_angle(3, vertices, other[0][0]);
            (cone.iter().map(seen).sum::<f64>() < 0.0) == (side >> number & 1 == 1)
        })
    });
    is_clear.then_some((faces, sides))
}

/// The number of the part on a side, which is listed if it is new.
fn part_on(sides: &mut Vec<Side>, side: Side) -> usize {
    sides.iter().position(|&known| known == side).unwrap_or_else(|| {
        sides.push(side);
        sides.len() - 1
    })
}

/// Sets `points` to the corners and crossings of a face, anticlockwise from outside. `None` if two
/// crossings coincide, or contradict the sides of the `corners`.
fn walk(
    sheets: &[(Sheet, usize)],
    corners: &[Side; 8],
    face: usize,
    points: &mut Vec<RingPoint>,
) -> Option<()> {
    points.clear();
    let ring = ring(face);
    for (from, to) in (0..4).map(|i| (ring[i], ring[(i + 1) % 4])) {
        let (edge, mut side) = (edge_between(from, to), corners[from]);
        points.push(RingPoint { at: position(from), crossing: None, side });
        let first = points.len();
        points.extend(sheets.iter().enumerate().filter_map(|(number, (sheet, _))| {
            Some(RingPoint { at: sheet.point(edge)?, crossing: Some((number, edge)), side })
        }));
        let way = |point: &RingPoint| (point.at[edge / 4] - position(from)[edge / 4]).abs();
        sort::short(&mut points[first..], way);
        for point in &mut points[first..] {
            side ^= 1 << point.crossing?.0;
            point.side = side;
        }
        let are_apart = points[first..].array_windows().all(|[a, b]| way(b) - way(a) > APART);
        (are_apart && side == corners[to]).then_some(())?;
    }
    Some(())
}

/// The chords of one sheet.
#[derive(Clone, Default)]
struct Loop {
    /// For each edge that the sheet crosses, the next edge and the crossing on it. The loop runs
    /// anticlockwise as seen from the side away from corner 0.
    next: [Option<(usize, Point)>; 12],
    /// The part that adjoins the sheet toward corner 0.
    behind: Option<Side>,
}

impl Loop {
    /// Adds the chord of sheet `number` on the face with these `points`. `None` if the sheet has
    /// two chords there, or crosses another sheet.
    fn add_chord(&mut self, number: usize, points: &[RingPoint]) -> Option<()> {
        let mut ends = [None; 2];
        for point in points {
            if let Some((_, edge)) = point.crossing.filter(|crossing| crossing.0 == number) {
                let behind = point.side & !(1 << number);
                let earlier = ends[usize::from(point.side != behind)].replace((edge, point.at));
                (earlier.is_none() && *self.behind.get_or_insert(behind) == behind).then_some(())?;
            }
        }
        if let [Some((edge, _)), next] = ends {
            self.next[edge] = next;
        }
        Some(())
    }

    /// Triangles from the centroid of the chords, which moves smoothly as a sheet passes a corner.
    /// So the two faces of a thin layer bend alike. `None` if the chords make several loops.
    fn cone(&self) -> Option<Vec<[Point; 3]>> {
        let start = *self.next.iter().flatten().next()?;
        let (mut cone, mut from) = (Vec::with_capacity(6), start);
        while cone.is_empty() || from.0 != start.0 {
            let to = self.next[from.0]?;
            cone.push([start.1, from.1, to.1]);
            from = to;
        }
        let (mut length, mut moment) = (f64::MIN_POSITIVE, [0.0; 3]);
        for &[_, a, b] in &cone {
            let (chord, arm) = (norm(sub(b, a)), step(sub(a, start.1), 0.5, sub(b, a)));
            (length, moment) = (length + chord, step(moment, chord, arm));
        }
        let apex = step(start.1, 1.0, moment.map(|part| part / length));
        cone.iter_mut().for_each(|triangle| triangle[0] = apex);
        (cone.len() == self.next.iter().flatten().count()).then_some(cone)
    }
}
