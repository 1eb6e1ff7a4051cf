//! The arms of a thin layer that turns a corner, branches or crosses another.
//!
//! One multilinear function cannot have a steep gradient across two arms, nor let a current go round
//! a corner without cutting it short. So each arm is a sub-cell of its own, and an interface of no
//! resistance joins them as it would two materials.

use crate::geometry::quadrature::Facet;
use crate::grid::Point;
use crate::problem::space::{dot, norm, step};

/// A layer's volume is under this fraction of its faces' area times its breadth.
const THIN: f64 = 0.1;
/// Normals with a smaller dot product, 25° apart, are those of two arms.
const ONE_ARM: f64 = 0.9;

/// The size of some parts of a cell, and of their surface that is boundary or interface.
#[derive(Clone, Copy, Default)]
pub(super) struct PartSizes {
    pub volume: f64,
    area: f64,
    /// The sum of the vector areas, each turned to agree with the others.
    facing: Point,
}

impl PartSizes {
    pub fn of_face(area: Point) -> Self {
        Self { volume: 0.0, area: norm(area), facing: area }
    }

    pub fn plus(self, other: Self) -> Self {
        let facing = step(self.facing, dot(self.facing, other.facing).signum(), other.facing);
        Self { volume: self.volume + other.volume, area: self.area + other.area, facing }
    }

    /// Its unit normal, if it is a flat layer.
    pub fn normal(&self, dim: usize) -> Option<Point> {
        let breadth = if dim == 3 { self.area.sqrt() } else { self.area };
        let is_thin = self.volume < THIN * self.area * breadth.min(1.0);
        let length = norm(self.facing);
        (is_thin && length > ONE_ARM * self.area).then(|| self.facing.map(|part| part / length))
    }
}

/// Whether two pieces with these [normals](PartSizes::normal) are different arms.
pub(super) fn are_arms(normals: [Option<Point>; 2]) -> bool {
    matches!(normals, [Some(a), Some(b)] if dot(a, b).abs() < ONE_ARM)
}

/// Whether some facets of a layer with this `normal` are its end, and not its face.
pub(crate) fn is_end(dim: usize, normal: Point, facets: &[Facet]) -> bool {
    let areas = facets.iter().map(|facet| facet.area(dim));
    areas.map(|area| dot(area, normal).abs() - ONE_ARM * norm(area)).sum::<f64>() < 0.0
}
