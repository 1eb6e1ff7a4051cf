//! The discrete problem on the finest grid: all that does not depend on the source or on the
//! boundary values.

use std::sync::Arc;

use rayon::prelude::*;

use super::boundary::Assignment;
use super::coefficients::{Coefficients, Units};
use super::elements::Elements;
use super::floating::Floating;
use super::nitsche::{Material, Rim};
use super::operator::Operator;
use super::penalty::Rule;
use super::weak_hold::WeakHold;
use crate::error::Result;
use crate::geometry::{Domain, Moments, RIM_BLOCK};
use crate::grid::{Index, Layout, RunSet, Vector, corner};
use crate::linalg::{Block, Column};
use crate::options::Options;
use crate::problem::Problem;
use crate::simd::vectorised;

pub(crate) struct Discretisation {
    pub problem: Problem,
    pub domain: Domain,
    pub units: Units,
    pub boundary: Assignment,
    /// For each rim block, the constants of each cell.
    pub materials: Vec<Vec<Material>>,
    /// The cells with a fixed corner, and their matrices with its row and column still in.
    pub pinned: Vec<(Index, Block)>,
    pub operator: Arc<Operator>,
    /// The nodes that are not regular: those of the patch, and the fixed ones.
    pub edge: RunSet,
    /// The regular nodes that have no neighbour among those.
    pub interior: RunSet,
    /// The active cells with an edge node for a corner.
    pub collar: RunSet,
    /// `∫ φ_i` for each edge node by rank.
    pub edge_volumes: Vec<f64>,
    pub floating: Floating,
    pub weak: Option<WeakHold>,
}

/// What the cells of one rim block give besides their matrices.
struct Assembled {
    penalties: Vec<f64>,
    /// The cells whose boundary terms or reaction hold the level of `u`, each with its `a(1, 1)`.
    holding: Vec<(Index, f64)>,
    pinned: Vec<(Index, Block)>,
}

impl Discretisation {
    /// Also returns the element matrices, from which the coarse levels are made.
    pub fn new(problem: &Problem, options: &Options, domain: Domain) -> Result<(Self, Elements)> {
        let (lattice, units) = (domain.lattice, Units::new(problem, &domain)?);
        let nodes = domain.active.corner_nodes();
        let layout = Layout::new(&nodes);
        let coefficients = Coefficients::sample(problem, &units, &domain, &layout)?;
        let boundary = Assignment::new(problem, &domain)?;
        let mut materials = sample_materials(problem, &units, &domain, &coefficients)?;

        let rims: Vec<Rim> = (domain.blocks.iter().zip(&boundary.entries).zip(&materials))
            .map(|((block, entries), materials)| Rim {
                problem,
                lattice: &lattice,
                units: &units,
                block,
                entries,
                materials,
            })
            .collect();
        let rule =
            Rule::new(options, &domain, &rims, |cell| coefficients.of_cell(&layout, cell)[0])?;
        let size = lattice.corners().pow(2);
        let mut matrices = Vector::zeros(size * domain.rim.len())?;
        let assembled: Vec<_> = (rims.par_iter().zip(matrices.par_chunks_mut(size * RIM_BLOCK)))
            .with_max_len(1)
            .map(|(rim, packed)| {
                vectorised(
                    #[inline(always)]
                    || assemble_block(rim, rule, &boundary.fixed, packed),
                )
            })
            .collect();
        let (mut holding, mut pinned) = (Vec::new(), Vec::new());
        for (block, materials) in assembled.into_iter().zip(&mut materials) {
            let block = block?;
            materials
                .iter_mut()
                .zip(block.penalties)
                .for_each(|(material, penalty)| material.penalty = penalty);
            holding.extend(block.holding);
            pinned.extend(block.pinned);
        }

        let elements =
            Elements { active: domain.active.clone(), irregular: domain.rim.clone(), matrices };
        let operator =
            Arc::new(Operator::new(&elements, layout, coefficients, Some(&boundary.fixed))?);
        let edge = nodes.minus(&operator.regular);
        let interior = operator.regular.minus(&edge.spread(1, 1, lattice.nodes));
        let collar = edge.touching_cells().intersection(&domain.active);
        let whole = Moments::whole(lattice.dim).shape_integrals(lattice.dim);
        let edge_volumes = gather(&edge, &collar, |cell, _, corner| {
            let shares = domain.rim_cell(cell).map_or(&whole, |cell| &cell.shares);
            shares[corner] * lattice.cell_volume()
        });
        let (floating, weak) = Floating::new(&domain, &operator, &holding);
        let problem = problem.clone();
        let mut discretisation = Self {
            problem,
            domain,
            units,
            boundary,
            materials,
            pinned,
            operator,
            edge,
            interior,
            collar,
            edge_volumes,
            floating,
            weak: None,
        };
        discretisation.check_contrast(&holding)?;
        discretisation.weak = discretisation.weak_hold(&weak)?;
        Ok((discretisation, elements))
    }

    /// Rim block number `number`.
    pub fn rim(&self, number: usize) -> Rim<'_> {
        Rim {
            problem: &self.problem,
            lattice: &self.domain.lattice,
            units: &self.units,
            block: &self.domain.blocks[number],
            entries: &self.boundary.entries[number],
            materials: &self.materials[number],
        }
    }

    /// The values of a vector at the corners of an active cell.
    #[inline]
    pub fn corners(&self, values: &[f64], cell: Index) -> Column {
        let count = self.domain.lattice.corners();
        std::array::from_fn(|c| {
            if c < count { values[self.operator.layout.address(corner(cell, c))] } else { 0.0 }
        })
    }

    /// The largest λ of any cell, in the problem's units.
    #[cfg(any(test, feature = "cli"))]
    pub fn largest_penalty(&self) -> f64 {
        self.materials.iter().flatten().map(|material| material.penalty).fold(0.0, f64::max)
            / self.units.length
    }

    /// The measure of the domain, in grid units.
    pub fn volume(&self) -> f64 {
        self.operator.regular.len() as f64 * self.domain.lattice.cell_volume()
            + self.edge_volumes.iter().sum::<f64>()
    }

    /// For each part of the domain, the sum of `term(value)` over the regular nodes times `weight`,
    /// and over the edge nodes times `edge_weight(rank)`.
    pub fn sum_by_part(
        &self,
        values: &[f64],
        term: impl Fn(f64) -> f64 + Sync,
        weight: f64,
        edge_weight: impl Fn(usize) -> f64,
    ) -> Vec<f64> {
        let Operator { layout, regular, lattice, .. } = &*self.operator;
        let part = |node| self.floating.parts.of_node(&self.domain.active, node);
        let slabs = layout.map_slabs(
            || (),
            |(), slab| {
                let of_run = |(line, run)| {
                    let halves = layout
                        .halves(line, run)
                        .map(|half| values[half].iter().map(|&value| term(value)).sum::<f64>());
                    (part(lattice.node(run.start(), line)), halves[0] + halves[1])
                };
                regular.runs_on(lattice.lines_of(slab)).map(of_run).collect::<Vec<_>>()
            },
        );
        let mut sums = vec![0.0; self.floating.parts.count];
        slabs.into_iter().flatten().for_each(|(part, sum)| sums[part] += weight * sum);
        for (rank, node) in self.edge.members().enumerate() {
            sums[part(node)] += edge_weight(rank) * term(values[layout.address(node)]);
        }
        sums
    }

    /// The integral of a discrete function over each part of the domain, in grid units.
    pub fn integrals(&self, values: &[f64]) -> Vec<f64> {
        self.sum_by_part(
            values,
            |value| value,
            self.domain.lattice.cell_volume(),
            |rank| self.edge_volumes[rank],
        )
    }
}

/// For each of `nodes` by rank, the sum of `term(cell, rank, corner)` over the `cells` around it.
pub(super) fn gather(
    nodes: &RunSet,
    cells: &RunSet,
    term: impl Fn(Index, usize, usize) -> f64 + Sync,
) -> Vec<f64> {
    let lattice = nodes.lattice;
    let sum = |node| {
        lattice
            .cells_around(node)
            .filter_map(|(cell, corner)| Some(term(cell, cells.rank(cell)?, corner)))
            .sum::<f64>()
    };
    let slabs = (0..lattice.slabs()).into_par_iter();
    slabs.flat_map_iter(|slab| nodes.members_on(lattice.lines_of(slab)).map(sum)).collect()
}

fn sample_materials(
    problem: &Problem,
    units: &Units,
    domain: &Domain,
    coefficients: &Coefficients,
) -> Result<Vec<Vec<Material>>> {
    let blocks = domain.blocks.par_iter().map(|block| {
        let at: Vec<_> = block
            .cells
            .iter()
            .map(|cell| problem.grid.point(cell.index, cell.moments.centroid()))
            .collect();
        let values = coefficients.at_points(problem, units, &at)?;
        Ok(values
            .into_iter()
            .map(|[diffusion, reaction]| Material { diffusion, reaction, penalty: 0.0 })
            .collect())
    });
    blocks.collect::<Vec<_>>().into_iter().collect()
}

/// Writes the matrices of one block's cells to `packed`, without the `fixed` nodes.
#[inline(always)]
fn assemble_block(rim: &Rim, rule: Rule, fixed: &RunSet, packed: &mut [f64]) -> Result<Assembled> {
    let (cells, n) = (&rim.block.cells, rim.lattice.corners());
    let (mut matrices, mut materials) =
        (vec![Block::default(); cells.len()], rim.materials.to_vec());
    for (number, (matrix, material)) in matrices.iter_mut().zip(&mut materials).enumerate() {
        let stiffness = cells[number].moments.stiffness(rim.lattice);
        material.penalty = rule.penalty(rim, number, &stiffness);
        matrix.add(material.diffusion, &stiffness);
        if material.reaction > 0.0 {
            matrix.add(material.reaction, &cells[number].moments.mass(rim.lattice));
        }
    }
    let volumes = cells.iter().map(|cell| cell.moments.fraction() * rim.lattice.cell_volume());
    let mut holds: Vec<f64> = materials
        .iter()
        .zip(volumes)
        .map(|(material, volume)| material.reaction * volume)
        .collect();
    Rim { materials: &materials, ..*rim }.add_matrices(&mut matrices, &mut holds)?;

    let mut pinned = Vec::new();
    for (((cell, matrix), packed), holds) in
        cells.iter().zip(&mut matrices).zip(packed.chunks_mut(n * n)).zip(&mut holds)
    {
        let is_fixed: [bool; 8] = std::array::from_fn(|c| {
            c < n && !fixed.is_empty() && fixed.contains(corner(cell.index, c))
        });
        if is_fixed.contains(&true) {
            pinned.push((cell.index, *matrix));
            *matrix =
                Block::from_fn(|i, j| if is_fixed[i] || is_fixed[j] { 0.0 } else { matrix[i][j] });
            *holds = f64::INFINITY;
        }
        matrix.pack(packed, n);
    }
    let holding = cells
        .iter()
        .zip(holds)
        .filter(|(_, holds)| *holds > 0.0)
        .map(|(cell, holds)| (cell.index, holds))
        .collect();
    Ok(Assembled {
        penalties: materials.iter().map(|material| material.penalty).collect(),
        holding,
        pinned,
    })
}
