//! The tasks of a red-black sweep. Each pass relaxes two colours, and each workgroup takes one tile
//! of a plane. `relax.wgsl` gives the layout of the records.

use std::ops::Range;

use super::kernel::{PITCH, TILE_LINES};
use super::tasks::{span_of_segment, stencil_widths};
use crate::backend::gpu::runtime::{Context, IndexSpace, TaskPacker, Tasks};
use crate::error::Result;
use crate::grid::{Index, Lattice, Run, RunSet};
use crate::operator::{Operator, Segments, colour_order};
use crate::parallel;

/// One pass of a sweep. The patch and its neighbours depend only on the `border` tiles of each
/// pass, so the `interior` tiles can run while the CPU sweeps the patch.
pub(crate) struct SweepPass {
    pub border: Tasks,
    pub interior: Tasks,
}

struct Tiling<'a> {
    operator: &'a Operator,
    /// A tile's nodes along x and along y. Both are even, and leave room for a halo of one node.
    sides: [usize; 2],
    /// The grid of tiles, with one node for each.
    lattice: Lattice,
}

/// The task of one workgroup in one pass.
struct TileTask {
    record: Vec<u32>,
    span: Range<usize>,
    /// The number of nodes that it writes.
    own: usize,
}

/// The passes of a sweep. With no `overlap`, all tiles count as border tiles.
pub(crate) fn passes(
    context: &Context,
    operator: &Operator,
    overlap: bool,
) -> Result<Vec<SweepPass>> {
    let packer = || TaskPacker::with_widths(context, stencil_widths(operator, 4));
    let tiling = Tiling::new(operator, packer().longest_span(IndexSpace::Primary));
    let (mut border, mut passes) = (tiling.containing(&operator.patch.compact.nodes), Vec::new());
    for colours in colour_order(operator.lattice.dim).as_chunks::<2>().0.iter().rev() {
        let planes = RunSet::block(tiling.lattice, 0, tiling.lattice.nodes);
        let places: Vec<Index> =
            planes.members().filter(|at| at[2] % 2 == colours[0] >> 2).collect();
        let tiles = parallel::map(&places, |&at| tiling.tile(at, *colours));
        let pack = |is_border: bool| {
            let (mut packer, mut own) = (packer(), 0);
            let mut read = AddressSet(vec![0; operator.layout.len().div_ceil(64)]);
            let stride = Segments::stride_in(operator.lattice.dim) + 1;
            for (&at, tile) in places.iter().zip(&tiles) {
                if tile.own > 0 && is_border == (!overlap || border.contains(at)) {
                    packer.push(&tile.record, [tile.span.clone(), 0..0])?;
                    tile.record[2..].chunks(stride).for_each(|words| read.mark_around(&words[1..]));
                    own += tile.own;
                }
            }
            packer.finish([own, read.count()])
        };
        let (at_patch, interior) = rayon::join(|| pack(true), || pack(false));
        passes.push(SweepPass { border: at_patch?, interior: interior? });
        // A tile reads its neighbours' results of the pass before, whose border is thus wider.
        border = border.spread(1, 1, tiling.lattice.nodes);
    }
    passes.reverse();
    Ok(passes)
}

impl<'a> Tiling<'a> {
    /// Chooses tiles whose addresses span no more than `reach`, if that is possible.
    fn new(operator: &'a Operator, reach: usize) -> Self {
        let (nodes, slabs) = (operator.lattice.nodes, operator.layout.slab_starts.windows(2));
        let longest = slabs.map(|slab| slab[1] - slab[0]).max().unwrap_or(1);
        let fitting = if operator.lattice.dim == 2 { reach / longest } else { usize::MAX };
        let lines = (fitting.saturating_sub(4) / 2).clamp(1, TILE_LINES - 1);
        let sides = [2 * (PITCH - 1), 2 * lines];
        let nodes = [nodes[0].div_ceil(sides[0]), nodes[1].div_ceil(sides[1]), nodes[2]];
        Self { operator, sides, lattice: Lattice { nodes, ..operator.lattice } }
    }

    /// The tiles that contain any of `nodes`.
    fn containing(&self, nodes: &RunSet) -> RunSet {
        let [width, height] = self.sides;
        RunSet::build(self.lattice, |line, tiles| {
            let [_, j, k] = self.lattice.node(0, line);
            for y in j * height..nodes.lattice.nodes[1].min((j + 1) * height) {
                for run in nodes.line(nodes.lattice.line([0, y, k])) {
                    tiles.push(Run::new(run.start() / width, run.end().div_ceil(width)));
                }
            }
        })
    }

    fn tile(&self, at: Index, colours: [usize; 2]) -> TileTask {
        let Operator { lattice, layout, segments, .. } = self.operator;
        let [xs, ys] =
            [0, 1].map(|axis| at[axis] * self.sides[axis]..(at[axis] + 1) * self.sides[axis]);
        let mut tile =
            TileTask { record: vec![0, 0], span: Range { start: usize::MAX, end: 0 }, own: 0 };
        for (stage, colour) in colours.into_iter().enumerate() {
            // The first colour is also relaxed on the tile's halo.
            let with_halo =
                |own: &Range<usize>| own.start.saturating_sub(1 - stage)..own.end + 1 - stage;
            let lines =
                with_halo(&ys).filter(|&y| y % 2 == colour >> 1 & 1 && y < lattice.nodes[1]);
            for y in lines {
                let runs = segments.nodes.line(lattice.line([0, y, at[2]]));
                let runs = &runs[runs.partition_point(|run| run.end() < xs.start)..];
                for run in runs.iter().take_while(|run| run.start() <= xs.end) {
                    let start = run.start().max(with_halo(&xs).start);
                    let x = start + (start + colour) % 2;
                    let before = |end: usize| end.min(run.end()).saturating_sub(x).div_ceil(2);
                    let count = before(with_halo(&xs).end);
                    if count == 0 {
                        continue;
                    }
                    let own = if ys.contains(&y) { before(xs.start)..before(xs.end) } else { 0..0 };
                    let place =
                        (y + 1 - stage - ys.start) / 2 * PITCH + (x + 1 - stage - xs.start) / 2;
                    tile.record[stage] += 1;
                    tile.record.push((place | own.start << 16 | own.end << 24) as u32);
                    let first = tile.record.len();
                    Segments::describe(layout, [x, y, at[2]], count, &mut tile.record);
                    let span = span_of_segment(&tile.record[first..]);
                    tile.span = tile.span.start.min(span.start)..tile.span.end.max(span.end);
                    tile.own += own.len();
                }
            }
        }
        tile
    }
}

/// A bit for each address, to count those that a dispatch reads.
struct AddressSet(Vec<u64>);

impl AddressSet {
    /// Marks the nodes of a segment and all their neighbours.
    fn mark_around(&mut self, segment: &[u32]) {
        for (side, &first) in segment[1..].iter().enumerate() {
            let (start, end) = (first as usize, (first + segment[0]) as usize + side % 2);
            for word in start / 64..end.div_ceil(64) {
                let (low, high) = (start.max(64 * word), end.min(64 * word + 64));
                self.0[word] |= u64::MAX >> (64 - (high - low)) << (low % 64);
            }
        }
    }

    fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }
}
