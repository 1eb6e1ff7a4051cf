//! Clipping one cell by all its primitives, and labelling the parts between them.

use std::ops::Range;
use std::sync::Arc;

use super::arrangement::{BEYOND, ConvexParts, PartFace, mean};
use super::glue::{ALONGSIDE, glue, normal};
use super::layer::CurvedLayer;
use super::shape::{ClippedCell, LabelledParts};
use crate::geometry::levelset::{Label, Rules, Scene};
use crate::geometry::search::{Inclusion, SheetProbe, Sheets, Surface};
use crate::grid::Point;
use crate::linalg::Column;
use crate::problem::space::dot;

/// The most parts of one cell. Some 30 planes in general position make so many.
const MOST_PARTS: usize = 4096;

/// A feature in a cell that the grid is too coarse for, with the number of its level set.
#[derive(Clone, Copy)]
pub(super) enum Unresolved {
    Inclusion(usize, Inclusion),
    /// A layer that bends by more than its thickness. The grid must be finer by this factor.
    Bent(usize, f64),
}

/// What a primitive is like in one cell.
pub(crate) enum LocalPrimitive<'a> {
    /// One surface, with these signed distances from the corners.
    Smooth(Column),
    Sheets(Sheets<'a>),
}

/// A cell with all that is needed to clip it.
pub(crate) struct CellClipper<'a> {
    scene: &'a Scene<'a>,
    /// Over the places in `primitives`.
    rules: &'a Rules,
    /// Each with its places in `surfaces`.
    primitives: Vec<(LocalPrimitive<'a>, Range<usize>)>,
    surfaces: Vec<Surface>,
}

/// A part of the cell, or what lies just beyond one of its faces.
struct SignedRegion {
    /// The part that it is, or adjoins.
    part: usize,
    at: Point,
    /// Whether each surface has negative values there.
    signs: Vec<bool>,
}

/// Memory that is used again from cell to cell.
#[derive(Default)]
pub(crate) struct ClipScratch(ConvexParts);

impl<'a> CellClipper<'a> {
    pub fn new(scene: &'a Scene, rules: &'a Rules, primitives: Vec<LocalPrimitive<'a>>) -> Self {
        let mut surfaces = Vec::with_capacity(primitives.len());
        let with_surfaces = |primitive: LocalPrimitive<'a>| {
            let first = surfaces.len();
            match &primitive {
                &LocalPrimitive::Smooth(distances) => {
                    surfaces.push(Surface { distances, error: 0.0, is_flattened: false });
                }
                LocalPrimitive::Sheets(sheets) => surfaces.extend(sheets.surfaces()),
            }
            (primitive, first..surfaces.len())
        };
        let primitives = primitives.into_iter().map(with_surfaces).collect();
        glue(scene, &mut surfaces);
        Self { scene, rules, primitives, surfaces }
    }

    /// The sub-cells; `None` if there are too many. `seams` has the faces on a seam, as bits.
    pub fn clip(&self, ClipScratch(parts): &mut ClipScratch, seams: u8) -> Option<ClippedCell> {
        let dim = self.scene.grid().dim();
        if let [(LocalPrimitive::Smooth(_), _)] = self.primitives[..]
            && let [Ok(Label::Inside(a)), Ok(Label::Inside(b))] =
                [true, false].map(|sign| self.rules.label(&|_| Some(sign)))
            && let Some(shape) = ClippedCell::by_pattern(dim, &self.surfaces[0].distances, [a, b])
        {
            return Some(shape);
        }
        parts.reset(dim, self.surfaces.iter().map(|surface| &surface.distances));
        let on_corners =
            |at: &Surface| at.distances[..1 << dim].iter().filter(|&&d| d == 0.0).count();
        let is_plain = self.primitives.iter().all(|at| matches!(at.0, LocalPrimitive::Smooth(_)))
            && self.surfaces.iter().all(|surface| on_corners(surface) < dim)
            && !self.rules.may_slit();
        let labelled =
            if is_plain { self.split_as_needed(parts)? } else { self.split_by_all(parts, seams)? };
        let layer = CurvedLayer::among(self.scene, &self.surfaces).map(Arc::new);
        Some(ClippedCell { layer, ..labelled.into_subcells(dim, parts)? })
    }

    /// Splits each part only until the rules give its label. Where many materials meet, that makes
    /// far fewer parts than all their primitives would.
    fn split_as_needed(&self, parts: &mut ConvexParts) -> Option<LabelledParts> {
        let (mut labels, mut signs) = (Vec::with_capacity(2 * parts.len()), Vec::new());
        while labels.len() < parts.len() {
            let part = labels.len();
            signs.clear();
            signs.extend((0..self.surfaces.len()).map(|surface| parts.is_negative(part, surface)));
            match self.rules.label(&|&primitive| signs[primitive]) {
                Ok(label) => labels.push(label),
                Err(crossing) => parts.split(part, crossing),
            }
            (parts.len() <= MOST_PARTS).then_some(())?;
        }
        Some(LabelledParts { labels, walls: vec![None; parts.faces.len()], beyond: [None; 6] })
    }

    /// Splits by every surface. Then all signs are known on both sides of each face, which shows
    /// the slits, and the boundary that lies in a face of the cell.
    fn split_by_all(&self, parts: &mut ConvexParts, seams: u8) -> Option<LabelledParts> {
        for surface in 0..self.surfaces.len() {
            for part in 0..parts.len() {
                if parts.is_negative(part, surface).is_none() {
                    parts.split(part, surface);
                }
            }
            (parts.len() <= MOST_PARTS).then_some(())?;
        }
        let of_part = |part: usize| {
            let signs =
                (0..self.surfaces.len()).map(|at| parts.is_negative(part, at) == Some(true));
            SignedRegion { part, at: parts.middle(part), signs: signs.collect() }
        };
        let mut regions = Vec::from_iter((0..parts.len()).map(of_part));
        // The two regions at each face. Beyond the cell, the surfaces in that face change their signs.
        let pairs = Vec::from_iter(parts.faces.iter().map(|face| {
            let [part, front] = face.parts;
            if front != BEYOND {
                return face.parts;
            }
            let corners = parts.corners(face);
            let holds =
                |at: usize| corners.iter().all(|&corner| parts.height(part, at).at(corner) == 0.0);
            if face.face >= 2 * self.scene.grid().dim() || !(0..self.surfaces.len()).any(holds) {
                return [part; 2];
            }
            let signs = regions[part]
                .signs
                .iter()
                .enumerate()
                .map(|(at, &sign)| sign != holds(at))
                .collect();
            regions.push(SignedRegion { part, at: mean(corners.iter().copied()), signs });
            [part, regions.len() - 1]
        }));
        let signs =
            Vec::from_iter(self.primitives.iter().map(|at| self.signs_of(at, parts, &regions)));
        let label = |region: usize| self.rules.label(&|&at| Some(signs[at][region])).ok();
        let mut labels: Vec<Label> = (0..regions.len()).map(label).collect::<Option<_>>()?;

        let mut beyond = [None; 6];
        let wall = |(&PartFace { face, parts: [_, front], .. }, pair): (&PartFace, [usize; 2])| {
            match pair.map(|region| labels[region]) {
                [Label::Inside(_), Label::Inside(_)] => {
                    self.rules.slit(&|&at| pair.map(|to| signs[at][to]))
                }
                [Label::Inside(_), Label::Outside(set)]
                | [Label::Outside(set), Label::Inside(_)]
                    if front == BEYOND =>
                {
                    beyond[face] = Some(set);
                    // What lies beyond a seam is for the cell at its other end to say.
                    (seams >> face & 1 == 0).then_some(set)
                }
                _ => None,
            }
        };
        let walls = parts.faces.iter().zip(pairs).map(wall).collect();
        labels.truncate(parts.len());
        Some(LabelledParts { labels, walls, beyond })
    }

    /// Whether a primitive is negative in each region.
    fn signs_of(
        &self,
        (primitive, own): &(LocalPrimitive, Range<usize>),
        parts: &ConvexParts,
        regions: &[SignedRegion],
    ) -> Vec<bool> {
        let LocalPrimitive::Sheets(sheets) = primitive else {
            return regions.iter().map(|region| region.signs[own.start]).collect();
        };
        // Regions on the same side of every sheet have one sign, which the deepest of them tells.
        let (mut probes, mut known) = (Vec::<SheetProbe>::new(), Vec::<&[bool]>::new());
        let depth = |probe: &SheetProbe| {
            probe.sides.iter().map(|side| side.1).fold(f64::INFINITY, f64::min)
        };
        let classes =
            Vec::from_iter(regions.iter().map(|&SignedRegion { part, at, ref signs }| {
                let side = |sheet: usize| {
                    (if signs[sheet] { -1.0 } else { 1.0 }, parts.height(part, sheet).at(at).abs())
                };
                let probe = SheetProbe { at, sides: own.clone().map(side).collect() };
                let class = known
                    .iter()
                    .position(|&other| other == &signs[own.clone()])
                    .unwrap_or(known.len());
                if class == known.len() {
                    known.push(&signs[own.clone()]);
                    probes.push(probe);
                } else if depth(&probe) > depth(&probes[class]) {
                    probes[class] = probe;
                }
                class
            }));
        let errors = Vec::from_iter(self.surfaces[own.clone()].iter().map(|surface| surface.error));
        let found = sheets.hold(probes, &errors);
        classes.into_iter().map(|class| found[class]).collect()
    }

    /// The labels whose regions have an edge in the cell, as a wire or a particle of facets has.
    pub fn labels_with_edges(&self) -> impl Iterator<Item = Label> {
        self.rules.regions.iter().filter_map(|(label, region)| {
            let (mut first, mut has_edge) = (None, false);
            region.for_each(&mut |&at| {
                for surface in &self.surfaces[self.primitives[at].1.clone()] {
                    let own = normal(self.scene, surface);
                    has_edge |= dot(own, *first.get_or_insert(own)).abs() < ALONGSIDE;
                }
            });
            has_edge.then_some(*label)
        })
    }

    /// What the search of a primitive found that the grid is too coarse for. `set_of` gives the
    /// level set of each primitive.
    pub(super) fn unresolved(&self, set_of: &dyn Fn(usize) -> usize) -> Option<Unresolved> {
        self.primitives.iter().enumerate().find_map(|(number, (primitive, own))| {
            let LocalPrimitive::Sheets(sheets) = primitive else { return None };
            let (set, surfaces) = (set_of(number), &self.surfaces[own.clone()]);
            // A plane that strays by more than a layer is thick misses the next cell's part of it.
            let bent = |a: &Surface, b: &Surface| {
                let sums = (0..8).map(|c| (a.distances[c] + b.distances[c]).abs());
                let thickness = sums.sum::<f64>() / (8.0 * self.scene.grid().unit());
                let is_layer = dot(normal(self.scene, a), normal(self.scene, b)) < -0.99;
                (a.is_flattened && is_layer && (1e-4..0.25 * a.error).contains(&thickness))
                    .then(|| Unresolved::Bent(set, (a.error / thickness).sqrt()))
            };
            let inclusion = sheets
                .inclusion
                .filter(|found| found.width > self.scene.glue)
                .map(|found| Unresolved::Inclusion(set, found));
            inclusion
                .or_else(|| surfaces.iter().find_map(|a| surfaces.iter().find_map(|b| bent(a, b))))
        })
    }
}
