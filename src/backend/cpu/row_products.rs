//! The product of a stencil row with `x` under each scheme, for a register of nodes.
//!
//! Residuals are formed as `b_i - row_sum x_i - Σ a_ij (x_j - x_i)`, in which a constant cancels
//! exactly. The *class* of a neighbour has a bit for each axis along which it is displaced.

use pulp::Simd;

use super::nodes::{NeighbourOffset, Nodes, OWN};
use crate::linalg::{Lanes, Real};
use crate::operator::{CENTRE, Operator, Scheme, face_weights};

/// The kinds of kernel: Q1 elements with uniform or varying coefficients, finite volumes, and
/// stored stencils.
pub(super) const UNIFORM: u8 = 0;
pub(super) const VARYING: u8 = 1;
pub(super) const VOLUMES: u8 = 2;
pub(super) const STORED: u8 = 3;
/// Uniform cubes with no reaction, which do not couple neighbours along an axis.
pub(super) const CUBIC: u8 = 4;

/// The arrays of coefficients where the cells have their own.
pub(super) const DIFFUSION: usize = 0;
pub(super) const REACTION: usize = 1;
/// Stored stencils have an array for each of the 27 offsets, with the row sum in place of the
/// diagonal entry, and then this one.
pub(super) const INVERSE_DIAGONAL: usize = 27;

/// Added to a divisor, so that a node of an image with no DoF (a row of zeros) stays as it is.
const TINY: f64 = 1e-37;

/// Repeats a block for each value, so that every index in it is a constant and every array lives
/// in registers. The compiler does not unroll loops this large by itself.
macro_rules! unrolled {
    ($name:ident in [$($value:expr),*] $body:block) => {{ $({ const $name: usize = $value; $body })* }};
}

/// Repeats a block for each neighbour in `DIM` dimensions, with its offset and its class.
macro_rules! for_neighbours {
    ($offset:ident, $class:ident, $body:block) => {
        unrolled!(DZ in [0, 1, 2] { unrolled!(DY in [0, 1, 2] { unrolled!(DX in [0, 1, 2] {
            const $class: usize = (DX != 1) as usize + 2 * (DY != 1) as usize + 4 * (DZ != 1) as usize;
            if const { $class != 0 && $class < 1 << DIM } {
                let $offset = [DX, DY, DZ];
                $body
            }
        })})})
    };
}

/// The constants of a level's stencil, in registers.
pub(super) struct StencilWeights<T: Real, S: Simd, const DIM: usize> {
    simd: S,
    /// By class: the whole coupling for uniform coefficients, and else the entries of the unit
    /// elements. For finite volumes, `stiffness` holds twice the face weight of each axis.
    stiffness: [Lanes<T, S>; 8],
    mass: [Lanes<T, S>; 8],
    /// The sum of a uniform row, or else of a row of the unit mass element.
    row_sum: Lanes<T, S>,
    /// One over the diagonal of a uniform row, and the sum of its couplings to one side along x.
    inverse: Lanes<T, S>,
    plane_sum: Lanes<T, S>,
    has_reaction: bool,
    tiny: Lanes<T, S>,
}

impl<T: Real, S: Simd, const DIM: usize> StencilWeights<T, S, DIM> {
    /// The weights of an operator's scheme, or those of some `uniform` coefficients in its place.
    #[inline(always)]
    pub fn new(simd: S, operator: &Operator, uniform: Option<[f64; 2]>) -> Self {
        let Operator { stencil, lattice, scheme, .. } = operator;
        let (mut stiffness, row_sum) = match (uniform, scheme) {
            (Some(both), _) | (None, &Scheme::Uniform(both)) => {
                (stencil.couplings(both), both[1] * lattice.cell_volume())
            }
            _ => (stencil.stiffness, stencil.corner_volume),
        };
        if let Scheme::Volumes(_) = scheme {
            stiffness[..3].copy_from_slice(&face_weights(lattice).map(|weight| 2.0 * weight));
        }
        let zero = Lanes::splat(simd, 0.0);
        let plane_sum = stiffness[1] + 2.0 * (stiffness[3] + stiffness[5]) + 4.0 * stiffness[7];
        let mut weights = Self {
            simd,
            stiffness: [zero; 8],
            mass: [zero; 8],
            row_sum: Lanes::splat(simd, row_sum),
            inverse: Lanes::splat(simd, stiffness[0].recip()),
            plane_sum: Lanes::splat(simd, plane_sum),
            has_reaction: scheme.cell_coefficients().is_some_and(|cells| cells.reaction.is_some()),
            tiny: Lanes::splat(simd, TINY),
        };
        for (class, &entry) in stiffness.iter().enumerate() {
            weights.stiffness[class] = Lanes::splat(simd, entry);
            weights.mass[class] = Lanes::splat(simd, stencil.mass[class]);
        }
        weights
    }

    /// Minus zero: adding it changes no number, so the compiler drops a sum's first addition.
    #[inline(always)]
    fn zero(&self) -> Lanes<T, S> {
        Lanes::splat(self.simd, -0.0)
    }

    /// From `first` to the end of its segment, stores `x + ω (b - A x) / diagonal` for a relaxation
    /// `weight` ω, and else `b - A x`. See [`Nodes::store_each`] for `ahead`.
    #[inline(always)]
    pub fn apply<const KIND: u8>(
        &self,
        first: Nodes<T, S, DIM>,
        weight: Option<f64>,
        ahead: [usize; 2],
    ) {
        let omega = Lanes::splat(self.simd, weight.unwrap_or(0.0));
        let complement = Lanes::splat(self.simd, 1.0 - weight.unwrap_or(0.0));
        let mut carry = self.zero();
        if const { DIM == 3 && (KIND == UNIFORM || KIND == CUBIC) } {
            carry = self.plane::<KIND>(first, Some(0), weight.is_none());
        }
        first.store_each(
            ahead,
            #[inline(always)]
            |nodes| {
                let (own, b) = (nodes.x(OWN), nodes.b());
                // Each `const` keeps the other kinds' code out of this one's compilation.
                if const { KIND == UNIFORM || KIND == CUBIC } {
                    if weight.is_some() {
                        let others = self.neighbours::<KIND>(nodes, false, &mut carry);
                        return complement * own + (b - others) * (omega * self.inverse);
                    }
                    let product = self.neighbours::<KIND>(nodes, true, &mut carry);
                    b - if KIND == CUBIC { product } else { product + self.row_sum * own }
                } else if const { KIND == STORED } {
                    let residual = b - self.stored(nodes, own);
                    let Some(_) = weight else { return residual };
                    own + omega * nodes.coefficient(INVERSE_DIAGONAL, OWN) * residual
                } else {
                    let [product, diagonal] = if const { KIND == VARYING } {
                        self.elements(nodes, own)
                    } else {
                        self.volumes(nodes, own)
                    };
                    let Some(_) = weight else { return b - product };
                    own + omega * (b - product) / (diagonal + self.tiny)
                }
            },
        );
    }

    /// `Σ a_ij x_j` for uniform coefficients, over the neighbours in the plane at offset `dx` along
    /// x, or else over all. With `differences`, the value in the plane's middle is taken off each.
    #[inline(always)]
    fn plane<const KIND: u8>(
        &self,
        nodes: Nodes<T, S, DIM>,
        dx: Option<usize>,
        differences: bool,
    ) -> Lanes<T, S> {
        let middle = nodes.x([dx.unwrap_or(1), 1, 1]);
        let (mut sums, mut total) = ([None::<Lanes<T, S>>; 8], self.zero());
        for_neighbours!(offset, CLASS, {
            let is_zero = KIND == CUBIC && CLASS.is_power_of_two()
                || differences && CLASS == 1 && dx.is_some();
            if (dx.is_none() || dx == Some(offset[0])) && !is_zero {
                let value = nodes.x(offset);
                let value = if differences { value - middle } else { value };
                sums[CLASS] = Some(if let Some(sum) = sums[CLASS] { sum + value } else { value });
            }
        });
        unrolled!(CLASS in [1, 2, 3, 4, 5, 6, 7] {
            if let Some(sum) = sums[CLASS] {
                total = total + self.stiffness[CLASS] * sum;
            }
        });
        total
    }

    /// `Σ a_ij x_j` over all neighbours for uniform coefficients, or with `differences`,
    /// `Σ a_ij (x_j - x_i)`. In 3D the plane to the left of a node is the one to the right of the
    /// node before, so it is summed once; `carry` brings it over from the previous register.
    #[inline(always)]
    fn neighbours<const KIND: u8>(
        &self,
        nodes: Nodes<T, S, DIM>,
        differences: bool,
        carry: &mut Lanes<T, S>,
    ) -> Lanes<T, S> {
        if DIM < 3 {
            return self.plane::<KIND>(nodes, None, differences);
        }
        let (right, own) = (self.plane::<KIND>(nodes, Some(2), differences), nodes.x(OWN));
        let total =
            (right.delayed(carry) + right) + self.plane::<KIND>(nodes, Some(1), differences);
        if !differences {
            return total;
        }
        total + self.plane_sum * ((nodes.x([0, 1, 1]) - own) + (nodes.x([2, 1, 1]) - own))
    }

    /// `A x` and the diagonal, for elements that each have their own coefficients.
    #[inline(always)]
    fn elements(&self, nodes: Nodes<T, S, DIM>, own: Lanes<T, S>) -> [Lanes<T, S>; 2] {
        let [product, total] = self.form(nodes, DIFFUSION, &self.stiffness, own);
        let diagonal = self.stiffness[0] * total;
        if !self.has_reaction {
            return [product, diagonal];
        }
        let [mass, total] = self.form(nodes, REACTION, &self.mass, own);
        [product + mass + self.row_sum * total * own, diagonal + self.mass[0] * total]
    }

    /// `A x` and the diagonal, for finite volumes with harmonic means across the faces.
    #[inline(always)]
    fn volumes(&self, nodes: Nodes<T, S, DIM>, own: Lanes<T, S>) -> [Lanes<T, S>; 2] {
        let k = nodes.coefficient(DIFFUSION, OWN);
        let (mut product, mut diagonal, guarded) = (self.zero(), self.zero(), k + self.tiny);
        for_neighbours!(offset, CLASS, {
            if const { CLASS.is_power_of_two() } {
                let other = nodes.coefficient(DIFFUSION, offset);
                let coupling = other * (self.stiffness[CLASS / 2] * k / (guarded + other));
                product = product + coupling * (own - nodes.x(offset));
                diagonal = diagonal + coupling;
            }
        });
        [product, diagonal]
    }

    /// `A x` from stored stencils. A coupling is held by the earlier of its two nodes.
    #[inline(always)]
    fn stored(&self, nodes: Nodes<T, S, DIM>, own: Lanes<T, S>) -> Lanes<T, S> {
        // One sum for each offset along y, so that the additions do not all wait for each other.
        let mut sums = [nodes.coefficient(CENTRE, OWN) * own, self.zero(), self.zero()];
        for_neighbours!(offset, CLASS, {
            let (array, line) = (offset[0] + 3 * offset[1] + 9 * offset[2], offset[1]);
            let coupling = nodes.coefficient(array, if array > CENTRE { OWN } else { offset });
            sums[line] = sums[line] + coupling * (nodes.x(offset) - own);
        });
        sums[0] + sums[1] + sums[2]
    }

    /// `Σ a_ij (x_j - x_i)` for the coefficient in `array`, and its sum over the cells around node
    /// `i`. Here `a_ij` is the unit `element`'s entry times the sum over the cells at both nodes.
    #[inline(always)]
    fn form(
        &self,
        nodes: Nodes<T, S, DIM>,
        array: usize,
        element: &[Lanes<T, S>; 8],
        own: Lanes<T, S>,
    ) -> [Lanes<T, S>; 2] {
        let (mut cells, mut sums, mut total) = ([self.zero(); 8], [self.zero(); 8], self.zero());
        unrolled!(CELL in [0, 1, 2, 3, 4, 5, 6, 7] {
            if const { CELL < 1 << DIM } {
                cells[CELL] = nodes.coefficient(array, [CELL & 1, CELL >> 1 & 1, CELL >> 2]);
            }
        });
        for_neighbours!(offset, CLASS, {
            sums[CLASS] = sums[CLASS] + self.common(&cells, offset) * (nodes.x(offset) - own);
        });
        unrolled!(CLASS in [1, 2, 3, 4, 5, 6, 7] {
            if const { CLASS < 1 << DIM } {
                total = total + element[CLASS] * sums[CLASS];
            }
        });
        [total, self.common(&cells, OWN)]
    }

    /// The sum over the `cells` that a node has in common with its neighbour at `offset`. It goes
    /// pairwise, so that different neighbours share partial sums.
    #[inline(always)]
    fn common(&self, cells: &[Lanes<T, S>; 8], offset: NeighbourOffset) -> Lanes<T, S> {
        let mut sums = *cells;
        unrolled!(AXIS in [0, 1, 2] { unrolled!(CELL in [0, 2, 4, 6] {
            // Only the cells with no bit up to this axis lead to the final sum.
            if const { AXIS < DIM && CELL < 1 << DIM && CELL.is_multiple_of(2 << AXIS) } {
                let lower = if offset[AXIS] == 2 { self.zero() } else { sums[CELL] };
                let upper = if offset[AXIS] == 0 { self.zero() } else { sums[CELL | 1 << AXIS] };
                sums[CELL] = lower + upper;
            }
        })});
        sums[0]
    }
}
