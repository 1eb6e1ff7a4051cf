//! Domains that are the union of some materials' regions.

use std::borrow::Cow;

use super::material::MaterialPlace;
use super::shape::Shape;
use super::statement::{MaterialUnion, Problem};
use crate::error::{Error, Result};

impl Problem {
    /// Keeps only the part of the domain that lies in the regions of the named `materials`, which
    /// may be added before or after. Boundary conditions refer to its surface by `name`, and to the
    /// part of that which bounds the material `lid` by `name.lid`.
    ///
    /// ```
    /// use ghostmg::{Boundary, Grid, Material, Problem, Shape};
    ///
    /// let problem = Problem::new(Grid::new([0.0, 0.0], [1.0, 1.0], 64)?)
    ///     .domain_of_materials("parts", ["die", "lid"])
    ///     .material(Material::region(Shape::cuboid([0.3, 0.2], [0.7, 0.4])?).named("die").power(5.0))
    ///     .material(Material::region(Shape::cuboid([0.1, 0.4], [0.9, 0.5])?).named("lid"))
    ///     .boundary(Boundary::robin(10.0, 0.0).on("parts.lid"));
    /// # Ok::<(), ghostmg::Error>(())
    /// ```
    pub fn domain_of_materials(
        self,
        name: impl Into<String>,
        materials: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.assembly(name.into(), Some(materials.into_iter().map(Into::into).collect()))
    }

    /// [`Problem::domain_of_materials`] for every material.
    pub fn domain_of_all_materials(self, name: impl Into<String>) -> Self {
        self.assembly(name.into(), None)
    }

    fn assembly(mut self, name: String, materials: Option<Vec<String>>) -> Self {
        self.unions.push(MaterialUnion { entry: self.domain.len(), materials });
        // The level set waits for `assembled`, since more materials may follow.
        self.domain(name, f64::NAN)
    }

    /// The problem with the level set of each union of materials in its place.
    pub(crate) fn assembled(&self) -> Result<Cow<'_, Self>> {
        let mut problem = Cow::Borrowed(self);
        for assembly in &self.unions {
            problem.to_mut().domain[assembly.entry].1 = self.union_of(assembly)?.into();
        }
        Ok(problem)
    }

    /// The union of the regions of an assembly's materials, in the order of the problem.
    pub(crate) fn union_of(&self, assembly: &MaterialUnion) -> Result<Shape> {
        let name = &self.domain[assembly.entry].0;
        let refuse = |fault: &str| {
            Error::Invalid(format!("the domain \"{name}\" is a union of materials, but {fault}"))
        };
        let mut is_wanted = vec![assembly.materials.is_none(); self.materials.len()];
        let names = self.material_names();
        for name in assembly.materials.iter().flatten() {
            let numbers =
                names.get_stated(name).map_err(|error| refuse(&format!("lists an {error}")))?;
            numbers.iter().for_each(|material| is_wanted[material - 1] = true);
        }
        let mut regions = Vec::new();
        for (material, _) in self.materials.iter().zip(is_wanted).filter(|(_, wanted)| *wanted) {
            let MaterialPlace::Region(region) = &material.place else {
                return Err(refuse(
                    "labels have no region; on an image, the domain already is the voxels of the materials, and its surface is named \"image\"",
                ));
            };
            regions.push(Shape::new(region.clone()));
        }
        let none = if self.materials.is_empty() { "the problem has none" } else { "lists none" };
        regions.into_iter().reduce(Shape::union).ok_or_else(|| refuse(none))
    }
}
