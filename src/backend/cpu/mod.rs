//! The CPU back end: threads over slabs, and vector instructions along lines.

mod nodes;
mod patch;
mod pipeline;
mod prolong;
mod reduce;
mod relax;
mod restrict;
mod shared_rows;
mod sparse;
mod stencil;
mod symmetric;
mod update;
mod weights;

use std::sync::Arc;
use std::time::Instant;

pub(super) use self::patch::Compact;
use self::patch::scatter;
pub(super) use self::reduce::{norms, products};
use self::relax::Before;
use self::restrict::restrict;
use super::{Change, Levels, Norms, Operations, Products, Restricted, SolutionNorms, Start};
use crate::error::Result;
use crate::grid::Vector;
use crate::linalg::Real;
use crate::operator::{Operator, SparseMatrix, colour_order};
use crate::options::{Options, Smoother};
use crate::simd::vectorised;

/// A survey looks at no fewer slabs than this, if there are as many.
const SAMPLED_SLABS: usize = 128;

/// The vectors of every level, with the cycle in precision `T`. Large ones take no memory until
/// they are touched.
pub(crate) struct Cpu<T> {
    pub levels: Arc<Levels>,
    pub inner: Vec<Inner<T>>,
    pub outer: Vec<Outer>,
    /// The search direction on the finest level.
    pub p: Vector<T>,
    /// Gauss-Seidel sweeps over the patch in a smoothing step.
    patch_sweeps: usize,
    /// Whether the smoothing after a coarse correction is the transpose of that before it.
    is_symmetric: bool,
    /// The time spent in the patch sweeps so far.
    pub patch_seconds: f64,
}

/// The cycle's part of one level.
pub(crate) struct Inner<T> {
    pub x: Vector<T>,
    pub b: Vector<T>,
    pub(super) compact: Compact<T>,
    /// Whether the compact `x` and `b` are those of the whole vectors.
    pub(super) gathered: bool,
    sweep: Sweep<T>,
}

/// The outer iteration's part of one level.
pub(crate) struct Outer {
    pub u: Vector<f64>,
    pub f: Vector<f64>,
    pub(super) compact: Compact<f64>,
}

enum Sweep<T> {
    RedBlack,
    Jacobi { weight: f64, previous: Vector<T> },
    Lexicographic(Box<SparseMatrix>),
}

impl<T: Real> Cpu<T> {
    pub fn new(levels: Arc<Levels>, options: &Options) -> Result<Self> {
        let (mut inner, mut outer) = (Vec::new(), Vec::new());
        for operator in &levels.operators {
            let (len, patch) = (operator.layout.len(), &operator.patch);
            let sweep = match options.smoother {
                Smoother::RedBlack => Sweep::RedBlack,
                Smoother::Jacobi => Sweep::Jacobi {
                    weight: operator.jacobi_weight(),
                    previous: Vector::zeros(len)?,
                },
                Smoother::Lexicographic => {
                    let mut assembled = operator.assemble();
                    // The sweep passes over a row with no diagonal, and the patch relaxes the tied ones.
                    for &row in &assembled.classes {
                        assembled
                            .matrix
                            .get_mut(row, row)
                            .into_iter()
                            .for_each(|entry| *entry = 0.0);
                    }
                    Sweep::Lexicographic(Box::new(assembled))
                }
            };
            let (x, b) = (Vector::zeros(len)?, Vector::zeros(len)?);
            inner.push(Inner { x, b, compact: Compact::new(patch), gathered: false, sweep });
            outer.push(Outer {
                u: Vector::zeros(len)?,
                f: Vector::zeros(len)?,
                compact: Compact::new(patch),
            });
        }
        // The lexicographic sweep has already been through the patch once.
        let patch_sweeps = options.eta + usize::from(options.smoother != Smoother::Lexicographic);
        Ok(Self {
            p: Vector::zeros(levels.operators[0].layout.len())?,
            levels,
            inner,
            outer,
            patch_sweeps,
            is_symmetric: false,
            patch_seconds: 0.0,
        })
    }

    /// `u · b` on the finest level, over all ranks.
    pub fn solution_times_residual(&self) -> Result<f64> {
        let (operator, u, b) = (&self.levels.operators[0], &self.outer[0].u, &self.inner[0].b);
        let of_slab = |(): &mut (), slab: usize| {
            let span = operator.layout.slab(slab);
            u[span.clone()].iter().zip(&b[span]).map(|(u, &b)| u * b.into()).sum::<f64>()
        };
        Ok(operator.ranks().sum([operator.layout.map_slabs(|| (), of_slab).into_iter().sum()])?[0])
    }

    /// The patch's share of a survey, from the compact `u` of the last update.
    pub(super) fn patch_norms(&self, scale: f64) -> [f64; 4] {
        [
            norms(&self.outer[0].compact.own_values(&self.levels.operators[0].patch), scale)[0],
            0.0,
            0.0,
            0.0,
        ]
    }

    /// Prepares `x` as `start` says, and if `relax`, sweeps the regular nodes.
    pub fn sweep_stencil(&mut self, level: usize, start: Start, relax: bool) {
        let (operator, (fine, coarse)) =
            (&self.levels.operators[level], self.inner.split_at_mut(level + 1));
        let Inner { x, b, sweep, .. } = &mut fine[level];
        let before = match start {
            Start::Zero => Before::Zero,
            Start::Keep => Before::Nothing,
            Start::Corrected => Before::Correct(&self.levels.transfers[level], &coarse[0].x),
        };
        relax::red_black(
            operator,
            before,
            x,
            (relax && matches!(sweep, Sweep::RedBlack))
                .then(|| (&b[..], colour_order(operator.lattice.dim))),
        );
        match sweep {
            Sweep::Jacobi { weight, previous } if relax => {
                relax::jacobi(operator, *weight, x, b, previous)
            }
            Sweep::Lexicographic(matrix) if relax => relax::lexicographic(matrix, x, b),
            _ => {}
        }
    }

    /// The patch sweeps of one smoothing step, on the compact vectors.
    pub fn sweep_patch(&mut self, level: usize) -> Result<()> {
        let (inner, start) = (&mut self.inner[level], Instant::now());
        inner.compact.sweep(&self.levels.operators[level].patch, self.patch_sweeps)?;
        self.patch_seconds += start.elapsed().as_secs_f64();
        Ok(())
    }
}

impl<T: Real> Inner<T> {
    /// Sets the compact residual.
    fn patch_residual(&mut self, operator: &Operator) {
        if !self.gathered {
            self.compact.gather_x(&operator.patch, &self.x);
            self.compact.gather_b(&operator.patch, &self.b);
        }
        self.compact.residual(&operator.patch);
    }
}

/// Writes `b - A x` to `out`, one slab of zeros, given the residual on the patch.
fn residual<T: Real>(
    operator: &Operator,
    slab: usize,
    x: &[T],
    b: &[T],
    compact: &Compact<T>,
    out: &mut [T],
) {
    stencil::apply(operator, slab, None, (0, x), b, out);
    compact.insert_rest(operator, slab, out);
}

/// Sets `out` to this side's part of `-A x`, and returns its product with each of `others` over all
/// ranks.
pub(crate) fn minus_product(
    operator: &Operator,
    x: &[f64],
    out: &mut [f64],
    others: &[&[f64]],
) -> Result<Vec<f64>> {
    let (layout, mut compact) = (&operator.layout, Compact::new(&operator.patch));
    compact.gather_x(&operator.patch, x);
    compact.residual(&operator.patch);
    let zeros = Vector::zeros(x.len())?;
    let of_slab = |(): &mut (), slab: usize, out: &mut [f64]| {
        out.fill(0.0);
        residual(operator, slab, x, &zeros, &compact, out);
        Vec::from_iter(
            others.iter().map(|other| products(&other[layout.slab(slab)], out, out, out)[0]),
        )
    };
    let slabs = layout.for_slabs(out, || (), of_slab);
    let mut sums =
        Vec::from_iter((0..others.len()).map(|i| slabs.iter().map(|sums| sums[i]).sum()));
    operator.ranks().sum_each(&mut sums)?;
    Ok(sums)
}

fn zeroed<T: Real>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    buffer.clear();
    buffer.resize(len, T::default());
    buffer
}

/// Sets `out = scale values`, in any two precisions.
fn convert<S: Real, T: Real>(out: &mut [T], scale: f64, values: &[S]) {
    vectorised(
        #[inline(always)]
        || out.iter_mut().zip(values).for_each(|(out, &value)| *out = T::of(scale * value.into())),
    );
}

impl<T: Real> Operations for Cpu<T> {
    fn depth(&self) -> usize {
        self.levels.operators.len()
    }

    fn patch_values(&mut self) -> Result<&[f64]> {
        Ok(&self.outer[0].compact.x)
    }

    fn smooth(&mut self, level: usize, start: Start, steps: usize) -> Result<()> {
        if self.is_symmetric {
            return self.smooth_reversibly(level, start, steps);
        }
        if steps == 0 {
            self.sweep_stencil(level, start, false);
        }
        for step in 0..steps {
            self.sweep_stencil(level, if step == 0 { start } else { Start::Keep }, true);
            let (patch, Inner { x, b, compact, gathered, .. }) =
                (&self.levels.operators[level].patch, &mut self.inner[level]);
            compact.gather_x(patch, x);
            // A correction leaves `b` as the smoothing before it had it.
            if step == 0 && !(start == Start::Corrected && *gathered) {
                compact.gather_b(patch, b);
            }
            self.sweep_patch(level)?;
            let Inner { x, compact, .. } = &mut self.inner[level];
            scatter(&self.levels.operators[level], x, |_, own| compact.x[own]);
        }
        self.inner[level].gathered = steps > 0;
        Ok(())
    }

    fn restrict_residual(&mut self, level: usize) -> Result<()> {
        let (operator, transfer) = (&self.levels.operators[level], &self.levels.transfers[level]);
        let (fine, coarse) = self.inner.split_at_mut(level + 1);
        let fine = &mut fine[level];
        fine.patch_residual(operator);
        restrict(transfer, &mut coarse[0].b, |slab, buffer| {
            let rest = zeroed(buffer, operator.layout.slab(slab).len());
            residual(operator, slab, &fine.x, &fine.b, &fine.compact, rest);
            None
        });
        Ok(())
    }

    fn solve_coarsest(&mut self) -> Result<()> {
        let Inner { x, b, .. } = &mut self.inner[self.levels.operators.len() - 1];
        self.levels.coarsest.solve(x, b)
    }

    fn restrict_load(&mut self, level: usize, from: Restricted) -> Result<()> {
        let (layout, transfer) =
            (&self.levels.operators[level].layout, &self.levels.transfers[level]);
        let (fine, coarse) = self.outer.split_at_mut(level + 1);
        restrict(transfer, &mut coarse[0].f, |slab, buffer| match from {
            Restricted::Load => Some(&fine[level].f[layout.slab(slab)]),
            Restricted::Residual(factor) => {
                let b = &self.inner[level].b[layout.slab(slab)];
                convert(zeroed(buffer, b.len()), factor, b);
                None
            }
        });
        Ok(())
    }

    fn update(&mut self, level: usize, change: Change, scale: f64) -> Result<Norms> {
        self.change(level, change, Some(scale))
    }

    fn advance(&mut self, level: usize, step: f64) -> Result<()> {
        self.change(level, Change::Add { step }, None).map(drop)
    }

    fn products(&mut self, with_p: bool) -> Result<Products> {
        let (operator, inner) = (&self.levels.operators[0], &mut self.inner[0]);
        inner.patch_residual(operator);
        let p = if with_p { &self.p } else { &inner.x };
        let sums = Products::of_parts(
            operator.ranks(),
            operator.layout.map_slabs(Vec::new, |buffer, slab| {
                let span = operator.layout.slab(slab);
                let rest = zeroed(buffer, span.len());
                residual(operator, slab, &inner.x, &inner.b, &inner.compact, rest);
                products(&inner.x[span.clone()], &p[span.clone()], &inner.b[span], rest)
            }),
        )?;
        Ok(Products { p_a_x: if with_p { sums.p_a_x } else { 0.0 }, ..sums })
    }

    fn solution_norms(&mut self, scale: f64) -> Result<SolutionNorms> {
        let (operator, u, x) = (&self.levels.operators[0], &self.outer[0].u, &self.inner[0].x);
        // Estimates need no more than a sample of a large grid. An odd stride sees every colour.
        let stride = (operator.lattice.slabs() / SAMPLED_SLABS).min(15) | 1;
        let sample = |(): &mut (), slab: usize| match slab % stride {
            0 => reduce::solution_norms(operator, slab, u, scale, x).map(|sum| sum * stride as f64),
            _ => [0.0; 4],
        };
        let slabs = operator.layout.map_slabs(|| (), sample);
        SolutionNorms::of_parts(
            operator.ranks(),
            slabs.into_iter().chain([self.patch_norms(scale)]),
        )
    }
}
