//! Integrals of the monomials over facets, a register of facets at a time. The volume and the
//! boundary terms of every sub-cell are made from them.

use pulp::{Simd, WithSimd};

use super::facet::Facet;
use crate::grid::Point;
use crate::linalg::Lanes;
use crate::simd::on_widest_registers;

/// One number for each `x^a y^b z^c` with `a, b, c <= 2`, at `a + 3 b + 9 c`, and a zero that fills
/// the last register.
pub(crate) type Monomials = [f64; 28];

/// The index in [`Monomials`] of each multilinear monomial, whose variables are the bits of its
/// number. The index of a product is the sum of the indices.
pub(crate) const MONOMIAL: [usize; 8] = [0, 1, 3, 4, 9, 10, 12, 13];

/// For each facet, given by its vertices and a weight, the mean of each monomial times that weight.
pub(crate) fn weighted_means(dim: usize, facets: &[([Point; 3], f64)]) -> Vec<Monomials> {
    let mut means = Vec::with_capacity(facets.len());
    on_widest_registers(Means { dim, facets, means: &mut means });
    means
}

/// Adds `weight` times `terms` to `sums`.
#[inline(always)]
pub(crate) fn add_monomials(sums: &mut Monomials, weight: f64, terms: &Monomials) {
    // Copies, which cannot alias each other, so that registers carry them.
    let (mut own, terms) = (*sums, *terms);
    for m in 0..28 {
        own[m] += weight * terms[m];
    }
    *sums = own;
}

struct Means<'a> {
    dim: usize,
    facets: &'a [([Point; 3], f64)],
    means: &'a mut Vec<Monomials>,
}

impl WithSimd for Means<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (width, zero) = (Lanes::<f64, S>::WIDTH, Lanes::<f64, S>::splat(simd, 0.0));
        for facets in self.facets.chunks(width) {
            // By axis: the first vertex, and the sides from it to the other two.
            let (mut frames, mut weights, mut sums) = ([[zero; 3]; 3], zero, [zero; 27]);
            for (lane, ([a, b, c], weight)) in facets.iter().enumerate() {
                weights.set(lane, *weight);
                for (axis, frame) in frames.iter_mut().enumerate() {
                    frame[0].set(lane, a[axis]);
                    frame[1].set(lane, b[axis] - a[axis]);
                    frame[2].set(lane, c[axis] - a[axis]);
                }
            }
            for &(s, t, weight) in Facet::rule(self.dim) {
                let (s, t, mut at) = (Lanes::splat(simd, s), Lanes::splat(simd, t), [zero; 3]);
                for (at, [first, along, across]) in at.iter_mut().zip(frames) {
                    *at = first + s * along + t * across;
                }
                let ([x, y, z], w) = (at, weights * Lanes::splat(simd, weight));
                let mut terms = [w, w * x, w * x * x, zero, zero, zero, zero, zero, zero];
                for m in 3..9 {
                    terms[m] = terms[m - 3] * y;
                }
                for m in 0..9 {
                    sums[m] = sums[m] + terms[m];
                    sums[m + 9] = sums[m + 9] + terms[m] * z;
                    sums[m + 18] = sums[m + 18] + terms[m] * z * z;
                }
            }
            // A copy to index by lane, so that the sums themselves can stay in registers.
            let sums = std::hint::black_box(sums);
            for lane in 0..facets.len() {
                let means = self.means.push_mut([0.0; 28]);
                means.iter_mut().zip(&sums).for_each(|(mean, sum)| *mean = sum.get(lane));
            }
        }
    }
}
