//! The stencil nodes as the kernels see them: runs of one colour, with the addresses of their
//! neighbours.

use std::ops::Range;

use crate::grid::{Index, LANES, Layout, Run, RunSet};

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

/// Every other node of a run of stencil nodes, so all of one colour. Its words are the number of
/// nodes, and then two addresses for each of the `3^(dim - 1)` lines around: the node with the same
/// x as the first one, and the node left of that. The right one follows the left one in memory.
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

    /// The address of the first node's neighbour on one of the lines around, y fastest. `dx` is 0
    /// for the left one, 1 for the one with the same x, and 2 for the right one.
    #[inline(always)]
    pub fn neighbour(self, dx: usize, line: usize) -> usize {
        match dx {
            1 => self.0[1 + 2 * line] as usize,
            _ => self.0[2 + 2 * line] as usize + usize::from(dx == 2),
        }
    }
}

/// The segments of one level, by slab and then by colour. The CPU kernels' unsafe code relies on
/// `accesses` covering all that `words` lead to, so both are private and never change.
pub(crate) struct Segments {
    pub nodes: RunSet,
    words: Vec<u32>,
    /// The first segment of each colour of each slab.
    firsts: Vec<usize>,
    accesses: Vec<[Range<usize>; 2]>,
    stride: usize,
}

impl Segments {
    pub fn new(nodes: &RunSet, layout: &Layout) -> Self {
        let (lattice, stride) = (nodes.lattice, Self::stride_in(nodes.lattice.dim));
        let of_slab = |(): &mut (), slab| {
            let mut by_colour: [Vec<u32>; 8] = Default::default();
            for (line, run) in nodes.runs_on(lattice.lines_of(slab)) {
                for node in run.range().take(2).map(|i| lattice.node(i, line)) {
                    let count = (run.end() - node[0]).div_ceil(2);
                    Self::describe(layout, node, count, &mut by_colour[colour_of(node)]);
                }
            }
            let (mut reads, mut writes) = ([usize::MAX, 0], [usize::MAX, 0]);
            let widen = |[low, high]: [usize; 2], at: usize, len| [low.min(at), high.max(at + len)];
            for segment in by_colour.iter().flat_map(|words| words.chunks(stride)).map(Segment) {
                writes = widen(writes, segment.first(), segment.len());
                for &address in &segment.0[1..] {
                    reads = widen(reads, address as usize, segment.len() + LANES);
                }
            }
            (by_colour, [reads, writes].map(|[low, high]| low..high))
        };
        let (slabs, accesses): (Vec<_>, _) = layout.map_slabs(|| (), of_slab).into_iter().unzip();
        let (mut words, mut firsts) = (Vec::new(), vec![0]);
        for colour in slabs.iter().flatten() {
            words.extend(colour);
            firsts.push(words.len() / stride);
        }
        Self { nodes: nodes.clone(), words, firsts, accesses, stride }
    }

    /// The number of words in a segment, in `dim` dimensions.
    pub const fn stride_in(dim: usize) -> usize {
        1 + 2 * 3usize.pow(dim as u32 - 1)
    }

    /// Bounds on the addresses that a kernel touches in `slab`. It reads [`LANES`] values from any
    /// neighbour of a segment's nodes on, and writes those nodes alone.
    #[inline(always)]
    pub fn reads_and_writes(&self, slab: usize) -> &[Range<usize>; 2] {
        &self.accesses[slab]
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

    /// The segments of some colours in one slab, each with its number. In 3D the colours may take
    /// turns in strips of `width` addresses. A segment of the first colour still comes before all
    /// that it touches, so Gauss-Seidel gives the same result as colour by colour.
    #[inline(always)]
    pub fn in_strips(&self, slab: usize, colours: &[usize], width: usize) -> Strips<'_> {
        let (mut left, mut count) = ([const { 0..0 }; 8], 0);
        let firsts = &self.firsts[8 * slab..][..9];
        for &colour in colours {
            left[count] = firsts[colour]..firsts[colour + 1];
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

/// The iterator of [`Segments::in_strips`].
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
                // The first colour is due once the line before its own is in the strip, and the
                // others once the line after theirs is.
                let segment = self.segments.get(number);
                let line = if self.turn == 0 { 3 } else { 5 };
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

/// The stencil nodes of an image, and the short gaps between them that hold none of the `others`.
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
