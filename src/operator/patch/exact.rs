//! Copies of a few rows whose residuals are always formed in double precision.

use std::ops::Range;

use super::sparse::SparsePatch;
use crate::linalg::Real;
use crate::parallel;

/// Rows to a task.
const TASK: usize = 1024;
/// Differences would lose a diagonal entry under this fraction of the others, even in double precision.
/// Every other row needs them, or its rounding would be a source as large as `ε` times the contrast.
const SLIVER: f64 = 1e-10;

#[derive(Default)]
pub(crate) struct ExactRows {
    pub rows: Vec<ExactRow>,
    /// Each with the place of its column in the compact `x`.
    entries: Vec<(u32, f64)>,
}

pub(crate) struct ExactRow {
    /// Its place in the compact `b`, and that of its unknown in the compact `x`.
    pub row: usize,
    pub column: usize,
    /// The sum of its entries.
    pub sum: f64,
    is_sliver: bool,
    entries: Range<usize>,
}

impl ExactRows {
    /// Adds a row that is not in the patch. Its `entries` need not have the diagonal one.
    pub fn push(
        &mut self,
        [row, column]: [usize; 2],
        sum: f64,
        entries: impl Iterator<Item = (usize, f64)>,
    ) -> &mut ExactRow {
        let start = self.entries.len();
        self.entries.extend(entries.map(|(at, entry)| (at as u32, entry)));
        let entries = start..self.entries.len();
        self.rows.push_mut(ExactRow { row, column, sum, is_sliver: false, entries })
    }

    /// Adds a `row` of the patch with some `more` entries, which give it this `sum`.
    pub fn copy(
        &mut self,
        (patch, row): (&SparsePatch, usize),
        more: impl Iterator<Item = (usize, f64)>,
        sum: f64,
    ) {
        let size: f64 = patch.compact_entries(row).map(|(_, entry)| entry.abs()).sum();
        let entries = patch.compact_entries(row).chain(more);
        self.push([row, patch.own[row] as usize], sum, entries).is_sliver =
            patch.diagonal[row] < SLIVER * size;
    }

    /// The entries of a row, each with its place in the compact `x`.
    pub fn entries(&self, row: &ExactRow) -> impl Iterator<Item = (usize, f64)> {
        self.entries[row.entries.clone()].iter().map(|&(column, entry)| (column as usize, entry))
    }

    /// `b - A x` in each row, in the [form](SparsePatch) that gives the constants no energy.
    pub fn residuals<T: Real>(&self, x: &[T], b: &[T]) -> Vec<f64> {
        parallel::map_batched(&self.rows, TASK, |row| {
            let centre: f64 = if row.is_sliver { 0.0 } else { x[row.column].into() };
            let terms = self.entries(row).map(|(at, entry)| entry * (x[at].into() - centre));
            b[row.row].into() - row.sum * centre - terms.sum::<f64>()
        })
    }
}
