//! Walls: the faces inside the box where a voxel of the domain has no neighbour.

use crate::geometry::quadrature::Facet;
use crate::grid::{Index, Lattice, Point, Run, RunSet};
use crate::halo::{HALO, Partition};

/// For each face of a cell, the voxels that have no neighbour across it. Empty for level sets.
#[derive(Default)]
pub(crate) struct Walls(Vec<RunSet>);

/// One face of one voxel.
#[derive(Clone, Copy)]
pub(crate) struct WallFace {
    pub cell: Index,
    pub centre: Point,
    /// In grid units.
    pub measure: f64,
}

impl Walls {
    /// The walls of a rank's own cells and halo, given all the `cells` that it samples.
    pub fn new(cells: &RunSet, partition: &Partition) -> Self {
        let held = partition.cells(cells, HALO);
        let of_face = |face: usize| {
            held.minus(&covered(cells, face / 2, face % 2, partition.periodic[face / 2]))
        };
        Self((0..2 * cells.lattice.dim).map(of_face).collect())
    }

    /// The voxels that have a wall.
    pub fn cells(&self, lattice: Lattice) -> RunSet {
        self.0.iter().fold(RunSet::empty(lattice), |all, cells| all.union(cells))
    }

    /// Assigns those `faces` of a cell that are walls to the image's surface, as if to a level set.
    pub fn mark(&self, cell: Index, faces: &mut [Facet]) {
        let is_wall =
            |face: u32| self.0.get(face as usize).is_some_and(|cells| cells.contains(cell));
        for facet in faces.iter_mut().filter(|facet| is_wall(facet.surface)) {
            (facet.surface, facet.whole_face) = (Facet::FIRST_LEVEL_SET as u32, false);
        }
    }

    /// The walls of the cells that are not `boundary_cells`.
    pub fn except_at(&self, boundary_cells: &RunSet) -> impl Iterator<Item = WallFace> {
        self.0.iter().enumerate().flat_map(move |(face, cells)| {
            let (lattice, mut centre) = (cells.lattice, [0.0; 3]);
            centre[..lattice.dim].fill(0.5);
            centre[face / 2] = (face % 2) as f64;
            let measure = lattice.cell_volume() * lattice.inverse_sides()[face / 2];
            let interior = cells.members().filter(move |&cell| !boundary_cells.contains(cell));
            interior.map(move |cell| WallFace { cell, centre, measure })
        })
    }
}

/// The cells whose neighbour on this `side` along `axis` is in `cells`. At the end of the box, a
/// cell is its own neighbour unless the axis `wraps` round.
fn covered(cells: &RunSet, axis: usize, side: usize, wraps: bool) -> RunSet {
    let (lattice, count) = (cells.lattice, cells.lattice.cells()[axis]);
    let [end, far] = [side, 1 - side].map(|side| side * (count - 1));
    let past_end = if wraps { far } else { end };
    RunSet::build(lattice, |line, runs| {
        let mut beside = lattice.node(0, line);
        if axis == 0 {
            let moved = |run: &Run| match side {
                0 => Run::new(run.start() + 1, run.end()),
                _ => Run::new(run.start(), run.end() - 1),
            };
            runs.extend(cells.line(line).iter().map(moved));
            runs.extend(cells.find(past_end, line).map(|_| Run::new(end, end + 1)));
        } else if beside[axis] < count {
            beside[axis] = if beside[axis] == end { past_end } else { beside[axis] + 2 * side - 1 };
            runs.extend(cells.line(lattice.line(beside)));
        }
    })
}
