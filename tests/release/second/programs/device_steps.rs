//! Time steps that stay on the GPU: a population spreads around an island, by Fisher's equation
//! `du/dt = D Δu + r u (1 - u)`.
//!
//! A shader of our own makes the growth, and the solver the implicit diffusion step
//! `-div(dt D grad u) + u = u_old`. Both work on one buffer, which the CPU never sees.

use ghostmg::wgpu::{self, BufferUsages, util::DeviceExt};
use ghostmg::{Backend, Boundary, Grid, Nodal, Options, Patch, Problem, Shape, Solver};

const CELLS: usize = 200;
const STEP: f64 = 0.25;
const DIFFUSION: f64 = 2e-3;

/// One explicit step of logistic growth at a rate of 1.
const GROWTH: &str = "
    override STEP: f32;
    @group(0) @binding(0) var<storage, read_write> u: array<f32>;

    @compute @workgroup_size(64)
    fn main(@builtin(global_invocation_id) id: vec3<u32>) {
        if id.x < arrayLength(&u) {
            u[id.x] += STEP * u[id.x] * (1.0 - u[id.x]);
        }
    }";

pub fn main() -> ghostmg::Result<()> {
    // Nothing lives on the island, so what reaches its shore is lost.
    let problem = Problem::new(Grid::new([0.0, 0.0], [1.0, 1.0], CELLS)?)
        .domain("island", Shape::ball([0.6, 0.5], 0.15)?.complement())
        .diffusion(STEP * DIFFUSION)
        .reaction(1.0)
        .boundary(Boundary::dirichlet(0.0).on("island").named("shore"));
    let mut options = Options::default();
    (options.backend, options.patch) = (Backend::Gpu, Patch::Device);
    let mut solver = Solver::new(&problem, &options)?;
    let (device, queue) = solver.device().expect("the gpu back end has a device");
    let (device, queue) = (device.clone(), queue.clone());

    // One value a node, x fastest. It starts as a strip along the left side.
    let start: Vec<f32> =
        (0..solver.buffer_len()).map(|at| f32::from(at % (CELLS + 1) < CELLS / 10)).collect();
    let u = device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
        label: Some("population"),
        contents: bytemuck::cast_slice(&start),
        usage: BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST,
    });
    let grow = growth(&device, &u);

    println!("time  loss at the shore  iterations  stayed on the device");
    for step in 1..=40 {
        queue.submit([grow()]);
        let report = solver.solve_buffers(Nodal::F32(&u), Nodal::F32(&u))?;
        if step % 8 == 0 {
            let (time, loss) = (f64::from(step) * STEP, -report.fluxes[0].1 / STEP);
            println!("{time:4}  {loss:17.6}  {:10}  {}", report.iterations, report.stayed);
            // The front moves at under 2 √(D r), which brings it to the island after 4 units of time.
            assert!(if time < 3.0 { loss.abs() < 1e-3 } else { time < 9.0 || loss > 1e-2 });
        }
    }
    Ok(())
}

/// Returns what records a step of growth on `u`.
fn growth(device: &wgpu::Device, u: &wgpu::Buffer) -> impl Fn() -> wgpu::CommandBuffer {
    let source = wgpu::ShaderSource::Wgsl(GROWTH.into());
    let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: Some("growth"),
        layout: None,
        module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source }),
        entry_point: None,
        compilation_options: wgpu::PipelineCompilationOptions {
            constants: &[("STEP", STEP)],
            ..Default::default()
        },
        cache: None,
    });
    let bindings = device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout: &pipeline.get_bind_group_layout(0),
        entries: &[wgpu::BindGroupEntry { binding: 0, resource: u.as_entire_binding() }],
    });
    move || {
        let mut encoder = device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        pass.dispatch_workgroups((u.size() / 4).div_ceil(64) as u32, 1, 1);
        drop(pass);
        encoder.finish()
    }
}
