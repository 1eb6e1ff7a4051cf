//! What the user states: the domain, the coefficients and the boundary conditions.

mod boundary;
mod field;
mod formula;
mod function;
mod statement;

pub use boundary::Boundary;
pub(crate) use boundary::{Condition, FACE_NAMES};
pub use field::Field;
pub(crate) use field::Range;
#[cfg(feature = "files")]
pub(crate) use formula::{DECIMAL_COMMA, Scope, Source, is_decimal_comma};
pub(crate) use function::{Function, Points, Rows};
pub use statement::Problem;
