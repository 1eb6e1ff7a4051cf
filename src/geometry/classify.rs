//! Sorting the cells by the primitives in them. With none a cell is *whole*, or outside. With one
//! that bounds the domain it is *cut* by the values at its corners. Any other cell is *clipped*.

use super::cube::nonlinearity;
use super::cut::CutCell;
use super::levelset::{Label, LocalLevelSet, Rules, SampledBlock, Scene, slope};
use super::search::{Sheets, candidate_cells, faceted_sheets, hidden_sheets, sharp_cells};
use super::subcell::{CellClipper, ClipScratch, ClippedCell, Doubts, LocalPrimitive};
use crate::error::Result;
use crate::grid::{Index, Run, RunSet, Unknown, has_bit, ones};
use crate::halo::Partition;
use crate::linalg::Column;
use crate::problem::{CellBlock, Csg, Detail, Points, Problem, block_bounds, divided};
use crate::{parallel, sort};

/// A primitive is a plane in a cell if it is linear there to this fraction of its change.
const FLAT: f64 = 1e-6;
/// The search of a cell looks this many cells beyond it.
const SEARCHED: f64 = 3.1;
/// What lies beyond a face is sampled this many cells from it.
const BEYOND_FACE: f64 = 1e-3;
/// The side of the blocks in which many primitives are searched.
const SEARCHED_BLOCK: usize = 4;

/// The cells of one block, or of all.
#[derive(Default)]
pub(super) struct Classified {
    /// Runs of whole cells, each with its material and its line.
    pub whole: Vec<(usize, usize, Run)>,
    pub cut: Vec<CutCell>,
    pub clipped: Vec<(Index, ClippedCell)>,
    pub doubts: Doubts,
}

/// The cells in which a primitive may hide something from the nodes, sorted by primitive and cell.
struct Candidates(Vec<(usize, Index)>);

impl Candidates {
    fn new(scene: &Scene, blocks: &[(CellBlock, Rules)]) -> Self {
        let search = |block: CellBlock, rules: &Rules, all: &mut Vec<(usize, Index)>| {
            for number in rules.primitives() {
                let function = &*scene.primitives[number].function;
                let cells = match function.detail() {
                    Detail::Faceted => sharp_cells(function, scene.grid(), block, scene.glue),
                    Detail::Free if !scene.is_nodal => {
                        candidate_cells(function, scene.grid(), block)
                    }
                    _ => Vec::new(),
                };
                all.extend(cells.into_iter().map(|cell| (number, cell)));
            }
        };
        let mut all = parallel::flat_map(blocks, |&(block, ref rules)| {
            let mut all = Vec::new();
            if scene.is_crowded(rules) {
                // A search costs far more than bounds, which leave few primitives in a smaller block.
                divided(block, SEARCHED_BLOCK)
                    .for_each(|part| search(part, &scene.narrowed(rules, part, 0), &mut all));
            } else {
                search(block, rules, &mut all);
            }
            all
        });
        sort::by_key(&mut all, Self::key);
        Self(all)
    }

    fn key(&(primitive, cell): &(usize, Index)) -> u128 {
        (primitive as u128) << 96 | Unknown::standard(cell).key() >> 32
    }

    fn within(&self, primitive: usize, [first, end]: CellBlock) -> impl Iterator<Item = Index> {
        let [from, to] = [first, end.map(|i| i - 1)].map(|cell| Self::key(&(primitive, cell)));
        let later = &self.0[self.0.partition_point(|at| Self::key(at) < from)..];
        let cells = later.iter().take_while(move |at| Self::key(at) <= to).map(|at| at.1);
        cells.filter(move |cell| (0..3).all(|axis| (first[axis]..end[axis]).contains(&cell[axis])))
    }
}

/// The lines of a block that this rank samples, each as its first cell.
fn lines(partition: &Partition, [first, end]: CellBlock) -> impl Iterator<Item = Index> {
    let all =
        (first[2]..end[2]).flat_map(move |k| (first[1]..end[1]).map(move |j| [first[0], j, k]));
    let (axis, rank) = (partition.lattice.slab_axis(), partition.ranks.number());
    all.filter(move |cell| partition.is_near(rank, cell[axis], Partition::SAMPLED))
}

/// The runs of the set bits, counted from `first`.
fn runs(mut bits: u64, first: usize) -> impl Iterator<Item = Run> {
    std::iter::from_fn(move || {
        let start = (bits != 0).then(|| bits.trailing_zeros())?;
        let end = start + (bits >> start).trailing_ones();
        bits &= u64::MAX.checked_shl(end).unwrap_or(0);
        Some(Run::new(first + start as usize, first + end as usize))
    })
}

/// The cells that may hold some of the domain, and those of them that may hold boundary, from the
/// signs at the nodes alone. It serves to estimate the size of a problem.
pub(crate) fn census(problem: &Problem, partition: &Partition) -> Result<[RunSet; 2]> {
    let (scene, lattice) = (Scene::new(problem, false), partition.lattice);
    let found = parallel::map(scene.blocks(partition), |(block, rules)| {
        let mut found = Classified::default();
        let sampled = (!rules.regions.is_empty())
            .then(|| SampledBlock::new(&scene, block, &rules, &|_| Vec::new()));
        let others = found.add_whole(partition, block, &rules, sampled.transpose()?.as_ref());
        Ok((found.whole, others))
    });
    let (whole, others): (Vec<_>, Vec<_>) = found.into_iter().collect::<Result<_>>()?;
    let others = RunSet::from_members(lattice, others.into_iter().flatten());
    let active =
        RunSet::from_runs(lattice, whole.iter().flatten().map(|&(_, line, run)| (line, run)));
    let active = active.union(&others);
    let boundary_cells = others.union(&active.at_the_box());
    Ok([active, boundary_cells])
}

impl Classified {
    /// Sorts all cells that this rank samples, and clips those that need it.
    pub fn new(
        scene: &Scene,
        partition: &Partition,
        blocks: &[(CellBlock, Rules)],
    ) -> Result<Self> {
        let candidates = Candidates::new(scene, blocks);
        let found = parallel::map(blocks.iter().enumerate(), |(number, &(block, ref rules))| {
            let mut found = Self::default();
            if rules.regions.is_empty() {
                found.add_whole(partition, block, rules, None);
                return Ok(found);
            }
            let doubtful = |primitive| candidates.within(primitive, block).collect();
            let sampled = SampledBlock::new(scene, block, rules, &doubtful)?;
            let others = found.add_whole(partition, block, rules, Some(&sampled));
            let scratch = ClipScratch::default();
            let mut sorter =
                CellSorter { partition, candidates: &candidates, number, sampled, scratch, found };
            others.into_iter().for_each(|cell| sorter.add(cell));
            Ok(sorter.finish())
        });
        let mut all = Self::default();
        for found in found {
            let Self { whole, cut, clipped, doubts } = found?;
            all.whole.extend(whole);
            all.cut.extend(cut);
            all.clipped.extend(clipped);
            all.doubts.extend(doubts);
        }
        Ok(all)
    }

    /// The material of each run of whole cells, and of each other sub-cell.
    pub fn materials(&self) -> impl Iterator<Item = usize> {
        let clipped =
            self.clipped.iter().flat_map(|(_, shape)| &shape.subcells).map(|at| at.material);
        self.whole
            .iter()
            .map(|at| at.0)
            .chain(self.cut.iter().map(|at| at.material as usize))
            .chain(clipped)
    }

    /// Adds the cells of a block that its `signs` show to be whole, and returns those that they
    /// leave open. With no signs, the `rules` are the same all over the block.
    fn add_whole(
        &mut self,
        partition: &Partition,
        block: CellBlock,
        rules: &Rules,
        signs: Option<&SampledBlock>,
    ) -> Vec<Index> {
        let mut others = Vec::new();
        for first @ [i, j, k] in
            lines(partition, block).take_while(|_| signs.is_some() || !rules.otherwise.is_outside())
        {
            let line = partition.lattice.line(first);
            let mut add = |label: Label, run: Run| match label {
                Label::Inside(material) => self.whole.push((material, line, run)),
                Label::Outside(_) => {}
            };
            let Some(signs) = signs else {
                add(rules.otherwise, Run::new(i, block[1][0]));
                continue;
            };
            let open = signs.sort_line(signs.line(first), &mut |label, bits| {
                runs(bits, i).for_each(|run| add(label, run))
            });
            others.extend(ones(open).map(|along| [i + along, j, k]));
        }
        others
    }
}

/// Sorts the cells of one block that have a surface in or near them.
struct CellSorter<'a> {
    partition: &'a Partition,
    candidates: &'a Candidates,
    /// The number of the block.
    number: usize,
    sampled: SampledBlock<'a>,
    scratch: ClipScratch,
    found: Classified,
}

impl CellSorter<'_> {
    fn add(&mut self, cell: Index) {
        let (scene, grid) = (self.sampled.scene, self.sampled.scene.grid());
        let rules = self.sampled.rules.given(&mut |place| self.sampled.is_negative_in(place, cell));
        let places = rules.primitives();
        // The primitives that are to be searched, in the quickest form that is right near the cell.
        let searched = Vec::from_iter(places.iter().filter_map(|&place| {
            let (number, block) = (self.sampled.sampled[place].number, [cell, cell.map(|i| i + 1)]);
            let function = self
                .candidates
                .within(number, block)
                .next()
                .map(|_| &*scene.primitives[number].function)?;
            Some((place, function, function.near(grid, block_bounds(grid, block, SEARCHED))))
        }));
        let mut sheets: Vec<(usize, Sheets)> = Vec::new();
        for (place, function, near) in &searched {
            let set = LocalLevelSet { function: near.as_deref().unwrap_or(*function), grid, cell };
            let is_faceted = function.detail() == Detail::Faceted;
            let found =
                if is_faceted { faceted_sheets(set, scene.glue) } else { hidden_sheets(set) };
            self.found.doubts.crowded.extend((is_faceted && found.is_none()).then_some(cell));
            sheets.extend(found.filter(|sheets| sheets.len() > 0).map(|sheets| (*place, sheets)));
        }
        let rules = rules.given(&mut |place| match sheets.iter().any(|at| at.0 == place) {
            true => None,
            false => self.sign_of(place, cell),
        });
        let is_seam = |face: &usize| self.partition.is_seam(cell, face / 2, face % 2);
        let seams = (0..2 * grid.dim()).filter(is_seam).map(|face| 1 << face).sum();
        let places = rules.primitives();
        match places[..] {
            [] => return self.add_whole(cell, rules.otherwise),
            [place]
                if sheets.iter().all(|at| at.0 != place)
                    && self.add_cut(cell, place, &rules, seams) =>
            {
                return;
            }
            _ => {}
        }
        let local = |&place: &usize| match sheets.iter().position(|at| at.0 == place) {
            Some(at) => LocalPrimitive::Sheets(sheets.swap_remove(at).1),
            None => LocalPrimitive::Smooth(self.sampled.distances(place, cell)),
        };
        let primitives = places.iter().map(local).collect();
        let rules =
            rules.substitute(&mut |place| Csg::Primitive(places.partition_point(|at| at < place)));
        let clipper = CellClipper::new(scene, &rules, primitives);
        let shape = clipper.clip(&mut self.scratch, seams).unwrap_or_else(|| {
            self.found.doubts.crowded.push(cell);
            ClippedCell::filled(grid.dim(), self.label_at_centre(cell))
        });
        if self.partition.owns(cell) {
            let set_of = |at: usize| self.sampled.sampled[places[at]].primitive.level_set;
            self.found.doubts.note(cell, self.number, &clipper, &shape, &set_of);
        }
        self.found.clipped.push((cell, shape));
    }

    /// Whether a primitive is negative all over a cell, or nowhere in it. `None` if its surface
    /// crosses the cell, or comes within the glue of it.
    fn sign_of(&mut self, place: usize, cell: Index) -> Option<bool> {
        let (scene, values) = (self.sampled.scene, self.sampled.values(place, cell));
        let (is_negative, near) = (values[0] < 0.0, glued_within(scene, &values));
        if values.iter().all(|&value| (value < 0.0) == is_negative && value.abs() >= near) {
            return Some(is_negative);
        }
        // Where two bodies within one primitive touch on a face of the cell, it is zero there but
        // negative beyond. They are joined, as they would be anywhere else.
        let (primitive, grid) = (self.sampled.sampled[place].primitive, scene.grid());
        let is_zero_on = |&face: &usize| {
            let is_on = |c: usize| has_bit(c, face / 2) == (face % 2 == 1);
            (0..8).all(|c| if is_on(c) { values[c].abs() < near } else { values[c] <= -near })
        };
        let face = (0..2 * grid.dim())
            .find(is_zero_on)
            .filter(|_| primitive.is_formula && !scene.is_nodal)?;
        let mut beyond = [0.5; 3];
        beyond[face / 2] = [-BEYOND_FACE, 1.0 + BEYOND_FACE][face % 2];
        let set = LocalLevelSet { function: &*primitive.function, grid, cell };
        (set.values([beyond])[0] <= -near).then_some(true)
    }

    fn add_whole(&mut self, cell: Index, label: Label) {
        if let Label::Inside(material) = label {
            self.found.whole.push((
                material,
                self.partition.lattice.line(cell),
                Run::new(cell[0], cell[0] + 1),
            ));
        }
    }

    /// Adds a cell with one primitive, if that has the domain on just one side. A surface that may
    /// lie in one of the `seams` is left to the clipper, since the other end has a say in it.
    fn add_cut(&mut self, cell: Index, place: usize, rules: &Rules, seams: u8) -> bool {
        let (sign, material, set) = match [true, false].map(|sign| rules.label(&|_| Some(sign))) {
            [Ok(Label::Inside(material)), Ok(Label::Outside(set))] => (1.0, material, set),
            [Ok(Label::Outside(set)), Ok(Label::Inside(material))] => (-1.0, material, set),
            _ => return false,
        };
        let values = self.sampled.values(place, cell).map(|value| sign * value + 0.0);
        if seams != 0
            && values.iter().any(|at| at.abs() < glued_within(self.sampled.scene, &values))
        {
            return false;
        }
        let [primitive, level_set, material] =
            [self.sampled.sampled[place].number, set, material].map(|at| at as u32);
        self.found.cut.push(CutCell {
            cell,
            values,
            primitive,
            level_set,
            material,
            is_flat: false,
        });
        true
    }

    fn label_at_centre(&self, cell: Index) -> Label {
        let SampledBlock { scene, rules, sampled, .. } = &self.sampled;
        let value = |place: usize| {
            let function = &*sampled[place].primitive.function;
            LocalLevelSet { function, grid: scene.grid(), cell }.values([[0.5; 3]])[0]
        };
        rules.given(&mut |place| Some(value(place) < 0.0)).otherwise
    }

    /// Marks the cut cells in which the primitive is a plane. A sphere's formula may be linear at the
    /// corners too, so the centre decides.
    fn finish(mut self) -> Classified {
        let (scene, grid) = (self.sampled.scene, self.sampled.scene.grid());
        for sampled in self.sampled.sampled.iter().filter(|_| !scene.is_nodal) {
            let function = &*sampled.primitive.function;
            let tolerance = FLAT.max(4.0 * function.rounding() / grid.unit());
            let is_own = |at: &&mut CutCell| {
                at.primitive as usize == sampled.number && function.detail() != Detail::Sampled
            };
            let cells = self.found.cut.iter_mut().filter(is_own);
            let cells = Vec::from_iter(cells.filter(|at| nonlinearity(&at.values) < tolerance));
            let at = Vec::from_iter(cells.iter().map(|at| grid.point(at.cell, [0.5; 3])));
            let mut values = vec![0.0; at.len()];
            function.at(Points { grid, at: &at, normals: &[] }, &mut values);
            for (CutCell { values: psi, is_flat, .. }, centre) in cells.into_iter().zip(values) {
                let change = psi.iter().fold(0.0, |most, value| (value - psi[0]).abs().max(most));
                *is_flat =
                    (centre.abs() - psi[0].midpoint(psi[7]).abs()).abs() < tolerance * change;
            }
        }
        self.found
    }
}

/// The value under which a primitive with these values at the corners may be within the glue of zero.
fn glued_within(scene: &Scene, values: &Column) -> f64 {
    // The slope at a corner may be somewhat above the mean.
    2.0 * scene.glue * slope(scene, values)
}
