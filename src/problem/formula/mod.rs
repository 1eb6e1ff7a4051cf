//! Formulas: from text to values at many points.
//!
//! The `lexer` and the `parser` turn text into a `graph` of operations, which a `scope` shares
//! between the formulas and the parameters of one problem. A `program` is the part of that graph
//! that one formula needs. It works out once whatever stays the same along a line, or from line to
//! line, and leaves the rest to a `tape`, which applies each `op` to a chunk of points at a time.
//! `names` lists the built-in names, and `maths` has the vectorised elementary functions. `bounds`
//! is the interval arithmetic, by which `prune` shortens a formula within a box. `primitives` reads
//! a level set as a tree of set operations.

mod bounds;
mod graph;
mod lexer;
mod maths;
mod names;
mod op;
mod parser;
mod primitives;
mod program;
mod prune;
mod scope;
mod tape;
#[cfg(test)]
mod tests;

#[cfg(feature = "files")]
pub(crate) use lexer::{DECIMAL_COMMA, is_decimal_comma};
pub(crate) use scope::{FormulaText, Scope};

use super::fields::Field;
use crate::error::{Location, Result};

impl Field {
    /// A formula in `x`, `y` and `z`, the cell sides `hx`, `hy` and `hz` and, on a boundary, the
    /// outward normal `nx`, `ny` and `nz`. It is evaluated with vector instructions, and is often
    /// faster than a closure. `docs/problem-file.md` lists the operators and functions.
    ///
    /// ```
    /// use ghostmg::Field;
    ///
    /// let disk = Field::formula("hypot(x, y) - 0.8")?;
    /// let heater = Field::formula("if(0.2 < x < 0.4, 100, 0)")?;
    /// assert!(Field::formula("sine(x)").is_err());
    /// # Ok::<(), ghostmg::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Parse`](crate::Error::Parse), with the column of the mistake.
    pub fn formula(text: &str) -> Result<Self> {
        let locate = |offset| Location::within("formula", text, offset);
        Scope::new(&[])?.field(&FormulaText { text, locate: &locate })
    }
}
