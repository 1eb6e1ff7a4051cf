//! Expressions as a directed acyclic graph, with shared subexpressions and folded constants.

use std::collections::HashMap;

use super::op::Op;

/// A node's place in its list. Operands come before the nodes that use them.
pub(super) type Id = usize;

/// A whole power up to this one is a few multiplications; past it their rounding errors add up.
const MAX_MULTIPLIED_POWER: f64 = 32.0;

/// One component of a vector that a formula can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Variable {
    Position(usize),
    Spacing(usize),
    Normal(usize),
}

/// A set of variables.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Uses(u16);

impl Uses {
    pub const X: Self = Self(0b000_000_001);
    pub const Y_OR_Z: Self = Self(0b000_000_110);
    pub const NORMAL: Self = Self(0b111_000_000);
    pub const POINT: Self = Self(0b111_000_111);

    /// The position, the cell side and the normal along one axis.
    pub fn axis(axis: usize) -> Self {
        Self(0b001_001_001 << axis)
    }

    fn only(variable: Variable) -> Self {
        match variable {
            Variable::Position(axis) => Self(1 << axis),
            Variable::Spacing(axis) => Self(1 << (3 + axis)),
            Variable::Normal(axis) => Self(1 << (6 + axis)),
        }
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum NodeKind {
    /// The bits of an `f64`, which unlike the number can be hashed.
    Number(u64),
    Variable(Variable),
    /// An operation with fewer than three operands repeats its last.
    Apply(Op, [Id; 3]),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct GraphNode {
    pub kind: NodeKind,
    /// The variables that the value depends on.
    pub uses: Uses,
}

#[derive(Default)]
pub(super) struct Graph {
    nodes: Vec<GraphNode>,
    known: HashMap<NodeKind, Id>,
}

impl Graph {
    pub fn number(&mut self, value: f64) -> Id {
        self.insert(NodeKind::Number(value.to_bits()), Uses::default())
    }

    pub fn variable(&mut self, variable: Variable) -> Id {
        self.insert(NodeKind::Variable(variable), Uses::only(variable))
    }

    /// The node for `op` of one to three operands.
    pub fn apply(&mut self, op: Op, operands: &[Id]) -> Id {
        let ids: [Id; 3] = std::array::from_fn(|i| operands[i.min(operands.len() - 1)]);
        match (op, ids.map(|id| self.value(id))) {
            (_, [Some(a), Some(b), Some(c)]) => self.number(op.value([a, b, c])),
            (Op::If, [Some(test), ..]) if !test.is_nan() => ids[if test == 0.0 { 2 } else { 1 }],
            (Op::Power, [Some(std::f64::consts::E), ..]) => self.apply(Op::Exp, &[ids[1]]),
            (Op::Power, [_, Some(exponent), _]) if is_small_half_integer(exponent) => {
                self.power(ids[0], exponent)
            }
            _ => {
                let uses = Uses(ids.iter().fold(0, |all, &id| all | self.uses(id).0));
                self.insert(NodeKind::Apply(op, ids), uses)
            }
        }
    }

    /// The value of a node that is a number.
    pub fn value(&self, id: Id) -> Option<f64> {
        match self.nodes[id].kind {
            NodeKind::Number(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn uses(&self, id: Id) -> Uses {
        self.nodes[id].uses
    }

    /// The nodes that `root` needs, renumbered, with `root` last. The order is depth first, so
    /// that few values are alive at a time.
    pub fn extract(&self, root: Id) -> Vec<GraphNode> {
        let mut nodes = Vec::new();
        let mut renumbered = HashMap::new();
        // A long sum is a deep graph, which would overflow the call stack.
        let mut path = vec![root];
        while let Some(&id) = path.last() {
            let mut node = self.nodes[id];
            if let NodeKind::Apply(_, operands) = &mut node.kind {
                if let Some(&missing) = operands.iter().find(|&id| !renumbered.contains_key(id)) {
                    path.push(missing);
                    continue;
                }
                *operands = operands.map(|id| renumbered[&id]);
            }
            renumbered.insert(id, nodes.len());
            nodes.push(node);
            path.pop();
        }
        nodes
    }

    fn insert(&mut self, kind: NodeKind, uses: Uses) -> Id {
        *self.known.entry(kind).or_insert_with(|| {
            self.nodes.push(GraphNode { kind, uses });
            self.nodes.len() - 1
        })
    }

    /// A whole or half-integer power other than zero, by squaring.
    fn power(&mut self, base: Id, exponent: f64) -> Id {
        if exponent == 1.0 {
            base
        } else if exponent == 0.5 {
            self.apply(Op::Sqrt, &[base])
        } else if exponent < 0.0 {
            let operands = [self.number(1.0), self.power(base, -exponent)];
            self.apply(Op::Divide, &operands)
        } else {
            let part = [exponent % 1.0, exponent % 2.0].into_iter().find(|&rest| rest != 0.0);
            let operands = match part {
                Some(part) => [self.power(base, exponent - part), self.power(base, part)],
                None => [self.power(base, exponent / 2.0); 2],
            };
            self.apply(Op::Multiply, &operands)
        }
    }
}

fn is_small_half_integer(exponent: f64) -> bool {
    exponent != 0.0 && exponent.abs() <= MAX_MULTIPLIED_POWER && exponent % 0.5 == 0.0
}
