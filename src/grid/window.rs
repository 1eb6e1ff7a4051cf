//! A sliding window over a set of nodes or cells, which gives a node's neighbours as a bit mask.

use super::lattice::Index;
use super::runs::RunSet;

/// A block of `N` indices along each axis that moves over a set. A *place* in it counts from its
/// lowest corner. It reads 64 indices of each line at once, so moving along x seldom costs a search.
pub(crate) struct Window<'a, const N: usize> {
    set: &'a RunSet,
    /// The place of the centre along each axis.
    below: usize,
    /// The centre when the lines were read, and how far it has moved along x since.
    read_at: Index,
    shift: usize,
    /// By the place along z and y: the members as bits, and the ordinal of the first.
    lines: [[(u64, usize); N]; N],
    /// The bits of all lines together.
    any: u64,
}

impl<'a, const N: usize> Window<'a, N> {
    /// A window that reaches `below` indices below its centre along each axis.
    pub fn new(set: &'a RunSet, below: usize) -> Self {
        Self { set, below, read_at: [usize::MAX; 3], shift: 0, lines: [[(0, 0); N]; N], any: 0 }
    }

    #[inline(always)]
    pub fn move_to(&mut self, centre: Index) {
        self.shift = centre[0].wrapping_sub(self.read_at[0]);
        if self.shift > 64 - N || centre[1] != self.read_at[1] || centre[2] != self.read_at[2] {
            self.read(centre);
        }
    }

    fn read(&mut self, centre: Index) {
        (self.read_at, self.shift, self.any) = (centre, 0, 0);
        if self.set.is_empty() {
            return;
        }
        let (lattice, first) = (&self.set.lattice, centre[0] as isize - self.below as isize);
        for (plane, k) in self.lines.iter_mut().zip(centre[2]..) {
            for (line, j) in plane.iter_mut().zip(centre[1]..) {
                let (j, k) = (j.wrapping_sub(self.below), k.wrapping_sub(self.below));
                *line = match j < lattice.nodes[1] && k < lattice.nodes[2] {
                    true => self.set.bits(lattice.line([0, j, k]), first),
                    false => (0, 0),
                };
                self.any |= line.0;
            }
        }
    }

    /// Whether the window holds no member.
    #[inline(always)]
    pub fn is_clear(&self) -> bool {
        self.any >> self.shift & ((1 << N) - 1) == 0
    }

    /// The members on one line, as `N` bits.
    #[inline(always)]
    pub fn line(&self, j: usize, k: usize) -> usize {
        (self.lines[k][j].0 >> self.shift) as usize & ((1 << N) - 1)
    }

    /// The ordinal of the member at a place, or else of the next one on its line.
    #[inline(always)]
    pub fn ordinal(&self, [i, j, k]: Index) -> usize {
        let (bits, first) = self.lines[k][j];
        first + (bits & ((1 << (self.shift + i)) - 1)).count_ones() as usize
    }

    /// The members as bits, x fastest. There is room for four places along each axis.
    #[inline(always)]
    pub fn members(&self) -> u64 {
        const { assert!(N <= 4) };
        if self.is_clear() {
            return 0;
        }
        let mut members = 0;
        for line in 0..N * N {
            members |= (self.line(line % N, line / N) as u64) << (N * line);
        }
        members
    }
}

/// For a 3 × 3 × 3 block as 27 bits, x fastest: the stride of each axis, and the mask of the places
/// that have a lower neighbour along it.
pub(crate) const AXES: [(usize, u32); 3] =
    [(1, 0o666_666_666), (3, 0o770_770_770), (9, 0o777_777_000)];

/// Whether some `places` of a 3 × 3 × 3 block are connected by steps along the axes.
#[inline(always)]
pub(crate) fn is_connected(places: u32) -> bool {
    let (mut reached, mut before) = (places & places.wrapping_neg(), 0);
    while reached != before {
        before = reached;
        for (step, after) in AXES {
            reached |= (reached << step & after | (reached & after) >> step) & places;
        }
    }
    reached == places
}

/// The numbers of the bits that are set, from the lowest.
#[inline(always)]
pub(crate) fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then_some(bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::{Grid, Lattice};
    use crate::testing::noise;

    #[test]
    fn a_window_sees_the_members_and_their_ordinals() {
        let lattice = Lattice::new(&Grid::with_cells([0.0; 3], [1.0; 3], [200, 3, 4]).unwrap());
        let all = RunSet::block(lattice, 0, lattice.nodes);
        // Short runs on some lines, and runs longer than a word on others.
        let is_in = |&(ordinal, [_, j, _]): &(usize, Index)| noise(ordinal / (1 + 40 * j)) > 0.0;
        let members = all.members().enumerate().filter(is_in).map(|(_, node)| node);
        let set = RunSet::from_members(lattice, members);
        let mut window = Window::<4>::new(&set, 2);
        for centre in all.members().chain([[7, 1, 1], [3, 1, 1], [190, 1, 1]]) {
            window.move_to(centre);
            for bit in 0..64 {
                let place = [bit % 4, bit / 4 % 4, bit / 16];
                let node: Index = std::array::from_fn(|a| (centre[a] + place[a]).wrapping_sub(2));
                let is_on_lattice = (0..3).all(|axis| node[axis] < lattice.nodes[axis]);
                let found = (window.members() >> bit & 1 == 1).then(|| window.ordinal(place));
                assert_eq!(found, is_on_lattice.then(|| set.ordinal(node)).flatten(), "{node:?}");
            }
        }
    }
}
