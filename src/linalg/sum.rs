//! Long sums that lose few digits, in an order that does not depend on the processor.

use crate::simd::vectorised;

/// A running sum that carries its rounding error along, as Knuth's two-sum finds it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sum {
    rounded: f64,
    lost: f64,
}

impl Sum {
    #[inline]
    pub fn add(&mut self, term: f64) {
        let rounded = self.rounded + term;
        let taken = rounded - self.rounded;
        self.lost += (self.rounded - (rounded - taken)) + (term - taken);
        self.rounded = rounded;
    }

    pub fn total(self) -> f64 {
        self.rounded + self.lost
    }
}

/// The sum of `term` over `values`, at vector speed.
#[inline]
pub(crate) fn sum_of(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let ((blocks, rest), mut lanes) = (values.as_chunks::<16>(), [0.0; 16]);
            for block in blocks {
                lanes = std::array::from_fn(|lane| lanes[lane] + term(block[lane]));
            }
            lanes.iter().sum::<f64>() + rest.iter().map(|&value| term(value)).sum::<f64>()
        },
    )
}
