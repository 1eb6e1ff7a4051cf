//! A model of the time of a solve on the CPU and on a GPU, by which `auto` chooses between them.
//!
//! The CPU's times and the host's fractions were measured on the disk at 4096² and the ball at
//! 256³, with a Xeon at 2.6 GHz; the faster CPU of `docs/performance.md` leaves a GPU less to gain.
//! No hardware GPU has been measured, so its speeds are conservative assumptions.

use wgpu::{AdapterInfo, DeviceType};

use crate::options::Patch;

/// In 2D and in 3D, for each unknown: one thread's seconds in the set-up and in the solve, and the
/// bytes that the shaders move.
const SET_UP: [f64; 2] = [25e-9, 500e-9];
const SOLVE: [f64; 2] = [60e-9, 400e-9];
const SHADER_BYTES: [f64; 2] = [500.0, 2000.0];
/// The host's time in a GPU solve as a fraction of a CPU solve, in 2D and in 3D: first with the
/// patch on the CPU, then with it on the device.
const HOST_FRACTIONS: [[f64; 2]; 2] = [[0.55, 0.8], [0.3, 0.2]];
/// The CPU solve is bound by memory, so more threads than this are taken to add nothing.
const USEFUL_THREADS: usize = 8;

/// Bytes a second in a device's memory, and over its bus, which the load and the answer cross.
const BANDWIDTH: f64 = 200e9;
const BUS: f64 = 10e9;
/// The seconds for all round trips of a solve, and for opening a device, which reports put
/// between 0.4 and 4.5.
const LATENCY: f64 = 0.02;
const OPENING: f64 = 2.5;

/// Why `auto` never takes an adapter, if it does not.
pub(crate) fn objection(info: &AdapterInfo, has_f64: bool) -> Option<&'static str> {
    match info.device_type {
        DeviceType::Cpu => Some("it is a program on the CPU"),
        _ if info.backend == wgpu::Backend::Gl => Some("GL cuts a wait off after about 2 s"),
        DeviceType::IntegratedGpu => Some("it shares the CPU's memory, whose speed bounds a solve"),
        DeviceType::DiscreteGpu if has_f64 => None,
        DeviceType::DiscreteGpu => {
            Some("without f64 in its shaders, whole vectors cross the bus in every iteration")
        }
        _ => Some("it is not known to have fast memory of its own"),
    }
}

/// The fewest unknowns `n` for which a suitable adapter should beat `threads` of the CPU. With a
/// `gain` in seconds for each unknown, `n gain` must cover the latency, and whatever part of
/// opening the device the set-up does not hide.
pub(crate) fn least_unknowns(
    dim: usize,
    patch: Patch,
    threads: usize,
    is_open: bool,
) -> Option<f64> {
    let (at, threads) = (usize::from(dim == 3), threads.min(USEFUL_THREADS) as f64);
    let saved =
        SOLVE[at] / threads * (1.0 - HOST_FRACTIONS[usize::from(patch == Patch::Device)][at]);
    let gain = saved - SHADER_BYTES[at] / BANDWIDTH - 16.0 / BUS;
    let opening = if is_open { 0.0 } else { (OPENING + LATENCY) / (gain + SET_UP[at] / threads) };
    (gain > 0.0).then(|| opening.max(LATENCY / gain))
}

/// In words: from what sizes `auto` opens a suitable adapter by default, or why it never does.
pub(crate) fn sizes() -> Result<String, String> {
    let threads = rayon::current_num_threads();
    let size = |dim| {
        let least = least_unknowns(dim, Patch::Cpu, threads, false)?;
        Some(format!("{:.0} million unknowns in {dim}D", least * 1e-6))
    };
    let sizes: Vec<String> = [2, 3].into_iter().filter_map(size).collect();
    if sizes.is_empty() {
        return Err(format!("{threads} threads of the CPU should be as fast"));
    }
    Ok(format!("it should beat {threads} threads from {}", sizes.join(" and ")))
}
