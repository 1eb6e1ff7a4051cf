//! Which of many level sets matter where, so that a result file need not evaluate each at every node.

use std::array::from_fn;
use std::ops::Range;

use crate::grid::{Grid, Index};
use crate::problem::space::Bounds;
use crate::problem::{Field, Interval};
use crate::sort;

/// The nodes along each side of a tile.
const SIDE: usize = 16;

/// Which of some level sets matter in a box, given bounds on each there.
type Relevance = fn(&[Interval]) -> Vec<bool>;

pub(super) struct Tiles {
    /// For each row of tiles along x, the level sets that matter, each with a range of nodes.
    rows: Vec<Vec<(usize, Range<usize>)>>,
    counts: Index,
}

impl Tiles {
    pub fn new<'a>(grid: &Grid, sets: impl Iterator<Item = &'a Field>, matters: Relevance) -> Self {
        let (sets, nodes) = (Vec::from_iter(sets), grid.nodes());
        let counts = nodes.map(|nodes| nodes.div_ceil(SIDE));
        let mut rows = vec![Vec::new(); counts[1] * counts[2]];
        // Blocks of tiles are bisected, and what does not matter in one is not tried in its halves.
        let mut open = vec![([0; 3], counts, Vec::from_iter(0..sets.len()))];
        while let Some((first, end, mut kept)) = open.pop() {
            let [low, high]: [Index; 2] =
                [first, end].map(|tile| from_fn(|axis| (SIDE * tile[axis]).min(nodes[axis])));
            let hull = Bounds::of(&[low, high.map(|i| i - 1)].map(|at| grid.point(at, [0.0; 3])));
            let enclose = |&set: &usize| sets[set].function.enclose(grid, &[hull]);
            let bounds =
                kept.iter().map(enclose).map(|at| at.map_or(Interval::ALL, |at| at[0].value));
            let mut verdicts = matters(&Vec::from_iter(bounds)).into_iter();
            kept.retain(|_| verdicts.next() == Some(true));
            let axis = (0..3).max_by_key(|&axis| end[axis] - first[axis]).unwrap_or(0);
            if kept.len() > 1 && end[axis] - first[axis] > 1 {
                let (mut lower_end, mut upper_first) = (end, first);
                lower_end[axis] = first[axis].midpoint(end[axis]);
                upper_first[axis] = lower_end[axis];
                open.extend([(upper_first, end, kept.clone()), (first, lower_end, kept)]);
                continue;
            }
            for row in
                (first[2]..end[2]).flat_map(|k| (first[1]..end[1]).map(move |j| j + counts[1] * k))
            {
                rows[row].extend(kept.iter().map(|&set| (set, low[0]..high[0])));
            }
        }
        for row in &mut rows {
            sort::by_key(row, |(set, nodes)| (*set as u128) << 64 | nodes.start as u128);
            row.dedup_by(|next, last| {
                let continues = next.0 == last.0 && next.1.start == last.1.end;
                last.1.end = if continues { next.1.end } else { last.1.end };
                continues
            });
        }
        Self { rows, counts }
    }

    /// The level sets that matter on a line of nodes, in their order, each with where it does.
    pub fn along(
        &self,
        j: usize,
        k: usize,
    ) -> impl DoubleEndedIterator<Item = (usize, Range<usize>)> {
        self.rows[j / SIDE + self.counts[1] * (k / SIDE)].iter().cloned()
    }
}

#[test]
fn only_what_matters_is_kept() {
    let grid = Grid::with_cells([0.0; 2], [1.0; 2], [200, 130]).unwrap();
    let centres = Vec::from_iter((0..100).map(|at| [at % 10, at / 10].map(|i| 0.1 * f64::from(i))));
    let disk = |[x, y]: &[f64; 2]| Field::formula(&format!("hypot(x - {x}, y - {y}) - 0.03"));
    let disks = Vec::from_iter(centres.iter().map(|centre| disk(centre).unwrap()));
    let tiles = Tiles::new(&grid, disks.iter(), |all| all.iter().map(|at| at.0 < 0.0).collect());
    for (i, j) in (0..=200).flat_map(|i| (0..=130).map(move |j| (i, j))) {
        let [x, y, _] = grid.point([i, j, 0], [0.0; 3]);
        let kept = Vec::from_iter(tiles.along(j, 0).filter(|at| at.1.contains(&i)).map(|at| at.0));
        let holder = centres.iter().position(|at| (x - at[0]).hypot(y - at[1]) < 0.03);
        assert!(kept.len() <= 4 && holder.is_none_or(|holder| kept.contains(&holder)));
    }
}
