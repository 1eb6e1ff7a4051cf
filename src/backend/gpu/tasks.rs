//! The records of each kernel's tasks. The shader of the same name describes them.

use std::ops::Range;

use super::context::Context;
use super::table::{Packer, SLOT, Space, Tasks};
use crate::backend::parents::{child_indices, for_parent_lines, parent_indices, parent_pairs};
use crate::error::Result;
use crate::grid::{Layout, Run};
use crate::operator::{Operator, Scheme, Segments};

/// The most nodes, or pairs of them, for one task: sixteen a thread, to amortise its record.
pub(super) const PIECE: usize = 1024;
/// The most partial sums that one workgroup combines.
const REDUCED: usize = 4096;

pub(super) fn pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(size).map(move |start| start..range.end.min(start + size))
}

pub(super) fn words<const N: usize>(values: [usize; N]) -> [u32; N] {
    values.map(|value| value as u32)
}

/// The least range that holds all `addresses`.
pub(super) fn span_of(addresses: impl Iterator<Item = u32>) -> Range<usize> {
    let (low, high) = addresses.fold((u32::MAX, 0), |(low, high), at| (low.min(at), high.max(at)));
    low as usize..high as usize + 1
}

/// The addresses that a segment reads.
pub(super) fn span_of_segment(segment: &[u32]) -> Range<usize> {
    let firsts = span_of(segment[1..].iter().copied());
    firsts.start..firsts.end + segment[0] as usize
}

/// The widths of the arrays of a kernel that applies the stencil to vectors of this `width`.
pub(super) fn stencil_widths(operator: &Operator, width: usize) -> [usize; 2] {
    let held = if let Scheme::Stored(dense) = &operator.scheme { 4 * dense.count } else { 0 };
    [width.max(held), width]
}

/// The nodes of some segments, for arrays of these `widths`.
pub(super) fn segments(
    context: &Context,
    segments: &Segments,
    widths: [usize; 2],
) -> Result<Tasks> {
    let (lattice, mut record) = (segments.nodes.lattice, Vec::new());
    let mut packer = Packer::with_widths(context, widths).in_teams(lattice.dim);
    for segment in (0..lattice.slabs()).flat_map(|slab| segments.of(slab, 0..8)) {
        for piece in pieces(0..segment.len(), PIECE) {
            record.clear();
            record.push(piece.len() as u32);
            record.extend(segment.0[1..].iter().map(|address| address + piece.start as u32));
            packer.push(&record, [span_of_segment(&record), 0..0])?;
        }
    }
    packer.finish([segments.nodes.len(); 2])
}

/// Every address of a vector.
pub(super) fn addresses(context: &Context, len: usize) -> Result<Tasks> {
    ranges(Packer::new(context), len, 2 * PIECE)
}

/// `count` partial sums.
pub(super) fn reduce(context: &Context, count: usize) -> Result<Tasks> {
    ranges(Packer::with_widths(context, [SLOT; 2]), count, REDUCED)
}

fn ranges(mut packer: Packer, len: usize, most: usize) -> Result<Tasks> {
    for piece in pieces(0..len, most.min(packer.reach(Space::Near)).max(1)) {
        packer.push(&words([piece.start, piece.len()]), [piece, 0..0])?;
    }
    packer.finish([len, 0])
}

/// Calls `push` with as many of `items` at a time as `fit`, given `most` at the most.
pub(super) fn in_chunks<T>(
    mut items: &[T],
    most: usize,
    fit: impl Fn(&[T]) -> bool,
    mut push: impl FnMut(&[T]) -> Result<()>,
) -> Result<()> {
    while !items.is_empty() {
        let mut count = most.min(items.len());
        while count > 1 && !fit(&items[..count]) {
            count /= 2;
        }
        push(&items[..count])?;
        items = &items[count..];
    }
    Ok(())
}

/// Pairs of an address in each space, which come about in order.
pub(super) fn gather(context: &Context, pairs: impl Iterator<Item = [u32; 2]>) -> Result<Tasks> {
    let (mut packer, pairs) = (Packer::new(context), Vec::from_iter(pairs));
    let spans = |pairs: &[[u32; 2]]| [0, 1].map(|at| span_of(pairs.iter().map(|pair| pair[at])));
    let reach = packer.reach(Space::Near);
    let fit = |pairs: &[[u32; 2]]| spans(pairs).iter().all(|span| span.len() <= reach);
    in_chunks(&pairs, PIECE / 4, fit, |pairs| {
        packer.push(&[&[pairs.len() as u32], pairs.as_flattened()].concat(), spans(pairs))
    })?;
    packer.finish([pairs.len(); 2])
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

pub(super) fn prolong(context: &Context, fine: &Layout, coarse: &Layout) -> Result<Tasks> {
    let (lattice, mut record) = (fine.lattice(), Vec::new());
    let (halved, mut packer) = (lattice.halved_axes(), Packer::new(context).in_teams(lattice.dim));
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
        packer.push(&record, spans)?;
    }
    packer.finish([fine, coarse].map(|layout| 2 * layout.pairs.len()))
}

pub(super) fn restrict(context: &Context, fine: &Layout, coarse: &Layout) -> Result<Tasks> {
    let (lattice, mut record) = (fine.lattice(), Vec::new());
    let (halved, mut packer) = (lattice.halved_axes(), Packer::new(context).in_teams(lattice.dim));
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
        packer.push(&record, [fine.span(children(lattice.slab_axis())), coarse.slab(slab)])?;
    }
    packer.finish([fine, coarse].map(|layout| 2 * layout.pairs.len()))
}

/// One entry of a sparse matrix: the address of the sum, that of the term, and what the term is
/// divided by. A divisor is exact where a weight of a third would not be.
pub(super) type Entry = ([u32; 2], f64);

/// The rows of a sparse matrix, whose `entries` come row by row, and about in order.
pub(super) fn combine(context: &Context, entries: &[Entry]) -> Result<Tasks> {
    let rows: Vec<&[Entry]> = entries.chunk_by(|a, b| a.0[0] == b.0[0]).collect();
    let spans = |rows: &[&[Entry]]| {
        [0, 1].map(|at| span_of(rows.iter().copied().flatten().map(|entry| entry.0[at])))
    };
    let (mut packer, mut record) = (Packer::new(context), Vec::new());
    let (reach, longest) = (packer.reach(Space::Near), packer.longest_record());
    let fit = |rows: &[&[Entry]]| {
        spans(rows).iter().all(|span| span.len() <= reach)
            && rows.iter().map(|row| 4 + 3 * row.len()).sum::<usize>() <= longest
    };
    in_chunks(&rows, PIECE / 16, fit, |rows| {
        let mut end = 2 + 2 * rows.len();
        record.clear();
        record.extend(words([rows.len(), end]));
        for row in rows {
            end += 3 * row.len();
            record.extend([row[0].0[0], end as u32]);
        }
        for &([_, term], divisor) in rows.iter().copied().flatten() {
            let high = divisor as f32;
            record.extend([term, high.to_bits(), ((divisor - f64::from(high)) as f32).to_bits()]);
        }
        packer.push(&record, spans(rows))
    })?;
    packer.finish([rows.len(), rows.len()])
}
