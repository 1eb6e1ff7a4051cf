//! The answer: values, gradients, fluxes and error norms.
//!
//! `interpolant` evaluates the discrete function, and `recovery` its gradient to second order.
//! `boundaries`, `materials`, `interfaces` and `error_norms` measure it for the report. `answer` holds
//! the [`Solution`], to which `bulk` adds array access and `surface` what result files need.

mod answer;
mod boundaries;
mod bulk;
mod error_cells;
mod error_norms;
mod error_subcells;
mod interfaces;
mod interpolant;
mod materials;
mod recovery;
#[cfg(feature = "files")]
mod surface;

pub use answer::Solution;
pub(crate) use interpolant::nodal_field;
#[cfg(feature = "files")]
pub(crate) use surface::SurfaceFacet;
