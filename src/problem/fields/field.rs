//! A quantity that varies in space: a number, a closure, a formula or an array.

use std::fmt;
use std::sync::Arc;

use super::function::{Detail, Function, LineSampler, Points};
use crate::error::{Error, Location, Result};
use crate::grid::{Grid, Point};
use crate::simd::vectorised;

/// A level set, a coefficient, a source or a boundary value. Cloning is cheap.
///
/// Numbers and closures convert into one:
///
/// ```
/// use ghostmg::{Field, Point};
///
/// let one = Field::from(1.0);
/// let disk = Field::from(|[x, y, _]: Point| x.hypot(y) - 0.8);
/// let flux = Field::with_normal(|[x, _, _], [nx, _, _]| 2.0 * x * nx);
/// ```
#[derive(Clone)]
pub struct Field {
    pub(crate) function: Arc<dyn Function>,
    /// Where the field was written, for messages.
    pub(crate) location: Option<Box<Location>>,
}

/// The values that a field may take.
#[derive(Clone, Copy)]
pub(crate) enum Range {
    Finite,
    NonNegative,
    Positive,
}

impl Field {
    pub(crate) fn new(function: impl Function + 'static) -> Self {
        Self { function: Arc::new(function), location: None }
    }

    /// Boundary data that depend on the point and on the outward unit normal there.
    pub fn with_normal(value: impl Fn(Point, Point) -> f64 + Send + Sync + 'static) -> Self {
        Self::new(OnBoundary(value))
    }

    /// Checks a field that is evaluated away from the boundary, and returns warnings.
    pub(crate) fn check_in_volume(&self, name: &str, grid: &Grid) -> Result<Vec<String>> {
        if self.function.needs_normal() {
            let message =
                format!("{name} uses the normal (nx, ny, nz), which exists only on a boundary");
            return Err(match self.location.clone() {
                Some(location) => Error::Parse { location, message },
                None => Error::Invalid(message),
            });
        }
        self.function.check(grid)
    }

    /// The values at `points`, which must all lie in `range`. `name` is the field's in messages.
    pub(crate) fn evaluate(
        &self,
        name: &str,
        range: Range,
        points: Points<'_>,
        out: &mut Vec<f64>,
    ) -> Result<()> {
        out.resize(points.at.len(), 0.0);
        self.function.at(points, out);
        self.validate(name, range, points.grid, out, |i| points.at[i])
    }

    /// Checks values of this field; `point` tells where each was taken.
    pub(crate) fn validate(
        &self,
        name: &str,
        range: Range,
        grid: &Grid,
        values: &[f64],
        point: impl FnOnce(usize) -> Point,
    ) -> Result<()> {
        let (least, expected) = match range {
            Range::Finite => (f64::MIN, "a finite number"),
            Range::NonNegative => (0.0, "finite and not negative"),
            Range::Positive => (f64::MIN_POSITIVE, "finite and positive"),
        };
        let Some(bad) = first_outside(values, least) else { return Ok(()) };
        Err(Error::BadValue {
            field: name.to_owned(),
            at: point(bad)[..grid.dim()].to_vec(),
            value: values[bad],
            expected,
            location: self.location.clone(),
        })
    }
}

/// The first value that is NaN, infinite or below `least`.
fn first_outside(values: &[f64], least: f64) -> Option<usize> {
    let allowed = |value: f64| (value >= least) & (value <= f64::MAX);
    // A search that can stop early does not vectorise, so count first.
    let bad = vectorised(
        #[inline(always)]
        || values.iter().map(|&value| u64::from(!allowed(value))).sum::<u64>(),
    );
    if bad == 0 { None } else { values.iter().position(|&value| !allowed(value)) }
}

impl fmt::Debug for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Field").finish_non_exhaustive()
    }
}

impl From<f64> for Field {
    fn from(value: f64) -> Self {
        Self::new(Constant(value))
    }
}

impl<F: Fn(Point) -> f64 + Send + Sync + 'static> From<F> for Field {
    fn from(value: F) -> Self {
        Self::new(Closure(value))
    }
}

struct Constant(f64);

impl Function for Constant {
    fn at(&self, _points: Points<'_>, out: &mut [f64]) {
        out.fill(self.0);
    }

    fn rows<'a>(&'a self, _grid: &'a Grid, _xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        Box::new(|_, _, _, out: &mut [f64]| out.fill(self.0))
    }

    fn constant(&self, _grid: &Grid) -> Option<f64> {
        Some(self.0)
    }
}

struct Closure<F>(F);

impl<F: Fn(Point) -> f64 + Send + Sync> Function for Closure<F> {
    fn detail(&self) -> Detail {
        Detail::Free
    }

    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        for (value, &point) in out.iter_mut().zip(points.at) {
            *value = self.0(point);
        }
    }

    fn rows<'a>(&'a self, _grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        Box::new(move |y, z, first: usize, out: &mut [f64]| {
            for (value, &x) in out.iter_mut().zip(&xs[first..]) {
                *value = self.0([x, y, z]);
            }
        })
    }
}

struct OnBoundary<F>(F);

impl<F: Fn(Point, Point) -> f64 + Send + Sync> Function for OnBoundary<F> {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        for (i, value) in out.iter_mut().enumerate() {
            *value = points.normals.get(i).map_or(f64::NAN, |&normal| self.0(points.at[i], normal));
        }
    }

    fn needs_normal(&self) -> bool {
        true
    }
}
