//! The signs of the primitives in one block of cells, a line of cells to a word.

use std::array::from_fn;

use super::distance::distances;
use super::roots::LocalLevelSet;
use super::rules::{Label, Rules};
use super::scene::{Primitive, Scene};
use crate::error::Result;
use crate::geometry::cube::position;
use crate::grid::{Index, Point, corner};
use crate::linalg::Column;
use crate::problem::space::{Bounds, norm};
use crate::problem::{CellBlock, Csg, Detail, Points, Range, SetMembership};
use crate::simd::vectorised;

/// A point this many cells inside a corner is on the cell's own side of a jump there.
const INSET: f64 = 1e-9;

/// The cells of a line that a region surely holds, and those that it surely misses, as bits.
#[derive(Clone, Copy)]
pub(crate) struct LineSigns {
    pub within: u64,
    pub beyond: u64,
}

impl SetMembership for LineSigns {
    fn constant(holds: bool) -> Self {
        let within = if holds { u64::MAX } else { 0 };
        Self { within, beyond: !within }
    }

    fn complement(self) -> Self {
        Self { within: self.beyond, beyond: self.within }
    }

    fn union(self, other: Self) -> Self {
        Self { within: self.within | other.within, beyond: self.beyond & other.beyond }
    }
}

/// One primitive in a block.
pub(crate) struct Sampled<'a> {
    /// Its number in the scene.
    pub number: usize,
    pub primitive: &'a Primitive,
    /// For each line of cells. A cell that the surface may cross or touch is in neither set.
    pub signs: Vec<LineSigns>,
    /// Whether it is a formula that may jump in the block.
    may_jump: bool,
    /// Its values at the nodes, and its true distances. They are infinite until they are needed.
    values: Vec<f64>,
    distances: Vec<f64>,
}

/// A block of cells with the primitives that may have a surface in it.
pub(crate) struct SampledBlock<'a> {
    pub scene: &'a Scene<'a>,
    first: Index,
    sides: Index,
    /// The rules in the block, over the places in `sampled`.
    pub rules: Rules,
    pub sampled: Vec<Sampled<'a>>,
}

impl<'a> SampledBlock<'a> {
    /// Samples the primitives of `rules`. `doubtful` gives the cells of the block in which one may
    /// have a surface though its values at the corners have one sign.
    pub fn new(
        scene: &'a Scene<'a>,
        [first, end]: CellBlock,
        rules: &Rules,
        doubtful: &dyn Fn(usize) -> Vec<Index>,
    ) -> Result<Self> {
        let sides = from_fn(|axis| end[axis] - first[axis]);
        let mut block = Self { scene, first, sides, rules: rules.clone(), sampled: Vec::new() };
        let (numbers, mut local) = (rules.primitives(), Vec::new());
        for &number in &numbers {
            let mut sampled = block.sample(number)?;
            for cell in doubtful(number) {
                let (signs, bit) =
                    (&mut sampled.signs[block.line(cell)], 1 << (cell[0] - first[0]));
                (signs.within, signs.beyond) = (signs.within & !bit, signs.beyond & !bit);
            }
            let all =
                |of: fn(&LineSigns) -> u64| sampled.signs.iter().all(|at| of(at) == block.full());
            local.push(match (all(|at| at.within), all(|at| at.beyond)) {
                (false, false) => {
                    block.sampled.push(sampled);
                    Csg::Primitive(block.sampled.len() - 1)
                }
                (is_negative, _) => Csg::Constant(is_negative),
            });
        }
        block.rules =
            rules.substitute(&mut |at| local[numbers.partition_point(|n| n < at)].clone());
        Ok(block)
    }

    /// The bits of all cells of a line.
    fn full(&self) -> u64 {
        u64::MAX >> (64 - self.sides[0])
    }

    /// The number of a cell's line in the block.
    pub fn line(&self, cell: Index) -> usize {
        cell[1] - self.first[1] + self.sides[1] * (cell[2] - self.first[2])
    }

    /// The nodes along each axis.
    fn nodes(&self) -> Index {
        from_fn(|axis| self.sides[axis] + usize::from(axis < self.scene.grid().dim()))
    }

    fn sample(&self, number: usize) -> Result<Sampled<'a>> {
        let (scene, grid, [nx, ny, nz]) = (self.scene, self.scene.grid(), self.nodes());
        let (primitive, first) = (&scene.primitives[number], self.first);
        let [xs, ys, zs] = from_fn(|axis| {
            let coordinate = |i: usize| grid.coordinate(axis, (first[axis] + i) as f64);
            Vec::from_iter((0..self.nodes()[axis]).map(coordinate))
        });
        let (function, mut values) = (&*primitive.function, vec![0.0; nx * ny * nz]);
        let point = |n: usize| [xs[n % nx], ys[n / nx % ny], zs[n / (nx * ny)]];
        // A mesh has its signs for far less than its distances, which only a wide glue needs.
        let has_signs = function.detail() == Detail::Faceted && scene.problem.glue.is_none();
        if function.detail() == Detail::Free && !primitive.is_formula {
            // A closure may be costly to enter, so it gets the whole block at once.
            let mut at = Vec::with_capacity(values.len());
            for (&z, &y) in zs.iter().flat_map(|z| ys.iter().map(move |y| (z, y))) {
                at.extend(xs.iter().map(|&x| [x, y, z]));
            }
            function.at(Points { grid, at: &at, normals: &[] }, &mut values);
        } else {
            let mut lines = match has_signs {
                true => function.signs(grid, &xs, scene.glue),
                false => function.rows(grid, &xs),
            };
            for (line, out) in values.chunks_mut(nx).enumerate() {
                lines.fill(ys[line % ny], zs[line / ny], 0, out);
            }
        }
        let (is_finite, range) = vectorised(
            #[inline(always)]
            || spread(&values),
        );
        if !is_finite {
            let (set, problem) = (primitive.level_set, scene.problem);
            let name = problem.level_set_name(set);
            problem.level_set(set).validate(&name, Range::Finite, grid, &values, point)?;
        }
        // No value changes by more than the range from one node to the next.
        let near = if has_signs { 0.0 } else { 2.0 * range * scene.glue / grid.unit() };
        let edges = vectorised(
            #[inline(always)]
            || Vec::from_iter(values.chunks(nx).map(|line| edge_signs(line, near))),
        );
        let of_cells = |line: usize| {
            let at = line % self.sides[1] + ny * (line / self.sides[1]);
            let around = [0, usize::from(ny > 1), ny * usize::from(nz > 1)];
            let around = [0, around[1], around[2], around[1] + around[2]].map(|by| edges[at + by]);
            let all = |of: fn(LineSigns) -> u64| {
                around.into_iter().fold(u64::MAX, |all, at| all & of(at))
            };
            LineSigns { within: all(|at| at.within), beyond: all(|at| at.beyond) }
        };
        let signs = (0..self.sides[1] * self.sides[2]).map(of_cells).collect();
        if has_signs {
            values.fill(f64::INFINITY);
        }
        let bounds = Bounds::of(&[0, values.len() - 1].map(point)).grown(scene.glue);
        let may_jump = !scene.is_nodal
            && function.enclose(grid, &[bounds]).is_some_and(|found| found[0].may_jump());
        Ok(Sampled { number, primitive, signs, may_jump, values, distances: Vec::new() })
    }

    /// Calls `found` with the cells of a line that surely have each label, and returns the others.
    pub fn sort_line(&self, line: usize, found: &mut impl FnMut(Label, u64)) -> u64 {
        let (mut open, mut undecided) = (self.full(), 0);
        for (label, region) in &self.rules.regions {
            let LineSigns { within, beyond } = region.evaluate(&|&at| self.sampled[at].signs[line]);
            found(*label, open & within);
            (open, undecided) = (open & beyond, undecided | open & !(within | beyond));
        }
        found(self.rules.otherwise, open);
        undecided
    }

    /// Whether a primitive is negative all over a cell, or positive, if its signs tell.
    pub fn is_negative_in(&self, place: usize, cell: Index) -> Option<bool> {
        let LineSigns { within, beyond } = self.sampled[place].signs[self.line(cell)];
        let has = |bits: u64| bits >> (cell[0] - self.first[0]) & 1 == 1;
        has(within | beyond).then_some(has(within))
    }

    /// The places of a cell's corners among the nodes. In 1D and 2D they repeat.
    fn corners(&self, cell: Index) -> [usize; 8] {
        let ([nx, ny, _], last) = (self.nodes(), (1 << self.scene.grid().dim()) - 1);
        let [i, j, k]: Index = from_fn(|axis| cell[axis] - self.first[axis]);
        from_fn(|c| {
            let [i, j, k] = corner([i, j, k], c & last);
            i + nx * (j + ny * k)
        })
    }

    /// A primitive's values at the corners of a cell. Where it jumps past zero right at a corner, as
    /// `mod` may on a grid line, its surface is there, and the value is zero.
    pub fn values(&mut self, place: usize, cell: Index) -> Column {
        let (grid, corners) = (self.scene.grid(), self.corners(cell));
        let Sampled { primitive, values, may_jump, .. } = &mut self.sampled[place];
        let at_corners = look_up(self.scene, values, cell, corners, &|at| {
            let mut found = vec![0.0; at.len()];
            primitive.function.at(Points { grid, at, normals: &[] }, &mut found);
            found
        });
        if !*may_jump {
            return at_corners;
        }
        let inset = (0..8).map(|c| position(c).map(|t| t + INSET * (1.0 - 2.0 * t)));
        let within = LocalLevelSet { function: &*primitive.function, grid, cell }.values(inset);
        from_fn(|c| if (within[c] < 0.0) == (at_corners[c] < 0.0) { at_corners[c] } else { 0.0 })
    }

    /// The signed distances from the corners of a cell to a primitive's surface. They are the same
    /// for any formula of that surface, and two parallel surfaces stay apart when interpolated.
    pub fn distances(&mut self, place: usize, cell: Index) -> Column {
        let (values, grid, corners) =
            (self.values(place, cell), self.scene.grid(), self.corners(cell));
        let Sampled { primitive, values: all, distances: known, .. } = &mut self.sampled[place];
        let found = match primitive.function.detail() {
            Detail::Faceted => return values,
            // An array has no finer surface than its samples give.
            Detail::Sampled => [f64::NAN; 8],
            Detail::Free => {
                known.resize(all.len(), f64::INFINITY);
                look_up(self.scene, known, cell, corners, &|at| distances(primitive, grid, at))
            }
        };
        // A distance has slope 1. Much less means that the corners are nearest to different parts of
        // the surface, and then the values themselves are smoother.
        if (LEAST_SLOPE..LEAST_SLOPE.recip()).contains(&slope(self.scene, &found)) {
            return found;
        }
        let slope = slope(self.scene, &values).max(f64::MIN_POSITIVE);
        values.map(|value| (value / slope).clamp(-grid.extent(), grid.extent()))
    }
}

/// The slope across a cell of the distance to a sphere with a radius of one cell is about this.
const LEAST_SLOPE: f64 = 0.85;

/// The size of the mean gradient of these values at a cell's corners.
pub(crate) fn slope(scene: &Scene, values: &Column) -> f64 {
    let (grid, size) =
        (scene.grid(), values.iter().fold(f64::MIN_POSITIVE, |most, at| at.abs().max(most)));
    let spacing = grid.spacing();
    let along = |axis: usize| {
        let rises = (0..8).map(|c| values[c | 1 << axis] - values[c & !(1 << axis)]);
        rises.sum::<f64>() / (8.0 * size * spacing[axis])
    };
    size * norm(from_fn(|axis| if axis < grid.dim() { along(axis) } else { 0.0 }))
}

/// The entries of `known` at the `corners` of a cell. Those that are still infinite are found first.
fn look_up(
    scene: &Scene,
    known: &mut [f64],
    cell: Index,
    corners: [usize; 8],
    find: &dyn Fn(&[Point]) -> Vec<f64>,
) -> Column {
    let grid = scene.grid();
    let missing =
        Vec::from_iter((0..1 << grid.dim()).filter(|&c| known[corners[c]] == f64::INFINITY));
    if !missing.is_empty() {
        let at = Vec::from_iter(missing.iter().map(|&c| grid.point(corner(cell, c), [0.0; 3])));
        missing.into_iter().zip(find(&at)).for_each(|(c, value)| known[corners[c]] = value);
    }
    corners.map(|at| known[at])
}

/// Whether all values are finite, and their range.
#[inline(always)]
fn spread(values: &[f64]) -> (bool, f64) {
    // As integers, these keys are in the order of the numbers, and their extremes vectorise.
    let key = |bits: i64| bits ^ ((bits >> 63) as u64 >> 1) as i64;
    let keys = values.iter().map(|value| key(value.to_bits() as i64));
    let (low, high) =
        keys.fold((i64::MAX, i64::MIN), |(low, high), at| (low.min(at), high.max(at)));
    let [low, high] = [low, high].map(|at| f64::from_bits(key(at) as u64));
    (low.is_finite() && high.is_finite(), high - low)
}

/// The edges along a line of nodes that have both ends below `-near`, or both above `near`.
#[inline(always)]
fn edge_signs(values: &[f64], near: f64) -> LineSigns {
    let count = values.len() - 1;
    let bits = |sign: f64| {
        let clear = |value: &f64| u64::from(sign * value > near);
        let firsts =
            values[..count].iter().enumerate().fold(0, |bits, (i, at)| bits | clear(at) << i);
        firsts & (firsts >> 1 | clear(&values[count]) << (count - 1))
    };
    LineSigns { within: bits(-1.0), beyond: bits(1.0) }
}
