//! One level's matrix, without a matrix: a stencil on the regular nodes and a patch on the rest.

use std::sync::OnceLock;

use sprs::CsMat;

use super::coefficients::{Coefficients, Stencil};
use super::elements::Elements;
use super::patch::{CENTRE, Patch, Row, neighbour};
use super::segments::Segments;
use crate::error::Result;
use crate::grid::{Index, Lattice, Layout, RunSet};
use crate::linalg::{Block, Column};

/// The operator of one level.
///
/// A vector also has entries that are no unknowns: padding, and nodes with a strong Dirichlet
/// value. No row reads them, so a solution may hold anything there; a residual holds zero.
pub(crate) struct Operator {
    pub lattice: Lattice,
    pub layout: Layout,
    pub stencil: Stencil,
    pub coefficients: Coefficients,
    /// The nodes whose row is the stencil.
    pub regular: RunSet,
    pub segments: Segments,
    pub patch: Patch,
    largest_diagonal: OnceLock<f64>,
}

/// Where each corner of a cell lies in a [`Row`] of the cell's lowest node, from its centre.
const STEPS: [usize; 8] = [0, 1, 3, 4, 9, 10, 12, 13];

/// The row of `node`, from the rows that the cells around it give at that corner.
#[inline(always)]
fn sum_around(
    lattice: &Lattice,
    node: Index,
    of_cell: impl Fn(Index, usize) -> Option<Column>,
) -> Row {
    let mut row = [0.0; 27];
    for (cell, corner) in lattice.cells_around(node) {
        if let Some(entries) = of_cell(cell, corner) {
            for (step, entry) in STEPS.iter().zip(entries) {
                row[CENTRE - STEPS[corner] + step] += entry;
            }
        }
    }
    row
}

impl Operator {
    /// The operator of `elements` on the corners of their cells, except for the `fixed` ones.
    pub fn new(
        elements: &Elements,
        layout: Layout,
        coefficients: Coefficients,
        fixed: Option<&RunSet>,
    ) -> Result<Self> {
        let lattice = elements.active.lattice;
        let (stencil, regular, n) =
            (Stencil::new(&lattice), elements.regular_nodes(), lattice.corners());
        let mut unknowns = elements.active.corner_nodes();
        if let Some(fixed) = fixed {
            unknowns = unknowns.minus(fixed);
        }
        let patch = Patch::new(unknowns.minus(&regular), &unknowns, &layout, |node| {
            sum_around(&lattice, node, |cell, corner| match elements.packed(cell) {
                Some(packed) => {
                    Some(std::array::from_fn(|j| if j < n { packed[corner * n + j] } else { 0.0 }))
                }
                None => elements
                    .active
                    .contains(cell)
                    .then(|| stencil.row(coefficients.of_cell(&layout, cell), corner)),
            })
        })?;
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

    /// The matrix of a plain cell.
    pub fn plain_element(&self, cell: Index) -> Block {
        self.stencil.element(self.coefficients.of_cell(&self.layout, cell))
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
        *self.largest_diagonal.get_or_init(|| self.find_largest_diagonal())
    }

    fn find_largest_diagonal(&self) -> f64 {
        let largest = |values: &[f32]| f64::from(values.iter().copied().fold(0.0, f32::max));
        let coefficients = match &self.coefficients {
            Coefficients::Uniform { diffusion, reaction } => [*diffusion, *reaction],
            Coefficients::Varying { diffusion, reaction } => {
                [largest(diffusion), reaction.as_deref().map_or(0.0, largest)]
            }
        };
        self.patch.diagonal.iter().copied().fold(self.stencil.couplings(coefficients)[0], f64::max)
    }

    /// The nodes that have an unknown.
    pub fn unknown_nodes(&self) -> RunSet {
        self.regular.union(&self.patch.nodes)
    }

    /// The whole matrix, and the address of each unknown, in the order of the nodes.
    pub fn assemble(&self) -> (CsMat<f64>, Vec<u32>) {
        let (unknowns, patch) = (self.unknown_nodes(), &self.patch);
        let rank = |node| unknowns.rank(node).expect("a row couples only unknowns");
        let ranks: Vec<usize> = patch.reach.members().map(rank).collect();
        let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        let mut entries = Vec::new();
        for node in unknowns.members() {
            if self.regular.contains(node) {
                let of_cell = |cell, corner| {
                    Some(self.stencil.row(self.coefficients.of_cell(&self.layout, cell), corner))
                };
                let row = sum_around(&self.lattice, node, of_cell).into_iter().enumerate();
                entries.extend(
                    row.filter(|&(_, value)| value != 0.0)
                        .map(|(offset, value)| (rank(neighbour(node, offset)), value)),
                );
            } else if let Some(row) = patch.nodes.rank(node).map(|rank| patch.row_of[rank] as usize)
            {
                for (&column, quad) in
                    patch.columns(row).iter().zip(&patch.couplings.data()[patch.quads(row)])
                {
                    let present = (column as usize..).zip(quad).filter(|(_, value)| **value != 0.0);
                    entries.extend(present.map(|(compact, &value)| (ranks[compact], value)));
                }
            }
            columns.extend(entries.iter().map(|entry| entry.0));
            values.extend(entries.drain(..).map(|entry| entry.1));
            starts.push(values.len());
        }
        let addresses = unknowns.members().map(|node| self.layout.address(node) as u32).collect();
        (CsMat::new((unknowns.len(), unknowns.len()), starts, columns, values), addresses)
    }
}
