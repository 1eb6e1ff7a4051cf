//! Solver options from text, for `[solver]` and for the flags of the same names.

use super::document::Item;
use super::keys::{SOLVER, Table, same_word, unknown};
use crate::error::{Result, closest};
use crate::options::{
    Backend, Cycle, Mass, Method, Options, Patch, Penalty, Smoother, Snapping, Tolerance,
};
use crate::problem::DECIMAL_COMMA;

const BACKENDS: &[(&str, Backend)] =
    &[("auto", Backend::Auto), ("cpu", Backend::Cpu), ("gpu", Backend::Gpu)];
const PATCHES: &[(&str, Patch)] = &[("cpu", Patch::Cpu), ("device", Patch::Device)];
const METHODS: &[(&str, Method)] =
    &[("cg", Method::Cg), ("cycles", Method::Cycles), ("fmg", Method::Fmg)];
const TOLERANCES: &[(&str, Tolerance)] =
    &[("auto", Tolerance::Auto), ("automatic", Tolerance::Auto)];
const CYCLES: &[(&str, Cycle)] =
    &[("f", Cycle::F), ("v", Cycle::V), ("w", Cycle::W), ("two-grid", Cycle::TwoGrid)];
const SMOOTHERS: &[(&str, Smoother)] = &[
    ("red-black", Smoother::RedBlack),
    ("lexicographic", Smoother::Lexicographic),
    ("jacobi", Smoother::Jacobi),
];
const PENALTIES: &[(&str, Penalty)] =
    &[("local", Penalty::Local), ("closed-form", Penalty::ClosedForm), ("global", Penalty::Global)];
const MASSES: &[(&str, Mass)] = &[("consistent", Mass::Consistent), ("lumped", Mass::Lumped)];
const SNAPPINGS: &[(&str, Snapping)] = &[("distance", Snapping::Distance), ("raw", Snapping::Raw)];

#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    pub options: Options,
    /// Replaces the cells of `[grid]`.
    pub cells: Option<Vec<usize>>,
}

impl Settings {
    /// The settings of a `[solver]` table.
    pub fn read(solver: Option<Item<'_>>) -> Result<Self> {
        let mut settings = Self::default();
        let Some(solver) = solver else { return Ok(settings) };
        for (key, item) in Table::new(solver, &SOLVER)?.entries {
            let word = |item: Item<'_>| match item.text() {
                Some(text) => Ok(text.to_owned()),
                None => item.number("a number or a word").map(|number| number.to_string()),
            };
            let parts = if key == "cells" { item.one_or_many() } else { vec![item] };
            let value = parts.into_iter().map(word).collect::<Result<Vec<_>>>()?.join("x");
            settings.set(key, &value).map_err(|message| item.error(message))?;
        }
        settings.options.check().map_err(|error| solver.blame(error))?;
        Ok(settings)
    }

    pub fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        // The value is tried among the defaults, because a rule that ties two options together
        // must not depend on which is set first.
        let mut trial = Self::default();
        trial.assign(name, value.trim())?;
        trial.options.check().map_err(|error| error.to_string())?;
        self.assign(name, value.trim())
    }

    fn assign(&mut self, name: &str, text: &str) -> Result<(), String> {
        let (options, value) = (&mut self.options, OptionText { name, text });
        match SOLVER.find(name) {
            Some("backend") => options.backend = value.word(BACKENDS, "")?,
            Some("adapter") => options.adapter = Some(text.into()),
            Some("patch") => options.patch = value.word(PATCHES, "")?,
            Some("threads") => options.threads = value.count_or_auto()?,
            Some("method") => options.method = value.word(METHODS, "")?,
            Some("tolerance") => {
                options.tolerance = value.word_or_number(TOLERANCES, Tolerance::Relative)?;
            }
            Some("max-iterations") => options.max_iterations = value.count()?,
            Some("cycle") => options.cycle = value.word(CYCLES, "")?,
            Some("smoother") => options.smoother = value.word(SMOOTHERS, "")?,
            Some("pre") => options.pre = value.count()?,
            Some("post") => options.post = value.count()?,
            Some("eta") => options.eta = value.count()?,
            Some("gamma") => options.gamma = value.number()?,
            Some("alpha") => options.alpha = value.number()?,
            Some("penalty") => options.penalty = value.word_or_number(PENALTIES, Penalty::Fixed)?,
            Some("snapping") => options.snapping = value.word(SNAPPINGS, "")?,
            Some("mass") => options.mass = value.word(MASSES, "")?,
            Some("coarsest") => options.coarsest = value.count_or_auto()?,
            Some("handover") => options.handover = value.count()?,
            Some("cells") => {
                let cells = cell_counts(text).filter(|counts| !counts.contains(&0));
                let wanted = "N, NxM or NxMxK, in whole numbers of at least 1";
                self.cells = Some(cells.ok_or_else(|| value.refuse(wanted))?);
            }
            _ => return Err(unknown("option", name, SOLVER.1)),
        }
        Ok(())
    }
}

/// The counts in `N`, `NxM` or `NxMxK`.
pub(super) fn cell_counts(text: &str) -> Option<Vec<usize>> {
    let counts = text.split(['x', 'X', '×']).map(|part| whole(part.trim().parse().ok()?));
    counts.collect::<Option<Vec<_>>>().filter(|counts| counts.len() <= 3)
}

/// `number` as a count, if it is one but for rounding, as `0.3 / 0.1` is. A huge one saturates.
pub(super) fn whole(number: f64) -> Option<usize> {
    ((number - number.round()).abs() <= 1e-12 * number).then_some(number.round() as usize)
}

/// The text given for one option.
#[derive(Clone, Copy)]
struct OptionText<'a> {
    name: &'a str,
    text: &'a str,
}

impl OptionText<'_> {
    fn refuse(self, wanted: &str) -> String {
        let message = format!("{} is \"{}\", but it must be {wanted}", self.name, self.text);
        match self.text.split_once(',') {
            Some((a, b)) if self.name != "cells" && format!("{a}.{b}").parse::<f64>().is_ok() => {
                format!("{message}; {DECIMAL_COMMA}")
            }
            _ => message,
        }
    }

    fn number(self) -> Result<f64, String> {
        self.text.parse().map_err(|_| self.refuse("a number"))
    }

    fn count(self) -> Result<usize, String> {
        self.number().ok().and_then(whole).ok_or_else(|| self.refuse("a whole number, 0 or more"))
    }

    fn count_or_auto(self) -> Result<Option<usize>, String> {
        if same_word(self.text, "auto") { Ok(None) } else { self.count().map(Some) }
    }

    /// The meaning of one of `words`. The message for any other lists them, and then `others`.
    fn word<T: Copy>(self, words: &[(&str, T)], others: &str) -> Result<T, String> {
        let found = words.iter().find(|(word, _)| same_word(word, self.text));
        found.map(|&(_, meaning)| meaning).ok_or_else(|| {
            let names: Vec<&str> = words.iter().map(|&(word, _)| word).collect();
            let message = self.refuse(&format!("one of {}{others}", names.join(", ")));
            match closest(self.text, names.into_iter().filter(|name| name.len() > 1)) {
                Some(near) => format!("{message}; did you mean \"{near}\"?"),
                None => message,
            }
        })
    }

    fn word_or_number<T: Copy>(self, words: &[(&str, T)], wrap: fn(f64) -> T) -> Result<T, String> {
        self.number().map(wrap).or_else(|_| self.word(words, ", or a number"))
    }
}
