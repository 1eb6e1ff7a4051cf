//! Sums over one slab. Each adds in a fixed order, whatever the processor and the threads.

use std::array::from_fn;

use pulp::{Simd, WithSimd};

use crate::linalg::Real;
use crate::operator::Operator;
use crate::simd::{on_widest_registers, vectorised};

/// The number of partial sums, so that the additions do not wait for each other.
const WIDTH: usize = 8;
type Partial = [f64; WIDTH];

/// Calls `step` on `WIDTH` values of each slice at a time, in double precision. The last call is
/// filled up with zeros.
#[inline(always)]
fn for_blocks<T: Real, const N: usize>(slices: [&[T]; N], mut step: impl FnMut([Partial; N])) {
    let (whole, mut block) = (slices[0].len() / WIDTH, [[0.0; WIDTH]; N]);
    let chunks = slices.map(|slice| &slice.as_chunks::<WIDTH>().0[..whole]);
    for i in 0..whole {
        for (values, chunks) in block.iter_mut().zip(chunks) {
            *values = from_fn(|lane| chunks[i][lane].into());
        }
        step(block);
    }
    step(slices.map(|slice| {
        from_fn(|lane| {
            slice[..slices[0].len()].get(whole * WIDTH + lane).map_or(0.0, |&value| value.into())
        })
    }));
}

#[inline(always)]
fn add_products(sums: &mut Partial, a: Partial, b: Partial) {
    *sums = from_fn(|lane| sums[lane] + a[lane] * b[lane]);
}

/// The sum of squares, the largest magnitude and the sum of `scale values`.
pub(crate) fn norms(values: &[f64], scale: f64) -> [f64; 3] {
    vectorised(
        #[inline(always)]
        || {
            let (mut squares, mut largest, mut sums) = ([0.0; WIDTH], [0; WIDTH], [0.0; WIDTH]);
            for_blocks(
                [values],
                #[inline(always)]
                |[values]| {
                    let sizes = from_fn(|lane| (scale * values[lane]).abs());
                    add_products(&mut squares, sizes, sizes);
                    add_products(&mut sums, [scale; WIDTH], values);
                    // Magnitudes are ordered as their bits are, with NaN on top.
                    largest = from_fn(|lane| sizes[lane].to_bits().max(largest[lane]));
                },
            );
            let largest = f64::from_bits(largest.into_iter().fold(0, u64::max));
            [squares.iter().sum(), largest, sums.iter().sum()]
        },
    )
}

/// `[x·b, x·Ax, p·Ax, x·x]`, where `r` is `b - A x`.
pub(crate) fn products<T: Real>(x: &[T], p: &[T], b: &[T], r: &[T]) -> [f64; 4] {
    struct FourProducts<'a, T>([&'a [T]; 4]);

    // Explicit registers, since the compiler would rather vectorise across the four sums.
    impl<T: Real> WithSimd for FourProducts<'_, T> {
        type Output = [f64; 4];

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> [f64; 4] {
            let mut sums = [[0.0; WIDTH]; 4];
            for_blocks(
                self.0,
                #[inline(always)]
                |[x, p, b, r]| {
                    let [x, p, b, r] = [&x, &p, &b, &r].map(|block| S::as_simd_f64s(block).0);
                    for i in 0..x.len() {
                        let a_x = simd.sub_f64s(b[i], r[i]);
                        let factors = [(x[i], b[i]), (x[i], a_x), (p[i], a_x), (x[i], x[i])];
                        for (sums, (left, right)) in sums.iter_mut().zip(factors) {
                            let sum = &mut S::as_mut_simd_f64s(sums).0[i];
                            *sum = simd.add_f64s(*sum, simd.mul_f64s(left, right));
                        }
                    }
                },
            );
            sums.map(|lanes| lanes.iter().sum())
        }
    }
    on_widest_registers(FourProducts([x, p, b, r]))
}

/// The sums of squares of `scale u`, of its second differences, and of `x`, at the stencil nodes of
/// a slab.
pub(super) fn solution_norms<T: Real>(
    operator: &Operator,
    slab: usize,
    u: &[f64],
    scale: f64,
    x: &[T],
) -> [f64; 4] {
    let dim = operator.lattice.dim;
    // The segment's own line among those around it, and the step to a neighbour along each axis.
    let (middle, steps) = ([0, 1, 4][dim - 1], &[(1, 0), (0, 1), (0, 3)][..dim]);
    vectorised(
        #[inline(always)]
        || {
            let [mut size, mut curvature, mut correction] = [[0.0; WIDTH]; 3];
            for segment in operator.segments.of(slab, 0..8) {
                for_blocks(
                    [&x[segment.first()..][..segment.len()]],
                    #[inline(always)]
                    |[x]| add_products(&mut correction, x, x),
                );
                let at = |dx, line| &u[segment.neighbour(dx, line)..][..segment.len()];
                for (axis, &(dx, lines)) in steps.iter().enumerate() {
                    let counted = if axis == 0 { scale } else { 0.0 };
                    for_blocks(
                        [at(1, middle), at(1 - dx, middle - lines), at(1 + dx, middle + lines)],
                        #[inline(always)]
                        |[own, before, after]| {
                            let second = from_fn(|lane| {
                                scale * ((before[lane] - own[lane]) + (after[lane] - own[lane]))
                            });
                            let own = from_fn(|lane| counted * own[lane]);
                            add_products(&mut curvature, second, second);
                            add_products(&mut size, own, own);
                        },
                    );
                }
            }
            [size, curvature, correction, [0.0; WIDTH]].map(|lanes| lanes.iter().sum())
        },
    )
}
