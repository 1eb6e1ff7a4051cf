//! The constants on each connected component, which the matrix may barely see or not at all.

pub(super) mod compatibility;
mod constraints;

pub(super) use constraints::ModeWeights;
pub(crate) use constraints::{Constraint, NullSpace};
