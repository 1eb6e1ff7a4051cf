//! The hierarchy that a back end works on.

use std::sync::Arc;

use crate::error::Result;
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

impl Levels {
    /// Factors the last of `operators`.
    pub fn new(operators: Vec<Arc<Operator>>) -> Result<Self> {
        let (matrix, direct_addresses) = operators[operators.len() - 1].assemble();
        Ok(Self { operators, direct: Direct::new(&matrix)?, direct_addresses })
    }

    /// The hierarchy cut off at the first level from `least` on with at most `unknowns`, if that
    /// is not the last already and its factors fit in memory.
    pub fn shortened(&self, least: usize, unknowns: usize) -> Option<Self> {
        let last = (least..self.operators.len() - 1)
            .find(|&level| self.operators[level].unknowns() <= unknowns)?;
        Self::new(self.operators[..=last].to_vec()).ok()
    }
}
