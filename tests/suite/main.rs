//! The integration tests, in one binary to save link time.

mod adapters;
mod banded;
mod buffers;
#[cfg(feature = "files")]
mod cases;
#[cfg(feature = "cli")]
mod cli;
mod embedding;
mod entries;
mod equation;
#[cfg(feature = "cli")]
mod estimates;
mod faults;
#[cfg(feature = "files")]
mod files;
mod images;
mod interfaces;
#[cfg(all(feature = "cli", target_os = "linux"))]
mod interrupt;
mod materials;
#[cfg(feature = "files")]
mod paper;
mod patch;
mod periodic;
#[cfg(feature = "files")]
mod random_assemblies;
mod random_media;
mod random_shapes;
mod reuse;
mod revolution;
mod sharp;
#[cfg(feature = "files")]
mod space;
mod subcells;
mod support;
mod thin;
mod totals;
#[cfg(feature = "files")]
mod touching;
