//! What the user states: the domain, the coefficients and the boundary conditions.

mod boundary;
mod field;
mod function;
mod statement;

pub use boundary::Boundary;
pub(crate) use boundary::{Condition, FACE_NAMES};
pub use field::Field;
pub(crate) use field::Range;
pub(crate) use function::{Function, Points, Rows};
pub use statement::Problem;
