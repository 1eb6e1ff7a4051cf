//! Which condition applies to each facet, and which nodes have a strong Dirichlet value.

use std::collections::HashMap;

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::geometry::{Domain, Facet, Link, RimBlock};
use crate::grid::{Index, RunSet, corner, has_bit};
use crate::parallel;
use crate::problem::{Condition, Points, Problem, Range, Surfaces};

/// The boundary, shared out among the problem's conditions, its *entries*. The entry after the
/// last is the boundary that none matches.
pub(crate) struct Assignment {
    /// For each rim block, the entry of each facet.
    pub entries: Vec<Vec<u32>>,
    /// The measure of each entry.
    pub measures: Vec<f64>,
    /// Whether each face of the box and each level set has any boundary.
    pub seen: Vec<bool>,
    /// The nodes of whole cell faces on the box where a Dirichlet condition applies. A face that a
    /// level set cuts has ghost nodes, where the data may not exist, so it gets Nitsche's terms.
    pub fixed: RunSet,
    /// For each of those nodes by rank, its entry and its face of the box.
    pub fixed_by: Vec<(usize, usize)>,
    /// The ranks of those where two entries meet, in rising order.
    pub shared: Vec<usize>,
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
    pub fn new(problem: &Problem, domain: &Domain) -> Result<Self> {
        let surfaces = problem.surface_count();
        let mut covers = Vec::new();
        for boundary in &problem.boundaries {
            let named = boundary.on.iter().map(|name| problem.surfaces(name));
            covers.push(named.collect::<Result<Vec<_>>>()?);
        }
        let entries: Vec<_> =
            parallel::map(&domain.blocks, |block| match_block(problem, domain, &covers, block));
        let entries = entries.into_iter().collect::<Result<Vec<_>>>()?;

        let (mut measures, mut seen) = (vec![0.0; covers.len() + 1], vec![false; surfaces]);
        let mut claims: Vec<(Index, usize, usize)> = Vec::new();
        for (block, entries) in domain.blocks.iter().zip(&entries) {
            for piece in &block.pieces {
                for (facet, &entry) in
                    block.facets[piece.facets.clone()].iter().zip(&entries[piece.facets.clone()])
                {
                    let x = || problem.grid.point(piece.cell, facet.centre(domain.lattice.dim))[0];
                    let weight = if problem.axisymmetric { problem.weight(x()) } else { 1.0 };
                    let weight = if domain.share.owns(piece.cell) { weight } else { 0.0 };
                    measures[entry as usize] +=
                        weight * facet.normal_and_measure(&domain.lattice).1;
                    seen[facet.surface as usize] = true;
                    if let Some((axis, side)) =
                        facet.face().filter(|_| is_strong(problem, facet, entry))
                    {
                        let on_face = (0..domain.lattice.corners())
                            .filter(|&c| has_bit(c, axis) == (side == 1));
                        claims.extend(
                            on_face
                                .map(|c| (corner(piece.cell, c), entry as usize, 2 * axis + side)),
                        );
                    }
                }
            }
        }
        for wall in domain.bare_walls() {
            let weight = problem.weight(problem.grid.point(wall.cell, wall.centre)[0]);
            measures[covers.len()] += weight * wall.measure;
        }
        domain.share.ranks.sum_each(&mut measures)?;
        let elsewhere =
            domain.share.ranks.gather(&Vec::from_iter(seen.iter().map(|&seen| u8::from(seen))))?;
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
        claim_across_seams(domain, &mut claims);
        // Where two conditions meet at a node, the earlier one has it.
        claims.par_sort_unstable_by_key(|&([i, j, k], entry, face)| (k, j, i, entry, face));
        let of_nodes = claims.chunk_by(|a, b| a.0 == b.0).enumerate();
        let shared = of_nodes.filter(|(_, claims)| claims[0].1 != claims[claims.len() - 1].1);
        let shared = shared.map(|(rank, _)| rank).collect();
        claims.dedup_by_key(|claim| claim.0);
        let fixed = RunSet::from_members(domain.lattice, claims.iter().map(|claim| claim.0));
        Ok(Self {
            entries,
            measures,
            seen,
            fixed,
            shared,
            fixed_by: claims.iter().map(|claim| (claim.1, claim.2)).collect(),
        })
    }

    /// Warnings about level sets and conditions that came to nothing.
    pub fn warnings(&self, problem: &Problem) -> Vec<String> {
        let unseen = problem
            .domain
            .iter()
            .zip(&self.seen[Facet::FIRST_LEVEL_SET..])
            .filter(|(_, seen)| !**seen);
        let unseen = unseen.map(|((name, _), _)| {
            format!(
                "no grid node sees the level set \"{name}\", so it has no boundary: the grid is too coarse for it, \
                 or it lies outside the box or the rest of the domain"
            )
        });
        let unmatched = (0..problem.boundaries.len()).filter(|&entry| self.measures[entry] == 0.0);
        let unmatched = unmatched.map(|entry| {
            format!(
                "the condition \"{}\" matches no part of the boundary",
                problem.boundary_name(entry)
            )
        });
        unseen.chain(unmatched).collect()
    }
}

/// Adds to the `claims` the copies that their nodes have across a seam.
fn claim_across_seams(domain: &Domain, claims: &mut Vec<(Index, usize, usize)>) {
    let on_seams = claims
        .iter()
        .filter(|claim| !domain.links.is_empty() && domain.share.twins(claim.0).count() > 1);
    let mut claimed: HashMap<Index, (usize, usize)> =
        on_seams.map(|claim| (claim.0, (claim.1, claim.2))).collect();
    let is_claimed = |link: &&Link| {
        link.ends.iter().all(|end| end.slot == 0)
            && domain.share.twins(link.ends[0].node).any(|twin| claimed.contains_key(&twin))
    };
    let links: Vec<[Index; 2]> =
        domain.links.iter().filter(is_claimed).map(|link| link.ends.map(|end| end.node)).collect();
    // The copies of a corner of the box are this many links apart at most.
    for &[a, b] in (1..domain.lattice.corners()).flat_map(|_| &links) {
        for (from, to) in [(a, b), (b, a)] {
            if let (Some(&(entry, face)), None) = (claimed.get(&from), claimed.get(&to)) {
                claimed.insert(to, (entry, face));
                claims.push((to, entry, face));
            }
        }
    }
}

/// The face of the box that a facet lies in. One of a level set can, and then has both names.
fn box_face(domain: &Domain, cell: Index, facet: &Facet) -> Option<usize> {
    let (dim, cells) = (domain.lattice.dim, domain.lattice.cells());
    (0..2 * dim).find(|face| {
        let (axis, side) = (face / 2, face % 2);
        cell[axis] == side * (cells[axis] - 1)
            && !domain.share.periodic[axis]
            && facet.vertices[..dim].iter().all(|vertex| vertex[axis] == side as f64)
    })
}

/// The first entry that matches each facet of a block, judged at the facet's centre.
fn match_block(
    problem: &Problem,
    domain: &Domain,
    covers: &[Vec<Surfaces<'_>>],
    block: &RimBlock,
) -> Result<Vec<u32>> {
    let (grid, unassigned) = (&problem.grid, covers.len() as u32);
    let mut entries = vec![unassigned; block.facets.len()];
    for (entry, (boundary, covered)) in problem.boundaries.iter().zip(covers).enumerate() {
        let facets = block
            .pieces
            .iter()
            .flat_map(|piece| piece.facets.clone().map(|facet| (piece.cell, facet)));
        let is_covered = |cell: Index, facet: &Facet| {
            let centre = || grid.point(cell, facet.centre(grid.dim()));
            let holds = |number| covered.iter().any(|named| named.hold(number, grid, centre));
            covered.is_empty()
                || holds(facet.surface as usize)
                || box_face(domain, cell, facet).is_some_and(holds)
        };
        let open: Vec<_> = facets
            .filter(|&(cell, f)| entries[f] == unassigned && is_covered(cell, &block.facets[f]))
            .collect();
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
