//! Fields from arrays and from Python's functions.

use ghostmg::{Order, Point, Samples};
use numpy::ndarray::Array2;
use numpy::{Element, IntoPyArray, PyReadonlyArray1, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::work::briefly;

#[pyclass(frozen, module = "ghostmg._native")]
pub struct Field(pub ghostmg::Field);

#[pymethods]
impl Field {
    #[staticmethod]
    fn array(py: Python<'_>, values: PyReadonlyArrayDyn<'_, f64>, cells: bool) -> PyResult<Self> {
        let (shape, order, values) = (values.shape(), order(&values), values.as_slice()?);
        briefly(py, || ghostmg::Field::from_slice(shape, values, order, samples(cells))).map(Self)
    }

    #[staticmethod]
    fn by_cell(py: Python<'_>, values: PyReadonlyArrayDyn<'_, f64>) -> PyResult<Self> {
        let (shape, order, values) = (values.shape(), order(&values), values.as_slice()?);
        briefly(py, || ghostmg::Field::by_cell(shape, values, order)).map(Self)
    }

    #[staticmethod]
    fn function(function: Py<PyAny>, with_normal: bool) -> Self {
        Self(if with_normal {
            ghostmg::Field::batched_with_normal(move |at, normals, out| {
                call(&function, &[at, normals], out)
            })
        } else {
            ghostmg::Field::batched(move |at, out| call(&function, &[at], out))
        })
    }
}

pub fn order<T: Element>(array: &PyReadonlyArrayDyn<'_, T>) -> Order {
    if array.is_fortran_contiguous() { Order::Fortran } else { Order::C }
}

pub fn samples(cells: bool) -> Samples {
    if cells { Samples::Cells } else { Samples::Nodes }
}

/// Calls `function` with a 3 by n array for each list of `vectors`. A function that fails keeps its
/// exception for Python, and the NaN that is written makes the library stop.
fn call(function: &Py<PyAny>, vectors: &[&[Point]], out: &mut [f64]) {
    let columns =
        |list: &&[Point]| Array2::from_shape_fn((3, list.len()), |(axis, i)| list[i][axis]);
    let arrays: Vec<_> = vectors.iter().map(columns).collect();
    let done = Python::try_attach(|py| {
        let arrays: Vec<_> = arrays.into_iter().map(|array| array.into_pyarray(py)).collect();
        let values = function.bind(py).call1((arrays,)).ok()?;
        let values = values.extract::<PyReadonlyArray1<'_, f64>>().ok()?;
        out.iter_mut().zip(values.as_array()).for_each(|(out, &value)| *out = value);
        Some(())
    });
    if done.flatten().is_none() {
        out.fill(f64::NAN);
    }
}
