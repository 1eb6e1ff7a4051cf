//! The conducting voxels of an image, discretised for each bound.
//!
//! Q1 elements minimise the energy over some of the fields, so their conductivity is too high.
//! Cell-centred volumes with harmonic means minimise the dissipation over some of the currents, so
//! theirs is too low.

use std::array::from_fn;
use std::collections::HashMap;
use std::sync::Arc;

use super::plates::Plates;
use crate::dofs::Space;
use crate::error::Result;
use crate::fem::{Discretisation, sample_diffusion};
use crate::geometry::{Domain, OpenFace, VoxelDomain, open_faces};
use crate::grid::{EnrichedDofs, Grid, Index, Lattice, Layout, Run, RunSet, Unknown};
use crate::halo::{HALO, Partition, SharedDofs};
use crate::memory;
use crate::operator::{Assembly, CENTRE, Operator, Row, Rows, Scheme, face_weights};
use crate::options::{Mass, Options};
use crate::problem::{Points, Problem};
use crate::system::{Conditioning, SystemMatrix};

/// Peak bytes for each voxel that is integrated by itself, as measured on a sheet two voxels thick.
const BOUNDARY_VOXEL_BYTES: f64 = 800.0;

/// The voxels that carry the current between two plates, or round a periodic cell.
pub(super) struct Sample<'a> {
    /// It has the diffusion of all phases as one field, and the plates or the periodic faces.
    pub problem: &'a Problem,
    pub partition: &'a Partition,
    /// The rank's own voxels of the spanning clusters.
    pub cells: &'a RunSet,
    /// The axis that any plates lie across. The image has at least two cells along it.
    pub plates: Option<usize>,
}

/// A sample's matrix, in which a diffusion of 1 stands for `unit`.
pub(super) struct DiscreteSample {
    pub matrix: SystemMatrix,
    pub plates: Plates,
    pub unit: f64,
}

impl Sample<'_> {
    /// For the upper bound: the elements that any solve on an image has.
    pub fn elements(&self, options: &Options) -> Result<DiscreteSample> {
        // The plates stay at the box, where their nodes can be fixed.
        let (problem, partition, cells) = self.padded(&|axis| self.plates != Some(axis))?;
        let voxels = VoxelDomain::spanning(&cells, &partition, self.plates)?;
        let count = voxels.boundary_cells.len();
        let bytes = (count * partition.ranks.local().count) as f64 * BOUNDARY_VOXEL_BYTES;
        memory::check(
            &format!("an image with {count:.2e} cells at the plates or at junctions"),
            bytes,
        )?;
        let space = Space::new(&problem, Domain::of_voxels(&problem, &partition, voxels)?)?;
        let (discretisation, matrix) = Discretisation::new(&problem, options, Arc::new(space))?;
        let plates = from_fn(|plate| discretisation.couplings_to(plate));
        let unit = discretisation.forms.units.diffusion;
        drop(discretisation);
        memory::release();
        Ok(DiscreteSample { matrix, plates, unit })
    }

    /// A sample between plates, with a layer of empty cells at both ends of each `wanted` axis. The
    /// rows at the box are stored ones, so this leaves its faces to the stencils, like any other wall.
    fn padded(&self, wanted: &dyn Fn(usize) -> bool) -> Result<(Problem, Partition, RunSet)> {
        let (grid, inner) = (&self.problem.grid, self.cells.lattice);
        let pad: Index =
            from_fn(|axis| usize::from(self.plates.is_some() && axis < grid.dim() && wanted(axis)));
        let (mut min, mut max, mut counts) =
            (grid.min().to_vec(), grid.max().to_vec(), grid.cells().to_vec());
        for axis in (0..3).filter(|&axis| pad[axis] == 1) {
            min[axis] -= grid.spacing()[axis];
            max[axis] += grid.spacing()[axis];
            counts[axis] += 2;
        }
        let grid = Grid::with_cells(min, max, counts)?;
        let lattice = Lattice::new(&grid);
        let cells = RunSet::build(lattice, |line, runs| {
            let at: Index = from_fn(|axis| lattice.node(1, line)[axis].wrapping_sub(pad[axis]));
            if (1..3).all(|axis| at[axis] < inner.nodes[axis]) {
                let own = self.cells.line(inner.line(at)).iter();
                runs.extend(own.map(|run| Run::new(run.start() + pad[0], run.end() + pad[0])));
            }
        });
        let partition = self.partition.padded(lattice, pad[lattice.slab_axis()]);
        Ok((Problem { grid, ..self.problem.clone() }, partition, cells))
    }

    /// For the lower bound: an unknown for each cell, kept at its lowest node. Below a seam or a
    /// partition interface, that side has a copy of each cell above it, and the coupling to that.
    pub fn volumes(&self, unit: f64) -> Result<DiscreteSample> {
        // A single layer is left at the box. Between two coarse nodes, it would make their basis
        // functions equal, and every coarse level singular.
        let (problem, partition, cells) =
            &self.padded(&|axis| self.problem.grid.cells()[axis] > 1)?;
        let (lattice, grid, weights) = (cells.lattice, &problem.grid, face_weights(&cells.lattice));
        let layout = Layout::new(&partition.nodes(HALO), EnrichedDofs::new(lattice, &[]))?;
        let scheme = Scheme::Volumes(sample_diffusion(problem, unit.recip(), cells, &layout)?);
        let diffusion = |cell: Index| scheme.of_cell(&layout, cell)[0];

        // Only the faces that have a conducting cell on both sides are kept.
        let mut faces = open_faces(cells, partition);
        let keyed = |faces: &[OpenFace]| {
            faces.iter().map(|face| (Unknown::standard(face.above), face.key)).collect()
        };
        let matched = SharedDofs::new(partition, keyed(&faces))?;
        faces.retain(|face| matched.has(Unknown::standard(face.above)));
        // The conductances that no stencil has, by cell and by offset. A plate's offset is `CENTRE`.
        let mut links: HashMap<Index, Vec<(usize, f64)>> = HashMap::new();
        for &OpenFace { cell, axis, above, .. } in faces.iter().filter(|face| face.side == 1) {
            let centre = grid.point(from_fn(|i| above[i] % lattice.cells()[i]), [0.5; 3]);
            let mut other = [0.0];
            problem.diffusion.function.at(Points { grid, at: &[centre], normals: &[] }, &mut other);
            let (own, other) = (diffusion(cell), f64::from((other[0] / unit) as f32));
            let conductance = weights[axis] * 2.0 * own * other / (own + other);
            links.entry(cell).or_default().push((CENTRE + [1, 3, 9][axis], conductance));
            links.entry(above).or_default().push((CENTRE - [1, 3, 9][axis], conductance));
        }
        let plates: Plates = from_fn(|plate| {
            let Some(axis) = self.plates else { return Vec::new() };
            // A plate is half a cell from the centres.
            let link = |cell| (Unknown::standard(cell), 2.0 * weights[axis] * diffusion(cell));
            cells.layer(axis, [1, grid.cells()[axis] - 2][plate]).members().map(link).collect()
        });
        for &(dof, conductance) in plates.iter().flatten() {
            links.entry(dof.node).or_default().push((CENTRE, conductance));
        }
        let fill = |(): &mut (), cell: Index, rows: &mut [Row]| {
            for &(offset, conductance) in &links[&cell] {
                rows[0].near[CENTRE] += conductance;
                match offset {
                    CENTRE => rows[0].sum += conductance,
                    _ => rows[0].near[offset] -= conductance,
                }
            }
        };
        let linked = RunSet::from_members(lattice, links.keys().copied());
        let assembly = Assembly {
            active: cells.clone(),
            interior: cells.clone(),
            rows: Rows::build(linked, &layout.enriched, || (), fill)?,
            mass: Mass::Consistent,
            shared: SharedDofs::new(partition, keyed(&faces))?,
        };
        let widen = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        let [least, most] = partition.ranks.reduce(scheme.diffusion_range(&layout), widen)?;
        let conditioning =
            Conditioning { contrast: most / least, singular_threshold: 0.0, floor_factor: 1.0 };
        let operator = Arc::new(Operator::new(&assembly, layout, scheme)?);
        Ok(DiscreteSample {
            matrix: SystemMatrix { operator, assembly, conditioning },
            plates,
            unit,
        })
    }
}
