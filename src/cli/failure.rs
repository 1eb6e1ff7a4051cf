//! The ways in which a command fails, and how the ranks agree on a failure.

use serde_json::{Value, json};

use crate::Error;
use crate::cli::launch;

pub type CommandResult = Result<(), Failure>;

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
    pub fn on_all_ranks(command: impl FnOnce() -> CommandResult) -> CommandResult {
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
}
