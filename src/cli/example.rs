//! `ghostmg example`: the problems that are built in.

use clap::Args;
use serde_json::json;

use crate::ProblemFile;
use crate::cli::console::{self, Console};
use crate::cli::failure::CommandResult;
use crate::unstable::example_text;

const EXAMPLES: &str = "\
Examples:
  ghostmg example
  ghostmg example annulus > mine.toml";

/// List the built-in problems, or print one as a file to start from
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct ExampleArgs {
    /// The problem to print
    name: Option<String>,
}

impl ExampleArgs {
    pub fn run(&self, console: Console) -> CommandResult {
        let Some(name) = &self.name else { return list(console) };
        let (name, text) = example_text(name)?;
        console
            .print(&json!({ "name": name, "description": description(text), "text": text }), text)
    }
}

fn list(console: Console) -> CommandResult {
    let (mut rows, mut objects) = (Vec::new(), Vec::new());
    for (name, text) in ProblemFile::examples() {
        rows.push(vec![name.into(), description(text).into()]);
        objects.push(json!({ "name": name, "description": description(text) }));
    }
    console.print(&json!({ "examples": objects }), console::table(&["name", "problem"], &rows, 2))
}

/// An example's first line is a comment that describes it.
fn description(text: &str) -> &str {
    text.lines().next().unwrap_or_default().trim_start_matches('#').trim()
}
