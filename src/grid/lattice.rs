//! The index space of one multigrid level.
//!
//! A *line* is the nodes that differ only in x. A *slab* is the nodes that share the last index:
//! a plane in 3D and a line otherwise. A cell has the index of its lowest node, and bit `a` of a
//! corner's number says whether it lies on the cell's upper side along axis `a`.

use super::cartesian::{Grid, Point};

/// The position of a node or a cell. Axes that the problem does not have are zero.
pub(crate) type Index = [usize; 3];

/// Whether corner number `corner` lies on the upper side along `axis`.
#[inline(always)]
pub(crate) fn has_bit(corner: usize, axis: usize) -> bool {
    corner >> axis & 1 == 1
}

/// The node at corner number `corner` of `cell`.
#[inline(always)]
pub(crate) fn corner(cell: Index, corner: usize) -> Index {
    [cell[0] + (corner & 1), cell[1] + (corner >> 1 & 1), cell[2] + (corner >> 2)]
}

/// A cell is flat along an axis if its longest side is over this many times the side there.
///
/// Each entry of the Q1 stiffness has a term for each axis, and those differ by the square of the
/// aspect. Rounding would lose the small ones, so along a flat axis the stiffness is *lumped*: it is
/// integrated by the trapezoidal rule, and then couples only the two ends of each edge.
const FLAT: f64 = 1e3;

/// The counts and the cell shape of one level.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lattice {
    pub dim: usize,
    /// Nodes along each axis; one for an axis that is not there.
    pub nodes: Index,
    /// The sides of a cell, in units of the finest level's shortest side.
    pub sides: Point,
    /// The axes along which the finest level's cells are [`FLAT`].
    pub flat_axes: [bool; 3],
}

impl Lattice {
    pub fn new(grid: &Grid) -> Self {
        let sides = grid.spacing().map(|side| if side > 0.0 { side / grid.unit() } else { 1.0 });
        let longest = sides.into_iter().fold(0.0, f64::max);
        let flat_axes =
            std::array::from_fn(|axis| axis < grid.dim() && longest > FLAT * sides[axis]);
        Self { dim: grid.dim(), nodes: grid.nodes(), sides, flat_axes }
    }

    /// Cells along each axis; one for an axis that is not there.
    pub fn cells(&self) -> Index {
        self.nodes.map(|count| (count - 1).max(1))
    }

    pub fn corners(&self) -> usize {
        1 << self.dim
    }

    pub fn cell_volume(&self) -> f64 {
        self.sides.iter().product()
    }

    /// The longest side of a cell over the shortest.
    pub fn aspect(&self) -> f64 {
        let sides = || self.sides[..self.dim].iter().copied();
        sides().fold(0.0, f64::max) / sides().fold(f64::INFINITY, f64::min)
    }

    /// One over each side; zero for an axis that is not there, so that nothing varies along it.
    pub fn inverse_sides(&self) -> Point {
        std::array::from_fn(|axis| if axis < self.dim { 1.0 / self.sides[axis] } else { 0.0 })
    }

    pub fn lines(&self) -> usize {
        self.nodes[1] * self.nodes[2]
    }

    /// The number of the line through `node`.
    #[inline]
    pub fn line(&self, node: Index) -> usize {
        node[1] + self.nodes[1] * node[2]
    }

    /// Node `i` of line number `line`.
    #[inline]
    pub fn node(&self, i: usize, line: usize) -> Index {
        [i, line % self.nodes[1], line / self.nodes[1]]
    }

    /// The axis across the slabs.
    pub fn slab_axis(&self) -> usize {
        if self.dim == 3 { 2 } else { 1 }
    }

    pub fn slabs(&self) -> usize {
        self.nodes[self.slab_axis()]
    }

    /// The numbers of the lines in `slab`.
    #[inline]
    pub fn lines_of(&self, slab: usize) -> std::ops::Range<usize> {
        let count = if self.dim == 3 { self.nodes[1] } else { 1 };
        slab * count..(slab + 1) * count
    }

    /// The cells that meet at `node`, each with the number of that corner. Cells past the upper
    /// faces are listed too; no set of cells holds them.
    #[inline]
    pub fn cells_around(&self, node: Index) -> impl Iterator<Item = (Index, usize)> + use<> {
        (0..self.corners()).filter_map(move |c| {
            let below = |axis: usize| node[axis].checked_sub(c >> axis & 1);
            Some(([below(0)?, below(1)?, below(2)?], c))
        })
    }

    /// The axes that the next level halves: the short ones, so that cells tend to squares and a
    /// point smoother is enough.
    pub fn halved_axes(&self) -> [bool; 3] {
        let shortest = self.sides[..self.dim].iter().copied().fold(f64::INFINITY, f64::min);
        let limit = std::f64::consts::SQRT_2 * shortest;
        std::array::from_fn(|axis| axis < self.dim && self.sides[axis] <= limit)
    }

    /// The next coarser level. An odd count rounds up, which puts a box face inside the last cell.
    pub fn coarser(&self) -> Self {
        let mut coarse = *self;
        for (axis, halved) in self.halved_axes().into_iter().enumerate() {
            if halved {
                coarse.nodes[axis] = (self.nodes[axis] - 1).div_ceil(2) + 1;
                coarse.sides[axis] *= 2.0;
            }
        }
        coarse
    }
}
