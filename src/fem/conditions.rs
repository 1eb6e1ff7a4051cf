//! Which condition applies to each facet.

use super::fixed::{Face, Fixed};
use crate::dofs::Space;
use crate::error::{Error, Result};
use crate::geometry::{BoundaryBlock, Domain, Facet, SubCell};
use crate::grid::Index;
use crate::parallel;
use crate::problem::{Condition, Points, Problem, Range, Surfaces};
use crate::warning::Warning;

/// The boundary, shared out among the problem's conditions, its *entries*. The entry after the
/// last is the boundary that none matches.
pub(crate) struct Assignment {
    /// For each rim block, the entry of each facet.
    pub entries: Vec<Vec<u32>>,
    /// The measure of each entry.
    pub measures: Vec<f64>,
    /// Whether each face of the box and each level set has any boundary.
    pub seen: Vec<bool>,
    pub fixed: Fixed,
}

/// Whether `entry` is imposed on `facet` by fixing nodes.
#[inline]
pub(super) fn is_strong(problem: &Problem, facet: &Facet, entry: u32) -> bool {
    facet.whole_face && matches!(condition(problem, entry), Condition::Dirichlet)
}

#[inline]
pub(super) fn condition(problem: &Problem, entry: u32) -> &Condition {
    problem
        .boundaries
        .get(entry as usize)
        .map_or(&Condition::Neumann, |boundary| &boundary.condition)
}

impl Assignment {
    pub fn new(problem: &Problem, space: &Space) -> Result<Self> {
        let (domain, surfaces) = (&space.domain, problem.surface_count());
        let mut covers = Vec::new();
        for boundary in &problem.boundaries {
            let named = boundary.on.iter().map(|name| problem.surfaces(name));
            covers.push(named.collect::<Result<Vec<_>>>()?);
        }
        let blocks = parallel::map(&domain.blocks, |block| {
            let entries = match_block(problem, domain, &covers, block)?;
            Ok((Tally::new(problem, domain, block, &entries), entries))
        });
        let (tallies, entries): (Vec<Tally>, _) = blocks.into_iter().collect::<Result<_>>()?;

        let (mut measures, mut seen) = (vec![0.0; covers.len() + 1], vec![false; surfaces]);
        for &(entry, surface, measure) in tallies.iter().flat_map(|tally| &tally.measures) {
            measures[entry as usize] += measure;
            seen[surface as usize] = true;
        }
        for wall in domain.bare_walls() {
            let weight = problem.weight(problem.grid.point(wall.cell, wall.centre)[0]);
            measures[covers.len()] += weight * wall.measure;
        }
        domain.partition.ranks.sum_each(&mut measures)?;
        let elsewhere = domain
            .partition
            .ranks
            .gather(&Vec::from_iter(seen.iter().map(|&seen| u8::from(seen))))?;
        seen.iter_mut()
            .enumerate()
            .for_each(|(at, seen)| *seen = elsewhere.iter().any(|of| of[at] == 1));
        if let Some(entry) =
            (0..covers.len()).find(|&at| problem.boundaries[at].is_total && measures[at] == 0.0)
        {
            let message = format!(
                "the condition \"{}\" gives a total flux, but matches no part of the boundary",
                problem.boundary_name(entry)
            );
            return Err(Error::Invalid(message));
        }
        let fixed = Fixed::new(space, tallies.iter().flat_map(|tally| &tally.faces));
        Ok(Self { entries, measures, seen, fixed })
    }

    /// Warnings about level sets and conditions that came to nothing.
    pub fn warnings(&self, problem: &Problem) -> Vec<Warning> {
        let unseen = problem
            .domain
            .iter()
            .zip(&self.seen[Facet::FIRST_LEVEL_SET..])
            .filter(|(_, seen)| !**seen);
        let unseen = unseen.map(|((name, _), _)| Warning::UnseenLevelSet { name: name.clone() });
        let unmatched = (0..problem.boundaries.len()).filter(|&entry| self.measures[entry] == 0.0);
        let unmatched = unmatched
            .map(|entry| Warning::UnmatchedCondition { name: problem.boundary_name(entry) });
        unseen.chain(unmatched).collect()
    }
}

/// What the facets of one rim block come to.
#[derive(Default)]
struct Tally {
    /// Each entry and surface that occur together, with their measure in the rank's own cells.
    measures: Vec<(u32, u32, f64)>,
    faces: Vec<Face>,
}

impl Tally {
    fn new(problem: &Problem, domain: &Domain, block: &BoundaryBlock, entries: &[u32]) -> Self {
        let Self { mut measures, mut faces } = Self::default();
        for (number, subcell) in (block.first..).zip(&block.subcells) {
            let owned = f64::from(domain.partition.owns(subcell.cell));
            for (facet, entry) in subcell.facets.clone().map(|at| (&block.facets[at], entries[at]))
            {
                let x = || problem.grid.point(subcell.cell, facet.centre(domain.lattice.dim))[0];
                let weight = if problem.axisymmetric { owned * problem.weight(x()) } else { owned };
                let measure = weight * facet.normal_and_measure(&domain.lattice).1;
                match measures.iter_mut().find(|at| (at.0, at.1) == (entry, facet.surface)) {
                    Some(known) => known.2 += measure,
                    None => measures.push((entry, facet.surface, measure)),
                }
                let face = Face { subcell: number, entry, face: facet.surface };
                if facet.face().is_some()
                    && is_strong(problem, facet, entry)
                    && faces.last() != Some(&face)
                {
                    faces.push(face);
                }
            }
        }
        Self { measures, faces }
    }
}

/// The face of the box that a facet lies in. One of a level set can, and then has both names.
fn box_face(domain: &Domain, cell: Index, facet: &Facet) -> Option<usize> {
    let (dim, cells) = (domain.lattice.dim, domain.lattice.cells());
    (0..2 * dim).find(|face| {
        let (axis, side) = (face / 2, face % 2);
        cell[axis] == side * (cells[axis] - 1)
            && !domain.partition.periodic[axis]
            && facet.vertices[..dim].iter().all(|vertex| vertex[axis] == side as f64)
    })
}

/// The first entry that matches each facet of a block, judged at the facet's centre.
fn match_block(
    problem: &Problem,
    domain: &Domain,
    covers: &[Vec<Surfaces<'_>>],
    block: &BoundaryBlock,
) -> Result<Vec<u32>> {
    let (grid, unassigned) = (&problem.grid, covers.len() as u32);
    let mut entries = vec![unassigned; block.facets.len()];
    for (entry, (boundary, covered)) in problem.boundaries.iter().zip(covers).enumerate() {
        let is_covered = |cell: Index, facet: &Facet| {
            let centre = || grid.point(cell, facet.centre(grid.dim()));
            let holds = |number| covered.iter().any(|named| named.hold(number, grid, centre));
            covered.is_empty()
                || holds(facet.surface as usize)
                || box_face(domain, cell, facet).is_some_and(holds)
        };
        let mut open = Vec::with_capacity(entries.len());
        for SubCell { cell, facets, .. } in &block.subcells {
            let is_open =
                |&f: &usize| entries[f] == unassigned && is_covered(*cell, &block.facets[f]);
            open.extend(facets.clone().filter(is_open).map(|f| (*cell, f)));
        }
        let mut holds = vec![1.0; open.len()];
        if let Some(test) = &boundary.test {
            let at: Vec<_> = open
                .iter()
                .map(|&(cell, f)| grid.point(cell, block.facets[f].centre(grid.dim())))
                .collect();
            let normals: Vec<_> = open
                .iter()
                .map(|&(cell, f)| domain.facing(problem, cell, &block.facets[f]))
                .collect();
            let name = format!("the `where` of \"{}\"", problem.boundary_name(entry));
            test.evaluate(
                &name,
                Range::Finite,
                Points { grid, at: &at, normals: &normals },
                &mut holds,
            )?;
        }
        for (&(_, facet), _) in open.iter().zip(holds).filter(|&(_, holds)| holds != 0.0) {
            entries[facet] = entry as u32;
        }
    }
    Ok(entries)
}
