//! The checks of a problem that need no sampling.

use std::collections::HashSet;

use super::boundary::Condition;
use super::fields::Field;
use super::interface::{InterfaceNames, UNCLAIMED};
use super::statement::Problem;
use super::surfaces::SurfaceNames;
use crate::error::{Error, Result, choices, number};

impl Problem {
    /// Checks all that needs no sampling, and returns warnings for the report. Warnings about the
    /// source, the boundary values and the exact solution are left to the code that sets them.
    pub(crate) fn check(&self) -> Result<Vec<String>> {
        self.check_axis()?;
        self.check_periodic()?;
        self.check_glue()?;
        let (mut warnings, mut names) = (Vec::new(), HashSet::new());
        for (name, level_set) in &self.domain {
            if !names.insert(name) {
                return Err(Error::Invalid(format!("two level sets are named \"{name}\"")));
            }
            warnings
                .extend(self.check_volume_field(&format!("the level set \"{name}\""), level_set)?);
        }
        warnings.extend(self.check_volume_field("the diffusion", &self.diffusion)?);
        warnings.extend(self.check_volume_field("the reaction", &self.reaction)?);
        self.check_volume_field("the source", &self.source)?;
        if let Some(exact) = &self.exact {
            self.check_volume_field("the exact solution", exact)?;
        }
        for number in 0..self.materials.len() {
            warnings.extend(self.check_material(number)?);
        }
        warnings.extend(self.check_interfaces().map_err(|(_, error)| error)?);
        let surfaces = SurfaceNames::new(self);
        for boundary in &self.boundaries {
            for name in &boundary.on {
                surfaces.get(name)?;
            }
            boundary.value.function.check(&self.grid)?;
            if let Some(test) = &boundary.test {
                warnings.extend(test.function.check(&self.grid)?);
            }
            if let Condition::Robin { coefficient } = &boundary.condition {
                warnings.extend(coefficient.function.check(&self.grid)?);
            }
        }
        let dim = self.grid.dim();
        for (at, power) in &self.points {
            if at.len() != dim || at.iter().chain([power]).any(|x| !x.is_finite()) {
                return Err(Error::Invalid(format!(
                    "the point source at {at:?} must have {dim} finite coordinates and a finite power"
                )));
            }
        }
        let is_wrong = |at: &&Vec<f64>| at.len() != dim || at.iter().any(|x| !x.is_finite());
        let Some(at) = self.probes.iter().find(is_wrong) else { return Ok(warnings) };
        Err(Error::Invalid(format!("the probe {at:?} must have {dim} finite coordinates")))
    }

    /// Checks a field that is evaluated away from the boundary.
    pub(crate) fn check_volume_field(&self, name: &str, field: &Field) -> Result<Vec<String>> {
        field.check_in_volume(name, &self.grid)
    }

    /// Checks `materials[number]`, and returns warnings for the report.
    pub(crate) fn check_material(&self, number: usize) -> Result<Vec<String>> {
        self.materials[number].check(&self.material_name(number), &self.grid)
    }

    /// Checks the interface conditions, and returns warnings for the report. An error comes with
    /// the number of its condition.
    pub(crate) fn check_interfaces(&self) -> Result<Vec<String>, (usize, Error)> {
        let (materials, mut names) = (self.material_names(), InterfaceNames::default());
        let mut check = |number: usize| {
            let condition = &self.interfaces[number];
            if self.image.is_some() {
                return Err(condition.refuse(
                    "needs materials given by regions; on an image, give the layer between them a label of its own",
                ));
            }
            for name in std::iter::once(&condition.first).chain(&condition.second) {
                match (name == UNCLAIMED, materials.has(name)) {
                    (true, true) => {
                        return Err(condition.refuse(&format!(
                            "is ambiguous: \"{name}\" names what no material holds, so rename that material"
                        )));
                    }
                    (false, false) => {
                        let known = materials.stated().map(|(name, _)| name).chain([UNCLAIMED]);
                        let known = choices(name, "materials", known);
                        let fault = format!("names an unknown material \"{name}\"; {known}");
                        return Err(condition.refuse(&fault));
                    }
                    _ => {}
                }
            }
            names.add(condition)?;
            condition.check(&self.grid)
        };
        let checked = (0..self.interfaces.len()).map(|at| check(at).map_err(|error| (at, error)));
        Ok(checked.collect::<Result<Vec<_>, _>>()?.concat())
    }

    /// Checks that an axisymmetric problem has a grid that can be revolved.
    pub(crate) fn check_axis(&self) -> Result<()> {
        let fault = match (self.grid.dim(), self.grid.min()[0]) {
            (2, 0.0..) => return Ok(()),
            _ if !self.axisymmetric => return Ok(()),
            (2, least) => {
                format!("x is the radius, which cannot be negative, but it starts at {least}")
            }
            (dim, _) => {
                format!("it must be 2D, with x the radius and y the axis, but it is {dim}D")
            }
        };
        Err(Error::Invalid(format!("the grid is axisymmetric, so {fault}")))
    }

    /// Checks that each periodic axis exists and is not a radius.
    pub(crate) fn check_periodic(&self) -> Result<()> {
        let dim = self.grid.dim();
        let fault = match self.joined.iter().find(|&&axis| axis >= dim) {
            Some(&axis) => {
                let name = "xyz".get(axis..=axis).map_or_else(|| axis.to_string(), String::from);
                format!("the grid is {dim}D, so it has no axis {name} to be periodic along")
            }
            None if self.axisymmetric && self.joined.contains(&0) => {
                "the grid is axisymmetric, so x is the radius and cannot be periodic".into()
            }
            None => return Ok(()),
        };
        Err(Error::Invalid(fault))
    }

    /// Checks that the glue is a distance.
    pub(crate) fn check_glue(&self) -> Result<()> {
        match self.glue.filter(|glue| !(0.0..f64::INFINITY).contains(glue)) {
            None => Ok(()),
            Some(glue) => Err(Error::Invalid(format!(
                "glue is {}, but it must be finite and not negative",
                number(glue)
            ))),
        }
    }
}
