//! The operations that differ from point to point, as a list of steps over reusable registers.

use std::ops::Range;

use super::graph::{GraphNode, Id, NodeKind, Uses};
use super::op::Op;

/// The registers together hold at most this many values, 16 kB, to stay in the L1 cache.
const CACHED_VALUES: usize = 2048;
/// The values in a cache line, and in the widest vector.
const LINE: usize = 8;
/// In a narrower register, choosing the next step costs more than taking it.
const MIN_WIDTH: usize = 4 * LINE;

/// Where a step finds an operand.
#[derive(Clone, Copy)]
enum OperandPlace {
    /// The node has one value for all the points.
    Scalar(Id),
    /// The caller has the node's value at each point.
    Given(Id),
    Register(usize),
}

struct Step {
    op: Op,
    operands: [OperandPlace; 3],
    target: usize,
}

pub(super) struct Tape {
    steps: Vec<Step>,
    /// The step that writes the result.
    last: (Op, [OperandPlace; 3]),
    registers: usize,
}

/// The working space of one [`Tape`].
pub(super) struct Registers {
    values: Vec<f64>,
    width: usize,
}

impl Tape {
    /// The steps that lead to the last of `nodes`. A node that uses none of `varying` is a scalar.
    /// Any other is given by the caller, unless it is an operation that uses one of `computed`.
    pub fn new(nodes: &[GraphNode], varying: Uses, computed: Uses) -> Self {
        let mut last_use = vec![0; nodes.len()];
        for (id, node) in nodes.iter().enumerate() {
            if let NodeKind::Apply(_, operands) = node.kind {
                operands.into_iter().for_each(|operand| last_use[operand] = id);
            }
        }
        let (mut places, mut steps) = (Vec::<OperandPlace>::new(), Vec::new());
        let (mut free, mut registers) = (Vec::new(), 0);
        for (id, node) in nodes.iter().enumerate() {
            let place = match node.kind {
                _ if !node.uses.meets(varying) => OperandPlace::Scalar(id),
                NodeKind::Apply(op, ids) if node.uses.meets(computed) => {
                    let operands = ids.map(|operand| places[operand]);
                    if id + 1 == nodes.len() {
                        return Self { steps, last: (op, operands), registers };
                    }
                    // The target is taken before the operands are freed, so it is none of them.
                    let target = free.pop().unwrap_or(registers);
                    registers = registers.max(target + 1);
                    for (i, place) in operands.into_iter().enumerate() {
                        if let OperandPlace::Register(register) = place
                            && last_use[ids[i]] == id
                            && !ids[..i].contains(&ids[i])
                        {
                            free.push(register);
                        }
                    }
                    steps.push(Step { op, operands, target });
                    OperandPlace::Register(target)
                }
                _ => OperandPlace::Given(id),
            };
            places.push(place);
        }
        Self { steps, last: (Op::Copy, [places[nodes.len() - 1]; 3]), registers }
    }

    /// Working space for runs of about `points` points.
    pub fn registers(&self, points: usize) -> Registers {
        // A power of two leaves no remainder to the unrolled vector loops.
        let fitting = (CACHED_VALUES / (self.registers + 1).next_power_of_two()).max(MIN_WIDTH);
        let width = fitting.min(points.max(1)).next_multiple_of(LINE);
        Registers { values: vec![0.0; self.registers * width + LINE], width }
    }

    /// Fills `out`. `scalars` has an entry for each node, and `given` returns a node's values over
    /// a part of `out`.
    pub fn run<'a>(
        &self,
        registers: &mut Registers,
        scalars: &[f64],
        given: impl Fn(Id, Range<usize>) -> &'a [f64],
        out: &mut [f64],
    ) {
        let width = registers.width;
        let padding = registers.values.as_ptr().align_offset(LINE * size_of::<f64>()).min(LINE);
        let values = &mut registers.values[padding..];
        let mut start = 0;
        for out in out.chunks_mut(width) {
            let count = out.len();
            // `below` and `above` are the registers on either side of the one that is written.
            let apply = |op: Op, places: [_; 3], below: &[f64], out: &mut [f64], above: &[f64]| {
                let operand = |place| match place {
                    OperandPlace::Scalar(id) => &scalars[id..=id],
                    OperandPlace::Given(id) => given(id, start..start + count),
                    OperandPlace::Register(i) if i * width < below.len() => {
                        &below[i * width..][..count]
                    }
                    OperandPlace::Register(i) => &above[(i - 1) * width - below.len()..][..count],
                };
                op.run([operand(places[0]), operand(places[1]), operand(places[2])], out);
            };
            for step in &self.steps {
                let (below, rest) = values.split_at_mut(step.target * width);
                let (target, above) = rest.split_at_mut(width);
                apply(step.op, step.operands, below, &mut target[..count], above);
            }
            apply(self.last.0, self.last.1, values, out, &[]);
            start += count;
        }
    }
}
