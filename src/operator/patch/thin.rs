//! A direct solve for the unknowns of layers that are much thinner than a cell.
//!
//! On a layer of thickness `t` cells, the functions that vanish along its middle have only `t²` of
//! the energy that their diagonal entries suggest. Sweeps barely move them, and no coarse level has
//! them. They lie along a surface, so a factor costs little.

use super::shared::SharedRows;
use super::sparse::SparsePatch;
use crate::error::Result;
use crate::grid::Unknown;
use crate::halo::{RankMatrix, Ranks, RedundantSolver};

/// The diagonal is raised by this share, the rounding of a cycle, so that the solve cannot magnify
/// that where nothing holds a layer.
const SHIFT: f64 = 1e-7;
/// The most unknowns by dimension. Past that a factor costs more than the iterations that it saves.
const MOST_UNKNOWNS: [usize; 3] = [usize::MAX, 4_000_000, 300_000];

pub(crate) struct ThinLayers {
    /// Rows of the patch, in order.
    pub rows: Vec<usize>,
    pub system: RedundantSolver,
}

impl ThinLayers {
    /// The solve for the `unknowns` of the thin sub-cells, if there are any and not too many.
    pub fn new(
        unknowns: impl Iterator<Item = Unknown>,
        patch: &SparsePatch,
        ranks: &Ranks,
    ) -> Result<Option<Self>> {
        let mut rows: Vec<usize> = unknowns.filter_map(|at: Unknown| patch.row(at)).collect();
        rows.sort_unstable();
        if let Some(SharedRows { shared, rows: copies, .. }) = &patch.shared_rows {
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
        let label = |shared_rows: &SharedRows, row| {
            Some(shared_rows.shared.label(shared_rows.class(patch, row)?))
        };
        let labels = rows.iter().map(|&row| label(patch.shared_rows.as_ref()?, row)).collect();
        Ok(Some(Self {
            system: RedundantSolver::new(ranks, RankMatrix { entries, row_sums, labels }, 0.0)?,
            rows,
        }))
    }
}
