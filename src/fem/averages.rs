//! Averages over the domain that an effective conductivity is reported with.

use super::discretisation::Discretisation;
use crate::error::Result;

impl Discretisation {
    /// The share of the domain that leads through the box along `axis`, and the mean of the
    /// diffusion in the problem's units. A part does so if it closes on itself round a periodic
    /// axis, or else if it touches both of the first two boundary conditions.
    pub fn spanning_share_and_mean_diffusion(&self, axis: usize) -> Result<[f64; 2]> {
        let (Self { space, forms, operator, .. }, joined) = (self, &self.space.parts.joined);
        // Each part's volume, and the integral of the diffusion over it.
        let (mut touched, mut sums) = (vec![0u8; joined.count], vec![[0.0; 2]; joined.count]);
        let mut add = |part: usize, volume: f64, diffusion: f64| {
            sums[part] = [sums[part][0] + volume, sums[part][1] + volume * diffusion];
        };
        for (number, block) in space.domain.blocks.iter().enumerate() {
            let rim = forms.rim(space, number);
            for (place, piece) in
                block.pieces.iter().enumerate().filter(|at| space.share().owns(at.1.cell))
            {
                let part = space.parts.of_piece(block.first + place);
                rim.facets(place)
                    .filter(|&(_, entry)| entry < 2)
                    .for_each(|(_, entry)| touched[part] |= 1 << entry);
                add(part, piece.moments.fraction(), rim.materials[place].diffusion);
            }
        }
        for cell in space.share().cells(&space.parts.plain, 0).members() {
            add(
                space.parts.of_plain(cell),
                1.0,
                operator.coefficients.of_cell(&space.layout, cell)[0],
            );
        }
        joined.combine(&mut touched, |a, b| a | b)?;
        joined.sum_each(&mut sums)?;
        let spans = |part: usize| match space.share().periodic[axis] {
            true => joined.windings[part] >> axis & 1 == 1,
            false => touched[part] == 3,
        };
        let [spanning, volume, total] = joined
            .total(|part| [f64::from(spans(part)) * sums[part][0], sums[part][0], sums[part][1]])?;
        Ok([spanning / volume, forms.units.diffusion * total / volume])
    }
}
