//! The entries of the patch, in *triples*: the couplings to three DoFs with consecutive compact
//! numbers. A row's three neighbours on one line take one index and one vector instruction.
//!
//! Each entry is kept in two halves that add up to double precision. A cycle in single precision
//! reads only the rounded half, so it needs no copy. A row of 27 entries takes 252 bytes in all.

use std::ops::Range;

use sprs::CsMatI;

use crate::linalg::Real;

/// The triples of some rows, each row in multiples of its [unit](unit_of). The CPU kernel's unsafe
/// code relies on `reached` matching the columns, so the fields are private and never change.
pub(crate) struct PackedTriples {
    /// The rounded entries, by the compact number of each triple's first DoF. One more row holds a
    /// triple of zeros, so that four numbers can be read at any other.
    rounded: CsMatI<[f32; 3], u32>,
    remainders: Vec<[i32; 3]>,
    reached: Range<usize>,
}

impl PackedTriples {
    /// Both arguments end with the triple of zeros.
    pub(super) fn new(rounded: CsMatI<[f32; 3], u32>, remainders: Vec<[i32; 3]>) -> Self {
        let columns = rounded.indices()[..rounded.indices().len() - 1].iter();
        let widen = |[low, high]: [usize; 2], at: usize| [low.min(at), high.max(at + 4)];
        let [low, high] = columns.map(|&at| at as usize).fold([usize::MAX, 0], widen);
        Self { rounded, remainders, reached: low..high }
    }

    /// Bounds on the compact numbers that are read by taking four values at each triple's column.
    #[inline(always)]
    pub fn reached(&self) -> &Range<usize> {
        &self.reached
    }

    /// The columns of `count` triples from number `first` on, and the two halves of their entries
    /// with those of one more triple. Panics if there are not so many.
    #[inline(always)]
    pub fn padded(&self, first: usize, count: usize) -> (&[u32], &[[f32; 3]], &[[i32; 3]]) {
        let columns = &self.rounded.indices()[first..][..=count][..count];
        (columns, &self.rounded.data()[first..][..=count], &self.remainders[first..][..=count])
    }

    /// The exact entries of a row, zeros included, each with the compact number of its column.
    pub(super) fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.rounded.indptr().outer_inds_sz(row).flat_map(move |at| {
            let exact = move |i: usize| rejoin(self.rounded.data()[at][i], self.remainders[at][i]);
            (self.rounded.indices()[at] as usize..).zip((0..3).map(exact))
        })
    }
}

/// The power of two that a row's entries are stored as multiples of. That keeps them within the
/// range of single precision, whatever the contrast and however small the sliver.
#[inline(always)]
pub(super) fn unit_of(diagonal: f64) -> f64 {
    let unit = f64::from_bits(diagonal.to_bits() & f64::INFINITY.to_bits());
    if unit > 0.0 { unit } else { 1.0 }
}

/// The numbers that a row needs besides its entries.
#[derive(Clone, Copy)]
pub(crate) struct Scales<T> {
    pub row_sum: T,
    pub unit: T,
    /// One over the diagonal; zero where that is not positive and finite in this precision.
    pub inverse: T,
}

impl<T: Real> Scales<T> {
    #[inline(always)]
    pub fn new(row_sum: f64, diagonal: f64) -> Self {
        let inverse = T::of(diagonal.recip());
        let is_number = diagonal > 0.0 && inverse.into().is_finite();
        let (row_sum, unit) = (T::of(row_sum), T::of(unit_of(diagonal)));
        Self { row_sum, unit, inverse: if is_number { inverse } else { T::default() } }
    }

    #[inline(always)]
    pub fn cast<U: Real>(self) -> Scales<U> {
        let cast = |value: T| U::of(value.into());
        Scales { row_sum: cast(self.row_sum), unit: cast(self.unit), inverse: cast(self.inverse) }
    }
}

/// An entry in single precision, and its remainder: how many numbers of double precision lie from
/// there to the entry itself. An entry under 1e-38 of its row's diagonal keeps no remainder.
#[inline(always)]
pub(super) fn split(entry: f64) -> (f32, i32) {
    let rounded = entry as f32;
    let remainder = entry.to_bits().wrapping_sub(f64::from(rounded).to_bits()) as i32;
    (rounded, if rounded.abs() >= f32::MIN_POSITIVE { remainder } else { 0 })
}

/// The inverse of [`split`].
#[inline(always)]
pub(crate) fn rejoin(rounded: f32, remainder: i32) -> f64 {
    f64::from_bits(f64::from(rounded).to_bits().wrapping_add_signed(remainder.into()))
}

#[test]
fn splitting_an_entry_loses_no_bit() {
    let random = (0..1000).map(|i| crate::testing::noise(i) * 10f64.powi(i as i32 % 60 - 30));
    for entry in random.chain([0.0, 1.0, 1.0 - f64::EPSILON, -2.0 + 1e-9]) {
        let (rounded, remainder) = split(entry);
        assert_eq!((rounded, rejoin(rounded, remainder)), (entry as f32, entry));
    }
}
