//! What the commands print: results on standard output, all else on standard error. Of several
//! ranks, only the first prints.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::ops::ControlFlow;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;

use crate::cli::failure::{CommandResult, Failure};
use crate::cli::launch;
use crate::{Options, Problem, Result, Solution, Solver, Tolerance};

/// Standard output, for people or for scripts.
#[derive(Clone, Copy)]
pub struct Console {
    pub json: bool,
}

impl Console {
    /// Prints a command's result in the form that was asked for.
    pub fn print(self, object: &Value, text: impl Display) -> CommandResult {
        if !launch::is_first() {
            return Ok(());
        }
        let mut out = io::stdout().lock();
        let written = if self.json { writeln!(out, "{object:#}") } else { write!(out, "{text}") };
        match written.and_then(|()| out.flush()) {
            // A reader such as `head` may leave once it has enough.
            Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Failure::Output(error)),
            _ => Ok(()),
        }
    }
}

/// Writes a line on standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub fn note(line: impl Display) {
    let _ = launch::is_first().then(|| writeln!(io::stderr(), "{line}"));
}

pub fn warn(warnings: &[String]) {
    for warning in warnings {
        note(format_args!("warning: {}", printable(warning)));
    }
}

/// `text` without the control characters that a terminal would act on.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n' && c != '\t', "\u{fffd}")
}

/// Rows in aligned columns. The first `left` columns are flush left, and the rest flush right.
pub fn table(header: &[&str], rows: &[Vec<String>], left: usize) -> String {
    let header: Vec<String> = header.iter().map(|&name| name.into()).collect();
    let mut lines = vec![String::new(); rows.len() + 1];
    for i in 0..header.len() {
        let column = || std::iter::once(&header).chain(rows).map(|row| &row[i]);
        let width = column().map(|cell| cell.chars().count()).max().unwrap_or(0);
        for (line, cell) in lines.iter_mut().zip(column()) {
            let padding = &*" ".repeat(width - cell.chars().count());
            line.extend(if i < left { [cell, padding, "  "] } else { [padding, cell, "  "] });
        }
    }
    lines.iter().map(|line| printable(line.trim_end()) + "\n").collect()
}

/// Cell counts as `--cells` takes them.
pub fn cells(counts: &[usize]) -> String {
    counts.iter().map(usize::to_string).collect::<Vec<_>>().join("x")
}

/// `cpu`, or `gpu` with the adapter's name.
pub fn place(backend: &str, adapter: Option<&str>) -> String {
    adapter.map_or_else(|| backend.to_owned(), |adapter| format!("{backend} ({adapter})"))
}

/// A spinner that lasts until it is dropped, drawn only if standard error is a terminal.
pub fn spinner(message: &str) -> ProgressBar {
    let bar = if launch::is_first() { ProgressBar::new_spinner() } else { ProgressBar::hidden() };
    let bar = bar.with_finish(ProgressFinish::AndClear);
    bar.set_message(message.to_owned());
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    bar
}

/// Adds a bar of progress to a spinner.
pub fn show_bar(spinner: &ProgressBar) {
    if let Ok(style) = ProgressStyle::with_template("{spinner} {bar:30} {msg}") {
        spinner.set_style(style);
    }
}

/// Sets up and solves, under a bar that fills as the residual's digits fall.
pub fn solve_with_progress(problem: &Problem, options: &Options) -> Result<Solution> {
    /// The relative residual at which the automatic tolerance typically stops.
    const USUAL_RESIDUAL: f64 = 1e-10;
    let bar = spinner(&format!("setting up {} cells", cells(problem.grid().cells())));
    let mut solver = Solver::new(problem, options)?;
    show_bar(&bar);
    bar.set_length(100);
    let goal = match options.tolerance {
        Tolerance::Relative(goal) => goal,
        _ => USUAL_RESIDUAL,
    };
    solver.solve_with(|now| {
        bar.set_position((100.0 * now.residual.log(goal)).min(100.0) as u64);
        bar.set_message(format!("iteration {}, residual {:.1e}", now.iteration, now.residual));
        ControlFlow::Continue(())
    })
}
