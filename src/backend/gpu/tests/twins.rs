//! Each shader against its CPU twin, on the same noise.

use std::sync::Arc;

use super::context;
use crate::backend::gpu::ops::hybrid::Hybrid;
use crate::backend::gpu::ops::level::VectorName::{self, B, F, U, X};
use crate::backend::gpu::ops::level::patch_place;
use crate::backend::gpu::{Context, Gpu};
use crate::backend::{Change, Cpu, Operations, Restricted, Start};
use crate::error::Result;
use crate::operator::{colour_of, colour_order};
use crate::testing::adapters::{for_each_api, open};
use crate::testing::plain::{assert_close, at_unknowns, fill_with_noise};
use crate::testing::{blob, deep, samples, scans};
use crate::{Options, Patch, Problem, Smoother, Solver};

/// One hierarchy twice: on the CPU alone, and on the device with a CPU of its own.
struct Twins {
    alone: Cpu<f32>,
    partner: Cpu<f32>,
    gpu: Gpu,
    patch: Patch,
    /// The addresses of each level's unknowns.
    addresses: Vec<Vec<u32>>,
}

impl Twins {
    fn new(context: &Context, problem: &Problem, options: &Options) -> Self {
        let levels = Arc::clone(&Solver::new(problem, options).unwrap().system.cpu.levels);
        let gpu = Gpu::new(context.clone(), &levels, options).unwrap();
        assert!(gpu.levels.len() >= 3, "several levels run in shaders");
        let addresses = levels.operators.iter().map(|operator| operator.addresses()).collect();
        let [alone, partner] = [(); 2].map(|()| Cpu::new(Arc::clone(&levels), options).unwrap());
        Self { alone, partner, gpu, patch: options.patch, addresses }
    }

    /// Gives all vectors of both the same noise.
    fn scramble(&mut self) {
        for (level, addresses) in self.addresses.iter().enumerate() {
            for cpu in [&mut self.alone, &mut self.partner] {
                fill_with_noise(addresses, &mut cpu.inner[level].x, 1);
                fill_with_noise(addresses, &mut cpu.inner[level].b, 2);
                fill_with_noise(addresses, &mut cpu.outer[level].u, 3);
                fill_with_noise(addresses, &mut cpu.outer[level].f, 4);
                cpu.inner[level].gathered = false;
            }
        }
        self.exchange(true);
    }

    /// Copies the partner's vectors to the device, or back.
    fn exchange(&mut self, up: bool) {
        for level in 0..self.gpu.levels.len() {
            let (inner, outer) = (&mut self.partner.inner[level], &mut self.partner.outer[level]);
            let all: [(VectorName, &mut [u32]); 4] = [
                (X, bytemuck::cast_slice_mut(&mut inner.x)),
                (B, bytemuck::cast_slice_mut(&mut inner.b)),
                (U, bytemuck::cast_slice_mut(&mut outer.u)),
                (F, bytemuck::cast_slice_mut(&mut outer.f)),
            ];
            for (name, words) in all.into_iter().take(self.gpu.context.widest() / 2) {
                let (stream, array) = (&mut self.gpu.stream, &self.gpu.vectors[level][name]);
                if up { stream.upload(array, words) } else { stream.download(array, words) }
                    .unwrap();
            }
        }
    }

    /// Runs `operation` on both, and compares every vector and the numbers that it returns.
    fn compare(&mut self, what: &str, operation: impl Fn(&mut dyn Operations) -> Result<Vec<f64>>) {
        self.scramble();
        let expected = operation(&mut self.alone).unwrap();
        let context = self.gpu.context.clone();
        let on_device = || {
            let count = self.gpu.levels.len();
            let mut hybrid = Hybrid::new(&mut self.gpu, &mut self.partner);
            let found = operation(&mut hybrid)?;
            for name in [X, B, U].into_iter().take(context.widest() / 2) {
                (0..count).try_for_each(|level| hybrid.publish(level, name))?;
            }
            Ok(found)
        };
        let found = context.guard(on_device).unwrap();
        for (found, expected) in found.iter().zip(&expected).filter(|pair| pair.0 != pair.1) {
            assert_close(&[*found], &[*expected], 1e-3, what);
        }
        self.exchange(false);
        for (level, operator) in self.alone.levels.operators.iter().enumerate() {
            let vectors = |cpu: &Cpu<f32>| {
                let (at, inner, outer) =
                    (&self.addresses[level], &cpu.inner[level], &cpu.outer[level]);
                let [x, b] = [&inner.x, &inner.b].map(|values| at_unknowns(at, values));
                [x, b, at_unknowns(at, &outer.u), at_unknowns(at, &outer.f)]
            };
            let what = format!("{what}, {:?}, level {level}", operator.lattice.nodes);
            let (found, expected) = (vectors(&self.partner), vectors(&self.alone));
            for (at, tolerance) in [2e-5, 2e-5, 1e-13, 1e-13].into_iter().enumerate() {
                assert_close(&found[at], &expected[at], tolerance, &what);
            }
        }
    }

    /// A smoothing step with the patch in shaders, against plain Gauss-Seidel in their order.
    fn compare_sweep(&mut self, level: usize) {
        self.scramble();
        self.alone.sweep_stencil(level, Start::Keep, true);
        let (operator, inner) = (&self.alone.levels.operators[level], &self.alone.inner[level]);
        let (patch, dim) = (&operator.patch, operator.lattice.dim);
        let mut order = patch.unknowns.map(|unknown| {
            let colour = colour_of(unknown.node);
            let place = colour_order(dim).iter().position(|&other| other == colour);
            (colour >> (dim - 1), place, unknown.enrichment, patch.row(unknown).unwrap())
        });
        order.sort_unstable();
        let mut x: Vec<f64> = inner.x.iter().map(|&value| value.into()).collect();
        order.retain(|at| patch.diagonal[at.3] > 0.0);
        for (.., row) in order.repeat(1 + deep().eta) {
            let product: f64 = patch.entries(row).map(|(at, entry)| entry * x[at]).sum();
            let at = patch.address(row);
            x[at] += (f64::from(inner.b[at]) - product) / patch.diagonal[row];
        }
        let (expected, operator) = (at_unknowns(&self.addresses[level], &x), Arc::clone(operator));
        let (trips, context) = (self.gpu.traffic().round_trips, self.gpu.context.clone());
        let smooth = || Hybrid::new(&mut self.gpu, &mut self.partner).smooth(level, Start::Keep, 1);
        context.guard(smooth).unwrap();
        if patch_place(&operator, &Options { patch: self.patch, ..deep() }) == Patch::Device {
            assert_eq!(self.gpu.traffic().round_trips, trips);
            self.exchange(false);
            let found = at_unknowns(&self.addresses[level], &self.partner.inner[level].x);
            assert_close(&found, &expected, 2e-5, &format!("{:?}", operator.lattice.nodes));
        }
    }

    fn compare_all(&mut self) {
        let (done, patch) = (|()| Vec::new(), self.patch);
        for level in 0..self.gpu.levels.len() {
            // The shaders take the rows of a patch in an order of their own.
            let smoothings = [(Start::Keep, 1), (Start::Zero, 2)];
            for (start, steps) in smoothings.into_iter().filter(|_| patch == Patch::Cpu) {
                self.compare("sweep, correct and sweep", |backend| {
                    backend.smooth(level, start, steps)?;
                    backend.smooth(level, Start::Corrected, steps - 1).map(done)
                });
            }
            if self.patch == Patch::Device {
                self.compare_sweep(level);
            }
            self.compare("prolong", |backend| backend.smooth(level, Start::Corrected, 0).map(done));
            self.compare("residual and restrict", |backend| {
                backend.restrict_residual(level).map(done)
            });
        }
        for level in 0..if self.gpu.context.has_f64() { self.gpu.levels.len() } else { 0 } {
            for from in [Restricted::Load, Restricted::Residual(0.25)] {
                self.compare("restrict", |backend| backend.restrict_load(level, from).map(done));
            }
            let add = Change::Add { step: 0.3 };
            for change in [Change::None, Change::Interpolate, Change::AddInterpolated, add] {
                self.compare("update", |backend| {
                    let norms = backend.update(level, change, 0.5)?;
                    Ok(vec![norms.l2, norms.max, norms.l2 + norms.sum])
                });
            }
        }
        if self.gpu.context.has_f64() {
            self.compare("advance, products and solution norms", |backend| {
                let first = backend.products(false)?;
                backend.update(0, Change::Conjugate { step: 0.3, beta: 0.0 }, 1.0)?;
                backend.update(0, Change::Conjugate { step: -0.2, beta: 0.5 }, 1.0)?;
                let (second, norms) = (backend.products(true)?, backend.solution_norms(3.0)?);
                let products = [first.x_b, first.x_a_x, first.x_x, second.p_a_x];
                Ok([&products[..], &[norms.size, norms.curvature, norms.correction]].concat())
            });
        }
    }
}

#[test]
fn every_shader_agrees_with_its_cpu_twin() {
    for_each_api(|api| {
        let context = context(api);
        for problem in samples(2).iter().chain(&scans(2)).filter(|problem| problem.grid.dim() > 1) {
            for patch in [Patch::Cpu, Patch::Device] {
                Twins::new(&context, problem, &Options { patch, ..deep() }).compare_all();
            }
        }
        Twins::new(&context, &blob(&[43, 39]), &Options { smoother: Smoother::Jacobi, ..deep() })
            .compare_all();
        // Lines longer than one task.
        Twins::new(&context, &blob(&[4500, 6]), &deep()).compare_all();
        // Tiles far from the patch, and several bands of its rows.
        let twins = |cells: &[usize], patch| {
            Twins::new(&context, &blob(cells), &Options { patch, ..deep() })
        };
        let sweeps = |on: &mut dyn Operations| on.smooth(0, Start::Keep, 2).map(|()| vec![]);
        twins(&[1300, 260], Patch::Cpu).compare("interior", sweeps);
        twins(&[90, 200], Patch::Device).compare_sweep(0);
    });
}

#[test]
fn the_shaders_agree_when_a_level_takes_many_bindings_and_buffers() {
    for_each_api(|api| {
        let (device, queue) = open(api, |limits| {
            (limits.max_storage_buffer_binding_size, limits.max_buffer_size) = (1 << 16, 100_000);
            limits.max_compute_workgroups_per_dimension = 150;
        });
        let context = Context::new(device, queue);
        let varying = blob(&[35, 33, 40]).diffusion(|[x, ..]: crate::Point| 1.0 + x);
        for (problem, patch) in [(blob(&[230, 210]), Patch::Cpu), (varying, Patch::Device)] {
            let mut twins = Twins::new(&context, &problem, &Options { patch, ..deep() });
            assert!(twins.gpu.vectors[0][X].whole().count() > 1);
            twins.compare_all();
        }
    });
}
