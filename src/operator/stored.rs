//! Stencils stored node by node, for the coarse levels of an image, where nearly all rows differ.

use super::patch::is_sliver;
use super::rows::{CENTRE, Row, Rows, neighbour};
use crate::error::Result;
use crate::grid::{Index, LANES, Layout, RunSet, Unknown, Vector, split_mut};
use crate::parallel;

/// A symmetric stencil for each node, in single precision. A node holds the sum of its row, its
/// couplings to the neighbours after it, and last one over its diagonal (zero if it is a patch
/// DoF). Its couplings to the neighbours before it are held by those.
pub(crate) struct StoredStencils {
    /// Slab by slab: number 0 of all its nodes, then number 1 of all, and so on.
    numbers: Vector<f32>,
    /// How many numbers a node holds.
    pub count: usize,
    /// The nodes whose stencil is their whole row.
    pub nodes: RunSet,
}

impl StoredStencils {
    /// Stores the stencils of `rows`. A node is left to the patch if it is on the box, among those
    /// `in_patch`, coupled to an enriched DoF or to nothing, or a sliver.
    pub fn new(rows: &Rows, layout: &Layout, in_patch: &RunSet) -> Result<Self> {
        let (lattice, nodes) = (*layout.lattice(), &rows.unknowns.nodes);
        let count = 3usize.pow(lattice.dim as u32).div_ceil(2) + 1;
        let mut numbers = Vector::zeros(count * layout.len())?;
        let spans = layout.slab_starts.windows(2).map(|slab| count * slab[0]..count * slab[1]);
        let of_slab = |(slab, numbers): (usize, &mut [f32])| {
            let (span, mut row, mut others) = (layout.slab(slab), Row::default(), Vec::new());
            // A stencil reads the slabs on both sides, and a rank does not hold them all.
            let is_held = |slab: usize| slab < lattice.slabs() && layout.slab(slab).len() > LANES;
            let is_inner = is_held(slab.wrapping_sub(1)) && is_held(slab + 1);
            let members = nodes.members_on(lattice.lines_of(slab));
            for (node, ordinal) in members.zip(nodes.count_before_slab(slab)..) {
                row.clear();
                rows.add_by_ordinal(Unknown::standard(node), ordinal, &mut row);
                let on_box = (0..lattice.dim)
                    .any(|axis| node[axis] == 0 || node[axis] + 1 == lattice.nodes[axis]);
                let sizes = row.near.iter().map(|value| value.abs()).sum();
                let is_stencil_node = !on_box
                    && is_inner
                    && !in_patch.contains(node)
                    && row.far.is_empty()
                    && row.couples()
                    && !is_sliver(row.near[CENTRE], sizes);
                others.extend((!is_stencil_node).then_some(node));
                let inverse = if is_stencil_node { row.near[CENTRE].recip() } else { 0.0 };
                let own = &mut numbers[layout.address(node) - span.start..];
                for which in 1..count - 1 {
                    own[which * span.len()] = row.near[CENTRE + which] as f32;
                }
                (own[0], own[(count - 1) * span.len()]) = (row.sum as f32, inverse as f32);
            }
            others
        };
        let slabs = split_mut(&mut numbers, spans).into_iter().enumerate();
        let others: Vec<Index> = parallel::flat_map(slabs, of_slab);
        Ok(Self { numbers, count, nodes: nodes.minus(&RunSet::from_members(lattice, others)) })
    }

    /// Number `which` of each node, by address. It means something only at the addresses of `slab`.
    #[inline(always)]
    pub fn array(&self, layout: &Layout, slab: usize, which: usize) -> &[f32] {
        let span = layout.slab(slab);
        &self.numbers[(self.count - 1) * span.start + which * span.len()..]
    }

    /// Adds the stencil of `node` to `row`.
    pub fn add_row(&self, layout: &Layout, node: Index, row: &mut Row) {
        let number = |node: Index, which: usize| {
            let slab = node[layout.lattice().slab_axis()];
            f64::from(self.array(layout, slab, which)[layout.address(node)])
        };
        row.sum += number(node, 0);
        row.near[CENTRE] += number(node, 0);
        for step in 1..self.count - 1 {
            let before = neighbour(node, CENTRE - step);
            for (offset, holder) in [(CENTRE + step, node), (CENTRE - step, before)] {
                row.near[offset] += number(holder, step);
                row.near[CENTRE] -= number(holder, step);
            }
        }
    }

    /// The numbers node by node, as the shaders read them.
    pub fn interleaved(&self, layout: &Layout) -> Result<Vector<f32>> {
        let mut all = Vector::zeros(self.numbers.len())?;
        let spans =
            layout.slab_starts.windows(2).map(|slab| self.count * slab[0]..self.count * slab[1]);
        parallel::for_each(split_mut(&mut all, spans).into_iter().enumerate(), |(slab, part)| {
            for (numbers, address) in part.chunks_mut(self.count).zip(layout.slab(slab)) {
                for (which, number) in numbers.iter_mut().enumerate() {
                    *number = self.array(layout, slab, which)[address];
                }
            }
        });
        Ok(all)
    }
}
