//! A TOML document whose every value knows where it was written.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::syntax::{explain, offset_in_literal};
use crate::error::{Error, Location, Result};
use crate::problem::{DECIMAL_COMMA, is_decimal_comma};

/// Room for an inline polygon of several hundred thousand vertices.
const MAX_BYTES: usize = 16 << 20;

#[derive(Clone, Debug)]
pub(super) struct Document {
    name: String,
    text: String,
    /// The offset of each line. Every field asks where it was written, which must not read all the text.
    lines: Vec<usize>,
    root: TomlEntry,
}

/// A value, with its key if it is in a table.
#[derive(Clone, Debug)]
struct TomlEntry {
    key: Option<Spanned<String>>,
    span: Range<usize>,
    value: TomlValue,
}

#[derive(Clone, Debug)]
enum TomlValue {
    /// NaN for an integer of more than 64 bits in a base other than ten.
    Number(f64),
    Text(String),
    Boolean(bool),
    Date,
    List(Vec<TomlEntry>),
    Table(Vec<TomlEntry>),
}

impl Document {
    pub fn parse(name: String, text: String) -> Result<Self> {
        let error = |(offset, message)| Error::Parse {
            location: Box::new(Location::within(&name, &text, offset)),
            message,
        };
        if text.len() > MAX_BYTES {
            let limit = MAX_BYTES >> 20;
            return Err(error((0, format!("the problem file is past the limit of {limit} MiB"))));
        }
        let table = DeTable::parse(&text).map_err(|cause| error(explain(&text, &cause)))?;
        let root = TomlEntry::new(None, &Spanned::new(0..0, DeValue::Table(table.into_inner())));
        let lines =
            [0].into_iter().chain(text.match_indices('\n').map(|(end, _)| end + 1)).collect();
        Ok(Self { name, text, lines, root })
    }

    pub fn root(&self) -> Item<'_> {
        Item { document: self, entry: &self.root, key: None }
    }

    fn locate(&self, offset: usize) -> Location {
        let before = self.lines.partition_point(|&start| start <= offset) - 1;
        let start = self.lines[before];
        let mut location = Location::within(&self.name, &self.text[start..], offset - start);
        location.position.iter_mut().for_each(|(line, _)| *line += before);
        location
    }
}

impl TomlEntry {
    /// The TOML parser bounds the depth of this recursion.
    fn new(key: Option<Spanned<String>>, parsed: &Spanned<DeValue<'_>>) -> Self {
        let decimal = |digits: &str| digits.parse().unwrap_or(f64::NAN);
        let value = match parsed.get_ref() {
            DeValue::Integer(n) if n.radix() != 10 => TomlValue::Number(
                u64::from_str_radix(n.as_str(), n.radix()).map_or(f64::NAN, |n| n as f64),
            ),
            DeValue::Integer(n) => TomlValue::Number(decimal(n.as_str())),
            DeValue::Float(x) => TomlValue::Number(decimal(x.as_str())),
            DeValue::String(text) => TomlValue::Text(text.to_string()),
            DeValue::Boolean(flag) => TomlValue::Boolean(*flag),
            DeValue::Datetime(_) => TomlValue::Date,
            DeValue::Array(list) => {
                TomlValue::List(list.iter().map(|x| Self::new(None, x)).collect())
            }
            DeValue::Table(table) => {
                let entries = table.iter().map(|(key, value)| {
                    Self::new(Some(Spanned::new(key.span(), key.get_ref().to_string())), value)
                });
                TomlValue::Table(entries.collect())
            }
        };
        Self { key, span: parsed.span(), value }
    }
}

/// One value of a document.
#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    document: &'a Document,
    entry: &'a TomlEntry,
    /// The value's own key, or that of the list that it is in.
    key: Option<&'a Spanned<String>>,
}

impl<'a> Item<'a> {
    pub fn key(self) -> &'a str {
        self.key.map_or("", |key| key.get_ref())
    }

    pub fn is_table(self) -> bool {
        matches!(self.entry.value, TomlValue::Table(_))
    }

    pub fn is_list(self) -> bool {
        matches!(self.entry.value, TomlValue::List(_))
    }

    /// The contents, if this is a string.
    pub fn text(self) -> Option<&'a str> {
        if let TomlValue::Text(text) = &self.entry.value { Some(text) } else { None }
    }

    /// The contents of a string. Here and below, `wanted` says what the key takes.
    pub fn string(self, wanted: &str) -> Result<&'a str> {
        self.text().ok_or_else(|| self.mismatch(wanted))
    }

    /// One name or a list of them.
    pub fn names(self) -> Result<Vec<&'a str>> {
        let name = |item: Self| item.string("a name in quotes, or a list of names");
        self.one_or_many().into_iter().map(name).collect()
    }

    pub fn number(self, wanted: &str) -> Result<f64> {
        match self.entry.value {
            TomlValue::Number(value) if value.is_finite() => Ok(value),
            TomlValue::Number(_) => Err(self.error(format!("{} must be finite", self.key()))),
            _ => Err(self.mismatch(wanted)),
        }
    }

    pub fn boolean(self) -> Result<bool> {
        match self.entry.value {
            TomlValue::Boolean(flag) => Ok(flag),
            _ => Err(self.mismatch("true or false, without quotes")),
        }
    }

    /// The entries of a table, in the order of the file.
    pub fn entries(self) -> Result<Vec<Self>> {
        match &self.entry.value {
            TomlValue::Table(entries) => Ok(self.children(entries)),
            _ => Err(self.mismatch("a table")),
        }
    }

    pub fn list(self, wanted: &str) -> Result<Vec<Self>> {
        if self.is_list() { Ok(self.one_or_many()) } else { Err(self.mismatch(wanted)) }
    }

    /// The items of a list, or this item alone if it is not one.
    pub fn one_or_many(self) -> Vec<Self> {
        match &self.entry.value {
            TomlValue::List(entries) => self.children(entries),
            _ => vec![self],
        }
    }

    fn children(self, entries: &'a [TomlEntry]) -> Vec<Self> {
        let child =
            |entry: &'a TomlEntry| Self { entry, key: entry.key.as_ref().or(self.key), ..self };
        entries.iter().map(child).collect()
    }

    /// Refuses a list such as `[0,5, 1]`, which only its uneven spacing tells from three numbers.
    pub fn check_commas(self) -> Result<()> {
        let comma = self.decimal_comma().filter(|_| self.literal().contains(", "));
        let Some(offset) = comma else { return Ok(()) };
        let message =
            format!("{DECIMAL_COMMA}; if these are two numbers, put a space after the comma");
        Err(Error::Parse { location: Box::new(self.document.locate(offset)), message })
    }

    /// The offset of a comma between two items of this list that could be a decimal sign.
    pub fn decimal_comma(self) -> Option<usize> {
        let TomlValue::List(entries) = &self.entry.value else { return None };
        let mut ends = entries.iter().map(|entry| entry.span.end);
        ends.find(|&end| is_decimal_comma(&self.document.text, end))
    }

    /// The value as it is written in the file.
    fn literal(self) -> &'a str {
        &self.document.text[self.entry.span.clone()]
    }

    /// Where the value starts, in bytes.
    pub fn start(self) -> usize {
        self.entry.span.start
    }

    /// The place of the byte at `offset` in a string's contents, or else of the value.
    pub fn locate(self, offset: usize) -> Location {
        let inside = self.text().map_or(0, |text| offset_in_literal(self.literal(), text, offset));
        self.document.locate(self.start() + inside)
    }

    pub fn locate_key(self) -> Location {
        self.document.locate(self.key.map_or(0, |key| key.span().start))
    }

    pub fn error(self, message: impl Into<String>) -> Error {
        let location = Box::new(self.document.locate(self.start()));
        Error::Parse { location, message: message.into() }
    }

    pub fn key_error(self, message: impl Into<String>) -> Error {
        Error::Parse { location: Box::new(self.locate_key()), message: message.into() }
    }

    /// Places an error at this value, unless it already has a line and a column.
    pub fn blame(self, error: Error) -> Error {
        match error.location() {
            Some(Location { position: Some(_), .. }) => error,
            _ => self.error(error.to_string()),
        }
    }

    pub fn mismatch(self, wanted: &str) -> Error {
        let found = match self.entry.value {
            TomlValue::Number(_) => "a number",
            TomlValue::Text(_) => "a string",
            TomlValue::Boolean(_) => "a boolean",
            TomlValue::Date => "a date",
            TomlValue::List(_) => "a list",
            TomlValue::Table(_) => "a table",
        };
        self.error(format!("{} takes {wanted}, but this is {found}", self.key()))
    }
}
