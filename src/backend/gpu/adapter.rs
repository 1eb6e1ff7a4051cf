//! Finding an adapter, and opening a device on it.

use std::sync::OnceLock;

use wgpu::{Backends, DeviceType, Features};

use super::context::Context;
use crate::error::{Error, Result};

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
    /// The most that a shader can see of a buffer. A longer vector is bound in parts.
    pub max_binding_bytes: u64,
    /// The largest buffer, which limits the size of a vector.
    pub max_buffer_bytes: u64,
    /// The most workgroups along one axis of a dispatch.
    pub max_groups: u32,
}

/// The adapters of this machine, best first. The variable `WGPU_BACKEND` limits the APIs.
pub fn devices() -> Vec<Adapter> {
    let automatic = best().filter(|adapter| !is_software(adapter));
    let describe = |adapter: &wgpu::Adapter| {
        let (info, limits) = (adapter.get_info(), adapter.limits());
        Adapter {
            api: info.backend.to_string(),
            kind: kind(info.device_type).1.to_owned(),
            name: info.name,
            software: is_software(adapter),
            shader_f64: adapter.features().contains(Features::SHADER_F64),
            auto: automatic == Some(adapter),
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

fn is_software(adapter: &wgpu::Adapter) -> bool {
    adapter.get_info().device_type == DeviceType::Cpu
}

/// Loading a driver is slow, so each is loaded once, and GL only when it is reached.
pub(super) fn all() -> impl Iterator<Item = &'static wgpu::Adapter> {
    static FOUND: [OnceLock<Vec<wgpu::Adapter>>; 2] = [OnceLock::new(), OnceLock::new()];
    FOUND.iter().zip([Backends::PRIMARY, Backends::GL]).flat_map(|(found, apis)| {
        found.get_or_init(|| {
            let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
            descriptor.backends &= apis;
            let mut adapters =
                pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(apis));
            adapters.retain(|adapter| {
                adapter
                    .get_downlevel_capabilities()
                    .flags
                    .contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
            });
            adapters.sort_by_key(|adapter| kind(adapter.get_info().device_type).0);
            adapters
        })
    })
}

fn best() -> Option<&'static wgpu::Adapter> {
    all().next()
}

impl Context {
    /// Whether the best adapter is real hardware.
    pub fn has_hardware() -> bool {
        best().is_some_and(|adapter| !is_software(adapter))
    }

    /// Opens the adapter that `wanted` names, or the best one.
    pub fn open(wanted: Option<&str>) -> Result<Self> {
        let adapter = match wanted {
            Some(wanted) => find(wanted)?,
            None => best().ok_or_else(|| {
                Error::NoAdapter("no Vulkan, Metal, DX12 or GL driver was found; install one, or use the CPU back end".into())
            })?,
        };
        let descriptor = wgpu::DeviceDescriptor {
            required_features: adapter.features()
                & (Features::SHADER_F64 | Features::TIMESTAMP_QUERY),
            required_limits: adapter.limits(),
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(adapter.request_device(&descriptor))
            .map_err(|cause| Error::Device(cause.to_string()))?;
        Ok(Self::new(device, queue))
    }
}

/// The adapter with this number, this API, or this in its name.
fn find(wanted: &str) -> Result<&'static wgpu::Adapter> {
    let text = wanted.to_lowercase();
    let found = (text.parse().ok().and_then(|number: usize| all().nth(number)))
        .or_else(|| all().find(|adapter| adapter.get_info().backend.to_string() == text))
        .or_else(|| all().find(|adapter| adapter.get_info().name.to_lowercase().contains(&text)));
    found.ok_or_else(|| {
        let names: Vec<String> = devices()
            .iter()
            .map(|adapter| format!("{} on {}", adapter.name, adapter.api))
            .collect();
        let present = if names.is_empty() { "none".to_owned() } else { names.join("; ") };
        Error::NoAdapter(format!("none matches \"{wanted}\"; this machine has: {present}"))
    })
}
