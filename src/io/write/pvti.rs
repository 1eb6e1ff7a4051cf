//! VTK image data in pieces: a `.vti` from each rank, and a list of them.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::vti::{self, NodeBlock};
use super::vtk;
use crate::error::Result;
use crate::io::atomic::{Draft, FileSink};
use crate::solution::Solution;

/// No file gets its name until all are written, and the list gets it last.
pub(super) fn write(solution: &Solution, path: &Path) -> Result<()> {
    let (partition, ranks) = (solution.partition(), &solution.partition().ranks);
    let own = |out: &mut FileSink| vti::write(solution, out);
    let piece = (!partition.slabs().is_empty())
        .then(|| Draft::write(&piece_name(path, ranks.number()), &own));
    let list =
        (ranks.number() == 0).then(|| Draft::write(path, &|out| write_list(solution, path, out)));
    for draft in [piece.transpose()?, list.transpose()?] {
        ranks.gather::<u8>(&[])?;
        draft.map_or(Ok(()), Draft::publish)?;
    }
    Ok(())
}

fn piece_name(path: &Path, rank: usize) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("_{rank}.vti"));
    path.with_file_name(name)
}

fn write_list(solution: &Solution, path: &Path, out: &mut FileSink) -> io::Result<()> {
    let (grid, partition) = (solution.grid(), solution.partition());
    vtk::begin("PImageData", out)?;
    let placement = NodeBlock::new(grid, 0..partition.lattice.slabs()).placement();
    writeln!(out, r#"  <PImageData {placement} GhostLevel="0">"#)?;
    writeln!(out, r#"    <PPointData Scalars="u" Vectors="gradient">"#)?;
    for ((name, kind, components), ..) in vti::columns(solution) {
        writeln!(
            out,
            r#"      <PDataArray type="{kind}" Name="{name}" NumberOfComponents="{components}"/>"#
        )?;
    }
    writeln!(out, "    </PPointData>")?;
    for rank in (0..partition.ranks.count()).filter(|&rank| !partition.slabs_of(rank).is_empty()) {
        let name = piece_name(path, rank);
        let name = name.file_name().unwrap_or_default().to_string_lossy();
        let source = name.replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;");
        let extent = NodeBlock::new(grid, partition.slabs_of(rank)).extent();
        writeln!(out, r#"    <Piece Extent="{extent}" Source="{source}"/>"#)?;
    }
    writeln!(out, "  </PImageData>\n</VTKFile>")
}
