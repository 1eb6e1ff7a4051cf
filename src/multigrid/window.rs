//! The members of a set around one node after another.

use std::ops::Range;

use crate::grid::{Index, RunSet};

/// A block of up to five nodes along each axis that moves over a set. Moving it along x costs no
/// search.
pub(super) struct Window<'a> {
    set: &'a RunSet,
    /// How far it reaches below its centre along each axis, and above.
    reach: (Index, Index),
    centre: Index,
    lines: Vec<Line>,
}

/// One of its lines that has members left.
struct Line {
    /// Its place along y and z.
    place: [usize; 2],
    /// The runs that the window has not yet passed, and where the first starts.
    numbers: Range<usize>,
    start: usize,
}

impl<'a> Window<'a> {
    pub fn new(set: &'a RunSet, below: Index, above: Index) -> Self {
        Self { set, reach: (below, above), centre: [usize::MAX; 3], lines: Vec::new() }
    }

    /// Calls `visit` with the place of each member around `centre`, whose own is 2, and its rank.
    #[inline(always)]
    pub fn visit(&mut self, centre: Index, mut visit: impl FnMut(Index, usize)) {
        if centre[1..] != self.centre[1..] || centre[0] < self.centre[0] {
            self.open_lines(centre);
        }
        self.centre = centre;
        let xs = self.span(centre, 0);
        for line in self.lines.iter_mut().filter(|line| line.start < xs.end) {
            line.start = usize::MAX;
            for number in line.numbers.clone() {
                let (run, rank) = self.set.run(number);
                if run.end() <= xs.start {
                    line.numbers.start += 1;
                    continue;
                }
                line.start = line.start.min(run.start());
                for i in run.start().max(xs.start)..run.end().min(xs.end) {
                    visit(
                        [i + 2 - centre[0], line.place[0], line.place[1]],
                        rank + i - run.start(),
                    );
                }
                if run.end() >= xs.end {
                    break;
                }
            }
        }
    }

    #[inline(always)]
    fn span(&self, centre: Index, axis: usize) -> Range<usize> {
        let end = self.set.lattice.nodes[axis].min(centre[axis] + self.reach.1[axis] + 1);
        centre[axis].saturating_sub(self.reach.0[axis])..end
    }

    fn open_lines(&mut self, centre: Index) {
        self.lines.clear();
        for k in self.span(centre, 2) {
            for j in self.span(centre, 1) {
                let line = self.set.lattice.line([0, j, k]);
                let (numbers, place) =
                    (self.set.numbers(line..line + 1), [j + 2 - centre[1], k + 2 - centre[2]]);
                if !numbers.is_empty() {
                    self.lines.push(Line { place, numbers, start: 0 });
                }
            }
        }
    }
}
