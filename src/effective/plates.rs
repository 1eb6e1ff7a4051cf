//! A sample of voxels between two plates, at 1 and at 0, discretised for each bound.
//!
//! Q1 elements minimise the energy over some functions, so theirs is too high. Cell-centred volumes
//! with harmonic means minimise the dissipation over some currents, so theirs is too low.
//!
//! The sample gets a layer of empty cells all round, so that its insulated faces need no rows of
//! their own.

use std::array::from_fn;
use std::sync::Arc;

use crate::error::Result;
use crate::fem::{
    Assembly, Balance, CENTRE, Coefficients, Operator, Row, Rows, Scheme, Stencil, face_weights,
    offset_between,
};
use crate::geometry::Junctions;
use crate::grid::{Extras, Grid, Index, Lattice, Layout, Run, RunSet, Unknown, Vector, corner};
use crate::options::Mass;
use crate::problem::Field;

pub(super) struct Sample<'a> {
    /// With the empty layer.
    grid: Grid,
    cells: RunSet,
    axis: usize,
    diffusion: &'a Field,
    /// Takes it to about 1.
    scale: f64,
}

/// One discretisation of a sample.
pub(super) struct System {
    pub operator: Arc<Operator>,
    /// The least diffusion and the largest.
    pub diffusions: [f64; 2],
    /// For the hot plate and the cold one, the patch rows that couple to it, each with the size of
    /// that coupling.
    plates: [Vec<(usize, f64)>; 2],
}

impl<'a> Sample<'a> {
    /// The `cells` of `grid`, which has at least two along `axis`.
    pub fn new(
        grid: &Grid,
        cells: &RunSet,
        axis: usize,
        diffusion: &'a Field,
        scale: f64,
    ) -> Result<Self> {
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
        Ok(Self { grid, cells, axis, diffusion, scale })
    }

    /// The first layer of cells along the axis, and the last.
    fn ends(&self) -> [usize; 2] {
        [1, self.grid.cells()[self.axis] - 2]
    }

    /// The members of `set` whose index along the axis is among `layers`.
    fn layers(&self, set: &RunSet, layers: [usize; 2]) -> RunSet {
        RunSet::build(set.lattice, |line, runs| match self.axis {
            0 => runs.extend(
                layers
                    .into_iter()
                    .filter(|&i| set.find(i, line).is_some())
                    .map(|i| Run::new(i, i + 1)),
            ),
            axis if layers.contains(&set.lattice.node(0, line)[axis]) => {
                runs.extend(set.line(line))
            }
            _ => {}
        })
    }

    fn layout_and_diffusion(&self, extras: Arc<Extras>) -> Result<(Arc<Layout>, Coefficients)> {
        let lattice = self.cells.lattice;
        let layout = Layout::new(&RunSet::block(lattice, 0, lattice.nodes), extras)?;
        let coefficients =
            Coefficients::of_cells(self.diffusion, self.scale, &self.grid, &self.cells, &layout)?;
        Ok((layout, coefficients))
    }

    /// For the lower bound: an unknown for each cell, kept at its lowest node.
    pub fn volumes(&self) -> Result<(System, Assembly)> {
        let (lattice, ends) = (self.cells.lattice, self.ends());
        let (layout, coefficients) = self.layout_and_diffusion(Extras::new(lattice, &[]))?;
        // A plate is half a cell from the centre.
        let coupling = |cell: Index| {
            2.0 * face_weights(&lattice)[self.axis] * coefficients.of_cell(&layout, cell)[0]
        };
        let fill = |(): &mut (), cell: Index, rows: &mut [Row]| {
            (rows[0].near[CENTRE], rows[0].sum) = (coupling(cell), coupling(cell));
        };
        let rows = Rows::build(self.layers(&self.cells, ends), &layout.extras, || (), fill)?;
        let plain = self.cells.clone();
        let assembly = Assembly { active: plain.clone(), plain, rows, mass: Mass::Consistent };
        let diffusions = coefficients.diffusion_range(&layout);
        let operator = Operator::of_image(&assembly, layout, coefficients, Scheme::Volumes)?;
        let plates = ends.map(|end| {
            let rows = self.layers(&self.cells, [end; 2]);
            let rows = rows.members().filter_map(|cell| operator.patch.row(Unknown::first(cell)));
            rows.map(|row| (row, operator.patch.row_sums[row])).collect()
        });
        Ok((System { operator: Arc::new(operator), diffusions, plates }, assembly))
    }

    /// For the upper bound: an unknown for each group of cells around a node that faces join.
    pub fn elements(&self) -> Result<(System, Assembly)> {
        let (lattice, [first, last]) = (self.cells.lattice, self.ends());
        let planes = [first, last + 1];
        let plate_of = |node: Index| planes.iter().position(|&plane| node[self.axis] == plane);
        let junctions = Junctions::new(&self.cells, |node| plate_of(node).is_some());
        let (layout, coefficients) = self.layout_and_diffusion(Arc::clone(&junctions.extras))?;
        let (stored, stencil) = (
            self.layers(&self.cells, [first, last]).union(&junctions.cells),
            Stencil::new(&lattice, Mass::Consistent),
        );
        let cells: Vec<Index> = stored.members().collect();
        let slots: Vec<[u8; 8]> = cells.iter().map(|&cell| junctions.slots(cell)).collect();
        // Each corner of a cell, with its coupling to corner `own`.
        let row_of = |cell: Index, own: usize| {
            let entries = stencil.row(coefficients.of_cell(&layout, cell), own);
            entries.into_iter().enumerate().take(lattice.corners())
        };
        let fill = |(): &mut (), node: Index, rows: &mut [Row]| {
            for (cell, own) in lattice.cells_around(node) {
                let Some(slots) = stored.rank(cell).map(|rank| slots[rank]) else { continue };
                let row = &mut rows[usize::from(slots[own])];
                for (other, entry) in row_of(cell, own) {
                    match plate_of(corner(cell, other)) {
                        Some(_) => row.sum -= entry,
                        None => row.add(offset_between(own, other), slots[other].into(), entry),
                    }
                }
            }
        };
        let corners = stored.corner_nodes();
        let rows = Rows::build(
            corners.minus(&self.layers(&corners, planes)),
            &junctions.extras,
            || (),
            fill,
        )?;
        let mut couplings = [Vec::new(), Vec::new()];
        for (&cell, slots) in
            cells.iter().zip(&slots).filter(|(cell, _)| [first, last].contains(&cell[self.axis]))
        {
            for own in (0..lattice.corners()).filter(|&own| plate_of(corner(cell, own)).is_none()) {
                let fixed =
                    row_of(cell, own).filter(|&(other, _)| plate_of(corner(cell, other)).is_some());
                let unknown = Unknown { node: corner(cell, own), slot: slots[own].into() };
                couplings[usize::from(cell[self.axis] == last)]
                    .push((unknown, -fixed.map(|entry| entry.1).sum::<f64>()));
            }
        }
        let (plain, diffusions) =
            (self.cells.minus(&stored), coefficients.diffusion_range(&layout));
        let assembly = Assembly { active: self.cells.clone(), plain, rows, mass: Mass::Consistent };
        let operator = Operator::of_image(&assembly, layout, coefficients, Scheme::Voxels)?;
        let plates = couplings.map(|couplings| {
            couplings
                .into_iter()
                .filter_map(|(unknown, size)| Some((operator.patch.row(unknown)?, size)))
                .collect()
        });
        Ok((System { operator: Arc::new(operator), diffusions, plates }, assembly))
    }
}

impl System {
    /// Adds the load to a vector of zeros, and returns about its 2-norm.
    pub fn load(&self, vector: &mut Vector<f64>) -> f64 {
        self.plates[0]
            .iter()
            .for_each(|&(row, size)| vector[self.operator.patch.address(row)] += size);
        self.plates[0].iter().map(|(_, size)| size * size).sum::<f64>().sqrt()
    }

    /// What flows in through each plate, given `u` by the patch's compact numbers. `doubt` is the
    /// relative rounding error of that, times `weight`.
    pub fn balance(&self, u: &[f64], weight: f64) -> Balance {
        let inflow = |plate: usize, value: f64| -> f64 {
            let at = |row: usize| u[self.operator.patch.own[row] as usize];
            self.plates[plate].iter().map(|&(row, size)| size * (value - at(row))).sum()
        };
        let (hot, cold) = (inflow(0, 1.0), inflow(1, 0.0));
        let sizes = (hot.abs() + cold.abs()).max(f64::MIN_POSITIVE);
        let cancelled = self.plates[0].iter().map(|(_, size)| size * size).sum::<f64>().sqrt();
        Balance {
            fluxes: vec![hot, cold],
            imbalance: (hot + cold).abs() / sizes,
            doubt: weight * f64::EPSILON * cancelled / sizes,
            // The answer is the energy, which is far more exact than the fluxes.
            ..Balance::default()
        }
    }
}
