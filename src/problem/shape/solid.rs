//! The signed distance to a boundary made of facets: one code for polygons, masks and meshes.

use std::ops::Deref;
use std::sync::Arc;

use super::facet::Facet;
use super::resolution::unseen;
use super::scan::{Scan, Shells, between};
use super::space::{Bounds, Placement, norm};
use super::tree::Tree;
use super::{Leaf, check_dimension};
use crate::error::{Error, Result};
use crate::grid::{Grid, Point};
use crate::problem::{Function, Points, Rows};

/// Past this, the sixth powers of lengths in a triangle's distance overflow.
const MAX_COORDINATE: f64 = 1e50;

/// A region inside closed shells. Nothing in it depends on a grid.
#[derive(Clone)]
pub(super) struct Solid<F> {
    /// What messages call it.
    pub name: String,
    pub shells: Shells<F>,
    /// The part of the shells that has the outside next to it, if that is not all of them.
    pub skin: Option<Tree<(F, usize)>>,
    /// How far rounding may have moved a corner.
    pub rounding: f64,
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

impl<F: Facet> Solid<F> {
    /// What one shell with exact corners encloses.
    pub fn enclosed_by(name: &str, facets: impl IntoIterator<Item = F>) -> Self {
        let facets: Vec<_> = facets.into_iter().map(|facet| (facet, 0)).collect();
        let shells = Shells::new(&facets, 1);
        Self { name: name.into(), shells, skin: None, rounding: 0.0, warnings: Vec::new() }
    }

    pub fn place(&mut self, placement: &Placement) {
        let placement = placement.within(F::DIM);
        for tree in [&mut self.shells.facets].into_iter().chain(&mut self.skin) {
            tree.place(&placement, |(facet, _)| {
                facet.as_mut().iter_mut().for_each(|corner| *corner = placement.apply(*corner));
            });
        }
        self.rounding *= placement.stretch(F::DIM);
    }

    fn skin(&self) -> &Tree<(F, usize)> {
        self.skin.as_ref().unwrap_or(&self.shells.facets)
    }

    fn scan(&self, grid: &Grid) -> Scan {
        let arithmetic = 16.0 * f64::EPSILON * self.shells.facets.bounds().magnitude();
        Scan::new(self.rounding.max(arithmetic).min(1e-3 * grid.unit()))
    }

    fn distance(&self, point: Point, reach: f64) -> f64 {
        let measure = |(facet, _): &(F, usize), best| facet.distance_squared(point, best);
        self.skin().nearest(point, reach * reach, measure).sqrt()
    }

    /// Signs along lines. `solid` is a reference or an owning pointer.
    pub fn sign_rows<'a>(
        solid: impl Deref<Target = Self> + 'a,
        grid: &Grid,
        xs: &'a [f64],
    ) -> Box<dyn Rows + 'a> {
        let mut scan = solid.scan(grid);
        Box::new(move |y, z, first: usize, out: &mut [f64]| {
            scan.move_to(&solid.shells, y, z);
            scan.fill(&xs[first..first + out.len()], out);
        })
    }

    /// Signed distances along lines, measured only at the points that have a facet nearby.
    pub fn distance_rows<'a>(
        solid: impl Deref<Target = Self> + Clone + 'a,
        grid: &Grid,
        xs: &'a [f64],
    ) -> Box<dyn Rows + 'a> {
        let mut signs = Self::sign_rows(solid.clone(), grid, xs);
        let (reach, mut near) = (reach(grid), Vec::new());
        Box::new(move |y, z, first: usize, out: &mut [f64]| {
            let xs = &xs[first..first + out.len()];
            near.clear();
            near.resize(xs.len(), false);
            solid.skin().visit(&Bounds::line(y, z).grown(reach), |(facet, _)| {
                let Bounds { min, max } = facet.bounds();
                near[between(xs, [min[0] - reach, max[0] + reach])].fill(true);
            });
            signs.fill(y, z, first, out);
            for ((value, &x), &near) in out.iter_mut().zip(xs).zip(&near) {
                *value *= if near { solid.distance([x, y, z], reach) } else { reach };
            }
        })
    }
}

impl<F: Facet> Function for Solid<F> {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        let (mut scan, reach) = (self.scan(points.grid), reach(points.grid));
        for (value, &point @ [x, y, z]) in out.iter_mut().zip(points.at) {
            scan.move_to(&self.shells, y, z);
            *value = scan.sign(x) * self.distance(point, reach);
        }
    }

    fn rows<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn Rows + 'a> {
        Self::distance_rows(self, grid, xs)
    }

    fn signs<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn Rows + 'a> {
        Self::sign_rows(self, grid, xs)
    }

    fn check(&self, grid: &Grid) -> Result<Vec<String>> {
        let bounds = self.shells.facets.bounds();
        check_dimension(&self.name, F::DIM, grid)?;
        check_corners(&self.name, &[bounds.min, bounds.max])?;
        let (mut scan, facets) =
            (self.scan(grid), self.skin().items().iter().map(|(facet, _)| facet.as_ref()));
        let unseen = unseen(&self.name, facets, grid, |[x, y, z]| {
            scan.move_to(&self.shells, y, z);
            scan.sign(x)
        });
        Ok(self
            .warnings
            .iter()
            .cloned()
            .chain(bounds.misfit(&self.name, grid))
            .chain(unseen)
            .collect())
    }
}

impl<F: Facet + 'static> Leaf for Solid<F> {
    fn placed(&self, placement: &Placement) -> Arc<dyn Leaf> {
        let mut solid = self.clone();
        solid.place(placement);
        Arc::new(solid)
    }
}
