//! The loads and stores of the stencil kernels, behind a safe interface.
//!
//! A bounds check on each of 27 loads would cost more than the arithmetic. Instead [`Segments`]
//! records which addresses the segments of a slab touch, and [`Operands`] checks each vector
//! against those once. [`Nodes`] are made only here, and only from the segments of that slab.

use std::marker::PhantomData;
use std::ops::Range;

use pulp::Simd;

use crate::grid::LANES;
use crate::linalg::{Lanes, Real};
use crate::operator::{Segment, Segments};
use crate::simd::prefetch;

/// A position among the nodes around one: 0, 1 or 2 along each axis.
pub(super) type NeighbourOffset = [usize; 3];
pub(super) const OWN: NeighbourOffset = [1, 1, 1];

/// The vectors of one pass over a slab. Each pointer stands for address 0 of its vector, and is
/// valid during `'a` at the addresses that the slab's segments read, or for `out`, that they write.
#[derive(Clone, Copy)]
pub(super) struct Operands<'a, T> {
    segments: &'a Segments,
    slab: usize,
    x: *const T,
    b: *const T,
    out: *mut T,
    /// Arrays of coefficients. Any that was not set points to `b`, so that all can be read.
    coefficients: [*const f32; 28],
    borrows: PhantomData<&'a mut [T]>,
}

/// Where address 0 would lie, for a `part` of a vector that starts at address `base`. Panics unless
/// the part holds the `needed` addresses.
#[inline(always)]
fn origin<T>(base: usize, part: *const [T], needed: &Range<usize>) -> *const T {
    assert!(base <= needed.start && needed.end <= base + part.len());
    part.cast::<T>().wrapping_sub(base)
}

impl<'a, T: Real> Operands<'a, T> {
    /// `x` and `out` are parts of vectors, each with the address at which it starts. With no `x`,
    /// the pass works in place on `out`. Panics if a vector lacks an address that the pass needs.
    #[inline(always)]
    pub fn new(
        segments: &'a Segments,
        slab: usize,
        x: Option<(usize, &'a [T])>,
        b: &'a [T],
        (base, out): (usize, &'a mut [T]),
    ) -> Self {
        let [reads, writes] = segments.reads_and_writes(slab);
        let out = origin(base, std::ptr::from_mut(out), if x.is_some() { writes } else { reads });
        let x = x.map_or(out, |(base, x)| origin(base, x, reads));
        let coefficients = [origin(0, bytemuck::cast_slice::<T, f32>(b), reads); 28];
        let (b, out) = (origin(0, b, reads), out.cast_mut());
        Self { segments, slab, x, b, out, coefficients, borrows: PhantomData }
    }

    /// Makes `values`, by address, the coefficients of number `array`. Panics if they are too few.
    pub fn set_coefficients(&mut self, array: usize, values: &'a [f32]) {
        let [reads, _] = self.segments.reads_and_writes(self.slab);
        self.coefficients[array] = origin(0, values, reads);
    }

    /// Calls `visit` with the number and the first nodes of each segment of some `colours`, in the
    /// order of [`Segments::in_strips`].
    #[inline(always)]
    pub fn for_segments<S: Simd, const DIM: usize>(
        &self,
        simd: S,
        colours: &[usize],
        strip: usize,
        mut visit: impl FnMut(usize, Nodes<T, S, DIM>),
    ) {
        const { assert!(Lanes::<T, S>::WIDTH <= LANES) };
        // The operands and each segment are copied, so that stores cannot alias them and they can
        // stay in registers. The copy panics if the segments are not of dimension `DIM`.
        let operands = *self;
        for (number, segment) in self.segments.in_strips(self.slab, colours, strip) {
            let words = &mut [0; 19][..const { Segments::stride_in(DIM) }];
            words.copy_from_slice(segment.0);
            visit(number, Nodes { simd, operands: &operands, segment: Segment(words), along: 0 });
        }
    }
}

/// As many consecutive nodes of a segment as a register holds.
#[derive(Clone, Copy)]
pub(super) struct Nodes<'a, T, S, const DIM: usize> {
    simd: S,
    operands: &'a Operands<'a, T>,
    /// A segment of the operands' slab, and the number of a node in it.
    segment: Segment<'a>,
    along: usize,
}

impl<T: Real, S: Simd, const DIM: usize> Nodes<'_, T, S, DIM> {
    /// For these nodes and all after them in the segment, stores `value(nodes)` in `out`. It
    /// prefetches `x` and `b` the given numbers of addresses `ahead`.
    #[inline(always)]
    pub fn store_each(mut self, ahead: [usize; 2], mut value: impl FnMut(Self) -> Lanes<T, S>) {
        let Operands { x, b, out, .. } = *self.operands;
        while self.along < self.segment.len() {
            let address = self.segment.first() + self.along;
            prefetch(x.wrapping_add(address + ahead[0]));
            prefetch(b.wrapping_add(address + ahead[1]));
            let result = value(self);
            // SAFETY: only the segment's own nodes are written. `Operands::new` checked `out` for
            // those, and borrows it exclusively.
            unsafe { result.store(out.wrapping_add(address), self.segment.len() - self.along) };
            self.along += Lanes::<T, S>::WIDTH;
        }
    }

    /// The address of the first node's neighbour. The `LANES` addresses from there on are among the
    /// slab's reads, as `along` lies in the segment.
    #[inline(always)]
    fn address(self, [dx, dy, dz]: NeighbourOffset) -> usize {
        self.segment.neighbour(dx, [0, dy, dy + 3 * dz][DIM - 1]) + self.along
    }

    #[inline(always)]
    pub fn x(self, offset: NeighbourOffset) -> Lanes<T, S> {
        // SAFETY: a register at any `address` lies in the slab's reads, for which `x` was checked.
        unsafe { Lanes::load(self.simd, self.operands.x.wrapping_add(self.address(offset))) }
    }

    #[inline(always)]
    pub fn b(self) -> Lanes<T, S> {
        // SAFETY: a register at any `address` lies in the slab's reads, for which `b` was checked.
        unsafe { Lanes::load(self.simd, self.operands.b.wrapping_add(self.address(OWN))) }
    }

    #[inline(always)]
    pub fn coefficient(self, array: usize, offset: NeighbourOffset) -> Lanes<T, S> {
        let from = self.operands.coefficients[array].wrapping_add(self.address(offset));
        // SAFETY: a register at any `address` lies in the slab's reads, and each array was checked.
        unsafe { Lanes::load_single(self.simd, from) }
    }
}
