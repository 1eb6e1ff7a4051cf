//! A level's stencil, ready for the kernels.

use pulp::Simd;

use crate::linalg::{Lanes, Real};
use crate::operator::{Operator, Scheme, face_weights};

/// Added to a divisor, so that a node of an image with no unknown and a row of zeros stays as it is.
const TINY: f64 = 1e-37;

/// The stencil in registers. For uniform coefficients `stiffness` is the whole coupling of each
/// class; otherwise the cells' coefficients multiply it and `mass`. For volumes it is twice the
/// weight of each axis.
pub(super) struct Weights<T: Real, S: Simd> {
    pub stiffness: [Lanes<T, S>; 8],
    pub mass: [Lanes<T, S>; 8],
    /// The sum of a uniform row, or that of a row of the unit mass element.
    pub row_sum: Lanes<T, S>,
    pub inverse: Lanes<T, S>,
    /// The sum of a uniform row's couplings to the nodes on one side along x.
    pub plane_sum: Lanes<T, S>,
    pub diffusion: *const f32,
    pub reaction: Option<*const f32>,
    /// Where a dense stencil's coupling at each offset lies, at the centre its sum, and last one
    /// over its diagonal.
    pub dense: [*const f32; 28],
    pub tiny: Lanes<T, S>,
}

impl<T: Real, S: Simd> Weights<T, S> {
    #[inline(always)]
    pub fn new(simd: S, operator: &Operator, slab: usize, scheme: &Scheme) -> Self {
        let (Operator { stencil, lattice, layout, .. }, cells) =
            (operator, scheme.cell_coefficients());
        let (mut stiffness, row_sum) = match *scheme {
            Scheme::Uniform(both) => (stencil.couplings(both), both[1] * lattice.cell_volume()),
            _ => (stencil.stiffness, stencil.share),
        };
        let diffusion = cells.map_or(std::ptr::null(), |cells| cells.diffusion.as_ptr());
        let reaction = cells.and_then(|cells| Some(cells.reaction.as_ref()?.as_ptr()));
        let mut dense = [std::ptr::null(); 28];
        match scheme {
            Scheme::Volumes(_) => {
                stiffness[..3].copy_from_slice(&face_weights(lattice).map(|weight| 2.0 * weight))
            }
            Scheme::Stored(stored) => {
                let at = |slab, which| {
                    stored.numbers.as_ptr().wrapping_add(stored.origin(layout, slab, which))
                };
                dense[27] = at(slab, stored.count - 1);
                for step in 0..stored.count - 1 {
                    // The last two thirds of the nodes after one lie in the next slab.
                    dense[13 - step] = at(slab - usize::from(step > (stored.count - 1) / 3), step);
                    dense[13 + step] = at(slab, step);
                }
            }
            _ => {}
        }
        let (tiny, zeros) = (Lanes::splat(simd, TINY), [Lanes::splat(simd, 0.0); 8]);
        let (row_sum, inverse) =
            (Lanes::splat(simd, row_sum), Lanes::splat(simd, stiffness[0].recip()));
        let plane_sum = stiffness[1] + 2.0 * (stiffness[3] + stiffness[5]) + 4.0 * stiffness[7];
        let mut weights = Self {
            plane_sum: Lanes::splat(simd, plane_sum),
            stiffness: zeros,
            mass: zeros,
            row_sum,
            inverse,
            diffusion,
            reaction,
            dense,
            tiny,
        };
        for (class, &entry) in stiffness.iter().enumerate() {
            (weights.stiffness[class], weights.mass[class]) =
                (Lanes::splat(simd, entry), Lanes::splat(simd, stencil.mass[class]));
        }
        weights
    }
}
