//! One level set's zero contour within a cell, as a plane for each *sheet*: each nearly flat part.

use std::array::from_fn;

use super::inclusion::Inclusion;
use super::layered::Sheet;
use crate::geometry::cube::{edges, position, tangents, unit};
use crate::geometry::levelset::{
    LineScan, LocalLevelSet, ROUNDING, Root, SampledLine, within_cell,
};
use crate::grid::{Point, has_bit};
use crate::problem::Plane;
use crate::problem::space::{Bounds, area_and_centre, cross, dot, norm, step, sub};
use crate::sort;

/// Normals with a smaller dot product, 25° apart, belong to different sheets.
const ONE_SHEET: f64 = 0.9;
/// Corner values cannot represent a contour whose normals have a smaller dot product, 60° apart.
const SHARP: f64 = 0.5;
/// The most that corner values may misplace a contour: in cells, and at most half its distance from
/// a corner.
const MISPLACED: f64 = 0.05;

/// A root is moved to the linear interpolant's if that is within this fraction of its distance from
/// a corner. Both are measured along the edge, so an edge that grazes a thin layer keeps its root.
const INTERPOLATED: f64 = 0.1;

/// Two sheets within this many cells are a layer.
const LAYER: f64 = 3.0;

/// Which contours [`Contour::search`] returns.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Aim {
    /// Only a contour that the values at the corners would represent wrongly.
    Hidden,
    Any,
    /// Any contour, with each root at its true place, though the next cell may interpolate it.
    Exact,
}

#[derive(Default)]
pub(super) struct Contour {
    pub planes: Vec<Plane>,
    /// A point and whether it is inside, if the side changes at each plane and nowhere else. The
    /// planes then give the side of any point, even in a layer that bends more than it is thick.
    pub reference: Option<(Point, bool)>,
    /// For a layered cut in 3D: whether corner 0 is inside, and the sheets, if they all end on the
    /// faces of the cell.
    pub layers: Option<(bool, Vec<Sheet>)>,
    pub inclusion: Option<Inclusion>,
}

impl Contour {
    /// Whether a point is inside, if there is a `reference` to decide by.
    pub fn holds(&self, point: Point) -> Option<bool> {
        let (reference, inside) = self.reference?;
        let parts = |plane: &&Plane| (plane.height(point) < 0.0) != (plane.height(reference) < 0.0);
        Some(inside == self.planes.iter().filter(parts).count().is_multiple_of(2))
    }

    /// The contour from the values at the corners, as in a cut cell. If that turns sharply, the
    /// result of a search instead.
    pub fn by_corners(set: &LocalLevelSet) -> Self {
        let (dim, count) = (set.dim(), 1 << set.dim());
        let mut psi = set.values((0..count).map(position).chain([[0.5; 3]]));
        let range = psi.iter().fold(0.0, |most, value| (value - psi[0]).abs().max(most));
        for value in &mut psi {
            *value = if value.abs() <= ROUNDING * range { 0.0 } else { *value / range };
        }
        let whole = |inside, planes: Vec<Plane>| Self {
            layers: planes.is_empty().then_some((inside, Vec::new())),
            planes,
            reference: Some(([0.5; 3], inside)),
            ..Self::default()
        };
        let any = |sign: f64| psi[..count].iter().any(|value| sign * value > 0.0);
        if !any(1.0) && (any(-1.0) || psi[count] < 0.0) {
            let corners =
                |face: usize| (0..count).filter(move |&c| has_bit(c, face / 2) == (face % 2 == 1));
            let flush = (0..2 * dim).filter(|&face| corners(face).all(|c| psi[c] == 0.0));
            let plane = |face: usize| flat([(face % 2) as f64; 3], position(1 << (face / 2)));
            return whole(true, flush.map(plane).collect());
        } else if !any(-1.0) {
            return whole(false, Vec::new());
        }
        let crossing = |(line, [a, b]): (usize, [usize; 2])| {
            let t = psi[a] / (psi[a] - psi[b]);
            let rise = |c: usize, axis: usize| psi[c | 1 << axis] - psi[c & !(1 << axis)];
            let slope = |axis| (1.0 - t) * rise(a, axis) + t * rise(b, axis);
            let normal = unit(from_fn(|axis| if axis < dim { slope(axis) } else { 0.0 }));
            Root { at: step(position(a), t, position(a ^ b)), normal, line }
        };
        let crossed =
            edges(dim).enumerate().filter(|&(_, [a, b])| (psi[a] < 0.0) != (psi[b] < 0.0));
        let crossings: Vec<Root> = crossed.map(crossing).collect();
        if least_cosine(&crossings) < SHARP
            && let Some(found) = Self::search(set, Aim::Any)
        {
            return found;
        }
        let plane = through(dim, &crossings);
        let reference = Some((step(plane.through, -1.0, plane.normal), true));
        let layers = (dim == 3).then(|| (psi[0] < 0.0, vec![Sheet::through(&crossings)]));
        Self { planes: vec![plane], reference, layers, inclusion: None }
    }

    /// Finds every sheet that crosses an edge, and what lies clear of the edges. `None` if the
    /// level set jumps, or has nothing that the `aim` asks for.
    pub fn search(set: &LocalLevelSet, aim: Aim) -> Option<Self> {
        let dim = set.dim();
        let scan = set.scan(&mut edges(dim).map(|ends| ends.map(position)));
        let on_edges = set.crossings(&scan, within_cell)?;
        let mut crossings = on_edges.concat();
        // A smooth bend or saddle is best left to the corners, whose surface is watertight.
        let is_hidden = || {
            hides(&scan, &on_edges, least_cosine(&crossings) < SHARP)
                && (has_kink(set, &scan) || is_layer(set, &on_edges))
        };
        let spans = |sheet: &Vec<Root>| sheet.len() >= dim;
        let are_layers =
            least_cosine(&crossings) < -ONE_SHEET && sheets(&crossings).iter().all(spans);
        let is_layered = are_layers && sheets(&crossings).len() == 2;
        let inclusion =
            (dim > 1 && !is_layered).then(|| Inclusion::find(set, &[-1.0, 1.0])).flatten();
        if aim == Aim::Hidden && inclusion.is_none() && !is_hidden() {
            return None;
        }
        let rest = match &inclusion {
            Some((_, outline)) => outline.clone(),
            None => layer_ends(set, &on_edges, &crossings),
        };
        crossings.extend(&rest);
        let mut sheets = sheets(&crossings);
        if rest.is_empty() && aim != Aim::Exact {
            let lone = sheets.iter_mut().flatten().filter(|root| on_edges[root.line].len() == 1);
            lone.for_each(|root| root.at = shared_place(&scan.lines[root.line], root.at));
        }
        let is_inside = scan.lines[0].samples[0].1 < scan.zero;
        let layers = (dim == 3 && rest.is_empty())
            .then(|| (is_inside, sheets.iter().map(|sheet| Sheet::through(sheet)).collect()));
        let planes: Vec<Plane> = sheets.iter().map(|sheet| through(dim, sheet)).collect();
        let inclusion = inclusion.map(|(inclusion, _)| inclusion);
        let mut contour = Self { planes, reference: None, layers, inclusion };
        if rest.is_empty() {
            // A sheet bulges from its plane by about an eighth of the angle that it turns.
            let bulge = |sheet: &Vec<Root>| 0.3 * least_cosine(sheet).min(1.0).acos();
            contour.find_reference(set, &scan, sheets.iter().map(bulge).fold(1e-5, f64::max));
        }
        Some(contour)
    }

    /// Sets `reference`, if the planes then give the right sign at all samples `clear` of them.
    fn find_reference(&mut self, set: &LocalLevelSet, scan: &LineScan, clear: f64) {
        let lines = scan.lines.iter();
        let samples = lines.flat_map(|on| on.samples.iter().map(move |at| (on.point(at.0), at.1)));
        let distance = |point: Point| {
            self.planes.iter().map(|plane| plane.height(point).abs()).fold(1.0, f64::min)
        };
        let samples = samples.chain([([0.5; 3], set.values([[0.5; 3]])[0])]);
        let mut samples: Vec<_> = samples.map(|(at, value)| (distance(at), at, value)).collect();
        let deepest = |a: &&(f64, Point, f64), b: &&(f64, Point, f64)| {
            a.0.total_cmp(&b.0).then(a.2.abs().total_cmp(&b.2.abs()))
        };
        self.reference = samples.iter().max_by(deepest).map(|at| (at.1, at.2 < scan.zero));
        samples.retain(|&(distance, _, value)| distance > clear && value.abs() > -scan.zero);
        if samples.iter().any(|&(_, point, value)| self.holds(point) != Some(value < 0.0)) {
            self.reference = None;
        }
    }
}

/// Whether the corner values misrepresent a contour that has these roots on the edges.
fn hides(scan: &LineScan, on_edges: &[Vec<Root>], is_sharp: bool) -> bool {
    let at_node = |crossing: &Root| crossing.at.iter().all(|&t| t == 0.0 || t == 1.0);
    scan.lines.iter().zip(on_edges).any(|(line, crossings)| match &crossings[..] {
        [] => false,
        [only] => {
            let off = dot(sub(line.interpolated_root(), only.at), only.normal).abs();
            off > MISPLACED.min(0.5 * line.nearer_end(only.at)).max(1e-4)
                || (line.kinked && off > 1e-5)
                || (is_sharp && !at_node(only))
        }
        _ => is_sharp,
    })
}

/// The position of an edge's only `root` on which all cells around the edge agree. A cut cell knows
/// only the values at the ends, so their interpolant is preferred.
fn shared_place(edge: &SampledLine, root: Point) -> Point {
    let interpolated = edge.interpolated_root();
    let is_near = norm(sub(interpolated, root)) <= INTERPOLATED * edge.nearer_end(root);
    if is_near && !edge.kinked { interpolated } else { root }
}

/// Whether the level set has a kink on an edge, or on a diagonal of the cell.
fn has_kink(set: &LocalLevelSet, edges: &LineScan) -> bool {
    let last = (1 << set.dim()) - 1;
    let diagonals = || set.scan(&mut (0..=last / 2).map(|c| [c, last - c].map(position)));
    edges.lines.iter().any(|line| line.kinked) || diagonals().lines.iter().any(|line| line.kinked)
}

/// Whether a sheet has another close by that faces the opposite way.
fn is_layer(set: &LocalLevelSet, on_edges: &[Vec<Root>]) -> bool {
    let has_pair = |line: &Vec<Root>| least_cosine(line) < -ONE_SHEET;
    let across = |on: &Root| [-LAYER, LAYER].map(|t| step(on.at, t, on.normal));
    let through =
        || set.crossings(&set.scan(&mut on_edges.iter().flatten().map(across)), |point| point);
    on_edges.iter().any(has_pair) || through().is_some_and(|lines| lines.iter().any(has_pair))
}

/// The least dot product of any two normals.
fn least_cosine(crossings: &[Root]) -> f64 {
    let pairs = crossings.iter().flat_map(|a| crossings.iter().map(|b| dot(a.normal, b.normal)));
    pairs.fold(1.0, f64::min)
}

/// Points on the rim of a layer that crosses an edge and ends within the cell.
fn layer_ends(set: &LocalLevelSet, on_edges: &[Vec<Root>], known: &[Root]) -> Vec<Root> {
    let mut pairs = on_edges.iter().flat_map(|crossings| crossings.array_windows());
    let Some([a, b]) = pairs.find(|[a, b]| dot(a.normal, b.normal) < -ONE_SHEET) else {
        return Vec::new();
    };
    let start = within_cell(step(a.at, 0.5, sub(b.at, a.at)));
    let [s, t] = tangents(unit(sub(a.normal, b.normal)));
    let ways = [[1.0, 0.0], [-1.0, 0.0], [0.5, 0.87], [-0.5, 0.87], [0.5, -0.87], [-0.5, -0.87]];
    let rays = ways[..[0, 2, 6][set.dim() - 1]].iter();
    let scan = set.scan(&mut rays.map(|[p, q]| [start, step(step(start, 1.8 * p, s), 1.8 * q, t)]));
    let is_new = |hit: &Root| {
        hit.at.iter().all(|t| (0.0..=1.0).contains(t))
            && known.iter().all(|old| dot(old.normal, hit.normal) < ONE_SHEET)
    };
    let hits = set.crossings(&scan, |point| point).into_iter().flatten();
    hits.filter_map(|hits| hits.first().copied().filter(is_new)).collect()
}

/// Groups the roots by sheet. A chord of an arc is perpendicular to the mean of the normals at its
/// ends, which tells apart two sheets that face the same way.
fn sheets(crossings: &[Root]) -> Vec<Vec<Root>> {
    let mut sheets: Vec<Vec<Root>> = Vec::new();
    for &new in crossings {
        let fits = |old: &Root| {
            let (chord, bend) = (sub(new.at, old.at), norm(sub(new.normal, old.normal)));
            let offset = 0.5 * dot(chord, step(new.normal, 1.0, old.normal)).abs();
            dot(new.normal, old.normal) > ONE_SHEET
                && offset <= norm(chord) * (0.15 * bend + 1e-3) + 1e-5
        };
        match sheets.iter_mut().find(|sheet| sheet.iter().all(fits)) {
            Some(sheet) => sheet.push(new),
            None => sheets.push(vec![new]),
        }
    }
    sheets
}

fn flat(through: Point, normal: Point) -> Plane {
    Plane { normal, through, extent: Bounds::UNIT, error: 0.0, slack: Plane::LEAST_SLACK }
}

/// The plane of one sheet. In 2D it is the chord, so that neighbours agree on their common edge.
/// In 3D it has the vector area of the loop of crossings, and so carries the same flux.
fn through(dim: usize, sheet: &[Root]) -> Plane {
    let mean = |of: fn(&Root) -> Point| {
        sheet.iter().fold([0.0; 3], |sum, at| step(sum, (sheet.len() as f64).recip(), of(at)))
    };
    let (middle, normal) = (mean(|crossing| crossing.at), mean(|crossing| crossing.normal));
    // The normals around a saddle may cancel.
    let normal = if norm(normal) > 1e-3 { unit(normal) } else { sheet[0].normal };
    let [s, t] = tangents(normal);
    let order = |at: &Point| match sub(*at, middle) {
        arm if dim == 3 => dot(arm, t).atan2(dot(arm, s)),
        arm => dot(arm, s),
    };
    let mut points: Vec<Point> = sheet.iter().map(|crossing| crossing.at).collect();
    sort::short(&mut points, order);
    let (area, centre) = if dim == 3 {
        let fan = points.array_windows().map(|&[a, b]| cross(sub(a, points[0]), sub(b, points[0])));
        (fan.fold([0.0; 3], |sum, area| step(sum, 1.0, area)), area_and_centre(&points).1)
    } else {
        points = vec![points[0], points[points.len() - 1]];
        (cross(sub(points[1], points[0]), t), points[0])
    };
    let is_sound = norm(area) > 1e-8 && dot(unit(area), normal) > ONE_SHEET;
    let plane = if is_sound { flat(centre, unit(area)) } else { flat(middle, normal) };
    Plane { error: points.iter().map(|&at| plane.height(at).abs()).fold(0.0, f64::max), ..plane }
}
