//! Making a [`Domain`] from level sets or from voxels.

use std::sync::Arc;

use super::block::{BLOCK_CELLS, BoundaryBlock, SeamFace, SubCell};
use super::classify::Classified;
use super::cut::{CutCells, enclose_whole};
use super::divide::divide_boundary;
use super::domain::Domain;
use super::interface::{Interface, Interfaces};
use super::levelset::Scene;
use super::quadrature::{Facet, Moments, Regions};
use super::subcell::{
    ClippedCell, ClippedCells, ClippedSubCell, SeamPair, is_end, seam_interfaces,
};
use super::voxel::{VoxelDomain, Walls};
use crate::error::{Error, Result, number};
use crate::grid::{EnrichedDofs, Index, Run, RunSet, corner, has_bit, ones};
use crate::halo::{HALO, Partition};
use crate::options::{Options, Snapping};
use crate::problem::Problem;
use crate::problem::space::{norm, step};
use crate::simd::vectorised;
use crate::sort;

/// A layer thinner than this many cells slows the solve: from 5 iterations at 0.3 to 86 at 0.01.
const THIN: f64 = 0.25;
/// So does a needle or a speck with as little [independence](Moments::independence) as such a layer.
const DEPENDENT: f64 = 0.08;

/// A domain that knows its cells and their shapes, but has no sub-cells yet. Those take most of the
/// memory, so its size is checked at this point.
pub(crate) struct DomainOutline {
    pub domain: Domain,
    seam_pairs: Vec<SeamPair>,
}

impl DomainOutline {
    /// Makes the sub-cells, integrates over them, and pairs those that touch.
    pub fn integrate(self, problem: &Problem) -> Result<Domain> {
        let Self { mut domain, seam_pairs } = self;
        domain.cut_boundary_cells(problem)?;
        domain.gather_interfaces();
        let numbered = |SeamPair { axis, subcells }| {
            let [a, b] =
                subcells.map(|(cell, number)| Some(domain.subcells_of(cell).nth(number)?.0));
            Some(SeamFace { axis, subcells: [a?, b?] })
        };
        domain.seam_faces = seam_pairs.into_iter().filter_map(numbered).collect();
        Ok(domain)
    }
}

/// The whole cells of each material, from their `runs`. `all` has them together.
fn by_material(problem: &Problem, all: &RunSet, runs: Vec<(usize, usize, Run)>) -> Vec<RunSet> {
    let mut lists = vec![Vec::new(); 1 + problem.level_sets().count() - problem.domain.len()];
    if lists.len() == 1 {
        return vec![all.clone()];
    }
    runs.into_iter().for_each(|(material, line, run)| lists[material].push((line, run)));
    lists.into_iter().map(|runs| RunSet::from_runs(all.lattice, runs.iter().copied())).collect()
}

/// Refuses a material that has no sub-cell in `glued`, but has one with no glue.
fn check_glue(scene: &Scene, partition: &Partition, glued: &Classified) -> Result<()> {
    let problem = scene.problem;
    let counts = |classified: &Classified| {
        let mut counts = vec![0.0; 1 + problem.materials.len()];
        classified.materials().for_each(|material| counts[material] += 1.0);
        partition.ranks.sum_each(&mut counts).map(|()| counts.split_off(1))
    };
    let with_glue = counts(glued)?;
    if !with_glue.contains(&0.0) {
        return Ok(());
    }
    let bare = problem.clone().glue(0.0);
    let bare = Scene::new(&bare, scene.is_nodal);
    let without = counts(&Classified::new(&bare, partition, &bare.blocks(partition))?)?;
    match (0..without.len()).find(|&at| with_glue[at] == 0.0 && without[at] > 0.0) {
        None => Ok(()),
        Some(lost) => Err(Error::Invalid(format!(
            "the material \"{}\" is thinner than the glue of {}, which would remove it; set a glue under its thickness",
            problem.material_name(lost),
            number(scene.glue)
        ))),
    }
}

impl Domain {
    /// Finds the shape of every cell. [`DomainOutline::integrate`] completes the domain.
    pub fn outline(
        problem: &Problem,
        options: &Options,
        partition: &Partition,
    ) -> Result<DomainOutline> {
        let (scene, lattice) =
            (Scene::new(problem, options.snapping == Snapping::Raw), partition.lattice);
        let blocks = scene.blocks(partition);
        let classified = Classified::new(&scene, partition, &blocks)?;
        check_glue(&scene, partition, &classified)?;
        let Classified { whole, cut, clipped, doubts } = classified;
        let uncut = RunSet::from_runs(lattice, whole.iter().map(|&(_, line, run)| (line, run)));
        let whole = by_material(problem, &uncut, whole);
        let warnings = doubts.warnings(&scene, partition, &blocks, &whole)?;
        let mut clipped = ClippedCells::new(lattice, clipped);
        let (by_corners, touched) = CutCells::new(lattice, cut).snapped(
            (&scene, partition),
            options,
            &uncut,
            &clipped.cells,
        );
        let active = uncut.minus(&touched).union(&by_corners.cells).union(&clipped.active());
        let mut domain = Self { warnings, by_corners, ..Self::of_cells(partition, active, whole) };

        let material_of =
            |cell| (!clipped.cells.contains(cell)).then(|| domain.enclose(cell, &mut Vec::new()).0);
        let at_seams = seam_interfaces(partition, &domain.active, &material_of);
        clipped.extend(at_seams.members().map(|cell| (cell, domain.unclipped(cell))).collect());
        clipped.connect(&|cell| domain.unclipped(cell));
        let (seam_pairs, warnings) =
            clipped
                .join_seams(problem, (partition, &domain.active), &|cell| domain.unclipped(cell))?;
        domain.warnings.extend(warnings);
        domain.clipped = clipped;
        domain.keep_own_cells();
        Ok(DomainOutline { domain, seam_pairs })
    }

    /// Leaves only the rank's own cells and its halo, and makes the sets of their nodes.
    fn keep_own_cells(&mut self) {
        let (dim, clipped) = (self.lattice.dim, &self.clipped);
        self.active = self.partition.cells(&self.active, HALO);
        self.cut = self.by_corners.cells.union(&clipped.cells).intersection(&self.active);
        let beside = clipped.with_surface_on_a_face().intersection(&self.active);
        self.boundary_cells = self.active.at_the_box().union(&self.cut).union(&beside);
        let corners = |of: &dyn Fn(&ClippedCell) -> u8| {
            let nodes = clipped
                .all()
                .flat_map(|(cell, shape)| ones(of(shape).into()).map(move |c| corner(cell, c)));
            RunSet::from_members(self.lattice, nodes)
        };
        let beyond = |shape: &ClippedCell| {
            shape.subcells.iter().fold(u8::MAX >> (8 - (1 << dim)), |bits, at| bits & !at.corners)
        };
        let nodes = self.active.corner_nodes();
        let on_boundary = self
            .by_corners
            .nodes(&|at, c| at.values[c] == 0.0)
            .union(&corners(&|at| at.boundary_corners(dim)));
        let outside = self.by_corners.nodes(&|at, c| at.values[c] > 0.0).union(&corners(&beyond));
        self.on_boundary = on_boundary.intersection(&nodes);
        self.inside = nodes.minus(&outside.union(&on_boundary));
    }

    /// The domain of an image, whose cells are all whole.
    pub fn of_voxels(
        problem: &Problem,
        partition: &Partition,
        voxels: VoxelDomain,
    ) -> Result<Self> {
        let VoxelDomain { active, junctions, walls, is_spanning, .. } = voxels;
        let (inside, cut) = (active.corner_nodes(), junctions.cells.clone());
        let uncut = Self::of_cells(partition, active, voxels.whole);
        let (enriched, borders) = (Arc::clone(&junctions.enriched), Some(voxels.borders));
        let boundary_cells = voxels.boundary_cells;
        let mut domain =
            Self { inside, cut, boundary_cells, enriched, borders, is_spanning, walls, ..uncut };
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

    /// A domain that knows its active cells and their materials, and nothing else yet.
    fn of_cells(partition: &Partition, active: RunSet, whole: Vec<RunSet>) -> Self {
        let (lattice, mut run_materials) = (active.lattice, Vec::new());
        for (material, cells) in whole.iter().enumerate().filter(|_| whole.len() > 1) {
            run_materials.extend(cells.runs().map(|(line, run)| ([line, run.start()], material)));
        }
        sort::by_key(&mut run_materials, |&([line, start], _)| {
            (line as u128) << 64 | start as u128
        });
        let none = RunSet::empty(lattice);
        Self {
            lattice,
            partition: partition.clone(),
            inside: none.clone(),
            on_boundary: none.clone(),
            active,
            cut: none.clone(),
            boundary_cells: none,
            run_materials,
            blocks: Vec::new(),
            enriched: EnrichedDofs::new(lattice, &[]),
            whole,
            interfaces: Interfaces::default(),
            borders: None,
            is_spanning: false,
            seam_faces: Vec::new(),
            warnings: Vec::new(),
            walls: Walls::default(),
            by_corners: CutCells::new(lattice, Vec::new()),
            clipped: ClippedCells::new(lattice, Vec::new()),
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
        let (mut own, mut cube) = (Vec::new(), Vec::new());
        let (mut regions, whole) = (Regions::new(dim, cells.len()), Arc::new(Moments::whole(dim)));
        // For each sub-cell that is not whole, the volume below which it is a thin layer.
        let (all_corners, mut limits) = (enclose_whole(dim, &mut cube), Vec::new());
        for &cell in cells {
            let is_whole = self.is_image() || !self.cut.contains(cell);
            let (clipped, gaps) = (self.clipped.get(cell), self.clipped.gap_facets(cell));
            let (material, corners) = if clipped.is_some() {
                (0, [0; 4])
            } else if is_whole {
                own.clone_from(&cube);
                self.walls.mark(cell, &mut own);
                (self.material_of(cell), [all_corners; 4])
            } else {
                self.enclose(cell, &mut own)
            };
            let surface = clipped.map_or(&own, |shape| &shape.facets);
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
                let ClippedSubCell { material, corners, adjacent, .. } = match clipped {
                    Some(shape) => shape.subcells[usize::from(number)],
                    None => ClippedSubCell {
                        material,
                        corners: corners[usize::from(number)],
                        ..ClippedSubCell::default()
                    },
                };
                if !is_whole {
                    regions.push(surface);
                    limits.push(clipped.map(|_| thin_under(dim, surface)));
                }
                facets.extend(surface.iter().filter(on_boundary));
                facets.extend(gaps.clone().filter(|gap| gap.subcell == number));
                subcells.push(SubCell {
                    cell,
                    number,
                    material,
                    inside: corners,
                    adjacent: clipped.map(|_| adjacent),
                    is_thin: false,
                    layer: clipped.and_then(|shape| shape.layer.clone()),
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
            subcell.is_thin = limit.is_some_and(|limit| {
                moments.fraction() < limit || moments.independence(dim) < DEPENDENT
            });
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
        for (cell, local) in std::mem::take(&mut self.clipped.interfaces) {
            let pair = [cell, local.across.map_or(cell, |axis| corner(cell, 1 << axis))];
            let find = |side: usize| {
                let mut subcells = self.subcells_of(pair[side]);
                subcells.find(|(_, at)| usize::from(at.number) == local.subcells[side])
            };
            if let (Some((a, _)), Some((b, _))) = (find(0), find(1)) {
                let normal = |side: usize| {
                    self.clipped.get(pair[side])?.subcells[local.subcells[side]].normal
                };
                let is_end = (0..2)
                    .filter_map(normal)
                    .any(|normal| is_end(self.lattice.dim, normal, &local.facets));
                all.push(Interface { subcells: [a, b], is_end, ..local });
                cells.extend(pair);
            }
        }
        if !all.is_empty() {
            let nodes = RunSet::from_members(self.lattice, cells).corner_nodes();
            self.impose_weakly(&self.partition.with_images(nodes).touching_cells());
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
