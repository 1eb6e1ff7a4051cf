//! The two plates of a sample of voxels, at 1 and at 0.

use std::sync::Arc;

use crate::error::Result;
use crate::fem::Balance;
use crate::grid::Unknown;
use crate::operator::Operator;

/// For the hot plate and the cold one, what couples to it, with the size of that coupling.
pub(super) type Plates<T> = [Vec<(T, f64)>; 2];

/// One discretisation of a sample.
pub(super) struct System {
    pub operator: Arc<Operator>,
    /// The largest diffusion over the least.
    pub contrast: f64,
    /// By the rows of the patch.
    plates: Plates<usize>,
}

impl System {
    /// `diffusions` are this rank's least and largest.
    pub fn new(operator: Operator, diffusions: [f64; 2], plates: Plates<Unknown>) -> Result<Self> {
        let [low, high] =
            operator.ranks().reduce(diffusions, |a, b| [a[0].min(b[0]), a[1].max(b[1])])?;
        let by_row = |(unknown, size)| Some((operator.patch.row(unknown)?, size));
        let plates = plates.map(|plate| plate.into_iter().filter_map(by_row).collect());
        Ok(Self { operator: Arc::new(operator), contrast: high / low, plates })
    }

    /// Adds the load to a vector of zeros, and returns about its 2-norm.
    pub fn load(&self, vector: &mut [f64]) -> Result<f64> {
        self.plates[0]
            .iter()
            .for_each(|&(row, size)| vector[self.operator.patch.address(row)] += size);
        let squares = self.plates[0].iter().map(|(_, size)| size * size).sum();
        Ok(self.operator.ranks().sum([squares])?[0].sqrt())
    }

    /// What flows in through each plate, given `u` by the patch's compact numbers, and how far it
    /// is in doubt if terms of the size `cancelled` are rounded.
    pub fn balance(&self, u: &[f64], cancelled: f64) -> Result<Balance> {
        let inflow = |plate: usize, value: f64| -> f64 {
            let at = |row: usize| u[self.operator.patch.own[row] as usize];
            self.plates[plate].iter().map(|&(row, size)| size * (value - at(row))).sum()
        };
        let [hot, cold] = self.operator.ranks().sum([inflow(0, 1.0), inflow(1, 0.0)])?;
        let sizes = (hot.abs() + cold.abs()).max(f64::MIN_POSITIVE);
        Ok(Balance {
            fluxes: vec![hot, cold],
            imbalance: (hot + cold).abs() / sizes,
            doubt: f64::EPSILON * cancelled / sizes,
            // The answer is the energy, which is far more exact than the fluxes.
            ..Balance::default()
        })
    }
}
