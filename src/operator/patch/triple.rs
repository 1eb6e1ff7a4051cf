//! The entries of the patch: three couplings at a time, in two halves that add up to double
//! precision.
//!
//! A cycle in single precision reads only the rounded half, so no second copy is kept for it. A row
//! of 27 entries takes 252 bytes with its indices.

use crate::linalg::Real;

/// The couplings to three unknowns with consecutive compact numbers. A row's three neighbours on
/// one line fit in one, so they take one index and one vector instruction.
pub(crate) type Triple<T> = [T; 3];

/// The power of two that a row's entries are stored as multiples of. That keeps them within the
/// range of single precision, whatever the contrast and however small the sliver.
#[inline(always)]
pub(super) fn unit_of(diagonal: f64) -> f64 {
    let unit = f64::from_bits(diagonal.to_bits() & f64::INFINITY.to_bits());
    if unit > 0.0 { unit } else { 1.0 }
}

/// What a row needs besides its entries.
#[derive(Clone, Copy)]
pub(crate) struct Scales<T> {
    pub row_sum: T,
    pub unit: T,
    /// One over the diagonal; zero where that is not a number of this precision.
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
/// there to the entry itself. What is under 1e-38 of its row's diagonal keeps no remainder.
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
