//! The second release, commit 40a8376: what it added to the first, and its answers to rounding.
//!
//! `problems` has the problem files that the first release lacks; `commands.txt` runs those of
//! both. `tight-rock.npy` is a corner of the released array. `data` has the arrays that the release
//! wrote, with their inputs. Its Python programs are in `python/tests/released`.

#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "files")]
mod files;
mod library;
mod programs;
mod types;

#[cfg(feature = "cli")]
#[test]
fn the_cpu_gives_the_released_reports() {
    crate::recorded::assert_same_reports("second", "cpu");
}

#[cfg(feature = "cli")]
#[test]
fn the_gpu_gives_the_released_reports() {
    crate::with_adapter(|| crate::recorded::assert_same_reports("second", "gpu"));
}

/// The path of a file in this folder.
#[cfg(feature = "files")]
fn frozen(name: &str) -> std::path::PathBuf {
    crate::folder("second").join(name)
}
