//! The regular nodes as the kernels see them: runs of one colour, with the addresses of their
//! neighbours.

use std::ops::Range;

use crate::grid::{Index, Layout, Run, RunSet};

/// The colours in the order of a sweep. A node's colour is the parities of its indices, as bits.
///
/// Red nodes, whose parities add up to an even number, come before black ones. The stencil couples
/// diagonal neighbours, so each half is split again into colours whose nodes do not touch.
pub(crate) fn colour_order(dim: usize) -> &'static [usize] {
    match dim {
        1 => &[0, 1],
        2 => &[0, 3, 1, 2],
        _ => &[0, 3, 5, 6, 1, 2, 4, 7],
    }
}

pub(crate) fn colour_of(node: Index) -> usize {
    (node[0] & 1) | (node[1] & 1) << 1 | (node[2] & 1) << 2
}

/// Every other node of a run of regular nodes. It is the count, and then two addresses for each of
/// the `3^(dim - 1)` lines around: the node level with the first one, and the node left of that.
/// The node to the right follows the one to the left in memory.
#[derive(Clone, Copy)]
pub(crate) struct Segment<'a>(pub &'a [u32]);

impl Segment<'_> {
    #[inline(always)]
    pub fn len(self) -> usize {
        self.0[0] as usize
    }

    /// The address of the segment's own first node.
    #[inline(always)]
    pub fn first(self) -> usize {
        self.0[self.0.len() / 2] as usize
    }

    /// The address of the first node's neighbour at `dx - 1` on line `dy + 3 dz` of those around.
    #[inline(always)]
    pub fn neighbour(self, dx: usize, line: usize) -> usize {
        match dx {
            1 => self.0[1 + 2 * line] as usize,
            _ => self.0[2 + 2 * line] as usize + dx / 2,
        }
    }
}

/// The segments of one level, by slab and then by colour.
pub(crate) struct Segments {
    pub nodes: RunSet,
    words: Vec<u32>,
    /// The first segment of each colour of each slab.
    firsts: Vec<usize>,
    /// The words in a segment.
    pub stride: usize,
}

impl Segments {
    pub fn new(stencil_nodes: &RunSet, layout: &Layout) -> Self {
        let lattice = stencil_nodes.lattice;
        let around = 3usize.pow(lattice.dim as u32 - 1);
        let slabs = layout.map_slabs(
            || (),
            |(), slab| {
                let mut by_colour: [Vec<u32>; 8] = Default::default();
                for (line, run) in stencil_nodes.runs_on(lattice.lines_of(slab)) {
                    for i in run.range().take(2) {
                        let node = lattice.node(i, line);
                        let count = (run.end() - i).div_ceil(2);
                        Self::describe(layout, node, count, &mut by_colour[colour_of(node)]);
                    }
                }
                by_colour
            },
        );
        let mut segments = Self {
            nodes: stencil_nodes.clone(),
            words: Vec::new(),
            firsts: vec![0],
            stride: 1 + 2 * around,
        };
        for words in slabs.iter().flatten() {
            segments.words.extend(words);
            segments.firsts.push(segments.words.len() / segments.stride);
        }
        segments
    }

    /// Adds to `words` the segment of `count` nodes from `node` on.
    #[inline]
    pub fn describe(layout: &Layout, node: Index, count: usize, words: &mut Vec<u32>) {
        let dim = layout.lattice().dim;
        let moved = |axis: usize, step: usize| if axis < dim { node[axis] + step - 1 } else { 0 };
        words.push(count as u32);
        for step in 0..3usize.pow(dim as u32 - 1) {
            let [even, odd] = layout.pair([node[0], moved(1, step % 3), moved(2, step / 3)]);
            let addresses = if node[0] & 1 == 0 { [even, odd - 1] } else { [odd, even] };
            words.extend(addresses.map(|address| address as u32));
        }
    }

    /// The segments of some colours in one slab.
    #[inline(always)]
    pub fn of(&self, slab: usize, colours: Range<usize>) -> impl Iterator<Item = Segment<'_>> {
        let [start, end] =
            [colours.start, colours.end].map(|colour| self.firsts[8 * slab + colour] * self.stride);
        self.words[start..end].chunks_exact(self.stride).map(Segment)
    }

    /// The segments of some colours in one slab, each with its number. In 3D they may take turns in
    /// strips of `width` addresses. Where one of the first colour touches one of another on the next line, it
    /// still comes before.
    #[inline(always)]
    pub fn in_strips(&self, slab: usize, colours: &[usize], width: usize) -> Strips<'_> {
        let (mut left, mut count) = ([const { 0..0 }; 8], 0);
        for &colour in colours {
            left[count] = self.firsts[8 * slab + colour]..self.firsts[8 * slab + colour + 1];
            count += usize::from(!left[count].is_empty());
        }
        let first = if count > 0 { self.get(left[0].start).first() } else { 0 };
        Strips { segments: self, left, count, turn: 0, limit: first.saturating_add(width), width }
    }

    #[inline(always)]
    fn get(&self, number: usize) -> Segment<'_> {
        Segment(&self.words[number * self.stride..][..self.stride])
    }

    /// For each segment, the value that all cells around its nodes have, or else zero.
    pub fn common_values(&self, layout: &Layout, values: &[f32]) -> Vec<f32> {
        let dim = layout.lattice().dim;
        let common = |segment: Segment| {
            let cells = |c: usize| &values[segment.neighbour(c & 1, (c >> 1 & 1) + 3 * (c >> 2))..];
            let first = cells(0)[0];
            let is_common = |block: &[f32]| block.iter().fold(true, |all, &at| all & (at == first));
            let all = (0..1 << dim).all(|c| cells(c)[..segment.len()].chunks(256).all(is_common));
            if all { first } else { 0.0 }
        };
        layout.map_slabs(|| (), |(), slab| Vec::from_iter(self.of(slab, 0..8).map(common))).concat()
    }
}

pub(crate) struct Strips<'a> {
    segments: &'a Segments,
    /// The segments that are left of each of `count` colours, and whose turn it is.
    left: [Range<usize>; 8],
    count: usize,
    turn: usize,
    /// Where the present strip ends.
    limit: usize,
    width: usize,
}

impl<'a> Iterator for Strips<'a> {
    type Item = (usize, Segment<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let left = &mut self.left[self.turn];
            if let Some(number) = left.clone().next() {
                // The first colour goes by the line before its own, and the others by the line after.
                let (segment, line) =
                    (self.segments.get(number), if self.turn == 0 { 3 } else { 5 });
                if self.limit == usize::MAX || segment.neighbour(1, line) < self.limit {
                    left.start += 1;
                    return Some((number, segment));
                }
            }
            self.turn += 1;
            if self.turn >= self.count {
                (self.turn, self.limit) = (0, self.limit.saturating_add(self.width));
                self.left[..self.count].iter().find(|left| !left.is_empty())?;
            }
        }
    }
}

/// A gap of up to this many nodes costs less to sweep than to skip.
const BRIDGED: usize = 40;

/// The `regular` nodes of an image, and the short gaps between them that hold none of the `others`.
/// A node in such a gap has no unknown and a row of zeros, so the kernels can pass over it.
pub(super) fn bridge(stencil_nodes: &RunSet, others: &RunSet) -> RunSet {
    RunSet::build(stencil_nodes.lattice, |line, runs| {
        let mut others = others.line(line);
        for (number, &run) in stencil_nodes.line(line).iter().enumerate() {
            let gap = stencil_nodes.line(line)[number.saturating_sub(1)].end()..run.start();
            others = &others[others.iter().take_while(|other| other.end() <= gap.start).count()..];
            let is_free = others.first().is_none_or(|other| other.start() >= gap.end);
            let start =
                if number > 0 && gap.len() <= BRIDGED && is_free { gap.start } else { run.start() };
            runs.push(Run::new(start, run.end()));
        }
    })
}
