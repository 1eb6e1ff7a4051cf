//! The problems that are built into the crate.

use super::keys::unknown;
use crate::error::{Error, Result};

macro_rules! embedded {
    ($($name:literal),+) => {
        [$(($name, include_str!(concat!("../../../examples/problems/", $name, ".toml")))),+]
    };
}

/// Each name and text: the paper's problems first, then those in 3D.
pub(super) const EXAMPLES: [(&str, &str); 10] = embedded!(
    "interval",
    "rectangle",
    "disk",
    "annulus",
    "flower",
    "leaf",
    "hourglass",
    "ball",
    "torus",
    "gyroid"
);

/// The name and the text of the built-in problem that `name` means, in any letter case.
pub fn example_text(name: &str) -> Result<(&'static str, &'static str)> {
    let found = EXAMPLES.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    found.ok_or_else(|| Error::Invalid(unknown("example", name, &EXAMPLES.map(|(name, _)| name))))
}
