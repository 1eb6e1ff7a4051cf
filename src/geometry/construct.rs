//! Making a [`Domain`] from level sets or from voxels.

use std::sync::Arc;

use super::block::{BLOCK_CELLS, BoundaryBlock, SubCell};
use super::cut::enclose;
use super::divide::divide_boundary;
use super::domain::{Domain, cut_by_corners};
use super::interface::{Interface, Interfaces};
use super::levelset::{Signs, SnappedValues};
use super::periodic::join_seams;
use super::quadrature::{Facet, Moments, Regions};
use super::subcell::{Candidates, ClippedCells, MOST_SUBCELLS, material_of};
use super::voxel::{VoxelDomain, Walls};
use crate::error::Result;
use crate::grid::{EnrichedDofs, Index, RunSet, corner, has_bit};
use crate::halo::Partition;
use crate::options::Options;
use crate::problem::Problem;
use crate::problem::space::{norm, step};
use crate::simd::vectorised;

/// A layer thinner than this many cells slows the solve: from 5 iterations at 0.3 to 86 at 0.01.
const THIN: f64 = 0.25;

impl Domain {
    /// Clips the cells that need it, snaps the level sets, and cuts the other boundary cells.
    pub fn new(problem: &Problem, options: &Options, mut signs: Signs) -> Result<Self> {
        let candidates = Candidates::new(problem, options, &signs)?;
        let mut clipped = ClippedCells::new(problem, &candidates, &signs.partition)?;
        // A clipped cell has the unsnapped boundary, so its neighbours must not snap its corners.
        let pinned = clipped.cells.corner_nodes().union(&candidates.pinned);
        let (samples, mut warnings) = SnappedValues::new(problem, options, &mut signs, &pinned)?;
        clipped.connect(problem, &|cell, surface| {
            if signs.active.contains(cell) {
                cut_by_corners(&samples, &signs.cut, cell, &mut Vec::new(), surface);
            }
            material_of(&candidates.whole, cell)
        });
        signs.add_clipped(&clipped.cells, &clipped.active());
        signs.trim();
        warnings.append(&mut clipped.warnings);
        let with_gaps = clipped.with_gaps.intersection(&signs.active);
        let boundary_cells = signs.boundary_cells().union(&with_gaps);
        let uncut = Self::of_cells(signs, boundary_cells, candidates.whole);
        let mut domain = Self { warnings, samples, clipped, ..uncut };
        domain.cut_boundary_cells(problem)?;
        domain.gather_interfaces();
        join_seams(problem, domain)
    }

    /// The domain of an image, whose cells are all whole.
    pub fn of_voxels(
        problem: &Problem,
        partition: &Partition,
        voxels: VoxelDomain,
    ) -> Result<Self> {
        let VoxelDomain { active, junctions, walls, is_spanning, .. } = voxels;
        let (inside, cut) = (active.corner_nodes(), junctions.cells.clone());
        let signs = Signs { partition: partition.clone(), inside, active, cut, near_several: None };
        let uncut = Self::of_cells(signs, voxels.boundary_cells, voxels.whole);
        let (enriched, borders) = (Arc::clone(&junctions.enriched), Some(voxels.borders));
        let mut domain = Self { enriched, borders, is_spanning, walls, ..uncut };
        domain.cut_boundary_cells(problem)?;
        for BoundaryBlock { subcells, facets, .. } in &mut domain.blocks {
            for subcell in subcells.iter_mut().filter(|at| junctions.cells.contains(at.cell)) {
                subcell.enrichments = junctions.enrichments(subcell.cell);
                // Only standard DoFs can be fixed, so a face with an enriched DoF is weak.
                for facet in &mut facets[subcell.facets.clone()] {
                    let Some((axis, side)) = facet.face() else { continue };
                    let mut corners = (0..8).filter(|&c| has_bit(c, axis) == (side == 1));
                    facet.whole_face &= corners.all(|c| subcell.enrichments[c] == 0);
                }
            }
        }
        Ok(domain)
    }

    /// A domain that knows its sets of cells, and nothing yet of their shapes.
    fn of_cells(signs: Signs, boundary_cells: RunSet, whole: Vec<RunSet>) -> Self {
        let lattice = boundary_cells.lattice;
        Self {
            lattice,
            partition: signs.partition,
            inside: signs.inside,
            active: signs.active,
            cut: signs.cut,
            boundary_cells,
            blocks: Vec::new(),
            enriched: EnrichedDofs::new(lattice, &[]),
            whole,
            interfaces: Interfaces::default(),
            borders: None,
            is_spanning: false,
            seam_faces: Vec::new(),
            warnings: Vec::new(),
            walls: Walls::default(),
            samples: SnappedValues::none(lattice),
            clipped: ClippedCells::none(lattice),
        }
    }

    /// Makes the sub-cells of all boundary cells, and removes the cut cells from `whole`.
    fn cut_boundary_cells(&mut self, problem: &Problem) -> Result<()> {
        let has_axis = problem.axisymmetric && problem.grid.min()[0] == 0.0;
        self.blocks = self.boundary_cells.map_chunks(BLOCK_CELLS, |_, cells| {
            vectorised(
                #[inline(always)]
                || self.cut_block(cells, has_axis),
            )
        });
        self.blocks.iter_mut().fold(0, |first, block| {
            block.first = first;
            first + block.subcells.len()
        });
        let uncut = self.active.minus(&self.cut);
        self.whole.iter_mut().for_each(|cells| *cells = cells.intersection(&uncut));
        divide_boundary(problem, &mut self.blocks)
    }

    /// Makes the sub-cells of `cells`, with their moments and boundary facets. With `has_axis`, the
    /// face `xmin` is the axis of a body of revolution, and so no boundary.
    #[inline(always)]
    fn cut_block(&self, cells: &[Index], has_axis: bool) -> BoundaryBlock {
        let (dim, last) = (self.lattice.dim, self.lattice.cells().map(|count| count - 1));
        let (mut subcells, mut starts) = (Vec::with_capacity(cells.len()), vec![0]);
        let mut facets = Vec::with_capacity(dim * cells.len());
        let (mut sets, mut surface, mut cube) = (Vec::new(), Vec::new(), Vec::new());
        let (mut regions, whole) = (Regions::new(dim, cells.len()), Arc::new(Moments::whole(dim)));
        // For each sub-cell that is not whole, the volume below which it counts as thin.
        let (all_corners, mut limits) = (enclose(dim, &[], &mut cube)[0], Vec::new());
        for &cell in cells {
            let is_whole = self.is_image() || !self.cut.contains(cell);
            let corners = if is_whole {
                surface.clone_from(&cube);
                self.walls.mark(cell, &mut surface);
                [all_corners; MOST_SUBCELLS]
            } else {
                self.enclose(cell, &mut sets, &mut surface)
            };
            let (clipped, gaps) = (self.clipped.get(cell), self.clipped.gap_facets(cell));
            let on_box = |(axis, side): (usize, usize)| {
                cell[axis] == side * last[axis] && !self.partition.periodic[axis]
            };
            let on_axis =
                |facet: &Facet| cell[0] == 0 && facet.vertices.iter().all(|at| at[0] < 1e-9);
            let on_boundary = |facet: &&Facet| {
                facet.face().is_none_or(on_box)
                    && !facet.is_interface()
                    && !(has_axis && on_axis(facet))
            };
            for surface in surface.chunk_by(|a, b| a.subcell == b.subcell) {
                let (first, number) = (facets.len(), surface[0].subcell);
                let adjacent = clipped.map(|(_, adjacent)| adjacent[usize::from(number)]);
                if !is_whole {
                    regions.push(surface);
                    limits.push(clipped.map_or(f64::MIN, |_| thin_under(dim, surface)));
                }
                facets.extend(surface.iter().filter(on_boundary));
                facets.extend(gaps.iter().filter(|gap| gap.subcell == number));
                let material = clipped.map(|(shape, _)| shape.materials[usize::from(number)]);
                subcells.push(SubCell {
                    cell,
                    number,
                    material: material.unwrap_or_else(|| self.material_of(cell)),
                    inside: corners[usize::from(number)],
                    adjacent,
                    is_thin: false,
                    enrichments: [0; 8],
                    is_whole,
                    moments: Arc::clone(&whole),
                    facets: first..facets.len(),
                });
            }
            starts.push(subcells.len());
        }
        let cut = subcells.iter_mut().filter(|subcell| !subcell.is_whole);
        for ((subcell, moments), limit) in cut.zip(regions.moments()).zip(limits) {
            subcell.is_thin = moments.fraction() < limit;
            subcell.moments =
                Arc::new(if subcell.is_clipped() { moments.stabilised() } else { moments });
        }
        facets.shrink_to_fit();
        BoundaryBlock { subcells, first: 0, starts, facets }
    }

    /// Collects the interfaces of the clipped cells. Dirichlet data are imposed weakly around them,
    /// so that no interface couples to a fixed node.
    fn gather_interfaces(&mut self) {
        let (mut all, mut cells) = (Vec::new(), Vec::new());
        for (cell, local) in self.clipped.take_interfaces() {
            let pair = [cell, local.across.map_or(cell, |axis| corner(cell, 1 << axis))];
            let find = |side: usize| {
                let mut subcells = self.subcells_of(pair[side]);
                subcells.find(|(_, at)| usize::from(at.number) == local.subcells[side])
            };
            if let (Some((a, _)), Some((b, _))) = (find(0), find(1)) {
                all.push(Interface { subcells: [a, b], ..local });
                cells.extend(pair);
            }
        }
        if !all.is_empty() {
            let nodes = RunSet::from_members(self.lattice, cells).corner_nodes();
            self.impose_weakly(&nodes.touching_cells());
            self.interfaces = Interfaces::new(all);
        }
    }
}

/// The volume below which a sub-cell with this surface is a thin layer. In a layer the vector areas
/// of the two sides nearly cancel, and the thickness is the volume over half their total area.
fn thin_under(dim: usize, surface: &[Facet]) -> f64 {
    let areas = surface.iter().filter(|at| at.face().is_none()).map(|facet| facet.area(dim));
    let sum = areas.clone().fold([0.0; 3], |sum, area| step(sum, 1.0, area));
    let size: f64 = areas.map(norm).sum();
    if norm(sum) < 0.5 * size { 0.5 * THIN * size } else { f64::MIN }
}
