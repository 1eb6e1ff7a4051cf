//! The paper's closed forms for the penalty constant of a square cell that is cut once.

use crate::geometry::Facet;

/// `h C` for the cell that `chord` cuts, leaving `fraction` of it inside.
pub(crate) fn constant(chord: &Facet, fraction: f64) -> f64 {
    let [dx, dy] = [0, 1].map(|axis| (chord.vertices[1][axis] - chord.vertices[0][axis]).abs());
    if dx.max(dy) == 1.0 {
        // The chord joins opposite sides, so the mean of the two cut lengths is the area.
        let half = 0.5 * dx.min(dy);
        quadrilateral(fraction + half, fraction - half)
    } else if fraction <= 0.5 {
        triangle(dx, dy)
    } else {
        // No pentagon needs more than the triangle that fills half the cell: 3√2.
        triangle(1.0, 1.0)
    }
}

/// The triangle with legs `a` and `b`.
pub(crate) fn triangle(a: f64, b: f64) -> f64 {
    let (p, q) = (a.powi(4), b.powi(4));
    (3.0 * (p + q) + (3.0 * (p * p + 10.0 * p * q + q * q)).sqrt()) / (a * b * a.hypot(b).powi(3))
}

/// The quadrilateral with parallel sides `a` and `b`.
pub(crate) fn quadrilateral(a: f64, b: f64) -> f64 {
    let polynomial = |table: &[&[i32]]| {
        let horner = |row: &[i32]| row.iter().rev().fold(0.0, |sum, &c| sum * b * b + f64::from(c));
        // Row `i` multiplies `a^i`. All terms have the degree's parity, so it steps by `b²`.
        let degree = table.len() - 1;
        let term = |(i, row): (usize, &&[i32])| {
            a.powi(i as i32) * b.powi(((degree - i) % 2) as i32) * horner(row)
        };
        table.iter().enumerate().map(term).sum::<f64>()
    };
    let root = (3.0 * polynomial(DISCRIMINANT)).max(0.0).sqrt();
    (3.0 * 1f64.hypot(a - b) * polynomial(TRACE) + root) / polynomial(DENOMINATOR)
}

const TRACE: &[&[i32]] = &[&[0, 1, 0, 1], &[2, 2], &[1, -2, -1], &[2], &[0, -1], &[], &[1]];

const DISCRIMINANT: &[&[i32]] = &[
    &[0, 0, 1, 1, 10, 10, 1, 1],
    &[0, 0, 10, 32, 12, 16, 2],
    &[0, -2, -1, -32, -38, -22, -5],
    &[0, -20, -56, -32, -40, -28],
    &[1, -1, 104, 136, 63, 73],
    &[10, -56, -176, 24, -34],
    &[1, -32, 136, -84, -69],
    &[32, -32, 24, 120],
    &[10, -38, 63, -69],
    &[12, -40, -34],
    &[10, -22, 73],
    &[16, -28],
    &[1, -5],
    &[2],
    &[1],
];

const DENOMINATOR: &[&[i32]] =
    &[&[0, 1, 2, 1], &[0, 5, 6, 1], &[5, -2, -3], &[1, -2, 1], &[6, 1], &[2, -3], &[1], &[1]];
