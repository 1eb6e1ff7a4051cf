//! The rings of a polygon from a table of x and y.

use super::numbers::{self, number};
use super::rings;
use super::source::{SourceFile, quoted};
use super::table::{TextCell, TextRow};
use crate::error::Result;

/// What may stand in a row of units under the header, apart from anything in brackets.
const UNITS: [&str; 12] = ["", "-", "nm", "um", "µm", "mm", "cm", "m", "km", "in", "ft", "px"];

/// The contents of a file.
pub(super) struct Outline {
    pub rings: Vec<Vec<[f64; 2]>>,
    pub warnings: Vec<String>,
}

/// Reads the rings. With `aerofoil`, the first line may be a name, even if it is a number.
pub(super) fn parse(source: &SourceFile, text: &str, aerofoil: bool) -> Result<Outline> {
    let (separator, columns, rows) = layout(source, text, aerofoil)?;
    let cells = rows.iter().map(|&row| columns.cells(source, row, separator));
    let cells: Vec<[TextCell; 2]> = cells.collect::<Result<_>>()?;
    let texts: Vec<&str> = cells.as_flattened().iter().map(|cell| cell.text).collect();
    let (values, ambiguity) = numbers::values(&texts, separator);
    let mut warnings = Vec::new();
    if let Some(numbers::Ambiguity { index, message, is_fatal }) = ambiguity {
        let error =
            source.error_at(rows[index / 2].line, cells[index / 2][index % 2].column, message);
        if is_fatal {
            return Err(error);
        }
        warnings.push(format!("{error}; it was read as the smaller"));
    }

    let vertices: &[[f64; 2]] = values.as_chunks().0;
    if let Some(ring) = rings::aerofoil(vertices, aerofoil) {
        return Ok(Outline { rings: vec![ring], warnings });
    }
    let (rings, mut rest) = (rings::split(vertices), vertices);
    let runs = || rows.chunk_by(|row, next| row.line + 1 == next.line);
    let blocks: Vec<_> = runs().filter_map(|run| rest.split_off(..run.len())).collect();
    if rings.len() == 1 && rings::seem_apart(&blocks) {
        warnings.push(format!(
            "{} was read as one ring, but the break after line {} seems to part two; end each ring \
             with its first vertex to have them read apart",
            source.called("polygon"),
            rows[blocks[0].len() - 1].line
        ));
    }
    Ok(Outline { rings: rings.into_iter().map(Vec::from).collect(), warnings })
}

/// The separator, where x and y stand in a row, and the rows that hold them.
fn layout<'a>(
    source: &SourceFile,
    text: &'a str,
    aerofoil: bool,
) -> Result<(char, Columns, Vec<TextRow<'a>>)> {
    let mut rows = TextRow::all(text).peekable();
    let declared = rows.next_if(|row| row.declared_separator().is_some());
    let (comments, mut rows): (Vec<TextRow>, Vec<TextRow>) =
        rows.partition(|row| row.comment().is_some());
    let declared = declared.and_then(TextRow::declared_separator);
    let separator = declared.unwrap_or_else(|| commonest_separator(&rows));
    let width = rows.last().map_or(0, |row| row.cells(separator).len());

    // A header comes before the first row of numbers. NumPy writes it as a comment.
    let is_numbers = |row: &&TextRow| {
        let cells = row.cells(separator);
        let numbers = cells.iter().filter(|cell| number(cell.text).is_some()).count();
        numbers > 1 && (cells.len() == numbers || cells.len() == width || separator != ' ')
    };
    let first_numbers = rows.iter().find(is_numbers).map_or(usize::MAX, |row| row.line);
    let as_header = |row: TextRow| Columns::named_in(row, separator, width);
    let early = |row: &&TextRow| row.line < first_numbers;
    let header = rows.iter().take_while(early).filter_map(|&row| as_header(row)).last();
    let in_comment = || {
        let last = comments.iter().take_while(early).last()?;
        as_header(last.comment()?).filter(|columns| columns.count == width)
    };

    let (columns, start) = match header {
        Some(columns) => {
            let is_units =
                |row: &TextRow| row.cells(separator).iter().all(|cell| is_unit(cell.text));
            (columns, rows.iter().position(|row| row.line > columns.line && !is_units(row)))
        }
        None => {
            let is_worded = |cell: &TextCell| {
                number(cell.text).is_none() && cell.text.contains(char::is_alphabetic)
            };
            let is_code = |text: &str| text.trim().chars().all(|c| c.is_ascii_digit() || c == '-');
            let is_name = |row: &TextRow| {
                let is_first = aerofoil && row.line == rows[0].line;
                is_first && (row.cells(separator).iter().any(is_worded) || is_code(row.text))
            };
            let is_data =
                |row: &TextRow| !is_name(row) && !is_title(&row.cells(separator), width, separator);
            (in_comment().unwrap_or(Columns::UNNAMED), rows.iter().position(is_data))
        }
    };
    if columns.repeated {
        return Err(source.error_at(columns.line, 1, "the header names x or y more than once"));
    }
    let start = start.ok_or_else(|| source.error("the file has no rows of x and y"))?;
    rows.drain(..start);
    Ok((separator, columns, rows))
}

/// The commonest separator among the rows that hold a digit, so that titles do not count.
fn commonest_separator(rows: &[TextRow]) -> char {
    let numeric = rows.iter().filter(|row| row.text.contains(|c: char| c.is_ascii_digit()));
    let votes: Vec<char> = numeric.rev().take(1000).map(|row| row.separator()).collect();
    let count = |&candidate: &char| votes.iter().filter(|&&vote| vote == candidate).count();
    match [' ', '\t', ';', ','].into_iter().max_by_key(count) {
        // Tabs may be repeated for alignment, unless they mark off text or empty cells.
        Some('\t') if rows.last().is_some_and(|row| row.cells(' ').len() == 2) => ' ',
        most => most.unwrap_or(','),
    }
}

/// The columns that hold x and y.
#[derive(Clone, Copy)]
struct Columns {
    /// The line of the header, or 0.
    line: usize,
    axes: [usize; 2],
    count: usize,
    /// Whether the header names x or y more than once.
    repeated: bool,
}

impl Columns {
    const UNNAMED: Self = Self { line: 0, axes: [0, 1], count: 2, repeated: false };

    /// The columns, if `row` is a header with names such as `x`, `Y (mm)` or `point_x`.
    fn named_in(row: TextRow, separator: char, width: usize) -> Option<Self> {
        [separator, row.separator()].into_iter().find_map(|separator| {
            let mut cells = row.cells(separator);
            if separator == ' ' {
                cells.retain(|cell| !cell.text.starts_with(['(', '[']));
            }
            let claims = |axis: &str| {
                let is_axis = |word: &str| word.eq_ignore_ascii_case(axis);
                let having = |test: &dyn Fn(&str) -> bool| -> Vec<usize> {
                    (0..cells.len()).filter(|&index| test(cells[index].text)).collect()
                };
                let exact = having(&is_axis);
                let has_word = |name: &str| name.split(|c: char| !c.is_alphabetic()).any(is_axis);
                if exact.is_empty() { having(&has_word) } else { exact }
            };
            let (x, y) = (claims("x"), claims("y"));
            let (axes, count) = ([*x.first()?, *y.first()?], cells.len());
            // A sentence that mentions x and y is a title.
            let is_header = axes[0] != axes[1] && (separator != ' ' || count == width);
            let repeated = x.len() + y.len() > 2;
            is_header.then_some(Self { line: row.line, axes, count, repeated })
        })
    }
    /// The cells of x and y in a row of data, which must hold finite numbers.
    fn cells<'a>(
        &self,
        source: &SourceFile,
        row: TextRow<'a>,
        separator: char,
    ) -> Result<[TextCell<'a>; 2]> {
        let cells = row.cells(separator);
        if let Some(surplus) = cells.get(self.count) {
            let commas = if separator == ',' {
                "; if the numbers have decimal commas or thousands separators, separate them with semicolons"
            } else {
                ""
            };
            let fault = match self.line {
                0 => "and no header says which are x and y".to_owned(),
                line => format!("but the header in line {line} has {}", self.count),
            };
            let message = format!("the row has {} columns, {fault}{commas}", cells.len());
            return Err(source.error_at(row.line, surplus.column, message));
        }
        let coordinate = |name: &str, column: usize| {
            let end = || TextCell { column: row.text.chars().count() + 1, text: "" };
            let cell = cells.get(column).copied().unwrap_or_else(end);
            let message = match number(cell.text) {
                _ if cell.text.is_empty() => format!("{name} is missing; a row needs x and y"),
                None => format!(
                    "{name} is {}, which is not a number; if the row is not a vertex, start it with #",
                    quoted(cell.text)
                ),
                Some(value) if !value.is_finite() => format!("{name} is not finite"),
                Some(_) => return Ok(cell),
            };
            Err(source.error_at(row.line, cell.column, message))
        };
        Ok([coordinate("x", self.axes[0])?, coordinate("y", self.axes[1])?])
    }
}

fn is_unit(text: &str) -> bool {
    UNITS.contains(&text) || (text.starts_with(['(', '[']) && !text.contains(char::is_numeric))
}

/// Whether a row above the data is surely prose, and not a vertex with a mistake in it.
fn is_title(cells: &[TextCell], width: usize, separator: char) -> bool {
    let is_numeric = |cell: &TextCell| {
        let digits = cell.text.trim_start_matches(['+', '-', '−', '.', ',', '(', '[', '"']);
        digits.starts_with(|c: char| c.is_ascii_digit() || c == '#') || number(cell.text).is_some()
    };
    let is_worded = |cell: &TextCell| {
        let mut words = cell.text.split(|c: char| !c.is_alphabetic());
        let is_word = |word: &str| word.chars().count() > 2;
        !cell.text.starts_with('#') && number(cell.text).is_none() && words.any(is_word)
    };
    // `NACA 0012` and `Part 7,2024` are names, but `abc,0` and `abc 0.5` may be slips.
    let is_name = match cells {
        [first, second] if is_worded(first) => {
            let is_code = second.text.bytes().all(|c| c.is_ascii_digit()) && second.text != "0";
            first.text.contains(' ')
                || number(second.text).is_none()
                || (is_code && (separator == ' ' || second.text.len() == 4))
        }
        [first, second] => is_worded(second) && number(first.text).is_none(),
        [first, second, ..] => {
            cells.iter().any(is_worded)
                && number(first.text).and(number(second.text)).is_none()
                && cells.len() != width
        }
        _ => cells.iter().any(is_worded),
    };
    is_name
        || !cells.iter().any(is_numeric)
        || (cells.first().is_some_and(is_worded) && cells.len() != width)
}
