//! Assembly of the boundary cells' element matrices into rows, a *wave* of slabs at a time. So the
//! matrices are still in cache when they are read, and are never all in memory.

use std::sync::OnceLock;

use super::bilinear::Forms;
use super::block::CellConstants;
use super::interface::Coupling;
use super::penalty::PenaltyRule;
use super::volume::{BlockElements, Elements, assemble, row_of};
use crate::dofs::Space;
use crate::error::{Error, Result};
use crate::fem::coefficients::{Units, coefficients_at};
use crate::fem::conditions::Assignment;
use crate::fem::pairs::MaterialPairs;
use crate::geometry::{BLOCK_CELLS, BoundaryBlock};
use crate::grid::{Index, RunSet, Window, corner, ones};
use crate::operator::{Assembly, Row, Rows, Scheme, Stencil};
use crate::options::Options;
use crate::parallel;
use crate::problem::Problem;
use crate::simd::vectorised;
use crate::sort;

/// The boundary cells of a wave for each thread: a few megabytes of elements.
const WAVE: usize = 4096;

/// The element matrices that some row still needs.
struct Wave {
    /// By boundary block.
    elements: Vec<Elements>,
    /// By interface. The first row that needs one makes it.
    couplings: Vec<OnceLock<Box<Coupling>>>,
}

impl Forms {
    /// Assembles the forms. Also returns the matrix of the finest level.
    pub fn new(
        problem: &Problem,
        options: &Options,
        space: &Space,
        units: Units,
        scheme: &Scheme,
    ) -> Result<(Self, Assembly)> {
        let (domain, partition) = (&space.domain, space.partition());
        let mut forms = Self {
            boundary: Assignment::new(problem, space)?,
            volumes: material_volumes(problem, &units, space)?,
            pairs: MaterialPairs::new(problem, space)?,
            constants: sample_constants(problem, &units, space, scheme)?,
            problem: problem.clone(),
            units,
            mass: options.mass,
            stencil: Stencil::new(space.lattice(), options.mass),
            weak_boundaries: Vec::new(),
            fixed_elements: Vec::new(),
        };
        let blocks = Vec::from_iter((0..domain.blocks.len()).map(|at| forms.block(space, at)));
        let diffusion = |cell: Index| scheme.of_cell(&space.layout, cell)[0];
        let rule = PenaltyRule::new(options, domain, &blocks, &diffusion)?;
        let mut nodes = partition.cells(&domain.boundary_cells, 0).corner_nodes();
        if !partition.ranks.is_alone() {
            // A material interface that lies on a partition interface reaches into the halo.
            let shared = space.shared.nodes.intersection(&domain.boundary_cells.corner_nodes());
            nodes = nodes.union(&shared);
        }
        let fixed = &forms.boundary.fixed.nodes;
        let free = nodes.minus(fixed);
        let shared = space.shared.without(|at| at.enrichment == 0 && fixed.contains(at.node));
        let rows = assemble_rows(&mut forms, (space, scheme), (rule, options.gamma), free)?;
        let active = partition.cells(&domain.active, 0);
        let interior = partition.cells(&space.components.interior, 0);
        Ok((forms, Assembly { active, interior, rows, mass: options.mass, shared }))
    }
}

/// The rows of the `free` nodes and of the enriched DoFs. It also fills in the penalties, the weak
/// boundaries and the fixed elements of `forms`.
fn assemble_rows(
    forms: &mut Forms,
    (space, scheme): (&Space, &Scheme),
    penalty: (PenaltyRule, f64),
    free: RunSet,
) -> Result<Rows> {
    let (domain, slabs) = (&space.domain, space.lattice().slabs());
    let (mut rows, threads) = (Rows::empty(free, &domain.enriched)?, rayon::current_num_threads());
    let couplings = domain.interfaces.all.iter().map(|_| OnceLock::new()).collect();
    let mut wave = Wave { elements: Vec::new(), couplings };
    let before = |slab: usize| domain.boundary_cells.count_before_slab(slab.min(slabs));
    let (mut start, mut passed) = (0, 0);
    while start < slabs {
        let is_full = |&end: &usize| before(end) - before(start) >= WAVE * threads;
        let end = (start + 2 * threads..slabs).find(is_full).unwrap_or(slabs);
        // An interface needs the penalty of the cell beyond it too.
        let blocks = wave.elements.len()..before(end + 1).div_ceil(BLOCK_CELLS);
        let context = (space, scheme, &forms.boundary.fixed, forms.mass);
        let assembled = parallel::map(blocks, |block| {
            vectorised(
                #[inline(always)]
                || assemble(&forms.block(space, block), penalty, context),
            )
        });
        for block in assembled {
            let BlockElements { constants, weak_boundaries, fixed_elements, elements } = block?;
            forms.constants[wave.elements.len()] = constants;
            forms.weak_boundaries.push(weak_boundaries);
            forms.fixed_elements.extend(fixed_elements);
            wave.elements.push(elements);
        }
        let cells = || Window::new(&domain.boundary_cells, 1);
        rows.fill(start..end, cells, |cells, node, rows| {
            wave.gather((space, forms), cells, node, rows)
        });

        for block in std::mem::replace(&mut passed, before(end - 1) / BLOCK_CELLS)..passed {
            wave.elements[block] = Elements::default();
            let BoundaryBlock { first, subcells, .. } = &domain.blocks[block];
            let sides = (*first..first + subcells.len()).flat_map(|at| domain.interfaces.of(at));
            sides.filter(|at| at.1 == 1).for_each(|(at, _)| drop(wave.couplings[at].take()));
        }
        start = end;
    }
    Ok(rows)
}

impl Wave {
    /// Adds to the `rows` of a node's DoFs the terms of the sub-cells around it. `cells` is a
    /// window on the boundary cells.
    #[inline(always)]
    fn gather(
        &self,
        (space, forms): (&Space, &Forms),
        cells: &mut Window<2>,
        node: Index,
        rows: &mut [Row],
    ) {
        let (domain, interfaces) = (&space.domain, &space.domain.interfaces);
        cells.move_to(node);
        for at in ones(cells.members()) {
            let (block, places) = domain.place_of_ordinal(cells.ordinal(corner([0; 3], at)));
            let (BoundaryBlock { subcells, first, .. }, corner) = (&domain.blocks[block], 7 - at);
            for place in places {
                let (subcell, (own, fixed)) = (&subcells[place], self.elements[block].of(place));
                let row = &mut rows[usize::from(subcell.enrichments[corner])];
                if space.partition().owns(subcell.cell) {
                    let entries =
                        row_of(own, &forms.stencil, &forms.constants[block][place], corner);
                    row.add_corner(entries, corner, subcell.enrichments, fixed);
                }
                for (at, side) in interfaces.of(first + place) {
                    if domain.owns_subcell(interfaces.all[at].subcells[0]) {
                        let make = || Box::new(Coupling::new(space, forms, at));
                        let coupling = self.couplings[at].get_or_init(make);
                        coupling.add_to(&domain.lattice, side, corner, row);
                    }
                }
            }
        }
    }
}

fn material_volumes(problem: &Problem, units: &Units, space: &Space) -> Result<Vec<f64>> {
    let volumes = space.material_volumes(problem)?;
    // The labels of an image have been checked, and a material that does not conduct has no cells.
    let empty = volumes[1..].iter().position(|&volume| volume <= 0.0 && !space.domain.is_image());
    if let Some(empty) = empty {
        return Err(Error::Invalid(format!(
            "the material \"{}\" covers nothing: its region is negative nowhere in the domain, or only where an earlier \
             material applies (a comparison is never negative: write x - 0.5 for x < 0.5)",
            problem.material_name(empty)
        )));
    }
    let cell = space.lattice().cell_volume() * units.measure(space.grid.dim());
    Ok(volumes.into_iter().map(|volume| volume * cell).collect())
}

/// The coefficients at the centroid of each sub-cell, block by block.
fn sample_constants(
    problem: &Problem,
    units: &Units,
    space: &Space,
    scheme: &Scheme,
) -> Result<Vec<Vec<CellConstants>>> {
    let constants = |[diffusion, reaction]: [f64; 2]| CellConstants {
        diffusion,
        reaction,
        ..CellConstants::default()
    };
    let blocks = parallel::map(&space.domain.blocks, |BoundaryBlock { subcells, .. }| {
        if let Scheme::Uniform(uniform) = *scheme {
            return Ok(vec![constants(uniform); subcells.len()]);
        }
        let mut all = vec![CellConstants::default(); subcells.len()];
        for (material, own) in sort::groups(subcells.iter().map(|at| at.material).zip(0..)) {
            let centroid =
                |&at: &usize| space.grid.point(subcells[at].cell, subcells[at].moments.centroid());
            let centroids = Vec::from_iter(own.iter().map(centroid));
            let found = coefficients_at(problem, material, units, &centroids)?;
            own.into_iter().zip(found).for_each(|(number, found)| all[number] = constants(found));
        }
        Ok(all)
    });
    blocks.into_iter().collect()
}
