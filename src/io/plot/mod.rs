//! Pictures as PNG files, drawn with a font that is built in. A `chart` shows lines, and a
//! `field` shows each `slice` and the `body` of a solution. Both draw an `axis` on a `canvas`.

mod axis;
mod body;
mod canvas;
mod chart;
mod field;
mod slice;

pub use axis::Scale;
pub use chart::{Chart, write_charts};
pub(super) use field::write_field;
