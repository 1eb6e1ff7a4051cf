//! Finding an adapter, and opening a device on it.

use std::sync::{Mutex, OnceLock};

use wgpu::{AdapterInfo, Backends, DeviceType, Features};

use super::cost_model::{self, objection};
use crate::backend::gpu::runtime::{Context, lock};
use crate::error::{Error, Result};

/// wgpu refuses a buffer that would take more than this percentage of what the driver has to give.
const MEMORY_BUDGET: u8 = 95;

/// A GPU, or a program that stands in for one.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "files", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Adapter {
    /// The name that the driver gives.
    pub name: String,
    /// The graphics API: `vulkan`, `metal`, `dx12` or `gl`.
    pub api: String,
    /// `discrete`, `integrated`, `virtual`, `software` or `other`.
    pub kind: String,
    /// Whether it runs on the CPU, so that its times say nothing about a GPU.
    pub software: bool,
    /// Whether its shaders have double precision, so that the outer iteration can run on it.
    pub shader_f64: bool,
    /// Whether [`Backend::Auto`](crate::Backend::Auto) takes it for a large grid.
    pub auto: bool,
    /// From what size it does so, or why it does not.
    pub reason: String,
    /// The most that a shader can see of a buffer. A longer vector is bound in parts.
    pub max_binding_bytes: u64,
    /// The largest buffer. A longer vector takes several.
    pub max_buffer_bytes: u64,
    /// The most workgroups along one axis of a dispatch.
    pub max_groups: u32,
}

type AdapterRef = &'static wgpu::Adapter;

/// The adapters of this machine, best first. The variable `WGPU_BACKEND` limits the APIs.
pub fn devices() -> Vec<Adapter> {
    let (automatic, sizes) = (best_suitable(0), cost_model::sizes());
    let describe = |adapter: AdapterRef| {
        let (info, limits) = (adapter.get_info(), adapter.limits());
        let is_best = automatic == Some(adapter);
        Adapter {
            api: info.backend.to_string(),
            kind: kind(info.device_type).1.to_owned(),
            software: info.device_type == DeviceType::Cpu,
            shader_f64: has_f64(adapter),
            auto: is_best && sizes.is_ok(),
            reason: match objection(&info, has_f64(adapter)) {
                Some(objection) => objection.into(),
                None if is_best => sizes.clone().unwrap_or_else(|objection| objection),
                None => "an earlier adapter is as good".into(),
            },
            name: info.name,
            max_binding_bytes: limits.max_storage_buffer_binding_size,
            max_buffer_bytes: limits.max_buffer_size,
            max_groups: limits.max_compute_workgroups_per_dimension,
        }
    };
    all().map(describe).collect()
}

/// A kind's place in the order of preference, and its name.
fn kind(kind: DeviceType) -> (usize, &'static str) {
    match kind {
        DeviceType::DiscreteGpu => (0, "discrete"),
        DeviceType::IntegratedGpu => (1, "integrated"),
        DeviceType::VirtualGpu => (2, "virtual"),
        DeviceType::Other => (3, "other"),
        DeviceType::Cpu => (4, "software"),
    }
}

/// An adapter's place in the order of preference: hardware first, on any API, and GL last in each.
pub(crate) fn rank(info: &AdapterInfo) -> (bool, bool, usize, u8) {
    let is_gl = info.backend == wgpu::Backend::Gl;
    (info.device_type == DeviceType::Cpu, is_gl, kind(info.device_type).0, info.backend as u8)
}

fn has_f64(adapter: AdapterRef) -> bool {
    adapter.features().contains(Features::SHADER_F64)
}

fn is_suitable(adapter: AdapterRef) -> bool {
    objection(&adapter.get_info(), has_f64(adapter)).is_none()
}

/// The adapters of GL, or of all other APIs, best first. Loading a driver is slow, so it is done
/// once, and only when the iterator is first advanced.
fn of_api(gl: bool) -> impl Iterator<Item = AdapterRef> {
    static LOADED: [OnceLock<Vec<wgpu::Adapter>>; 2] = [OnceLock::new(), OnceLock::new()];
    let load = move || {
        let apis = if gl { Backends::GL } else { Backends::PRIMARY };
        let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
        descriptor.backends &= apis;
        // No dispatch here is indirect, and validating indirect ones caps buffers at 4 GiB.
        descriptor.flags.remove(wgpu::InstanceFlags::VALIDATION_INDIRECT_CALL);
        descriptor.memory_budget_thresholds.for_resource_creation = Some(MEMORY_BUDGET);
        let mut adapters =
            pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(apis));
        let computes = wgpu::DownlevelFlags::COMPUTE_SHADERS;
        adapters.retain(|adapter| adapter.get_downlevel_capabilities().flags.contains(computes));
        crate::sort::short(&mut adapters, |adapter| rank(&adapter.get_info()));
        adapters
    };
    [&LOADED[usize::from(gl)]].into_iter().flat_map(move |loaded| loaded.get_or_init(load))
}

/// All adapters, best first.
fn all() -> impl Iterator<Item = AdapterRef> {
    let groups = [[false, false], [false, true], [true, false], [true, true]].into_iter();
    groups.flat_map(|[software, gl]| {
        of_api(gl).filter(move |adapter| rank(&adapter.get_info()).0 == software)
    })
}

/// Picks round-robin among the `candidates` that rank equal to the first. Processes that share a
/// machine have different values of `turn`, and so get a GPU each.
pub(crate) fn take_turn<T, R: PartialEq>(
    mut candidates: impl Iterator<Item = T>,
    rank: impl Fn(&T) -> R,
    turn: usize,
) -> Option<T> {
    let mut equals = vec![candidates.next()?];
    let best = rank(&equals[0]);
    equals.extend(candidates.take(turn).take_while(|other| rank(other) == best));
    Some(equals.swap_remove(turn % equals.len()))
}

fn in_turn(candidates: impl Iterator<Item = AdapterRef>, turn: usize) -> Option<AdapterRef> {
    take_turn(candidates, |adapter| rank(&adapter.get_info()), turn)
}

/// The adapter that `auto` would take.
pub(crate) fn best_suitable(turn: usize) -> Option<AdapterRef> {
    in_turn(of_api(false).filter(|adapter| is_suitable(adapter)), turn)
}

/// The best adapter, or the best one whose number, API or name matches `wanted`.
pub(crate) fn find(wanted: Option<&str>, turn: usize) -> Result<AdapterRef> {
    let Some(wanted) = wanted else {
        let cause =
            "no Vulkan, Metal, DX12 or GL driver was found; install one, or use the CPU back end";
        return in_turn(all(), turn).ok_or_else(|| Error::NoAdapter(cause.into()));
    };
    let text = wanted.to_lowercase();
    let has_api = |adapter: &AdapterRef| adapter.get_info().backend.to_string() == text;
    let has_name = |adapter: &AdapterRef| adapter.get_info().name.to_lowercase().contains(&text);
    let chosen = (text.parse().ok().and_then(|number: usize| all().nth(number)))
        .or_else(|| in_turn(of_api(text == "gl").filter(has_api), turn))
        .or_else(|| in_turn(all().filter(has_name), turn));
    chosen.ok_or_else(|| {
        let describe = |adapter: &Adapter| format!("{} on {}", adapter.name, adapter.api);
        let names: Vec<String> = devices().iter().map(describe).collect();
        let present = if names.is_empty() { "none".to_owned() } else { names.join("; ") };
        Error::NoAdapter(format!("none matches \"{wanted}\"; this machine has: {present}"))
    })
}

/// The devices of this process. They stay open, since opening one can take seconds.
static OPEN: Mutex<Vec<(AdapterRef, Context)>> = Mutex::new(Vec::new());

/// Whether `auto` has a device that costs nothing to open.
pub(crate) fn is_suitable_one_open() -> bool {
    lock(&OPEN).iter().any(|(adapter, _)| is_suitable(adapter))
}

pub(crate) fn open(adapter: AdapterRef) -> Result<Context> {
    let mut open = lock(&OPEN);
    open.retain(|(other, context)| *other != adapter || !context.is_lost());
    if let Some((_, context)) = open.iter().find(|(other, _)| *other == adapter) {
        return Ok(context.clone());
    }
    let descriptor = wgpu::DeviceDescriptor {
        required_features: adapter.features() & (Features::SHADER_F64 | Features::TIMESTAMP_QUERY),
        required_limits: adapter.limits(),
        ..Default::default()
    };
    let (device, queue) = pollster::block_on(adapter.request_device(&descriptor))
        .map_err(|cause| Error::Device(cause.to_string()))?;
    let context = Context::new(device, queue);
    open.push((adapter, context.clone()));
    Ok(context)
}
