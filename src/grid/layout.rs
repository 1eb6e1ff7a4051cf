//! Where each DoF's value lives in a vector.
//!
//! Only nodes near the domain are stored, in pairs `(2 m, 2 m + 1)` along x. A run of pairs keeps
//! all its even nodes and then all its odd ones, so that one colour of the smoother and each of its
//! neighbours are contiguous in memory. A cell's coefficient lives at its lowest node. The enriched
//! DoFs of a slab follow its pairs.

use std::ops::Range;
use std::sync::Arc;

use super::lattice::{Index, Lattice};
use super::runs::{Run, RunSet};
use super::unknowns::{EnrichedDofs, Numbering, Unknown};
use crate::error::{Error, Result};
use crate::parallel;

/// The kernels work on this many values at once. Each slab ends with as much padding, so that a
/// kernel can read past its last node without leaving the slab.
pub(crate) const LANES: usize = 16;

/// Below this many values a level is not worth waking another thread.
const LEAST_BAND: usize = 1 << 14;

/// The addresses of one level's unknowns. Each fits 32 bits, as the kernels' tables need.
#[derive(Debug)]
pub(crate) struct Layout {
    pub pairs: RunSet,
    pub enriched: Arc<EnrichedDofs>,
    /// The first address of each slab, and then the length of a vector.
    pub slab_starts: Vec<usize>,
}

impl Layout {
    /// A layout that holds the standard DoFs of `nodes`, and the `enriched` DoFs.
    pub fn new(nodes: &RunSet, enriched: Arc<EnrichedDofs>) -> Result<Arc<Self>> {
        let pairs_of = |run: &Run| Run::new(run.start() / 2, run.end().div_ceil(2));
        let pairs = RunSet::build(nodes.lattice, |line, pairs| {
            pairs.extend(nodes.line(line).iter().map(pairs_of));
        });
        Self::of_pairs(pairs, enriched)
    }

    /// A layout on the next level that holds every node which a node of this one interpolates.
    pub fn coarser(&self, enriched: Arc<EnrichedDofs>) -> Result<Arc<Self>> {
        Self::of_pairs(self.pairs.parent_nodes(), enriched)
    }

    fn of_pairs(pairs: RunSet, enriched: Arc<EnrichedDofs>) -> Result<Arc<Self>> {
        let start = |slab| 2 * pairs.count_before_slab(slab) + enriched.before(slab) + slab * LANES;
        let slab_starts = (0..=pairs.lattice.slabs()).map(start).collect();
        let layout = Self { pairs, enriched, slab_starts };
        let (len, limit) = (layout.len(), u32::MAX);
        if len > limit as usize {
            let cause =
                format!("a vector on this grid has {len} entries, past the limit of {limit}");
            return Err(Error::TooLarge(cause));
        }
        Ok(Arc::new(layout))
    }

    pub fn lattice(&self) -> &Lattice {
        &self.pairs.lattice
    }

    /// The length of a vector.
    pub fn len(&self) -> usize {
        self.slab_starts[self.slab_starts.len() - 1]
    }

    /// The addresses of one slab.
    #[inline]
    pub fn slab(&self, slab: usize) -> Range<usize> {
        self.slab_starts[slab]..self.slab_starts[slab + 1]
    }

    /// The addresses of some slabs.
    pub fn span(&self, slabs: Range<usize>) -> Range<usize> {
        self.slab_starts[slabs.start]..self.slab_starts[slabs.end]
    }

    /// Run number `number` of pairs, which lies in `slab`, and its first address.
    #[inline]
    pub fn stored_run(&self, number: usize, slab: usize) -> (Run, usize) {
        let (run, ordinal) = self.pairs.run(number);
        (run, 2 * ordinal + self.enriched.before(slab) + slab * LANES)
    }

    /// The addresses of both nodes of the pair that holds `node`, which must be stored.
    #[inline(always)]
    pub fn pair(&self, node: Index) -> [usize; 2] {
        let (lattice, pair) = (self.lattice(), node[0] / 2);
        let number = self.pairs.find(pair, lattice.line(node)).expect("the node is stored");
        let (run, first) = self.stored_run(number, node[lattice.slab_axis()]);
        let even = first + pair - run.start();
        [even, even + run.len()]
    }

    /// The address of a node's standard DoF.
    #[inline]
    pub fn address(&self, node: Index) -> usize {
        self.pair(node)[node[0] & 1]
    }

    #[inline]
    pub fn address_of(&self, unknown: Unknown) -> u32 {
        if unknown.enrichment == 0 {
            return self.address(unknown.node) as u32;
        }
        let slab = unknown.node[self.lattice().slab_axis()];
        let before = 2 * self.pairs.count_before_slab(slab + 1) + slab * LANES;
        (before + self.enriched.number(unknown)) as u32
    }

    /// The address of each of some unknowns by number.
    pub fn addresses(&self, unknowns: &Numbering) -> Vec<u32> {
        let (lattice, mut addresses) = (self.lattice(), vec![0; unknowns.len()]);
        let spans = (0..lattice.slabs()).map(|slab| unknowns.span(&(slab..slab + 1)));
        let slabs = split_mut(&mut addresses, spans).into_iter().enumerate();
        parallel::for_each(slabs, |(slab, mut rest)| {
            for (line, run) in unknowns.nodes.runs_on(lattice.lines_of(slab)) {
                let (firsts, own) = (self.halves(line, run), rest.split_off_mut(..run.len()));
                for (i, address) in own.into_iter().flatten().enumerate() {
                    *address = (firsts[i % 2].start + i / 2) as u32;
                }
            }
            let first = (self.slab(slab).end - LANES - rest.len()) as u32;
            rest.iter_mut().zip(first..).for_each(|(address, next)| *address = next);
        });
        addresses
    }

    /// The addresses of the first, third, ... node of a run, and those of the second, fourth, ...
    #[inline]
    pub fn halves(&self, line: usize, run: Run) -> [Range<usize>; 2] {
        let [even, odd] = self.pair(self.lattice().node(run.start(), line));
        let (first, second) = if run.start() & 1 == 0 { (even, odd) } else { (odd, even + 1) };
        [first..first + run.len().div_ceil(2), second..second + run.len() / 2]
    }

    /// Copies the values of a run of nodes to `out`, in the order of x.
    #[inline(always)]
    pub fn read<T: Copy>(&self, values: &[T], line: usize, run: Run, out: &mut [T]) {
        let [first, second] = self.halves(line, run).map(|half| &values[half]);
        let (pairs, last) = out[..run.len()].as_chunks_mut::<2>();
        for ((pair, &a), &b) in pairs.iter_mut().zip(first).zip(second) {
            *pair = [a, b];
        }
        last.copy_from_slice(&first[second.len()..]);
    }

    /// The inverse of [`Layout::read`], into the part of a vector that starts at address `base`.
    #[inline(always)]
    pub fn write<S: Copy, T>(
        &self,
        (base, values): (usize, &mut [T]),
        line: usize,
        run: Run,
        source: &[S],
        convert: impl Fn(S) -> T,
    ) {
        let halves = self.halves(line, run).map(|half| half.start - base..half.end - base);
        let (pairs, last) = source[..run.len()].as_chunks::<2>();
        if let [value] = last {
            values[halves[0].end - 1] = convert(*value);
        }
        for (value, pair) in values[halves[0].clone()].iter_mut().zip(pairs) {
            *value = convert(pair[0]);
        }
        for (value, pair) in values[halves[1].clone()].iter_mut().zip(pairs) {
            *value = convert(pair[1]);
        }
    }

    /// Divides the slabs into bands of equal work, two for each thread, none narrower than
    /// `least`. The result is the first slab of each band and then the number of slabs.
    pub fn bands(&self, least: usize) -> Vec<usize> {
        let slabs = self.lattice().slabs();
        let count = (2 * rayon::current_num_threads()).min(self.len() / LEAST_BAND).max(1);
        let mut bounds = vec![0];
        for band in 1..count {
            let bound =
                self.slab_starts.partition_point(|&start| start < self.len() * band / count);
            if bound >= bounds[bounds.len() - 1] + least && bound + least <= slabs {
                bounds.push(bound);
            }
        }
        bounds.push(slabs);
        bounds
    }

    /// The [bands](Layout::bands) of slabs, each with its part of `values`.
    pub fn split_bands<'a, T>(&self, values: &'a mut [T]) -> Vec<(Range<usize>, &'a mut [T])> {
        let bounds = self.bands(1);
        let bands = || bounds.windows(2).map(|band| band[0]..band[1]);
        bands().zip(split_mut(values, bands().map(|slabs| self.span(slabs)))).collect()
    }

    /// Calls `work` in parallel with each slab and its part of `values`, and with a state that
    /// neighbouring slabs share. The results come in the order of the slabs, so a sum of them does
    /// not depend on the number of threads.
    pub fn for_slabs<T: Send, S, R: Send>(
        &self,
        values: &mut [T],
        start: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, usize, &mut [T]) -> R + Sync,
    ) -> Vec<R> {
        parallel::flat_map(self.split_bands(values), |(slabs, mut rest)| {
            let (mut state, mut results) = (start(), Vec::with_capacity(slabs.len()));
            for slab in slabs {
                let part = rest.split_off_mut(..self.slab(slab).len()).expect("it is in the band");
                results.push(work(&mut state, slab, part));
            }
            results
        })
    }

    /// [`Layout::for_slabs`] for work that writes no vector.
    pub fn map_slabs<S, R: Send>(
        &self,
        start: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, usize) -> R + Sync,
    ) -> Vec<R> {
        self.for_slabs(&mut vec![(); self.len()], start, |state, slab, _| work(state, slab))
    }
}

/// The parts of `values` at `ranges`, which must increase and not overlap.
pub(crate) fn split_mut<T>(
    mut values: &mut [T],
    ranges: impl IntoIterator<Item = Range<usize>>,
) -> Vec<&mut [T]> {
    let mut done = 0;
    let take = |range: Range<usize>| {
        let (part, rest) =
            std::mem::take(&mut values)[range.start - done..].split_at_mut(range.len());
        (values, done) = (rest, range.end);
        part
    };
    ranges.into_iter().map(take).collect()
}
