//! Rows of a level's matrix, from which its patch and the next level are made.
//!
//! A row carries its sum, worked out from the terms that do not vanish on a constant. Adding up
//! the entries instead would lose the sum in their rounding, and with it the level of a conductor.

use std::ops::Range;
use std::sync::Arc;

use crate::error::Result;
use crate::grid::{EnrichedDofs, Index, Numbering, RunSet, Unknown, Vector, split_mut};
use crate::halo::SharedDofs;
use crate::linalg::Column;
use crate::options::Mass;
use crate::parallel;
use crate::simd::prefetch;

/// An unknown's couplings to the first unknowns of the 27 nodes around it, x fastest.
pub(crate) type Near = [f64; 27];
/// The offset of its own node among those.
pub(crate) const CENTRE: usize = 13;

/// Stored rows are read nearly in order, and asked for this many numbers ahead.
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

/// A coupling to an extra.
#[derive(Clone, Copy)]
pub(crate) struct Far {
    pub offset: u8,
    pub enrichment: u32,
    pub value: f64,
}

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

    /// Adds the row of one `corner` of a piece, with its sum. The piece has these `slots`, and the
    /// columns in the bits of `fixed` are left out.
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

    /// Sorts the couplings to extras, and adds up those to the same one.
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

    /// The diagonal entry of a merged row, which is that of an unknown in `slot`.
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

/// The couplings to extras of some rows of one slab.
#[derive(Default)]
struct Shelf {
    /// Where each row's end.
    ends: Vec<u32>,
    far: Vec<Far>,
}

/// Stored rows.
pub(crate) struct Rows {
    pub unknowns: Numbering,
    /// The nodes that have any of those.
    visited: RunSet,
    /// For each by number, the `used` part of its [`Near`] and then its sum.
    numbers: Vector<f64>,
    used: Range<usize>,
    /// For each slab, the shelf of the first unknowns and that of the extras.
    slabs: Vec<[Shelf; 2]>,
}

impl Rows {
    /// The rows of the first unknowns of `nodes` and of all `extras`. `fill` adds to the empty
    /// rows of one node, one a slot, with a state that each thread gets from `start`.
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

    /// The same rows, yet to be [filled](Rows::fill).
    pub fn empty(nodes: RunSet, enriched: &Arc<EnrichedDofs>) -> Result<Self> {
        let (reach, visited) =
            (3usize.pow(nodes.lattice.dim as u32) / 2, nodes.union(&enriched.nodes));
        let (used, unknowns) =
            (CENTRE - reach..CENTRE + reach + 1, Numbering::new(nodes, enriched));
        let numbers = Vector::zeros((used.len() + 1) * unknowns.len())?;
        Ok(Self { unknowns, visited, numbers, used, slabs: Vec::new() })
    }

    /// Makes those of the next `slabs`, as [`Rows::build`] does.
    pub fn fill<S>(
        &mut self,
        slabs: Range<usize>,
        start: impl Fn() -> S + Sync,
        fill: impl Fn(&mut S, Index, &mut [Row]) + Sync,
    ) {
        let Self { unknowns, visited, numbers, used, .. } = self;
        let (lattice, enriched, width) = (visited.lattice, &unknowns.enriched, used.len() + 1);
        let of_slab = |(state, rows): &mut (S, Vec<Row>), (slab, numbers): (usize, &mut [f64])| {
            let mut shelves: [Shelf; 2] = Default::default();
            let (firsts, rest) = numbers.split_at_mut(
                numbers.len() - width * (enriched.before(slab + 1) - enriched.before(slab)),
            );
            let rest_is_empty = rest.is_empty();
            let mut places = [firsts, rest].map(|numbers| numbers.chunks_exact_mut(width));
            for node in visited.members_on(lattice.lines_of(slab)) {
                let enrichments = 1 + if rest_is_empty { 0 } else { enriched.at(node).len() };
                rows.resize_with(enrichments.max(rows.len()), Row::default);
                rows[..enrichments].iter_mut().for_each(Row::clear);
                fill(state, node, &mut rows[..enrichments]);
                let fixed = enrichments > 1 && !unknowns.nodes.contains(node);
                for (enrichment, row) in
                    rows[..enrichments].iter_mut().enumerate().skip(fixed.into())
                {
                    row.merge();
                    let (shelf, place) = (
                        &mut shelves[enrichment.min(1)],
                        places[enrichment.min(1)].next().expect("each row has one"),
                    );
                    place[..width - 1].copy_from_slice(&row.near[used.clone()]);
                    place[width - 1] = row.sum;
                    if !row.far.is_empty() {
                        shelf.far.extend_from_slice(&row.far);
                    }
                    shelf.ends.push(
                        u32::try_from(shelf.far.len()).expect("so many would not fit in memory"),
                    );
                }
            }
            shelves
        };
        let spans = slabs
            .clone()
            .map(|slab| width * unknowns.before(slab)..width * unknowns.before(slab + 1));
        let mut slabs: Vec<_> = slabs.zip(split_mut(numbers, spans)).collect();
        let shelves = parallel::flat_map(slabs.chunks_mut([1, 64, 1][lattice.dim - 1]), |slabs| {
            let mut state = (start(), Vec::new());
            slabs.iter_mut().map(|(slab, numbers)| of_slab(&mut state, (*slab, numbers))).collect()
        });
        self.slabs.extend(shelves);
    }

    /// Adds the row of `unknown` to `row`. `rank` is that of its node, or its number as an extra.
    #[inline(always)]
    pub fn add_ranked(&self, unknown: Unknown, rank: usize, row: &mut Row) {
        let Numbering { nodes, enriched } = &self.unknowns;
        let slab = unknown.node[nodes.lattice.slab_axis()];
        let number = match unknown.enrichment {
            0 => rank + enriched.before(slab),
            _ => rank + nodes.count_before_slab(slab + 1),
        };
        let numbers = &self.numbers[number * (self.used.len() + 1)..][..=self.used.len()];
        (0..4).for_each(|line| prefetch(numbers.as_ptr().wrapping_add(AHEAD + 8 * line)));
        match numbers.first_chunk::<27>() {
            // A length that the compiler knows.
            Some(near) => row.add_near(near, 0.0),
            None => row.near[self.used.clone()]
                .iter_mut()
                .zip(numbers)
                .for_each(|(sum, term)| *sum += term),
        }
        row.sum += numbers[self.used.len()];
        let shelf = &self.slabs[slab][unknown.enrichment.min(1)];
        if !shelf.far.is_empty() {
            let at = rank
                - if unknown.enrichment == 0 {
                    nodes.count_before_slab(slab)
                } else {
                    enriched.before(slab)
                };
            let start = at.checked_sub(1).map_or(0, |before| shelf.ends[before]);
            row.far.extend_from_slice(&shelf.far[start as usize..shelf.ends[at] as usize]);
        }
    }

    /// Adds the row of `unknown` to `row`, if there is one.
    #[inline(always)]
    pub fn add(&self, unknown: Unknown, row: &mut Row) {
        let rank = match unknown.enrichment {
            0 => self.unknowns.nodes.rank(unknown.node),
            _ => Some(self.unknowns.enriched.number(unknown)),
        };
        if let Some(rank) = rank {
            self.add_ranked(unknown, rank, row);
        }
    }
}

/// One level's matrix: the elements of its plain cells, plus stored rows for all the rest.
pub(crate) struct Assembly {
    pub active: RunSet,
    /// The active cells whose matrix is the whole cell's for their coefficients, on the first
    /// unknowns of their corners.
    pub interior: RunSet,
    /// What the other active cells give to the unknowns at their corners.
    pub rows: Rows,
    /// That of the plain cells.
    pub mass: Mass,
    /// With those, it is one side's part of the matrix.
    pub shared: Arc<SharedDofs>,
}
