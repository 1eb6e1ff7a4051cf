//! The unknowns of the finest level: one for each group of pieces around a node that shared faces
//! join. An edge or a corner joins nothing, so the two sides of a thin wall stay apart.

use crate::geometry::{Domain, SubCell};
use crate::grid::{EnrichedDofs, Index, RunSet, Window, has_bit, is_connected};
use crate::linalg::UnionFind;
use crate::parallel;

/// A piece's use of a node: the corner that the node is, and the piece; `None` for a plain cell.
type Use<'a> = (usize, Option<&'a SubCell>);

/// A node with several unknowns.
struct Split {
    node: Index,
    enrichments: usize,
    /// Each piece that does not use slot 0: its cell, its number there, the corner and the slot.
    moved: Vec<(Index, u8, usize, u8)>,
}

/// Sets the slots of the pieces, and the extras of the domain.
pub(super) fn enrich(domain: &mut Domain) {
    let lattice = domain.lattice;
    // Around an inside node, the pieces that hold it are all joined, unless they were carved.
    let divided =
        domain.subcells().filter(|subcell| subcell.number > 0).map(|subcell| subcell.cell);
    let intricate =
        RunSet::from_members(lattice, divided).union(&domain.clipped.active()).corner_nodes();
    let doubtful = domain.cut.corner_nodes().minus(&domain.inside).union(&intricate);
    let splits: Vec<Split> = parallel::flat_map(0..lattice.slabs(), |slab| {
        let (domain, mut uses, mut groups) = (&*domain, Vec::new(), UnionFind::default());
        let mut inside = Window::<3>::new(&domain.inside, 1);
        // Elsewhere each piece holds an inside node, and an edge between two of those joins theirs.
        let nodes = doubtful.members_on(lattice.lines_of(slab)).filter(|&node| {
            inside.move_to(node);
            !is_connected(inside.members() as u32) || intricate.contains(node)
        });
        nodes.filter_map(move |node| split(domain, node, &mut uses, &mut groups)).collect()
    });
    for &(cell, number, corner, enrichment) in splits.iter().flat_map(|split| &split.moved) {
        let (block, places) = domain.place_of_cell(cell).expect("a piece lies in a rim cell");
        let block = &mut domain.blocks[block];
        for subcell in block.subcells[places].iter_mut().filter(|subcell| subcell.number == number)
        {
            subcell.enrichments[corner] = enrichment;
            // Only first unknowns can be fixed, so this piece takes Dirichlet data weakly.
            block.facets[subcell.facets.clone()]
                .iter_mut()
                .for_each(|facet| facet.whole_face = false);
        }
    }
    let counts: Vec<_> = splits.iter().map(|split| (split.node, split.enrichments)).collect();
    domain.enriched = EnrichedDofs::new(lattice, &counts);
}

fn split<'a>(
    domain: &'a Domain,
    node: Index,
    uses: &mut Vec<Use<'a>>,
    groups: &mut UnionFind,
) -> Option<Split> {
    uses.clear();
    let inside = domain.inside.contains(node);
    for (cell, corner) in domain.lattice.cells_around(node) {
        let before = uses.len();
        uses.extend(domain.subcells_of(cell).map(|(_, subcell)| (corner, Some(subcell))));
        if inside && uses.len() == before && domain.active.contains(cell) {
            uses.push((corner, None));
        }
    }
    // A cell that is not cut has no slots of its own.
    let is_whole = |subcell: Option<&SubCell>| {
        subcell.is_none_or(|subcell| !subcell.is_clipped() && !domain.cut.contains(subcell.cell))
    };
    groups.reset(uses.len());
    for (i, &(corner, lower)) in uses.iter().enumerate() {
        for (j, &(other, upper)) in uses[..i].iter().enumerate() {
            // The cell whose upper corner the node is lies below, and comes later.
            let axis = (corner ^ other).trailing_zeros() as usize;
            if (corner ^ other).is_power_of_two() && SubCell::meets(lower, upper, axis)
                || is_whole(lower) && is_whole(upper)
            {
                groups.join(i, j);
            }
        }
    }
    if (0..uses.len()).all(|i| groups.root(i) == 0) {
        return None;
    }
    // Slot 0 is the node's value in result files: the group that holds it, or else the nearest.
    let mut weights = vec![0.0; uses.len()];
    for (i, &(corner, subcell)) in uses.iter().enumerate() {
        let ghost = subcell.filter(|subcell| !has_bit(subcell.inside.into(), corner));
        let held = if is_whole(subcell) { f64::INFINITY } else { 1e3 };
        weights[groups.root(i)] += ghost.map_or(held, |subcell| subcell.moments.shares()[corner]);
    }
    let mut roots: Vec<usize> = (0..uses.len()).filter(|&i| groups.root(i) == i).collect();
    roots.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
    let moved = uses.iter().enumerate().filter_map(|(i, &(corner, subcell))| {
        let root = groups.root(i);
        let enrichment =
            roots.iter().position(|&other| other == root).filter(|&enrichment| enrichment > 0)?;
        subcell.map(|subcell| (subcell.cell, subcell.number, corner, enrichment as u8))
    });
    Some(Split { node, moved: moved.collect(), enrichments: roots.len() })
}
