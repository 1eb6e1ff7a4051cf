//! What result files and pictures show of a solution besides its nodal values: nodal gradients and
//! materials, the boundary, and the values just outside it.

use std::array::from_fn;
use std::io;

use super::answer::Solution;
use crate::geometry::{Facet, Place};
use crate::grid::{Index, Point};
use crate::parallel;
use crate::problem::space::dot;

/// A facet of the boundary, in the problem's coordinates.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct SurfaceFacet {
    /// Only the first `dim` are used.
    pub corners: [Point; 3],
    pub values: [f64; 3],
    /// Of length 1, and pointing out of the domain.
    pub normal: Point,
    /// `diffusion du/dn` at its centre, if that was asked for.
    pub flux_density: f64,
    /// Its number among the boundaries of the report.
    pub boundary: u32,
    on_box: u32,
}

impl SurfaceFacet {
    /// Whether it lies in a face of the box.
    pub fn is_on_box(&self) -> bool {
        self.on_box == 1
    }
}

impl Solution {
    /// The gradients at the nodes of one line, NaN outside the domain.
    pub(crate) fn gradient_line(&self, j: usize, k: usize, out: &mut [Point]) {
        let line = self.closure().lattice.line([0, j, k]);
        out.fill([f64::NAN; 3]);
        let nodes = self.closure().members_on(line..line + 1);
        nodes.for_each(|node| out[node[0]] = self.field.node_gradient(node));
    }

    /// Calls `visit` with each node of a line that is in the domain, and the place and the material
    /// that its gradient is taken in.
    pub(crate) fn for_materials(
        &self,
        j: usize,
        k: usize,
        mut visit: impl FnMut(usize, Point, usize),
    ) {
        let (domain, line) = (&self.field.space.domain, self.closure().lattice.line([0, j, k]));
        for node in self.closure().members_on(line..line + 1) {
            let Some(Place { cell, number, local, .. }) = self.field.node_place(node) else {
                continue;
            };
            let subcell = domain.subcells_of(cell).find(|(_, subcell)| subcell.number == number);
            let material = subcell.map_or_else(|| domain.material_of(cell), |(_, at)| at.material);
            // Just inside the cell, since a coefficient may jump at its faces.
            let at = self.grid().point(cell, local.map(|t| t.clamp(1e-6, 1.0 - 1e-6)));
            visit(node[0], at, material);
        }
    }

    /// The whole boundary, as the solver integrated it. Rank 0 gets it, and the others nothing.
    pub(crate) fn surface(&self, with_flux: bool) -> io::Result<Vec<SurfaceFacet>> {
        let (domain, data) = (&self.field.space.domain, &*self.surface_data);
        let unassigned = self.problem().boundaries.len() as u32;
        // `own` is at the centroid of the sub-cell, where the diffusion was taken.
        let convert = |own: Place, facet: &Facet, boundary: u32, diffusion: f64| {
            let normal = facet.normal_and_measure(&domain.lattice).0;
            let flux_density = (with_flux && boundary != unassigned).then(|| {
                let centre = Place { local: facet.centre(domain.lattice.dim), ..own };
                let weight = self.problem().weight(self.grid().point(own.cell, own.local)[0]);
                diffusion / weight * dot(self.field.gradient(centre), normal)
            });
            SurfaceFacet {
                corners: facet.vertices.map(|local| self.grid().point(own.cell, local)),
                values: facet.vertices.map(|local| self.field.value(Place { local, ..own })),
                normal,
                flux_density: flux_density.unwrap_or(0.0),
                boundary,
                on_box: facet.face().is_some().into(),
            }
        };
        let blocks = domain.blocks.iter().zip(&data.conditions).zip(&data.diffusions);
        let mut parts = parallel::map(blocks, |((block, conditions), diffusions)| {
            let subcells =
                block.subcells.iter().zip(diffusions).filter(|at| domain.partition.owns(at.0.cell));
            Vec::from_iter(subcells.flat_map(|(subcell, &diffusion)| {
                let own = Place::within(subcell, subcell.moments.centroid());
                let numbers = subcell.facets.clone();
                numbers.map(move |at| convert(own, &block.facets[at], conditions[at], diffusion))
            }))
        });
        let (mut walls, mut facets, mut all) = (Vec::new(), Vec::new(), Vec::new());
        for cell in domain.insulated_cells().members() {
            domain.surface(cell, 0, &mut facets);
            let own = facets.iter().filter(|facet| facet.face().is_none());
            walls.extend(own.map(|at| convert(Place::whole(cell, [0.5; 3]), at, unassigned, 0.0)));
        }
        parts.push(walls);
        domain.partition.ranks.stream_to_root(parts.into_iter(), |part| {
            all.extend(part);
            Ok(())
        })?;
        Ok(all)
    }

    /// Fills lines of nodes with the solution continued past the boundary, and NaN further out.
    ///
    /// The ghost nodes have their own values. Where a node was snapped, a viewer also interpolates
    /// towards the next nodes, so those get the mean of linear extrapolations from their
    /// neighbours.
    pub(crate) fn extended_lines(&self) -> impl Fn(usize, usize, &mut [f64]) {
        let (space, spacing) = (&*self.field.space, self.grid().spacing());
        let (lattice, known) = (space.lattice(), space.domain.active.corner_nodes());
        let beyond = self.closure().spread(1, 1, lattice.nodes).minus(&known);
        let continued = move |node: Index| {
            let neighbours = (0..27_usize)
                .map(|n| from_fn(|axis| (node[axis] + n / [1, 3, 9][axis] % 3).wrapping_sub(1)));
            let is_inside = |from: &Index| {
                (0..3).all(|axis| from[axis] < lattice.nodes[axis])
                    && self.closure().contains(*from)
            };
            let guesses = neighbours.filter(is_inside).map(|from| {
                let gradient = self.field.node_gradient(from);
                let rise = |axis: usize| {
                    gradient[axis] * (node[axis] as f64 - from[axis] as f64) * spacing[axis]
                };
                self.field.u[space.layout.address(from)] + (0..3).map(rise).sum::<f64>()
            });
            let (sum, count) =
                guesses.fold((0.0, 0.0), |(sum, count), guess| (sum + guess, count + 1.0));
            sum / count
        };
        move |j, k, out| {
            let line = lattice.line([0, j, k]);
            out.fill(f64::NAN);
            for &run in known.line(line) {
                space.layout.read(&self.field.u, line, run, &mut out[run.range()]);
            }
            beyond.members_on(line..line + 1).for_each(|node| out[node[0]] = continued(node));
        }
    }
}
