//! A sample of voxels, discretised for each bound.
//!
//! Q1 elements minimise the energy over some functions, so theirs is too high. Cell-centred volumes
//! with harmonic means minimise the dissipation over some currents, so theirs is too low.
//!
//! Between plates the sample gets a layer of empty cells all round, so that its insulated faces
//! need no rows of their own.

use std::array::from_fn;
use std::collections::HashMap;
use std::sync::Arc;

use super::plates::{Plates, System};
use super::voxels::Voxels;
use crate::error::Result;
use crate::geometry::{Junctions, OpenFace, open_faces};
use crate::grid::{
    EnrichedDofs, Grid, Index, Lattice, Layout, Run, RunSet, Unknown, corner, has_bit,
};
use crate::halo::{HALO, Partition, SharedDofs};
use crate::operator::{
    Assembly, CENTRE, CellCoefficients, Operator, Row, Rows, Scheme, Stencil, face_weights,
    offset_between,
};
use crate::options::Mass;
use crate::problem::{Field, Points};

pub(super) struct Sample<'a> {
    /// With any empty layer.
    grid: Grid,
    partition: Partition,
    /// This rank's own.
    cells: RunSet,
    /// The axis that the plates lie across; `None` for a periodic cell.
    axis: Option<usize>,
    diffusion: &'a Field,
    /// Takes it to about 1.
    scale: f64,
}

impl<'a> Sample<'a> {
    /// Some `cells` of an image, which has at least two along the `axis` of any plates.
    pub fn new(voxels: &'a Voxels, cells: &RunSet, axis: Option<usize>) -> Result<Self> {
        let Voxels { grid, ref partition, ref diffusion, scale, .. } = *voxels;
        if axis.is_none() {
            return Ok(Self {
                grid: *grid,
                partition: partition.clone(),
                cells: cells.clone(),
                axis,
                diffusion,
                scale,
            });
        }
        let (dim, spacing) = (grid.dim(), grid.spacing());
        let moved = |ends: &[f64], sign: f64| {
            Vec::from_iter(ends.iter().zip(spacing).map(|(end, side)| end + sign * side))
        };
        let counts: Vec<usize> = grid.cells().iter().map(|count| count + 2).collect();
        let grid = Grid::with_cells(moved(grid.min(), -1.0), moved(grid.max(), 1.0), counts)?;
        let lattice = Lattice { nodes: grid.nodes(), ..cells.lattice };
        let cells = RunSet::build(lattice, |line, runs| {
            let at = lattice.node(1, line);
            let inner: Index = from_fn(|axis| at[axis].wrapping_sub(usize::from(axis < dim)));
            if (1..3).all(|axis| inner[axis] < cells.lattice.nodes[axis]) {
                let own = cells.line(cells.lattice.line(inner)).iter();
                runs.extend(own.map(|run| Run::new(run.start() + 1, run.end() + 1)));
            }
        });
        Ok(Self { grid, partition: partition.padded(lattice), cells, axis, diffusion, scale })
    }

    /// The cells at each plate.
    fn at_plates(&self) -> [RunSet; 2] {
        [0, 1].map(|plate| match self.axis {
            Some(axis) => self.cells.layer(axis, [1, self.grid.cells()[axis] - 2][plate]),
            None => RunSet::from_members(self.cells.lattice, []),
        })
    }

    fn layout_and_diffusion(
        &self,
        enriched: Arc<EnrichedDofs>,
    ) -> Result<(Arc<Layout>, CellCoefficients)> {
        let layout = Layout::new(&self.partition.nodes(HALO), enriched)?;
        let coefficients = crate::fem::sample_diffusion(
            self.diffusion,
            self.scale,
            &self.grid,
            &self.cells,
            &layout,
        )?;
        Ok((layout, coefficients))
    }

    /// For the lower bound: an unknown for each cell, kept at its lowest node. The side below a cut
    /// or a seam has a copy of each cell above it, and the coupling to that.
    pub fn volumes(&self) -> Result<(System, Assembly)> {
        let (lattice, weights) = (self.cells.lattice, face_weights(&self.cells.lattice));
        let (layout, coefficients) = self.layout_and_diffusion(EnrichedDofs::new(lattice, &[]))?;
        let coefficients = Scheme::Volumes(coefficients);
        let diffusion = |cell: Index| coefficients.of_cell(&layout, cell)[0];
        let mut faces = open_faces(&self.cells, &self.partition);
        let offers = |faces: &[OpenFace]| {
            faces.iter().map(|face| (Unknown::standard(face.above), face.key)).collect()
        };
        let found = SharedDofs::new(&self.partition, offers(&faces))?;
        faces.retain(|face| found.has(Unknown::standard(face.above)));
        // Each stored row's offsets and couplings. That to a plate has the offset of the diagonal.
        let mut stored: HashMap<Index, Vec<(usize, f64)>> = HashMap::new();
        for &OpenFace { cell, axis, above, .. } in faces.iter().filter(|face| face.side == 1) {
            let (centre, mut other) =
                (self.grid.point(from_fn(|i| above[i] % lattice.cells()[i]), [0.5; 3]), [0.0]);
            self.diffusion
                .function
                .at(Points { grid: &self.grid, at: &[centre], normals: &[] }, &mut other);
            let (own, other) = (diffusion(cell), f64::from((other[0] * self.scale) as f32));
            let (coupling, step) =
                (weights[axis] * 2.0 * own * other / (own + other), [1, 3, 9][axis]);
            stored.entry(cell).or_default().push((CENTRE + step, coupling));
            stored.entry(above).or_default().push((CENTRE - step, coupling));
        }
        // A plate is half a cell from the centre.
        let weight = self.axis.map_or(0.0, |axis| 2.0 * weights[axis]);
        let plates: Plates<Unknown> = self.at_plates().map(|cells| {
            cells
                .members()
                .map(|cell| (Unknown::standard(cell), weight * diffusion(cell)))
                .collect()
        });
        plates
            .iter()
            .flatten()
            .for_each(|&(at, size)| stored.entry(at.node).or_default().push((CENTRE, size)));
        let fill = |(): &mut (), cell: Index, rows: &mut [Row]| {
            for &(offset, coupling) in &stored[&cell] {
                rows[0].near[CENTRE] += coupling;
                if offset == CENTRE {
                    rows[0].sum += coupling
                } else {
                    rows[0].near[offset] -= coupling
                }
            }
        };
        let rows = Rows::build(
            RunSet::from_members(lattice, stored.keys().copied()),
            &layout.enriched,
            || (),
            fill,
        )?;
        let (interior, shared) =
            (self.cells.clone(), SharedDofs::new(&self.partition, offers(&faces))?);
        let assembly =
            Assembly { active: interior.clone(), interior, rows, mass: Mass::Consistent, shared };
        let diffusions = coefficients.diffusion_range(&layout);
        let operator = Operator::new(&assembly, layout, coefficients)?;
        Ok((System::new(operator, diffusions, plates)?, assembly))
    }

    /// For the upper bound: an unknown for each group of cells around a node that faces join.
    pub fn elements(&self) -> Result<(System, Assembly)> {
        let (lattice, at_plates) = (self.cells.lattice, self.at_plates());
        let is_fixed = |node: Index| {
            self.axis.is_some_and(|axis| [1, self.grid.cells()[axis] - 1].contains(&node[axis]))
        };
        let junctions = Junctions::new(&self.cells, is_fixed);
        let (layout, coefficients) = self.layout_and_diffusion(Arc::clone(&junctions.enriched))?;
        let coefficients = Scheme::Voxels(coefficients);
        let stored = at_plates[0].union(&at_plates[1]).union(&junctions.cells);
        let stencil = Stencil::new(&lattice, Mass::Consistent);
        let enrichments: Vec<[u8; 8]> =
            stored.members().map(|cell| junctions.enrichments(cell)).collect();
        let unknown = |cell: Index, c: usize| Unknown {
            node: corner(cell, c),
            enrichment: stored.rank(cell).map_or(0, |rank| enrichments[rank][c].into()),
        };
        // Each corner of a cell, with its coupling to corner `own`.
        let row_of = |cell: Index, own: usize| {
            let entries = stencil.row(coefficients.of_cell(&layout, cell), own);
            entries.into_iter().enumerate().take(lattice.corners())
        };
        let fill = |(): &mut (), node: Index, rows: &mut [Row]| {
            for (cell, own) in lattice.cells_around(node) {
                let Some(enrichments) = stored.rank(cell).map(|rank| enrichments[rank]) else {
                    continue;
                };
                let row = &mut rows[usize::from(enrichments[own])];
                for (other, entry) in row_of(cell, own) {
                    match is_fixed(corner(cell, other)) {
                        true => row.sum -= entry,
                        false => {
                            row.add(offset_between(own, other), enrichments[other].into(), entry)
                        }
                    }
                }
            }
        };
        let free = stored.corner_nodes();
        let free = free
            .minus(&RunSet::from_members(lattice, free.members().filter(|&node| is_fixed(node))));
        let rows = Rows::build(free, &junctions.enriched, || (), fill)?;
        let free_corners =
            |cell: Index| (0..lattice.corners()).filter(move |&c| !is_fixed(corner(cell, c)));
        let coupling = |cell: Index, own: usize| {
            let fixed = row_of(cell, own).filter(|&(other, _)| is_fixed(corner(cell, other)));
            (unknown(cell, own), -fixed.map(|entry| entry.1).sum::<f64>())
        };
        let plates = at_plates.map(|cells| {
            cells
                .members()
                .flat_map(|cell| free_corners(cell).map(move |own| coupling(cell, own)))
                .collect()
        });
        let mut offers = Vec::new();
        for OpenFace { cell, axis, side, key, .. } in open_faces(&self.cells, &self.partition) {
            let on_face = free_corners(cell).filter(|&c| has_bit(c, axis) == (side == 1));
            offers.extend(on_face.map(|c| (unknown(cell, c), key)));
        }
        let (interior, shared) =
            (self.cells.minus(&stored), SharedDofs::new(&self.partition, offers)?);
        let assembly =
            Assembly { active: self.cells.clone(), interior, rows, mass: Mass::Consistent, shared };
        let diffusions = coefficients.diffusion_range(&layout);
        let operator = Operator::new(&assembly, layout, coefficients)?;
        Ok((System::new(operator, diffusions, plates)?, assembly))
    }
}
