//! Splits delimited text into rows and cells, as spreadsheets and scripts write it.

use super::numbers::number;

/// What spreadsheets put in a cell whose formula failed. Such a row is no comment.
const CELL_ERRORS: [&str; 6] = ["#N/A", "#VALUE!", "#REF!", "#DIV/0!", "#NAME?", "#NUM!"];

/// One line that is not blank.
#[derive(Clone, Copy)]
pub(super) struct TextRow<'a> {
    /// The number of the line, from 1.
    pub line: usize,
    pub text: &'a str,
}

/// A cell's text without quotes or padding, and the column where it starts.
#[derive(Clone, Copy)]
pub(super) struct TextCell<'a> {
    pub column: usize,
    pub text: &'a str,
}

impl<'a> TextRow<'a> {
    /// The rows of `text` that hold more than separators.
    pub fn all(text: &'a str) -> impl Iterator<Item = Self> {
        let filler = |c: char| c.is_whitespace() || ",;\"\u{1a}".contains(c);
        let rows = text.lines().zip(1..).map(|(text, line)| Self { line, text });
        rows.filter(move |row| !row.text.chars().all(filler))
    }

    /// What follows the mark, if the whole row is a comment.
    pub fn comment(self) -> Option<Self> {
        let text = self.text.trim_start();
        let rest = ["#", "//", "%"].iter().find_map(|mark| text.strip_prefix(mark))?;
        (!CELL_ERRORS.iter().any(|error| text.starts_with(error)))
            .then_some(Self { text: rest, ..self })
    }

    /// The separator that Excel's `sep=;` line names.
    pub fn declared_separator(self) -> Option<char> {
        let (key, rest) = self.text.trim_start_matches('"').split_at_checked(4)?;
        rest.chars().next().filter(|_| key.eq_ignore_ascii_case("sep="))
    }

    /// The separator that this row seems to use. A space stands for any run of white space.
    pub fn separator(self) -> char {
        let text = self.without_comment().trim();
        let bare: String = text.split('"').step_by(2).collect::<Vec<_>>().join("0");
        // In "0,5 1,5" the commas are decimal marks, but in "0, 5" and "p 1,0,5" they separate.
        let decimal =
            |word: &str| !word.starts_with(',') && !word.ends_with(',') && number(word).is_some();
        let all_decimal = || bare.split_whitespace().all(decimal);
        let padded_comma = bare.contains(",\t") || bare.contains("\t,");
        if bare.contains(';') {
            ';'
        } else if bare.contains('\t') && !padded_comma {
            '\t'
        } else if !bare.contains(',') || (bare.contains(' ') && all_decimal()) {
            ' '
        } else {
            ','
        }
    }

    /// The cells, less empty ones at the end.
    pub fn cells(self, separator: char) -> Vec<TextCell<'a>> {
        let text = self.without_comment();
        let separates = |c: char| c == separator || (separator == ' ' && c.is_whitespace());
        let (mut cells, mut in_quotes, mut start, mut first_column) = (Vec::new(), false, 0, 1);
        for ((at, c), column) in text.char_indices().chain([(text.len(), separator)]).zip(1..) {
            in_quotes ^= c == '"';
            if at == text.len() || (separates(c) && !in_quotes) {
                let raw = &text[start..at];
                let padding = raw.chars().take_while(|c| c.is_whitespace()).count();
                let unquoted = raw.trim().strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
                if separator != ' ' || !raw.is_empty() {
                    let text = unquoted.unwrap_or(raw).trim();
                    cells.push(TextCell { column: first_column + padding, text });
                }
                (start, first_column) = (at + c.len_utf8(), column + 1);
            }
        }
        while cells.pop_if(|cell| cell.text.is_empty()).is_some() {}
        cells
    }

    /// The text before a closing remark such as ` # corner`.
    fn without_comment(self) -> &'a str {
        let remark = [" # ", "\t# "].iter().filter_map(|mark| self.text.find(mark)).min();
        remark.filter(|_| !self.text.contains('"')).map_or(self.text, |at| &self.text[..at])
    }
}
