//! The hierarchy that a back end works on, with the direct solver of its coarsest level.

use std::collections::HashMap;
use std::sync::Arc;

use super::transfer::Transfer;
use crate::error::Result;
use crate::halo::{RankMatrix, Ranks, RedundantSolver};
use crate::linalg::{FactorLimits, Real};
use crate::operator::{Operator, SparseMatrix};

pub(crate) struct Levels {
    /// From the finest to the coarsest. There are at least two.
    pub operators: Vec<Arc<Operator>>,
    /// `transfers[l]` prolongs from level `l + 1` to level `l`.
    pub transfers: Vec<Transfer>,
    /// The factored coarsest matrix, and the address of each of this rank's rows in it.
    factor: RedundantSolver,
    addresses: Vec<u32>,
    /// The same with the terminals, if there are any. Their rows come last.
    bordered: Option<RedundantSolver>,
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
        let limits = FactorLimits { singular_threshold, ..FactorLimits::default() };
        let factor = |own| RedundantSolver::new(coarsest.ranks(), own, limits);
        let has_terminals = coarsest.terminals.count() > 0;
        let bordered = has_terminals.then(|| factor(border(own.clone(), coarsest, &addresses)));
        let (bordered, factor) = (bordered.transpose()?, factor(own)?);
        Ok(Self { operators, transfers, factor, addresses, bordered })
    }

    pub fn ranks(&self) -> &Ranks {
        self.operators[0].ranks()
    }

    /// `x = A⁻¹ b` on the coarsest level. Both come as a whole vector, and the entries of the terminals
    /// unless those are held at zero.
    pub fn solve_coarsest<T: Real>(&self, x: [&mut [T]; 2], b: [&[T]; 2]) -> Result<()> {
        let own = self.addresses.iter().map(|&at| &b[0][at as usize]).chain(b[1]);
        let own = Vec::from_iter(own.map(|&load| load.into()));
        let factor = self.bordered.as_ref().filter(|_| !b[1].is_empty()).unwrap_or(&self.factor);
        let mut values = factor.solve(&own)?.map(T::of);
        self.addresses.iter().zip(&mut values).for_each(|(&at, value)| x[0][at as usize] = value);
        x[1].iter_mut().zip(values).for_each(|(x, value)| *x = value);
        Ok(())
    }
}

/// Adds the terminals of an `operator` to its `matrix`, whose rows have these `addresses`.
fn border(mut matrix: RankMatrix, operator: &Operator, addresses: &[u32]) -> RankMatrix {
    let Operator { patch, terminals, .. } = operator;
    let rows: HashMap<u32, usize> = addresses.iter().copied().zip(0..).collect();
    let row_of = |column: usize| match patch.addresses.get(column) {
        Some(address) => rows[address],
        None => addresses.len() + column - patch.first_terminal(),
    };
    for row in &terminals.coupled.rows {
        let own = row_of(row.column);
        // In this order, a sum that is zero comes out so.
        matrix.row_sums[own] = (matrix.row_sums[own] - patch.row_sums[row.row]) + row.sum;
        matrix.entries.extend(terminals.border(row).map(|(at, entry)| (own, row_of(at), entry)));
    }
    for (row, terminal) in terminals.own.rows.iter().zip(0..) {
        let entries = terminals.own.entries(row).chain([(row.column, terminals.diagonal(row))]);
        matrix.entries.extend(entries.map(|(at, entry)| (row_of(row.column), row_of(at), entry)));
        matrix.row_sums.push(row.sum);
        matrix.labels.push(Some(u64::MAX - terminal));
    }
    matrix
}
