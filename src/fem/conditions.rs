//! Which boundary condition applies to each facet.

use super::fixed::{DirichletFace, Fixed};
use crate::dofs::Space;
use crate::error::{Error, Result};
use crate::geometry::{BoundaryBlock, Domain, Facet, SubCell};
use crate::grid::Index;
use crate::parallel;
use crate::problem::{Condition, Points, Problem, Range, SurfaceNames, Surfaces};
use crate::warning::Warning;

/// The boundary, divided among the problem's conditions by their numbers. The number after the last
/// stands for the boundary that no condition matches, which is insulated.
pub(crate) struct Assignment {
    /// For each boundary block, the condition of each facet.
    pub conditions: Vec<Vec<u32>>,
    /// The measure of each condition.
    pub measures: Vec<f64>,
    /// Whether each face of the box and each level set has any boundary.
    pub seen: Vec<bool>,
    pub fixed: Fixed,
}

/// Whether `condition` is imposed on `facet` by fixing nodes.
#[inline]
pub(super) fn is_strong(problem: &Problem, facet: &Facet, condition: u32) -> bool {
    facet.whole_face && matches!(kind_of(problem, condition), Condition::Dirichlet)
}

/// The kind of the condition with this number.
#[inline]
pub(super) fn kind_of(problem: &Problem, condition: u32) -> &Condition {
    problem.boundaries.get(condition as usize).map_or(&Condition::Neumann, |at| &at.condition)
}

impl Assignment {
    pub fn new(problem: &Problem, space: &Space) -> Result<Self> {
        let (domain, surfaces) = (&space.domain, problem.surface_count());
        let (names, mut covers) = (SurfaceNames::new(problem), Vec::new());
        for boundary in &problem.boundaries {
            let named = boundary.on.iter().map(|name| names.get(name));
            covers.push(named.collect::<Result<Vec<_>>>()?);
        }
        let blocks = parallel::map(&domain.blocks, |block| {
            let conditions = match_block(problem, domain, &covers, block)?;
            Ok((BlockBoundary::new(problem, domain, block, &conditions), conditions))
        });
        let (summaries, conditions): (Vec<BlockBoundary>, _) =
            blocks.into_iter().collect::<Result<_>>()?;

        let (mut measures, mut seen) = (vec![0.0; covers.len() + 1], vec![0u8; surfaces]);
        for &(condition, surface, measure) in summaries.iter().flat_map(|block| &block.measures) {
            measures[condition as usize] += measure;
            seen[surface as usize] = 1;
        }
        for wall in domain.insulated_walls() {
            let weight = problem.weight(problem.grid.point(wall.cell, wall.centre)[0]);
            measures[covers.len()] += weight * wall.measure;
        }
        let ranks = &domain.partition.ranks;
        ranks.sum_each(&mut measures)?;
        let by_rank = ranks.gather(&seen)?;
        let seen = (0..surfaces).map(|at| by_rank.iter().any(|seen| seen[at] == 1)).collect();
        let is_unmatched = |&at: &usize| problem.boundaries[at].is_total && measures[at] == 0.0;
        if let Some(condition) = (0..covers.len()).find(is_unmatched) {
            return Err(Error::Invalid(format!(
                "the condition \"{}\" gives a total flux, but matches no part of the boundary",
                problem.boundary_name(condition)
            )));
        }
        let fixed = Fixed::new(space, summaries.iter().flat_map(|block| &block.faces));
        Ok(Self { conditions, measures, seen, fixed })
    }

    /// Warnings about level sets that have no boundary, and conditions that match none.
    pub fn warnings(&self, problem: &Problem) -> Vec<Warning> {
        let level_sets = problem.domain.iter().zip(&self.seen[Facet::FIRST_LEVEL_SET..]);
        let unseen = level_sets.filter(|(_, seen)| !**seen);
        let unseen = unseen.map(|((name, _), _)| Warning::UnseenLevelSet { name: name.clone() });
        let unmatched = (0..problem.boundaries.len()).filter(|&at| self.measures[at] == 0.0);
        let names = unmatched.map(|at| problem.boundary_name(at));
        unseen.chain(names.map(|name| Warning::UnmatchedCondition { name })).collect()
    }
}

/// The measures and the strong Dirichlet faces of one boundary block.
struct BlockBoundary {
    /// Each condition and surface that occur together, with their measure in the rank's own cells.
    measures: Vec<(u32, u32, f64)>,
    faces: Vec<DirichletFace>,
}

impl BlockBoundary {
    fn new(problem: &Problem, domain: &Domain, block: &BoundaryBlock, conditions: &[u32]) -> Self {
        let (mut measures, mut faces) = (Vec::<(u32, u32, f64)>::new(), Vec::new());
        for (number, subcell) in (block.first..).zip(&block.subcells) {
            let owned = f64::from(domain.partition.owns(subcell.cell));
            for at in subcell.facets.clone() {
                let (facet, condition) = (&block.facets[at], conditions[at]);
                let x = || problem.grid.point(subcell.cell, facet.centre(domain.lattice.dim))[0];
                let weight = if problem.axisymmetric { owned * problem.weight(x()) } else { owned };
                let measure = weight * facet.normal_and_measure(&domain.lattice).1;
                match measures.iter_mut().find(|at| (at.0, at.1) == (condition, facet.surface)) {
                    Some(known) => known.2 += measure,
                    None => measures.push((condition, facet.surface, measure)),
                }
                let face = DirichletFace { subcell: number, condition, face: facet.surface };
                let is_fixed = facet.face().is_some() && is_strong(problem, facet, condition);
                if is_fixed && faces.last() != Some(&face) {
                    faces.push(face);
                }
            }
        }
        Self { measures, faces }
    }
}

/// The face of the box that a facet lies in, if any. A level set's facet can, and then conditions
/// on either name apply to it.
fn box_face(domain: &Domain, cell: Index, facet: &Facet) -> Option<usize> {
    let (dim, cells) = (domain.lattice.dim, domain.lattice.cells());
    (0..2 * dim).find(|face| {
        let (axis, side) = (face / 2, face % 2);
        cell[axis] == side * (cells[axis] - 1)
            && !domain.partition.periodic[axis]
            && facet.vertices[..dim].iter().all(|vertex| vertex[axis] == side as f64)
    })
}

/// The first condition that matches each facet of a block, judged at the facet's centre.
fn match_block(
    problem: &Problem,
    domain: &Domain,
    covers: &[Vec<&Surfaces<'_>>],
    block: &BoundaryBlock,
) -> Result<Vec<u32>> {
    let (grid, unassigned) = (&problem.grid, covers.len() as u32);
    let mut conditions = vec![unassigned; block.facets.len()];
    for (condition, (boundary, covered)) in problem.boundaries.iter().zip(covers).enumerate() {
        let is_covered = |&SubCell { cell, material, .. }: &SubCell, facet: &Facet| {
            let centre = || grid.point(cell, facet.centre(grid.dim()));
            let holds =
                |number| covered.iter().any(|named| named.hold(number, material, grid, centre));
            covered.is_empty()
                || holds(facet.surface as usize)
                || box_face(domain, cell, facet).is_some_and(holds)
        };
        let mut open = Vec::with_capacity(conditions.len());
        for subcell @ SubCell { cell, facets, .. } in &block.subcells {
            let is_open =
                |&f: &usize| conditions[f] == unassigned && is_covered(subcell, &block.facets[f]);
            open.extend(facets.clone().filter(is_open).map(|f| (*cell, f)));
        }
        let mut holds = vec![1.0; open.len()];
        if let Some(test) = &boundary.test {
            let facets = || open.iter().map(|&(cell, f)| (cell, &block.facets[f]));
            let at =
                Vec::from_iter(facets().map(|(cell, f)| grid.point(cell, f.centre(grid.dim()))));
            let normals =
                Vec::from_iter(facets().map(|(cell, f)| domain.matching_normal(problem, cell, f)));
            let name = format!("the `where` of \"{}\"", problem.boundary_name(condition));
            let points = Points { grid, at: &at, normals: &normals };
            test.evaluate(&name, Range::Finite, points, &mut holds)?;
        }
        for (&(_, facet), _) in open.iter().zip(holds).filter(|&(_, holds)| holds != 0.0) {
            conditions[facet] = condition as u32;
        }
    }
    Ok(conditions)
}
