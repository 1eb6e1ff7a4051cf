//! The crate's error type, and the way that messages show numbers and places.

use std::fmt;
use std::path::PathBuf;

/// A result whose error is this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a problem could not be read, set up, solved or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The problem or an option makes no sense; the text says why.
    #[error("{0}")]
    Invalid(String),

    /// A problem file, a data file or a formula cannot be read.
    #[error("{location}: {message}")]
    #[non_exhaustive]
    Parse {
        /// Where the mistake is.
        location: Box<Location>,
        /// What the mistake is.
        message: String,
    },

    /// A field has a value that the equation does not allow: NaN, infinity, diffusion that is not
    /// positive, or a negative reaction or Robin coefficient.
    #[error("{}{field} is {value} at {}, but it must be {expected}", prefix(.location), coordinates(.at))]
    #[non_exhaustive]
    BadValue {
        /// Which field, such as `the source`.
        field: String,
        /// Where it was evaluated.
        at: Vec<f64>,
        /// What it gave.
        value: f64,
        /// What it must be.
        expected: &'static str,
        /// Where the field was written, if it came from a file.
        location: Option<Box<Location>>,
    },

    /// No grid node lies inside the domain.
    #[error("the domain is empty: {0}")]
    EmptyDomain(String),

    /// A connected component of the domain has no steady state, because its sources and its
    /// boundary fluxes do not balance and nothing fixes the constant in `u` there.
    #[error("{message}")]
    #[non_exhaustive]
    Incompatible {
        /// The integral of the source plus that of the Neumann data.
        imbalance: f64,
        /// Which component it is, and what may be the cause.
        message: String,
    },

    /// The Nitsche penalty does not make the form coercive.
    #[error("the penalty {} is too small for coercivity: it must exceed {}", number(*.given), number(*.needed))]
    #[non_exhaustive]
    PenaltyTooSmall {
        /// The penalty that was asked for.
        given: f64,
        /// The constant of the inverse inequality.
        needed: f64,
    },

    /// The problem is past a limit of this machine, the device or the crate.
    #[error("{0}")]
    TooLarge(String),

    /// No GPU adapter, or none with the name that was asked for.
    #[error("no GPU adapter: {0}")]
    NoAdapter(String),

    /// The device could not allocate what the problem needs.
    #[error("the GPU is out of memory: {0}")]
    DeviceOutOfMemory(String),

    /// The device stopped working.
    #[error("the GPU device was lost: {0}")]
    DeviceLost(String),

    /// Any other failure of the device or its driver.
    #[error("the GPU failed: {0}")]
    Device(String),

    /// The iteration did not meet its stopping rule. The solution is the last iterate, and its
    /// report has the history.
    #[error("not converged after {} iterations: {}", .0.report().iterations, .0.failure)]
    NotConverged(Box<crate::Solution>),

    /// The iteration for a bound on an effective conductivity did not meet its stopping rule.
    #[error("{0}")]
    BoundNotConverged(String),

    /// The progress callback asked to stop.
    #[error("the solve was cancelled")]
    Cancelled,

    /// Another of the [`Ranks`](crate::Ranks) failed.
    #[error("{message}")]
    #[non_exhaustive]
    OnRank {
        /// The lowest rank that failed.
        rank: usize,
        /// What its error says.
        message: String,
        /// What [`Error::is_input`] says of its error.
        is_input: bool,
    },

    /// A result cannot be written.
    #[error("cannot write {}: {source}", .path.display())]
    #[non_exhaustive]
    Write {
        /// The file.
        path: PathBuf,
        /// What the system said.
        source: std::io::Error,
    },
}

impl Error {
    /// Whether the input is wrong or past a limit, so that trying again cannot help.
    pub fn is_input(&self) -> bool {
        matches!(
            self,
            Self::Invalid(_)
                | Self::Parse { .. }
                | Self::BadValue { .. }
                | Self::EmptyDomain(_)
                | Self::Incompatible { .. }
                | Self::PenaltyTooSmall { .. }
                | Self::TooLarge(_)
                | Self::OnRank { is_input: true, .. }
        )
    }

    /// The place in a file or formula that the error is about, if there is one.
    pub fn location(&self) -> Option<&Location> {
        match self {
            Self::Parse { location, .. } => Some(location),
            Self::BadValue { location, .. } => location.as_deref(),
            _ => None,
        }
    }
}

/// A place in a file or a formula.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The file's name, or a description such as `formula`.
    pub source: String,
    /// Line and column, in characters from 1. `None` when the whole file is meant.
    pub position: Option<(usize, usize)>,
}

impl Location {
    /// The place of the byte at `offset` in `text`.
    pub(crate) fn within(source: &str, text: &str, offset: usize) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let line_start = before.rfind('\n').map_or(0, |end| end + 1);
        let position = (before.matches('\n').count() + 1, before[line_start..].chars().count() + 1);
        Self { source: source.into(), position: Some(position) }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.position {
            Some((line, column)) => write!(f, "{}, line {line}, column {column}", self.source),
            None => f.write_str(&self.source),
        }
    }
}

fn prefix(location: &Option<Box<Location>>) -> String {
    location.as_ref().map_or_else(String::new, |at| format!("{at}: "))
}

/// What to say of a `word` that is none of the `known` ones, whose kind is `plural`.
pub(crate) fn choices<'a>(
    word: &str,
    plural: &str,
    known: impl Iterator<Item = &'a str>,
) -> String {
    /// A mesh may have thousands of groups.
    const MOST_LISTED: usize = 50;
    let known = Vec::from_iter(known);
    if known.is_empty() {
        return format!("there are no {plural} here");
    }
    let hint = closest(word, known.iter().copied())
        .map_or_else(String::new, |near| format!("did you mean \"{near}\"? "));
    let more = if known.len() > MOST_LISTED { " and more" } else { "" };
    format!(
        "{hint}the {plural} here are {}{more}",
        known[..known.len().min(MOST_LISTED)].join(", ")
    )
}

/// A point as messages show it, to six digits.
pub fn coordinates(point: &[f64]) -> String {
    let parts: Vec<String> = point.iter().map(|&x| number(x)).collect();
    format!("({})", parts.join(", "))
}

/// A number as messages show it, to six digits.
pub fn number(x: f64) -> String {
    let rounded: f64 = format!("{x:.5e}").parse().unwrap_or(x);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        format!("{rounded}")
    } else {
        format!("{rounded:e}")
    }
}

/// Requires that a slice of the caller's has one entry for each of `wanted` things.
pub(crate) fn check_length(what: &str, length: usize, wanted: usize, things: &str) -> Result<()> {
    if length == wanted {
        return Ok(());
    }
    Err(Error::Invalid(format!("{what} has {length} entries, but there are {wanted} {things}")))
}

/// The candidate that `word` is most likely a misspelling of.
pub(crate) fn closest<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let word = word.to_lowercase();
    candidates
        .into_iter()
        .map(|name| (strsim::osa_distance(&word, &name.to_lowercase()), name))
        .filter(|&(distance, name)| distance <= name.len().div_ceil(3))
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, name)| name)
}
