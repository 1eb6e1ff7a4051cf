//! The multigrid method, written once for every dimension and back end: the coarse levels, and the
//! cycles over them.

mod coarsening;
mod cycle;
mod factor;
#[cfg(test)]
mod tests;

pub(crate) use coarsening::build_levels;
pub(crate) use cycle::{cycle, full_multigrid};
pub(crate) use factor::cycle_ratios;
