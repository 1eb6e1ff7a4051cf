//! The text under the TOML values: the causes of syntax errors, and places inside strings.

use crate::problem::{DECIMAL_COMMA, is_decimal_comma};

const CURLY_QUOTES: [char; 7] = ['“', '”', '„', '‘', '’', '«', '»'];

/// The offset and the message for a syntax error, with its cause if that is a common one.
pub(super) fn explain(text: &str, error: &toml::de::Error) -> (usize, String) {
    let offset = text.floor_char_boundary(error.span().map_or(0, |span| span.start));
    let start = text[..offset].rfind('\n').map_or(0, |end| end + 1);
    let line = text[start..].split(['\n', '#']).next().unwrap_or_default();
    match cause(line, error.message()) {
        Some((column, cause)) => (column.map_or(offset, |column| start + column), cause.into()),
        None => (offset, format!("this is not valid TOML: {}", error.message())),
    }
}

/// What is wrong with a line that the parser refused with `message`, and at which byte if known.
fn cause(line: &str, message: &str) -> Option<(Option<usize>, &'static str)> {
    // The first character outside strings that passes a test.
    let find = |test: &dyn Fn(usize, char) -> bool| {
        let mut quoted = false;
        line.char_indices().find_map(|(i, c)| {
            quoted ^= c == '"';
            (!quoted && test(i, c)).then_some(i)
        })
    };
    let value = line.split_once('=').map_or("", |(_, value)| value.trim());
    let is_bare = !value.is_empty() && !value.starts_with(['"', '\'', '[', '{']);
    let is_numeric = !value.contains(|c: char| c.is_alphabetic() && !"eE".contains(c));

    if let column @ Some(_) = line.find(CURLY_QUOTES) {
        Some((column, "these are curly (smart) quotes; write straight quotes, as in \"x + 1\""))
    } else if let column @ Some(_) = find(&|_, c| c.is_whitespace() && !c.is_ascii()) {
        Some((column, "this is a non-breaking or other special space; write a plain space"))
    } else if let column @ Some(_) = find(&|_, c| ['−', '–', '—'].contains(&c)) {
        Some((column, "this is a typographic dash; write the minus sign -"))
    } else if message.contains("duplicate") {
        let is_boundary = line.to_lowercase().contains("[boundary]");
        let advice =
            "[boundary] is given twice; start each condition with [[boundary]], in double brackets";
        is_boundary.then_some((None, advice))
    } else if let column @ Some(_) = find(&|i, _| is_decimal_comma(line, i))
        && is_numeric
        && (is_bare || value.contains(';'))
    {
        Some((column, DECIMAL_COMMA))
    } else if let column @ Some(_) = line.find('\\').filter(|_| line.contains("file")) {
        Some((column, "a backslash starts an escape; write the path with / or in 'single quotes'"))
    } else if is_bare && value.parse::<f64>().is_ok() {
        Some((None, "a number has digits on both sides of its point, and no extra leading zero"))
    } else if is_bare {
        Some((None, "a formula or a word must be in quotes, as in source = \"2 * x\""))
    } else {
        None
    }
}

/// Where the byte at `offset` of a string's `contents` is in its `literal`, which has quotes and
/// may have escapes.
pub(super) fn offset_in_literal(literal: &str, contents: &str, offset: usize) -> usize {
    let has_escapes = literal.starts_with('"');
    let mut rest = match literal.strip_prefix("\"\"\"").or_else(|| literal.strip_prefix("'''")) {
        Some(lines) => lines.strip_prefix('\n').unwrap_or(lines),
        None => &literal[1..],
    };
    let mut before = contents[..offset].chars();
    loop {
        let escape = rest.strip_prefix('\\').filter(|_| has_escapes);
        if let Some(joined) = escape.filter(|next| next.starts_with([' ', '\t', '\n'])) {
            rest = joined.trim_start_matches([' ', '\t', '\n']);
            continue;
        }
        let Some(character) = before.next() else { return literal.len() - rest.len() };
        let length = match escape.and_then(|next| next.chars().next()) {
            Some('U') => 10,
            Some('u') => 6,
            Some('x') => 4,
            Some(_) => 2,
            None => character.len_utf8(),
        };
        rest = rest.get(length..).unwrap_or_default();
    }
}
