//! The search of one cell for the sheets of a closure, or of a primitive of a formula.

use super::inclusion::Inclusion;
use super::sheets::{Plane, Sheets};
use crate::geometry::cube::{edges, position, tangents, unit};
use crate::geometry::levelset::{LineScan, LocalLevelSet, Root, within_cell};
use crate::grid::Point;
use crate::problem::space::{area_and_centre, cross, dot, norm, step, sub};
use crate::sort;

/// Normals with a smaller dot product, 25° apart, belong to different sheets.
const ONE_SHEET: f64 = 0.9;
/// Corner values cannot represent a contour whose normals have a smaller dot product, 60° apart.
const SHARP: f64 = 0.5;
/// The most that corner values may misplace a contour: in cells, and at most half its distance from
/// a corner.
const MISPLACED: f64 = 0.05;
/// Two sheets within this many cells are a layer.
const LAYER: f64 = 3.0;

/// No corner of a cell is further than this many cells from a sheet that crosses it.
const REACH: f64 = 2.0;
/// A sheet that strays by fewer cells than this from its plane is flat.
const FLAT: f64 = 1e-6;

/// The sheets that cross an edge, and those that lie clear of the edges. `None` if the values at
/// the corners represent the surface after all, or if the function jumps.
pub(crate) fn hidden_sheets(set: LocalLevelSet<'_>) -> Option<Sheets<'_>> {
    let dim = set.dim();
    let scan = set.scan(&mut edges(dim).map(|ends| ends.map(position)));
    let on_edges = set.crossings(&scan, within_cell)?;
    let mut crossings = on_edges.concat();
    // A smooth bend or saddle is best left to the corners.
    let is_hidden = || {
        hides(&scan, &on_edges, least_cosine(&crossings) < SHARP)
            && (has_kink(&set, &scan) || is_layer(&set, &on_edges))
    };
    let is_one_layer = least_cosine(&crossings) < -ONE_SHEET
        && matches!(&sheets(&crossings)[..], [a, b] if a.len().min(b.len()) >= dim);
    let inclusion =
        (dim > 1 && !is_one_layer).then(|| Inclusion::find(&set, &[-1.0, 1.0])).flatten();
    if inclusion.is_none() && !is_hidden() {
        return None;
    }
    crossings.extend(match &inclusion {
        Some((_, outline)) => outline.clone(),
        None => layer_ends(&set, &on_edges, &crossings),
    });
    let planes = Vec::from_iter(sheets(&crossings).iter().map(|sheet| mean_plane(dim, sheet)));
    let (means, is_outline) = (planes.clone(), inclusion.is_some());
    let is_curved = !is_outline && planes.iter().any(|&(_, error)| error > FLAT);
    let tangents = Box::new(move |points: &[Point]| {
        let found = is_curved.then(|| nearest_tangents(&set, &means, points)).flatten();
        found.unwrap_or_else(|| vec![None; points.len() * means.len()])
    });
    Some(Sheets { set, planes, tangents, inclusion: inclusion.map(|(inclusion, _)| inclusion) })
}

/// For each point and each sheet, the tangent at the foot of the perpendicular. The gradient at the
/// point leads there if the level set is a distance, and otherwise the normal where it leads does.
fn nearest_tangents(
    set: &LocalLevelSet,
    means: &[(Plane, f64)],
    points: &[Point],
) -> Option<Vec<Option<Plane>>> {
    let ascents = set.ascents(points).into_iter();
    let mut ways = Vec::from_iter(ascents.map(|ascent| ascent.unwrap_or(means[0].0.normal)));
    let (found, mut is_normal) = (tangents_along(set, means, points, &ways)?, true);
    for (way, found) in ways.iter_mut().zip(found.chunks(means.len())) {
        let normal = found.iter().flatten().next().map_or(*way, |tangent| tangent.normal);
        is_normal &= dot(*way, normal).abs() > 1.0 - FLAT;
        *way = normal;
    }
    if is_normal { Some(found) } else { tangents_along(set, means, points, &ways) }
}

/// For each point and each sheet, the tangent where the line along the point's gradient in `ways`
/// crosses the sheet.
fn tangents_along(
    set: &LocalLevelSet,
    means: &[(Plane, f64)],
    points: &[Point],
    ways: &[Point],
) -> Option<Vec<Option<Plane>>> {
    let spacing = set.grid.spacing();
    let line = |(&point, ascent): (&Point, &Point)| {
        // In the cell's coordinates, the true normal of a stretched cell leans.
        let lean =
            |i: usize| if i < set.dim() { (set.grid.unit() / spacing[i]).powi(2) } else { 0.0 };
        let way = unit(std::array::from_fn(|i| ascent[i] * lean(i)));
        [-REACH, REACH].map(|t| step(point, t, way))
    };
    let scan = set.scan(&mut points.iter().zip(ways).map(line));
    let lines = set.crossings(&scan, |point| point)?;
    let on_line = |roots: &Vec<Root>| {
        Vec::from_iter(means.iter().map(|&(mean, error)| {
            let off = |root: &&Root| mean.height(root.at).abs();
            let own = roots.iter().filter(|root| dot(root.normal, mean.normal) > 0.0);
            let root = own
                .min_by(|a, b| off(a).total_cmp(&off(b)))
                .filter(|at| off(at) < 0.5 && error > FLAT)?;
            Some(Plane { normal: root.normal, through: root.at })
        }))
    };
    Some(lines.iter().flat_map(on_line).collect())
}

/// Whether the corner values misrepresent a contour that has these roots on the edges.
fn hides(scan: &LineScan, on_edges: &[Vec<Root>], is_sharp: bool) -> bool {
    scan.lines.iter().zip(on_edges).any(|(line, crossings)| match &crossings[..] {
        [] => false,
        [only] => {
            let off = dot(sub(line.interpolated_root(), only.at), only.normal).abs();
            off > MISPLACED.min(0.5 * line.nearer_end(only.at)).max(1e-4)
                || (line.kinked && off > 1e-5)
                || is_sharp
        }
        _ => is_sharp,
    })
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

/// The plane of one sheet, and how far the sheet strays from it. In 2D it is the chord. In 3D it has
/// the vector area of the loop of crossings, and so carries the same flux.
fn mean_plane(dim: usize, sheet: &[Root]) -> (Plane, f64) {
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
    let (through, normal) = if is_sound { (centre, unit(area)) } else { (middle, normal) };
    let plane = Plane { normal, through };
    // An arc across a cell bulges from its chord by under half the turn from there to its end.
    let strays = |root: &Root| plane.height(root.at).abs() + 0.5 * norm(sub(root.normal, normal));
    (plane, sheet.iter().map(strays).fold(0.0, f64::max))
}
