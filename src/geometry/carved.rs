//! The cells that are carved, because their corners cannot tell their shape, and how their pieces
//! meet those next door.

use rayon::prelude::*;

use super::carve::{Carving, MOST_PIECES, Seam};
use super::drawing::{Outcome, draw};
use super::facet::Facet;
use super::flaws::warnings;
use super::links::{Met, link, strip, wall_areas};
use super::survey::{Survey, material_of};
use crate::error::Result;
use crate::grid::{Index, Lattice, RunSet};
use crate::halo::Share;
use crate::linalg::UnionFind;
use crate::problem::Problem;

/// Two cells' planes may disagree by this share of a face, and leave a chip that joins nothing.
const CHIP: f64 = 0.1;

pub(super) struct Carved {
    pub cells: RunSet,
    /// By rank.
    carvings: Vec<Carving>,
    met: Vec<[Met; MOST_PIECES]>,
    /// About what the grid is too coarse for.
    pub warnings: Vec<String>,
}

/// The cell beyond a wall, if it is in the box.
fn next_door(lattice: &Lattice, mut cell: Index, wall: usize) -> Option<Index> {
    cell[wall / 2] = cell[wall / 2].checked_add_signed([-1, 1][wall % 2])?;
    (cell[wall / 2] < lattice.cells()[wall / 2]).then_some(cell)
}

impl Carved {
    pub fn none(lattice: Lattice) -> Self {
        let cells = RunSet::from_members(lattice, []);
        Self { cells, carvings: Vec::new(), met: Vec::new(), warnings: Vec::new() }
    }

    pub fn new(problem: &Problem, survey: &Survey, share: &Share) -> Result<Self> {
        let (lattice, suspects) = (survey.certain.lattice, survey.suspects.iter().map(|at| at.0));
        let (mut carved, mut crowded, mut flaws) = (Vec::new(), Vec::new(), Vec::new());
        let mut cells = survey.certain.union(&RunSet::from_members(lattice, suspects));
        // An interface that lies on a wall needs pieces on both sides, which a second round makes.
        for is_second in [false, true] {
            let certain = |cell: Index| is_second || survey.certain.contains(cell);
            let drawn = |cell: Index| Ok((cell, draw(problem, survey, cell, certain(cell))?));
            let outcomes: Vec<Result<_>> =
                Vec::from_iter(cells.members()).into_par_iter().map(drawn).collect();
            for outcome in outcomes {
                let (cell, (outcome, flaw)) = outcome?;
                flaws.extend(flaw.map(|flaw| (cell, flaw)));
                match outcome {
                    Outcome::Carved(carving) => carved.push((cell, carving)),
                    Outcome::Crowded => crowded.push(cell),
                    Outcome::Clear => {}
                }
            }
            if is_second || survey.whole.len() == 1 {
                break;
            }
            let done =
                RunSet::from_members(lattice, carved.iter().map(|at| at.0).chain(crowded.clone()));
            let beyond = carved.par_iter().flat_map_iter(|(cell, carving)| {
                let walls = (0..2 * lattice.dim)
                    .filter_map(|wall| Some((wall, next_door(&lattice, *cell, wall)?)));
                let differs = |&(wall, other): &(usize, Index)| {
                    let mut pieces =
                        wall_areas(lattice.dim, carving, wall).into_iter().zip(carving.materials);
                    pieces.any(|(area, own)| {
                        area > strip(carving.error) && own != material_of(&survey.whole, other)
                    })
                };
                walls
                    .filter(|&(_, other)| !done.contains(other))
                    .filter(differs)
                    .map(|(_, other)| other)
            });
            cells = RunSet::from_members(lattice, beyond.collect::<Vec<_>>());
        }
        carved.sort_by_key(|&([i, j, k], _)| (k, j, i));
        let (cells, carvings): (Vec<Index>, _) = carved.into_iter().unzip();
        flaws.retain(|&(cell, _)| share.owns(cell));
        crowded.retain(|&cell| share.owns(cell));
        let warnings = warnings(problem, &flaws, &crowded);
        Ok(Self {
            cells: RunSet::from_members(lattice, cells),
            carvings,
            met: Vec::new(),
            warnings,
        })
    }

    /// Hands over the seams of all cells.
    pub fn take_seams(&mut self) -> Vec<(Index, Seam)> {
        let cells = self.cells.members().zip(&mut self.carvings);
        cells
            .flat_map(|(cell, carving)| carving.seams.drain(..).map(move |seam| (cell, seam)))
            .collect()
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

    /// Finds which pieces meet, and the seams on walls. `enclose` appends the surface of a cell that
    /// is not carved, and returns its material.
    pub fn link(&mut self, enclose: impl Fn(Index, &mut Vec<Facet>) -> usize + Sync) {
        let (lattice, cells) = (self.cells.lattice, self.cells.members().collect::<Vec<_>>());
        let of_cell = |(rank, &cell): (usize, &Index)| {
            // The rank of a cell, one of its pieces, a wall, and the piece that it meets there.
            let (mut meetings, mut seams, own) = (Vec::new(), Vec::new(), &self.carvings[rank]);
            for wall in (0..2 * lattice.dim).filter(|_| !own.facets.is_empty()) {
                let Some(other) = next_door(&lattice, cell, wall) else { continue };
                let (next, is_lower, mut uncarved) =
                    (self.cells.rank(other), wall % 2 == 1, Carving::default());
                let theirs = match next {
                    Some(next) if is_lower => &self.carvings[next],
                    Some(_) => continue,
                    None => {
                        uncarved.materials.fill(enclose(other, &mut uncarved.facets));
                        &uncarved
                    }
                };
                let pair = if is_lower { [own, theirs] } else { [theirs, own] };
                seams.extend(link(lattice.dim, wall / 2, pair, next.is_some(), |a, b| {
                    meetings.push(if is_lower { [rank, a, wall, b] } else { [rank, b, wall, a] });
                    meetings.extend(next.map(|next| [next, b, wall ^ 1, a]));
                }));
            }
            (meetings, seams)
        };
        let found: Vec<_> = cells.par_iter().enumerate().map(of_cell).collect();
        self.met = vec![Default::default(); cells.len()];
        for (carving, (meetings, seams)) in self.carvings.iter_mut().zip(found) {
            carving.seams.extend(seams);
            for [rank, piece, wall, other] in meetings {
                self.met[rank][piece][wall] |= 1 << other;
            }
        }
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
            for &Seam { pieces: [a, b], across, .. } in &carving.seams {
                let next = across
                    .and_then(|axis| self.cells.rank(next_door(&lattice, cell, 2 * axis + 1)?));
                groups.join(number(rank, a as u8), number(next.unwrap_or(rank), b as u8));
            }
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
