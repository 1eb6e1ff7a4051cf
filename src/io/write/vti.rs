//! VTK image data: the solution at the nodes, for ParaView and VisIt.

use std::io::{self, Write};
use std::ops::Range;

use bytemuck::{Pod, cast_slice};

use super::tiles::Tiles;
use super::vtk::{self, ArrayHeading};
use crate::grid::{Grid, Lattice, Point};
use crate::io::atomic::FileSink;
use crate::io::lines::lines;
use crate::problem::{Points, Problem};
use crate::solution::Solution;

/// The nodes of one rank's cells.
pub(super) struct NodeBlock<'a> {
    grid: &'a Grid,
    slabs: Range<usize>,
}

/// An array's heading, its bytes a node, and what writes it.
type NodeArray = (ArrayHeading, usize, fn(&Solution, &NodeBlock, &mut FileSink) -> io::Result<()>);

/// The arrays that a solution has.
pub(super) fn columns(solution: &Solution) -> Vec<NodeArray> {
    let mut columns: Vec<NodeArray> = vec![
        (("u", "Float64", 1), 8, |solution, block, out| {
            block.write(out, |j, k, line| solution.line(j, k, line))
        }),
        (("gradient", "Float64", 3), 24, |solution, block, out| {
            block.write(out, |j, k, line| solution.gradient_line(j, k, line))
        }),
        (("level_set", "Float64", 1), 8, write_level_set),
        (("mask", "UInt8", 1), 1, write_mask),
        (("u_extended", "Float64", 1), 8, |solution, block, out| {
            block.write(out, solution.extended_lines())
        }),
        (("material", "Int32", 1), 4, |solution, block, out| match solution.problem().image {
            Some(_) => block.write(out, |j, k, numbers: &mut [i32]| {
                numbers.fill(0);
                solution.for_materials(j, k, |i, _, material| numbers[i] = material as i32);
            }),
            None => write_material(solution.problem(), block, out),
        }),
    ];
    if solution.problem().is_sample {
        columns.push((("flux_density", "Float64", 3), 24, write_flux));
    }
    columns
}

/// Writes this rank's cells.
pub(super) fn write(solution: &Solution, out: &mut FileSink) -> io::Result<()> {
    let block = NodeBlock::new(solution.grid(), solution.partition().slabs());
    vtk::begin("ImageData", out)?;
    writeln!(out, "  <ImageData {}>", block.placement())?;
    writeln!(out, r#"    <Piece Extent="{}">"#, block.extent())?;
    writeln!(out, r#"      <PointData Scalars="u" Vectors="gradient">"#)?;
    let nodes = lines(block.grid, block.slabs.clone()).count() * block.grid.nodes()[0];
    let (columns, mut sizes) = (columns(solution), Vec::new());
    for &(heading, size, _) in &columns {
        vtk::declare(heading, &sizes, out)?;
        sizes.push(nodes * size);
    }
    writeln!(out, "      </PointData>\n    </Piece>\n  </ImageData>")?;
    vtk::append(&sizes, &|i, out| columns[i].2(solution, &block, out), out)
}

impl<'a> NodeBlock<'a> {
    pub fn new(grid: &'a Grid, cells: Range<usize>) -> Self {
        Self { grid, slabs: cells.start..Lattice::new(grid).slabs().min(cells.end + 1) }
    }

    pub fn extent(&self) -> String {
        let mut ends = self.grid.nodes().map(|count| 0..count);
        ends[Lattice::new(self.grid).slab_axis()] = self.slabs.clone();
        ends.map(|nodes| format!("{} {}", nodes.start, nodes.end - 1)).join(" ")
    }

    /// The XML attributes of a data set that consists of just this block.
    pub fn placement(&self) -> String {
        let origin = self.grid.point([0; 3], [0.0; 3]).map(|x| format!("{x:e}")).join(" ");
        // VTK wants a positive spacing along the missing axes too.
        let spacing =
            self.grid.spacing().map(|h| format!("{:e}", h.max(self.grid.unit()))).join(" ");
        format!(r#"WholeExtent="{}" Origin="{origin}" Spacing="{spacing}""#, self.extent())
    }

    /// Writes what `fill(j, k, line)` gives for each line of nodes.
    fn write<T: Pod>(
        &self,
        out: &mut impl Write,
        mut fill: impl FnMut(usize, usize, &mut [T]),
    ) -> io::Result<()> {
        let mut line = vec![T::zeroed(); self.grid.nodes()[0]];
        lines(self.grid, self.slabs.clone()).try_for_each(|(j, k)| {
            fill(j, k, &mut line);
            out.write_all(cast_slice(&line))
        })
    }
}

fn write_mask(solution: &Solution, block: &NodeBlock, out: &mut FileSink) -> io::Result<()> {
    let mut values = vec![0.0; solution.grid().nodes()[0]];
    block.write(out, |j, k, mask: &mut [u8]| {
        solution.line(j, k, &mut values);
        mask.iter_mut().zip(&values).for_each(|(inside, u)| *inside = u8::from(!u.is_nan()));
    })
}

/// Writes the flux density `-k ∇u`.
fn write_flux(solution: &Solution, block: &NodeBlock, out: &mut FileSink) -> io::Result<()> {
    let grid = solution.grid();
    block.write(out, |j, k, densities: &mut [Point]| {
        solution.gradient_line(j, k, densities);
        solution.for_materials(j, k, |i, at, material| {
            let ([diffusion, _], mut value) = (solution.problem().coefficients_of(material), [0.0]);
            diffusion.function.at(Points { grid, at: &[at], normals: &[] }, &mut value);
            densities[i] = densities[i].map(|slope| -value[0] * slope);
        });
    })
}

/// Writes the largest of the level sets, which is negative just where all are; -1 if there is none.
/// For an image it writes a function that crosses zero just outside the voxels.
fn write_level_set(solution: &Solution, block: &NodeBlock, out: &mut FileSink) -> io::Result<()> {
    let grid = solution.grid();
    if solution.problem().image.is_some() {
        return block.write(out, |j, k, line: &mut [f64]| {
            solution.line(j, k, line);
            line.iter_mut().for_each(|value| *value = if value.is_nan() { 1.0 } else { -1e-3 });
        });
    }
    let xs = grid.abscissae(0.0);
    let domain = &solution.problem().domain;
    let mut sets: Vec<_> = domain.iter().map(|(_, set)| set.function.rows(grid, &xs)).collect();
    let tiles = Tiles::new(grid, domain.iter().map(|(_, set)| set), |bounds| {
        let least = bounds.iter().fold(f64::NEG_INFINITY, |least, at| at.0.max(least));
        bounds.iter().map(|at| at.1 >= least).collect()
    });
    let mut line = vec![0.0; xs.len()];
    block.write(out, |j, k, largest: &mut [f64]| {
        let [_, y, z] = grid.point([0, j, k], [0.0; 3]);
        largest.fill(if sets.is_empty() { -1.0 } else { f64::NAN });
        for (set, nodes) in tiles.along(j, k) {
            sets[set].fill(y, z, nodes.start, &mut line[..nodes.len()]);
            for (largest, &value) in largest[nodes].iter_mut().zip(&line) {
                *largest = value.max(*largest);
            }
        }
    })
}

/// Writes the number, from 1, of the first material whose region holds a node, or 0. The regions
/// extend past the boundary, so that a viewer's clip shows no other number on its surface.
fn write_material(problem: &Problem, block: &NodeBlock, out: &mut impl Write) -> io::Result<()> {
    let grid = problem.grid();
    let xs = grid.abscissae(0.0);
    let regions = || problem.level_sets().skip(problem.domain.len());
    let tiles = Tiles::new(grid, regions(), |bounds| {
        let covering = bounds.iter().position(|at| at.1 < 0.0).unwrap_or(bounds.len());
        bounds.iter().enumerate().map(|(number, at)| number <= covering && at.0 < 0.0).collect()
    });
    let mut regions = Vec::from_iter(regions().map(|region| region.function.signs(grid, &xs, 0.0)));
    let mut signs = vec![0.0; xs.len()];
    block.write(out, |j, k, numbers: &mut [i32]| {
        let [_, y, z] = grid.point([0, j, k], [0.0; 3]);
        numbers.fill(0);
        for (region, nodes) in tiles.along(j, k).rev() {
            regions[region].fill(y, z, nodes.start, &mut signs[..nodes.len()]);
            let inside = numbers[nodes].iter_mut().zip(&signs).filter(|(_, sign)| **sign < 0.0);
            inside.for_each(|(at, _)| *at = region as i32 + 1);
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::Material;

    #[test]
    fn the_first_material_that_holds_a_node_gives_its_number() {
        let problem = Problem::new(Grid::with_cells([0.0; 2], [2.0, 1.0], [2, 1]).unwrap())
            .material(Material::region(|[x, ..]: Point| x - 0.5))
            .material(Material::region(|[_, y, _]: Point| y - 0.5));
        let mut bytes = Vec::new();
        write_material(&problem, &NodeBlock::new(problem.grid(), 0..1), &mut bytes).unwrap();
        assert_eq!(bytes, cast_slice::<i32, u8>(&[1, 2, 2, 1, 0, 0]));
    }
}
