//! The paper's identities, and its penalty constants.

use sprs::CsMat;

use super::forms::closed_form;
use super::{Data, Load};
use crate::backend::{Change, Operations, Restricted};
use crate::testing::plain::{assert_close, assert_same_matrix, at_unknowns, times};
use crate::testing::{deep, noise, unit_box};
use crate::{Boundary, Error, Field, Grid, Options, Penalty, Point, Problem, Result, Solver};

const LAMBDA: f64 = 100.0;
/// The Dirichlet value at the left end, the Neumann value at the right, and the source.
const DATA: [f64; 3] = [0.7, -1.3, 2.0];

/// The paper's interval, with a fixed penalty.
fn interval(cells: usize, [left, right]: [f64; 2]) -> Solver {
    let h = 1.0 / cells as f64;
    let problem = unit_box(&[cells])
        .domain("a", move |[x, ..]: Point| (1.0 - left) * h - x)
        .domain("b", move |[x, ..]: Point| x - 1.0 + (1.0 - right) * h)
        .source(DATA[2])
        .boundary(Boundary::dirichlet(DATA[0]).on("a"))
        .boundary(Boundary::neumann(DATA[1]).on("b"));
    Solver::new(&problem, &Options { penalty: Penalty::Fixed(LAMBDA), alpha: 3.0, ..deep() })
        .unwrap()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    approx::assert_relative_eq!(found, expected, max_relative = tolerance);
}

/// The paper's 1D matrices and vectors.
struct Paper {
    n: usize,
    theta: [f64; 2],
}

impl Paper {
    /// The sum of `scale` times some element matrices, each given with its cell.
    fn matrix(&self, scale: f64, elements: &[(usize, [[f64; 2]; 2])]) -> CsMat<f64> {
        let mut matrix = sprs::TriMat::new((self.n + 1, self.n + 1));
        for (cell, element) in elements {
            for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                matrix.add_triplet(cell + i, cell + j, scale * element[i][j]);
            }
        }
        matrix.to_csr()
    }

    /// The fraction of cell `i` that is inside.
    fn fraction(&self, i: usize) -> f64 {
        match i {
            0 => self.theta[0],
            _ if i == self.n - 1 => self.theta[1],
            _ => 1.0,
        }
    }

    fn a_i(&self) -> CsMat<f64> {
        let elements = (0..self.n).map(|i| self.fraction(i)).map(|t| [[t, -t], [-t, t]]);
        self.matrix(self.n as f64, &Vec::from_iter(elements.enumerate()))
    }

    fn a_b(&self) -> CsMat<f64> {
        let t = self.theta[0];
        self.matrix(self.n as f64, &[(0, [[-t, t], [t - 1.0, 1.0 - t]])])
    }

    fn a_b_n(&self) -> CsMat<f64> {
        let t = self.theta[1];
        self.matrix(self.n as f64, &[(self.n - 1, [[1.0 - t, t - 1.0], [t, -t]])])
    }

    fn a(&self) -> CsMat<f64> {
        let (t, s) = (self.theta[0], 1.0 - self.theta[0]);
        let a_lambda = self.matrix(LAMBDA, &[(0, [[t * t, t * s], [t * s, s * s]])]);
        &(&(&self.a_i() + &self.a_b()) + &self.a_b().transpose_into().to_csr()) + &a_lambda
    }

    fn f_i(&self) -> Vec<f64> {
        let mut load = vec![0.0; self.n + 1];
        for i in 0..self.n {
            let (t, (near, far)) = (self.fraction(i), if i == 0 { (1, 0) } else { (i, i + 1) });
            load[near] += DATA[2] * (t - 0.5 * t * t) / self.n as f64;
            load[far] += DATA[2] * 0.5 * t * t / self.n as f64;
        }
        load
    }

    /// `load + F^B + F^λ + F^N` for the values `a` and `b` at the ends.
    fn with_ends(&self, mut load: Vec<f64>, a: f64, b: f64) -> Vec<f64> {
        let (n, [left, right]) = (self.n, self.theta);
        load[0] += a * (LAMBDA * left - n as f64);
        load[1] += a * (LAMBDA * (1.0 - left) + n as f64);
        load[n - 1] += b * (1.0 - right);
        load[n] += b * right;
        load
    }

    fn coarser(&self) -> Self {
        Self { n: self.n / 2, theta: self.theta.map(|theta| 0.5 * (1.0 + theta)) }
    }
}

const PAPER: Paper = Paper { n: 16, theta: [0.3, 0.6] };

#[test]
fn the_1d_system_is_the_papers_entry_by_entry() {
    let system = interval(PAPER.n, PAPER.theta).system().unwrap();
    assert_same_matrix(&system.matrix, &PAPER.a(), 1e-13, "A");
    assert_close(&system.rhs, &PAPER.with_ends(PAPER.f_i(), DATA[0], DATA[1]), 1e-14, "F");
}

#[test]
fn in_1d_the_galerkin_product_is_direct_assembly() {
    let solver = interval(PAPER.n, PAPER.theta);
    let mut galerkin = solver.system.cpu.levels.operators[1].assemble().matrix;
    galerkin.scale(solver.discretisation.forms.units.flux());
    assert_same_matrix(&galerkin, &PAPER.coarser().a(), 1e-13, "the paper's matrix for 2h");
    let ours = interval(PAPER.n / 2, PAPER.coarser().theta).system().unwrap().matrix;
    assert_same_matrix(&galerkin, &ours, 1e-13, "ours");
}

#[test]
fn splitting_the_residual_is_standard_restriction() {
    let (mut solver, n) = (interval(PAPER.n, PAPER.theta), PAPER.n);
    let (forms, cpu) = (&solver.discretisation.forms, &mut solver.system.cpu);
    let [fine, coarse] = [0, 1].map(|level| cpu.levels.operators[level].addresses());
    Load::new(&solver.discretisation, &Data::of(&forms.problem), &mut cpu.outer[0].f, false)
        .unwrap();
    let u = Vec::from_iter((0..=n).map(noise));
    fine.iter().zip(&u).for_each(|(&at, &value)| cpu.outer[0].u[at as usize] = value);
    cpu.update(0, Change::None, 1.0).unwrap();
    cpu.restrict_load(0, Restricted::Residual(forms.units.flux())).unwrap();

    let applied = times(&(&(&PAPER.a_i() + &PAPER.a_b()) + &PAPER.a_b_n()), &u);
    let r: Vec<f64> =
        PAPER.f_i().iter().zip(applied).map(|(load, product)| load - product).collect();
    let weighted = (0..=n).step_by(2).map(|i| {
        r[i] + 0.5 * (r.get(i.wrapping_sub(1)).unwrap_or(&0.0) + r.get(i + 1).unwrap_or(&0.0))
    });
    let r_a = DATA[0] - (PAPER.theta[0] * u[0] + (1.0 - PAPER.theta[0]) * u[1]);
    let r_b = DATA[1] - (u[n] - u[n - 1]) * n as f64;
    let split = PAPER.coarser().with_ends(weighted.collect(), r_a, r_b);
    // The residual passes through single precision.
    assert_close(&at_unknowns(&coarse, &cpu.outer[1].f), &split, 1e-6, "the coarse residual");
}

/// A solver with Dirichlet data on its level set, and next to no snapping.
fn cut(grid: Grid, level_set: impl Into<Field>, penalty: Penalty) -> Result<Solver> {
    let problem = Problem::new(grid).domain("cut", level_set);
    let options = Options { penalty, alpha: 9.0, ..deep() };
    Solver::new(&problem.boundary(Boundary::dirichlet(0.0).on("cut")), &options)
}

/// The largest constant C of that solver.
fn constant(grid: Grid, level_set: impl Into<Field>, penalty: Penalty) -> Result<f64> {
    Ok(cut(grid, level_set, penalty)?.discretisation.forms.largest_penalty() / deep().gamma)
}

/// `h C` of the first cell of a grid whose level set has these values at that cell's corners.
fn cell_constant(corners: [f64; 4], penalty: Penalty) -> f64 {
    let grid = Grid::with_cells([0.0, 0.0], [8.0, 1.0], [8, 1]).unwrap();
    let psi = move |[x, y, _]: Point| corners[usize::from(x > 0.5) + 2 * usize::from(y > 0.5)];
    cut(grid, psi, penalty).unwrap().discretisation.forms.constants[0][0].penalty / deep().gamma
}

/// The value at the outer end of an edge that is cut at θ, with -1 at the inner end.
fn outer(theta: f64) -> f64 {
    (1.0 - theta) / theta
}

#[test]
fn the_eigenproblem_and_the_closed_forms_give_the_reference_constants() {
    let triangles =
        [(1.0, 1.0, 4.242640687119), (0.3, 0.8, 13.559006038284), (0.9, 0.05, 94.206758863336)];
    let quadrilaterals = [
        (0.5, 0.5, 2.0),
        (0.3, 0.8, 2.819692807076),
        (0.9, 0.05, 4.131383822895),
        (0.01, 0.02, 82.551853415601),
    ];
    for penalty in [Penalty::Local, Penalty::ClosedForm] {
        for (a, b, expected) in triangles {
            assert_near(cell_constant([-1.0, outer(a), outer(b), 1.0], penalty), expected, 1e-10);
        }
        for (a, b, expected) in quadrilaterals {
            assert_near(cell_constant([-1.0, outer(a), -1.0, outer(b)], penalty), expected, 1e-10);
        }
    }
    let pentagon = [-1.0, -1.0, -1.0, 1.0];
    assert_near(cell_constant(pentagon, Penalty::Local), 1.761096134276, 1e-10);
    assert_near(cell_constant(pentagon, Penalty::ClosedForm), 18f64.sqrt(), 1e-14);
}

#[test]
fn the_closed_forms_agree_with_the_eigenproblem_on_any_cut() {
    for i in 0..60 {
        let [a, b] = [noise(2 * i), noise(2 * i + 1)].map(|random| 1e-3f64.powf(random * random));
        let eigenvalue = |corners| cell_constant(corners, Penalty::Local);
        let (triangle, trapezium) = (closed_form::triangle(a, b), closed_form::quadrilateral(a, b));
        assert_near(eigenvalue([-1.0, outer(a), outer(b), 1.0]), triangle, 1e-8);
        assert_near(eigenvalue([-1.0, outer(a), -1.0, outer(b)]), trapezium, 1e-7);
        assert!(eigenvalue([-1.0, -a / (1.0 - a), -b / (1.0 - b), 1.0]) <= 18f64.sqrt());
    }
}

#[test]
fn the_global_constant_of_a_straight_cut_is_one_over_its_width() {
    for dim in 1..=3 {
        let grid = Grid::new(vec![0.0; dim], vec![1.0; dim], 8).unwrap();
        for penalty in [Penalty::Local, Penalty::Global] {
            let found = constant(grid, |[x, ..]: Point| x - 0.9, penalty).unwrap();
            assert_near(found, 1.0 / 0.025, 1e-6);
        }
    }
}

#[test]
fn a_given_penalty_must_exceed_the_global_constant() {
    let grid = Grid::new([0.0, 0.0], [1.0, 1.0], 24).unwrap();
    let disk = |[x, y, _]: Point| (x - 0.52).hypot(y - 0.5) - 0.4;
    let of_disk = |penalty| constant(grid, disk, penalty);
    let (global, local) = (of_disk(Penalty::Global).unwrap(), of_disk(Penalty::Local).unwrap());
    assert!(global < local, "{global} against {local}");
    assert!(of_disk(Penalty::Fixed(0.5 * (global + local))).is_ok());
    let error = of_disk(Penalty::Fixed(0.99 * global)).unwrap_err();
    let Error::PenaltyTooSmall { needed, .. } = error else { panic!("{error}") };
    assert!((needed / global - 1.0).abs() < 1e-9, "{needed} against {global}");
}

/// The corner tetrahedron is self-similar, so its constant is inverse to its size, however small.
#[test]
fn the_penalty_is_safe_on_slivers_at_any_corner() {
    let grid = Grid::new([0.0; 3], [8.0; 3], 8).unwrap();
    let scaled = |size: f64, corner: f64| {
        let level_set = move |at: Point| at.iter().map(|x| (x - corner).abs()).sum::<f64>() - size;
        size * constant(grid, level_set, Penalty::Local).unwrap()
    };
    for (size, corner) in [(1e-2, 0.0), (1e-5, 0.0), (1e-5, 8.0), (1e-5, 4.0)] {
        assert_near(scaled(size, corner), scaled(0.5, 0.0), 1e-6);
    }
}
