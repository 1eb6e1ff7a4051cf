//! Matrices assembled entry by entry from the weak form, with none of the solver's short cuts.

use std::array::from_fn;
use std::collections::HashMap;

use sprs::{CsMat, TriMat};

use crate::backend::Transfer;
use crate::fem::Discretisation;
use crate::grid::{Point, Unknown, corner, has_bit};
use crate::operator::Operator;
use crate::problem::Condition;

/// Gauss's five points on `[0, 1]`, exact to degree 9.
const RADIAL: [(f64, f64); 5] = [
    (0.046_910_077_030_668, 0.118_463_442_528_094_54),
    (0.230_765_344_947_158_45, 0.239_314_335_249_683_23),
    (0.5, 64.0 / 225.0),
    (0.769_234_655_052_841_5, 0.239_314_335_249_683_23),
    (0.953_089_922_969_332, 0.118_463_442_528_094_54),
];

/// A shape function and its gradient, in a cell with these sides.
fn shape(dim: usize, sides: Point, c: usize, at: Point) -> (f64, Point) {
    let factor = |axis: usize| if has_bit(c, axis) { at[axis] } else { 1.0 - at[axis] };
    let slope = |axis: usize| if has_bit(c, axis) { 1.0 / sides[axis] } else { -1.0 / sides[axis] };
    let derivative = |along: usize| {
        (0..dim).map(|axis| if axis == along { slope(axis) } else { factor(axis) }).product()
    };
    (
        (0..dim).map(factor).product(),
        from_fn(|axis| if axis < dim { derivative(axis) } else { 0.0 }),
    )
}

fn inner(a: Point, b: Point) -> f64 {
    (0..3).map(|axis| a[axis] * b[axis]).sum()
}

/// The finest matrix in grid units, for Robin coefficients that are constant.
pub fn finest(discretisation: &Discretisation) -> CsMat<f64> {
    let Discretisation { space, forms, operator, .. } = discretisation;
    let (domain, problem, lattice, unknowns) =
        (&space.domain, &forms.problem, space.lattice(), numbers(operator));
    let (dim, mut matrix) = (lattice.dim, TriMat::new((unknowns.len(), unknowns.len())));
    let mut surface = Vec::new();
    let on_boundary_cells = domain.blocks.iter().enumerate().flat_map(|(block, block_forms)| {
        block_forms
            .subcells
            .iter()
            .enumerate()
            .map(move |(number, subcell)| (subcell.cell, Some((block, number))))
    });
    for (cell, place) in
        on_boundary_cells.chain(space.components.interior.members().map(|cell| (cell, None)))
    {
        let mut element = [[0.0; 8]; 8];
        let mut add = |at: Point, form: &dyn Fn((f64, Point), (f64, Point)) -> f64| {
            let shapes: Vec<_> = (0..1 << dim).map(|c| shape(dim, lattice.sides, c, at)).collect();
            (0..1 << dim).for_each(|i| {
                (0..1 << dim).for_each(|j| element[i][j] += form(shapes[i], shapes[j]))
            });
        };
        let block_forms = place.map(|(block, number)| (forms.block(space, block), number));
        let subcell = block_forms.map(|(block_forms, number)| &block_forms.block.subcells[number]);
        let [k, c] = match block_forms {
            Some((block_forms, number)) => {
                [block_forms.materials[number].diffusion, block_forms.materials[number].reaction]
            }
            None => operator.scheme.of_cell(&operator.layout, cell),
        };
        // Cones from one vertex of the region to every facet around it.
        domain.surface(cell, subcell.map_or(0, |subcell| subcell.number), &mut surface);
        let apex = surface[0].vertices[0];
        for facet in &surface {
            let height =
                inner(from_fn(|axis| facet.vertices[0][axis] - apex[axis]), facet.area(dim))
                    * lattice.cell_volume();
            for ((base, weight), (t, radial)) in
                facet.quadrature(dim).flat_map(|point| RADIAL.map(|radial| (point, radial)))
            {
                let weight = height * weight * radial * t.powi(dim as i32 - 1);
                add(from_fn(|axis| apex[axis] + t * (base[axis] - apex[axis])), &|u, v| {
                    weight * (k * inner(u.1, v.1) + c * u.0 * v.0)
                });
            }
        }
        // The cell stabilisation of a clipped sub-cell of volume fraction v is v (1 - v) times the
        // whole cell's stiffness, less that stiffness by the midpoint rule.
        if let Some(v) =
            subcell.filter(|subcell| subcell.is_clipped()).map(|subcell| subcell.moments.fraction())
        {
            let stabilisation = k * v * (1.0 - v).max(0.0) * lattice.cell_volume();
            for c in 0..8 {
                let gauss = from_fn(|axis| 0.5 + (f64::from(has_bit(c, axis)) - 0.5) / 3f64.sqrt());
                add(gauss, &|u, v| stabilisation / 8.0 * inner(u.1, v.1));
            }
            add([0.5; 3], &|u, v| -stabilisation * inner(u.1, v.1));
        }
        for (block_forms, number) in block_forms.into_iter() {
            let penalty = k * block_forms.materials[number].penalty;
            for (facet, condition) in block_forms.facets(number) {
                let (normal, measure) = facet.normal_and_measure(lattice);
                // Juntunen and Stenberg's form has ε, the inverse of the Robin coefficient.
                let epsilon = match problem
                    .boundaries
                    .get(condition as usize)
                    .map(|boundary| &boundary.condition)
                {
                    Some(Condition::Dirichlet) if !facet.whole_face => 0.0,
                    Some(Condition::Robin { coefficient }) => {
                        1.0 / (coefficient.function.constant(&problem.grid).unwrap()
                            * forms.units.per_surface())
                    }
                    _ => continue,
                };
                for (at, weight) in facet.quadrature(dim) {
                    add(at, &|u, v| {
                        let (du, dv) = (k * inner(u.1, normal), k * inner(v.1, normal));
                        let nitsche =
                            (penalty * u.0 * v.0 - du * v.0 - u.0 * dv - epsilon * du * dv)
                                / (1.0 + epsilon * penalty);
                        weight
                            * measure
                            * if epsilon * penalty >= 1.0 { u.0 * v.0 / epsilon } else { nitsche }
                    });
                }
            }
        }
        let unknown =
            |c| subcell.map_or(Unknown::standard(corner(cell, c)), |subcell| subcell.unknown(c));
        let ranks: Vec<_> =
            (0..1 << dim).filter_map(|c| Some((c, *unknowns.get(&unknown(c))?))).collect();
        ranks.iter().for_each(|&(i, row)| {
            ranks.iter().for_each(|&(j, column)| matrix.add_triplet(row, column, element[i][j]))
        });
    }
    matrix.to_csr()
}

fn numbers(operator: &Operator) -> HashMap<Unknown, usize> {
    operator.all_unknowns().into_iter().zip(0..).collect()
}

/// The values of the coarse shape functions at the fine nodes. Where `transfer` has a special row,
/// the fine DoF is instead the mean of the coarse DoFs that the row lists.
pub fn prolongation(fine: &Operator, coarse: &Operator, transfer: &Transfer) -> CsMat<f64> {
    let (rows, columns) = (fine.all_unknowns(), numbers(coarse));
    let special: HashMap<_, _> =
        (0..fine.lattice.slabs()).flat_map(|slab| transfer.special(slab)).collect();
    let by_address: HashMap<_, _> =
        columns.keys().map(|&at| (coarse.layout.address_of(at), at)).collect();
    let mut matrix = TriMat::new((rows.len(), columns.len()));
    let ratio: Point = from_fn(|axis| fine.lattice.sides[axis] / coarse.lattice.sides[axis]);
    for (row, unknown) in rows.into_iter().enumerate() {
        let position: Point = from_fn(|axis| unknown.node[axis] as f64 * ratio[axis]);
        let parents: Vec<Unknown> = match special.get(&(fine.layout.address_of(unknown) as usize)) {
            Some(parents) => parents.iter().map(|address| by_address[address]).collect(),
            None => (0..fine.lattice.corners())
                .map(|c| Unknown::standard(corner(position.map(|x| x as usize), c)))
                .collect(),
        };
        let is_special = special.contains_key(&(fine.layout.address_of(unknown) as usize));
        for parent in &parents {
            let weight: f64 = (0..3)
                .map(|axis| 1.0 - (position[axis] - parent.node[axis] as f64).abs())
                .product();
            if weight > 0.0 {
                matrix.add_triplet(
                    row,
                    columns[parent],
                    if is_special { 1.0 / parents.len() as f64 } else { weight },
                );
            }
        }
    }
    matrix.to_csr()
}

pub fn times(matrix: &CsMat<f64>, x: &[f64]) -> Vec<f64> {
    matrix
        .to_csr()
        .outer_iterator()
        .map(|row| row.iter().map(|(j, entry)| entry * x[j]).sum())
        .collect()
}

/// The entries of a vector at the unknowns, in the order of the nodes.
pub fn at_unknowns<T: Copy + Into<f64>>(operator: &Operator, values: &[T]) -> Vec<f64> {
    let value = |unknown| values[operator.layout.address_of(unknown) as usize].into();
    operator.all_unknowns().into_iter().map(value).collect()
}

/// Sets a vector to noise at the unknowns and to zero elsewhere.
pub fn fill_with_noise<T: crate::linalg::Real>(operator: &Operator, values: &mut [T], seed: usize) {
    values.fill(T::default());
    for (rank, unknown) in operator.all_unknowns().into_iter().enumerate() {
        values[operator.layout.address_of(unknown) as usize] =
            T::of(super::noise(rank + (seed << 24)));
    }
}

/// Asserts that two lists agree to `tolerance` times the largest entry of the second.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    let size = expected.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
    assert!(found.len() == expected.len() && size > 0.0, "{what}: nothing to compare");
    for (i, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!(
            (found - expected).abs() <= tolerance * size,
            "{what}: entry {i} is {found}, not {expected}"
        );
    }
}

/// Asserts that each entry of `found - expected` is small beside the diagonal of `expected`.
#[track_caller]
pub fn assert_same_matrix(found: &CsMat<f64>, expected: &CsMat<f64>, tolerance: f64, what: &str) {
    let diagonal = |i: usize| expected.get(i, i).copied().unwrap_or(0.0);
    // The plain product leaves its rounding where a function is constant on an island.
    let largest = expected.data().iter().fold(0.0, |largest: f64, entry| largest.max(*entry));
    for (difference, (i, j)) in (found - &expected.to_csr()).iter() {
        let allowed = tolerance * (diagonal(i) * diagonal(j)).sqrt() + 1e-15 * (1.0 + largest);
        assert!(difference.abs() <= allowed, "{what}: entry ({i}, {j}) is off by {difference:e}");
    }
}
