//! The matrix of one level, as storage. It knows nothing of the equation behind the numbers.
//!
//! An [`Operator`] has two parts. At a *stencil node* the row follows from a [`Scheme`], and
//! [`Segments`] lead the kernels through those nodes. Every other row is stored in the
//! [`SparsePatch`]. Both are made from an [`Assembly`]: interior cells, and [`Rows`] elsewhere.
//! [`Terminals`] may border the matrix with unknowns that lie at no node.

mod matrix_free;
mod patch;
mod rows;
mod scheme;
mod segments;
mod stencil;
mod stored;
mod terminals;

pub(crate) use matrix_free::{Operator, SparseMatrix};
pub(crate) use patch::{ExactRows, JacobiSet, RowBatch, RowGroup, Scales, SparsePatch, rejoin};
pub(crate) use rows::{Assembly, CENTRE, MassMatrix, Near, Row, Rows, neighbour, offset_between};
pub(crate) use scheme::{CellCoefficients, Scheme};
pub(crate) use segments::{Segment, Segments, colour_of, colour_order};
pub(crate) use stencil::{Stencil, add_volume, face_weights};
pub(crate) use stored::StoredStencils;
pub(crate) use terminals::TerminalCouplings;
