//! Averages over the domain that an effective conductivity is reported with.

use super::discretisation::Discretisation;
use crate::error::Result;

impl Discretisation {
    /// The share of the domain that leads through the box along `axis`, and the mean of the
    /// diffusion in the problem's units. A part does so if it closes on itself round a periodic
    /// axis, or else if it touches both of the first two boundary conditions.
    pub fn spanning_share_and_mean_diffusion(&self, axis: usize) -> Result<[f64; 2]> {
        let (Self { space, forms, operator, .. }, joined) = (self, &self.space.components.joined);
        // Each part's volume, and the integral of the diffusion over it.
        let (mut touched, mut sums) = (vec![0u8; joined.count], vec![[0.0; 2]; joined.count]);
        let mut add = |component: usize, volume: f64, diffusion: f64| {
            sums[component] =
                [sums[component][0] + volume, sums[component][1] + volume * diffusion];
        };
        for (number, block) in space.domain.blocks.iter().enumerate() {
            let block_forms = forms.block(space, number);
            for (place, subcell) in
                block.subcells.iter().enumerate().filter(|at| space.partition().owns(at.1.cell))
            {
                let component = space.components.of_subcell(block.first + place);
                block_forms
                    .facets(place)
                    .filter(|&(_, entry)| entry < 2)
                    .for_each(|(_, entry)| touched[component] |= 1 << entry);
                add(component, subcell.moments.fraction(), block_forms.materials[place].diffusion);
            }
        }
        for cell in space.partition().cells(&space.components.interior, 0).members() {
            add(
                space.components.of_interior(cell),
                1.0,
                operator.scheme.of_cell(&space.layout, cell)[0],
            );
        }
        joined.combine(&mut touched, |a, b| a | b)?;
        joined.sum_each(&mut sums)?;
        let spans = |component: usize| match space.partition().periodic[axis] {
            true => joined.windings[component] >> axis & 1 == 1,
            false => touched[component] == 3,
        };
        let [spanning, volume, total] = joined.total(|component| {
            [
                f64::from(spans(component)) * sums[component][0],
                sums[component][0],
                sums[component][1],
            ]
        })?;
        Ok([spanning / volume, forms.units.diffusion * total / volume])
    }
}
