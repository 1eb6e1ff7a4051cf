//! Boxes, indices, and the layout of the active nodes in memory.

mod cartesian;
mod lattice;
mod layout;
mod runs;
mod unknowns;
mod vector;
mod window;

pub use cartesian::{Grid, Point};
pub(crate) use lattice::{Index, Lattice, corner, has_bit};
pub(crate) use layout::{LANES, Layout, split_mut};
pub(crate) use runs::{Run, RunSet};
pub(crate) use unknowns::{EnrichedDofs, Numbering, Unknown};
pub(crate) use vector::Vector;
pub(crate) use window::{AXES, Window, is_connected, ones};
