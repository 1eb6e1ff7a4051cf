//! The rows of the regular nodes, a register of them at a time.

use std::marker::PhantomData;
use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::pipeline::Window;
use crate::backend::real::{Lanes, Real};
use crate::fem::{Coefficients, Operator, Scheme, Segment, face_weights};
use crate::grid::{LANES, has_bit};
use crate::simd::{on_registers, prefetch};

/// Gauss-Seidel on the regular nodes of one colour in `slab`.
pub(super) fn relax<T: Real>(
    operator: &Operator,
    slab: usize,
    colour: usize,
    (base, x): Window<T>,
    b: &[T],
) {
    let span = base..base + x.len();
    let x = x.as_mut_ptr().wrapping_sub(base);
    Kernel::new(operator, slab, colour..colour + 1, Some(1.0), (x, span), b, x).run();
}

/// Sets the regular nodes of `slab` in `out`, which is that slab alone, to `b - A x`; or, given a
/// weight, to `x` after a step of Jacobi's method.
pub(super) fn apply<T: Real>(
    operator: &Operator,
    slab: usize,
    weight: Option<f64>,
    (base, x): (usize, &[T]),
    b: &[T],
    out: &mut [T],
) {
    let own = operator.layout.slab(slab);
    assert!(out.len() >= own.len());
    Kernel::new(
        operator,
        slab,
        0..8,
        weight,
        (x.as_ptr().wrapping_sub(base), base..base + x.len()),
        b,
        out.as_mut_ptr().wrapping_sub(own.start),
    )
    .run();
}

/// One pass over some colours of a slab. The pointers stand for address 0 of their vectors.
struct Kernel<'a, T> {
    operator: &'a Operator,
    slab: usize,
    colours: Range<usize>,
    /// The weight of a relaxation; `None` for the residual.
    weight: Option<f64>,
    x: *const T,
    b: *const T,
    out: *mut T,
}

impl<'a, T: Real> Kernel<'a, T> {
    /// `x` comes with the addresses that it is valid for, and `out` is valid for those of `slab`.
    fn new(
        operator: &'a Operator,
        slab: usize,
        colours: Range<usize>,
        weight: Option<f64>,
        (x, valid): (*const T, Range<usize>),
        b: &'a [T],
        out: *mut T,
    ) -> Self {
        let layout = &operator.layout;
        let last = (slab + 1).min(operator.lattice.slabs() - 1);
        assert!(
            valid.start <= layout.slab(slab.saturating_sub(1)).start
                && layout.slab(last).end <= valid.end
        );
        assert_eq!(b.len(), layout.len());
        Self { operator, slab, colours, weight, x, b: b.as_ptr(), out }
    }

    fn run(self) {
        if self.operator.segments.of(self.slab, self.colours.clone()).next().is_none() {
            return;
        }
        match (&self.operator.scheme, self.operator.coefficients.are_uniform()) {
            (Scheme::Elements, true) => self.run_as::<UNIFORM>(),
            (Scheme::Elements | Scheme::Voxels, _) => self.run_as::<VARYING>(),
            (Scheme::Volumes, _) => self.run_as::<VOLUMES>(),
            (Scheme::Dense(_), _) => self.run_as::<DENSE>(),
        }
    }

    fn run_as<const KIND: u8>(self) {
        match self.operator.lattice.dim {
            1 if const { KIND <= VARYING } => on_registers(Pass::<T, 1, KIND>(self)),
            2 => on_registers(Pass::<T, 2, KIND>(self)),
            _ => on_registers(Pass::<T, 3, KIND>(self)),
        }
    }
}

/// The kinds of kernel: elements with the same coefficients or each with its own, and the other
/// two schemes.
const UNIFORM: u8 = 0;
const VARYING: u8 = 1;
const VOLUMES: u8 = 2;
const DENSE: u8 = 3;

/// Added to a divisor, so that a node of an image with no unknown and a row of zeros stays as it is.
const TINY: f64 = 1e-37;

struct Pass<'a, T, const DIM: usize, const KIND: u8>(Kernel<'a, T>);

impl<T: Real, const DIM: usize, const KIND: u8> WithSimd for Pass<'_, T, DIM, KIND> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        const { assert!(Lanes::<T, S>::WIDTH <= LANES) };
        let Kernel { operator, slab, colours, weight, x, b, out } = self.0;
        let weights = Weights::new(simd, operator, slab);
        let (omega, rest) = (
            Lanes::splat(simd, weight.unwrap_or(0.0)),
            Lanes::splat(simd, 1.0 - weight.unwrap_or(0.0)),
        );
        // A sweep's last colour trails its first by four slabs. Planes are too large to fetch whole.
        let slabs_ahead = if colours.len() == 1 { 7 } else { 3 };
        let ahead = if DIM == 2 { slabs_ahead * operator.layout.slab(slab).len() } else { 1024 };
        for segment in operator.segments.of(slab, colours) {
            // A copy, which the stores cannot alias, so that it stays in registers.
            let (mut words, count) = ([0; 19], 1 + 2 * 3usize.pow(DIM as u32 - 1));
            words[..count].copy_from_slice(&segment.0[..count]);
            let segment = Segment(&words[..count]);
            let mut along = 0;
            while along < segment.len() {
                let nodes = Nodes::<T, S, DIM> { simd, segment, along, precision: PhantomData };
                prefetch(x.wrapping_add(segment.first() + along + ahead));
                prefetch(b.wrapping_add(segment.first() + along + ahead));
                let (own, b) = (nodes.load(x, CENTRE), nodes.load(b, CENTRE));
                let result = match (weight, KIND) {
                    (None, UNIFORM) => b - nodes.uniform_product(&weights, x, own),
                    (Some(_), UNIFORM) => {
                        rest * own
                            + (b - nodes.off_diagonal(&weights, x, None))
                                * (omega * weights.inverse)
                    }
                    (None, DENSE) => b - nodes.dense_product(&weights, x, own),
                    (Some(_), DENSE) => {
                        let inverse = nodes.load_single(weights.dense[27], CENTRE);
                        own + omega * inverse * (b - nodes.dense_product(&weights, x, own))
                    }
                    _ => {
                        let (product, diagonal) = match KIND {
                            VARYING => nodes.varying_product(&weights, x, own),
                            _ => nodes.volumes_product(&weights, x, own),
                        };
                        match weight {
                            Some(_) => own + omega * (b - product) / (diagonal + weights.tiny),
                            None => b - product,
                        }
                    }
                };
                // SAFETY: only the segment's own nodes are written, and they lie in its slab.
                unsafe {
                    result.store(out.wrapping_add(segment.first() + along), segment.len() - along)
                };
                along += Lanes::<T, S>::WIDTH;
            }
        }
    }
}

/// The stencil in registers. For uniform coefficients `stiffness` is the whole coupling of each
/// class; otherwise the cells' coefficients multiply it and `mass`. For volumes it is twice the
/// weight of each axis.
struct Weights<T: Real, S: Simd> {
    stiffness: [Lanes<T, S>; 8],
    mass: [Lanes<T, S>; 8],
    /// The sum of a uniform row, or that of a row of the unit mass element.
    row_sum: Lanes<T, S>,
    inverse: Lanes<T, S>,
    diffusion: *const f32,
    reaction: Option<*const f32>,
    /// Where a dense stencil's coupling at each offset lies, at the centre its sum, and last one
    /// over its diagonal.
    dense: [*const f32; 28],
    tiny: Lanes<T, S>,
}

impl<T: Real, S: Simd> Weights<T, S> {
    #[inline(always)]
    fn new(simd: S, operator: &Operator, slab: usize) -> Self {
        let Operator { scheme, stencil, coefficients, lattice, layout, .. } = operator;
        let (mut stiffness, row_sum, diffusion, reaction) = match coefficients {
            &Coefficients::Uniform { diffusion, reaction } => (
                stencil.couplings([diffusion, reaction]),
                reaction * lattice.cell_volume(),
                std::ptr::null(),
                None,
            ),
            Coefficients::Varying { diffusion, reaction } => {
                let share = lattice.cell_volume() / lattice.corners() as f64;
                (
                    stencil.stiffness,
                    share,
                    diffusion.as_ptr(),
                    reaction.as_ref().map(|values| values.as_ptr()),
                )
            }
        };
        let mut dense = [std::ptr::null(); 28];
        match scheme {
            Scheme::Volumes => {
                stiffness[..3].copy_from_slice(&face_weights(lattice).map(|weight| 2.0 * weight))
            }
            Scheme::Dense(stored) => {
                let at = |slab, which| {
                    stored.numbers.as_ptr().wrapping_add(stored.origin(layout, slab, which))
                };
                dense[27] = at(slab, stored.count - 1);
                for step in 0..stored.count - 1 {
                    // The last two thirds of the nodes after one lie in the next slab.
                    dense[13 - step] = at(slab - usize::from(step > (stored.count - 1) / 3), step);
                    dense[13 + step] = at(slab, step);
                }
            }
            Scheme::Elements | Scheme::Voxels => {}
        }
        let (tiny, zeros) = (Lanes::splat(simd, TINY), [Lanes::splat(simd, 0.0); 8]);
        let (row_sum, inverse) =
            (Lanes::splat(simd, row_sum), Lanes::splat(simd, stiffness[0].recip()));
        let mut weights = Self {
            stiffness: zeros,
            mass: zeros,
            row_sum,
            inverse,
            diffusion,
            reaction,
            dense,
            tiny,
        };
        for (class, &entry) in stiffness.iter().enumerate() {
            (weights.stiffness[class], weights.mass[class]) =
                (Lanes::splat(simd, entry), Lanes::splat(simd, stencil.mass[class]));
        }
        weights
    }
}

/// A position among the nodes around one: 0, 1 or 2 along each axis.
type Offset = [usize; 3];
const CENTRE: Offset = [1, 1, 1];

/// A register of consecutive nodes of a segment.
#[derive(Clone, Copy)]
struct Nodes<'a, T, S, const DIM: usize> {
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

impl<T: Real, S: Simd, const DIM: usize> Nodes<'_, T, S, DIM> {
    #[inline(always)]
    fn address(self, [dx, dy, dz]: Offset) -> usize {
        let line = [0, dy, dy + 3 * dz][DIM - 1];
        self.segment.neighbour(dx, line) + self.along
    }

    #[inline(always)]
    fn load(self, vector: *const T, offset: Offset) -> Lanes<T, S> {
        // SAFETY: a segment's neighbours lie in its slab and the two next to it, for which
        // `Kernel::new` checked the vectors, and every slab ends with a register of padding.
        unsafe { Lanes::load(self.simd, vector.wrapping_add(self.address(offset))) }
    }

    /// `Σ a_ij x_j` over the neighbours, or with `own` given, `Σ a_ij (x_j - x_i)`.
    #[inline(always)]
    fn off_diagonal(
        self,
        weights: &Weights<T, S>,
        x: *const T,
        own: Option<Lanes<T, S>>,
    ) -> Lanes<T, S> {
        let mut sums: [Option<Lanes<T, S>>; 8] = [None; 8];
        for_neighbours!(offset, class, {
            let value = self.load(x, offset);
            let value = if let Some(own) = own { value - own } else { value };
            sums[class] = Some(if let Some(sum) = sums[class] { sum + value } else { value });
        });
        // Adding -0 changes nothing, so the compiler drops the first addition.
        let mut total = Lanes::splat(self.simd, -0.0);
        unrolled!(class in [1, 2, 3, 4, 5, 6, 7] {
            if let Some(sum) = sums[class] {
                total = total + weights.stiffness[class] * sum;
            }
        });
        total
    }

    #[inline(always)]
    fn uniform_product(
        self,
        weights: &Weights<T, S>,
        x: *const T,
        own: Lanes<T, S>,
    ) -> Lanes<T, S> {
        weights.row_sum * own + self.off_diagonal(weights, x, Some(own))
    }

    /// `A x` and the diagonal.
    #[inline(always)]
    fn varying_product(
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
    fn load_single(self, numbers: *const f32, offset: Offset) -> Lanes<T, S> {
        // SAFETY: as in `load`, since coefficients and stencils follow the operator's layout.
        unsafe { Lanes::load_single(self.simd, numbers.wrapping_add(self.address(offset))) }
    }

    /// `A x` and the diagonal, with harmonic means across the faces.
    #[inline(always)]
    fn volumes_product(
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
    fn dense_product(self, weights: &Weights<T, S>, x: *const T, own: Lanes<T, S>) -> Lanes<T, S> {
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
