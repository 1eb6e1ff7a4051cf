//! The names that every formula knows.

use std::f64::consts::{E, PI};
use std::ops::RangeInclusive;

use super::graph::Variable;
use super::op::Op;

pub(super) const VARIABLES: [(&str, Variable); 9] = [
    ("x", Variable::Position(0)),
    ("y", Variable::Position(1)),
    ("z", Variable::Position(2)),
    ("hx", Variable::Spacing(0)),
    ("hy", Variable::Spacing(1)),
    ("hz", Variable::Spacing(2)),
    ("nx", Variable::Normal(0)),
    ("ny", Variable::Normal(1)),
    ("nz", Variable::Normal(2)),
];

/// `pi` has no other meaning in any letter case, but `E` has many.
pub(super) const CONSTANTS: [(&str, f64); 5] =
    [("pi", PI), ("Pi", PI), ("PI", PI), ("π", PI), ("e", E)];

pub(super) const FUNCTIONS: [(&str, Op); 24] = [
    ("sin", Op::Sin),
    ("cos", Op::Cos),
    ("tan", Op::Tan),
    ("asin", Op::Asin),
    ("acos", Op::Acos),
    ("atan", Op::Atan),
    ("atan2", Op::Atan2),
    ("sinh", Op::Sinh),
    ("cosh", Op::Cosh),
    ("tanh", Op::Tanh),
    ("exp", Op::Exp),
    ("ln", Op::Ln),
    ("log", Op::Ln),
    ("log10", Op::Log10),
    ("sqrt", Op::Sqrt),
    ("abs", Op::Abs),
    ("sign", Op::Sign),
    ("floor", Op::Floor),
    ("mod", Op::Mod),
    ("pow", Op::Power),
    ("min", Op::Min),
    ("max", Op::Max),
    ("hypot", Op::Hypot),
    ("if", Op::If),
];

/// The function of that name, in any letter case.
pub(super) fn function(name: &str) -> Option<Op> {
    FUNCTIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|&(_, op)| op)
}

/// How many arguments a function takes, as numbers and in words.
pub(super) fn arguments(function: Op) -> (RangeInclusive<usize>, &'static str) {
    match function {
        Op::Min | Op::Max | Op::Hypot => (2..=usize::MAX, "two or more arguments"),
        Op::Atan2 | Op::Mod | Op::Power => (2..=2, "two arguments"),
        Op::If => (3..=3, "three arguments, as in if(test, a, b)"),
        _ => (1..=1, "one argument"),
    }
}

/// What `name` already means, if a parameter may not take it. A parameter may replace a constant.
pub(super) fn reserved(name: &str) -> Option<&'static str> {
    match VARIABLES.iter().find(|&&(known, _)| known == name) {
        Some((_, Variable::Position(_))) => Some("a coordinate"),
        Some((_, Variable::Spacing(_))) => Some("a side of the cells"),
        Some((_, Variable::Normal(_))) => Some("a component of the boundary's normal"),
        None => FUNCTIONS.iter().any(|&(known, _)| known == name).then_some("a function"),
    }
}
