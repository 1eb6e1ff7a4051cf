//! Averages over the domain that an effective conductivity is reported with.

use super::discretisation::Discretisation;

impl Discretisation {
    /// The share of the domain in parts that touch both of the first two boundary conditions, and
    /// the mean of the diffusion in the problem's units.
    pub fn spanning_share_and_mean_diffusion(&self) -> [f64; 2] {
        let Self { space, forms, operator, .. } = self;
        let (mut touched, mut volumes, mut total) =
            (vec![0u8; space.parts.count], vec![0.0; space.parts.count], 0.0);
        for (number, block) in space.domain.blocks.iter().enumerate() {
            let rim = forms.rim(space, number);
            for (place, piece) in block.pieces.iter().enumerate() {
                let (part, volume) =
                    (space.parts.of_piece(block.first + place), piece.moments.fraction());
                rim.facets(place)
                    .filter(|&(_, entry)| entry < 2)
                    .for_each(|(_, entry)| touched[part] |= 1 << entry);
                volumes[part] += volume;
                total += volume * rim.materials[place].diffusion;
            }
        }
        for cell in space.parts.plain.members() {
            volumes[space.parts.of_plain(cell)] += 1.0;
            total += operator.coefficients.of_cell(&space.layout, cell)[0];
        }
        let spanning: f64 = volumes
            .iter()
            .zip(touched)
            .filter(|&(_, touched)| touched == 3)
            .map(|part| part.0)
            .sum();
        let volume: f64 = volumes.iter().sum();
        [(spanning + 0.0) / volume, forms.units.diffusion * total / volume]
    }
}
