//! What the report tells of each boundary condition: its flux, the mean of `u`, and the peak of the
//! gradient.

use super::interpolant::{Interpolant, corner_values};
use crate::error::Result;
use crate::fem::{Forms, shapes};
use crate::geometry::Place;
use crate::grid::{Index, Point};
use crate::linalg::dot;
use crate::parallel;
use crate::problem::space::norm;
use crate::problem::{Condition, Field};
use crate::report::BoundaryReport;

/// The search for the peak starts from this many sub-cells with the largest raw gradients, and from
/// a quarter as many slivers, whose raw gradients are rough.
const STARTS: usize = 16;
/// A sub-cell under this fraction of its cell is a sliver.
const SLIVER: f64 = 0.1;
/// The most steps of the search for the peak, each to a neighbouring cell.
const MOST_STEPS: usize = 32;

/// The part of one sub-cell's boundary that has one condition.
struct BoundaryPiece {
    condition: usize,
    /// The centre of its largest facet there.
    place: Place,
    /// The integral of `u`, in grid units.
    integral: f64,
    /// The size of the element's own gradient at the centroid.
    raw_gradient: f64,
    is_sliver: bool,
}

/// What one rank finds on one condition.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct RankSummary {
    integral: f64,
    /// The largest gradient. Negative if the rank has none of this boundary, and infinite on the
    /// unassigned voxel faces of an image, where it is not sought.
    peak: f64,
    at: Point,
}

/// The reports, from the `fluxes` in grid units and the conditions' `values`.
pub(super) fn reports(
    field: &Interpolant,
    forms: &Forms,
    fluxes: &[f64],
    values: &[Field],
) -> Result<Vec<BoundaryReport>> {
    let (Forms { problem, units, boundary, .. }, dim) = (forms, field.grid().dim());
    let blocks = parallel::map(0..boundary.conditions.len(), |block| pieces(field, forms, block));
    let mut by_condition = vec![Vec::new(); boundary.measures.len()];
    blocks.iter().flatten().for_each(|piece| by_condition[piece.condition].push(piece));
    let summarise = |(condition, pieces): (usize, Vec<&BoundaryPiece>)| {
        let walls = field.space.domain.insulated_walls().take_while(|_| condition == fluxes.len());
        let on_walls = walls.map(|wall| {
            let weight = problem.weight(field.grid().point(wall.cell, wall.centre)[0]);
            weight * wall.measure * field.value(Place::whole(wall.cell, wall.centre))
        });
        let on_walls = on_walls.reduce(|sum, term| sum + term);
        let integral = pieces.iter().map(|piece| piece.integral).chain(on_walls).sum();
        let (peak, at) = match on_walls {
            Some(_) => (f64::INFINITY, [0.0; 3]),
            None => peak(field, &pieces).unwrap_or((-1.0, [0.0; 3])),
        };
        RankSummary { integral, peak, at }
    };
    let own = parallel::map(by_condition.into_iter().enumerate(), summarise);
    let found = field.space.partition().ranks.gather(&own)?;
    let report = |condition: usize| {
        let measure = boundary.measures[condition];
        let (name, flux) = match fluxes.get(condition) {
            Some(flux) => (problem.boundary_name(condition), flux * units.flux()),
            None if measure > 0.0 => ("unassigned".into(), 0.0),
            None => return None,
        };
        let stated = problem.boundaries.get(condition);
        let is_given = stated.is_some_and(|at| matches!(at.condition, Condition::Dirichlet));
        let given = is_given.then(|| values[condition].function.constant(field.grid())).flatten();
        let parts = || found.iter().map(|of_rank| of_rank[condition]);
        let mean = parts().map(|part| part.integral).sum::<f64>() / measure;
        let peak = parts().map(|part| (part.peak, part.at)).max_by(|a, b| a.0.total_cmp(&b.0));
        let peak = peak.filter(|(size, _)| (0.0..f64::INFINITY).contains(size));
        Some(BoundaryReport {
            name,
            measure: measure * units.measure(dim - 1),
            flux,
            value: (measure > 0.0).then_some(given.unwrap_or(mean)),
            max_gradient: peak.map(|(size, _)| size),
            max_gradient_at: peak.map(|(_, at)| at[..dim].to_vec()),
        })
    };
    Ok((0..boundary.measures.len()).filter_map(report).collect())
}

/// The pieces of the boundary in one block, in the order of their cells.
fn pieces(field: &Interpolant, forms: &Forms, block: usize) -> Vec<BoundaryPiece> {
    let (space, mut pieces) = (&*field.space, Vec::<BoundaryPiece>::new());
    let (block_forms, lattice) = (forms.block(space, block), space.lattice());
    for (number, subcell) in block_forms.block.subcells.iter().enumerate() {
        if subcell.facets.is_empty() || !space.partition().owns(subcell.cell) {
            continue;
        }
        let values = corner_values(space, &field.u, block_forms.block.first + number);
        let raw_gradient = norm(field.element_gradient(&values, subcell.moments.centroid()));
        let (is_sliver, mut largest) = (subcell.moments.fraction() < SLIVER, None);
        for (facet, condition) in block_forms.facets(number) {
            let (condition, measure) = (condition as usize, facet.normal_and_measure(lattice).1);
            let place = Place::within(subcell, facet.centre(lattice.dim));
            let x = space.grid.coordinate(0, subcell.cell[0] as f64 + place.local[0]);
            let weight = forms.problem.weight(x);
            let integral = measure * weight * dot(&shapes(place.local), &values);
            match (pieces.last_mut().filter(|last| last.condition == condition), &mut largest) {
                (Some(last), Some(largest)) => {
                    last.integral += integral;
                    if measure > *largest {
                        (last.place, *largest) = (place, measure);
                    }
                }
                _ => {
                    let piece =
                        BoundaryPiece { condition, place, integral, raw_gradient, is_sliver };
                    pieces.push(piece);
                    largest = Some(measure);
                }
            }
        }
    }
    pieces
}

/// The largest recovered gradient on one condition, and its place. Recovering it everywhere would
/// take longer than the solve, so the search climbs from the largest raw gradients.
fn peak(field: &Interpolant, pieces: &[&BoundaryPiece]) -> Option<(f64, Point)> {
    let highest = |among: &[&BoundaryPiece]| {
        let sizes =
            among.iter().map(|piece| (norm(field.recovered_gradient(piece.place)), piece.place));
        sizes.max_by(|a, b| a.0.total_cmp(&b.0))
    };
    let (mut slivers, mut others): (Vec<&BoundaryPiece>, Vec<&BoundaryPiece>) =
        pieces.iter().partition(|piece| piece.is_sliver);
    for (starts, count) in [(&mut others, STARTS), (&mut slivers, STARTS / 4)] {
        if starts.len() > count {
            starts.select_nth_unstable_by(count, |a, b| b.raw_gradient.total_cmp(&a.raw_gradient));
            starts.truncate(count);
        }
    }
    let mut best = highest(&[others, slivers].concat())?;
    let key = |[i, j, k]: Index| [k, j, i];
    for _ in 0..MOST_STEPS {
        let cell = best.1.cell;
        let (lowest, last) = (key(cell.map(|i| i.saturating_sub(1))), key(cell.map(|i| i + 1)));
        let first = pieces.partition_point(|at| key(at.place.cell) < lowest);
        let end = pieces.partition_point(|at| key(at.place.cell) <= last);
        let is_near = |at: &&BoundaryPiece| (0..3).all(|i| at.place.cell[i].abs_diff(cell[i]) <= 1);
        match highest(&pieces[first..end].iter().copied().filter(is_near).collect::<Vec<_>>()) {
            Some(next) if next.0 > best.0 * (1.0 + 1e-9) => best = next,
            _ => break,
        }
    }
    Some((best.0, field.grid().point(best.1.cell, best.1.local)))
}
