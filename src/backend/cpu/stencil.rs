//! One pass of the stencil over a slab: the choice of a kernel, and the order of the segments.

use pulp::{Simd, WithSimd};

use super::nodes::Operands;
use super::pipeline::VectorPart;
use super::row_products::{
    CUBIC, DIFFUSION, INVERSE_DIAGONAL, REACTION, STORED, StencilWeights, UNIFORM, VARYING, VOLUMES,
};
use crate::linalg::Real;
use crate::operator::{CENTRE, Operator, Scheme};
use crate::simd::{on_registers, on_widest_registers};

/// In 3D the colours take turns after this many addresses, so that they find them in cache. On a
/// box of 256³, 256 measured as fast, and 4096 and whole planes slower.
const STRIP: usize = 1024;

/// Gauss-Seidel on the stencil nodes of some `colours` in `slab`, one colour after the other.
pub(super) fn relax<T: Real>(
    operator: &Operator,
    slab: usize,
    colours: &[usize],
    x: VectorPart<T>,
    b: &[T],
) {
    let operands = &mut Operands::new(&operator.segments, slab, None, b, x);
    SlabPass { operator, slab, colours, weight: Some(1.0), operands }.run();
}

/// Sets the stencil nodes in `out`, which is `slab` alone, to `b - A x`; or, given a `weight`, to
/// `x` after a step of damped Jacobi. `x` comes with the address at which it starts.
pub(super) fn apply<T: Real>(
    operator: &Operator,
    slab: usize,
    weight: Option<f64>,
    x: (usize, &[T]),
    b: &[T],
    out: &mut [T],
) {
    let out = (operator.layout.slab(slab).start, out);
    let operands = &mut Operands::new(&operator.segments, slab, Some(x), b, out);
    SlabPass { operator, slab, colours: &[0, 1, 2, 3, 4, 5, 6, 7], weight, operands }.run();
}

struct SlabPass<'a, 'b, T> {
    operator: &'a Operator,
    slab: usize,
    colours: &'a [usize],
    /// The weight of a relaxation; `None` for the residual.
    weight: Option<f64>,
    /// Borrowed, since copying them would show in 2D, where a slab is one line.
    operands: &'b mut Operands<'a, T>,
}

impl<T: Real> SlabPass<'_, '_, T> {
    fn run(self) {
        let Operator { segments, stencil, scheme, lattice, layout, .. } = self.operator;
        if self.colours.iter().all(|&at| segments.of(self.slab, at..at + 1).next().is_none()) {
            return;
        }
        if let Some(cells) = scheme.cell_coefficients() {
            self.operands.set_coefficients(DIFFUSION, &cells.diffusion);
            cells.reaction.iter().for_each(|c| self.operands.set_coefficients(REACTION, c));
        }
        let is_cubic = lattice.dim == 3
            && [1, 2, 4].iter().all(|&class| stencil.stiffness[class] == 0.0)
            && scheme.uniform_reaction() == Some(0.0);
        match scheme {
            Scheme::Uniform(_) if is_cubic => {
                on_widest_registers(CompiledPass::<T, 3, CUBIC>(self))
            }
            Scheme::Uniform(_) => self.run_as::<UNIFORM>(),
            Scheme::Varying(_) | Scheme::Voxels(_) => self.run_as::<VARYING>(),
            Scheme::Volumes(_) => self.run_as::<VOLUMES>(),
            Scheme::Stored(stored) => {
                let (slab, last) = (self.slab, stored.count - 1);
                let array = |slab, which| stored.array(layout, slab, which);
                self.operands.set_coefficients(INVERSE_DIAGONAL, array(slab, last));
                for step in 0..last {
                    // The first two thirds of a node's earlier neighbours lie in the slab before.
                    let holder = slab - usize::from(step > last / 3);
                    self.operands.set_coefficients(CENTRE - step, array(holder, step));
                    self.operands.set_coefficients(CENTRE + step, array(slab, step));
                }
                self.run_as::<STORED>();
            }
        }
    }

    fn run_as<const KIND: u8>(self) {
        match self.operator.lattice.dim {
            // There are no images in 1D.
            1 if const { KIND <= VARYING } => on_registers(CompiledPass::<T, 1, KIND>(self)),
            2 => on_registers(CompiledPass::<T, 2, KIND>(self)),
            _ => on_registers(CompiledPass::<T, 3, KIND>(self)),
        }
    }
}

/// A pass whose dimension and kind of kernel are known to the compiler.
struct CompiledPass<'a, 'b, T, const DIM: usize, const KIND: u8>(SlabPass<'a, 'b, T>);

impl<T: Real, const DIM: usize, const KIND: u8> WithSimd for CompiledPass<'_, '_, T, DIM, KIND> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let SlabPass { operator, slab, colours, weight, operands } = self.0;
        let weights = StencilWeights::<T, S, DIM>::new(simd, operator, None);
        // How far ahead `x` and `b` are prefetched. In a sweep the last colour trails the first by
        // four slabs. Planes are too large to fetch whole, so in 3D it is a few lines further on,
        // and for `x` in the next plane.
        let len = operator.layout.slab(slab).len();
        let (ahead, strip) = match DIM {
            3 => ([len + 2 * STRIP, STRIP], STRIP),
            _ => ([if colours.len() < 8 { 7 * len } else { 3 * len }; 2], usize::MAX),
        };
        operands.for_segments(
            simd,
            colours,
            strip,
            #[inline(always)]
            |number, first| {
                if const { KIND == VARYING }
                    && let Some(&diffusion) = operator.segment_diffusions.get(number)
                    && diffusion > 0.0
                {
                    let weights =
                        StencilWeights::new(simd, operator, Some([diffusion.into(), 0.0]));
                    return weights.apply::<UNIFORM>(first, weight, ahead);
                }
                weights.apply::<KIND>(first, weight, ahead);
            },
        );
    }
}
