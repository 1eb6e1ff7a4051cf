//! Joins loose triangles into patches, each wound one way throughout.
//!
//! The winding number needs that, and files flip triangles at will. So the near misses of rounding
//! and of T-junctions are joined too: they would hide which way a neighbour must face.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;

use crate::grid::Point;
use crate::linalg::UnionFind;
use crate::problem::shape::facet::{LineSegment, ShapeFacet, Tagged, Triangle, normal};
use crate::problem::shape::tree::BoxTree;
use crate::problem::space::{Bounds, dot, norm, sub};

/// How many of the faces at one edge are tried as a partner.
const CANDIDATES: usize = 8;

/// Triangles that are connected by their edges, all wound as most of their area was.
#[derive(Default)]
pub(super) struct SurfacePatch {
    pub facets: Vec<Tagged<Triangle>>,
    /// The edges that have no partner, as their triangles walk them.
    pub open_edges: Vec<LineSegment>,
    /// Whether more than two triangles meet at some edge.
    pub branched: bool,
    /// Whether no winding makes all neighbours agree, as on a Möbius strip.
    pub one_sided: bool,
}

impl SurfacePatch {
    pub fn is_flat(&self) -> bool {
        is_flat(self.facets.iter().map(|tagged| tagged.facet), 1e-12)
    }

    /// The volume that it encloses once it is closed; negative if it is wound inward.
    pub fn volume(&self) -> f64 {
        let cone = |facet: &Triangle| dot(sub(facet[0], self.facets[0].facet[0]), normal(facet));
        self.facets.iter().map(|tagged| cone(&tagged.facet)).sum::<f64>() / 6.0
    }
}

/// Whether all corners are seen from the largest triangle within an angle `slack` of its plane.
pub(super) fn is_flat(triangles: impl Iterator<Item = Triangle> + Clone, slack: f64) -> bool {
    let area = |triangle: &Triangle| norm(normal(triangle));
    let Some(largest) = triangles.clone().max_by(|a, b| area(a).total_cmp(&area(b))) else {
        return true;
    };
    let (up, size) = (normal(&largest), area(&largest));
    let mut offsets = triangles.flatten().map(|corner| sub(corner, largest[0]));
    offsets.all(|offset| dot(offset, up).abs() <= slack * size * norm(offset))
}

/// Finds the patches of `triangles`, each of which is in one of `groups`. Where the mesh is not
/// closed as it stands, vertices within `gap` of each other or of an edge are taken to meet, and
/// repeated triangles are dropped if that closes edges.
pub(super) fn patches(triangles: &[Triangle], groups: &[u32], gap: f64) -> Vec<SurfacePatch> {
    let mut mesh = Indexed::new(triangles, groups);
    let mut links = Links::new(&mesh);
    if links.open.is_empty() {
        return links.patches(&mesh);
    }
    let joined = |mesh: &Indexed| {
        let mut links = Links::new(mesh);
        links.pair(mesh.split_at_junctions(&links.open, gap));
        links
    };
    mesh.weld(&links.open, gap);
    links = joined(&mesh);
    if !links.open.is_empty() && !links.branches.is_empty() {
        let single = mesh.without_repeats();
        let others = joined(&single);
        if others.open.len() < links.open.len() {
            return others.patches(&single);
        }
    }
    links.patches(&mesh)
}

/// One side of one face.
#[derive(Clone, Copy)]
struct HalfEdge {
    /// The lower vertex number first.
    ends: [u32; 2],
    face: u32,
    /// Whether the face walks it from the higher vertex to the lower.
    backward: bool,
}

impl HalfEdge {
    fn new(from: u32, to: u32, face: u32) -> Self {
        Self { ends: [from.min(to), from.max(to)], face, backward: from > to }
    }

    /// The ends in the order in which the face walks them.
    fn walked(&self) -> [u32; 2] {
        if self.backward { [self.ends[1], self.ends[0]] } else { self.ends }
    }
}

/// Triangles that share vertices by number.
struct Indexed {
    vertices: Vec<Point>,
    /// The vertices and the group of each face.
    faces: Vec<([u32; 3], u32)>,
}

impl Indexed {
    fn new(triangles: &[Triangle], groups: &[u32]) -> Self {
        let mut vertices = Vec::new();
        let mut numbers = HashMap::with_capacity(triangles.len() / 2);
        let mut number = |vertex: Point| {
            // Adding zero turns -0 into 0.
            *numbers.entry(vertex.map(|x| (x + 0.0).to_bits())).or_insert_with(|| {
                vertices.push(vertex);
                vertices.len() as u32 - 1
            })
        };
        let faces = triangles.iter().map(|t| t.map(&mut number)).zip(groups.iter().copied());
        Self { faces: faces.filter(has_three_corners).collect(), vertices }
    }

    fn point(&self, vertex: u32) -> Point {
        self.vertices[vertex as usize]
    }

    fn ends_of(&self, edges: &[HalfEdge]) -> BoxTree<u32> {
        let mut ends: Vec<u32> = edges.iter().flat_map(|edge| edge.ends).collect();
        ends.sort_unstable();
        ends.dedup();
        BoxTree::new(&ends, |&vertex| Bounds::of(&[self.point(vertex)]))
    }

    /// Merges the ends of `open` edges that lie within `gap` of each other.
    fn weld(&mut self, open: &[HalfEdge], gap: f64) {
        let ends = self.ends_of(open);
        let mut merged = vec![None; self.vertices.len()];
        for &kept in ends.items() {
            if merged[kept as usize].is_none() {
                let region = Bounds::of(&[self.point(kept)]).grown(gap);
                ends.visit(&region, |&other| {
                    if region.meets(&Bounds::of(&[self.point(other)])) {
                        merged[other as usize].get_or_insert(kept);
                    }
                });
            }
        }
        for vertex in self.faces.iter_mut().flat_map(|(corners, _)| corners) {
            *vertex = merged[*vertex as usize].unwrap_or(*vertex);
        }
        self.faces.retain(has_three_corners);
    }

    fn without_repeats(&self) -> Self {
        let (mut faces, mut seen) = (self.faces.clone(), HashSet::new());
        faces.retain(|&(mut corners, _)| {
            corners.sort_unstable();
            seen.insert(corners)
        });
        Self { vertices: self.vertices.clone(), faces }
    }

    /// Cuts `open` edges where others end on them, so that a long edge can pair with short ones.
    fn split_at_junctions(&self, open: &[HalfEdge], gap: f64) -> Vec<HalfEdge> {
        let ends = self.ends_of(open);
        let mut pieces = Vec::new();
        for edge in open {
            let [from, to] = edge.walked();
            let segment = [self.point(from), self.point(to)];
            let along = |v| dot(sub(self.point(v), segment[0]), sub(segment[1], segment[0]));
            let mut stops = vec![from, to];
            ends.visit(&segment.bounds().grown(gap), |&vertex| {
                let on_edge = segment.distance_squared(self.point(vertex), f64::MAX) <= gap * gap;
                if on_edge && along(vertex) > 0.0 && along(vertex) < along(to) {
                    stops.push(vertex);
                }
            });
            stops.sort_by(|&a, &b| along(a).total_cmp(&along(b)));
            pieces.extend(stops.windows(2).map(|stop| HalfEdge::new(stop[0], stop[1], edge.face)));
        }
        pieces
    }
}

fn has_three_corners(&([a, b, c], _): &([u32; 3], u32)) -> bool {
    a != b && b != c && c != a
}

/// Which faces are connected, and which must be flipped to agree with their neighbours.
#[derive(Default)]
struct Links {
    /// A union-find forest in which `2f` stands for face `f` as it is, and `2f + 1` turned over.
    sets: UnionFind,
    /// The edges that have no partner.
    open: Vec<HalfEdge>,
    /// Faces that share an edge with several others.
    branches: Vec<u32>,
    /// Faces that cannot agree with all their neighbours.
    twists: Vec<u32>,
}

impl Links {
    fn new(mesh: &Indexed) -> Self {
        let mut links = Self { sets: UnionFind::new(2 * mesh.faces.len()), ..Self::default() };
        let sides = |(&([a, b, c], _), face): (&([u32; 3], u32), u32)| {
            [HalfEdge::new(a, b, face), HalfEdge::new(b, c, face), HalfEdge::new(c, a, face)]
        };
        links.pair(mesh.faces.iter().zip(0..).flat_map(sides).collect());
        links
    }

    /// Joins faces across equal edges, first where there is no choice.
    fn pair(&mut self, mut edges: Vec<HalfEdge>) {
        edges.par_sort_unstable_by_key(|edge| {
            (u64::from(edge.ends[0]) << 32 | u64::from(edge.ends[1]), edge.face)
        });
        self.open.clear();
        let mut crowded = Vec::new();
        for same in edges.chunk_by_mut(|a, b| a.ends == b.ends) {
            match *same {
                [only] => self.open.push(only),
                [a, b] => self.join(a, b),
                _ => crowded.push(same),
            }
        }
        crowded.into_iter().for_each(|same| self.pair_many(same));
    }

    /// Pairs the faces at one edge: those already in one patch, then those that agree as they
    /// are, and otherwise in the order of the file, which lists one body after another.
    fn pair_many(&mut self, mut same: &mut [HalfEdge]) {
        self.branches.extend(same.iter().map(|edge| edge.face));
        while same.len() > 1 {
            let count = same.len().min(CANDIDATES);
            let pairs = (0..count).flat_map(|i| (i + 1..count).map(move |j| (i, j)));
            let misfit = |&(i, j): &(usize, usize)| {
                let [first, second] = self.roots(same[i], same[j]);
                (first != second, first == second ^ 1, same[i].backward == same[j].backward)
            };
            let (i, j) = pairs.min_by_key(misfit).expect("there are two faces");
            self.join(same[i], same[j]);
            same[..=i].rotate_right(1);
            same[1..=j].rotate_right(1);
            same = &mut same[2..];
        }
        self.open.extend_from_slice(same);
    }

    /// The sets of two faces, turned to agree: to walk their common edge in opposite directions.
    fn roots(&mut self, a: HalfEdge, b: HalfEdge) -> [usize; 2] {
        let turn = usize::from(a.backward == b.backward);
        [self.sets.root(2 * a.face as usize), self.sets.root(2 * b.face as usize + turn)]
    }

    fn join(&mut self, a: HalfEdge, b: HalfEdge) {
        let [first, second] = self.roots(a, b);
        if first == second ^ 1 {
            return self.twists.push(a.face);
        }
        self.sets.join(first, second);
        self.sets.join(first ^ 1, second ^ 1);
    }

    fn patches(mut self, mesh: &Indexed) -> Vec<SurfacePatch> {
        // A root is the lowest node of its set, so `root / 2` is the patch's first face, and
        // `root % 2` tells whether a face is wound against that one.
        let roots: Vec<usize> =
            (0..mesh.faces.len()).map(|face| self.sets.root(2 * face)).collect();
        let triangle = |face: usize| mesh.faces[face].0.map(|vertex| mesh.point(vertex));
        let (mut numbers, mut areas) = (vec![0; roots.len()], Vec::new());
        for (face, &root) in roots.iter().enumerate() {
            if root / 2 == face {
                numbers[face] = areas.len();
                areas.push([0.0; 2]);
            }
            numbers[face] = numbers[root / 2];
            areas[numbers[face]][root % 2] += norm(normal(&triangle(face)));
        }
        let turned = |face: usize| {
            let [with, against] = areas[numbers[face]];
            (roots[face] % 2 == 1) != (against > with)
        };
        let mut patches: Vec<SurfacePatch> =
            areas.iter().map(|_| SurfacePatch::default()).collect();
        for (face, &(_, group)) in mesh.faces.iter().enumerate() {
            let [a, b, c] = triangle(face);
            let facet = if turned(face) { [a, c, b] } else { [a, b, c] };
            patches[numbers[face]].facets.push(Tagged { facet, shell: 0, group });
        }
        for edge in &self.open {
            let ([a, b], face) = (edge.walked().map(|end| mesh.point(end)), edge.face as usize);
            patches[numbers[face]].open_edges.push(if turned(face) { [b, a] } else { [a, b] });
        }
        self.branches.iter().for_each(|&face| patches[numbers[face as usize]].branched = true);
        self.twists.iter().for_each(|&face| patches[numbers[face as usize]].one_sided = true);
        patches
    }
}
