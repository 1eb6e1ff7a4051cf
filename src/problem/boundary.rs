//! Boundary conditions.

use super::fields::Field;
use super::space::Bounds;
use crate::grid::{Grid, Point};

/// A condition on part of the boundary. The normal `n` points out of the domain.
///
/// It applies to the whole boundary until [`Boundary::on`] or [`Boundary::only_where`] narrows it.
/// The first condition of a [`Problem`](crate::Problem) that matches a piece of boundary applies
/// there, and boundary that none matches is insulated.
#[derive(Clone, Debug)]
pub struct Boundary {
    pub(crate) name: Option<String>,
    /// Names of level sets and faces; empty means all.
    pub(crate) on: Vec<String>,
    pub(crate) test: Option<Field>,
    pub(crate) condition: Condition,
    pub(crate) value: Field,
    /// Whether the value is the total flux. A Neumann condition spreads it evenly, and a Dirichlet
    /// one has whichever constant value gives it.
    pub(crate) is_total: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Condition {
    Dirichlet,
    Neumann,
    Robin { coefficient: Field },
}

impl Boundary {
    fn new(condition: Condition, value: Field) -> Self {
        Self { name: None, on: Vec::new(), test: None, condition, value, is_total: false }
    }

    /// `u = value`.
    pub fn dirichlet(value: impl Into<Field>) -> Self {
        Self::new(Condition::Dirichlet, value.into())
    }

    /// `diffusion du/dn = value`.
    pub fn neumann(value: impl Into<Field>) -> Self {
        Self::new(Condition::Neumann, value.into())
    }

    /// `diffusion du/dn + coefficient u = value`.
    pub fn robin(coefficient: impl Into<Field>, value: impl Into<Field>) -> Self {
        Self::new(Condition::Robin { coefficient: coefficient.into() }, value.into())
    }

    /// A Neumann condition by its total flux, which is spread evenly.
    pub fn power(total: f64) -> Self {
        Self { is_total: true, ..Self::neumann(total) }
    }

    /// A conductor: `u` is one unknown constant on all that this condition covers, and `total` is
    /// the flux through it. The report gives that constant as the boundary's `value`.
    pub fn floating(total: f64) -> Self {
        Self { is_total: true, ..Self::dirichlet(total) }
    }

    pub(crate) fn is_floating(&self) -> bool {
        self.is_total && matches!(self.condition, Condition::Dirichlet)
    }

    /// A box outside which its test is false, as far as interval bounds on that can tell.
    pub(crate) fn reach(&self, grid: &Grid) -> Bounds {
        let mut hull = Bounds::of_box(grid);
        let is_false = |part: Bounds| {
            let found = self.test.as_ref().and_then(|test| test.function.enclose(grid, &[part]));
            found.is_some_and(|found| found[0].value.holds(0.0) && found[0].value.width() == 0.0)
        };
        // Each face moves in by ever smaller steps, for as long as it passes only false values.
        for (axis, side) in (0..grid.dim()).flat_map(|axis| [(axis, 0), (axis, 1)]) {
            let mut step = hull.sides()[axis];
            while step > grid.spacing()[axis] {
                step *= 0.5;
                let (mut passed, mut rest) = (hull, hull);
                if side == 0 {
                    (passed.max[axis], rest.min[axis]) =
                        (hull.min[axis] + step, hull.min[axis] + step);
                } else {
                    (passed.min[axis], rest.max[axis]) =
                        (hull.max[axis] - step, hull.max[axis] - step);
                }
                hull = if is_false(passed) { rest } else { hull };
            }
        }
        // For the rounding of points that lie on a face.
        hull.grown(grid.unit())
    }

    /// Names the condition in the report. Without a name it is `boundary 1`, `boundary 2`, and so
    /// on, by its place in the problem.
    #[must_use]
    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Applies the condition on the level set of that name, on a group of a mesh such as
    /// `duct.inlet`, on one material's part of a [union of materials](crate::Problem::domain_of_materials)
    /// such as `parts.lid`, on a face `xmin` to `zmax`, on `box` (every face) or on `all`.
    /// Call it again to add more.
    #[must_use]
    pub fn on(mut self, surface: impl Into<String>) -> Self {
        self.on.push(surface.into());
        self
    }

    /// Applies the condition only where `test` holds.
    #[must_use]
    pub fn only_where(mut self, test: impl Fn(Point) -> bool + Send + Sync + 'static) -> Self {
        self.test = Some(Field::from(move |point| f64::from(test(point))));
        self
    }
}
