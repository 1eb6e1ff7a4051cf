//! The sub-cells that meet across a periodic seam.

use std::array::from_fn;

use super::block::{SeamFace, SubCell};
use super::domain::Domain;
use super::subcell::{ClippedCell, SharedFace, footprints};
use crate::error::{Error, Result};
use crate::grid::Index;
use crate::problem::Problem;
use crate::problem::space::norm;
use crate::warning::Warning;

/// Two materials meet on a seam if they overlap on this fraction of each one's part of the face.
/// Less is a strip between two approximations of an interface that crosses the seam.
const MEETING: f64 = 0.3;

/// Finds the [`Domain::seam_faces`] of a domain of level sets, and warns of a material that is not periodic.
pub(super) fn join_seams(problem: &Problem, mut domain: Domain) -> Result<Domain> {
    let (partition, lattice) = (&domain.partition, domain.lattice);
    let mut faces = Vec::new();
    for axis in (0..lattice.dim).filter(|&axis| partition.periodic[axis]) {
        let (mut has_alike, mut unlike) = (false, None);
        let is_last = |&cell: &Index| partition.is_seam(cell, axis, 1);
        for cell in domain.boundary_cells.members().filter(is_last) {
            for [(a, lower), (b, upper)] in meetings(&domain, cell, axis) {
                faces.push(SeamFace { axis, subcells: [a, b] });
                if partition.owns(cell) && lower.material == upper.material {
                    has_alike = true;
                } else if partition.owns(cell) {
                    check_contact(problem, [lower.material, upper.material])?;
                    let [i, j, k] = cell;
                    unlike.get_or_insert([i, j, k, lower.material.max(upper.material) - 1]);
                }
            }
        }
        // Materials that differ all along the seam are a laminate, and need no warning.
        let has_alike = partition.ranks.any(has_alike)?;
        if let Some([i, j, k, material]) = partition.ranks.first(unlike)?.filter(|_| has_alike) {
            let at = problem.grid.point([i, j, k], [0.5; 3])[..lattice.dim].to_vec();
            let name = problem.material_name(material);
            domain.warnings.push(Warning::MaterialNotPeriodic { name, at });
        }
    }
    Ok(Domain { seam_faces: faces, ..domain })
}

/// Refuses a contact resistance on a seam: the two sides share their DoFs, so `u` cannot jump.
fn check_contact(problem: &Problem, materials: [usize; 2]) -> Result<()> {
    let resists = |&material: &usize| problem.stated(material).is_some_and(|own| own.contact > 0.0);
    let Some(material) = materials.into_iter().find(resists) else { return Ok(()) };
    Err(Error::Invalid(format!(
        "the material \"{}\" has a contact resistance, and part of its surface lies on a periodic seam; move the box, \
         so that the seam passes through a material",
        problem.material_name(material - 1)
    )))
}

/// The pairs of numbered sub-cells that meet across the seam above `cell`, the last along `axis`.
fn meetings(domain: &Domain, cell: Index, axis: usize) -> Vec<[(usize, &SubCell); 2]> {
    let cells = [cell, from_fn(|i| if i == axis { 0 } else { cell[i] })];
    let subcells = |side: usize| domain.subcells_of(cells[side]);
    let mut pairs: Vec<_> =
        subcells(0).flat_map(|lower| subcells(1).map(move |upper| [lower, upper])).collect();
    if pairs.iter().flatten().all(|(_, subcell)| !subcell.is_clipped()) {
        pairs.retain(|&[(_, lower), (_, upper)]| SubCell::meets(Some(lower), Some(upper), axis));
        return pairs;
    }
    let sides = cells.map(|cell| {
        let error = domain.clipped.get(cell).map_or(0.0, |(shape, _)| shape.error);
        let mut shape = ClippedCell { error, ..ClippedCell::default() };
        domain.enclose(cell, &mut Vec::new(), &mut shape.facets);
        for (_, at) in domain.subcells_of(cell) {
            shape.materials[usize::from(at.number)] = at.material;
        }
        shape
    });
    let dim = domain.lattice.dim;
    let mut link = SharedFace { dim, axis, cells: sides.each_ref() }.link(true);
    let areas = [0, 1].map(|side| footprints(dim, &sides[side], 2 * axis + 1 - side));
    for interface in link.interfaces {
        let shared: f64 = interface.facets.iter().map(|facet| norm(facet.area(dim))).sum();
        let [a, b] = interface.subcells;
        link.adjacent[a] |= u8::from(shared > MEETING * areas[0][a].0.max(areas[1][b].0)) << b;
    }
    pairs.retain(|[(_, a), (_, b)]| link.adjacent[usize::from(a.number)] >> b.number & 1 == 1);
    pairs
}
