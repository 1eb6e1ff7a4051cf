//! New sets of nodes or cells from old: Boolean operations, dilation, and maps between levels.

use super::lattice::{Index, Lattice};
use super::runs::{Run, RunSet};

impl RunSet {
    /// The members with this `index` along `axis`.
    pub fn layer(&self, axis: usize, index: usize) -> Self {
        Self::build(self.lattice, |line, runs| match axis {
            0 => runs.extend(self.find(index, line).map(|_| Run::new(index, index + 1))),
            _ if self.lattice.node(0, line)[axis] == index => runs.extend(self.line(line)),
            _ => {}
        })
    }

    /// The members of this set of cells that touch a face of the box.
    pub fn at_the_box(&self) -> Self {
        self.minus(&Self::block(self.lattice, 1, self.lattice.cells().map(|count| count - 1)))
    }

    /// The members that pass `test`, which is given the line and the ordinal of each.
    pub fn select(&self, test: impl Fn(usize, usize) -> bool + Sync) -> Self {
        Self::build(self.lattice, |line, runs| {
            for (run, first) in self.numbers(line..line + 1).map(|number| self.run(number)) {
                for (i, _) in run.range().zip(first..).filter(|&(_, ordinal)| test(line, ordinal)) {
                    match runs.last_mut() {
                        Some(last) if last.end() == i => last.end += 1,
                        _ => runs.push(Run::new(i, i + 1)),
                    }
                }
            }
        })
    }

    pub fn union(&self, other: &Self) -> Self {
        if self.is_empty() || other.is_empty() {
            return if self.is_empty() { other } else { self }.clone();
        }
        Self::build(self.lattice, |line, runs| {
            let (mut ours, mut theirs) = (self.line(line), other.line(line));
            while let (Some(a), Some(b)) = (ours.first(), theirs.first()) {
                let lower = if a.start <= b.start { &mut ours } else { &mut theirs };
                runs.extend(lower.split_off_first());
            }
            runs.extend(ours.iter().chain(theirs));
        })
    }

    /// The union of any number of sets.
    pub fn union_of(lattice: Lattice, sets: &[&Self]) -> Self {
        Self::build(lattice, |line, runs| sets.iter().for_each(|set| runs.extend(set.line(line))))
    }

    /// The parts of the runs of a line that lie in `span`.
    pub fn within(&self, line: usize, span: Run) -> impl Iterator<Item = Run> {
        let runs = self.line(line);
        let runs = runs[runs.partition_point(|run| run.end <= span.start)..].iter();
        let clip =
            move |run: &Run| Run { start: run.start.max(span.start), end: run.end.min(span.end) };
        runs.take_while(move |run| run.start < span.end).map(clip)
    }

    pub fn minus(&self, other: &Self) -> Self {
        if self.is_empty() || other.is_empty() {
            return self.clone();
        }
        Self::build(self.lattice, |line, runs| {
            let mut holes = other.line(line);
            for &Run { mut start, end } in self.line(line) {
                holes = &holes[holes.iter().take_while(|hole| hole.end <= start).count()..];
                for hole in holes.iter().take_while(|hole| hole.start < end) {
                    runs.push(Run { start, end: hole.start });
                    start = hole.end;
                }
                runs.push(Run { start, end });
            }
        })
    }

    pub fn intersection(&self, other: &Self) -> Self {
        Self::build(self.lattice, |line, runs| {
            let (mut ours, mut theirs) = (self.line(line), other.line(line));
            while let (Some(&a), Some(&b)) = (ours.first(), theirs.first()) {
                runs.push(Run { start: a.start.max(b.start), end: a.end.min(b.end) });
                if a.end <= b.end { ours = &ours[1..] } else { theirs = &theirs[1..] }
            }
        })
    }

    /// The cells that have a corner in this set of nodes.
    pub fn touching_cells(&self) -> Self {
        self.spread(1, 0, self.lattice.cells())
    }

    /// The corners of this set of cells.
    pub fn corner_nodes(&self) -> Self {
        self.spread(0, 1, self.lattice.nodes)
    }

    /// The set grown by `down` toward lower indices and `up` toward higher ones, below `limit`.
    pub fn spread(&self, down: usize, up: usize, limit: Index) -> Self {
        let lattice = self.lattice;
        if self.is_empty() {
            return self.clone();
        }
        Self::build(lattice, |line, runs| {
            let [_, j, k] = lattice.node(0, line);
            if j >= limit[1] || k >= limit[2] {
                return;
            }
            let reach = |at: usize, axis: usize| {
                at.saturating_sub(up)..lattice.nodes[axis].min(at + down + 1)
            };
            let grow =
                |run: Run| Run::new(run.start().saturating_sub(down), limit[0].min(run.end() + up));
            for k in reach(k, 2) {
                for j in reach(j, 1) {
                    overlay(runs, self.line(lattice.line([0, j, k])), grow);
                }
            }
        })
    }

    /// A set one level coarser. Coarse line `J` collects the fine lines `2 J - reach ..= 2 J + 1`
    /// along a halved axis, and `along_x` maps each of their runs if x is halved.
    pub fn coarsen(&self, reach: usize, along_x: impl Fn(Run) -> Run + Sync) -> Self {
        let fine = self.lattice;
        let (coarse, halved) = (fine.coarser(), fine.halved_axes());
        Self::build(coarse, |line, runs| {
            let at = coarse.node(0, line);
            let sources = |axis: usize| match (halved[axis], at[axis]) {
                (true, i) => (2 * i).saturating_sub(reach)..fine.nodes[axis].min(2 * i + 2),
                (false, i) => i..i + 1,
            };
            for k in sources(2) {
                for j in sources(1) {
                    let children = self.line(fine.line([0, j, k]));
                    overlay(runs, children, |run| if halved[0] { along_x(run) } else { run });
                }
            }
        })
    }

    /// The cells of the level `fine` that lie in this set of cells of the next one.
    pub fn child_cells(&self, fine: Lattice) -> Self {
        let shifts = fine.halved_axes().map(usize::from);
        Self::build(fine, |line, runs| {
            let [_, j, k] = fine.node(0, line);
            let parents = self.line(self.lattice.line([0, j >> shifts[1], k >> shifts[2]]));
            let children = |run: &Run| Run::new(run.start() << shifts[0], run.end() << shifts[0]);
            runs.extend(parents.iter().map(children));
        })
    }

    /// The nodes of the next coarser level whose basis functions are not zero on this set of nodes.
    pub fn parent_nodes(&self) -> Self {
        self.coarsen(1, Run::parents)
    }

    /// The cells of the next level that have a child in this set of cells.
    pub fn parent_cells(&self) -> Self {
        self.coarsen(0, |run| Run::new(run.start() / 2, run.end().div_ceil(2)))
    }
}

/// Adds what `change` makes of the runs of a `line` to those `pushed`. Neighbouring lines mostly
/// overlap run for run, and joining those at once leaves nothing to sort.
#[inline(always)]
fn overlay(pushed: &mut Vec<Run>, line: &[Run], change: impl Fn(Run) -> Run) {
    for (number, run) in line.iter().map(|&run| change(run)).enumerate() {
        match pushed.get_mut(number) {
            Some(old) if run.start <= old.end && old.start <= run.end => {
                *old = Run { start: old.start.min(run.start), end: old.end.max(run.end) }
            }
            _ => pushed.push(run),
        }
    }
}
