//! Problem files: a whole problem and its solver options, in TOML.
//!
//! `syntax` and `document` parse the text, `keys` checks each table's keys, and `settings` reads
//! `[solver]`. The `reader` evaluates constants and `fields` evaluates functions, for `image`,
//! `materials`, `interfaces` and `conditions`. `tables` puts the problem together from those.

mod conditions;
mod document;
mod examples;
mod fields;
mod image;
mod interfaces;
mod keys;
mod materials;
mod reader;
mod settings;
mod syntax;
mod tables;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use self::document::{Document, Item};
use self::examples::EXAMPLES;
pub use self::examples::example_text;
use self::keys::unknown;
pub use self::reader::Attached;
use self::reader::Reader;
use self::settings::Settings;
use super::read::ShapeFiles;
use super::text::{normalise, read_text};
use crate::error::{Error, Location, Result};
use crate::halo::Ranks;
use crate::options::Options;
use crate::problem::{Field, FormulaText, Problem, Scope};

/// A problem as a TOML file states it, with any parameters and options that were set since.
/// `docs/problem-file.md` describes the format.
///
/// Opening a file checks its syntax, its table names and `[solver]`. The rest depends on the
/// parameters, and is checked by [`ProblemFile::problem`].
///
/// ```
/// use ghostmg::ProblemFile;
///
/// let mut file = ProblemFile::parse(
///     r#"
///     parameters = { radius = 0.8 }
///     grid = { min = [-1, -1], max = [1, 1], cells = 64 }
///     domain = { disk = "hypot(x, y) - radius" }
///     boundary = [{ dirichlet = "x * y" }]
///     "#,
/// )?;
/// file.set("radius", "0.5")?;
/// file.set_option("cells", "128")?;
/// assert_eq!(file.problem()?.grid().cells(), [128, 128]);
/// # Ok::<(), ghostmg::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ProblemFile {
    document: Document,
    /// What the paths in the file are relative to.
    folder: PathBuf,
    /// Formulas that replace those of parameters.
    overrides: BTreeMap<String, String>,
    settings: Settings,
}

impl ProblemFile {
    /// Reads a file in UTF-8 or UTF-16. Paths in it are relative to its folder.
    ///
    /// # Errors
    ///
    /// [`Error::Parse`] if the file is missing or has a mistake.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::new(path.display().to_string(), read_text(path)?, path.parent())
    }

    /// Reads the text of a file. Paths in it are relative to the working directory.
    ///
    /// # Errors
    ///
    /// [`Error::Parse`] if the text has a mistake.
    pub fn parse(text: &str) -> Result<Self> {
        Self::new("problem file".into(), normalise(text), None)
    }

    /// One of the built-in problems that [`ProblemFile::examples`] lists.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if none has that name.
    pub fn example(name: &str) -> Result<Self> {
        let (name, text) = example_text(name)?;
        Self::new(format!("example {name}"), normalise(text), None)
    }

    /// The name and the text of each built-in problem. A text starts with a comment line that
    /// describes it.
    pub fn examples() -> impl Iterator<Item = (&'static str, &'static str)> {
        EXAMPLES.into_iter()
    }

    fn new(name: String, text: String, folder: Option<&Path>) -> Result<Self> {
        let document = Document::parse(name, text)?;
        let settings = Settings::read(document.tables()?.get("solver"))?;
        let folder = folder.map(Path::to_owned).unwrap_or_default();
        Ok(Self { document, folder, overrides: BTreeMap::new(), settings })
    }

    /// Replaces an entry of `[parameters]` with a number or a formula, which
    /// [`ProblemFile::problem`] will read.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the file has no such parameter.
    pub fn set(&mut self, name: &str, formula: &str) -> Result<()> {
        let name = name.trim();
        let known: Vec<&str> = self.parameters()?.iter().map(|item| item.key()).collect();
        if !known.contains(&name) {
            return Err(Error::Invalid(unknown("parameter", name, &known)));
        }
        self.overrides.insert(name.into(), formula.into());
        Ok(())
    }

    /// Sets an option by its key in `[solver]`, such as `max-iterations`, from text as it would
    /// be typed on a command line.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if there is no such option, or it cannot take that value.
    pub fn set_option(&mut self, name: &str, value: &str) -> Result<()> {
        self.settings.set(name, value).map_err(Error::Invalid)
    }

    /// Shares the problem among some ranks: they are in its options, and each reads only its own
    /// part of an image.
    pub fn set_ranks(&mut self, ranks: &Ranks) {
        self.settings.options.ranks = ranks.clone();
    }

    /// The options of `[solver]`, and those that were set since.
    pub fn options(&self) -> Options {
        self.settings.options.clone()
    }

    /// Compiles the formulas and loads the data files.
    ///
    /// # Errors
    ///
    /// [`Error::Parse`] with the line and column of a mistake, or the error of a grid that cannot
    /// have the cell counts that were set.
    pub fn problem(&self) -> Result<Problem> {
        self.problem_with(&[])
    }

    /// A formula that may use the file's parameters, for instance as a solver's next source.
    ///
    /// # Errors
    ///
    /// [`Error::Parse`], with the column of the mistake.
    pub fn formula(&self, text: &str) -> Result<Field> {
        let locate = |offset| Location::within("formula", text, offset);
        self.scope()?.field(&FormulaText { text, locate: &locate })
    }

    /// [`ProblemFile::problem`] of a file in which `"@0"` stands for `attached[0]`, and so on. It
    /// serves the Python package, and may change in any release.
    #[doc(hidden)]
    pub fn problem_with(&self, attached: &[Attached]) -> Result<Problem> {
        let ranks = &self.settings.options.ranks;
        ranks.together(|| {
            let (scope, files) = (self.scope()?, ShapeFiles::default());
            let mut reader = Reader { scope, folder: &self.folder, attached, ranks, files };
            reader.problem(&self.document.tables()?, self.settings.cells.as_deref())
        })
    }

    fn parameters(&self) -> Result<Vec<Item<'_>>> {
        self.document.tables()?.get("parameters").map_or(Ok(Vec::new()), Item::entries)
    }

    fn scope(&self) -> Result<Scope> {
        let mut definitions = Vec::new();
        for item in self.parameters()? {
            let replacement = self.overrides.get(item.key());
            let text = match (replacement, item.text()) {
                (Some(text), _) => text.clone(),
                (None, Some(text)) => text.into(),
                (None, None) => item.number("a number, or a formula in quotes")?.to_string(),
            };
            let locate_formula = move |offset| match replacement {
                Some(text) => {
                    Location::within(&format!("the value set for {}", item.key()), text, offset)
                }
                None => item.locate(offset),
            };
            definitions.push((item.key(), move |_| item.locate_key(), text, locate_formula));
        }
        let mut sources = Vec::new();
        for (name, at_name, text, locate) in &definitions {
            sources
                .push([FormulaText { text: name, locate: at_name }, FormulaText { text, locate }]);
        }
        Scope::new(&sources)
    }
}
