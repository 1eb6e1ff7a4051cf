//! The outer step: `u` changes and its residual is formed, in one trip through memory.

use std::sync::{Mutex, PoisonError};

use super::patch::scatter;
use super::pipeline::{Pipeline, VectorPart};
use super::prolong::Interpolator;
use super::reduce::norms;
use super::stencil;
use super::vectors::{Cpu, Inner, Outer};
use crate::backend::{Change, Norms};
use crate::error::Result;
use crate::grid::split_mut;
use crate::linalg::Real;
use crate::simd::vectorised;

/// One slab of the vectors that are written besides `u`, and the norms of its residual.
struct SlabOutput<'a, T> {
    b: &'a mut [T],
    /// Empty except on the finest level.
    p: &'a mut [T],
    norms: [f64; 3],
}

impl<T: Real> Cpu<T> {
    /// Changes `u`, and given a scale, sets `b = scale (f - A u)` and returns its norms.
    pub fn change(&mut self, level: usize, change: Change, scale: Option<f64>) -> Result<Norms> {
        self.change_terminals(level, change);
        let operator = &self.levels.operators[level];
        let layout = &operator.layout;
        let (fine, coarse) = self.outer.split_at_mut(level + 1);
        let (Inner { x, b, .. }, Outer { u, f, compact }) =
            (&mut self.inner[level], &mut fine[level]);
        // Terminals reach into every slab, so their part of an interpolation comes first.
        let mut change = change;
        if let (Change::Interpolate | Change::AddInterpolated, Some(below)) =
            (change, coarse.first())
            && compact.terminals > 0
        {
            if std::mem::replace(&mut change, Change::AddInterpolated) == Change::Interpolate {
                u.fill(0.0);
            }
            below.compact.prolong_terminals(&self.levels.transfers[level], u);
        }
        let spans = || (0..operator.lattice.slabs()).map(|slab| layout.slab(slab));
        let p = split_mut(&mut self.p, spans().map(|span| if level == 0 { span } else { 0..0 }));
        // No two threads ever want the same slab; the locks only prove it to the compiler.
        let slabs: Vec<_> = (split_mut(b, spans()).into_iter().zip(p))
            .map(|(b, p)| Mutex::new(SlabOutput { b, p, norms: [0.0; 3] }))
            .collect();
        let lock = |slab: usize| slabs[slab].lock().unwrap_or_else(PoisonError::into_inner);

        type Scratch = (Interpolator<f64>, Vec<f64>);
        let work = |scratch: &mut Scratch, stage, slab, (base, u): VectorPart<f64>| {
            let (span, mut own) = (layout.slab(slab), lock(slab));
            if let (1, Some(scale)) = (stage, scale) {
                let r = zeroed(&mut scratch.1, span.len());
                stencil::apply(operator, slab, None, (base, u), f, r);
                convert(own.b, scale, r);
                own.norms = norms(r, scale);
                return;
            }
            let u = &mut u[span.start - base..span.end - base];
            match change {
                Change::None => {}
                Change::Add { step } => add(u, step, &x[span]),
                Change::Conjugate { step, beta } => conjugate(u, step, own.p, beta, &x[span]),
                Change::Interpolate | Change::AddInterpolated => {
                    if change == Change::Interpolate {
                        u.fill(0.0);
                    }
                    if let Some(transfer) = self.levels.transfers.get(level) {
                        scratch.0.add(transfer, slab, u, &coarse[0].u);
                    }
                }
            }
        };
        Pipeline::over_slabs(layout, 1 + usize::from(scale.is_some())).run(u, &work);
        let Some(scale) = scale else { return Ok(Norms::default()) };
        let parts = Vec::from_iter((0..slabs.len()).map(|slab| lock(slab).norms));
        drop(slabs);

        compact.gather_x(&operator.patch, u);
        compact.gather_b(&operator.patch, f);
        compact.whole_residual(operator)?;
        scatter(operator, b, |row, _| T::of(scale * compact.r[row]));
        let parts = parts.into_iter().chain([norms(&compact.r, scale)]);
        self.scale_terminal_residual(level, scale);
        Norms::of_parts(self.levels.ranks(), parts)
    }
}

/// Makes `buffer` a vector of `len` zeros.
pub(super) fn zeroed<T: Real>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    buffer.clear();
    buffer.resize(len, T::default());
    buffer
}

/// `out = scale values`, in any two precisions.
pub(super) fn convert<S: Real, T: Real>(out: &mut [T], scale: f64, values: &[S]) {
    vectorised(
        #[inline(always)]
        || out.iter_mut().zip(values).for_each(|(out, &value)| *out = T::of(scale * value.into())),
    );
}

/// `u += step x`.
fn add<T: Real>(u: &mut [f64], step: f64, x: &[T]) {
    vectorised(
        #[inline(always)]
        move || u.iter_mut().zip(x).for_each(|(u, &x)| *u += step * x.into()),
    );
}

/// `p = x + beta p`, and then `u += step p`. With `beta = 0`, what `p` held does not matter.
fn conjugate<T: Real>(u: &mut [f64], step: f64, p: &mut [T], beta: f64, x: &[T]) {
    let (restart, beta) = (beta == 0.0, T::of(beta));
    vectorised(
        #[inline(always)]
        move || {
            // Reading fresh memory before writing it would fault its pages twice.
            if restart {
                p.copy_from_slice(x);
            } else {
                p.iter_mut().zip(x).for_each(|(p, &x)| *p = x + beta * *p);
            }
            u.iter_mut().zip(p).for_each(|(u, p)| *u += step * (*p).into());
        },
    );
}
