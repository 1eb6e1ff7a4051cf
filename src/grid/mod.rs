//! Boxes, indices, and the layout of the active nodes in memory.

mod cartesian;

pub use cartesian::{Grid, Point};
