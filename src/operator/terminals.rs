//! *Terminals*: unknowns that lie at no node and couple to any number of patch DoFs, as the potential
//! of a floating conductor does. They border the matrix `A` of the grid:
//!
//! ```text
//! [ A   B ] [ u ]   [ f ]
//! [ Bᵀ  D ] [ v ] = [ q ]
//! ```
//!
//! The stencils and the patch hold `A` alone, which is the matrix with all terminals held at zero. A
//! terminal's value, load and residual follow those of the patch in its compact vectors. As with a
//! shared DoF, every rank has the value, and its own part of the row and of the load.

use super::patch::{ExactRow, ExactRows, SparsePatch};
use crate::error::Result;
use crate::grid::Unknown;
use crate::halo::Ranks;
use crate::sort;

/// A row sum under this fraction of the terms that it is the difference of is rounding.
const ROUNDING: f64 = 1e-14;

/// This rank's terms of `B` and `D`, in any order.
#[derive(Default)]
pub(crate) struct TerminalCouplings {
    /// Terms of `B`: a patch DoF, a terminal and their coupling.
    pub with_dofs: Vec<(Unknown, usize, f64)>,
    /// Terms of `D` off its diagonal. Each stands for its mirror image too.
    pub between: Vec<(usize, usize, f64)>,
    /// The sum of each terminal's row, which gives the diagonal of `D`.
    pub sums: Vec<f64>,
}

/// The rows of the bordered matrix that differ from those of `A`.
#[derive(Default)]
pub(crate) struct Terminals {
    /// The rows of the patch that couple to a terminal.
    pub coupled: ExactRows,
    /// The terminals' rows, without their diagonal entries.
    pub own: ExactRows,
    /// The factor of each terminal's Jacobi step. As in the ℓ1 smoother, its couplings to other
    /// terminals are added to its diagonal entry, so that the step always converges.
    pub steps: Vec<f64>,
    /// Where the terminals start in the compact `x`.
    first: usize,
}

/// Sorts the `terms` of a matrix by row and column, and adds up those of one entry.
fn merged(mut terms: Vec<(usize, usize, f64)>) -> Vec<(usize, usize, f64)> {
    sort::by_key(&mut terms, |&(i, j, _)| (i as u128) << 64 | j as u128);
    let entries = terms.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1));
    entries.map(|terms| (terms[0].0, terms[0].1, terms.iter().map(|term| term.2).sum())).collect()
}

impl Terminals {
    pub fn new(couplings: TerminalCouplings, patch: &SparsePatch, ranks: &Ranks) -> Result<Self> {
        let TerminalCouplings { with_dofs, between, sums } = couplings;
        let first = patch.first_terminal();
        let mut this = Self { first, ..Self::default() };
        if sums.is_empty() {
            return Ok(this);
        }
        let row = |dof| patch.row(dof).expect("terminals couple only to the patch");
        let border = merged(Vec::from_iter(with_dofs.iter().map(|at| (row(at.0), at.1, at.2))));
        for terms in border.chunk_by(|a, b| a.0 == b.0) {
            // Rounding left in the sum would ground the terminal, and firmly so at a high contrast.
            let row = terms[0].0;
            let sum = patch.row_sums[row] + terms.iter().map(|term| term.2).sum::<f64>();
            let size = patch.diagonal[row] + terms.iter().map(|term| term.2.abs()).sum::<f64>();
            let sum = if sum.abs() > ROUNDING * size { sum } else { 0.0 };
            let entries = terms.iter().map(|&(_, to, entry)| (first + to, entry));
            this.coupled.copy((patch, row), entries, sum);
        }

        let transposed =
            border.iter().map(|&(row, to, entry)| (to, patch.own[row] as usize, entry));
        let mirrored =
            between.iter().flat_map(|&(a, b, at)| [(a, first + b, at), (b, first + a, at)]);
        let mut terms = &merged(transposed.chain(mirrored).collect())[..];
        for (terminal, &sum) in sums.iter().enumerate() {
            let own;
            (own, terms) = terms.split_at(terms.partition_point(|term| term.0 == terminal));
            let entries = own.iter().map(|&(_, column, entry)| (column, entry));
            this.own.push([patch.rows() + terminal, first + terminal], sum, entries);
        }
        let damped = |row: &ExactRow| {
            let others = this.own.entries(row).filter(|entry| entry.0 >= first);
            this.diagonal(row) + others.map(|(_, entry)| entry.abs()).sum::<f64>()
        };
        let mut diagonals = Vec::from_iter(this.own.rows.iter().map(damped));
        ranks.sum_each(&mut diagonals)?;
        this.steps = diagonals.iter().map(|&at| if at > 0.0 { at.recip() } else { 0.0 }).collect();
        Ok(this)
    }

    pub fn count(&self) -> usize {
        self.own.rows.len()
    }

    /// The entries of `B` in a coupled `row`, each with its place in the compact `x`.
    pub fn border(&self, row: &ExactRow) -> impl Iterator<Item = (usize, f64)> {
        self.coupled.entries(row).skip_while(|entry| entry.0 < self.first)
    }

    /// This rank's part of the diagonal entry in a terminal's `row`.
    pub fn diagonal(&self, row: &ExactRow) -> f64 {
        row.sum - self.own.entries(row).map(|(_, entry)| entry).sum::<f64>()
    }
}
