//! The language's rules, its messages, its accuracy, and random formulas.

mod accuracy;
mod language;
mod random;

use crate::grid::{Grid, Point};
use crate::problem::{Field, Points};

/// Cell sides of 1/2, 1/4 and 1/8.
fn grid(dim: usize) -> Grid {
    Grid::with_cells(&[0.0; 3][..dim], &[1.0; 3][..dim], &[2, 4, 8][..dim]).unwrap()
}

fn values(field: &Field, at: &[Point]) -> Vec<f64> {
    let mut out = vec![0.0; at.len()];
    field.function.at(Points { grid: &grid(3), at, normals: &[] }, &mut out);
    out
}

/// Equal bits, but any NaN is as good as another.
fn identical(a: f64, b: f64) -> bool {
    a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan())
}
