//! The class `Solution`: its report, its values and its files.

use std::path::PathBuf;

use ghostmg::Order;
use numpy::{PyReadonlyArrayDyn, PyReadwriteArrayDyn};
use pyo3::prelude::*;

use crate::field::Field;
use crate::work::{briefly, interruptibly};

type Coordinates<'py> = PyReadonlyArrayDyn<'py, f64>;
type Output<'py> = PyReadwriteArrayDyn<'py, f64>;

#[pyclass(frozen, module = "ghostmg._native")]
pub struct Solution(pub ghostmg::Solution);

#[pymethods]
impl Solution {
    fn report(&self) -> String {
        serde_json::json!(self.0.report()).to_string()
    }

    fn nodes(&self, py: Python<'_>, mut out: Output) -> PyResult<()> {
        let out = out.as_slice_mut()?;
        briefly(py, || self.0.copy_to(out, Order::Fortran))
    }

    fn values(&self, py: Python<'_>, points: Coordinates, mut out: Output) -> PyResult<()> {
        let (points, out) = (points.as_slice()?.as_chunks().0, out.as_slice_mut()?);
        briefly(py, || self.0.values(points, out))
    }

    fn gradients(&self, py: Python<'_>, points: Coordinates, mut out: Output) -> PyResult<()> {
        let (points, out) =
            (points.as_slice()?.as_chunks().0, out.as_slice_mut()?.as_chunks_mut().0);
        briefly(py, || self.0.gradients(points, out))
    }

    fn write(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let solution = self.0.clone();
        interruptibly(py, move |worker| worker.run(|| solution.write(path)))
    }

    fn field(&self) -> Field {
        Field((&self.0).into())
    }
}
