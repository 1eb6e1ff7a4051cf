//! The zero contour of one primitive in a cell, as several *sheets*: smooth surfaces that each go on
//! past their edges. They divide the cell into regions that are wholly inside or wholly outside.

use std::array::from_fn;

use super::inclusion::Inclusion;
use crate::geometry::cube::position;
use crate::geometry::levelset::LocalLevelSet;
use crate::grid::Point;
use crate::linalg::Column;
use crate::problem::space::{dot, norm, step, sub};
use crate::problem::{Detail, Points};

/// A sheet whose tangents turn further than 45° from its mean plane is replaced by that plane.
const GENTLY_CURVED: f64 = std::f64::consts::FRAC_1_SQRT_2;
/// A probe keeps this many cells from a sheet, so that rounding does not decide its side.
const CLEARANCE: f64 = 1e-6;
/// How often a probe is moved toward its true sides.
const CORRECTIONS: usize = 3;

/// A plane, in coordinates in which its cell is the unit cube.
#[derive(Clone, Copy, Debug)]
pub(super) struct Plane {
    /// Of length 1.
    pub normal: Point,
    pub through: Point,
}

impl Plane {
    #[inline]
    pub fn height(&self, point: Point) -> f64 {
        dot(sub(point, self.through), self.normal)
    }
}

/// For each of some points in turn, each sheet's tangent plane nearest to it, if that is found.
pub(super) type Tangents<'a> = Box<dyn Fn(&[Point]) -> Vec<Option<Plane>> + 'a>;

pub(crate) struct Sheets<'a> {
    pub(super) set: LocalLevelSet<'a>,
    /// The mean plane of each, and how many cells the sheet strays from it.
    pub(super) planes: Vec<(Plane, f64)>,
    pub(super) tangents: Tangents<'a>,
    pub inclusion: Option<Inclusion>,
}

/// A smooth surface as the clipper takes it.
#[derive(Clone, Copy)]
pub(crate) struct Surface {
    /// The signed distances from the cell's corners, which repeat in 1D and 2D.
    pub distances: Column,
    /// How many cells their interpolant may stray from the true surface.
    pub error: f64,
    /// Whether it is the mean plane of a curved sheet, and so does not match the next cell's.
    pub is_flattened: bool,
}

/// A point of a region between the sheets.
pub(crate) struct SheetProbe {
    pub at: Point,
    /// For each sheet, -1 or 1 for the region's side of it, and the point's distance in cells.
    pub sides: Vec<(f64, f64)>,
}

impl Sheets<'_> {
    pub fn len(&self) -> usize {
        self.planes.len()
    }

    /// Each sheet by its distances from the corners. Those belong to the nodes and not to the cell,
    /// so that neighbouring cells agree, and a thin curved layer keeps its thickness.
    pub fn surfaces(&self) -> Vec<Surface> {
        let (dim, spacing) = (self.set.dim(), self.set.grid.spacing());
        let (count, corners) = (1 << dim, Vec::from_iter((0..1 << dim).map(position)));
        let tangents = (self.tangents)(&corners);
        let distance = |plane: Plane, c: usize| {
            let gradient = from_fn(|i| if i < dim { plane.normal[i] / spacing[i] } else { 0.0 });
            plane.height(corners[c]) / norm(gradient)
        };
        let surface = |(sheet, &(mean, error)): (usize, &(Plane, f64))| {
            let is_gentle = |tangent: &Plane| dot(tangent.normal, mean.normal) > GENTLY_CURVED;
            let own = (0..count).map(|c| tangents[c * self.len() + sheet].filter(is_gentle));
            let Some(own) = own.collect::<Option<Vec<Plane>>>() else {
                let distances = from_fn(|c| distance(mean, c % count));
                return Surface { distances, error, is_flattened: error > CLEARANCE };
            };
            let turn = own.iter().map(|at| norm(sub(at.normal, mean.normal))).fold(0.0, f64::max);
            let distances = from_fn(|c| distance(own[c % count], c % count));
            Surface { distances, error: error + 0.5 * turn, is_flattened: false }
        };
        self.planes.iter().enumerate().map(surface).collect()
    }

    /// Whether the primitive is negative in the region of each probe. `errors` tell how far each
    /// sheet as it was clipped by may be from the true one. A probe that is nearer than that is
    /// first moved to the same side of the true sheet.
    pub fn hold(&self, mut probes: Vec<SheetProbe>, errors: &[f64]) -> Vec<bool> {
        let least = CLEARANCE + 2.0 * self.set.function.rounding() / self.set.grid.unit();
        let is_near = |at: &&mut SheetProbe| {
            at.sides.iter().zip(errors).any(|(at, error)| at.1 < error + least)
        };
        let mut open = Vec::from_iter(probes.iter_mut().filter(is_near));
        for _ in 0..CORRECTIONS {
            if open.is_empty() {
                break;
            }
            let tangents = (self.tangents)(&Vec::from_iter(open.iter().map(|probe| probe.at)));
            let mut tangents = tangents.chunks(self.len());
            open.retain_mut(|SheetProbe { at, sides }| {
                let (start, tangents) = (*at, tangents.next().unwrap_or_default());
                for ((&(side, depth), tangent), &(mean, _)) in
                    sides.iter().zip(tangents).zip(&self.planes)
                {
                    let plane = tangent.unwrap_or(mean);
                    if side * plane.height(*at) < least.max(0.5 * depth) {
                        *at = step(
                            *at,
                            side * depth.max(1.5 * least) - plane.height(*at),
                            plane.normal,
                        );
                    }
                }
                *at != start
            });
        }
        // A probe may be just beyond a face of the box, where only a closure may have no value.
        let (LocalLevelSet { function, grid, cell }, mut values) =
            (self.set, vec![0.0; probes.len()]);
        let goes_on = function.detail() == Detail::Faceted || function.enclose(grid, &[]).is_some();
        let place = |probe: &SheetProbe| {
            grid.point(cell, if goes_on { probe.at } else { self.set.in_box(probe.at) })
        };
        function.at(
            Points { grid, at: &Vec::from_iter(probes.iter().map(place)), normals: &[] },
            &mut values,
        );
        values.into_iter().map(|value| value < 0.0).collect()
    }
}
