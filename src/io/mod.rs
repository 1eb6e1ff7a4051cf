//! Problem files, geometry files, result files and pictures.

mod plot;
mod problem_file;
mod read;
mod text;
mod write;

pub use plot::{Chart, Scale, write_charts};
pub use problem_file::{Attached, ProblemFile, example_text};
pub use read::{Sampling, Scan, Voxels};
pub use text::read_text;
#[cfg(feature = "cli")]
pub(crate) use write::{Cell, Table};
pub use write::{
    abandon_unfinished, check_output, check_writable, create_folder, output_name, write_text,
};
