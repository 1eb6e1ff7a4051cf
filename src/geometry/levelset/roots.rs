//! Finding the roots of a level set along segments in and near one cell.

use std::array::from_fn;

use crate::geometry::cube::{arms, unit};
use crate::grid::{Grid, Index, Point};
use crate::problem::space::{Bounds, norm, step, sub};
use crate::problem::{Function, Points};
use crate::sort;

/// A value below this fraction of the change across a cell is zero but for rounding.
const ROUNDING: f64 = 1e-7;
/// The steps between the first samples of a line.
const STEPS: usize = 8;
/// How often a local minimum of `|ψ|` is sampled again, each time four times as closely. The finest
/// spacing is 1/2048 of the segment.
const ZOOMS: usize = 4;
/// A root is bracketed this closely, and then interpolated.
const BRACKET: f64 = 1e-6;
/// The bracket is of a level just below zero, from which the root may be this far in a shallow dip.
const EXTRAPOLATED: f64 = 1e-3;
/// The step of the differences that give a normal, in cells.
const DIFFERENCE: f64 = 2e-5;

/// One level set, in coordinates in which one cell is the unit cube.
#[derive(Clone, Copy)]
pub(crate) struct LocalLevelSet<'a> {
    pub function: &'a dyn Function,
    pub grid: &'a Grid,
    pub cell: Index,
}

/// A point of the zero contour, and its unit normal there.
#[derive(Clone, Copy)]
pub(crate) struct Root {
    pub at: Point,
    pub normal: Point,
}

/// A segment, with samples of the level set along it.
pub(crate) struct SampledLine {
    pub ends: [Point; 2],
    /// Pairs `(t, ψ)`, sorted by the parameter `t` in `[0, 1]`.
    pub samples: Vec<(f64, f64)>,
    /// Whether the level set has a kink on it.
    pub kinked: bool,
}

/// Sampled segments, and the threshold `zero`, just below 0, under which a value is inside.
pub(crate) struct LineScan {
    pub lines: Vec<SampledLine>,
    pub zero: f64,
}

impl SampledLine {
    pub fn point(&self, t: f64) -> Point {
        step(self.ends[0], t, sub(self.ends[1], self.ends[0]))
    }

    /// The root of the linear interpolant between the two ends.
    pub fn interpolated_root(&self) -> Point {
        let (first, last) = (self.samples[0].1, self.samples[self.samples.len() - 1].1);
        self.point(first / (first - last))
    }

    /// The distance of a point from the nearer end.
    pub fn nearer_end(&self, point: Point) -> f64 {
        norm(sub(self.ends[0], point)).min(norm(sub(self.ends[1], point)))
    }

    /// The intervals of `t` around each local minimum of `|ψ|` where a slope of 1.5 times
    /// `steepest` could reach zero between the samples.
    fn dips(&self, zero: f64, steepest: f64) -> impl Iterator<Item = [f64; 2]> {
        let (samples, last) = (&self.samples, self.samples.len() - 1);
        let dip = move |i: usize| {
            let [before, own, after] = [i.max(1) - 1, i, last.min(i + 1)].map(|i| samples[i]);
            let side = if own.1 < zero { -1.0 } else { 1.0 };
            let reach = 1.5 * steepest * (own.0 - before.0).max(after.0 - own.0);
            let lowest = side * before.1 >= side * own.1 && side * after.1 >= side * own.1;
            let is_level = (before.1 - own.1).abs().max((after.1 - own.1).abs()) <= -zero;
            (lowest && !is_level && own.1.abs() < reach).then_some([before.0, after.0])
        };
        (0..=last).filter_map(dip)
    }
}

impl LocalLevelSet<'_> {
    pub fn dim(&self) -> usize {
        self.grid.dim()
    }

    /// The grid's box, in the cell's coordinates.
    fn bounds(&self) -> Bounds {
        let count = |axis: usize| self.grid.cells().get(axis).map_or(1.0, |&count| count as f64);
        let min = self.cell.map(|index| -(index as f64));
        Bounds { min, max: from_fn(|axis| min[axis] + count(axis)) }
    }

    /// The nearest point of the box. A level set need not exist beyond it.
    pub fn in_box(&self, point: Point) -> Point {
        self.bounds().nearest(point)
    }

    pub fn values(&self, points: impl IntoIterator<Item = Point>) -> Vec<f64> {
        let (place, bounds) = (self.grid.placer(self.cell), self.bounds());
        let mut at = Vec::with_capacity(128);
        points.into_iter().for_each(|point| at.push(place(bounds.nearest(point))));
        let mut values = vec![0.0; at.len()];
        self.function.at(Points { grid: self.grid, at: &at, normals: &[] }, &mut values);
        values
    }

    /// The unit gradient at each of some points, unless the gradient vanishes there.
    pub fn ascents(&self, points: &[Point]) -> Vec<Option<Point>> {
        let values = self.values(points.iter().flat_map(|&at| arms(self.dim(), at, DIFFERENCE)));
        let ascent = |(&point, values): (&Point, &[f64])| {
            let rises = self.rises(point, values);
            let largest = rises.iter().fold(0.0, |most, rise| rise.abs().max(most));
            largest.is_normal().then(|| unit(rises.map(|rise| rise / largest)))
        };
        points.iter().zip(values.chunks(2 * self.dim())).map(ascent).collect()
    }

    /// The gradient from the `values` at the [`arms`] of a point, which the box may have shortened.
    fn rises(&self, point: Point, values: &[f64]) -> Point {
        let [low, high] = [-DIFFERENCE, DIFFERENCE].map(|by| self.in_box(point.map(|t| t + by)));
        let slope =
            |i: usize| (values[2 * i + 1] - values[2 * i]) / (high[i] - low[i]).max(DIFFERENCE);
        from_fn(|axis| if axis < self.dim() { slope(axis) } else { 0.0 })
    }

    pub fn ascent(&self, point: Point) -> Option<Point> {
        self.ascents(&[point])[0]
    }

    /// Samples the segments between each pair of `ends`, more closely where `ψ` dips toward zero.
    pub fn scan(&self, ends: &mut dyn Iterator<Item = [Point; 2]>) -> LineScan {
        let line =
            |ends| SampledLine { ends, samples: Vec::with_capacity(2 * STEPS), kinked: false };
        let mut lines: Vec<SampledLine> = ends.map(line).collect();
        let whole: Vec<_> = (0..lines.len()).map(|line| (line, [0.0, 1.0])).collect();
        self.sample(&mut lines, &whole);
        let rises = |line: &SampledLine| -> [f64; STEPS] {
            from_fn(|i| line.samples[i + 1].1 - line.samples[i].1)
        };
        let largest = lines.iter().flat_map(rises).fold(0.0, |most, rise| rise.abs().max(most));
        let steepest = largest * STEPS as f64;
        let zero = -ROUNDING * steepest;
        for line in &mut lines {
            // A kink shows as one second difference far above their median. Magnitudes are
            // ordered as their bits are.
            let rises = rises(line);
            let mut bends: [f64; STEPS - 1] = from_fn(|i| (rises[i + 1] - rises[i]).abs());
            sort::short(&mut bends, |&bend| bend.to_bits());
            line.kinked = bends[STEPS - 2] > 6.0 * bends[STEPS / 2 - 1] - 100.0 * zero;
        }
        for _ in 0..ZOOMS {
            let mut dips = Vec::new();
            for (number, line) in lines.iter().enumerate() {
                dips.extend(line.dips(zero, steepest).map(|dip| (number, dip)));
            }
            if dips.is_empty() {
                break;
            }
            self.sample(&mut lines, &dips);
        }
        LineScan { lines, zero }
    }

    /// Adds evenly spaced samples along some stretches, each with the number of its line.
    fn sample(&self, lines: &mut [SampledLine], stretches: &[(usize, [f64; 2])]) {
        let stops = |[from, to]: [f64; 2]| {
            (0..STEPS + 1).map(move |i| from + (to - from) * i as f64 / STEPS as f64)
        };
        let points = |&(line, stretch): &(usize, [f64; 2])| {
            let line = &lines[line];
            stops(stretch).map(move |t| line.point(t))
        };
        let values = self.values(stretches.iter().flat_map(points));
        for (&(line, stretch), values) in stretches.iter().zip(values.chunks(STEPS + 1)) {
            let samples = &mut lines[line].samples;
            samples.extend(stops(stretch).zip(values.iter().copied()));
            if samples.len() > values.len() {
                sort::short(samples, |sample| sample.0);
                samples.dedup_by(|a, b| a.0 - b.0 < 1e-9);
            }
        }
    }

    /// The roots on each segment, in order; `None` if the level set jumps past zero or is not
    /// finite. Each normal is taken just inside the root, at a point that `keep` may move.
    pub fn crossings(&self, scan: &LineScan, keep: fn(Point) -> Point) -> Option<Vec<Vec<Root>>> {
        let LineScan { lines, zero } = scan;
        let changes = |&[a, b]: &[(f64, f64); 2]| (a.1 < *zero) != (b.1 < *zero);
        let mut brackets: Vec<(usize, [(f64, f64); 2])> = Vec::new();
        for (number, line) in lines.iter().enumerate() {
            let pairs = line.samples.array_windows().copied();
            brackets.extend(pairs.filter(changes).map(|pair| (number, pair)));
        }
        let secant =
            |[a, b]: [(f64, f64); 2], level: f64| a.0 + (b.0 - a.0) * (level - a.1) / (b.1 - a.1);
        // Each round halves a bracket at least, and cuts it to a hundredth if the secant is good.
        while brackets.iter().any(|(_, [a, b])| b.0 - a.0 > BRACKET) {
            let stops = |&(_, [a, b]): &(usize, [(f64, f64); 2])| {
                let (guess, near) = (secant([a, b], *zero), 0.005 * (b.0 - a.0));
                let mut stops = [guess - near, guess + near, a.0.midpoint(b.0)]
                    .map(|stop| stop.max(a.0).min(b.0));
                sort::short(&mut stops, |&stop| stop);
                stops
            };
            let stops: Vec<[f64; 3]> = brackets.iter().map(stops).collect();
            let along = brackets.iter().map(|&(line, _)| &lines[line]).zip(&stops);
            let values = self.values(along.flat_map(|(line, stops)| stops.map(|t| line.point(t))));
            for (((_, pair), t), v) in brackets.iter_mut().zip(stops).zip(values.chunks(3)) {
                if pair[1].0 - pair[0].0 > BRACKET {
                    let samples = [pair[0], (t[0], v[0]), (t[1], v[1]), (t[2], v[2]), pair[1]];
                    *pair = samples.array_windows().copied().find(changes)?;
                }
            }
        }
        let (mut found, mut around) = (vec![Vec::new(); lines.len()], Vec::new());
        for &(line, [a, b]) in &brackets {
            let inward = if a.1 < *zero { -5.0 } else { 5.0 };
            let near = keep(lines[line].point(a.0 + inward * DIFFERENCE));
            around.extend(arms(self.dim(), near, DIFFERENCE));
            ((b.1 - a.1).abs() < -1e4 * zero).then_some(())?;
        }
        let around = self.values(around);
        for (&(line, [a, b]), around) in brackets.iter().zip(around.chunks(2 * self.dim())) {
            let rise: Point = from_fn(|axis| {
                around.get(2 * axis + 1).map_or(0.0, |up| (up - around[2 * axis]) / -zero)
            });
            let t = match secant([a, b], 0.0).max(a.0 - EXTRAPOLATED).min(b.0 + EXTRAPOLATED) {
                t if t < 2.0 * BRACKET => 0.0,
                t if t > 1.0 - 2.0 * BRACKET => 1.0,
                t => t,
            };
            norm(rise).is_normal().then_some(())?;
            let normal = unit(rise);
            found[line].push(Root { at: lines[line].point(t), normal });
        }
        Some(found)
    }
}

/// The nearest point whose central differences stay within the cell.
pub(crate) fn within_cell(point: Point) -> Point {
    point.map(|t| t.clamp(2.0 * DIFFERENCE, 1.0 - 2.0 * DIFFERENCE))
}
