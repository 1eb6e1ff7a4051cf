//! Removes the branches of `min`, `max` and `if` that are never taken within some box.
//!
//! Near any one place, a union of hundreds of bodies is a union of two or three.

use super::graph::{GraphNode, Id, NodeKind};
use super::op::Op;
use crate::problem::fields::{Enclosure, Interval};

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
pub(super) fn needed(nodes: &[GraphNode], found: &[Enclosure]) -> Option<Vec<GraphNode>> {
    let mut stands_for: Vec<Id> = (0..nodes.len()).collect();
    for (id, node) in nodes.iter().enumerate() {
        if let NodeKind::Apply(op, ids) = node.kind
            && let Some(operand) = chosen(op, ids.map(|id| found[id].value))
        {
            stands_for[id] = stands_for[ids[operand]];
        }
    }
    let mut is_needed = vec![false; nodes.len()];
    is_needed[stands_for[nodes.len() - 1]] = true;
    for (id, node) in nodes.iter().enumerate().rev() {
        if let (true, NodeKind::Apply(_, ids)) = (is_needed[id], node.kind) {
            ids.into_iter().for_each(|operand| is_needed[stands_for[operand]] = true);
        }
    }
    let (mut kept, mut renumbered) = (Vec::new(), vec![0; nodes.len()]);
    for (id, mut node) in nodes.iter().copied().enumerate().filter(|&(id, _)| is_needed[id]) {
        if let NodeKind::Apply(_, ids) = &mut node.kind {
            *ids = ids.map(|operand| renumbered[stands_for[operand]]);
        }
        renumbered[id] = kept.len();
        kept.push(node);
    }
    (3 * kept.len() < 2 * nodes.len()).then_some(kept)
}
