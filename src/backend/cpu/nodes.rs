//! The products of the regular rows with a vector, for a register of nodes.

use std::marker::PhantomData;

use pulp::Simd;

use super::weights::Weights;
use crate::grid::has_bit;
use crate::linalg::{Lanes, Real};
use crate::operator::Segment;

/// The kinds of kernel: elements with the same coefficients or each with its own, and the other
/// two schemes.
pub(super) const UNIFORM: u8 = 0;
pub(super) const VARYING: u8 = 1;
pub(super) const VOLUMES: u8 = 2;
pub(super) const DENSE: u8 = 3;
/// Uniform cubes with no reaction, which do not couple neighbours along an axis.
pub(super) const CUBIC: u8 = 4;

/// A position among the nodes around one: 0, 1 or 2 along each axis.
type Offset = [usize; 3];
pub(super) const CENTRE: Offset = [1, 1, 1];

/// A register of consecutive nodes of a segment.
#[derive(Clone, Copy)]
pub(super) struct Nodes<'a, T, S, const DIM: usize> {
    simd: S,
    segment: Segment<'a>,
    along: usize,
    precision: PhantomData<T>,
}

/// Repeats a block for each value, so that every index in it is a constant and every array lives
/// in registers. The compiler does not unroll loops this large by itself.
macro_rules! unrolled {
    ($name:ident in [$($value:expr),*] $body:block) => {{ $({ let $name: usize = $value; $body })* }};
}

/// Repeats a block for each neighbour, with its offset and its class.
macro_rules! for_neighbours {
    ($offset:ident, $class:ident, $body:block) => {
        unrolled!(dz in [0, 1, 2] { if DIM > 2 || dz == 1 {
            unrolled!(dy in [0, 1, 2] { if DIM > 1 || dy == 1 {
                unrolled!(dx in [0, 1, 2] {
                    let ($offset, $class) = ([dx, dy, dz], usize::from(dx != 1) + 2 * usize::from(dy != 1) + 4 * usize::from(dz != 1));
                    if $class != 0 { $body }
                })
            }})
        }})
    };
}

impl<'a, T: Real, S: Simd, const DIM: usize> Nodes<'a, T, S, DIM> {
    /// Those from number `along` on.
    #[inline(always)]
    pub fn new(simd: S, segment: Segment<'a>, along: usize) -> Self {
        Self { simd, segment, along, precision: PhantomData }
    }

    #[inline(always)]
    fn address(self, [dx, dy, dz]: Offset) -> usize {
        let line = [0, dy, dy + 3 * dz][DIM - 1];
        self.segment.neighbour(dx, line) + self.along
    }

    #[inline(always)]
    pub fn load(self, vector: *const T, offset: Offset) -> Lanes<T, S> {
        // SAFETY: a segment's neighbours lie in its slab and the two next to it, for which
        // `Kernel::new` checked the vectors, and every slab ends with a register of padding.
        unsafe { Lanes::load(self.simd, vector.wrapping_add(self.address(offset))) }
    }

    /// `Σ a_ij x_j` for uniform coefficients, over the neighbours at `dx - 1` along x or else over
    /// all. With `differences`, the value at their middle is taken off each.
    #[inline(always)]
    pub fn plane<const KIND: u8>(
        self,
        weights: &Weights<T, S>,
        x: *const T,
        dx: Option<usize>,
        differences: bool,
    ) -> Lanes<T, S> {
        // Adding -0 changes nothing, so the compiler drops the first addition.
        let (middle, mut total) =
            (self.load(x, [dx.unwrap_or(1), 1, 1]), Lanes::splat(self.simd, -0.0));
        let mut sums: [Option<Lanes<T, S>>; 8] = [None; 8];
        for_neighbours!(offset, class, {
            let is_zero = KIND == CUBIC && class.is_power_of_two()
                || differences && class == 1 && dx.is_some();
            if (dx.is_none() || dx == Some(offset[0])) && !is_zero {
                let value = self.load(x, offset);
                let value = if differences { value - middle } else { value };
                sums[class] = Some(if let Some(sum) = sums[class] { sum + value } else { value });
            }
        });
        unrolled!(class in [1, 2, 3, 4, 5, 6, 7] {
            if let Some(sum) = sums[class] {
                total = total + weights.stiffness[class] * sum;
            }
        });
        total
    }

    /// The same over all. In 3D, the plane to the left of a node is not summed again: it is the one
    /// to the right of the node before, and `carry` starts with the first.
    #[inline(always)]
    pub fn neighbours<const KIND: u8>(
        self,
        weights: &Weights<T, S>,
        x: *const T,
        differences: bool,
        carry: &mut Lanes<T, S>,
    ) -> Lanes<T, S> {
        if DIM < 3 {
            return self.plane::<KIND>(weights, x, None, differences);
        }
        let (right, own) =
            (self.plane::<KIND>(weights, x, Some(2), differences), self.load(x, CENTRE));
        let total =
            (right.delayed(carry) + right) + self.plane::<KIND>(weights, x, Some(1), differences);
        if !differences {
            return total;
        }
        total
            + weights.plane_sum
                * ((self.load(x, [0, 1, 1]) - own) + (self.load(x, [2, 1, 1]) - own))
    }

    /// `A x` and the diagonal.
    #[inline(always)]
    pub fn varying_product(
        self,
        weights: &Weights<T, S>,
        x: *const T,
        own: Lanes<T, S>,
    ) -> (Lanes<T, S>, Lanes<T, S>) {
        let (product, total) = self.form(weights.diffusion, &weights.stiffness, x, own);
        let diagonal = weights.stiffness[0] * total;
        let Some(reaction) = weights.reaction else { return (product, diagonal) };
        let (mass, total) = self.form(reaction, &weights.mass, x, own);
        (product + mass + weights.row_sum * total * own, diagonal + weights.mass[0] * total)
    }

    #[inline(always)]
    pub fn load_single(self, numbers: *const f32, offset: Offset) -> Lanes<T, S> {
        // SAFETY: as in `load`, since coefficients and stencils follow the operator's layout.
        unsafe { Lanes::load_single(self.simd, numbers.wrapping_add(self.address(offset))) }
    }

    /// `A x` and the diagonal, with harmonic means across the faces.
    #[inline(always)]
    pub fn volumes_product(
        self,
        weights: &Weights<T, S>,
        x: *const T,
        own: Lanes<T, S>,
    ) -> (Lanes<T, S>, Lanes<T, S>) {
        let (k, zero) =
            (self.load_single(weights.diffusion, CENTRE), Lanes::splat(self.simd, -0.0));
        let (mut product, mut diagonal, guarded) = (zero, zero, k + weights.tiny);
        for_neighbours!(offset, class, {
            if class.is_power_of_two() {
                let other = self.load_single(weights.diffusion, offset);
                let coupling = other * (weights.stiffness[class / 2] * k / (guarded + other));
                (product, diagonal) =
                    (product + coupling * (own - self.load(x, offset)), diagonal + coupling);
            }
        });
        (product, diagonal)
    }

    /// `A x`, from stored stencils.
    #[inline(always)]
    pub fn dense_product(
        self,
        weights: &Weights<T, S>,
        x: *const T,
        own: Lanes<T, S>,
    ) -> Lanes<T, S> {
        // By the line's place along y, so that the additions do not all wait for each other.
        let zero = Lanes::splat(self.simd, -0.0);
        let mut sums = [self.load_single(weights.dense[13], CENTRE) * own, zero, zero];
        for_neighbours!(offset, class, {
            let (number, line) = (offset[0] + 3 * offset[1] + 9 * offset[2], offset[1]);
            let coupling =
                self.load_single(weights.dense[number], if number > 13 { CENTRE } else { offset });
            sums[line] = sums[line] + coupling * (self.load(x, offset) - own);
        });
        sums[0] + sums[1] + sums[2]
    }

    /// `Σ a_ij (x_j - x_i)` for one coefficient and its element, and the coefficient's sum over
    /// the cells around. `a_ij` is the element's entry times the sum over the cells at both nodes.
    #[inline(always)]
    fn form(
        self,
        coefficient: *const f32,
        element: &[Lanes<T, S>; 8],
        x: *const T,
        own: Lanes<T, S>,
    ) -> (Lanes<T, S>, Lanes<T, S>) {
        let zero = Lanes::splat(self.simd, -0.0);
        let mut cells = [zero; 8];
        unrolled!(cell in [0, 1, 2, 3, 4, 5, 6, 7] {
            if cell < 1 << DIM {
                cells[cell] = self.load_single(coefficient, [cell & 1, cell >> 1 & 1, cell >> 2]);
            }
        });
        let mut sums = [zero; 8];
        for_neighbours!(offset, class, {
            sums[class] =
                sums[class] + Self::shared(&cells, offset, zero) * (self.load(x, offset) - own);
        });
        let mut total = zero;
        unrolled!(class in [1, 2, 3, 4, 5, 6, 7] {
            if class < 1 << DIM {
                total = total + element[class] * sums[class];
            }
        });
        (total, Self::shared(&cells, CENTRE, zero))
    }

    /// The sum over the cells that a node shares with its neighbour at `offset`. It goes pairwise,
    /// so that the neighbours have partial sums in common.
    #[inline(always)]
    fn shared(cells: &[Lanes<T, S>; 8], offset: Offset, zero: Lanes<T, S>) -> Lanes<T, S> {
        let mut sums = *cells;
        unrolled!(axis in [0, 1, 2] {
            unrolled!(cell in [0, 1, 2, 3, 4, 5, 6, 7] {
                if axis < DIM && cell < 1 << DIM && !has_bit(cell, axis) {
                    let (lower, upper) = (sums[cell], sums[cell | 1 << axis]);
                    sums[cell] = if offset[axis] == 2 { zero } else { lower } + if offset[axis] == 0 { zero } else { upper };
                }
            });
        });
        sums[0]
    }
}
