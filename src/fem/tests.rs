//! The paper's identities, and its penalty constants.

use approx::assert_relative_eq;
use sprs::CsMat;

use super::forms::closed_form;
use crate::backend::{Change, Operations, Restricted};
use crate::testing::plain::{assert_close, assert_same_matrix, at_unknowns, times};
use crate::testing::{deep, noise};
use crate::{Boundary, Error, Grid, Options, Penalty, Point, Problem, Solver};

const LAMBDA: f64 = 100.0;
/// The Dirichlet value at the left end, the Neumann value at the right, and the source.
const DATA: [f64; 3] = [0.7, -1.3, 2.0];

/// The paper's interval, with a fixed penalty.
fn interval(cells: usize, [left, right]: [f64; 2]) -> Solver {
    let h = 1.0 / cells as f64;
    let problem = Problem::new(Grid::new([0.0], [1.0], cells).unwrap())
        .domain("a", move |[x, ..]: Point| (1.0 - left) * h - x)
        .domain("b", move |[x, ..]: Point| x - 1.0 + (1.0 - right) * h)
        .source(DATA[2])
        .boundary(Boundary::dirichlet(DATA[0]).on("a"))
        .boundary(Boundary::neumann(DATA[1]).on("b"));
    Solver::new(&problem, &Options { penalty: Penalty::Fixed(LAMBDA), alpha: 3.0, ..deep() })
        .unwrap()
}

/// The paper's 1D matrices and vectors.
struct Paper {
    n: usize,
    theta: [f64; 2],
}

impl Paper {
    fn matrix(&self, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> CsMat<f64> {
        let mut matrix = sprs::TriMat::new((self.n + 1, self.n + 1));
        entries.into_iter().for_each(|(i, j, value)| matrix.add_triplet(i, j, value));
        matrix.to_csr()
    }

    /// The share of cell `i` that is inside.
    fn share(&self, i: usize) -> f64 {
        if i == 0 {
            self.theta[0]
        } else if i == self.n - 1 {
            self.theta[1]
        } else {
            1.0
        }
    }

    fn a_i(&self) -> CsMat<f64> {
        let cell = |i: usize| {
            [(i, i, 1.0), (i, i + 1, -1.0), (i + 1, i, -1.0), (i + 1, i + 1, 1.0)]
                .map(|(r, c, sign)| (r, c, sign * self.share(i) * self.n as f64))
        };
        self.matrix((0..self.n).flat_map(cell))
    }

    fn a_b(&self) -> CsMat<f64> {
        let t = self.theta[0];
        self.matrix(
            [(0, 0, -t), (0, 1, t), (1, 0, t - 1.0), (1, 1, 1.0 - t)]
                .map(|(i, j, value)| (i, j, value * self.n as f64)),
        )
    }

    fn a_b_n(&self) -> CsMat<f64> {
        let (n, t) = (self.n, self.theta[1]);
        self.matrix(
            [(n - 1, n - 1, 1.0 - t), (n - 1, n, t - 1.0), (n, n - 1, t), (n, n, -t)]
                .map(|(i, j, value)| (i, j, value * n as f64)),
        )
    }

    fn a(&self) -> CsMat<f64> {
        let t = self.theta[0];
        let a_lambda = self.matrix(
            [
                (0, 0, t * t),
                (0, 1, t * (1.0 - t)),
                (1, 0, t * (1.0 - t)),
                (1, 1, (1.0 - t).powi(2)),
            ]
            .map(|(i, j, value)| (i, j, LAMBDA * value)),
        );
        &(&(&self.a_i() + &self.a_b()) + &self.a_b().transpose_into().to_csr()) + &a_lambda
    }

    fn f_i(&self) -> Vec<f64> {
        let mut load = vec![0.0; self.n + 1];
        for i in 0..self.n {
            let (t, (near, far)) = (self.share(i), if i == 0 { (1, 0) } else { (i, i + 1) });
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
    assert_same_matrix(
        &galerkin,
        &interval(PAPER.n / 2, PAPER.coarser().theta).system().unwrap().matrix,
        1e-13,
        "ours",
    );
}

#[test]
fn splitting_the_residual_is_standard_restriction() {
    let (mut solver, n) = (interval(PAPER.n, PAPER.theta), PAPER.n);
    let data = crate::fem::Data::of(&solver.discretisation.forms.problem);
    let (unit, cpu, u) = (
        solver.discretisation.forms.units.flux(),
        &mut solver.system.cpu,
        (0..=n).map(noise).collect::<Vec<_>>(),
    );
    let operators = cpu.levels.operators.clone();
    crate::fem::Load::new(&solver.discretisation, &data, &mut cpu.outer[0].f, false).unwrap();
    u.iter()
        .enumerate()
        .for_each(|(i, &value)| cpu.outer[0].u[operators[0].layout.address([i, 0, 0])] = value);
    cpu.update(0, Change::None, 1.0).unwrap();
    cpu.restrict_load(0, Restricted::Residual(unit)).unwrap();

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
    assert_close(&at_unknowns(&operators[1], &cpu.outer[1].f), &split, 1e-6, "the coarse residual");
}

/// The constant C of a problem with Dirichlet data on its level set, with next to no snapping.
fn constant(
    grid: Grid,
    level_set: impl Fn(Point) -> f64 + Send + Sync + 'static,
    penalty: Penalty,
) -> crate::Result<f64> {
    let problem =
        Problem::new(grid).domain("cut", level_set).boundary(Boundary::dirichlet(0.0).on("cut"));
    let options = Options { penalty, alpha: 9.0, ..deep() };
    Ok(Solver::new(&problem, &options)?.discretisation.forms.largest_penalty() / options.gamma)
}

/// `h C` of the first cell of a grid whose level set has these values at that cell's corners.
fn cell_constant(corners: [f64; 4], penalty: Penalty) -> f64 {
    let grid = Grid::with_cells([0.0, 0.0], [8.0, 1.0], [8, 1]).unwrap();
    let level_set =
        move |[x, y, _]: Point| corners[usize::from(x > 0.5) + 2 * usize::from(y > 0.5)];
    let problem =
        Problem::new(grid).domain("cut", level_set).boundary(Boundary::dirichlet(0.0).on("cut"));
    let solver = Solver::new(&problem, &Options { penalty, alpha: 9.0, ..deep() }).unwrap();
    solver.discretisation.forms.materials[0][0].penalty / deep().gamma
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
            assert_relative_eq!(
                cell_constant([-1.0, outer(a), outer(b), 1.0], penalty),
                expected,
                max_relative = 1e-10
            );
        }
        for (a, b, expected) in quadrilaterals {
            assert_relative_eq!(
                cell_constant([-1.0, outer(a), -1.0, outer(b)], penalty),
                expected,
                max_relative = 1e-10
            );
        }
    }
    assert_relative_eq!(
        cell_constant([-1.0, -1.0, -1.0, 1.0], Penalty::Local),
        1.761096134276,
        max_relative = 1e-10
    );
    assert_relative_eq!(
        cell_constant([-1.0, -1.0, -1.0, 1.0], Penalty::ClosedForm),
        18f64.sqrt(),
        max_relative = 1e-14
    );
}

#[test]
fn the_closed_forms_agree_with_the_eigenproblem_on_any_cut() {
    for i in 0..60 {
        let [a, b] = [noise(2 * i), noise(2 * i + 1)].map(|random| 1e-3f64.powf(random * random));
        let eigenvalue = |corners| cell_constant(corners, Penalty::Local);
        assert_relative_eq!(
            eigenvalue([-1.0, outer(a), outer(b), 1.0]),
            closed_form::triangle(a, b),
            max_relative = 1e-8
        );
        assert_relative_eq!(
            eigenvalue([-1.0, outer(a), -1.0, outer(b)]),
            closed_form::quadrilateral(a, b),
            max_relative = 1e-7
        );
        assert!(eigenvalue([-1.0, -a / (1.0 - a), -b / (1.0 - b), 1.0]) <= 18f64.sqrt());
    }
}

#[test]
fn the_global_constant_of_a_straight_cut_is_one_over_its_width() {
    for dim in 1..=3 {
        let grid = Grid::new(vec![0.0; dim], vec![1.0; dim], 8).unwrap();
        for penalty in [Penalty::Local, Penalty::Global] {
            assert_relative_eq!(
                constant(grid, |[x, ..]| x - 0.9, penalty).unwrap(),
                1.0 / 0.025,
                max_relative = 1e-6
            );
        }
    }
}

#[test]
fn a_given_penalty_must_exceed_the_global_constant() {
    let of_disk = |penalty| {
        constant(
            Grid::new([0.0, 0.0], [1.0, 1.0], 24).unwrap(),
            |[x, y, _]| (x - 0.52).hypot(y - 0.5) - 0.4,
            penalty,
        )
    };
    let (global, local) = (of_disk(Penalty::Global).unwrap(), of_disk(Penalty::Local).unwrap());
    assert!(global < local, "{global} against {local}");
    assert!(of_disk(Penalty::Fixed(0.5 * (global + local))).is_ok());
    let error = of_disk(Penalty::Fixed(0.99 * global)).unwrap_err();
    assert!(
        matches!(error, Error::PenaltyTooSmall { needed, .. } if (needed / global - 1.0).abs() < 1e-9),
        "{error}"
    );
}

/// The corner tetrahedron is self-similar, so its constant is inverse to its size, however small.
#[test]
fn the_penalty_is_safe_on_slivers_at_any_corner() {
    let scaled = |size: f64, corner: f64| {
        let level_set =
            move |point: Point| point.iter().map(|x| (x - corner).abs()).sum::<f64>() - size;
        size * constant(Grid::new([0.0; 3], [8.0; 3], 8).unwrap(), level_set, Penalty::Local)
            .unwrap()
    };
    for (size, corner) in [(1e-2, 0.0), (1e-5, 0.0), (1e-5, 8.0), (1e-5, 4.0)] {
        assert_relative_eq!(scaled(size, corner), scaled(0.5, 0.0), max_relative = 1e-6);
    }
}
