//! The coarse levels.

mod aggregates;
mod aggregation;
mod galerkin;
mod hierarchy;
mod means;
mod parents;
mod support;

pub(crate) use hierarchy::build_levels;
