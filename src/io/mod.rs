//! Problem files, geometry files, result files and pictures.

mod read;
mod text;
