//! The finite element space on the finest grid: its numbered DoFs, and sums over them.
//!
//! A node with only interior cells of one material around it has a *stencil DoF*. All others are
//! *patch DoFs*: they lie at the corners of boundary cells, or on the borders of an image. That says
//! how loads and sums are formed. The matrix stores nearly the same DoFs' rows in its `SparsePatch`,
//! but none for a fixed node or a mere border, and one for every shared DoF.
//!
//! A rank stores DoFs on its halo too. Sums take only the DoFs that it *owns*, which it does if it
//! owns the highest cell of their support.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::components::Components;
use super::enrichment::enrich;
use super::shared::{PeriodicPair, periodic_pairs, shared_dofs};
use crate::error::Result;
use crate::geometry::{Domain, Locator, SubCell};
use crate::grid::{Grid, Index, Lattice, Layout, Numbering, Run, RunSet, Unknown, Window, corner};
use crate::halo::{HALO, Partition, SharedDofs};
use crate::linalg::{Column, Sum, sum_of};
use crate::parallel;
use crate::problem::Problem;

/// Work on a span of stencil DoFs, given their connected component and their addresses.
type SpanTerm<'a, const N: usize> = dyn Fn(usize, Range<usize>) -> [f64; N] + Sync + 'a;
type SpanChange<'a> = dyn Fn(usize, Range<usize>, &mut [f64]) + Sync + 'a;

pub(crate) struct Space {
    pub grid: Grid,
    /// Whether the face `xmin` is the axis of a body of revolution.
    pub has_axis: bool,
    pub domain: Domain,
    pub components: Components,
    /// The DoFs with copies on other ranks or across seams, fixed ones included.
    pub shared: Arc<SharedDofs>,
    pub seam_pairs: Vec<PeriodicPair>,
    pub layout: Arc<Layout>,
    pub stencil_nodes: RunSet,
    pub patch_dofs: PatchDofs,
}

/// The patch DoFs, fixed ones included. Each list is indexed by their numbers in `unknowns`.
pub(crate) struct PatchDofs {
    pub unknowns: Numbering,
    pub addresses: Vec<u32>,
    pub components: Vec<usize>,
    /// `∫ φ_i`.
    pub volumes: Vec<f64>,
    /// Whether this rank owns each DoF; empty if there is one rank.
    owned: Vec<bool>,
    /// The DoF numbers at the corners of each sub-cell.
    corners: Vec<[u32; 8]>,
}

impl PatchDofs {
    #[inline]
    pub fn is_own(&self, number: usize) -> bool {
        self.owned.get(number).copied().unwrap_or(true)
    }
}

/// The numbers in `unknowns` of the DoFs at the corners of each of `subcells`.
fn corner_numbers(unknowns: &Numbering, subcells: &[SubCell]) -> Vec<[u32; 8]> {
    let (lattice, mut nodes) = (unknowns.nodes.lattice, Window::<2>::new(&unknowns.nodes, 0));
    let (axis, mut all) = (lattice.slab_axis(), vec![[0; 8]; subcells.len()]);
    for (subcell, numbers) in subcells.iter().zip(&mut all) {
        nodes.move_to(subcell.cell);
        for c in (0..lattice.corners()).step_by(2) {
            let place = corner([0; 3], c);
            let first =
                nodes.ordinal(place) + unknowns.enriched.before(subcell.cell[axis] + place[axis]);
            (numbers[c], numbers[c + 1]) = (first as u32, first as u32 + 1);
        }
        for c in (0..8).filter(|&c| subcell.enrichments[c] > 0) {
            numbers[c] = unknowns.number(subcell.unknown(c)).expect("it is enriched") as u32;
        }
    }
    all
}

impl Space {
    /// Enriches and numbers the DoFs of `domain`, and finds its connected components.
    pub fn new(problem: &Problem, mut domain: Domain) -> Result<Self> {
        if !domain.is_image() {
            enrich(&mut domain);
        }
        let seam_pairs = periodic_pairs(&mut domain);
        // An image has no ghost nodes.
        let nodes =
            if domain.is_image() { domain.inside.clone() } else { domain.active.corner_nodes() };
        let lattice = domain.lattice;
        let (mut patch_nodes, enriched) = (domain.boundary_cells.corner_nodes(), &domain.enriched);
        let layout = if let Some(borders) = &domain.borders {
            patch_nodes = patch_nodes.union(borders);
            Layout::new(&domain.partition.nodes(HALO), Arc::clone(enriched))?
        } else {
            Layout::new(&nodes, Arc::clone(enriched))?
        };
        let unknowns = Numbering::new(patch_nodes, enriched);
        let shared = shared_dofs(&domain, &seam_pairs)?;
        let stencil_nodes = domain.partition.inner_nodes(&nodes.minus(&unknowns.nodes));
        let components = Components::new(&domain, &shared)?;
        let corners =
            parallel::flat_map(&domain.blocks, |block| corner_numbers(&unknowns, &block.subcells));
        let addresses = layout.addresses(&unknowns);
        let cell = lattice.cell_volume();
        let per_corner = cell / lattice.corners() as f64;
        let mut volumes = parallel::flat_map(0..lattice.slabs(), |slab| {
            let (mut cells, mut volumes) = (Window::<2>::new(&components.interior, 1), Vec::new());
            for node in unknowns.nodes.members_on(lattice.lines_of(slab)) {
                cells.move_to(node);
                volumes.push(per_corner * f64::from(cells.members().count_ones()));
            }
            volumes.resize(unknowns.span(&(slab..slab + 1)).len(), 0.0);
            volumes
        });
        // A node on an image's border may touch no sub-cell, and takes the component of an interior
        // cell. All other DoFs take that of their sub-cells, below.
        let of_border = |Unknown { node, .. }| {
            let mut cells = lattice.cells_around(node).map(|(cell, _)| cell);
            let interior = cells.find(|&cell| components.interior.contains(cell));
            interior.map_or(0, |cell| components.of_interior(cell))
        };
        let may_differ = domain.is_image() && components.count > 1;
        let mut dof_components =
            if may_differ { unknowns.map(of_border) } else { vec![0; unknowns.len()] };
        for (number, (subcell, corners)) in domain.subcells().zip(&corners).enumerate() {
            let (masses, component) =
                (subcell.moments.lumped_mass(), components.of_subcell(number));
            for (&at, mass) in corners[..lattice.corners()].iter().zip(masses) {
                volumes[at as usize] += mass * cell;
                // Pages that are never written take no memory.
                if components.count > 1 {
                    dof_components[at as usize] = component;
                }
            }
        }
        let is_own = |Unknown { node, enrichment }| {
            // The cells above a node come first.
            let uses = |&(cell, c): &(Index, usize)| {
                let mut indices = domain.subcells_of(cell).map(|(_, at)| at.enrichments[c]);
                enrichment == 0 && components.interior.contains(cell)
                    || indices.any(|index| usize::from(index) == enrichment)
            };
            let highest = lattice.cells_around(node).find(uses);
            highest.is_some_and(|(cell, _)| domain.partition.owns(cell))
        };
        let owned =
            if domain.partition.ranks.is_alone() { Vec::new() } else { unknowns.map(is_own) };
        let patch_dofs =
            PatchDofs { unknowns, addresses, components: dof_components, volumes, owned, corners };
        let (grid, has_axis) = (problem.grid, problem.has_axis());
        Ok(Self {
            grid,
            has_axis,
            domain,
            components,
            shared,
            seam_pairs,
            layout,
            stencil_nodes,
            patch_dofs,
        })
    }

    pub fn partition(&self) -> &Partition {
        &self.domain.partition
    }

    pub fn lattice(&self) -> &Lattice {
        &self.domain.lattice
    }

    /// The number of nodes in the whole box, plus that of the enriched DoFs.
    pub fn nodal_len(&self) -> usize {
        let lattice = self.lattice();
        lattice.lines() * lattice.nodes[0] + self.layout.enriched.before(lattice.slabs())
    }

    pub fn locator(&self) -> Locator<'_> {
        Locator { grid: &self.grid, domain: &self.domain }
    }

    /// The patch DoFs at the corners of the sub-cell with this number.
    #[inline]
    pub fn patch_numbers(&self, subcell: usize) -> impl Iterator<Item = usize> {
        self.patch_dofs.corners[subcell][..self.lattice().corners()].iter().map(|&at| at as usize)
    }

    /// The values at the corners of a sub-cell, from a vector over the patch DoFs.
    #[inline]
    pub fn patch_corners(&self, patch_dofs: &[f64], subcell: usize) -> Column {
        let (count, corners) = (self.lattice().corners(), &self.patch_dofs.corners[subcell]);
        from_fn(|c| if c < count { patch_dofs[corners[c] as usize] } else { 0.0 })
    }

    /// A vector's values at the corners of an active cell, with these enrichment indices.
    #[inline]
    pub fn corners(&self, values: &[f64], cell: Index, enrichments: [u8; 8]) -> Column {
        let unknown = |c| Unknown { node: corner(cell, c), enrichment: enrichments[c].into() };
        let address = |c| self.layout.address_of(unknown(c));
        from_fn(|c| if c < self.lattice().corners() { values[address(c) as usize] } else { 0.0 })
    }

    /// The sub-cells at a node, each with its number and the corner at which it has the node.
    #[inline]
    pub fn subcells_around(&self, node: Index) -> impl Iterator<Item = (usize, &SubCell, usize)> {
        self.lattice().cells_around(node).flat_map(|(cell, corner)| {
            self.domain.subcells_of(cell).map(move |(number, subcell)| (number, subcell, corner))
        })
    }

    /// The stencil nodes that have no patch DoF for a neighbour.
    pub fn deep_nodes(&self) -> RunSet {
        self.stencil_nodes.minus(&self.patch_dofs.unknowns.nodes.spread(1, 1, self.lattice().nodes))
    }

    /// The measure of the domain, in grid units.
    pub fn volume(&self) -> Result<f64> {
        let cell = self.lattice().cell_volume();
        let of_span = |_, span: Range<usize>| [cell * span.len() as f64];
        let sums = self.sum_by_component(&of_span, |at| [self.patch_dofs.volumes[at]])?;
        Ok(self.components.joined.total(|component| sums[component])?[0])
    }

    /// The measure of each material, in cells; of the whole body if it is revolved.
    pub fn material_volumes(&self, problem: &Problem) -> Result<Vec<f64>> {
        let domain = &self.domain;
        let weight = |index: f64| problem.weight(self.grid.coordinate(0, index));
        let of_run = |(_, run): (usize, Run)| {
            run.len() as f64 * weight(0.5 * (run.start() + run.end()) as f64)
        };
        let mut volumes = vec![Sum::default(); domain.whole.len()];
        for (volume, cells) in volumes.iter_mut().zip(&domain.whole) {
            self.partition().cells(cells, 0).runs().map(of_run).for_each(|term| volume.add(term));
        }
        for (_, &SubCell { cell, material, is_whole, ref moments, .. }) in domain.own_subcells() {
            if !is_whole || domain.is_image() && domain.cut.contains(cell) {
                let centroid = cell[0] as f64 + moments.centroid()[0];
                volumes[material].add(moments.fraction() * weight(centroid));
            }
        }
        let mut volumes: Vec<f64> = volumes.into_iter().map(Sum::total).collect();
        self.partition().ranks.sum_each(&mut volumes)?;
        Ok(volumes)
    }

    /// The integral of a discrete function, in grid units.
    pub fn integral(&self, values: &[f64]) -> Result<f64> {
        let (cell, patch) = (self.lattice().cell_volume(), &self.patch_dofs);
        let of_span = |_, span: Range<usize>| [cell * sum_of(&values[span], |value| value)];
        let of_dof = |at: usize| [patch.volumes[at] * values[patch.addresses[at] as usize]];
        let sums = self.sum_by_component(&of_span, of_dof)?;
        Ok(self.components.joined.total(|component| sums[component])?[0])
    }

    /// The stencil DoFs of a slab, as spans of addresses, each with its connected component.
    fn spans(&self, slab: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
        self.stencil_nodes.runs_on(self.lattice().lines_of(slab)).flat_map(|(line, run)| {
            let component = self.components.of_interior(self.lattice().node(run.start(), line));
            self.layout.halves(line, run).map(|half| (component, half))
        })
    }

    /// For each connected component, the sum over all ranks of `stencil_term(component, addresses)`
    /// on its spans of stencil DoFs and of `patch_term(number)` on its patch DoFs.
    pub fn sum_by_component<const N: usize>(
        &self,
        stencil_term: &SpanTerm<N>,
        patch_term: impl Fn(usize) -> [f64; N],
    ) -> Result<Vec<[f64; N]>> {
        let (patch, mut sums) = (&self.patch_dofs, self.sum_spans(stencil_term));
        for at in (0..patch.components.len()).filter(|&at| patch.is_own(at)) {
            let sums = sums[patch.components[at]].iter_mut();
            sums.zip(patch_term(at)).for_each(|(sum, term)| sum.add(term));
        }
        let mut sums = Vec::from_iter(sums.iter().map(|sums| sums.map(Sum::total)));
        self.components.joined.sum_each(&mut sums)?;
        Ok(sums)
    }

    fn sum_spans<const N: usize>(&self, term: &SpanTerm<N>) -> Vec<[Sum; N]> {
        let own = self.partition().node_slabs();
        let of_slab = |(): &mut (), slab| match own.contains(&slab) {
            true => self.spans(slab).map(|(at, span)| (at, term(at, span))).collect(),
            false => Vec::new(),
        };
        let mut sums = vec![[Sum::default(); N]; self.components.count];
        for (component, terms) in self.layout.map_slabs(|| (), of_slab).into_iter().flatten() {
            sums[component].iter_mut().zip(terms).for_each(|(sum, term)| sum.add(term));
        }
        sums
    }

    /// Calls `change(component, addresses, their values)` on each span of stencil DoFs.
    pub fn change_stencil_dofs(&self, values: &mut [f64], change: &SpanChange) {
        let of_slab = |(): &mut (), slab: usize, values: &mut [f64]| {
            let base = self.layout.slab(slab).start;
            for (component, span) in self.spans(slab) {
                change(component, span.clone(), &mut values[span.start - base..span.end - base]);
            }
        };
        self.layout.for_slabs(values, || (), of_slab);
    }
}
