//! What the user states: the domain, the coefficients and the boundary conditions.

mod array;
mod batched;
mod boundary;
mod enclosure;
mod field;
mod formula;
mod function;
mod image;
mod material;
mod phases;
mod plane;
mod shape;
pub(crate) mod space;
mod statement;

pub use array::{Order, Samples};
pub use boundary::Boundary;
pub(crate) use boundary::{Condition, Surfaces};
pub(crate) use enclosure::{
    BLOCK_SIDES, Block, Enclosure, block_bounds, divided, doubtful_cells, is_sampled, narrowed,
    whole_block,
};
pub use field::Field;
pub(crate) use field::Range;
#[cfg(feature = "files")]
pub(crate) use formula::{DECIMAL_COMMA, Scope, Source, is_decimal_comma};
pub(crate) use function::{Detail, Function, Points, Rows};
pub use image::Image;
#[cfg(feature = "files")]
pub(crate) use image::Labels;
pub use material::Material;
#[cfg(feature = "files")]
pub(crate) use material::Place;
pub(crate) use phases::Phases;
pub(crate) use plane::Plane;
pub use shape::Shape;
#[cfg(test)]
pub(crate) use shape::testing;
pub use statement::Problem;
#[cfg(feature = "files")]
pub(crate) use {array::Array, shape::MAX_TRIANGLES, shape::Mask, shape::Mesh, space::Placement};
