//! The class `Solver`: a problem that is set up, behind a lock.

use std::sync::{Arc, Mutex};

use ghostmg::Error;
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::field::Field;
use crate::problem::Problem;
use crate::solution::Solution;
use crate::work::{Worker, bug, interruptibly};

type Vector<'py, T> = Bound<'py, PyArray1<T>>;
/// A vector of Python's. It is copied, since after Ctrl-C the work outlives the call.
type InputVector<'py> = PyReadonlyArray1<'py, f64>;
/// The last iterate of a solve that did not converge, and its message.
type Failure = (Solution, String);

/// Work that Ctrl-C has abandoned keeps the lock until it ends, and the next call waits for that.
#[pyclass(frozen, module = "ghostmg._native")]
pub struct Solver(Arc<Mutex<ghostmg::Solver>>);

impl Solver {
    fn with<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut ghostmg::Solver, &Worker) -> ghostmg::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let shared = Arc::clone(&self.0);
        interruptibly(py, move |worker| {
            let solver = &mut *shared.lock().map_err(|_| bug("this solver has failed before"))?;
            worker.run(|| work(solver, worker))
        })
    }

    fn map<'py>(
        &self,
        py: Python<'py>,
        vector: Vec<f64>,
        map: fn(&mut ghostmg::Solver, &[f64], &mut [f64]) -> ghostmg::Result<()>,
    ) -> PyResult<Vector<'py, f64>> {
        let image = self.with(py, move |solver, _| {
            let mut image = vec![0.0; vector.len()];
            map(solver, &vector, &mut image).map(|()| image)
        })?;
        Ok(image.into_pyarray(py))
    }
}

fn last_iterate(error: Error) -> ghostmg::Result<Failure> {
    let message = error.to_string();
    let Error::NotConverged(last) = error else { return Err(error) };
    Ok((Solution(*last), message))
}

#[pymethods]
impl Solver {
    #[new]
    fn new(py: Python<'_>, problem: &Problem, options: Vec<(String, String)>) -> PyResult<Self> {
        let (options, problem) = (problem.options(&options)?, problem.problem.clone());
        let solver = interruptibly(py, move |worker| {
            worker.run(|| ghostmg::Solver::new(&problem, &options))
        })?;
        Ok(Self(Arc::new(Mutex::new(solver))))
    }

    /// The answer, or else the last iterate and the message that says why it has not converged.
    fn solve(&self, py: Python<'_>, guess: Option<&Field>) -> PyResult<(Solution, Option<String>)> {
        let guess = guess.map(|guess| guess.0.clone());
        self.with(py, |solver, worker| {
            guess.into_iter().try_for_each(|guess| solver.set_guess(guess))?;
            match solver.solve_with(|_| worker.control_flow()) {
                Ok(solution) => Ok((Solution(solution), None)),
                Err(error) => last_iterate(error).map(|(last, why)| (last, Some(why))),
            }
        })
    }

    /// The unknowns, and the failure if they have not converged.
    fn solve_system<'py>(
        &self,
        py: Python<'py>,
        rhs: InputVector<'_>,
        guess: InputVector<'_>,
    ) -> PyResult<(Vector<'py, f64>, Option<Failure>)> {
        let (rhs, mut u) = (rhs.to_vec()?, guess.to_vec()?);
        let (u, failure) = self.with(py, move |solver, worker| {
            let solved = solver.solve_system_with(&rhs, &mut u, |_| worker.control_flow());
            Ok((u, solved.err().map(last_iterate).transpose()?))
        })?;
        Ok((u.into_pyarray(py), failure))
    }

    fn apply<'py>(&self, py: Python<'py>, x: InputVector<'_>) -> PyResult<Vector<'py, f64>> {
        self.map(py, x.to_vec()?, ghostmg::Solver::apply)
    }

    fn precondition<'py>(
        &self,
        py: Python<'py>,
        residual: InputVector<'_>,
    ) -> PyResult<Vector<'py, f64>> {
        self.map(py, residual.to_vec()?, ghostmg::Solver::precondition)
    }

    fn unknowns(&self, py: Python<'_>) -> PyResult<usize> {
        self.with(py, |solver, _| Ok(solver.unknowns()))
    }

    fn nodes<'py>(&self, py: Python<'py>) -> PyResult<Vector<'py, usize>> {
        Ok(self.with(py, |solver, _| Ok(solver.nodes()))?.into_flattened().into_pyarray(py))
    }

    fn set_load(&self, py: Python<'_>, load: InputVector<'_>) -> PyResult<()> {
        let load = load.to_vec()?;
        self.with(py, move |solver, _| solver.set_load(&load))
    }

    fn set_coefficients(
        &self,
        py: Python<'_>,
        diffusion: Option<&Field>,
        reaction: Option<&Field>,
    ) -> PyResult<()> {
        let fields = [diffusion, reaction].map(|field| field.map(|field| field.0.clone()));
        self.with(py, |solver, _| match fields {
            [Some(diffusion), Some(reaction)] => solver.set_coefficients(diffusion, reaction),
            [Some(diffusion), None] => solver.set_diffusion(diffusion),
            [None, Some(reaction)] => solver.set_reaction(reaction),
            [None, None] => Ok(()),
        })
    }

    fn set_source(&self, py: Python<'_>, source: &Field) -> PyResult<()> {
        let source = source.0.clone();
        self.with(py, |solver, _| solver.set_source(source))
    }

    fn set_boundary_value(&self, py: Python<'_>, name: String, value: &Field) -> PyResult<()> {
        let value = value.0.clone();
        self.with(py, move |solver, _| solver.set_boundary_value(&name, value))
    }

    fn set_exact(&self, py: Python<'_>, exact: &Field) -> PyResult<()> {
        let exact = exact.0.clone();
        self.with(py, |solver, _| solver.set_exact(exact))
    }

    fn reset(&self, py: Python<'_>) -> PyResult<()> {
        self.with(py, |solver, _| {
            solver.reset();
            Ok(())
        })
    }

    /// The matrix's entries and the load; then its columns and the starts of its rows.
    #[expect(clippy::type_complexity, reason = "it is a tuple of tuples in Python")]
    fn system<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<([Vector<'py, f64>; 2], [Vector<'py, usize>; 2])> {
        let system = self.with(py, |solver, _| solver.system())?;
        let (starts, columns, entries) = system.matrix.into_raw_storage();
        Ok((
            [entries, system.rhs].map(|list| list.into_pyarray(py)),
            [columns, starts].map(|list| list.into_pyarray(py)),
        ))
    }
}
