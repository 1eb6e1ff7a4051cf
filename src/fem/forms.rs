//! The bilinear form on the pieces of the rim: their matrices, and what the load and the fluxes
//! need of them later.

use super::boundary::Assignment;
use super::coefficients::{Coefficients, Stencil, Units};
use super::coupling::Coupling;
use super::elements::{Assembled, Element, assemble, has_element, row_of};
use super::nitsche::{Contact, Material, Rim};
use super::penalty::Rule;
use super::rows::{Assembly, Row, Rows};
use super::space::Space;
use crate::error::{Error, Result};
use crate::geometry::RimBlock;
use crate::grid::{Index, Vector, Window, ones};
use crate::linalg::{Block, Column};
use crate::options::{Mass, Options};
use crate::parallel;
use crate::problem::Problem;
use crate::simd::vectorised;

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

/// A piece with a fixed corner.
pub(crate) struct Pinned {
    /// Its number among all pieces.
    pub piece: usize,
    /// The rank of each corner among the fixed nodes.
    pub fixed: [Option<u32>; 8],
    /// With the rows and columns of those still in.
    pub matrix: Block,
    pub row_sums: Column,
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
            boundary: Assignment::new(problem, domain)?,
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
        let counts = parallel::map(&rims, |rim| {
            (0..rim.block.pieces.len()).filter(|&place| has_element(rim, place)).count()
        });
        let mut elements = Vector::<Element>::zeros(counts.iter().sum())?;
        let mut rest = &mut elements[..];
        let mut parts: Vec<&mut [Element]> =
            counts.iter().filter_map(|&count| rest.split_off_mut(..count)).collect();
        let blocks = parallel::map(rims.iter().zip(&mut parts), |(rim, elements)| {
            vectorised(
                #[inline(always)]
                || assemble(rim, (rule, options.gamma), (space, &forms), elements),
            )
        });
        let mut all_places = Vec::new();
        for (number, block) in blocks.into_iter().enumerate() {
            let Assembled { materials, contacts, pinned, places } = block?;
            forms.materials[number] = materials;
            forms.contacts.push(contacts);
            forms.pinned.extend(pinned);
            all_places.push(places);
        }

        let (interfaces, share) = (&domain.interfaces, space.share());
        let couplings =
            parallel::map_batched(&interfaces.all, 32, |at| Coupling::new(space, &forms, at));
        let gather = |cells: &mut Window<2>, node: Index, rows: &mut [Row]| {
            cells.move_to(node);
            for at in ones(cells.members()) {
                let (block, places) =
                    domain.place_of_rank(cells.rank([at & 1, at >> 1 & 1, at >> 2]));
                let (RimBlock { pieces, first, .. }, corner) = (&domain.blocks[block], 7 - at);
                for place in places {
                    let (piece, (own, fixed)) = (&pieces[place], all_places[block][place]);
                    let own = own.map(|own| &parts[block][own as usize]);
                    let constants = (&forms.stencil, &forms.materials[block][place]);
                    let row = &mut rows[usize::from(piece.slots[corner])];
                    if share.owns(piece.cell) {
                        row.add_corner(row_of(own, constants, corner), corner, piece.slots, fixed);
                    }
                    let is_own =
                        |&(at, _): &(usize, usize)| domain.owns_piece(interfaces.all[at].pieces[0]);
                    for (at, side) in interfaces.of(first + place).filter(is_own) {
                        couplings[at].add_to(domain, &interfaces.all[at], side, corner, row);
                    }
                }
            }
        };
        let (fixed, mut free) = (&forms.boundary.fixed, share.cells(&domain.rim, 0).corner_nodes());
        if !share.ranks.is_alone() {
            // An interface on a cut reaches into the halo.
            free = free.union(&space.ties.nodes.intersection(&domain.rim.corner_nodes()));
        }
        let (free, ties) =
            (free.minus(fixed), space.ties.without(|at| at.slot == 0 && fixed.contains(at.node)));
        let rows = Rows::build(free, &domain.extras, || Window::new(&domain.rim, 1), gather)?;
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
