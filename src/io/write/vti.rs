//! VTK image data: the solution at the nodes, for ParaView and VisIt.

use std::io::{self, Write};

use bytemuck::{Pod, cast_slice};

use super::atomic::Sink;
use super::lines;
use super::vtk::{self, Array, Item};
use crate::grid::{Grid, Point};
use crate::problem::{Place, Points, Problem};
use crate::solution::Solution;

pub(super) fn write(solution: &Solution, out: &mut Sink) -> io::Result<()> {
    let grid = solution.grid();
    let extent = grid.nodes().map(|count| format!("0 {}", count - 1)).join(" ");
    let origin = grid.point([0; 3], [0.0; 3]).map(|x| format!("{x:e}")).join(" ");
    // VTK wants a positive spacing along the missing axes too.
    let spacing = grid.spacing().map(|h| format!("{:e}", h.max(grid.unit()))).join(" ");
    let start = format!(
        r#"  <ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">
    <Piece Extent="{extent}">
      <PointData Scalars="u" Vectors="gradient">"#
    );
    let nodes: usize = grid.nodes().iter().product();
    let array = |name, kind, components, size: usize, write| {
        Item::Array(Array { name, kind, components, bytes: nodes * components * size, write })
    };
    let values = |out: &mut Sink| by_lines(grid, out, |j, k, line| solution.line(j, k, line));
    let gradients =
        |out: &mut Sink| by_lines(grid, out, |j, k, line| solution.gradient_line(j, k, line));
    let level_set = |out: &mut Sink| write_level_set(solution, out);
    let mask = |out: &mut Sink| write_mask(solution, out);
    let extended = |out: &mut Sink| by_lines(grid, out, solution.extended_lines());
    let material = |out: &mut Sink| match solution.problem().image {
        Some(_) => by_lines(grid, out, |j, k, numbers: &mut [i32]| {
            numbers.fill(0);
            solution.for_materials(j, k, |i, _, material| numbers[i] = material as i32);
        }),
        None => write_material(solution.problem(), out),
    };
    let flux_density = |out: &mut Sink| write_flux_density(solution, out);
    let mut items = vec![
        Item::Markup(start),
        array("u", "Float64", 1, 8, &values),
        array("gradient", "Float64", 3, 8, &gradients),
        array("level_set", "Float64", 1, 8, &level_set),
        array("mask", "UInt8", 1, 1, &mask),
        array("u_extended", "Float64", 1, 8, &extended),
        array("material", "Int32", 1, 4, &material),
    ];
    if solution.problem().is_between_plates {
        items.push(array("flux_density", "Float64", 3, 8, &flux_density));
    }
    items.push(Item::Markup("      </PointData>\n    </Piece>\n  </ImageData>".into()));
    vtk::write("ImageData", &items, out)
}

/// Writes what `fill(j, k, line)` gives for each line of nodes.
fn by_lines<T: Pod>(
    grid: &Grid,
    out: &mut impl Write,
    mut fill: impl FnMut(usize, usize, &mut [T]),
) -> io::Result<()> {
    let mut line = vec![T::zeroed(); grid.nodes()[0]];
    lines(grid).try_for_each(|(j, k)| {
        fill(j, k, &mut line);
        out.write_all(cast_slice(&line))
    })
}

fn write_mask(solution: &Solution, out: &mut Sink) -> io::Result<()> {
    let mut values = vec![0.0; solution.grid().nodes()[0]];
    by_lines(solution.grid(), out, |j, k, mask: &mut [u8]| {
        solution.line(j, k, &mut values);
        mask.iter_mut().zip(&values).for_each(|(inside, u)| *inside = u8::from(!u.is_nan()));
    })
}

/// `-k ∇u`.
fn write_flux_density(solution: &Solution, out: &mut Sink) -> io::Result<()> {
    let grid = solution.grid();
    by_lines(grid, out, |j, k, densities: &mut [Point]| {
        solution.gradient_line(j, k, densities);
        solution.for_materials(j, k, |i, at, material| {
            let ([diffusion, _], mut value) = (solution.problem().coefficients_of(material), [0.0]);
            diffusion.function.at(Points { grid, at: &[at], normals: &[] }, &mut value);
            densities[i] = densities[i].map(|slope| -value[0] * slope);
        });
    })
}

/// The largest of the level sets, which is negative just where all are; -1 if there is none. That
/// of an image crosses zero just outside its voxels.
fn write_level_set(solution: &Solution, out: &mut Sink) -> io::Result<()> {
    let grid = solution.grid();
    if solution.problem().image.is_some() {
        return by_lines(grid, out, |j, k, line: &mut [f64]| {
            solution.line(j, k, line);
            line.iter_mut().for_each(|value| *value = if value.is_nan() { 1.0 } else { -1e-3 });
        });
    }
    let xs = grid.abscissae(0.0);
    let domain = &solution.problem().domain;
    let mut sets: Vec<_> = domain.iter().map(|(_, set)| set.function.rows(grid, &xs)).collect();
    let mut line = vec![0.0; xs.len()];
    by_lines(grid, out, |j, k, largest: &mut [f64]| {
        let [_, y, z] = grid.point([0, j, k], [0.0; 3]);
        largest.fill(if sets.is_empty() { -1.0 } else { f64::NAN });
        for set in &mut sets {
            set.fill(y, z, 0, &mut line);
            for (largest, &value) in largest.iter_mut().zip(&line) {
                *largest = value.max(*largest);
            }
        }
    })
}

/// The number, from 1, of the first material whose region holds a node, and 0 if none does. The
/// regions go on past the boundary, so that a clip shows no other number on its surface.
fn write_material(problem: &Problem, out: &mut impl Write) -> io::Result<()> {
    let grid = problem.grid();
    let xs = grid.abscissae(0.0);
    let mut regions = Vec::new();
    for (material, number) in problem.materials.iter().zip(1..) {
        if let Place::Region(region) = &material.place {
            regions.push((region.function.signs(grid, &xs), number));
        }
    }
    let mut signs = vec![0.0; xs.len()];
    by_lines(grid, out, |j, k, numbers: &mut [i32]| {
        let [_, y, z] = grid.point([0, j, k], [0.0; 3]);
        numbers.fill(0);
        for (region, number) in regions.iter_mut().rev() {
            region.fill(y, z, 0, &mut signs);
            let held = numbers.iter_mut().zip(&signs).filter(|(_, sign)| **sign < 0.0);
            held.for_each(|(at, _)| *at = *number);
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
        write_material(&problem, &mut bytes).unwrap();
        assert_eq!(bytes, cast_slice::<i32, u8>(&[1, 2, 2, 1, 0, 0]));
    }
}
