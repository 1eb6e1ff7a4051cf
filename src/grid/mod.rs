//! Boxes, indices, and the layout of the active nodes in memory.
//!
//! `cartesian` is the user's box, and `lattice` the index space of one level. `runs` stores sets of
//! its nodes or cells, `set_algebra` combines them, and `window` reads them around a moving node.
//! `unknowns` numbers the DoFs at those nodes, and `layout` gives each its address in a `vector`.

mod cartesian;
mod lattice;
mod layout;
mod runs;
mod set_algebra;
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
