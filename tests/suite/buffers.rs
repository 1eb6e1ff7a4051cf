//! Solves whose source and answer are buffers on the device.

use approx::assert_abs_diff_eq;
use ghostmg::wgpu::{self, BufferUsages, util::DeviceExt};
use ghostmg::{Boundary, Error, Mass, Material, Nodal, Options, Patch, Point, Problem, Solver};

use crate::adapters::for_each_api;
use crate::support::{cpu, gpu, unit_box, with_tolerance};

const USAGE: BufferUsages =
    BufferUsages::STORAGE.union(BufferUsages::COPY_SRC).union(BufferUsages::COPY_DST);

fn filled(solver: &Solver, contents: &[u8], usage: BufferUsages) -> wgpu::Buffer {
    let descriptor = wgpu::util::BufferInitDescriptor { label: None, contents, usage };
    solver.device().unwrap().0.create_buffer_init(&descriptor)
}

fn uniform(solver: &Solver, value: f64) -> wgpu::Buffer {
    filled(solver, bytemuck::cast_slice(&vec![value; solver.buffer_len()]), USAGE)
}

fn read<T: bytemuck::Pod>(solver: &Solver, buffer: &wgpu::Buffer) -> Vec<T> {
    let (device, queue) = solver.device().unwrap();
    let usage = BufferUsages::MAP_READ | BufferUsages::COPY_DST;
    let staging = filled(solver, &vec![0; buffer.size() as usize], usage);
    let mut encoder = device.create_command_encoder(&Default::default());
    encoder.copy_buffer_to_buffer(buffer, 0, &staging, 0, None);
    queue.submit([encoder.finish()]);
    staging.map_async(wgpu::MapMode::Read, .., Result::unwrap);
    device.poll(wgpu::PollType::wait_indefinitely()).unwrap();
    bytemuck::pod_collect_to_vec(&staging.get_mapped_range(..).unwrap())
}

/// An implicit heat step, with a strong condition and a weak one.
fn plate(dim: usize, cells: usize) -> Problem {
    Problem::new(unit_box(dim, cells))
        .domain("hole", |[x, y, z]: Point| 0.21 - (x - 0.7).hypot(y - 0.5).hypot(z))
        .diffusion(0.01)
        .reaction(1.0)
        .source(2.0)
        .boundary(Boundary::dirichlet(|[_, y, _]: Point| 3.0 + y).on("xmin").named("wall"))
        .boundary(Boundary::robin(0.3, 0.1).on("hole").named("hole"))
}

/// Takes three steps in one buffer, and the same from solution to solution on the CPU.
#[track_caller]
fn assert_same_steps(problem: &Problem, options: &Options, can_stay: bool) {
    let mut on_cpu = with_tolerance(&cpu(), 1e-11);
    on_cpu.mass = options.mass;
    let mut expected = Solver::new(problem, &on_cpu).unwrap();
    let mut solver = Solver::new(problem, &with_tolerance(options, 1e-11)).unwrap();
    let u = uniform(&solver, 2.0);
    for step in 0..3 {
        if step == 2 {
            solver.set_boundary_value("wall", 1.0).unwrap();
            expected.set_boundary_value("wall", 1.0).unwrap();
        }
        let report = solver.solve_buffers(Nodal::F64(&u), Nodal::F64(&u)).unwrap();
        let (solution, traffic) = (expected.solve().unwrap(), report.gpu.unwrap());
        expected.set_source(&solution).unwrap();
        assert_eq!(report.stayed, can_stay && traffic.shader_f64);
        assert!(report.imbalance < 1e-8 && (step != 1 || report.residuals[0] < 0.5), "{report:?}");
        for (name, flux) in &report.fluxes {
            assert_abs_diff_eq!(*flux, solution.flux(name).unwrap(), epsilon = 1e-8);
        }
        let mut values = solution.to_array();
        solution.copy_to(&mut values, ghostmg::Order::Fortran).unwrap();
        let enriched = solver.split_nodes();
        let [nx, ny] = [0, 1].map(|axis| problem.grid().cells()[axis] + 1);
        enriched.iter().for_each(|&[i, j, k]| values[i + nx * (j + ny * k)] = f64::NAN);
        let found = read::<f64>(&solver, &u);
        assert_eq!(found.len(), values.len() + enriched.len());
        for (found, value) in found.into_iter().zip(values).filter(|pair| !pair.1.is_nan()) {
            assert_abs_diff_eq!(found, value, epsilon = 1e-7);
        }
    }
}

#[test]
fn steps_in_a_buffer_are_those_from_solution_to_solution() {
    let core = Material::region(|[x, y, _]: Point| (x - 0.25).hypot(y - 0.4) - 0.13).diffusion(0.1);
    let wall = |[x, y, _]: Point| 0.003 - (y - 0.81 - 0.05 * x).abs();
    for_each_api(|api| {
        let mut options = gpu(api);
        assert_same_steps(&plate(2, 70), &options, true);
        options.patch = Patch::Device;
        assert_same_steps(&plate(3, 14), &options, true);
        assert_same_steps(&plate(2, 40).material(core.clone().power(0.5)), &options, true);
        assert_same_steps(&plate(2, 40).domain("slit", wall), &options, true);
        assert_same_steps(&plate(2, 40).periodic(1), &options, true);
        let conductor =
            Boundary::floating(0.01).on("ymax").named("lid").only_where(|[x, ..]| x > 0.5);
        assert_same_steps(&plate(2, 30).boundary(conductor), &options, false);
        options.mass = Mass::Lumped;
        assert_same_steps(&plate(2, 40), &options, true);
    });
}

#[test]
fn no_vector_crosses_in_a_step_of_single_precision() {
    for_each_api(|api| {
        let mut options = gpu(api);
        (options.patch, options.handover, options.coarsest) = (Patch::Device, 100, Some(8));
        let mut solver = Solver::new(&plate(2, 128), &options).unwrap();
        let source = filled(&solver, bytemuck::cast_slice(&vec![2f32; solver.buffer_len()]), USAGE);
        let answer = filled(&solver, bytemuck::cast_slice(&vec![9f32; solver.buffer_len()]), USAGE);
        let report = solver.solve_buffers(Nodal::F32(&source), Nodal::F32(&answer)).unwrap();
        let (traffic, found) = (report.gpu.unwrap(), read::<f32>(&solver, &answer));
        assert!(
            !traffic.shader_f64 || traffic.vector_bytes < 2 * found.len() as u64,
            "{traffic:?}"
        );
        // The problem's own source is the same, and is still in place.
        let expected = solver.solve().unwrap().value([0.25, 0.5]).unwrap();
        assert_abs_diff_eq!(f64::from(found[32 + 129 * 64]), expected, epsilon = 1e-5);
        assert_eq!(found[90 + 129 * 64], 0.0);
    });
}

#[test]
fn a_wrong_buffer_or_a_failed_solve_is_an_error_and_leaves_the_answer_alone() {
    for_each_api(|api| {
        let mut options = with_tolerance(&gpu(api), 1e-12);
        (options.max_iterations, options.coarsest) = (1, Some(4));
        let mut solver = Solver::new(&plate(2, 20), &options).unwrap();
        let (good, answer) = (uniform(&solver, 1.0), uniform(&solver, 7.0));
        let short = filled(&solver, &[0; 64], USAGE);
        let unreadable = filled(&solver, &vec![0; 8 * solver.buffer_len()], BufferUsages::STORAGE);
        let not_finite = uniform(&solver, f64::NAN);
        for (source, words) in [
            (&short, "64 bytes"),
            (&unreadable, "COPY_SRC"),
            (&not_finite, "NaN"),
            (&good, "not converged"),
        ] {
            let error = solver.solve_buffers(Nodal::F64(source), Nodal::F64(&answer)).unwrap_err();
            assert!(error.to_string().contains(words), "{error}");
            assert!(read::<f64>(&solver, &answer).iter().all(|&value| value == 7.0));
        }
        let mut on_cpu = Solver::new(&plate(2, 20), &cpu()).unwrap();
        let refused = on_cpu.solve_buffers(Nodal::F64(&good), Nodal::F64(&answer));
        assert!(matches!(refused, Err(Error::Invalid(_))) && on_cpu.device().is_none());
    });
}
