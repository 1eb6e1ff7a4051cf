//! The records of each kernel's tasks. The shader of the same name describes them.

use std::ops::Range;

use super::context::Context;
use super::table::{Batch, Packer, Task};
use crate::backend::Transfer;
use crate::backend::parents::{child_indices, for_parent_lines, parent_indices, parent_pairs};
use crate::error::Result;
use crate::fem::{Operator, Scheme, colour_order};
use crate::grid::{Layout, Run};

/// The most nodes, or pairs of them, for one workgroup: sixteen a thread, to amortise its record.
const PIECE: usize = 1024;
/// The partial sums that one workgroup combines.
pub(super) const REDUCED: usize = 4096;

fn pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(size).map(move |start| start..range.end.min(start + size))
}

fn words<const N: usize>(values: [usize; N]) -> [u32; N] {
    values.map(|value| value as u32)
}

/// The regular nodes, one colour after another if `coloured`, and the number of tasks.
pub(super) fn segments(
    context: &Context,
    operator: &Operator,
    coloured: bool,
) -> Result<(Vec<Batch>, usize)> {
    let held = if let Scheme::Dense(dense) = &operator.scheme { dense.count } else { 1 };
    let (mut packer, mut record, mut count) =
        (Packer::new(context).with_words(held), Vec::new(), 0);
    let each = colour_order(operator.lattice.dim).iter().map(|&colour| colour..colour + 1);
    let rounds: Vec<_> = if coloured { each.collect() } else { std::iter::once(0..8).collect() };
    for colours in rounds {
        for segment in (0..operator.lattice.slabs())
            .flat_map(|slab| operator.segments.of(slab, colours.clone()))
        {
            for piece in pieces(0..segment.len(), PIECE) {
                record.clear();
                record.extend(words([4 * count, piece.len()]));
                record.extend(segment.0[1..].iter().map(|address| address + piece.start as u32));
                let (low, high) = record[2..]
                    .iter()
                    .fold((u32::MAX, 0), |(low, high), &at| (low.min(at), high.max(at)));
                let touched = low as usize..high as usize + piece.len() + 1;
                packer
                    .push(Task { record: &record, spans: [touched, 4 * count..4 * count + 4] })?;
                count += 1;
            }
        }
        packer.end_batch()?;
    }
    Ok((packer.finish()?, count))
}

/// Every address of a vector.
pub(super) fn advance(context: &Context, len: usize) -> Result<Vec<Batch>> {
    let mut packer = Packer::new(context);
    for piece in pieces(0..len, 2 * PIECE) {
        packer.push(Task { record: &words([piece.start, piece.len()]), spans: [piece, 0..0] })?;
    }
    packer.finish()
}

/// `count` partial sums.
pub(super) fn reduce(context: &Context, count: usize) -> Result<Vec<Batch>> {
    let mut packer = Packer::new(context);
    for (slot, piece) in pieces(0..count, REDUCED).enumerate() {
        let spans = [4 * piece.start..4 * piece.end, 4 * slot..4 * slot + 4];
        packer.push(Task { record: &words([4 * slot, 4 * piece.start, piece.len()]), spans })?;
    }
    packer.finish()
}

/// Scattered `addresses`, which come slab by slab.
pub(super) fn gather(context: &Context, layout: &Layout, addresses: &[u32]) -> Result<Vec<Batch>> {
    // A task reaches no further than a stencil does, so it fits any binding that the level fits.
    let reach = layout
        .slab_starts
        .windows(2)
        .map(|slab| slab[1] - slab[0])
        .max()
        .unwrap_or(0)
        .max(4 * PIECE);
    let (mut packer, mut record, mut first) = (Packer::new(context), Vec::new(), 0);
    while first < addresses.len() {
        let (mut low, mut high) = (addresses[first], addresses[first]);
        record.clear();
        record.extend(words([first, 0]));
        for &address in addresses[first..].iter().take(PIECE / 4) {
            if (high.max(address) - low.min(address)) as usize > reach {
                break;
            }
            (low, high) = (low.min(address), high.max(address));
            record.push(address);
        }
        let count = record.len() - 2;
        record[1] = count as u32;
        packer.push(Task {
            record: &record,
            spans: [low as usize..high as usize + 1, first..first + count],
        })?;
        first += count;
    }
    packer.finish()
}

/// The stored runs of pairs, cut into pieces, each with its slab and its line.
fn stored_pieces(layout: &Layout) -> impl Iterator<Item = (usize, usize, Run)> {
    let runs = move |slab| {
        layout
            .pairs
            .runs_on(layout.lattice().lines_of(slab))
            .map(move |(line, run)| (slab, line, run))
    };
    let cut = |(slab, line, run): (usize, usize, Run)| {
        pieces(run.range(), PIECE).map(move |piece| (slab, line, Run::new(piece.start, piece.end)))
    };
    (0..layout.lattice().slabs()).flat_map(runs).flat_map(cut)
}

pub(super) fn prolong(context: &Context, fine: &Layout, coarse: &Layout) -> Result<Vec<Batch>> {
    let (lattice, mut packer, mut record) = (fine.lattice(), Packer::new(context), Vec::new());
    let halved = lattice.halved_axes();
    for (slab, line, run) in stored_pieces(fine) {
        let node = lattice.node(2 * run.start(), line);
        let [even, odd] = fine.pair(node);
        record.clear();
        record.extend(words([run.len(), even, odd, run.start() % 2, 0]));
        for_parent_lines(halved, node, parent_pairs(halved, run), |parent, _| {
            record.extend(words(coarse.pair(parent)))
        });
        record[4] = (record.len() as u32 - 5) / 2;
        let spans =
            [fine.slab(slab), coarse.span(parent_indices(halved[lattice.slab_axis()], slab))];
        packer.push(Task { record: &record, spans })?;
    }
    packer.finish()
}

pub(super) fn restrict(context: &Context, fine: &Layout, coarse: &Layout) -> Result<Vec<Batch>> {
    let (lattice, mut packer, mut record) = (fine.lattice(), Packer::new(context), Vec::new());
    let halved = lattice.halved_axes();
    for (slab, line, run) in stored_pieces(coarse) {
        let node = coarse.lattice().node(2 * run.start(), line);
        let [even, odd] = coarse.pair(node);
        let children = |axis: usize| {
            child_indices(halved[axis], node[axis]..node[axis] + 1, lattice.nodes[axis])
        };
        record.clear();
        record.extend(words([run.len(), run.start(), even, odd, 0]));
        for (j, k) in children(2).flat_map(|k| children(1).map(move |j| (j, k))) {
            let quarters =
                4 / (parent_indices(halved[1], j).len() * parent_indices(halved[2], k).len());
            for &child in fine.pairs.line(lattice.line([0, j, k])) {
                let parents = parent_pairs(halved, child);
                if parents.start() < run.end() && run.start() < parents.end() {
                    let [even, odd] = fine.pair([2 * child.start(), j, k]);
                    record.extend(words([child.start(), child.len(), even, odd, quarters]));
                }
            }
        }
        record[4] = (record.len() as u32 - 5) / 5;
        packer.push(Task {
            record: &record,
            spans: [fine.span(children(lattice.slab_axis())), coarse.slab(slab)],
        })?;
    }
    packer.finish()
}

/// The special rows of `transfer`, or with `transposed` those of its transpose.
pub(super) fn combine(
    context: &Context,
    transfer: &Transfer,
    transposed: bool,
) -> Result<Vec<Batch>> {
    // The address of the sum, that of the term, and the number that the term is divided by.
    let mut entries: Vec<[u32; 3]> = Vec::new();
    for (address, parents) in
        (0..transfer.fine.lattice().slabs()).flat_map(|slab| transfer.special(slab))
    {
        let [child, count] = words([address, parents.len()]);
        entries.extend(
            parents
                .iter()
                .map(|&at| if transposed { [at, child, count] } else { [child, at, count] }),
        );
    }
    entries.sort_unstable();
    let (mut packer, mut record) = (Packer::new(context), Vec::new());
    let layout = if transposed { &transfer.coarse } else { &transfer.fine };
    let before = |start: usize| entries.partition_point(|entry| (entry[0] as usize) < start);
    for slab in layout.slab_starts.windows(2) {
        let rows: Vec<_> =
            entries[before(slab[0])..before(slab[1])].chunk_by(|a, b| a[0] == b[0]).collect();
        for rows in rows.chunks(PIECE / 16) {
            let mut end = 2 + 2 * rows.len();
            record.clear();
            record.extend(words([rows.len(), end]));
            for row in rows {
                end += 2 * row.len();
                record.extend([row[0][0], end as u32]);
            }
            let all = || rows.iter().copied().flatten();
            record.extend(all().flat_map(|entry| [entry[1], entry[2]]));
            let span = |space: usize| {
                let addresses = || all().map(|entry| entry[space] as usize);
                addresses().min().unwrap_or(0)..addresses().max().unwrap_or(0) + 1
            };
            packer.push(Task { record: &record, spans: [span(0), span(1)] })?;
        }
    }
    packer.finish()
}
