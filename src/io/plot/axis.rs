//! Axes with round ticks and short labels at any magnitude.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

/// How values are spread along an axis.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scale {
    /// Equal differences are equally far apart.
    #[default]
    Linear,
    /// Equal ratios are equally far apart, with ticks at powers of 10.
    Log,
    /// Like `Log`, with ticks at powers of 2, as suits cell counts.
    Log2,
}

impl Scale {
    /// The position of `value`, which is not finite if the scale cannot show it.
    pub(super) fn forward(self, value: f64) -> f64 {
        match self {
            Self::Linear => value,
            Self::Log => value.log10(),
            Self::Log2 => value.log2(),
        }
    }

    fn back(self, position: f64) -> f64 {
        match self {
            Self::Linear => position,
            Self::Log => 10f64.powf(position),
            Self::Log2 => position.exp2(),
        }
    }
}

/// Values that differ by less than this fraction of their size are shown as one constant.
const ROUNDING: f64 = 1e-9;

/// An interval of values, with its ticks.
#[derive(Clone, Debug)]
pub(super) struct Axis {
    scale: Scale,
    /// The ends of the axis, after [`Scale::forward`].
    ends: [f64; 2],
    ticks: Vec<f64>,
}

impl Axis {
    /// A linear axis from `low` to `high`, with at most `most + 1` ticks.
    pub fn between(low: f64, high: f64, most: usize) -> Self {
        Self { scale: Scale::Linear, ends: [low, high], ticks: round_values(low, high, most) }
    }

    /// An axis that holds `values`, with `margin` times their spread to spare at each end.
    pub fn around(values: impl Iterator<Item = f64>, scale: Scale, margin: f64) -> Self {
        const MOST: usize = 8;
        let positions = values.map(|value| scale.forward(value)).filter(|at| at.is_finite());
        let ends = positions.map(|at| (at, at)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (low, high) = ends.unwrap_or((0.0, 1.0));
        let size = low.abs().max(high.abs());
        let spare = if high - low > (ROUNDING * size).max(f64::MIN_POSITIVE) {
            margin * (high - low)
        } else if scale == Scale::Linear && size.is_normal() {
            0.1 * size
        } else {
            1.0
        };
        let (low, high) = (low - spare, high + spare);
        let ticks = match scale {
            Scale::Linear => round_values(low, high, MOST),
            _ => powers(scale, low, high, MOST),
        };
        Self { scale, ends: [low, high], ticks }
    }

    /// Where `value` lies, from 0 at the lower end to 1 at the upper.
    pub fn fraction(&self, value: f64) -> f64 {
        let [low, high] = self.ends;
        (self.scale.forward(value) - low) / (high - low)
    }

    /// Each tick with its label.
    pub fn labels(&self) -> impl Iterator<Item = (f64, String)> {
        self.ticks.iter().map(|&tick| (tick, self.label(tick)))
    }

    /// The number of characters in the longest label.
    pub fn label_length(&self) -> usize {
        self.labels().map(|(_, label)| label.chars().count()).max().unwrap_or(0)
    }

    /// All labels of an axis are plain, or all have exponents.
    fn label(&self, tick: f64) -> String {
        let largest = self.ticks.iter().fold(0.0, |largest, tick| tick.abs().max(largest));
        let smallest = if self.scale == Scale::Linear { largest } else { self.ticks[0] };
        let plain = tick == 0.0 || (smallest >= 1e-3 && largest < 1e5);
        let unit_fraction = self.scale == Scale::Log2 && tick < 1.0 && tick.log2().fract() == 0.0;
        // Adding zero turns -0 into 0, and 13 digits drop the rounding of the tick's own product.
        let tick = format!("{tick:.12e}").parse().unwrap_or(tick) + 0.0;
        if unit_fraction {
            return format!("1/{}", tick.recip().round());
        }
        if plain { format!("{tick}") } else { format!("{tick:e}") }.replace('-', "−")
    }
}

/// The multiples between `low` and `high` of a step of 1, 2 or 5 times a power of 10.
fn round_values(low: f64, high: f64, most: usize) -> Vec<f64> {
    let least = (high - low) / most.max(1) as f64;
    let decade = 10f64.powf(least.log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * decade);
    let step = steps.find(|&step| step >= least * (1.0 - ROUNDING)).unwrap_or(10.0 * decade);
    let first = (low / step - ROUNDING).ceil();
    let multiples = (0..=most).map(|count| (first + count as f64) * step);
    multiples.take_while(|&tick| tick <= high + ROUNDING * step).collect()
}

/// The ticks of a logarithmic axis between two positions: whole powers where there are enough.
fn powers(scale: Scale, low: f64, high: f64, most: usize) -> Vec<f64> {
    let whole = low.ceil() as i32..=high.floor() as i32;
    let count = whole.clone().count();
    if count >= 3 || (scale == Scale::Log2 && count >= 2) {
        let stride = count.div_ceil(most) as i32;
        return whole.filter(|n| n % stride == 0).map(|n| scale.back(n.into())).collect();
    }
    let (low, high) = (scale.back(low), scale.back(high));
    if high < 10.0 * low {
        return round_values(low, high, most / 2 + 1);
    }
    let decades = (low.log10().floor() as i32..=high.log10() as i32).map(|n| 10f64.powi(n));
    let ticks = decades.flat_map(|decade| [decade, 2.0 * decade, 5.0 * decade]);
    ticks.filter(|tick| (low..=high).contains(tick)).collect()
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + (self.fraction(*value) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.scale.back(self.ends[0])..self.scale.back(self.ends[1])
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, tick: &f64) -> String {
        self.label(*tick)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(values: &[f64], scale: Scale) -> String {
        let axis = Axis::around(values.iter().copied(), scale, 0.0);
        axis.labels().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_at_any_magnitude() {
        assert_eq!(labels(&[-0.3, 0.3], Scale::Linear), "−0.3 −0.2 −0.1 0 0.1 0.2 0.3");
        assert_eq!(labels(&[0.0, 1.7e-25], Scale::Linear), "0 5e−26 1e−25 1.5e−25");
        assert_eq!(labels(&[1e-6, 0.0, f64::NAN, 2e-4], Scale::Log), "1e−6 1e−5 1e−4");
        assert_eq!(labels(&[0.04, 0.6], Scale::Log), "0.05 0.1 0.2 0.5");
        assert_eq!(labels(&[64.0, 256.0], Scale::Log2), "64 128 256");
        assert_eq!(labels(&[0.25, 0.0625], Scale::Log2), "1/16 1/8 1/4");
    }

    #[test]
    fn a_constant_lies_in_the_middle() {
        for value in [0.0, -3.0, 1e-25, 1e25] {
            let axis = Axis::around([value, value * (1.0 + 1e-14)].into_iter(), Scale::Linear, 0.0);
            assert!((axis.fraction(value) - 0.5).abs() < 1e-9);
            assert!(axis.ticks.len() >= 3);
        }
    }
}
