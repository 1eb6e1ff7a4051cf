//! Random formulas against a direct evaluation.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::{grid, identical, values};
use crate::grid::Point;
use crate::problem::Field;
use crate::problem::testing::seeded;

type Binary = fn(f64, f64) -> f64;

/// Each sign, how tightly it binds, and its meaning.
const INFIX: [(&str, u8, Binary); 7] = [
    ("or", 1, |a, b| choose(a, 1.0, choose(b, 1.0, 0.0))),
    ("and", 2, |a, b| choose(a, choose(b, 1.0, 0.0), 0.0)),
    ("<", 3, |a, b| a.partial_cmp(&b).map_or(f64::NAN, |order| order.is_lt().into())),
    ("+", 4, |a, b| a + b),
    ("-", 4, |a, b| a - b),
    ("*", 5, |a, b| a * b),
    ("/", 5, |a, b| a / b),
];

fn choose(test: f64, yes: f64, no: f64) -> f64 {
    match test {
        0.0 => no,
        _ if test.is_nan() => test,
        _ => yes,
    }
}

/// An expression of operations that are correctly rounded, so that its value is known exactly.
#[derive(Clone, Debug)]
enum Expression {
    Number(f64),
    Axis(usize),
    Negate(Box<Expression>),
    Square(Box<Expression>),
    Sqrt(Box<Expression>),
    Infix(usize, Box<[Expression; 2]>),
    If(Box<[Expression; 3]>),
}

impl Expression {
    fn value(&self, at: Point) -> f64 {
        match self {
            Self::Number(value) => *value,
            Self::Axis(axis) => at[*axis],
            Self::Negate(a) => -a.value(at),
            Self::Square(a) => a.value(at).powi(2),
            Self::Sqrt(a) => a.value(at).sqrt(),
            Self::Infix(i, pair) => INFIX[*i].2(pair[0].value(at), pair[1].value(at)),
            Self::If(parts) => choose(parts[0].value(at), parts[1].value(at), parts[2].value(at)),
        }
    }

    /// The text, in brackets only if it binds less tightly than `least`.
    fn print(&self, least: u8) -> String {
        let (text, level) = match self {
            Self::Number(value) => (value.to_string(), 8),
            Self::Axis(axis) => (["x", "y", "z"][*axis].into(), 8),
            Self::Negate(a) => (format!("-{}", a.print(6)), 6),
            Self::Square(a) => (format!("{}^2", a.print(8)), 7),
            Self::Sqrt(a) => (format!("sqrt({})", a.print(0)), 8),
            Self::Infix(i, pair) => {
                let (sign, level, _) = INFIX[*i];
                let left = pair[0].print(level + u8::from(sign == "<"));
                (format!("{left} {sign} {}", pair[1].print(level + 1)), level)
            }
            Self::If(parts) => {
                (format!("if({})", parts.each_ref().map(|a| a.print(0)).join(", ")), 8)
            }
        };
        if level < least { format!("({text})") } else { text }
    }
}

fn trees() -> impl Strategy<Value = Expression> {
    let number = (0..12).prop_map(|quarters| Expression::Number(f64::from(quarters) / 4.0));
    let leaves = prop_oneof![1 => number, 3 => (0..3usize).prop_map(Expression::Axis)];
    leaves.prop_recursive(7, 80, 2, |tree| {
        let one = || tree.clone();
        prop_oneof![
            1 => one().prop_map(|a| Expression::Negate(a.into())),
            1 => one().prop_map(|a| Expression::Square(a.into())),
            1 => one().prop_map(|a| Expression::Sqrt(a.into())),
            1 => [one(), one(), one()].prop_map(|parts| Expression::If(parts.into())),
            8 => (0..INFIX.len(), [one(), one()]).prop_map(|(i, pair)| Expression::Infix(i, pair.into())),
        ]
    })
}

/// Formulas that use every kind of function, with parts that depend on any set of variables.
fn formulas() -> impl Strategy<Value = String> {
    let leaves = select(vec!["x", "x", "y", "z", "hx", "0.7", "1e6"]).prop_map(String::from);
    leaves.prop_recursive(6, 60, 2, |part| {
        let forms = select(vec![
            "(A + B)",
            "(A - B * A)",
            "(A / B)",
            "sin(A) * cos(B)",
            "exp(-A)",
            "ln(A)",
            "tanh(A)",
            "atan2(A, B)",
            "hypot(A, B, z)",
            "min(A, B)",
            "mod(A, B)",
            "floor(A)^3",
            "abs(A)^(B)",
            "if(A > y, B, x)",
        ]);
        (forms, part.clone(), part).prop_map(|(form, a, b)| form.replace('A', &a).replace('B', &b))
    })
}

fn abscissae(count: u32) -> Vec<f64> {
    (0..count).map(|i| f64::from(i) / 128.0 - 2.0).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), ..seeded(256) })]

    #[test]
    fn a_printed_tree_reads_back_with_the_same_values(tree in trees()) {
        let text = tree.print(0);
        let xs = abscissae(600);
        let points: Vec<Point> = xs.iter().map(|&x| [x, x * x - 1.0, 0.3 - x]).collect();
        for (&at, value) in points.iter().zip(values(&Field::formula(&text).unwrap(), &points)) {
            prop_assert!(identical(value, tree.value(at)), "{text} at {at:?} is {value}");
        }
    }

    #[test]
    fn lines_and_scattered_points_give_the_same_bits(
        text in formulas(),
        dim in select(vec![1, 3]),
        runs in prop::collection::vec((select(vec![0.0, -0.4, 1.5]), 0..300usize, 0..2300usize), 4),
    ) {
        let (field, grid, xs) = (Field::formula(&text).unwrap(), grid(dim), abscissae(2600));
        let mut rows = field.function.rows(&grid, &xs);
        for (y, first, count) in runs {
            let mut line = vec![0.0; count];
            rows.fill(y, 0.3, first, &mut line);
            let points: Vec<Point> = xs[first..][..count].iter().map(|&x| [x, y, 0.3]).collect();
            let scattered = values(&field, &points);
            prop_assert!(line.into_iter().zip(scattered).all(|(a, b)| identical(a, b)));
        }
    }

    #[test]
    fn any_text_gives_a_field_or_a_place_within_it(
        texts in prop::collection::vec(
            "(x|y|e|[0-9.]|[-+*/^(),<=> ]|[()]|min\\(|if\\(|sin\\(| not | and |\\PC){0,12}",
            20,
        ),
    ) {
        for text in texts {
            match Field::formula(&text) {
                Ok(field) => prop_assert_eq!(values(&field, &[[0.5; 3]]).len(), 1),
                Err(error) => {
                    let (_, column) = error.location().unwrap().position.unwrap();
                    prop_assert!(column <= text.chars().count() + 1);
                }
            }
        }
    }
}
