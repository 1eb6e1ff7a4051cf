//! The whole problem: `-div(k grad u) + c u = f` on a domain, with boundary conditions.

use super::boundary::Boundary;
use super::fields::Field;
use super::image::Image;
use super::interface::{InterfaceCondition, InterfaceNames, UNCLAIMED};
use super::material::{Material, MaterialNames, MaterialPlace};
use crate::error::Result;
use crate::grid::Grid;

/// The equation `-div(diffusion grad u) + reaction u = source` on a domain inside a grid.
///
/// A new problem is Laplace's equation on the whole box, insulated all round. Cloning is cheap.
#[derive(Clone, Debug)]
#[must_use]
pub struct Problem {
    pub(crate) grid: Grid,
    pub(crate) image: Option<Image>,
    /// Whether it is a sample for an effective conductivity, whose results hold the flux density.
    #[cfg_attr(not(feature = "files"), expect(dead_code))]
    pub(crate) is_sample: bool,
    pub(crate) domain: Vec<(String, Field)>,
    /// The entries of `domain` that [`Problem::assembled`] makes from materials.
    pub(crate) unions: Vec<MaterialUnion>,
    /// Surfaces that are closer than this are one, if the user has said so.
    pub(crate) glue: Option<f64>,
    pub(crate) source: Field,
    pub(crate) diffusion: Field,
    pub(crate) reaction: Field,
    pub(crate) exact: Option<Field>,
    pub(crate) materials: Vec<Material>,
    pub(crate) interfaces: Vec<InterfaceCondition>,
    pub(crate) boundaries: Vec<Boundary>,
    pub(crate) probes: Vec<Vec<f64>>,
    /// The position and the power of each point source.
    pub(crate) points: Vec<(Vec<f64>, f64)>,
    pub(crate) axisymmetric: bool,
    /// The periodic axes, as they were given.
    pub(crate) joined: Vec<usize>,
}

impl Problem {
    /// Laplace's equation on the whole of `grid`.
    pub fn new(grid: Grid) -> Self {
        Self {
            grid,
            image: None,
            is_sample: false,
            domain: Vec::new(),
            unions: Vec::new(),
            glue: None,
            source: 0.0.into(),
            diffusion: 1.0.into(),
            reaction: 0.0.into(),
            exact: None,
            materials: Vec::new(),
            interfaces: Vec::new(),
            boundaries: Vec::new(),
            probes: Vec::new(),
            points: Vec::new(),
            axisymmetric: false,
            joined: Vec::new(),
        }
    }

    /// Laplace's equation on the voxels of `image`, with a cell for each unless it is refined.
    ///
    /// The domain is the voxels of the [materials](Material::labels) that are added. Its surface
    /// inside the box is named `image`. Voxels that meet only at an edge or a corner are not joined.
    ///
    /// # Errors
    /// As for [`Grid::with_cells`].
    pub fn on_image(image: &Image) -> Result<Self> {
        Ok(Self { image: Some(image.clone()), ..Self::new(image.grid()?) })
    }

    /// Keeps only the part of the domain where `level_set` is negative. Boundary conditions refer
    /// to its zero contour by `name`.
    pub fn domain(mut self, name: impl Into<String>, level_set: impl Into<Field>) -> Self {
        self.domain.push((name.into(), level_set.into()));
        self
    }

    /// Makes surfaces that are closer than `distance` one, which closes the gaps and overlaps that
    /// rounding or faceting leaves between parts. By default it is 1e-8 of the box, or a mesh's own
    /// rounding, and at most a thousandth of a cell.
    pub fn glue(mut self, distance: f64) -> Self {
        self.glue = Some(distance);
        self
    }

    /// Sets the source, which is 0 at first.
    pub fn source(mut self, source: impl Into<Field>) -> Self {
        self.source = source.into();
        self
    }

    /// Sets the diffusion, which is 1 at first. It must be positive.
    pub fn diffusion(mut self, diffusion: impl Into<Field>) -> Self {
        self.diffusion = diffusion.into();
        self
    }

    /// Sets the reaction, which is 0 at first. It must not be negative.
    pub fn reaction(mut self, reaction: impl Into<Field>) -> Self {
        self.reaction = reaction.into();
        self
    }

    /// Gives the exact solution, so that the report holds the error norms.
    pub fn exact(mut self, exact: impl Into<Field>) -> Self {
        self.exact = Some(exact.into());
        self
    }

    /// Adds a material, which applies where none of those already there does.
    pub fn material(mut self, material: Material) -> Self {
        self.materials.push(material);
        self
    }

    /// Adds a condition between materials, after those already there.
    pub fn interface(mut self, interface: InterfaceCondition) -> Self {
        self.interfaces.push(interface);
        self
    }

    /// Adds a source at one point, whose integral is `power`.
    pub fn point(mut self, at: impl AsRef<[f64]>, power: f64) -> Self {
        self.points.push((at.as_ref().to_vec(), power));
        self
    }

    /// Makes a 2D problem the section of a body of revolution: x is the radius, and y the axis.
    /// Volumes, fluxes and powers are those of the whole body.
    pub fn axisymmetric(mut self) -> Self {
        self.axisymmetric = true;
        self
    }

    /// Joins the two faces of the box across `axis`, from 0 for x. Level sets and data should then
    /// match on those faces, which take no boundary condition. Call it again for more axes.
    pub fn periodic(mut self, axis: usize) -> Self {
        self.joined.push(axis);
        self
    }

    /// Adds a boundary condition, after those already there.
    pub fn boundary(mut self, boundary: Boundary) -> Self {
        self.boundaries.push(boundary);
        self
    }

    /// Asks for the value and the gradient at a point in the report.
    pub fn probe(mut self, at: impl AsRef<[f64]>) -> Self {
        self.probes.push(at.as_ref().to_vec());
        self
    }

    /// The same problem on another grid.
    pub fn with_grid(mut self, grid: Grid) -> Self {
        self.grid = grid;
        self
    }

    /// The grid that the problem is posed on.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// The name of boundary condition `condition` in reports and messages.
    pub(crate) fn boundary_name(&self, condition: usize) -> String {
        let name = self.boundaries[condition].name.clone();
        name.unwrap_or_else(|| format!("boundary {}", condition + 1))
    }

    /// The weight of an integral at this abscissa: 2πx if axisymmetric, and otherwise 1.
    #[inline]
    pub(crate) fn weight(&self, x: f64) -> f64 {
        if self.axisymmetric { std::f64::consts::TAU * x } else { 1.0 }
    }

    /// Whether the face `xmin` is the axis of a body of revolution.
    pub(crate) fn has_axis(&self) -> bool {
        self.axisymmetric && self.grid.min()[0] == 0.0
    }

    /// Whether each axis is periodic.
    pub(crate) fn periodic_axes(&self) -> [bool; 3] {
        std::array::from_fn(|axis| self.joined.contains(&axis))
    }
}

/// An entry of the domain that is the union of some materials' regions.
#[derive(Clone, Debug)]
pub(crate) struct MaterialUnion {
    /// Its place in the domain.
    pub entry: usize,
    /// The names of the materials, unless it is all of them.
    pub materials: Option<Vec<String>>,
}

/// Inside the solver, material 0 is what no stated material covers, and the stated ones follow it.
/// The level sets are numbered likewise: those of the domain, and then the regions.
impl Problem {
    /// The name of `materials[number]` in reports and messages.
    pub(crate) fn material_name(&self, number: usize) -> String {
        self.materials[number].name.clone().unwrap_or_else(|| format!("material {}", number + 1))
    }

    /// The name of a material by its number inside the solver.
    pub(crate) fn holder_name(&self, material: usize) -> String {
        material.checked_sub(1).map_or_else(|| UNCLAIMED.into(), |at| self.material_name(at))
    }

    pub(crate) fn interface_names(&self) -> Result<InterfaceNames<'_>> {
        let mut names = InterfaceNames::default();
        self.interfaces.iter().try_for_each(|condition| names.add(condition))?;
        Ok(names)
    }

    pub(crate) fn material_names(&self) -> MaterialNames {
        MaterialNames::new((0..self.materials.len()).map(|number| self.material_name(number)))
    }

    /// What the user stated for a material, unless it is material 0.
    pub(crate) fn stated(&self, material: usize) -> Option<&Material> {
        self.materials.get(material.checked_sub(1)?)
    }

    /// The diffusion and the reaction of a material.
    pub(crate) fn coefficients_of(&self, material: usize) -> [&Field; 2] {
        let own = self.stated(material);
        [
            own.and_then(|own| own.diffusion.as_ref()).unwrap_or(&self.diffusion),
            own.and_then(|own| own.reaction.as_ref()).unwrap_or(&self.reaction),
        ]
    }

    pub(crate) fn level_sets(&self) -> impl Iterator<Item = &Field> {
        let regions = self.materials.iter().filter_map(|material| match &material.place {
            MaterialPlace::Region(region) => Some(region),
            MaterialPlace::Labels(_) => None,
        });
        self.domain.iter().map(|(_, set)| set).chain(regions)
    }

    pub(crate) fn level_set(&self, number: usize) -> &Field {
        match number.checked_sub(self.domain.len()).map(|region| &self.materials[region].place) {
            None => &self.domain[number].1,
            Some(MaterialPlace::Region(region)) => region,
            Some(MaterialPlace::Labels(_)) => unreachable!("an image has no level sets"),
        }
    }

    /// What messages call a level set.
    pub(crate) fn level_set_name(&self, number: usize) -> String {
        match number.checked_sub(self.domain.len()) {
            Some(region) => format!("the region of \"{}\"", self.material_name(region)),
            None => format!("the level set \"{}\"", self.domain[number].0),
        }
    }
}
