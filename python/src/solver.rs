//! A problem that is set up.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use ghostmg::Error;
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::field::Field;
use crate::problem::Problem;
use crate::solution::Solution;
use crate::work::{Worker, bug, interruptibly};

type Vector<'py, T> = Bound<'py, PyArray1<T>>;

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

    /// The answer, or else the last iterate and why it is none.
    fn solve(&self, py: Python<'_>) -> PyResult<(Solution, Option<String>)> {
        self.with(py, |solver, worker| {
            let go_on = |_| {
                if worker.is_abandoned() {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            };
            let solved = solver.solve_with(go_on);
            let failure = solved.as_ref().err().map(Error::to_string);
            match solved {
                Err(Error::NotConverged(last)) => Ok((Solution(*last), failure)),
                solved => Ok((Solution(solved?), None)),
            }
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

    /// The matrix's entries and the load; then its columns, the starts of its rows, and the nodes.
    #[expect(clippy::type_complexity, reason = "it is a tuple of tuples in Python")]
    fn system<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<([Vector<'py, f64>; 2], [Vector<'py, usize>; 3])> {
        let system = self.with(py, |solver, _| solver.system())?;
        let (starts, columns, entries) = system.matrix.into_raw_storage();
        Ok((
            [entries, system.rhs].map(|list| list.into_pyarray(py)),
            [columns, starts, system.nodes.into_flattened()].map(|list| list.into_pyarray(py)),
        ))
    }
}
