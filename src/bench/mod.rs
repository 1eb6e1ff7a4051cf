//! Measuring the solver from the inside, for `ghostmg bench` and the criterion benchmarks.

#[cfg(feature = "cli")]
mod machine;
#[cfg(feature = "cli")]
mod measurement;
mod workbench;

#[cfg(feature = "cli")]
pub use machine::triad;
#[cfg(feature = "cli")]
pub use measurement::{Measurement, largest_difference, measure};
pub use workbench::Workbench;
