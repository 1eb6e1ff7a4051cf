//! A problem, always by way of a problem file. Python writes its arguments as one, so that the two
//! have the same keys, defaults and checks.

use std::path::PathBuf;

use ghostmg::unstable::Attached;
use ghostmg::{Bound, EffectiveOptions, Error, Options, ProblemFile};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::field::Field;
use crate::image::Image;
use crate::work::{UNNAMED, briefly, exception, interruptibly};

/// The length of the longest value that a message quotes.
const MOST_QUOTED: usize = 80;

type Pairs = Vec<(String, String)>;

#[derive(FromPyObject)]
enum Attachment<'py> {
    Field(PyRef<'py, Field>),
    Image(PyRef<'py, Image>),
}

#[pyclass(frozen, module = "ghostmg._native")]
pub struct Problem {
    file: ProblemFile,
    pub problem: ghostmg::Problem,
}

impl Problem {
    fn build(
        py: Python<'_>,
        open: impl FnOnce() -> ghostmg::Result<ProblemFile> + Send + 'static,
        parameters: Pairs,
        cells: Option<String>,
    ) -> PyResult<Self> {
        let make = move || {
            let mut file = open()?;
            parameters.iter().try_for_each(|(name, formula)| file.set(name, formula))?;
            cells.iter().try_for_each(|cells| file.set_option("cells", cells))?;
            Ok(Self { problem: file.problem()?, file })
        };
        interruptibly(py, |worker| worker.run(make))
    }

    /// The file's options, with `changes` applied.
    pub fn options(&self, changes: &Pairs) -> PyResult<Options> {
        let mut file = self.file.clone();
        for (name, value) in changes {
            file.set_option(name, value).map_err(exception)?;
        }
        Ok(file.options())
    }
}

#[pymethods]
impl Problem {
    #[new]
    fn new(py: Python<'_>, text: String, given: Vec<Attachment<'_>>) -> PyResult<Self> {
        let attach = |given: &Attachment<'_>| match given {
            Attachment::Field(field) => Attached::Field(field.0.clone()),
            Attachment::Image(image) => Attached::Image(image.0.clone()),
        };
        let attached: Vec<_> = given.iter().map(attach).collect();
        let make = move || {
            let blame = |error| by_argument(error, &text);
            let file = ProblemFile::parse(&text).map_err(blame)?;
            Ok(Self { problem: file.problem_with(&attached).map_err(blame)?, file })
        };
        interruptibly(py, |worker| worker.run(make))
    }

    #[staticmethod]
    fn load(
        py: Python<'_>,
        path: PathBuf,
        parameters: Pairs,
        cells: Option<String>,
    ) -> PyResult<Self> {
        Self::build(py, || ProblemFile::open(path), parameters, cells)
    }

    #[staticmethod]
    fn example(
        py: Python<'_>,
        name: String,
        parameters: Pairs,
        cells: Option<String>,
    ) -> PyResult<Self> {
        Self::build(py, move || ProblemFile::example(&name), parameters, cells)
    }

    fn formula(&self, py: Python<'_>, text: &str) -> PyResult<Field> {
        briefly(py, || self.file.formula(text)).map(Field)
    }

    /// The report as JSON, or else the message that says why the iteration failed.
    fn effective(
        &self,
        py: Python<'_>,
        axes: Vec<usize>,
        bound: &str,
        periodic: bool,
        tolerance: f64,
        changes: Pairs,
    ) -> PyResult<(String, Option<String>)> {
        let unknown =
            || PyValueError::new_err(format!("bound is both, lower or upper, not {bound}"));
        let mut bounds = [Bound::Both, Bound::Lower, Bound::Upper].into_iter();
        let (problem, mut options) = (self.problem.clone(), EffectiveOptions::default());
        options.bound = bounds.find(|known| known.name() == bound).ok_or_else(unknown)?;
        (options.axes, options.tolerance, options.solver) =
            (axes, tolerance, self.options(&changes)?);
        options.periodic = periodic;
        interruptibly(py, move |worker| {
            let effective =
                || ghostmg::effective_with(&problem, &options, |_| worker.control_flow());
            worker.run(|| match effective() {
                Err(error @ (Error::NotConverged(_) | Error::BoundNotConverged(_))) => {
                    Ok((String::new(), Some(error.to_string())))
                }
                found => Ok((serde_json::json!(found?).to_string(), None)),
            })
        })
    }

    fn grid(&self) -> (Vec<f64>, Vec<f64>, Vec<usize>) {
        let grid = self.problem.grid();
        (grid.min().to_vec(), grid.max().to_vec(), grid.cells().to_vec())
    }
}

/// Names the argument at fault, in place of a line of a `text` that the user has never seen.
fn by_argument(error: Error, text: &str) -> Error {
    let Error::Parse { location, message, .. } = &error else { return error };
    let Some((line, _)) = location.position.filter(|_| location.source == UNNAMED) else {
        return error;
    };
    Error::Invalid(match text.lines().nth(line - 1).and_then(|line| line.split_once(" = ")) {
        Some((key, value)) if value.len() > MOST_QUOTED || value.contains("\"@") => {
            format!("{key}: {message}")
        }
        Some((key, value)) => format!("{key} = {value}: {message}"),
        None => message.clone(),
    })
}
