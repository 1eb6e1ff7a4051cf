//! Result files, each written whole or not at all.

mod atomic;
mod market;
mod nodes;
mod npy;
#[cfg(feature = "cli")]
mod table;
mod vti;
mod vtk;
mod vtp;

use std::path::Path;

pub(crate) use atomic::write_atomically;
pub use atomic::{abandon_unfinished, check_writable, create_folder, write_text};
#[cfg(feature = "cli")]
pub(crate) use table::{Cell, Table};

use super::plot;
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::solution::Solution;

/// Writes a solution in one format.
type Format = fn(&Solution, &mut atomic::Sink) -> std::io::Result<()>;

impl Solution {
    /// Writes the solution in the format that the extension names, in any letter case.
    ///
    /// | extension | contents |
    /// | --- | --- |
    /// | `.vti` | VTK image data with `u`, `gradient`, `level_set`, `mask`, `u_extended` and `material` at the nodes |
    /// | `.vtp` | the boundary as a VTK surface, with `u`, `flux_density` and `boundary` |
    /// | `.npy` | `u` at the nodes, indexed `[x, y, z]`, NaN outside the domain |
    /// | `.csv` | a row for each node of the domain: coordinates, `u` and its gradient |
    /// | `.png` | a curve in 1D, the field in 2D, three slices and the surface in 3D |
    ///
    /// If writing fails, an earlier file of that name stays as it was.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] for any other extension, and [`Error::Write`] if the system refuses.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let format = format_of(path)?;
        write_atomically(path, |out| format(self, out))
    }
}

/// Finds, before a solve, what would stop [`Solution::write`] after it.
pub fn check_output(path: &Path) -> Result<()> {
    format_of(path)?;
    check_writable(path)
}

fn format_of(path: &Path) -> Result<Format> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    match extension.as_str() {
        "vti" => Ok(vti::write),
        "vtp" => Ok(vtp::write),
        "npy" => Ok(npy::write),
        "csv" => Ok(nodes::write),
        "png" => Ok(plot::write_field),
        _ => Err(Error::Invalid(format!(
            "unknown output format for \"{}\": the extension must be .vti, .vtp, .npy, .csv or .png",
            path.display()
        ))),
    }
}

/// The indices `(j, k)` of the grid's x-lines, in the order that makes x fastest and z slowest.
pub(super) fn lines(grid: &Grid) -> impl Iterator<Item = (usize, usize)> + use<> {
    let [_, ny, nz] = grid.nodes();
    (0..nz).flat_map(move |k| (0..ny).map(move |j| (j, k)))
}
