//! Clipping a cell by all level sets: fitting their planes, and labelling the parts between them.

use super::arrangement::{ClippedCell, ConvexParts, Label};
use super::candidates::Candidates;
use super::contour::{Aim, Contour};
use super::inclusion::Inclusion;
use super::layered::{Sheet, Side, layered_cut};
use crate::error::Result;
use crate::geometry::levelset::LocalLevelSet;
use crate::grid::{Index, Point, RunSet};
use crate::problem::space::dot;
use crate::problem::{Detail, Function, Plane, Points, Problem, Range, block_bounds};
use crate::{parallel, sort};

/// Planes whose normals have a larger dot product, within 8°, bound a layer.
const PARALLEL: f64 = 0.99;
/// The cells of a block with this side share one local simplification of each level set.
const NEIGHBOURHOOD: usize = 4;

pub(super) enum Clipping {
    Clipped(ClippedCell, Option<Unresolved>),
    /// The cell has too many planes or sub-cells, and is cut by its corner values instead.
    Crowded,
    /// The corner values represent the cell's shape after all.
    Clear,
}

/// A feature in a cell that the grid is too coarse for, with the number of its level set.
#[derive(Clone, Copy)]
pub(super) enum Unresolved {
    Inclusion(usize, Inclusion),
    /// A layer that bends by more than its thickness. The grid must be finer by this factor.
    Bent(usize, f64),
}

/// Calls [`clip_cell`] on each of `cells`, in parallel.
pub(super) fn clip_cells(
    problem: &Problem,
    candidates: &Candidates,
    cells: &RunSet,
    certain: &RunSet,
) -> Result<Vec<(Index, Clipping)>> {
    let (grid, mut cells) = (&problem.grid, Vec::from_iter(cells.members()));
    let block_of = |cell: &Index| cell.map(|i| i - i % NEIGHBOURHOOD);
    sort::by_key(&mut cells, |cell| block_of(cell).iter().fold(0, |key, &i| key << 32 | i as u128));
    let of_block = |cells: &[Index]| {
        let first = block_of(&cells[0]);
        let bounds = block_bounds(grid, [first, first.map(|i| i + NEIGHBOURHOOD)], 1.6);
        let near: Vec<_> =
            problem.level_sets().map(|set| set.function.near(grid, bounds)).collect();
        let sets = problem.level_sets().zip(&near);
        let sets: Vec<&dyn Function> =
            sets.map(|(set, near)| near.as_deref().unwrap_or(&*set.function)).collect();
        let clip_one = |&cell: &Index| {
            Ok((cell, clip_cell(problem, candidates, &sets, cell, certain.contains(cell))?))
        };
        cells.iter().map(clip_one).collect()
    };
    let blocks = cells.chunk_by(|a, b| block_of(a) == block_of(b));
    parallel::flat_map(blocks, of_block).into_iter().collect()
}

/// Clips a cell if that is `certain` to be needed, or if a search of the level `sets` finds a
/// feature between its nodes.
fn clip_cell(
    problem: &Problem,
    candidates: &Candidates,
    sets: &[&dyn Function],
    cell: Index,
    certain: bool,
) -> Result<Clipping> {
    let grid = &problem.grid;
    let local = |set: usize| LocalLevelSet { function: sets[set], grid, cell };
    let search = |set: usize| Some((set, Contour::search(&local(set), Aim::Hidden)?));
    let mut hidden = Vec::from_iter(candidates.doubtful_in(cell).filter_map(search));
    if hidden.is_empty() && !certain {
        return Ok(Clipping::Clear);
    }
    let mut contours = Vec::new();
    for (set, field) in problem.level_sets().enumerate() {
        let mut contour = Contour::default();
        if let Some(found) = hidden.iter().position(|&(other, _)| other == set) {
            contour = hidden.swap_remove(found).1;
        } else if field.function.detail() != Detail::Faceted {
            contour = Contour::by_corners(&local(set));
        } else if !field.function.planes(grid, cell, &mut contour.planes) {
            return Ok(Clipping::Crowded);
        } else if contour.planes.is_empty() {
            contour.layers = Some((local(set).values([[0.5; 3]])[0] < 0.0, Vec::new()));
        } else if grid.dim() > 1 {
            // A mesh gives a thin part of the domain its true shape, and the solution in it is
            // smooth. So only holes and other materials count as inclusions.
            let sides = &[1.0, -1.0][..1 + usize::from(set >= problem.domain.len())];
            contour.inclusion = Inclusion::find(&local(set), sides).map(|(inclusion, _)| inclusion);
        }
        contours.push(contour);
    }
    // Interpolation misplaces each sheet differently, which would spoil a thin layer between two.
    for set in 0..contours.len() {
        let [own] = contours[set].planes[..] else { continue };
        let others = contours.iter().enumerate().filter(|&(other, _)| other != set);
        let mut others = others.flat_map(|(_, contour)| &contour.planes);
        if problem.level_set(set).function.detail() == Detail::Free
            && others.any(|other| dot(own.normal, other.normal).abs() > PARALLEL)
            && let Some(exact) = Contour::search(&local(set), Aim::Exact)
            && exact.planes.len() == 1
            && exact.reference.is_some()
        {
            contours[set] = exact;
        }
    }
    if let Some(shape) = clip_layered(problem, &contours) {
        return Ok(Clipping::Clipped(shape, None));
    }
    let mut planes = Vec::new();
    for (set, contour) in contours.iter().enumerate() {
        // A contour with a reference point is labelled by its planes, so probes need no clearance.
        let error = |plane: &Plane| if contour.reference.is_some() { 0.0 } else { plane.error };
        planes.extend(contour.planes.iter().map(|at| (Plane { error: error(at), ..*at }, set)));
    }
    if planes.len() > Plane::MOST {
        return Ok(Clipping::Crowded);
    } else if planes.is_empty() && candidates.whole.len() == 1 {
        return Ok(Clipping::Clear);
    }
    let parts = ConvexParts::new(grid.dim(), &planes, problem.domain.len());
    let labels = labels(problem, cell, &contours, &parts.probes())?;
    let Some(mut shape) = parts.subcells(&labels) else { return Ok(Clipping::Crowded) };
    let sheets = || {
        let told = contours.iter().enumerate().filter(|(_, contour)| contour.reference.is_some());
        told.flat_map(|(set, contour)| contour.planes.iter().map(move |plane| (set, plane)))
    };
    shape.error = sheets().map(|(_, plane)| plane.error).fold(0.0, f64::max);
    let bent = |(set, a): (usize, &Plane), (other, b): (usize, &Plane)| {
        let thickness = a.height(b.through).abs();
        let is_layer = dot(a.normal, b.normal) < -PARALLEL
            && (set == other || set.max(other) < problem.domain.len());
        (is_layer && 1e-4 < thickness && thickness < a.error)
            .then(|| Unresolved::Bent(set, (4.0 * a.error / thickness).sqrt()))
    };
    let inclusion_of = |set: usize| Some(Unresolved::Inclusion(set, contours[set].inclusion?));
    let inclusion = (0..contours.len()).find_map(inclusion_of);
    let feature = inclusion.or_else(|| sheets().find_map(|a| sheets().find_map(|b| bent(a, b))));
    let feature = feature.filter(|_| !shape.facets.is_empty());
    Ok(Clipping::Clipped(shape, feature))
}

/// The layered cut of a cube; `None` unless its sheets are clear of each other.
fn clip_layered(problem: &Problem, contours: &[Contour]) -> Option<ClippedCell> {
    let mut sheets: Vec<(Sheet, usize)> = Vec::new();
    for (set, contour) in contours.iter().enumerate() {
        for (sheet, plane) in contour.layers.as_ref()?.1.iter().zip(&contour.planes) {
            // A flat sheet through a corner may lie on a face, which only planes can handle.
            (plane.error > Plane::LEAST_SLACK || !sheet.has_corner()).then_some(())?;
            sheets.push((*sheet, set));
        }
    }
    let (faces, sides) = (!sheets.is_empty()).then(|| layered_cut(&sheets))??;
    let label = |side: &Side| {
        (0..contours.len()).rev().fold(Label::Inside(0), |label, set| {
            let crossed =
                (0..sheets.len()).filter(|&at| sheets[at].1 == set && side >> at & 1 == 1);
            let at_corner = contours[set].layers.as_ref().is_some_and(|layers| layers.0);
            overruled(problem, label, set, at_corner == crossed.count().is_multiple_of(2))
        })
    };
    let labels: Vec<Label> = sides.iter().map(label).collect();
    ConvexParts::of_faces(faces, sides.len(), problem.domain.len()).subcells(&labels)
}

/// Updates the `label` that the later level sets give a point, by whether level set `set` `holds`
/// it. The first set that excludes a point decides, or else the first region that holds it.
fn overruled(problem: &Problem, label: Label, set: usize, holds: bool) -> Label {
    match (set.checked_sub(problem.domain.len()), holds) {
        (Some(region), true) => Label::Inside(region + 1),
        (None, false) => Label::Outside(set),
        _ => label,
    }
}

/// The labels of some points of a cell.
fn labels(
    problem: &Problem,
    cell: Index,
    contours: &[Contour],
    probes: &[Point],
) -> Result<Vec<Label>> {
    let (grid, mut values) = (&problem.grid, Vec::new());
    let at: Vec<Point> = probes.iter().copied().map(grid.placer(cell)).collect();
    let mut labels = vec![Label::Inside(0); probes.len()];
    for (set, contour) in contours.iter().enumerate().rev() {
        if contour.reference.is_none() {
            let name = problem.level_set_name(set);
            let points = Points { grid, at: &at, normals: &[] };
            problem.level_set(set).evaluate(&name, Range::Finite, points, &mut values)?;
        }
        for (i, label) in labels.iter_mut().enumerate() {
            let holds = contour.holds(probes[i]).unwrap_or_else(|| values[i] < 0.0);
            *label = overruled(problem, *label, set, holds);
        }
    }
    Ok(labels)
}
