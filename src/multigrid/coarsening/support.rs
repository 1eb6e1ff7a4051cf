//! The fine unknowns under the hat function of one coarse node, with their rows.

use std::array::from_fn;

use crate::grid::{Index, Run, RunSet, Unknown, Window, ones};
use crate::operator::{
    CENTRE, CellCoefficients, Operator, Row, Rows, Scheme, add_volume, face_weights,
};

/// A fine unknown under a hat.
#[derive(Clone)]
pub(super) struct Child {
    pub unknown: Unknown,
    /// Where its node lies among the 27 around the hat's centre, x fastest.
    pub place: usize,
    pub row: Row,
}

/// One thread's view of a hat after another.
pub(super) struct Hat<'a> {
    fine: &'a Operator,
    rows: &'a Rows,
    /// Over the plain cells whose elements count, the nodes with stored rows, and the split nodes.
    interior: Window<'a, 4>,
    stored: Window<'a, 3>,
    split: Window<'a, 3>,
    pub halved: [bool; 3],
    face_weights: [f64; 3],
    /// The places that it covers, as bits.
    covered: u32,
    /// The fine node under the coarse one.
    pub centre: Index,
    /// `k` and `c` on the 25 lines around the centre: their five cells around it, or for an image
    /// the whole lines, after two cells of zeros and before three.
    cells: [Vec<f64>; 2],
    /// The length of those lines, and where each of 27 places lies from the first.
    stride: usize,
    offsets: [usize; 27],
    /// By node and then by slot. Only the first `count` belong to this hat.
    children: Vec<Child>,
    count: usize,
}

/// The index of a place among five along each axis.
#[inline(always)]
pub(super) fn among_five([i, j, k]: Index) -> usize {
    i + 5 * j + 25 * k
}

/// How far each of 27 places lies from the first, among five along each axis.
pub(super) const OFFSETS: [usize; 27] = {
    let (mut offsets, mut i) = ([0; 27], 0);
    while i < 27 {
        offsets[i] = i % 3 + 5 * (i / 3 % 3) + 25 * (i / 9);
        i += 1;
    }
    offsets
};

/// Each of 27 places along the three axes.
const STEPS: [[u8; 3]; 27] = {
    let (mut steps, mut i) = ([[0; 3]; 27], 0);
    while i < 27 {
        steps[i as usize] = [i % 3, i / 3 % 3, i / 9];
        i += 1;
    }
    steps
};

impl<'a> Hat<'a> {
    /// The matrix is that of the `plain` cells plus the stored `rows`.
    pub fn new(fine: &'a Operator, rows: &'a Rows, interior: &'a RunSet) -> Self {
        let halved = fine.lattice.halved_axes();
        let is_covered = |place: usize| {
            (0..3).all(|axis| halved[axis] || place / 3usize.pow(axis as u32) % 3 == 1)
        };
        let covered = (0..27).map(|place| u32::from(is_covered(place)) << place).sum();
        let stride = if matches!(fine.scheme, Scheme::Voxels(_) | Scheme::Volumes(_)) {
            fine.lattice.nodes[0] + 5
        } else {
            5
        };
        let (cells, offsets) =
            (from_fn(|_| vec![0.0; 25 * stride]), OFFSETS.map(|at| at % 5 + at / 5 * stride));
        let (centre, children) = ([usize::MAX; 3], Vec::new());
        Self {
            fine,
            rows,
            interior: Window::new(interior, 2),
            stored: Window::new(&rows.unknowns.nodes, 1),
            split: Window::new(&fine.layout.enriched.nodes, 1),
            halved,
            face_weights: face_weights(&fine.lattice),
            covered,
            centre,
            cells,
            stride,
            offsets,
            children,
            count: 0,
        }
    }

    pub fn children(&self) -> &[Child] {
        &self.children[..self.count]
    }

    /// For volumes: the places under the hat of coarse node `node` that have a voxel, as bits, and
    /// whether one of them has a neighbour along x outside the hat. It makes no rows.
    #[inline(always)]
    pub fn voxels(&mut self, node: Index) -> (u32, bool) {
        let centre: Index = from_fn(|axis| node[axis] << usize::from(self.halved[axis]));
        if centre[1..] != self.centre[1..] {
            self.read_lines(centre);
        }
        (self.centre, self.count) = (centre, 0);
        let (mut places, mut leaving) = (0, 0);
        for (number, line) in [6, 7, 8, 11, 12, 13, 16, 17, 18].into_iter().enumerate() {
            let five = &self.cells[0][centre[0] + line * self.stride..][..5];
            let bits = (0..5).fold(0u32, |bits, i| bits | u32::from(five[i] > 0.0) << i);
            places |= (bits >> 1 & 7) << (3 * number);
            leaving |= ((bits & bits >> 1 & 1) | (bits & bits >> 1 & 8) >> 1) << (3 * number);
        }
        (places & self.covered, leaving & self.covered != 0)
    }

    /// Gathers the children of coarse node `node`.
    #[inline(always)]
    pub fn move_to(&mut self, node: Index) {
        let centre: Index = from_fn(|axis| node[axis] << usize::from(self.halved[axis]));
        let (origin, beside_cells) = self.gather_cells(centre);
        (self.centre, self.count) = (centre, 0);
        self.stored.move_to(centre);
        self.split.move_to(centre);
        let (stored, split) = (self.stored.members() as u32, self.split.members() as u32);
        let (Operator { stencil, scheme, layout, uniform_rows, .. }, rows) = (self.fine, self.rows);
        let cells = if matches!(scheme, Scheme::Uniform(_)) { self.interior.members() } else { 0 };
        let enriched = &layout.enriched;
        let has_reaction = scheme.uniform_reaction().is_none();

        for place in ones(((stored | split | beside_cells) & self.covered).into()) {
            let steps = STEPS[place].map(usize::from);
            let first = Unknown::standard(from_fn(|axis| centre[axis] + steps[axis] - 1));
            let row = next(&mut self.children, &mut self.count, first, place);
            if stored >> place & 1 == 1 {
                rows.add_ranked(first, self.stored.rank(steps), row);
            }
            let ([diffusions, reactions], lowest) = (&self.cells, origin + self.offsets[place]);
            let at = |offset: usize| lowest + self.offsets[offset];
            match scheme {
                _ if beside_cells >> place & 1 == 0 => {}
                Scheme::Uniform(_) => {
                    let around = cells >> (steps[0] + 4 * steps[1] + 16 * steps[2]) & 0x33_0033;
                    let planes = (around | around >> 2) & 0xf_000f;
                    let (near, sum) = &uniform_rows[(planes | planes >> 12) as usize & 0xff];
                    row.add_near(near, *sum);
                }
                Scheme::Volumes(_) => add_volume(
                    self.face_weights,
                    diffusions[at(CENTRE)],
                    |offset| diffusions[at(offset)],
                    row,
                ),
                _ => {
                    // The cells around the node, by the corner that it is of each.
                    let around = |cells: &[f64]| {
                        let pair = |offset: usize| &cells[at(offset)..][..2];
                        let (a, b, c, d) = (pair(12), pair(9), pair(3), pair(0));
                        [a[1], a[0], b[1], b[0], c[1], c[0], d[1], d[0]]
                    };
                    let reactions = if has_reaction { around(reactions) } else { [0.0; 8] };
                    stencil.add_cells([around(diffusions), reactions], row);
                }
            }
            if split >> place & 1 == 1 {
                let rank = self.split.rank(steps);
                let numbers = enriched.first_of(rank)..enriched.first_of(rank + 1);
                for (enrichment, number) in (1..).zip(numbers) {
                    let dof = Unknown { enrichment, ..first };
                    rows.add_ranked(
                        dof,
                        number,
                        next(&mut self.children, &mut self.count, dof, place),
                    );
                }
            }
        }
    }

    /// Brings `cells` to a new centre. Returns where the five around it start on a line, and the
    /// places whose rows they add to, as bits.
    #[inline(always)]
    fn gather_cells(&mut self, centre: Index) -> (usize, u32) {
        let Operator { scheme, layout, .. } = self.fine;
        let origin = match scheme {
            Scheme::Stored(_) => return (0, 0),
            Scheme::Voxels(_) | Scheme::Volumes(_) => {
                if centre[1..] != self.centre[1..] {
                    self.read_lines(centre);
                }
                centre[0]
            }
            Scheme::Uniform(_) | Scheme::Varying(_) => {
                self.interior.move_to(centre);
                let mut cells = self.interior.members();
                if let Scheme::Varying(_) = scheme {
                    self.cells.iter_mut().for_each(|cells| cells.fill(0.0));
                    for place in ones(cells).map(|at| [at % 4, at / 4 % 4, at / 16]) {
                        let [k, c] =
                            scheme.of_cell(layout, from_fn(|axis| centre[axis] + place[axis] - 2));
                        (self.cells[0][among_five(place)], self.cells[1][among_five(place)]) =
                            (k, c);
                    }
                }
                [1, 4, 16].into_iter().for_each(|step| cells |= cells >> step);
                let line =
                    |line: usize| (cells >> (4 * (line % 3) + 16 * (line / 3)) & 7) << (3 * line);
                return (0, (0..9).fold(0, |places, at| places | line(at) as u32));
            }
        };
        let mut nodes = 0u128;
        for line in [0, 1, 2, 3, 5, 6, 7, 8, 10, 11, 12, 13, 15, 16, 17, 18] {
            let four = &self.cells[0][origin + line * self.stride..][..4];
            let bits =
                four.iter().enumerate().fold(0u8, |bits, (i, &k)| bits | u8::from(k > 0.0) << i);
            nodes |= u128::from(bits) << (5 * line);
        }
        if !matches!(scheme, Scheme::Volumes(_)) {
            [1, 5, 25].into_iter().for_each(|step| nodes |= nodes << step);
        }
        let places =
            (0..9).map(|line| ((nodes >> (31 + OFFSETS[3 * line])) as u32 & 7) << (3 * line));
        (origin, places.sum::<u32>() & self.covered)
    }

    /// The layout of an image holds whole slabs, with zeros where no plain cell is.
    fn read_lines(&mut self, centre: Index) {
        let Operator { scheme, layout, lattice, .. } = self.fine;
        let Some(CellCoefficients { diffusion, reaction }) = scheme.cell_coefficients() else {
            return;
        };
        let mut line = vec![0.0; lattice.nodes[0]];
        for (cells, values) in self.cells.iter_mut().zip([Some(diffusion), reaction.as_ref()]) {
            let Some(values) = values else { continue };
            for (number, cells) in cells.chunks_mut(self.stride).enumerate() {
                let [j, k] =
                    [centre[1] + number % 5, centre[2] + number / 5].map(|at| at.wrapping_sub(2));
                let is_in_box = j < lattice.nodes[1] && k < lattice.nodes[2];
                match is_in_box && !layout.pairs.line(lattice.line([0, j, k])).is_empty() {
                    true => layout.read(
                        values,
                        lattice.line([0, j, k]),
                        Run::new(0, lattice.nodes[0]),
                        &mut line,
                    ),
                    false => line.fill(0.0),
                }
                cells[2..].iter_mut().zip(&line).for_each(|(cell, &value)| *cell = value.into());
            }
        }
    }
}

/// Adds a child with an empty row.
#[inline(always)]
fn next<'a>(
    children: &'a mut Vec<Child>,
    count: &mut usize,
    unknown: Unknown,
    place: usize,
) -> &'a mut Row {
    if *count == children.len() {
        children.push(Child { unknown, place, row: Row::default() });
    }
    let child = &mut children[*count];
    (child.unknown, child.place, *count) = (unknown, place, *count + 1);
    child.row.clear();
    &mut child.row
}
