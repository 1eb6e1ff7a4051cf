//! The order in which shaders sweep the rows of a patch.
//!
//! A sweep takes the colours of the even slabs and then those of the odd ones, and in each colour
//! one slot after another. Plainly that is a dispatch a colour. But a thin patch, such as a curve's,
//! would then spend all its time between dispatches. So there a workgroup makes all sweeps on a band
//! of slabs, which narrows by one slab with each half of a sweep, and a second dispatch fills in the
//! wedges between the bands. Both ways give the same numbers.

use std::ops::Range;

use super::stored::Row;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::kernel::{SWEEP_THREADS, THREADS};
use crate::backend::gpu::table::{Packer, Space, Tasks};
use crate::backend::gpu::tasks::{in_chunks, words};
use crate::error::Result;
use crate::operator::colour_order;

/// Bands are for up to this many sweeps, with up to this many triples in each: about eight rows for
/// each thread and colour in 2D.
const MOST_SWEEPS: usize = 8;
const MOST_TRIPLES: usize = 1 << 14;
/// The slabs of a band in which all sweeps are made.
const CORE: usize = 12;

/// The rows of one workgroup.
#[derive(Default)]
struct Task<'a> {
    stages: Vec<Vec<&'a Row>>,
}

impl<'a> Task<'a> {
    /// Adds rows of one colour, as a stage for each slot.
    fn add(&mut self, rows: impl Iterator<Item = &'a Row>) {
        let mut rows: Vec<&Row> = rows.collect();
        rows.sort_by_key(|row| row.slot);
        self.stages.extend(rows.chunk_by(|a, b| a.slot == b.slot).map(<[_]>::to_vec));
    }

    fn rows(&self) -> impl Iterator<Item = &'a Row> + Clone {
        self.stages.iter().flatten().copied()
    }

    fn record(&self) -> Vec<u32> {
        let lists = self.stages.iter().flat_map(|stage| list(stage));
        [self.stages.len() as u32].into_iter().chain(lists).collect()
    }

    fn push_to(&self, packer: &mut Packer) -> Result<()> {
        if self.stages.is_empty() {
            Ok(())
        } else {
            packer.push(&self.record(), spans(self.rows()))
        }
    }
}

fn list<'a>(rows: &'a [&Row]) -> impl Iterator<Item = u32> + 'a {
    let places = rows.iter().flat_map(|row| words([row.triples.start, row.triples.len() - 1]));
    [rows.len() as u32].into_iter().chain(places)
}

fn spans<'a>(rows: impl Iterator<Item = &'a Row> + Clone) -> [Range<usize>; 2] {
    let cover = |a: Range<usize>, b: Range<usize>| a.start.min(b.start)..a.end.max(b.end);
    let reach = rows.clone().map(|row| row.reach.clone()).reduce(cover);
    [reach, rows.map(|row| row.triples.clone()).reduce(cover)].map(Option::unwrap_or_default)
}

/// A packer for vectors of this width, and the test of whether some rows fit its bindings.
fn packer(context: &Context, width: usize) -> (Packer<'_>, impl Fn([Range<usize>; 2]) -> bool) {
    let packer = Packer::with_widths(context, [width, 4 * width]);
    let reach = [Space::Near, Space::Far].map(|space| packer.reach(space));
    (packer, move |[near, far]: [Range<usize>; 2]| near.len() <= reach[0] && far.len() <= reach[1])
}

/// The rows and the triples in some slabs.
fn counts(slabs: &[Vec<Row>]) -> [usize; 2] {
    let rows = || slabs.iter().flatten();
    [rows().count(), rows().map(|row| row.triples.len()).sum()]
}

/// Every row once, in no order.
pub(super) fn each_row(context: &Context, slabs: &[Vec<Row>]) -> Result<Tasks> {
    let ((mut packer, fit), rows) =
        (packer(context, context.widest()), Vec::from_iter(slabs.iter().flatten()));
    let spans = |rows: &[&Row]| spans(rows.iter().copied());
    let push = |rows: &[&Row]| packer.push(&Vec::from_iter(list(rows)), spans(rows));
    in_chunks(&rows, 2 * THREADS, |rows| fit(spans(rows)), push)?;
    packer.finish(counts(slabs))
}

/// The colours of the slabs of this parity.
fn colours(dim: usize, parity: usize) -> impl Iterator<Item = usize> {
    colour_order(dim).iter().copied().filter(move |colour| colour >> (dim - 1) == parity)
}

fn of_colour(slabs: &[Vec<Row>], colour: usize) -> impl Iterator<Item = &Row> {
    slabs.iter().flatten().filter(move |row| row.colour == colour)
}

/// One sweep, with a dispatch for each colour.
pub(super) fn by_colour(context: &Context, slabs: &[Vec<Row>], dim: usize) -> Result<Tasks> {
    let (mut packer, fit) = packer(context, 4);
    for colour in colours(dim, 0).chain(colours(dim, 1)) {
        // The slots of a node touch each other, so they stay in one workgroup.
        let of_slabs = slabs.iter().flat_map(|rows| rows.chunk_by(|a, b| a.node == b.node));
        let nodes: Vec<&[Row]> = of_slabs.filter(|rows| rows[0].colour == colour).collect();
        let fit = |nodes: &[&[Row]]| fit(spans(nodes.iter().copied().flatten()));
        in_chunks(&nodes, SWEEP_THREADS, fit, |nodes| {
            let mut task = Task::default();
            task.add(nodes.iter().copied().flatten());
            task.push_to(&mut packer)
        })?;
        packer.end_batch()?;
    }
    packer.finish(counts(slabs))
}

/// All `sweeps` in bands and wedges, if the patch is thin enough.
pub(super) fn by_band(
    context: &Context,
    slabs: &[Vec<Row>],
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
        let mut task = Task::default();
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
    for tasks in
        [Vec::from_iter(cuts.windows(2).map(band)), cuts[1..bands].iter().map(wedge).collect()]
    {
        for task in tasks {
            if !fit(spans(task.rows())) || task.record().len() > packer.longest_record() {
                return Ok(None);
            }
            task.push_to(&mut packer)?;
        }
        packer.end_batch()?;
    }
    packer.finish(counts(slabs)).map(Some)
}
