//! Each shader against its CPU twin, on the same noise.

use std::sync::Arc;

use super::hybrid::Hybrid;
use super::level::Pair;
use super::stream::Cargo;
use super::{Context, Gpu};
use crate::backend::{Backend, Change, Cpu, Restricted, Start};
use crate::error::Result;
use crate::testing::adapters::{for_each_api, open};
use crate::testing::plain::{assert_close, at_unknowns, fill_with_noise};
use crate::testing::{blob, deep, samples, scans};
use crate::{Options, Problem, Smoother, Solver};

/// One hierarchy twice: on the CPU alone, and on the device with a CPU of its own.
struct Twins {
    alone: Cpu<f32>,
    partner: Cpu<f32>,
    gpu: Gpu,
}

/// Each level's vectors on the device: the cycle's, and the outer ones if it has them.
fn device_pairs(gpu: &Gpu, level: usize) -> (&Pair, Option<&Pair>) {
    (&gpu.cycles[level].stage.vectors, gpu.outers.get(level).map(|outer| &outer.stage.vectors))
}

impl Twins {
    fn new(context: &Context, problem: &Problem, options: &Options) -> Self {
        let levels = Arc::clone(&Solver::new(problem, options).unwrap().engine.cpu.levels);
        let gpu = Gpu::new(context.clone(), &levels, options).unwrap();
        assert!(gpu.cycles.len() >= 3, "several levels run in shaders");
        Self {
            alone: Cpu::new(Arc::clone(&levels), options).unwrap(),
            partner: Cpu::new(levels, options).unwrap(),
            gpu,
        }
    }

    /// Gives all vectors of both the same noise.
    fn scramble(&mut self) {
        for (level, operator) in Arc::clone(&self.alone.levels).operators.iter().enumerate() {
            for cpu in [&mut self.alone, &mut self.partner] {
                fill_with_noise(operator, &mut cpu.inner[level].x, 1);
                fill_with_noise(operator, &mut cpu.inner[level].b, 2);
                fill_with_noise(operator, &mut cpu.outer[level].u, 3);
                fill_with_noise(operator, &mut cpu.outer[level].f, 4);
                cpu.inner[level].gathered = false;
            }
        }
        self.exchange(true);
    }

    /// Copies the partner's vectors to the device, or back.
    fn exchange(&mut self, up: bool) {
        for level in 0..self.gpu.cycles.len() {
            let (inner, outer) = (&mut self.partner.inner[level], &mut self.partner.outer[level]);
            let (single, double) = device_pairs(&self.gpu, level);
            let mut all: Vec<(_, &mut [u32])> = vec![
                (single.x.buffer.clone(), bytemuck::cast_slice_mut(&mut inner.x)),
                (single.b.buffer.clone(), bytemuck::cast_slice_mut(&mut inner.b)),
            ];
            if let Some(double) = double {
                all.push((double.x.buffer.clone(), bytemuck::cast_slice_mut(&mut outer.u)));
                all.push((double.b.buffer.clone(), bytemuck::cast_slice_mut(&mut outer.f)));
            }
            for (buffer, words) in all {
                let stream = &mut self.gpu.stream;
                if up {
                    stream.write(&buffer, words, Cargo::Other)
                } else {
                    stream.download(&buffer, words)
                }
                .unwrap();
            }
        }
    }

    /// Runs `operation` on both, and compares every vector and the numbers that it returns.
    fn compare(&mut self, what: &str, operation: impl Fn(&mut dyn Backend) -> Result<Vec<f64>>) {
        self.scramble();
        let expected = operation(&mut self.alone).unwrap();
        let found = self
            .gpu
            .context
            .clone()
            .guard(|| operation(&mut Hybrid::new(&mut self.gpu, &mut self.partner)))
            .unwrap();
        found
            .iter()
            .zip(&expected)
            .filter(|(found, expected)| found != expected)
            .for_each(|(found, expected)| assert_close(&[*found], &[*expected], 1e-3, what));
        self.exchange(false);
        for (level, operator) in self.alone.levels.operators.iter().enumerate() {
            let vectors = |cpu: &Cpu<f32>| {
                let (inner, outer) = (&cpu.inner[level], &cpu.outer[level]);
                [
                    at_unknowns(operator, &inner.x),
                    at_unknowns(operator, &inner.b),
                    at_unknowns(operator, &outer.u),
                    at_unknowns(operator, &outer.f),
                ]
            };
            for ((found, expected), tolerance) in vectors(&self.partner)
                .iter()
                .zip(vectors(&self.alone))
                .zip([2e-5, 2e-5, 1e-13, 1e-13])
            {
                assert_close(
                    found,
                    &expected,
                    tolerance,
                    &format!("{what}, {:?}, level {level}", operator.lattice.nodes),
                );
            }
        }
    }

    fn compare_all(&mut self) {
        let done = |()| Vec::new();
        for level in 0..self.gpu.cycles.len() {
            self.compare("sweep, gather and scatter", |backend| {
                backend.smooth(level, Start::Keep, 1).map(done)
            });
            self.compare("prolong", |backend| backend.smooth(level, Start::Corrected, 0).map(done));
            self.compare("residual and restrict", |backend| {
                backend.restrict_residual(level).map(done)
            });
        }
        for level in 0..self.gpu.outers.len() {
            for from in [Restricted::Load, Restricted::Residual(0.25)] {
                self.compare("restrict", |backend| backend.restrict_load(level, from).map(done));
            }
            for change in [
                Change::None,
                Change::Interpolate,
                Change::AddInterpolated,
                Change::Add { step: 0.3 },
            ] {
                self.compare("update", |backend| {
                    backend
                        .update(level, change, 0.5)
                        .map(|norms| vec![norms.l2, norms.max, norms.l2 + norms.sum])
                });
            }
        }
        if !self.gpu.outers.is_empty() {
            self.compare("advance, products and survey", |backend| {
                let first = backend.products(false)?;
                backend.update(0, Change::Conjugate { step: 0.3, beta: 0.0 }, 1.0)?;
                backend.update(0, Change::Conjugate { step: -0.2, beta: 0.5 }, 1.0)?;
                let (second, survey) = (backend.products(true)?, backend.survey(3.0)?);
                Ok(vec![
                    first.x_b,
                    first.x_a_x,
                    first.x_x,
                    second.p_a_x,
                    survey.size,
                    survey.curvature,
                    survey.correction,
                ])
            });
        }
    }
}

#[test]
fn every_shader_agrees_with_its_cpu_twin() {
    for_each_api(|api| {
        let context = Context::open(Some(api)).unwrap();
        for problem in samples(2).iter().chain(&scans(2)).filter(|problem| problem.grid.dim() > 1) {
            Twins::new(&context, problem, &deep()).compare_all();
        }
        Twins::new(&context, &blob(&[43, 39]), &Options { smoother: Smoother::Jacobi, ..deep() })
            .compare_all();
        // Lines longer than one task.
        Twins::new(&context, &blob(&[4500, 6]), &deep()).compare_all();
    });
}

#[test]
fn the_shaders_agree_when_a_level_takes_many_bindings() {
    for_each_api(|api| {
        let (device, queue) = open(api, |limits| {
            (limits.max_storage_buffer_binding_size, limits.max_compute_workgroups_per_dimension) =
                (1 << 16, 150)
        });
        for problem in
            [blob(&[230, 210]), blob(&[35, 33, 40]).diffusion(|[x, ..]: crate::Point| 1.0 + x)]
        {
            let mut twins =
                Twins::new(&Context::new(device.clone(), queue.clone()), &problem, &deep());
            assert!(4 * twins.alone.levels.operators[0].layout.len() > 1 << 16);
            twins.compare_all();
        }
    });
}
