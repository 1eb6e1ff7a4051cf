//! The class `Image`: a segmented image from an array of labels.

use numpy::{Element, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::field::order;
use crate::work::briefly;

#[pyclass(frozen, module = "ghostmg._native")]
pub struct Image(pub ghostmg::Image);

#[derive(FromPyObject)]
enum Labels<'py> {
    Bytes(PyReadonlyArrayDyn<'py, u8>),
    Shorts(PyReadonlyArrayDyn<'py, u16>),
    Numbers(PyReadonlyArrayDyn<'py, f64>),
}

#[pymethods]
impl Image {
    #[new]
    fn new(labels: Labels<'_>) -> PyResult<Self> {
        match &labels {
            Labels::Bytes(array) => Self::of(array),
            Labels::Shorts(array) => Self::of(array),
            Labels::Numbers(array) => Self::of(array),
        }
    }
}

impl Image {
    fn of<T: Element + Copy + Into<f64>>(array: &PyReadonlyArrayDyn<'_, T>) -> PyResult<Self> {
        let (shape, labels, order) = (array.shape(), array.as_slice()?, order(array));
        briefly(array.py(), || ghostmg::Image::new(shape, labels, order)).map(Self)
    }
}
