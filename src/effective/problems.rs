//! The boundary value problems that define an effective conductivity.

use crate::error::{Error, Result};
use crate::problem::{Boundary, Problem};

pub(super) const AXES: [&str; 3] = ["x", "y", "z"];

pub(super) fn check_axis(axis: usize, dim: usize) -> Result<()> {
    let name = AXES.get(axis).map_or_else(|| axis.to_string(), |name| (*name).into());
    if axis < dim {
        Ok(())
    } else {
        Err(Error::Invalid(format!("there is no axis {name}: the sample has {dim} dimensions")))
    }
}

impl Problem {
    /// Its domain and materials alone, with `u = 1` on the lower face across `axis` and 0 on the
    /// upper one. Those conditions are named `inlet` and `outlet`.
    ///
    /// # Errors
    /// [`Error::Invalid`] if there is no such axis.
    pub fn between_plates(&self, axis: usize) -> Result<Self> {
        check_axis(axis, self.grid.dim())?;
        let plate =
            |value: f64, end: &str| Boundary::dirichlet(value).on(format!("{}{end}", AXES[axis]));
        Ok(self
            .as_sample()
            .boundary(plate(1.0, "min").named("inlet"))
            .boundary(plate(0.0, "max").named("outlet")))
    }

    /// Its domain and materials alone, with all faces joined.
    pub(super) fn as_unit_cell(&self) -> Self {
        (0..self.grid.dim()).fold(self.as_sample(), Self::periodic)
    }

    /// Its domain and materials alone.
    pub(super) fn as_sample(&self) -> Self {
        let mut bare = Self {
            domain: self.domain.clone(),
            unions: self.unions.clone(),
            glue: self.glue,
            diffusion: self.diffusion.clone(),
            materials: self.materials.clone(),
            interfaces: self.interfaces.clone(),
            image: self.image.clone(),
            axisymmetric: self.axisymmetric,
            is_sample: true,
            ..Self::new(self.grid)
        };
        for material in &mut bare.materials {
            (material.reaction, material.source, material.power) = (None, None, None);
        }
        for interface in &mut bare.interfaces {
            (interface.source, interface.power, interface.jump) = (None, None, None);
        }
        bare
    }
}
