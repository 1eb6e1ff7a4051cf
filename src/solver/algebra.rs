//! The solver as linear algebra, on the caller's own vectors: one entry an unknown, in the order
//! and the units of [`Solver::system`]. They are for one process.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::{Solver, on_pool};
use crate::backend::{Change, Cpu, Operations};
use crate::error::{Error, Result, check_length};
use crate::fem::Data;
use crate::grid::Vector;
use crate::multigrid::cycle;
use crate::options::{Cycle, Options, Smoother};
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
        self.with_twin(|solver, twin| {
            solver.scatter("the vector", x, 1.0, &mut twin.outer[0].u)?;
            solver.discretisation.operator.equalise(&mut twin.outer[0].u)?;
            // The twin's load is zero, so this is minus the residual.
            twin.update(0, Change::None, -1.0)?;
            solver.gather(&twin.inner[0].b, solver.unit(), product)
        })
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
        self.with_twin(|solver, twin| {
            // Only the first copy of a tied unknown is given.
            twin.inner[0].b.fill(0.0);
            solver.scatter(
                "the residual",
                residual,
                solver.unit().recip(),
                &mut twin.inner[0].b,
            )?;
            cycle(twin, &symmetric(&solver.options), 0)?;
            solver.gather(&twin.inner[0].x, 1.0, correction)
        })
    }

    /// Replaces all sources, those of materials and points too, by their integrals against the
    /// basis functions, `∫ f φ_i`. The boundary values still apply.
    ///
    /// # Errors
    /// [`Error::Invalid`] if `load` has the wrong length or is not finite.
    pub fn set_load(&mut self, load: &[f64]) -> Result<()> {
        let vector = self.load_vector(load)?;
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
        progress: impl FnMut(Progress) -> ControlFlow<()> + Send,
    ) -> Result<Report> {
        let raw = Data::raw(self.problem(), self.load_vector(rhs)?);
        let mut start = Vector::zeros(self.discretisation.operator.layout.len())?;
        self.scatter("the first guess", u, 1.0, &mut start)?;
        self.start_from(start, Vec::new());
        self.warm = u.iter().any(|&value| value != 0.0);

        let (data, exact) = (std::mem::replace(&mut self.data, raw), self.exact.take());
        self.load = None;
        let solved = self.solve_with(progress);
        (self.data, self.exact, self.load, self.warm) = (data, exact, None, false);
        if let Some(answer) = &self.answer {
            self.gather(answer, 1.0, u)?;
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

    /// Takes a load or a matrix entry from grid units.
    fn unit(&self) -> f64 {
        self.discretisation.forms.units.flux()
    }

    fn load_vector(&self, load: &[f64]) -> Result<Arc<Vector<f64>>> {
        let mut vector = Vector::zeros(self.discretisation.operator.layout.len())?;
        self.scatter("the load", load, 1.0, &mut vector)?;
        Ok(Arc::new(vector))
    }

    /// Runs `work` with the back end in double precision, which is made on first use.
    fn with_twin(
        &mut self,
        work: impl FnOnce(&Self, &mut Cpu<f64>) -> Result<()> + Send,
    ) -> Result<()> {
        let mut twin = match self.cpu_f64.take() {
            Some(twin) => twin,
            None => Cpu::symmetric(Arc::clone(&self.engine.cpu.levels), &symmetric(&self.options))?,
        };
        let done = on_pool(self.pool.as_deref(), || work(self, &mut twin));
        self.cpu_f64 = Some(twin);
        done
    }

    /// Where each unknown lies in the solver's own vectors.
    fn addresses(&self) -> &[u32] {
        self.addresses.get_or_init(|| self.discretisation.operator.addresses())
    }

    fn scatter(&self, name: &str, values: &[f64], scale: f64, vector: &mut [f64]) -> Result<()> {
        self.require_one_rank()?;
        check_length(name, values.len(), self.unknowns(), "unknowns")?;
        if let Some(bad) = values.iter().position(|value| !value.is_finite()) {
            return Err(Error::Invalid(format!("entry {bad} of {name} is {}", values[bad])));
        }
        self.addresses()
            .iter()
            .zip(values)
            .for_each(|(&at, value)| vector[at as usize] = scale * value);
        Ok(())
    }

    fn gather(&self, vector: &[f64], scale: f64, out: &mut [f64]) -> Result<()> {
        check_length("the output", out.len(), self.unknowns(), "unknowns")?;
        out.iter_mut()
            .zip(self.addresses())
            .for_each(|(out, &at)| *out = scale * vector[at as usize]);
        Ok(())
    }
}

/// The nearest options whose cycle can be its own transpose.
fn symmetric(options: &Options) -> Options {
    let steps = options.pre.max(options.post);
    let cycle = if options.cycle == Cycle::F { Cycle::W } else { options.cycle };
    Options { pre: steps, post: steps, cycle, smoother: Smoother::RedBlack, ..options.clone() }
}
