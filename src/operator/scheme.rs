//! Where the row of a stencil node comes from.

use super::stored::StoredStencils;
use crate::grid::{Index, Layout, RunSet, Vector};

/// The rule that gives the interior rows of one level, with the numbers that it needs.
pub(crate) enum Scheme {
    /// Q1 elements with the same diffusion and reaction in every cell.
    Uniform([f64; 2]),
    /// Q1 elements, each with its own coefficients.
    Varying(CellCoefficients),
    /// Q1 elements on the voxels of an image. Most nodes touch the boundary, so their rows are too
    /// many for the patch; a voxel outside the domain has zero coefficients instead.
    Voxels(CellCoefficients),
    /// Cell-centred finite volumes on voxels. A voxel's unknown is kept at its lowest node, and
    /// couples across each face by the harmonic mean of the two diffusions.
    Volumes(CellCoefficients),
    /// A stencil for each node, on the coarse levels of an image.
    Stored(StoredStencils),
}

/// The diffusion and the reaction at the centre of each whole cell, at the address of its lowest
/// node. Their rounding is part of the discretisation, so both precisions see the same matrix.
pub(crate) struct CellCoefficients {
    pub diffusion: Vector<f32>,
    pub reaction: Option<Vector<f32>>,
}

impl CellCoefficients {
    pub fn arrays_mut(&mut self) -> impl Iterator<Item = &mut Vector<f32>> {
        std::iter::once(&mut self.diffusion).chain(&mut self.reaction)
    }
}

impl Scheme {
    #[inline]
    pub fn cell_coefficients(&self) -> Option<&CellCoefficients> {
        match self {
            Self::Varying(cells) | Self::Voxels(cells) | Self::Volumes(cells) => Some(cells),
            Self::Uniform(_) | Self::Stored(_) => None,
        }
    }

    /// Whether the level belongs to an image, so that its vectors hold whole slabs.
    #[inline]
    pub fn is_image(&self) -> bool {
        !matches!(self, Self::Uniform(_) | Self::Varying(_))
    }

    /// Zeroes the coefficients of some voxels, so that they add nothing to the stencils.
    pub fn clear_voxels(&mut self, layout: &Layout, cells: &RunSet) {
        let Self::Voxels(coefficients) = self else { return };
        for values in coefficients.arrays_mut() {
            cells.members().for_each(|cell| values[layout.address(cell)] = 0.0);
        }
    }

    /// The reaction, if it is the same in every cell.
    pub fn uniform_reaction(&self) -> Option<f64> {
        let is_uniform = self.cell_coefficients().is_none_or(|cells| cells.reaction.is_none());
        is_uniform.then_some(if let Self::Uniform([_, reaction]) = *self { reaction } else { 0.0 })
    }

    /// The diffusion and the reaction `[k, c]`: uniform, or else what `pick` takes from each array.
    #[inline(always)]
    fn pick(&self, pick: impl Fn(&[f32]) -> f32) -> [f64; 2] {
        match (self, self.cell_coefficients()) {
            (_, Some(CellCoefficients { diffusion, reaction })) => {
                [pick(diffusion), reaction.as_deref().map_or(0.0, pick)].map(f64::from)
            }
            (&Self::Uniform(both), _) => both,
            _ => [0.0; 2],
        }
    }

    /// `[k, c]` in a whole cell.
    #[inline]
    pub fn of_cell(&self, layout: &Layout, cell: Index) -> [f64; 2] {
        let address = self.cell_coefficients().map_or(0, |_| layout.address(cell));
        self.pick(|values| values[address])
    }

    /// The largest `[k, c]` of the whole cells.
    pub fn largest(&self) -> [f64; 2] {
        self.pick(|values| values.iter().copied().fold(0.0, f32::max))
    }

    /// The least diffusion of the whole cells, and the largest.
    pub fn diffusion_range(&self, layout: &Layout) -> [f64; 2] {
        let Some(cells) = self.cell_coefficients() else { return [self.largest()[0]; 2] };
        // Positive floats are ordered as their bits are. Taking one off puts the unused zeros last.
        let widen =
            |(low, high): (u32, u32), (less, more): (u32, u32)| (low.min(less), high.max(more));
        let of_slab = |(): &mut (), slab: usize| {
            let bits = cells.diffusion[layout.slab(slab)].iter().map(|value| value.to_bits());
            bits.map(|bits| (bits.wrapping_sub(1), bits)).fold((f32::MAX.to_bits(), 0), widen)
        };
        let (low, high) =
            layout.map_slabs(|| (), of_slab).into_iter().fold((f32::MAX.to_bits(), 0), widen);
        [low + 1, high].map(|bits| f64::from(f32::from_bits(bits)))
    }
}
