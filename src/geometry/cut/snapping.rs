//! The cells that one primitive cuts, and the snapping of their nodes: an inside node that nearly
//! touches a curved boundary is put on it, by setting the value there to zero. This removes the
//! smallest slivers.

use std::array::from_fn;

use crate::geometry::levelset::Scene;
use crate::grid::{Index, Lattice, RunSet, Unknown, corner};
use crate::halo::Partition;
use crate::linalg::Column;
use crate::options::{Options, Snapping};
use crate::{parallel, sort};

/// A cell with one material on one side of one primitive, and no domain on the other.
#[derive(Clone, Copy)]
pub(crate) struct CutCell {
    pub cell: Index,
    /// At its corners; negative inside.
    pub values: Column,
    pub primitive: u32,
    /// The level set that the boundary belongs to.
    pub level_set: u32,
    pub material: u32,
    /// Whether the primitive is a plane there. Snapping would spoil a surface that is exact.
    pub is_flat: bool,
}

/// The cut cells, with the data of each in order.
pub(crate) struct CutCells {
    pub cells: RunSet,
    pub all: Vec<CutCell>,
}

impl CutCells {
    pub fn new(lattice: Lattice, mut all: Vec<CutCell>) -> Self {
        sort::by_key(&mut all, |at| Unknown::standard(at.cell).key());
        Self { cells: RunSet::from_members(lattice, all.iter().map(|at| at.cell)), all }
    }

    #[inline]
    pub fn get(&self, cell: Index) -> Option<&CutCell> {
        self.cells.ordinal(cell).map(|ordinal| &self.all[ordinal])
    }

    /// The cut cells at a node, on either side of a seam.
    fn around(&self, partition: &Partition, node: Index) -> impl Iterator<Item = &CutCell> {
        let cells =
            partition.periodic_images(node).flat_map(|node| self.cells.lattice.cells_around(node));
        cells.filter_map(|(cell, _)| self.get(cell))
    }

    /// The corners of the cut cells that `is_wanted` picks by their number.
    pub fn nodes(&self, is_wanted: &(dyn Fn(&CutCell, usize) -> bool + Sync)) -> RunSet {
        let lattice = self.cells.lattice;
        let nodes = parallel::flat_map(self.all.chunks(1024), |cells| {
            let corners = cells.iter().flat_map(|at| (0..lattice.corners()).map(move |c| (at, c)));
            corners.filter(|&(at, c)| is_wanted(at, c)).map(|(at, c)| corner(at.cell, c)).collect()
        });
        RunSet::from_members(lattice, nodes)
    }

    /// Puts the boundary through the nodes that are within the glue of it, and through those that
    /// snap. The `whole` cells that so come to touch it become cut cells, and a cut cell with no
    /// corner left inside is dropped. A `clipped` cell has the true boundary, so its corners stay.
    /// Also returns all cells at the nodes that changed.
    ///
    /// With [`Snapping::Distance`], an inside node snaps if `|ψ| / |grad ψ| < h (h / L)^(α - 1)`,
    /// where `L` is the longest side of the box. With [`Snapping::Raw`], it snaps if `|ψ| < h^α`.
    pub fn snapped(
        self,
        (scene, partition): (&Scene, &Partition),
        options: &Options,
        whole: &RunSet,
        clipped: &RunSet,
    ) -> (Self, RunSet) {
        let (grid, lattice) = (scene.grid(), self.cells.lattice);
        let (reach, raw) = match options.snapping {
            Snapping::Distance => ((grid.unit() / grid.extent()).powf(options.alpha - 1.0), 0.0),
            Snapping::Raw => (0.0, grid.unit().powf(options.alpha)),
        };
        let (inverse, glue) = (lattice.inverse_sides(), scene.node_glue / grid.unit());
        // Whether a corner is within so many cells of the boundary, by the edges that meet there.
        let is_within = |psi: &Column, c: usize, cells: f64| {
            let rise = |i: usize| cells * (psi[c ^ 1 << i] / psi[c] - 1.0) * inverse[i];
            psi[c] == 0.0 || (0..lattice.dim).map(|i| rise(i).powi(2)).sum::<f64>() > 1.0
        };
        let glued = self.nodes(&|at, c| is_within(&at.values, c, glue));
        let near = self.nodes(&|CutCell { values: psi, .. }, c| {
            let is_crossed = || psi.iter().any(|&value| value >= 0.0);
            psi[c] < 0.0 && (-psi[c] < raw || is_within(psi, c, reach)) && is_crossed()
        });
        let is_free = |&node: &Index| {
            let mut cells = self.around(partition, node).peekable();
            let first = cells.peek().map(|at| at.primitive);
            cells.all(|at| !at.is_flat && Some(at.primitive) == first)
        };
        let near =
            partition.with_images(near).minus(&partition.with_images(clipped.corner_nodes()));
        let near = RunSet::from_members(lattice, near.members().filter(is_free));
        // A layer of just over one cell would vanish if both its faces snapped.
        let moved = near.union(&glued);
        let emptied = moved.touching_cells().intersection(whole);
        let emptied = emptied.minus(&emptied.corner_nodes().minus(&moved).touching_cells());
        let moved = near.minus(&partition.with_images(emptied.corner_nodes())).union(&glued);

        let touching = moved.touching_cells();
        let reached = touching.intersection(whole).map_chunks(1024, |_, cells| {
            let like_neighbour = |&cell: &Index| {
                let mut nodes = (0..lattice.corners()).map(|c| corner(cell, c));
                let beside =
                    self.around(partition, nodes.find(|&node| moved.contains(node))?).next()?;
                Some(CutCell { cell, values: [-1.0; 8], ..*beside })
            };
            Vec::from_iter(cells.iter().filter_map(like_neighbour))
        });
        let mut all = self.all;
        all.extend(reached.into_iter().flatten());
        parallel::for_each(all.chunks_mut(1024), |cells| {
            for CutCell { cell, values, .. } in
                cells.iter_mut().filter(|at| touching.contains(at.cell))
            {
                let is_moved = |c: usize| moved.contains(corner(*cell, c % lattice.corners()));
                *values = from_fn(|c| if is_moved(c) { 0.0 } else { values[c] });
            }
        });
        all.retain(|at| at.values.iter().any(|&value| value < 0.0));
        (Self::new(lattice, all), touching)
    }
}
