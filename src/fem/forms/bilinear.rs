//! What the load and the fluxes need of the bilinear form once its matrix is assembled.

use std::array::from_fn;

use super::block::{BlockForms, CellConstants};
use super::nitsche::WeakBoundary;
use super::volume::FixedElement;
use crate::dofs::Space;
use crate::fem::coefficients::Units;
use crate::fem::conditions::Assignment;
use crate::fem::pairs::MaterialPairs;
use crate::operator::Stencil;
use crate::options::Mass;
use crate::problem::Problem;

pub(crate) struct Forms {
    pub problem: Problem,
    pub units: Units,
    pub mass: Mass,
    pub stencil: Stencil,
    pub boundary: Assignment,
    pub pairs: MaterialPairs,
    /// The measure of each material, in the problem's units.
    pub volumes: Vec<f64>,
    /// For each boundary block, the constants of each sub-cell.
    pub constants: Vec<Vec<CellConstants>>,
    /// For each boundary block, where its sub-cells meet a condition that is imposed weakly.
    pub weak_boundaries: Vec<Vec<WeakBoundary>>,
    pub fixed_elements: Vec<FixedElement>,
}

impl Forms {
    /// The forms on one boundary block.
    pub fn block<'a>(&'a self, space: &'a Space, number: usize) -> BlockForms<'a> {
        BlockForms {
            problem: &self.problem,
            lattice: space.lattice(),
            units: &self.units,
            block: &space.domain.blocks[number],
            conditions: &self.boundary.conditions[number],
            constants: &self.constants[number],
        }
    }

    /// The constants of the sub-cell with this number.
    pub fn constants_of(&self, space: &Space, subcell: usize) -> CellConstants {
        let (block, place) = space.domain.place_of_subcell(subcell);
        self.constants[block][place]
    }

    /// Moves the fixed nodes to the right-hand side: subtracts their columns times `value(ordinal)`
    /// from the `load` on the patch DoFs, and sets their own load to zero.
    pub fn eliminate_fixed(&self, space: &Space, load: &mut [f64], value: impl Fn(usize) -> f64) {
        let fixed = &self.boundary.fixed;
        for element in &self.fixed_elements {
            let mut lift = [0.0; 8];
            for (c, at) in space.patch_numbers(element.subcell).enumerate() {
                if let Some(value) = fixed.ordinal(at).map(&value) {
                    let (column, _) = element.row(&self.stencil, c);
                    lift = from_fn(|other| lift[other] + value * column[other]);
                }
            }
            space.patch_numbers(element.subcell).zip(lift).for_each(|(at, lift)| load[at] -= lift);
        }
        fixed.numbers.iter().for_each(|&at| load[at as usize] = 0.0);
    }

    /// The largest λ of any sub-cell, in the problem's units.
    #[cfg(any(test, feature = "cli"))]
    pub fn largest_penalty(&self) -> f64 {
        let penalties = self.constants.iter().flatten().map(|at| at.penalty);
        penalties.fold(0.0, f64::max) / self.units.length
    }
}
