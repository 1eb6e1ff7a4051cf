//! A direct solve for the unknowns of layers that are much thinner than a cell.
//!
//! On a layer of thickness `t` cells, the functions that vanish along its middle have only `t²` of
//! the energy that their diagonal entries suggest. Sweeps barely move them, and no coarse level has
//! them. They lie along a surface, so a factor costs little.

use super::shared::SharedRows;
use super::sparse::SparsePatch;
use crate::error::Result;
use crate::halo::{RankMatrix, Ranks, RedundantSolver};

/// The diagonal is raised by this fraction, the rounding error of a cycle, so that the solve cannot
/// magnify that error on a layer whose matrix is singular.
const SHIFT: f64 = 1e-7;
/// The most unknowns by dimension. Past that a factor costs more than the iterations that it saves.
const MOST_UNKNOWNS: [usize; 3] = [usize::MAX, 4_000_000, 300_000];

pub(crate) struct ThinLayers {
    /// Rows of the patch, in order.
    pub rows: Vec<usize>,
    pub system: RedundantSolver,
}

impl ThinLayers {
    /// Factors the block of the patch on some `rows`, if there are any and not too many.
    pub fn new(
        mut rows: Vec<usize>,
        patch: &SparsePatch,
        shared_rows: &Option<SharedRows>,
        ranks: &Ranks,
    ) -> Result<Option<Self>> {
        rows.sort_unstable();
        if let Some(SharedRows { shared, rows: copies, .. }) = shared_rows {
            // If one copy is thin, all are.
            let is_thin = |_, at: usize| f64::from(rows.binary_search(&copies[at]).is_ok());
            let thin =
                shared.classes().zip(shared.sum(&shared.all, is_thin)?).filter(|at| at.1 > 0.0);
            rows.extend(thin.flat_map(|(members, _)| &copies[members]));
            rows.sort_unstable();
        }
        rows.dedup();
        let count = ranks.reduce(rows.len(), |a, b| a + b)?;
        if count == 0 || count > MOST_UNKNOWNS[patch.unknowns.nodes.lattice.dim - 1] {
            return Ok(None);
        }
        let mut places = vec![None; patch.addresses.len()];
        (0..rows.len()).for_each(|place| places[patch.own[rows[place]] as usize] = Some(place));
        let (mut entries, mut row_sums) = (Vec::new(), Vec::new());
        for (place, &row) in rows.iter().enumerate() {
            let shift = SHIFT * patch.diagonal[row];
            entries.push((place, place, shift));
            row_sums.push(patch.row_sums[row] + shift);
            for (column, entry) in patch.compact_entries(row) {
                match places[column] {
                    Some(other) => entries.push((place, other, entry)),
                    None => row_sums[place] -= entry,
                }
            }
        }
        let label = |&row: &usize| {
            let copies = shared_rows.as_ref()?;
            Some(copies.shared.label(copies.class(patch, row)?))
        };
        let own = RankMatrix { entries, row_sums, labels: rows.iter().map(label).collect() };
        Ok(Some(Self { system: RedundantSolver::new(ranks, own, 0.0)?, rows }))
    }
}
