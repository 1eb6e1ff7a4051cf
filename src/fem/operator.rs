//! One level's matrix, without a matrix: a stencil on the regular nodes and a patch on the rest.

use std::array::from_fn;
use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use sprs::CsMat;

use super::coefficients::{Coefficients, Stencil};
use super::patch::Patch;
use super::rows::{Assembly, CENTRE, Near, Row, neighbour};
use super::scheme::{Dense, Scheme, add_volume, bridge, face_weights};
use super::segments::Segments;
use super::tied::Tied;
use crate::error::Result;
use crate::grid::{Index, Lattice, Layout, Numbering, RunSet, Unknown, Window, ones};
use crate::halo::{Ranks, Ties};

/// The operator of one level.
///
/// A vector also has entries that are no unknowns: padding, and nodes with a strong Dirichlet
/// value. No row reads them, so a solution may hold anything there; a residual holds zero.
pub(crate) struct Operator {
    pub lattice: Lattice,
    pub layout: Arc<Layout>,
    pub scheme: Scheme,
    pub stencil: Stencil,
    /// Those of the cells. With dense stencils they are zero.
    pub coefficients: Coefficients,
    /// For uniform coefficients, [what each set of cells gives](Stencil::tabulate).
    pub uniform_rows: Vec<(Near, f64)>,
    /// The nodes whose row the scheme gives.
    pub regular: RunSet,
    pub segments: Segments,
    /// For elements with a varying diffusion and no reaction: the diffusion around each segment if it
    /// is the same all along, as it is within a material, and else zero.
    pub segment_diffusions: Vec<f32>,
    pub patch: Patch,
    pub ties: Arc<Ties>,
    largest_diagonal: OnceLock<f64>,
}

/// An operator as a matrix, in the order of [`Operator::all_unknowns`].
pub(crate) struct SparseMatrix {
    pub matrix: CsMat<f64>,
    pub row_sums: Vec<f64>,
    pub addresses: Vec<u32>,
    /// The row of each class of ties, which is the sum of this rank's copies.
    pub classes: Vec<usize>,
}

/// What the rows of the regular nodes are made from.
#[derive(Clone, Copy)]
struct Source<'a> {
    scheme: &'a Scheme,
    stencil: &'a Stencil,
    uniform_rows: &'a [(Near, f64)],
    coefficients: &'a Coefficients,
    layout: &'a Layout,
}

impl Source<'_> {
    /// Adds to the row of `node` what the scheme gives it. Of the cells around it, x fastest, those
    /// in the bits of `plain` count.
    #[inline(always)]
    fn add_row(self, plain: u64, node: Index, row: &mut Row) {
        let (lattice, of_cell) =
            (self.layout.lattice(), |cell| self.coefficients.of_cell(self.layout, cell));
        match self.scheme {
            Scheme::Elements if let Some(own) = self.uniform_rows.get(plain as usize) => {
                row.add_near(&own.0, own.1)
            }
            Scheme::Elements | Scheme::Voxels => {
                let (mut k, mut c) = ([0.0; 8], [0.0; 8]);
                for place in ones(plain) {
                    let cell = from_fn(|axis| node[axis] + (place >> axis & 1) - 1);
                    [k[7 - place], c[7 - place]] = of_cell(cell);
                }
                self.stencil.add_cells([k, c], row);
            }
            Scheme::Volumes if plain >> 7 == 1 => {
                let is_past = |offset: usize| {
                    (0..3).any(|axis| node[axis] == 0 && offset + [1, 3, 9][axis] == CENTRE)
                };
                let other = |offset| {
                    if is_past(offset) { 0.0 } else { of_cell(neighbour(node, offset))[0] }
                };
                add_volume(face_weights(lattice), of_cell(node)[0], other, row);
            }
            Scheme::Volumes => {}
            Scheme::Dense(dense) => dense.add_row(self.layout, node, row),
        }
    }
}

impl Operator {
    /// A level of Q1 elements, all of whose plain cells have only active ones around them.
    pub fn new(
        assembly: &Assembly,
        layout: Arc<Layout>,
        coefficients: Coefficients,
    ) -> Result<Self> {
        let Assembly { active, plain, .. } = assembly;
        let regular = plain.corner_nodes().minus(&active.minus(plain).corner_nodes());
        Self::of_parts(
            assembly,
            Scheme::Elements,
            (layout, coefficients),
            regular,
            assembly.rows.unknowns.clone(),
        )
    }

    /// The finest level of an image, whose `layout` holds whole slabs.
    pub fn of_image(
        assembly: &Assembly,
        layout: Arc<Layout>,
        mut coefficients: Coefficients,
        scheme: Scheme,
    ) -> Result<Self> {
        let Assembly { active, plain, rows, .. } = assembly;
        let (lattice, stored) = (active.lattice, active.minus(plain));
        coefficients.clear(&layout, &stored);
        let nodes = match scheme {
            Scheme::Volumes => plain.minus(&rows.unknowns.nodes),
            _ => plain.corner_nodes().minus(&stored.corner_nodes()),
        };
        let on_box = nodes.minus(&RunSet::block(lattice, 1, lattice.cells()));
        let patch = Numbering::new(rows.unknowns.nodes.union(&on_box), &layout.extras);
        Self::of_parts(assembly, scheme, (layout, coefficients), nodes.minus(&on_box), patch)
    }

    /// A coarse level of an image, all of whose rows are stored in `assembly`.
    pub fn dense(assembly: &Assembly, layout: Arc<Layout>) -> Result<Self> {
        let (dense, regular) = Dense::new(&assembly.rows, &layout, &assembly.ties.nodes)?;
        let patch = Numbering::new(assembly.rows.unknowns.nodes.minus(&regular), &layout.extras);
        let none = Coefficients::Uniform { diffusion: 0.0, reaction: 0.0 };
        Self::of_parts(assembly, Scheme::Dense(dense), (layout, none), regular, patch)
    }

    fn of_parts(
        Assembly { plain, rows, mass, ties, .. }: &Assembly,
        scheme: Scheme,
        (layout, coefficients): (Arc<Layout>, Coefficients),
        mut regular: RunSet,
        mut patch: Numbering,
    ) -> Result<Self> {
        if !ties.nodes.is_empty() {
            let tied = regular.intersection(&ties.nodes);
            (regular, patch.nodes) = (regular.minus(&tied), patch.nodes.union(&tied));
        }
        let (lattice, stencil) = (regular.lattice, Stencil::new(&regular.lattice, *mass));
        let uniform_rows = stencil.tabulate(&coefficients);
        let source = Source {
            uniform_rows: &uniform_rows,
            scheme: &scheme,
            stencil: &stencil,
            coefficients: &coefficients,
            layout: &layout,
        };
        let start = || Window::<2>::new(plain, 1);
        let bridged = match scheme {
            Scheme::Elements => None,
            Scheme::Voxels | Scheme::Volumes => Some(bridge(&regular, &patch.nodes)),
            // These stencils leave the patch's nodes as they are, and no coarse residual is summed.
            Scheme::Dense(_) => Some(bridge(&regular, &RunSet::from_members(lattice, []))),
        };
        let segments = Segments::new(bridged.as_ref().unwrap_or(&regular), &layout);
        let segment_diffusions = match (&scheme, &coefficients) {
            (Scheme::Elements, Coefficients::Varying { diffusion, reaction: None }) => {
                segments.common_values(&layout, diffusion)
            }
            _ => Vec::new(),
        };
        let mut patch = Patch::new(
            patch,
            &regular,
            &layout,
            ties,
            start,
            #[inline(always)]
            |cells, unknown, row| {
                rows.add(unknown, row);
                if unknown.slot == 0 && !plain.is_empty() {
                    cells.move_to(unknown.node);
                    source.add_row(cells.members(), unknown.node, row);
                }
            },
        );
        patch.tied = Tied::new(ties, &patch)?;
        Ok(Self {
            patch,
            ties: Arc::clone(ties),
            segments,
            segment_diffusions,
            lattice,
            layout,
            scheme,
            stencil,
            coefficients,
            uniform_rows,
            regular,
            largest_diagonal: OnceLock::new(),
        })
    }

    pub fn ranks(&self) -> &Ranks {
        &self.ties.share.ranks
    }

    /// Those of this rank. The copies of one count once.
    pub fn unknowns(&self) -> usize {
        self.regular.len() + self.patch.rows() - self.ties.members.len() + self.ties.classes().len()
    }

    /// Gives all copies of an unknown in a whole vector the same value.
    pub fn equalise(&self, values: &mut [f64]) -> Result<()> {
        self.patch.tied.as_ref().map_or(Ok(()), |tied| tied.equalise(&self.patch, values))
    }

    /// The weight that makes Jacobi's method smooth best, and converge whatever the coefficients.
    pub fn jacobi_weight(&self) -> f64 {
        let weight = |coefficients| self.stencil.jacobi_weight(coefficients);
        match self.coefficients {
            // No eigenvalue of seven points is over twice the diagonal, nor of a coarse stencil over four times.
            _ if matches!(self.scheme, Scheme::Volumes) => 2.0 / 3.0,
            _ if matches!(self.scheme, Scheme::Dense(_)) => 0.5,
            Coefficients::Uniform { diffusion, reaction } => weight([diffusion, reaction]),
            Coefficients::Varying { reaction: None, .. } => weight([1.0, 0.0]),
            Coefficients::Varying { .. } => weight([1.0, 0.0]).min(weight([0.0, 1.0])),
        }
    }

    /// A bound on the diagonal entries.
    pub fn largest_diagonal(&self) -> f64 {
        *self.largest_diagonal.get_or_init(|| {
            // That of a voxel's centre is at most 9/4 times that of a node.
            let factor = if matches!(self.scheme, Scheme::Volumes) { 2.25 } else { 1.0 };
            let regular = factor * self.stencil.couplings(self.coefficients.largest())[0];
            self.patch.diagonal.iter().copied().fold(regular, f64::max)
        })
    }

    /// Every unknown, by node with x fastest and then by slot. The first copy stands for all.
    pub fn all_unknowns(&self) -> Vec<Unknown> {
        let mut all: Vec<_> =
            self.regular.union(&self.patch.unknowns.nodes).members().map(Unknown::first).collect();
        all.extend((0..self.lattice.slabs()).flat_map(|slab| self.layout.extras.members_of(slab)));
        all.sort_by_key(Unknown::key);
        let copies = self.ties.classes().flat_map(|members| &self.ties.members[members][1..]);
        let copies: HashSet<&Unknown> = copies.collect();
        all.retain(|unknown| copies.is_empty() || !copies.contains(unknown));
        all
    }

    /// The address of each of [`Operator::all_unknowns`].
    pub fn addresses(&self) -> Vec<u32> {
        self.all_unknowns().into_iter().map(|at| self.layout.address_of(at)).collect()
    }

    pub fn assemble(&self) -> SparseMatrix {
        let (unknowns, patch) = (self.all_unknowns(), &self.patch);
        let addresses: Vec<u32> = unknowns.iter().map(|&at| self.layout.address_of(at)).collect();
        let mut numbers = vec![0; self.layout.len()];
        addresses.iter().enumerate().for_each(|(i, &address)| numbers[address as usize] = i);
        let (mut classes, mut copies) = (Vec::new(), HashMap::new());
        for members in self.ties.classes().map(|members| &self.ties.members[members]) {
            let number = numbers[self.layout.address_of(members[0]) as usize];
            members.iter().for_each(|&at| numbers[self.layout.address_of(at) as usize] = number);
            classes.push(number);
            copies.insert(members[0], members);
        }
        let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        let (mut entries, mut row_sums, mut row) = (Vec::new(), Vec::new(), Row::default());
        // All cells around a node; along an axis that is not there, only the upper one exists.
        let around = [0xc0, 0xf0, 0xff][self.lattice.dim - 1];
        for unknown in unknowns {
            if patch.row(unknown).is_some() {
                let members =
                    copies.get(&unknown).copied().unwrap_or(std::slice::from_ref(&unknown));
                let rows = members.iter().filter_map(|&member| patch.row(member));
                let own = rows.clone().flat_map(|row| patch.entries(row));
                entries.extend(own.map(|(address, value)| (numbers[address], value)));
                row_sums.push(rows.map(|row| patch.row_sums[row]).sum());
            } else {
                row.clear();
                let Self { scheme, stencil, uniform_rows, coefficients, layout, .. } = self;
                Source { scheme, stencil, uniform_rows, coefficients, layout }.add_row(
                    around,
                    unknown.node,
                    &mut row,
                );
                let number = |offset| numbers[self.layout.address(neighbour(unknown.node, offset))];
                let present = row.near.into_iter().enumerate().filter(|&(_, value)| value != 0.0);
                entries.extend(present.map(|(offset, value)| (number(offset), value)));
                row_sums.push(row.sum);
            }
            entries.sort_by_key(|entry| entry.0);
            entries.dedup_by(|next, kept| {
                kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
                next.0 == kept.0
            });
            columns.extend(entries.iter().map(|entry| entry.0));
            values.extend(entries.drain(..).map(|entry| entry.1));
            starts.push(values.len());
        }
        let matrix = CsMat::new((addresses.len(), addresses.len()), starts, columns, values);
        SparseMatrix { matrix, row_sums, addresses, classes }
    }
}
