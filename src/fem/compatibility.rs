//! Whether the data of a floating part allow a steady state: its source and its inflow must cancel,
//! as closely as the grid can tell.

use std::array::from_fn;

use super::discretisation::Discretisation;
use super::space::Space;
use crate::error::{Error, Result, coordinates, number};
use crate::grid::{Index, Point, Run, Unknown};

/// However coarse the grid or rough the data, this share of the whole load is no rounding of it.
const GROSS_IMBALANCE: f64 = 0.25;
const UNHELD: &str = "no Dirichlet or Robin boundary and no reaction";

/// The size and the place of a part, in grid units.
#[derive(Clone)]
struct Extent {
    surface: f64,
    /// The corners of the smallest block of cells that holds it.
    bounds: [Index; 2],
}

/// Refuses a floating part whose `load` is off by more than the discretisation explains, and
/// otherwise returns one warning about all that float.
///
/// `sums` has the sum of each part's load and that of its sizes, and `inflows` is `∫ g n` on each
/// piece.
pub(super) fn check(
    discretisation: &Discretisation,
    load: &[f64],
    sums: &[[f64; 2]],
    inflows: &[Point],
) -> Result<Option<String>> {
    let Discretisation { space, forms, holds, .. } = discretisation;
    let floating: Vec<usize> = (0..space.parts.count).filter(|&part| holds.floats(part)).collect();
    let volumes = &holds.totals;
    let Some(&largest) = floating.iter().max_by(|&&a, &&b| volumes[a].total_cmp(&volumes[b]))
    else {
        return Ok(None);
    };
    let (extents, lattice) = (extents(space), space.lattice());
    let longest = lattice.sides.into_iter().fold(0.0, f64::max);
    let amount = |[net, gross]: [f64; 2]| {
        let (imbalance, percent) = (number(net * forms.units.flux()), 100.0 * net.abs() / gross);
        format!("an imbalance of {imbalance} ({percent:.2}% of their size)")
    };
    let (mut rough, mut worst) = (None, [0.0f64, 0.0]);
    for &part in &floating {
        let [net, gross] = sums[part];
        let radius = lattice.dim as f64 * volumes[part] / extents[part].surface;
        let smooth = (longest / radius).powi(2);
        if net.abs() <= gross * smooth.clamp(1e-10, 0.01) {
            continue;
        }
        let rough = rough.get_or_insert_with(|| quadrature_errors(space, load, inflows))[part];
        if net.abs() > (gross * smooth + rough).min(GROSS_IMBALANCE * gross) {
            let mut message = format!(
                "the data are incompatible: {} has {UNHELD}, so the source and the inflow must cancel there, but they have {}",
                describe(space, &extents[part]),
                amount(sums[part])
            );
            forms
                .boundary
                .warnings(&forms.problem)
                .iter()
                .for_each(|cause| message += &format!("; {cause}"));
            return Err(Error::Incompatible { imbalance: net * forms.units.flux(), message });
        }
        worst = if net.abs() > worst[0].abs() { sums[part] } else { worst };
    }
    let place = describe(space, &extents[largest]);
    let mut warning = match floating.len() {
        1 => format!("{place} has {UNHELD}, so u floats there and is given zero mean"),
        count => format!(
            "{count} closed parts, {:.3}% of the domain, have {UNHELD}, so u floats in each and is given zero mean; the largest is {}",
            100.0 * floating.iter().map(|&part| volumes[part]).sum::<f64>() / space.volume(),
            place.trim_end_matches(',')
        ),
    };
    if worst[0] != 0.0 {
        warning += &format!(
            "; the source and the inflow have {}{}, which this grid can explain and was removed",
            if floating.len() > 1 { "at most " } else { "" },
            amount(worst)
        );
    }
    Ok(Some(warning))
}

/// The extent of each part. Its outermost cells are on the rim, or at a wall.
fn extents(space: &Space) -> Vec<Extent> {
    let empty = Extent { surface: 0.0, bounds: [[usize::MAX; 3], [0; 3]] };
    let mut extents = vec![empty; space.parts.count];
    let mut take_in = |part: usize, cell: Index, measure: f64| {
        let Extent { surface, bounds: [low, high] } = &mut extents[part];
        *surface += measure;
        *low = from_fn(|axis| low[axis].min(cell[axis]));
        *high = from_fn(|axis| high[axis].max(cell[axis] + 1));
    };
    for block in &space.domain.blocks {
        for (number, piece) in (block.first..).zip(&block.pieces) {
            take_in(
                space.parts.of_piece(number),
                piece.cell,
                block.measure(piece, space.lattice()),
            );
        }
    }
    for wall in space.domain.bare_walls() {
        take_in(space.parts.of_plain(wall.cell), wall.cell, wall.measure);
    }
    extents
}

fn describe(space: &Space, extent: &Extent) -> String {
    if space.parts.count == 1 {
        return "the domain".into();
    }
    let [low, high] = extent.bounds.map(|node| space.grid.point(node, [0.0; 3]));
    let centre: Point = from_fn(|axis| 0.5 * (low[axis] + high[axis]));
    let [centre, low, high] = [centre, low, high].map(|at| coordinates(&at[..space.grid.dim()]));
    format!("the part of the domain around {centre}, from {low} to {high},")
}

/// For each part, a bound on the error in the sum of its load where the data are not smooth: a
/// jump in the source or in the inflow can be misplaced by half a cell.
fn quadrature_errors(space: &Space, load: &[f64], inflows: &[Point]) -> Vec<f64> {
    let (lattice, mut errors) = (space.lattice(), vec![0.0; space.parts.count]);
    let mut lines = [(); 3].map(|()| vec![0.0; lattice.nodes[0]]);
    for (line, run) in space.interior().runs() {
        let node = lattice.node(run.start(), line);
        for axis in 0..lattice.dim {
            for (step, values) in lines.iter_mut().enumerate() {
                let mut first = node;
                first[axis] = first[axis] + step - 1;
                let moved = Run::new(first[0], first[0] + run.len());
                space.layout.read(load, lattice.line(first), moved, values);
            }
            let bend = |i: usize| (lines[0][i] - 2.0 * lines[1][i] + lines[2][i]).abs();
            errors[space.parts.of_plain(node)] += 0.5 * (0..run.len()).map(bend).sum::<f64>();
        }
    }

    let blocks = space.domain.blocks.iter();
    let measures =
        blocks.flat_map(|block| block.pieces.iter().map(|at| block.measure(at, lattice)));
    let densities: Vec<Option<Point>> = (measures.zip(inflows))
        .map(|(measure, inflow)| (measure > 0.0).then(|| inflow.map(|part| part / measure)))
        .collect();
    let size = |vector: Point| vector.iter().map(|part| part * part).sum::<f64>().sqrt();
    let jumps = space.edge.unknowns.map(|Unknown { node, slot }| {
        let own = space.pieces_around(node).filter(|(_, at, c)| usize::from(at.slots[*c]) == slot);
        let around: Vec<Point> = own.filter_map(|(number, ..)| densities[number]).collect();
        let jumps = around.iter().map(|q| size(from_fn(|axis| q[axis] - around[0][axis])));
        let jump = jumps.fold(0.0, f64::max);
        if around.iter().all(|&q| jump > 0.3 * size(q)) { jump } else { 0.0 }
    });
    for (jump, &part) in jumps.into_iter().zip(&space.edge.parts) {
        errors[part] += 0.25 * jump * lattice.cell_volume();
    }
    errors
}
