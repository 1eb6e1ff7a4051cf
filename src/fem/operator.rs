//! One level's matrix, without a matrix: a stencil on the regular nodes and a patch on the rest.

use std::sync::{Arc, OnceLock};

use sprs::CsMat;

use super::coefficients::{Coefficients, Stencil};
use super::patch::Patch;
use super::rows::{Assembly, Row, neighbour};
use super::segments::Segments;
use crate::error::Result;
use crate::grid::{Index, Lattice, Layout, RunSet, Unknown};
use crate::simd::vectorised;

/// The operator of one level.
///
/// A vector also has entries that are no unknowns: padding, and nodes with a strong Dirichlet
/// value. No row reads them, so a solution may hold anything there; a residual holds zero.
pub(crate) struct Operator {
    pub lattice: Lattice,
    pub layout: Arc<Layout>,
    pub stencil: Stencil,
    pub coefficients: Coefficients,
    /// The nodes whose row is the stencil: those with only plain cells around them.
    pub regular: RunSet,
    pub segments: Segments,
    pub patch: Patch,
    largest_diagonal: OnceLock<f64>,
}

/// An operator as a matrix, in the order of [`Operator::all_unknowns`].
pub(crate) struct Assembled {
    pub matrix: CsMat<f64>,
    pub row_sums: Vec<f64>,
    pub addresses: Vec<u32>,
}

/// Adds to the row of `node` what the `plain` cells around it give.
#[inline(always)]
fn add_plain_cells(
    (stencil, coefficients, layout): (&Stencil, &Coefficients, &Layout),
    plain: impl Fn(Index) -> bool,
    node: Index,
    row: &mut Row,
) {
    for (cell, corner) in layout.lattice().cells_around(node).filter(|&(cell, _)| plain(cell)) {
        stencil.add_cell(coefficients.of_cell(layout, cell), corner, row);
    }
}

impl Operator {
    pub fn new(
        assembly: &Assembly,
        layout: Arc<Layout>,
        coefficients: Coefficients,
    ) -> Result<Self> {
        let Assembly { active, plain, rows, mass } = assembly;
        let (lattice, stencil) = (active.lattice, Stencil::new(&active.lattice, *mass));
        let regular = plain.corner_nodes().minus(&active.minus(plain).corner_nodes());
        let fill = |unknown: Unknown, row: &mut Row| {
            vectorised(
                #[inline(always)]
                || {
                    rows.add(unknown, row);
                    if unknown.slot == 0 {
                        let parts = (&stencil, &coefficients, &*layout);
                        add_plain_cells(parts, |cell| plain.contains(cell), unknown.node, row);
                    }
                },
            )
        };
        let patch = Patch::new(rows.unknowns.clone(), &regular, &layout, fill)?;
        Ok(Self {
            segments: Segments::new(&regular, &layout),
            lattice,
            layout,
            stencil,
            coefficients,
            regular,
            patch,
            largest_diagonal: OnceLock::new(),
        })
    }

    pub fn unknowns(&self) -> usize {
        self.regular.len() + self.patch.rows()
    }

    /// The weight that makes Jacobi's method smooth best, and converge whatever the coefficients.
    pub fn jacobi_weight(&self) -> f64 {
        let weight = |coefficients| self.stencil.jacobi_weight(coefficients);
        match self.coefficients {
            Coefficients::Uniform { diffusion, reaction } => weight([diffusion, reaction]),
            Coefficients::Varying { reaction: None, .. } => weight([1.0, 0.0]),
            Coefficients::Varying { .. } => weight([1.0, 0.0]).min(weight([0.0, 1.0])),
        }
    }

    /// A bound on the diagonal entries.
    pub fn largest_diagonal(&self) -> f64 {
        *self.largest_diagonal.get_or_init(|| {
            let regular = self.stencil.couplings(self.coefficients.largest())[0];
            self.patch.diagonal.iter().copied().fold(regular, f64::max)
        })
    }

    /// Every unknown, by node with x fastest and then by slot.
    pub fn all_unknowns(&self) -> Vec<Unknown> {
        let mut all: Vec<_> =
            self.regular.union(&self.patch.unknowns.nodes).members().map(Unknown::first).collect();
        all.extend((0..self.lattice.slabs()).flat_map(|slab| self.layout.extras.members_of(slab)));
        all.sort_by_key(Unknown::key);
        all
    }

    /// The address of each of [`Operator::all_unknowns`].
    pub fn addresses(&self) -> Vec<u32> {
        self.all_unknowns().into_iter().map(|at| self.layout.address_of(at)).collect()
    }

    pub fn assemble(&self) -> Assembled {
        let (unknowns, patch) = (self.all_unknowns(), &self.patch);
        let addresses: Vec<u32> = unknowns.iter().map(|&at| self.layout.address_of(at)).collect();
        let mut numbers = vec![0; self.layout.len()];
        addresses.iter().enumerate().for_each(|(i, &address)| numbers[address as usize] = i);
        let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        let (mut entries, mut row_sums, mut row) = (Vec::new(), Vec::new(), Row::default());
        for unknown in unknowns {
            if let Some(own) = patch.row(unknown) {
                entries
                    .extend(patch.entries(own).map(|(address, value)| (numbers[address], value)));
                entries.sort_unstable_by_key(|entry| entry.0);
                row_sums.push(patch.row_sums[own]);
            } else {
                row.clear();
                let parts = (&self.stencil, &self.coefficients, &*self.layout);
                add_plain_cells(parts, |_| true, unknown.node, &mut row);
                let number = |offset| numbers[self.layout.address(neighbour(unknown.node, offset))];
                let present = row.near.into_iter().enumerate().filter(|&(_, value)| value != 0.0);
                entries.extend(present.map(|(offset, value)| (number(offset), value)));
                row_sums.push(row.sum);
            }
            columns.extend(entries.iter().map(|entry| entry.0));
            values.extend(entries.drain(..).map(|entry| entry.1));
            starts.push(values.len());
        }
        let matrix = CsMat::new((addresses.len(), addresses.len()), starts, columns, values);
        Assembled { matrix, row_sums, addresses }
    }
}
