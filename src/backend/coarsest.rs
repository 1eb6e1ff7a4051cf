//! The direct solve on the coarsest level.

use crate::error::Result;
use crate::halo::{RankMatrix, RedundantSolver};
use crate::linalg::Real;
use crate::operator::{Operator, SparseMatrix};

pub(crate) struct Coarsest {
    system: RedundantSolver,
    /// The address of each of this rank's unknowns, copies included.
    addresses: Vec<u32>,
}

impl Coarsest {
    /// A part that no more than `least_hold` holds floats.
    pub fn new(operator: &Operator, singular_threshold: f64) -> Result<Self> {
        let SparseMatrix { matrix, mut row_sums, mut addresses, classes } = operator.assemble();
        let (shared, mut labels) = (&operator.shared, vec![None; addresses.len()]);
        for (class, &row) in classes.iter().enumerate() {
            labels[row] = Some(shared.label(class));
            // The first copy has the entries of them all.
            for &copy in &shared.members[shared.members_of(class)][1..] {
                addresses.push(operator.layout.address_of(copy));
                labels.push(labels[row]);
                row_sums.push(0.0);
            }
        }
        let entries = matrix.iter().map(|(&entry, (i, j))| (i, j, entry)).collect();
        let part = RankMatrix { entries, row_sums, labels };
        Ok(Self {
            system: RedundantSolver::new(operator.ranks(), part, singular_threshold)?,
            addresses,
        })
    }

    /// `x = A⁻¹ b`.
    pub fn solve<T: Real>(&self, x: &mut [T], b: &[T]) -> Result<()> {
        let own = Vec::from_iter(self.addresses.iter().map(|&at| b[at as usize].into()));
        for (&address, value) in self.addresses.iter().zip(self.system.solve(&own)?) {
            x[address as usize] = T::of(value);
        }
        Ok(())
    }
}
