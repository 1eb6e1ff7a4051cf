//! Richardson extrapolation of one quantity, and whether its grids allow that.

/// The observed orders that are accepted. A re-entrant corner gives 4/3, a change of condition
/// along a straight side 1, and the method itself 2, which terms in h³ disturb on coarse grids.
const PLAUSIBLE: std::ops::Range<f64> = 0.5..3.3;
/// An observed order above this is more likely a disturbed 2 than a singularity's own, so the order
/// that is used rises twice as fast from here, until it is 2.
const SINGULAR: f64 = 1.4;

/// A quantity on two or three grids, as pairs of `h` and value with `h` falling.
pub struct Sequence(pub Vec<(f64, f64)>);

/// The estimated limit of a [`Sequence`] as h goes to 0.
pub struct Limit {
    pub value: f64,
    /// How far `value` may be from the true limit.
    pub uncertainty: f64,
    /// The observed order, if the changes from grid to grid have one sign and shrink.
    pub order: Option<f64>,
    /// Whether the series follows a power of `h`. If not, `value` is only its last term.
    pub is_regular: bool,
}

impl Sequence {
    /// Extrapolates to h = 0. Changes of at most `noise` count as none.
    pub fn limit(&self, noise: f64) -> Limit {
        let (last_pair, last) = (self.0.len() - 2, self.0[self.0.len() - 1].1);
        let spread = self.0.iter().map(|(_, value)| (value - last).abs()).fold(0.0, f64::max);
        if spread <= noise {
            return Limit { value: last, uncertainty: spread, order: None, is_regular: true };
        }
        let order = self.order();
        let power = match order {
            _ if last_pair == 0 => 2.0,
            Some(order) if (order - 4.0).abs() < 0.1 => 4.0,
            Some(order) if PLAUSIBLE.contains(&order) => order.max(2.0 * order - SINGULAR).min(2.0),
            // No power fits. Each pair of grids predicts the last grid's error at second order, and
            // the uncertainty is twice the larger prediction.
            _ => {
                let error = |pair: usize| {
                    let (h, value) = self.0[pair + 1];
                    (self.extrapolated(pair, 2.0) - value).abs() * (self.0[2].0 / h).powi(2)
                };
                let uncertainty = 2.0 * error(0).max(error(1));
                return Limit { value: last, uncertainty, order, is_regular: false };
            }
        };
        // What extrapolation leaves is two orders higher, so halving h divides it by 16.
        let value = self.extrapolated(last_pair, power);
        Limit { value, uncertainty: self.misfit(power) / 16.0, order, is_regular: true }
    }

    /// How far the coarser pair's limit is from the finer pair's, if the error goes as `h^power`.
    pub fn misfit(&self, power: f64) -> f64 {
        (self.extrapolated(0, power) - self.extrapolated(self.0.len() - 2, power)).abs()
    }

    /// The limit from grids `pair` and `pair + 1`, if the error goes as `h^power`.
    fn extrapolated(&self, pair: usize, power: f64) -> f64 {
        let ((coarse, a), (fine, b)) = (self.0[pair], self.0[pair + 1]);
        b + (b - a) / ((coarse / fine).powf(power) - 1.0)
    }

    /// The `p` for which `limit + c h^p` passes through three terms, by bisection.
    fn order(&self) -> Option<f64> {
        let [(h0, a), (h1, b), (h2, c)] = self.0[..] else { return None };
        let is_under =
            |p: f64| ((h0 / h1).powf(p) - 1.0) / (1.0 - (h2 / h1).powf(p)) < (a - b) / (b - c);
        let (mut low, mut high) = (0.01, 10.0);
        if !is_under(low) || is_under(high) {
            return None;
        }
        while high - low > 1e-9 {
            let middle = f64::midpoint(low, high);
            (low, high) = if is_under(middle) { (middle, high) } else { (low, middle) };
        }
        Some(low)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_power_is_found_on_uneven_steps() {
        for power in [1.0, 4.0 / 3.0, 2.0, 4.0] {
            let terms = [0.5_f64, 0.2, 0.15].map(|h| (h, 7.0 - 3.0 * h.powf(power)));
            let limit = Sequence(terms.into()).limit(0.0);
            assert!(limit.is_regular && (limit.value - 7.0).abs() < 1e-7, "{power}");
            assert!((limit.order.unwrap() - power).abs() < 1e-7);
        }
    }

    #[test]
    fn swings_and_divergence_are_not_extrapolated() {
        for values in [[1.0, 1.2, 1.1], [1.0, 2.0, 3.0], [1.0, 1.0, 1.1], [1.0, 1.1, 1.1]] {
            let limit = Sequence([4.0, 2.0, 1.0].into_iter().zip(values).collect()).limit(1e-9);
            assert!(!limit.is_regular && limit.value == values[2] && limit.uncertainty > 0.01);
        }
    }
}
