//! The coarse levels: `R A P`, with split hats for `P`.
//!
//! A coarse cell whose children are all plain and alike is plain again, so only the rows at the
//! boundary and at jumps of the coefficients need the product. The level set is never cut again,
//! which would lose the thin walls and small holes.

use std::sync::Arc;

use super::galerkin::Product;
use super::hat::Hat;
use super::means::{coarsen_coefficients, move_coefficients};
use super::parents::Parents;
use super::split::{COARSE_THETA, THETA, split_hats};
use crate::backend::{Levels, Transfer};
use crate::error::Result;
use crate::fem::{Assembly, Operator, Row, Rows, Scheme};
use crate::grid::{Extras, Index, RunSet};
use crate::memory;
use crate::options::{Cycle, Options};
use crate::simd::vectorised;

/// By dimension, the unknowns at which a direct solve costs less than the levels below would.
/// In 1D it is the paper's eight cells.
const DIRECT_UNKNOWNS: [usize; 3] = [9, 800, 1200];

/// Coarsens until a direct solve is cheap, and factors the last level. A part of the domain that
/// no more than `least_hold` holds is taken to float.
pub(crate) fn build_levels(
    finest: Arc<Operator>,
    mut assembly: Assembly,
    least_hold: f64,
    options: &Options,
) -> Result<Levels> {
    let (mut operators, mut transfers) = (vec![finest], Vec::new());
    loop {
        let (operator, transfer);
        let fine = &operators[operators.len() - 1];
        (operator, assembly, transfer) = match fine.scheme {
            Scheme::Elements if transfers.is_empty() => coarsen(fine, assembly, least_hold, THETA)?,
            Scheme::Elements => coarsen(fine, assembly, least_hold, COARSE_THETA)?,
            _ => coarsen_image(fine, assembly, least_hold)?,
        };
        let cells = operator.lattice.cells().into_iter().max().unwrap_or(1);
        let unknowns = operator.ranks().reduce(operator.unknowns(), |a, b| a + b)?;
        let small = match options.coarsest {
            Some(most) => cells <= most,
            None => cells == 1 || unknowns <= DIRECT_UNKNOWNS[operator.lattice.dim - 1],
        };
        operators.push(Arc::new(operator));
        transfers.push(transfer);
        if small || options.cycle == Cycle::TwoGrid {
            return Levels::new(operators, transfers, least_hold);
        }
    }
}

fn coarsen(
    fine: &Operator,
    assembly: Assembly,
    least_hold: f64,
    theta: f64,
) -> Result<(Operator, Assembly, Transfer)> {
    let (lattice, active) = (fine.lattice.coarser(), assembly.active.parent_cells());
    let unsplit = fine.layout.coarser(Extras::new(lattice, &[]))?;
    let whole = whole_cells(&assembly.plain);
    let (coefficients, uneven) = coarsen_coefficients(fine, &unsplit, &whole)?;
    let even = whole.minus(&uneven);

    let tied = fine.ties.nodes.parent_nodes();
    let divisions = split_hats(fine, &assembly, &active.minus(&even).corner_nodes(), theta)?;
    let parents = Parents::new(&fine.layout, &divisions, |_| false);
    let plain = even.minus(&parents.special.nodes.touching_cells().parent_cells());
    let layout = fine.layout.coarser(Arc::clone(&parents.extras))?;
    let coefficients = move_coefficients(coefficients, &unsplit, &layout)?;

    // The fine elements in plain coarse cells reach the next level as its coefficients.
    let rest = assembly.plain.minus(&plain.child_cells(fine.lattice));
    let nodes = active.minus(&plain).corner_nodes().union(&tied);
    let rows =
        galerkin_rows(|| Hat::new(fine, &assembly.rows, &rest), &parents, nodes, least_hold)?;
    let assembly =
        Assembly { active, plain, rows, mass: assembly.mass, ties: parents.ties(&fine.ties)? };
    let transfer = parents.transfer(&fine.layout, &layout);
    Ok((Operator::new(&assembly, layout, coefficients)?, assembly, transfer))
}

/// On an image few coarse cells would be plain, so every row is a product.
fn coarsen_image(
    fine: &Operator,
    assembly: Assembly,
    least_hold: f64,
) -> Result<(Operator, Assembly, Transfer)> {
    let nodes = fine
        .regular
        .union(&fine.patch.unknowns.nodes)
        .union(&fine.layout.extras.nodes)
        .parent_nodes();
    // The copies of an unknown must keep all their parents, so as to interpolate alike.
    let may_drop = |node| !fine.ties.nodes.contains(node);
    let parents =
        Parents::new(&fine.layout, &split_hats(fine, &assembly, &nodes, THETA)?, may_drop);
    memory::release();
    let (layout, none) = (
        fine.layout.coarser(Arc::clone(&parents.extras))?,
        RunSet::from_members(nodes.lattice, []),
    );
    let rows = galerkin_rows(
        || Hat::new(fine, &assembly.rows, &assembly.plain),
        &parents,
        nodes,
        least_hold,
    )?;
    let (transfer, mass) = (parents.transfer(&fine.layout, &layout), assembly.mass);
    let ties = parents.ties(&fine.ties)?;
    drop((assembly, parents));
    let assembly = Assembly { active: none.clone(), plain: none, rows, mass, ties };
    Ok((Operator::dense(&assembly, layout)?, assembly, transfer))
}

/// The rows of `R A P` at `nodes`, where `A` is the matrix that `hat` gathers.
fn galerkin_rows<'a>(
    hat: impl Fn() -> Hat<'a> + Sync,
    parents: &'a Parents,
    nodes: RunSet,
    least_hold: f64,
) -> Result<Rows> {
    Rows::build(nodes, &parents.extras, || Product::new(hat(), parents, least_hold), fill)
}

fn fill(product: &mut Product, node: Index, rows: &mut [Row]) {
    vectorised(
        #[inline(always)]
        || product.fill(node, rows),
    );
}

/// The cells of the next level whose children are all `plain`. An odd count leaves children past
/// the box, but no plain cell touches the box.
fn whole_cells(plain: &RunSet) -> RunSet {
    let parents = plain.parent_cells();
    parents.minus(&parents.child_cells(plain.lattice).minus(plain).parent_cells())
}
