//! The domain at a periodic seam: its two sides made to agree, and the pieces that meet across it.

use std::array::from_fn;

use super::carve::Carving;
use super::domain::Domain;
use super::links::{Wall, footprints};
use super::subcell::SubCell;
use crate::error::{Error, Result};
use crate::grid::{Index, RunSet, Unknown, has_bit};
use crate::halo::Partition;
use crate::problem::space::norm;
use crate::problem::{Points, Problem};
use crate::warning::Warning;

/// A level set matches across a seam if its contour moves by less than this share of a cell.
const MATCHING: f64 = 0.02;
/// Two materials meet on a seam if they share this much of each one's wall. Less is a strip
/// between two drawings of an interface that crosses it.
const MEETING: f64 = 0.3;

/// `nodes`, and the same points on the other side of each seam.
pub(super) fn with_twins(partition: &Partition, nodes: &RunSet) -> RunSet {
    if partition.periodic == [false; 3] {
        return nodes.clone();
    }
    let on_seams = partition.on_seams(nodes);
    let twins = on_seams.members().flat_map(|node| partition.twins(node));
    nodes.union(&RunSet::from_members(nodes.lattice, twins))
}

/// A node, and the level set that snaps there.
type Snap = (Index, usize);

/// Looks at the nodes that are `inside` on one side of a seam only. Where that is due to snapping or
/// rounding, the node has to snap too, and is returned with its level set. For the rest there is a
/// warning for each level set.
pub(super) fn compare(
    problem: &Problem,
    partition: &Partition,
    inside: &RunSet,
) -> Result<(Vec<Snap>, Vec<Warning>)> {
    let (grid, cells) = (&problem.grid, partition.lattice.cells());
    let (mut snaps, mut broken) = (Vec::new(), vec![None; problem.domain.len()]);
    if partition.periodic == [false; 3] {
        return Ok((snaps, Vec::new()));
    }
    let sampled = partition.nodes(Partition::SAMPLED);
    for node in partition.on_seams(inside).members() {
        let is_outside = |twin: &Index| sampled.contains(*twin) && !inside.contains(*twin);
        let Some(twin) = partition.twins(node).find(is_outside) else { continue };
        let beside = (0..grid.dim()).map(|axis| {
            from_fn(|i| {
                if i != axis {
                    node[i]
                } else if node[i] < cells[i] {
                    node[i] + 1
                } else {
                    node[i] - 1
                }
            })
        });
        let at: Vec<_> =
            [node, twin].into_iter().chain(beside).map(|at| grid.point(at, [0.0; 3])).collect();
        // Each level set on both sides, in cells.
        let distances = problem.domain.iter().map(|(_, set)| {
            let mut values = vec![0.0; at.len()];
            set.function.at(Points { grid, at: &at, normals: &[] }, &mut values);
            let slope = values[2..]
                .iter()
                .fold(f64::MIN_POSITIVE, |most, value| most.max((value - values[0]).abs()));
            [values[0] / slope, values[1] / slope]
        });
        match distances.enumerate().max_by(|a, b| a.1[1].total_cmp(&b.1[1])) {
            Some((set, [own, other])) if (own - other).abs() <= MATCHING => snaps.push((node, set)),
            Some((set, _)) => drop(broken[set].get_or_insert([at[0], at[1]])),
            None => {}
        }
    }
    let broken: Vec<_> =
        broken.into_iter().map(|own| partition.ranks.first(own)).collect::<Result<_>>()?;
    let warnings = broken.into_iter().enumerate().filter_map(|(set, places)| {
        let [inside, outside] = places?.map(|at| at[..grid.dim()].to_vec());
        Some(Warning::LevelSetNotPeriodic {
            level_set: problem.level_set_name(set),
            inside,
            outside,
        })
    });
    Ok((snaps, warnings.collect()))
}

/// The pairs of unknowns that are one across a seam, the first at the far end of the box.
pub(super) fn links(problem: &Problem, domain: &Domain) -> Result<(Vec<Link>, Vec<Warning>)> {
    let (partition, lattice) = (&domain.partition, domain.lattice);
    let (mut links, mut warnings) = (Vec::new(), Vec::new());
    for axis in (0..lattice.dim).filter(|&axis| partition.periodic[axis]) {
        let (mut has_alike, mut unlike) = (false, None);
        for cell in domain.boundary_cells.members().filter(|&cell| partition.is_seam(cell, axis, 1))
        {
            for [lower, upper] in meetings(domain, cell, axis) {
                let far = (0..lattice.corners()).filter(|&c| has_bit(c, axis));
                links.extend(far.map(|c| Link {
                    cell,
                    ends: [lower.unknown(c), upper.unknown(c ^ 1 << axis)],
                }));
                if partition.owns(cell) && lower.material == upper.material {
                    has_alike = true;
                } else if partition.owns(cell) && !domain.is_image() {
                    check_contact(problem, [lower.material, upper.material])?;
                    let [i, j, k] = cell;
                    unlike.get_or_insert([i, j, k, lower.material.max(upper.material) - 1]);
                }
            }
        }
        // A layer that ends all along the seam is as it was meant.
        if let (true, Some([i, j, k, material])) =
            (partition.ranks.any(has_alike)?, partition.ranks.first(unlike)?)
        {
            let at = problem.grid.point([i, j, k], [0.5; 3])[..lattice.dim].to_vec();
            warnings
                .push(Warning::MaterialNotPeriodic { name: problem.material_name(material), at });
        }
    }
    Ok((links, warnings))
}

/// Two unknowns that are one, and the cell of the first.
pub(crate) struct Link {
    pub cell: Index,
    pub ends: [Unknown; 2],
}

/// The two sides of a seam are one unknown, so nothing can jump there.
fn check_contact(problem: &Problem, materials: [usize; 2]) -> Result<()> {
    let resists = |&material: &usize| problem.stated(material).is_some_and(|own| own.contact > 0.0);
    materials.into_iter().find(resists).map_or(Ok(()), |material| {
        Err(Error::Invalid(format!(
            "the material \"{}\" has a contact resistance, and part of its surface lies on a periodic seam; move the box, \
             so that the seam passes through a material",
            problem.material_name(material - 1)
        )))
    })
}

/// The pieces of the last `cell` along `axis` with those of the first that they meet.
fn meetings(domain: &Domain, cell: Index, axis: usize) -> Vec<[&SubCell; 2]> {
    let cells = [cell, from_fn(|i| if i == axis { 0 } else { cell[i] })];
    let subcells = |side: usize| domain.subcells_of(cells[side]).map(|(_, subcell)| subcell);
    let mut pairs: Vec<_> =
        subcells(0).flat_map(|lower| subcells(1).map(move |upper| [lower, upper])).collect();
    if pairs.iter().flatten().all(|subcell| subcell.met.is_none()) {
        pairs.retain(|&[lower, upper]| SubCell::meets(Some(lower), Some(upper), axis));
        return pairs;
    }
    let sides = cells.map(|cell| {
        let error = domain.carved.get(cell).map_or(0.0, |(carving, _)| carving.error);
        let mut carving = Carving { error, ..Carving::default() };
        domain.enclose(cell, &mut Vec::new(), &mut carving.facets);
        domain
            .subcells_of(cell)
            .for_each(|(_, at)| carving.materials[usize::from(at.number)] = at.material);
        carving
    });
    let dim = domain.lattice.dim;
    let mut link = Wall { dim, axis, cells: sides.each_ref() }.link(true);
    let areas = [0, 1].map(|side| footprints(dim, &sides[side], 2 * axis + 1 - side));
    for joint in link.joints {
        let shared: f64 = joint.facets.iter().map(|facet| norm(facet.area(dim))).sum();
        let [a, b] = joint.subcells;
        link.met[a] |= u8::from(shared > MEETING * areas[0][a].0.max(areas[1][b].0)) << b;
    }
    pairs.retain(|[lower, upper]| link.met[usize::from(lower.number)] >> upper.number & 1 == 1);
    pairs
}

/// Only first unknowns can be fixed, and the copies of one must all be fixed or all be free. So
/// the pieces around a point where an extra is linked take Dirichlet data weakly.
pub(super) fn free_enriched(domain: &mut Domain) {
    let with_enriched =
        domain.links.iter().filter(|link| link.ends.iter().any(|end| end.enrichment > 0));
    let nodes = with_enriched.flat_map(|link| domain.partition.twins(link.ends[0].node));
    domain.impose_weakly(&RunSet::from_members(domain.lattice, nodes).touching_cells());
}
