//! A formula without the branches that do not count in some box.
//!
//! Near any one place, a union of hundreds of bodies is a union of two or three.

use super::graph::{Id, Kind, Node};
use super::op::Op;
use super::program::Program;
use crate::grid::Grid;
use crate::problem::enclosure::{Enclosure, Interval};
use crate::problem::space::Bounds;
use crate::problem::{Function, Points};

/// A formula, and a shorter one that is the same within some bounds.
pub(super) struct Pruned<'a> {
    pub whole: &'a Program,
    pub short: Program,
    pub bounds: Bounds,
}

/// The operand that an operation gives back, if operands within these bounds always make it one.
fn chosen(op: Op, [x, y, _]: [Interval; 3]) -> Option<usize> {
    match op {
        Op::Min | Op::Max if x.1 < y.0 => Some(usize::from(op == Op::Max)),
        Op::Min | Op::Max if y.1 < x.0 => Some(usize::from(op == Op::Min)),
        Op::If if x == Interval::ZERO => Some(2),
        Op::If if !x.holds(0.0) => Some(1),
        _ => None,
    }
}

/// The `nodes` that the last one needs when they keep within the bounds `found`, if that is under
/// two thirds of them.
pub(super) fn needed(nodes: &[Node], found: &[Enclosure]) -> Option<Vec<Node>> {
    let mut stands_for: Vec<Id> = (0..nodes.len()).collect();
    for (id, node) in nodes.iter().enumerate() {
        if let Kind::Apply(op, ids) = node.kind
            && let Some(operand) = chosen(op, ids.map(|id| found[id].value))
        {
            stands_for[id] = stands_for[ids[operand]];
        }
    }
    let mut is_needed = vec![false; nodes.len()];
    is_needed[stands_for[nodes.len() - 1]] = true;
    for (id, node) in nodes.iter().enumerate().rev() {
        if let (true, Kind::Apply(_, ids)) = (is_needed[id], node.kind) {
            ids.into_iter().for_each(|operand| is_needed[stands_for[operand]] = true);
        }
    }
    let (mut kept, mut renumbered) = (Vec::new(), vec![0; nodes.len()]);
    for (id, mut node) in nodes.iter().copied().enumerate().filter(|&(id, _)| is_needed[id]) {
        if let Kind::Apply(_, ids) = &mut node.kind {
            *ids = ids.map(|operand| renumbered[stands_for[operand]]);
        }
        renumbered[id] = kept.len();
        kept.push(node);
    }
    (3 * kept.len() < 2 * nodes.len()).then_some(kept)
}

impl Pruned<'_> {
    /// The shorter formula that is right in all these boxes.
    fn serving(&self, mut boxes: impl Iterator<Item = Bounds>) -> &Program {
        let Bounds { min, max } = self.bounds;
        let is_within = |at: Bounds| (0..3).all(|i| min[i] <= at.min[i] && at.max[i] <= max[i]);
        if boxes.all(is_within) { &self.short } else { self.whole }
    }
}

impl Function for Pruned<'_> {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        self.serving(points.at.iter().map(|&at| Bounds { min: at, max: at })).at(points, out);
    }

    fn enclose(&self, grid: &Grid, boxes: &[Bounds]) -> Option<Vec<Enclosure>> {
        self.serving(boxes.iter().copied()).enclose(grid, boxes)
    }

    fn near(&self, grid: &Grid, bounds: Bounds) -> Option<Box<dyn Function + '_>> {
        self.serving([bounds].into_iter()).near(grid, bounds)
    }
}
