//! A solid from triangles: which shells are bodies and which cavities, and which faces are buried.

use rayon::prelude::*;

use super::facet::{Facet, Triangle};
use super::scan::Shells;
use super::solid::{Solid, check_corners};
use super::space::{Bounds, cross, dot, norm, step, sub};
use super::stitch::{Stitched, stitch};
use super::tree::Tree;
use crate::error::{Error, Result, coordinates};
use crate::grid::Point;

/// The most triangles in a mesh.
pub(crate) const MAX_TRIANGLES: usize = 20_000_000;

/// STL files hold about seven digits.
const PRECISION: f64 = 5e-7;

/// The union of the bodies that `triangles` bound. `name` is its name in messages.
pub(super) fn mesh(name: &str, triangles: &[Triangle]) -> Result<Solid<Triangle>> {
    if triangles.len() > MAX_TRIANGLES {
        return Err(Error::TooLarge(format!(
            "{name} has {} triangles, past the limit of {MAX_TRIANGLES}",
            triangles.len()
        )));
    }
    check_corners(name, triangles.as_flattened())?;
    let bounds = Bounds::of(triangles.as_flattened());
    // A small part far from the origin must have more digits, or it could not be drawn.
    let rounding = PRECISION * bounds.magnitude().min(100.0 * norm(bounds.sides()));
    let Stitched { facets, volumes, branched } = stitch(name, triangles, 20.0 * rounding)?;
    if facets.is_empty() {
        return Err(Error::Invalid(format!("{name} has no triangles that enclose a volume")));
    }
    let shells = Shells::new(&facets, volumes.len());
    let mut solid = Solid { name: name.into(), shells, skin: None, rounding, warnings: Vec::new() };
    if volumes.len() > 1 || branched {
        let parts = parts(&solid.shells, branched, rounding);
        find_cavities(&mut solid, &parts, &volumes);
        solid.skin = skin(&solid.shells, &parts, rounding);
    }
    Ok(solid)
}

/// One shell, cut into triangles that no other shell passes through.
#[derive(Clone, Default)]
struct Part {
    /// Triangles that are clear of the boxes of all other shells.
    clear: Vec<Triangle>,
    /// The rest, of which the first is the largest.
    pieces: Vec<Triangle>,
    /// Whether another shell may touch it. If none does, all its pieces have the same surroundings.
    touched: bool,
}

/// Cuts the shells where they meet. A `branched` shell may also touch itself.
fn parts(shells: &Shells<Triangle>, branched: bool, rounding: f64) -> Vec<Part> {
    let mut boxes: Vec<_> = (0..shells.weights.len()).map(|shell| (Bounds::EMPTY, shell)).collect();
    for (triangle, shell) in shells.facets.items() {
        boxes[*shell].0 = boxes[*shell].0.join(triangle.bounds());
    }
    let boxes = Tree::new(&boxes, |(bounds, _)| *bounds);
    // The triangles of other shells that may touch this one; `None` if it is clear of them all.
    let cutters = |&(triangle, shell): &(Triangle, usize)| {
        let region = triangle.bounds().grown(2.0 * rounding);
        let mut crowded = branched;
        boxes.visit(&region, |(bounds, other)| crowded |= *other != shell && bounds.meets(&region));
        crowded.then(|| {
            let mut cutters = Vec::new();
            shells.facets.visit(&region, |&(cutter, other)| {
                if other != shell && may_touch(&triangle, &cutter, 2.0 * rounding) {
                    cutters.push(cutter);
                }
            });
            (!cutters.is_empty(), cut(triangle, cutters, rounding))
        })
    };
    let cuts: Vec<_> = shells.facets.items().par_iter().map(cutters).collect();
    let mut parts = vec![Part::default(); shells.weights.len()];
    for (&(triangle, shell), cut) in shells.facets.items().iter().zip(cuts) {
        let part = &mut parts[shell];
        match cut {
            None => part.clear.push(triangle),
            Some((touched, pieces)) => {
                part.touched |= touched || branched;
                part.pieces.extend(pieces);
            }
        }
    }
    for Part { pieces, .. } in &mut parts {
        let area = |&index: &usize| norm(normal(&pieces[index]));
        if let Some(largest) = (0..pieces.len()).max_by(|a, b| area(a).total_cmp(&area(b))) {
            pieces.swap(0, largest);
        }
    }
    parts
}

fn normal(&[a, b, c]: &Triangle) -> Point {
    cross(sub(b, a), sub(c, a))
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

/// The part of a convex polygon where `height` is not negative.
fn clip(convex: &[Point], height: impl Fn(Point) -> f64) -> Vec<Point> {
    let mut kept = Vec::new();
    for (&from, &to) in convex.iter().zip(convex.iter().cycle().skip(1)) {
        let (p, q) = (height(from), height(to));
        if p >= 0.0 {
            kept.push(from);
        }
        if p * q < 0.0 {
            kept.push(step(from, p / (p - q), sub(to, from)));
        }
    }
    kept
}

/// Two points just either side of the middle of a triangle, past any gap that rounding left.
fn either_side(triangle: &Triangle, rounding: f64) -> [Point; 2] {
    let middle = triangle.iter().fold([0.0; 3], |sum, &corner| step(sum, 1.0 / 3.0, corner));
    let normal = normal(triangle);
    let offset = 3.0 * rounding / norm(normal).max(f64::MIN_POSITIVE);
    [step(middle, offset, normal), step(middle, -offset, normal)]
}

/// Marks as cavities the shells that lie wholly in another and are wound against the outermost.
fn find_cavities(solid: &mut Solid<Triangle>, parts: &[Part], volumes: &[f64]) {
    let outermost = |(shell, part): (usize, &Part)| {
        let pieces = part.pieces.iter().take(if part.touched { usize::MAX } else { 1 });
        let mut probes = pieces.flat_map(|piece| either_side(piece, solid.rounding));
        let mut outer = solid.shells.around(probes.next().filter(|_| part.clear.is_empty())?);
        outer.retain(|&other| other != shell);
        while let Some(probe) = probes.next().filter(|_| !outer.is_empty()) {
            let around = solid.shells.around(probe);
            outer.retain(|other| around.contains(other));
        }
        outer.into_iter().max_by(|&a, &b| volumes[a].abs().total_cmp(&volumes[b].abs()))
    };
    let outermost: Vec<_> = parts.par_iter().enumerate().map(outermost).collect();
    let mut nested = Vec::new();
    for (shell, outer) in outermost.into_iter().enumerate() {
        match outer {
            Some(outer) if (volumes[shell] < 0.0) != (volumes[outer] < 0.0) => {
                solid.shells.weights[shell] = -1;
            }
            Some(_) => nested.push(&parts[shell].pieces[0]),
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
    parts: &[Part],
    rounding: f64,
) -> Option<Tree<(Triangle, usize)>> {
    let exposed = |piece: &&Triangle| {
        let [front, back] = either_side(piece, rounding);
        shells.contains(front) != shells.contains(back)
    };
    let kept = |part: &Part| -> Vec<Triangle> {
        if part.touched {
            part.pieces.par_iter().filter(exposed).copied().collect()
        } else if part.pieces.first().filter(exposed).is_some() {
            part.pieces.clone()
        } else {
            Vec::new()
        }
    };
    let kept: Vec<_> = parts.par_iter().map(kept).collect();
    if parts.iter().zip(&kept).all(|(part, kept)| part.pieces.len() == kept.len()) {
        return None;
    }
    let mut facets = Vec::new();
    for (shell, (part, kept)) in parts.iter().zip(&kept).enumerate() {
        facets.extend(part.clear.iter().chain(kept).map(|&triangle| (triangle, shell)));
    }
    Some(Tree::new(&facets, |(triangle, _)| triangle.bounds()))
}
