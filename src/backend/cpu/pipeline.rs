//! Several dependent passes over a vector, fused into one trip through memory.

use crate::grid::split_mut;
use crate::parallel;

/// A part of a vector, and the address of its first value.
pub(super) type Window<'a, T> = (usize, &'a mut [T]);

/// Runs `stages` passes over the items of a vector, such as its slabs.
///
/// A pass may read the items next to the one it works on, which have then had the pass before
/// and not the pass after. So the passes can follow each other one item apart, while the data are
/// in cache. Threads do that on bands that narrow by an item with each pass, and then fill in the
/// wedges left between the bands.
pub(super) struct Pipeline<'a> {
    /// The first address of each item, and then the vector's length.
    pub starts: &'a [usize],
    pub stages: usize,
    /// A window holds this many items on each side of the one being worked on.
    pub margin: usize,
}

impl Pipeline<'_> {
    /// The fewest items in a band, for the wedges not to meet.
    pub fn least_band(&self) -> usize {
        2 * (self.stages + 2 * self.margin)
    }

    /// Calls `work(state, stage, item, window)`. `cuts` are the first item of each band and then
    /// the number of items.
    pub fn run<T: Send, S>(
        &self,
        values: &mut [T],
        cuts: &[usize],
        start: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, usize, usize, Window<T>) + Sync,
    ) {
        let items = self.starts.len() - 1;
        let inset = |stage: usize| self.margin + stage;
        // Sweeps the items that `covers` gives each stage, among those of `span`.
        let sweep = |part: &mut [T],
                     span: std::ops::Range<usize>,
                     covers: &dyn Fn(usize, usize) -> bool| {
            let mut state = start();
            for front in span.start..span.end + self.stages {
                for stage in 0..self.stages.min(front + 1) {
                    if span.contains(&(front - stage)) && covers(stage, front - stage) {
                        work(&mut state, stage, front - stage, (self.starts[span.start], part));
                    }
                }
            }
        };
        if cuts.len() == 2 {
            return sweep(values, 0..items, &|_, _| true);
        }

        let parts = split_mut(
            values,
            cuts.windows(2).map(|band| self.starts[band[0]]..self.starts[band[1]]),
        );
        parallel::for_each(parts.into_iter().enumerate(), |(band, part)| {
            let (first, last) = (cuts[band], cuts[band + 1]);
            sweep(part, first..last, &|stage, item| {
                (first == 0 || item >= first + inset(stage))
                    && (last == items || item + inset(stage) < last)
            });
        });
        let (seams, half) = (&cuts[1..cuts.len() - 1], self.least_band() / 2);
        let parts = split_mut(
            values,
            seams.iter().map(|&seam| self.starts[seam - half]..self.starts[seam + half]),
        );
        parallel::for_each(parts.into_iter().enumerate(), |(number, part)| {
            let seam = seams[number];
            sweep(part, seam - half..seam + half, &|stage, item| {
                item + inset(stage) >= seam && item < seam + inset(stage)
            });
        });
    }
}
