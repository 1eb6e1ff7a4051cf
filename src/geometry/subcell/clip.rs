//! What all the level sets together make of one cell: their planes, and what lies between them.

use super::arrangement::{ClippedCell, ConvexParts, Label};
use super::candidates::Candidates;
use super::contour::{Aim, Contour};
use super::inclusion::Inclusion;
use super::layered::{Sheet, Side, layered_cut};
use crate::error::Result;
use crate::geometry::levelset::LocalLevelSet;
use crate::grid::{Index, Point, RunSet};
use crate::parallel;
use crate::problem::space::dot;
use crate::problem::{Detail, Function, Plane, Points, Problem, Range, block_bounds};

/// Planes whose normals have a larger product, 8° apart, bound a layer.
const PARALLEL: f64 = 0.99;
/// The cells of a block with this side share the forms that the level sets have near it.
const NEIGHBOURHOOD: usize = 4;

pub(super) enum Clipping {
    Clipped(ClippedCell),
    /// It has too many planes or pieces, and is cut by its corners instead.
    Crowded,
    /// Its corners tell its shape after all.
    Clear,
}

/// Something in a cell that the grid is too coarse for, with the number of its level set.
#[derive(Clone, Copy)]
pub(super) enum Unresolved {
    Inclusion(usize, Inclusion),
    /// A layer that bends too much within the cell, which must be finer by this factor.
    Bent(usize, f64),
}

/// [Draws](draw) some cells, each with whether it is `certain` to be carved.
pub(super) fn draw_all(
    problem: &Problem,
    candidates: &Candidates,
    cells: &RunSet,
    certain: &RunSet,
) -> Result<Vec<(Index, Clipping, Option<Unresolved>)>> {
    let (grid, mut cells) = (&problem.grid, Vec::from_iter(cells.members()));
    let block_of = |cell: &Index| cell.map(|i| i - i % NEIGHBOURHOOD);
    cells.sort_by_key(block_of);
    let of_block = |cells: &[Index]| {
        let first = block_of(&cells[0]);
        let bounds = block_bounds(grid, [first, first.map(|i| i + NEIGHBOURHOOD)], 1.6);
        let near: Vec<_> =
            problem.level_sets().map(|set| set.function.near(grid, bounds)).collect();
        let sets = problem.level_sets().zip(&near);
        let sets: Vec<&dyn Function> =
            sets.map(|(set, near)| near.as_deref().unwrap_or(&*set.function)).collect();
        let drawn = |&cell: &Index| {
            draw(problem, candidates, &sets, cell, certain.contains(cell))
                .map(|(outcome, flaw)| (cell, outcome, flaw))
        };
        cells.iter().map(drawn).collect()
    };
    parallel::flat_map(cells.chunk_by(|a, b| block_of(a) == block_of(b)), of_block)
        .into_iter()
        .collect()
}

/// Carves a cell if that is `certain` to be needed, or if a search of the level `sets` finds
/// something in it.
fn draw(
    problem: &Problem,
    candidates: &Candidates,
    sets: &[&dyn Function],
    cell: Index,
    certain: bool,
) -> Result<(Clipping, Option<Unresolved>)> {
    let grid = &problem.grid;
    let local = |set: usize| LocalLevelSet { function: sets[set], grid, cell };
    let searched = candidates
        .suspects_in(cell)
        .filter_map(|set| Some((set, Contour::search(&local(set), Aim::Hidden)?)));
    let mut hidden: Vec<(usize, Contour)> = searched.collect();
    if hidden.is_empty() && !certain {
        return Ok((Clipping::Clear, None));
    }
    let mut contours = Vec::new();
    for (set, field) in problem.level_sets().enumerate() {
        let mut contour = Contour::default();
        if let Some(found) = hidden.iter().position(|&(other, _)| other == set) {
            contour = hidden.swap_remove(found).1;
        } else if field.function.detail() != Detail::Faceted {
            contour = Contour::by_corners(&local(set));
        } else if !field.function.planes(grid, cell, &mut contour.planes) {
            return Ok((Clipping::Crowded, None));
        } else if contour.planes.is_empty() {
            contour.strata = Some((local(set).values([[0.5; 3]])[0] < 0.0, Vec::new()));
        } else if grid.dim() > 1 {
            // Facets give a thin part of the domain its true shape, and its field is smooth.
            let sides = &[1.0, -1.0][..1 + usize::from(set >= problem.domain.len())];
            contour.speck = Inclusion::find(&local(set), sides).map(|(speck, _)| speck);
        }
        contours.push(contour);
    }
    // The corners place each sheet a little differently, which would spoil a thin layer between two.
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
    if let Some(carving) = stratified(problem, &contours) {
        return Ok((Clipping::Clipped(carving), None));
    }
    let mut planes = Vec::new();
    for (set, contour) in contours.iter().enumerate() {
        // Where the planes themselves tell the sides, no probe has to keep clear of them.
        let error = |plane: &Plane| if contour.reference.is_some() { 0.0 } else { plane.error };
        planes.extend(
            contour.planes.iter().map(|plane| (Plane { error: error(plane), ..*plane }, set)),
        );
    }
    if planes.len() > Plane::MOST {
        return Ok((Clipping::Crowded, None));
    } else if planes.is_empty() && candidates.whole.len() == 1 {
        return Ok((Clipping::Clear, None));
    }
    let parts = ConvexParts::new(grid.dim(), &planes, problem.domain.len());
    let Some(mut carving) = parts.carve(&labels(problem, cell, &contours, &parts.probes())?) else {
        return Ok((Clipping::Crowded, None));
    };
    let sheets = || {
        let told = contours.iter().enumerate().filter(|(_, contour)| contour.reference.is_some());
        told.flat_map(|(set, contour)| contour.planes.iter().map(move |plane| (set, plane)))
    };
    carving.error = sheets().map(|(_, plane)| plane.error).fold(0.0, f64::max);
    let bent = |(set, a): (usize, &Plane), (other, b): (usize, &Plane)| {
        let thickness = a.height(b.through).abs();
        let is_layer = dot(a.normal, b.normal) < -PARALLEL
            && (set == other || set.max(other) < problem.domain.len());
        (is_layer && 1e-4 < thickness && thickness < a.error)
            .then(|| Unresolved::Bent(set, (4.0 * a.error / thickness).sqrt()))
    };
    let speck = contours
        .iter()
        .zip(0..)
        .find_map(|(found, set)| Some(Unresolved::Inclusion(set, found.speck?)));
    let flaw = speck.or_else(|| sheets().find_map(|a| sheets().find_map(|b| bent(a, b))));
    let flaw = flaw.filter(|_| !carving.facets.is_empty());
    Ok((Clipping::Clipped(carving), flaw))
}

/// The carving of a cube whose sheets do not meet, if that is so.
fn stratified(problem: &Problem, contours: &[Contour]) -> Option<ClippedCell> {
    let mut sheets: Vec<(Sheet, usize)> = Vec::new();
    for (set, contour) in contours.iter().enumerate() {
        for (sheet, plane) in contour.strata.as_ref()?.1.iter().zip(&contour.planes) {
            // A flat one through a corner may lie on a wall, which only planes can tell.
            (plane.error > Plane::LEAST_SLACK || !sheet.has_corner()).then_some(())?;
            sheets.push((*sheet, set));
        }
    }
    let (faces, sides) = (!sheets.is_empty()).then(|| layered_cut(&sheets))??;
    let label = |side: &Side| {
        (0..contours.len()).rev().fold(Label::Inside(0), |label, set| {
            let crossed =
                (0..sheets.len()).filter(|&at| sheets[at].1 == set && side >> at & 1 == 1);
            let at_corner = contours[set].strata.as_ref().is_some_and(|strata| strata.0);
            overruled(problem, label, set, at_corner == crossed.count().is_multiple_of(2))
        })
    };
    let labels: Vec<Label> = sides.iter().map(label).collect();
    ConvexParts::of_faces(faces, sides.len(), problem.domain.len()).carve(&labels)
}

/// What lies at a point that a level set `holds` or not, given the `label` that the later sets give
/// it. The first set that excludes a point, or else the first region that holds it, decides.
fn overruled(problem: &Problem, label: Label, set: usize, holds: bool) -> Label {
    match (set.checked_sub(problem.domain.len()), holds) {
        (Some(region), true) => Label::Inside(region + 1),
        (None, false) => Label::Outside(set),
        _ => label,
    }
}

/// What lies at each of some points of a cell.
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
            let (name, points) =
                (problem.level_set_name(set), Points { grid, at: &at, normals: &[] });
            problem.level_set(set).evaluate(&name, Range::Finite, points, &mut values)?;
        }
        for (i, label) in labels.iter_mut().enumerate() {
            let holds = contour.holds(probes[i]).unwrap_or_else(|| values[i] < 0.0);
            *label = overruled(problem, *label, set, holds);
        }
    }
    Ok(labels)
}
