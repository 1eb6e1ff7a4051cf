//! The hierarchy that a back end works on.

use std::sync::Arc;

use crate::fem::Operator;
use crate::linalg::Direct;

pub(crate) struct Levels {
    /// From the finest to the coarsest. There are at least two.
    pub operators: Vec<Arc<Operator>>,
    /// The factors of the coarsest operator.
    pub direct: Direct,
    /// The address of each of its unknowns.
    pub direct_addresses: Vec<u32>,
}
