//! The order in which shaders sweep the rows of a patch.
//!
//! A sweep takes the colours of the even slabs and then those of the odd slabs, and in each colour
//! one enrichment index after another. The simple way is one dispatch for each colour. But a thin
//! patch, such as a curve's, would then spend all its time between dispatches, so it gets
//! trapezoidal tiling: a workgroup makes all sweeps on a band of slabs, which narrows by one slab
//! with each half sweep, and a second dispatch fills in the wedges between the bands. Both ways
//! give the same numbers.

use std::ops::Range;

use super::rows::DeviceRow;
use crate::backend::gpu::ops::kernel::{SWEEP_THREADS, THREADS};
use crate::backend::gpu::ops::tasks::{in_chunks, words};
use crate::backend::gpu::runtime::{Context, IndexSpace, TaskPacker, Tasks};
use crate::error::Result;
use crate::operator::colour_order;
use crate::sort;

/// Bands are used for up to this many sweeps, and up to this many triples in a band: about eight
/// rows for each thread and colour in 2D.
const MOST_SWEEPS: usize = 8;
const MOST_TRIPLES: usize = 1 << 14;
/// The slabs of a band that are left when it has narrowed for all sweeps.
const CORE: usize = 12;

/// The rows of one workgroup, in stages with a barrier between them.
#[derive(Default)]
struct SweepTask<'a> {
    stages: Vec<Vec<&'a DeviceRow>>,
}

impl<'a> SweepTask<'a> {
    /// Adds rows of one colour, as a stage for each enrichment index.
    fn add(&mut self, rows: impl Iterator<Item = &'a DeviceRow>) {
        let mut rows: Vec<&DeviceRow> = rows.collect();
        sort::by_key(&mut rows, |row| row.enrichment as u128);
        self.stages.extend(rows.chunk_by(|a, b| a.enrichment == b.enrichment).map(<[_]>::to_vec));
    }

    fn rows(&self) -> impl Iterator<Item = &'a DeviceRow> + Clone {
        self.stages.iter().flatten().copied()
    }

    fn record(&self) -> Vec<u32> {
        let lists = self.stages.iter().flat_map(|stage| list(stage));
        [self.stages.len() as u32].into_iter().chain(lists).collect()
    }

    fn push_to(&self, packer: &mut TaskPacker) -> Result<()> {
        if self.stages.is_empty() {
            return Ok(());
        }
        packer.push(&self.record(), spans(self.rows()))
    }
}

/// Encodes a list of rows for `patch_rows.wgsl`.
fn list<'a>(rows: &'a [&DeviceRow]) -> impl Iterator<Item = u32> + 'a {
    let places = rows.iter().flat_map(|row| words([row.triples.start, row.triples.len() - 1]));
    [rows.len() as u32].into_iter().chain(places)
}

/// The ranges of the compact vector and of the triples that these rows read.
fn spans<'a>(rows: impl Iterator<Item = &'a DeviceRow> + Clone) -> [Range<usize>; 2] {
    let cover = |a: Range<usize>, b: Range<usize>| a.start.min(b.start)..a.end.max(b.end);
    let columns = rows.clone().map(|row| row.columns.clone()).reduce(cover);
    [columns, rows.map(|row| row.triples.clone()).reduce(cover)].map(Option::unwrap_or_default)
}

/// A packer for vectors of this width, and the test of whether some rows fit its bindings.
fn packer(context: &Context, width: usize) -> (TaskPacker<'_>, impl Fn([Range<usize>; 2]) -> bool) {
    let packer = TaskPacker::with_widths(context, [width, 4 * width]);
    let reach =
        [IndexSpace::Primary, IndexSpace::Secondary].map(|space| packer.longest_span(space));
    (packer, move |spans: [Range<usize>; 2]| (0..2).all(|at| spans[at].len() <= reach[at]))
}

/// The numbers of rows and of triples in some slabs.
fn counts(slabs: &[Vec<DeviceRow>]) -> [usize; 2] {
    let rows = || slabs.iter().flatten();
    [rows().count(), rows().map(|row| row.triples.len()).sum()]
}

/// Tasks that visit every row once, in no particular order.
pub(super) fn each_row(context: &Context, slabs: &[Vec<DeviceRow>]) -> Result<Tasks> {
    let (mut packer, fit) = packer(context, context.widest());
    let rows = Vec::from_iter(slabs.iter().flatten());
    let spans = |rows: &[&DeviceRow]| spans(rows.iter().copied());
    let push = |rows: &[&DeviceRow]| packer.push(&Vec::from_iter(list(rows)), spans(rows));
    in_chunks(&rows, 2 * THREADS, |rows| fit(spans(rows)), push)?;
    packer.finish(counts(slabs))
}

/// The colours of the slabs of this parity.
fn colours(dim: usize, parity: usize) -> impl Iterator<Item = usize> {
    colour_order(dim).iter().copied().filter(move |colour| colour >> (dim - 1) == parity)
}

fn of_colour(slabs: &[Vec<DeviceRow>], colour: usize) -> impl Iterator<Item = &DeviceRow> {
    slabs.iter().flatten().filter(move |row| row.colour == colour)
}

/// One sweep, with a dispatch for each colour.
pub(super) fn by_colour(context: &Context, slabs: &[Vec<DeviceRow>], dim: usize) -> Result<Tasks> {
    let (mut packer, fit) = packer(context, 4);
    for colour in colours(dim, 0).chain(colours(dim, 1)) {
        // The DoFs of one node are coupled, so they stay in one workgroup.
        let of_slabs = slabs.iter().flat_map(|rows| rows.chunk_by(|a, b| a.node == b.node));
        let nodes: Vec<&[DeviceRow]> = of_slabs.filter(|rows| rows[0].colour == colour).collect();
        let fit = |nodes: &[&[DeviceRow]]| fit(spans(nodes.iter().copied().flatten()));
        in_chunks(&nodes, SWEEP_THREADS, fit, |nodes| {
            let mut task = SweepTask::default();
            task.add(nodes.iter().copied().flatten());
            task.push_to(&mut packer)
        })?;
        packer.end_dispatch()?;
    }
    packer.finish(counts(slabs))
}

/// All `sweeps` in bands and wedges, if the patch is thin enough.
pub(super) fn by_band(
    context: &Context,
    slabs: &[Vec<DeviceRow>],
    dim: usize,
    sweeps: usize,
) -> Result<Option<Tasks>> {
    let (height, count) = (4 * sweeps + CORE, slabs.len());
    let bands = (count / height).max(1);
    let cuts: Vec<usize> = (0..=bands).map(|band| band * count / bands).collect();
    let is_thick = |band: &[usize]| counts(&slabs[band[0]..band[1]])[1] > MOST_TRIPLES;
    if sweeps > MOST_SWEEPS || cuts.windows(2).any(is_thick) {
        return Ok(None);
    }
    // The task that visits these slabs in each half of a sweep.
    let task = |visited: &dyn Fn(usize) -> Range<usize>| {
        let mut task = SweepTask::default();
        for half in 0..2 * sweeps {
            colours(dim, half % 2)
                .for_each(|colour| task.add(of_colour(&slabs[visited(half)], colour)));
        }
        task
    };
    let inset = |cut: usize, half: usize| if cut == 0 || cut == count { 0 } else { half };
    let band =
        |cut: &[usize]| task(&|half| cut[0] + inset(cut[0], half)..cut[1] - inset(cut[1], half));
    let wedge = |&cut: &usize| task(&|half| cut - half..cut + half);
    let (mut packer, fit) = packer(context, 4);
    let wedges = Vec::from_iter(cuts[1..bands].iter().map(wedge));
    for tasks in [cuts.windows(2).map(band).collect(), wedges] {
        for task in tasks {
            if !fit(spans(task.rows())) || task.record().len() > packer.longest_record() {
                return Ok(None);
            }
            task.push_to(&mut packer)?;
        }
        packer.end_dispatch()?;
    }
    packer.finish(counts(slabs)).map(Some)
}
