//! Shapes given by a function: balls, cuboids, half-spaces, and level sets that were moved.

use std::array::from_fn;
use std::sync::Arc;

use super::leaf::{Leaf, check_dimension};
use crate::error::{Error, Result};
use crate::grid::{Grid, Point};
use crate::problem::fields::{Interval, point_by_point};
use crate::problem::space::{Bounds, Placement, norm};
use crate::problem::{Csg, Detail, Enclosure, Field, Function, LineSampler, Points};

const AXES: [char; 3] = ['x', 'y', 'z'];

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

    /// A shape with this formula, which gives it bounds and a tree. Rust prints a number with all
    /// the digits that are needed to read it back.
    fn primitive(
        description: (&'static str, usize, Option<Bounds>),
        formula: &str,
    ) -> Result<Self> {
        Ok(Self { primitive: Some(description), ..Self::new(Field::formula(formula)?) })
    }

    pub fn ball(centre: &[f64], radius: f64) -> Result<Self> {
        let (dim, centre) = (centre.len(), point("the centre of a ball", centre)?);
        if !(radius > 0.0 && radius.is_finite()) {
            return Err(Error::Invalid(format!(
                "the radius of a ball must be finite and positive, but is {radius}"
            )));
        }
        let bounds = Bounds::of(&[centre]).grown(radius);
        let offsets =
            Vec::from_iter((0..dim).map(|i| format!("{} - {:e}", AXES[i], centre[i]))).join(", ");
        let length = if dim == 1 { "abs" } else { "hypot" };
        Self::primitive(
            ("the ball", dim, Some(bounds)),
            &format!("{length}({offsets}) - {radius:e}"),
        )
    }

    pub fn cuboid(low: &[f64], high: &[f64]) -> Result<Self> {
        let (min, max) = (point("a cuboid's min", low)?, point("a cuboid's max", high)?);
        let dim = low.len();
        if high.len() != dim || (0..dim).any(|axis| min[axis] >= max[axis]) {
            return Err(Error::Invalid(format!(
                "a cuboid's min must be below its max on every axis, but they are {low:?} and {high:?}"
            )));
        }
        let faces =
            (0..dim).map(|i| format!("{:e} - {x}, {x} - {:e}", min[i], max[i], x = AXES[i]));
        let formula = format!("max({})", Vec::from_iter(faces).join(", "));
        Self::primitive(("the cuboid", dim, Some(Bounds { min, max })), &formula)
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
        let term = |i: usize| format!("({} - {:e}) * {:e}", AXES[i], origin[i], normal[i] / length);
        let terms = Vec::from_iter((0..through.len()).map(term));
        Self::primitive(("the half-space", through.len(), None), &terms.join(" + "))
    }

    /// The map from the grid's coordinates back to the function's, if it was moved.
    fn back(&self, grid: &Grid) -> Option<Placement> {
        Some(self.placement?.within(grid.dim()).inverted())
    }
}

/// One to three finite coordinates, padded with zeros.
pub(super) fn point(name: &str, given: &[f64]) -> Result<Point> {
    if !(1..=3).contains(&given.len()) || !given.iter().all(|x| x.is_finite()) {
        return Err(Error::Invalid(format!(
            "{name} must have 1, 2 or 3 finite coordinates, but is {given:?}"
        )));
    }
    Ok(from_fn(|axis| given.get(axis).copied().unwrap_or(0.0)))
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

    fn signs<'a>(
        &'a self,
        grid: &'a Grid,
        xs: &'a [f64],
        margin: f64,
    ) -> Box<dyn LineSampler + 'a> {
        match self.placement {
            Some(_) => point_by_point(self, grid, xs),
            None => self.function.signs(grid, xs, margin),
        }
    }

    fn needs_normal(&self) -> bool {
        self.function.needs_normal()
    }

    fn detail(&self) -> Detail {
        self.function.detail().min(Detail::Free)
    }

    fn enclose(&self, grid: &Grid, boxes: &[Bounds]) -> Option<Vec<Enclosure>> {
        let Some(back) = self.back(grid) else { return self.function.enclose(grid, boxes) };
        let stretch = Interval::only(self.placement?.stretch(grid.dim()));
        let boxes = Vec::from_iter(boxes.iter().map(|&bounds| back.bounds(bounds)));
        let by_chain_rule = |Enclosure { value, slopes }| {
            let along = |axis: usize| {
                let terms = slopes.into_iter().zip(back.linear());
                terms.fold(Interval::ZERO, |sum, (slope, row)| {
                    sum + slope * Interval::only(row[axis])
                })
            };
            Enclosure { value: value * stretch, slopes: from_fn(|axis| along(axis) * stretch) }
        };
        Some(self.function.enclose(grid, &boxes)?.into_iter().map(by_chain_rule).collect())
    }

    fn is_negative_in(&self, grid: &Grid, bounds: Bounds) -> Option<bool> {
        self.function
            .is_negative_in(grid, self.back(grid).map_or(bounds, |back| back.bounds(bounds)))
    }

    fn csg(&self) -> Option<Csg<Arc<dyn Function>>> {
        let Some(placement) = self.placement else {
            return Some(Csg::Primitive(Arc::clone(&self.function)));
        };
        let moved = |function| Self { function, placement: Some(placement), primitive: None };
        Some(
            self.function
                .csg()?
                .substitute(&mut |part| Csg::Primitive(Arc::new(moved(Arc::clone(part))) as _)),
        )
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
