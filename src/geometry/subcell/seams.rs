//! The sub-cells that meet across a periodic seam.
//!
//! Those of one material share their DoFs. Two materials cannot, and no row can couple the two ends
//! of the box. So the last cell gets a *skin*: a sub-cell of the material beyond the seam, of next to
//! no thickness. It shares that material's DoFs, and the interface is an ordinary one within the cell.

use std::array::from_fn;

use super::adjacency::{Meeting, Overlap, SharedFace};
use super::clipped::{ClippedCells, Unclipped};
use super::shape::{ClippedCell, ClippedSubCell, MOST_SUBCELLS};
use crate::error::Result;
use crate::geometry::interface::Interface;
use crate::geometry::quadrature::Facet;
use crate::grid::{Index, Point, RunSet};
use crate::halo::{HALO, Partition};
use crate::problem::{Points, Problem};
use crate::warning::Warning;

/// The thickness of a skin, in cells.
const SKIN: f64 = 1e-10;
/// An interface on less of a face than this gets no skin, whose volume would be all rounding.
const LEAST_SKIN: f64 = 1e-6;
/// The two sides of a seam match if they differ on less of a face than this.
const MATCHING: f64 = 0.05;

/// Two sub-cells that meet across a seam.
pub(crate) struct SeamPair {
    pub axis: usize,
    /// The cell of each and its number there. The first lies at the upper end of the box.
    pub subcells: [(Index, usize); 2],
}

/// The pairs of cells across the seam of an axis, of which one or both are `active`.
fn faces(active: &RunSet, axis: usize) -> Vec<[Index; 2]> {
    let last = active.lattice.cells()[axis] - 1;
    let at = |cell: Index, index: usize| from_fn(|i| if i == axis { index } else { cell[i] });
    let firsts = active.layer(axis, 0);
    let lasts = RunSet::from_members(active.lattice, firsts.members().map(|cell| at(cell, last)));
    lasts.union(&active.layer(axis, last)).members().map(|cell| [cell, at(cell, 0)]).collect()
}

/// The last cells before a seam that have one material, and may meet another across it.
/// `material_of` gives `None` for a clipped cell.
pub(crate) fn seam_interfaces(
    partition: &Partition,
    active: &RunSet,
    material_of: &dyn Fn(Index) -> Option<usize>,
) -> RunSet {
    let axes = (0..active.lattice.dim).filter(|&axis| partition.periodic[axis]);
    let differ = |cells: &[Index; 2]| {
        let [last, first] = cells.map(material_of);
        cells.iter().all(|&cell| active.contains(cell)) && last.is_some() && last != first
    };
    RunSet::from_members(
        active.lattice,
        axes.flat_map(|axis| faces(active, axis)).filter(differ).map(|[last, _]| last),
    )
}

impl ClippedCells {
    /// Pairs the sub-cells across all seams, and warns of what is not periodic. The cells of
    /// [`seam_interfaces`] must be clipped.
    pub fn join_seams(
        &mut self,
        problem: &Problem,
        (partition, active): (&Partition, &RunSet),
        unclipped: Unclipped,
    ) -> Result<(Vec<SeamPair>, Vec<Warning>)> {
        let (grid, ranks) = (&problem.grid, &partition.ranks);
        let (mut pairs, mut warnings, mut gaps, mut skins) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for axis in (0..grid.dim()).filter(|&axis| partition.periodic[axis]) {
            let (mut has_alike, mut unlike, mut ends) = (false, None, None);
            let is_held = |cell: &Index| {
                partition.is_near(ranks.number(), cell[partition.lattice.slab_axis()], HALO)
            };
            for cells in faces(active, axis).into_iter().filter(|cells| cells.iter().all(is_held)) {
                let (is_own, [i, j, k]) = (partition.owns(cells[0]), cells[0]);
                self.at_face(cells, axis, unclipped, |face: SharedFace| {
                    let Meeting { overlaps, gaps: own } = face.meeting();
                    for Overlap { subcells: [a, b], interface } in overlaps {
                        let Some(facets) = interface else {
                            pairs.push(SeamPair { axis, subcells: [(cells[0], a), (cells[1], b)] });
                            has_alike |= is_own;
                            continue;
                        };
                        let [near, far] = [
                            face.cells[0].subcells[a].material,
                            face.cells[1].subcells[b].material,
                        ];
                        if is_own
                            && near != far
                            && face.area(&facets) > MATCHING
                            && face.known_wall(0).is_none()
                        {
                            unlike.get_or_insert([i, j, k, near.max(far) - 1]);
                        }
                        if face.area(&facets) > LEAST_SKIN {
                            skins.push((
                                SeamPair { axis, subcells: [(cells[0], a), (cells[1], b)] },
                                far,
                                facets,
                            ));
                        }
                    }
                    for (side, facets) in own.into_iter().enumerate().filter(|at| !at.1.is_empty())
                    {
                        if face.known_wall(side).is_some() || face.area(&facets) <= MATCHING {
                            gaps.push((cells[side], facets));
                        } else if is_own {
                            let at = facets[0].centre(grid.dim());
                            let place = |side: usize| {
                                grid.point(
                                    cells[side],
                                    from_fn(|i| if i == axis { 1.0 - side as f64 } else { at[i] }),
                                )
                            };
                            ends.get_or_insert([place(side), place(1 - side)]);
                        }
                    }
                });
            }
            // Materials that differ all along the seam are a laminate, and need no warning.
            let has_alike = ranks.any(has_alike)?;
            if let Some([i, j, k, material]) = ranks.first(unlike)?.filter(|_| has_alike) {
                let at = grid.point([i, j, k], [0.5; 3])[..grid.dim()].to_vec();
                warnings.push(Warning::MaterialNotPeriodic {
                    name: problem.material_name(material),
                    at,
                });
            }
            warnings.extend(ranks.first(ends)?.and_then(|ends| not_periodic(problem, ends)));
        }
        self.add_gap_facets(gaps);
        pairs.extend(self.add_skins(skins));
        Ok((pairs, warnings))
    }

    /// For each pair of sub-cells of two materials, adds a skin of the second's material on the
    /// facets that they share. Returns the pairs of each skin and that second sub-cell.
    fn add_skins(&mut self, skins: Vec<(SeamPair, usize, Vec<Facet>)>) -> Vec<SeamPair> {
        let (lattice, mut pairs) = (self.cells.lattice, Vec::new());
        for (SeamPair { axis, subcells: [(cell, near), far] }, material, facets) in skins {
            let ordinal =
                self.cells.ordinal(cell).expect("the last cell at a seam interface is clipped");
            let shape = &mut self.shapes[ordinal];
            if shape.subcells.len() < MOST_SUBCELLS {
                let skin = add_skin(shape, lattice.dim, axis, material, &facets);
                self.interfaces.push((
                    cell,
                    Interface { subcells: [near, skin], across: None, is_end: false, facets },
                ));
                pairs.push(SeamPair { axis, subcells: [(cell, skin), far] });
            }
        }
        pairs
    }
}

/// Adds a sub-cell of a `material` that is a prism on some facets of the cell's upper face along
/// `axis`, and returns its number. Its other facets are neither boundary nor open.
fn add_skin(
    shape: &mut ClippedCell,
    dim: usize,
    axis: usize,
    material: usize,
    top: &[Facet],
) -> usize {
    let number = shape.subcells.len();
    shape.subcells.push(ClippedSubCell { material, ..ClippedSubCell::default() });
    let lower = |mut at: Point| {
        at[axis] -= SKIN;
        at
    };
    for &Facet { vertices: [a, b, c], .. } in top {
        let [p, q, r] = [a, b, c].map(lower);
        let all: &[[Point; 3]] = match dim {
            1 => &[[a, b, c], [p, [p[0] - 1.0, 0.0, 0.0], p]],
            2 => &[[a, b, a], [b, q, b], [q, p, q], [p, a, p]],
            _ => &[
                [a, b, c],
                [p, r, q],
                [a, p, q],
                [a, q, b],
                [b, q, r],
                [b, r, c],
                [c, r, p],
                [c, p, a],
            ],
        };
        let (surface, subcell) = (Facet::INTERFACE as u32, number as u8);
        shape.facets.extend(all.iter().map(|&vertices| Facet {
            vertices,
            surface,
            whole_face: false,
            subcell,
        }));
    }
    number
}

/// The warning for a point of a seam that is inside on one side, and outside on the other.
fn not_periodic(problem: &Problem, [inside, outside]: [Point; 2]) -> Option<Warning> {
    let grid = &problem.grid;
    let values = problem.domain.iter().map(|(_, set)| {
        let mut values = [0.0; 2];
        set.function.at(Points { grid, at: &[inside, outside], normals: &[] }, &mut values);
        (values[1] - values[0]) / values[0].abs().max(values[1].abs()).max(f64::MIN_POSITIVE)
    });
    let (set, _) = values.enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
    let [inside, outside] = [inside, outside].map(|at| at[..grid.dim()].to_vec());
    Some(Warning::LevelSetNotPeriodic { level_set: problem.level_set_name(set), inside, outside })
}
