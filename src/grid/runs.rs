//! Sets of nodes or cells, stored as runs along x, so that their cost is that of their boundary.

use std::convert::Infallible;
use std::ops::Range;

use rayon::prelude::*;

use super::lattice::{Index, Lattice};
use crate::parallel;

/// The indices `start..end` of one line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Run {
    pub(super) start: u32,
    pub(super) end: u32,
}

impl Run {
    /// A grid has at most 2³⁰ cells along an axis, so the indices fit.
    #[inline]
    pub fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, end: end as u32 }
    }

    #[inline]
    pub fn start(self) -> usize {
        self.start as usize
    }

    #[inline]
    pub fn end(self) -> usize {
        self.end as usize
    }

    #[inline]
    pub fn range(self) -> Range<usize> {
        self.start()..self.end()
    }

    #[inline]
    pub fn len(self) -> usize {
        self.end() - self.start()
    }

    /// The coarse indices from which these are interpolated, when the axis is halved.
    #[inline]
    pub fn parents(self) -> Self {
        Self::new(self.start() / 2, self.end() / 2 + 1)
    }
}

/// A set of indices of a lattice. A member's *ordinal* counts those before it, with x fastest.
#[derive(Clone, Debug)]
pub(crate) struct RunSet {
    pub lattice: Lattice,
    /// Line `l` owns `runs[firsts[l]..firsts[l + 1]]`, which are sorted and do not touch.
    firsts: Vec<usize>,
    runs: Vec<Run>,
    /// The ordinal of each run's first member, and then the size of the set.
    ordinals: Vec<usize>,
}

/// Enough bands to balance the threads, few enough to amortise each band's state.
const BANDS: usize = 32;
/// Fewer lines than this are not worth a task of their own.
const LEAST_BAND: usize = 64;

type FillLine<'a, S, E> = dyn Fn(&mut S, usize, &mut Vec<Run>) -> Result<(), E> + Sync + 'a;

impl RunSet {
    /// The set whose runs `fill` pushes line by line, in any order and overlapping at will. Bands
    /// of lines are filled in parallel, each with its own state from `start`.
    pub fn try_build<S, E: Send>(
        lattice: Lattice,
        start: &(dyn Fn() -> S + Sync),
        fill: &FillLine<S, E>,
    ) -> Result<Self, E> {
        let lines = lattice.lines();
        let width = lines.div_ceil(BANDS).max(LEAST_BAND);
        let band = |number: usize| {
            let (mut state, mut pushed) = (start(), Vec::new());
            let (mut ends, mut runs) = (Vec::with_capacity(width), Vec::with_capacity(2 * width));
            for line in number * width..lines.min((number + 1) * width) {
                fill(&mut state, line, &mut pushed)?;
                if !pushed.is_empty() {
                    merge_into(&mut pushed, &mut runs);
                }
                ends.push(runs.len());
            }
            Ok((ends, runs))
        };
        let bands: Result<Vec<_>, E> =
            parallel::map(0..lines.div_ceil(width), band).into_iter().collect();
        Ok(Self::of_bands(lattice, &bands?))
    }

    /// Joins bands of lines, each given as the end of every line's runs, and the runs.
    fn of_bands(lattice: Lattice, bands: &[(Vec<usize>, Vec<Run>)]) -> Self {
        let count: usize = bands.iter().map(|(_, runs)| runs.len()).sum();
        let mut firsts = Vec::with_capacity(lattice.lines() + 1);
        let mut runs = Vec::with_capacity(count);
        firsts.push(0);
        for (ends, own) in bands {
            firsts.extend(ends.iter().map(|end| end + runs.len()));
            runs.extend_from_slice(own);
        }
        let mut ordinals = vec![0; count + 1];
        for (number, run) in runs.iter().enumerate() {
            ordinals[number + 1] = ordinals[number] + run.len();
        }
        Self { lattice, firsts, runs, ordinals }
    }

    /// [`RunSet::try_build`] with no state and no failure.
    pub fn build(lattice: Lattice, fill: impl Fn(usize, &mut Vec<Run>) + Sync) -> Self {
        let fill = |(): &mut (), line: usize, runs: &mut Vec<Run>| {
            fill(line, runs);
            Ok::<(), Infallible>(())
        };
        let Ok(set) = Self::try_build(lattice, &|| (), &fill);
        set
    }

    pub fn empty(lattice: Lattice) -> Self {
        Self { lattice, firsts: vec![0; lattice.lines() + 1], runs: Vec::new(), ordinals: vec![0] }
    }

    /// The set of `members`, in any order.
    pub fn from_members(lattice: Lattice, members: impl IntoIterator<Item = Index>) -> Self {
        let key = |at: Index| (lattice.line(at) as u64) << 32 | at[0] as u64;
        Self::of_keys(lattice, members.into_iter().map(key).collect())
    }

    /// The set of some `runs`, each with its line, in any order.
    pub fn from_runs(lattice: Lattice, runs: impl Iterator<Item = (usize, Run)> + Clone) -> Self {
        // A counting sort by line, which leaves each line's start where its end was.
        let mut starts = vec![0; lattice.lines() + 1];
        runs.clone().for_each(|(line, _)| starts[line] += 1);
        (1..starts.len()).for_each(|line| starts[line] += starts[line - 1]);
        let mut sorted = vec![Run::new(0, 0); starts[lattice.lines()]];
        for (line, run) in runs {
            starts[line] -= 1;
            sorted[starts[line]] = run;
        }
        Self::build(lattice, |line, runs| {
            runs.extend(sorted[starts[line]..starts[line + 1]].iter().rev())
        })
    }

    /// A key has a member's line in its upper half, and its index along x in the lower.
    fn of_keys(lattice: Lattice, mut keys: Vec<u64>) -> Self {
        if keys.is_empty() {
            return Self::empty(lattice);
        }
        keys.par_sort_unstable();
        Self::build(lattice, |line, runs| {
            let first = keys.partition_point(|key| key >> 32 < line as u64);
            let on_line = keys[first..].iter().take_while(|&key| key >> 32 == line as u64);
            runs.extend(on_line.map(|&key| Run { start: key as u32, end: key as u32 + 1 }));
        })
    }

    /// All indices with `low <= index < high` on the lattice's axes.
    pub fn block(lattice: Lattice, low: usize, high: Index) -> Self {
        Self::build(lattice, |line, runs| {
            let node = lattice.node(0, line);
            if (1..lattice.dim).all(|axis| (low..high[axis]).contains(&node[axis])) {
                runs.push(Run::new(low, high[0]));
            }
        })
    }

    pub fn len(&self) -> usize {
        self.ordinals[self.runs.len()]
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// The runs of one line.
    #[inline]
    pub fn line(&self, line: usize) -> &[Run] {
        &self.runs[self.numbers(line..line + 1)]
    }

    /// The numbers of the runs on some lines.
    #[inline]
    pub fn numbers(&self, lines: Range<usize>) -> Range<usize> {
        self.firsts[lines.start]..self.firsts[lines.end]
    }

    /// Run number `number`, and the ordinal of its first member.
    #[inline]
    pub fn run(&self, number: usize) -> (Run, usize) {
        (self.runs[number], self.ordinals[number])
    }

    /// The number of members on the lines before `line`.
    #[inline]
    pub fn count_before(&self, line: usize) -> usize {
        self.ordinals[self.firsts[line]]
    }

    /// The number of members in the slabs before `slab`.
    #[inline]
    pub fn count_before_slab(&self, slab: usize) -> usize {
        self.count_before(self.lattice.lines_of(slab).start)
    }

    /// The number of the run that holds index `i` of `line`.
    #[inline(always)]
    pub fn find(&self, i: usize, line: usize) -> Option<usize> {
        let runs = self.line(line);
        // Most lines have a run or two, where counting beats a search.
        let before = |run: &Run| run.end() <= i;
        let at = if runs.len() <= 4 {
            runs.iter().filter(|run| before(run)).count()
        } else {
            runs.partition_point(before)
        };
        (runs.get(at)?.start() <= i).then_some(self.firsts[line] + at)
    }

    #[inline(always)]
    pub fn ordinal(&self, at: Index) -> Option<usize> {
        let (run, ordinal) = self.run(self.find(at[0], self.lattice.line(at))?);
        Some(ordinal + at[0] - run.start())
    }

    #[inline]
    pub fn contains(&self, at: Index) -> bool {
        self.find(at[0], self.lattice.line(at)).is_some()
    }

    /// The members among 64 indices of `line` from `first` on, as bits, and the ordinal of the
    /// first member that is not below those.
    #[inline(always)]
    pub fn bits(&self, line: usize, first: isize) -> (u64, usize) {
        let (mut numbers, mut bits) = (self.numbers(line..line + 1), 0);
        let before = |run: &Run| run.end as isize <= first;
        if numbers.len() > 8 {
            numbers.start += self.runs[numbers.clone()].partition_point(before);
        }
        let mut ordinal = self.ordinals[numbers.start];
        for run in &self.runs[numbers] {
            let [start, end] = [run.start, run.end].map(|i| i as isize - first);
            if start >= 64 {
                break;
            }
            let under = |i: isize| ((1u128 << i.clamp(0, 64)) - 1) as u64;
            bits |= under(end) & !under(start);
            ordinal += (end.min(0) - start.min(0)) as usize;
        }
        (bits, ordinal)
    }

    /// The runs on some lines, each with its line.
    pub fn runs_on(&self, lines: Range<usize>) -> impl Iterator<Item = (usize, Run)> + '_ {
        lines.flat_map(move |line| self.line(line).iter().map(move |&run| (line, run)))
    }

    /// All runs in order, each with its line.
    pub fn runs(&self) -> impl Iterator<Item = (usize, Run)> + '_ {
        self.runs_on(0..self.lattice.lines())
    }

    /// The members on some lines, in order.
    pub fn members_on(&self, lines: Range<usize>) -> impl Iterator<Item = Index> + '_ {
        self.runs_on(lines).flat_map(|(line, run)| {
            let [_, j, k] = self.lattice.node(0, line);
            run.range().map(move |i| [i, j, k])
        })
    }

    /// The results of `work` on the members in order, `size` at a time and in parallel. It also
    /// gets the ordinal of the first.
    pub fn map_chunks<R: Send>(
        &self,
        size: usize,
        work: impl Fn(usize, &[Index]) -> R + Sync,
    ) -> Vec<R> {
        parallel::map((0..self.len()).step_by(size), |first| {
            work(first, &self.list(first..self.len().min(first + size)))
        })
    }

    /// The members whose ordinals lie in a range.
    fn list(&self, ordinals: Range<usize>) -> Vec<Index> {
        let mut members = Vec::with_capacity(ordinals.len());
        let first = self.ordinals.partition_point(|&ordinal| ordinal <= ordinals.start) - 1;
        let mut line = self.firsts.partition_point(|&number| number <= first) - 1;
        for number in (first..).take_while(|&number| self.ordinals[number] < ordinals.end) {
            line += self.firsts[line + 1..].iter().take_while(|&&next| next <= number).count();
            let ((run, ordinal), [_, j, k]) = (self.run(number), self.lattice.node(0, line));
            let taken =
                ordinals.start.saturating_sub(ordinal)..run.len().min(ordinals.end - ordinal);
            members.extend(taken.map(|i| [run.start() + i, j, k]));
        }
        members
    }

    /// All members, in order.
    pub fn members(&self) -> impl Iterator<Item = Index> + '_ {
        self.members_on(0..self.lattice.lines())
    }
}

/// Moves `pushed` to the end of `runs`, sorted, joined where they touch, and without empty ones.
fn merge_into(pushed: &mut Vec<Run>, runs: &mut Vec<Run>) {
    if !pushed.is_sorted_by_key(|run| run.start) {
        pushed.sort_unstable_by_key(|run| run.start);
    }
    let earlier = runs.len();
    for run in pushed.drain(..).filter(|run| run.start < run.end) {
        match runs[earlier..].last_mut() {
            Some(last) if run.start <= last.end => last.end = last.end.max(run.end),
            _ => runs.push(run),
        }
    }
}
