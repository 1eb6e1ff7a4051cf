//! The connected components of the domain.

use crate::error::Result;
use crate::geometry::{BoundaryBlock, Domain, Interface, SubCell, label_runs};
use crate::grid::{Index, RunSet, Unknown, Window, corner};
use crate::halo::{GlobalComponents, SharedDofs};
use crate::parallel;

/// A numbering of the components. Cells and sub-cells that share part of a face or of a material
/// interface lie in the same component, and no DoF belongs to two.
pub(crate) struct Components {
    pub count: usize,
    /// How the components continue on other ranks.
    pub joined: GlobalComponents,
    /// The active cells that are not boundary cells.
    pub interior: RunSet,
    /// The component of each run of interior cells, and then of each sub-cell.
    labels: Vec<usize>,
}

impl Components {
    pub fn new(domain: &Domain, shared: &SharedDofs) -> Result<Self> {
        let interior = domain.active.minus(&domain.boundary_cells);
        let runs = interior.numbers(0..interior.lattice.lines()).end;
        if domain.is_spanning {
            let (joined, _) = GlobalComponents::new(shared, &[true], |_| 0)?;
            let labels = vec![0; runs + domain.subcell_count()];
            return Ok(Self { count: 1, joined, interior, labels });
        }
        let mut sets = label_runs(&interior, domain.subcell_count());
        let links = parallel::map(&domain.blocks, |block| links(domain, &interior, block));
        for &(a, b) in links.iter().flatten() {
            sets.join(a, b);
        }
        for Interface { subcells: [a, b], .. } in &domain.interfaces.all {
            sets.join(runs + a, runs + b);
        }
        let (count, mut labels) = sets.into_labels();
        let mut is_own = vec![domain.partition.ranks.is_alone(); count];
        if !domain.partition.ranks.is_alone() {
            let cells = interior.runs().map(|(line, _)| interior.lattice.node(0, line));
            let cells = cells.chain(domain.subcells().map(|subcell| subcell.cell));
            for (cell, &component) in cells.zip(&labels) {
                is_own[component] |= domain.partition.owns(cell);
            }
        }
        let component_of = |member: usize| {
            let Unknown { node, enrichment } = shared.members[member];
            let user = |(cell, c): (Index, usize)| {
                let run = interior.find(cell[0], domain.lattice.line(cell));
                let uses =
                    |(_, at): &(usize, &SubCell)| usize::from(at.enrichments[c]) == enrichment;
                run.filter(|_| enrichment == 0)
                    .or_else(|| Some(runs + domain.subcells_of(cell).find(uses)?.0))
            };
            labels[domain.lattice.cells_around(node).find_map(user).expect("a shared DoF is used")]
        };
        let (joined, components) = GlobalComponents::new(shared, &is_own, component_of)?;
        labels.iter_mut().for_each(|label| *label = components[*label]);
        Ok(Self { count: joined.count, joined, interior, labels })
    }

    /// The component of an interior cell, and so of its lowest node.
    #[inline]
    pub fn of_interior(&self, cell: Index) -> usize {
        if self.count == 1 {
            return 0;
        }
        let run = self.interior.find(cell[0], self.interior.lattice.line(cell));
        self.labels[run.expect("the cell is interior")]
    }

    /// The component of the sub-cell with this number.
    #[inline]
    pub fn of_subcell(&self, subcell: usize) -> usize {
        self.labels[self.interior.numbers(0..self.interior.lattice.lines()).end + subcell]
    }

    /// The component of a cell that no level set cuts.
    pub fn of_whole(&self, domain: &Domain, cell: Index) -> usize {
        let subcell = domain.subcells_of(cell).next();
        subcell.map_or_else(|| self.of_interior(cell), |(number, _)| self.of_subcell(number))
    }
}

/// The edges of the adjacency graph at the sub-cells of a block. The graph's first vertices are the
/// runs of `interior` cells, and the sub-cells follow.
fn links(domain: &Domain, interior: &RunSet, block: &BoundaryBlock) -> Vec<(usize, usize)> {
    let runs = interior.numbers(0..domain.lattice.lines()).end;
    let (lattice, mut links) = (domain.lattice, Vec::with_capacity(4 * block.subcells.len()));
    let mut boundary_cells = Window::<2>::new(&domain.boundary_cells, 0);
    for (own, subcell) in (runs + block.first..).zip(&block.subcells) {
        boundary_cells.move_to(subcell.cell);
        for axis in 0..lattice.dim {
            let mut link_interior = |cell: Index| {
                links.extend(interior.find(cell[0], lattice.line(cell)).map(|run| (own, run)));
            };
            let (mut below, place) = (subcell.cell, corner([0; 3], 1 << axis));
            if below[axis] > 0 && SubCell::meets(None, Some(subcell), axis) {
                below[axis] -= 1;
                link_interior(below);
            }
            if boundary_cells.line(place[1], place[2]) >> place[0] & 1 == 1 {
                let (next, places) = domain.place_of_ordinal(boundary_cells.ordinal(place));
                let BoundaryBlock { subcells, first, .. } = &domain.blocks[next];
                let meets = |&at: &usize| SubCell::meets(Some(subcell), Some(&subcells[at]), axis);
                links.extend(places.filter(meets).map(|at| (own, runs + first + at)));
            } else if SubCell::meets(Some(subcell), None, axis) {
                link_interior(corner(subcell.cell, 1 << axis));
            }
        }
    }
    links
}
