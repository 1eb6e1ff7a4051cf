//! A direct solve for the unknowns of layers that are much thinner than a cell.
//!
//! On a layer of thickness `t` cells, the functions that vanish along its middle have only `t²` of
//! the energy that their diagonal entries suggest. Sweeps barely move them, and no coarse level has
//! them. They lie along a surface, so a factor costs little.

use sprs::TriMat;

use super::patch::Patch;
use super::space::Space;
use crate::error::Result;
use crate::grid::Unknown;
use crate::linalg::Direct;

/// The diagonal is raised by this share, the rounding of a cycle, so that the solve cannot magnify
/// that where nothing holds a layer.
const SHIFT: f64 = 1e-7;
/// The most unknowns by dimension. Past that a factor costs more than the iterations that it saves.
const MOST_UNKNOWNS: [usize; 3] = [usize::MAX, 4_000_000, 300_000];

pub(crate) struct Thin {
    /// Rows of the patch, in order.
    pub rows: Vec<usize>,
    pub factor: Direct,
}

impl Thin {
    pub(super) fn new(space: &Space, patch: &Patch) -> Result<Option<Self>> {
        let (lattice, pieces) =
            (space.lattice(), space.domain.pieces().filter(|piece| piece.is_thin));
        let unknowns = pieces.flat_map(|piece| (0..lattice.corners()).map(|c| piece.unknown(c)));
        let mut rows: Vec<usize> = unknowns.filter_map(|at: Unknown| patch.row(at)).collect();
        rows.retain(|&row| patch.tied_diagonal(row).is_none());
        rows.sort_unstable();
        rows.dedup();
        if rows.is_empty() || rows.len() > MOST_UNKNOWNS[lattice.dim - 1] {
            return Ok(None);
        }
        let mut places = vec![None; patch.addresses.len()];
        (0..rows.len()).for_each(|place| places[patch.own[rows[place]] as usize] = Some(place));
        let (mut matrix, mut sums) = (TriMat::new((rows.len(), rows.len())), Vec::new());
        for (place, &row) in rows.iter().enumerate() {
            let shift = SHIFT * patch.diagonal[row];
            matrix.add_triplet(place, place, shift);
            sums.push(patch.row_sums[row] + shift);
            for (column, entry) in patch.compact_entries(row) {
                match places[column] {
                    Some(other) => matrix.add_triplet(place, other, entry),
                    None => sums[place] -= entry,
                }
            }
        }
        Ok(Some(Self { factor: Direct::new(&matrix.to_csr(), &sums, 0.0)?, rows }))
    }
}
