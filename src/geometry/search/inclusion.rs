//! Unresolved inclusions: wires and particles narrower than two cells. Their outline is found, but
//! the solution around them varies faster than a multilinear function can, so they get a warning.

use std::array::from_fn;
use std::f64::consts::FRAC_PI_4;

use crate::geometry::cube::{arms, tangents, unit};
use crate::geometry::levelset::{LocalLevelSet, Root};
use crate::grid::Point;
use crate::problem::space::{dot, norm, step, sub};

/// Each round of the search for the middle halves its step, from a quarter of a cell.
const ROUNDS: i32 = 9;
/// The middle of a cell, but for a shift that keeps it off any plane of symmetry.
const MIDDLE: Point = [0.503, 0.498, 0.501];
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

/// The centre and the least width of an inclusion, in the problem's coordinates.
#[derive(Clone, Copy)]
pub(crate) struct Inclusion {
    pub middle: Point,
    pub width: f64,
}

impl Inclusion {
    /// An inclusion in or beside the cell, within which the level set's sign is one of `sides`.
    /// Also returns points of its outline.
    pub fn find(set: &LocalLevelSet, sides: &[f64]) -> Option<(Self, Vec<Root>)> {
        let transect = Transect::new(set)?;
        let mut likely = sides.iter().filter(|&&side| {
            transect.peak(side).is_some_and(|peak| !is_sheet(set, side, peak, transect.way))
        });
        likely.find_map(|&side| Self::around(set, side, deepest(set, side)?))
    }

    /// Measures the inclusion at `middle` by casting rays from there.
    fn around(set: &LocalLevelSet, side: f64, middle: Point) -> Option<(Self, Vec<Root>)> {
        let ways = if set.dim() == 2 { &RAYS[..4] } else { &RAYS[2..] };
        let mut rays =
            ways.iter().flat_map(|&way| [-2.0, 2.0].map(|t| [middle, step(middle, t, unit(way))]));
        let hits = set.crossings(&set.scan(&mut rays), |point| point)?;
        // At a face of the box an inclusion is taken to be mirrored.
        let is_in_box = |hit: &&Root| set.in_box(hit.at) == hit.at;
        let hits: Vec<Option<&Root>> =
            hits.iter().map(|hits| hits.first().filter(is_in_box)).collect();
        let chord = |pair: &[Option<&Root>]| Some((*pair[0]?, *pair[1]?));
        let length = |(a, b): &(Root, Root)| norm(sub(a.at, b.at));
        // The two ends of a chord across a corner do not face away from each other.
        let chords =
            hits.chunks(2).filter_map(chord).filter(|(a, b)| dot(a.normal, b.normal) < -0.3);
        let (a, b) = chords.min_by(|a, b| length(a).total_cmp(&length(b)))?;
        if length(&(a, b)) > 2.0 || is_sheet(set, side, middle, a.normal) {
            return None;
        }
        let place = set.grid.placer(set.cell);
        let inclusion = Self { middle: place(middle), width: norm(sub(place(a.at), place(b.at))) };
        Some((inclusion, hits.into_iter().flatten().copied().collect()))
    }
}

/// The level set along its own gradient through the middle of a cell. That line crosses any
/// inclusion nearby, so a few values on it spare most cells the search for one.
struct Transect<'a> {
    set: &'a LocalLevelSet<'a>,
    way: Point,
    values: Vec<f64>,
}

impl<'a> Transect<'a> {
    /// The number of samples, which are half a cell apart.
    const COUNT: usize = 9;

    fn new(set: &'a LocalLevelSet<'a>) -> Option<Self> {
        let line = Self { set, way: set.ascent(MIDDLE)?, values: Vec::new() };
        Some(Self { values: set.values((0..Self::COUNT).map(|i| line.point(i))), ..line })
    }

    fn point(&self, i: usize) -> Point {
        step(MIDDLE, 0.5 * (i as f64 - (Self::COUNT / 2) as f64), self.way)
    }

    /// The local maximum of `side * ψ` nearest the cell's middle, if it may be positive nearby.
    fn peak(&self, side: f64) -> Option<Point> {
        let depth = |i: usize| side * self.values[i];
        let steepest =
            self.values.array_windows().fold(0.0, |most, [a, b]| (b - a).abs().max(most));
        // Beyond the box an inclusion is taken to be mirrored.
        let falls = |i: usize, end: usize| {
            let is_lower = |j: usize| depth(j) < depth(i) - 1e-6 * steepest;
            self.set.in_box(self.point(end)) != self.point(end)
                || (i.min(end)..=i.max(end)).any(is_lower)
        };
        let is_peak = |&i: &usize| {
            depth(i) >= depth(i - 1).max(depth(i + 1))
                && depth(i) + 3.0 * steepest > 0.0
                && falls(i, 0)
                && falls(i, Self::COUNT - 1)
        };
        let peaks = (1..Self::COUNT - 1).filter(is_peak);
        Some(self.point(peaks.min_by_key(|i| i.abs_diff(Self::COUNT / 2))?))
    }
}

/// The point near the cell that maximises `side * ψ`, by pattern search, if that is positive.
fn deepest(set: &LocalLevelSet, side: f64) -> Option<Point> {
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
        // Between the samples the depth gains no more than it varies across them. And a search that
        // has taken three full steps one way is on a slope, not in an inclusion.
        let is_on_slope = round == 2 && best.0[..dim].iter().any(|t| (t - 0.5).abs() > 0.87);
        if is_on_slope || best.1 + (best.1 - least) <= 0.0 {
            return None;
        }
    }
    (best.1 > 0.0).then(|| from_fn(|axis| if axis < dim { best.0[axis] } else { 0.0 }))
}

/// Whether the region at `middle`, which is thin along `normal`, is a sheet rather than an
/// inclusion. A sheet continues along a tangent: in 3D, along two neighbouring ones.
fn is_sheet(set: &LocalLevelSet, side: f64, middle: Point, normal: Point) -> bool {
    let (count, reach) = if set.dim() == 2 { (2, 1.0) } else { (8, 2.0) };
    let [s, t] = tangents(normal);
    let ahead = |way: usize| {
        let (sine, cosine) = (FRAC_PI_4 * (way * 8 / count) as f64).sin_cos();
        step(step(middle, reach * cosine, s), reach * sine, t)
    };
    // Beside one face of the box, a direction that leads out of it is reversed.
    let is_out = |point: Point| set.in_box(point) != point;
    let is_mirrored = arms(set.dim(), middle, reach).filter(|&arm| is_out(arm)).count() == 1;
    let across = |way: usize| {
        let way = if is_mirrored && is_out(ahead(way)) { way + count / 2 } else { way };
        [-0.35, 0.35].map(|t| step(ahead(way), t * reach, normal))
    };
    let mut is_there = Vec::new();
    // Most sheets go on in the first directions that are tried.
    [0..2, 2..count].into_iter().any(|ways| {
        let lines = set.scan(&mut ways.map(across)).lines;
        is_there.extend(lines.iter().map(|line| line.samples.iter().any(|at| side * at.1 > 0.0)));
        let goes = |way: usize| is_there.get(way % count) == Some(&true);
        (0..count).any(|way| goes(way) && (count == 2 || goes(way + 1)))
    })
}
