//! The outer step: `u` changes and its residual is formed, in one trip through memory.

use std::sync::{Mutex, PoisonError};

use super::pipeline::{Pipeline, Window};
use super::prolong::Prolongation;
use super::{Cpu, Inner, Outer, convert, norms, scatter, stencil, zeroed};
use crate::backend::{Change, Norms};
use crate::error::Result;
use crate::grid::split_mut;
use crate::linalg::Real;
use crate::simd::vectorised;

/// One slab of the vectors that are written besides `u`, and the norms of its residual.
struct Slab<'a, T> {
    b: &'a mut [T],
    /// Empty except on the finest level.
    p: &'a mut [T],
    norms: [f64; 3],
}

impl<T: Real> Cpu<T> {
    /// Changes `u`, and given a scale, sets `b = scale (f - A u)` and returns its norms.
    pub(super) fn change(
        &mut self,
        level: usize,
        change: Change,
        scale: Option<f64>,
    ) -> Result<Norms> {
        let (operator, Inner { x, b, .. }) =
            (&self.levels.operators[level], &mut self.inner[level]);
        let (layout, (fine, coarse)) = (&operator.layout, self.outer.split_at_mut(level + 1));
        let Outer { u, f, compact } = &mut fine[level];
        let spans = || (0..operator.lattice.slabs()).map(|slab| layout.slab(slab));
        let directions =
            split_mut(&mut self.p, spans().map(|span| if level == 0 { span } else { 0..0 }));
        // No two threads ever want the same slab; the locks only prove it to the compiler.
        let slabs: Vec<_> = (split_mut(b, spans()).into_iter().zip(directions))
            .map(|(b, p)| Mutex::new(Slab { b, p, norms: [0.0; 3] }))
            .collect();

        let work = |(prolongation, buffer): &mut (Prolongation<f64>, Vec<f64>),
                    stage,
                    slab,
                    (base, u): Window<f64>| {
            let (span, mut own) =
                (layout.slab(slab), slabs[slab].lock().unwrap_or_else(PoisonError::into_inner));
            if let (1, Some(scale)) = (stage, scale) {
                let rest = zeroed(buffer, span.len());
                stencil::apply(operator, slab, None, (base, u), f, rest);
                convert(own.b, scale, rest);
                own.norms = norms(rest, scale);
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
                        prolongation.add(transfer, slab, u, &coarse[0].u);
                    }
                }
            }
        };
        let pipeline = Pipeline {
            starts: &layout.slab_starts,
            stages: 1 + usize::from(scale.is_some()),
            margin: 1,
        };
        pipeline.run(u, &layout.bands(pipeline.least_band()), Default::default, work);
        let Some(scale) = scale else { return Ok(Norms::default()) };
        let stencil_nodes: Vec<_> = slabs
            .into_iter()
            .map(|slab| slab.into_inner().unwrap_or_else(PoisonError::into_inner).norms)
            .collect();

        compact.gather_x(&operator.patch, u);
        compact.gather_b(&operator.patch, f);
        compact.whole_residual(&operator.patch)?;
        scatter(operator, b, |row, _| T::of(scale * compact.rest[row]));
        Norms::of_parts(
            operator.ranks(),
            stencil_nodes.into_iter().chain([norms(&compact.rest, scale)]),
        )
    }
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
