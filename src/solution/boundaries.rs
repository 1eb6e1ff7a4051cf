//! What the report tells of each boundary condition: its flux, the mean of `u`, and the peak of the
//! gradient.

use super::interpolant::Interpolant;
use crate::error::Result;
use crate::fem::{Forms, shapes};
use crate::geometry::Place;
use crate::grid::{Index, Point};
use crate::linalg::dot;
use crate::parallel;
use crate::problem::space::norm;
use crate::problem::{Condition, Field};
use crate::report::BoundaryReport;

/// The peak is sought from this many pieces with the largest raw gradients, and from a quarter as
/// many slivers, whose raw gradients are rough.
const STARTS: usize = 16;
/// A piece under this share of its cell is a sliver.
const SLIVER: f64 = 0.1;
/// The most cells that the search climbs from there.
const MOST_STEPS: usize = 32;

/// Where a piece touches one entry of the boundary.
struct Touch {
    entry: usize,
    /// The centre of its largest facet there.
    place: Place,
    /// The integral of `u`, in grid units.
    integral: f64,
    raw_gradient: f64,
    is_sliver: bool,
}

/// What one rank finds on one entry.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Found {
    integral: f64,
    /// Negative if it has none of the entry, and infinite at bare walls, where it is not sought.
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
    let blocks: Vec<_> =
        parallel::map(0..boundary.entries.len(), |block| touches(field, forms, block));
    let mut by_entry = vec![Vec::new(); boundary.measures.len()];
    blocks.iter().flatten().for_each(|touch| by_entry[touch.entry].push(touch));
    let solution_norms = |(entry, touches): (usize, Vec<&Touch>)| {
        let bare =
            field.space.domain.bare_walls().take_while(|_| entry == fluxes.len()).map(|wall| {
                let weight = problem.weight(field.grid().point(wall.cell, wall.centre)[0]);
                weight * wall.measure * field.value(Place::whole(wall.cell, wall.centre))
            });
        let bare = bare.reduce(|sum, term| sum + term);
        let integral = touches.iter().map(|touch| touch.integral).chain(bare).sum();
        let (peak, at) = match bare {
            Some(_) => (f64::INFINITY, [0.0; 3]),
            None => peak(field, &touches).unwrap_or((-1.0, [0.0; 3])),
        };
        Found { integral, peak, at }
    };
    let found = field
        .space
        .partition()
        .ranks
        .gather(&parallel::map(by_entry.into_iter().enumerate(), solution_norms))?;
    let report = |entry: usize| {
        let measure = boundary.measures[entry];
        let (name, flux) = match fluxes.get(entry) {
            Some(flux) => (problem.boundary_name(entry), flux * units.flux()),
            None if measure > 0.0 => ("unassigned".into(), 0.0),
            None => return None,
        };
        let is_given = problem
            .boundaries
            .get(entry)
            .is_some_and(|at| matches!(at.condition, Condition::Dirichlet));
        let given = is_given.then(|| values[entry].function.constant(field.grid())).flatten();
        let parts = || found.iter().map(|of_rank| of_rank[entry]);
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

/// Those of one rim block, in the order of their cells.
fn touches(field: &Interpolant, forms: &Forms, block: usize) -> Vec<Touch> {
    let (space, mut touches) = (&*field.space, Vec::<Touch>::new());
    let (block_forms, lattice) = (forms.block(space, block), space.lattice());
    for (number, subcell) in
        block_forms.block.subcells.iter().enumerate().filter(|(_, subcell)| {
            !subcell.facets.is_empty() && space.partition().owns(subcell.cell)
        })
    {
        let mut values = [0.0; 8];
        let unknowns = space.patch_numbers(block_forms.block.first + number);
        values
            .iter_mut()
            .zip(unknowns)
            .for_each(|(value, at)| *value = field.u[space.patch_dofs.addresses[at] as usize]);
        let raw_gradient = norm(field.element_gradient(&values, subcell.moments.centroid()));
        let (is_sliver, mut largest) = (subcell.moments.fraction() < SLIVER, None);
        for (facet, entry) in block_forms.facets(number) {
            let (entry, measure) = (entry as usize, facet.normal_and_measure(lattice).1);
            let place = Place::within(subcell, facet.centre(lattice.dim));
            let weight = forms
                .problem
                .weight(space.grid.coordinate(0, subcell.cell[0] as f64 + place.local[0]));
            let integral = measure * weight * dot(&shapes(place.local), &values);
            match (touches.last_mut().filter(|last| last.entry == entry), &mut largest) {
                (Some(last), Some(largest)) => {
                    last.integral += integral;
                    if measure > *largest {
                        (last.place, *largest) = (place, measure);
                    }
                }
                _ => {
                    touches.push(Touch { entry, place, integral, raw_gradient, is_sliver });
                    largest = Some(measure);
                }
            }
        }
    }
    touches
}

/// The largest recovered gradient on one entry, and its place. Recovering it everywhere would take
/// longer than the solve, so the raw gradients say where to start, and the search climbs from there.
fn peak(field: &Interpolant, touches: &[&Touch]) -> Option<(f64, Point)> {
    let highest = |among: &[&Touch]| {
        let sizes =
            among.iter().map(|touch| (norm(field.recovered_gradient(touch.place)), touch.place));
        sizes.max_by(|a, b| a.0.total_cmp(&b.0))
    };
    let (mut slivers, mut others): (Vec<&Touch>, Vec<&Touch>) =
        touches.iter().partition(|touch| touch.is_sliver);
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
        let first = touches.partition_point(|touch| {
            key(touch.place.cell) < key(cell.map(|i| i.saturating_sub(1)))
        });
        let end =
            touches.partition_point(|touch| key(touch.place.cell) <= key(cell.map(|i| i + 1)));
        let is_near =
            |touch: &&Touch| (0..3).all(|axis| touch.place.cell[axis].abs_diff(cell[axis]) <= 1);
        match highest(&touches[first..end].iter().copied().filter(is_near).collect::<Vec<_>>()) {
            Some(next) if next.0 > best.0 * (1.0 + 1e-9) => best = next,
            _ => break,
        }
    }
    Some((best.0, field.grid().point(best.1.cell, best.1.local)))
}
