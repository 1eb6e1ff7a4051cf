//! The load of a source that is given at the DoFs, in two parts for a device to add up: a mass matrix
//! times the source, and the load of all other data.
//!
//! The sum is the load that [`source`](super::source) makes of an earlier solution.

use std::array::from_fn;

use super::load::{Data, Load};
use crate::error::Result;
use crate::fem::discretisation::Discretisation;
use crate::fem::shape::shapes;
use crate::geometry::Moments;
use crate::grid::{Index, RunSet, Unknown};
use crate::linalg::Column;
use crate::operator::{MassMatrix, Row, neighbour};
use crate::options::Mass;
use crate::parallel;

/// The mass matrix of the materials that have no source of their own, in grid units.
pub(crate) fn mass_matrix(Discretisation { space, forms, .. }: &Discretisation) -> MassMatrix {
    let (lattice, domain, layout) = (space.lattice(), &space.domain, &space.layout);
    let is_common = |material: usize| {
        forms.problem.stated(material).is_none_or(|own| own.source.is_none() && own.power.is_none())
    };
    let others = domain.whole.iter().enumerate().filter(|&(material, _)| !is_common(material));
    let others = RunSet::union_of(*lattice, &Vec::from_iter(others.map(|(_, cells)| cells)));
    let stencil_nodes = space.stencil_nodes.minus(&others.corner_nodes());
    let (scale, whole) = (forms.units.per_volume(), Moments::whole(lattice.dim));
    let of_whole: [Column; 8] =
        from_fn(|corner| element_row(&whole, corner, lattice.dim, forms.mass));
    let is_diagonal = forms.mass == Mass::Lumped && domain.whole.len() == 1;
    let fill = |Unknown { node, enrichment }: Unknown, row: &mut Row| {
        let is_interior = |cell: Index| enrichment == 0 && space.components.interior.contains(cell);
        for (cell, corner) in lattice.cells_around(node) {
            if is_interior(cell) && is_common(domain.material_of(cell)) {
                row.add_corner((of_whole[corner], 0.0), corner, [0; 8], 0);
            }
        }
        for (_, subcell, corner) in space.subcells_around(node) {
            let is_used = usize::from(subcell.enrichments[corner]) == enrichment;
            if is_used && is_common(subcell.material) {
                let entries = match subcell.is_whole {
                    true => of_whole[corner],
                    false => element_row(&subcell.moments, corner, lattice.dim, forms.mass),
                };
                row.add_corner((entries, 0.0), corner, subcell.enrichments, 0);
            }
        }
        row.merge();
    };
    let entries = parallel::flat_map(0..lattice.slabs(), |slab| {
        let (mut row, mut entries) = (Row::default(), Vec::new());
        for unknown in space.patch_dofs.unknowns.members_of(slab) {
            row.clear();
            fill(unknown, &mut row);
            let own = layout.address_of(unknown);
            let is_lumped = is_diagonal && domain.enriched.at(unknown.node).is_empty();
            let near = row.near.into_iter().enumerate().map(|(offset, value)| (offset, 0, value));
            let far =
                row.far.iter().map(|far| (far.offset.into(), far.enrichment as usize, far.value));
            for (offset, enrichment, value) in near.chain(far).filter(|entry| entry.2 != 0.0) {
                let column = Unknown { node: neighbour(unknown.node, offset), enrichment };
                let column = if is_lumped { Unknown::standard(unknown.node) } else { column };
                let entry =
                    ([own, layout.address_of(column)], scale * lattice.cell_volume() * value);
                match entries.last_mut() {
                    Some((ends, sum)) if *ends == entry.0 => *sum += entry.1,
                    _ => entries.push(entry),
                }
            }
        }
        entries
    });
    MassMatrix { stencil_nodes, scale, entries }
}

/// `∫ φ_corner φ_j` over a region by its rule for loads, in units of the cell's volume.
fn element_row(moments: &Moments, corner: usize, dim: usize, mass: Mass) -> Column {
    let (rule, count) = (moments.load_rule(dim), 2 * dim);
    let weight = |point: usize| {
        let values: [f64; 6] = from_fn(|other| match mass {
            Mass::Consistent => f64::from(other == point),
            Mass::Lumped => 1.0 / count as f64,
        });
        moments.nodal(rule.apply(&values[..count]))[corner]
    };
    (0..count).fold([0.0; 8], |sum, point| {
        let (weight, shapes) = (weight(point), shapes(rule.points[point]));
        from_fn(|other| sum[other] + weight * shapes[other])
    })
}

/// The load of all data but the common source, which a device adds.
pub(crate) struct PartialLoad {
    load: Load,
    /// The sum of the other sources' terms, and that of their sizes.
    sums: [f64; 2],
    /// The number of each fixed node among the patch DoFs, and the other sources' term there.
    at_fixed: Vec<(usize, f64)>,
}

impl PartialLoad {
    /// Sets `vector` to that load. No offset is taken out, so no component may be near to singular.
    pub fn new(discretisation: &Discretisation, data: &Data, vector: &mut [f64]) -> Result<Self> {
        let data = Data { source: 0.0.into(), integrals: None, ..data.clone() };
        let load = Load::new(discretisation, &data, vector, false)?;
        let numbers = discretisation.forms.boundary.fixed.numbers.iter().map(|&at| at as usize);
        let at_fixed = numbers.map(|at| (at, load.terms.sources[at])).collect();
        Ok(Self { sums: load.sources, load, at_fixed })
    }

    /// The Dirichlet value of each fixed node.
    pub fn fixed_values(&self) -> &[f64] {
        &self.load.terms.fixed
    }

    /// The whole load, given the common source's terms at the fixed nodes, the sums of its other terms
    /// and of their sizes, and the `norm` of the whole vector.
    pub fn with_source(&mut self, at_fixed: &[f64], sums: [f64; 2], norm: f64) -> &Load {
        let [mut net, mut gross] = sums;
        for (&(at, own), added) in self.at_fixed.iter().zip(at_fixed) {
            self.load.terms.sources[at] = own + added;
            (net, gross) = (net + added, gross + added.abs());
        }
        (self.load.sources, self.load.norm) = ([self.sums[0] + net, self.sums[1] + gross], norm);
        &self.load
    }
}
