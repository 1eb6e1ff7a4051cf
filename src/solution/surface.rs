//! What result files and pictures show of a solution beyond its nodes: the boundary, and the
//! values just outside it.

use std::array::from_fn;
use std::io;

use super::Solution;
use crate::fem::Forms;
use crate::geometry::{Facet, Place};
use crate::grid::{Index, Point};
use crate::parallel;
use crate::problem::space::dot;

/// What a solution keeps of its forms, rim block by rim block.
pub(super) struct Coating {
    /// The boundary condition on each facet.
    entries: Vec<Vec<u32>>,
    /// The diffusion in each piece.
    diffusions: Vec<Vec<f64>>,
}

impl Coating {
    pub fn new(forms: &Forms) -> Self {
        let subcells = forms.materials.iter();
        let diffusions = subcells
            .map(|block| block.iter().map(|at| at.diffusion * forms.units.diffusion).collect());
        Self { entries: forms.boundary.entries.clone(), diffusions: diffusions.collect() }
    }
}

/// A facet of the boundary, in the problem's coordinates.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct SurfaceFacet {
    /// As many count as the grid has dimensions.
    pub corners: [Point; 3],
    pub values: [f64; 3],
    /// Of length 1, and pointing out of the domain.
    pub normal: Point,
    /// `diffusion du/dn` at its centre, if that was asked for.
    pub flux_density: f64,
    /// Its place among the boundaries of the report.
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
    /// The whole boundary, as the solver integrated it. Rank 0 gets it, and the others nothing.
    pub(crate) fn surface(&self, with_flux: bool) -> io::Result<Vec<SurfaceFacet>> {
        let (domain, coating) = (&self.field.space.domain, &*self.coating);
        let unassigned = self.problem().boundaries.len() as u32;
        // `own` is at the centroid of the piece, where the diffusion was taken.
        let tile = |own: Place, facet: &Facet, boundary: u32, diffusion: f64| {
            let normal = facet.normal_and_measure(&domain.lattice).0;
            let flux_density = (with_flux && boundary != unassigned).then(|| {
                let gradient =
                    self.field.gradient(Place { local: facet.centre(domain.lattice.dim), ..own });
                diffusion / self.problem().weight(self.grid().point(own.cell, own.local)[0])
                    * dot(gradient, normal)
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
        let blocks = domain.blocks.iter().zip(&coating.entries).zip(&coating.diffusions);
        let mut parts = parallel::map(blocks, |((block, entries), diffusions)| {
            let subcells =
                block.subcells.iter().zip(diffusions).filter(|at| domain.partition.owns(at.0.cell));
            Vec::from_iter(subcells.flat_map(|(subcell, &diffusion)| {
                let own = Place::within(subcell, subcell.moments.centroid());
                subcell
                    .facets
                    .clone()
                    .map(move |at| tile(own, &block.facets[at], entries[at], diffusion))
            }))
        });
        let (mut bare, mut facets, mut tiles) = (Vec::new(), Vec::new(), Vec::new());
        for cell in domain.bare_cells().members() {
            domain.surface(cell, 0, &mut facets);
            let walls = facets.iter().filter(|facet| facet.face().is_none());
            bare.extend(walls.map(|at| tile(Place::whole(cell, [0.5; 3]), at, unassigned, 0.0)));
        }
        parts.push(bare);
        domain.partition.ranks.stream_to_root(parts.into_iter(), |part| {
            tiles.extend(part);
            Ok(())
        })?;
        Ok(tiles)
    }

    /// Fills lines of nodes with the solution continued past the boundary, and NaN further out.
    ///
    /// The ghost nodes have their unknowns. A viewer also interpolates towards the next nodes
    /// where one was snapped, so those continue their neighbours linearly.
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
