//! VTK polygonal data: the boundary as triangles, or in fewer dimensions as lines or points.

use std::collections::HashMap;
use std::io::{self, Write};

use bytemuck::cast_slice;

use super::vtk;
use crate::grid::Point;
use crate::io::atomic::FileSink;
use crate::solution::{Solution, SurfaceFacet};

/// Corners that are this close, in cells, are one point, if their values agree too.
const WELD: f64 = 1e-9;

pub(super) fn write(solution: &Solution, out: &mut FileSink) -> io::Result<()> {
    let (dim, tiles) = (solution.grid().dim(), solution.surface(true)?);
    let (points, values, corners) = welded(solution, &tiles);
    let ends: Vec<i64> = (1..=tiles.len()).map(|count| (count * dim) as i64).collect();
    let densities: Vec<f64> = tiles.iter().map(|tile| tile.flux_density).collect();
    let boundaries: Vec<u32> = tiles.iter().map(|tile| tile.boundary).collect();

    // VTK takes a string as the numbers of its bytes and a zero, so no name needs escaping.
    let reports = &solution.report().boundaries;
    let bytes =
        reports.iter().flat_map(|report| report.name.bytes().filter(|&byte| byte != 0).chain([0]));
    let names = bytes.map(|byte| byte.cast_signed().to_string()).collect::<Vec<_>>().join(" ");
    let cells = ["Verts", "Lines", "Polys"][dim - 1];
    vtk::begin("PolyData", out)?;
    writeln!(
        out,
        r#"  <PolyData>
    <FieldData>
      <Array type="String" Name="boundary_names" NumberOfTuples="{}" format="ascii">{names}</Array>
    </FieldData>
    <Piece NumberOfPoints="{}" NumberOf{cells}="{}">
      <PointData Scalars="u">"#,
        reports.len(),
        points.len(),
        tiles.len()
    )?;
    let arrays: [(&str, _, &[u8]); 6] = [
        ("PointData", ("u", "Float64", 1), cast_slice(&values)),
        ("CellData", ("flux_density", "Float64", 1), cast_slice(&densities)),
        ("CellData", ("boundary", "Int32", 1), cast_slice(&boundaries)),
        ("Points", ("points", "Float64", 3), cast_slice(&points)),
        (cells, ("connectivity", "Int64", 1), cast_slice(&corners)),
        (cells, ("offsets", "Int64", 1), cast_slice(&ends)),
    ];
    let (mut open, mut sizes) = ("PointData", Vec::new());
    for (element, heading, bytes) in arrays {
        if element != open {
            writeln!(out, "      </{open}>\n      <{element}>")?;
            open = element;
        }
        vtk::declare(heading, &sizes, out)?;
        sizes.push(bytes.len());
    }
    writeln!(out, "      </{cells}>\n    </Piece>\n  </PolyData>")?;
    vtk::append(&sizes, &|i, out| out.write_all(arrays[i].2), out)
}

/// The distinct points, the value at each, and the points of each tile. A viewer needs shared
/// points to shade a surface smoothly.
fn welded(solution: &Solution, tiles: &[SurfaceFacet]) -> (Vec<Point>, Vec<f64>, Vec<i64>) {
    let grid = solution.grid();
    let (origin, step) = (grid.point([0; 3], [0.0; 3]), WELD * grid.unit());
    let size = tiles.iter().flat_map(|tile| tile.values).fold(0.0, |most, u| u.abs().max(most));
    let (mut points, mut values, mut corners) = (Vec::new(), Vec::<f64>::new(), Vec::new());
    let mut numbers: HashMap<[i64; 3], usize> = HashMap::new();
    for (point, value) in
        tiles.iter().flat_map(|tile| tile.corners.into_iter().zip(tile.values).take(grid.dim()))
    {
        let key = [0, 1, 2].map(|axis| ((point[axis] - origin[axis]) / step).round() as i64);
        let number = numbers.entry(key).or_insert(points.len());
        // The solution may jump where two sub-cells or materials touch.
        if values.get(*number).is_none_or(|known| (known - value).abs() > 1e-9 * size) {
            *number = points.len();
            points.push(point);
            values.push(value);
        }
        corners.push(*number as i64);
    }
    (points, values, corners)
}
