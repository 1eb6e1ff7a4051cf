//! A periodic cell under a unit mean gradient: `u = x + w`, where `w` is periodic.
//!
//! Each side of a seam has its own part of the matrix, so that applies to `x` as it is, though `x`
//! jumps there. Hence `A w = -A x`, and the energies `u_i · A u_j` are the effective conductivity.

use std::sync::Arc;
use std::time::Instant;

use super::options::Bound;
use super::problems::AXES;
use super::reporter::Reporter;
use crate::backend::{Residence, minus_product};
use crate::error::Result;
use crate::grid::{Index, Vector};
use crate::krylov::{Balance, Criterion, Outcome, Watcher};
use crate::operator::Operator;
use crate::system::{LinearSystem, RightHandSide};

/// The effective conductivity of one discretisation, and the iterations along each axis.
#[derive(Default)]
pub(super) struct Tensor {
    pub entries: [[f64; 3]; 3],
    pub iterations: [usize; 3],
}

/// Solves the cell problem along each axis whose `connected` fraction is not zero, to this relative
/// `tolerance` in the energy. `unit` takes a diffusion from the units of `system`.
pub(super) fn tensor(
    reporter: &mut Reporter,
    system: &mut LinearSystem,
    bound: Bound,
    connected: &[f64],
    tolerance: f64,
    unit: f64,
) -> Result<Tensor> {
    let (operator, start) = (Arc::clone(system.operator()), Instant::now());
    let cells: f64 = operator.lattice.cells().iter().map(|&count| count as f64).product();
    let volume = operator.lattice.cell_volume() * cells;
    let (mut tensor, mut fields) = (Tensor::default(), Vec::new());
    for (axis, &connected) in connected.iter().enumerate() {
        if connected > 0.0 {
            let progress = &mut |now| reporter.tell(axis, bound, Some(now));
            let (u, outcome) = solve_cell(system, axis, tolerance, progress)?;
            reporter.accept(system, &outcome, &name(axis))?;
            tensor.iterations[axis] = outcome.iterations();
            fields.push((axis, u));
            let all = Vec::from_iter(fields.iter().map(|(_, u)| &u[..]));
            let products = minus_product(&operator, all[all.len() - 1], system.load_mut(), &all)?;
            for (&(other, _), product) in fields.iter().zip(products) {
                tensor.entries[axis][other] = unit * -product / volume;
                tensor.entries[other][axis] = tensor.entries[axis][other];
            }
        }
        reporter.done += 1;
    }
    reporter.report.seconds.solve += start.elapsed().as_secs_f64();
    Ok(tensor)
}

/// What messages call the cell problem along `axis`.
pub(super) fn name(axis: usize) -> String {
    format!("the periodic cell along {}", AXES[axis])
}

/// Finds `u` in grid units for a gradient along `axis`, round which some of the domain must wind.
pub(super) fn solve_cell(
    system: &mut LinearSystem,
    axis: usize,
    tolerance: f64,
    progress: Watcher,
) -> Result<(Vector<f64>, Outcome)> {
    let operator = Arc::clone(system.operator());
    let (Operator { lattice, patch, shared, .. }, ranks) = (&*operator, operator.ranks());
    let (mut u, load) = (coordinates(&operator, axis)?, system.load_mut());
    minus_product(&operator, &u, load, &[])?;
    let norm = ranks.sum([load.iter().map(|term| term * term).sum()])?[0].sqrt();

    // The energy is the length of the box times the flux through its upper face. That flux is the sum
    // of `A x + A w` over the copies of the shared DoFs that lie on that face.
    let length = lattice.cells()[axis] as f64 * lattice.sides[axis];
    let far = shared.members.iter().filter(|at| at.node[axis] == lattice.cells()[axis]);
    let far = Vec::from_iter(far.filter_map(|&at| patch.row(at)));
    let flux_of_x: f64 = far.iter().map(|&row| -load[patch.address(row)]).sum();
    let energy = &|w: &[f64]| {
        let flux = |&row: &usize| {
            let own = w[patch.own[row] as usize];
            patch.compact_entries(row).map(|(at, entry)| entry * (w[at] - own)).sum::<f64>()
        };
        Ok(ranks.sum([length * (flux_of_x + far.iter().map(flux).sum::<f64>())])?[0])
    };
    // With no boundary and no source there is nothing to balance.
    let balance = &mut |_: &[f64], _| Ok(Balance::default());
    let rhs = RightHandSide {
        residence: Residence::Host,
        norm,
        is_zero: false,
        balance,
        terminals: [&[]; 2],
    };
    let outcome = system.solve(rhs, false, Criterion::Energy { tolerance, energy }, progress)?;
    u.iter_mut().zip(system.solution_mut().iter()).for_each(|(u, w)| *u += w);
    Ok((u, outcome))
}

/// The coordinate of every unknown along `axis`, from the middle of the box.
fn coordinates(Operator { lattice, layout, .. }: &Operator, axis: usize) -> Result<Vector<f64>> {
    let at = |node: Index| {
        (node[axis] as f64 - 0.5 * lattice.cells()[axis] as f64) * lattice.sides[axis]
    };
    let mut values = Vector::zeros(layout.len())?;
    let of_slab = |(): &mut (), slab: usize, part: &mut [f64]| {
        let base = layout.slab(slab).start;
        for line in lattice.lines_of(slab) {
            for (pairs, first) in
                layout.pairs.numbers(line..line + 1).map(|run| layout.stored_run(run, slab))
            {
                let nodes = [0, 1]
                    .into_iter()
                    .flat_map(|odd| pairs.range().map(move |pair| 2 * pair + odd));
                let [_, j, k] = lattice.node(0, line);
                part[first - base..]
                    .iter_mut()
                    .zip(nodes)
                    .for_each(|(value, i)| *value = at([i, j, k]));
            }
        }
        layout
            .enriched
            .members_of(slab)
            .for_each(|dof| part[layout.address_of(dof) as usize - base] = at(dof.node));
    };
    layout.for_slabs(&mut values, || (), of_slab);
    Ok(values)
}
