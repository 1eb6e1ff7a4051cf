//! Sub-cell detection: the cells where a primitive may have a feature between the nodes.
//! Blocks of cells are subdivided until bounds on the level set and its gradient clear them.

use super::valleys::{SIDE, valleys};
use crate::geometry::levelset::LocalLevelSet;
use crate::grid::{Grid, Index};
use crate::problem::space::Bounds;
use crate::problem::{BLOCK_SIDES, CellBlock, Enclosure, Function, Points, block_bounds, divided};

/// The contour is one gently curved sheet where the gradient varies by under this fraction.
const GENTLE: f64 = 0.5;

#[derive(Clone, Copy)]
struct Detector<'a> {
    function: &'a dyn Function,
    grid: &'a Grid,
}

/// The cells in and beside a block where a primitive may vanish other than on one gentle sheet.
/// Some appear twice.
pub(crate) fn candidate_cells(
    function: &dyn Function,
    grid: &Grid,
    block: CellBlock,
) -> Vec<Index> {
    let (longest, mut cells) = ((0..3).map(|i| block[1][i] - block[0][i]).max(), Vec::new());
    let side = longest.unwrap_or(1).next_power_of_two().clamp(SIDE, BLOCK_SIDES[0]);
    Detector { function, grid }.search(block, side, &mut cells);
    cells
}

impl Detector<'_> {
    /// Appends the candidate cells of a doubtful block, by way of sub-blocks with this `side`.
    fn search(self, block: CellBlock, side: usize, cells: &mut Vec<Index>) {
        let grid = self.grid;
        let near = (2..=SIDE)
            .contains(&side)
            .then(|| self.function.near(grid, block_bounds(grid, block, 0.4)));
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
        let (at, mut middles) =
            (Vec::from_iter(boxes.iter().map(Bounds::middle)), vec![0.0; boxes.len()]);
        if found.iter().any(|bounds| self.doubts(bounds)) {
            function.at(Points { grid, at: &at, normals: &[] }, &mut middles);
            for ((bounds, at), middle) in found.iter_mut().zip(boxes).zip(middles) {
                *bounds = bounds.centred(at, middle);
            }
        }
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
