//! Refusing work that cannot fit, before it is allocated.

use crate::error::{Error, Result};

/// Less than this is taken to fit without asking the system.
const SMALL: f64 = 256e6;

/// Fails if `what` needs more `bytes` than this process can still get.
pub(crate) fn check(what: &str, bytes: f64) -> Result<()> {
    match (bytes > SMALL).then(available).flatten() {
        Some(free) if bytes > free => Err(Error::TooLarge(format!(
            "{what} needs about {:.1} GB of memory, but only {:.1} GB is available",
            bytes * 1e-9,
            free * 1e-9
        ))),
        _ => Ok(()),
    }
}

/// Gives freed memory back to the system. glibc keeps it otherwise, where large vectors, which are
/// mapped, cannot use it.
pub(crate) fn release() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        unsafe extern "C" {
            safe fn malloc_trim(pad: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}

/// The bytes that the machine and the process's control group can still give, where known.
fn available() -> Option<f64> {
    let mut system = sysinfo::System::new().ok()?;
    system.refresh_memory();
    // A group's file cache counts as used, but gives way.
    let limits = system.cgroup_limits();
    let group = limits.map_or(u64::MAX, |limits| limits.total_memory.saturating_sub(limits.rss));
    Some(system.available_memory().min(group) as f64).filter(|&bytes| bytes > 0.0)
}
