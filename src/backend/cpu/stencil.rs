//! The rows of the regular nodes, a register of them at a time.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::nodes::{CENTRE, CUBIC, DENSE, Nodes, UNIFORM, VARYING, VOLUMES};
use super::pipeline::Window;
use super::weights::Weights;
use crate::grid::LANES;
use crate::linalg::{Lanes, Real};
use crate::operator::{Operator, Scheme, Segment};
use crate::simd::{on_registers, on_widest_registers, prefetch};

/// Gauss-Seidel on the regular nodes of some colours in `slab`, one after the other.
pub(super) fn relax<T: Real>(
    operator: &Operator,
    slab: usize,
    colours: &[usize],
    (base, x): Window<T>,
    b: &[T],
) {
    let span = base..base + x.len();
    let x = x.as_mut_ptr().wrapping_sub(base);
    Kernel::new(operator, slab, colours, Some(1.0), (x, span), b, x).run();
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
        &[0, 1, 2, 3, 4, 5, 6, 7],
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
    colours: &'a [usize],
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
        colours: &'a [usize],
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
        let Operator { segments, stencil, scheme, .. } = self.operator;
        if self.colours.iter().all(|&at| segments.of(self.slab, at..at + 1).next().is_none()) {
            return;
        }
        let is_cubic = self.operator.lattice.dim == 3
            && [1, 2, 4].iter().all(|&class| stencil.stiffness[class] == 0.0)
            && scheme.uniform_reaction() == Some(0.0);
        match scheme {
            Scheme::Uniform(_) if is_cubic => on_widest_registers(Pass::<T, 3, CUBIC>(self)),
            Scheme::Uniform(_) => self.run_as::<UNIFORM>(),
            Scheme::Varying(_) | Scheme::Voxels(_) => self.run_as::<VARYING>(),
            Scheme::Volumes(_) => self.run_as::<VOLUMES>(),
            Scheme::Stored(_) => self.run_as::<DENSE>(),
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

/// In 3D the colours take turns after this many addresses, so that they find them in cache. On a box
/// of 256³, 256 measured as fast, and 4096 and whole planes slower.
const STRIP: usize = 1024;

struct Pass<'a, T, const DIM: usize, const KIND: u8>(Kernel<'a, T>);

impl<T: Real, const DIM: usize, const KIND: u8> WithSimd for Pass<'_, T, DIM, KIND> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        const { assert!(Lanes::<T, S>::WIDTH <= LANES) };
        let Kernel { operator, slab, colours, .. } = self.0;
        let weights = Weights::new(simd, operator, slab, &operator.scheme);
        // A sweep's last colour trails its first by four slabs. Planes are too large to fetch whole,
        // so there it is a few lines further on, and for `x` in the next plane.
        let (len, slabs_ahead) =
            (operator.layout.slab(slab).len(), if colours.len() < 8 { 7 } else { 3 });
        let (ahead, strip) = match DIM {
            3 => ([len + 2 * STRIP, STRIP], STRIP),
            _ => ([slabs_ahead * len; 2], usize::MAX),
        };
        for (number, segment) in operator.segments.in_strips(slab, colours, strip) {
            match operator.segment_diffusions.get(number) {
                Some(&diffusion) if KIND == VARYING && diffusion > 0.0 => {
                    let own = Scheme::Uniform([diffusion.into(), 0.0]);
                    let weights = Weights::new(simd, operator, slab, &own);
                    self.0.along::<S, DIM, UNIFORM>(simd, &weights, segment, ahead);
                }
                _ => self.0.along::<S, DIM, KIND>(simd, &weights, segment, ahead),
            }
        }
    }
}

impl<T: Real> Kernel<'_, T> {
    /// Works along one segment, and asks for `x` and `b` this far `ahead`.
    #[inline(always)]
    fn along<S: Simd, const DIM: usize, const KIND: u8>(
        &self,
        simd: S,
        weights: &Weights<T, S>,
        segment: Segment,
        ahead: [usize; 2],
    ) {
        let Self { weight, x, b, out, .. } = *self;
        let (omega, rest) = (
            Lanes::splat(simd, weight.unwrap_or(0.0)),
            Lanes::splat(simd, 1.0 - weight.unwrap_or(0.0)),
        );
        // A copy, which the stores cannot alias, so that it stays in registers.
        let (mut words, count) = ([0; 19], 1 + 2 * 3usize.pow(DIM as u32 - 1));
        words[..count].copy_from_slice(&segment.0[..count]);
        let segment = Segment(&words[..count]);
        let (mut along, mut carry) = (0, rest);
        if const { DIM == 3 && (KIND == UNIFORM || KIND == CUBIC) } {
            let first = Nodes::<T, S, DIM>::new(simd, segment, along);
            carry = first.plane::<KIND>(weights, x, Some(0), weight.is_none());
        }
        while along < segment.len() {
            let nodes = Nodes::<T, S, DIM>::new(simd, segment, along);
            prefetch(x.wrapping_add(segment.first() + along + ahead[0]));
            prefetch(b.wrapping_add(segment.first() + along + ahead[1]));
            let (own, b) = (nodes.load(x, CENTRE), nodes.load(b, CENTRE));
            let result = match (weight, KIND) {
                (None, UNIFORM | CUBIC) => {
                    let product = nodes.neighbours::<KIND>(weights, x, true, &mut carry);
                    b - if KIND == CUBIC { product } else { product + weights.row_sum * own }
                }
                (Some(_), UNIFORM | CUBIC) => {
                    let others = nodes.neighbours::<KIND>(weights, x, false, &mut carry);
                    rest * own + (b - others) * (omega * weights.inverse)
                }
                (None, DENSE) => b - nodes.dense_product(weights, x, own),
                (Some(_), DENSE) => {
                    let inverse = nodes.load_single(weights.dense[27], CENTRE);
                    own + omega * inverse * (b - nodes.dense_product(weights, x, own))
                }
                _ => {
                    let (product, diagonal) = match KIND {
                        VARYING => nodes.varying_product(weights, x, own),
                        _ => nodes.volumes_product(weights, x, own),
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
