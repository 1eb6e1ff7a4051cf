//! Interpolation from the next level: `P`.

use crate::backend::Transfer;
use crate::backend::parents::{for_parent_lines, parent_pairs};
use crate::grid::Layout;
use crate::linalg::Real;
use crate::simd::vectorised;

/// One thread's scratch space.
#[derive(Default)]
pub(super) struct Prolongation<T> {
    /// Coarse pairs, interpolated across the lines.
    pairs: Vec<[T; 2]>,
    /// The new values of the special rows.
    special: Vec<T>,
}

impl<T: Real> Prolongation<T> {
    /// Adds `P source` to `out`, which is one slab of a fine vector.
    pub fn add(&mut self, transfer: &Transfer, slab: usize, out: &mut [T], source: &[T]) {
        let base = transfer.fine.slab(slab).start;
        self.special.extend(transfer.special(slab).map(|(address, parents)| {
            let sum: f64 = parents.iter().map(|&parent| source[parent as usize].into()).sum();
            out[address - base] + T::of(sum / parents.len().max(1) as f64)
        }));
        self.add_multilinear(&transfer.fine, slab, out, &transfer.coarse, source);
        for ((address, _), value) in transfer.special(slab).zip(self.special.drain(..)) {
            out[address - base] = value;
        }
    }

    fn add_multilinear(
        &mut self,
        fine: &Layout,
        slab: usize,
        out: &mut [T],
        coarse: &Layout,
        source: &[T],
    ) {
        let (lattice, base) = (fine.lattice(), fine.slab(slab).start);
        let (halved, half) = (lattice.halved_axes(), T::of(0.5));
        vectorised(
            #[inline(always)]
            || {
                for line in lattice.lines_of(slab) {
                    for number in fine.pairs.numbers(line..line + 1) {
                        let (run, first) = fine.stored_run(number, slab);
                        let parents = parent_pairs(halved, run);
                        self.pairs.clear();
                        self.pairs.resize(parents.len(), [T::default(); 2]);
                        for_parent_lines(
                            halved,
                            lattice.node(0, line),
                            parents,
                            #[inline(always)]
                            |node, weight| {
                                let ([even, odd], weight) = (coarse.pair(node), T::of(weight));
                                for ((pair, &a), &b) in
                                    self.pairs.iter_mut().zip(&source[even..]).zip(&source[odd..])
                                {
                                    *pair = [pair[0] + weight * a, pair[1] + weight * b];
                                }
                            },
                        );
                        let (even, odd) =
                            out[first - base..][..2 * run.len()].split_at_mut(run.len());
                        let targets = even.iter_mut().zip(odd);
                        if halved[0] {
                            let nodes = &self.pairs.as_flattened()[run.start() % 2..];
                            for ((even, odd), (&left, &right)) in
                                targets.zip(nodes.iter().zip(&nodes[1..]))
                            {
                                *even += left;
                                *odd += half * (left + right);
                            }
                        } else {
                            for ((even, odd), pair) in targets.zip(&self.pairs) {
                                *even += pair[0];
                                *odd += pair[1];
                            }
                        }
                    }
                }
            },
        );
    }
}
