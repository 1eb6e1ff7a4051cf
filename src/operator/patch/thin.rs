//! A direct solve for the unknowns of layers that are much thinner than a cell.
//!
//! On a layer of thickness `t` cells, the functions that vanish along its middle have only `t²` of
//! the energy that their diagonal entries suggest. Sweeps barely move them, and no coarse level has
//! them. They lie along a surface, so a factor costs little.

use super::exact::ExactRows;
use super::shared::SharedRows;
use super::sparse::SparsePatch;
use crate::error::Result;
use crate::halo::{RankMatrix, Ranks, RedundantSolver};
use crate::linalg::FactorLimits;

/// Each diagonal entry is raised by this fraction of the terms that tie its row to the boundary and
/// to other rows. A cycle rounds the residual by `ε = 6e-8`, and the energy that the solve makes of
/// that error must stay small: it is `ε²` over this at most.
const SHIFT: f64 = 1e-13;
/// The rows are those of elements, and not of a Galerkin product, so they are right to the last digits.
const NULL_PIVOT: f64 = 1e-15;
/// The factor of `n` unknowns along a surface takes about `150 n^1.5` multiplications, as many as
/// some ten cycles on the volume around it. Layers that fill a volume take about `n²`, and are left
/// out if that is over both this multiple of `n^1.5` and about two minutes' work.
const SURFACE_WORK: f64 = 1500.0;
const AFFORDABLE_WORK: f64 = 1e11;

pub(crate) struct ThinLayers {
    /// In single precision their entries would be off by more than that energy.
    pub rows: ExactRows,
    pub system: RedundantSolver,
}

impl ThinLayers {
    /// By how much they may raise the residual's floor. The solve magnifies the rounding of the
    /// residual, and the cycle then rounds that to single precision.
    pub fn floor_factor(&self) -> f64 {
        f64::from(f32::EPSILON) / SHIFT
    }

    /// Factors the block of the patch on some `rows`, if there are any. If that would cost too much,
    /// it fails with `Error::TooLarge` on all ranks.
    pub fn new(
        mut rows: Vec<usize>,
        patch: &SparsePatch,
        shared_rows: &Option<SharedRows>,
        ranks: &Ranks,
        singular_threshold: f64,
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
        if count == 0 {
            return Ok(None);
        }
        let mut places = vec![None; patch.addresses.len()];
        (0..rows.len()).for_each(|place| places[patch.own[rows[place]] as usize] = Some(place));
        let (mut entries, mut row_sums, mut exact) = (Vec::new(), Vec::new(), ExactRows::default());
        for (place, &row) in rows.iter().enumerate() {
            exact.copy((patch, row), std::iter::empty(), patch.row_sums[row]);
            row_sums.push(patch.row_sums[row]);
            for (column, entry) in patch.compact_entries(row) {
                match places[column] {
                    Some(other) => entries.push((place, other, entry)),
                    None => row_sums[place] -= entry,
                }
            }
            let shift = SHIFT * row_sums[place].abs().min(patch.diagonal[row]);
            entries.push((place, place, shift));
            row_sums[place] += shift;
        }
        let label = |&row: &usize| {
            let copies = shared_rows.as_ref()?;
            Some(copies.shared.label(copies.class(patch, row)?))
        };
        let own = RankMatrix { entries, row_sums, labels: rows.iter().map(label).collect() };
        let work = AFFORDABLE_WORK.max(SURFACE_WORK * (count as f64).powf(1.5));
        let limits = FactorLimits { singular_threshold, null_pivot: NULL_PIVOT, work };
        Ok(Some(Self { system: RedundantSolver::new(ranks, own, limits)?, rows: exact }))
    }
}
