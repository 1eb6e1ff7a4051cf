//! Levels, cycles and the outer iteration, written once for every dimension and back end.

mod cycle;
mod factor;
mod galerkin;
mod iteration;
mod stopping;
#[cfg(test)]
mod tests;

pub(crate) use factor::cycle_ratios;
pub(crate) use galerkin::build_levels;
pub(crate) use iteration::{Iteration, Outcome};
