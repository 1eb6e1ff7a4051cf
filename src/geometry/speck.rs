//! Wires and particles narrower than two cells. Their outline is found, but the field around them
//! varies faster than a multilinear function can, so the report names them.

use std::array::from_fn;
use std::f64::consts::FRAC_PI_4;

use super::contour::{tangents, unit};
use super::trace::{Crossing, Local};
use crate::grid::Point;
use crate::problem::space::{dot, norm, step, sub};

/// Each round of the search for the middle halves its step, from a quarter of a cell.
const ROUNDS: i32 = 9;
/// One of each pair of opposite rays: the first four in 2D, and all but two of those in 3D.
const RAYS: [Point; 9] = [
    [1.0, 1.0, 0.0],
    [1.0, -1.0, 0.0],
    [1.0, 0.0, 0.0],
    [0.0, 1.0, 0.0],
    [0.0, 0.0, 1.0],
    [1.0, 1.0, 1.0],
    [1.0, 1.0, -1.0],
    [1.0, -1.0, 1.0],
    [1.0, -1.0, -1.0],
];

/// In the problem's coordinates.
#[derive(Clone, Copy)]
pub(super) struct Speck {
    pub middle: Point,
    pub width: f64,
}

impl Speck {
    /// A speck of either sign in or beside the cell, with points all round it.
    pub fn find(set: &Local) -> Option<(Self, Vec<Crossing>)> {
        [-1.0, 1.0].into_iter().find_map(|side| Self::around(set, side, deepest(set, side)?))
    }

    fn around(set: &Local, side: f64, middle: Point) -> Option<(Self, Vec<Crossing>)> {
        let ways = if set.dim() == 2 { &RAYS[..4] } else { &RAYS[2..] };
        let rays =
            ways.iter().flat_map(|&way| [-2.0, 2.0].map(|t| [middle, step(middle, t, unit(way))]));
        let hits = set.crossings(&set.scan(rays), |point| point)?;
        // At a face of the box a speck is taken to be mirrored.
        let is_in_box = |hit: &&Crossing| set.in_box(hit.at) == hit.at;
        let hits: Vec<Option<&Crossing>> =
            hits.iter().map(|hits| hits.first().filter(is_in_box)).collect();
        let chord = |pair: &[Option<&Crossing>]| Some((*pair[0]?, *pair[1]?));
        let length = |(a, b): &(Crossing, Crossing)| norm(sub(a.at, b.at));
        // The two ends of a chord across a corner do not face away from each other.
        let chords =
            hits.chunks(2).filter_map(chord).filter(|(a, b)| dot(a.normal, b.normal) < -0.3);
        let (a, b) = chords.min_by(|a, b| length(a).total_cmp(&length(b)))?;
        if length(&(a, b)) > 2.0 || goes_on(set, side, middle, a.normal) {
            return None;
        }
        let place = set.grid.placer(set.cell);
        let speck = Self { middle: place(middle), width: norm(sub(place(a.at), place(b.at))) };
        Some((speck, hits.into_iter().flatten().copied().collect()))
    }
}

/// The point near the cell where the level set lies furthest to one `side` of zero, if it gets
/// there.
fn deepest(set: &Local, side: f64) -> Option<Point> {
    let (dim, mut best) = (set.dim(), ([0.5; 3], f64::NEG_INFINITY));
    for round in 0..ROUNDS {
        let spacing = 0.25 * 0.5f64.powi(round);
        let shift = |n: usize, axis: usize| [0.0, -1.0, 1.0, -2.0, 2.0][n / [1, 5, 25][axis] % 5];
        let point = |n| set.in_box(from_fn(|axis| best.0[axis] + spacing * shift(n, axis)));
        let points: Vec<Point> = (0..5usize.pow(dim as u32)).map(point).collect();
        let (values, mut least) = (set.values(points.iter().copied()), f64::INFINITY);
        for (point, depth) in points.into_iter().zip(values.into_iter().map(|value| side * value)) {
            least = least.min(depth);
            best = if depth > best.1 { (point, depth) } else { best };
        }
        // It can get no deeper between the samples than it changes across them.
        // And a point that has taken three whole strides one way is on a slope, and in no speck.
        let is_on_slope = round == 2 && best.0[..dim].iter().any(|t| (t - 0.5).abs() > 0.87);
        if is_on_slope || best.1 + (best.1 - least) <= 0.0 {
            return None;
        }
    }
    (best.1 > 0.0).then(|| from_fn(|axis| if axis < dim { best.0[axis] } else { 0.0 }))
}

/// Whether what is thin along `normal` at `middle` is a sheet, and so goes on across it: in 3D,
/// in two neighbouring directions.
fn goes_on(set: &Local, side: f64, middle: Point, normal: Point) -> bool {
    let (count, reach) = if set.dim() == 2 { (2, 1.0) } else { (8, 2.0) };
    let [s, t] = tangents(normal);
    let ahead = |way: usize| {
        let (sine, cosine) = (FRAC_PI_4 * (way * 8 / count) as f64).sin_cos();
        step(step(middle, reach * cosine, s), reach * sine, t)
    };
    let across = |way| [-0.35, 0.35].map(|share| step(ahead(way), share * reach, normal));
    let lines = set.scan((0..count).map(across)).lines;
    let is_there = |way: usize| lines[way % count].samples.iter().any(|at| side * at.1 > 0.0);
    (0..count).any(|way| is_there(way) && (count == 2 || is_there(way + 1)))
}
