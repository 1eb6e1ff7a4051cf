mod cg;
mod stopping;

pub(crate) use cg::{Iteration, Outcome};
