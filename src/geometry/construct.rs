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
use crate::options::Options;
use crate::problem::Problem;
use crate::problem::space::{norm, step};
use crate::simd::vectorised;

/// A layer under this many cells slows the iteration: from 5 steps at 0.3 to 86 at 0.01.
const THIN: f64 = 0.25;

impl Domain {
    /// Snaps, cuts the cells, and finds the unknowns.
    pub fn new(problem: &Problem, options: &Options, mut signs: Signs) -> Result<Self> {
        let candidates = Candidates::new(problem, options, &signs)?;
        let mut clipped = ClippedCells::new(problem, &candidates, &signs.partition)?;
        // A carved cell has the boundary where it is, so its neighbours must not move it.
        let (samples, mut warnings) = SnappedValues::snapped(
            problem,
            options,
            &mut signs,
            &clipped.cells.corner_nodes().union(&candidates.pinned),
        )?;
        clipped.link(problem, &|cell, surface| {
            if signs.active.contains(cell) {
                cut_by_corners(&samples, &signs.cut, cell, &mut Vec::new(), surface);
            }
            material_of(&candidates.whole, cell)
        });
        signs.take_in(&clipped.cells, &clipped.active());
        signs.trim();
        warnings.append(&mut clipped.warnings);
        let boundary_cells =
            signs.boundary_cells().union(&clipped.ledged.intersection(&signs.active));
        let Signs { partition, inside, active, cut, .. } = signs;
        let (lattice, blocks) = (inside.lattice, Vec::new());
        let enriched = EnrichedDofs::new(lattice, &[]);
        let (whole, interfaces) = (candidates.whole, Interfaces::default());
        let mut domain = Self {
            lattice,
            partition,
            inside,
            active,
            cut,
            boundary_cells,
            blocks,
            enriched,
            whole,
            interfaces,
            borders: None,
            seam_faces: Vec::new(),
            warnings,
            walls: Walls::default(),
            samples,
            clipped,
        };
        domain.cut_boundary_cells(problem)?;
        domain.gather_interfaces();
        join_seams(problem, domain)
    }

    /// The voxels of an image.
    pub fn of_voxels(problem: &Problem, voxels: VoxelDomain) -> Result<Self> {
        let (
            borders,
            VoxelDomain { partition, active, boundary_cells, materials, junctions, walls },
        ) = (voxels.borders(), voxels);
        let lattice = active.lattice;
        let mut domain = Self {
            lattice,
            partition,
            inside: active.corner_nodes(),
            active,
            cut: junctions.cells.clone(),
            boundary_cells,
            blocks: Vec::new(),
            enriched: Arc::clone(&junctions.enriched),
            whole: materials,
            interfaces: Interfaces::default(),
            borders: Some(borders),
            seam_faces: Vec::new(),
            warnings: Vec::new(),
            walls,
            samples: SnappedValues::none(lattice),
            clipped: ClippedCells::none(lattice),
        };
        domain.cut_boundary_cells(problem)?;
        for BoundaryBlock { subcells, facets, .. } in &mut domain.blocks {
            for subcell in
                subcells.iter_mut().filter(|subcell| junctions.cells.contains(subcell.cell))
            {
                subcell.enrichments = junctions.enrichments(subcell.cell);
                // Only first unknowns can be fixed, so a face with an extra takes its data weakly.
                for facet in &mut facets[subcell.facets.clone()] {
                    let on = |c| {
                        facet.face().is_some_and(|(axis, side)| has_bit(c, axis) == (side == 1))
                    };
                    let has_enriched = (0..8).any(|c| subcell.enrichments[c] > 0 && on(c));
                    facet.whole_face &= !has_enriched;
                }
            }
        }
        join_seams(problem, domain)
    }

    /// Makes the pieces of the rim, and leaves only cells that are not cut among the `whole`.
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

    /// With `has_axis`, the face `xmin` is the axis of a body of revolution, and no boundary.
    #[inline(always)]
    fn cut_block(&self, cells: &[Index], has_axis: bool) -> BoundaryBlock {
        let (dim, last) = (self.lattice.dim, self.lattice.cells().map(|count| count - 1));
        let (mut subcells, mut facets, mut starts) =
            (Vec::with_capacity(cells.len()), Vec::with_capacity(dim * cells.len()), vec![0]);
        let (mut sets, mut scratch, mut cube) = (Vec::new(), Vec::new(), Vec::new());
        let (mut regions, whole) = (Regions::new(dim, cells.len()), Arc::new(Moments::whole(dim)));
        // For each piece that is not whole, the volume under which it is thin.
        let (all_corners, mut limits) = (enclose(dim, &[], &mut cube)[0], Vec::new());
        for &cell in cells {
            let is_whole = self.is_image() || !self.cut.contains(cell);
            let (corners, surface) = match is_whole && !self.is_image() {
                true => ([all_corners; MOST_SUBCELLS], &cube),
                false => (self.enclose(cell, &mut sets, &mut scratch), &scratch),
            };
            for surface in surface.chunk_by(|a, b| a.subcell == b.subcell) {
                let (first, number) = (facets.len(), surface[0].subcell);
                let carving = self.clipped.get(cell);
                let met = carving.map(|(_, met)| met[usize::from(number)]);
                if !is_whole {
                    regions.push(surface);
                    limits.push(if met.is_some() { thin_under(dim, surface) } else { f64::MIN });
                }
                let on_boundary = |facet: &&Facet| {
                    facet.face().is_none_or(|(axis, side)| {
                        cell[axis] == side * last[axis] && !self.partition.periodic[axis]
                    }) && facet.surface as usize != Facet::INTERFACE
                        && !(has_axis
                            && cell[0] == 0
                            && facet.vertices.iter().all(|at| at[0] < 1e-9))
                };
                facets.extend(surface.iter().filter(on_boundary));
                facets.extend(
                    self.clipped.ledges(cell).iter().filter(|ledge| ledge.subcell == number),
                );
                subcells.push(SubCell {
                    cell,
                    number,
                    material: carving.map_or_else(
                        || self.material_of(cell),
                        |(carving, _)| carving.materials[usize::from(number)],
                    ),
                    inside: corners[usize::from(number)],
                    met,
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
                Arc::new(if subcell.is_clipped() { moments.braced() } else { moments });
        }
        facets.shrink_to_fit();
        BoundaryBlock { subcells, first: 0, starts, facets }
    }

    /// Collects the interfaces of the clipped cells. Dirichlet data are imposed weakly around them,
    /// so that no interface couples to a fixed node.
    fn gather_interfaces(&mut self) {
        let (mut all, mut cells) = (Vec::new(), Vec::new());
        for (cell, local) in self.clipped.take_joints() {
            let pair = [cell, local.across.map_or(cell, |axis| corner(cell, 1 << axis))];
            let find = |side: usize| {
                self.subcells_of(pair[side])
                    .find(|(_, at)| usize::from(at.number) == local.subcells[side])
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

/// The volume under which a piece with this surface lies between two faces that are close together.
fn thin_under(dim: usize, surface: &[Facet]) -> f64 {
    let areas =
        || surface.iter().filter(|facet| facet.face().is_none()).map(|facet| facet.area(dim));
    let (sum, size) =
        (areas().fold([0.0; 3], |sum, area| step(sum, 1.0, area)), areas().map(norm).sum::<f64>());
    if norm(sum) < 0.5 * size { 0.5 * THIN * size } else { f64::MIN }
}
