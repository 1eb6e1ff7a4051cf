//! The primitives of a whole problem, and which of them matter in each block of cells.

use std::collections::HashMap;
use std::sync::Arc;

use super::rules::{Label, Rules};
use crate::grid::Grid;
use crate::halo::Partition;
use crate::problem::space::Bounds;
use crate::problem::{
    CellBlock, Csg, Detail, Function, Problem, block_bounds, is_sampled, whole_block,
};

/// The default glue is this fraction of the box, and at most the next fraction of a cell.
const GLUE_OF_BOX: f64 = 1e-8;
const GLUE_OF_CELL: f64 = 1e-3;
/// Or it is this many times a mesh's rounding, by which each coordinate of two faces may be off.
const ROUNDINGS: f64 = 4.0;
/// Whatever the glue, surfaces closer than this fraction of a cell differ only by rounding.
const LEAST_GLUE: f64 = 1e-9;
/// The glue moves a surface onto a node by no more than this fraction of a cell.
const MOST_NODE_GLUE: f64 = 0.1;

/// The largest sides of a block in which signs are sampled. Its lines of cells each fit a word.
const LARGEST_BLOCK: [[usize; 3]; 3] = [[64, 1, 1], [64, 64, 1], [64, 16, 16]];
/// A block with more primitives than this is halved further, down to the next number of cells a side.
const FEW_PRIMITIVES: usize = 8;
const SMALL_BLOCK: usize = 8;
/// The rules of a block hold for this many cells around it, where small inclusions are looked for.
pub(crate) const MARGIN: usize = 2;

/// A function whose zero contour is one surface, as far as can be told.
pub(crate) struct Primitive {
    pub function: Arc<dyn Function>,
    /// The first level set that has it, for messages.
    pub level_set: usize,
    /// Whether it is a formula, which has interval bounds and goes on beyond the box.
    pub is_formula: bool,
}

pub(crate) struct Scene<'a> {
    pub problem: &'a Problem,
    pub primitives: Vec<Primitive>,
    rules: Rules,
    /// Whether only the level sets' values at the nodes count, as in the paper's method.
    pub is_nodal: bool,
    /// Surfaces closer than this are one.
    pub glue: f64,
    /// A surface closer to a node than this passes through it.
    pub node_glue: f64,
}

/// The trees of the functions that were met so far, by address. A region may also be part of the
/// domain. Each keeps its function alive, so that no other takes that address.
type Known = HashMap<*const (), (Arc<dyn Function>, Csg<usize>)>;

impl<'a> Scene<'a> {
    /// With `is_nodal`, each level set is a single primitive.
    pub fn new(problem: &'a Problem, is_nodal: bool) -> Self {
        let (grid, entries) = (&problem.grid, problem.domain.len());
        let rules = Rules { regions: Vec::new(), otherwise: Label::Inside(0) };
        let mut scene =
            Self { problem, primitives: Vec::new(), rules, is_nodal, glue: 0.0, node_glue: 0.0 };
        let mut known = Known::new();
        for (number, set) in problem.level_sets().enumerate() {
            let tree = scene.expand(&set.function, number, &mut known);
            scene.rules.regions.push(match number.checked_sub(entries) {
                None => (Label::Outside(number), tree.complement()),
                Some(region) => (Label::Inside(region + 1), tree),
            });
        }
        let roundings = scene.primitives.iter().map(|at| ROUNDINGS * at.function.rounding());
        let default = roundings.fold(GLUE_OF_BOX * grid.extent(), f64::max);
        let arithmetic = 16.0 * f64::EPSILON * Bounds::of_box(grid).magnitude();
        let glue = problem.glue.unwrap_or(default.min(GLUE_OF_CELL * grid.unit()));
        scene.glue = glue.max(LEAST_GLUE * grid.unit()).max(arithmetic);
        scene.node_glue = scene.glue.min(MOST_NODE_GLUE * grid.unit());
        scene
    }

    /// The tree of a function, whose new primitives are added to the scene.
    fn expand(
        &mut self,
        function: &Arc<dyn Function>,
        level_set: usize,
        known: &mut Known,
    ) -> Csg<usize> {
        let (grid, address) = (&self.problem.grid, Arc::as_ptr(function).cast());
        if let Some((_, tree)) = known.get(&address) {
            return tree.clone();
        }
        let tree = if let Some(value) = function.constant(grid).filter(|at| at.is_finite()) {
            Csg::Constant(value < 0.0)
        } else if let Some(tree) = (!self.is_nodal).then(|| function.csg()).flatten() {
            tree.substitute(&mut |operand| self.expand(operand, level_set, known))
        } else {
            let is_formula = function.enclose(grid, &[]).is_some();
            self.primitives.push(Primitive {
                function: Arc::clone(function),
                level_set,
                is_formula,
            });
            Csg::Primitive(self.primitives.len() - 1)
        };
        known.insert(address, (Arc::clone(function), tree.clone()));
        tree
    }

    pub fn grid(&self) -> &'a Grid {
        &self.problem.grid
    }

    /// The number of the level set that gives a label, unless it is that of material 0.
    pub fn level_set_of(&self, label: Label) -> Option<usize> {
        match label {
            Label::Outside(set) => Some(set),
            Label::Inside(material) => Some(self.problem.domain.len() + material.checked_sub(1)?),
        }
    }

    /// The cells that this rank samples, in blocks that each have the rules that matter there.
    /// Along any line, the blocks are in order.
    pub fn blocks(&self, partition: &Partition) -> Vec<(CellBlock, Rules)> {
        self.subdivide(partition, whole_block(self.grid()), &self.rules)
    }

    /// The `rules` within a `margin` of so many cells around a block, as far as bounds can tell.
    pub fn narrowed(&self, rules: &Rules, block: CellBlock, margin: usize) -> Rules {
        let grid = self.grid();
        let Bounds { min, max } = block_bounds(grid, block, margin as f64 + 1e-6);
        let in_box = Bounds::of(&[min, max].map(|corner| Bounds::of_box(grid).nearest(corner)));
        let bounds = in_box.grown(2.0 * self.glue);
        rules.given(&mut |at| self.primitives[at].function.is_negative_in(grid, bounds))
    }

    /// Whether they have many primitives with bounds, of which a smaller block would have fewer.
    pub fn is_crowded(&self, rules: &Rules) -> bool {
        let all = rules.primitives().into_iter().map(|at| &self.primitives[at]);
        all.filter(|at| at.is_formula || at.function.detail() == Detail::Faceted).count()
            > FEW_PRIMITIVES
    }

    /// Halves a block until it is small, or its bounds leave no primitive that matters.
    fn subdivide(
        &self,
        partition: &Partition,
        block: CellBlock,
        rules: &Rules,
    ) -> Vec<(CellBlock, Rules)> {
        if !is_sampled(partition, block) {
            return Vec::new();
        }
        let (grid, [first, end]) = (self.grid(), block);
        let rules = self.narrowed(rules, block, MARGIN);
        let limits =
            if self.is_crowded(&rules) { [SMALL_BLOCK; 3] } else { LARGEST_BLOCK[grid.dim() - 1] };
        let side = |axis: usize| end[axis] - first[axis];
        let longest =
            (0..3).filter(|&axis| side(axis) > limits[axis]).max_by_key(|&axis| side(axis));
        let Some(axis) = longest.filter(|_| !rules.regions.is_empty()) else {
            return vec![(block, rules)];
        };
        let (mut lower, mut upper) = (block, block);
        lower[1][axis] = first[axis] + (side(axis) / 2).next_multiple_of(limits[axis]);
        upper[0][axis] = lower[1][axis];
        let half = |block| self.subdivide(partition, block, &rules);
        let (mut blocks, more) = rayon::join(|| half(lower), || half(upper));
        blocks.extend(more);
        blocks
    }
}
