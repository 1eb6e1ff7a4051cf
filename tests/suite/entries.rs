//! Problems with many materials or conditions, each of which must get its own data.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use approx::assert_abs_diff_eq;
use ghostmg::{Boundary, Field, Material, Point, Problem};

use crate::support::{cpu, solve, unit_box, with_tolerance};

fn formula(text: String) -> Field {
    Field::formula(&text).unwrap()
}

#[test]
fn each_material_gives_off_its_own_source() {
    let (grid, side) = (unit_box(2, 96), 0.13);
    let nodal = solve(&Problem::new(grid).boundary(Boundary::dirichlet(5.0)), &cpu());
    let calls = Arc::new(AtomicUsize::new(0));
    let mut problem = Problem::new(grid).boundary(Boundary::dirichlet(0.0));
    let mut powers = Vec::new();
    for at in 0..25 {
        let [a, b] = [at % 5, at / 5].map(|i| 0.1 + 0.2 * f64::from(i));
        let region = formula(format!("max(abs(x - {a}), abs(y - {b})) - {side} / 2"));
        let (material, calls) = (Material::region(region).diffusion(1.0 + a), Arc::clone(&calls));
        let counted = move |at: Point| {
            calls.fetch_add(1, Ordering::Relaxed);
            at[0]
        };
        let (material, mean) = match at % 6 {
            0 => (material.power(b * side * side), b),
            1 => (material.source(counted), a),
            2 => (material.source(formula(format!("if(x > {a} + {side} / 4, 4, 0)"))), 1.0),
            3 => (material.source(&nodal), 5.0),
            4 => (material.source(0.0), 0.0),
            _ => (material, 2.0 * b),
        };
        problem = problem.material(material);
        powers.push(mean * side * side);
    }
    let solution = solve(&problem.source(|at: Point| 2.0 * at[1]), &with_tolerance(&cpu(), 1e-11));
    let interfaces = &solution.report().interfaces;
    assert_eq!(interfaces.len(), powers.len());
    for (interface, power) in interfaces.iter().zip(powers) {
        assert_abs_diff_eq!(interface.flux, -power, epsilon = 1e-2 * side * side);
    }
    // Those four materials have 700 cells in all, and the grid 9,216.
    assert!(calls.load(Ordering::Relaxed) < 4000, "{calls:?}");
}

#[test]
fn each_condition_gets_its_own_boundary() {
    let mut problem = Problem::new(unit_box(2, 128));
    for at in 0..36 {
        let [a, b] = [at % 6, at / 6].map(|i| (f64::from(i) + 0.5) / 6.0);
        let hole = formula(format!("0.03 - max(abs(x - {a}), abs(y - {b}))"));
        let named = Boundary::neumann(f64::from(at)).on(format!("hole {at}"));
        problem = problem.domain(format!("hole {at}"), hole).boundary(named);
    }
    let solution = solve(&problem.boundary(Boundary::dirichlet(0.0)), &cpu());
    for (boundary, at) in solution.report().boundaries.iter().zip(0..36) {
        assert_abs_diff_eq!(boundary.flux, 0.24 * f64::from(at), epsilon = 1e-9);
    }
}
