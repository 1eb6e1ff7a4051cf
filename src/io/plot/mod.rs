//! Pictures as PNG files, drawn with a font that is built in.

mod axis;
mod body;
mod canvas;
mod chart;
mod field;
mod slice;

pub use axis::Scale;
pub use chart::{Chart, write_charts};
pub(super) use field::write_field;
