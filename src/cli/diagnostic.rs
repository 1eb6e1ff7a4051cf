//! Telling the user of a failure: the message with an excerpt, the JSON and the exit status.

use std::path::Path;

use miette::{GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, SourceOffset};
use serde_json::json;

use crate::Location;
use crate::cli::console::{self, Console};
use crate::cli::failure::Failure;
use crate::cli::launch;

/// An excerpt is left out if a line is longer than this, since it would bury the message.
const MAX_EXCERPT: usize = 300;

/// Tells the user, and returns the exit status.
pub fn report(failure: Failure, console: Console) -> u8 {
    let (mut object, message, is_input) = match failure {
        Failure::Usage(usage) => {
            let _ = launch::is_first().then(|| usage.print());
            let text = usage.to_string();
            let first = text.split("\n\n").next().unwrap_or_default();
            let words: Vec<_> = first.trim_start_matches("error:").split_whitespace().collect();
            (json!({ "converged": false }), words.join(" "), true)
        }
        Failure::Run { error, done } => {
            let excerpt = error.location().and_then(excerpt).unwrap_or_default();
            console::note(console::printable(&format!("error: {error}{excerpt}")));
            (*done, error.to_string(), error.is_input())
        }
        Failure::Output(error) => {
            console::note(format_args!("error: cannot write standard output: {error}"));
            return 1;
        }
    };
    object["error_message"] = json!(message);
    // If this fails too, standard error and the exit status have already said enough.
    let _ = console.print(&object, "");
    if is_input { 2 } else { 1 }
}

/// The line of the file that `location` names and its neighbours, with a caret under the column.
fn excerpt(location: &Location) -> Option<String> {
    let (line, column) = location.position?;
    // A pipe cannot be read twice.
    let path = Some(Path::new(&location.source)).filter(|path| path.is_file())?;
    // The added space lets the caret point at the very end of the file.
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
