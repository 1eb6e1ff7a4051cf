//! The front door: set a problem up once, and solve it as often as its data change.
//!
//! Read `setup` and then `solve`. The first goes from a `Problem` to a `LinearSystem`, with
//! `partition` and `footprint` to divide and size the work. The second goes from the data to a
//! `Solution`, or to the message of a `failure`. `state` is what a [`Solver`] keeps in between.
//! The other files are more ways in: a `guess`, `buffers` on a device, a caller's own `algebra`,
//! and the `analysis` of the method.

mod algebra;
mod analysis;
mod buffers;
mod failure;
mod footprint;
mod guess;
mod partition;
mod setup;
mod solve;
mod stages;
mod state;

pub use analysis::{Factor, System};
pub(crate) use partition::partition;
pub(crate) use setup::{CutGeometry, open_device};
pub use state::Solver;
