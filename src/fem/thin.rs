//! A direct solve for the unknowns of layers that are much thinner than a cell.
//!
//! On a layer of thickness `t` cells, the functions that vanish along its middle have only `t²` of
//! the energy that their diagonal entries suggest. Sweeps barely move them, and no coarse level has
//! them. They lie along a surface, so a factor costs little.

use super::patch::Patch;
use super::space::Space;
use super::tied::Tied;
use crate::error::Result;
use crate::grid::Unknown;
use crate::halo::{Gathered, Part};

/// The diagonal is raised by this share, the rounding of a cycle, so that the solve cannot magnify
/// that where nothing holds a layer.
const SHIFT: f64 = 1e-7;
/// The most unknowns by dimension. Past that a factor costs more than the iterations that it saves.
const MOST_UNKNOWNS: [usize; 3] = [usize::MAX, 4_000_000, 300_000];

pub(crate) struct Thin {
    /// Rows of the patch, in order.
    pub rows: Vec<usize>,
    pub system: Gathered,
}

impl Thin {
    pub(super) fn new(space: &Space, patch: &Patch) -> Result<Option<Self>> {
        let (lattice, pieces) =
            (space.lattice(), space.domain.pieces().filter(|piece| piece.is_thin));
        let unknowns = pieces.flat_map(|piece| (0..lattice.corners()).map(|c| piece.unknown(c)));
        let mut rows: Vec<usize> = unknowns.filter_map(|at: Unknown| patch.row(at)).collect();
        rows.sort_unstable();
        if let Some(Tied { ties, rows: copies, .. }) = &patch.tied {
            // If one copy is thin, all are.
            let is_thin = |_, at: usize| f64::from(rows.binary_search(&copies[at]).is_ok());
            let thin = ties.classes().zip(ties.sum(&ties.all, is_thin)?).filter(|at| at.1 > 0.0);
            rows.extend(thin.flat_map(|(members, _)| &copies[members]));
            rows.sort_unstable();
        }
        rows.dedup();
        let ranks = &space.share().ranks;
        let count = ranks.reduce(rows.len(), |a, b| a + b)?;
        if count == 0 || count > MOST_UNKNOWNS[lattice.dim - 1] {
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
        let label = |tied: &Tied, row| Some(tied.ties.label(tied.class(patch, row)?));
        let labels = rows.iter().map(|&row| label(patch.tied.as_ref()?, row)).collect();
        Ok(Some(Self {
            system: Gathered::new(ranks, Part { entries, row_sums, labels }, 0.0)?,
            rows,
        }))
    }
}
