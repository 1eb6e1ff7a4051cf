//! Restriction to the next level: `R = Pᵀ`.

use std::ops::Range;

use crate::backend::Transfer;
use crate::backend::parents::{child_indices, for_parent_lines, parent_indices, parent_pairs};
use crate::grid::Layout;
use crate::linalg::Real;
use crate::parallel;
use crate::simd::vectorised;

/// Returns one slab of a fine vector, or else computes it into the buffer, so that a residual never
/// goes to memory.
type SlabSource<'a, T> = dyn Fn(usize, &mut Vec<T>) -> Option<&'a [T]> + Sync + 'a;

/// `target = Pᵀ values`.
pub(super) fn restrict<T: Real>(transfer: &Transfer, target: &mut [T], values: &SlabSource<T>) {
    let (fine, coarse, lattice) = (&transfer.fine, &transfer.coarse, transfer.fine.lattice());
    let halved = lattice.halved_axes()[lattice.slab_axis()];
    parallel::for_each(coarse.split_bands(target), |(slabs, part)| {
        let base = coarse.slab(slabs.start).start;
        let children = child_indices(halved, slabs.clone(), lattice.slabs());
        let (mut buffer, mut pairs, mut cleared) = (Vec::new(), Vec::new(), base);
        for child in children {
            // A coarse slab is zeroed just before its first child adds to it, while it is in cache.
            let needed = coarse.slab_starts[parent_indices(halved, child).end.min(slabs.end)];
            part[cleared - base..needed - base].fill(T::default());
            cleared = needed;
            let mut given = values(child, &mut buffer);
            if let Some(values) = given.take_if(|_| transfer.special(child).len() > 0) {
                values.clone_into(&mut buffer);
            }
            // The special rows go first, and leave zeros for the multilinear ones.
            for (address, parents) in transfer.special(child) {
                let value = std::mem::take(&mut buffer[address - fine.slab(child).start]);
                let term = T::of(value.into() / parents.len() as f64);
                for &parent in parents {
                    // Parents outside these slabs are left to another band.
                    if let Some(sum) = part.get_mut((parent as usize).wrapping_sub(base)) {
                        *sum += term;
                    }
                }
            }
            let values = given.unwrap_or(&buffer);
            vectorised(
                #[inline(always)]
                || add_slab(fine, child, values, coarse, (&slabs, part), &mut pairs),
            );
        }
    });
}

/// Adds the restriction of one fine slab to the coarse `slabs`, whose values are `part`. Each
/// fine run is restricted along x into `pairs`, which are then added to the parents of its line.
#[inline(always)]
fn add_slab<T: Real>(
    fine: &Layout,
    slab: usize,
    values: &[T],
    coarse: &Layout,
    (slabs, part): (&Range<usize>, &mut [T]),
    pairs: &mut Vec<[T; 2]>,
) {
    let (lattice, half, zero) = (fine.lattice(), T::of(0.5), T::default());
    let (halved, base) = (lattice.halved_axes(), coarse.slab(slabs.start).start);
    for line in lattice.lines_of(slab) {
        for number in fine.pairs.numbers(line..line + 1) {
            let (run, first) = fine.stored_run(number, slab);
            let (even, odd) =
                values[first - fine.slab(slab).start..][..2 * run.len()].split_at(run.len());
            let parents = parent_pairs(halved, run);
            pairs.resize(parents.len(), [zero; 2]);
            if halved[0] {
                (pairs[0], pairs[parents.len() - 1]) = ([zero; 2], [zero; 2]);
                let nodes = &mut pairs.as_flattened_mut()[run.start() % 2..];
                nodes[0] = even[0] + half * odd[0];
                let centres = nodes[1..].iter_mut().zip(&even[1..]);
                for ((node, &centre), (&left, &right)) in centres.zip(odd.iter().zip(&odd[1..])) {
                    *node = centre + half * (left + right);
                }
                nodes[run.len()] = half * odd[run.len() - 1];
            } else {
                for ((pair, &even), &odd) in pairs.iter_mut().zip(even).zip(odd) {
                    *pair = [even, odd];
                }
            }
            for_parent_lines(
                halved,
                lattice.node(0, line),
                parents,
                #[inline(always)]
                |node, weight| {
                    if slabs.contains(&node[lattice.slab_axis()]) {
                        let ([even, odd], weight) = (coarse.pair(node), T::of(weight));
                        let (evens, odds) = part[even - base..].split_at_mut(odd - even);
                        for ((pair, even), odd) in pairs.iter().zip(evens).zip(odds) {
                            *even += weight * pair[0];
                            *odd += weight * pair[1];
                        }
                    }
                },
            );
        }
    }
}
