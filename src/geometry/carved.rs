//! The cells that are carved, because their corners cannot tell their shape, and how their pieces
//! meet those next door.

use rayon::prelude::*;

use super::carve::{Carving, MOST_PIECES, Parts, overlap};
use super::facet::Facet;
use crate::error::{Result, coordinates};
use crate::grid::{Index, Lattice, RunSet};
use crate::linalg::UnionFind;
use crate::problem::{Plane, Points, Problem, Range};

/// Walls that share less than this much of a face only touch.
const LEAST_OVERLAP: f64 = 1e-12;
/// Two cells' planes may disagree by this share of a face, and leave a chip that joins nothing.
const CHIP: f64 = 0.1;

/// For each wall of a piece, the pieces of the next cell that it meets, as bits.
pub(super) type Met = [u8; 6];

pub(super) struct Carved {
    pub cells: RunSet,
    /// By rank.
    carvings: Vec<Carving>,
    met: Vec<[Met; MOST_PIECES]>,
    /// Names the cells that hold too much to be carved.
    pub warning: Option<String>,
}

/// The cell beyond a wall, if it is in the box.
fn next_door(lattice: &Lattice, mut cell: Index, wall: usize) -> Option<Index> {
    cell[wall / 2] = cell[wall / 2].checked_add_signed([-1, 1][wall % 2])?;
    (cell[wall / 2] < lattice.cells()[wall / 2]).then_some(cell)
}

impl Carved {
    pub fn new(problem: &Problem, lattice: Lattice) -> Result<Self> {
        let mut cells: Vec<Index> = problem
            .domain
            .iter()
            .flat_map(|(_, set)| set.function.sharp_cells(&problem.grid))
            .collect();
        cells.par_sort_unstable_by_key(|&[i, j, k]| (k, j, i));
        cells.dedup();
        let outcomes: Vec<_> = cells.par_iter().map(|&cell| carve(problem, cell)).collect();
        let (mut kept, mut carvings, mut crowded) = (Vec::new(), Vec::new(), Vec::new());
        for (cell, outcome) in cells.into_iter().zip(outcomes) {
            match outcome? {
                Outcome::Carved(carving) => {
                    kept.push(cell);
                    carvings.push(carving);
                }
                Outcome::Crowded => crowded.push(cell),
                Outcome::Clear => {}
            }
        }
        let warning = crowded.get(crowded.len() / 2).map(|&cell| {
            format!(
                "the grid is too coarse for the detail in {} cells, such as the one at {}: what lies between their nodes is lost",
                crowded.len(),
                coordinates(&problem.grid.point(cell, [0.5; 3])[..lattice.dim])
            )
        });
        Ok(Self { cells: RunSet::from_members(lattice, kept), carvings, met: Vec::new(), warning })
    }

    /// The carving of a cell, and what each of its pieces meets.
    pub fn get(&self, cell: Index) -> Option<(&Carving, &[Met; MOST_PIECES])> {
        let rank = (!self.carvings.is_empty()).then(|| self.cells.rank(cell))??;
        Some((&self.carvings[rank], &self.met[rank]))
    }

    /// The carved cells that have a piece.
    pub fn active(&self) -> RunSet {
        let cells = self.cells.members().zip(&self.carvings);
        RunSet::from_members(
            self.cells.lattice,
            cells.filter(|(_, carving)| !carving.facets.is_empty()).map(|(cell, _)| cell),
        )
    }

    /// Finds which pieces meet. `enclose` appends the surface of a cell that is not carved.
    pub fn link(&mut self, enclose: impl Fn(Index, &mut Vec<Facet>) + Sync) {
        let (lattice, cells) = (self.cells.lattice, self.cells.members().collect::<Vec<_>>());
        let met_by = |(&cell, carving): (&Index, &Carving)| {
            let (mut met, mut uncarved) = ([Met::default(); MOST_PIECES], Vec::new());
            for (wall, other) in (0..2 * lattice.dim)
                .filter_map(|wall| Some((wall, next_door(&lattice, cell, wall)?)))
            {
                let on = |wall: usize| move |facet: &&Facet| facet.surface as usize == wall;
                if !carving.facets.iter().any(|facet| on(wall)(&facet)) {
                    continue;
                }
                uncarved.clear();
                let theirs =
                    self.cells.rank(other).map(|rank| &self.carvings[rank].facets).unwrap_or_else(
                        || {
                            enclose(other, &mut uncarved);
                            &uncarved
                        },
                    );
                for own in carving.facets.iter().filter(on(wall)) {
                    for facet in theirs.iter().filter(on(wall ^ 1)) {
                        // The lower cell's facet goes first, so that both cells come to one verdict.
                        let [a, b] = if wall % 2 == 1 { [own, facet] } else { [facet, own] };
                        let bits = &mut met[usize::from(own.piece)][wall];
                        if *bits >> facet.piece & 1 == 0
                            && overlap(lattice.dim, wall / 2, a, b) > LEAST_OVERLAP
                        {
                            *bits |= 1 << facet.piece;
                        }
                    }
                }
            }
            met
        };
        self.met = cells.par_iter().zip(&self.carvings).map(met_by).collect();
        self.drop_chips(&cells);
    }

    /// Removes the small groups of pieces that end at a wall with nothing behind it. They belong to
    /// a body that the next cell draws a little differently, and alone they would float.
    fn drop_chips(&mut self, cells: &[Index]) {
        let (lattice, number) =
            (self.cells.lattice, |rank: usize, piece: u8| MOST_PIECES * rank + usize::from(piece));
        let mut groups = UnionFind::new(MOST_PIECES * cells.len());
        // For each piece: the measure of its boundary, and whether it has such a wall.
        let mut tallies = vec![(0.0, false); MOST_PIECES * cells.len()];
        for (rank, (&cell, carving)) in cells.iter().zip(&self.carvings).enumerate() {
            for facet in &carving.facets {
                let (own, wall) = (number(rank, facet.piece), facet.surface as usize);
                let Some(other) = facet.face().and_then(|_| next_door(&lattice, cell, wall)) else {
                    tallies[own].0 +=
                        facet.area(lattice.dim).iter().map(|part| part.abs()).sum::<f64>();
                    continue;
                };
                match (self.met[rank][usize::from(facet.piece)][wall], self.cells.rank(other)) {
                    (0, _) => tallies[own].1 = true,
                    (_, None) => tallies[own].0 = f64::INFINITY,
                    (bits, Some(other)) => {
                        (0..8).filter(|piece| bits >> piece & 1 == 1).for_each(|piece| {
                            groups.join(own, number(other, piece));
                        })
                    }
                }
            }
        }
        let mut totals = vec![(0.0, false); tallies.len()];
        for (piece, (measure, dangles)) in tallies.into_iter().enumerate() {
            let total = &mut totals[groups.root(piece)];
            *total = (total.0 + measure, total.1 | dangles);
        }
        for (rank, carving) in self.carvings.iter_mut().enumerate() {
            carving.facets.retain(|facet| {
                let (measure, dangles) = totals[groups.root(number(rank, facet.piece))];
                !dangles || measure > CHIP
            });
        }
    }
}

enum Outcome {
    Carved(Carving),
    /// It has too many planes or pieces, and is cut by its corners instead.
    Crowded,
    /// No boundary touches it after all.
    Clear,
}

fn carve(problem: &Problem, cell: Index) -> Result<Outcome> {
    let (grid, mut planes, mut own) = (&problem.grid, Vec::new(), Vec::new());
    for (number, (_, set)) in problem.domain.iter().enumerate() {
        if !set.function.planes(grid, cell, &mut own) || planes.len() + own.len() > Plane::MOST {
            return Ok(Outcome::Crowded);
        }
        planes.extend(own.drain(..).map(|plane| (plane, number)));
    }
    if planes.is_empty() {
        return Ok(Outcome::Clear);
    }
    let parts = Parts::new(grid.dim(), &planes);
    let at: Vec<_> = parts.probes().into_iter().map(grid.placer(cell)).collect();
    let (mut inside, mut values) = (vec![true; at.len()], Vec::new());
    for (name, set) in &problem.domain {
        let points = Points { grid, at: &at, normals: &[] };
        set.evaluate(&super::sample::level_set_name(name), Range::Finite, points, &mut values)?;
        inside.iter_mut().zip(&values).for_each(|(inside, &value)| *inside &= value < 0.0);
    }
    Ok(parts.carve(&inside).map_or(Outcome::Crowded, Outcome::Carved))
}
