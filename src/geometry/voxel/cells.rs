//! The geometry of a set of whole cells, such as the voxels of an image.

use super::junctions::Junctions;
use super::walls::Walls;
use crate::error::Result;
use crate::grid::{Index, RunSet};
use crate::halo::{HALO, Partition};
use crate::problem::{Phases, Problem};

/// The cells of an image's domain, sorted by how their rows are made.
pub(crate) struct VoxelDomain {
    pub active: RunSet,
    /// The cells that are integrated one by one: those at the box or at a junction, and those at a
    /// wall if a boundary condition may apply there.
    pub boundary_cells: RunSet,
    /// The cells of each material.
    pub whole: Vec<RunSet>,
    pub junctions: Junctions,
    pub walls: Walls,
    /// The nodes where a material meets another material or the outside of the domain. A source or a
    /// reaction has to be integrated node by node there.
    pub borders: RunSet,
    /// Whether it was made by [`VoxelDomain::spanning`].
    pub is_spanning: bool,
}

impl VoxelDomain {
    pub fn new(problem: &Problem, phases: &Phases, partition: &Partition) -> Result<Self> {
        let sampled = phases.domain(problem, partition)?;
        let (active, walls) = (partition.cells(&sampled, HALO), Walls::new(&sampled, partition));
        let (lattice, junctions) = (active.lattice, Junctions::new(&active, |_| false));
        let of_material = |material: usize| {
            phases.cells(partition, |phase| phase + 1 == material).intersection(&active)
        };
        let whole = Vec::from_iter((0..=problem.materials.len()).map(of_material));
        let mut boundary_cells = active.at_the_box().union(&junctions.cells);
        let names_walls = |on: &[String]| on.is_empty() || on.iter().any(|name| name == "image");
        if problem.boundaries.iter().any(|boundary| names_walls(&boundary.on)) {
            boundary_cells = boundary_cells.union(&walls.cells(lattice));
        }
        let all = partition.cells(&RunSet::block(lattice, 0, lattice.cells()), HALO);
        let borders = whole.iter().fold(RunSet::empty(lattice), |borders, cells| {
            borders.union(&cells.corner_nodes().intersection(&all.minus(cells).corner_nodes()))
        });
        if problem.axisymmetric {
            // The stencil has the exact weight only where it has one material on all sides.
            boundary_cells = boundary_cells.union(&borders.touching_cells().intersection(&active));
        }
        Ok(Self { active, boundary_cells, whole, junctions, walls, borders, is_spanning: false })
    }

    /// A rank's `own` cells of the clusters that join two `plates` across an axis, or that wind round
    /// a periodic box. It is one material that only conducts, so its walls and borders need no work.
    /// A plate joins all the cells that touch it, so there are no junctions on it.
    pub fn spanning(own: &RunSet, partition: &Partition, plates: Option<usize>) -> Result<Self> {
        let (active, cells) = (partition.with_halo(own)?, own.lattice.cells());
        let is_on_plate =
            |node: Index| plates.is_some_and(|axis| node[axis].is_multiple_of(cells[axis]));
        let junctions = Junctions::new(&active, is_on_plate);
        let at_plates = plates
            .into_iter()
            .flat_map(|axis| [0, cells[axis] - 1].map(|at| active.layer(axis, at)));
        let boundary_cells =
            at_plates.fold(junctions.cells.clone(), |all, layer| all.union(&layer));
        let (whole, walls, borders) =
            (vec![active.clone()], Walls::default(), RunSet::empty(own.lattice));
        Ok(Self { active, boundary_cells, whole, junctions, walls, borders, is_spanning: true })
    }
}
