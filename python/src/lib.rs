//! The native half of the Python package. It is thin: the other half checks and converts what the
//! user gives, and `ghostmg/_native.pyi` states what the two have agreed on.
//!
//! Each class has a file. All call the library through `work`, which handles threads and errors.

mod field;
mod image;
mod problem;
mod shape;
mod solution;
mod solver;
mod work;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        field::Field, image::Image, problem::Problem, shape::Shape, solution::Solution,
        solver::Solver,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn devices(py: Python<'_>) -> PyResult<String> {
        crate::work::briefly(py, || Ok(serde_json::json!(ghostmg::devices()).to_string()))
    }

    #[pyfunction]
    fn command(py: Python<'_>, words: Vec<OsString>) -> u8 {
        py.detach(|| ghostmg::unstable::run_command(words))
    }
}
