//! Inside and outside along lines parallel to x, from where they cross closed shells.

use std::ops::Range;

use super::facet::Facet;
use super::space::Bounds;
use super::tree::Tree;
use crate::grid::Point;

/// Closed boundaries. Each encloses what the even-odd rule says, however it is wound.
#[derive(Clone)]
pub(super) struct Shells<F> {
    /// Each facet, with the number of its shell.
    pub facets: Tree<(F, usize)>,
    /// 1 for a body and -1 for a cavity. A point is inside if those around it add up to 1 or more.
    pub weights: Vec<i32>,
}

impl<F: Facet> Shells<F> {
    /// `count` shells, all of them bodies.
    pub fn new(facets: &[(F, usize)], count: usize) -> Self {
        Self { facets: Tree::new(facets, |(facet, _)| facet.bounds()), weights: vec![1; count] }
    }

    /// The shells that enclose `point`, in order.
    pub fn around(&self, point @ [x, y, z]: Point) -> Vec<usize> {
        let mut around = Vec::new();
        self.facets.visit(&Bounds { min: point, ..Bounds::line(y, z) }, |(facet, shell)| {
            if facet.crossing(y, z).is_some_and(|at| at > x) {
                match around.binary_search(shell) {
                    Ok(place) => drop(around.remove(place)),
                    Err(place) => around.insert(place, *shell),
                }
            }
        });
        around
    }

    pub fn contains(&self, point: Point) -> bool {
        self.around(point).iter().map(|&shell| self.weights[shell]).sum::<i32>() > 0
    }
}

/// Directions in (y, z) of which some lie on each side of any edge. 2D needs the first two.
const ASIDE: [[f64; 2]; 4] = [[1.0, 0.618], [-1.0, -0.618], [-0.618, 1.0], [0.618, -1.0]];

/// Signs along one line at a time: -1 inside, 1 outside, and 0 on the boundary.
///
/// A line that runs along a face or through an edge is replaced by several just beside it, and a
/// point is on the boundary where they disagree. So all faces of a cube on grid planes are treated
/// alike, and a face that two bodies share is no boundary.
#[derive(Default)]
pub(super) struct Scan {
    /// How near to the boundary counts as on it, and the widest gap that counts as closed.
    margin: f64,
    line: Option<[f64; 2]>,
    /// The stretches of the line that are inside.
    interior: Vec<[f64; 2]>,
    /// Those that are inside or on the boundary.
    closure: Vec<[f64; 2]>,
    crossings: Vec<(usize, f64)>,
    events: Vec<(f64, i32)>,
    /// The inside stretches of all the lines that stand in for this one.
    spans: Vec<[f64; 2]>,
}

impl Scan {
    pub fn new(margin: f64) -> Self {
        Self { margin, ..Self::default() }
    }

    /// Makes the line through `(y, z)` the current one.
    pub fn move_to<F: Facet>(&mut self, shells: &Shells<F>, y: f64, z: f64) {
        if self.line.replace([y, z]) == Some([y, z]) {
            return;
        }
        let (margin, mut lines) = (self.margin, 1);
        self.spans.clear();
        if self.cast(shells, y, z) {
            self.spans.clear();
            lines = 2 * (F::DIM - 1);
            for [dy, dz] in &ASIDE[..lines] {
                self.cast(shells, y + margin * dy, z + margin * dz);
            }
        }
        for (out, growth, level) in
            [(&mut self.interior, -margin, lines as i32), (&mut self.closure, margin, 1)]
        {
            let grown = self.spans.iter().map(|[from, to]| [from - growth, to + growth]);
            let ends = grown.filter(|[from, to]| from < to).flat_map(|[a, b]| [(a, 1), (b, -1)]);
            self.events.clear();
            self.events.extend(ends);
            out.clear();
            sweep(&mut self.events, level, 0.0, out);
        }
    }

    /// Adds the inside stretches of one line to `spans`, and tells whether it grazes an edge.
    fn cast<F: Facet>(&mut self, shells: &Shells<F>, y: f64, z: f64) -> bool {
        let mut grazes = false;
        self.crossings.clear();
        shells.facets.visit(&Bounds::line(y, z).grown(2.0 * self.margin), |(facet, shell)| {
            grazes |= facet.grazes(y, z, self.margin);
            self.crossings.extend(facet.crossing(y, z).map(|x| (*shell, x)));
        });
        self.crossings.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        self.events.clear();
        for one_shell in self.crossings.chunk_by(|a, b| a.0 == b.0) {
            for &[(shell, enter), (_, leave)] in one_shell.as_chunks().0 {
                let weight = shells.weights[shell];
                self.events.extend([(enter, weight), (leave, -weight)]);
            }
        }
        sweep(&mut self.events, 1, 2.0 * self.margin, &mut self.spans);
        grazes
    }

    pub fn sign(&self, x: f64) -> f64 {
        let holds = |spans: &[[f64; 2]]| {
            spans.get(spans.partition_point(|span| span[1] < x)).is_some_and(|span| span[0] <= x)
        };
        1.0 - f64::from(holds(&self.closure)) - f64::from(holds(&self.interior))
    }

    /// The signs at the increasing abscissae `xs`.
    pub fn fill(&self, xs: &[f64], out: &mut [f64]) {
        out.fill(1.0);
        for (spans, sign) in [(&self.closure, 0.0), (&self.interior, -1.0)] {
            spans.iter().for_each(|&span| out[between(xs, span)].fill(sign));
        }
    }
}

/// The indices of the increasing `xs` that lie in a closed interval.
pub(super) fn between(xs: &[f64], [from, to]: [f64; 2]) -> Range<usize> {
    xs.partition_point(|&x| x < from)..xs.partition_point(|&x| x <= to)
}

/// Appends the intervals on which the running sum of `events` is at least `level`, and joins those
/// that are no more than `gap` apart.
fn sweep(events: &mut [(f64, i32)], level: i32, gap: f64, out: &mut Vec<[f64; 2]>) {
    events.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (first, mut sum) = (out.len(), 0);
    for pair in events.windows(2) {
        let (from, to) = (pair[0].0, pair[1].0);
        sum += pair[0].1;
        if sum >= level && from < to {
            match out[first..].last_mut() {
                Some(last) if from - last[1] <= gap => last[1] = to,
                _ => out.push([from, to]),
            }
        }
    }
}
