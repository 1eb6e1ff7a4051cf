//! The outer iteration, which the multigrid cycle preconditions, and the rule that ends it.
//!
//! A caller states what it wants as a [`Criterion`]. [`Iteration`] takes the steps, `history`
//! estimates from them what error is left, and `stopping` decides.

mod cg;
mod criterion;
mod history;
mod stopping;

pub(crate) use cg::{Iteration, Outcome, Watcher};
pub(crate) use criterion::{Balance, BalanceOf, Criterion, WORST_IMBALANCE};
pub(crate) use stopping::StoppingRule;
