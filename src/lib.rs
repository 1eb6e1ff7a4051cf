//! Elliptic problems on level-set domains.

mod error;
mod grid;
#[cfg(feature = "files")]
mod io;
mod options;
mod problem;
mod report;
mod simd;

pub use error::{Error, Location, Result};
pub use grid::{Grid, Point};
#[cfg(feature = "files")]
pub use io::ProblemFile;
pub use options::{Backend, Cycle, Method, Options, Penalty, Smoother, Snapping, Tolerance};
pub use problem::{Boundary, Field, Problem, Shape};
pub use report::{BoundaryReport, ErrorNorms, GpuTraffic, Probe, Progress, Report, Seconds};
