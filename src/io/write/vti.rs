//! VTK image data with raw appended arrays, for ParaView and VisIt.

use std::io::{self, Write};

use bytemuck::cast_slice;

use super::atomic::Sink;
use super::lines;
use crate::grid::Grid;
use crate::solution::Solution;

/// The point data in the order of the file: name, type, components, and bytes a node.
const ARRAYS: [(&str, &str, usize, u64); 4] = [
    ("u", "Float64", 1, 8),
    ("gradient", "Float64", 3, 24),
    ("level_set", "Float64", 1, 8),
    ("mask", "UInt8", 1, 1),
];

pub(super) fn write(solution: &Solution, out: &mut Sink) -> io::Result<()> {
    let grid = solution.grid();
    let nodes: u64 = grid.nodes().iter().map(|&count| count as u64).product();
    let lengths = ARRAYS.map(|(.., bytes)| bytes * nodes);
    header(grid, lengths, out)?;

    let [values, gradients, level_set, mask] = lengths.map(u64::to_ne_bytes);
    let mut line = vec![0.0; grid.nodes()[0]];
    out.write_all(&values)?;
    for (j, k) in lines(grid) {
        solution.line(j, k, &mut line);
        out.write_all(cast_slice(&line))?;
    }

    let mut vectors = vec![[0.0; 3]; line.len()];
    out.write_all(&gradients)?;
    for (j, k) in lines(grid) {
        solution.gradient_line(j, k, &mut vectors);
        out.write_all(cast_slice(&vectors))?;
    }

    out.write_all(&level_set)?;
    write_level_set(solution, out)?;

    out.write_all(&mask)?;
    for (j, k) in lines(grid) {
        solution.line(j, k, &mut line);
        let inside: Vec<u8> = line.iter().map(|u| u8::from(!u.is_nan())).collect();
        out.write_all(&inside)?;
    }
    out.write_all(b"\n  </AppendedData>\n</VTKFile>\n")
}

/// The XML up to the first byte of data. It holds no text of the user's.
fn header(grid: &Grid, lengths: [u64; 4], out: &mut Sink) -> io::Result<()> {
    let order = if cfg!(target_endian = "big") { "BigEndian" } else { "LittleEndian" };
    let extent = grid.nodes().map(|count| format!("0 {}", count - 1)).join(" ");
    let origin = grid.point([0; 3], [0.0; 3]).map(|x| format!("{x:e}")).join(" ");
    // VTK wants a positive spacing along the missing axes too.
    let spacing = grid.spacing().map(|h| format!("{:e}", h.max(grid.unit()))).join(" ");
    writeln!(
        out,
        r#"<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="{order}" header_type="UInt64">
  <ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">
    <Piece Extent="{extent}">
      <PointData Scalars="u" Vectors="gradient">"#
    )?;
    let mut offset = 0;
    for ((name, kind, components, _), length) in ARRAYS.into_iter().zip(lengths) {
        writeln!(
            out,
            r#"        <DataArray type="{kind}" Name="{name}" NumberOfComponents="{components}" format="appended" offset="{offset}"/>"#
        )?;
        offset += size_of::<u64>() as u64 + length;
    }
    write!(
        out,
        r#"      </PointData>
    </Piece>
  </ImageData>
  <AppendedData encoding="raw">
   _"#
    )
}

/// The largest of the level sets, which is negative just where all are; -1 if there is none.
fn write_level_set(solution: &Solution, out: &mut Sink) -> io::Result<()> {
    let grid = solution.grid();
    let xs = grid.abscissae(0.0);
    let domain = &solution.problem().domain;
    let mut sets: Vec<_> = domain.iter().map(|(_, set)| set.function.rows(grid, &xs)).collect();
    let (mut largest, mut line) = (vec![0.0; xs.len()], vec![0.0; xs.len()]);
    for (j, k) in lines(grid) {
        let [_, y, z] = grid.point([0, j, k], [0.0; 3]);
        largest.fill(if sets.is_empty() { -1.0 } else { f64::NAN });
        for set in &mut sets {
            set.fill(y, z, 0, &mut line);
            for (largest, &value) in largest.iter_mut().zip(&line) {
                *largest = value.max(*largest);
            }
        }
        out.write_all(cast_slice(&largest))?;
    }
    Ok(())
}
