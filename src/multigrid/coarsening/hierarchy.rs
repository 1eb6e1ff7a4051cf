//! The coarse levels: `R A P`, with split hats for `P`.
//!
//! A coarse cell whose children are all plain and alike is plain again, so only the rows at the
//! boundary and at jumps of the coefficients need the product. The level set is never cut again,
//! which would lose the thin walls and small holes.

use std::sync::Arc;

use super::aggregation::{COARSE_THETA, THETA, split_hats};
use super::galerkin::Product;
use super::means::{coarse_elements, move_coefficients};
use super::parents::Parents;
use super::support::Hat;
use crate::backend::{Levels, Transfer};
use crate::error::Result;
use crate::grid::{EnrichedDofs, Index, RunSet};
use crate::memory;
use crate::operator::{Assembly, Operator, Row, Rows, Scheme, StoredStencils};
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
    singular_threshold: f64,
    options: &Options,
) -> Result<Levels> {
    let (mut operators, mut transfers) = (vec![finest], Vec::new());
    loop {
        let (operator, transfer);
        let fine = &operators[operators.len() - 1];
        let theta =
            if transfers.is_empty() || fine.scheme.is_image() { THETA } else { COARSE_THETA };
        (operator, assembly, transfer) = coarsen(fine, assembly, singular_threshold, theta)?;
        let cells = operator.lattice.cells().into_iter().max().unwrap_or(1);
        let unknowns = operator.ranks().reduce(operator.unknowns(), |a, b| a + b)?;
        let small = match options.coarsest {
            Some(most) => cells <= most,
            None => cells == 1 || unknowns <= DIRECT_UNKNOWNS[operator.lattice.dim - 1],
        };
        operators.push(Arc::new(operator));
        transfers.push(transfer);
        if small || options.cycle == Cycle::TwoGrid {
            return Levels::new(operators, transfers, singular_threshold);
        }
    }
}

/// The next level, its matrix in the form that the level after it is made from, and `P`.
fn coarsen(
    fine: &Operator,
    assembly: Assembly,
    singular_threshold: f64,
    theta: f64,
) -> Result<(Operator, Assembly, Transfer)> {
    let (nodes, is_image) = (fine.nodes().parent_nodes(), fine.scheme.is_image());
    let active = assembly.active.parent_cells();
    let unsplit = fine.layout.coarser(EnrichedDofs::new(nodes.lattice, &[]))?;
    let (elements, alike) = coarse_elements(fine, &unsplit, &assembly.interior)?;
    // The nodes that need more than the elements of some `cells`.
    let beside_others = |cells: &RunSet| {
        let enclosed = cells.corner_nodes().minus(&active.minus(cells).corner_nodes());
        nodes.minus(&enclosed.minus(&fine.shared.nodes.parent_nodes()))
    };

    // The copies of a shared DoF must keep all their parents, so as to interpolate alike.
    let may_drop = |node| is_image && !fine.shared.nodes.contains(node);
    let divisions = split_hats(fine, &assembly, &beside_others(&alike), theta)?;
    let parents = Parents::new(&fine.layout, &divisions, may_drop);
    drop(divisions);
    if is_image {
        // Most basis functions of an image are aggregated, so that has left much scratch space.
        memory::release();
    }
    let layout = fine.layout.coarser(Arc::clone(&parents.enriched))?;
    let interior = alike.minus(&parents.special.nodes.touching_cells().parent_cells());

    // The fine elements in interior coarse cells reach the next level as its coefficients.
    let rest = assembly.interior.minus(&interior.child_cells(fine.lattice));
    let product =
        || Product::new(Hat::new(fine, &assembly.rows, &rest), &parents, singular_threshold);
    let rows = Rows::build(beside_others(&interior), &parents.enriched, product, fill)?;
    let (transfer, shared) =
        (parents.transfer(&fine.layout, &layout), parents.shared(&fine.shared)?);
    let mass = assembly.mass;
    drop((assembly, parents, rest));

    let scheme = match elements {
        Some(scheme) => move_coefficients(scheme, &unsplit, &layout)?,
        None => Scheme::Stored(StoredStencils::new(&rows, &layout, &shared.nodes)?),
    };
    let assembly = Assembly { active, interior, rows, mass, shared };
    Ok((Operator::new(&assembly, layout, scheme)?, assembly, transfer))
}

fn fill(product: &mut Product, node: Index, rows: &mut [Row]) {
    vectorised(
        #[inline(always)]
        || product.fill(node, rows),
    );
}
