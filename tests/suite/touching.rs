//! Assemblies: surfaces that touch, coincide or lie on the grid. The cases are in `tests/cases/touching`.

use std::f64::consts::PI;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use ghostmg::Report;

use crate::cases::{Case, case, probe};
use crate::support::{cpu, on_both_back_ends};

fn touching(name: &str) -> Case {
    case(&format!("touching/{name}"))
}

/// The report on the CPU for a problem in the unit square or cube.
fn in_unit_box(dim: usize, cells: usize, rest: &str) -> Report {
    let (min, max) = (vec![0; dim], vec![1; dim]);
    Case(format!("grid = {{ min = {min:?}, max = {max:?}, cells = {cells} }}\n{rest}"))
        .solve(&cpu())
}

#[track_caller]
fn assert_clean(report: &Report, iterations: usize) {
    assert!(report.iterations <= iterations && report.warnings.is_empty(), "{report:?}");
}

#[test]
fn a_die_has_its_temperature_wherever_its_joints_lie() {
    let sizes: [(_, &[&str], _, _); 3] = [
        ("boxes-on-a-grid-line", &["100", "102", "200"], 2.0667, 3e-3),
        ("chip-stack", &["\"25x25x45\"", "\"25x25x90\"", "\"50x50x18\"", "53"], 15.75, 1e-2),
        ("paste-under-a-lid", &["20", "40", "41"], 16.01, 5e-3),
    ];
    on_both_back_ends(|options| {
        for (name, sizes, mean, bound) in sizes {
            for cells in sizes.iter().take(if options.adapter.is_some() { 1 } else { sizes.len() })
            {
                let report = touching(name).set("cells", cells).solve(options);
                let die = report.materials.iter().find(|at| at.name == "die").unwrap();
                assert_relative_eq!(die.mean, mean, max_relative = bound);
                assert_clean(&report, 15);
            }
        }
    });
}

#[test]
fn each_case_has_its_flux() {
    let cases = [
        (touching("crack"), 0.23050, 1e-2),
        (touching("crack").set("y0", 0), 0.23050, 1e-2),
        (touching("four-planes"), 0.055038, 1e-3),
        (touching("interface-at-a-seam"), -48.52, 1e-6),
        (touching("shared-spheres"), 1e-9, 1e-5),
        (touching("side-by-its-plane"), 1.0, 1e-4),
        (touching("sleeve-in-a-hub").set("cells", 32), 415.0, 1e-2),
        (touching("strip-end"), 3.225, 3e-2),
    ];
    on_both_back_ends(|options| {
        for (case, flux, bound) in &cases {
            let report = case.solve(options);
            assert_relative_eq!(
                report.boundaries[0].flux,
                flux,
                max_relative = *bound,
                epsilon = 0.0
            );
            assert_clean(&report, 15);
        }
        let report = touching("material-just-inside").solve(options);
        assert_relative_eq!(probe(&report, 0), 1.6e-4, max_relative = 5e-3);
        assert_clean(&report, 15);
    });
    assert_eq!(touching("shared-spheres").solve(&cpu()).unclaimed, 0.0);
    assert_relative_eq!(
        touching("strip-end").solve(&cpu()).boundaries[0].measure,
        1.21,
        max_relative = 1e-9
    );
}

#[test]
fn the_glue_that_a_warning_names_joins_the_parts() {
    let sleeve = || touching("sleeve-in-a-hub").set("cells", 32);
    let warning = sleeve().with("glue = 2e-5", "").solve(&cpu()).warnings.concat();
    assert!(warning.contains("\"sleeve\" and \"hub\""), "{warning}");
    let glue = warning.split("glue = ").nth(1).and_then(|rest| rest.split(' ').next()).unwrap();
    let joined = sleeve().set("glue", glue).solve(&cpu());
    assert_relative_eq!(joined.boundaries[0].flux, 415.0, max_relative = 1e-2);
    assert_clean(&joined, 15);
}

#[test]
fn a_glue_that_would_remove_a_material_is_refused() {
    let glued = touching("paste-under-a-lid").set("cells", "20\nglue = 6e-5");
    let message = glued.try_solve(&cpu()).unwrap_err().to_string();
    assert!(message.contains("\"paste\" is thinner than the glue"), "{message}");
}

#[test]
fn a_sliver_between_two_materials_is_named_wherever_it_lies() {
    let cell = 1.0 / 16.0;
    for (dim, domain) in [(1, ""), (2, ""), (3, ""), (2, "domain.parts.materials = \"all\"")] {
        for (start, width) in
            [(0.3, 0.005), (0.0, 0.005), (-0.002, 0.005), (0.3, 0.02), (0.3, 1e-8)]
        {
            let [low, high] = [start, start + width].map(|cells| 0.5 + cells * cell);
            let text = format!(
                r#"{domain}
                material = [{{ name = "a", region = "x - {low}" }}, {{ name = "b", region = "{high} - x" }}]
                boundary = [{{ on = "box", dirichlet = "x" }}]"#
            );
            let warnings = in_unit_box(dim, 16, &text).warnings.concat();
            assert_eq!(warnings.contains("\"a\" and \"b\""), width == 0.005, "{text}: {warnings}");
        }
    }
}

#[test]
fn good_conductors_that_meet_only_in_points_are_named() {
    let squares = |c: f64| format!("min(max(x - {c}, y - {c}), max({c} - x, {c} - y))");
    let disks = |r: f64| format!("min(hypot(x - 0.31, y - 0.4), hypot(x - 0.63, y - 0.64)) - {r}");
    for (region, diffusion, is_warned) in [
        (squares(0.5), 1e3, true),
        (squares(0.513), 1e3, true),
        (squares(0.513), 1e-3, true),
        (squares(0.513), 2.0, false),
        (disks(0.2), 1e3, true),
        (disks(0.19), 1e3, false),
        (disks(0.21), 1e3, false),
        ("0.0003 - abs(x + 0.1 * y - 0.5)".into(), 1e3, false),
    ] {
        for dim in [2, 3] {
            let text = format!(
                r#"material = [{{ name = "metal", region = "{region}", diffusion = {diffusion} }}]
                boundary = [{{ on = "xmin", dirichlet = 1 }}, {{ on = "xmax", dirichlet = 0 }}]"#
            );
            let warnings = in_unit_box(dim, [40, 20][dim - 2], &text).warnings.concat();
            assert_eq!(
                warnings.contains("meet only in points"),
                is_warned,
                "{dim}D, {text}: {warnings}"
            );
        }
    }
}

#[test]
fn a_floating_conductor_that_touches_an_electrode_is_named() {
    for (hole, is_warned) in [
        ("max(abs(x - 0.51) - 0.2, y - 0.3)", true),
        ("max(abs(x - 0.5) - 0.25, y - 0.25)", true),
        ("hypot(x - 0.51, y - 0.2) - 0.2", true),
        ("hypot(x - 0.51, y - 0.22) - 0.2", false),
        ("max(abs(x - 0.51) - 0.2, abs(y - 0.2) - 0.199)", false),
    ] {
        let text = format!(
            r#"domain.island = "-({hole})"
            boundary = [{{ name = "island", on = "island", floating = 1 }}, {{ name = "earth", dirichlet = 0 }}]"#
        );
        let warnings = in_unit_box(2, 32, &text).warnings.concat();
        assert_eq!(
            warnings.contains("\"island\" touches \"earth\""),
            is_warned,
            "{hole}: {warnings}"
        );
    }
}

#[test]
fn a_side_may_be_picked_by_its_equation() {
    for (shape, test, measure) in [
        (
            "hypot(x - 0.5, y - 0.5) - 0.4",
            "abs(hypot(x - 0.5, y - 0.5) - 0.4) < 1e-6 and x > 0.5",
            0.4 * PI,
        ),
        ("abs(hypot(x - 0.5, y - 0.5) - 0.3) - 0.1", "hypot(x - 0.5, y - 0.5) > 0.3999", 0.8 * PI),
        ("x - 0.3", "x >= 0.3", 1.0),
        ("0.3 - x", "x <= 0.3", 1.0),
        ("x - 0.7", "x == 0.7", 1.0),
    ] {
        for cells in [30, 33] {
            let text = format!(
                r#"domain.body = "{shape}"
                boundary = [{{ where = "{test}", neumann = 1 }}, {{ dirichlet = 0 }}]"#
            );
            let found = in_unit_box(2, cells, &text).boundaries[0].measure;
            assert_relative_eq!(found, measure, max_relative = 5e-3);
        }
    }
}

#[test]
fn a_hole_of_no_thickness_is_an_electrode() {
    // A disk of radius `a` at 1 V in open space has the charge `8 a`.
    let exact = "2/pi * asin(min(1, 0.6 / (hypot(x - 0.3, y - y0) + hypot(x + 0.3, y - y0))))";
    for y0 in [0.5, 0.503] {
        let text = format!(
            r#"grid = {{ min = [0, 0], max = [1, 1], cells = 128, axisymmetric = true }}
            parameters.y0 = {y0}
            domain.disk = "-max(abs(y - y0), x - 0.3)"
            boundary = [{{ on = "disk", dirichlet = 1 }}, {{ dirichlet = "{exact}" }}]"#
        );
        let report = Case(text).solve(&cpu());
        assert_relative_eq!(report.boundaries[0].measure, 2.0 * PI * 0.09, max_relative = 1e-9);
        assert_relative_eq!(report.boundaries[0].flux, 2.4, max_relative = 1e-2);
        assert_clean(&report, 15);
    }
}

#[test]
fn films_have_their_resistance_however_they_are_written_and_wherever_they_cross() {
    let across = "min(abs(x - 0.25), abs(x - 0.75)) - 0.0005";
    for cells in [20, 23] {
        for region in [
            across,
            "abs(mod(x, 0.5) - 0.25) - 0.0005",
            "0.2495 - abs(mod(x + 0.13, 0.5) - 0.25)",
            &format!("min({across}, abs(y - 0.5) - 0.0005, abs(y - 0.313) - 0.0005)"),
        ] {
            let text = format!(
                r#"material = [{{ region = "{region}", diffusion = 1e-4 }}]
                boundary = [{{ on = "xmin", dirichlet = 1 }}, {{ on = "xmax", dirichlet = 0 }}]"#
            );
            let report = in_unit_box(2, cells, &text);
            assert_relative_eq!(report.boundaries[0].flux, 1.0 / 20.998, max_relative = 5e-3);
            assert!(report.warnings.is_empty(), "{region}: {report:?}");
        }
    }
}

#[test]
fn a_thin_fin_carries_its_flux_into_a_base_or_across_another() {
    for (dim, cells, at) in [(2, 20, 0.5), (2, 20, 0.513), (3, 10, 0.5), (3, 11, 0.513)] {
        let fin = format!("{{ region = \"abs(y - {at}) - 5e-5\" }}");
        for (other, length) in [(format!("{at} - x"), at), (format!("abs(x - {at}) - 5e-5"), 1.0)] {
            let text = format!(
                r#"domain.parts.materials = "all"
                material = [{{ region = "{other}" }}, {fin}]
                boundary = [{{ on = "xmin", dirichlet = 1 }}, {{ on = "xmax", dirichlet = 0 }}]"#
            );
            assert_relative_eq!(
                in_unit_box(dim, cells, &text).boundaries[0].flux,
                1e-4 / length,
                max_relative = 2e-3
            );
        }
    }
}

#[test]
fn a_jump_on_a_grid_line_is_placed_there() {
    for (region, volume) in
        [("mod(x, 0.5) - 0.2", 0.4), ("if(x < 0.5, -1, 1)", 0.5), ("if(x < 0.25, 3, -1)", 0.75)]
    {
        let boundary = "boundary = [{ dirichlet = 0 }]";
        let domain = in_unit_box(2, 20, &format!("domain.body = \"{region}\"\n{boundary}"));
        let material =
            in_unit_box(2, 20, &format!("material = [{{ region = \"{region}\" }}]\n{boundary}"));
        assert_abs_diff_eq!(
            [domain.volume, material.materials[0].volume][..],
            [volume; 2][..],
            epsilon = 1e-9
        );
    }
}

#[test]
fn bodies_that_touch_within_one_primitive_are_joined() {
    for (joint, cells) in [
        ("if(x < 0.5, max(0.2 - x, x - 0.5), max(0.5 - x, x - 0.8))", 20),
        ("abs(mod(x - 0.2, 0.3) - 0.15) - 0.15", 20),
    ] {
        let text = format!(
            r#"domain.body = "max({joint}, abs(x - 0.5) - 0.3, abs(y - 0.5) - 0.2)"
            boundary = [{{ dirichlet = 0 }}]"#
        );
        assert_relative_eq!(
            in_unit_box(2, cells, &text).boundaries[0].measure,
            2.0,
            max_relative = 1e-6
        );
    }
}

#[test]
fn two_level_sets_meet_in_a_sharp_edge() {
    let text = r#"domain = { a = "x + 0.3 * y + 0.2 * z - 0.81", b = "y - 0.33 - 0.1 * z" }
        boundary = [{ dirichlet = 0 }]"#;
    // The integral of 0.81 - 0.3 y - 0.2 z over y < 0.33 + 0.1 z.
    let volume = 0.81 * 0.38 - 0.15 * (0.1089 + 0.033 + 0.01 / 3.0) - 0.2 * (0.165 + 0.1 / 3.0);
    assert_abs_diff_eq!(in_unit_box(3, 9, text).volume, volume, epsilon = 1e-13);
}

#[test]
fn a_curved_coat_of_any_thinness_converges_at_second_order() {
    // Its resistance is nearly all there is. In the last two, it ends on an insulated plane.
    let (wall, cut) =
        ("hypot(x - 0.513, y - 0.48, z - 0.5)", "domain.half = \"x + 0.4 * y - 0.3 * z - 0.555\"");
    for (cells_thick, outside, cut, share) in [
        (1e-2, "dirichlet = 0", "", 1.0),
        (1e-4, "dirichlet = 0", "", 1.0),
        (1e-2, "robin = { coefficient = 1 }", cut, 0.5),
        (1e-2, "dirichlet = 0", cut, 0.5),
    ] {
        let [coarse, fine] = [14, 28].map(|cells| {
            let thickness = cells_thick / cells as f64;
            let outer = if outside.starts_with("robin") { 0.35 + thickness } else { 0.45 };
            let text = format!(
                r#"domain.core = "0.2 - {wall}"
                domain.ball = "{wall} - {outer}"
                {cut}
                equation.diffusion = 1e6
                material = [{{ region = "max(0.35 - {wall}, {wall} - 0.35 - {thickness})", diffusion = {thickness} }}]
                boundary = [{{ on = "core", dirichlet = 1 }}, {{ on = "ball", {outside} }}]"#
            );
            let report = in_unit_box(3, cells, &text);
            let in_series = if outside.starts_with("robin") { 0.35 / outer } else { 0.0 };
            let flux = share * 4.0 * PI * 0.35 * (0.35 + thickness) / (1.0 + in_series);
            assert_clean(&report, 15);
            (report.boundaries[0].flux / flux - 1.0).abs()
        });
        assert!(
            fine < 5e-3 && fine < 0.3 * coarse,
            "{cells_thick}, {outside}, {cut}: {coarse}, {fine}"
        );
    }
}
