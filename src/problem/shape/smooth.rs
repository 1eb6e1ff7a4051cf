//! Shapes given by a function: balls, cuboids, half-spaces, and level sets that were moved.

use std::sync::Arc;

use super::leaf::{Leaf, check_dimension};
use crate::error::{Error, Result};
use crate::grid::{Grid, Index, Point};
use crate::problem::fields::{fitted_plane, point_by_point};
use crate::problem::space::{Bounds, Placement, dot, norm, sub};
use crate::problem::{Detail, Field, Function, LineSampler, Plane, Points};

/// Any level set, which may have been scaled, turned and moved.
#[derive(Clone)]
pub(super) struct PlacedLevelSet {
    function: Arc<dyn Function>,
    placement: Option<Placement>,
    /// For a primitive: its name, its dimension, and its bounds before placement if it has any.
    primitive: Option<(&'static str, usize, Option<Bounds>)>,
}

impl PlacedLevelSet {
    pub fn new(field: Field) -> Self {
        Self { function: field.function, placement: None, primitive: None }
    }

    fn primitive(
        description: (&'static str, usize, Option<Bounds>),
        distance: impl Fn(Point) -> f64 + Send + Sync + 'static,
    ) -> Self {
        Self { primitive: Some(description), ..Self::new(distance.into()) }
    }

    pub fn ball(centre: &[f64], radius: f64) -> Result<Self> {
        let (dim, centre) = (centre.len(), point("the centre of a ball", centre)?);
        if !(radius > 0.0 && radius.is_finite()) {
            return Err(Error::Invalid(format!(
                "the radius of a ball must be finite and positive, but is {radius}"
            )));
        }
        let bounds = Bounds::of(&[centre]).grown(radius);
        Ok(Self::primitive(("the ball", dim, Some(bounds)), move |p| norm(sub(p, centre)) - radius))
    }

    pub fn cuboid(low: &[f64], high: &[f64]) -> Result<Self> {
        let (min, max) = (point("a cuboid's min", low)?, point("a cuboid's max", high)?);
        let dim = low.len();
        if high.len() != dim || (0..dim).any(|axis| min[axis] >= max[axis]) {
            return Err(Error::Invalid(format!(
                "a cuboid's min must be below its max on every axis, but they are {low:?} and {high:?}"
            )));
        }
        Ok(Self::primitive(("the cuboid", dim, Some(Bounds { min, max })), move |p| {
            let beyond = |axis: usize| (min[axis] - p[axis]).max(p[axis] - max[axis]);
            (0..dim).map(beyond).fold(f64::MIN, f64::max)
        }))
    }

    pub fn half_space(through: &[f64], outward: &[f64]) -> Result<Self> {
        let origin = point("the point of a half-space", through)?;
        let normal = point("the normal of a half-space", outward)?;
        let length = norm(normal);
        if through.len() != outward.len() || !length.is_normal() {
            return Err(Error::Invalid(format!(
                "the normal of a half-space must not be zero, and must have as many entries as \
                 its point, but they are {outward:?} and {through:?}"
            )));
        }
        let distance = move |p| dot(sub(p, origin), normal) / length;
        Ok(Self::primitive(("the half-space", through.len(), None), distance))
    }
}

/// One to three finite coordinates, padded with zeros.
pub(super) fn point(name: &str, given: &[f64]) -> Result<Point> {
    if !(1..=3).contains(&given.len()) || !given.iter().all(|x| x.is_finite()) {
        return Err(Error::Invalid(format!(
            "{name} must have 1, 2 or 3 finite coordinates, but is {given:?}"
        )));
    }
    Ok(std::array::from_fn(|axis| given.get(axis).copied().unwrap_or(0.0)))
}

impl Function for PlacedLevelSet {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        let Some(placement) = self.placement else { return self.function.at(points, out) };
        let dim = points.grid.dim();
        let placement = placement.within(dim);
        let at: Vec<Point> = points.at.iter().map(|&point| placement.undo(point)).collect();
        self.function.at(Points { at: &at, ..points }, out);
        // A distance stays a distance, so that it can be combined with other shapes.
        let stretch = placement.stretch(dim);
        out.iter_mut().for_each(|value| *value *= stretch);
    }

    fn rows<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        match self.placement {
            Some(_) => point_by_point(self, grid, xs),
            None => self.function.rows(grid, xs),
        }
    }

    fn signs<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        match self.placement {
            Some(_) => point_by_point(self, grid, xs),
            None => self.function.signs(grid, xs),
        }
    }

    fn needs_normal(&self) -> bool {
        self.function.needs_normal()
    }

    fn detail(&self) -> Detail {
        let detail = self.function.detail();
        if self.placement.is_some() { detail.min(Detail::Free) } else { detail }
    }

    fn sharp_cells(&self, grid: &Grid) -> Vec<Index> {
        if self.placement.is_some() { Vec::new() } else { self.function.sharp_cells(grid) }
    }

    fn planes(&self, grid: &Grid, cell: Index, out: &mut Vec<Plane>) -> bool {
        if self.placement.is_none() {
            return self.function.planes(grid, cell, out);
        }
        out.extend(fitted_plane(&|points, values| self.at(points, values), grid, cell));
        true
    }

    fn groups(&self) -> Vec<&str> {
        self.function.groups()
    }

    fn group_at(&self, grid: &Grid, point: Point) -> Option<&str> {
        let placement = self.placement.unwrap_or_default().within(grid.dim());
        self.function.group_at(grid, placement.undo(point))
    }

    fn check(&self, grid: &Grid) -> Result<Vec<String>> {
        let placement = self.placement.unwrap_or_default();
        placement.check_within(grid.dim())?;
        let Some((name, dim, bounds)) = self.primitive else { return self.function.check(grid) };
        check_dimension(name, dim, grid)?;
        Ok(Vec::from_iter(bounds.and_then(|bounds| placement.bounds(bounds).misfit(name, grid))))
    }
}

impl Leaf for PlacedLevelSet {
    fn placed(&self, placement: &Placement) -> Result<Arc<dyn Leaf>> {
        let placement = Some(self.placement.unwrap_or_default().then(placement));
        Ok(Arc::new(Self { placement, ..self.clone() }))
    }
}
