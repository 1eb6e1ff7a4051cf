//! What all the level sets together make of one cell: their planes, and what lies between them.

use super::carve::{Carving, Label, Parts};
use super::contour::Contour;
use super::speck::Speck;
use super::survey::Survey;
use super::trace::Local;
use crate::error::Result;
use crate::grid::{Index, Point};
use crate::problem::space::dot;
use crate::problem::{Detail, Plane, Points, Problem, Range};

/// Planes whose normals have a larger product, 8° apart, bound a layer.
const PARALLEL: f64 = 0.99;

pub(super) enum Outcome {
    Carved(Carving),
    /// It has too many planes or pieces, and is cut by its corners instead.
    Crowded,
    /// Its corners tell its shape after all.
    Clear,
}

/// Something in a cell that the grid is too coarse for, with the number of its level set.
#[derive(Clone, Copy)]
pub(super) enum Flaw {
    Speck(usize, Speck),
    /// A layer that bends too much within the cell, which must be finer by this factor.
    Bent(usize, f64),
}

/// Carves a cell if that is `certain` to be needed, or if a search finds something in it.
pub(super) fn draw(
    problem: &Problem,
    survey: &Survey,
    cell: Index,
    certain: bool,
) -> Result<(Outcome, Option<Flaw>)> {
    let grid = &problem.grid;
    let local = |set: usize| Local { function: &*problem.level_set(set).function, grid, cell };
    let searched =
        survey.suspects_in(cell).filter_map(|set| Some((set, Contour::search(&local(set))?)));
    let mut hidden: Vec<(usize, Contour)> = searched.filter(|(_, found)| found.is_hidden).collect();
    if hidden.is_empty() && !certain {
        return Ok((Outcome::Clear, None));
    }
    let mut contours = Vec::new();
    for (set, field) in problem.level_sets().enumerate() {
        let mut contour = Contour::default();
        if let Some(found) = hidden.iter().position(|&(other, _)| other == set) {
            contour = hidden.swap_remove(found).1;
        } else if field.function.detail() != Detail::Faceted {
            contour = Contour::by_corners(&local(set));
        } else if !field.function.planes(grid, cell, &mut contour.planes) {
            return Ok((Outcome::Crowded, None));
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
            && let Some(exact) = Contour::search(&local(set))
            && exact.planes.len() == 1
            && exact.reference.is_some()
        {
            contours[set] = exact;
        }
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
        return Ok((Outcome::Crowded, None));
    } else if planes.is_empty() && survey.whole.len() == 1 {
        return Ok((Outcome::Clear, None));
    }
    let parts = Parts::new(grid.dim(), &planes, problem.domain.len());
    let Some(mut carving) = parts.carve(&labels(problem, cell, &contours, &parts.probes())?) else {
        return Ok((Outcome::Crowded, None));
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
            .then(|| Flaw::Bent(set, (4.0 * a.error / thickness).sqrt()))
    };
    let speck =
        contours.iter().zip(0..).find_map(|(found, set)| Some(Flaw::Speck(set, found.speck?)));
    let flaw = speck.or_else(|| sheets().find_map(|a| sheets().find_map(|b| bent(a, b))));
    let flaw = flaw.filter(|_| !carving.facets.is_empty());
    Ok((Outcome::Carved(carving), flaw))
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
    // Backward, since the first set that excludes a point, or else the first that holds it, decides.
    for (set, contour) in contours.iter().enumerate().rev() {
        if contour.reference.is_none() {
            let (name, points) =
                (problem.level_set_name(set), Points { grid, at: &at, normals: &[] });
            problem.level_set(set).evaluate(&name, Range::Finite, points, &mut values)?;
        }
        for (i, label) in labels.iter_mut().enumerate() {
            let holds = contour.holds(probes[i]).unwrap_or_else(|| values[i] < 0.0);
            match (set.checked_sub(problem.domain.len()), holds) {
                (Some(region), true) => *label = Label::Inside(region + 1),
                (None, false) => *label = Label::Outside(set),
                _ => {}
            }
        }
    }
    Ok(labels)
}
