//! Index arithmetic of multilinear prolongation. A fine node's value is interpolated from its
//! *parents* on the coarse level, and it is their *child*. `halved` tells the coarsened axes.

use std::ops::Range;

use crate::grid::{Index, Run};

/// The coarse [pairs of nodes](crate::grid::Layout) that hold the parents of a run of fine pairs.
#[inline(always)]
pub(super) fn parent_pairs(halved: [bool; 3], pairs: Run) -> Run {
    if halved[0] { pairs.parents() } else { pairs }
}

/// The parents of index `fine` along one axis.
#[inline(always)]
pub(super) fn parent_indices(halved: bool, fine: usize) -> Range<usize> {
    if halved { fine / 2..fine.div_ceil(2) + 1 } else { fine..fine + 1 }
}

/// Calls `visit` for each parent of the fine line through `node`, with the first node of the coarse
/// `pairs` on that line and the line's weight in `P`.
#[inline(always)]
pub(super) fn for_parent_lines(
    halved: [bool; 3],
    node: Index,
    pairs: Run,
    mut visit: impl FnMut(Index, f64),
) {
    let (ys, zs) = (parent_indices(halved[1], node[1]), parent_indices(halved[2], node[2]));
    let weight = [1.0, 0.5, 0.25][ys.len() + zs.len() - 2];
    for k in zs {
        for j in ys.clone() {
            visit([2 * pairs.start(), j, k], weight);
        }
    }
}

/// The children of the indices `coarse` along one axis, below `limit`.
pub(super) fn child_indices(halved: bool, coarse: Range<usize>, limit: usize) -> Range<usize> {
    if halved { (2 * coarse.start).saturating_sub(1)..limit.min(2 * coarse.end) } else { coarse }
}
