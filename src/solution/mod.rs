//! The answer: values, gradients, fluxes and error norms.

mod bulk;
mod error_norms;
mod flux;
mod interpolant;

use std::sync::{Arc, OnceLock};

use self::interpolant::Interpolant;
use crate::error::{Result, coordinates};
use crate::fem::{Discretisation, Load};
use crate::grid::{Grid, Point, RunSet, Vector};
use crate::problem::{Field, Problem};
use crate::report::{Probe, Report};

/// A solved field with its report. It stays valid when its solver goes on or is dropped, and
/// cloning it shares the values.
///
/// A reference to it converts into a [`Field`], for instance as the source of the next time step.
#[derive(Clone)]
pub struct Solution {
    field: Interpolant,
    pub(crate) report: Report,
    /// The nodes that are inside the domain or on its boundary.
    closure: OnceLock<RunSet>,
}

impl Solution {
    /// Completes `report` with what is measured on `u`.
    pub(crate) fn new(
        discretisation: Arc<Discretisation>,
        u: Arc<Vector<f64>>,
        load: &Load,
        exact: Option<&Field>,
        mut report: Report,
    ) -> Result<Self> {
        let field = Interpolant { discretisation, u };
        let (discretisation, u) = (&*field.discretisation, &field.u[..]);
        let dim = discretisation.domain.lattice.dim;
        report.volume = discretisation.volume() * discretisation.units.measure(dim);
        report.integral =
            discretisation.integrals(u).iter().sum::<f64>() * discretisation.units.measure(dim);
        report.boundaries = flux::boundaries(discretisation, load, u)?;
        report.error =
            exact.map(|exact| error_norms::measure(discretisation, u, exact)).transpose()?;
        let mut solution = Self { field, report, closure: OnceLock::new() };
        for at in solution.problem().probes.clone() {
            let (value, gradient) = (
                solution.value(&at),
                solution.gradient(&at).map(|gradient| gradient[..dim].to_vec()),
            );
            if value.is_none() {
                solution
                    .report
                    .warnings
                    .push(format!("the probe at {} is outside the domain", coordinates(&at)));
            }
            solution.report.probes.push(Probe { at, value, gradient });
        }
        Ok(solution)
    }

    /// How the solve went, and the integrals of the answer.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The grid that it was solved on.
    pub fn grid(&self) -> &Grid {
        &self.problem().grid
    }

    /// The value at a point; `None` outside the domain. Coordinates past the grid's dimension may
    /// be left out.
    pub fn value(&self, at: impl AsRef<[f64]>) -> Option<f64> {
        self.field.locate_inside(at.as_ref()).map(|place| self.field.value(place))
    }

    /// The gradient at a point; `None` outside the domain. It is averaged between neighbouring
    /// cells, which makes it second order away from the boundary and from jumps in the diffusion.
    pub fn gradient(&self, at: impl AsRef<[f64]>) -> Option<Point> {
        self.field.locate_inside(at.as_ref()).map(|place| self.field.gradient(place))
    }

    /// The integral of `diffusion du/dn` over the boundary conditions of this name; `None` if
    /// there is no such name.
    pub fn flux(&self, name: &str) -> Option<f64> {
        self.report
            .boundaries
            .iter()
            .filter(|boundary| boundary.name == name)
            .map(|boundary| boundary.flux)
            .reduce(|a, b| a + b)
    }

    pub(crate) fn problem(&self) -> &Problem {
        &self.field.discretisation.problem
    }

    fn closure(&self) -> &RunSet {
        self.closure.get_or_init(|| self.field.discretisation.domain.closure())
    }

    /// The values at the nodes of one line, NaN outside the domain.
    pub(crate) fn line(&self, j: usize, k: usize, out: &mut [f64]) {
        let (layout, line) =
            (&self.field.discretisation.operator.layout, self.closure().lattice.line([0, j, k]));
        out.fill(f64::NAN);
        self.closure()
            .line(line)
            .iter()
            .for_each(|&run| layout.read(&self.field.u, line, run, &mut out[run.range()]));
    }

    /// The gradients at the nodes of one line, NaN outside the domain.
    #[cfg(feature = "files")]
    pub(crate) fn gradient_line(&self, j: usize, k: usize, out: &mut [Point]) {
        let line = self.closure().lattice.line([0, j, k]);
        out.fill([f64::NAN; 3]);
        self.closure()
            .members_on(line..line + 1)
            .for_each(|node| out[node[0]] = self.field.node_gradient(node));
    }

    /// The segments of the boundary of a 2D domain.
    #[cfg(feature = "files")]
    pub(crate) fn outline(&self) -> Vec<[Point; 2]> {
        let mut segments = Vec::new();
        for block in &self.field.discretisation.domain.blocks {
            for cell in &block.cells {
                let ends = |facet: &crate::geometry::Facet| {
                    [0, 1].map(|end| self.grid().point(cell.index, facet.vertices[end]))
                };
                segments.extend(block.facets[cell.facets.clone()].iter().map(ends));
            }
        }
        segments
    }
}

impl std::fmt::Debug for Solution {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Solution").field("report", &self.report).finish_non_exhaustive()
    }
}

impl From<&Solution> for Field {
    fn from(solution: &Solution) -> Self {
        Self::new(solution.field.clone())
    }
}
