//! Sub-cell detection: the cells where a formula or a closure may have a feature between the nodes.
//! Blocks of cells are subdivided until bounds on the level set and its gradient clear them.

use super::valleys::{SIDE, valleys};
use crate::geometry::levelset::LocalLevelSet;
use crate::grid::{Grid, Index};
use crate::halo::Partition;
use crate::parallel;
use crate::problem::space::Bounds;
use crate::problem::{
    BLOCK_SIDES, CellBlock, Enclosure, Field, Function, block_bounds, divided, is_sampled,
    narrowed, whole_block,
};

/// The contour is one gently curved sheet where the gradient varies by under this fraction.
const GENTLE: f64 = 0.5;

#[derive(Clone, Copy)]
struct Detector<'a> {
    function: &'a dyn Function,
    grid: &'a Grid,
}

/// The cells where a level set may vanish other than on one gentle sheet. Some appear twice.
pub(super) fn candidate_cells(field: &Field, grid: &Grid, partition: &Partition) -> Vec<Index> {
    let set = Detector { function: &*field.function, grid };
    let doubts = |boxes: &[Bounds]| set.enclose(boxes).iter().map(|at| set.doubts(at)).collect();
    let large = BLOCK_SIDES.into_iter().filter(|&side| side > SIDE);
    let blocks = large.fold(vec![whole_block(grid)], |blocks, side| {
        narrowed(grid, partition, blocks, side, &doubts)
    });
    parallel::flat_map(blocks, |block| {
        let mut cells = Vec::new();
        set.search(block, SIDE, &mut cells);
        cells.retain(|&cell| is_sampled(partition, [cell, cell.map(|i| i + 1)]));
        cells
    })
}

impl Detector<'_> {
    /// Appends the candidate cells of a doubtful block, by way of sub-blocks with this `side`.
    fn search(self, block: CellBlock, side: usize, cells: &mut Vec<Index>) {
        let grid = self.grid;
        let near = (side > 1).then(|| self.function.near(grid, block_bounds(grid, block, 0.4)));
        let near = near.flatten();
        let set = Detector { function: near.as_deref().unwrap_or(self.function), grid };
        let parts: Vec<CellBlock> = divided(block, side).collect();
        let boxes: Vec<Bounds> = parts.iter().map(|&part| block_bounds(grid, part, 0.0)).collect();
        for (part, bounds) in parts.into_iter().zip(set.enclose(&boxes)) {
            let local = LocalLevelSet { function: set.function, grid, cell: part[0] };
            if !set.doubts(&bounds) {
                continue;
            } else if side == 1 {
                cells.push(part[0]);
            } else if side == SIDE
                && let Some(found) = valleys(&local, part[1], &bounds)
            {
                cells.extend(found);
            } else {
                set.search(part, side / 2, cells);
            }
        }
    }

    /// Whether `bounds` allow a zero, together with a jump or a strongly varying gradient.
    fn doubts(self, bounds: &Enclosure) -> bool {
        let [rise, bend] = bounds.rise_and_bend(self.grid);
        // A block stops just short of its faces, where a layer of exactly one cell has its zeros.
        let least = if bounds.may_jump() { 0.0 } else { 1e-6 * (rise + bend) };
        bounds.value.abs().0 <= least && (bounds.may_jump() || bend > GENTLE * rise)
    }

    /// Bounds on the level set in each box: by interval arithmetic if possible, or else estimated.
    fn enclose(self, boxes: &[Bounds]) -> Vec<Enclosure> {
        let Self { function, grid } = self;
        let Some(mut found) = function.enclose(grid, boxes) else {
            return Enclosure::estimates(function, grid, boxes);
        };
        // Where a part of a formula jumps, as `mod` and `atan2` do, the whole often does not.
        let is_cell =
            |at: &Bounds| (0..grid.dim()).all(|i| at.sides()[i] < 1.5 * grid.spacing()[i]);
        for (bounds, at) in found.iter_mut().zip(boxes) {
            if bounds.may_jump() && self.doubts(bounds) && is_cell(at) {
                *bounds = Enclosure::estimates(function, grid, &[*at])[0];
            }
        }
        found
    }
}
