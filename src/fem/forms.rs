//! The bilinear form on the pieces of the rim: their matrices, and what the load and the fluxes
//! need of them later.

use std::array::from_fn;

use super::boundary::Assignment;
use super::coefficients::{Coefficients, Stencil, Units};
use super::elements::Pinned;
use super::gather::assemble_rows;
use super::nitsche::{Contact, Material, Rim};
use super::penalty::Rule;
use super::rows::Assembly;
use super::space::Space;
use crate::error::{Error, Result};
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
    pub materials: Vec<Vec<Material>>,
    /// For each rim block, where its pieces meet a condition that is imposed weakly.
    pub contacts: Vec<Vec<Contact>>,
    pub pinned: Vec<Pinned>,
}

impl Forms {
    /// Also returns the matrix of the finest level.
    pub fn new(
        problem: &Problem,
        options: &Options,
        space: &Space,
        units: Units,
        coefficients: &Coefficients,
    ) -> Result<(Self, Assembly)> {
        let domain = &space.domain;
        let mut forms = Self {
            boundary: Assignment::new(problem, space)?,
            volumes: material_volumes(problem, &units, space)?,
            materials: sample_materials(problem, &units, space, coefficients)?,
            problem: problem.clone(),
            units,
            mass: options.mass,
            stencil: Stencil::new(space.lattice(), options.mass),
            contacts: Vec::new(),
            pinned: Vec::new(),
        };
        let rims: Vec<Rim> =
            (0..domain.blocks.len()).map(|block| forms.rim(space, block)).collect();
        let rule =
            Rule::new(options, domain, &rims, |cell| coefficients.of_cell(&space.layout, cell)[0])?;
        let share = space.share();
        let (fixed, mut free) =
            (&forms.boundary.fixed.nodes, share.cells(&domain.rim, 0).corner_nodes());
        if !share.ranks.is_alone() {
            // An interface on a cut reaches into the halo.
            free = free.union(&space.ties.nodes.intersection(&domain.rim.corner_nodes()));
        }
        let (free, ties) =
            (free.minus(fixed), space.ties.without(|at| at.slot == 0 && fixed.contains(at.node)));
        let rows = assemble_rows(&mut forms, space, (rule, options.gamma), free)?;
        Ok((
            forms,
            Assembly {
                active: share.cells(&domain.active, 0),
                plain: share.cells(&space.parts.plain, 0),
                rows,
                mass: options.mass,
                ties,
            },
        ))
    }

    /// Rim block number `number`.
    pub fn rim<'a>(&'a self, space: &'a Space, number: usize) -> Rim<'a> {
        Rim {
            problem: &self.problem,
            lattice: space.lattice(),
            units: &self.units,
            block: &space.domain.blocks[number],
            entries: &self.boundary.entries[number],
            materials: &self.materials[number],
        }
    }

    /// The constants of the piece with this number.
    pub fn material(&self, space: &Space, piece: usize) -> Material {
        let (block, place) = space.domain.place_of_piece(piece);
        self.materials[block][place]
    }

    /// Moves the fixed nodes to the right-hand side: takes their columns times `value(rank)` from the
    /// terms on the `edge`, and sets their own terms to zero.
    pub fn eliminate_fixed(&self, space: &Space, edge: &mut [f64], value: impl Fn(usize) -> f64) {
        let fixed = &self.boundary.fixed;
        for pinned in &self.pinned {
            let mut lift = [0.0; 8];
            for (c, at) in space.edge_numbers(pinned.piece).enumerate() {
                if let Some(value) = fixed.rank(at).map(&value) {
                    let (column, _) = pinned.row(&self.stencil, c);
                    lift = from_fn(|other| lift[other] + value * column[other]);
                }
            }
            space.edge_numbers(pinned.piece).zip(lift).for_each(|(at, lift)| edge[at] -= lift);
        }
        fixed.numbers.iter().for_each(|&at| edge[at as usize] = 0.0);
    }

    /// Every contact, with the number of its piece among all.
    pub fn all_contacts<'a>(
        &'a self,
        space: &'a Space,
    ) -> impl Iterator<Item = (usize, &'a Contact)> {
        let blocks = space.domain.blocks.iter().zip(&self.contacts);
        blocks.flat_map(|(block, contacts)| contacts.iter().map(|at| (block.first + at.piece, at)))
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
    coefficients: &Coefficients,
) -> Result<Vec<Vec<Material>>> {
    let blocks = parallel::map(&space.domain.blocks, |block| {
        if let Coefficients::Uniform { diffusion, reaction } = *coefficients {
            return Ok(vec![Material { diffusion, reaction, penalty: 0.0 }; block.pieces.len()]);
        }
        let mut materials =
            vec![Material { diffusion: 0.0, reaction: 0.0, penalty: 0.0 }; block.pieces.len()];
        for material in 0..space.domain.whole.len() {
            let own =
                || block.pieces.iter().enumerate().filter(|(_, piece)| piece.material == material);
            let at: Vec<_> =
                own().map(|(_, at)| space.grid.point(at.cell, at.moments.centroid())).collect();
            for ((number, _), [diffusion, reaction]) in
                own().zip(Coefficients::at_points(problem, material, units, &at)?)
            {
                materials[number] = Material { diffusion, reaction, penalty: 0.0 };
            }
        }
        Ok(materials)
    });
    blocks.into_iter().collect()
}
