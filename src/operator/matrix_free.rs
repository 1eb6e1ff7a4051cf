//! One level's matrix, without a matrix: a stencil at most nodes, and a sparse patch for the rest.

use std::array::from_fn;
use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use sprs::CsMat;

use super::patch::{SharedRows, SparsePatch, ThinLayers};
use super::rows::{Assembly, CENTRE, Near, Row, neighbour};
use super::scheme::{CellCoefficients, Scheme};
use super::segments::{Segments, bridge};
use super::stencil::{Stencil, add_volume, face_weights};
use super::terminals::{TerminalCouplings, Terminals};
use crate::error::Result;
use crate::grid::{Index, Lattice, Layout, Numbering, RunSet, Unknown, Window, ones};
use crate::halo::{Ranks, SharedDofs};
use crate::sort;

/// The operator of one level.
///
/// A vector also has entries that are no unknowns: padding, and nodes with a strong Dirichlet
/// value. No row reads them, so a solution may hold anything there; a residual holds zero.
pub(crate) struct Operator {
    pub lattice: Lattice,
    pub layout: Arc<Layout>,
    pub scheme: Scheme,
    pub stencil: Stencil,
    /// For uniform coefficients, [the row from each subset of the cells around](Stencil::tabulate).
    pub uniform_rows: Vec<(Near, f64)>,
    /// The nodes whose row the scheme gives.
    pub stencil_nodes: RunSet,
    pub segments: Segments,
    /// For elements with a varying diffusion and no reaction: the diffusion around each segment if
    /// it is the same all along, as it is within a material, and else zero.
    pub segment_diffusions: Vec<f32>,
    pub patch: SparsePatch,
    pub shared: Arc<SharedDofs>,
    /// How the patch relaxes the shared DoFs, if there are any.
    pub shared_rows: Option<SharedRows>,
    /// The patch rows that are also solved for directly, on the finest level.
    pub thin_layers: Option<ThinLayers>,
    pub terminals: Terminals,
    largest_diagonal: OnceLock<f64>,
}

/// An operator as a matrix, in the order of [`Operator::all_unknowns`].
pub(crate) struct SparseMatrix {
    pub matrix: CsMat<f64>,
    pub row_sums: Vec<f64>,
    pub addresses: Vec<u32>,
    /// The row of each shared DoF, which is the sum of the rows of this rank's copies.
    pub classes: Vec<usize>,
}

/// What the rows of the stencil nodes are made from.
#[derive(Clone, Copy)]
struct StencilRows<'a>(&'a Scheme, &'a Stencil, &'a [(Near, f64)], &'a Layout);

impl StencilRows<'_> {
    /// Adds to the row of `node` what the scheme gives it. `interior` has a bit for each of the
    /// cells around it that counts, x fastest.
    #[inline(always)]
    fn add_row(self, interior: u64, node: Index, row: &mut Row) {
        let Self(scheme, stencil, uniform_rows, layout) = self;
        let of_cell = |cell| scheme.of_cell(layout, cell);
        match scheme {
            Scheme::Uniform(_) => {
                let (near, sum) = &uniform_rows[interior as usize];
                row.add_near(near, *sum)
            }
            Scheme::Varying(_) | Scheme::Voxels(_) => {
                let (mut k, mut c) = ([0.0; 8], [0.0; 8]);
                for place in ones(interior) {
                    let cell = from_fn(|axis| node[axis] + (place >> axis & 1) - 1);
                    [k[7 - place], c[7 - place]] = of_cell(cell);
                }
                stencil.add_cells([k, c], row);
            }
            Scheme::Volumes(_) if interior >> 7 == 1 => {
                let is_outside = |offset: usize| {
                    (0..3).any(|axis| node[axis] == 0 && offset + [1, 3, 9][axis] == CENTRE)
                };
                let other = |offset| {
                    if is_outside(offset) { 0.0 } else { of_cell(neighbour(node, offset))[0] }
                };
                add_volume(face_weights(layout.lattice()), of_cell(node)[0], other, row);
            }
            Scheme::Volumes(_) => {}
            Scheme::Stored(stored) => stored.add_row(layout, node, row),
        }
    }
}

impl Operator {
    /// Splits the matrix of `assembly` into stencils and a patch. A node is left to the `scheme` if
    /// that gives its whole row, and it is neither on the box nor shared with another side.
    pub fn new(assembly: &Assembly, layout: Arc<Layout>, mut scheme: Scheme) -> Result<Self> {
        let Assembly { active, interior, rows, mass, shared } = assembly;
        let (lattice, boundary_cells) = (active.lattice, active.minus(interior));
        scheme.clear_voxels(&layout, &boundary_cells);
        let whole_rows = match &scheme {
            Scheme::Stored(stored) => stored.nodes.clone(),
            Scheme::Volumes(_) => interior.minus(&rows.unknowns.nodes),
            _ => interior.corner_nodes().minus(&boundary_cells.corner_nodes()),
        };
        let off_box = RunSet::block(lattice, 1, lattice.cells());
        let stencil_nodes = whole_rows.intersection(&off_box).minus(&shared.nodes);
        let patch_nodes = rows.unknowns.nodes.union(&whole_rows).minus(&stencil_nodes);
        drop((boundary_cells, whole_rows));

        let bridged = match scheme {
            Scheme::Uniform(_) | Scheme::Varying(_) => None,
            Scheme::Voxels(_) | Scheme::Volumes(_) => Some(bridge(&stencil_nodes, &patch_nodes)),
            // Patch DoFs may be bridged too: their inverse diagonal is stored as zero, so sweeps
            // leave them alone, and no norm of a coarse residual is used.
            Scheme::Stored(_) => Some(bridge(&stencil_nodes, &RunSet::empty(lattice))),
        };
        let segments = Segments::new(bridged.as_ref().unwrap_or(&stencil_nodes), &layout);
        let stencil = Stencil::new(&lattice, *mass);
        let (uniform_rows, segment_diffusions) = match &scheme {
            &Scheme::Uniform(both) => (stencil.tabulate(both), Vec::new()),
            Scheme::Varying(CellCoefficients { diffusion, reaction: None }) => {
                (Vec::new(), segments.common_values(&layout, diffusion))
            }
            _ => Default::default(),
        };
        let source = StencilRows(&scheme, &stencil, &uniform_rows, &layout);
        let patch = SparsePatch::new(
            Numbering::new(patch_nodes, &layout.enriched),
            &stencil_nodes,
            &layout,
            |unknown| shared.has(unknown),
            || Window::<2>::new(interior, 1),
            #[inline(always)]
            |cells, unknown, row| {
                rows.add(unknown, row);
                if unknown.enrichment == 0 && !interior.is_empty() {
                    cells.move_to(unknown.node);
                    source.add_row(cells.members(), unknown.node, row);
                }
            },
        );
        Ok(Self {
            shared_rows: SharedRows::new(shared, &patch)?,
            thin_layers: None,
            terminals: Terminals::default(),
            patch,
            shared: Arc::clone(shared),
            segments,
            segment_diffusions,
            lattice,
            layout,
            scheme,
            stencil,
            uniform_rows,
            stencil_nodes,
            largest_diagonal: OnceLock::new(),
        })
    }

    /// Adds a direct solve for the `unknowns` of thin sub-cells to each smoothing step.
    pub fn factor_thin_layers(
        &mut self,
        unknowns: impl Iterator<Item = Unknown>,
        singular_threshold: f64,
    ) -> Result<()> {
        let rows = unknowns.filter_map(|unknown| self.patch.row(unknown)).collect();
        self.thin_layers = ThinLayers::new(
            rows,
            &self.patch,
            &self.shared_rows,
            self.ranks(),
            singular_threshold,
        )?;
        Ok(())
    }

    /// Borders the matrix with terminals.
    pub fn add_terminals(&mut self, couplings: TerminalCouplings) -> Result<()> {
        self.terminals = Terminals::new(couplings, &self.patch, self.ranks())?;
        Ok(())
    }

    /// The class of copies that the DoF of a patch row belongs to, if it is shared.
    pub fn shared_class(&self, row: usize) -> Option<usize> {
        self.shared_rows.as_ref()?.class(&self.patch, row)
    }

    /// The nodes that have an unknown.
    pub fn nodes(&self) -> RunSet {
        self.stencil_nodes.union(&self.patch.unknowns.nodes).union(&self.layout.enriched.nodes)
    }

    pub fn ranks(&self) -> &Ranks {
        &self.shared.partition.ranks
    }

    /// The number of unknowns on this rank. The copies of a shared DoF count once.
    pub fn unknowns(&self) -> usize {
        self.stencil_nodes.len() + self.patch.rows() - self.shared.members.len()
            + self.shared.classes().len()
    }

    /// Gives all copies of each shared DoF in a whole vector the value of the primary copy.
    pub fn equalise(&self, values: &mut [f64]) -> Result<()> {
        let Self { patch, shared, shared_rows: Some(copies), .. } = self else { return Ok(()) };
        let address = |member: usize| patch.address(copies.rows[member]);
        let primary =
            |class, at| if shared.is_primary(class, at) { values[address(at)] } else { 0.0 };
        for (members, value) in shared.classes().zip(shared.sum(&shared.all, primary)?) {
            members.for_each(|member| values[address(member)] = value);
        }
        Ok(())
    }

    /// The weight that makes Jacobi's method smooth best, and converge whatever the coefficients.
    pub fn jacobi_weight(&self) -> f64 {
        let weight = |coefficients| self.stencil.jacobi_weight(coefficients);
        match &self.scheme {
            &Scheme::Uniform(both) => weight(both),
            // The eigenvalues of `D⁻¹ A` are at most 2 for volumes, and 4 for coarse stencils.
            Scheme::Volumes(_) => 2.0 / 3.0,
            Scheme::Stored(_) => 0.5,
            cells if cells.uniform_reaction().is_some() => weight([1.0, 0.0]),
            _ => weight([1.0, 0.0]).min(weight([0.0, 1.0])),
        }
    }

    /// A bound on the diagonal entries.
    pub fn largest_diagonal(&self) -> f64 {
        *self.largest_diagonal.get_or_init(|| {
            // The diagonal of a finite volume is at most 9/4 times that of a Q1 node.
            let factor = if matches!(self.scheme, Scheme::Volumes(_)) { 2.25 } else { 1.0 };
            let of_stencil = factor * self.stencil.couplings(self.scheme.largest())[0];
            self.patch.diagonal.iter().copied().fold(of_stencil, f64::max)
        })
    }

    /// Every unknown, by node with x fastest and then by enrichment index. Of the copies of a
    /// shared DoF, only the first is listed.
    pub fn all_unknowns(&self) -> Vec<Unknown> {
        let nodes = self.stencil_nodes.union(&self.patch.unknowns.nodes);
        let (enriched, mut all) = (&self.layout.enriched, Vec::with_capacity(self.unknowns()));
        for node in nodes.union(&enriched.nodes).members() {
            let count = enriched.at(node).len();
            let first = usize::from(count > 0 && !nodes.contains(node));
            all.extend((first..count + 1).map(|enrichment| Unknown { node, enrichment }));
        }
        let copies = self.shared.classes().flat_map(|members| &self.shared.members[members][1..]);
        let copies: HashSet<&Unknown> = copies.collect();
        all.retain(|unknown| copies.is_empty() || !copies.contains(unknown));
        all
    }

    /// The address of each of [`Operator::all_unknowns`].
    pub fn addresses(&self) -> Vec<u32> {
        self.all_unknowns().into_iter().map(|at| self.layout.address_of(at)).collect()
    }

    /// This rank's part of the operator as a sparse matrix.
    pub fn assemble(&self) -> SparseMatrix {
        let (unknowns, patch) = (self.all_unknowns(), &self.patch);
        let addresses: Vec<u32> = unknowns.iter().map(|&at| self.layout.address_of(at)).collect();
        let mut numbers = vec![0; self.layout.len()];
        addresses.iter().enumerate().for_each(|(i, &address)| numbers[address as usize] = i);
        let (mut classes, mut copies) = (Vec::new(), HashMap::new());
        for members in self.shared.classes().map(|members| &self.shared.members[members]) {
            let number = numbers[self.layout.address_of(members[0]) as usize];
            members.iter().for_each(|&at| numbers[self.layout.address_of(at) as usize] = number);
            classes.push(number);
            copies.insert(members[0], members);
        }
        let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        let (mut entries, mut row_sums, mut row) = (Vec::new(), Vec::new(), Row::default());
        // All cells around a node; along an axis that is not there, only the upper one exists.
        let around = [0xc0, 0xf0, 0xff][self.lattice.dim - 1];
        let source = StencilRows(&self.scheme, &self.stencil, &self.uniform_rows, &self.layout);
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
                source.add_row(around, unknown.node, &mut row);
                let number = |offset| numbers[self.layout.address(neighbour(unknown.node, offset))];
                let present = row.near.into_iter().enumerate().filter(|&(_, value)| value != 0.0);
                entries.extend(present.map(|(offset, value)| (number(offset), value)));
                row_sums.push(row.sum);
            }
            sort::short(&mut entries, |entry| entry.0);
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
