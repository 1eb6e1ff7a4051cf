//! The paper's experiments, run on the same solver as everything else. `interval` and `planar`
//! solve a list of `setting`s, `difference` is the baseline, and each returns a `figure`.

mod difference;
mod figure;
mod interval;
mod planar;
mod setting;

use std::path::{Path, PathBuf};

use self::figure::Figure;
use crate::error::{Error, Result, closest};

/// One experiment.
pub struct Study {
    /// Its name on the command line, and that of its files.
    pub name: &'static str,
    /// What it measures.
    pub about: &'static str,
    run: fn() -> Result<Figure>,
}

/// All experiments, in the paper's order.
pub const STUDIES: [Study; 7] = [
    study("interval", "1D two-grid and W-cycle factors by penalty, θ1 and h", interval::factors),
    study("constant", "the 1D global constant C by θ1 and h", interval::constants),
    study(
        "finite-difference",
        "the 1D ghost-point finite difference baseline",
        difference::baseline,
    ),
    study("rectangle", "the rectangle with one cut side, by θ and γ", planar::rectangle),
    study("disk", "the disk with local and global penalty, by γ, η and cycle", planar::disk),
    study("shapes", "annulus, flower, leaf and hourglass with γ = 2 and η = 4", planar::shapes),
    study("cycles", "the cycles and smoothers side by side, on both back ends", planar::cycles),
];

const fn study(name: &'static str, about: &'static str, run: fn() -> Result<Figure>) -> Study {
    Study { name, about, run }
}

impl Study {
    /// The study with this name or this number from 1, or every one for `all`.
    pub fn named(name: &str) -> Result<&'static [Self]> {
        let all: &'static [Self] = &STUDIES;
        let is_meant = |(i, study): (usize, &Self)| {
            study.name.eq_ignore_ascii_case(name) || name.parse() == Ok(i + 1)
        };
        match all.iter().enumerate().position(is_meant) {
            Some(i) => Ok(&all[i..=i]),
            None if name.eq_ignore_ascii_case("all") => Ok(all),
            None => {
                let names: Vec<&str> = all.iter().map(|study| study.name).collect();
                let hint = closest(name, names.iter().copied())
                    .map_or_else(String::new, |near| format!(" did you mean \"{near}\"?"));
                Err(Error::Invalid(format!(
                    "unknown study \"{name}\";{hint} the studies are {} and all",
                    names.join(", ")
                )))
            }
        }
    }

    /// The table and the picture that it writes in `folder`.
    pub fn files(&self, folder: &Path) -> [PathBuf; 2] {
        ["csv", "png"].map(|extension| folder.join(self.name).with_extension(extension))
    }

    /// Runs it, writes its files, and returns its warnings.
    pub fn write(&self, folder: &Path) -> Result<Vec<String>> {
        let (figure, [table, picture]) = ((self.run)()?, self.files(folder));
        figure.write(self.about, &table, &picture)?;
        Ok(figure.warnings)
    }
}
