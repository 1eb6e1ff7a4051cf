//! The Galerkin product `R A P`, with `R = Pᵀ`, at one coarse node after another.

use std::array::from_fn;

use super::prolongation::{ParentIndices, Prolongation};
use super::support::{Child, FineMatrix, OFFSETS, Support, among_five, corner_of};
use crate::error::Result;
use crate::grid::{Index, Numbering, RunSet, Window, ones};
use crate::operator::{CENTRE, Near, Row, Rows};
use crate::simd::vectorised;

/// The *window* is the fine nodes that a support couples to: five along each axis, x fastest.
const WINDOW: usize = 125;

/// The value of a multilinear coarse basis function at each of the 27 places of its support.
const BASIS: [f64; 27] = {
    let (mut values, along, mut i) = ([0.0; 27], [0.5, 1.0, 0.5], 0);
    while i < 27 {
        values[i] = along[i % 3] * along[i / 3 % 3] * along[i / 9];
        i += 1;
    }
    values
};

/// The rows of `Pᵀ matrix P` for the standard DoFs of the coarse `nodes`, and all enriched DoFs.
pub(super) fn galerkin_rows(
    nodes: RunSet,
    matrix: FineMatrix,
    p: &Prolongation,
    singular_threshold: f64,
) -> Result<Rows> {
    let start = || GalerkinProduct {
        support: Support::new(matrix),
        p,
        windows: [&p.special.nodes, &p.special.enriched.nodes].map(|set| Window::new(set, 2)),
        singular_threshold,
        numbers: [[0; 2]; WINDOW],
        special: Vec::new(),
        weights: Vec::new(),
    };
    Rows::build(nodes, &p.enriched, start, |product, node, rows| {
        vectorised(
            #[inline(always)]
            || product.fill(node, rows),
        );
    })
}

/// One thread's scratch space.
struct GalerkinProduct<'a> {
    support: Support<'a>,
    p: &'a Prolongation,
    /// The fine nodes whose standard DoF has a special row in `P`, and those with enriched DoFs.
    windows: [Window<'a, 5>; 2],
    singular_threshold: f64,
    /// For each node of the window, the special rows of its standard and its first enriched DoF.
    numbers: [[usize; 2]; WINDOW],
    /// The nodes of the window whose standard DoF has a special row.
    special: Vec<usize>,
    /// The entries of `R` at the coarse node: the parent's enrichment index, the child, the weight.
    weights: Vec<(usize, usize, f64)>,
}

impl GalerkinProduct<'_> {
    /// Adds to the empty `rows` of coarse `node`, which are by enrichment index.
    #[inline(always)]
    fn fill(&mut self, node: Index, rows: &mut [Row]) {
        self.support.move_to(node);
        if !self.find_special() {
            return self.fill_multilinear(&mut rows[0]);
        }
        self.find_weights(node);
        let (children, halved) = (self.support.children(), self.support.halved);
        for weights in self.weights.chunk_by(|a, b| a.0 == b.0) {
            // One row of `R A` over the window, and the size of the terms in the coarse diagonal.
            let (enrichment, mut window, mut size) = (weights[0].0, [0.0; WINDOW], 0.0);
            let row = &mut rows[enrichment];
            for &(_, child, weight) in weights {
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
                    let parents = &self.p.rows[self.numbers[at][1] + far.enrichment as usize - 1];
                    spread(halved, at, parents, weight * far.value, row);
                }
                row.sum += weight * child.row.sum;
                size += weight * weight * child.row.diagonal(child.unknown.enrichment);
            }
            for &at in &self.special {
                let value = std::mem::take(&mut window[at]);
                if value != 0.0 {
                    spread(halved, at, &self.p.rows[self.numbers[at][0]], value, row);
                }
            }
            contract(halved, &window, row);
            row.merge();
            settle_diagonal(row, enrichment, size, self.singular_threshold);
        }
    }

    /// The coarse row where `P` is multilinear in the whole window, one axis after another.
    #[inline(always)]
    fn fill_multilinear(&self, row: &mut Row) {
        let (mut rows, mut size, halved) = ([&[0.0; 27]; 27], 0.0, self.support.halved);
        for Child { place, row: own, .. } in self.support.children() {
            rows[*place] = &own.near;
            row.sum += BASIS[*place] * own.sum;
            size += BASIS[*place] * BASIS[*place] * own.near[CENTRE];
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

    /// Finds the special rows of `P` in the window, and tells whether there are any.
    #[inline(always)]
    fn find_special(&mut self) -> bool {
        let (Numbering { nodes, enriched }, centre) = (&self.p.special, self.support.centre);
        let (axis, mut any) = (nodes.lattice.slab_axis(), false);
        self.special.clear();
        for (enrichment, window) in self.windows.iter_mut().enumerate() {
            window.move_to(centre);
            let lines = if window.is_clear() { 0 } else { 25 };
            for (j, k) in (0..lines).map(|line| (line % 5, line / 5)) {
                for place in ones(window.line(j, k) as u64).map(|i| [i, j, k]) {
                    let (ordinal, slab) = (window.ordinal(place), centre[axis] + place[axis] - 2);
                    self.numbers[among_five(place)][enrichment] = match enrichment {
                        0 => ordinal + enriched.before(slab),
                        _ => nodes.count_before_slab(slab + 1) + enriched.first_of(ordinal),
                    };
                    self.special.extend((enrichment == 0).then_some(among_five(place)));
                    any = true;
                }
            }
        }
        any
    }

    /// Sets `weights` for coarse `node`.
    #[inline(always)]
    fn find_weights(&mut self, node: Index) {
        let is_special = self.special.iter().fold(0u128, |bits, at| bits | 1 << at);
        self.weights.clear();
        for (number, child) in self.support.children().iter().enumerate() {
            let at = OFFSETS[child.place] + OFFSETS[CENTRE];
            let enrichment = child.unknown.enrichment;
            if enrichment == 0 && is_special >> at & 1 == 0 {
                self.weights.push((0, number, BASIS[child.place]));
                continue;
            }
            let row = self.numbers[at][enrichment.min(1)] + enrichment.saturating_sub(1);
            let parents = &self.p.rows[row];
            let own = parents[corner_of(self.support.halved, child.unknown.node, node)];
            self.weights.extend(own.map(|own| (own.into(), number, weight_of(parents))));
        }
        if self.weights.iter().any(|weight| weight.0 > 0) {
            self.weights.sort_by_key(|weight| weight.0);
        }
    }
}

#[inline(always)]
fn weight_of(parents: &ParentIndices) -> f64 {
    1.0 / parents.iter().flatten().count() as f64
}

/// Adds `value` times the row of `P` with these `parents`, for a DoF at node `at` of the window.
#[inline(always)]
fn spread(halved: [bool; 3], at: usize, parents: &ParentIndices, value: f64, row: &mut Row) {
    let place = [at % 5, at / 5 % 5, at / 25];
    let [i, j, k] = from_fn(|axis| if halved[axis] { place[axis] / 2 } else { place[axis] - 1 });
    let term = value * weight_of(parents);
    if parents == &[None; 8] {
        row.sum -= value;
    }
    for (c, enrichment) in parents.iter().enumerate() {
        if let Some(enrichment) = *enrichment {
            let offset = i + (c & 1) + 3 * (j + (c >> 1 & 1)) + 9 * (k + (c >> 2));
            row.add(offset, enrichment.into(), term);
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

/// Takes the diagonal entry from whichever formula cancels less. For a basis function that is
/// constant on a good conductor, the product loses it among terms of this `size`, while
/// `row_sum - Σ a_ij` over the other entries has only small terms.
#[inline(always)]
fn settle_diagonal(row: &mut Row, enrichment: usize, size: f64, singular_threshold: f64) {
    let direct = row.diagonal(enrichment);
    row.set_diagonal(enrichment, 0.0);
    // Four partial sums, which do not wait for each other.
    let (mut others, mut sizes) = ([0.0; 4], [0.0; 4]);
    for (i, value) in row.near.iter().enumerate() {
        (others[i % 4], sizes[i % 4]) = (others[i % 4] + value, sizes[i % 4] + value.abs());
    }
    for far in &row.far {
        (others[0], sizes[0]) = (others[0] + far.value, sizes[0] + far.value.abs());
    }
    let [others, sizes] = [others, sizes].map(|[a, b, c, d]| (a + b) + (c + d));
    if sizes == 0.0 && row.sum <= singular_threshold.min(1e-3 * size) {
        // The basis function is the constant on a singular component, and has no equation.
        row.sum = 0.0;
    }
    let diagonal = if sizes + row.sum.abs() < size { row.sum - others } else { direct };
    row.set_diagonal(enrichment, diagonal);
}
