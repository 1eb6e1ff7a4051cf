//! The tasks of a red-black sweep: tiles of a plane, two colours at a time. `relax.wgsl` describes
//! their records.

use std::ops::Range;

use super::context::Context;
use super::table::{Packer, Space, Tasks};
use super::tasks::{span_of_segment, stencil_widths};
use crate::error::Result;
use crate::grid::{Index, Lattice, Run, RunSet};
use crate::operator::{Operator, Segments, colour_order};
use crate::parallel;

/// A workgroup holds this many nodes of the first colour on each of this many lines: 8 KiB.
pub(super) const PITCH: usize = 128;
pub(super) const HELD_LINES: usize = 16;

/// One pass of a sweep. The patch and its halo need only the `border` tiles of all passes, so the
/// `interior` ones can run while the CPU sweeps the patch.
pub(super) struct Tiles {
    pub border: Tasks,
    pub interior: Tasks,
}

struct Tiling<'a> {
    operator: &'a Operator,
    /// The nodes of a tile along x and along y. Both are even, and leave room for the ring.
    sides: [usize; 2],
    /// One node for each tile.
    lattice: Lattice,
}

/// One workgroup's share of a pass.
struct Tile {
    record: Vec<u32>,
    span: Range<usize>,
    /// The nodes that it writes.
    own: usize,
}

/// The passes of a sweep. With no `overlap`, all tiles count as border tiles.
pub(super) fn passes(context: &Context, operator: &Operator, overlap: bool) -> Result<Vec<Tiles>> {
    let packer = || Packer::with_widths(context, stencil_widths(operator, 4));
    let tiling = Tiling::new(operator, packer().reach(Space::Near));
    let (mut border, mut passes) = (tiling.holding(&operator.patch.reach.nodes), Vec::new());
    for colours in colour_order(operator.lattice.dim).as_chunks::<2>().0.iter().rev() {
        let planes = RunSet::block(tiling.lattice, 0, tiling.lattice.nodes);
        let places: Vec<Index> =
            planes.members().filter(|at| at[2] % 2 == colours[0] >> 2).collect();
        let tiles = parallel::map(&places, |&at| tiling.tile(at, *colours));
        let pack = |is_border: bool| {
            let (mut packer, mut own) = (packer(), 0);
            let mut read = Marks(vec![0; operator.layout.len().div_ceil(64)]);
            for (&at, tile) in places.iter().zip(&tiles) {
                if tile.own > 0 && is_border == (!overlap || border.contains(at)) {
                    packer.push(&tile.record, [tile.span.clone(), 0..0])?;
                    tile.record[2..]
                        .chunks(Segments::stride_in(operator.lattice.dim) + 1)
                        .for_each(|segment| {
                            read.mark_around(&segment[1..]);
                        });
                    own += tile.own;
                }
            }
            packer.finish([own, read.count()])
        };
        let (near, interior) = rayon::join(|| pack(true), || pack(false));
        passes.push(Tiles { border: near?, interior: interior? });
        // A tile reads what the pass before has left in those next to it.
        border = border.spread(1, 1, tiling.lattice.nodes);
    }
    passes.reverse();
    Ok(passes)
}

impl<'a> Tiling<'a> {
    /// With tiles whose addresses span no more than `reach`, if that can be.
    fn new(operator: &'a Operator, reach: usize) -> Self {
        let (nodes, slabs) = (operator.lattice.nodes, operator.layout.slab_starts.windows(2));
        let longest = slabs.map(|slab| slab[1] - slab[0]).max().unwrap_or(1);
        let fitting = if operator.lattice.dim == 2 { reach / longest } else { usize::MAX };
        let lines = (fitting.saturating_sub(4) / 2).clamp(1, HELD_LINES - 1);
        let sides = [2 * (PITCH - 1), 2 * lines];
        let nodes = [nodes[0].div_ceil(sides[0]), nodes[1].div_ceil(sides[1]), nodes[2]];
        Self { operator, sides, lattice: Lattice { nodes, ..operator.lattice } }
    }

    /// The tiles that hold one of `nodes`.
    fn holding(&self, nodes: &RunSet) -> RunSet {
        let [width, height] = self.sides;
        RunSet::build(self.lattice, |line, tiles| {
            let [_, j, k] = self.lattice.node(0, line);
            for y in j * height..nodes.lattice.nodes[1].min((j + 1) * height) {
                let runs = nodes.line(nodes.lattice.line([0, y, k])).iter();
                tiles.extend(
                    runs.map(|run| Run::new(run.start() / width, run.end().div_ceil(width))),
                );
            }
        })
    }

    fn tile(&self, at: Index, colours: [usize; 2]) -> Tile {
        let Operator { lattice, layout, segments, .. } = self.operator;
        let [xs, ys] =
            [0, 1].map(|axis| at[axis] * self.sides[axis]..(at[axis] + 1) * self.sides[axis]);
        let mut tile =
            Tile { record: vec![0, 0], span: Range { start: usize::MAX, end: 0 }, own: 0 };
        for (stage, colour) in colours.into_iter().enumerate() {
            // The first colour is also relaxed on the ring.
            let ringed =
                |own: &Range<usize>| own.start.saturating_sub(1 - stage)..own.end + 1 - stage;
            let lines = ringed(&ys).filter(|&y| y % 2 == colour >> 1 & 1 && y < lattice.nodes[1]);
            for y in lines {
                let runs = segments.nodes.line(lattice.line([0, y, at[2]]));
                let runs = &runs[runs.partition_point(|run| run.end() < xs.start)..];
                for run in runs.iter().take_while(|run| run.start() <= xs.end) {
                    let start = run.start().max(ringed(&xs).start);
                    let x = start + (start + colour) % 2;
                    let before = |end: usize| end.min(run.end()).saturating_sub(x).div_ceil(2);
                    let count = before(ringed(&xs).end);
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
struct Marks(Vec<u64>);

impl Marks {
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
