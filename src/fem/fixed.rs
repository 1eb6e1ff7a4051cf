//! The nodes that have a strong Dirichlet value: those of whole cell faces on the box. A face that a
//! level set cuts has ghost nodes, where the data may not exist, so it gets Nitsche's terms.

use crate::dofs::Space;
use crate::grid::{RunSet, has_bit};

/// A whole face of a piece's cell where an entry gives a Dirichlet value.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Face {
    pub subcell: usize,
    pub entry: u32,
    /// The face of the box that it lies in.
    pub face: u32,
}

pub(crate) struct Fixed {
    pub nodes: RunSet,
    /// For each by rank, its entry and its face of the box.
    pub owners: Vec<(u32, u32)>,
    /// For each by rank, its number on the edge.
    pub numbers: Vec<u32>,
    /// The ranks of those where two entries meet, in rising order.
    pub shared: Vec<usize>,
    /// The rank of each unknown of the edge, or [`FREE`]. It is empty if no node is fixed.
    ranks: Vec<u32>,
}

const FREE: u32 = u32::MAX;

/// What the faces around a node ask of it.
#[derive(Clone, Copy)]
struct Claim {
    /// Where two conditions meet, the earlier one has the node.
    first: (u32, u32),
    last_entry: u32,
}

impl Fixed {
    pub(super) fn new<'a>(space: &Space, faces: impl Iterator<Item = &'a Face>) -> Self {
        let (mut faces, patch_dofs) = (faces.peekable(), &space.patch_dofs.unknowns);
        let count = faces.peek().map_or(0, |_| patch_dofs.len());
        let mut claims = vec![Claim { first: (FREE, 0), last_entry: 0 }; count];
        for &Face { subcell, entry, face } in faces {
            for (c, at) in space.patch_numbers(subcell).enumerate() {
                if has_bit(c, face as usize / 2) == (face % 2 == 1) {
                    let Claim { first, last_entry } = &mut claims[at];
                    (*first, *last_entry) = ((entry, face).min(*first), entry.max(*last_entry));
                }
            }
        }
        claim_across_seams(space, &mut claims);
        let nodes = match count {
            0 => RunSet::from_members(patch_dofs.nodes.lattice, []),
            _ => patch_dofs.select(|at| claims[at].first.0 != FREE),
        };
        let (owners, numbers) = (Vec::with_capacity(nodes.len()), Vec::with_capacity(nodes.len()));
        let mut fixed = Self { nodes, owners, numbers, shared: vec![], ranks: vec![FREE; count] };
        for (at, claim) in claims.into_iter().enumerate().filter(|at| at.1.first.0 != FREE) {
            fixed.shared.extend((claim.first.0 != claim.last_entry).then_some(fixed.owners.len()));
            fixed.ranks[at] = fixed.owners.len() as u32;
            fixed.owners.push(claim.first);
            fixed.numbers.push(at as u32);
        }
        fixed
    }

    /// The rank of the unknown with this number on the edge, if it is fixed.
    #[inline(always)]
    pub fn rank(&self, number: usize) -> Option<usize> {
        self.ranks.get(number).filter(|&&rank| rank != FREE).map(|&rank| rank as usize)
    }

    /// The corners of a piece that are fixed, as bits.
    #[inline(always)]
    pub fn corners(&self, space: &Space, subcell: usize) -> u8 {
        let numbers =
            space.patch_numbers(subcell).take_while(|_| !self.ranks.is_empty()).enumerate();
        numbers.fold(0, |bits, (c, at)| bits | u8::from(self.ranks[at] != FREE) << c)
    }
}

/// Gives the `claims` to the copies that their nodes have across a seam.
fn claim_across_seams(space: &Space, claims: &mut [Claim]) {
    let links = space.periodic_pairs.iter().take_while(|_| !claims.is_empty());
    let ends =
        links.filter(|link| link.ends.iter().all(|end| end.enrichment == 0)).filter_map(|link| {
            let [a, b] = link.ends.map(|end| space.patch_dofs.unknowns.number(end));
            a.zip(b)
        });
    let ends: Vec<(usize, usize)> = ends.collect();
    // The copies of a corner of the box are this many links apart at most.
    for &(a, b) in (1..space.lattice().corners()).flat_map(|_| &ends) {
        for (from, to) in [(a, b), (b, a)] {
            if claims[to].first.0 == FREE {
                claims[to] = Claim { first: claims[from].first, last_entry: claims[from].first.0 };
            }
        }
    }
}
