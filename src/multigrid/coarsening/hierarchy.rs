//! The steps that make each coarse level from the one before.
//!
//! A coarse cell whose children are all interior and alike is interior again, so only the rows at
//! the boundary and at jumps of the coefficients need the product `Pᵀ A P`. The level set is never
//! cut again, which would lose the thin walls and small holes.

use std::sync::Arc;

use super::absorption::{absorb, coarse_couplings};
use super::aggregation::aggregate;
use super::coefficients::{coarse_elements, move_coefficients};
use super::galerkin::galerkin_rows;
use super::prolongation::Prolongation;
use super::strength::{COARSE_THETA, THETA};
use crate::backend::{AbsorbedDof, Levels, Transfer};
use crate::error::Result;
use crate::grid::{EnrichedDofs, RunSet};
use crate::memory;
use crate::operator::{Assembly, Operator, Scheme, StoredStencils};
use crate::options::{Cycle, Options};

/// By dimension, the unknowns at which a direct solve costs less than the levels below would.
/// In 1D it is the paper's eight cells.
const DIRECT_UNKNOWNS: [usize; 3] = [9, 800, 1200];

/// Coarsens until a direct solve is cheap, and factors the last level. A connected component is
/// treated as singular if the constant on it has no more energy than `singular_threshold`.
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
        let is_usual = transfers.is_empty() || fine.scheme.is_image();
        let theta = if is_usual { THETA } else { COARSE_THETA };
        (operator, assembly, transfer) =
            coarsen(fine, assembly, singular_threshold, theta, transfers.len())?;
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

/// The next level's operator, the assembly from which the level after it is made, and `P`. `theta`
/// is the strength threshold for supports that hold enriched DoFs.
fn coarsen(
    fine: &Operator,
    assembly: Assembly,
    singular_threshold: f64,
    theta: f64,
    level: usize,
) -> Result<(Operator, Assembly, Transfer)> {
    let nodes = fine.nodes().parent_nodes();
    let active = assembly.active.parent_cells();
    // The coarse nodes whose rows are not given by the elements of some `cells` alone.
    let nodes_not_within = |cells: &RunSet| {
        let within = cells.corner_nodes().minus(&active.minus(cells).corner_nodes());
        nodes.minus(&within.minus(&fine.shared.nodes.parent_nodes()))
    };

    // 1. The coarse cells whose children are interior and alike get mean coefficients.
    let standard_layout = fine.layout.coarser(EnrichedDofs::new(nodes.lattice, &[]))?;
    let (elements, alike) = coarse_elements(fine, &standard_layout, &assembly.interior)?;

    // 2. Everywhere else, aggregation decides the coarse DoFs and `P`.
    let absorbed = absorb(fine, level)?;
    let aggregations = aggregate(fine, &assembly, &absorbed, &nodes_not_within(&alike), theta)?;
    let p = Prolongation::new(fine, &aggregations);
    drop(aggregations);
    if fine.scheme.is_image() {
        // Most basis functions of an image are aggregated, so that has left much scratch space.
        memory::release();
    }
    let layout = fine.layout.coarser(Arc::clone(&p.enriched))?;

    // 3. A cell is interior if `P` is multilinear on it too. All other cells enter `Pᵀ A P`.
    let interior = alike.minus(&p.special.nodes.touching_cells().parent_cells());
    let others = assembly.interior.minus(&interior.child_cells(fine.lattice));
    let matrix = (fine, &assembly.rows, &others);
    let rows = galerkin_rows(nodes_not_within(&interior), matrix, &p, singular_threshold)?;
    let couplings = coarse_couplings(fine, &absorbed, &p);
    let mut transfer = p.transfer(&fine.layout, &layout);
    transfer.absorbed.extend((0..).zip(absorbed).filter_map(|(row, terminal)| {
        Some(AbsorbedDof {
            terminal: terminal?,
            row,
            address: fine.patch.address(row as usize) as u32,
        })
    }));
    let (shared, mass) = (p.shared(&fine.shared)?, assembly.mass);
    drop((assembly, p, others));

    // 4. The stencils come from the elements, or on an image, which has none, from the rows.
    let scheme = match elements {
        Some(scheme) => move_coefficients(scheme, &standard_layout, &layout)?,
        None => {
            let coupled = couplings.with_dofs.iter().map(|term| term.0.node);
            let in_patch = RunSet::from_members(nodes.lattice, coupled).union(&shared.nodes);
            Scheme::Stored(StoredStencils::new(&rows, &layout, &in_patch)?)
        }
    };
    let assembly = Assembly { active, interior, rows, mass, shared };
    let mut operator = Operator::new(&assembly, layout, scheme)?;
    operator.add_terminals(couplings)?;
    Ok((operator, assembly, transfer))
}
