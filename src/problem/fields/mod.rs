//! Quantities that vary in space: level sets, coefficients, sources and boundary values.
//!
//! The solver evaluates each through the trait in `function`, which may also give an `enclosure`
//! of its values over a box and a `csg` tree of its primitives. A `field` is the public handle on a
//! function; `array` and `batched` are two kinds of it. `search` finds cells by the enclosures.

mod array;
mod batched;
mod csg;
mod enclosure;
mod field;
mod function;
mod search;

pub(crate) use array::SampledArray;
pub use array::{Order, Samples};
pub(crate) use csg::{Csg, SetMembership, SetOperation};
pub(crate) use enclosure::{Enclosure, Interval};
pub use field::Field;
pub(crate) use field::Range;
pub(crate) use function::{Detail, Function, LineSampler, Points, SolidFacet, point_by_point};
pub(crate) use search::{
    BLOCK_SIDES, CellBlock, block_bounds, divided, doubtful_cells, is_sampled, whole_block,
};
