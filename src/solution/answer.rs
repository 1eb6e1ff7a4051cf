//! A solved field, and the measurements that complete its report.

use std::sync::{Arc, OnceLock};

use super::interpolant::Interpolant;
use super::materials::Summary;
use super::{boundaries, error_norms, interfaces};
use crate::error::Result;
use crate::fem::Discretisation;
use crate::geometry::Place;
use crate::grid::{Grid, Point, RunSet, Vector};
use crate::halo::Partition;
use crate::problem::{Field, Problem};
use crate::report::{MaterialReport, Probe, Report};
use crate::warning::Warning;

/// A solved field with its report. It stays valid when its solver goes on or is dropped, and
/// cloning it shares the values.
///
/// A reference to it converts into a [`Field`], for instance as the source of the next time step.
///
/// On several [`Ranks`](crate::Ranks) the report is that of the whole problem, and each rank has
/// the values in its own slabs; to it, the rest is outside the domain.
#[derive(Clone)]
pub struct Solution {
    pub(super) field: Interpolant,
    problem: Problem,
    pub(crate) report: Report,
    /// Why the solve did not converge, and what would help.
    pub(crate) failure: String,
    /// The nodes that are inside the domain or on its boundary.
    closure: OnceLock<RunSet>,
    #[cfg(feature = "files")]
    pub(super) surface_data: Arc<SurfaceData>,
}

/// What result files need of the forms, for each boundary block.
#[cfg(feature = "files")]
pub(super) struct SurfaceData {
    /// The boundary condition on each facet.
    pub conditions: Vec<Vec<u32>>,
    /// The diffusion in each sub-cell.
    pub diffusions: Vec<Vec<f64>>,
}

impl Solution {
    /// Completes `report` with what is measured on `u`, given the load on each side of each interface
    /// and the `fluxes`, both in grid units, and the `values` of the boundary conditions.
    pub(crate) fn new(
        discretisation: &Discretisation,
        u: Arc<Vector<f64>>,
        interface_loads: &[[f64; 2]],
        fluxes: &[f64],
        values: &[Field],
        exact: Option<&Field>,
        mut report: Report,
    ) -> Result<Self> {
        let Discretisation { space, forms, .. } = discretisation;
        let (problem, units, dim) = (&forms.problem, &forms.units, space.grid.dim());
        let field = Interpolant { space: Arc::clone(space), u };
        let cell = space.lattice().cell_volume() * units.measure(dim);
        (report.volume, report.unclaimed) = (forms.volumes.iter().sum(), forms.volumes[0]);
        if !problem.axisymmetric {
            report.integral = space.integral(&field.u)? * units.measure(dim);
        }
        // Material 0, the background, has no report, and only a revolved body needs its integral.
        let first = usize::from(!problem.axisymmetric);
        let summaries = (first..).zip(Summary::of_each(&field, problem, first)?);
        for (material, Summary { integral, min, max }) in summaries {
            let volume = forms.volumes[material];
            report.integral += if problem.axisymmetric { integral * cell } else { 0.0 };
            if material > 0 && volume != 0.0 {
                let (name, mean) = (problem.material_name(material - 1), integral * cell / volume);
                report.materials.push(MaterialReport { name, volume, mean, min, max });
            }
        }
        report.boundaries = boundaries::reports(&field, forms, fluxes, values)?;
        report.interfaces = interfaces::reports(&field, forms, interface_loads)?;
        report.error =
            exact.map(|exact| error_norms::measure(discretisation, &field.u, exact)).transpose()?;
        let mut solution = Self {
            field,
            problem: problem.clone(),
            report,
            failure: String::new(),
            closure: OnceLock::new(),
            #[cfg(feature = "files")]
            surface_data: Arc::new(SurfaceData {
                conditions: forms.boundary.conditions.clone(),
                diffusions: (forms.constants.iter())
                    .map(|block| block.iter().map(|at| at.diffusion * units.diffusion).collect())
                    .collect(),
            }),
        };
        for at in problem.probes.clone() {
            let own = solution.value(&at).zip(solution.gradient(&at));
            let found = space.partition().ranks.first(own.map(|(u, [x, y, z])| [u, x, y, z]))?;
            let (value, gradient) = found.map(|found| (found[0], found[1..=dim].to_vec())).unzip();
            if value.is_none() {
                solution.report.warnings.push(Warning::ProbeOutside { at: at.clone() }.to_string());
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
        self.locate(at.as_ref()).map(|place| self.field.value(place))
    }

    /// The gradient at a point; `None` outside the domain. It is of second order up to the
    /// boundary, and beside the surface of a material it is that of the point's own side.
    pub fn gradient(&self, at: impl AsRef<[f64]>) -> Option<Point> {
        self.locate(at.as_ref()).map(|place| self.field.gradient(place))
    }

    /// The integral of `diffusion du/dn` over the boundary conditions of this name; `None` if
    /// there is no such name.
    pub fn flux(&self, name: &str) -> Option<f64> {
        let named = self.report.boundaries.iter().filter(|boundary| boundary.name == name);
        named.map(|boundary| boundary.flux).reduce(|a, b| a + b)
    }

    /// The values, in the solver's layout.
    pub(crate) fn vector(&self) -> &[f64] {
        &self.field.u
    }

    pub(crate) fn problem(&self) -> &Problem {
        &self.problem
    }

    fn locate(&self, at: &[f64]) -> Option<Place> {
        let place = self.field.space.locator().locate_inside(&self.problem, at);
        place.filter(|place| self.partition().owns(place.cell))
    }

    pub(crate) fn partition(&self) -> &Partition {
        self.field.space.partition()
    }

    pub(super) fn closure(&self) -> &RunSet {
        self.closure.get_or_init(|| self.field.space.domain.closure())
    }

    /// The values at the nodes of one line, NaN outside the domain.
    pub(crate) fn line(&self, j: usize, k: usize, out: &mut [f64]) {
        let (layout, line) = (&self.field.space.layout, self.closure().lattice.line([0, j, k]));
        out.fill(f64::NAN);
        for &run in self.closure().line(line) {
            layout.read(&self.field.u, line, run, &mut out[run.range()]);
        }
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
