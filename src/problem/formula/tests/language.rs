//! The formula language's rules and messages.

use std::f64::consts::{E, PI};

use approx::assert_relative_eq;

use super::{grid, values};
use crate::error::{Location, Result};
use crate::problem::formula::{FormulaText, Scope};
use crate::problem::{Field, Points};

/// The value at (2, 3, -4).
fn value(text: &str) -> f64 {
    values(&Field::formula(text).unwrap(), &[[2.0, 3.0, -4.0]])[0]
}

fn with_parameters(parameters: &[(impl AsRef<str>, impl AsRef<str>)], text: &str) -> Result<f64> {
    let locate = &|_| Location::default();
    let sources: Vec<_> = parameters
        .iter()
        .map(|(name, text)| [name.as_ref(), text.as_ref()].map(|text| FormulaText { text, locate }))
        .collect();
    let field = Scope::new(&sources)?.field(&FormulaText { text, locate })?;
    Ok(values(&field, &[[2.0, 3.0, -4.0]])[0])
}

#[test]
fn operators_bind_as_in_mathematics() {
    let cases = [
        ("-x^2", -4.0),
        ("2^3^2", 512.0),
        ("x**y**2", 512.0),
        ("2^-x*4", 1.0),
        ("1/2", 0.5),
        ("12/x/y", 2.0),
        ("1 - x - y", -4.0),
        ("1 + x*-y", -5.0),
        ("--x + +y", 5.0),
        (".5e1 + 5. + 1E-1*10", 11.0),
        ("1 < x < 3", 1.0),
        ("3 > x > 1", 1.0),
        ("0 < y < 2", 0.0),
        ("(0 < y) < 2", 1.0),
        ("z < x <= 2 < y != 4", 1.0),
        ("x == 2 or y < 0 and z > 0", 1.0),
        ("not x > 5 and y > 5", 0.0),
        ("x > 1 AND NOT y >= 4", 1.0),
        ("hx + hy + hz", 0.875),
    ];
    for (text, expected) in cases {
        assert_eq!(value(text), expected, "{text}");
    }
}

#[test]
fn every_function_has_its_meaning() {
    let cases = [
        ("sin(pi/y/2) + cos(pi/y) + tan(pi/x/2)", 2.0),
        ("asin(1/x)*6 + acos(1/x)*3 + atan(x/2)*4", 3.0 * PI),
        ("atan2(x, -x)", 0.75 * PI),
        ("cosh(x) + sinh(x) + exp(x) + e^x", 3.0 * E * E),
        ("tanh(ln(x))", 0.6),
        ("log(e*x/2) + log10(500*x)", 4.0),
        ("SQRT(abs(z))", 2.0),
        ("sign(z) + 10*sign(y) + 100*sign(x - 2)", 9.0),
        ("floor(z/y)", -2.0),
        ("mod(z, y) + 10*mod(y, -x)", -8.0),
        ("pow(x, y) + z^3 + x^-2 + (-z)^1.5 + (-z)^-0.5 + x^0", -46.25),
        ("x^0.3", 2f64.powf(0.3)),
        ("min(x, y, z) + 10*max(z, x, y, 1)", 26.0),
        ("hypot(y, z) + hypot(x, y, 6) + hypot(x, x, x, x)", 16.0),
        ("hypot(y*1e200, z*1e200)/1e200 + hypot(y*1e-200, z*1e-200)*1e200", 10.0),
        ("if(x > y, 1, 2) + if(z, 10, 20) + if(0, x, y)", 15.0),
    ];
    for (text, expected) in cases {
        assert_relative_eq!(value(text), expected, max_relative = 1e-15);
    }
}

#[test]
fn nan_spreads_except_from_what_is_not_looked_at() {
    let hidden = ["if(z < 0, 1, #)", "if(z > 0, #, 1)", "z < 0 or #", "not (z > 0 and #)"];
    let shown = [
        "min(#, 1)",
        "min(1, #)",
        "max(#, 1)",
        "max(1, #)",
        "if(# > 0, 1, 1)",
        "# != 1",
        "not #",
        "# and 0",
        "# or 1",
        "1 and #",
        "sign(#)",
        "#^0",
        "1^#",
        "0*#",
        "hypot(1/0, #)",
        "tanh(#)",
    ];
    // The first is worked out at each point, and the second when the formula is read.
    for nan in ["sqrt(z)", "sqrt(-1)"] {
        for text in hidden {
            assert_eq!(value(&text.replace('#', nan)), 1.0, "{text}");
        }
        for text in shown {
            assert!(value(&text.replace('#', nan)).is_nan(), "{text}");
        }
    }
}

#[test]
fn mistakes_have_a_column_and_a_cause() {
    let cases = [
        ("  ", 1, "empty"),
        ("x + ", 4, "ends here"),
        ("x + * y", 5, "found \"*\""),
        ("2x", 2, "a product needs *"),
        ("x(y + 1)", 1, "a product needs *"),
        ("sin(x + (y)", 4, "never closed"),
        ("x)", 2, "closes no bracket"),
        ("1 + sqr(x)", 5, "did you mean \"sqrt\""),
        ("π + X", 5, "did you mean \"x\""),
        ("t", 1, "neither a variable"),
        ("sin x", 1, "is a function"),
        ("atan2(x)", 1, "two arguments, but has 1"),
        ("min(x)", 1, "two or more"),
        ("x - 0,5", 6, "decimal comma"),
        ("sin(0,5)", 1, "decimal comma"),
        ("hypot(x - 0,5, y)", 12, "decimal comma"),
        ("1.2.3", 1, "not a number"),
        ("1e999", 1, "too large"),
        ("x = 1", 3, "=="),
        ("x²", 2, "x^2"),
        ("1 + not x", 5, "brackets"),
    ];
    for (text, column, cause) in cases {
        let error = Field::formula(text).unwrap_err();
        assert_eq!(error.location().unwrap().position, Some((1, column)), "{error}");
        assert!(error.to_string().contains(cause), "{error}");
    }
    assert_eq!(value("max(0,1,x) + if(x<0,1,0) + min(1,5)"), 3.0);
}

#[test]
fn a_formula_knows_what_it_depends_on() {
    let function = |text| Field::formula(text).unwrap().function;
    assert_eq!(function("2*hx + hy^2").constant(&grid(2)), Some(1.0625));
    assert_eq!(function("x").constant(&grid(2)), None);
    assert!(function("1 + ny").needs_normal() && !function("y").needs_normal());
    for (text, dim) in [("x + z", 2), ("x + y", 1), ("x + hz", 2), ("x + nz", 2)] {
        let error = function(text).check(&grid(dim)).unwrap_err();
        assert_eq!(error.location().unwrap().position, Some((1, 5)));
        assert!(function(text).check(&grid(dim + 1)).is_ok());
    }
}

#[test]
fn each_point_has_its_own_normal() {
    let at: Vec<_> = (0..1000).map(|i| [f64::from(i), 0.0, 0.0]).collect();
    let normals: Vec<_> = at.iter().map(|&[x, ..]| [0.0, 2.0 * x, -x]).collect();
    let mut out = vec![1.0; at.len()];
    let points = Points { grid: &grid(3), at: &at, normals: &normals };
    Field::formula("nx + ny + nz - x").unwrap().function.at(points, &mut out);
    assert!(out.iter().all(|&value| value == 0.0));
}

#[test]
fn parameters_come_in_any_order_but_not_in_a_cycle() {
    let parameters = [("area", "pi*r^2"), ("r", "e*x"), ("e", "0.5"), ("Max", "max(r, 0)")];
    assert_eq!(with_parameters(&parameters, "area * Max").unwrap(), PI);
    let cycle = with_parameters(&[("a", "b"), ("b", "c + 1"), ("c", "b")], "1").unwrap_err();
    assert!(cycle.to_string().ends_with("cycle b -> c -> b"), "{cycle}");
    for name in ["x", "hy", "nz", "sin", "and", "2a", "a-b", ""] {
        let error = with_parameters(&[(name, "1")], "1").unwrap_err();
        assert!(error.to_string().contains("cannot be named"), "{error}");
    }
}

#[test]
fn a_long_chain_of_parameters_does_not_multiply_out() {
    let link = |i| (format!("p{i}"), format!("(p{0} + p{0}) / 2", i + 1));
    let chain: Vec<_> = (0..20_000).map(link).chain([("p20000".into(), "y".into())]).collect();
    assert_eq!(with_parameters(&chain, "p0").unwrap(), 3.0);
}

#[test]
fn long_formulas_work_up_to_the_limits() {
    assert_eq!(value(&("1+".repeat(400_000) + "1")), 400_001.0);
    assert_eq!(value(&("x+".repeat(100_000) + "x")), 200_002.0);
    assert_eq!(value(&format!("{}z{}", "abs(".repeat(500), ")".repeat(500))), 4.0);
    let past = [
        ("1+".repeat(500_000), "characters"),
        ("x+".repeat(300_000), "operations"),
        ("(".repeat(100_000), "nested"),
        ("-".repeat(100_000), "nested"),
        ("x^".repeat(100_000), "nested"),
        ("not ".repeat(100_000), "nested"),
    ];
    for (start, limit) in past {
        assert!(Field::formula(&(start + "x")).unwrap_err().to_string().contains(limit));
    }
}
