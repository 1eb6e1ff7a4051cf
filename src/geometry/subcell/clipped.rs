//! The cells that are carved, because their corners cannot tell their shape, and how their pieces
//! meet those next door.

use super::adjacency::{Adjacency, Adjacent, SharedFace, footprints, strip};
use super::arrangement::{ClippedCell, MOST_SUBCELLS};
use super::candidates::{Candidates, material_of};
use super::clip::{Clipping, draw_all};
use super::warnings::warnings;
use crate::error::Result;
use crate::geometry::interface::Interface;
use crate::geometry::quadrature::Facet;
use crate::grid::{Index, Lattice, RunSet};
use crate::halo::Partition;
use crate::linalg::UnionFind;
use crate::parallel;
use crate::problem::{Detail, Field, Problem};
use crate::warning::Warning;

/// Two cells' planes may disagree by this share of a face, and leave a chip that joins nothing.
const CHIP: f64 = 0.1;

pub(crate) struct ClippedCells {
    pub cells: RunSet,
    /// By rank.
    carvings: Vec<ClippedCell>,
    met: Vec<[Adjacent; MOST_SUBCELLS]>,
    /// The cells that have [ledges](SharedFace::ledges), and those by rank.
    pub ledged: RunSet,
    ledges: Vec<Vec<Facet>>,
    /// About what the grid is too coarse for.
    pub warnings: Vec<Warning>,
}

/// The cell beyond a wall, if it is in the box.
fn next_door(lattice: &Lattice, mut cell: Index, wall: usize) -> Option<Index> {
    cell[wall / 2] = cell[wall / 2].checked_add_signed([-1, 1][wall % 2])?;
    (cell[wall / 2] < lattice.cells()[wall / 2]).then_some(cell)
}

impl ClippedCells {
    pub fn none(lattice: Lattice) -> Self {
        let cells = RunSet::from_members(lattice, []);
        Self {
            ledged: cells.clone(),
            cells,
            carvings: Vec::new(),
            met: Vec::new(),
            ledges: Vec::new(),
            warnings: Vec::new(),
        }
    }

    pub fn new(problem: &Problem, candidates: &Candidates, partition: &Partition) -> Result<Self> {
        let (lattice, suspects) =
            (candidates.certain.lattice, candidates.suspects.iter().map(|at| at.0));
        let (mut clipped, mut crowded, mut flaws) = (Vec::new(), Vec::new(), Vec::new());
        let mut cells = candidates.certain.union(&RunSet::from_members(lattice, suspects));
        // An interface that lies on a wall needs pieces on both sides, which a second round makes.
        for is_second in [false, true] {
            let certain = if is_second { &cells } else { &candidates.certain };
            for (cell, outcome, flaw) in draw_all(problem, candidates, &cells, certain)? {
                flaws.extend(flaw.map(|flaw| (cell, flaw)));
                match outcome {
                    Clipping::Clipped(carving) => clipped.push((cell, carving)),
                    Clipping::Crowded => crowded.push(cell),
                    Clipping::Clear => {}
                }
            }
            if is_second || candidates.whole.len() == 1 {
                break;
            }
            let done =
                RunSet::from_members(lattice, clipped.iter().map(|at| at.0).chain(crowded.clone()));
            let beyond = parallel::map_batched(&clipped, 256, |(cell, carving)| {
                let walls = (0..2 * lattice.dim)
                    .filter_map(|wall| Some((wall, next_door(&lattice, *cell, wall)?)));
                let differs = |&(wall, other): &(usize, Index)| {
                    let mut subcells =
                        footprints(lattice.dim, carving, wall).into_iter().zip(carving.materials);
                    subcells.any(|((area, _), own)| {
                        area > strip(carving.error) && own != material_of(&candidates.whole, other)
                    })
                };
                walls
                    .filter(|&(_, other)| !done.contains(other))
                    .filter(differs)
                    .map(|(_, other)| other)
                    .collect::<Vec<_>>()
            });
            cells = RunSet::from_members(lattice, beyond.into_iter().flatten());
        }
        clipped.sort_by_key(|&([i, j, k], _)| (k, j, i));
        let (cells, carvings): (Vec<Index>, _) = clipped.into_iter().unzip();
        flaws.retain(|&(cell, _)| partition.owns(cell));
        crowded.retain(|&cell| partition.owns(cell));
        let warnings = warnings(problem, &partition.ranks, &flaws, &crowded)?;
        Ok(Self {
            cells: RunSet::from_members(lattice, cells),
            carvings,
            warnings,
            ..Self::none(lattice)
        })
    }

    /// Hands over the joints of all cells.
    pub fn take_joints(&mut self) -> Vec<(Index, Interface)> {
        let cells = self.cells.members().zip(&mut self.carvings);
        cells
            .flat_map(|(cell, carving)| carving.joints.drain(..).map(move |joint| (cell, joint)))
            .collect()
    }

    /// The carving of a cell, and what each of its pieces meets.
    pub fn get(&self, cell: Index) -> Option<(&ClippedCell, &[Adjacent; MOST_SUBCELLS])> {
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

    /// The ledges of a cell, carved or not.
    pub fn ledges(&self, cell: Index) -> &[Facet] {
        let rank = (!self.ledges.is_empty()).then(|| self.ledged.rank(cell)).flatten();
        rank.map_or(&[], |rank| &self.ledges[rank])
    }

    /// Finds which pieces meet, the joints on walls, and the ledges. `enclose` appends the surface of
    /// a cell that is not carved, and returns its material.
    pub fn link(
        &mut self,
        problem: &Problem,
        surface_of: &(dyn Fn(Index, &mut Vec<Facet>) -> usize + Sync),
    ) {
        let (lattice, cells) = (self.cells.lattice, self.cells.members().collect::<Vec<_>>());
        // The planes that stand for many facets stray up to 0.3 cells, but to both sides alike. Their
        // ledges would add 1% to the area of a coarse cylinder, where the gaps cancel.
        let is_closed = |(_, set): &(String, Field)| set.function.detail() != Detail::Faceted;
        let closed: Vec<bool> = problem.domain.iter().map(is_closed).collect();
        let of_cell = |&cell: &Index| {
            let beyond = |wall: usize| Some((wall, next_door(&lattice, cell, wall)?));
            let walls = (0..2 * lattice.dim).filter_map(beyond);
            let own = walls.filter(|&(wall, other)| wall % 2 == 1 || !self.cells.contains(other));
            let link = |(wall, other): (usize, Index)| {
                let pair = if wall % 2 == 1 { [cell, other] } else { [other, cell] };
                let joints = self.cells.contains(other);
                (pair, wall / 2, self.at_wall(pair, wall / 2, surface_of, |wall| wall.link(joints)))
            };
            own.map(link).collect::<Vec<_>>()
        };
        let (links, mut uneven) = (parallel::map_batched(&cells, 64, of_cell), Vec::new());
        self.met = vec![Default::default(); cells.len()];
        for (pair, axis, Adjacency { met, joints, is_uneven }) in links.into_iter().flatten() {
            let [lower, upper] = pair.map(|cell| self.cells.rank(cell));
            if let Some(rank) = lower {
                self.carvings[rank].joints.extend(joints);
                (0..MOST_SUBCELLS).for_each(|a| self.met[rank][a][2 * axis + 1] = met[a]);
            }
            if let Some(rank) = upper {
                for (b, own) in self.met[rank].iter_mut().enumerate() {
                    own[2 * axis] = (0..MOST_SUBCELLS).map(|a| (met[a] >> b & 1) << a).sum();
                }
            }
            uneven.extend((is_uneven && closed.contains(&true)).then_some((pair, axis, met)));
        }
        self.drop_chips(&cells);
        let of_wall = |&(pair, axis, met): &([Index; 2], usize, [u8; MOST_SUBCELLS])| {
            self.at_wall(pair, axis, surface_of, |wall| {
                [0, 1].map(|side| (pair[side], wall.ledges(side, &met)))
            })
        };
        let mut found = parallel::map_batched(&uneven, 16, of_wall).into_flattened();
        found.retain_mut(|(_, facets)| {
            facets.retain(|at| {
                closed.get(at.surface as usize - Facet::FIRST_LEVEL_SET) == Some(&true)
            });
            !facets.is_empty()
        });
        self.ledged = RunSet::from_members(lattice, found.iter().map(|at| at.0));
        self.ledges = vec![Vec::new(); self.ledged.len()];
        for (cell, facets) in found {
            self.ledges[self.ledged.rank(cell).expect("it was listed")].extend(facets);
        }
    }

    /// Looks at the wall between a `pair` of cells that follow each other along `axis`.
    fn at_wall<R>(
        &self,
        pair: [Index; 2],
        axis: usize,
        surface_of: &dyn Fn(Index, &mut Vec<Facet>) -> usize,
        look: impl FnOnce(SharedFace) -> R,
    ) -> R {
        let (ranks, mut uncarved) =
            (pair.map(|cell| self.cells.rank(cell)), ClippedCell::default());
        if let Some(side) = ranks.iter().position(Option::is_none) {
            uncarved.materials.fill(surface_of(pair[side], &mut uncarved.facets));
        }
        let cells = ranks.map(|rank| rank.map_or(&uncarved, |rank| &self.carvings[rank]));
        look(SharedFace { dim: self.cells.lattice.dim, axis, cells })
    }

    /// Removes the small groups of pieces that end at a wall with nothing behind it. They belong to
    /// a body that the next cell draws a little differently, and alone they would float.
    fn drop_chips(&mut self, cells: &[Index]) {
        let (lattice, number) = (self.cells.lattice, |rank: usize, subcell: u8| {
            MOST_SUBCELLS * rank + usize::from(subcell)
        });
        let mut groups = UnionFind::new(MOST_SUBCELLS * cells.len());
        // For each piece: the measure of its boundary, and whether it has such a wall.
        let mut tallies = vec![(0.0, false); MOST_SUBCELLS * cells.len()];
        for (rank, (&cell, carving)) in cells.iter().zip(&self.carvings).enumerate() {
            for &Interface { subcells: [a, b], across, .. } in &carving.joints {
                let next = across
                    .and_then(|axis| self.cells.rank(next_door(&lattice, cell, 2 * axis + 1)?));
                groups.join(number(rank, a as u8), number(next.unwrap_or(rank), b as u8));
            }
            for facet in &carving.facets {
                let (own, wall) = (number(rank, facet.subcell), facet.surface as usize);
                let Some(other) = facet.face().and_then(|_| next_door(&lattice, cell, wall)) else {
                    tallies[own].0 +=
                        facet.area(lattice.dim).iter().map(|part| part.abs()).sum::<f64>();
                    continue;
                };
                match (self.met[rank][usize::from(facet.subcell)][wall], self.cells.rank(other)) {
                    (0, _) => tallies[own].1 = true,
                    (_, None) => tallies[own].0 = f64::INFINITY,
                    (bits, Some(other)) => {
                        (0..8).filter(|subcell| bits >> subcell & 1 == 1).for_each(|subcell| {
                            groups.join(own, number(other, subcell));
                        })
                    }
                }
            }
        }
        let mut totals = vec![(0.0, false); tallies.len()];
        for (subcell, (measure, dangles)) in tallies.into_iter().enumerate() {
            let total = &mut totals[groups.root(subcell)];
            *total = (total.0 + measure, total.1 | dangles);
        }
        for (rank, carving) in self.carvings.iter_mut().enumerate() {
            carving.facets.retain(|facet| {
                let (measure, dangles) = totals[groups.root(number(rank, facet.subcell))];
                !dangles || measure > CHIP
            });
        }
    }
}
