//! What each release promised: its library, its flags, its problem files and its arrays.
//!
//! Each release has a folder, which is frozen and shares no code with the other tests. A change
//! that it refuses breaks a user's program, so mend the change. Later releases may add items and
//! report keys.
//!
//! To add a release, make a folder like `second` with what is new since the last one, name it
//! below, and run `record.py` with the released binary. The files beside this one serve them all.

#[macro_use]
mod signatures;
#[macro_use]
mod printed;
#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "cli")]
mod recorded;

mod first;
mod second;

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected} within {tolerance}");
}

/// The folder of a release.
#[cfg(feature = "files")]
fn folder(release: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release").join(release)
}

/// Runs a test that needs an adapter. With none, the test is skipped and says so, or fails if
/// `GHOSTMG_REQUIRE_GPU=1`.
fn with_adapter(test: impl FnOnce()) {
    use std::io::Write;
    use std::sync::{Mutex, PoisonError};

    // All GL devices share one context, which gives up on a thread that waits for it too long.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
    if !ghostmg::devices().is_empty() {
        return test();
    }
    let required = std::env::var("GHOSTMG_REQUIRE_GPU").is_ok_and(|value| value == "1");
    assert!(!required, "GHOSTMG_REQUIRE_GPU=1, but there is no adapter");
    // Not `eprintln!`, whose output the test harness would hide.
    let name = std::thread::current().name().unwrap_or("a test").to_owned();
    let note = format!("SKIPPED on the GPU, as there is no adapter: {name}\n");
    std::io::stderr().write_all(note.as_bytes()).unwrap();
}
