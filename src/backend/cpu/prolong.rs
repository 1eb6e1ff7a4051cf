//! Prolongation from the next level: `x += P x_coarse`.

use crate::backend::Transfer;
use crate::backend::parents::{for_parent_lines, parent_pairs};
use crate::linalg::Real;
use crate::simd::vectorised;

/// One thread's scratch space for prolongation.
#[derive(Default)]
pub(super) struct Interpolator<T> {
    /// Coarse values along x, interpolated along y and z.
    pairs: Vec<[T; 2]>,
    /// The new values of the special rows, kept aside while the multilinear kernel runs.
    special: Vec<T>,
}

impl<T: Real> Interpolator<T> {
    /// Adds `P source` to `out`, which is one slab of a fine vector.
    pub fn add(&mut self, transfer: &Transfer, slab: usize, out: &mut [T], source: &[T]) {
        let base = transfer.fine.slab(slab).start;
        self.special.extend(transfer.special(slab).map(|(address, parents)| {
            let sum: f64 = parents.iter().map(|&parent| source[parent as usize].into()).sum();
            out[address - base] + T::of(sum / parents.len().max(1) as f64)
        }));
        vectorised(
            #[inline(always)]
            || self.add_multilinear(transfer, slab, out, source),
        );
        for ((address, _), value) in transfer.special(slab).zip(self.special.drain(..)) {
            out[address - base] = value;
        }
    }

    #[inline(always)]
    fn add_multilinear(&mut self, transfer: &Transfer, slab: usize, out: &mut [T], source: &[T]) {
        let (fine, coarse, pairs) = (&*transfer.fine, &*transfer.coarse, &mut self.pairs);
        let (lattice, base) = (fine.lattice(), fine.slab(slab).start);
        let (halved, half) = (lattice.halved_axes(), T::of(0.5));
        for line in lattice.lines_of(slab) {
            for number in fine.pairs.numbers(line..line + 1) {
                let (run, first) = fine.stored_run(number, slab);
                let parents = parent_pairs(halved, run);
                pairs.clear();
                pairs.resize(parents.len(), [T::default(); 2]);
                for_parent_lines(
                    halved,
                    lattice.node(0, line),
                    parents,
                    #[inline(always)]
                    |node, weight| {
                        let ([even, odd], weight) = (coarse.pair(node), T::of(weight));
                        let (evens, odds) = (&source[even..], &source[odd..]);
                        for ((pair, &a), &b) in pairs.iter_mut().zip(evens).zip(odds) {
                            *pair = [pair[0] + weight * a, pair[1] + weight * b];
                        }
                    },
                );
                let (even, odd) = out[first - base..][..2 * run.len()].split_at_mut(run.len());
                let targets = even.iter_mut().zip(odd);
                if halved[0] {
                    let row = &pairs.as_flattened()[run.start() % 2..];
                    for ((even, odd), (&left, &right)) in targets.zip(row.iter().zip(&row[1..])) {
                        *even += left;
                        *odd += half * (left + right);
                    }
                } else {
                    for ((even, odd), pair) in targets.zip(pairs.iter()) {
                        *even += pair[0];
                        *odd += pair[1];
                    }
                }
            }
        }
    }
}
