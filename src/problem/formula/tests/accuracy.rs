//! The vectorised functions against the standard library's.

use std::f64::consts::FRAC_PI_2;

use super::{identical, values};
use crate::grid::Point;
use crate::problem::Field;

const SPECIAL: [f64; 12] =
    [0.0, 5e-324, 1e-310, 1e-160, 1.0, 709.7, 745.0, 1e22, 1e160, 1.5e308, f64::INFINITY, f64::NAN];

/// Pairs at many scales, next to the zeros of sine and cosine, and at the ends of the range.
fn arguments() -> Vec<Point> {
    let mut points = Vec::new();
    for scale in [1e-9, 0.3, 1.5, 7.0, 50.0, 800.0, 1e5] {
        let spread = |i: u32, step: f64| scale * (2.0 * (f64::from(i) * step).fract() - 1.0);
        points.extend((1..20_000).map(|i| [spread(i, 2f64.sqrt()), spread(i, 3f64.sqrt()), 0.0]));
    }
    points.extend((1..42_000).map(|k| [f64::from(k) * FRAC_PI_2, 1.0, 0.0]));
    let special = || SPECIAL.into_iter().flat_map(|x| [x, -x]);
    points.extend(special().flat_map(|x| special().map(move |y| [x, y, 0.0])));
    points
}

fn assert_within(ulps: u64, text: &str, reference: fn(f64, f64) -> f64) {
    let points = arguments();
    for (&[x, y, _], value) in points.iter().zip(values(&Field::formula(text).unwrap(), &points)) {
        let expected = reference(x, y);
        let close = value.to_bits().abs_diff(expected.to_bits()) <= ulps;
        let equal = identical(value, expected) || value == expected;
        assert!(close || equal, "{text} at {x:e}, {y:e} is {value:e}, not {expected:e}");
    }
}

#[test]
fn vectorised_functions_agree_with_the_standard_library() {
    assert_within(2, "sin(x)", |x, _| x.sin());
    assert_within(2, "cos(x)", |x, _| x.cos());
    assert_within(2, "exp(x)", |x, _| x.exp());
    assert_within(2, "ln(x)", |x, _| x.ln());
    assert_within(2, "atan(x)", |x, _| x.atan());
    assert_within(2, "atan2(y, x)", |x, y| y.atan2(x));
    assert_within(4, "tanh(x)", |x, _| x.tanh());
    assert_within(
        2,
        "hypot(x, y)",
        |x, y| if x.is_nan() || y.is_nan() { x + y } else { x.hypot(y) },
    );
}

#[test]
fn a_value_does_not_depend_on_its_neighbours() {
    let points = arguments();
    let mixed: Vec<Point> =
        points.iter().rev().take(600).chain(&points[30_000..30_100]).copied().collect();
    for text in ["sin(x)", "exp(x)", "ln(x)", "atan2(y, x)", "hypot(x, y)"] {
        let field = Field::formula(text).unwrap();
        for (&point, together) in mixed.iter().zip(values(&field, &mixed)) {
            assert!(identical(together, values(&field, &[point])[0]), "{text} at {point:?}");
        }
    }
}
