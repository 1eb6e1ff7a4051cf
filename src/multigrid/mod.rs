//! Levels, cycles and the outer iteration, written once for every dimension and back end.

mod coarsen;
mod cycle;
mod factor;
mod galerkin;
mod hat;
mod iteration;
mod means;
mod parents;
mod pieces;
mod split;
mod stopping;
#[cfg(test)]
mod tests;

pub(crate) use coarsen::build_levels;
pub(crate) use cycle::cycle;
pub(crate) use factor::cycle_ratios;
pub(crate) use iteration::{Iteration, Outcome};
