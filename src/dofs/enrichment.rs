//! Enrichment: a node gets one DoF for each connected piece of its basis function's support.
//! Sub-cells connect through faces only, so the two sides of a thin wall stay uncoupled.

use crate::geometry::{Domain, SubCell};
use crate::grid::{EnrichedDofs, Index, RunSet, Window, has_bit, is_connected};
use crate::linalg::UnionFind;
use crate::{parallel, sort};

/// A sub-cell at a node: the corner at which it has the node, the sub-cell, and its number. `None`
/// stands for an interior cell.
type NodeUse<'a> = (usize, Option<&'a SubCell>, usize);

/// A node with several DoFs.
struct SplitNode {
    node: Index,
    enrichments: usize,
    /// Each sub-cell that uses an enriched DoF: its number, the corner and the enrichment index.
    moved: Vec<(usize, usize, u8)>,
}

/// Sets [`Domain::enriched`], and the enrichment indices of all sub-cells.
pub(super) fn enrich(domain: &mut Domain) {
    let lattice = domain.lattice;
    // At an inside node, the sub-cells that contain it are all connected, unless clipped.
    let divided = domain.subcells().filter(|at| at.number > 0).map(|at| at.cell);
    let intricate =
        RunSet::from_members(lattice, divided).union(&domain.clipped.active()).corner_nodes();
    let doubtful = domain.cut.corner_nodes().minus(&domain.inside).union(&intricate);
    let splits: Vec<SplitNode> = parallel::flat_map(0..lattice.slabs(), |slab| {
        let (domain, mut uses, mut groups) = (&*domain, Vec::new(), UnionFind::default());
        let mut inside = Window::<3>::new(&domain.inside, 1);
        // Away from `intricate` nodes each sub-cell contains an inside node. If grid edges connect
        // all inside nodes nearby, they connect the sub-cells too.
        let nodes = doubtful.members_on(lattice.lines_of(slab)).filter(|&node| {
            inside.move_to(node);
            !is_connected(inside.members() as u32) || intricate.contains(node)
        });
        nodes.filter_map(move |node| split(domain, node, &mut uses, &mut groups)).collect()
    });
    for &(number, corner, enrichment) in splits.iter().flat_map(|split| &split.moved) {
        let (block, place) = domain.place_of_subcell(number);
        domain.blocks[block].subcells[place].enrichments[corner] = enrichment;
        // Only standard DoFs can be fixed.
        domain.blocks[block].impose_weakly(place);
    }
    let counts: Vec<_> = splits.iter().map(|split| (split.node, split.enrichments)).collect();
    domain.enriched = EnrichedDofs::new(lattice, &counts);
}

/// Groups the sub-cells around `node` by connectivity; `None` if they form one group.
fn split<'a>(
    domain: &'a Domain,
    node: Index,
    uses: &mut Vec<NodeUse<'a>>,
    groups: &mut UnionFind,
) -> Option<SplitNode> {
    uses.clear();
    for (cell, corner) in domain.lattice.cells_around(node) {
        let before = uses.len();
        uses.extend(domain.subcells_of(cell).map(|(number, at)| (corner, Some(at), number)));
        if uses.len() == before && domain.active.contains(cell) {
            uses.push((corner, None, 0));
        }
    }
    // An uncut cell always uses the standard DoFs.
    let is_whole = |subcell: Option<&SubCell>| {
        subcell.is_none_or(|subcell| !subcell.is_clipped() && !domain.cut.contains(subcell.cell))
    };
    groups.reset(uses.len());
    for (i, &(corner, lower, _)) in uses.iter().enumerate() {
        for (j, &(other, upper, _)) in uses[..i].iter().enumerate() {
            // `cells_around` lists the upper cells first, so the later of two is the lower.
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
    // Result files show the standard DoF. It goes to the group that contains the node, or else to
    // the one with the largest `∫ φ`.
    let mut weights = vec![0.0; uses.len()];
    for (i, &(corner, subcell, _)) in uses.iter().enumerate() {
        let ghost = subcell.filter(|subcell| !has_bit(subcell.inside.into(), corner));
        let if_inside = if is_whole(subcell) { f64::INFINITY } else { 1e3 };
        weights[groups.root(i)] += ghost.map_or(if_inside, |at| at.moments.lumped_mass()[corner]);
    }
    let mut roots: Vec<usize> = (0..uses.len()).filter(|&i| groups.root(i) == i).collect();
    sort::short(&mut roots, |&root| -weights[root]);
    let moved = uses.iter().enumerate().filter_map(|(i, &(corner, subcell, number))| {
        let root = groups.root(i);
        let index = roots.iter().position(|&other| other == root)?;
        (index > 0 && subcell.is_some()).then_some((number, corner, index as u8))
    });
    Some(SplitNode { node, moved: moved.collect(), enrichments: roots.len() })
}
