//! The surface of a set of voxels inside the box.

use crate::geometry::quadrature::Facet;
use crate::grid::{Index, Lattice, Point, Run, RunSet};
use crate::halo::{HALO, Partition};

/// For each face of a cell, the voxels that have no neighbour across it. A domain of level sets
/// has none.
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
    /// Those that a rank holds, among the `cells` that it samples.
    pub fn new(cells: &RunSet, partition: &Partition) -> Self {
        let held = partition.cells(cells, HALO);
        let of_face = |face: usize| {
            held.minus(&covered(cells, face / 2, face % 2, partition.periodic[face / 2]))
        };
        Self((0..2 * cells.lattice.dim).map(of_face).collect())
    }

    /// The voxels that have any.
    pub fn cells(&self, lattice: Lattice) -> RunSet {
        self.0.iter().fold(RunSet::from_members(lattice, []), |all, cells| all.union(cells))
    }

    /// Gives those of a whole cell's faces that are walls the image's own surface.
    pub fn mark(&self, cell: Index, faces: &mut [Facet]) {
        for facet in faces.iter_mut().filter(|at| self.0[at.surface as usize].contains(cell)) {
            (facet.surface, facet.whole_face) = (Facet::FIRST_LEVEL_SET as u32, false);
        }
    }

    /// Those of the cells that are not on the `rim`.
    pub fn off<'a>(&'a self, boundary_cells: &'a RunSet) -> impl Iterator<Item = WallFace> + 'a {
        self.0.iter().enumerate().flat_map(move |(face, cells)| {
            let (lattice, mut centre) = (cells.lattice, [0.0; 3]);
            centre[..lattice.dim].fill(0.5);
            centre[face / 2] = (face % 2) as f64;
            let measure = lattice.cell_volume() * lattice.inverse_sides()[face / 2];
            let bare = cells.members().filter(move |&cell| !boundary_cells.contains(cell));
            bare.map(move |cell| WallFace { cell, centre, measure })
        })
    }
}

/// The cells that have one of `cells` on this `side` along `axis`, or else the outside of the box,
/// unless that `wraps` round.
fn covered(cells: &RunSet, axis: usize, side: usize, wraps: bool) -> RunSet {
    let (lattice, count) = (cells.lattice, cells.lattice.cells()[axis]);
    let [end, far] = [side, 1 - side].map(|side| side * (count - 1));
    RunSet::build(lattice, |line, runs| {
        let mut beside = lattice.node(0, line);
        if axis == 0 {
            let moved = |run: &Run| match side {
                0 => Run::new(run.start() + 1, run.end()),
                _ => Run::new(run.start(), run.end() - 1),
            };
            runs.extend(cells.line(line).iter().map(moved));
            runs.extend(
                cells.find(if wraps { far } else { end }, line).map(|_| Run::new(end, end + 1)),
            );
        } else if beside[axis] < count {
            beside[axis] = match beside[axis] == end {
                true => {
                    if wraps {
                        far
                    } else {
                        end
                    }
                }
                false => beside[axis] + 2 * side - 1,
            };
            runs.extend(cells.line(lattice.line(beside)));
        }
    })
}
