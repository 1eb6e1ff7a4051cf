//! The solver as linear algebra, on the caller's own vectors: one entry an unknown, in the order
//! and the units of [`Solver::system`]. They are for one process.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::state::Solver;
use crate::error::{Error, Result, check_length};
use crate::fem::Data;
use crate::grid::Vector;
use crate::parallel::on_pool;
use crate::report::{Progress, Report};

impl Solver {
    /// The length of the vectors that [`Solver::apply`] and its like take.
    pub fn unknowns(&self) -> usize {
        self.discretisation.operator.unknowns()
    }

    /// The grid index of each unknown's node, as in [`System::nodes`](crate::System::nodes).
    pub fn nodes(&self) -> Vec<[usize; 3]> {
        self.discretisation.operator.all_unknowns().iter().map(|unknown| unknown.node).collect()
    }

    /// Sets `product = A x` without assembling `A`, on the CPU.
    ///
    /// # Errors
    /// [`Error::Invalid`] if a slice has the wrong length or `x` is not finite.
    pub fn apply(&mut self, x: &[f64], product: &mut [f64]) -> Result<()> {
        self.check_vector("the vector", x)?;
        check_length("the output", product.len(), self.unknowns(), "unknowns")?;
        let unit = self.discretisation.forms.units.flux();
        on_pool(self.pool.as_deref(), || self.system.apply(x, unit, product))
    }

    /// Sets `correction` to one cycle's approximation of `A⁻¹ residual`, on the CPU.
    ///
    /// This is a fixed linear map that is symmetric and positive, as plain conjugate gradients
    /// need. Unlike the solver's own cycle it is in double precision, it sweeps backward after
    /// each coarse correction just as it did forward before, and it is a W-cycle in place of an F.
    ///
    /// # Errors
    /// [`Error::Invalid`] if a slice has the wrong length or `residual` is not finite.
    pub fn precondition(&mut self, residual: &[f64], correction: &mut [f64]) -> Result<()> {
        self.check_vector("the residual", residual)?;
        check_length("the output", correction.len(), self.unknowns(), "unknowns")?;
        let unit = self.discretisation.forms.units.flux();
        on_pool(self.pool.as_deref(), || self.system.precondition(residual, unit, correction))
    }

    /// Replaces all sources, those of materials, interfaces and points too, by their integrals
    /// against the basis functions, `∫ f φ_i`. The boundary values and the jumps still apply.
    ///
    /// # Errors
    /// [`Error::Invalid`] if `load` has the wrong length or is not finite.
    pub fn set_load(&mut self, load: &[f64]) -> Result<()> {
        let vector = Arc::new(self.system_vector("the load", load)?);
        self.set_source(0.0)?;
        self.data.integrals = Some(vector);
        Ok(())
    }

    /// Solves `A u = rhs`, starting from what `u` holds. The problem's own data play no part, and
    /// are kept; the report is that of a problem whose boundary values are all zero.
    ///
    /// # Errors
    /// Those of [`Solver::set_load`] and [`Solver::solve`]. After [`Error::NotConverged`], `u`
    /// holds the last iterate.
    pub fn solve_system(&mut self, rhs: &[f64], u: &mut [f64]) -> Result<Report> {
        self.solve_system_with(rhs, u, |_| ControlFlow::Continue(()))
    }

    /// [`Solver::solve_system`] with the callback of [`Solver::solve_with`].
    pub fn solve_system_with(
        &mut self,
        rhs: &[f64],
        u: &mut [f64],
        mut progress: impl FnMut(Progress) -> ControlFlow<()> + Send,
    ) -> Result<Report> {
        let data = Data::of_load(self.problem(), Arc::new(self.system_vector("the load", rhs)?));
        self.start_from(self.system_vector("the first guess", u)?, Vec::new());
        self.start.is_warm = u.iter().any(|&value| value != 0.0);
        let solved =
            self.on_all(|solver| solver.solve_with_conductors_at_zero(&data, &mut progress));
        self.start.is_warm = false;
        if let Some(answer) = &self.start.answer {
            self.system.gather(answer, 1.0, u);
        }
        Ok(solved?.report)
    }

    pub(super) fn require_one_rank(&self) -> Result<()> {
        match self.options.ranks.is_alone() {
            true => Ok(()),
            false => Err(Error::Invalid(
                "the system and its vectors number all unknowns, which none of several ranks has; use one process".into(),
            )),
        }
    }

    /// A caller's `values` as a vector of the system.
    fn system_vector(&self, name: &str, values: &[f64]) -> Result<Vector<f64>> {
        self.check_vector(name, values)?;
        let mut vector = Vector::zeros(self.discretisation.space.layout.len())?;
        self.system.scatter(values, 1.0, &mut vector);
        Ok(vector)
    }

    fn check_vector(&self, name: &str, values: &[f64]) -> Result<()> {
        self.require_one_rank()?;
        check_length(name, values.len(), self.unknowns(), "unknowns")?;
        match values.iter().position(|value| !value.is_finite()) {
            Some(bad) => Err(Error::Invalid(format!("entry {bad} of {name} is {}", values[bad]))),
            None => Ok(()),
        }
    }
}
