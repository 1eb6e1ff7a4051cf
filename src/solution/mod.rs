//! The answer: values, gradients, fluxes and error norms.

mod bulk;
mod error_norms;
mod interpolant;
#[cfg(feature = "files")]
mod surface;

use std::sync::{Arc, OnceLock};

use self::interpolant::Interpolant;
#[cfg(feature = "files")]
pub(crate) use self::surface::Tile;
use crate::error::{Result, coordinates};
use crate::fem::Discretisation;
use crate::grid::{Grid, Point, RunSet, Vector};
use crate::problem::{Field, Problem};
use crate::report::{BoundaryReport, Probe, Report};

/// A solved field with its report. It stays valid when its solver goes on or is dropped, and
/// cloning it shares the values.
///
/// A reference to it converts into a [`Field`], for instance as the source of the next time step.
#[derive(Clone)]
pub struct Solution {
    field: Interpolant,
    problem: Problem,
    pub(crate) report: Report,
    /// Why the solve did not converge, and what would help.
    pub(crate) failure: String,
    /// The nodes that are inside the domain or on its boundary.
    closure: OnceLock<RunSet>,
    #[cfg(feature = "files")]
    coating: Arc<surface::Coating>,
}

impl Solution {
    /// Completes `report` with what is measured on `u`, and with `fluxes` in grid units.
    pub(crate) fn new(
        discretisation: &Discretisation,
        u: Arc<Vector<f64>>,
        fluxes: &[f64],
        exact: Option<&Field>,
        mut report: Report,
    ) -> Result<Self> {
        let Discretisation { space, forms, .. } = discretisation;
        let (problem, units, dim) = (&forms.problem, &forms.units, space.grid.dim());
        report.volume = space.volume() * units.measure(dim);
        report.integral = space.integral(&u) * units.measure(dim);
        for (entry, &measure) in forms.boundary.measures.iter().enumerate() {
            let (name, flux) = match fluxes.get(entry) {
                Some(flux) => (problem.boundary_name(entry), flux * units.flux()),
                None if measure > 0.0 => ("unassigned".into(), 0.0),
                None => break,
            };
            report.boundaries.push(BoundaryReport {
                name,
                measure: measure * units.measure(dim - 1),
                flux,
            });
        }
        report.error =
            exact.map(|exact| error_norms::measure(discretisation, &u, exact)).transpose()?;
        let mut solution = Self {
            field: Interpolant { space: Arc::clone(space), u },
            problem: problem.clone(),
            report,
            failure: String::new(),
            closure: OnceLock::new(),
            #[cfg(feature = "files")]
            coating: Arc::new(surface::Coating::new(forms)),
        };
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
        self.field.locate_inside(&self.problem, at.as_ref()).map(|place| self.field.value(place))
    }

    /// The gradient at a point; `None` outside the domain. It is averaged between neighbouring
    /// cells, which makes it second order away from the boundary and from jumps in the diffusion.
    pub fn gradient(&self, at: impl AsRef<[f64]>) -> Option<Point> {
        self.field.locate_inside(&self.problem, at.as_ref()).map(|place| self.field.gradient(place))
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
        &self.problem
    }

    fn closure(&self) -> &RunSet {
        self.closure.get_or_init(|| self.field.space.domain.closure())
    }

    /// The values at the nodes of one line, NaN outside the domain.
    pub(crate) fn line(&self, j: usize, k: usize, out: &mut [f64]) {
        let (layout, line) = (&self.field.space.layout, self.closure().lattice.line([0, j, k]));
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
        self.closure().members_on(line..line + 1).for_each(|node| {
            out[node[0]] = self.field.node_gradient(crate::grid::Unknown::first(node))
        });
    }
}

impl std::fmt::Debug for Solution {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Solution").field("report", &self.report).finish_non_exhaustive()
    }
}

/// The field keeps only the values and their geometry, and not the data that they came from, so a
/// time loop does not hold on to all its earlier steps.
impl From<&Solution> for Field {
    fn from(solution: &Solution) -> Self {
        Self::new(solution.field.clone())
    }
}
