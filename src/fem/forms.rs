//! The bilinear form on the pieces of the rim: their matrices, and what the load and the fluxes
//! need of them later.

use std::array::from_fn;

use rayon::prelude::*;

use super::boundary::Assignment;
use super::coefficients::{Coefficients, Units};
use super::coupling::{self, Coupling};
use super::nitsche::{Contact, Material, Rim};
use super::penalty::{Rule, local_constant};
use super::rows::{Assembly, Row, Rows, offset_between};
use super::space::Space;
use crate::error::{Error, Result};
use crate::grid::{Index, Vector, split_mut};
use crate::linalg::{Block, Column};
use crate::options::{Mass, Options};
use crate::problem::Problem;
use crate::simd::vectorised;

pub(crate) struct Forms {
    pub problem: Problem,
    pub units: Units,
    pub mass: Mass,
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

/// What the pieces of one rim block give besides their matrices.
type Assembled = (Vec<Material>, Vec<Contact>, Vec<Pinned>);

impl Forms {
    /// Also returns the matrix of the finest level.
    pub fn new(
        problem: &Problem,
        options: &Options,
        space: &Space,
        units: Units,
        coefficients: &Coefficients,
    ) -> Result<(Self, Assembly)> {
        let (domain, n) = (&space.domain, space.lattice().corners());
        let mut forms = Self {
            boundary: Assignment::new(problem, domain)?,
            volumes: material_volumes(problem, &units, space)?,
            materials: sample_materials(problem, &units, space, coefficients)?,
            problem: problem.clone(),
            units,
            mass: options.mass,
            contacts: Vec::new(),
            pinned: Vec::new(),
        };
        let rims: Vec<Rim> =
            (0..domain.blocks.len()).map(|block| forms.rim(space, block)).collect();
        let rule =
            Rule::new(options, domain, &rims, |cell| coefficients.of_cell(&space.layout, cell)[0])?;
        // Each row of each piece's matrix, followed by its sum.
        let size = n * (n + 1);
        let mut matrices = Vector::zeros(size * domain.piece_count())?;
        let spans = domain.blocks.iter().map(|block| block.first..block.first + block.pieces.len());
        let parts = split_mut(&mut matrices, spans.map(|span| size * span.start..size * span.end));
        let blocks: Vec<Result<Assembled>> = (rims.par_iter().zip(parts).with_max_len(1))
            .map(|(rim, packed)| {
                vectorised(
                    #[inline(always)]
                    || assemble_block(rim, (rule, options.gamma), (space, &forms), packed),
                )
            })
            .collect();
        for (number, block) in blocks.into_iter().enumerate() {
            let (materials, contacts, pinned) = block?;
            forms.materials[number] = materials;
            forms.contacts.push(contacts);
            forms.pinned.extend(pinned);
        }

        let interfaces = &domain.interfaces;
        let couplings: Vec<Coupling> =
            interfaces.all.par_iter().map(|at| Coupling::new(space, &forms, at)).collect();
        let gather = |(): &mut (), node: Index, rows: &mut [Row]| {
            for (number, piece, corner) in space.pieces_around(node) {
                let entries = &matrices[number * size + corner * (n + 1)..][..=n];
                let row = &mut rows[usize::from(piece.slots[corner])];
                for (other, &entry) in entries[..n].iter().enumerate() {
                    row.add(offset_between(corner, other), piece.slots[other].into(), entry);
                }
                row.sum += entries[n];
                for (at, side) in interfaces.of(number) {
                    couplings[at].add_to(domain, &interfaces.all[at], side, corner, row);
                }
            }
        };
        let free = domain.rim.corner_nodes().minus(&forms.boundary.fixed);
        let rows = Rows::build(free, &domain.extras, || (), gather)?;
        Ok((
            forms,
            Assembly {
                active: domain.active.clone(),
                plain: space.parts.plain.clone(),
                rows,
                mass: options.mass,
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
    let volumes = space.material_volumes(problem);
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
    let blocks = space.domain.blocks.par_iter().map(|block| {
        let mut materials =
            vec![Material { diffusion: 0.0, reaction: 0.0, penalty: 0.0 }; block.pieces.len()];
        for material in 0..space.domain.whole.len() {
            let own =
                || block.pieces.iter().enumerate().filter(|(_, piece)| piece.material == material);
            let at: Vec<_> =
                own().map(|(_, at)| space.grid.point(at.cell, at.moments.centroid())).collect();
            for ((number, _), [diffusion, reaction]) in
                own().zip(coefficients.at_points(problem, material, units, &at)?)
            {
                materials[number] = Material { diffusion, reaction, penalty: 0.0 };
            }
        }
        Ok(materials)
    });
    blocks.collect::<Vec<_>>().into_iter().collect()
}

/// Writes the matrices of one block's pieces to `packed`, without the fixed nodes.
#[inline(always)]
fn assemble_block(
    rim: &Rim,
    (rule, gamma): (Rule, f64),
    (space, forms): (&Space, &Forms),
    packed: &mut [f64],
) -> Result<Assembled> {
    let (pieces, n, fixed) = (&rim.block.pieces, rim.lattice.corners(), &forms.boundary.fixed);
    let (mut matrices, mut sums) = (vec![Block::default(); pieces.len()], Vec::new());
    let mut materials = rim.materials.to_vec();
    for (number, (matrix, material)) in matrices.iter_mut().zip(&mut materials).enumerate() {
        let stiffness = pieces[number].moments.stiffness(rim.lattice);
        material.penalty = rule.penalty(rim, number, &stiffness);
        if let Some(mut energy) = coupling::normal_energy(&space.domain, rim.block.first + number) {
            // The piece's stiffness has to answer for its boundary and its interfaces together.
            energy.add(1.0, &rim.normal_energy(number).unwrap_or_default());
            material.penalty =
                material.penalty.max(gamma * local_constant(rim, &energy, &stiffness));
        }
        matrix.add(material.diffusion, &stiffness);
        let reaction = material.reaction * rim.lattice.cell_volume();
        sums.push(pieces[number].shares.map(|share| reaction * share));
        if forms.mass == Mass::Lumped {
            (0..n).for_each(|c| matrix[c][c] += sums[number][c]);
        } else if reaction > 0.0 {
            matrix.add(material.reaction, &pieces[number].moments.mass(rim.lattice));
        }
    }
    let contacts = Rim { materials: &materials, ..*rim }.add_matrices(&mut matrices)?;
    for Contact { piece, response, .. } in &contacts {
        sums[*piece] = from_fn(|c| sums[*piece][c] + response[c]);
    }

    let mut pinned = Vec::new();
    for (number, packed) in packed.chunks_mut(n * (n + 1)).enumerate() {
        let (piece, matrix, sums) = (&pieces[number], &mut matrices[number], &mut sums[number]);
        let ranks: [Option<u32>; 8] = from_fn(|c| {
            let may_be = c < n && piece.slots[c] == 0 && !fixed.is_empty();
            may_be.then(|| fixed.rank(piece.unknown(c).node)).flatten().map(|rank| rank as u32)
        });
        if ranks.iter().any(Option::is_some) {
            let piece = rim.block.first + number;
            pinned.push(Pinned { piece, fixed: ranks, matrix: *matrix, row_sums: *sums });
            for (i, j) in (0..n).flat_map(|i| (0..n).map(move |j| (i, j))) {
                if ranks[j].is_some() {
                    sums[i] -= std::mem::take(&mut matrix[i][j]);
                }
            }
        }
        for (i, row) in packed.chunks_mut(n + 1).enumerate() {
            row[..n].copy_from_slice(&matrix[i][..n]);
            row[n] = sums[i];
        }
    }
    Ok((materials, contacts, pinned))
}
