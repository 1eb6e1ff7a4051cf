//! Inside and outside, by the winding number.
//!
//! The winding number of a closed shell is the sum of the signs with which a ray crosses it, so one
//! ray settles a whole grid line. Only a surface with cracks needs the [`Winding`] at points.

use std::ops::Range;

use super::facet::{ShapeFacet, Tagged};
use super::tree::BoxTree;
use super::winding::Winding;
use crate::grid::Point;
use crate::problem::space::Bounds;

/// The boundaries of a solid.
#[derive(Clone)]
pub(super) struct Shells<F> {
    pub facets: BoxTree<Tagged<F>>,
    /// The rule of each shell.
    pub fills: Vec<FillRule>,
    /// The generalised winding number of all the facets, if the shells are not closed.
    pub cracked: Option<Winding>,
}

/// What one closed shell adds to the solid.
#[derive(Clone, Copy)]
pub(super) struct FillRule {
    /// 1 for a body, -1 for a cavity. A point is inside if its shells' weights have a positive sum.
    pub weight: i32,
    /// Whether its facets have no agreed direction, so that only an odd winding number counts.
    pub even_odd: bool,
}

impl FillRule {
    fn encloses(self, winding: i32) -> bool {
        if self.even_odd { winding % 2 != 0 } else { winding != 0 }
    }
}

impl<F: ShapeFacet> Shells<F> {
    pub fn new(facets: &[Tagged<F>], fills: Vec<FillRule>) -> Self {
        Self { facets: BoxTree::new(facets, |tagged| tagged.facet.bounds()), fills, cracked: None }
    }

    /// The closed shells that enclose `point`, in order.
    pub fn around(&self, point @ [x, y, z]: Point) -> Vec<usize> {
        let mut crossings = Vec::new();
        self.facets.visit(&Bounds { min: point, ..Bounds::line(y, z) }, |tagged| {
            let ahead = tagged.facet.crossing(y, z).filter(|&(at, _)| at > x);
            crossings.extend(ahead.map(|(_, side)| (tagged.shell as usize, side)));
        });
        crossings.sort_unstable();
        let encloses = |one_shell: &&[(usize, i32)]| {
            self.fills[one_shell[0].0].encloses(one_shell.iter().map(|(_, side)| side).sum())
        };
        crossings.chunk_by(|a, b| a.0 == b.0).filter(encloses).map(|one| one[0].0).collect()
    }

    pub fn contains(&self, point: Point) -> bool {
        if let Some(winding) = &self.cracked {
            return winding.at(point).0.abs() > 0.5;
        }

        self.around(point).iter().map(|&shell| self.fills[shell].weight).sum::<i32>() > 0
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
pub(super) struct ScanLine {
    /// How near to the boundary counts as on it, and the widest gap that counts as closed.
    margin: f64,
    line: Option<[f64; 2]>,
    /// The stretches of the line that are inside.
    interior: Vec<[f64; 2]>,
    /// The stretches of the line that are inside or on the boundary.
    closure: Vec<[f64; 2]>,
    /// Where the line crosses a shell, and from which side.
    crossings: Vec<(u32, f64, i32)>,
    events: Vec<(f64, i32)>,
    /// The inside stretches of all the lines that stand in for this one.
    spans: Vec<[f64; 2]>,
}

impl ScanLine {
    pub fn new(margin: f64) -> Self {
        Self { margin, ..Self::default() }
    }

    pub fn sign<F: ShapeFacet>(&mut self, shells: &Shells<F>, point @ [x, y, z]: Point) -> f64 {
        if let Some(winding) = &shells.cracked {
            return winding.sign(point, self.margin).0;
        }
        self.move_to(shells, y, z);
        let holds = |spans: &[[f64; 2]]| {
            spans.get(spans.partition_point(|span| span[1] < x)).is_some_and(|span| span[0] <= x)
        };
        1.0 - f64::from(holds(&self.closure)) - f64::from(holds(&self.interior))
    }

    /// The signs at the increasing abscissae `xs` of the line through `(y, z)`.
    pub fn fill<F: ShapeFacet>(
        &mut self,
        shells: &Shells<F>,
        [y, z]: [f64; 2],
        xs: &[f64],
        out: &mut [f64],
    ) {
        if let Some(winding) = &shells.cracked {
            let mut done = 0;
            while let Some(&x) = xs.get(done) {
                let (sign, reach) = winding.sign([x, y, z], self.margin);
                let end = between(xs, [x, x + reach]).end.max(done + 1);
                out[done..end].fill(sign);
                done = end;
            }
            return;
        }
        self.move_to(shells, y, z);
        out.fill(1.0);
        for (spans, sign) in [(&self.closure, 0.0), (&self.interior, -1.0)] {
            spans.iter().for_each(|&span| out[between(xs, span)].fill(sign));
        }
    }

    /// Makes the line through `(y, z)` the current one.
    fn move_to<F: ShapeFacet>(&mut self, shells: &Shells<F>, y: f64, z: f64) {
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
    fn cast<F: ShapeFacet>(&mut self, shells: &Shells<F>, y: f64, z: f64) -> bool {
        let mut grazes = false;
        self.crossings.clear();
        shells.facets.visit(&Bounds::line(y, z).grown(2.0 * self.margin), |tagged| {
            grazes |= tagged.facet.grazes(y, z, self.margin);
            self.crossings
                .extend(tagged.facet.crossing(y, z).map(|(x, side)| (tagged.shell, x, side)));
        });
        self.crossings.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        self.events.clear();
        for one_shell in self.crossings.chunk_by(|a, b| a.0 == b.0) {
            let (fill, mut winding) = (shells.fills[one_shell[0].0 as usize], 0);
            for &[(_, from, side), (_, to, _)] in one_shell.array_windows() {
                winding += side;
                if fill.encloses(winding) {
                    self.events.extend([(from, fill.weight), (to, -fill.weight)]);
                }
            }
        }
        sweep(&mut self.events, 1, 2.0 * self.margin, &mut self.spans);
        // Facets that lie on each other and cancel leave a stretch as long as their rounding.
        self.spans.retain(|[from, to]| to - from > 0.25 * self.margin);
        grazes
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
