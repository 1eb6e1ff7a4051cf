//! The load and the answer of a problem with floating conductors.
//!
//! The load is made for *trial* potentials, and the iteration finds by how much each must rise. The
//! trial is the [offset](super::nullspace) of the conductor's group, so that a large constant in `u`
//! costs no digits, and rounding does not decide one that is weakly fixed.

use super::conductors::Conductors;
use super::discretisation::Discretisation;
use super::fluxes::fluxes_and_balance;
use super::rhs::{Data, Load};
use crate::error::{Error, Result, number};
use crate::krylov::Balance;
use crate::warning::{UNGROUNDED, Warning};

/// With nothing to ground `u`, the sources may fail to cancel by this fraction on a coarse grid.
const UNBALANCED: f64 = 0.01;

/// What a solve needs of the conductors' data. Without conductors, all of it is empty.
#[derive(Clone, Default)]
pub(crate) struct Potentials {
    /// For each conductor: the flux that is asked for, in grid units, and the trial potential.
    totals: Vec<f64>,
    trials: Vec<f64>,
    /// For each terminal: its total, less its flux at the start of the iteration.
    pub loads: Vec<f64>,
}

impl Potentials {
    /// [`Load::new`] for `data` in which a conductor's value is its total flux.
    pub fn load(of: &Discretisation, data: &Data, vector: &mut [f64]) -> Result<(Load, Self)> {
        let Discretisation { space, forms, conductors, operator, .. } = of;
        if conductors.is_empty() {
            return Ok((Load::new(of, data, vector, true)?, Self::default()));
        }
        let total = |condition: usize| data.values[condition].function.constant(&space.grid);
        let totals = conductors.all.iter().map(|at| total(at.condition).unwrap_or(0.0));
        let totals = Vec::from_iter(totals.map(|total| total / forms.units.flux()));
        let mut this = Self { trials: vec![0.0; totals.len()], totals, loads: Vec::new() };
        let zeros = vec![0.0; operator.patch.first_terminal()];

        let at_zero = Load::new(of, &this.data(conductors, data, &[]), vector, false)?;
        let mut sums = conductors.sum_by_group(space, |component| at_zero.nets[component])?;
        let (fluxes, _) = fluxes_and_balance(of, &at_zero, &zeros, 0.0, &[])?;
        for (conductor, missing) in conductors.all.iter().zip(this.missing(conductors, &fluxes)) {
            sums[conductor.group] += missing;
        }
        for (trial, conductor) in this.trials.iter_mut().zip(&conductors.all) {
            let grounding = conductors.groundings[conductor.group];
            *trial = if grounding > 0.0 { sums[conductor.group] / grounding } else { 0.0 };
        }

        let mut load = Load::new(of, &this.data(conductors, data, &[]), vector, true)?;
        let (fluxes, _) = fluxes_and_balance(of, &load, &zeros, 0.0, &[])?;
        let missing = conductors.all.iter().zip(this.missing(conductors, &fluxes));
        this.loads = missing.filter_map(|(at, missing)| at.terminal.and(Some(missing))).collect();
        load.norm = this.loads.iter().fold(load.norm, |norm, &load| norm.hypot(load));
        load.is_zero &= this.loads.iter().all(|&load| load == 0.0);
        for (is_constant, group) in load.is_constant.iter_mut().zip(&conductors.groups) {
            *is_constant &= load.is_zero || group.is_none();
        }
        Ok((load, this))
    }

    /// By how much each conductor's flux falls short of its total.
    fn missing(&self, conductors: &Conductors, fluxes: &[f64]) -> Vec<f64> {
        let all = conductors.all.iter().zip(&self.totals);
        all.map(|(conductor, total)| total - fluxes[conductor.condition]).collect()
    }

    /// The trial potential of each terminal.
    pub fn trials(&self, conductors: &Conductors) -> impl Iterator<Item = f64> {
        conductors
            .all
            .iter()
            .zip(&self.trials)
            .filter_map(|(at, &trial)| at.terminal.and(Some(trial)))
    }

    /// The `data` with each conductor's potential for its value, given any `rises` of the terminals.
    pub fn data(&self, conductors: &Conductors, data: &Data, rises: &[f64]) -> Data {
        let mut data = data.clone();
        for (conductor, trial) in conductors.all.iter().zip(&self.trials) {
            let rise = conductor.terminal.and_then(|terminal| rises.get(terminal));
            data.values[conductor.condition] = (trial + rise.unwrap_or(&0.0)).into();
        }
        data
    }

    /// [`fluxes_and_balance`] for values on the patch that end with the terminals' rises.
    pub fn fluxes_and_balance(
        &self,
        of: &Discretisation,
        load: &Load,
        patch_values: &[f64],
        residual_sum: f64,
    ) -> Result<(Vec<f64>, Balance)> {
        if self.loads.is_empty() {
            return fluxes_and_balance(of, load, patch_values, residual_sum, &[]);
        }
        let load = load.raised(of, &patch_values[of.operator.patch.first_terminal()..]);
        let mut totals = vec![None; of.forms.problem.boundaries.len()];
        for (conductor, &total) in of.conductors.all.iter().zip(&self.totals) {
            totals[conductor.condition] = conductor.terminal.and(Some(total));
        }
        fluxes_and_balance(of, &load, patch_values, residual_sum, &totals)
    }

    /// Warns if a conductor was held at zero. It has taken up whatever fails to cancel in its group,
    /// and if that is much, there is no solution.
    pub fn check_grounding(
        &self,
        of: &Discretisation,
        fluxes: &[f64],
        balance: Balance,
    ) -> Result<Option<Warning>> {
        let missing = of.conductors.all.iter().zip(self.missing(&of.conductors, fluxes));
        let held = missing.filter(|at| at.0.terminal.is_none()).map(|at| at.1);
        let Some(net) = held.max_by(|a, b| a.abs().total_cmp(&b.abs())) else { return Ok(None) };
        let scale = balance.flow + self.totals.iter().map(|total| total.abs()).sum::<f64>();
        if net.abs() > UNBALANCED * scale {
            let imbalance = net * of.forms.units.flux();
            let message = format!(
                "the data are incompatible: {UNGROUNDED}, so their fluxes, the source and the inflow must cancel, but they have an imbalance of {}",
                number(imbalance)
            );
            return Err(Error::Incompatible { imbalance, message });
        }
        Ok(Some(Warning::UngroundedConductors))
    }
}
