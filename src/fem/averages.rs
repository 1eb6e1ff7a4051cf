//! Averages over the domain that an effective conductivity is reported with.

use super::discretisation::Discretisation;
use crate::error::Result;

impl Discretisation {
    /// The fraction of the domain that percolates along `axis`, and the mean diffusion in the
    /// problem's units. A connected component percolates if it winds round a periodic axis, or else
    /// if it touches both of the first two boundary conditions.
    pub fn spanning_fraction_and_mean_diffusion(&self, axis: usize) -> Result<[f64; 2]> {
        let Self { space, forms, operator, .. } = self;
        let (components, partition) = (&space.components, space.partition());
        // For each component: the conditions that it touches as bits, and `∫ 1` and `∫ k` over it.
        let (joined, mut touched) = (&components.joined, vec![0u8; components.count]);
        let mut sums = vec![[0.0; 2]; components.count];
        let mut add = |at: usize, volume: f64, k: f64| {
            sums[at] = [sums[at][0] + volume, sums[at][1] + volume * k];
        };
        for (number, subcell) in space.domain.own_subcells() {
            let (block, place) = space.domain.place_of_subcell(number);
            let (block, component) = (forms.block(space, block), components.of_subcell(number));
            for (_, condition) in block.facets(place).filter(|&(_, condition)| condition < 2) {
                touched[component] |= 1 << condition;
            }
            add(component, subcell.moments.fraction(), block.constants[place].diffusion);
        }
        for cell in partition.cells(&components.interior, 0).members() {
            add(components.of_interior(cell), 1.0, operator.scheme.of_cell(&space.layout, cell)[0]);
        }
        joined.combine(&mut touched, |a, b| a | b)?;
        joined.sum_each(&mut sums)?;
        let spans = |at: usize| match partition.periodic[axis] {
            true => joined.windings[at] >> axis & 1 == 1,
            false => touched[at] == 3,
        };
        let [spanning, volume, diffusion] =
            joined.total(|at| [f64::from(spans(at)) * sums[at][0], sums[at][0], sums[at][1]])?;
        Ok([spanning / volume, forms.units.diffusion * diffusion / volume])
    }
}
