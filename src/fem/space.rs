//! The discrete functions on the finest grid: where their unknowns are, and sums over them.
//!
//! A node with only plain cells of one material around it is *regular*. The other unknowns are the
//! *edge*: those at the corners of rim cells, and on the borders of an image.
//!
//! A rank has the functions on its halo too. Sums take only the unknowns that it *owns*: those whose
//! highest cell is its own.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use crate::error::Result;
use crate::geometry::{Domain, Locator, Parts, Piece};
use crate::grid::{Grid, Index, Lattice, Layout, Numbering, Run, RunSet, Unknown, Window, corner};
use crate::halo::{HALO, Share, Ties};
use crate::linalg::{Column, Sum, sum_of};
use crate::parallel;
use crate::problem::Problem;

pub(crate) struct Space {
    pub grid: Grid,
    pub domain: Domain,
    pub parts: Parts,
    /// Fixed nodes are among them.
    pub ties: Arc<Ties>,
    pub layout: Arc<Layout>,
    pub regular: RunSet,
    pub edge: Edge,
}

/// The edge unknowns, fixed ones included. Each list is by their numbers.
pub(crate) struct Edge {
    pub unknowns: Numbering,
    pub addresses: Vec<u32>,
    pub parts: Vec<usize>,
    /// `∫ φ_i`.
    pub volumes: Vec<f64>,
    /// Whether the rank owns each; empty if it is alone.
    owned: Vec<bool>,
    /// The numbers at the corners of each piece.
    corners: Vec<[u32; 8]>,
}

impl Edge {
    #[inline]
    pub fn is_own(&self, number: usize) -> bool {
        self.owned.get(number).copied().unwrap_or(true)
    }
}

/// The numbers among `unknowns` at the corners of some pieces, which are all among them.
fn corner_numbers(unknowns: &Numbering, pieces: &[Piece]) -> Vec<[u32; 8]> {
    let (lattice, mut nodes) = (unknowns.nodes.lattice, Window::<2>::new(&unknowns.nodes, 0));
    let (axis, mut all) = (lattice.slab_axis(), vec![[0; 8]; pieces.len()]);
    for (piece, numbers) in pieces.iter().zip(&mut all) {
        nodes.move_to(piece.cell);
        for c in (0..lattice.corners()).step_by(2) {
            let place = corner([0; 3], c);
            let first = nodes.rank(place) + unknowns.extras.before(piece.cell[axis] + place[axis]);
            (numbers[c], numbers[c + 1]) = (first as u32, first as u32 + 1);
        }
        for c in (0..8).filter(|&c| piece.slots[c] > 0) {
            numbers[c] = unknowns.number(piece.unknown(c)).expect("it is an extra") as u32;
        }
    }
    all
}

impl Space {
    pub fn new(grid: Grid, domain: Domain) -> Result<Self> {
        let (lattice, nodes) = (domain.lattice, domain.active.corner_nodes());
        let (extras, on_rim) = (Arc::clone(&domain.extras), domain.rim.corner_nodes());
        let (layout, on_edge) = match &domain.borders {
            Some(borders) => {
                (Layout::new(&domain.share.nodes(HALO), extras)?, on_rim.union(borders))
            }
            None => (Layout::new(&nodes, extras)?, on_rim),
        };
        let unknowns = Numbering::new(on_edge, &domain.extras);
        let (ties, regular) =
            (domain.ties()?, domain.share.inner_nodes(&nodes.minus(&unknowns.nodes)));
        let parts = Parts::new(&domain, &ties)?;
        let corners =
            parallel::flat_map(&domain.blocks, |block| corner_numbers(&unknowns, &block.pieces));
        let addresses = layout.addresses(&unknowns);
        let (cell, share) =
            (lattice.cell_volume(), lattice.cell_volume() / lattice.corners() as f64);
        let mut volumes = parallel::flat_map(0..lattice.slabs(), |slab| {
            let (mut cells, mut volumes) = (Window::<2>::new(&parts.plain, 1), Vec::new());
            for node in unknowns.nodes.members_on(lattice.lines_of(slab)) {
                cells.move_to(node);
                volumes.push(share * f64::from(cells.members().count_ones()));
            }
            volumes.resize(unknowns.span(&(slab..slab + 1)).len(), 0.0);
            volumes
        });
        // A border may have no piece at it. All other unknowns get their parts below.
        let of_seam = |Unknown { node, .. }| {
            let mut cells = lattice.cells_around(node).map(|(cell, _)| cell);
            cells.find(|&cell| parts.plain.contains(cell)).map_or(0, |cell| parts.of_plain(cell))
        };
        let may_differ = domain.is_image() && parts.count > 1;
        let mut edge_parts =
            if may_differ { unknowns.map(of_seam) } else { vec![0; unknowns.len()] };
        for (number, (piece, corners)) in domain.pieces().zip(&corners).enumerate() {
            let (shares, part) = (piece.moments.shares(), parts.of_piece(number));
            for (&at, share) in corners[..lattice.corners()].iter().zip(shares) {
                volumes[at as usize] += share * cell;
                // Pages that are never written take no memory.
                if parts.count > 1 {
                    edge_parts[at as usize] = part;
                }
            }
        }
        let is_own = |Unknown { node, slot }| {
            // The cells above a node come first.
            let mut users = lattice.cells_around(node).filter(|&(cell, c)| {
                let is_plain = slot == 0 && parts.plain.contains(cell);
                is_plain || domain.pieces_of(cell).any(|(_, at)| usize::from(at.slots[c]) == slot)
            });
            users.next().is_some_and(|(cell, _)| domain.share.owns(cell))
        };
        let owned = if domain.share.ranks.is_alone() { Vec::new() } else { unknowns.map(is_own) };
        let edge = Edge { unknowns, addresses, parts: edge_parts, volumes, owned, corners };
        Ok(Self { grid, domain, parts, ties, layout, regular, edge })
    }

    pub fn share(&self) -> &Share {
        &self.domain.share
    }

    pub fn lattice(&self) -> &Lattice {
        &self.domain.lattice
    }

    /// The nodes of the whole box, and the extras.
    pub fn nodal_len(&self) -> usize {
        let lattice = self.lattice();
        lattice.lines() * lattice.nodes[0] + self.layout.extras.before(lattice.slabs())
    }

    pub fn locator(&self) -> Locator<'_> {
        Locator { grid: &self.grid, domain: &self.domain }
    }

    /// The edge numbers at the corners of the piece with this number.
    #[inline]
    pub fn edge_numbers(&self, piece: usize) -> impl Iterator<Item = usize> {
        self.edge.corners[piece][..self.lattice().corners()].iter().map(|&at| at as usize)
    }

    /// The values at the corners of a piece, from those on the `edge`.
    #[inline]
    pub fn edge_corners(&self, edge: &[f64], piece: usize) -> Column {
        let (count, corners) = (self.lattice().corners(), &self.edge.corners[piece]);
        from_fn(|c| if c < count { edge[corners[c] as usize] } else { 0.0 })
    }

    /// The values of a vector in these slots at the corners of an active cell.
    #[inline]
    pub fn corners(&self, values: &[f64], cell: Index, slots: [u8; 8]) -> Column {
        let address =
            |c| self.layout.address_of(Unknown { node: corner(cell, c), slot: slots[c].into() });
        from_fn(|c| if c < self.lattice().corners() { values[address(c) as usize] } else { 0.0 })
    }

    /// The pieces at a node: the number of each, itself, and the corner that the node is.
    #[inline]
    pub fn pieces_around(&self, node: Index) -> impl Iterator<Item = (usize, &Piece, usize)> {
        self.lattice().cells_around(node).flat_map(|(cell, corner)| {
            self.domain.pieces_of(cell).map(move |(number, piece)| (number, piece, corner))
        })
    }

    /// The regular nodes that have no neighbour on the edge.
    pub fn interior(&self) -> RunSet {
        self.regular.minus(&self.edge.unknowns.nodes.spread(1, 1, self.lattice().nodes))
    }

    /// The measure of the domain, in grid units.
    pub fn volume(&self) -> Result<f64> {
        let cell = self.lattice().cell_volume();
        let sums =
            self.sum_by_part(|_, span| [cell * span.len() as f64], |at| [self.edge.volumes[at]])?;
        Ok(self.parts.joined.total(|part| sums[part])?[0])
    }

    /// The measure of each material, in cells; of the whole body if it is revolved.
    pub fn material_volumes(&self, problem: &Problem) -> Result<Vec<f64>> {
        let (domain, weight) =
            (&self.domain, |index: f64| problem.weight(self.grid.coordinate(0, index)));
        let of_run = |(_, run): (usize, Run)| {
            run.len() as f64 * weight(0.5 * (run.start() + run.end()) as f64)
        };
        let mut volumes = vec![Sum::default(); domain.whole.len()];
        for (volume, cells) in volumes.iter_mut().zip(&domain.whole) {
            self.share().cells(cells, 0).runs().map(of_run).for_each(|term| volume.add(term));
        }
        for (_, Piece { cell, material, moments, .. }) in domain
            .own_pieces()
            .filter(|(_, at)| !at.is_whole || domain.is_image() && domain.cut.contains(at.cell))
        {
            volumes[*material]
                .add(moments.fraction() * weight(cell[0] as f64 + moments.centroid()[0]));
        }
        let mut volumes: Vec<f64> = volumes.into_iter().map(Sum::total).collect();
        self.share().ranks.sum_each(&mut volumes)?;
        Ok(volumes)
    }

    /// The integral of a discrete function, in grid units.
    pub fn integral(&self, values: &[f64]) -> Result<f64> {
        let (cell, edge) = (self.lattice().cell_volume(), &self.edge);
        let sums = self.sum_by_part(
            |_, span| [cell * sum_of(&values[span], |value| value)],
            |at| [edge.volumes[at] * values[edge.addresses[at] as usize]],
        )?;
        Ok(self.parts.joined.total(|part| sums[part])?[0])
    }

    /// The regular nodes of a slab, as spans of addresses, each with its part.
    fn spans(&self, slab: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
        self.regular.runs_on(self.lattice().lines_of(slab)).flat_map(|(line, run)| {
            let part = self.parts.of_plain(self.lattice().node(run.start(), line));
            self.layout.halves(line, run).map(|half| (part, half))
        })
    }

    /// For each part, the sum of `regular(part, addresses)` over its spans of regular nodes and of
    /// `edge(number)` over its edge.
    pub fn sum_by_part<const N: usize>(
        &self,
        regular: impl Fn(usize, Range<usize>) -> [f64; N] + Sync,
        edge: impl Fn(usize) -> [f64; N],
    ) -> Result<Vec<[f64; N]>> {
        let of_span = |(part, span)| (part, regular(part, span));
        let own = self.share().node_slabs();
        let of_slab = |(): &mut (), slab| match own.contains(&slab) {
            true => self.spans(slab).map(of_span).collect(),
            false => Vec::new(),
        };
        let slabs = self.layout.map_slabs(|| (), of_slab);
        let on_edge = self.edge.parts.iter().enumerate().filter(|&(at, _)| self.edge.is_own(at));
        let on_edge = on_edge.map(|(at, &part)| (part, edge(at)));
        let mut sums = vec![[Sum::default(); N]; self.parts.count];
        for (part, terms) in slabs.into_iter().flatten().chain(on_edge) {
            sums[part].iter_mut().zip(terms).for_each(|(sum, term)| sum.add(term));
        }
        let mut sums: Vec<_> = sums.into_iter().map(|sums| sums.map(Sum::total)).collect();
        self.parts.joined.sum_each(&mut sums)?;
        Ok(sums)
    }

    /// Calls `change(part, addresses, their values)` on each span of regular nodes.
    pub fn change_regular(
        &self,
        values: &mut [f64],
        change: impl Fn(usize, Range<usize>, &mut [f64]) + Sync,
    ) {
        let of_slab = |(): &mut (), slab: usize, values: &mut [f64]| {
            let base = self.layout.slab(slab).start;
            for (part, span) in self.spans(slab) {
                change(part, span.clone(), &mut values[span.start - base..span.end - base]);
            }
        };
        self.layout.for_slabs(values, || (), of_slab);
    }
}
