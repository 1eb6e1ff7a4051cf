//! Numbers as spreadsheets write them: with a decimal point or comma, and perhaps in thousands.

use super::source::quoted;

/// Besides a point or a comma, these may separate the thousands.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{2009}', '\u{202f}', '\'', '’'];

/// The value of `text`, in which a lone point or comma is the decimal mark.
pub(super) fn number(text: &str) -> Option<f64> {
    let plain = || without_groups(text, evident_group_mark(text));
    text.parse().or_else(|_| plain().replace(',', ".").replace('−', "-").parse()).ok()
}

/// Whether `text` is a whole number whose thousands `mark` separates, such as `1,200`.
fn is_grouped(text: &str, mark: char) -> bool {
    let mut groups = text.trim_start_matches(['+', '-', '−']).split(mark);
    let has = |group: &str, least| {
        (least..=3).contains(&group.len()) && group.bytes().all(|c| c.is_ascii_digit())
    };
    text.contains(mark)
        && groups.next().is_some_and(|first| has(first, 1) && !first.starts_with('0'))
        && groups.all(|group| has(group, 3))
}

/// The part of `text` before its decimal mark, if `group` separates its thousands.
fn whole_part(text: &str, group: char) -> &str {
    text.split(|c| c != group && ".,".contains(c)).next().unwrap_or(text)
}

/// The mark in `text` that can only separate thousands, as in `1,200.5`, `1.200.000` and `1 200`.
fn evident_group_mark(text: &str) -> Option<char> {
    let mark = text.chars().find(|c| ".,".contains(*c) || SPACERS.contains(c))?;
    let is_evident = SPACERS.contains(&mark) || text.matches(['.', ',']).count() > 1;
    (is_evident && is_grouped(whole_part(text, mark), mark)).then_some(mark)
}

fn without_groups(text: &str, mark: Option<char>) -> String {
    match mark.filter(|&mark| is_grouped(whole_part(text, mark), mark)) {
        Some(mark) => text.replace(mark, ""),
        None => text.into(),
    }
}

/// A reading of one of a file's numbers that may be wrong.
pub(super) struct Ambiguity {
    /// The index of the number among those of the file.
    pub index: usize,
    pub message: String,
    /// Whether another reading is as likely, so that the file must be refused.
    pub is_fatal: bool,
}

/// The values of all the [numbers](number) of one file, which must agree on what the marks mean.
pub(super) fn values(texts: &[&str], separator: char) -> (Vec<f64>, Option<Ambiguity>) {
    let group_mark = |text: &&str| evident_group_mark(text).filter(|mark| !SPACERS.contains(mark));
    let group = texts.iter().find_map(group_mark);
    let plain = |text: &str| without_groups(text, evident_group_mark(text).or(group));
    let value = |text: &&str| if group.is_some() { number(&plain(text)) } else { number(text) };
    let values: Vec<f64> = texts.iter().map(|text| value(text).unwrap_or(f64::NAN)).collect();

    let mark_of = |text: &&str| plain(text).chars().find(|c| ".,".contains(*c));
    let marks: Vec<Option<char>> = texts.iter().map(mark_of).collect();
    let Some((first, mark)) = marks.iter().enumerate().find_map(|(i, mark)| Some((i, (*mark)?)))
    else {
        return (values, None);
    };
    let clash =
        marks.iter().position(|&other| other.is_some() && (other != Some(mark) || other == group));
    if let Some(index) = clash {
        let message = format!(
            "{} is ambiguous, since the file has both decimal points and decimal commas",
            quoted(texts[index])
        );
        return (values, Some(Ambiguity { index, message, is_fatal: true }));
    }

    let marked =
        || texts.iter().zip(&marks).filter(|(_, mark)| mark.is_some()).map(|(text, _)| text);
    let is_settled = group.is_some() || separator == ',' && mark == '.';
    if is_settled || !marked().all(|text| is_grouped(text, mark)) {
        return (values, None);
    }
    // The marks may separate thousands. Two signs of that are unmarked numbers in the hundreds, and
    // a last digit 0, which a decimal would not need.
    let mut unmarked = values.iter().zip(&marks).filter(|(_, mark)| mark.is_none());
    let hundreds = unmarked.any(|(x, _)| (100.0..1000.0).contains(&x.abs()));
    let is_fatal = hundreds && (mark == ',' || marked().any(|text| text.ends_with('0')));
    let message = format!(
        "{} could be {} or {}; write the numbers without thousands separators, or give one of them \
         a fourth decimal",
        quoted(texts[first]),
        values[first],
        without_groups(texts[first], Some(mark)),
    );
    (values, (hundreds || mark == ',').then_some(Ambiguity { index: first, message, is_fatal }))
}
