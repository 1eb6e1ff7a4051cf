//! The first release, commit caaaf6e. Its reports pin the physical values only: iteration counts,
//! unknown counts, the wording of messages and the discretisation error may change.

#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "files")]
mod files;
pub mod library;
#[cfg(feature = "cli")]
mod reports;
mod types;

/// The path of a file in this folder.
#[cfg(feature = "files")]
fn frozen(name: &str) -> std::path::PathBuf {
    crate::folder("first").join(name)
}
