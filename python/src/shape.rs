//! The class `Shape`: regions of space, from primitives, meshes, arrays and files.

use std::path::PathBuf;

use ghostmg::{Point, Sampling};
use numpy::{PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::field::{Field, samples};
use crate::work::{exception, interruptibly};

#[pyclass(frozen, module = "ghostmg._native")]
pub struct Shape(ghostmg::Shape);

impl Shape {
    fn of(shape: ghostmg::Result<ghostmg::Shape>) -> PyResult<Self> {
        shape.map(Self).map_err(exception)
    }

    /// Makes a shape on a worker thread, since that can take long.
    fn build(
        py: Python<'_>,
        make: impl FnOnce() -> ghostmg::Result<ghostmg::Shape> + Send + 'static,
    ) -> PyResult<Self> {
        interruptibly(py, |worker| worker.run(make)).map(Self)
    }
}

#[pymethods]
impl Shape {
    #[staticmethod]
    fn implicit(level_set: &Field) -> Self {
        Self(ghostmg::Shape::new(level_set.0.clone()))
    }

    #[staticmethod]
    fn ball(centre: Vec<f64>, radius: f64) -> PyResult<Self> {
        Self::of(ghostmg::Shape::ball(centre, radius))
    }

    #[staticmethod]
    fn cuboid(min: Vec<f64>, max: Vec<f64>) -> PyResult<Self> {
        Self::of(ghostmg::Shape::cuboid(min, max))
    }

    #[staticmethod]
    fn half_space(point: Vec<f64>, normal: Vec<f64>) -> PyResult<Self> {
        Self::of(ghostmg::Shape::half_space(point, normal))
    }

    #[staticmethod]
    fn rings(py: Python<'_>, rings: Vec<PyReadonlyArrayDyn<'_, f64>>) -> PyResult<Self> {
        let rings = rings.iter().map(|ring| Ok(ring.as_slice()?.as_chunks().0.to_vec()));
        let rings: Vec<Vec<[f64; 2]>> = rings.collect::<PyResult<_>>()?;
        Self::build(py, move || ghostmg::Shape::rings(&rings))
    }

    #[staticmethod]
    fn mesh(py: Python<'_>, groups: Vec<(String, PyReadonlyArrayDyn<'_, f64>)>) -> PyResult<Self> {
        let groups = groups.into_iter().map(|(name, triangles)| {
            Ok((name, triangles.as_slice()?.as_chunks().0.as_chunks().0.to_vec()))
        });
        let groups: Vec<(String, Vec<[Point; 3]>)> = groups.collect::<PyResult<_>>()?;
        Self::build(py, move || {
            ghostmg::Shape::mesh_of_groups(groups.iter().map(|(name, list)| (&name[..], &list[..])))
        })
    }

    #[staticmethod]
    fn array(
        py: Python<'_>,
        values: PyReadonlyArrayDyn<'_, f64>,
        cells: bool,
        level: Option<f64>,
    ) -> PyResult<Self> {
        let (shape, values) = (values.shape().to_vec(), values.as_slice()?.to_vec());
        Self::build(py, move || ghostmg::Shape::array(shape, values, samples(cells), level))
    }

    #[staticmethod]
    fn load(
        py: Python<'_>,
        path: PathBuf,
        cells: Option<bool>,
        level: Option<f64>,
    ) -> PyResult<Self> {
        let mut sampling = Sampling::default();
        (sampling.samples, sampling.level) = (cells.map(samples), level);
        Self::build(py, move || ghostmg::Shape::from_file_with(path, sampling))
    }

    #[staticmethod]
    fn load_groups(py: Python<'_>, path: PathBuf, groups: Vec<String>) -> PyResult<Self> {
        Self::build(py, move || ghostmg::MeshFile::open(path)?.groups(groups))
    }

    fn union(&self, other: &Self) -> Self {
        Self(self.0.clone().union(other.0.clone()))
    }

    fn complement(&self) -> Self {
        Self(self.0.clone().complement())
    }

    fn scale(&self, py: Python<'_>, factor: f64) -> PyResult<Self> {
        let shape = self.0.clone();
        Self::build(py, move || shape.scale(factor))
    }

    fn rotate(&self, py: Python<'_>, axis: [f64; 3], degrees: f64) -> PyResult<Self> {
        let shape = self.0.clone();
        Self::build(py, move || shape.rotate_about(axis, degrees))
    }

    fn translate(&self, py: Python<'_>, offset: Vec<f64>) -> PyResult<Self> {
        let shape = self.0.clone();
        Self::build(py, move || shape.translate(offset))
    }

    fn field(&self) -> Field {
        Field(self.0.clone().into())
    }
}
