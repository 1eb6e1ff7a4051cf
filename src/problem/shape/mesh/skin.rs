//! Finds the cavities of a mesh, and its skin: the facets that have the solid on one side only.

use super::stitch::SurfacePatch;
use crate::error::coordinates;
use crate::grid::Point;
use crate::parallel;
use crate::problem::shape::facet::{LID, ShapeFacet, Tagged, Triangle, centre, normal};
use crate::problem::shape::scan::Shells;
use crate::problem::shape::solid::Solid;
use crate::problem::shape::tree::BoxTree;
use crate::problem::space::{Bounds, clip, cross, dot, norm, step, sub};

/// How many triangles are tried to see whether shells pass through themselves. An overlap that
/// they all miss is still inside; only the distance near it is short.
const SAMPLES: usize = 1024;

/// Sets the cavities and the skin of a solid whose shells are `patches`.
pub(super) fn find(solid: &mut Solid<Triangle>, patches: &[SurfacePatch]) {
    let tangled = tangled(&solid.shells, patches, solid.rounding);
    if patches.len() > 1 || tangled.contains(&true) {
        let parts = parts(&solid.shells, &tangled, solid.rounding);
        if patches.len() > 1 {
            find_cavities(solid, &parts, patches);
        }
        solid.skin = skin(&solid.shells, &parts, solid.rounding);
    }
}

/// Whether each shell may touch itself or pass through itself.
fn tangled(shells: &Shells<Triangle>, patches: &[SurfacePatch], rounding: f64) -> Vec<bool> {
    let mut tangled: Vec<bool> = patches.iter().map(|patch| patch.branched).collect();
    let all = shells.facets.items();
    let lids = all.iter().filter(|tagged| tagged.group == LID).take(SAMPLES);
    for tagged in all.iter().step_by(all.len().div_ceil(SAMPLES)).chain(lids) {
        let (triangle, shell) = (&tagged.facet, tagged.shell as usize);
        if !tangled[shell]
            && norm(normal(triangle)) > 100.0 * rounding * norm(triangle.bounds().sides())
        {
            let [front, back] =
                either_side(triangle, rounding).map(|p| shells.around(p).contains(&shell));
            tangled[shell] = front == back;
            shells.facets.visit(&triangle.bounds(), |other| {
                tangled[shell] |=
                    other.shell == tagged.shell && crosses(triangle, &other.facet, 2.0 * rounding);
            });
        }
    }
    tangled
}

/// One shell, cut into triangles that no other passes through.
#[derive(Clone, Default)]
struct SplitShell {
    /// Triangles that are clear of the boxes of all other shells.
    clear: Vec<Tagged<Triangle>>,
    /// The other triangles, after cutting. The first is the largest that is not in a lid.
    pieces: Vec<Tagged<Triangle>>,
    /// Whether a shell may touch it. If none does, all its pieces have the same surroundings.
    touched: bool,
}

/// Cuts the shells where they meet each other, and the `tangled` ones where they meet themselves.
fn parts(shells: &Shells<Triangle>, tangled: &[bool], rounding: f64) -> Vec<SplitShell> {
    let mut boxes: Vec<_> = (0..tangled.len() as u32).map(|shell| (Bounds::EMPTY, shell)).collect();
    for tagged in shells.facets.items() {
        let (bounds, _) = &mut boxes[tagged.shell as usize];
        *bounds = bounds.join(tagged.facet.bounds());
    }
    let boxes = BoxTree::new(&boxes, |(bounds, _)| *bounds);
    // Whether a triangle is touched, and its pieces; `None` if it is clear of all shells.
    let cut_up = |&Tagged { facet: triangle, shell, .. }: &Tagged<Triangle>| {
        let (margin, tangled) = (2.0 * rounding, tangled[shell as usize]);
        let (region, mut crowded) = (triangle.bounds().grown(margin), tangled);
        boxes.visit(&region, |(bounds, other)| crowded |= *other != shell && bounds.meets(&region));
        crowded.then(|| {
            let mut cutters = Vec::new();
            shells.facets.visit(&region, |other| {
                let cuts = match other.shell == shell {
                    true => tangled && crosses(&triangle, &other.facet, margin),
                    false => may_touch(&triangle, &other.facet, margin),
                };
                cutters.extend(cuts.then_some(other.facet));
            });
            (tangled || !cutters.is_empty(), cut(triangle, cutters, rounding))
        })
    };
    let cuts: Vec<_> = parallel::map_batched(shells.facets.items(), 256, cut_up);
    let mut parts = vec![SplitShell::default(); tangled.len()];
    for (&tagged, cut) in shells.facets.items().iter().zip(cuts) {
        let part = &mut parts[tagged.shell as usize];
        match cut {
            None => part.clear.push(tagged),
            Some((touched, pieces)) => {
                part.touched |= touched;
                part.pieces.extend(pieces.into_iter().map(|facet| Tagged { facet, ..tagged }));
            }
        }
    }
    for SplitShell { pieces, .. } in &mut parts {
        let area = |&i: &usize| f64::from(pieces[i].group != LID) * norm(normal(&pieces[i].facet));
        if let Some(largest) = (0..pieces.len()).max_by(|a, b| area(a).total_cmp(&area(b))) {
            pieces.swap(0, largest);
        }
    }
    parts
}

/// The signed distance from the plane of `triangle`; zero if it has no plane.
fn height_above(triangle: &Triangle) -> impl Fn(Point) -> f64 + use<> {
    let (origin, normal) = (triangle[0], normal(triangle));
    let size = norm(normal).max(f64::MIN_POSITIVE);
    move |point| dot(sub(point, origin), normal) / size
}

fn may_touch(a: &Triangle, b: &Triangle, margin: f64) -> bool {
    let reaches_plane = |of: &Triangle, other: &Triangle| {
        let heights = other.map(height_above(of));
        heights.iter().any(|&h| h <= margin) && heights.iter().any(|&h| h >= -margin)
    };
    a.bounds().grown(margin).meets(&b.bounds()) && reaches_plane(a, b) && reaches_plane(b, a)
}

/// Whether `cutter` meets the inside of `triangle` along a line, as a mere neighbour does not.
fn crosses(triangle: &Triangle, cutter: &Triangle, margin: f64) -> bool {
    if !cutter.bounds().grown(margin).meets(&triangle.bounds()) {
        return false;
    }
    let heights = triangle.map(height_above(cutter));
    if !(heights.iter().any(|&h| h > margin) && heights.iter().any(|&h| h < -margin)) {
        return false;
    }
    // Each meets the other's plane in a stretch of the line that the planes share.
    let line = cross(normal(triangle), normal(cutter));
    let stretch = |corners: &Triangle, heights: [f64; 3]| {
        let along = corners.map(|corner| dot(sub(corner, triangle[0]), line) / norm(line));
        let meeting = |(i, j): (usize, usize)| match (heights[i], heights[j]) {
            (p, _) if p.abs() <= margin => Some(along[i]),
            (p, q) => (p * q < 0.0).then(|| along[i] + p / (p - q) * (along[j] - along[i])),
        };
        let places = [(0, 1), (1, 2), (2, 0)].into_iter().filter_map(meeting);
        places.fold([f64::MAX, f64::MIN], |[low, high], at| [low.min(at), high.max(at)])
    };
    let [ours, theirs] =
        [stretch(triangle, heights), stretch(cutter, cutter.map(height_above(triangle)))];
    ours[1].min(theirs[1]) - ours[0].max(theirs[0]) > margin
}

/// Splits `triangle` by the planes of `cutters`, each acting only on the pieces near it.
fn cut(triangle: Triangle, cutters: Vec<Triangle>, rounding: f64) -> Vec<Triangle> {
    let mut pieces = Vec::new();
    let mut pending = vec![(triangle.to_vec(), cutters)];
    while let Some((convex, mut cutters)) = pending.pop() {
        let region = Bounds::of(&convex).grown(2.0 * rounding);
        cutters.retain(|cutter| {
            let height = height_above(cutter);
            cutter.bounds().meets(&region)
                && convex.iter().any(|&corner| height(corner) > rounding)
                && convex.iter().any(|&corner| height(corner) < -rounding)
        });
        if cutters.is_empty() {
            pieces.extend(convex[1..].windows(2).map(|edge| [convex[0], edge[0], edge[1]]));
            continue;
        }
        // The cutters come in the order of the tree, so the middle one halves the rest.
        let height = height_above(&cutters.remove(cutters.len() / 2));
        pending.push((clip(&convex, &height), cutters.clone()));
        pending.push((clip(&convex, |point| -height(point)), cutters));
    }
    pieces
}

/// Two points just either side of the middle of a triangle, past any gap that rounding left.
fn either_side(triangle: &Triangle, rounding: f64) -> [Point; 2] {
    let (middle, normal) = (centre(triangle), normal(triangle));
    let offset = 3.0 * rounding / norm(normal).max(f64::MIN_POSITIVE);
    [step(middle, offset, normal), step(middle, -offset, normal)]
}

/// Marks as cavities the shells that lie wholly in another and are wound against the outermost.
fn find_cavities(solid: &mut Solid<Triangle>, parts: &[SplitShell], patches: &[SurfacePatch]) {
    let volumes: Vec<f64> = patches.iter().map(SurfacePatch::volume).collect();
    let opposed = |a: usize, b: usize| (volumes[a] < 0.0) != (volumes[b] < 0.0);
    // The outermost of the other shells that enclose all of `pieces`.
    let outermost = |shell: usize, pieces: &[Tagged<Triangle>]| {
        let mut probes = pieces.iter().flat_map(|piece| either_side(&piece.facet, solid.rounding));
        let mut outer = solid.shells.around(probes.next()?);
        outer.retain(|&other| other != shell);
        while let Some(probe) = probes.next().filter(|_| !outer.is_empty()) {
            let around = solid.shells.around(probe);
            outer.retain(|other| around.contains(other));
        }
        outer.into_iter().max_by(|&a, &b| volumes[a].abs().total_cmp(&volumes[b].abs()))
    };
    let holder = |(shell, part): (usize, &SplitShell)| {
        let largest = part.pieces.get(..1)?;
        let probed = if part.touched { &part.pieces } else { largest };
        let wholly = part.clear.is_empty().then(|| outermost(shell, probed)).flatten();
        // The bore of a pipe with open ends reaches as far as the pipe does.
        let is_bore =
            |&outer: &usize| opposed(shell, outer) && volumes[outer].abs() > volumes[shell].abs();
        wholly.or_else(|| {
            patches[shell].open_edges.first().and(outermost(shell, largest)).filter(is_bore)
        })
    };
    let holders: Vec<_> = parallel::map(parts.iter().enumerate(), holder);
    let mut nested = Vec::new();
    for (shell, outer) in holders.into_iter().enumerate() {
        match outer {
            Some(outer) if opposed(shell, outer) => solid.shells.fills[shell].weight = -1,
            Some(_) => nested.push(&parts[shell].pieces[0].facet),
            None => {}
        }
    }
    let inside = |point| solid.shells.contains(point);
    let lost =
        nested.iter().find(|piece| either_side(piece, solid.rounding).map(inside) == [true; 2]);
    solid.warnings.extend(lost.map(|piece| {
        format!(
            "{} has a shell at {} that lies within another and is wound the same way, so it counts \
             as solid; wind it the other way to make it a cavity",
            solid.name,
            coordinates(&piece[0])
        )
    }));
}

/// The pieces that have the solid on one side only, unless that is all of them.
fn skin(
    shells: &Shells<Triangle>,
    parts: &[SplitShell],
    rounding: f64,
) -> Option<BoxTree<Tagged<Triangle>>> {
    let exposed = |piece: &&Tagged<Triangle>| {
        let [front, back] = either_side(&piece.facet, rounding);
        shells.contains(front) != shells.contains(back)
    };
    let kept = |part: &SplitShell| -> Vec<Tagged<Triangle>> {
        if part.touched {
            parallel::flat_map(part.pieces.chunks(64), |pieces| {
                pieces.iter().filter(exposed).copied().collect()
            })
        } else if part.pieces.first().filter(exposed).is_some() {
            part.pieces.clone()
        } else {
            Vec::new()
        }
    };
    let kept: Vec<_> = parallel::map(parts, kept);
    if parts.iter().zip(&kept).all(|(part, kept)| part.pieces.len() == kept.len()) {
        return None;
    }
    let clear = parts.iter().flat_map(|part| &part.clear);
    let facets: Vec<_> = clear.chain(kept.iter().flatten()).copied().collect();
    Some(BoxTree::new(&facets, |tagged| tagged.facet.bounds()))
}
