//! Reads tokens into a graph, by precedence climbing.

use std::collections::BTreeMap;

use super::graph::{Graph, Id, Uses};
use super::lexer::{DECIMAL_COMMA, Mistake, Symbol, Token, is_decimal_comma, tokens};
use super::names::{self, CONSTANTS, FUNCTIONS, VARIABLES};
use super::op::Op;
use crate::error::closest;

/// Only nesting makes the parser recurse, so this bounds its use of the stack.
const MAX_NESTING: usize = 500;

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Any,
    Or,
    And,
    Comparison,
    Sum,
    Product,
    Power,
}

/// The operation and the precedence of a symbol that stands between two operands.
fn infix(symbol: Symbol) -> Option<(Op, Precedence)> {
    let Symbol::Operator(op) = symbol else { return None };
    let precedence = match op {
        Op::Not => return None,
        Op::Or => Precedence::Or,
        Op::And => Precedence::And,
        Op::Add | Op::Subtract => Precedence::Sum,
        Op::Multiply | Op::Divide => Precedence::Product,
        Op::Power => Precedence::Power,
        _ => Precedence::Comparison,
    };
    Some((op, precedence))
}

/// A formula that has been read.
pub(super) struct Parsed<'a> {
    pub root: Id,
    /// For each axis, the first name that depends on it.
    pub axes: [Option<Token<'a>>; 3],
}

/// Adds `text` to `graph`. A parameter has no node yet if `text` does not mention it.
pub(super) fn parse<'a>(
    text: &'a str,
    graph: &mut Graph,
    parameters: &BTreeMap<String, Option<Id>>,
) -> Result<Parsed<'a>, Mistake> {
    let tokens = tokens(text)?;
    let mut parser = Parser { text, tokens, next: 0, depth: 0, graph, parameters, axes: [None; 3] };
    let root = parser.expression(Precedence::Any)?;
    match parser.peek().symbol {
        Symbol::End => Ok(Parsed { root, axes: parser.axes }),
        _ => Err(parser.leftover()),
    }
}

struct Parser<'a, 'g> {
    text: &'a str,
    tokens: Vec<Token<'a>>,
    next: usize,
    depth: usize,
    graph: &'g mut Graph,
    parameters: &'g BTreeMap<String, Option<Id>>,
    axes: [Option<Token<'a>>; 3],
}

impl<'a> Parser<'a, '_> {
    fn peek(&self) -> Token<'a> {
        self.tokens[self.next]
    }

    fn take(&mut self, symbol: Symbol) -> Option<Token<'a>> {
        let token = Some(self.peek()).filter(|token| token.symbol == symbol)?;
        self.next += 1;
        Some(token)
    }

    /// An operand, and all the operators after it that bind tighter than `floor`.
    fn expression(&mut self, floor: Precedence) -> Result<Id, Mistake> {
        if self.depth > MAX_NESTING {
            let message = format!("the formula is nested past the limit of {MAX_NESTING} levels");
            return Err(Mistake::new(self.peek().offset, message));
        }
        self.depth += 1;
        let mut left = self.operand(floor)?;
        // The right side of the comparison just read: `a < b < c` is `a < b and b < c`.
        let mut compared = None;
        while let Some((op, precedence)) =
            infix(self.peek().symbol).filter(|&(_, precedence)| precedence > floor)
        {
            self.next += 1;
            // Powers group from the right, and all others from the left.
            let right =
                self.expression(if op == Op::Power { Precedence::Product } else { precedence })?;
            left = match compared {
                Some(middle) if precedence == Precedence::Comparison => {
                    let link = self.graph.apply(op, &[middle, right]);
                    self.graph.apply(Op::And, &[left, link])
                }
                _ => self.graph.apply(op, &[left, right]),
            };
            compared = (precedence == Precedence::Comparison).then_some(right);
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self, floor: Precedence) -> Result<Id, Mistake> {
        let token = self.peek();
        self.next += 1;
        match token.symbol {
            Symbol::Number(value) => Ok(self.graph.number(value)),
            Symbol::Name => match self.take(Symbol::Open) {
                Some(open) => self.call(token, open),
                None => self.name(token),
            },
            Symbol::Open => {
                let inner = self.expression(Precedence::Any)?;
                self.close(token).map(|()| inner)
            }
            Symbol::Operator(Op::Add) => self.expression(Precedence::Product),
            Symbol::Operator(Op::Subtract) => self.prefix(Op::Negate, Precedence::Product),
            Symbol::Operator(Op::Not) if floor <= Precedence::And => {
                self.prefix(Op::Not, Precedence::And)
            }
            _ => Err(self.missing_operand(token)),
        }
    }

    fn prefix(&mut self, op: Op, floor: Precedence) -> Result<Id, Mistake> {
        let operand = self.expression(floor)?;
        Ok(self.graph.apply(op, &[operand]))
    }

    fn close(&mut self, open: Token<'a>) -> Result<(), Mistake> {
        match self.take(Symbol::Close) {
            Some(_) => Ok(()),
            None if self.peek().symbol == Symbol::End => {
                Err(Mistake::new(open.offset, "this bracket is never closed: \")\" is missing"))
            }
            None => Err(self.leftover()),
        }
    }

    fn name(&mut self, token: Token<'a>) -> Result<Id, Mistake> {
        let id = self.look_up(token.text).ok_or_else(|| self.unknown_name(token))?;
        for (axis, first) in self.axes.iter_mut().enumerate() {
            if self.graph.uses(id).meets(Uses::axis(axis)) {
                first.get_or_insert(token);
            }
        }
        Ok(id)
    }

    fn look_up(&mut self, name: &str) -> Option<Id> {
        if let Some(&parameter) = self.parameters.get(name) {
            parameter
        } else if let Some(&(_, variable)) = VARIABLES.iter().find(|(known, _)| *known == name) {
            Some(self.graph.variable(variable))
        } else {
            let &(_, value) = CONSTANTS.iter().find(|(known, _)| *known == name)?;
            Some(self.graph.number(value))
        }
    }

    fn call(&mut self, name: Token<'a>, open: Token<'a>) -> Result<Id, Mistake> {
        let op = names::function(name.text).ok_or_else(|| self.unknown_function(name))?;
        let (mut arguments, mut commas) = (Vec::new(), Vec::new());
        if self.peek().symbol != Symbol::Close {
            arguments.push(self.expression(Precedence::Any)?);
            while let Some(comma) = self.take(Symbol::Comma) {
                commas.push(comma.offset);
                arguments.push(self.expression(Precedence::Any)?);
            }
        }
        self.close(open)?;
        self.check_arguments(name, op, arguments.len(), &commas)?;
        Ok(match op {
            Op::Min | Op::Max => {
                arguments[1..].iter().fold(arguments[0], |a, &b| self.graph.apply(op, &[a, b]))
            }
            Op::Hypot => arguments[1..].chunks(2).fold(arguments[0], |a, next| {
                let last = next.get(1).copied().unwrap_or_else(|| self.graph.number(0.0));
                self.graph.apply(op, &[a, next[0], last])
            }),
            _ => self.graph.apply(op, &arguments),
        })
    }

    fn check_arguments(
        &self,
        name: Token<'a>,
        op: Op,
        count: usize,
        commas: &[usize],
    ) -> Result<(), Mistake> {
        let (allowed, words) = names::arguments(op);
        let decimal = commas.iter().find(|&&comma| is_decimal_comma(self.text, comma));
        if !allowed.contains(&count) {
            let mut message = format!("{} takes {words}, but has {count} here", name.text);
            if decimal.is_some() && count > *allowed.end() {
                message = format!("{message}; {DECIMAL_COMMA}");
            }
            return Err(Mistake::new(name.offset, message));
        }
        // `hypot(x - 0,5, y)` has a valid count, and only its uneven spacing gives it away.
        let spaced = commas.iter().any(|&comma| self.text[comma..].starts_with(", "));
        match decimal {
            Some(&comma) if spaced && count > *allowed.start() => {
                let advice = "if these are two arguments, put a space after the comma";
                Err(Mistake::new(comma, format!("{DECIMAL_COMMA}; {advice}")))
            }
            _ => Ok(()),
        }
    }

    fn missing_operand(&self, token: Token<'a>) -> Mistake {
        let expected = "expected a number, a name or \"(\"";
        let message = match token.symbol {
            Symbol::End if self.tokens.len() == 1 => "the formula is empty".into(),
            Symbol::End => format!("{expected}, but the formula ends here"),
            Symbol::Operator(Op::Not) => "put brackets round \"not\" and its test here".into(),
            _ => format!("{expected}, but found \"{}\"", token.text),
        };
        Mistake::new(token.offset, message)
    }

    /// The mistake of the next token, which cannot follow a complete expression.
    fn leftover(&self) -> Mistake {
        let token = self.peek();
        let message = match token.symbol {
            Symbol::Close => "this \")\" closes no bracket".into(),
            Symbol::Comma if is_decimal_comma(self.text, token.offset) => DECIMAL_COMMA.into(),
            Symbol::Comma => "a comma belongs only between the arguments of a function".into(),
            _ => format!("expected an operator before \"{}\"; a product needs *", token.text),
        };
        Mistake::new(token.offset, message)
    }

    fn value_names(&self) -> impl Iterator<Item = &str> {
        let built_in = VARIABLES.map(|(name, _)| name).into_iter().chain(["pi", "e"]);
        self.parameters.keys().map(String::as_str).chain(built_in.map(|name| -> &str { name }))
    }

    fn unknown_name(&self, Token { text: name, offset, .. }: Token<'a>) -> Mistake {
        if names::function(name).is_some() {
            return Mistake::new(offset, format!("{name} is a function: write {name}(...)"));
        }
        // Any two single letters are one edit apart, which is no sign of a slip.
        let alike = |known: &&str| name.len() + known.len() > 2 || known.eq_ignore_ascii_case(name);
        let advice = match closest(name, self.value_names().filter(alike)) {
            Some(near) => format!("did you mean \"{near}\"?"),
            None => "it is neither a variable, such as x, nor a parameter".into(),
        };
        Mistake::new(offset, format!("unknown name \"{name}\"; {advice}"))
    }

    fn unknown_function(&self, Token { text: name, offset, .. }: Token<'a>) -> Mistake {
        if self.value_names().any(|known| known == name) {
            return Mistake::new(offset, format!("{name} is not a function; a product needs *"));
        }
        let known = FUNCTIONS.map(|(name, _)| name);
        let advice = match closest(name, known) {
            Some(near) => format!("did you mean \"{near}\"?"),
            None => format!("the functions are {}", known.join(", ")),
        };
        Mistake::new(offset, format!("unknown function \"{name}\"; {advice}"))
    }
}
