//! Elliptic problems on level-set domains.

// The unit tests share a file with the integration tests, which name the crate.
#[cfg(test)]
extern crate self as ghostmg;

mod backend;
mod bench;
mod error;
mod fem;
mod geometry;
mod grid;
#[cfg(feature = "files")]
mod io;
mod linalg;
mod memory;
mod multigrid;
mod options;
mod problem;
mod report;
mod simd;
mod solution;
mod solver;
#[cfg(feature = "cli")]
mod study;
#[cfg(test)]
mod testing;

pub use backend::{Adapter, devices};
pub use error::{Error, Location, Result};
pub use grid::{Grid, Point};
#[cfg(feature = "files")]
pub use io::ProblemFile;
pub use options::{Backend, Cycle, Method, Options, Penalty, Smoother, Snapping, Tolerance};
pub use problem::{Boundary, Field, Problem, Shape};
pub use report::{BoundaryReport, ErrorNorms, GpuTraffic, Probe, Progress, Report, Seconds};
pub use solution::Solution;
pub use solver::{Factor, Solver, System};
/// The sparse matrices that [`System`] holds.
pub use sprs;
/// The GPU interface that [`Solver::with_device`] takes.
pub use wgpu;

/// What the `ghostmg` command and the benchmarks need. It may change in any release.
#[doc(hidden)]
pub mod unstable {
    pub use crate::bench::*;
    pub use crate::error::{coordinates, number};
    #[cfg(feature = "files")]
    pub use crate::io::{
        Cell, Chart, Scale, Table, abandon_unfinished, check_output, check_writable, create_folder,
        example_text, read_text, write_charts, write_text,
    };
    #[cfg(feature = "cli")]
    pub use crate::study::{STUDIES, Study};
}
