//! The adapters that the GPU tests run on.

use std::io::Write;
use std::sync::{Mutex, PoisonError};

use ghostmg::wgpu;

/// Calls `test` with the name of each graphics API that has an adapter.
pub fn for_each_api(test: impl FnMut(&str)) {
    for_first_apis(usize::MAX, test);
}

/// Calls `test` with the names of the first `count` graphics APIs that have an adapter.
///
/// With none, the test is skipped and says so, or fails if `GHOSTMG_REQUIRE_GPU=1`.
pub fn for_first_apis(count: usize, mut test: impl FnMut(&str)) {
    // All GL devices share one context, which gives up on a thread that waits for it too long.
    static GL: Mutex<()> = Mutex::new(());
    let mut apis: Vec<String> = ghostmg::devices().into_iter().map(|adapter| adapter.api).collect();
    // Vulkan first.
    apis.sort_by(|a, b| b.cmp(a));
    apis.dedup();
    if apis.is_empty() {
        let required = std::env::var("GHOSTMG_REQUIRE_GPU").is_ok_and(|value| value == "1");
        assert!(!required, "GHOSTMG_REQUIRE_GPU=1, but there is no adapter");
        // Not `eprintln!`, whose output the test harness would hide.
        let name = std::thread::current().name().unwrap_or("a test").to_owned();
        let note = format!("SKIPPED on the GPU, as there is no adapter: {name}\n");
        std::io::stderr().write_all(note.as_bytes()).unwrap();
    }
    for api in apis.iter().take(count) {
        let _turn = (api == "gl").then(|| GL.lock().unwrap_or_else(PoisonError::into_inner));
        test(api);
    }
}

/// A device of our own on `api`, with the limits that `limit` leaves.
pub fn open(api: &str, limit: impl FnOnce(&mut wgpu::Limits)) -> (wgpu::Device, wgpu::Queue) {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.backends = wgpu::Backends::from_comma_list(api);
    let adapter =
        pollster::block_on(wgpu::Instance::new(descriptor).request_adapter(&Default::default()))
            .unwrap();
    let mut required_limits = adapter.limits();
    limit(&mut required_limits);
    let required_features = adapter.features() & wgpu::Features::SHADER_F64;
    pollster::block_on(adapter.request_device(&wgpu::DeviceDescriptor {
        required_features,
        required_limits,
        ..Default::default()
    }))
    .unwrap()
}
