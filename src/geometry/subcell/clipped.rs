//! All clipped cells, and how their sub-cells connect to those of neighbouring cells.

use super::adjacency::{Adjacency, Adjacent, SharedFace, footprints, strip};
use super::arrangement::{ClippedCell, MOST_SUBCELLS};
use super::candidates::{Candidates, material_of};
use super::clip::{Clipping, clip_cells};
use super::warnings::warnings;
use crate::error::Result;
use crate::geometry::interface::Interface;
use crate::geometry::quadrature::Facet;
use crate::grid::{Index, Lattice, RunSet, Unknown};
use crate::halo::Partition;
use crate::linalg::UnionFind;
use crate::problem::{Detail, Field, Problem};
use crate::warning::Warning;
use crate::{parallel, sort};

/// The largest boundary, in faces of a cell, of a fragment left by two cells' planes disagreeing.
const FRAGMENT: f64 = 0.1;

/// Appends the surface of a cell that is not clipped, and returns its material.
type SurfaceOf<'a> = &'a (dyn Fn(Index, &mut Vec<Facet>) -> usize + Sync);

pub(crate) struct ClippedCells {
    pub cells: RunSet,
    /// The shape of each of `cells` in order, and what each of its sub-cells connects to.
    shapes: Vec<ClippedCell>,
    adjacent: Vec<[Adjacent; MOST_SUBCELLS]>,
    /// The cells that have [`SharedFace::gap_facets`], and the facets of each in order.
    pub with_gaps: RunSet,
    gap_facets: Vec<Vec<Facet>>,
    /// Warnings of features that the grid does not resolve.
    pub warnings: Vec<Warning>,
}

/// The cell beyond a face, if it is in the box.
fn neighbour(lattice: &Lattice, mut cell: Index, face: usize) -> Option<Index> {
    cell[face / 2] = cell[face / 2].checked_add_signed([-1, 1][face % 2])?;
    (cell[face / 2] < lattice.cells()[face / 2]).then_some(cell)
}

/// The faces of a cell that lie inside the box, each with the cell beyond it.
fn neighbours(lattice: Lattice, cell: Index) -> impl Iterator<Item = (usize, Index)> {
    (0..2 * lattice.dim).filter_map(move |face| Some((face, neighbour(&lattice, cell, face)?)))
}

impl ClippedCells {
    pub fn none(lattice: Lattice) -> Self {
        let (cells, with_gaps) = (RunSet::empty(lattice), RunSet::empty(lattice));
        let (shapes, adjacent, gap_facets, warnings) = Default::default();
        Self { cells, shapes, adjacent, with_gaps, gap_facets, warnings }
    }

    pub fn new(problem: &Problem, candidates: &Candidates, partition: &Partition) -> Result<Self> {
        let lattice = partition.lattice;
        let doubtful = candidates.doubtful.iter().map(|at| at.0);
        let (mut clipped, mut crowded, mut features) = (Vec::new(), Vec::new(), Vec::new());
        let mut cells = candidates.certain.union(&RunSet::from_members(lattice, doubtful));
        // An interface on a face needs sub-cells on both sides. A second round clips the far side.
        for is_second in [false, true] {
            let certain = if is_second { &cells } else { &candidates.certain };
            for (cell, clipping) in clip_cells(problem, candidates, &cells, certain)? {
                match clipping {
                    Clipping::Clipped(shape, feature) => {
                        features.extend(feature.map(|feature| (cell, feature)));
                        clipped.push((cell, shape));
                    }
                    Clipping::Crowded => crowded.push(cell),
                    Clipping::Clear => {}
                }
            }
            if is_second || candidates.whole.len() == 1 {
                break;
            }
            let done =
                RunSet::from_members(lattice, clipped.iter().map(|at| at.0).chain(crowded.clone()));
            let beyond = parallel::map_batched(&clipped, 256, |(cell, shape)| {
                let differs = |&(face, other): &(usize, Index)| {
                    let prints = footprints(lattice.dim, shape, face);
                    prints.into_iter().zip(shape.materials).any(|((area, _), own)| {
                        area > strip(shape.error) && own != material_of(&candidates.whole, other)
                    })
                };
                let new = neighbours(lattice, *cell).filter(|at| !done.contains(at.1));
                new.filter(differs).map(|(_, other)| other).collect::<Vec<_>>()
            });
            cells = RunSet::from_members(lattice, beyond.into_iter().flatten());
        }
        sort::by_key(&mut clipped, |&(cell, _)| Unknown::standard(cell).key());
        let (cells, shapes): (Vec<Index>, _) = clipped.into_iter().unzip();
        features.retain(|&(cell, _)| partition.owns(cell));
        crowded.retain(|&cell| partition.owns(cell));
        let warnings = warnings(problem, &partition.ranks, &features, &crowded)?;
        let cells = RunSet::from_members(lattice, cells);
        Ok(Self { cells, shapes, warnings, ..Self::none(lattice) })
    }

    /// Moves out the interfaces of all cells, each with the cell of its first sub-cell.
    pub fn take_interfaces(&mut self) -> Vec<(Index, Interface)> {
        let cells = self.cells.members().zip(&mut self.shapes);
        cells.flat_map(|(cell, at)| at.interfaces.drain(..).map(move |own| (cell, own))).collect()
    }

    /// The shape of a clipped cell, and what each of its sub-cells connects to.
    pub fn get(&self, cell: Index) -> Option<(&ClippedCell, &[Adjacent; MOST_SUBCELLS])> {
        let ordinal = (!self.shapes.is_empty()).then(|| self.cells.ordinal(cell))??;
        Some((&self.shapes[ordinal], &self.adjacent[ordinal]))
    }

    /// The clipped cells that have a sub-cell.
    pub fn active(&self) -> RunSet {
        let cells = self.cells.members().zip(&self.shapes);
        let active = cells.filter(|(_, shape)| !shape.facets.is_empty());
        RunSet::from_members(self.cells.lattice, active.map(|(cell, _)| cell))
    }

    /// The gap facets of a cell, clipped or not.
    pub fn gap_facets(&self, cell: Index) -> &[Facet] {
        let ordinal = (!self.gap_facets.is_empty()).then(|| self.with_gaps.ordinal(cell)).flatten();
        ordinal.map_or(&[], |ordinal| &self.gap_facets[ordinal])
    }

    /// Finds which sub-cells connect, the interfaces on faces, and the gap facets.
    pub fn connect(&mut self, problem: &Problem, surface_of: SurfaceOf) {
        let (lattice, cells) = (self.cells.lattice, self.cells.members().collect::<Vec<_>>());
        // A mesh gets no gap facets, which would add 1% to a coarse cylinder's area. Planes that
        // replace many facets stray up to 0.3 cells, but to both sides alike, so the gaps cancel.
        let is_closed = |(_, set): &(String, Field)| set.function.detail() != Detail::Faceted;
        let closed: Vec<bool> = problem.domain.iter().map(is_closed).collect();
        let of_cell = |&cell: &Index| {
            let own = neighbours(lattice, cell)
                .filter(|&(face, other)| face % 2 == 1 || !self.cells.contains(other));
            let link = |(face, other): (usize, Index)| {
                let pair = if face % 2 == 1 { [cell, other] } else { [other, cell] };
                let look = |face: SharedFace| face.link(self.cells.contains(other));
                (pair, face / 2, self.at_face(pair, face / 2, surface_of, look))
            };
            own.map(link).collect::<Vec<_>>()
        };
        let (links, mut uneven) = (parallel::map_batched(&cells, 64, of_cell), Vec::new());
        self.adjacent = vec![Default::default(); cells.len()];
        for (pair, axis, link) in links.into_iter().flatten() {
            let Adjacency { adjacent, interfaces, is_uneven } = link;
            let [lower, upper] = pair.map(|cell| self.cells.ordinal(cell));
            if let Some(ordinal) = lower {
                self.shapes[ordinal].interfaces.extend(interfaces);
                for (own, bits) in self.adjacent[ordinal].iter_mut().zip(adjacent) {
                    own[2 * axis + 1] = bits;
                }
            }
            if let Some(ordinal) = upper {
                for (b, own) in self.adjacent[ordinal].iter_mut().enumerate() {
                    own[2 * axis] = (0..MOST_SUBCELLS).map(|a| (adjacent[a] >> b & 1) << a).sum();
                }
            }
            uneven.extend((is_uneven && closed.contains(&true)).then_some((pair, axis, adjacent)));
        }
        self.drop_fragments(&cells);
        let of_face = |&(pair, axis, adjacent): &([Index; 2], usize, [u8; MOST_SUBCELLS])| {
            self.at_face(pair, axis, surface_of, |face| {
                [0, 1].map(|side| (pair[side], face.gap_facets(side, &adjacent)))
            })
        };
        let mut found = parallel::map_batched(&uneven, 16, of_face).into_flattened();
        let set_of = |facet: &Facet| facet.surface as usize - Facet::FIRST_LEVEL_SET;
        found.retain_mut(|(_, facets)| {
            facets.retain(|facet| closed.get(set_of(facet)) == Some(&true));
            !facets.is_empty()
        });
        self.with_gaps = RunSet::from_members(lattice, found.iter().map(|at| at.0));
        self.gap_facets = vec![Vec::new(); self.with_gaps.len()];
        for (cell, facets) in found {
            self.gap_facets[self.with_gaps.ordinal(cell).expect("it was listed")].extend(facets);
        }
    }

    /// Calls `look` on the face between a `pair` of cells that follow each other along `axis`.
    fn at_face<R>(
        &self,
        pair: [Index; 2],
        axis: usize,
        surface_of: SurfaceOf,
        look: impl FnOnce(SharedFace) -> R,
    ) -> R {
        let ordinals = pair.map(|cell| self.cells.ordinal(cell));
        let mut unclipped = ClippedCell::default();
        if let Some(side) = ordinals.iter().position(Option::is_none) {
            unclipped.materials.fill(surface_of(pair[side], &mut unclipped.facets));
        }
        let cells =
            ordinals.map(|ordinal| ordinal.map_or(&unclipped, |ordinal| &self.shapes[ordinal]));
        look(SharedFace { dim: self.cells.lattice.dim, axis, cells })
    }

    /// Removes the small groups of sub-cells that end at a face with nothing behind it. They belong
    /// to a body that the next cell approximates differently, and would be singular components.
    fn drop_fragments(&mut self, cells: &[Index]) {
        let lattice = self.cells.lattice;
        let number = |ordinal: usize, subcell: u8| MOST_SUBCELLS * ordinal + usize::from(subcell);
        let mut groups = UnionFind::new(MOST_SUBCELLS * cells.len());
        // For each sub-cell: the measure of its boundary, and whether it ends at such a face.
        let mut tallies = vec![(0.0, false); MOST_SUBCELLS * cells.len()];
        for (ordinal, (&cell, shape)) in cells.iter().zip(&self.shapes).enumerate() {
            for &Interface { subcells: [a, b], across, .. } in &shape.interfaces {
                let next = across
                    .and_then(|axis| self.cells.ordinal(neighbour(&lattice, cell, 2 * axis + 1)?));
                groups.join(number(ordinal, a as u8), number(next.unwrap_or(ordinal), b as u8));
            }
            for facet in &shape.facets {
                let (own, face) = (number(ordinal, facet.subcell), facet.surface as usize);
                let Some(other) = facet.face().and_then(|_| neighbour(&lattice, cell, face)) else {
                    tallies[own].0 +=
                        facet.area(lattice.dim).iter().map(|part| part.abs()).sum::<f64>();
                    continue;
                };
                let bits = self.adjacent[ordinal][usize::from(facet.subcell)][face];
                match (bits, self.cells.ordinal(other)) {
                    (0, _) => tallies[own].1 = true,
                    (_, None) => tallies[own].0 = f64::INFINITY,
                    (bits, Some(other)) => {
                        for subcell in (0..8).filter(|subcell| bits >> subcell & 1 == 1) {
                            groups.join(own, number(other, subcell));
                        }
                    }
                }
            }
        }
        let mut totals = vec![(0.0, false); tallies.len()];
        for (subcell, (measure, dangles)) in tallies.into_iter().enumerate() {
            let total = &mut totals[groups.root(subcell)];
            *total = (total.0 + measure, total.1 | dangles);
        }
        for (ordinal, shape) in self.shapes.iter_mut().enumerate() {
            shape.facets.retain(|facet| {
                let (measure, dangles) = totals[groups.root(number(ordinal, facet.subcell))];
                !dangles || measure > FRAGMENT
            });
        }
    }
}
