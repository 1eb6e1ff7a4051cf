//! Joining the children of one hat into pieces, and finding the islands among those.
//!
//! A hat on a cut or a seam has children on each side. Each side joins what is sure to join, and
//! writes the rest down as *notes*. The hat's home rank goes on from the notes of all sides.

use crate::halo::Record;
use crate::linalg::UnionFind;

/// A piece is held if its rows add up to this share of its largest diagonal entry.
const HELD: f64 = 0.5;
/// An island has a diagonal entry this many times the largest coupling that leaves its piece.
const ISLAND: f64 = 100.0;
/// Its members are the children whose diagonal is this many times that coupling. Within one
/// material the ratio is at most 16.
const MEMBER: f64 = 20.0;

/// The kinds of notes. Every piece has the first four.
const PEAK: u64 = 0;
const SUM: u64 = 1;
const LEAK: u64 = 2;
const HOLD: u64 = 3;
const TIE: u64 = 4;
const COUPLING: u64 = 5;
/// The θ that a side asks for. The largest counts.
const THRESHOLD: u64 = 6;

/// Each list is by child; a piece's entry is that of its root.
#[derive(Default)]
pub(super) struct Pieces {
    sets: UnionFind,
    /// The largest diagonal entry of each piece.
    peaks: Vec<f64>,
    /// The sum of each piece's rows, and the size of the largest sum of one row.
    sums: Vec<f64>,
    holds: Vec<f64>,
    /// The largest coupling from each child that leaves its piece.
    pub leaks: Vec<f64>,
    /// The couplings that do not join whatever their turn, as size and ends.
    doubtful: Vec<(f64, usize, usize)>,
}

/// What becomes of a child.
#[derive(Clone, Copy)]
pub(super) struct Verdict {
    pub piece: usize,
    /// It is a member of an island if its diagonal entry is over this.
    pub shore: f64,
}

impl Pieces {
    /// Makes each child a piece of its own.
    #[inline(always)]
    pub fn reset(&mut self, diagonals: &[f64], sums: impl Iterator<Item = f64>) {
        self.sets.reset(diagonals.len());
        for list in [&mut self.peaks, &mut self.sums, &mut self.holds, &mut self.leaks] {
            list.clear();
        }
        self.peaks.extend(diagonals);
        self.sums.extend(sums);
        self.holds.extend(self.sums.iter().map(|sum| sum.abs()));
        self.leaks.resize(diagonals.len(), 0.0);
        self.doubtful.clear();
    }

    #[inline(always)]
    pub fn are_joined(&mut self, i: usize, j: usize) -> bool {
        self.sets.root(i) == self.sets.root(j)
    }

    /// Joins two children if their coupling is `sure` to, and else lists it.
    #[inline(always)]
    pub fn couple(&mut self, i: usize, j: usize, size: f64, sure: f64) {
        if size >= sure {
            self.join(i, j);
        } else if size > 0.0 {
            self.doubtful.push((size, i, j));
        }
    }

    #[inline(always)]
    fn join(&mut self, i: usize, j: usize) {
        let (a, b) = (self.sets.root(i), self.sets.root(j));
        if a != b {
            let root = self.sets.join(a, b);
            (self.peaks[root], self.sums[root]) =
                (self.peaks[a].max(self.peaks[b]), self.sums[a] + self.sums[b]);
        }
    }

    /// Gives each root the largest leak and hold of its piece.
    fn gather_at_roots(&mut self) {
        for i in 0..self.peaks.len() {
            let root = self.sets.root(i);
            self.leaks[root] = self.leaks[root].max(self.leaks[i]);
            self.holds[root] = self.holds[root].max(self.holds[i]);
        }
    }

    /// Takes the couplings that were listed, from the largest down, with the threshold `theta`.
    pub fn verdicts(&mut self, theta: f64) -> Vec<Verdict> {
        let mut doubtful = std::mem::take(&mut self.doubtful);
        doubtful.retain(|&(_, i, j)| !self.are_joined(i, j));
        doubtful.sort_unstable_by_key(|&(size, ..)| std::cmp::Reverse(size.to_bits()));
        for &(size, i, j) in &doubtful {
            let (a, b) = (self.sets.root(i), self.sets.root(j));
            let held = |root: usize| self.sums[root] >= HELD * self.peaks[root];
            if size >= theta * self.peaks[a].min(self.peaks[b]) || (held(a) && held(b)) {
                self.join(a, b);
            } else if a != b {
                (self.leaks[i], self.leaks[j]) = (self.leaks[i].max(size), self.leaks[j].max(size));
            }
        }
        self.doubtful = doubtful;
        self.gather_at_roots();
        let verdict = |i: usize| {
            let piece = self.sets.root(i);
            // A penalty is no conductor: what holds a piece counts as leaving it, unless nothing else does.
            let leak = if self.leaks[piece] > 0.0 {
                self.leaks[piece].max(self.holds[piece])
            } else {
                0.0
            };
            let is_island = self.peaks[piece] > ISLAND * leak;
            Verdict { piece, shore: if is_island { MEMBER * leak } else { f64::INFINITY } }
        };
        (0..self.peaks.len()).map(verdict).collect()
    }

    /// The pieces so far, numbered in the order of their roots: the number of each child's piece.
    fn numbers(&mut self) -> Vec<usize> {
        let (mut numbers, mut count) = (vec![0; self.peaks.len()], 0);
        for i in (0..self.peaks.len()).filter(|&i| self.sets.root(i) == i) {
            (numbers[i], count) = (count, count + 1);
        }
        (0..self.peaks.len()).map(|i| numbers[self.sets.root(i)]).collect()
    }

    /// This side's notes, given its `theta` and its tied children with the labels of their classes.
    pub fn notes(
        &mut self,
        theta: f64,
        shared_rows: impl Iterator<Item = (usize, u64)>,
    ) -> Vec<Record> {
        self.gather_at_roots();
        let (numbers, mut notes) = (self.numbers(), vec![[THRESHOLD << 48, theta.to_bits()]]);
        let note = |kind: u64, i: usize, j: usize, value: u64| {
            [kind << 48 | (numbers[i] as u64) << 24 | numbers[j] as u64, value]
        };
        for i in (0..numbers.len()).filter(|&i| self.sets.root(i) == i) {
            let lists =
                [(PEAK, &self.peaks), (SUM, &self.sums), (LEAK, &self.leaks), (HOLD, &self.holds)];
            notes.extend(lists.map(|(kind, list)| note(kind, i, i, list[i].to_bits())));
        }
        notes.extend(shared_rows.map(|(i, label)| note(TIE, i, i, label)));
        let apart = self.doubtful.iter().filter(|&&(_, i, j)| numbers[i] != numbers[j]);
        notes.extend(apart.map(|&(size, i, j)| note(COUPLING, i, j, size.to_bits())));
        notes
    }

    /// At a hat's home: from the notes of all `sides` to the verdicts on each side's pieces. There
    /// are none if the hat is one piece and no island.
    pub fn judge(sides: &[&[Record]]) -> Vec<Vec<Record>> {
        let mut theta = 0.0;
        let (mut all, mut shared, mut spans) = (Self::default(), Vec::new(), Vec::new());
        for notes in sides {
            let first = all.peaks.len();
            for &[head, bits] in *notes {
                let [i, j] = [head >> 24, head].map(|at| first + at as usize % (1 << 24));
                match (head >> 48, f64::from_bits(bits)) {
                    (PEAK, peak) => all.peaks.push(peak),
                    (SUM, sum) => all.sums.push(sum),
                    (LEAK, leak) => all.leaks.push(leak),
                    (HOLD, hold) => all.holds.push(hold),
                    (THRESHOLD, own) => theta = own.max(theta),
                    (TIE, _) => shared.push((bits, i)),
                    (_, size) => all.doubtful.push((size, i, j)),
                }
            }
            spans.push(first..all.peaks.len());
        }
        all.sets.reset(all.peaks.len());
        shared.sort_unstable();
        for pair in shared.windows(2).filter(|pair| pair[0].0 == pair[1].0) {
            all.join(pair[0].1, pair[1].1);
        }
        let verdicts = all.verdicts(theta);
        let is_plain = |(verdict, &peak): (&Verdict, &f64)| {
            verdict.piece == verdicts[0].piece && verdict.shore.is_infinite() && peak > 0.0
        };
        if verdicts.iter().zip(&all.peaks).all(is_plain) {
            return Vec::new();
        }
        let word = |verdict: &Verdict| [verdict.piece as u64, verdict.shore.to_bits()];
        spans.into_iter().map(|span| verdicts[span].iter().map(word).collect()).collect()
    }

    /// The verdicts on this side's children, from the home's `answer` to its notes.
    pub fn answered(&mut self, answer: &[Record]) -> Vec<Verdict> {
        let verdict = |[piece, shore]: Record| Verdict {
            piece: piece as usize,
            shore: f64::from_bits(shore),
        };
        self.numbers().into_iter().map(|number| verdict(answer[number])).collect()
    }
}
