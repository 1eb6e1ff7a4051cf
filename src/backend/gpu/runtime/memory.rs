//! How much memory a device has.

use wgpu::DeviceType;

/// Whether a device of this kind works in the machine's own memory.
pub(crate) fn shares_memory(device: &wgpu::Device) -> bool {
    matches!(device.adapter_info().device_type, DeviceType::Cpu | DeviceType::IntegratedGpu)
}

/// The bytes of a device's own memory. Only Vulkan tells them.
pub(crate) fn of_device(device: &wgpu::Device) -> Option<u64> {
    if shares_memory(device) { None } else { largest_heap(device) }
}

#[cfg(any(windows, target_os = "linux"))]
pub(crate) fn largest_heap(device: &wgpu::Device) -> Option<u64> {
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
pub(crate) fn largest_heap(_: &wgpu::Device) -> Option<u64> {
    None
}
