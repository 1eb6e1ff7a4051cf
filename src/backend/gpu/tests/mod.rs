//! Device faults, the choice of a device, and the memory and traffic of the back end.

mod twins;

use wgpu::{AdapterInfo, DeviceType};

use super::runtime::{ComputeShader, PassCounter, memory};
use super::select::{adapter, cost_model, opening};
use super::{Context, KernelHint};
use crate::testing::adapters::{for_each_api, open};
use crate::testing::{blob, deep, unit_box};
use crate::{Backend, Error, Options, Patch, Solver, Tolerance};

fn context(api: &str) -> Context {
    adapter::open(adapter::find(Some(api), 0).unwrap()).unwrap()
}

fn on_gpu(api: &str, backend: Backend, patch: Patch) -> Options {
    let (adapter, tolerance) = (Some(api.into()), Tolerance::Relative(1e-6));
    Options { backend, adapter, patch, tolerance, handover: 300, ..deep() }
}

#[test]
fn no_compute_pass_can_be_dropped_unnoticed() {
    for_each_api(|api| {
        for patch in [Patch::Cpu, Patch::Device] {
            let mut solver =
                Solver::new(&blob(&[24, 20]), &on_gpu(api, Backend::Gpu, patch)).unwrap();
            let passes = |solver: &Solver| solver.system.gpu.as_ref().unwrap().stream.passes;
            let before = passes(&solver);
            let expected = solver.solve().unwrap().report().integral;
            let count = passes(&solver) - before;
            // Each pass alone, and then all from the middle on.
            for lost in (1..=count).map(|pass| pass..pass + 1).chain(Some(count / 2..2 * count)) {
                let first = passes(&solver);
                solver.system.gpu.as_mut().unwrap().stream.dropped =
                    first + lost.start..first + lost.end;
                solver.reset();
                let result = solver.solve();
                let is_noticed = matches!(result, Err(Error::DeviceLost(_)));
                assert!(is_noticed, "{lost:?} of {count}: {result:?}");
            }
            solver.system.gpu.as_mut().unwrap().stream.dropped = 0..0;
            assert_eq!(solver.solve().unwrap().report().integral, expected);
        }
    });
}

#[test]
fn the_need_for_memory_is_checked_first_and_is_about_right() {
    for_each_api(|api| {
        for (cells, patch) in [(&[500, 500][..], Patch::Cpu), (&[40, 40, 40], Patch::Device)] {
            let (device, queue) = open(api, |_| {});
            let (problem, context) = (blob(cells), Context::new(device, queue));
            let with = |backend, memory| {
                let mut context = context.clone();
                context.memory = Some(memory);
                Solver::with_context(&problem, &on_gpu(api, backend, patch), Some(context))
            };
            assert!(matches!(with(Backend::Gpu, 1 << 20), Err(Error::DeviceOutOfMemory(_))));
            let report = with(Backend::Auto, 1 << 20).unwrap().solve().unwrap().report().clone();
            assert!(report.backend == "cpu" && report.warnings[0].contains("the device has 1 MB"));

            // Only Vulkan and DX12 tell what they have allocated.
            let _solver = with(Backend::Gpu, u64::MAX).unwrap();
            if let Some(report) = context.device.generate_allocator_report() {
                let taken = report.total_allocated_bytes;
                assert!(with(Backend::Gpu, taken * 8 / 10).is_err(), "{taken}");
                assert!(with(Backend::Gpu, taken * 13 / 10).is_ok(), "{taken}");
                assert!(api != "vulkan" || memory::largest_heap(&context.device) > Some(taken));
            }
        }
    });
}

#[test]
fn the_kernels_of_a_simple_solve_are_compiled_ahead_and_only_once() {
    for_each_api(|api| {
        let (device, queue) = open(api, |_| {});
        let problem = unit_box(&[40, 40])
            .source(1.0)
            .domain("disk", |[x, y, _]: crate::Point| (x - 0.5).hypot(y - 0.5) - 0.4)
            .boundary(crate::Boundary::dirichlet(0.0));
        for patch in [Patch::Cpu, Patch::Device] {
            let options = Options { coarsest: None, ..on_gpu(api, Backend::Gpu, patch) };
            let mut solver = Solver::with_device(&problem, &options, &device, &queue).unwrap();
            let other = Context::new(device.clone(), queue.clone());
            let hint = KernelHint { dim: 2, is_uniform: true, has_reaction: false };
            let mut expected = opening::expected(hint, &options);
            expected.retain(|kernel| other.has_f64() || !opening::needs_f64(kernel));
            solver.solve().unwrap();
            let keys = expected.iter().map(ComputeShader::key).chain([PassCounter.key()]);
            assert_eq!(other.compiled(), keys.collect());
        }
        assert!(context(api).device == context(api).device);
    });
}

#[test]
fn a_sweep_moves_no_more_than_two_fused_colours_need() {
    for_each_api(|api| {
        // Each pass reads `x`, and all of them together read `b` and write `x`.
        for (cells, bound) in [(&[200, 200][..], 16.0), (&[36, 36, 36], 24.0)] {
            let options =
                Options { handover: usize::MAX, ..on_gpu(api, Backend::Gpu, Patch::Device) };
            let mut solver = Solver::new(&blob(cells), &options).unwrap();
            solver.system.gpu.as_mut().unwrap().start_clock().unwrap();
            let report = solver.solve().unwrap().report().clone();
            let (gpu, operator) =
                (solver.system.gpu.as_ref().unwrap(), &solver.discretisation.operator);
            let each = gpu.work().sweep_bytes[0] as f64 / gpu.work().swept as f64;
            let fraction = operator.stencil_nodes.len() as f64 / operator.unknowns() as f64;
            assert!(fraction * bound <= each && each <= bound, "{each} in {cells:?}");
            assert!(gpu.shader_seconds().is_none_or(|seconds| seconds > 0.0));
            assert!((0.0..=report.seconds.solve).contains(&gpu.waiting_seconds()));
        }
    });
}

#[test]
fn hardware_comes_first_and_equals_are_taken_in_turn() {
    use DeviceType::{Cpu, DiscreteGpu, IntegratedGpu, Other};
    use wgpu::Backend::{Dx12, Gl, Vulkan};
    let best_first = [
        (DiscreteGpu, Vulkan),
        (DiscreteGpu, Vulkan),
        (DiscreteGpu, Dx12),
        (IntegratedGpu, Vulkan),
        (DiscreteGpu, Gl),
        (Other, Gl),
        (Cpu, Vulkan),
        (Cpu, Gl),
    ];
    let infos = best_first.map(|(kind, api)| AdapterInfo::new(kind, api));
    assert!(infos.is_sorted_by_key(adapter::rank));
    let taken = |turn| adapter::take_turn(0..infos.len(), |&at| adapter::rank(&infos[at]), turn);
    assert_eq!([0, 1, 2, 3, 4].map(taken), [0, 1, 0, 1, 0].map(Some));

    let is_suitable =
        |info: &AdapterInfo| cost_model::objection(info, info.backend != Dx12).is_none();
    assert_eq!(infos.each_ref().map(is_suitable), [0, 1, 2, 3, 4, 5, 6, 7].map(|at| at < 2));
}

#[test]
fn auto_asks_for_a_larger_grid_of_a_closed_device_and_against_more_threads() {
    for dim in [2, 3] {
        let least = |patch, threads, is_open| {
            cost_model::least_unknowns(dim, patch, threads, is_open).unwrap_or(f64::INFINITY)
        };
        let usual = least(Patch::Cpu, 2, false);
        assert!(10.0 * least(Patch::Cpu, 2, true) < usual && usual < least(Patch::Cpu, 8, false));
        assert!(least(Patch::Device, 2, false) < usual);
    }
}
