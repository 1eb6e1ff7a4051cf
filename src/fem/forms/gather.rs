//! From the elements of the rim to the rows of their corners, a wave of slabs at a time. So the
//! elements are still in cache when they are read, and are never all in memory.

use std::sync::OnceLock;

use super::bilinear::Forms;
use super::elements::{BlockElements, Elements, assemble, row_of};
use super::interface::Coupling;
use super::penalty::Rule;
use crate::dofs::Space;
use crate::error::Result;
use crate::geometry::{BLOCK_CELLS, BoundaryBlock};
use crate::grid::{Index, RunSet, Window, ones};
use crate::operator::{Row, Rows};
use crate::parallel;
use crate::simd::vectorised;

/// The rim cells of a wave for each thread: a few megabytes of elements.
const WAVE: usize = 4096;

/// What is kept while rows still need it.
struct Wave {
    /// By rim block.
    elements: Vec<Elements>,
    /// By interface. The first row that needs one makes it.
    couplings: Vec<OnceLock<Box<Coupling>>>,
}

/// The rows of the `free` nodes and of the extras. It completes `forms` with what the blocks give
/// besides.
pub(super) fn assemble_rows(
    forms: &mut Forms,
    space: &Space,
    penalty: (Rule, f64),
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
        let assembled = parallel::map(blocks, |block| {
            vectorised(
                #[inline(always)]
                || assemble(&forms.block(space, block), penalty, (space, forms)),
            )
        });
        for block in assembled {
            let BlockElements { materials, weak_boundaries, pinned, elements } = block?;
            forms.materials[wave.elements.len()] = materials;
            forms.weak_boundaries.push(weak_boundaries);
            forms.pinned.extend(pinned);
            wave.elements.push(elements);
        }
        let cells = || Window::new(&domain.boundary_cells, 1);
        rows.fill(start..end, cells, |cells, node, rows| {
            wave.gather((space, forms), cells, node, rows)
        });

        for block in std::mem::replace(&mut passed, before(end - 1) / BLOCK_CELLS)..passed {
            wave.elements[block] = Elements::default();
            let BoundaryBlock { first, subcells, .. } = &domain.blocks[block];
            let sides =
                (*first..first + subcells.len()).flat_map(|subcell| domain.interfaces.of(subcell));
            sides
                .filter(|&(_, side)| side == 1)
                .for_each(|(at, _)| drop(wave.couplings[at].take()));
        }
        start = end;
    }
    Ok(rows)
}

impl Wave {
    /// Adds to the rows of a node what the pieces around it give, which are in these `cells`.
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
            let (block, places) = domain.place_of_rank(cells.rank([at & 1, at >> 1 & 1, at >> 2]));
            let (BoundaryBlock { subcells, first, .. }, corner) = (&domain.blocks[block], 7 - at);
            for place in places {
                let (subcell, (own, fixed)) = (&subcells[place], self.elements[block].of(place));
                let row = &mut rows[usize::from(subcell.enrichments[corner])];
                if space.partition().owns(subcell.cell) {
                    let constants = (&forms.stencil, &forms.materials[block][place]);
                    row.add_corner(
                        row_of(own, constants, corner),
                        corner,
                        subcell.enrichments,
                        fixed,
                    );
                }
                for (at, side) in interfaces.of(first + place) {
                    let interface = &interfaces.all[at];
                    if domain.owns_subcell(interface.subcells[0]) {
                        let make = || Box::new(Coupling::new(space, forms, interface));
                        self.couplings[at]
                            .get_or_init(make)
                            .add_to(domain, interface, side, corner, row);
                    }
                }
            }
        }
    }
}
