//! Several dependent passes over a vector, fused into one trip through memory (wavefront blocking).

use std::ops::Range;

use crate::grid::{Layout, split_mut};
use crate::parallel;

/// The address at which a part of a vector starts, and that part.
pub(super) type VectorPart<'a, T> = (usize, &'a mut [T]);

/// `work(scratch, stage, item, part)` does one pass on one item. The part holds the item's margins.
type StageWork<'a, T, S> = &'a (dyn Fn(&mut S, usize, usize, VectorPart<T>) + Sync);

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
    /// A pass may touch this many items on each side of the one that it works on.
    pub margin: usize,
    /// The first item of each band, and then the number of items.
    pub bands: Vec<usize>,
}

impl<'a> Pipeline<'a> {
    /// The fewest items in a band, for the wedges not to meet.
    pub fn least_band(stages: usize, margin: usize) -> usize {
        2 * (stages + 2 * margin)
    }

    /// A pipeline for stencil kernels, which read one slab on each side.
    pub fn over_slabs(layout: &'a Layout, stages: usize) -> Self {
        let bands = layout.bands(Self::least_band(stages, 1));
        Self { starts: &layout.slab_starts, stages, margin: 1, bands }
    }

    pub fn run<T: Send, S: Default>(&self, values: &mut [T], work: StageWork<T, S>) {
        let Self { starts, stages, margin, ref bands } = *self;
        let (items, half) = (starts.len() - 1, Self::least_band(stages, margin) / 2);
        // Works on the items of `span` for which `is_due(item, inset of the stage)`.
        let sweep = |part: &mut [T], span: Range<usize>, is_due: &dyn Fn(usize, usize) -> bool| {
            let mut scratch = S::default();
            for front in span.start..span.end + stages {
                for stage in 0..stages.min(front + 1) {
                    if span.contains(&(front - stage)) && is_due(front - stage, margin + stage) {
                        work(&mut scratch, stage, front - stage, (starts[span.start], part));
                    }
                }
            }
        };
        if bands.len() == 2 {
            return sweep(values, 0..items, &|_, _| true);
        }
        let parts = split_mut(values, bands.windows(2).map(|at| starts[at[0]]..starts[at[1]]));
        parallel::for_each(bands.windows(2).zip(parts), |(band, part)| {
            let (first, end) = (band[0], band[1]);
            sweep(part, first..end, &|item, inset| {
                (first == 0 || item >= first + inset) && (end == items || item + inset < end)
            });
        });
        let wedges = &bands[1..bands.len() - 1];
        let parts = split_mut(values, wedges.iter().map(|at| starts[at - half]..starts[at + half]));
        parallel::for_each(wedges.iter().zip(parts), |(&middle, part)| {
            let is_due = |item, inset| item + inset >= middle && item < middle + inset;
            sweep(part, middle - half..middle + half, &is_due);
        });
    }
}
