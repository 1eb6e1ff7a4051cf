//! Whether a hierarchy fits a device, found out before it is allocated.
//!
//! wgpu also checks each buffer against what the driver says is still free, where it can.

use wgpu::DeviceType;

use super::context::Context;
use super::patch;
use crate::error::{Error, Result};
use crate::operator::{Operator, Scheme};
use crate::options::{Options, Patch};

/// The bytes of the tables for each address, and for each unknown that the patch reaches with its
/// compact vectors.
const TABLE_BYTES: f64 = 3.0;
const REACH_BYTES: f64 = 56.0;

/// Whether a device of this kind works in the machine's own memory.
fn shares_memory(device: &wgpu::Device) -> bool {
    matches!(device.adapter_info().device_type, DeviceType::Cpu | DeviceType::IntegratedGpu)
}

/// The bytes of a device's own memory. Only Vulkan tells them.
pub(super) fn of_device(device: &wgpu::Device) -> Option<u64> {
    if shares_memory(device) { None } else { largest_heap(device) }
}

#[cfg(any(windows, target_os = "linux"))]
pub(super) fn largest_heap(device: &wgpu::Device) -> Option<u64> {
    const DEVICE_LOCAL: u32 = 1;
    // SAFETY: the handles are only asked for properties, and `device` keeps them alive meanwhile.
    let properties = unsafe {
        let raw = device.as_hal::<wgpu::hal::api::Vulkan>()?;
        let instance = raw.shared_instance().raw_instance();
        instance.get_physical_device_memory_properties(raw.raw_physical_device())
    };
    let heaps = properties.memory_heaps_as_slice().iter();
    heaps.filter(|heap| heap.flags.as_raw() & DEVICE_LOCAL != 0).map(|heap| heap.size).max()
}

#[cfg(not(any(windows, target_os = "linux")))]
pub(super) fn largest_heap(_: &wgpu::Device) -> Option<u64> {
    None
}

/// About the bytes that one level takes on a device.
pub(super) fn of_level(context: &Context, operator: &Operator, options: &Options) -> f64 {
    // Four vectors of the cycle; and two of the outer iteration, with its direction.
    let (vectors, widths) = if context.has_f64() { (36, 12) } else { (16, 4) };
    let coefficients = match (&operator.scheme, operator.scheme.cell_coefficients()) {
        (Scheme::Stored(stored), _) => 4 * stored.count,
        (_, cells) => cells.map_or(0, |cells| 4 + 4 * usize::from(cells.reaction.is_some())),
    };
    let row = match patch::place(operator, options) {
        Patch::Cpu => 0,
        Patch::Device => 4 * widths * (1 + 3usize.pow(operator.lattice.dim as u32 - 1)),
    };
    operator.layout.len() as f64 * ((vectors + coefficients) as f64 + TABLE_BYTES)
        + operator.patch.addresses.len() as f64 * REACH_BYTES
        + (operator.patch.rows() * row) as f64
}

/// Fails if the device cannot hold `bytes`.
pub(super) fn check(context: &Context, bytes: f64) -> Result<()> {
    match context.memory {
        Some(memory) if bytes > memory as f64 => Err(Error::DeviceOutOfMemory(format!(
            "this grid needs about {:.0} MB, but the device has {:.0} MB",
            bytes * 1e-6,
            memory as f64 * 1e-6
        ))),
        None if shares_memory(&context.device) => {
            crate::memory::check("this grid's part on the device", bytes)
                .map_err(|cause| Error::DeviceOutOfMemory(cause.to_string()))
        }
        _ => Ok(()),
    }
}
