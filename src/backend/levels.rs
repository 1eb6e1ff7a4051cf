//! The hierarchy that a back end works on.

use std::sync::Arc;

use super::transfer::Transfer;
use crate::error::Result;
use crate::fem::{Assembled, Operator};
use crate::linalg::Direct;

pub(crate) struct Levels {
    /// From the finest to the coarsest. There are at least two.
    pub operators: Vec<Arc<Operator>>,
    /// Between each level and the next.
    pub transfers: Vec<Transfer>,
    /// The factors of the coarsest operator.
    pub direct: Direct,
    /// The address of each of its unknowns.
    pub direct_addresses: Vec<u32>,
}

impl Levels {
    /// Factors the last of `operators`. A part that no more than `least_hold` holds floats.
    pub fn new(
        operators: Vec<Arc<Operator>>,
        transfers: Vec<Transfer>,
        least_hold: f64,
    ) -> Result<Self> {
        let Assembled { matrix, row_sums, addresses } = operators[operators.len() - 1].assemble();
        let direct = Direct::new(&matrix, &row_sums, least_hold)?;
        Ok(Self { operators, transfers, direct, direct_addresses: addresses })
    }
}
