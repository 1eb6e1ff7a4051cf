//! Warnings about parts that almost touch, or only just do. The answer then hangs on a detail that
//! is far smaller than a cell, and that was seldom meant.

use std::collections::HashSet;

use super::forms::Forms;
use crate::dofs::Space;
use crate::error::Result;
use crate::geometry::{Approach, Border, Domain, approaches};
use crate::grid::Point;
use crate::linalg::UnionFind;
use crate::problem::Condition;
use crate::warning::Warning;

/// A gap of fewer cells than this is likely the rounding or the faceting of a CAD export.
const SLIVER: f64 = 0.01;
/// Where squares that conduct this much better than their surroundings meet at a corner, `u` goes as
/// `r^0.39`, and the flux converges more slowly than the cell size.
const GOOD: f64 = 10.0;
/// The most warnings of one kind.
const MOST: usize = 8;

/// Two materials or conditions by their numbers, a place, and a width.
type Finding = ([usize; 2], Point, f64);

pub(super) fn warnings(space: &Space, forms: &Forms) -> Result<Vec<Warning>> {
    let (problem, mut warnings) = (&forms.problem, Vec::new());
    let place = |at: Point| at[..space.grid.dim()].to_vec();
    if !problem.materials.is_empty() && !space.domain.is_image() {
        let names = |pair: [usize; 2]| pair.map(|material| problem.holder_name(material));
        for (pair, at, width) in of_all_ranks(space, slivers(space))? {
            warnings.push(Warning::NarrowGap { materials: names(pair), at: place(at), width });
        }
        let contacts = [GOOD, f64::INFINITY].map(|contrast| point_contacts(space, forms, contrast));
        for (pair, at, _) in of_all_ranks(space, contacts.concat())? {
            warnings.push(Warning::PointContact { materials: names(pair), at: place(at) });
        }
    }
    if (0..problem.boundaries.len()).any(|at| is_floating(forms, at)) {
        for (pair, at, _) in of_all_ranks(space, short_circuits(space, forms))? {
            let [conductor, other] = pair.map(|condition| problem.boundary_name(condition));
            warnings.push(Warning::ConductorTouches { conductor, other, at: place(at) });
        }
    }
    Ok(warnings)
}

/// The widest finding of each of the first pairs.
fn of_all_ranks(space: &Space, own: Vec<Finding>) -> Result<Vec<Finding>> {
    let words =
        own.into_iter().map(|([a, b], [x, y, z], width)| [a as f64, b as f64, -width, x, y, z]);
    let mut all = space.partition().ranks.gather(&Vec::from_iter(words))?.concat();
    all.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    all.dedup_by(|a, b| a[..2] == b[..2]);
    let finding = |[a, b, width, x, y, z]: [f64; 6]| ([a as usize, b as usize], [x, y, z], -width);
    Ok(all.into_iter().take(MOST).map(finding).collect())
}

/// The boundary of each sub-cell that has an `owner`.
fn boundaries(domain: &Domain, owner: impl Fn(usize) -> Option<usize>) -> Vec<Border<'_>> {
    let subcells =
        domain.blocks.iter().flat_map(|block| block.subcells.iter().map(move |at| (block, at)));
    let borders = subcells.enumerate().filter_map(|(number, (block, subcell))| {
        let facets = Some(&block.facets[subcell.facets.clone()])
            .filter(|all| all.iter().any(|at| at.face().is_none()))?;
        Some(Border { owner: owner(number)?, cell: subcell.cell, facets, outward: 1.0 })
    });
    borders.collect()
}

/// Each side of each interface that has an `owner`, given its own sub-cell and the other.
fn interfaces(
    domain: &Domain,
    owner: impl Fn([usize; 2]) -> Option<usize>,
) -> impl Iterator<Item = Border<'_>> {
    let sides = domain.interfaces.all.iter().flat_map(|interface| [(interface, 0), (interface, 1)]);
    sides.filter_map(move |(interface, side)| {
        let owner = owner([side, 1 - side].map(|side| interface.subcells[side]))?;
        let cell = domain.subcell(interface.subcells[0]).cell;
        Some(Border { owner, cell, facets: &interface.facets, outward: [1.0, -1.0][side] })
    })
}

/// The pairs of materials with a sliver between them, which is empty or is material 0.
fn slivers(Space { grid, domain, .. }: &Space) -> Vec<Finding> {
    let material = |subcell: usize| domain.subcell(subcell).material;
    let mut borders = boundaries(domain, |at| Some(material(at)));
    borders
        .extend(interfaces(domain, |[own, other]| (material(other) == 0).then(|| material(own))));
    let found = approaches(grid, borders, &|_| true).into_iter();
    let found = found.filter(|at| at.is_layer() && at.narrowest.0 < SLIVER);
    found.map(|at| (at.owners, at.narrowest.1, at.widest)).collect()
}

/// The pairs of materials that have two bodies which meet only in points, where those conduct
/// `contrast` times better than what is around them. If that is infinite, nothing is around them.
fn point_contacts(space: &Space, forms: &Forms, contrast: f64) -> Vec<Finding> {
    let (domain, count) = (&space.domain, space.domain.subcell_count());
    let diffusion = Vec::from_iter(forms.constants.iter().flatten().map(|at| at.diffusion));
    let is_better = |[a, b]: [usize; 2]| diffusion[a] >= contrast * diffusion[b];
    let joints = || domain.interfaces.all.iter().map(|at| at.subcells);
    // A body is the sub-cells that share DoFs, or an interface of less contrast.
    let mut bodies = UnionFind::new(count + space.patch_dofs.addresses.len());
    for subcell in 0..count {
        space.patch_numbers(subcell).for_each(|dof| _ = bodies.join(subcell, count + dof));
    }
    joints()
        .filter(|&[a, b]| !is_better([a, b]) && !is_better([b, a]))
        .for_each(|[a, b]| _ = bodies.join(a, b));
    let body = Vec::from_iter((0..count).map(|subcell| bodies.root(subcell)));
    let joined: HashSet<[usize; 2]> =
        joints().map(|[a, b]| [body[a].min(body[b]), body[a].max(body[b])]).collect();

    // Between two bodies that a better conductor joins, the contact is no point.
    let is_best = |own: usize| {
        domain
            .interfaces
            .of(own)
            .all(|(at, side)| !is_better([domain.interfaces.all[at].subcells[1 - side], own]))
    };
    let borders = match contrast.is_finite() {
        true => {
            interfaces(domain, |pair| (is_better(pair) && is_best(pair[0])).then(|| body[pair[0]]))
                .collect()
        }
        false => boundaries(domain, |at| (domain.subcell(at).material > 0).then(|| body[at])),
    };
    let found = approaches(&space.grid, borders, &|pair| !joined.contains(&pair));
    let material = |body: usize| domain.subcell(body).material;
    let finding = |at: Approach| {
        let [a, b] = at.owners.map(material);
        ([a.min(b), a.max(b)], at.at, 0.0)
    };
    // A body that faces another across a layer is not held by its points alone.
    let faced: HashSet<usize> =
        found.iter().filter(|at| at.is_layer()).flat_map(|at| at.owners).collect();
    let is_alone =
        |at: &Approach| at.is_point_contact() && !at.owners.iter().all(|body| faced.contains(body));
    found.into_iter().filter(is_alone).map(finding).collect()
}

fn is_dirichlet(forms: &Forms, condition: usize) -> bool {
    forms
        .problem
        .boundaries
        .get(condition)
        .is_some_and(|at| matches!(at.condition, Condition::Dirichlet))
}

fn is_floating(forms: &Forms, condition: usize) -> bool {
    is_dirichlet(forms, condition) && forms.problem.boundaries[condition].is_total
}

/// Each floating conductor with a Dirichlet boundary, or another conductor, that it touches.
fn short_circuits(Space { grid, domain, .. }: &Space, forms: &Forms) -> Vec<Finding> {
    let mut borders = Vec::new();
    for (block, conditions) in domain.blocks.iter().zip(&forms.boundary.conditions) {
        for subcell in &block.subcells {
            let mut rest = &block.facets[subcell.facets.clone()];
            for alike in conditions[subcell.facets.clone()].chunk_by(|a, b| a == b) {
                let (owner, facets) =
                    (alike[0] as usize, rest.split_off(..alike.len()).unwrap_or_default());
                borders.extend(is_dirichlet(forms, owner).then_some(Border {
                    owner,
                    cell: subcell.cell,
                    facets,
                    outward: -1.0,
                }));
            }
        }
    }
    let found = approaches(grid, borders, &|pair| pair.iter().any(|&at| is_floating(forms, at)));
    let finding = |Approach { owners: [a, b], at, .. }| {
        (if is_floating(forms, a) { [a, b] } else { [b, a] }, at, 0.0)
    };
    found
        .into_iter()
        .filter(|at| at.distance < 1e-9 || at.is_point_contact())
        .map(finding)
        .collect()
}
