//! Rows of a level's matrix, from which its patch and the next level are made.
//!
//! A row carries its sum, worked out from the terms that do not vanish on a constant. Adding up
//! the entries instead would lose the sum in their rounding, and with it the constant mode of a
//! good conductor.

use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;

use crate::error::Result;
use crate::grid::{EnrichedDofs, Index, Numbering, RunSet, Unknown, Vector, split_mut};
use crate::halo::SharedDofs;
use crate::linalg::Column;
use crate::options::Mass;
use crate::parallel;
use crate::simd::prefetch;

/// An unknown's couplings to the standard DoFs of the 27 nodes around it, x fastest.
pub(crate) type Near = [f64; 27];
/// The offset of a row's own node among the 27.
pub(crate) const CENTRE: usize = 13;

/// Stored rows are read nearly in order, and prefetched this many numbers ahead.
const AHEAD: usize = 336;

/// The offset of each corner of a cell from its lowest one.
const STEPS: [usize; 8] = [0, 1, 3, 4, 9, 10, 12, 13];

/// The offset of corner `to` of a cell in a row of its corner `from`.
#[inline(always)]
pub(crate) fn offset_between(from: usize, to: usize) -> usize {
    CENTRE - STEPS[from] + STEPS[to]
}

/// The node at `offset` in a row of `node`.
#[inline(always)]
pub(crate) fn neighbour(node: Index, offset: usize) -> Index {
    [node[0] + offset % 3 - 1, node[1] + offset / 3 % 3 - 1, node[2] + offset / 9 - 1]
}

/// A coupling to an enriched DoF of the node at `offset`.
#[derive(Clone, Copy)]
pub(crate) struct Far {
    pub offset: u8,
    pub enrichment: u32,
    pub value: f64,
}

/// One row of a matrix while it is assembled.
#[derive(Clone, Default)]
pub(crate) struct Row {
    pub near: Near,
    pub far: Vec<Far>,
    pub sum: f64,
}

impl Row {
    #[inline(always)]
    pub fn clear(&mut self) {
        (self.near, self.sum) = ([0.0; 27], 0.0);
        self.far.clear();
    }

    #[inline(always)]
    pub fn add(&mut self, offset: usize, enrichment: usize, value: f64) {
        match enrichment {
            0 => self.near[offset] += value,
            _ => self.far.push(Far { offset: offset as u8, enrichment: enrichment as u32, value }),
        }
    }

    #[inline(always)]
    pub fn add_near(&mut self, near: &Near, sum: f64) {
        // A copy, which cannot alias the row, so that registers carry it.
        let near = *near;
        for (entry, term) in self.near.iter_mut().zip(near) {
            *entry += term;
        }
        self.sum += sum;
    }

    /// Adds the row of one `corner` of an element matrix, with its sum. `enrichments` tells the DoF
    /// at each corner. The columns in the bits of `fixed` have Dirichlet values, and are left out.
    #[inline(always)]
    pub fn add_corner(
        &mut self,
        (entries, sum): (Column, f64),
        corner: usize,
        enrichments: [u8; 8],
        fixed: u8,
    ) {
        self.sum += sum;
        if (u64::from_ne_bytes(enrichments), fixed) == (0, 0) {
            let near = &mut self.near[offset_between(corner, 0)..][..=CENTRE];
            return (0..8).for_each(|other| near[STEPS[other]] += entries[other]);
        }
        for (other, entry) in entries.into_iter().enumerate() {
            if fixed >> other & 1 == 1 {
                self.sum -= entry;
            } else if entry != 0.0 || other == corner {
                self.add(offset_between(corner, other), enrichments[other].into(), entry);
            }
        }
    }

    /// Sorts the couplings to enriched DoFs, and adds up those to the same DoF.
    #[inline]
    pub fn merge(&mut self) {
        if self.far.len() < 2 {
            return;
        }
        self.far.sort_unstable_by_key(|far| u32::from(far.offset) << 16 | far.enrichment);
        self.far.dedup_by(|next, kept| {
            let same = (next.offset, next.enrichment) == (kept.offset, kept.enrichment);
            kept.value += if same { next.value } else { 0.0 };
            same
        });
    }

    /// The diagonal entry of a merged row, whose DoF has this enrichment index.
    #[inline]
    pub fn diagonal(&self, enrichment: usize) -> f64 {
        let own = |far: &&Far| (far.offset.into(), far.enrichment as usize) == (CENTRE, enrichment);
        match enrichment {
            0 => self.near[CENTRE],
            _ => self.far.iter().find(own).map_or(0.0, |far| far.value),
        }
    }

    /// Whether a merged row has an entry besides its diagonal.
    #[inline(always)]
    pub fn couples(&self) -> bool {
        let near = self.near.iter().filter(|&&value| value != 0.0).count();
        near + self.far.iter().filter(|far| far.value != 0.0).count() > 1
    }

    /// Replaces the diagonal entry, which the row must have.
    #[inline]
    pub fn set_diagonal(&mut self, enrichment: usize, value: f64) {
        let own =
            |far: &&mut Far| (far.offset.into(), far.enrichment as usize) == (CENTRE, enrichment);
        match enrichment {
            0 => self.near[CENTRE] = value,
            _ => self.far.iter_mut().filter(own).for_each(|far| far.value = value),
        }
    }
}

/// The couplings to enriched DoFs, for some rows of one slab.
#[derive(Default)]
struct FarCouplings {
    /// Where the couplings of each row end.
    ends: Vec<u32>,
    far: Vec<Far>,
}

/// Assembled rows for some of a level's DoFs.
pub(crate) struct Rows {
    pub unknowns: Numbering,
    /// The nodes that have at least one row.
    visited: RunSet,
    /// For each row, the part of its [`Near`] that is `used` in this dimension, and then its sum.
    numbers: Vector<f64>,
    used: Range<usize>,
    /// For each slab: the far couplings in the rows of standard DoFs, and of enriched DoFs.
    slabs: Vec<[FarCouplings; 2]>,
}

impl Rows {
    /// The rows of the standard DoFs of `nodes` and all `enriched` DoFs. `fill` adds to the empty
    /// rows of one node, by enrichment index, with a state that each thread gets from `start`.
    pub fn build<S>(
        nodes: RunSet,
        enriched: &Arc<EnrichedDofs>,
        start: impl Fn() -> S + Sync,
        fill: impl Fn(&mut S, Index, &mut [Row]) + Sync,
    ) -> Result<Self> {
        let (slabs, mut rows) = (nodes.lattice.slabs(), Self::empty(nodes, enriched)?);
        rows.fill(0..slabs, start, fill);
        Ok(rows)
    }

    /// Room for the rows of [`Rows::build`], to be [filled](Rows::fill) a few slabs at a time.
    pub fn empty(nodes: RunSet, enriched: &Arc<EnrichedDofs>) -> Result<Self> {
        let reach = 3usize.pow(nodes.lattice.dim as u32) / 2;
        let used = CENTRE - reach..CENTRE + reach + 1;
        let (visited, unknowns) = (nodes.union(&enriched.nodes), Numbering::new(nodes, enriched));
        let numbers = Vector::zeros((used.len() + 1) * unknowns.len())?;
        Ok(Self { unknowns, visited, numbers, used, slabs: Vec::new() })
    }

    /// Makes the rows of the next `slabs`, as [`Rows::build`] does.
    pub fn fill<S>(
        &mut self,
        slabs: Range<usize>,
        start: impl Fn() -> S + Sync,
        fill: impl Fn(&mut S, Index, &mut [Row]) + Sync,
    ) {
        let Self { unknowns, visited, numbers, used, .. } = self;
        let (lattice, enriched, width) = (visited.lattice, &unknowns.enriched, used.len() + 1);
        let of_slab = |(state, rows): &mut (S, Vec<Row>), (slab, numbers): (usize, &mut [f64])| {
            let mut couplings: [FarCouplings; 2] = Default::default();
            let count = enriched.before(slab + 1) - enriched.before(slab);
            let (standard, others) = numbers.split_at_mut(numbers.len() - width * count);
            let mut places = [standard, others].map(|numbers| numbers.chunks_exact_mut(width));
            for node in visited.members_on(lattice.lines_of(slab)) {
                let dofs = 1 + if count == 0 { 0 } else { enriched.at(node).len() };
                rows.resize_with(dofs.max(rows.len()), Row::default);
                rows[..dofs].iter_mut().for_each(Row::clear);
                fill(state, node, &mut rows[..dofs]);
                let is_fixed = dofs > 1 && !unknowns.nodes.contains(node);
                for (enrichment, row) in rows[..dofs].iter_mut().enumerate().skip(is_fixed.into()) {
                    row.merge();
                    let place = places[enrichment.min(1)].next().expect("each row has one");
                    place[..width - 1].copy_from_slice(&row.near[used.clone()]);
                    place[width - 1] = row.sum;
                    let FarCouplings { ends, far } = &mut couplings[enrichment.min(1)];
                    if !row.far.is_empty() {
                        far.extend_from_slice(&row.far);
                    }
                    ends.push(u32::try_from(far.len()).expect("so many would not fit in memory"));
                }
            }
            couplings
        };
        let span = |slab| width * unknowns.before(slab)..width * unknowns.before(slab + 1);
        let mut slabs = Vec::from_iter(slabs.clone().zip(split_mut(numbers, slabs.map(span))));
        let filled = parallel::flat_map(slabs.chunks_mut([1, 64, 1][lattice.dim - 1]), |slabs| {
            let mut state = (start(), Vec::new());
            slabs.iter_mut().map(|(slab, numbers)| of_slab(&mut state, (*slab, numbers))).collect()
        });
        self.slabs.extend(filled);
    }

    /// Adds the row of `unknown` to `row`. `ordinal` is that of its node in `unknowns`, or for an
    /// enriched DoF, its number among those.
    #[inline(always)]
    pub fn add_by_ordinal(&self, unknown: Unknown, ordinal: usize, row: &mut Row) {
        let Numbering { nodes, enriched } = &self.unknowns;
        let slab = unknown.node[nodes.lattice.slab_axis()];
        let number = match unknown.enrichment {
            0 => ordinal + enriched.before(slab),
            _ => ordinal + nodes.count_before_slab(slab + 1),
        };
        let numbers = &self.numbers[number * (self.used.len() + 1)..][..=self.used.len()];
        (0..4).for_each(|line| prefetch(numbers.as_ptr().wrapping_add(AHEAD + 8 * line)));
        match numbers.first_chunk::<27>() {
            // A length that the compiler knows.
            Some(near) => row.add_near(near, 0.0),
            None => zip(&mut row.near[self.used.clone()], numbers).for_each(|(a, b)| *a += b),
        }
        row.sum += numbers[self.used.len()];
        let kind = unknown.enrichment.min(1);
        let FarCouplings { ends, far } = &self.slabs[slab][kind];
        if !far.is_empty() {
            let at = ordinal - [nodes.count_before_slab(slab), enriched.before(slab)][kind];
            let start = at.checked_sub(1).map_or(0, |before| ends[before]);
            row.far.extend_from_slice(&far[start as usize..ends[at] as usize]);
        }
    }

    /// Adds the row of `unknown` to `row`, if there is one.
    #[inline(always)]
    pub fn add(&self, unknown: Unknown, row: &mut Row) {
        let ordinal = match unknown.enrichment {
            0 => self.unknowns.nodes.ordinal(unknown.node),
            _ => Some(self.unknowns.enriched.number(unknown)),
        };
        if let Some(ordinal) = ordinal {
            self.add_by_ordinal(unknown, ordinal, row);
        }
    }
}

/// One level's matrix: the elements of its interior cells, plus stored rows for all the rest.
pub(crate) struct Assembly {
    pub active: RunSet,
    /// The active cells whose element matrix is that of a whole cell, on standard DoFs alone.
    pub interior: RunSet,
    /// The assembled element matrices of the other active cells.
    pub rows: Rows,
    /// The mass matrix of the interior cells.
    pub mass: Mass,
    /// Each copy of a shared DoF has only its own side's part of the row.
    pub shared: Arc<SharedDofs>,
}

/// The mass matrix `M` as a device applies it. It takes a source at the DoFs to its load.
pub(crate) struct MassMatrix {
    /// The nodes whose row is that of the stencil for no diffusion and a reaction of `scale`.
    pub stencil_nodes: RunSet,
    pub scale: f64,
    /// The other entries, by the address of the row and then that of the column.
    pub entries: Vec<([u32; 2], f64)>,
}
