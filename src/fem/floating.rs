//! Parts of the domain where nothing fixes the level of `u`.
//!
//! Such a part has a solution only if its source and its inflow cancel, and then many; the one
//! with zero mean is chosen.

use std::array::from_fn;

use super::coefficients::Coefficients;
use super::discretisation::Discretisation;
use super::operator::Operator;
use crate::error::{Error, Result, coordinates, number};
use crate::geometry::{Domain, Parts};
use crate::grid::{Index, Point, Run, RunSet};

/// More parts than this are counted, not described one by one.
const MOST_LISTED: usize = 5;
/// However coarse the grid or rough the data, this share of the whole load is no rounding of it.
const GROSS_IMBALANCE: f64 = 0.25;

/// A hold is weak if it is under this share of the energy of a function that spans the box.
const WEAK: f64 = 1e-4;

pub(crate) struct Floating {
    pub parts: Parts,
    /// The parts that float.
    islands: Vec<Island>,
}

struct Island {
    part: usize,
    /// In grid units, as is the surface.
    volume: f64,
    surface: f64,
    /// The corners of the smallest block of cells that holds it.
    bounds: [Index; 2],
}

/// How firmly the level of `u` is held in each of the `parts` of some `cells`: `a(1, 1)`, summed
/// only until it passes `enough`. `holding` has the share of each rim cell.
pub(super) fn holds(
    parts: &Parts,
    cells: &RunSet,
    operator: &Operator,
    holding: &[(Index, f64)],
    enough: f64,
) -> Vec<f64> {
    let (mut sums, lattice) = (vec![0.0; parts.count], &cells.lattice);
    for &(cell, hold) in holding {
        parts.of_cell(cells, cell).into_iter().for_each(|part| sums[part] += hold);
    }
    for (line, run) in cells.runs() {
        let sum = &mut sums[parts.of_node(cells, lattice.node(run.start(), line))];
        *sum += lattice.cell_volume()
            * match &operator.coefficients {
                _ if *sum > enough => 0.0,
                Coefficients::Uniform { reaction, .. } => reaction * run.len() as f64,
                Coefficients::Varying { reaction, .. } => {
                    let addresses = || operator.layout.halves(line, run).into_iter().flatten();
                    reaction.as_ref().map_or(0.0, |values| {
                        addresses().map(|address| f64::from(values[address])).sum()
                    })
                }
            };
    }
    sums
}

impl Floating {
    /// `holding` has each rim cell's share of `a(1, 1)`. Also tells which parts are weakly held.
    pub fn new(
        domain: &Domain,
        operator: &Operator,
        holding: &[(Index, f64)],
    ) -> (Self, Vec<bool>) {
        let (active, lattice, parts) =
            (&domain.active, &domain.lattice, Parts::new(&domain.active));
        let part = |cell| parts.of_node(active, cell);
        let extent = (0..lattice.dim)
            .map(|axis| lattice.cells()[axis] as f64 * lattice.sides[axis])
            .fold(0.0, f64::max);
        let firm = WEAK * extent.powi(lattice.dim as i32 - 2);
        let holds = holds(&parts, active, operator, holding, firm);
        let weak = holds.iter().map(|&hold| 0.0 < hold && hold < firm).collect();
        if !holds.contains(&0.0) {
            return (Self { parts, islands: Vec::new() }, weak);
        }
        let empty =
            |part| Island { part, volume: 0.0, surface: 0.0, bounds: [[usize::MAX; 3], [0; 3]] };
        let mut islands: Vec<Island> = (0..parts.count).map(empty).collect();
        for (line, run) in active.runs() {
            let (first, last) =
                (lattice.node(run.start(), line), lattice.node(run.end() - 1, line));
            let Island { volume, bounds: [low, high], .. } = &mut islands[part(first)];
            *volume += run.len() as f64 * lattice.cell_volume();
            (*low, *high) = (
                from_fn(|axis| low[axis].min(first[axis])),
                from_fn(|axis| high[axis].max(last[axis] + 1)),
            );
        }
        for block in &domain.blocks {
            for cell in &block.cells {
                let island = &mut islands[part(cell.index)];
                island.volume -= (1.0 - cell.moments.fraction()) * lattice.cell_volume();
                island.surface += block.measure(cell, lattice);
            }
        }
        islands.retain(|island| holds[island.part] == 0.0);
        (Self { parts, islands }, weak)
    }

    pub fn any(&self) -> bool {
        !self.islands.is_empty()
    }

    /// Whether each part floats.
    pub fn flags(&self) -> Vec<bool> {
        let mut floats = vec![false; self.parts.count];
        self.islands.iter().for_each(|island| floats[island.part] = true);
        floats
    }

    /// Each floating part's `total` over its volume, and zero for the other parts.
    pub fn means(&self, totals: &[f64]) -> Vec<f64> {
        let mut means = vec![0.0; totals.len()];
        self.islands
            .iter()
            .for_each(|island| means[island.part] = totals[island.part] / island.volume);
        means
    }
}

impl Discretisation {
    /// Makes the load of each floating part sum to zero, if it is off by no more than the
    /// discretisation explains. `inflows` is `∫ g n` in each rim cell.
    pub(super) fn balance(&self, load: &mut [f64], inflows: &[Point]) -> Result<Vec<String>> {
        if !self.floating.any() {
            return Ok(Vec::new());
        }
        let net = self.sum_by_part(load, |value| value, 1.0, |_| 1.0);
        let gross = self.sum_by_part(load, f64::abs, 1.0, |_| 1.0);
        let lattice = &self.domain.lattice;
        let longest = lattice.sides.into_iter().fold(0.0, f64::max);
        let (mut warnings, mut rough) = (Vec::new(), None);
        for island in &self.floating.islands {
            let (net, gross) = (net[island.part], gross[island.part]);
            let radius = lattice.dim as f64 * island.volume / island.surface;
            let smooth = gross * (longest / radius).powi(2).clamp(1e-10, 0.01);
            let mut warning = format!(
                "{} has no Dirichlet or Robin boundary and no reaction, so u floats there and is given zero mean",
                self.describe(island)
            );
            if net.abs() > smooth {
                let rough =
                    rough.get_or_insert_with(|| self.quadrature_errors(load, inflows))[island.part];
                let (imbalance, percent) = (net * self.units.flux(), 100.0 * net.abs() / gross);
                let amount =
                    format!("an imbalance of {} ({percent:.2}% of their size)", number(imbalance));
                if net.abs()
                    > (gross * (longest / radius).powi(2) + rough).min(GROSS_IMBALANCE * gross)
                {
                    return Err(self.incompatible(island, imbalance, &amount));
                }
                warning += &format!(
                    "; the source and the inflow have {amount}, which this grid can explain and was removed"
                );
            }
            warnings.push(warning);
        }
        if warnings.len() > MOST_LISTED {
            let more = warnings.split_off(MOST_LISTED).len();
            warnings.push(format!("{more} more parts float in the same way"));
        }
        self.shift_islands(load, &net, lattice.cell_volume(), |rank| self.edge_volumes[rank]);
        Ok(warnings)
    }

    /// Gives `u` zero mean on each floating part.
    pub fn centre(&self, u: &mut [f64]) {
        if self.floating.any() {
            self.shift_islands(u, &self.integrals(u), 1.0, |_| 1.0);
        }
    }

    /// On each floating part, subtracts its `total` over its volume, times `weight` at the regular
    /// nodes and `edge_weight(rank)` at the others.
    fn shift_islands(
        &self,
        values: &mut [f64],
        totals: &[f64],
        weight: f64,
        edge_weight: impl Fn(usize) -> f64,
    ) {
        let Operator { layout, regular, lattice, .. } = &*self.operator;
        let means = self.floating.means(totals);
        let mean = |node| means[self.floating.parts.of_node(&self.domain.active, node)];
        layout.for_slabs(
            values,
            || (),
            |(), slab, values| {
                let base = layout.slab(slab).start;
                for (line, run) in regular.runs_on(lattice.lines_of(slab)) {
                    let shift = weight * mean(lattice.node(run.start(), line));
                    for half in layout.halves(line, run) {
                        values[half.start - base..half.end - base]
                            .iter_mut()
                            .for_each(|value| *value -= shift);
                    }
                }
            },
        );
        self.edge.members().enumerate().for_each(|(rank, node)| {
            values[layout.address(node)] -= edge_weight(rank) * mean(node)
        });
    }

    /// For each part, a bound on the error in the sum of its load where the data are not smooth:
    /// a jump in the source or in the inflow can be misplaced by half a cell.
    fn quadrature_errors(&self, load: &[f64], inflows: &[Point]) -> Vec<f64> {
        let Operator { layout, lattice, .. } = &*self.operator;
        let part = |node| self.floating.parts.of_node(&self.domain.active, node);
        let mut errors = vec![0.0; self.floating.parts.count];
        let mut lines = [(); 3].map(|()| vec![0.0; lattice.nodes[0]]);
        for (line, run) in self.interior.runs() {
            for axis in 0..lattice.dim {
                for (step, values) in lines.iter_mut().enumerate() {
                    let mut first = lattice.node(run.start(), line);
                    first[axis] = first[axis] + step - 1;
                    layout.read(
                        load,
                        lattice.line(first),
                        Run::new(first[0], first[0] + run.len()),
                        values,
                    );
                }
                let bend = |i: usize| (lines[0][i] - 2.0 * lines[1][i] + lines[2][i]).abs();
                errors[part(lattice.node(run.start(), line))] +=
                    0.5 * (0..run.len()).map(bend).sum::<f64>();
            }
        }

        let face = lattice.cell_volume();
        let density = |cell: Index| {
            let block = &self.domain.blocks[self.domain.place_on_rim(cell)?.0];
            let (measure, inflow) = (
                block.measure(self.domain.rim_cell(cell)?, lattice),
                inflows[self.domain.rim.rank(cell)?],
            );
            (measure > 0.0).then(|| inflow.map(|part| part / measure))
        };
        let size = |vector: Point| vector.iter().map(|part| part * part).sum::<f64>().sqrt();
        for node in self.edge.members() {
            let around: Vec<Point> =
                lattice.cells_around(node).filter_map(|(cell, _)| density(cell)).collect();
            let jump = around
                .iter()
                .map(|q| size(from_fn(|axis| q[axis] - around[0][axis])))
                .fold(0.0, f64::max);
            if around.iter().all(|&q| jump > 0.3 * size(q)) {
                errors[part(node)] += 0.25 * jump * face;
            }
        }
        errors
    }

    fn describe(&self, island: &Island) -> String {
        if self.floating.parts.count == 1 {
            return "the domain".into();
        }
        let (grid, dim) = (&self.problem.grid, self.domain.lattice.dim);
        let [low, high] = island.bounds.map(|node| grid.point(node, [0.0; 3]));
        let centre: Point = from_fn(|axis| 0.5 * (low[axis] + high[axis]));
        let [centre, low, high] = [centre, low, high].map(|point| coordinates(&point[..dim]));
        format!("the part of the domain around {centre}, from {low} to {high},")
    }

    fn incompatible(&self, island: &Island, imbalance: f64, amount: &str) -> Error {
        let mut message = format!(
            "the data are incompatible: {} has no Dirichlet or Robin boundary and no reaction, so the source \
             and the inflow must cancel there, but they have {amount}",
            self.describe(island)
        );
        for cause in self.boundary.warnings(&self.problem) {
            message += &format!("; {cause}");
        }
        Error::Incompatible { imbalance, message }
    }
}
