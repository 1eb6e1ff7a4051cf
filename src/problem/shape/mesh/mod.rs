//! A solid from triangles, whatever their flaws.
//!
//! A point is inside where the surface winds round it. The triangles are [stitched](stitch) into
//! patches, the [holes] of each are spanned, and the [skin] is what then has the solid on one side.

mod holes;
mod skin;
mod stitch;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use super::facet::{Tagged, Triangle, UNNAMED};
use super::scan::{FillRule, Shells};
use super::solid::{Solid, check_corners};
use super::winding::Winding;
use crate::error::{Error, Result, coordinates};
use crate::problem::space::{Bounds, norm};

/// The most triangles in a mesh.
pub(crate) const MAX_TRIANGLES: usize = 20_000_000;

/// STL files hold about seven digits.
const PRECISION: f64 = 5e-7;

/// Triangles as a file lists them.
#[derive(Debug, Default)]
pub(crate) struct Mesh {
    pub triangles: Vec<Triangle>,
    /// Each name, with the first triangle that bears it. An empty name is none.
    pub groups: Vec<(String, usize)>,
    /// Likewise for the objects of an OBJ file, each of which may hold several groups.
    #[cfg_attr(not(feature = "files"), expect(dead_code))]
    pub objects: Vec<(String, usize)>,
    /// What hints that the file was cut off. A hole then proves it.
    pub unfinished: Option<String>,
}

impl Mesh {
    /// Gives `name` to the triangles that follow.
    pub fn start_group(&mut self, name: &str) {
        self.groups.pop_if(|(_, first)| *first == self.triangles.len());
        self.groups.push((name.into(), self.triangles.len()));
    }

    /// The union of the bodies that the triangles bound. `name` is its name in messages.
    pub(super) fn solid(&self, name: &str) -> Result<Solid<Triangle>> {
        let (count, corners) = (self.triangles.len(), self.triangles.as_flattened());
        if count > MAX_TRIANGLES {
            return Err(Error::TooLarge(format!(
                "{name} has {count} triangles, past the limit of {MAX_TRIANGLES}"
            )));
        }
        check_corners(name, corners)?;
        let bounds = Bounds::of(corners);
        // A small part far from the origin must have more digits, or it could not be drawn.
        let rounding = PRECISION * bounds.magnitude().min(100.0 * norm(bounds.sides()));
        let (groups, group_of) = self.numbered_groups();
        let patches = stitch::patches(&self.triangles, &group_of, 20.0 * rounding);
        let open_edge = patches.iter().find_map(|patch| patch.open_edges.first()).copied();
        if let Some((hint, edge)) = self.unfinished.as_ref().zip(open_edge) {
            return Err(Error::Invalid(format!(
                "{name} is truncated: {hint}, and its surface is open at {}",
                coordinates(&edge[0])
            )));
        }
        let closed = holes::close(name, patches)?;

        let mut facets = Vec::with_capacity(count);
        for (patch, shell) in closed.shells.iter().zip(0..) {
            facets.extend(patch.facets.iter().map(|facet| Tagged { shell, ..*facet }));
        }
        let fill = |patch: &stitch::SurfacePatch| FillRule { weight: 1, even_odd: patch.one_sided };
        let mut shells = Shells::new(&facets, closed.shells.iter().map(fill).collect());
        shells.cracked = closed.cracked.then(|| Winding::new(facets.iter().map(|f| f.facet)));
        let (warnings, lids) = (closed.warnings, closed.lids);
        let mut solid = Solid { rounding, groups, warnings, lids, ..Solid::new(name, shells) };
        skin::find(&mut solid, &closed.shells);
        if solid.skin().items().is_empty() {
            return Err(holes::no_inside(name, open_edge));
        }
        Ok(solid)
    }

    /// The distinct names, and the number of each triangle's.
    fn numbered_groups(&self) -> (Vec<String>, Vec<u32>) {
        let (mut names, mut numbers) = (Vec::new(), HashMap::from([("", UNNAMED)]));
        let (mut group_of, mut current) = (Vec::new(), UNNAMED);
        for (name, first) in self.groups.iter().filter(|(_, first)| *first < self.triangles.len()) {
            group_of.resize(*first, current);
            current = *numbers.entry(name).or_insert_with(|| {
                names.push(name.clone());
                names.len() as u32 - 1
            });
        }
        group_of.resize(self.triangles.len(), current);
        (names, group_of)
    }
}
