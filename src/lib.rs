//! Solves `-div(k grad u) + c u = f` on a domain given by level sets, with no mesh: ghost finite
//! elements and matrix-free multigrid, in one to three dimensions, on the CPU or any GPU.
//!
//! # Vocabulary
//!
//! - A [`Grid`] is a box of equal cells. The unknowns sit at its *nodes*.
//! - A *level set* is a function that is **negative inside** the domain. With several, the domain
//!   is where all are negative. Normals point out of the domain.
//! - A *ghost node* is a node outside the domain that belongs to a cell which the boundary cuts.
//! - A [`Field`] is anything that varies in space: a number, a closure, a formula, an array, a
//!   [`Shape`], or an earlier [`Solution`].
//! - A *flux* is the integral of `k du/dn`, so it is positive where heat flows in.
//!
//! # A tour
//!
//! State a [`Problem`], set it up in a [`Solver`], and read the [`Solution`]:
//!
//! ```
//! use ghostmg::{Boundary, Grid, Options, Point, Problem, Solver};
//!
//! let problem = Problem::new(Grid::new([-1.0, -1.0], [1.0, 1.0], 256)?)
//!     .domain("disk", |[x, y, _]: Point| x.hypot(y) - 0.8)
//!     .source(4.0)
//!     .boundary(Boundary::dirichlet(0.0).named("rim"));
//! let mut solver = Solver::new(&problem, &Options::default())?;
//! let solution = solver.solve()?;
//!
//! // The exact solution is 0.64 - x² - y², and all that the source gives leaves through the rim.
//! assert!((solution.value([0.0, 0.0]).unwrap() - 0.64).abs() < 1e-4);
//! assert!((solution.gradient([0.5, 0.0]).unwrap()[0] + 1.0).abs() < 1e-4);
//! assert!((solution.flux("rim").unwrap() + 4.0 * solution.report().volume).abs() < 1e-5);
//! assert_eq!(solution.value([0.9, 0.0]), None);
//!
//! // New data reuse the whole set-up, and start from the last answer.
//! solver.set_boundary_value("rim", 1.0)?;
//! assert!((solver.solve()?.value([0.0, 0.0]).unwrap() - 1.64).abs() < 1e-4);
//! # Ok::<(), ghostmg::Error>(())
//! ```
//!
//! # Inside another code
//!
//! | to | call |
//! | --- | --- |
//! | change the data, or the coefficients | [`Solver::set_source`], [`Solver::set_boundary_value`], [`Solver::set_coefficients`] |
//! | start from a guess | [`Solver::set_guess`] |
//! | solve for load vectors of your own | [`Solver::set_load`], [`Solver::solve_system`] |
//! | use your own iteration | [`Solver::apply`], [`Solver::precondition`], [`Solver::system`] |
//! | pass arrays in and out | [`Field::from_slice`], [`Field::batched`], [`Solution::copy_to`], [`Solution::values`] |
//! | take short time steps | [`Mass::Lumped`] |
//! | keep time steps on a GPU | [`Solver::solve_buffers`], [`Patch::Device`] |
//! | know why a solve ended | [`Report::stop`] |
//!
//! The library prints nothing. What a user should know is in [`Report::warnings`], and every
//! failure is an [`Error`].
//!
//! # Features
//!
//! | feature | adds |
//! | --- | --- |
//! | `files` | problem files, geometry files, result files, pictures, and `serde` for the reports |
//! | `cli` (default) | `files`, and the `ghostmg` command |
//! | `mpi` | [`Ranks`] of several processes, on the system's MPI |

// The unit tests share a file with the integration tests, which name the crate.
#[cfg(test)]
extern crate self as ghostmg;

mod backend;
mod bench;
#[cfg(feature = "cli")]
mod cli;
mod dofs;
mod effective;
mod error;
mod fem;
mod geometry;
mod grid;
mod halo;
#[cfg(feature = "files")]
mod io;
mod krylov;
mod linalg;
mod memory;
mod multigrid;
mod operator;
mod options;
mod parallel;
mod problem;
mod report;
mod simd;
mod solution;
mod solver;
mod sort;
#[cfg(feature = "cli")]
mod study;
mod system;
#[cfg(test)]
mod testing;
mod warning;

pub use backend::{Adapter, Nodal, devices};
pub use effective::{
    AxisReport, Bound, Effective, EffectiveOptions, EffectiveProgress, effective, effective_with,
};
pub use error::{Error, Location, Result};
pub use grid::{Grid, Point};
pub use halo::Ranks;
#[cfg(feature = "files")]
pub use io::{MeshFile, ProblemFile, Sampling};
/// The communicators that [`Ranks::new`] takes.
#[cfg(feature = "mpi")]
pub use mpi;
pub use options::{
    Backend, Cycle, Mass, Method, Options, Patch, Penalty, Smoother, Snapping, Tolerance,
};
pub use problem::{
    Boundary, Field, Image, InterfaceCondition as Interface, Material, Order, Problem, Samples,
    Shape,
};
pub use report::{
    BoundaryReport, BufferReport, ErrorNorms, GpuTraffic, InterfaceReport, MaterialReport, Probe,
    Progress, Report, Seconds, Stop,
};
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
    #[cfg(feature = "cli")]
    pub use crate::cli::run_command;
    pub use crate::error::{coordinates, number};
    #[cfg(feature = "files")]
    pub use crate::io::{
        Attached, Chart, Scale, Scan, Voxels, abandon_unfinished, check_output, check_writable,
        create_folder, example_text, output_name, read_text, write_charts, write_text,
    };
    #[cfg(feature = "cli")]
    pub use crate::study::{STUDIES, Study};
}

/// Runs the README's example as a test.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
