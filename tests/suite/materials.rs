//! Materials, and walls, gaps and layers thinner than a cell, however they lie on the grid.

use std::f64::consts::{PI, TAU};

use approx::{assert_abs_diff_eq, assert_relative_eq};
use ghostmg::{Boundary, Field, Grid, Material, Point, Problem, ProblemFile, Shape};
use proptest::prelude::*;

use crate::support::{cpu, on_every_back_end, order, seeded, solve, unit_box, with_tolerance};

/// A flat layer through the unit box.
#[derive(Clone, Copy, Debug)]
struct Layer {
    dim: usize,
    normal: Point,
    /// Its middle passes through the point that has this for every coordinate.
    middle: f64,
    thickness: f64,
}

const CELLS: [usize; 3] = [32, 24, 8];

impl Layer {
    fn new(dim: usize, mut way: Point, middle: f64, cells_thick: f64) -> Self {
        way[dim..].fill(0.0);
        let normal = way.map(|part| part / way[0].hypot(way[1]).hypot(way[2]));
        Self { dim, normal, middle, thickness: cells_thick / CELLS[dim - 1] as f64 }
    }

    fn problem(self) -> Problem {
        Problem::new(unit_box(self.dim, CELLS[self.dim - 1]))
    }

    fn height(self, at: Point) -> f64 {
        (0..3).map(|axis| self.normal[axis] * (at[axis] - self.middle)).sum()
    }

    fn at_height(self, height: f64) -> Point {
        self.normal.map(|part| self.middle + height * part)
    }

    /// Negative inside for a `sign` of 1: a formula with a kink, one without, or a closure.
    fn level_set(self, form: usize, sign: f64) -> Field {
        let term = |axis: usize| {
            format!("{} * ({} - {})", self.normal[axis], ["x", "y", "z"][axis], self.middle)
        };
        let (height, half) =
            ((0..self.dim).map(term).collect::<Vec<_>>().join(" + "), self.thickness / 2.0);
        match form {
            0 => Field::formula(&format!("{sign} * (abs({height}) - {half})")).unwrap(),
            1 => Field::formula(&format!("{sign} * (({height})^2 - {half}^2)")).unwrap(),
            _ => Field::from(move |at: Point| sign * (self.height(at).abs() - half)),
        }
    }

    /// The field of a unit flux density across it.
    fn exact(self, diffusion: f64, contact: f64) -> impl Fn(Point) -> f64 + Copy {
        move |at| {
            let (depth, thickness) = (self.height(at) + self.thickness / 2.0, self.thickness);
            let jumps = f64::from(depth > 0.0) + f64::from(depth > thickness);
            depth + (diffusion.recip() - 1.0) * depth.clamp(0.0, thickness) + contact * jumps
        }
    }

    fn check(self, form: usize, diffusion: f64, contact: f64) {
        let material =
            Material::region(self.level_set(form, 1.0)).diffusion(diffusion).contact(contact);
        let exact = self.exact(diffusion, contact);
        let problem = self.problem().material(material).boundary(Boundary::dirichlet(exact));
        let solution = solve(&problem, &with_tolerance(&cpu(), 1e-10));
        let (report, size) = (solution.report(), 1.0 + self.thickness / diffusion);
        assert!(report.iterations <= 9 && report.warnings.is_empty(), "{self:?}: {report:?}");
        for at in [-0.3, -0.51 * self.thickness, 0.2 * self.thickness, 0.51 * self.thickness]
            .map(|s| self.at_height(s))
        {
            assert_abs_diff_eq!(solution.value(at).unwrap(), exact(at), epsilon = 1e-4 * size);
        }
    }
}

fn layers() -> impl Strategy<Value = Layer> {
    let (slope, thickness) = (|| -1.0..1.0, (-2.0..0.4).prop_map(|power| 10f64.powf(power)));
    (1..=3usize, slope(), slope(), 0.45..0.55, thickness)
        .prop_map(|(dim, b, c, middle, thickness)| Layer::new(dim, [0.7, b, c], middle, thickness))
}

fn centred_box(dim: usize, cells: usize) -> Grid {
    Grid::new(vec![-1.0; dim], vec![1.0; dim], cells).unwrap()
}

fn distance(at: Point, centre: Point) -> f64 {
    (at[0] - centre[0]).hypot(at[1] - centre[1]).hypot(at[2] - centre[2])
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_flat_layer_is_exact(layer in layers(), form in 0..2usize, power in -4.0..4.0, touch: bool) {
        layer.check(2 * form, 10f64.powf(power), 0.1 * f64::from(touch));
    }

    #[test]
    fn a_film_insulates_and_a_foil_is_an_electrode(layer in layers(), form in 0..3usize) {
        let half = layer.thickness / 2.0;
        let exact = move |at: Point| if layer.height(at) < 0.0 { layer.height(at) + half } else { 7.0 };
        let problem = (layer.problem().domain("sheet", layer.level_set(form, -1.0)))
            .boundary(Boundary::dirichlet(0.0).on("sheet").only_where(move |at| layer.height(at) < 0.0))
            .boundary(Boundary::dirichlet(exact).on("box"));
        let mut options = with_tolerance(&cpu(), 1e-10);
        // Snapping would move a thick sheet.
        options.alpha = 8.0;
        let solution = solve(&problem, &options);
        // Without a kink, a sheet of a few cells is interpolated as any smooth shape is.
        let bound = if form == 1 { 0.02 * layer.thickness } else { 1e-6 };
        for at in [-0.2, -1.1 * half, 1.1 * half].map(|height| layer.at_height(height)) {
            prop_assert!((solution.value(at).unwrap() - exact(at)).abs() < bound);
        }
        prop_assert_eq!(solution.value(layer.at_height(0.0)), None);
    }

    #[test]
    fn a_round_gap_or_coating_has_its_resistance(x in -0.05..0.05, y in -0.05..0.05, power in -2.0..0.0, coated: bool) {
        let (r, outer) = (move |at: Point| distance(at, [x, y, 0.0]), 0.5 + 10f64.powf(power) / 32.0);
        let (ends, mut resistance) = (if coated { [0.25, 0.9] } else { [0.5, outer] }, (outer / 0.5).ln());
        let mut problem = Problem::new(centred_box(2, 64))
            .domain("inner", move |at| ends[0] - r(at))
            .domain("outer", move |at| r(at) - ends[1])
            .boundary(Boundary::dirichlet(1.0).on("inner"))
            .boundary(Boundary::dirichlet(0.0));
        if coated {
            let coat = Material::region(move |at| (0.5 - r(at)).max(r(at) - outer));
            (problem, resistance) = (problem.material(coat.diffusion(1e-3)), 999.0 * resistance + 3.6f64.ln());
        }
        let report = solve(&problem, &cpu()).report().clone();
        assert_relative_eq!(report.boundaries[0].flux, TAU / resistance, max_relative = 0.01);
        prop_assert!(report.iterations <= 11 && report.warnings.is_empty(), "{report:?}");
    }

    #[test]
    fn a_wire_or_a_particle_is_named(dim in 2..=3usize, x in -0.5..0.5, y in -0.5..0.5, tilt in -0.4..0.4, power in -2.0..-0.4, round: bool) {
        let (cells, slope) = (if dim == 2 { 32 } else { 10 }, tilt * f64::from(dim == 3));
        let radius = 10f64.powf(power) * 2.0 / cells as f64;
        let length = if round { 1.0 } else { 0.0 };
        let wire = move |at: Point| radius - distance([at[0] - slope * at[2], at[1], length * at[2]], [x, y, length * slope]);
        let problem = (Problem::new(centred_box(dim, cells)).domain("wire", wire))
            .boundary(Boundary::dirichlet(1.0).on("wire"))
            .boundary(Boundary::dirichlet(0.0));
        let report = solve(&problem, &cpu()).report().clone();
        prop_assert!(report.warnings.iter().any(|text| text.contains("\"wire\" has a wire")), "{report:?}");
        prop_assert!(report.boundaries[0].flux > 0.0);
    }
}

#[test]
fn interfaces_may_lie_on_grid_lines_and_diagonals() {
    for (dim, contact) in (1..=3).flat_map(|dim| [(dim, 0.0), (dim, 0.1)]) {
        let half_cell = 0.5 / CELLS[dim - 1] as f64;
        Layer::new(dim, [1.0, 0.0, 0.0], 0.5 + half_cell, 1.0).check(0, 1e3, contact);
        Layer::new(dim, [1.0, 0.0, 0.0], 0.5, 2.0).check(2, 1e-3, contact);
        Layer::new(dim, [1.0, 1.0, 0.0], 0.5, 2f64.sqrt()).check(0, 50.0, contact);
    }
}

#[test]
fn several_materials_meet_in_a_cell_and_at_the_boundary() {
    // Diffusions that are products of one factor for each axis carry a flux along x unbent.
    let (a, b) = (0.513, 0.371);
    let exact = move |[x, ..]: Point| x.min(a) + (x - a).max(0.0) / 10.0;
    let corner = Shape::polygon(&[[a, b], [2.0, b], [2.0, 2.0], [a, 2.0]]).unwrap();
    let formula = Field::formula(&format!("max({a} - x, {b} - y)")).unwrap();
    for (dim, corner) in [(2, Field::from(corner)), (2, formula.clone()), (3, formula)] {
        let problem = Problem::new(unit_box(dim, 12))
            .material(Material::region(corner).diffusion(1000.0))
            .material(Material::region(move |[x, ..]: Point| a - x).diffusion(10.0))
            .material(Material::region(move |[_, y, _]: Point| b - y).diffusion(100.0))
            .boundary(Boundary::dirichlet(exact).on("xmax"))
            .boundary(Boundary::dirichlet(0.0).on("xmin"))
            .exact(exact);
        on_every_back_end(|options| {
            let report = solve(&problem, &with_tolerance(options, 1e-11)).report().clone();
            assert!(report.error.unwrap().l2 < 1e-6, "{report:?}");
            assert_relative_eq!(
                report.boundaries[0].flux,
                b + 100.0 * (1.0 - b),
                max_relative = 1e-6
            );
            for (material, volume) in
                report.materials.iter().zip([(1.0 - a) * (1.0 - b), (1.0 - a) * b, a * (1.0 - b)])
            {
                assert_relative_eq!(material.volume, volume, max_relative = 1e-7);
            }
        });
    }
}

#[test]
fn a_sphere_in_a_uniform_field_is_second_order() {
    let centre = [0.013, -0.02, 0.03];
    for k in [1e-4, 10.0] {
        let exact = move |at: Point| {
            (at[0] - centre[0])
                * (1.0 - (k - 1.0) / (k + 2.0) * (0.5 / distance(at, centre)).min(1.0).powi(3))
        };
        let problem = Problem::new(centred_box(3, 16))
            .material(Material::region(move |at| distance(at, centre) - 0.5).diffusion(k))
            .boundary(Boundary::dirichlet(exact))
            .exact(exact);
        assert!(order(&problem, &cpu(), [16, 32]) > 1.8);
    }
}

#[test]
fn a_spherical_gap_coating_or_shell_has_its_resistance_down_to_a_hundredth_of_a_cell() {
    // On a radius of seven cells, the chords sag by twice the thinner one's thickness.
    for (cells_thick, bound) in [(0.6, 0.01), (0.01, 0.04)] {
        let (r, outer) = (|at: Point| distance(at, [0.013, -0.02, 0.0]), 0.7 + cells_thick / 10.0);
        let (layer, whole) =
            (move |at| (0.7 - r(at)).max(r(at) - outer), Problem::new(centred_box(3, 20)));
        let conductance = 4.0 * PI / (1.0 / 0.7 - 1.0 / outer);
        let gap = (whole.clone().domain("inner", move |at| 0.7 - r(at)))
            .domain("outer", move |at| r(at) - outer)
            .boundary(Boundary::dirichlet(1.0).on("inner"))
            .boundary(Boundary::dirichlet(0.0));
        let coating = (whole.clone().domain("core", move |at| 0.4 - r(at)))
            .material(Material::region(layer).diffusion(1e-7))
            .boundary(Boundary::dirichlet(1e7).on("core"))
            .boundary(Boundary::dirichlet(0.0));
        // This one's flux is its area, which steps between the cells would add to.
        let shell = whole.domain("shell", layer).reaction(1.0).boundary(Boundary::neumann(1.0));
        let area = 4.0 * PI * (0.49 + outer * outer);
        for (problem, flux) in [(gap, conductance), (coating, conductance), (shell, area)] {
            let report = solve(&problem, &cpu()).report().clone();
            assert_relative_eq!(report.boundaries[0].flux, flux, max_relative = bound);
            assert!(report.warnings.is_empty(), "{cells_thick}: {report:?}");
        }
    }
}

#[test]
fn a_condition_that_is_chosen_by_the_normal_applies_on_the_gap_facets_too() {
    let text = r#"
        grid = { min = [-1, -1, -1], max = [1, 1, 1], cells = 16 }
        domain.shell = "abs(hypot(x - 0.013, y + 0.02, z - 0.007) - 0.77) - 0.07"
        boundary = [{ where = "nx*x + ny*y + nz*z < 0", dirichlet = 1 }, { dirichlet = 0 }]
    "#;
    let problem = ProblemFile::parse(text).unwrap().problem().unwrap();
    let flux = solve(&problem, &cpu()).report().boundaries[0].flux;
    assert_relative_eq!(flux, 4.0 * PI / (1.0 / 0.7 - 1.0 / 0.84), max_relative = 0.03);
}

#[test]
fn each_of_many_layers_in_one_formula_is_found() {
    let layer = |i: i32| format!("abs(x + 0.1 * y - {})", 0.13 + 0.11 * f64::from(i));
    let layers: Vec<String> = (0..8).map(layer).collect();
    let region = Field::formula(&format!("min({}) - 1e-3", layers.join(", "))).unwrap();
    let problem = Problem::new(unit_box(2, 48)).material(Material::region(region));
    let report = solve(&problem.boundary(Boundary::dirichlet(0.0)), &cpu()).report().clone();
    assert_relative_eq!(report.materials[0].volume, 8.0 * 2e-3, max_relative = 1e-8);
}

#[test]
fn a_wire_on_a_plane_of_symmetry_is_named() {
    for radius in [0.003, 0.03] {
        let problem = Problem::new(centred_box(2, 32))
            .domain("wire", move |at| radius - distance(at, [-1.0, 0.23, 0.0]))
            .boundary(Boundary::dirichlet(1.0).on("wire"))
            .boundary(Boundary::dirichlet(0.0).on("xmax"));
        assert!(solve(&problem, &cpu()).report().warnings.concat().contains("has a wire"));
    }
}

#[test]
fn a_layer_is_found_in_a_function_that_is_smooth_or_rough_or_in_step_with_the_samples() {
    let h = 1.0 / 16.0;
    let rough = "0.03 * (2 + sin(17 * x + 5 * y) * cos(19 * y - 3 * z) + 0.5 * sin(18 * z))";
    let s = format!("(x - 0.52) / {h}");
    for (dim, (wall, cells_thick)) in [2, 3].into_iter().flat_map(|dim| {
        let rough = if dim == 2 { rough.replace('z', "0") } else { rough.into() };
        let walls = [
            (format!("{rough} * (({s})^2 - 0.005^2)"), 0.01),
            (format!("min({rough}, {h} * (abs({s}) - 0.005))"), 0.01),
            (format!("{rough} * (1 - e * exp(-({s} / 0.05)^2))"), 0.1),
            ("cos(0.05 * pi) - cos(2 * pi * (24 * x - 0.3))".into(), 0.8),
        ];
        walls.map(|wall| (dim, wall))
    }) {
        let problem = Problem::new(unit_box(dim, 16))
            .material(Material::region(Field::formula(&wall).unwrap()))
            .boundary(Boundary::dirichlet(0.0));
        let volume = solve(&problem, &cpu()).report().materials[0].volume;
        assert!((volume / (cells_thick * h) - 1.0).abs() < 0.01, "{wall} in {dim}D: {volume}");
    }
}

#[test]
fn gradients_are_second_order_on_each_side_of_an_interface() {
    let inside = |[x, y, _]: Point| x.hypot(y) - 0.4;
    let exact =
        move |at: Point| at[0] * (1.0 - 0.6 * (0.16 / (at[0] * at[0] + at[1] * at[1])).min(1.0));
    let [coarse, fine] = [64, 256].map(|cells| {
        let problem =
            Problem::new(centred_box(2, cells)).material(Material::region(inside).diffusion(4.0));
        let solution =
            solve(&problem.boundary(Boundary::dirichlet(exact)), &with_tolerance(&cpu(), 1e-11));
        let error = |i: i32| {
            let ((sin, cos), r) =
                (f64::from(i).sin_cos(), if i % 2 == 0 { 0.399999 } else { 0.400001 });
            let slope = if r < 0.4 { 0.4 } else { 1.0 + 0.6 * (cos * cos - sin * sin) };
            (solution.gradient([r * cos, r * sin]).unwrap()[0] - slope).abs()
        };
        (0..200).map(error).sum::<f64>() / 200.0
    });
    assert!((coarse / fine).log(4.0) > 1.7 && fine < 2e-3, "{coarse}, {fine}");
}

#[test]
fn a_diffusion_that_jumps_off_the_grid_lines_gets_a_warning() {
    for (formula, is_warned) in [
        ("if(x < 0.5, 1, 10)", false),
        ("if(x < 0.51, 1, 0.49 + x)", false),
        ("if(x < 0.51, 1, 10)", true),
        ("if(abs(x - 0.51) < 1e-4, 1e-3, 1)", true),
    ] {
        let problem = Problem::new(unit_box(2, 16)).diffusion(Field::formula(formula).unwrap());
        let solution = solve(&problem.source(1.0).boundary(Boundary::dirichlet(0.0)), &cpu());
        let mut warnings = solution.report().warnings.iter();
        assert_eq!(warnings.any(|text| text.contains("[[material]]")), is_warned, "{formula}");
    }
}

#[test]
fn a_level_set_that_jumps_past_zero_off_the_grid_lines_gets_a_warning() {
    for (formula, is_warned) in [
        ("if(x < 0.5, -1, 1)", false),
        ("if(x < 0.51, x - 0.3, 1)", false),
        ("abs(mod(x + 0.3 * y, 0.4) - 0.2) - 0.19", false),
        ("if(x < 0.51, -1, 1)", true),
        ("if(abs(x - 0.51 - 0.02 * y) < 1e-4, 1, -1)", true),
    ] {
        let (whole, field) = (Problem::new(unit_box(2, 16)), Field::formula(formula).unwrap());
        for problem in
            [whole.clone().domain("set", field.clone()), whole.material(Material::region(field))]
        {
            let solution = solve(&problem.source(1.0).boundary(Boundary::dirichlet(0.0)), &cpu());
            let warnings = solution.report().warnings.concat();
            assert_eq!(warnings.contains("jumps past zero"), is_warned, "{formula}");
        }
    }
}

#[test]
fn snapping_closes_no_gap() {
    for (low, high) in
        [(-0.02, 0.3), (-1e-12, 0.3), (-0.01, 1.01)].map(|(a, b)| (0.5 + a / 16.0, 0.5 + b / 16.0))
    {
        let whole = Problem::new(unit_box(2, 16));
        let two = whole
            .clone()
            .domain("low", move |[x, ..]: Point| low - x)
            .domain("high", move |[x, ..]: Point| x - high);
        for problem in [two, whole.domain("both", move |[x, ..]: Point| (low - x).max(x - high))] {
            let report =
                solve(&problem.boundary(Boundary::dirichlet(1.0)), &cpu()).report().clone();
            assert_relative_eq!(report.volume, high - low, max_relative = 1e-6);
        }
    }
}

#[test]
fn a_coating_may_end_on_the_boundary() {
    let r = |[x, y, _]: Point| x.hypot(y);
    let problem =
        (Problem::new(centred_box(2, 64)).domain("disk", move |at| r(at) - 0.8).source(1.0))
            .material(Material::region(move |at| (r(at) - 0.799).abs() - 0.001).diffusion(0.01))
            .boundary(Boundary::dirichlet(0.0));
    let centre = 0.25 * 0.798f64.powi(2) + 25.0 * (0.64 - 0.798f64.powi(2));
    assert_relative_eq!(
        solve(&problem, &cpu()).value([0.0, 0.0]).unwrap(),
        centre,
        max_relative = 3e-3
    );
}

#[test]
fn the_corners_of_a_box_are_no_particles() {
    let cube = Field::formula("max(abs(x - 0.5), abs(y - 0.5), abs(z - 0.5)) - 0.25").unwrap();
    let problem =
        Problem::new(unit_box(3, 12)).material(Material::region(cube).power(1.0).contact(1.0));
    let report = solve(&problem.boundary(Boundary::dirichlet(0.0)), &cpu()).report().clone();
    assert!(
        (report.materials[0].volume - 0.125).abs() < 1e-12 && report.warnings.is_empty(),
        "{report:?}"
    );
}

#[test]
fn a_corner_on_the_diagonal_of_its_cell_is_kept() {
    let square = Field::formula("max(abs(x - 0.5), abs(y - 0.5)) - 0.21").unwrap();
    let problem = Problem::new(unit_box(2, 16)).material(Material::region(square).power(1.0));
    let report = solve(&problem.boundary(Boundary::dirichlet(0.0)), &cpu()).report().clone();
    assert_relative_eq!(report.materials[0].volume, 0.42 * 0.42, max_relative = 1e-9);
}
