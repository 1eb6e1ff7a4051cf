//! Which boundary condition applies to each facet.

use std::collections::HashMap;

use super::fixed::{DirichletFace, Fixed};
use crate::dofs::Space;
use crate::error::{Error, Result};
use crate::geometry::{BoundaryBlock, Domain, Facet, move_onto_surfaces};
use crate::grid::Index;
use crate::parallel;
use crate::problem::space::Bounds;
use crate::problem::{Condition, Coverage, Points, Problem, Range, SurfacePart};
use crate::sort;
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
        let (coverage, count) = (Coverage::new(problem)?, problem.boundaries.len());
        let blocks = parallel::map(&domain.blocks, |block| {
            let conditions = match_block(problem, domain, &coverage, block)?;
            Ok((BlockBoundary::new(problem, domain, block, &conditions), conditions))
        });
        let (summaries, conditions): (Vec<BlockBoundary>, _) =
            blocks.into_iter().collect::<Result<_>>()?;

        let (mut measures, mut seen) = (vec![0.0; count + 1], vec![0u8; surfaces]);
        for &(condition, surface, measure) in summaries.iter().flat_map(|block| &block.measures) {
            measures[condition as usize] += measure;
            seen[surface as usize] = 1;
        }
        for wall in domain.insulated_walls() {
            let weight = problem.weight(problem.grid.point(wall.cell, wall.centre)[0]);
            measures[count] += weight * wall.measure;
        }
        let ranks = &domain.partition.ranks;
        ranks.sum_each(&mut measures)?;
        let by_rank = ranks.gather(&seen)?;
        let seen = (0..surfaces).map(|at| by_rank.iter().any(|seen| seen[at] == 1)).collect();
        let is_unmatched = |&at: &usize| problem.boundaries[at].is_total && measures[at] == 0.0;
        if let Some(condition) = (0..count).find(is_unmatched) {
            return Err(Error::Invalid(format!(
                "the condition \"{}\" gives a total flux, but matches no part of the boundary",
                problem.boundary_name(condition)
            )));
        }
        let fixed = Fixed::new(problem, space, summaries.iter().flat_map(|block| &block.faces));
        Ok(Self { conditions, measures, seen, fixed })
    }

    /// Warnings about level sets that have no boundary, and conditions that match none.
    pub fn warnings(&self, problem: &Problem) -> Vec<Warning> {
        let mut seen = self.seen[Facet::FIRST_LEVEL_SET..].to_vec();
        // Materials may well fill the box.
        problem.unions.iter().for_each(|union| seen[union.entry] = true);
        let level_sets = problem.domain.iter().zip(&seen);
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

/// The facets of a block that bear the same names, each with its cell, and a box that holds them.
struct NamedFacets<'a> {
    part: SurfacePart<'a>,
    facets: Vec<(Index, usize)>,
    hull: Bounds,
}

/// Sorts the facets of a block by their names.
fn name_facets<'a>(
    problem: &Problem,
    domain: &Domain,
    coverage: &Coverage<'a>,
    block: &BoundaryBlock,
) -> Vec<NamedFacets<'a>> {
    let (grid, mut places) = (&problem.grid, HashMap::new());
    let (mut all, mut place) = (Vec::<NamedFacets>::new(), 0);
    for subcell in &block.subcells {
        let (cell, material) = (subcell.cell, subcell.material);
        for at in subcell.facets.clone() {
            let (facet, surface) = (&block.facets[at], block.facets[at].surface as usize);
            let centre = grid.point(cell, facet.centre(grid.dim()));
            let (face, group) = (box_face(domain, cell, facet), coverage.group_at(surface, centre));
            let part = SurfacePart { surface, face, material, group };
            if all.get(place).is_none_or(|last| last.part != part) {
                place = *places.entry(part).or_insert_with(|| {
                    all.push(NamedFacets { part, facets: Vec::new(), hull: Bounds::EMPTY });
                    all.len() - 1
                });
            }
            all[place].facets.push((cell, at));
            all[place].hull = all[place].hull.join(Bounds { min: centre, max: centre });
        }
    }
    all
}

/// The first condition that matches each facet of a block, judged at the facet's centre.
fn match_block(
    problem: &Problem,
    domain: &Domain,
    coverage: &Coverage<'_>,
    block: &BoundaryBlock,
) -> Result<Vec<u32>> {
    let (grid, unassigned) = (&problem.grid, problem.boundaries.len() as u32);
    let (mut conditions, named) =
        (vec![unassigned; block.facets.len()], name_facets(problem, domain, coverage, block));
    let candidates = named.iter().enumerate().flat_map(|(place, named)| {
        coverage.candidates(named.part, &named.hull).map(move |condition| (condition, place))
    });
    for (condition, mut places) in sort::groups(candidates) {
        places.dedup();
        let facets = places.iter().flat_map(|&place| &named[place].facets).copied();
        let open = Vec::from_iter(facets.filter(|&(_, facet)| conditions[facet] == unassigned));
        let mut holds = vec![1.0; open.len()];
        if let Some(test) = &problem.boundaries[condition].test {
            let facets = || open.iter().map(|&(cell, f)| (cell, &block.facets[f]));
            let mut at =
                Vec::from_iter(facets().map(|(cell, f)| grid.point(cell, f.centre(grid.dim()))));
            let normals =
                Vec::from_iter(facets().map(|(cell, f)| domain.matching_normal(problem, cell, f)));
            let surfaces = Vec::from_iter(facets().map(|(_, facet)| facet.surface));
            move_onto_surfaces(problem, &*test.function, &mut at, &normals, &surfaces);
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
