//! Timing a repeated solve that stays on the device.

use serde::Serialize;
use wgpu::util::DeviceExt;

use crate::backend::{Gpu, Nodal};
use crate::error::{Error, Result};
use crate::linalg::ascending;
use crate::options::Options;
use crate::problem::{Points, Problem};
use crate::report::BufferReport;
use crate::solver::Solver;

/// The run with the median time on the host among several. Each starts from zero, as a first solve does.
#[derive(Debug, Serialize)]
pub struct ResidentMeasurement {
    /// The report of that run.
    #[serde(flatten)]
    pub report: BufferReport,
    /// Its time, less that for which the CPU was blocked on the device.
    pub host_seconds: f64,
}

/// Solves for the problem's source as a buffer, once to warm up and then `runs` times. `None` if such a
/// solve does not stay on a device.
pub fn measure_resident(
    problem: &Problem,
    options: &Options,
    runs: usize,
) -> Result<Option<ResidentMeasurement>> {
    let mut solver = Solver::new(problem, options)?;
    let Some(context) = solver.system.context() else { return Ok(None) };
    solver.system.gpu.iter_mut().try_for_each(Gpu::start_clock)?;
    let values = sample_source(problem, &solver);
    let (contents, most) = (bytemuck::cast_slice(&values), context.device.limits().max_buffer_size);
    if contents.len() as u64 > most {
        return Err(Error::TooLarge(format!(
            "the nodes of the box take more than a buffer's {most} bytes"
        )));
    }
    let usage =
        wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC | wgpu::BufferUsages::COPY_DST;
    let descriptor = wgpu::util::BufferInitDescriptor { label: None, contents, usage };
    let [source, answer] =
        context.guard(|| Ok([(); 2].map(|()| context.device.create_buffer_init(&descriptor))))?;
    let mut all = Vec::new();
    for _ in 0..=runs.max(1) {
        solver.reset();
        let report = solver.solve_buffers(Nodal::F64(&source), Nodal::F64(&answer))?;
        if !report.stayed {
            return Ok(None);
        }
        let waiting = solver.system.gpu.as_ref().map_or(0.0, Gpu::waiting_seconds);
        all.push(ResidentMeasurement { host_seconds: report.seconds.solve - waiting, report });
    }
    all.remove(0);
    let order = ascending(&mut all.iter().map(|run| run.host_seconds));
    Ok(Some(all.swap_remove(order[order.len() / 2])))
}

/// The source at each value of a buffer; zero where it has none, as it need not outside the domain.
fn sample_source(problem: &Problem, solver: &Solver) -> Vec<f64> {
    let (grid, function) = (&problem.grid, &problem.source.function);
    let ([nx, ny, nz], xs) = (grid.nodes(), grid.abscissae(0.0));
    let mut values = vec![0.0; solver.buffer_len()];
    let (on_grid, further) = values.split_at_mut(nx * ny * nz);
    let mut rows = function.rows(grid, &xs);
    for (line, values) in on_grid.chunks_mut(nx).enumerate() {
        let [_, y, z] = grid.point([0, line % ny, line / ny], [0.0; 3]);
        rows.fill(y, z, 0, values);
    }
    let at: Vec<_> =
        solver.split_nodes().into_iter().map(|node| grid.point(node, [0.0; 3])).collect();
    function.at(Points { grid, at: &at, normals: &[] }, further);
    values.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
    values
}
