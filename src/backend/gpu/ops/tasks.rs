//! The task records of each kernel. The kernel's WGSL file gives the layout of its records.

use std::ops::Range;

use super::kernel::lane_groups;
use crate::backend::gpu::runtime::{Context, IndexSpace, PARTIAL_BYTES, TaskPacker, Tasks};
use crate::backend::parents::{child_indices, for_parent_lines, parent_indices, parent_pairs};
use crate::error::Result;
use crate::grid::{Layout, Run};
use crate::operator::{Operator, Scheme, Segments};

/// The most nodes, or pairs of them, for one task: sixteen a thread, to amortise its record.
pub(super) const TASK_LEN: usize = 1024;
/// The most partial sums that one workgroup combines.
const REDUCED: usize = 4096;

pub(super) fn chunks(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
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

/// The most bytes for one address in any array of a kernel that applies the stencil to vectors of
/// this `width`, by index space.
pub(super) fn stencil_widths(operator: &Operator, width: usize) -> [usize; 2] {
    let stored =
        if let Scheme::Stored(stencils) = &operator.scheme { 4 * stencils.count } else { 0 };
    [width.max(stored), width]
}

/// Tasks that visit the nodes of some segments, for arrays of these `widths`.
pub(super) fn segments(context: &Context, runs: &Segments, widths: [usize; 2]) -> Result<Tasks> {
    let (lattice, mut record) = (runs.nodes.lattice, Vec::new());
    let mut packer =
        TaskPacker::with_widths(context, widths).per_workgroup(lane_groups(lattice.dim));
    for segment in (0..lattice.slabs()).flat_map(|slab| runs.of(slab, 0..8)) {
        for chunk in chunks(0..segment.len(), TASK_LEN) {
            record.clear();
            record.push(chunk.len() as u32);
            record.extend(segment.0[1..].iter().map(|address| address + chunk.start as u32));
            packer.push(&record, [span_of_segment(&record), 0..0])?;
        }
    }
    packer.finish([runs.nodes.len(); 2])
}

/// Tasks that visit every address of a vector.
pub(super) fn addresses(context: &Context, len: usize) -> Result<Tasks> {
    ranges(TaskPacker::new(context), len, 2 * TASK_LEN)
}

/// Tasks that add up `count` partial sums.
pub(super) fn reduce(context: &Context, count: usize) -> Result<Tasks> {
    ranges(TaskPacker::with_widths(context, [PARTIAL_BYTES; 2]), count, REDUCED)
}

fn ranges(mut packer: TaskPacker, len: usize, most: usize) -> Result<Tasks> {
    for chunk in chunks(0..len, most.min(packer.longest_span(IndexSpace::Primary)).max(1)) {
        packer.push(&words([chunk.start, chunk.len()]), [chunk, 0..0])?;
    }
    packer.finish([len, 0])
}

/// Passes `items` to `push` in chunks of up to `most`, each halved until it satisfies `fit`.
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

/// Tasks that gather or scatter between these pairs of a primary and a secondary index. The pairs
/// should be roughly sorted, so that a task spans a short range.
pub(super) fn gather(context: &Context, pairs: Vec<[u32; 2]>) -> Result<Tasks> {
    let mut packer = TaskPacker::new(context);
    let spans = |pairs: &[[u32; 2]]| [0, 1].map(|at| span_of(pairs.iter().map(|pair| pair[at])));
    let reach = packer.longest_span(IndexSpace::Primary);
    let fit = |pairs: &[[u32; 2]]| spans(pairs).iter().all(|span| span.len() <= reach);
    in_chunks(&pairs, TASK_LEN / 4, fit, |pairs| {
        packer.push(&[&[pairs.len() as u32], pairs.as_flattened()].concat(), spans(pairs))
    })?;
    packer.finish([pairs.len(); 2])
}

/// The runs of node pairs that a vector stores, cut to the length of a task, with slab and line.
fn stored_runs(layout: &Layout) -> impl Iterator<Item = (usize, usize, Run)> {
    (0..layout.lattice().slabs()).flat_map(move |slab| {
        layout.pairs.runs_on(layout.lattice().lines_of(slab)).flat_map(move |(line, run)| {
            chunks(run.range(), TASK_LEN).map(move |at| (slab, line, Run::new(at.start, at.end)))
        })
    })
}

/// Tasks that gather the values at `addresses` into consecutive places, or scatter them back.
pub(super) fn pack(context: &Context, addresses: impl Iterator<Item = u32>) -> Result<Tasks> {
    gather(context, addresses.zip(0..).map(|(address, place)| [address, place]).collect())
}

pub(super) fn prolong(context: &Context, fine: &Layout, coarse: &Layout) -> Result<Tasks> {
    let (lattice, mut record) = (fine.lattice(), Vec::new());
    let halved = lattice.halved_axes();
    let mut packer = TaskPacker::new(context).per_workgroup(lane_groups(lattice.dim));
    for (slab, line, run) in stored_runs(fine) {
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
    let halved = lattice.halved_axes();
    let mut packer = TaskPacker::new(context).per_workgroup(lane_groups(lattice.dim));
    for (slab, line, run) in stored_runs(coarse) {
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

/// An entry of a sparse matrix: the addresses of its row and its column, and the reciprocal of its
/// value. A divisor of 3 is exact, where a weight of a third would not be.
pub(super) type Entry = ([u32; 2], f64);

/// Tasks that multiply by a sparse matrix, whose `entries` come row by row and roughly sorted.
pub(super) fn sparse_product(context: &Context, entries: &[Entry]) -> Result<Tasks> {
    let rows: Vec<&[Entry]> = entries.chunk_by(|a, b| a.0[0] == b.0[0]).collect();
    let spans = |rows: &[&[Entry]]| {
        [0, 1].map(|at| span_of(rows.iter().copied().flatten().map(|entry| entry.0[at])))
    };
    let (mut packer, mut record) = (TaskPacker::new(context), Vec::new());
    let (reach, longest) = (packer.longest_span(IndexSpace::Primary), packer.longest_record());
    let fit = |rows: &[&[Entry]]| {
        spans(rows).iter().all(|span| span.len() <= reach)
            && rows.iter().map(|row| 4 + 3 * row.len()).sum::<usize>() <= longest
    };
    in_chunks(&rows, TASK_LEN / 16, fit, |rows| {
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
