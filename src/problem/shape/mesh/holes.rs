//! Closes the holes of a mesh, and tells them from cracks and from open sheets.
//!
//! The open edges form loops, called rims as in the messages. The winding number is 1/2 across a
//! lone hole, so a lid there makes it a whole number again. A rim that runs beside another is a
//! crack and gets no lid: the patches on its two sides enclose something only together.

use std::collections::HashMap;

use super::stitch::{SurfacePatch, is_flat};
use crate::error::{Error, Result, coordinates, number};
use crate::grid::Point;
use crate::problem::shape::facet::{LID, LineSegment, ShapeFacet, Tagged, Triangle, normal};
use crate::problem::shape::tree::BoxTree;
use crate::problem::space::{Bounds, norm, step, sub};

/// The widest crack, as a fraction of the rim's own width.
const CRACK: f64 = 0.1;
/// A patch is an open sheet if its vector area is over this fraction of its area. A hemisphere has
/// 1/2, and half a tube 0.64.
const SHEET: f64 = 0.55;
/// A rim under this fraction of its patch's width gets a lid however crumpled it is.
const PINHOLE: f64 = 0.02;

/// The patches that enclose something, with lids on their holes.
#[derive(Default)]
pub(super) struct Closed {
    pub shells: Vec<SurfacePatch>,
    /// Whether cracks remain. There is then one shell, which holds everything.
    pub cracked: bool,
    /// The lids of a mesh that is only a curved sheet. It has an inside in a box that they miss.
    pub lids: Vec<Triangle>,
    pub warnings: Vec<String>,
}

/// A closed chain of open edges.
struct BoundaryLoop {
    patch: usize,
    edges: Vec<LineSegment>,
    bounds: Bounds,
}

pub(super) fn close(name: &str, mut patches: Vec<SurfacePatch>) -> Result<Closed> {
    let mut rims = Vec::new();
    for (patch, SurfacePatch { open_edges, .. }) in patches.iter().enumerate() {
        for edges in chains(open_edges) {
            rims.push(BoundaryLoop { patch, bounds: Bounds::of(edges.as_flattened()), edges });
        }
    }
    let (cracks, mut holes) = cracks_and_holes(&rims, &patches);

    // Cracked patches enclose a volume only together, so all are kept or all are left out.
    let mut cracked = vec![false; patches.len()];
    cracks.iter().for_each(|rim| cracked[rim.patch] = true);
    let pieces = patches.iter().zip(&cracked).filter(|(_, cracked)| **cracked);
    let pieces_are_sheet = is_sheet(pieces.flat_map(|(patch, _)| &patch.facets));
    let sheet = |(patch, &cracked): (&SurfacePatch, &bool)| match cracked {
        true => pieces_are_sheet,
        false => !patch.open_edges.is_empty() && (is_sheet(&patch.facets) || patch.is_flat()),
    };
    let sheets: Vec<bool> = patches.iter().zip(&cracked).map(sheet).collect();
    let mut kept: Vec<bool> =
        (0..patches.len()).map(|i| !sheets[i] && (cracked[i] || !patches[i].is_flat())).collect();
    let only_sheets = !kept.contains(&true);
    if only_sheets {
        kept = (0..patches.len()).map(|i| !cracked[i] && !patches[i].is_flat()).collect();
    }
    if !kept.contains(&true) {
        return Err(no_inside(name, rims.first().map(|rim| rim.edges[0])));
    }

    let mut closed =
        Closed { cracked: !cracks.is_empty() && !pieces_are_sheet, ..Closed::default() };
    let strays = (0..patches.len()).filter(|&i| sheets[i] && !kept[i]).map(|i| &patches[i].facets);
    closed.warnings.extend(strays.clone().next().map(|facets| {
        format!(
            "{name} has loose triangles that enclose nothing and are left out: {} in all, such as the one at {}",
            strays.map(Vec::len).sum::<usize>(),
            coordinates(&facets[0].facet[0])
        )
    }));
    holes.retain(|rim| kept[rim.patch]);
    closed.warnings.extend(bridged(name, "holes", &holes));
    closed.warnings.extend(bridged(name, "cracks", &cracks).filter(|_| closed.cracked));
    for rim in holes {
        let lid = rim.lid().map(|facet| Tagged { facet, shell: 0, group: LID });
        patches[rim.patch].facets.extend(lid);
        closed.lids.extend(rim.lid().filter(|_| only_sheets));
    }
    closed.shells =
        patches.into_iter().zip(kept).filter(|(_, kept)| *kept).map(|(patch, _)| patch).collect();
    if closed.cracked {
        let facets = closed.shells.drain(..).flat_map(|patch| patch.facets).collect();
        closed.shells.push(SurfacePatch { facets, branched: true, ..SurfacePatch::default() });
    }
    Ok(closed)
}

/// The refusal of a mesh that encloses nothing.
pub(super) fn no_inside(name: &str, open_edge: Option<LineSegment>) -> Error {
    Error::Invalid(match open_edge {
        None => format!("{name} has no triangles that enclose a volume"),
        Some([from, to]) => format!(
            "{name} is an open sheet, not a closed (watertight) surface, so it has no inside: its \
             rim runs from {} to {}, and on",
            coordinates(&from),
            coordinates(&to)
        ),
    })
}

fn bridged(name: &str, kind: &str, rims: &[&BoundaryLoop]) -> Option<String> {
    let widest = rims.iter().max_by(|a, b| a.width().total_cmp(&b.width()))?;
    Some(format!(
        "{name} is not watertight, and its {kind} were bridged: {} edges are open, and the widest \
         rim is {} across and passes through {}",
        rims.iter().map(|rim| rim.edges.len()).sum::<usize>(),
        number(widest.width()),
        coordinates(&widest.edges[0][0])
    ))
}

fn cracks_and_holes<'a>(
    rims: &'a [BoundaryLoop],
    patches: &[SurfacePatch],
) -> (Vec<&'a BoundaryLoop>, Vec<&'a BoundaryLoop>) {
    let tagged = |rim: &'a BoundaryLoop| rim.edges.iter().map(|&edge| (edge, rim.patch));
    let edges: Vec<_> = rims.iter().flat_map(tagged).collect();
    let edges = BoxTree::new(&edges, |(edge, _)| edge.bounds());
    let mut widths = vec![0.0; patches.len()];
    for (i, patch) in patches.iter().enumerate().filter(|(_, patch)| !patch.open_edges.is_empty()) {
        let boxes = patch.facets.iter().map(|tagged| tagged.facet.bounds());
        widths[i] = norm(boxes.fold(Bounds::EMPTY, Bounds::join).sides());
    }
    rims.iter().partition(|rim| {
        let limit = (CRACK * rim.width()).powi(2);
        let is_faced = |&&[from, to]: &&LineSegment| {
            let middle = step(from, 0.5, sub(to, from));
            let gap = |(edge, patch): &(LineSegment, usize), best| match *patch == rim.patch {
                true => best,
                false => edge.distance_squared(middle, best),
            };
            edges.nearest(middle, limit, gap) < limit
        };
        let sample = || rim.edges.iter().step_by(rim.edges.len().div_ceil(64));
        2 * sample().filter(is_faced).count() > sample().count()
            || (rim.width() > PINHOLE * widths[rim.patch] && rim.is_slit())
    })
}

impl BoundaryLoop {
    fn width(&self) -> f64 {
        norm(self.bounds.sides())
    }

    /// A cone from the middle of the rim, wound as its patch is. If the rim is flat but not
    /// convex, the triangles that overhang it cancel.
    fn lid(&self) -> impl Iterator<Item = Triangle> + Clone {
        let (first, fraction) = (self.edges[0][0], 1.0 / self.edges.len() as f64);
        let middle =
            self.edges.iter().fold(first, |sum, edge| step(sum, fraction, sub(edge[0], first)));
        self.edges.iter().map(move |&[from, to]| [middle, to, from])
    }

    /// Whether the rim doubles back along a curve, so that its lid would be a cut through the body.
    fn is_slit(&self) -> bool {
        let (spanned, area) = areas(self.lid());
        spanned < (0.5 * area).min(CRACK * self.width().powi(2)) && !is_flat(self.lid(), 1e-3)
    }
}

/// The length of the vector area, which is the area for a plane and 0 if closed, and the area.
fn areas(triangles: impl Iterator<Item = Triangle>) -> (f64, f64) {
    let add = |(sum, area), normal| (step(sum, 1.0, normal), area + norm(normal));
    let (sum, area) = triangles.map(|triangle| normal(&triangle)).fold(([0.0; 3], 0.0), add);
    (0.5 * norm(sum), 0.5 * area)
}

fn is_sheet<'a>(facets: impl IntoIterator<Item = &'a Tagged<Triangle>>) -> bool {
    let (one_way, area) = areas(facets.into_iter().map(|tagged| tagged.facet));
    one_way > SHEET * area
}

/// Sorts edges into chains that close and pass through no point twice.
fn chains(edges: &[LineSegment]) -> Vec<Vec<LineSegment>> {
    let key = |point: Point| point.map(f64::to_bits);
    // A one-sided patch may have to walk an edge backward, so those come last.
    let mut ways: HashMap<_, Vec<(usize, usize)>> = HashMap::new();
    for end in [1, 0] {
        for (number, edge) in edges.iter().enumerate() {
            ways.entry(key(edge[end])).or_default().push((number, 1 - end));
        }
    }
    let (mut chains, mut walked) = (Vec::new(), vec![false; edges.len()]);
    for start in edges {
        let (mut at, mut path, mut passed) = (start[0], Vec::new(), HashMap::new());
        while let Some((number, end)) = ways.get_mut(&key(at)).and_then(Vec::pop) {
            if std::mem::replace(&mut walked[number], true) {
                continue;
            }
            passed.insert(key(at), path.len());
            path.push([at, edges[number][end]]);
            at = edges[number][end];
            if let Some(&first) = passed.get(&key(at)) {
                let chain: Vec<LineSegment> = path.split_off(first);
                for edge in &chain {
                    passed.remove(&key(edge[0]));
                }
                chains.push(chain);
            }
        }
    }
    chains
}
