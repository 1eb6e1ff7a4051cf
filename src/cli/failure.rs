//! How a command fails: the message, the JSON and the exit status.

use std::path::Path;

use miette::{GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, SourceOffset};
use serde_json::{Value, json};

use crate::cli::console::{self, Console};
use crate::cli::launch;
use crate::{Error, Location};

/// A longer line would bury the message, which gives the column in any case.
const MAX_EXCERPT: usize = 300;

pub type Outcome = Result<(), Failure>;

pub enum Failure {
    /// The command line itself is wrong.
    Usage(clap::Error),
    /// The library's error, and the JSON of the work that was done before it.
    Run { error: Error, done: Box<Value> },
    /// Standard output cannot be written.
    Output(std::io::Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::after(json!({ "converged": false }), error)
    }
}

impl Failure {
    /// An error that came after the work that `done` reports.
    pub fn after(done: Value, error: Error) -> Self {
        Self::Run { error, done: Box::new(done) }
    }

    /// Runs a command on every rank. If it fails on any, it does on all, with the same message.
    pub fn on_all_ranks(command: impl FnOnce() -> Outcome) -> Outcome {
        let (mut done, mut outcome) = (None, Ok(()));
        let agreed = launch::ranks().together(|| match command() {
            Err(Self::Run { error, done: so_far }) => {
                done = Some(so_far);
                Err(error)
            }
            other => {
                outcome = other;
                Ok(())
            }
        });
        agreed.map_err(|error| match done {
            Some(done) => Self::Run { error, done },
            None => error.into(),
        })?;
        outcome
    }

    /// Tells the user, and returns the exit status.
    pub fn report(self, console: Console) -> u8 {
        let (mut object, message, is_input) = match self {
            Self::Usage(usage) => {
                let _ = launch::is_first().then(|| usage.print());
                let text = usage.to_string();
                let first = text.split("\n\n").next().unwrap_or_default();
                let words: Vec<_> = first.trim_start_matches("error:").split_whitespace().collect();
                (json!({ "converged": false }), words.join(" "), true)
            }
            Self::Run { error, done } => {
                let excerpt = error.location().and_then(excerpt).unwrap_or_default();
                console::note(console::printable(&format!("error: {error}{excerpt}")));
                (*done, error.to_string(), error.is_input())
            }
            Self::Output(error) => {
                console::note(format_args!("error: cannot write standard output: {error}"));
                return 1;
            }
        };
        object["error_message"] = json!(message);
        // If this fails too, standard error and the exit status have already said enough.
        let _ = console.print(&object, "");
        if is_input { 2 } else { 1 }
    }
}

/// The line of the file that `location` names and its neighbours, with a caret under the column.
fn excerpt(location: &Location) -> Option<String> {
    let (line, column) = location.position?;
    // A pipe cannot be read twice.
    let path = Some(Path::new(&location.source)).filter(|path| path.is_file())?;
    // The space gives the caret a place at the very end of the file.
    let source = crate::unstable::read_text(path).ok()? + " ";
    let mut shown = source.lines().take(line + 1).skip(line.saturating_sub(2));
    if shown.any(|text| text.len() > MAX_EXCERPT) {
        return None;
    }
    let offset = SourceOffset::from_location(&source, line, column).offset();
    let width = source.get(offset..)?.chars().next()?.len_utf8();
    let caret = LabeledSpan::underline((offset, width));
    let report = miette::Report::new(MietteDiagnostic::new("").with_label(caret));
    let mut drawn = String::new();
    GraphicalReportHandler::new_themed(GraphicalTheme::none())
        .render_report(&mut drawn, report.with_source_code(source).as_ref())
        .ok()?;
    // The first line is miette's place for the message, which it would wrap.
    drawn.find('\n').map(|start| drawn[start..].trim_end().to_owned())
}
