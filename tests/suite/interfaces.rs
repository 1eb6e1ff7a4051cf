//! Sources, jumps and resistances between materials, and what the report says of them.

use std::f64::consts::PI;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use ghostmg::{
    Boundary, Error, Field, Grid, Image, Interface, Material, Order, Point, Problem, ProblemFile,
    Solver,
};

use crate::support::{cpu, on_both_back_ends, solve, unit_box, with_tolerance};

/// Three layers across x in the unit box: `a`, `b`, and what no material holds.
fn layers(dim: usize) -> Problem {
    Problem::new(unit_box(dim, 10))
        .material(Material::region(|at: Point| at[0] - 0.33).named("a").contact(1.0))
        .material(Material::region(|at: Point| at[0] - 0.6).named("b").contact(2.0))
}

fn refusal(problem: Problem) -> String {
    let error = Solver::new(&problem, &cpu()).unwrap_err();
    assert!(error.is_input());
    error.to_string()
}

#[test]
fn surface_charge() {
    let text = include_str!("../cases/touching/surface-charge.toml");
    let read = |text: &str| ProblemFile::parse(text).unwrap().problem().unwrap();
    on_both_back_ends(|options| {
        let report = solve(&read(text), options).report().clone();
        assert_relative_eq!(report.probes[0].value.unwrap(), 0.25 / PI, max_relative = 5e-3);
        assert_relative_eq!(report.boundaries[0].flux, -1.0, max_relative = 1e-6);
        assert_relative_eq!(report.unclaimed, 3.5 * PI / 3.0, max_relative = 5e-3);
        assert_relative_eq!(report.interfaces[0].measure, PI, max_relative = 5e-3);
        assert_abs_diff_eq!(report.interfaces[0].flux, 0.0, epsilon = 1e-5);

        let solution = solve(&read(&text.replace("\npower = 1", "\njump = 2")), options);
        let bead = &solution.report().materials[0];
        let found = [bead.min, bead.max, solution.value([0.3, 0.3, 0.3]).unwrap()];
        assert_abs_diff_eq!(found[..], [2.0, 2.0, 0.0], epsilon = 1e-11);
    });
}

#[test]
fn a_flat_interface_is_exact() {
    let (source, jump, diffusions) = (3.0, 0.7, [0.25, 8.0]);
    // Off the grid and on it, with a resistance above the penalty's and below it.
    for (dim, place, contact) in (1..=3).flat_map(|dim| {
        [0.43, 0.5].into_iter().flat_map(move |at| [0.0, 1e-4, 2.0].map(|r| (dim, at, r)))
    }) {
        let fluxes = [1.0, 1.0 - source];
        let step = jump - contact * 0.5 * (fluxes[0] + fluxes[1]);
        let exact = move |[x, ..]: Point| match x < place {
            true => fluxes[0] / diffusions[0] * (x - place) + step,
            false => fluxes[1] / diffusions[1] * (x - place),
        };
        let stated = [
            (Interface::between("left", "equation").jump(jump).source(source), fluxes[0]),
            (Interface::around("equation").jump(-jump).power(source), -fluxes[1]),
        ];
        for (interface, flux) in stated {
            let left = Material::region(move |at: Point| at[0] - place).named("left");
            let problem = (Problem::new(unit_box(dim, 8)).diffusion(diffusions[1]))
                .material(left.diffusion(diffusions[0]))
                .interface(interface.contact(contact))
                .boundary(Boundary::dirichlet(exact).on("xmin").on("xmax"));
            let solution = solve(&problem, &with_tolerance(&cpu(), 1e-12));
            for at in [0.1, place - 0.01, place + 0.01, 0.9].map(|x| [x, 0.3, 0.6]) {
                assert_abs_diff_eq!(solution.value(&at[..dim]).unwrap(), exact(at), epsilon = 1e-9);
            }
            let report = solution.report();
            assert_abs_diff_eq!(report.interfaces[0].flux, flux, epsilon = 1e-9);
            assert_abs_diff_eq!(report.boundaries[0].flux, -source, epsilon = 1e-9);
            assert_abs_diff_eq!(report.unclaimed, 1.0 - place, epsilon = 1e-12);
        }
    }
}

/// The errors of `u`, and of the flux into a round inclusion that has a source, a jump and a
/// resistance on its surface.
fn errors_around_a_bead(dim: usize, is_revolved: bool, contact: f64, cells: usize) -> [f64; 2] {
    const RADIUS: f64 = 0.53;
    const DIFFUSIONS: [f64; 2] = [6.0, 1.0];
    const BENDS: [f64; 2] = [0.4, -1.0];
    let radius = |[x, y, z]: Point| x.hypot(y).hypot(z);
    let wave = |side: usize, y: f64| (2.0 * y + PI * side as f64).sin_cos();
    let u = move |side: usize, [x, y, z]: Point| BENDS[side] * (x * x + z * z) + wave(side, y).0;
    let flux = move |side: usize, at @ [x, y, z]: Point| {
        let outward = 2.0 * BENDS[side] * (x * x + z * z) + 2.0 * y * wave(side, y).1;
        DIFFUSIONS[side] * outward / radius(at)
    };
    let across = if dim == 3 || is_revolved { 4.0 } else { 2.0 };
    let source = move |side: usize| {
        move |at: Point| DIFFUSIONS[side] * (4.0 * wave(side, at[1]).0 - across * BENDS[side])
    };
    let interface = (Interface::around("bead").contact(contact))
        .source(move |at| flux(0, at) - flux(1, at))
        .jump(move |at| u(0, at) - u(1, at) + contact * flux(0, at).midpoint(flux(1, at)));
    let mut min = vec![-1.0; dim];
    min[0] = if is_revolved { 0.0 } else { -1.0 };
    let problem = Problem::new(Grid::new(min, vec![1.0; dim], cells).unwrap());
    let bead = Material::region(move |at| radius(at) - RADIUS).named("bead");
    let problem = (if is_revolved { problem.axisymmetric() } else { problem })
        .source(source(1))
        .material(bead.diffusion(DIFFUSIONS[0]).source(source(0)))
        .interface(interface)
        .boundary(Boundary::dirichlet(move |at| u(1, at)));
    let solution = solve(&problem, &cpu());
    assert!(solution.report().iterations <= 8);

    // Between the true surface and the discrete one, the error is the jump itself.
    let spread =
        |i: u32| [0.754_877, 0.569_84, 0.430_159].map(|step| (step * f64::from(i)).fract());
    let points = (1..2000).map(spread).map(|[x, y, z]| [x, 2.0 * y - 1.0, z * f64::from(dim == 3)]);
    let points = Vec::from_iter(points.filter(|&at| (radius(at) - RADIUS).abs() > 0.02));
    let error = |&at: &Point| solution.value(at).unwrap() - u(usize::from(radius(at) > RADIUS), at);
    let squares: f64 = points.iter().map(|at| error(at).powi(2)).sum();
    let volume = PI * RADIUS.powi(2) * if across == 4.0 { 4.0 / 3.0 * RADIUS } else { 1.0 };
    let inflow = solution.report().interfaces[0].flux;
    [(squares / points.len() as f64).sqrt(), inflow - DIFFUSIONS[0] * across * BENDS[0] * volume]
}

#[test]
fn a_curved_interface_is_of_second_order() {
    let kinds = [(2, false, [32, 128]), (2, true, [32, 128]), (3, false, [14, 28])];
    for ((dim, is_revolved, cells), contact) in
        kinds.into_iter().flat_map(|kind| [0.0, 1e-3, 0.3].map(|contact| (kind, contact)))
    {
        let [coarse, fine] = cells.map(|n| errors_around_a_bead(dim, is_revolved, contact, n));
        let orders = [0, 1].map(|i| (coarse[i] / fine[i]).log(cells[1] as f64 / cells[0] as f64));
        assert!(
            orders.iter().all(|&order| order > 1.85),
            "{dim} {is_revolved} {contact}: {orders:?}"
        );
    }
}

#[test]
fn the_first_interface_applies_and_each_material_balances() {
    let problem = (layers(2).boundary(Boundary::dirichlet(0.0).on("xmax")))
        .interface(Interface::between("b", "a").contact(0.5).power(4.0))
        .interface(Interface::around("b").source(Field::with_normal(|_, [nx, ..]| 3.0 * nx)));
    on_both_back_ends(|options| {
        let solution = solve(&problem, &with_tolerance(options, 1e-12));
        let [inner, outer] = &solution.report().interfaces[..] else { panic!("{solution:?}") };
        assert!(inner.between == ["b", "a"] && outer.between == ["b", "equation"]);
        let found = [inner.measure, inner.flux, outer.flux, solution.report().boundaries[0].flux];
        assert_abs_diff_eq!(found[..], [1.0, 4.0, -4.0, -7.0], epsilon = 1e-9);
        // From the right: the layer, half of its resistance at each flux, b, and half of 0.5.
        let in_a = 7.0 * 0.4 + (7.0 + 4.0) + 4.0 * 0.27 + 4.0 * 0.25;
        assert_abs_diff_eq!(solution.value([0.1, 0.5]).unwrap(), in_a, epsilon = 1e-8);
    });
}

#[test]
fn an_insulated_body_counts_the_sources_on_its_interfaces() {
    let heated = |power: f64, jump: f64| {
        let interface = Interface::between("a", "b").power(power).jump(jump).contact(0.0);
        let problem = layers(2).interface(interface).boundary(Boundary::power(-1.0).on("xmax"));
        Solver::new(&problem, &cpu()).and_then(|mut solver| solver.solve())
    };
    let solution = heated(1.0, 0.0).unwrap();
    assert_abs_diff_eq!(solution.gradient([0.8, 0.5]).unwrap()[0], -1.0, epsilon = 1e-6);
    // The large terms of a jump must not hide that the sources do not cancel.
    for jump in [0.0, 1e3] {
        let Err(Error::Incompatible { imbalance, .. }) = heated(2.0, jump) else {
            panic!("{jump}")
        };
        assert_relative_eq!(imbalance, 1.0, max_relative = 1e-9);
    }
    let only_jump = solve(&layers(2).interface(Interface::around("a").jump(1.0)), &cpu());
    let values = [0.1, 0.9].map(|x| only_jump.value([x, 0.5]).unwrap());
    assert_abs_diff_eq!(values[..], [0.67, -0.33], epsilon = 1e-9);

    // The length of a small circle is less accurate than the rest of the grid.
    let bead = Material::region(|[x, y, _]: Point| (x - 0.5).hypot(y - 0.5) - 0.05).named("bead");
    let cell = Problem::new(unit_box(2, 64)).periodic(0).periodic(1).material(bead);
    solve(&cell.source(-0.1 * PI).interface(Interface::around("bead").source(1.0)), &cpu());
}

#[test]
fn a_floating_conductor_feels_the_data_of_an_interface_once() {
    let problem = (layers(2).interface(Interface::between("a", "b").power(4.0).jump(1.0)))
        .boundary(Boundary::floating(2.0).on("xmin"))
        .boundary(Boundary::dirichlet(0.0).on("xmax"));
    let potential = solve(&problem, &with_tolerance(&cpu(), 1e-11)).report().boundaries[0].value;
    let expected = 6.0 * (0.4 + 2.0 + 0.27) + 3.0 * 4.0 + 1.0 + 2.0 * 0.33;
    assert_relative_eq!(potential.unwrap(), expected, max_relative = 1e-7);
}

#[test]
fn wrong_interfaces_are_refused() {
    let with = |interfaces: &[Interface]| {
        refusal(interfaces.iter().cloned().fold(layers(2), Problem::interface))
    };
    let joint = || Interface::between("a", "b");
    for (interfaces, cause) in [
        (vec![Interface::between("a", "equaton")], "did you mean \"equation\""),
        (vec![joint(), Interface::between("b", "a")], "given twice"),
        (vec![joint().source(1.0).power(1.0)], "both power and source"),
        (vec![joint().power(f64::NAN)], "must be finite"),
        (vec![joint().contact(-1.0)], "not negative"),
        (vec![joint().jump(f64::NAN)], "the jump on the interface between \"a\" and \"b\" is NaN"),
        (vec![Interface::between("a", "a").jump(1.0)], "two different names"),
        (
            vec![Interface::between("a", "equation")],
            "never touch in a surface: \"a\" touches \"b\"",
        ),
        (vec![Interface::around("b"), joint()], "earlier interfaces have all of it"),
    ] {
        assert!(with(&interfaces).contains(cause), "{}", with(&interfaces));
    }
    let named = Material::region(|at: Point| at[0] - 0.8).named("equation");
    let clash = layers(2).material(named).interface(Interface::around("equation"));
    assert!(refusal(clash).contains("ambiguous"));
    let scan = Problem::on_image(&Image::new([2, 2], &[0u8; 4], Order::C).unwrap()).unwrap();
    let scan = scan.material(Material::labels(0.0..=0.0).named("a"));
    assert!(refusal(scan.interface(Interface::around("a"))).contains("on an image"));
}
