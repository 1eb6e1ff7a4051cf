//! The interface between the iterations and a back end.
//!
//! Each level has two pairs of vectors. The cycle improves `x` toward `A x = b` in its own
//! precision. The outer iteration keeps the solution `u` and the load `f` in double precision,
//! and hands the cycle its residual as `b`, scaled to suit single precision.

use crate::error::Result;
use crate::halo::Ranks;

/// The value of `x` before the first smoothing step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Start {
    Zero,
    Keep,
    /// `x += P x_coarse`, the coarse-grid correction.
    Corrected,
}

/// A change to `u`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Change {
    None,
    /// `u = P u_coarse`, which is zero on the coarsest level.
    Interpolate,
    /// `u += P u_coarse`.
    AddInterpolated,
    /// `u += step x`.
    Add {
        step: f64,
    },
    /// `p = x + beta p` and `u += step p`, on the finest level.
    Conjugate {
        step: f64,
        beta: f64,
    },
}

/// The vector whose restriction becomes the next level's `f`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Restricted {
    /// This level's `f`.
    Load,
    /// This level's `b`, times a factor.
    Residual(f64),
}

/// The 2-norm, the maximum norm and the sum of `b`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Norms {
    pub l2: f64,
    pub max: f64,
    pub sum: f64,
}

/// The inner products `x·b`, `x·Ax`, `p·Ax` and `x·x` on the finest level.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Products {
    pub x_b: f64,
    pub x_a_x: f64,
    pub p_a_x: f64,
    pub x_x: f64,
}

/// Estimates of 2-norms, from which the stopping rule judges the errors of the finest `u`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SolutionNorms {
    /// The norm of `u`.
    pub size: f64,
    /// The norm of the second differences of `u` along the axes, at the stencil nodes.
    pub curvature: f64,
    /// The norm of the last cycle's `x`, unscaled, at the stencil nodes.
    pub correction: f64,
}

/// All that cycles and conjugate gradients ask of a back end.
pub(crate) trait Operations {
    /// The number of levels. Level 0 is the finest.
    fn depth(&self) -> usize;

    /// Smoothing steps on `x`: each a sweep of the stencil nodes and then sweeps of the patch.
    fn smooth(&mut self, level: usize, start: Start, steps: usize) -> Result<()>;

    /// `b_coarse = Pᵀ (b - A x)`.
    fn restrict_residual(&mut self, level: usize) -> Result<()>;

    /// `x = A⁻¹ b` on the coarsest level.
    fn solve_coarsest(&mut self) -> Result<()>;

    /// `f_coarse = Pᵀ from`.
    fn restrict_load(&mut self, level: usize, from: Restricted) -> Result<()>;

    /// Changes `u`, and then sets `b = scale (f - A u)`.
    fn update(&mut self, level: usize, change: Change, scale: f64) -> Result<Norms>;

    /// `u += step x`, where no residual is needed.
    fn advance(&mut self, level: usize, step: f64) -> Result<()>;

    /// The products that conjugate gradients need; `p_a_x` is zero unless `with_p`.
    fn products(&mut self, with_p: bool) -> Result<Products>;

    /// The norms of `scale u`.
    fn solution_norms(&mut self, scale: f64) -> Result<SolutionNorms>;

    /// The finest `u` at its last update, in the patch's compact numbering.
    fn patch_values(&mut self) -> Result<&[f64]>;
}

impl Norms {
    /// Combines `[sum of squares, maximum, sum]` over the `parts` of a vector, on all ranks.
    pub fn of_parts(ranks: &Ranks, parts: impl IntoIterator<Item = [f64; 3]>) -> Result<Self> {
        let combine = |all: [f64; 3], part: [f64; 3]| {
            [all[0] + part[0], part[1].max(all[1]), all[2] + part[2]]
        };
        let [squares, max, sum] =
            ranks.reduce(parts.into_iter().fold([0.0; 3], combine), combine)?;
        Ok(Self { l2: squares.sqrt(), max, sum })
    }
}

impl Products {
    pub fn of_parts(ranks: &Ranks, parts: Vec<[f64; 4]>, with_p: bool) -> Result<Self> {
        let [x_b, x_a_x, p_a_x, x_x] = ranks.sum(total(parts))?;
        Ok(Self { x_b, x_a_x, p_a_x: if with_p { p_a_x } else { 0.0 }, x_x })
    }
}

impl SolutionNorms {
    pub fn of_parts(ranks: &Ranks, parts: impl IntoIterator<Item = [f64; 4]>) -> Result<Self> {
        let [size, curvature, correction, _] = ranks.sum(total(parts))?.map(f64::sqrt);
        Ok(Self { size, curvature, correction })
    }
}

/// Adds up lists of partial sums, entry by entry.
pub(crate) fn total<const N: usize>(parts: impl IntoIterator<Item = [f64; N]>) -> [f64; N] {
    parts.into_iter().fold([0.0; N], |all, part| std::array::from_fn(|i| all[i] + part[i]))
}
