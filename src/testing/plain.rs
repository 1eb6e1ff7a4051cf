//! Matrices assembled entry by entry from the weak form, with none of the solver's short cuts.

use std::array::from_fn;
use std::collections::HashMap;

use sprs::{CsMat, TriMat};

use crate::backend::Transfer;
use crate::fem::Discretisation;
use crate::grid::{Point, Unknown, corner, has_bit};
use crate::linalg::Real;
use crate::operator::Operator;
use crate::problem::Condition;
use crate::problem::space::{dot, step, sub};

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
    let gradient = from_fn(|axis| if axis < dim { derivative(axis) } else { 0.0 });
    ((0..dim).map(factor).product(), gradient)
}

/// The finest matrix in grid units, for Robin coefficients that are constant.
pub fn finest(discretisation: &Discretisation) -> CsMat<f64> {
    let Discretisation { space, forms, operator, .. } = discretisation;
    let (domain, lattice, unknowns) = (&space.domain, space.lattice(), numbers(operator));
    let (dim, mut matrix) = (lattice.dim, TriMat::new((unknowns.len(), unknowns.len())));
    let (problem, mut surface) = (&forms.problem, Vec::new());
    let subcells = domain.subcells().enumerate().map(|(number, at)| (at.cell, Some(number)));
    for (cell, number) in subcells.chain(space.components.interior.members().map(|at| (at, None))) {
        let mut element = [[0.0; 8]; 8];
        let mut add = |at: Point, form: &dyn Fn((f64, Point), (f64, Point)) -> f64| {
            let shapes: Vec<_> = (0..1 << dim).map(|c| shape(dim, lattice.sides, c, at)).collect();
            for (row, &u) in element.iter_mut().zip(&shapes) {
                row.iter_mut().zip(&shapes).for_each(|(entry, &v)| *entry += form(u, v));
            }
        };
        let subcell = number.map(|number| domain.subcell(number));
        let [k, c] = match number.map(|number| forms.constants_of(space, number)) {
            Some(own) => [own.diffusion, own.reaction],
            None => operator.scheme.of_cell(&operator.layout, cell),
        };
        // Cones from one vertex of the region to every facet around it.
        domain.surface(cell, subcell.map_or(0, |subcell| subcell.number), &mut surface);
        let apex = surface[0].vertices[0];
        for facet in &surface {
            let height = dot(sub(facet.vertices[0], apex), facet.area(dim)) * lattice.cell_volume();
            for (base, weight) in facet.quadrature(dim) {
                for (t, radial) in RADIAL {
                    let weight = height * weight * radial * t.powi(dim as i32 - 1);
                    let at = step(apex, t, sub(base, apex));
                    add(at, &|u, v| weight * (k * dot(u.1, v.1) + c * u.0 * v.0));
                }
            }
        }
        // The cell stabilisation of a clipped sub-cell of volume fraction v is v (1 - v) times the
        // whole cell's stiffness, less that stiffness by the midpoint rule.
        if let Some(v) = subcell.filter(|at| at.is_clipped()).map(|at| at.moments.fraction()) {
            let stabilisation = k * v * (1.0 - v).max(0.0) * lattice.cell_volume();
            for c in 0..8 {
                let gauss = from_fn(|axis| 0.5 + (f64::from(has_bit(c, axis)) - 0.5) / 3f64.sqrt());
                add(gauss, &|u, v| stabilisation / 8.0 * dot(u.1, v.1));
            }
            add([0.5; 3], &|u, v| -stabilisation * dot(u.1, v.1));
        }
        if let Some((block, place)) = number.map(|number| domain.place_of_subcell(number)) {
            let penalty = k * forms.constants[block][place].penalty;
            for (facet, condition) in forms.block(space, block).facets(place) {
                let (normal, measure) = facet.normal_and_measure(lattice);
                // Juntunen and Stenberg's form has ε, the inverse of the Robin coefficient.
                let epsilon =
                    match problem.boundaries.get(condition as usize).map(|at| &at.condition) {
                        Some(Condition::Dirichlet) if !facet.whole_face => 0.0,
                        Some(Condition::Robin { coefficient }) => {
                            let beta = coefficient.function.constant(&problem.grid).unwrap();
                            1.0 / (beta * forms.units.per_surface())
                        }
                        _ => continue,
                    };
                let form = |(u, du): (f64, Point), (v, dv): (f64, Point)| {
                    let (du, dv) = (k * dot(du, normal), k * dot(dv, normal));
                    let nitsche = penalty * u * v - du * v - u * dv - epsilon * du * dv;
                    let ratio = epsilon * penalty;
                    if ratio >= 1.0 { u * v / epsilon } else { nitsche / (1.0 + ratio) }
                };
                for (at, weight) in facet.quadrature(dim) {
                    add(at, &|u, v| weight * measure * form(u, v));
                }
            }
        }
        let unknown =
            |c| subcell.map_or(Unknown::standard(corner(cell, c)), |subcell| subcell.unknown(c));
        let free =
            Vec::from_iter((0..1 << dim).filter_map(|c| Some((c, *unknowns.get(&unknown(c))?))));
        for &(i, row) in &free {
            free.iter().for_each(|&(j, column)| matrix.add_triplet(row, column, element[i][j]));
        }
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
        let listed = special.get(&(fine.layout.address_of(unknown) as usize));
        let around = |c| Unknown::standard(corner(position.map(|x| x as usize), c));
        let parents: Vec<Unknown> = match listed {
            Some(parents) => parents.iter().map(|address| by_address[address]).collect(),
            None => (0..fine.lattice.corners()).map(around).collect(),
        };
        for parent in &parents {
            let along = |axis: usize| 1.0 - (position[axis] - parent.node[axis] as f64).abs();
            let weight: f64 = (0..3).map(along).product();
            if weight > 0.0 {
                let weight = if listed.is_some() { 1.0 / parents.len() as f64 } else { weight };
                matrix.add_triplet(row, columns[parent], weight);
            }
        }
    }
    matrix.to_csr()
}

pub fn times(matrix: &CsMat<f64>, x: &[f64]) -> Vec<f64> {
    let matrix = matrix.to_csr();
    matrix.outer_iterator().map(|row| row.iter().map(|(j, entry)| entry * x[j]).sum()).collect()
}

/// The entries of a vector at the [addresses of the unknowns](Operator::addresses).
pub fn at_unknowns<T: Real>(addresses: &[u32], values: &[T]) -> Vec<f64> {
    addresses.iter().map(|&at| values[at as usize].into()).collect()
}

/// Sets a vector to noise at the `addresses`, and to zero elsewhere.
pub fn fill_with_noise<T: Real>(addresses: &[u32], values: &mut [T], seed: usize) {
    values.fill(T::default());
    for (&at, i) in addresses.iter().zip(seed << 24..) {
        values[at as usize] = T::of(super::noise(i));
    }
}

/// Asserts that two lists agree to `tolerance` times the largest entry of the second.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    let size = expected.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
    assert!(found.len() == expected.len() && size > 0.0, "{what}: nothing to compare");
    for (i, (found, expected)) in found.iter().zip(expected).enumerate() {
        let is_close = (found - expected).abs() <= tolerance * size;
        assert!(is_close, "{what}: entry {i} is {found}, not {expected}");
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
