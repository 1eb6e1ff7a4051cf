//! Which coarse values a run of fine nodes interpolates.

use std::ops::Range;

use crate::grid::{Index, Layout, Run};

/// The coarse pairs that a run of fine pairs interpolates.
#[inline(always)]
pub(super) fn parent_pairs(halved: [bool; 3], pairs: Run) -> Run {
    if halved[0] { Layout::parent_pairs(pairs) } else { pairs }
}

/// The indices along one axis that index `fine` interpolates.
#[inline(always)]
pub(super) fn parent_indices(halved: bool, fine: usize) -> Range<usize> {
    if halved { fine / 2..fine.div_ceil(2) + 1 } else { fine..fine + 1 }
}

/// Calls `visit` for each coarse line that the fine line through `node` interpolates, with the
/// line's first node among `pairs` and its weight.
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

/// The indices along one axis, below `limit`, that interpolate some of `coarse`.
pub(super) fn child_indices(halved: bool, coarse: Range<usize>, limit: usize) -> Range<usize> {
    if halved { (2 * coarse.start).saturating_sub(1)..limit.min(2 * coarse.end) } else { coarse }
}
