//! The geometry of a set of whole cells, such as the voxels of an image.

use super::junctions::Junctions;
use super::walls::Walls;
use crate::error::Result;
use crate::grid::RunSet;
use crate::halo::{HALO, Partition};
use crate::problem::{Phases, Problem};

/// The cells of an image's domain, sorted by how their rows are made.
pub(crate) struct VoxelDomain {
    pub partition: Partition,
    pub active: RunSet,
    /// The cells that are integrated one by one: those at the box or at a junction, and those at a
    /// wall if a boundary condition may apply there.
    pub boundary_cells: RunSet,
    /// The cells of each material.
    pub materials: Vec<RunSet>,
    pub junctions: Junctions,
    pub walls: Walls,
}

impl VoxelDomain {
    pub fn new(problem: &Problem, phases: &Phases, partition: &Partition) -> Result<Self> {
        let sampled = phases.domain(problem, partition)?;
        let (active, walls) = (partition.cells(&sampled, HALO), Walls::new(&sampled, partition));
        let (lattice, junctions) = (active.lattice, Junctions::new(&active, |_| false));
        let of_material = |material: usize| {
            phases.cells(partition, |phase| phase + 1 == material).intersection(&active)
        };
        let materials = (0..=problem.materials.len()).map(of_material).collect();
        let mut boundary_cells = active.at_the_box().union(&junctions.cells);
        let names_walls = |on: &[String]| on.is_empty() || on.iter().any(|name| name == "image");
        if problem.boundaries.iter().any(|boundary| names_walls(&boundary.on)) {
            boundary_cells = boundary_cells.union(&walls.cells(lattice));
        }
        let partition = partition.clone();
        Ok(Self { partition, active, boundary_cells, materials, junctions, walls })
    }

    /// The nodes where a material meets another material or the outside of the domain.
    pub fn borders(&self) -> RunSet {
        let lattice = self.active.lattice;
        let all = self.partition.cells(&RunSet::block(lattice, 0, lattice.cells()), HALO);
        let of =
            |cells: &RunSet| cells.corner_nodes().intersection(&all.minus(cells).corner_nodes());
        let none = RunSet::from_members(lattice, []);
        self.materials.iter().fold(none, |borders, cells| borders.union(&of(cells)))
    }
}
