//! The nodes that have a strong Dirichlet value: those of whole cell faces on the box. A face that a
//! level set cuts has ghost nodes, where the data may not exist, so it gets Nitsche's terms.

use crate::dofs::Space;
use crate::grid::{RunSet, has_bit};
use crate::problem::Problem;

/// A whole face of a sub-cell's cell where a condition gives a Dirichlet value.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct DirichletFace {
    pub subcell: usize,
    pub condition: u32,
    /// The face of the box that it lies in.
    pub face: u32,
}

/// The fixed nodes. Each list is in the order of `nodes`.
pub(crate) struct Fixed {
    pub nodes: RunSet,
    /// The condition that gives each its value, and the face of the box where it does.
    pub conditions: Vec<(u32, u32)>,
    /// The number of each among the patch DoFs.
    pub numbers: Vec<u32>,
    /// The ordinals of the nodes where two conditions meet, in rising order. Those at a floating
    /// conductor are left out, since its equation counts each node's flux whole.
    pub mixed: Vec<usize>,
    /// The inverse of `numbers`, with [`FREE`] for other patch DoFs. Empty if no node is fixed.
    ordinals: Vec<u32>,
}

const FREE: u32 = u32::MAX;

/// The Dirichlet conditions on the faces around a node.
#[derive(Clone, Copy)]
struct Claim {
    /// The earliest condition, which gives the value, and its face of the box.
    first: (u32, u32),
    last: u32,
    has_conductor: bool,
}

impl Fixed {
    pub(super) fn new<'a>(
        problem: &Problem,
        space: &Space,
        faces: impl Iterator<Item = &'a DirichletFace>,
    ) -> Self {
        let (mut faces, patch_dofs) = (faces.peekable(), &space.patch_dofs.unknowns);
        let count = faces.peek().map_or(0, |_| patch_dofs.len());
        let mut claims = vec![Claim { first: (FREE, 0), last: 0, has_conductor: false }; count];
        for &DirichletFace { subcell, condition, face } in faces {
            for (c, at) in space.patch_numbers(subcell).enumerate() {
                if has_bit(c, face as usize / 2) == (face % 2 == 1) {
                    let Claim { first, last, has_conductor } = &mut claims[at];
                    *has_conductor |= problem.boundaries[condition as usize].is_floating();
                    (*first, *last) = ((condition, face).min(*first), condition.max(*last));
                }
            }
        }
        claim_across_seams(space, &mut claims);
        let nodes = match count {
            0 => RunSet::empty(patch_dofs.nodes.lattice),
            _ => patch_dofs.select(|at| claims[at].first.0 != FREE),
        };
        let (mut conditions, mut mixed) = (Vec::with_capacity(nodes.len()), Vec::new());
        let (mut numbers, mut ordinals) = (Vec::with_capacity(nodes.len()), vec![FREE; count]);
        for (at, claim) in claims.into_iter().enumerate().filter(|at| at.1.first.0 != FREE) {
            mixed.extend(
                (claim.first.0 != claim.last && !claim.has_conductor).then_some(numbers.len()),
            );
            ordinals[at] = numbers.len() as u32;
            conditions.push(claim.first);
            numbers.push(at as u32);
        }
        Self { nodes, conditions, numbers, mixed, ordinals }
    }

    /// The ordinal of the patch DoF with this number, if it is fixed.
    #[inline(always)]
    pub fn ordinal(&self, number: usize) -> Option<usize> {
        self.ordinals.get(number).filter(|&&at| at != FREE).map(|&at| at as usize)
    }

    /// The corners of a sub-cell that are fixed, as bits.
    #[inline(always)]
    pub fn corners(&self, space: &Space, subcell: usize) -> u8 {
        let numbers =
            space.patch_numbers(subcell).take_while(|_| !self.ordinals.is_empty()).enumerate();
        numbers.fold(0, |bits, (c, at)| bits | u8::from(self.ordinals[at] != FREE) << c)
    }
}

/// Extends the `claims` to the periodic images of their nodes.
fn claim_across_seams(space: &Space, claims: &mut [Claim]) {
    let pairs = space.seam_pairs.iter().take_while(|_| !claims.is_empty());
    let standard = pairs.filter(|pair| pair.ends.iter().all(|end| end.enrichment == 0));
    let numbers = standard.map(|pair| pair.ends.map(|end| space.patch_dofs.unknowns.number(end)));
    let ends = Vec::from_iter(numbers.filter_map(|[a, b]| a.zip(b)));
    // The images of a corner of the box are at most this many pairs apart.
    for &(a, b) in (1..space.lattice().corners()).flat_map(|_| &ends) {
        for (from, to) in [(a, b), (b, a)] {
            if claims[to].first.0 == FREE {
                claims[to] = Claim { last: claims[from].first.0, ..claims[from] };
            }
        }
    }
}
