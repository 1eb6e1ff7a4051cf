//! The signed distance to a boundary made of facets: one code for polygons, masks and meshes.

use std::cell::Cell;
use std::ops::Deref;
use std::sync::Arc;

use super::facet::{ShapeFacet, Tagged, Triangle, UNNAMED};
use super::leaf::{Leaf, check_dimension};
use super::scan::{FillRule, ScanLine, Shells, between};
use super::tree::BoxTree;
use crate::error::{Error, Result, coordinates};
use crate::grid::{Grid, Point};
use crate::problem::space::{Bounds, Placement, norm};
use crate::problem::{Detail, Function, LineSampler, Points, SolidFacet};

/// Past this coordinate, the sixth powers of lengths in a triangle's distance overflow.
const MAX_COORDINATE: f64 = 1e50;

/// A region inside closed shells. Nothing in it depends on a grid.
#[derive(Clone)]
pub(super) struct Solid<F> {
    /// What messages call it.
    pub name: String,
    pub shells: Shells<F>,
    /// The part of the shells that has the outside next to it, if that is not all of them.
    pub skin: Option<BoxTree<Tagged<F>>>,
    /// How far rounding may have moved a corner.
    pub rounding: f64,
    /// The names that its facets bear.
    pub groups: Vec<String>,
    /// The triangles that close an open sheet. The sheet has no inside in a box that they enter.
    pub lids: Vec<Triangle>,
    pub warnings: Vec<String>,
}

/// Refuses corners that are not finite, or too large to compute with.
pub(super) fn check_corners(name: &str, corners: &[Point]) -> Result<()> {
    match corners.as_flattened().iter().find(|x| x.is_nan() || x.abs() > MAX_COORDINATE) {
        None => Ok(()),
        Some(x) => Err(Error::Invalid(format!(
            "{name} has a coordinate {x:e}, but each must be finite and at most {MAX_COORDINATE:e}"
        ))),
    }
}

/// Where the distance is cut off: the solver needs it within two cells of the boundary.
fn reach(grid: &Grid) -> f64 {
    2.5 * norm(grid.spacing())
}

impl<F: ShapeFacet> Solid<F> {
    /// The solid inside `shells`, whose corners have no rounding error.
    pub fn new(name: &str, shells: Shells<F>) -> Self {
        let (groups, lids, warnings) = Default::default();
        Self { name: name.into(), shells, skin: None, rounding: 0.0, groups, lids, warnings }
    }

    /// The solid inside `facets` by the even-odd rule. Each comes with the number of its ring.
    pub fn enclosed_by(name: &str, facets: impl IntoIterator<Item = (F, u32)>) -> Self {
        let tagged = |(facet, group)| Tagged { facet, shell: 0, group };
        let facets: Vec<_> = facets.into_iter().map(tagged).collect();
        Self::new(name, Shells::new(&facets, vec![FillRule { weight: 1, even_odd: true }]))
    }

    pub fn place(&mut self, placement: &Placement) {
        let placement = placement.within(F::DIM);
        let moved = |corners: &mut [Point]| {
            corners.iter_mut().for_each(|corner| *corner = placement.apply(*corner));
        };
        for tree in [&mut self.shells.facets].into_iter().chain(&mut self.skin) {
            tree.refit(|tagged| moved(tagged.facet.as_mut()), |tagged| tagged.facet.bounds());
        }
        moved(self.lids.as_flattened_mut());
        self.shells.cracked.iter_mut().for_each(|winding| winding.place(&placement));
        self.rounding *= placement.stretch(F::DIM);
    }

    pub fn skin(&self) -> &BoxTree<Tagged<F>> {
        self.skin.as_ref().unwrap_or(&self.shells.facets)
    }

    /// Refuses a sheet whose opening is in the box.
    fn check_lids(&self, grid: &Grid) -> Result<()> {
        let room = Bounds::of_box(grid).grown(-1e-3 * grid.unit());
        match self.lids.iter().find(|lid| !room.clip(*lid).is_empty()) {
            None => Ok(()),
            Some(lid) => Err(Error::Invalid(format!(
                "{} is an open sheet, not a closed (watertight) surface, and its opening is in the \
                 box, so it has no inside; its rim passes through {}",
                self.name,
                coordinates(&lid[1])
            ))),
        }
    }

    /// How near to the boundary counts as on it.
    fn margin(&self, grid: &Grid) -> f64 {
        let arithmetic = 16.0 * f64::EPSILON * self.shells.facets.bounds().magnitude();
        self.rounding.max(arithmetic).min(1e-3 * grid.unit())
    }

    /// The distance to the boundary. It is never zero, so the sign alone marks the boundary.
    fn distance(&self, point: Point, reach: f64) -> f64 {
        let measure = |tagged: &Tagged<F>, best| tagged.facet.distance_squared(point, best);
        self.skin().nearest(point, reach * reach, measure).sqrt().max(f64::MIN_POSITIVE)
    }

    /// Signs along lines, which are zero within `margin` of the boundary. `solid` is a reference or
    /// an owning pointer.
    pub fn sign_rows<'a>(
        solid: impl Deref<Target = Self> + 'a,
        grid: &Grid,
        xs: &'a [f64],
        margin: f64,
    ) -> Box<dyn LineSampler + 'a> {
        let mut scan = ScanLine::new(solid.margin(grid).max(margin));
        Box::new(move |y, z, first: usize, out: &mut [f64]| {
            scan.fill(&solid.shells, [y, z], &xs[first..first + out.len()], out);
        })
    }

    /// Signed distances along lines, measured only at the points that have a facet nearby.
    pub fn distance_rows<'a>(
        solid: impl Deref<Target = Self> + Clone + 'a,
        grid: &Grid,
        xs: &'a [f64],
    ) -> Box<dyn LineSampler + 'a> {
        let mut signs = Self::sign_rows(solid.clone(), grid, xs, 0.0);
        let (reach, mut near) = (reach(grid), Vec::new());
        Box::new(move |y, z, first: usize, out: &mut [f64]| {
            let xs = &xs[first..first + out.len()];
            near.clear();
            near.resize(xs.len(), false);
            solid.skin().visit(&Bounds::line(y, z).grown(reach), |tagged| {
                let Bounds { min, max } = tagged.facet.bounds();
                near[between(xs, [min[0] - reach, max[0] + reach])].fill(true);
            });
            signs.fill(y, z, first, out);
            for ((value, &x), &near) in out.iter_mut().zip(xs).zip(&near) {
                *value *= if near { solid.distance([x, y, z], reach) } else { reach };
            }
        })
    }
}

impl<F: ShapeFacet> Function for Solid<F> {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        let (mut scan, reach) = (ScanLine::new(self.margin(points.grid)), reach(points.grid));
        for (value, &point) in out.iter_mut().zip(points.at) {
            *value = scan.sign(&self.shells, point) * self.distance(point, reach);
        }
    }

    fn rows<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        Self::distance_rows(self, grid, xs)
    }

    fn signs<'a>(
        &'a self,
        grid: &'a Grid,
        xs: &'a [f64],
        margin: f64,
    ) -> Box<dyn LineSampler + 'a> {
        Self::sign_rows(self, grid, xs, margin)
    }

    fn detail(&self) -> Detail {
        Detail::Faceted
    }

    fn is_negative_in(&self, grid: &Grid, bounds: Bounds) -> Option<bool> {
        // The surface of a cracked mesh also spans its cracks, where it has no facets.
        let mut is_crossed = self.shells.cracked.is_some();
        self.skin().descend(&mut |_, around, leaf| {
            let meets = !is_crossed && around.meets(&bounds);
            is_crossed |= meets
                && leaf
                    .is_some_and(|facets| facets.iter().any(|at| at.facet.bounds().meets(&bounds)));
            meets
        });
        (!is_crossed)
            .then(|| ScanLine::new(self.margin(grid)).sign(&self.shells, bounds.middle()) < 0.0)
    }

    fn facets<'a>(&'a self, bounds: Bounds, found: &mut dyn FnMut(SolidFacet<'a>)) {
        self.skin().visit(&bounds, |Tagged { facet, shell, group }| {
            // The rings of a polygon are filled as one shell, and numbered as its groups.
            found(SolidFacet {
                corners: facet.as_ref(),
                shell: if F::DIM == 2 { *group } else { *shell },
            });
        });
    }

    fn rounding(&self) -> f64 {
        self.rounding
    }

    fn groups(&self) -> Vec<&str> {
        self.groups.iter().map(String::as_str).collect()
    }

    fn group_at(&self, grid: &Grid, point: Point) -> Option<&str> {
        let nearest = Cell::new(UNNAMED);
        self.skin().nearest(point, reach(grid).powi(2), |tagged, best| {
            let squared = tagged.facet.distance_squared(point, best);
            nearest.update(|group| if squared < best { tagged.group } else { group });
            squared
        });
        self.groups.get(nearest.get() as usize).map(String::as_str)
    }

    fn check(&self, grid: &Grid) -> Result<Vec<String>> {
        let bounds = self.shells.facets.bounds();
        check_dimension(&self.name, F::DIM, grid)?;
        check_corners(&self.name, &[bounds.min, bounds.max])?;
        self.check_lids(grid)?;
        Ok(self.warnings.iter().cloned().chain(bounds.misfit(&self.name, grid)).collect())
    }
}

impl<F: ShapeFacet + 'static> Leaf for Solid<F> {
    fn placed(&self, placement: &Placement) -> Result<Arc<dyn Leaf>> {
        placement.check_within(F::DIM)?;
        let mut solid = self.clone();
        solid.place(placement);
        Ok(Arc::new(solid))
    }
}
