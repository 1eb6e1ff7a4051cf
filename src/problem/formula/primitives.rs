//! A formula as a tree of set operations over smooth primitives.
//!
//! `min` is a union, `max` an intersection, a minus sign a complement, and `abs(d)` is `max(d, -d)`.
//! Sums and constant factors are moved inside these, so `abs(d) - t` has the primitives `d - t` and
//! `-d - t`. Any other operation on them makes a single primitive, with kinks of its own.
//!
//! So do these where they may hide a jump, as in `abs(mod(x, 2) - 1)`. Taken apart, that would be
//! two primitives that each jump past zero, with a false surface there.

use super::graph::{Graph, GraphNode, Id, NodeKind};
use super::op::Op;
use crate::problem::fields::{Csg, SetOperation};

/// The most primitives that are made on the way. A sum of `n` terms with `abs` has `2ⁿ`.
const MOST_PRIMITIVES: usize = 1 << 20;
/// The most primitives of a sum whose terms both have several.
const LARGEST_PRODUCT: usize = 1 << 10;
/// The deepest tree, since trees are walked by recursion.
const DEEPEST: usize = 200;

/// A node's value as minima, maxima and negatives of other nodes.
#[derive(Clone)]
struct NodeTree {
    tree: Csg<Id>,
    count: usize,
    depth: usize,
    /// Whether no primitive has a kink or a jump.
    is_smooth: bool,
}

/// The tree of the last of `nodes`, and the graph of its primitives. `None` if it has only one.
pub(super) fn primitives(nodes: &[GraphNode]) -> Option<(Csg<Id>, Graph)> {
    let (mut graph, mut made) = (Graph::default(), 0);
    let mut uses = vec![0_usize; nodes.len()];
    for node in nodes {
        if let NodeKind::Apply(op, operands) = node.kind {
            operands[..arity(op)].iter().for_each(|&operand| uses[operand] += 1);
        }
    }
    // For each node: its place in `graph`, whether it is smooth, and its tree until the last use.
    let mut found: Vec<(Id, bool, Option<NodeTree>)> = Vec::new();
    let mut jumps = vec![false; nodes.len()];
    for (number, node) in nodes.iter().enumerate() {
        let (id, is_smooth, pieces) = match node.kind {
            NodeKind::Number(bits) => (graph.number(f64::from_bits(bits)), true, None),
            NodeKind::Variable(variable) => (graph.variable(variable), true, None),
            NodeKind::Apply(op, operands) => {
                let id = graph.apply(op, &operands.map(|operand| found[operand].0));
                let is_smooth = !has_kink(op) && operands.iter().all(|&operand| found[operand].1);
                let hides = hides_jump(op, operands, &jumps);
                jumps[number] = has_jump(op) || !hides && operands.iter().any(|&at| jumps[at]);
                let mut take = |&operand: &Id| {
                    let (id, is_smooth, pieces) = &mut found[operand];
                    uses[operand] -= 1;
                    made += pieces.as_ref().filter(|_| uses[operand] > 0).map_or(0, |at| at.count);
                    let own = if uses[operand] == 0 { pieces.take() } else { pieces.clone() };
                    own.unwrap_or_else(|| NodeTree::single(*id, *is_smooth))
                };
                let operands = Vec::from_iter(operands[..arity(op)].iter().map(&mut take));
                (
                    id,
                    is_smooth,
                    (!hides).then(|| NodeTree::apply(op, operands, &mut graph)).flatten(),
                )
            }
        };
        (made + graph.len() <= MOST_PRIMITIVES).then_some(())?;
        found.push((id, is_smooth, pieces.filter(|pieces| pieces.depth <= DEEPEST)));
    }
    Some((found.pop()?.2?.tree, graph))
}

/// The number of operands that may stay trees.
fn arity(op: Op) -> usize {
    match op {
        Op::Negate | Op::Abs => 1,
        Op::Min | Op::Max | Op::Add | Op::Subtract | Op::Multiply | Op::Divide => 2,
        _ => 0,
    }
}

fn has_kink(op: Op) -> bool {
    matches!(op, Op::Min | Op::Max | Op::Abs | Op::If | Op::Mod | Op::Floor | Op::Sign)
}

fn has_jump(op: Op) -> bool {
    use Op::*;
    matches!(op, If | Mod | Floor | Sign | Atan2 | Less | LessOrEqual | Greater | GreaterOrEqual)
}

/// Whether an operation may be continuous though its operands are not. `jumps` tells that of each node.
fn hides_jump(op: Op, [a, b, _]: [Id; 3], jumps: &[bool]) -> bool {
    match op {
        Op::Abs | Op::Hypot | Op::Sin | Op::Cos => jumps[a] || jumps[b],
        Op::Min | Op::Max => jumps[a] && jumps[b],
        Op::Multiply => a == b && jumps[a],
        _ => false,
    }
}

impl NodeTree {
    fn single(id: Id, is_smooth: bool) -> Self {
        Self { tree: Csg::Primitive(id), count: 1, depth: 0, is_smooth }
    }

    /// The result of `op`, unless that is a single primitive.
    fn apply(op: Op, mut operands: Vec<Self>, graph: &mut Graph) -> Option<Self> {
        let last = operands.pop()?;
        match (op, operands.pop()) {
            (Op::Abs, _) => {
                let opposite = Self { tree: opposite(&last.tree, graph), ..last };
                Some(last.combine(SetOperation::Intersection, opposite))
            }
            (Op::Min, Some(first)) => Some(first.combine(SetOperation::Union, last)),
            (Op::Max, Some(first)) => Some(first.combine(SetOperation::Intersection, last)),
            (_, first) if last.count == 1 && first.as_ref().is_none_or(|at| at.count == 1) => None,
            (Op::Negate, _) => Some(last.negated(graph)),
            (Op::Add, Some(first)) => first.plus(&last, graph),
            (Op::Subtract, Some(first)) => first.plus(&last.negated(graph), graph),
            (Op::Multiply, Some(first)) if first.count == 1 => {
                last.times(first.value(graph)?, graph)
            }
            (Op::Multiply, Some(first)) => first.times(last.value(graph)?, graph),
            (_, first) => first?.times(last.value(graph)?.recip(), graph),
        }
    }

    /// Its value, if it is a number.
    fn value(&self, graph: &Graph) -> Option<f64> {
        if let Csg::Primitive(id) = self.tree { graph.value(id) } else { None }
    }

    fn combine(self, operation: SetOperation, other: Self) -> Self {
        let depth = |of: &Self| match of.tree {
            Csg::Combination(own, _) if own == operation => of.depth,
            _ => of.depth + 1,
        };
        Self {
            count: self.count + other.count,
            depth: depth(&self).max(depth(&other)),
            is_smooth: self.is_smooth && other.is_smooth,
            tree: Csg::combine(operation, [self.tree, other.tree]),
        }
    }

    fn negated(self, graph: &mut Graph) -> Self {
        let tree = match self.tree {
            Csg::Primitive(id) => Csg::Primitive(graph.apply(Op::Negate, &[id])),
            tree => tree.complement(),
        };
        Self { tree, depth: self.depth + 1, ..self }
    }

    fn times(self, factor: f64, graph: &mut Graph) -> Option<Self> {
        factor.is_normal().then_some(())?;
        let size = graph.number(factor.abs());
        let tree =
            self.tree.substitute(&mut |&id| Csg::Primitive(graph.apply(Op::Multiply, &[id, size])));
        let scaled = Self { tree, ..self };
        Some(if factor < 0.0 { scaled.negated(graph) } else { scaled })
    }

    /// The sum. A term with a kink of its own would spread that over all primitives, so it may only
    /// be moved by a number.
    fn plus(&self, other: &Self, graph: &mut Graph) -> Option<Self> {
        let (count, is_smooth) = (self.count * other.count, self.is_smooth && other.is_smooth);
        let is_shift = self.value(graph).or(other.value(graph)).is_some();
        let is_small = count <= LARGEST_PRODUCT.max(self.count).max(other.count);
        (is_small && (is_smooth || is_shift)).then_some(())?;
        let tree = signed(&self.tree, false, &mut |own, is_negated| {
            // Within a complement `-a`, the sum `-a + b` is `-(a - b)`.
            let term = if is_negated { opposite(&other.tree, graph) } else { other.tree.clone() };
            signed(&term, false, &mut |id, is_negated| {
                let op = if is_negated { Op::Subtract } else { Op::Add };
                Csg::Primitive(graph.apply(op, &[id, own]))
            })
        });
        Some(Self { tree, count, depth: self.depth + other.depth, is_smooth })
    }
}

/// Replaces each primitive, which is given with whether an odd number of complements lie above it.
fn signed(tree: &Csg<Id>, is_negated: bool, by: &mut dyn FnMut(Id, bool) -> Csg<Id>) -> Csg<Id> {
    match tree {
        Csg::Constant(_) => tree.clone(),
        Csg::Primitive(id) => by(*id, is_negated),
        Csg::Complement(inner) => signed(inner, !is_negated, by).complement(),
        Csg::Combination(operation, operands) => {
            Csg::combine(*operation, operands.iter().map(|at| signed(at, is_negated, by)))
        }
    }
}

/// The tree of the negative, by De Morgan's laws. Unlike the complement it includes its surface, so
/// that `abs(d)` is a solid of no thickness for any `d`.
fn opposite(tree: &Csg<Id>, graph: &mut Graph) -> Csg<Id> {
    match tree {
        Csg::Constant(holds) => Csg::Constant(!holds),
        Csg::Primitive(id) => Csg::Primitive(graph.apply(Op::Negate, &[*id])),
        Csg::Complement(inner) => (**inner).clone(),
        Csg::Combination(operation, operands) => {
            let dual = match operation {
                SetOperation::Union => SetOperation::Intersection,
                SetOperation::Intersection => SetOperation::Union,
            };
            Csg::combine(dual, operands.iter().map(|operand| opposite(operand, graph)))
        }
    }
}
