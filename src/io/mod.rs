//! Problem files, geometry files, result files and pictures.

mod problem_file;
mod read;
mod text;

pub use problem_file::ProblemFile;
