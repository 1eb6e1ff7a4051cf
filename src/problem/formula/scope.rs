//! The parameters that the formulas of one problem share.

use std::collections::{BTreeMap, HashMap};

use super::graph::{Graph, Id, NodeKind, Uses};
use super::lexer::{Mistake, Symbol, Token, tokens};
use super::names::reserved;
use super::parser::{Parsed, parse};
use super::program::{AxisUse, Program};
use crate::error::{Error, Location, Result};
use crate::problem::Field;

/// The most operations in all of a problem's formulas. A parameter counts in each that uses it.
const MAX_OPERATIONS: usize = 200_000;

/// A piece of text, and where it was written.
pub(crate) struct FormulaText<'a> {
    pub text: &'a str,
    /// The place of the byte at an offset into `text`.
    pub locate: &'a dyn Fn(usize) -> Location,
}

impl FormulaText<'_> {
    fn error(&self, Mistake { offset, message }: Mistake) -> Error {
        Error::Parse { location: Box::new((self.locate)(offset)), message }
    }
}

/// Compiles formulas. A parameter is one node however often it is used, so that parameters built
/// from each other never multiply out.
#[derive(Default)]
pub(crate) struct Scope {
    graph: Graph,
    /// `None` until the parameter has been read.
    parameters: BTreeMap<String, Option<Id>>,
    operations: usize,
}

impl Scope {
    /// A scope with parameters, each a name and a formula. They may use each other in any order.
    pub fn new(parameters: &[[FormulaText<'_>; 2]]) -> Result<Self> {
        let mut scope = Self::default();
        for [name, _] in parameters {
            check_name(name.text).map_err(|message| name.error(Mistake::new(0, message)))?;
            scope.parameters.insert(name.text.into(), None);
        }
        for index in topological_order(parameters)? {
            let [name, formula] = &parameters[index];
            let root = scope.parse(formula)?.root;
            scope.parameters.insert(name.text.into(), Some(root));
        }
        Ok(scope)
    }

    /// The field that a formula describes.
    pub fn field(&mut self, formula: &FormulaText<'_>) -> Result<Field> {
        let Parsed { root, axes } = self.parse(formula)?;
        let nodes = self.graph.extract(root);
        self.operations +=
            nodes.iter().filter(|node| matches!(node.kind, NodeKind::Apply(..))).count();
        if self.operations > MAX_OPERATIONS {
            let message = format!(
                "the formulas are too long: with their parameters they are past the limit of \
                 {MAX_OPERATIONS} operations"
            );
            return Err(formula.error(Mistake::new(0, message)));
        }
        let needed = |axis: &usize| self.graph.uses(root).meets(Uses::axis(*axis));
        let last_axis = (0..3).rfind(needed).and_then(|axis| {
            let Token { text, offset, .. } = axes[axis]?;
            Some(AxisUse { axis, name: text.into(), location: (formula.locate)(offset) })
        });
        let mut field = Field::new(Program::new(nodes, last_axis));
        field.location = Some(Box::new((formula.locate)(0)));
        Ok(field)
    }

    /// The value of a formula that must not depend on any variable.
    #[cfg(feature = "files")]
    pub fn number(&mut self, formula: &FormulaText<'_>) -> Result<f64> {
        let root = self.parse(formula)?.root;
        self.graph.value(root).ok_or_else(|| {
            let message = "this must be a constant: it can use parameters, but not the \
                           coordinates, the cell sides or the normal";
            formula.error(Mistake::new(0, message))
        })
    }

    fn parse<'a>(&mut self, formula: &FormulaText<'a>) -> Result<Parsed<'a>> {
        parse(formula.text, &mut self.graph, &self.parameters).map_err(|why| formula.error(why))
    }
}

fn check_name(name: &str) -> Result<(), String> {
    let why = match (tokens(name).as_deref(), reserved(name)) {
        (_, Some(meaning)) => format!("that is {meaning}"),
        (Ok([Token { symbol: Symbol::Name, text, .. }, _]), _) if *text == name => return Ok(()),
        (Ok([Token { symbol: Symbol::Operator(_), .. }, _]), _) => "that is an operator".into(),
        _ => "a name has only letters, digits and _, and does not start with a digit".into(),
    };
    Err(format!("a parameter cannot be named \"{name}\": {why}"))
}

/// The parameters in an order in which each comes after those that it mentions.
fn topological_order(parameters: &[[FormulaText<'_>; 2]]) -> Result<Vec<usize>> {
    #[derive(Clone, Copy, PartialEq)]
    enum VisitState {
        New,
        OnPath,
        Done,
    }
    let index: HashMap<&str, usize> =
        parameters.iter().enumerate().map(|(i, [name, _])| (name.text, i)).collect();
    let mut mentions = Vec::new();
    for [_, formula] in parameters {
        let tokens = tokens(formula.text).map_err(|why| formula.error(why))?;
        let values = tokens.windows(2).filter(|pair| pair[1].symbol != Symbol::Open);
        let used = values.filter_map(|pair| Some((*index.get(pair[0].text)?, pair[0].offset)));
        mentions.push(used.collect::<Vec<_>>().into_iter());
    }

    // Depth first, with a stack of its own because a chain of parameters may be long.
    let mut states = vec![VisitState::New; parameters.len()];
    let (mut order, mut path) = (Vec::new(), Vec::new());
    for start in 0..parameters.len() {
        path.extend((states[start] == VisitState::New).then_some(start));
        while let Some(&current) = path.last() {
            states[current] = VisitState::OnPath;
            match mentions[current].find(|&(used, _)| states[used] != VisitState::Done) {
                Some((used, _)) if states[used] == VisitState::New => path.push(used),
                Some((used, offset)) => {
                    let cycle = path.iter().skip_while(|&&i| i != used).chain([&used]);
                    let names: Vec<&str> = cycle.map(|&i| parameters[i][0].text).collect();
                    let message = format!(
                        "the parameter \"{}\" depends on itself, in the cycle {}",
                        names[0],
                        names.join(" -> ")
                    );
                    return Err(parameters[current][1].error(Mistake::new(offset, message)));
                }
                None => {
                    states[current] = VisitState::Done;
                    order.extend(path.pop());
                }
            }
        }
    }
    Ok(order)
}
