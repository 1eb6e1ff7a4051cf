//! The multigrid method, written once for every dimension and back end: `coarsening` makes the
//! levels, `cycle` visits them, and `factor` measures how well a cycle converges.

mod coarsening;
mod cycle;
mod factor;
#[cfg(test)]
mod tests;

pub(crate) use coarsening::build_levels;
pub(crate) use cycle::{cycle, full_multigrid};
pub(crate) use factor::cycle_ratios;
