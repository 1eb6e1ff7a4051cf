//! Regions of space as level sets: primitives, polygons, meshes, and set operations on them.
//!
//! A [`Shape`] is a tree of set operations (`combine`) over leaves (`leaf`). A leaf is a function
//! (`smooth`), or a `solid` bounded by facets, which `polygon`, `mask` and `mesh` build. A solid
//! stores each `facet` in a `tree`, and has its sign from `scan` or `winding`.
//!
//! To add a shape with a distance formula, give `PlacedLevelSet` a constructor like `ball`, and
//! [`Shape`] one that passes it to `Shape::leaf`. For a shape made of facets, build a `Solid` as
//! `polygon` does. Anything else implements `Function` and `Leaf` itself.

mod combine;
mod facet;
mod leaf;
#[cfg(feature = "files")]
mod mask;
mod mesh;
mod polygon;
mod scan;
mod smooth;
mod solid;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod tree;
mod winding;

use std::fmt;
use std::sync::Arc;

use combine::ShapeTree;
use leaf::Leaf;
pub(crate) use mesh::Mesh;
use smooth::PlacedLevelSet;
#[cfg(feature = "files")]
pub(crate) use {mask::Mask, mesh::MAX_TRIANGLES};

use super::fields::{Csg, Field, SampledArray, Samples, SetOperation};
use super::space::Placement;
use crate::error::{Location, Result};
use crate::grid::Point;

/// A region of space, for [`Problem::domain`](crate::Problem::domain). As a [`Field`] it is
/// negative inside.
///
/// ```
/// use ghostmg::{Grid, Problem, Shape};
///
/// let plate = Shape::cuboid([0.1, 0.1], [0.9, 0.6])?;
/// let roof = Shape::polygon(&[[0.1, 0.5], [0.9, 0.5], [0.5, 0.9]])?;
/// let window = Shape::ball([0.5, 0.4], 0.1)?;
/// let grid = Grid::new([0.0, 0.0], [1.0, 1.0], 256)?;
/// let problem = Problem::new(grid).domain("wall", plate.union(roof).difference(window));
/// # Ok::<(), ghostmg::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Shape {
    tree: ShapeTree,
    /// Where its level set was written, for messages.
    location: Option<Box<Location>>,
}

impl Shape {
    /// Where `level_set` is negative.
    pub fn new(level_set: impl Into<Field>) -> Self {
        let field = level_set.into();
        Self { location: field.location.clone(), ..Self::leaf(PlacedLevelSet::new(field)) }
    }

    /// A ball, a disk or an interval: the length of `centre` gives the dimension.
    pub fn ball(centre: impl AsRef<[f64]>, radius: f64) -> Result<Self> {
        PlacedLevelSet::ball(centre.as_ref(), radius).map(Self::leaf)
    }

    /// A box, a rectangle or an interval, with sides parallel to the axes.
    pub fn cuboid(min: impl AsRef<[f64]>, max: impl AsRef<[f64]>) -> Result<Self> {
        PlacedLevelSet::cuboid(min.as_ref(), max.as_ref()).map(Self::leaf)
    }

    /// One side of the plane through `point`; `normal` points out of it.
    pub fn half_space(point: impl AsRef<[f64]>, normal: impl AsRef<[f64]>) -> Result<Self> {
        PlacedLevelSet::half_space(point.as_ref(), normal.as_ref()).map(Self::leaf)
    }

    /// A polygon in either winding. The first vertex may be repeated at the end.
    ///
    /// One that crosses itself is filled by the even-odd rule, with a warning in the report.
    pub fn polygon(vertices: &[[f64; 2]]) -> Result<Self> {
        Self::rings(&[vertices])
    }

    /// Several [polygons](Shape::polygon) as one, such as an outline and its holes. A point is
    /// inside if an odd number of them enclose it.
    pub fn rings(rings: &[impl AsRef<[[f64; 2]]>]) -> Result<Self> {
        Self::named_rings("the polygon", rings, Vec::new())
    }

    /// The union of the bodies that triangle meshes bound, however they are wound.
    ///
    /// A shell that lies wholly within another is a cavity if it is wound the opposite way. Holes
    /// and cracks are bridged and loose triangles left out, with warnings in the report. An open
    /// sheet has no inside, and is an error.
    pub fn mesh(triangles: &[[Point; 3]]) -> Result<Self> {
        Self::mesh_of_groups([("", triangles)])
    }

    /// A [mesh](Shape::mesh) whose surface is made of named groups of triangles. In the domain
    /// called `duct`, the group `inlet` is the boundary `duct.inlet`.
    pub fn mesh_of_groups<'a>(
        groups: impl IntoIterator<Item = (&'a str, &'a [[Point; 3]])>,
    ) -> Result<Self> {
        let mut mesh = Mesh::default();
        for (name, triangles) in groups {
            mesh.start_group(name);
            mesh.triangles.extend(triangles);
        }
        Self::named_mesh("the mesh", &mesh)
    }

    /// Where an [array](Field::array) is under `level`. Without a level, that is halfway between
    /// the values of a mask that has just two, neither of them negative, and otherwise 0.
    ///
    /// ```
    /// use ghostmg::{Samples, Shape};
    ///
    /// // The left half of the box.
    /// let half = Shape::array([2, 2], vec![0.0, 0.0, 255.0, 255.0], Samples::Cells, None)?;
    /// # Ok::<(), ghostmg::Error>(())
    /// ```
    pub fn array(
        shape: impl AsRef<[usize]>,
        values: Vec<f64>,
        samples: Samples,
        level: Option<f64>,
    ) -> Result<Self> {
        let array = SampledArray::new("the array".into(), shape.as_ref(), values, false, samples)?;
        Ok(Self::new(Field::new(array.under(level, false)?)))
    }

    /// What lies in either shape. They are joined where they touch.
    pub fn union(self, other: Self) -> Self {
        self.combined(SetOperation::Union, other)
    }

    /// What lies in both shapes. Where they only touch, that is a solid of no thickness, and its
    /// complement has a slit there.
    pub fn intersection(self, other: Self) -> Self {
        self.combined(SetOperation::Intersection, other)
    }

    /// What lies in this shape and not in `other`.
    pub fn difference(self, other: Self) -> Self {
        self.intersection(other.complement())
    }

    /// What lies outside this shape.
    pub fn complement(self) -> Self {
        Self { tree: self.tree.complement(), ..self }
    }

    /// The shape scaled about the origin, such as by `1e-3` from millimetres to metres.
    pub fn scale(self, factor: f64) -> Result<Self> {
        self.placed(&Placement::scaling([factor; 3]))
    }

    /// The shape turned anticlockwise about the origin of the plane, which in 3D is the z axis.
    /// Quarter turns are exact.
    pub fn rotate(self, degrees: f64) -> Result<Self> {
        self.rotate_about([0.0, 0.0, 1.0], degrees)
    }

    /// The shape turned about `axis`, through the origin, by the right-hand rule.
    pub fn rotate_about(self, axis: [f64; 3], degrees: f64) -> Result<Self> {
        self.placed(&Placement::rotation(axis, degrees)?)
    }

    /// The shape moved by `offset`.
    pub fn translate(self, offset: impl AsRef<[f64]>) -> Result<Self> {
        self.placed(&Placement::translation(smooth::point("translate", offset.as_ref())?))
    }

    /// [`Shape::rings`], called `name` in messages, with the `warnings` of its reader.
    pub(crate) fn named_rings(
        name: &str,
        rings: &[impl AsRef<[[f64; 2]]>],
        warnings: Vec<String>,
    ) -> Result<Self> {
        let mut solid = polygon::polygon(name, &Vec::from_iter(rings.iter().map(AsRef::as_ref)))?;
        solid.warnings.extend(warnings);
        Ok(Self::leaf(solid))
    }

    /// [`Shape::mesh`], called `name` in messages.
    pub(crate) fn named_mesh(name: &str, mesh: &Mesh) -> Result<Self> {
        mesh.solid(name).map(Self::leaf)
    }

    pub(crate) fn placed(mut self, placement: &Placement) -> Result<Self> {
        placement.check()?;
        if *placement != Placement::default() {
            let mut fault = None;
            self.tree = self.tree.substitute(&mut |leaf| {
                let placed = leaf.placed(placement).map_err(|error| fault = Some(error));
                placed.map_or(Csg::Constant(false), Csg::Primitive)
            });
            fault.map_or(Ok(()), Err)?;
        }
        Ok(self)
    }

    fn leaf(leaf: impl Leaf + 'static) -> Self {
        Self { tree: Csg::Primitive(Arc::new(leaf)), location: None }
    }

    fn combined(self, operation: SetOperation, other: Self) -> Self {
        Self { tree: Csg::combine(operation, [self.tree, other.tree]), location: None }
    }
}

impl From<Shape> for Field {
    fn from(shape: Shape) -> Self {
        match shape.tree {
            Csg::Primitive(leaf) => Self { function: leaf, location: shape.location },
            tree => Self { location: shape.location, ..Self::new(tree) },
        }
    }
}

impl fmt::Debug for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shape").finish_non_exhaustive()
    }
}
