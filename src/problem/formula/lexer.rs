//! Splits a formula into numbers, names and signs.

use super::op::Op;

/// The most characters in a formula. A union of ten thousand circles fits.
const MAX_LENGTH: usize = 1_000_000;

/// The advice wherever [`is_decimal_comma`] explains a mistake.
pub(crate) const DECIMAL_COMMA: &str = "write numbers with a decimal point, not a decimal comma";

/// What is wrong with a formula, and at which byte of it.
pub(super) struct Mistake {
    pub offset: usize,
    pub message: String,
}

impl Mistake {
    pub fn new(offset: usize, message: impl Into<String>) -> Self {
        Self { offset, message: message.into() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Symbol {
    Number(f64),
    Name,
    Operator(Op),
    Open,
    Close,
    Comma,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub symbol: Symbol,
    pub text: &'a str,
    /// In bytes from the start of the formula.
    pub offset: usize,
}

/// A sign comes before any shorter one that it starts with.
const SIGNS: [(&str, Symbol); 16] = [
    ("**", Symbol::Operator(Op::Power)),
    ("<=", Symbol::Operator(Op::LessOrEqual)),
    (">=", Symbol::Operator(Op::GreaterOrEqual)),
    ("==", Symbol::Operator(Op::Equal)),
    ("!=", Symbol::Operator(Op::NotEqual)),
    ("<", Symbol::Operator(Op::Less)),
    (">", Symbol::Operator(Op::Greater)),
    ("+", Symbol::Operator(Op::Add)),
    ("-", Symbol::Operator(Op::Subtract)),
    ("\u{2212}", Symbol::Operator(Op::Subtract)),
    ("*", Symbol::Operator(Op::Multiply)),
    ("/", Symbol::Operator(Op::Divide)),
    ("^", Symbol::Operator(Op::Power)),
    ("(", Symbol::Open),
    (")", Symbol::Close),
    (",", Symbol::Comma),
];

const WORDS: [(&str, Op); 3] = [("and", Op::And), ("or", Op::Or), ("not", Op::Not)];

/// The tokens of `formula`, of which the last is [`Symbol::End`].
pub(super) fn tokens(formula: &str) -> Result<Vec<Token<'_>>, Mistake> {
    if formula.chars().nth(MAX_LENGTH).is_some() {
        let message = format!("the formula is too long: the limit is {MAX_LENGTH} characters");
        return Err(Mistake::new(0, message));
    }
    let mut tokens = Vec::new();
    let mut rest = formula.trim_start();
    while let Some(first) = rest.chars().next() {
        let offset = formula.len() - rest.len();
        let (symbol, length) = scan(first, rest).map_err(|why| Mistake::new(offset, why))?;
        tokens.push(Token { symbol, text: &rest[..length], offset });
        rest = rest[length..].trim_start();
    }
    tokens.push(Token { symbol: Symbol::End, text: "", offset: formula.trim_end().len() });
    Ok(tokens)
}

/// Whether the byte at `offset` is a comma that could be the decimal sign of a number such as 0,5.
pub(crate) fn is_decimal_comma(text: &str, offset: usize) -> bool {
    let (before, after) = text.split_at(offset);
    let stem = before.trim_end_matches(|c: char| c.is_ascii_digit());
    let fraction = after.strip_prefix(',').unwrap_or_default();
    let tail = fraction.trim_start_matches(|c: char| c.is_ascii_digit());
    stem.len() < before.len()
        && tail.len() < fraction.len()
        && !stem.ends_with(|c| c == '.' || is_in_name(c))
        && !tail.starts_with('.')
}

fn is_in_name(c: char) -> bool {
    c.is_alphabetic() || c.is_ascii_digit() || c == '_'
}

/// The symbol that `rest` starts with, and its length in bytes.
fn scan(first: char, rest: &str) -> Result<(Symbol, usize), String> {
    if first.is_ascii_digit() || first == '.' {
        let text = &rest[..number_length(rest.as_bytes())];
        match text.parse::<f64>() {
            Ok(value) if value.is_finite() => Ok((Symbol::Number(value), text.len())),
            Ok(_) => Err(format!("{text} is too large for double precision")),
            Err(_) if text == "." => Err("unexpected \".\"; write sin(x) and x*y, with no prefix \
                                          and no dot"
                .into()),
            Err(_) => Err(format!("\"{text}\" is not a number")),
        }
    } else if is_in_name(first) {
        let name = &rest[..rest.find(|c| !is_in_name(c)).unwrap_or(rest.len())];
        let word = WORDS.iter().find(|(word, _)| word.eq_ignore_ascii_case(name));
        Ok((word.map_or(Symbol::Name, |&(_, op)| Symbol::Operator(op)), name.len()))
    } else {
        let sign = SIGNS.iter().find(|(sign, _)| rest.starts_with(sign));
        sign.map(|&(sign, symbol)| (symbol, sign.len())).ok_or_else(|| unexpected_character(first))
    }
}

fn number_length(bytes: &[u8]) -> usize {
    let mantissa = bytes.iter().take_while(|&&byte| byte.is_ascii_digit() || byte == b'.').count();
    let marker = match bytes[mantissa..] {
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => 2,
        [b'e' | b'E', b'0'..=b'9', ..] => 1,
        _ => return mantissa,
    };
    let digits = bytes[mantissa + marker..].iter().take_while(|byte| byte.is_ascii_digit());
    mantissa + marker + digits.count()
}

/// The message for a character that is not in the language.
fn unexpected_character(character: char) -> String {
    let advice = match character {
        '=' => "; compare with ==, <= or >=, and give a formula no left-hand side",
        '&' => "; write \"and\"",
        '|' => "; write \"or\", or abs(x) for an absolute value",
        '!' | '~' => "; write \"not\", or != for \"differs from\"",
        '%' => "; write mod(a, b)",
        '?' | ':' => "; write if(test, a, b)",
        '[' | ']' | '{' | '}' => "; use round brackets",
        ';' => "; separate arguments with commas, and write numbers with a decimal point",
        '×' | '·' | '⋅' => "; multiply with *",
        '÷' => "; divide with /",
        '²' | '³' => "; write a power as x^2",
        '≤' | '≥' | '≠' => "; write <=, >= or !=",
        '–' | '—' => "; this is a dash, not the minus sign -",
        '“' | '”' | '„' | '‘' | '’' => "; a formula has no curly quotes",
        _ => "",
    };
    format!("unexpected character {character:?}{advice}")
}
