//! The integration tests, in one binary to save link time.

#[cfg(feature = "cli")]
mod cli;
