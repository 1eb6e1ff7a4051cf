//! Terminals on the coarse levels.
//!
//! Every level has all the terminals. A fine DoF that is coupled mainly to terminals is *absorbed*:
//! it has no parent on the grid, and takes the value of the terminal that it is coupled to most. The
//! coarse basis functions are truncated there, and the terminal's own grows by as much, so they still
//! add up to one. Otherwise the penalty that ties those DoFs together would hold each coarse function
//! constant across a whole coarse cell, and many small conductors would leave it no gradient at all.

use std::collections::BTreeMap;

use super::prolongation::Prolongation;
use crate::error::Result;
use crate::operator::{Operator, TerminalCouplings};

/// A DoF is absorbed if its couplings to terminals add up to this fraction of its diagonal entry.
/// Beside a flat conductor the fraction is 3/8 at most, so only a small one grows from level to level.
const ABSORBED: f64 = 0.5;
/// The first level whose DoFs are absorbed. Beside the stiffness, the penalty doubles from each level to the
/// next. Until it dominates, multilinear functions follow the conductor's surface better than truncated ones.
/// On arrays of round conductors, 0 takes up to 3 iterations more, and 2 up to twice as many.
const FIRST_LEVEL: usize = 1;

/// The terminal that absorbs each row of a patch, if any. It is empty on a level with no terminals.
pub(super) type Absorbed = Vec<Option<u32>>;

/// Chooses the DoFs to absorb. All copies of a shared DoF go the same way.
pub(super) fn absorb(fine: &Operator, level: usize) -> Result<Absorbed> {
    let Operator { patch, terminals, shared, .. } = fine;
    if terminals.count() == 0 {
        return Ok(Vec::new());
    }
    let (mut absorbed, mut of_shared) = (vec![None; patch.rows()], Vec::new());
    if level < FIRST_LEVEL {
        return Ok(absorbed);
    }
    for row in &terminals.coupled.rows {
        let border = terminals.border(row).map(|(at, entry)| (at - patch.first_terminal(), entry));
        match fine.shared_class(row.row).map(|class| shared.label(class)) {
            Some(label) => {
                of_shared.extend(border.map(|(to, at)| [label, to as u64, at.to_bits()]))
            }
            None => absorbed[row.row] = choose(border, patch.diagonal[row.row]),
        }
    }
    let mut whole = BTreeMap::new();
    for [label, terminal, bits] in fine.ranks().gather(&of_shared)?.concat() {
        *whole.entry((label, terminal as usize)).or_insert(0.0) += f64::from_bits(bits);
    }
    let Some(copies) = &fine.shared_rows else { return Ok(absorbed) };
    for (class, members) in shared.classes().enumerate() {
        let label = shared.label(class);
        let border = whole.range((label, 0)..(label + 1, 0)).map(|(at, &entry)| (at.1, entry));
        let terminal = choose(border, copies.diagonals[class]);
        members.for_each(|member| absorbed[copies.rows[member]] = terminal);
    }
    Ok(absorbed)
}

/// The terminal that absorbs a DoF with these couplings to terminals, and this `diagonal` entry.
fn choose(border: impl Iterator<Item = (usize, f64)>, diagonal: f64) -> Option<u32> {
    let mut sum = 0.0;
    let strongest = border.inspect(|at| sum -= at.1).min_by(|a, b| a.1.total_cmp(&b.1))?;
    (sum >= ABSORBED * diagonal).then_some(strongest.0 as u32)
}

/// The terminals' part of the Galerkin product.
pub(super) fn coarse_couplings(
    fine: &Operator,
    absorbed: &Absorbed,
    p: &Prolongation,
) -> TerminalCouplings {
    let Operator { patch, terminals, .. } = fine;
    let sums = terminals.own.rows.iter().map(|row| row.sum).collect();
    let mut coarse = TerminalCouplings { sums, ..TerminalCouplings::default() };
    if terminals.count() == 0 {
        return coarse;
    }
    // The terminal that each place of the compact vector goes to, if any.
    let (dofs, mut owners) = (patch.compact.map(|dof| dof), vec![None; patch.first_terminal()]);
    patch.own.iter().zip(absorbed).for_each(|(&own, &to)| owners[own as usize] = to);
    owners.extend((0..terminals.count() as u32).map(Some));

    let mut parents = Vec::new();
    let mut add_row = |terminal: usize, entries: &mut dyn Iterator<Item = (usize, f64)>| {
        for (column, entry) in entries {
            match owners[column].map(|other| other as usize) {
                // The other's row has this entry too.
                Some(other) if other <= terminal => {}
                Some(other) => coarse.between.push((terminal, other, entry)),
                None => {
                    parents.clear();
                    p.parents(fine.lattice.halved_axes(), dofs[column], &mut parents);
                    let term = entry / parents.len() as f64;
                    coarse.with_dofs.extend(parents.iter().map(|&at| (at, terminal, term)));
                    coarse.sums[terminal] -= if parents.is_empty() { entry } else { 0.0 };
                }
            }
        }
    };
    let mut bordered = vec![None; patch.rows()];
    terminals.coupled.rows.iter().for_each(|row| bordered[row.row] = Some(row));
    let rows = absorbed.iter().enumerate().filter_map(|(row, &to)| Some((row, to? as usize)));
    for (row, terminal) in rows.clone() {
        match bordered[row] {
            Some(row) => add_row(terminal, &mut terminals.coupled.entries(row)),
            None => add_row(terminal, &mut patch.compact_entries(row)),
        }
    }
    for (terminal, row) in terminals.own.rows.iter().enumerate() {
        add_row(terminal, &mut terminals.own.entries(row));
    }
    for (row, terminal) in rows {
        coarse.sums[terminal] += bordered[row].map_or(patch.row_sums[row], |row| row.sum);
    }
    coarse
}
