//! What release 0.1.0 promised: its library, its flags, its problem files and its arrays.
//!
//! This folder is frozen, and shares no code with the other tests. A change that it refuses breaks
//! a user's program, so mend the change. Later releases may add items and keys, and may change
//! iteration counts, unknown counts, the wording of messages and the discretisation error.

#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "files")]
mod files;
mod library;
#[cfg(feature = "cli")]
mod reports;
mod types;

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected} within {tolerance}");
}

/// The path of a file in this folder.
#[cfg(feature = "files")]
fn frozen(name: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release").join(name)
}
