//! `ghostmg study`: the paper's experiments, each as a table and a picture.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use crate::cli::console::{self, Console};
use crate::cli::failure::CommandResult;
use crate::unstable::{self, STUDIES, check_writable, create_folder};

fn long_help() -> String {
    let studies: String =
        STUDIES.iter().map(|study| format!("  {:<19}{}\n", study.name, study.about)).collect();
    format!(
        "Studies:\n{studies}\nExamples:\n  ghostmg study interval --out results\n  ghostmg study all --out results"
    )
}

/// Run one of the paper's experiments, or all, and write a CSV and a plot for each
#[derive(Args)]
#[command(after_help = long_help())]
pub struct StudyArgs {
    /// The study, by name or number, or all
    name: String,

    /// The folder for the results; it is made if need be
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
}

impl StudyArgs {
    pub fn run(&self, console: Console) -> CommandResult {
        let studies = unstable::Study::named(&self.name)?;
        create_folder(&self.out)?;
        let files: Vec<PathBuf> = studies.iter().flat_map(|study| study.files(&self.out)).collect();
        files.iter().try_for_each(|file| check_writable(file))?;
        let mut warnings = Vec::new();
        for study in studies {
            let _spinner = console::spinner(&format!("{}: {}", study.name, study.about));
            warnings.extend(study.write(&self.out)?);
        }
        console::warn(&warnings);
        let names: Vec<_> = files.iter().map(|file| file.to_string_lossy()).collect();
        let text: String = names.iter().map(|name| format!("wrote {name}\n")).collect();
        console.print(&json!({ "files": names, "warnings": warnings }), text)
    }
}
