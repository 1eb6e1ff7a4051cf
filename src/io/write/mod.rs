//! Result files, each written whole or not at all. Every format has a file, and
//! [`Solution::write`] picks one by the extension. `vtk` holds what the three VTK formats share.

mod market;
mod nodes;
mod npy;
mod pvti;
#[cfg(feature = "cli")]
mod table;
mod tiles;
mod vti;
mod vtk;
mod vtp;

use std::path::{Path, PathBuf};

#[cfg(feature = "cli")]
pub(crate) use table::{CsvCell, CsvTable};

use super::atomic::{self, FileSink, check_writable, write_atomically};
use super::plot;
use crate::error::{Error, Result};
use crate::halo::Ranks;
use crate::solution::Solution;

/// Writes a solution in one format.
type FormatWriter = fn(&Solution, &mut FileSink) -> std::io::Result<()>;

impl Solution {
    /// Writes the solution in the format that the extension names, in any letter case.
    ///
    /// | extension | contents |
    /// | --- | --- |
    /// | `.vti` | VTK image data with `u`, `gradient`, `level_set`, `mask`, `u_extended` and `material` at the nodes |
    /// | `.pvti` | the same in a piece for each rank, `u_0.vti` and so on beside `u.pvti` |
    /// | `.vtp` | the boundary as a VTK surface, with `u`, `flux_density` and `boundary` |
    /// | `.npy` | `u` at the nodes, indexed `[x, y, z]`, NaN outside the domain |
    /// | `.csv` | a row for each node of the domain: coordinates, `u` and its gradient |
    /// | `.png` | a curve in 1D, the field in 2D, three slices and the surface in 3D |
    ///
    /// If writing fails, an earlier file of that name stays as it was.
    ///
    /// Several ranks must all call this. They write a `.pvti` in place of a `.vti`, and pass any
    /// other format through rank 0.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] for any other extension, and [`Error::Write`] if the system refuses.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let ranks = &self.partition().ranks;
        let path = &output_name(path.as_ref(), ranks);
        ranks.together(|| match format_of(path)? {
            None => pvti::write(self, path),
            Some(format) if ranks.number() == 0 => write_atomically(path, &|out| format(self, out)),
            Some(format) => format(self, &mut FileSink::new(Box::new(std::io::sink())))
                .map_err(atomic::failure(path)),
        })
    }
}

/// The file that [`Solution::write`] makes of `path`.
pub fn output_name(path: &Path, ranks: &Ranks) -> PathBuf {
    let is_image = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("vti"));
    if is_image && !ranks.is_alone() { path.with_extension("pvti") } else { path.to_owned() }
}

/// Finds, before a solve, what would stop [`Solution::write`] after it.
pub fn check_output(path: &Path, ranks: &Ranks) -> Result<()> {
    let path = &output_name(path, ranks);
    match format_of(path)? {
        Some(_) if ranks.number() > 0 => Ok(()),
        _ => check_writable(path),
    }
}

/// The writer that the extension names; `None` for `.pvti`, which is several files.
fn format_of(path: &Path) -> Result<Option<FormatWriter>> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    match extension.as_str() {
        "vti" => Ok(Some(vti::write)),
        "pvti" => Ok(None),
        "vtp" => Ok(Some(vtp::write)),
        "npy" => Ok(Some(npy::write)),
        "csv" => Ok(Some(nodes::write)),
        "png" => Ok(Some(plot::write_field)),
        _ => Err(Error::Invalid(format!(
            "unknown output format for \"{}\": the extension must be .vti, .pvti, .vtp, .npy, .csv or .png",
            path.display()
        ))),
    }
}
