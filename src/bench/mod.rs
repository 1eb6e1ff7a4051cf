//! Measuring the solver from the inside, for `ghostmg bench` and the criterion benchmarks.

#[cfg(feature = "cli")]
mod machine;
#[cfg(feature = "cli")]
mod measurement;
#[cfg(feature = "cli")]
mod resident;
mod workbench;

#[cfg(feature = "cli")]
pub use machine::triad;
#[cfg(feature = "cli")]
pub use measurement::{Measurement, largest_difference, measure};
#[cfg(feature = "cli")]
pub use resident::{ResidentMeasurement, measure_resident};
pub use workbench::Workbench;
