//! What the user states: the domain, the coefficients and the boundary conditions.
//!
//! From the bottom up: `space` has vectors and boxes, and `fields` the quantities that vary in
//! space. A `formula`, a `shape` and an `image` each make fields. A `boundary` condition, a
//! `material` and an `interface` condition are made of fields, and `statement` gathers all of these
//! into a [`Problem`]. The rest work on that: `assembly` joins its materials into a domain, `surfaces`
//! names the parts of its boundary, `coverage` finds the conditions on each, `check` checks it, and
//! `phases` maps the voxels of its image to its materials.

mod assembly;
mod boundary;
mod check;
mod coverage;
mod fields;
mod formula;
mod image;
mod interface;
mod material;
mod phases;
mod shape;
pub(crate) mod space;
mod statement;
mod surfaces;

pub use boundary::Boundary;
pub(crate) use boundary::Condition;
pub(crate) use coverage::{Coverage, SurfacePart};
pub(crate) use fields::{
    BLOCK_SIDES, CellBlock, Csg, Detail, Enclosure, Function, LineSampler, Points, Range,
    SetMembership, SetOperation, SolidFacet, block_bounds, divided, doubtful_cells, is_sampled,
    whole_block,
};
pub use fields::{Field, Order, Samples};
pub use image::Image;
pub use interface::InterfaceCondition;
pub use material::Material;
pub(crate) use phases::Phases;
pub use shape::Shape;
#[cfg(test)]
pub(crate) use shape::testing;
pub use statement::Problem;
pub(crate) use surfaces::SurfaceNames;
#[cfg(feature = "files")]
pub(crate) use {
    fields::{Interval, SampledArray},
    formula::{DECIMAL_COMMA, FormulaText, Scope, is_decimal_comma},
    image::Labels,
    shape::{MAX_TRIANGLES, Mask, Mesh},
    space::Placement,
};
