//! Problem files, geometry files, result files and pictures.
//!
//! For input, `problem_file` calls `read` for the files that a problem names, and both decode
//! `text`. For output, `write` picks a format and calls `plot` for pictures; both visit the nodes
//! by `lines`, and replace files through `atomic`.

mod atomic;
mod lines;
mod plot;
mod problem_file;
mod read;
mod text;
mod write;

pub use atomic::{abandon_unfinished, check_writable, create_folder, write_text};
pub use plot::{Chart, Scale, write_charts};
pub use problem_file::{Attached, ProblemFile, example_text};
pub use read::{MeshFile, Sampling, Scan, Voxels};
pub use text::read_text;
#[cfg(feature = "cli")]
pub(crate) use write::{CsvCell, CsvTable};
pub use write::{check_output, output_name};
