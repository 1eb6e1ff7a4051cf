//! One compiled formula, evaluated at scattered points or along lines.
//!
//! Each node is worked out as seldom as its variables allow. On lines parallel to x, a node that
//! does not use x is one number for each line, and a node that uses neither y nor z is one column
//! of numbers for all lines. Both ways apply the same operations, so they give the same bits.

use std::sync::Arc;

use super::graph::{GraphNode, Id, NodeKind, Uses, Variable};
use super::names::VARIABLES;
use super::op::Op;
use super::primitives::primitives;
use super::prune::needed;
use super::tape::{Registers, Tape};
use crate::error::{Error, Location, Result};
use crate::grid::{Grid, Point};
use crate::problem::fields::{Csg, Enclosure, Interval};
use crate::problem::space::Bounds;
use crate::problem::{Detail, Function, LineSampler, Points};

/// The most values, 16 MB, that one evaluator keeps in columns.
const MAX_COLUMN_VALUES: usize = 1 << 21;
/// Scattered points are sorted into one list for each coordinate, this many at a time.
const BATCH: usize = 256;
/// A formula with no more `min`, `max` and `if` than this is not worth [pruning](super::prune).
const FEW_CHOICES: usize = 3;

/// The highest axis that a formula needs, and the name that brings it in.
pub(super) struct AxisUse {
    pub axis: usize,
    pub name: String,
    pub location: Location,
}

pub(super) struct Program {
    /// The nodes in order of evaluation; the last is the result.
    nodes: Vec<GraphNode>,
    last_axis: Option<AxisUse>,
    /// The nodes that are coordinates or components of the normal.
    inputs: Vec<(Id, Variable)>,
    /// The nodes that have one value on a line, but not the same on all lines.
    per_line: Vec<Id>,
    /// The nodes that vary along a line, in the same way on all lines.
    columns: Vec<Id>,
    scattered: Tape,
    along_x: Tape,
    from_columns: Tape,
}

impl Program {
    pub fn new(nodes: Vec<GraphNode>, last_axis: Option<AxisUse>) -> Self {
        let on_point = |node: &GraphNode| node.uses.meets(Uses::POINT);
        let on_x = |node: &GraphNode| node.uses.meets(Uses::X);
        let is_column = |node: &GraphNode| on_x(node) && !node.uses.meets(Uses::Y_OR_Z);
        let ids = || 0..nodes.len();
        let input = |id: Id| match nodes[id].kind {
            NodeKind::Variable(variable) if on_point(&nodes[id]) => Some((id, variable)),
            _ => None,
        };
        Self {
            last_axis,
            inputs: ids().filter_map(input).collect(),
            per_line: ids().filter(|&id| on_point(&nodes[id]) && !on_x(&nodes[id])).collect(),
            columns: ids().filter(|&id| is_column(&nodes[id])).collect(),
            scattered: Tape::new(&nodes, Uses::POINT, Uses::POINT),
            along_x: Tape::new(&nodes, Uses::X, Uses::X),
            from_columns: Tape::new(&nodes, Uses::X, Uses::Y_OR_Z),
            nodes,
        }
    }

    fn uses(&self, variables: Uses) -> bool {
        self.nodes[self.nodes.len() - 1].uses.meets(variables)
    }

    /// The value of one node from those before it. There is no normal away from a boundary.
    fn scalar(&self, id: Id, scalars: &[f64], grid: &Grid, at: Point) -> f64 {
        match self.nodes[id].kind {
            NodeKind::Number(bits) => f64::from_bits(bits),
            NodeKind::Variable(Variable::Position(axis)) => at[axis],
            NodeKind::Variable(Variable::Spacing(axis)) => grid.spacing()[axis],
            NodeKind::Variable(Variable::Normal(_)) => f64::NAN,
            NodeKind::Apply(op, [a, b, c]) => op.value([scalars[a], scalars[b], scalars[c]]),
        }
    }

    /// An entry for each node, with the values of those that are the same all over `grid`.
    fn constants(&self, grid: &Grid) -> Vec<f64> {
        let mut scalars = vec![f64::NAN; self.nodes.len()];
        for id in (0..self.nodes.len()).filter(|&id| !self.nodes[id].uses.meets(Uses::POINT)) {
            scalars[id] = self.scalar(id, &scalars, grid, Point::default());
        }
        scalars
    }

    /// [`Program::constants`] as enclosures; `None` if the formula needs a normal.
    fn constant_bounds(&self, grid: &Grid) -> Option<Vec<Enclosure>> {
        let constants = self.constants(grid).into_iter().map(Interval::only);
        (!self.needs_normal()).then(|| constants.map(Enclosure::flat).collect())
    }

    /// Sets the bounds over a box of the nodes that vary, and returns the result's bounds.
    fn enclose_nodes(&self, Bounds { min, max }: &Bounds, found: &mut [Enclosure]) -> Enclosure {
        for (id, node) in self.nodes.iter().enumerate() {
            found[id] = match node.kind {
                NodeKind::Variable(Variable::Position(axis)) => Enclosure {
                    value: Interval(min[axis], max[axis]),
                    slopes: [0, 1, 2].map(|other| Interval::only(f64::from(other == axis))),
                },
                NodeKind::Apply(op, [a, b, c]) if node.uses.meets(Uses::POINT) => {
                    op.enclose([&found[a], &found[b], &found[c]], a == b)
                }
                _ => continue,
            };
        }
        found[found.len() - 1]
    }

    /// An entry for each node, with the values at `xs` of those that are columns.
    fn tabulate(&self, scalars: &[f64], xs: &[f64]) -> Vec<Vec<f64>> {
        let mut table = vec![Vec::new(); self.nodes.len()];
        for &id in &self.columns {
            let mut column = xs.to_vec();
            if let NodeKind::Apply(op, operands) = self.nodes[id].kind {
                let operand = |id: Id| match &table[id][..] {
                    [] => &scalars[id..=id],
                    values => values,
                };
                op.run(operands.map(operand), &mut column);
            }
            table[id] = column;
        }
        table
    }
}

impl Function for Program {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        let scalars = self.constants(points.grid);
        let width = out.len().clamp(1, BATCH);
        let mut registers = self.scattered.registers(width);
        let mut lists = vec![f64::NAN; self.inputs.len() * width];
        for (batch, out) in out.chunks_mut(width).enumerate() {
            for (&(_, variable), list) in self.inputs.iter().zip(lists.chunks_mut(width)) {
                let (vectors, axis) = match variable {
                    Variable::Normal(axis) => (points.normals, axis),
                    Variable::Position(axis) | Variable::Spacing(axis) => (points.at, axis),
                };
                for (value, vector) in list.iter_mut().zip(vectors.iter().skip(batch * width)) {
                    *value = vector[axis];
                }
            }
            let given = |id, part| {
                let input = self.inputs.partition_point(|&(other, _)| other < id);
                &lists[input * width..][part]
            };
            self.scattered.run(&mut registers, &scalars, given, out);
        }
    }

    fn rows<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        let scalars = self.constants(grid);
        // In 1D there is no second line to repay the table.
        let tabulated = grid.dim() > 1 && self.columns.len() * xs.len() <= MAX_COLUMN_VALUES;
        let table = tabulated.then(|| self.tabulate(&scalars, xs));
        let tape = if tabulated { &self.from_columns } else { &self.along_x };
        let registers = tape.registers(xs.len());
        Box::new(Lines { program: self, grid, xs, table, tape, registers, scalars, line: None })
    }

    fn constant(&self, grid: &Grid) -> Option<f64> {
        if self.uses(Uses::POINT) { None } else { self.constants(grid).pop() }
    }

    fn needs_normal(&self) -> bool {
        self.uses(Uses::NORMAL)
    }

    fn detail(&self) -> Detail {
        Detail::Free
    }

    fn enclose(&self, grid: &Grid, boxes: &[Bounds]) -> Option<Vec<Enclosure>> {
        let mut found = self.constant_bounds(grid)?;
        Some(boxes.iter().map(|bounds| self.enclose_nodes(bounds, &mut found)).collect())
    }

    fn is_negative_in(&self, grid: &Grid, bounds: Bounds) -> Option<bool> {
        let mut found = self.constant_bounds(grid)?;
        let mut enclosure = self.enclose_nodes(&bounds, &mut found);
        if enclosure.value.holds(0.0) {
            let mut values = Vec::with_capacity(self.nodes.len());
            (0..self.nodes.len())
                .for_each(|id| values.push(self.scalar(id, &values, grid, bounds.middle())));
            enclosure = enclosure.centred(&bounds, values.pop()?);
        }
        let Interval(low, high) = enclosure.value;
        // Where it may have no value, it must be sampled, so that this is reported.
        let is_defined = self.nodes.iter().all(|node| match node.kind {
            NodeKind::Apply(op, [operand, ..]) => op.is_defined_on(found[operand].value),
            _ => true,
        });
        (is_defined && (high - low).is_finite() && (high < 0.0 || low > 0.0)).then_some(high < 0.0)
    }

    fn csg(&self) -> Option<Csg<Arc<dyn Function>>> {
        let (tree, graph) = primitives(&self.nodes)?;
        let compiled =
            |id: Id| -> Arc<dyn Function> { Arc::new(Self::new(graph.extract(id), None)) };
        Some(tree.substitute(&mut |&id| Csg::Primitive(compiled(id))))
    }

    fn near(&self, grid: &Grid, bounds: Bounds) -> Option<Box<dyn Function + '_>> {
        let chooses =
            |node: &&GraphNode| matches!(node.kind, NodeKind::Apply(Op::Min | Op::Max | Op::If, _));
        self.nodes.iter().filter(chooses).nth(FEW_CHOICES)?;
        let mut found = self.constant_bounds(grid)?;
        self.enclose_nodes(&bounds, &mut found);
        let short = Self::new(needed(&self.nodes, &found)?, None);
        Some(Box::new(Pruned { whole: self, short, bounds }))
    }

    fn check(&self, grid: &Grid) -> Result<Vec<String>> {
        let dim = grid.dim();
        let missing = self.last_axis.as_ref().filter(|used| used.axis >= dim);
        let Some(AxisUse { axis, name, location }) = missing else { return Ok(Vec::new()) };
        let axis = VARIABLES[*axis].0;
        let message = format!(
            "\"{name}\" needs the {axis} axis, but the grid is {dim}D and does not have it"
        );
        Err(Error::Parse { location: Box::new(location.clone()), message })
    }
}

struct Lines<'a> {
    program: &'a Program,
    grid: &'a Grid,
    xs: &'a [f64],
    /// Without a table, the only node that the tape is given is x.
    table: Option<Vec<Vec<f64>>>,
    tape: &'a Tape,
    registers: Registers,
    scalars: Vec<f64>,
    /// The bits of the y and z that `scalars` is for.
    line: Option<[u64; 2]>,
}

impl LineSampler for Lines<'_> {
    fn fill(&mut self, y: f64, z: f64, first: usize, out: &mut [f64]) {
        let line = [y.to_bits(), z.to_bits()];
        if self.line.replace(line) != Some(line) {
            for &id in &self.program.per_line {
                self.scalars[id] = self.program.scalar(id, &self.scalars, self.grid, [0.0, y, z]);
            }
        }
        let given = |id: Id, part| {
            let column = self.table.as_ref().map_or(self.xs, |table| &table[id]);
            &column[first..][part]
        };
        self.tape.run(&mut self.registers, &self.scalars, given, out);
    }
}

/// A formula, and a shorter one that is the same within some bounds.
struct Pruned<'a> {
    whole: &'a Program,
    short: Program,
    bounds: Bounds,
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
