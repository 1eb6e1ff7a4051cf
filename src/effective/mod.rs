//! The effective conductivity of a sample: between plates on two opposite faces with the rest
//! insulated, or as a periodic cell.
//!
//! `measure` is the entry. For `level_sets` it makes ordinary solves on one cut geometry. For
//! `images` it finds two bounds, from the two discretisations of a `sample`. `plates` and `periodic`
//! drive a linear system in each of the two ways, and `reporter` collects what they find.

mod images;
mod level_sets;
mod measure;
mod options;
mod periodic;
mod plates;
mod problems;
mod report;
mod reporter;
mod sample;

#[cfg(feature = "cli")]
pub(crate) use level_sets::periodic_field;
pub use measure::{effective, effective_with};
pub use options::{Bound, EffectiveOptions};
pub use report::{AxisReport, Effective, EffectiveProgress};
