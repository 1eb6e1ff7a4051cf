//! What a user should know before trusting an answer. Reports hold each warning as its text.

use std::fmt;

use crate::error::{coordinates, number};

/// The most places that one message lists.
const MOST_PLACES: usize = 12;

/// A point, with as many coordinates as the problem has dimensions.
type Position = Vec<f64>;

/// A doubt about the input, the grid or the solve. A `level_set` is given as messages name it, and
/// `cells` is how many the longest side of the box needs.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Warning {
    /// An array, a mesh or an outline may not be what was meant, in the words of its reader.
    Input(String),
    UnseenLevelSet {
        name: String,
    },
    UnmatchedCondition {
        name: String,
    },
    /// Too many surfaces meet in `count` cells for those to be clipped.
    CrowdedCells {
        count: usize,
        at: Position,
    },
    UnresolvedInclusion {
        level_set: String,
        width: f64,
        places: Vec<Position>,
        cells: f64,
    },
    BentLayer {
        level_set: String,
        at: Position,
        cells: f64,
    },
    /// A sliver between two materials, which is up to `width` wide.
    NarrowGap {
        materials: [String; 2],
        at: Position,
        width: f64,
    },
    PointContact {
        materials: [String; 2],
        at: Position,
    },
    /// A floating conductor touches the boundary of the `other` condition.
    ConductorTouches {
        conductor: String,
        other: String,
        at: Position,
    },
    DiffusionJumps {
        at: Position,
    },
    LevelSetJumps {
        level_set: String,
        at: Position,
    },
    LevelSetNotPeriodic {
        level_set: String,
        inside: Position,
        outside: Position,
    },
    MaterialNotPeriodic {
        name: String,
        at: Position,
    },
    /// Nothing fixes the constant in `u` on some connected components, which the text describes.
    SingularComponents(String),
    UngroundedConductors,
    /// The direct solve for thin layers was left out, for this cause.
    ThinLayersNotFactored(String),
    /// The GPU failed with this error, and the CPU took over.
    GpuFault(String),
    ContrastTooHighForGpu,
    RoundingFloor {
        residual: f64,
    },
    /// The last correction of full multigrid was this multiple of the discretisation error.
    OnePassNotEnough {
        correction: f64,
    },
    ResidualOutOfRange {
        cycles: usize,
    },
    ProbeOutside {
        at: Position,
    },
}

/// Why a problem with floating conductors alone is singular.
pub(crate) const UNGROUNDED: &str =
    "only floating conductors hold u, with no Dirichlet or Robin boundary and no reaction";

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&match self {
            Self::Input(text) | Self::SingularComponents(text) => text.clone(),
            Self::UnseenLevelSet { name } => format!(
                "no grid node sees the level set \"{name}\", so it has no boundary: the grid is too coarse for it, \
                 or it lies outside the box or the rest of the domain"
            ),
            Self::UnmatchedCondition { name } => {
                format!("the condition \"{name}\" matches no part of the boundary")
            }
            Self::CrowdedCells { count, at } => format!(
                "the grid is too coarse for the detail in {count} cells, such as the one at {}: what lies between their nodes is lost",
                coordinates(at)
            ),
            Self::UnresolvedInclusion { level_set, width, places, cells } => format!(
                "{level_set} has a wire or a particle only {} across at {}; the grid is too coarse for the field around it, so its \
                 flux and the level of u may be far off; it needs about {cells} cells along the longest side",
                number(format!("{width:.1e}").parse().unwrap_or(*width)),
                list(places)
            ),
            Self::BentLayer { level_set, at, cells } => format!(
                "{level_set} has a layer that bends by more than its thickness within a cell, as at {}, so it may leak or break; \
                 it needs about {cells} cells along the longest side",
                coordinates(at)
            ),
            Self::NarrowGap { materials: [a, b], at, width } => format!(
                "a gap or an unclaimed sliver under a hundredth of a cell lies between the materials \"{a}\" and \"{b}\", as at {}; \
                 if they should touch, join them with glue = {} under [grid]",
                coordinates(at),
                number(rounded_up(1.5 * width))
            ),
            Self::PointContact { materials: [a, b], at } => format!(
                "{} conduct far better than what is around them, and meet only in points or along edges (or within a tenth \
                 of a cell), as at {}, so the flux between them depends on the grid; overlap them in a contact of the true size, or part them",
                if a == b { format!("bodies of the material \"{a}\"") } else { format!("the materials \"{a}\" and \"{b}\"") },
                coordinates(at)
            ),
            Self::ConductorTouches { conductor, other, at } => format!(
                "the floating conductor \"{conductor}\" touches \"{other}\" (or comes within a tenth of a cell) at {}, so it cannot have a \
                 potential of its own, and the result depends on the grid; leave a gap between them, or give both one condition",
                coordinates(at)
            ),
            Self::DiffusionJumps { at } => format!(
                "the diffusion jumps inside cells, as at {}, so the jump is placed only to the nearest cell and a thin layer \
                 can be lost; state it as a [[material]], whose surface is sharp",
                coordinates(at)
            ),
            Self::LevelSetJumps { level_set, at } => format!(
                "{level_set} jumps past zero inside cells, as at {}, so its surface is placed only to the nearest cell and a thin \
                 layer can be lost; write it to pass through zero, as abs(x) - 0.1 does",
                coordinates(at)
            ),
            Self::LevelSetNotPeriodic { level_set, inside, outside } => format!(
                "{level_set} does not match across the periodic seam: {} is inside and {} is not, so the domain ends there at \
                 an insulated wall; write a shape that crosses the seam with mod(), or give it on both sides",
                coordinates(inside),
                coordinates(outside)
            ),
            Self::MaterialNotPeriodic { name, at } => format!(
                "the region of the material \"{name}\" does not match across the periodic seam, as near {}, so the material \
                 ends there; write a region that crosses the seam with mod(), or give it on both sides",
                coordinates(at)
            ),
            Self::UngroundedConductors => format!(
                "{UNGROUNDED}, so only its differences mean anything; one conductor is put at zero"
            ),
            Self::ThinLayersNotFactored(cause) => format!(
                "the layers under a quarter of a cell thick go without their direct solve, so expect many more iterations: {cause}; \
                 state a thin film as a contact resistance, or use cells under four times its thickness"
            ),
            Self::GpuFault(fault) => format!("{fault}; the solve went on on the CPU"),
            Self::ContrastTooHighForGpu => "the contrast in the diffusion or the aspect of the cells is too high for the GPU's single precision; \
                 the solve was repeated in double precision on the CPU".into(),
            Self::RoundingFloor { residual } => format!(
                "rounding keeps the relative residual at {residual:.1e}, short of the tolerance; it is as small as double precision allows"
            ),
            Self::OnePassNotEnough { correction } => format!(
                "one pass of full multigrid may not be enough here: its last correction was {correction:.0} times the estimated \
                 discretisation error; use the cg method"
            ),
            Self::ResidualOutOfRange { cycles } => {
                format!("the residual left the range of double precision after {cycles} cycles")
            }
            Self::ProbeOutside { at } => {
                format!("the probe at {} is outside the domain", coordinates(at))
            }
        })
    }
}

/// The next number up that has one digit.
fn rounded_up(value: f64) -> f64 {
    let exponent = value.log10().floor();
    format!("{}e{exponent}", (value / 10f64.powf(exponent)).ceil()).parse().unwrap_or(value)
}

fn list(places: &[Position]) -> String {
    let listed =
        Vec::from_iter(places.iter().take(MOST_PLACES).map(|at| coordinates(at))).join(", ");
    match places.len().saturating_sub(MOST_PLACES) {
        0 => listed,
        more => format!("{listed} and at {more} more places"),
    }
}
