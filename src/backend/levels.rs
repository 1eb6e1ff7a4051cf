//! The hierarchy that a back end works on.

use std::sync::Arc;

use super::coarsest::Coarsest;
use super::transfer::Transfer;
use crate::error::Result;
use crate::halo::Ranks;
use crate::operator::Operator;

pub(crate) struct Levels {
    /// From the finest to the coarsest. There are at least two.
    pub operators: Vec<Arc<Operator>>,
    /// Between each level and the next.
    pub transfers: Vec<Transfer>,
    pub coarsest: Coarsest,
}

impl Levels {
    /// Factors the last of `operators`. A part that no more than `least_hold` holds floats.
    pub fn new(
        operators: Vec<Arc<Operator>>,
        transfers: Vec<Transfer>,
        singular_threshold: f64,
    ) -> Result<Self> {
        let coarsest = Coarsest::new(&operators[operators.len() - 1], singular_threshold)?;
        Ok(Self { operators, transfers, coarsest })
    }

    pub fn ranks(&self) -> &Ranks {
        self.operators[0].ranks()
    }
}
