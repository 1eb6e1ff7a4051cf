//! The problems that are built into the crate.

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
