//! Quantities that vary in space: level sets, coefficients, sources and boundary values.
//!
//! The solver evaluates each through the trait in `function`, which may also give an `enclosure`
//! of its values over a box and a `plane` of its zero contour. A `field` is the public handle on a
//! function; `array` and `batched` are two kinds of it. `search` finds cells by the enclosures.

mod array;
mod batched;
mod enclosure;
mod field;
mod function;
mod plane;
mod search;

pub(crate) use array::SampledArray;
pub use array::{Order, Samples};
pub(crate) use enclosure::{Enclosure, Interval};
pub use field::Field;
pub(crate) use field::Range;
pub(crate) use function::{Detail, Function, LineSampler, Points, fitted_plane, point_by_point};
pub(crate) use plane::Plane;
pub(crate) use search::{
    BLOCK_SIDES, CellBlock, block_bounds, divided, doubtful_cells, is_sampled, narrowed,
    whole_block,
};
