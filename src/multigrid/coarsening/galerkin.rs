//! The rows of `R A P` at one coarse node after another.

use std::array::from_fn;

use super::parents::{Enrichments, Parents, corner_of};
use super::support::{Child, Hat, OFFSETS, among_five};
use crate::grid::{Index, Numbering, Window, ones};
use crate::operator::{CENTRE, Near, Row};

/// The fine nodes that a hat's children couple to: five along each axis, x fastest.
const WINDOW: usize = 125;

/// The value of a hat at each of its 27 places.
const HAT: [f64; 27] = {
    let (mut values, along, mut i) = ([0.0; 27], [0.5, 1.0, 0.5], 0);
    while i < 27 {
        values[i] = along[i % 3] * along[i / 3 % 3] * along[i / 9];
        i += 1;
    }
    values
};

/// One thread's scratch space.
pub(super) struct Product<'a> {
    hat: Hat<'a>,
    parents: &'a Parents,
    /// Over the nodes whose first unknown is special, and those with extras.
    windows: [Window<'a, 5>; 2],
    /// A part that no more than this holds floats.
    singular_threshold: f64,
    /// For each node of the window, the numbers of its special unknowns in slots 0 and 1.
    numbers: [[usize; 2]; WINDOW],
    /// The nodes of the window whose first unknown is special.
    special: Vec<usize>,
    /// Each child's slot in this hat, its number and its weight.
    shares: Vec<(usize, usize, f64)>,
}

impl<'a> Product<'a> {
    pub fn new(hat: Hat<'a>, parents: &'a Parents, singular_threshold: f64) -> Self {
        let Numbering { nodes, enriched } = &parents.special;
        Self {
            windows: [nodes, &enriched.nodes].map(|set| Window::new(set, 2)),
            hat,
            parents,
            singular_threshold,
            numbers: [[0; 2]; WINDOW],
            special: vec![],
            shares: vec![],
        }
    }

    /// Adds to the empty rows of coarse node `node`, one a slot.
    #[inline(always)]
    pub fn fill(&mut self, node: Index, rows: &mut [Row]) {
        self.hat.move_to(node);
        if !self.find_special() {
            return self.fill_multilinear(&mut rows[0]);
        }
        self.share_out(node);
        let (children, halved) = (self.hat.children(), self.hat.halved);
        for shares in self.shares.chunk_by(|a, b| a.0 == b.0) {
            // One row of `R A`, and how large the terms of the coarse diagonal are.
            let (enrichment, mut window, mut size) = (shares[0].0, [0.0; WINDOW], 0.0);
            let row = &mut rows[enrichment];
            for &(_, child, weight) in shares {
                let (child, first) = (&children[child], OFFSETS[children[child].place]);
                let part = &mut window[first..first + OFFSETS[26] + 1];
                for (k, plane) in child.row.near.as_chunks::<9>().0.iter().enumerate() {
                    let part = &mut part[25 * k..][..13];
                    for (j, line) in plane.as_chunks::<3>().0.iter().enumerate() {
                        part[5 * j] += weight * line[0];
                        part[5 * j + 1] += weight * line[1];
                        part[5 * j + 2] += weight * line[2];
                    }
                }
                for far in &child.row.far {
                    let at = first + OFFSETS[usize::from(far.offset)];
                    let enrichments = &self.parents.enrichments
                        [self.numbers[at][1] + far.enrichment as usize - 1];
                    spread(halved, at, enrichments, weight * far.value, row);
                }
                row.sum += weight * child.row.sum;
                size += weight * weight * child.row.diagonal(child.unknown.enrichment);
            }
            for &at in &self.special {
                let value = std::mem::take(&mut window[at]);
                if value != 0.0 {
                    spread(halved, at, &self.parents.enrichments[self.numbers[at][0]], value, row);
                }
            }
            contract(halved, &window, row);
            row.merge();
            settle_diagonal(row, enrichment, size, self.singular_threshold);
        }
    }

    /// The row of a hat with no special unknown around it, one axis after another.
    #[inline(always)]
    fn fill_multilinear(&self, row: &mut Row) {
        let (mut rows, mut size, halved) = ([&[0.0; 27]; 27], 0.0, self.hat.halved);
        for Child { place, row: own, .. } in self.hat.children() {
            rows[*place] = &own.near;
            row.sum += HAT[*place] * own.sum;
            size += HAT[*place] * HAT[*place] * own.near[CENTRE];
        }
        let (mut plane, mut line) = ([[0.0; 27]; 9], [[0.0; 27]; 3]);
        for (at, out) in plane.iter_mut().enumerate() {
            coarsen_rows::<9>(halved[2], [rows[at], rows[at + 9], rows[at + 18]], out);
        }
        for (at, out) in line.iter_mut().enumerate() {
            coarsen_rows::<3>(halved[1], [&plane[at], &plane[at + 3], &plane[at + 6]], out);
        }
        coarsen_rows::<1>(halved[0], line.each_ref(), &mut row.near);
        settle_diagonal(row, 0, size, self.singular_threshold);
    }

    /// Finds the special unknowns around the hat, and tells whether there are any.
    #[inline(always)]
    fn find_special(&mut self) -> bool {
        let (Numbering { nodes, enriched }, centre) = (&self.parents.special, self.hat.centre);
        let (axis, mut any) = (nodes.lattice.slab_axis(), false);
        self.special.clear();
        for (enrichment, window) in self.windows.iter_mut().enumerate() {
            window.move_to(centre);
            for (j, k) in
                (0..if window.is_clear() { 0 } else { 25 }).map(|line| (line % 5, line / 5))
            {
                for place in ones(window.line(j, k) as u64).map(|i| [i, j, k]) {
                    let (rank, slab) = (window.rank(place), centre[axis] + place[axis] - 2);
                    self.numbers[among_five(place)][enrichment] = match enrichment {
                        0 => rank + enriched.before(slab),
                        _ => nodes.count_before_slab(slab + 1) + enriched.first_of(rank),
                    };
                    self.special.extend((enrichment == 0).then_some(among_five(place)));
                    any = true;
                }
            }
        }
        any
    }

    /// Finds each child's slot and weight.
    #[inline(always)]
    fn share_out(&mut self, node: Index) {
        let is_special = self.special.iter().fold(0u128, |bits, at| bits | 1 << at);
        self.shares.clear();
        for (number, child) in self.hat.children().iter().enumerate() {
            let (at, enrichment) =
                (OFFSETS[child.place] + OFFSETS[CENTRE], child.unknown.enrichment);
            if enrichment == 0 && is_special >> at & 1 == 0 {
                self.shares.push((0, number, HAT[child.place]));
                continue;
            }
            let enrichments = &self.parents.enrichments
                [self.numbers[at][enrichment.min(1)] + enrichment.saturating_sub(1)];
            let own = enrichments[corner_of(self.hat.halved, child.unknown.node, node)];
            self.shares.extend(own.map(|own| (own.into(), number, weight_of(enrichments))));
        }
        if self.shares.iter().any(|share| share.0 > 0) {
            self.shares.sort_by_key(|share| share.0);
        }
    }
}

#[inline(always)]
fn weight_of(enrichments: &Enrichments) -> f64 {
    1.0 / enrichments.iter().flatten().count() as f64
}

/// Adds `value` times the row of `P` of a special unknown at node `at` of the window.
#[inline(always)]
fn spread(halved: [bool; 3], at: usize, enrichments: &Enrichments, value: f64, row: &mut Row) {
    let place = [at % 5, at / 5 % 5, at / 25];
    let [i, j, k] = from_fn(|axis| if halved[axis] { place[axis] / 2 } else { place[axis] - 1 });
    let share = value * weight_of(enrichments);
    for (c, enrichment) in enrichments.iter().enumerate() {
        if let Some(enrichment) = *enrichment {
            row.add(
                i + (c & 1) + 3 * (j + (c >> 1 & 1)) + 9 * (k + (c >> 2)),
                enrichment.into(),
                share,
            );
        }
    }
}

/// `R A P` along the axis whose offsets are `STEP` apart, from the rows of three nodes along it.
#[inline(always)]
fn coarsen_rows<const STEP: usize>(halved: bool, [low, own, high]: [&Near; 3], out: &mut Near) {
    if !halved {
        return *out = *own;
    }
    for first in (0..27).step_by(3 * STEP) {
        for below in first..first + STEP {
            let (at, above) = (below + STEP, below + 2 * STEP);
            // Half of `R A` at the two nodes between the coarse ones.
            let left = 0.5 * (0.5 * low[at] + own[below]);
            let right = 0.5 * (0.5 * high[at] + own[above]);
            out[below] = 0.5 * low[below] + left;
            out[at] = (0.5 * (low[above] + high[below]) + own[at]) + (left + right);
            out[above] = 0.5 * high[above] + right;
        }
    }
}

/// Adds `window` times the multilinear `P`, one axis after another.
#[inline(always)]
fn contract(halved: [bool; 3], window: &[f64; WINDOW], row: &mut Row) {
    /// Along the slowest axis of `values`.
    #[inline(always)]
    fn along<const N: usize>(halved: bool, values: &[f64]) -> [[f64; N]; 3] {
        let five: &[[f64; N]] = &values.as_chunks().0[..5];
        let mut three = [five[1], five[2], five[3]];
        for i in (0..N).filter(|_| halved) {
            let (left, right) = (0.5 * five[1][i], 0.5 * five[3][i]);
            (three[0][i], three[2][i]) = (five[0][i] + left, five[4][i] + right);
            three[1][i] += left + right;
        }
        three
    }
    for (k, plane) in along::<25>(halved[2], window).iter().enumerate() {
        for (j, line) in along::<5>(halved[1], plane).iter().enumerate() {
            for (i, [value]) in along::<1>(halved[0], line).into_iter().enumerate() {
                row.near[i + 3 * j + 9 * k] += value;
            }
        }
    }
}

/// The diagonal of a function that is constant on a conductor is lost among terms of this `size`.
/// The row's sum less its other entries then has smaller ones, and takes its place.
#[inline(always)]
fn settle_diagonal(row: &mut Row, enrichment: usize, size: f64, singular_threshold: f64) {
    let direct = row.diagonal(enrichment);
    row.set_diagonal(enrichment, 0.0);
    // Four partial sums, which do not wait for each other.
    let (mut others, mut sizes) = ([0.0; 4], [0.0; 4]);
    for (i, value) in row.near.iter().enumerate() {
        (others[i % 4], sizes[i % 4]) = (others[i % 4] + value, sizes[i % 4] + value.abs());
    }
    row.far.iter().for_each(|far| {
        (others[0], sizes[0]) = (others[0] + far.value, sizes[0] + far.value.abs())
    });
    let [others, sizes] = [others, sizes].map(|[a, b, c, d]| (a + b) + (c + d));
    if sizes == 0.0 && row.sum <= singular_threshold.min(1e-3 * size) {
        // It is the constant on a part that floats, and has no equation.
        row.sum = 0.0;
    }
    row.set_diagonal(
        enrichment,
        if sizes + row.sum.abs() < size { row.sum - others } else { direct },
    );
}
