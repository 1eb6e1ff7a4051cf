//! Timing one problem on one back end.

use serde::Serialize;

use super::machine::with_peak_memory;
use crate::backend::Gpu;
use crate::error::Result;
use crate::linalg::ascending;
use crate::options::{Options, Patch};
use crate::problem::Problem;
use crate::report::Report;
use crate::solution::Solution;
use crate::solver::Solver;

/// The run with the median time among several.
#[derive(Debug, Serialize)]
pub struct Measurement {
    /// The report of that run.
    #[serde(flatten)]
    pub report: Report,
    /// Over the total time, from the problem to the report.
    pub unknowns_per_second: f64,
    /// The resident memory of the process, from the warm-up; of several ranks, the largest.
    pub peak_bytes: Option<u64>,
    /// The least memory traffic that the solve's passes over the vectors need, over its time.
    pub bytes_per_second: f64,
    /// The steps of the set-up.
    pub stages: Vec<Stage>,
    /// The solve by level and operation.
    pub profile: Vec<Operation>,
    /// The part of the solve that the CPU spent sweeping patches.
    pub patch_seconds: f64,
    /// The time in shaders by the device's clock, if it has one.
    pub shader_seconds: Option<f64>,
    /// The time for which the CPU was blocked on the device.
    pub waiting_seconds: Option<f64>,
    /// The messages between all ranks in one iteration: a cycle, its sums and its residual.
    pub messages_per_cycle: u64,
    /// The bytes of those messages.
    pub message_bytes_per_cycle: u64,
    /// The rest of a GPU solve: what a device of infinite speed would leave.
    pub host_seconds: Option<f64>,
    /// Who worked on the patch in a GPU solve: `cpu` or `device`.
    pub patch: Option<&'static str>,
    /// What the shaders moved.
    pub shaders: Option<Moved>,
}

/// Bytes in a device's memory. Each value that a dispatch reads or writes counts once, so these are
/// what a perfect cache would let through.
#[derive(Debug, Serialize)]
pub struct Moved {
    /// In the whole solve, tables included.
    pub bytes: u64,
    /// Those bytes over the time in shaders, to set against the device's bandwidth.
    pub bytes_per_second: Option<f64>,
    /// For each unknown in a sweep of the stencil nodes: vectors and coefficients.
    pub sweep_bytes_per_unknown: f64,
    /// For each unknown in such a sweep: the tables that lead the shaders to the nodes.
    pub sweep_table_bytes_per_unknown: f64,
}

impl Moved {
    fn by(gpu: &Gpu) -> Self {
        let work = gpu.work();
        let [sweep, tables] = work.sweep_bytes.map(|bytes| bytes as f64 / work.swept.max(1) as f64);
        Self {
            bytes: work.bytes,
            bytes_per_second: gpu.shader_seconds().map(|seconds| work.bytes as f64 / seconds),
            sweep_bytes_per_unknown: sweep,
            sweep_table_bytes_per_unknown: tables,
        }
    }
}

/// One step of the set-up.
#[derive(Debug, Serialize)]
pub struct Stage {
    /// What it does.
    pub name: &'static str,
    /// How long it took.
    pub seconds: f64,
}

/// All calls of one operation on one level.
#[derive(Debug, Serialize)]
pub struct Operation {
    /// From 0, the finest.
    pub level: usize,
    /// The unknowns of that level.
    pub unknowns: usize,
    /// What it does.
    pub operation: &'static str,
    /// How long it took.
    pub seconds: f64,
}

/// Sets up and solves once to warm up and then `runs` times, each from nothing. Also returns a
/// solution.
pub fn measure(
    problem: &Problem,
    options: &Options,
    runs: usize,
) -> Result<(Measurement, Solution)> {
    let (warm_up, peak_bytes) = with_peak_memory(|| {
        let mut solver = Solver::new(problem, options)?;
        solver.solve().map(|solution| (solver, solution))
    });
    let solution = warm_up?.1;
    let peak_bytes = options.ranks.gather(peak_bytes.as_slice())?.into_iter().flatten().max();
    // The error norms take longer than the solve, and are the same every time.
    let problem = Problem { exact: None, ..problem.clone() };
    let mut all = (0..runs.max(1)).map(|_| run(&problem, options)).collect::<Result<Vec<_>>>()?;
    let order = ascending(&mut all.iter().map(|run| run.unknowns_per_second));
    let mut median = all.swap_remove(order[order.len() / 2]);
    (median.peak_bytes, median.report.error) = (peak_bytes, solution.report.error);
    Ok((median, solution))
}

fn run(problem: &Problem, options: &Options) -> Result<Measurement> {
    let mut solver = Solver::new(problem, options)?;
    let operators = solver.system.cpu.levels.operators.clone();
    let stages = solver.stages.0.iter().map(|&(name, seconds)| Stage { name, seconds }).collect();
    if let Some(gpu) = &mut solver.system.gpu {
        gpu.start_clock()?;
    }
    let (ranks, mut marks) = (&options.ranks, Vec::new());
    let solved = solver.solve_with(|_| {
        marks.push(ranks.sent());
        std::ops::ControlFlow::Continue(())
    });
    let report = solved?.report;
    // With no iteration after it, the pass of full multigrid has to stand for one.
    let [before, after] = marks.last_chunk().copied().unwrap_or_default();
    let last = [after[0] - before[0], after[1] - before[1]];
    let [messages, message_bytes] = ranks.reduce(last, |a, b| [a[0] + b[0], a[1] + b[1]])?;
    let (system, mut bytes, mut profile) = (&solver.system, 0.0, Vec::new());
    for (&(level, operation), cost) in system.profile.iter() {
        let unknowns = operators[level].unknowns();
        bytes += cost.bytes_per_unknown * unknowns as f64;
        profile.push(Operation { level, unknowns, operation, seconds: cost.seconds });
    }
    let gpu = system.used_gpu();
    Ok(Measurement {
        unknowns_per_second: report.unknowns as f64 / report.seconds.total,
        peak_bytes: None,
        bytes_per_second: bytes / report.seconds.solve,
        stages,
        profile,
        patch_seconds: system.cpu.patch_seconds,
        shader_seconds: gpu.and_then(Gpu::shader_seconds),
        waiting_seconds: gpu.map(Gpu::waiting_seconds),
        host_seconds: gpu.map(|gpu| report.seconds.solve - gpu.waiting_seconds()),
        patch: gpu.map(|_| if options.patch == Patch::Cpu { "cpu" } else { "device" }),
        shaders: gpu.map(Moved::by),
        messages_per_cycle: messages,
        message_bytes_per_cycle: message_bytes,
        report,
    })
}

/// The largest difference at a node between two solutions on one grid, over their largest value.
pub fn largest_difference(a: &Solution, b: &Solution) -> Result<f64> {
    let [nx, ny, nz] = a.grid().nodes();
    let (mut ours, mut theirs, mut difference, mut size) =
        (vec![0.0; nx], vec![0.0; nx], 0.0f64, f64::MIN_POSITIVE);
    for (j, k) in (0..nz).flat_map(|k| (0..ny).map(move |j| (j, k))) {
        a.line(j, k, &mut ours);
        b.line(j, k, &mut theirs);
        // The maximum passes over the NaN outside the domain.
        for (a, b) in ours.iter().zip(&theirs) {
            (difference, size) = (difference.max((a - b).abs()), size.max(a.abs()));
        }
    }
    let ranks = &a.partition().ranks;
    Ok(ranks.max(difference)? / ranks.max(size)?)
}
