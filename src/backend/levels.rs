//! The hierarchy that a back end works on, with the direct solver of its coarsest level.

use std::sync::Arc;

use super::transfer::Transfer;
use crate::error::Result;
use crate::halo::{RankMatrix, Ranks, RedundantSolver};
use crate::linalg::Real;
use crate::operator::{Operator, SparseMatrix};

pub(crate) struct Levels {
    /// From the finest to the coarsest. There are at least two.
    pub operators: Vec<Arc<Operator>>,
    /// `transfers[l]` prolongs from level `l + 1` to level `l`.
    pub transfers: Vec<Transfer>,
    /// The factored coarsest matrix, and the address of each of this rank's rows in it.
    factor: RedundantSolver,
    addresses: Vec<u32>,
}

impl Levels {
    /// Factors the last of `operators`. A connected component is treated as singular if its last
    /// pivot is at most `singular_threshold`.
    pub fn new(
        operators: Vec<Arc<Operator>>,
        transfers: Vec<Transfer>,
        singular_threshold: f64,
    ) -> Result<Self> {
        let coarsest = &operators[operators.len() - 1];
        let SparseMatrix { matrix, mut row_sums, mut addresses, classes } = coarsest.assemble();
        let (shared, mut labels) = (&coarsest.shared, vec![None; addresses.len()]);
        for (class, &row) in classes.iter().enumerate() {
            labels[row] = Some(shared.label(class));
            // The first copy of a shared DoF has the entries of them all; the rest get empty rows.
            for &copy in &shared.members[shared.members_of(class)][1..] {
                addresses.push(coarsest.layout.address_of(copy));
                labels.push(labels[row]);
                row_sums.push(0.0);
            }
        }
        let entries = matrix.iter().map(|(&entry, (i, j))| (i, j, entry)).collect();
        let own = RankMatrix { entries, row_sums, labels };
        let factor = RedundantSolver::new(coarsest.ranks(), own, singular_threshold)?;
        Ok(Self { operators, transfers, factor, addresses })
    }

    pub fn ranks(&self) -> &Ranks {
        self.operators[0].ranks()
    }

    /// `x = A⁻¹ b` on the coarsest level.
    pub fn solve_coarsest<T: Real>(&self, x: &mut [T], b: &[T]) -> Result<()> {
        let own = Vec::from_iter(self.addresses.iter().map(|&at| b[at as usize].into()));
        for (&address, value) in self.addresses.iter().zip(self.factor.solve(&own)?) {
            x[address as usize] = T::of(value);
        }
        Ok(())
    }
}
