//! The compatibility condition: on a singular component the source and the inflow must cancel, as
//! closely as the grid can tell.

use std::array::from_fn;
use std::f64::consts::TAU;

use super::constraints::NullSpace;
use crate::dofs::Space;
use crate::error::{Error, Result, coordinates, number};
use crate::fem::forms::Forms;
use crate::grid::{Index, Point, Run, Unknown};
use crate::problem::space::{norm, sub};
use crate::warning::Warning;

/// However coarse the grid or rough the data, an imbalance of this fraction of the load is real.
const GROSS_IMBALANCE: f64 = 0.25;
const UNCONSTRAINED: &str = "no Dirichlet or Robin boundary and no reaction";

/// The size and the place of a component, in grid units.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Extent {
    surface: f64,
    /// The corners of the smallest block of cells that holds it.
    low: [u32; 3],
    high: [u32; 3],
}

impl Extent {
    const NONE: Self = Self { surface: 0.0, low: [u32::MAX; 3], high: [0; 3] };

    fn of(cell: Index, surface: f64) -> Self {
        Self { surface, low: cell.map(|i| i as u32), high: cell.map(|i| i as u32 + 1) }
    }

    fn join(self, other: Self) -> Self {
        let low = from_fn(|axis| self.low[axis].min(other.low[axis]));
        let high = from_fn(|axis| self.high[axis].max(other.high[axis]));
        Self { surface: self.surface + other.surface, low, high }
    }
}

/// Refuses a singular component whose `load` is off by more than the discretisation explains, and
/// otherwise returns one warning about all singular components.
///
/// `sums` has `Σ b` and `Σ |b|` on each component, `inflows` has `∫ g n` on each sub-cell, and the
/// sum of the load on each side of each interface.
pub(crate) fn check(
    space: &Space,
    forms: &Forms,
    null_space: &NullSpace,
    load: &[f64],
    sums: &[[f64; 2]],
    inflows: (&[Point], &[[f64; 2]]),
) -> Result<Option<Warning>> {
    if !null_space.any_singular {
        return Ok(None);
    }
    let (joined, ranks) = (&space.components.joined, &space.partition().ranks);
    let (lattice, volumes) = (space.lattice(), &null_space.totals);
    let singular =
        || (0..joined.count).filter(|&at| joined.owned[at] && null_space.is_singular(at));
    let [components, count, volume] = joined.total(|at| {
        if null_space.is_singular(at) { [1.0, 1.0, volumes[at]] } else { [1.0, 0.0, 0.0] }
    })?;
    let extents = extents(space)?;
    let describe = |extent: &Extent| {
        if components == 1.0 { "the domain".into() } else { describe(space, extent) }
    };
    let longest = lattice.sides.into_iter().fold(0.0, f64::max);
    let amount = |[net, gross]: [f64; 2]| {
        let (imbalance, percent) = (number(net * forms.units.flux()), 100.0 * net.abs() / gross);
        format!("an imbalance of {imbalance} ({percent:.2}% of their size)")
    };
    // The relative error of quadrature on smooth data is `(h / radius)²`.
    let smooth = |at: usize| {
        // A periodic component may have no surface at all.
        let radius = lattice.dim as f64 * volumes[at] / extents[at].surface;
        (longest / radius.min(space.grid.extent() / space.grid.unit())).powi(2)
    };
    let is_doubtful = |&at: &usize| sums[at][0].abs() > sums[at][1] * smooth(at).clamp(1e-10, 0.01);
    let doubtful: Vec<usize> = singular().filter(is_doubtful).collect();
    let rough = match ranks.any(!doubtful.is_empty())? {
        true => quadrature_errors(space, forms, load, inflows)?,
        false => Vec::new(),
    };
    let worse = |a: [f64; 2], b: [f64; 2]| if b[0].abs() > a[0].abs() { b } else { a };
    let mut worst = [0.0; 2];
    for at in doubtful {
        let [net, gross] = sums[at];
        if net.abs() > (gross * smooth(at) + rough[at][0]).min(GROSS_IMBALANCE * gross) {
            let mut message = format!(
                "the data are incompatible: {} has {UNCONSTRAINED}, so the source and the inflow must cancel there, but they have {}",
                describe(&extents[at]),
                amount(sums[at])
            );
            for cause in forms.boundary.warnings(&forms.problem) {
                message += &format!("; {cause}");
            }
            return Err(Error::Incompatible { imbalance: net * forms.units.flux(), message });
        }
        worst = worse(worst, sums[at]);
    }
    let worst = ranks.reduce(worst, worse)?;
    let own = singular().max_by(|&a, &b| volumes[a].total_cmp(&volumes[b]));
    let largest = ranks.max(own.map_or(0.0, |at| volumes[at]))?;
    let extent = ranks.first(own.filter(|&at| volumes[at] == largest).map(|at| extents[at]))?;
    let place = describe(&extent.unwrap_or(Extent::NONE));
    let mut warning = match count {
        1.0 => format!("{place} has {UNCONSTRAINED}, so u floats there and is given zero mean"),
        _ => format!(
            "{count} closed parts, {:.3}% of the domain, have {UNCONSTRAINED}, so u floats in each and is given zero mean; the largest is {}",
            100.0 * volume / space.volume()?,
            place.trim_end_matches(',')
        ),
    };
    if worst[0] != 0.0 {
        warning += &format!(
            "; the source and the inflow have {}{}, which this grid can explain and was removed",
            if count > 1.0 { "at most " } else { "" },
            amount(worst)
        );
    }
    Ok(Some(Warning::SingularComponents(warning)))
}

/// The extent of each component. Its outermost cells are boundary cells, or voxels at a wall.
fn extents(space: &Space) -> Result<Vec<Extent>> {
    let mut extents = vec![Extent::NONE; space.components.count];
    let mut take_in = |component: usize, cell, measure| {
        extents[component] = extents[component].join(Extent::of(cell, measure))
    };
    for block in &space.domain.blocks {
        let subcells = (block.first..).zip(&block.subcells);
        for (number, subcell) in subcells.filter(|at| space.partition().owns(at.1.cell)) {
            let measure = block.measure(subcell, space.lattice());
            take_in(space.components.of_subcell(number), subcell.cell, measure);
        }
    }
    for wall in space.domain.insulated_walls() {
        take_in(space.components.of_interior(wall.cell), wall.cell, wall.measure);
    }
    space.components.joined.combine(&mut extents, Extent::join)?;
    Ok(extents)
}

fn describe(space: &Space, extent: &Extent) -> String {
    let [low, high] =
        [extent.low, extent.high].map(|node| space.grid.point(node.map(|i| i as usize), [0.0; 3]));
    let centre: Point = from_fn(|axis| 0.5 * (low[axis] + high[axis]));
    let [centre, low, high] = [centre, low, high].map(|at| coordinates(&at[..space.grid.dim()]));
    format!("the part of the domain around {centre}, from {low} to {high},")
}

/// For each component, a bound on the error in the sum of its load where the data are not smooth: a
/// jump in the source or in the inflow can be misplaced by half a cell. The area of a small interface
/// is also less accurate than that of the whole component.
fn quadrature_errors(
    space: &Space,
    forms: &Forms,
    load: &[f64],
    (inflows, on_interfaces): (&[Point], &[[f64; 2]]),
) -> Result<Vec<[f64; 1]>> {
    let (lattice, mut errors) = (space.lattice(), vec![[0.0]; space.components.count]);
    let mut lines = [(); 3].map(|()| vec![0.0; lattice.nodes[0]]);
    for (line, run) in space.partition().own_nodes(&space.deep_nodes()).runs() {
        let node = lattice.node(run.start(), line);
        for axis in 0..lattice.dim {
            for (step, values) in lines.iter_mut().enumerate() {
                let mut first = node;
                first[axis] = first[axis] + step - 1;
                let moved = Run::new(first[0], first[0] + run.len());
                space.layout.read(load, lattice.line(first), moved, values);
            }
            let bend = |i: usize| (lines[0][i] - 2.0 * lines[1][i] + lines[2][i]).abs();
            errors[space.components.of_interior(node)][0] +=
                0.5 * (0..run.len()).map(bend).sum::<f64>();
        }
    }

    let blocks = space.domain.blocks.iter();
    let measures =
        blocks.flat_map(|block| block.subcells.iter().map(|at| block.measure(at, lattice)));
    let density = |(area, inflow): (f64, &Point)| (area > 0.0).then(|| inflow.map(|q| q / area));
    let densities = Vec::from_iter(measures.zip(inflows).map(density));
    let jumps = space.patch_dofs.unknowns.map(|Unknown { node, enrichment }| {
        let all = space.subcells_around(node);
        let own = all.filter(|(_, at, c)| usize::from(at.enrichments[*c]) == enrichment);
        let around: Vec<Point> = own.filter_map(|(number, ..)| densities[number]).collect();
        let jump = around.iter().map(|&q| norm(sub(q, around[0]))).fold(0.0, f64::max);
        if around.iter().all(|&q| jump > 0.3 * norm(q)) { jump } else { 0.0 }
    });
    for (at, jump) in jumps.into_iter().enumerate().filter(|&(at, _)| space.patch_dofs.is_own(at)) {
        errors[space.patch_dofs.components[at]][0] += 0.25 * jump * lattice.cell_volume();
    }
    let longest = lattice.sides.into_iter().fold(0.0, f64::max);
    for (number, [first, second]) in on_interfaces.iter().enumerate() {
        let (subcell, pair) =
            (space.domain.interfaces.all[number].subcells[0], forms.pairs.of(number));
        let is_density =
            pair.condition.is_some_and(|at| forms.problem.interfaces[at].power.is_none());
        // The radius of the circle or the sphere that has its measure.
        let radius = match lattice.dim {
            2 if forms.problem.axisymmetric => {
                (pair.measure / forms.units.length / (2.0 * TAU)).sqrt()
            }
            2 => pair.measure / TAU,
            _ => (pair.measure / (2.0 * TAU)).sqrt(),
        };
        if is_density && lattice.dim > 1 && space.domain.owns_subcell(subcell) {
            let error = (first + second).abs() * (longest / radius.max(longest)).powi(2);
            errors[space.components.of_subcell(subcell)][0] += error;
        }
    }
    space.components.joined.sum_each(&mut errors)?;
    Ok(errors)
}
