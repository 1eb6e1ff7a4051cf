//! How the solver evaluates a field: many points at a time.

use std::sync::Arc;

use super::csg::Csg;
use super::enclosure::Enclosure;
use crate::error::Result;
use crate::grid::{Grid, Point};
use crate::problem::space::Bounds;

/// Scattered points of a grid's box.
#[derive(Clone, Copy)]
pub(crate) struct Points<'a> {
    pub grid: &'a Grid,
    pub at: &'a [Point],
    /// The outward unit normal at each point on a boundary; empty elsewhere.
    pub normals: &'a [Point],
}

/// Evaluates a function along lines parallel to x, at abscissae that were fixed beforehand.
///
/// Each thread has its own, so it may keep scratch space and whatever depends on x alone.
pub(crate) trait LineSampler {
    /// Sets `out[i]` to the value at `(xs[first + i], y, z)`.
    fn fill(&mut self, y: f64, z: f64, first: usize, out: &mut [f64]);
}

/// What features a level set can have between the nodes of a grid.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Detail {
    /// It interpolates samples, so it has none that are worth a search.
    Sampled,
    /// It may have any, and only evaluating it reveals them.
    Free,
    /// It is the signed distance to the flat facets that [`Function::facets`] gives.
    Faceted,
}

/// A segment of a polygon, or a triangle of a mesh.
#[derive(Clone, Copy)]
pub(crate) struct SolidFacet<'a> {
    pub corners: &'a [Point],
    /// The number of its ring or shell. Only the facets of one are wound alike.
    pub shell: u32,
}

/// Anything that gives a number at a point.
///
/// A level set needs the right sign everywhere, but the right size only within two cells of its
/// zero contour, so a distance may be cut off further away.
pub(crate) trait Function: Send + Sync {
    /// Sets `out[i]` to the value at `points.at[i]`.
    fn at(&self, points: Points<'_>, out: &mut [f64]);

    /// An evaluator for lines through the increasing abscissae `xs`.
    fn rows<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        point_by_point(self, grid, xs)
    }

    /// Like [`Function::rows`], when only the sign matters. If that is all it gives, it gives zero
    /// within `margin` of the zero contour.
    fn signs<'a>(
        &'a self,
        grid: &'a Grid,
        xs: &'a [f64],
        _margin: f64,
    ) -> Box<dyn LineSampler + 'a> {
        self.rows(grid, xs)
    }

    /// The value, if it is the same everywhere.
    fn constant(&self, _grid: &Grid) -> Option<f64> {
        None
    }

    /// Whether this is a multilinear interpolant of values at the nodes of `grid`.
    fn is_nodal(&self, _grid: &Grid) -> bool {
        false
    }

    /// Whether the value depends on the boundary's normal.
    fn needs_normal(&self) -> bool {
        false
    }

    fn detail(&self) -> Detail {
        Detail::Sampled
    }

    /// Bounds by interval arithmetic over each of some boxes, if the function can give them.
    fn enclose(&self, _grid: &Grid, _boxes: &[Bounds]) -> Option<Vec<Enclosure>> {
        None
    }

    /// The same function in a form that is quicker within `bounds`, if it has one.
    fn near(&self, _grid: &Grid, _bounds: Bounds) -> Option<Box<dyn Function + '_>> {
        None
    }

    /// Whether it is negative all over a box, or positive all over it, if either is known.
    fn is_negative_in(&self, _grid: &Grid, _bounds: Bounds) -> Option<bool> {
        None
    }

    /// Where it is negative, as set operations on simpler functions. `None` for a *primitive*.
    fn csg(&self) -> Option<Csg<Arc<dyn Function>>> {
        None
    }

    /// Calls `found` with each facet of the zero contour whose bounding box meets `bounds`.
    fn facets<'a>(&'a self, _bounds: Bounds, _found: &mut dyn FnMut(SolidFacet<'a>)) {}

    /// How far the rounding of stored coordinates may have moved the zero contour.
    fn rounding(&self) -> f64 {
        0.0
    }

    /// The names that parts of its zero contour bear, as the groups of a mesh do.
    fn groups(&self) -> Vec<&str> {
        Vec::new()
    }

    /// The name of the part of the zero contour that is nearest `point`, which is close to it.
    fn group_at(&self, _grid: &Grid, _point: Point) -> Option<&str> {
        None
    }

    /// Checks that the function can be used on `grid`, and returns warnings for the report.
    fn check(&self, _grid: &Grid) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
}

/// Evaluates `function` along lines by listing their points.
pub(crate) fn point_by_point<'a>(
    function: &'a (impl Function + ?Sized),
    grid: &'a Grid,
    xs: &'a [f64],
) -> Box<dyn LineSampler + 'a> {
    let mut at = Vec::new();
    Box::new(move |y, z, first: usize, out: &mut [f64]| {
        at.clear();
        at.extend(xs[first..first + out.len()].iter().map(|&x| [x, y, z]));
        function.at(Points { grid, at: &at, normals: &[] }, out);
    })
}

/// A closure of `(y, z, first, out)` evaluates a line directly, with no list of points.
impl<F: FnMut(f64, f64, usize, &mut [f64])> LineSampler for F {
    fn fill(&mut self, y: f64, z: f64, first: usize, out: &mut [f64]) {
        self(y, z, first, out);
    }
}
