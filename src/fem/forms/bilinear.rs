//! The bilinear form on the pieces of the rim: their matrices, and what the load and the fluxes
//! need of them later.

use std::array::from_fn;

use super::elements::Pinned;
use super::gather::assemble_rows;
use super::nitsche::{BlockForms, CellConstants, WeakBoundary};
use super::penalty::Rule;
use crate::dofs::Space;
use crate::error::{Error, Result};
use crate::fem::coefficients::{Units, coefficients_at};
use crate::fem::conditions::Assignment;
use crate::operator::{Assembly, Scheme, Stencil};
use crate::options::{Mass, Options};
use crate::parallel;
use crate::problem::Problem;

pub(crate) struct Forms {
    pub problem: Problem,
    pub units: Units,
    pub mass: Mass,
    pub stencil: Stencil,
    pub boundary: Assignment,
    /// The measure of each material, in the problem's units.
    pub volumes: Vec<f64>,
    /// For each rim block, the constants of each piece.
    pub materials: Vec<Vec<CellConstants>>,
    /// For each rim block, where its pieces meet a condition that is imposed weakly.
    pub weak_boundaries: Vec<Vec<WeakBoundary>>,
    pub pinned: Vec<Pinned>,
}

impl Forms {
    /// Also returns the matrix of the finest level.
    pub fn new(
        problem: &Problem,
        options: &Options,
        space: &Space,
        units: Units,
        scheme: &Scheme,
    ) -> Result<(Self, Assembly)> {
        let domain = &space.domain;
        let mut forms = Self {
            boundary: Assignment::new(problem, space)?,
            volumes: material_volumes(problem, &units, space)?,
            materials: sample_materials(problem, &units, space, scheme)?,
            problem: problem.clone(),
            units,
            mass: options.mass,
            stencil: Stencil::new(space.lattice(), options.mass),
            weak_boundaries: Vec::new(),
            pinned: Vec::new(),
        };
        let blocks: Vec<BlockForms> =
            (0..domain.blocks.len()).map(|block| forms.block(space, block)).collect();
        let rule =
            Rule::new(options, domain, &blocks, |cell| scheme.of_cell(&space.layout, cell)[0])?;
        let partition = space.partition();
        let (fixed, mut free) = (
            &forms.boundary.fixed.nodes,
            partition.cells(&domain.boundary_cells, 0).corner_nodes(),
        );
        if !partition.ranks.is_alone() {
            // An interface on a cut reaches into the halo.
            free =
                free.union(&space.shared.nodes.intersection(&domain.boundary_cells.corner_nodes()));
        }
        let (free, shared) = (
            free.minus(fixed),
            space.shared.without(|at| at.enrichment == 0 && fixed.contains(at.node)),
        );
        let rows = assemble_rows(&mut forms, space, (rule, options.gamma), free)?;
        Ok((
            forms,
            Assembly {
                active: partition.cells(&domain.active, 0),
                interior: partition.cells(&space.components.interior, 0),
                rows,
                mass: options.mass,
                shared,
            },
        ))
    }

    /// Rim block number `number`.
    pub fn block<'a>(&'a self, space: &'a Space, number: usize) -> BlockForms<'a> {
        BlockForms {
            problem: &self.problem,
            lattice: space.lattice(),
            units: &self.units,
            block: &space.domain.blocks[number],
            entries: &self.boundary.entries[number],
            materials: &self.materials[number],
        }
    }

    /// The constants of the piece with this number.
    pub fn material(&self, space: &Space, subcell: usize) -> CellConstants {
        let (block, place) = space.domain.place_of_subcell(subcell);
        self.materials[block][place]
    }

    /// Moves the fixed nodes to the right-hand side: takes their columns times `value(rank)` from the
    /// terms on the `edge`, and sets their own terms to zero.
    pub fn eliminate_fixed(
        &self,
        space: &Space,
        patch_dofs: &mut [f64],
        value: impl Fn(usize) -> f64,
    ) {
        let fixed = &self.boundary.fixed;
        for pinned in &self.pinned {
            let mut lift = [0.0; 8];
            for (c, at) in space.patch_numbers(pinned.subcell).enumerate() {
                if let Some(value) = fixed.rank(at).map(&value) {
                    let (column, _) = pinned.row(&self.stencil, c);
                    lift = from_fn(|other| lift[other] + value * column[other]);
                }
            }
            space
                .patch_numbers(pinned.subcell)
                .zip(lift)
                .for_each(|(at, lift)| patch_dofs[at] -= lift);
        }
        fixed.numbers.iter().for_each(|&at| patch_dofs[at as usize] = 0.0);
    }

    /// Every contact, with the number of its piece among all.
    pub fn all_weak_boundaries<'a>(
        &'a self,
        space: &'a Space,
    ) -> impl Iterator<Item = (usize, &'a WeakBoundary)> {
        let blocks = space.domain.blocks.iter().zip(&self.weak_boundaries);
        blocks.flat_map(|(block, weak_boundaries)| {
            weak_boundaries.iter().map(|at| (block.first + at.subcell, at))
        })
    }

    /// The largest λ of any piece, in the problem's units.
    #[cfg(any(test, feature = "cli"))]
    pub fn largest_penalty(&self) -> f64 {
        self.materials.iter().flatten().map(|material| material.penalty).fold(0.0, f64::max)
            / self.units.length
    }
}

fn material_volumes(problem: &Problem, units: &Units, space: &Space) -> Result<Vec<f64>> {
    let volumes = space.material_volumes(problem)?;
    // The labels of an image have been checked, and a material that does not conduct has no cells.
    let empty = volumes[1..].iter().position(|&volume| volume <= 0.0 && !space.domain.is_image());
    if let Some(empty) = empty {
        return Err(Error::Invalid(format!(
            "the material \"{}\" covers nothing: its region is negative nowhere in the domain, or only where an earlier \
             material applies (a comparison is never negative: write x - 0.5 for x < 0.5)",
            problem.material_name(empty)
        )));
    }
    let cell = space.lattice().cell_volume() * units.measure(space.grid.dim());
    Ok(volumes.into_iter().map(|volume| volume * cell).collect())
}

fn sample_materials(
    problem: &Problem,
    units: &Units,
    space: &Space,
    scheme: &Scheme,
) -> Result<Vec<Vec<CellConstants>>> {
    let blocks = parallel::map(&space.domain.blocks, |block| {
        if let Scheme::Uniform([diffusion, reaction]) = *scheme {
            return Ok(vec![
                CellConstants { diffusion, reaction, penalty: 0.0 };
                block.subcells.len()
            ]);
        }
        let mut materials = vec![
            CellConstants { diffusion: 0.0, reaction: 0.0, penalty: 0.0 };
            block.subcells.len()
        ];
        for material in 0..space.domain.whole.len() {
            let own = || {
                block
                    .subcells
                    .iter()
                    .enumerate()
                    .filter(|(_, subcell)| subcell.material == material)
            };
            let at: Vec<_> =
                own().map(|(_, at)| space.grid.point(at.cell, at.moments.centroid())).collect();
            for ((number, _), [diffusion, reaction]) in
                own().zip(coefficients_at(problem, material, units, &at)?)
            {
                materials[number] = CellConstants { diffusion, reaction, penalty: 0.0 };
            }
        }
        Ok(materials)
    });
    blocks.into_iter().collect()
}
