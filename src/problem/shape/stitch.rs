//! Joins loose triangles into closed shells, or finds that the mesh has holes.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;

use super::facet::{Facet, Triangle};
use super::space::{Bounds, cross, dot, norm, sub};
use super::tree::Tree;
use crate::error::{Error, Result, coordinates};
use crate::grid::Point;

/// Triangles sorted into closed shells.
pub(super) struct Stitched {
    /// Each triangle, with the number of its shell.
    pub facets: Vec<(Triangle, usize)>,
    /// The volume of each shell, negative if most of its area is wound inward.
    pub volumes: Vec<f64>,
    /// Whether more than two triangles meet at some edge.
    pub branched: bool,
}

/// Finds the shells. Where the mesh is not closed as it stands, vertices within `gap` of each
/// other or of an edge are taken to meet, and repeated triangles are dropped.
pub(super) fn stitch(name: &str, triangles: &[Triangle], gap: f64) -> Result<Stitched> {
    let mut mesh = Indexed::new(triangles);
    let mut links = Links::new(&mesh);
    let repairs: [fn(&mut Indexed, &[Edge], f64); 2] =
        [Indexed::weld, |mesh, _, _| mesh.drop_repeats()];
    for repair in repairs {
        if !links.open.is_empty() {
            repair(&mut mesh, &links.open, gap);
            links = Links::new(&mesh);
            links.pair(mesh.split_at_junctions(&links.open, gap));
        }
    }
    match links.open.first() {
        None => Ok(links.shells(&mesh)),
        Some(edge) => Err(Error::Invalid(format!(
            "{name} has holes, so it is not closed (not watertight): {} edges are open, such as \
             the one from {} to {}",
            links.open.len(),
            coordinates(&mesh.vertices[edge.ends[0] as usize]),
            coordinates(&mesh.vertices[edge.ends[1] as usize]),
        ))),
    }
}

/// One side of one face.
#[derive(Clone, Copy)]
struct Edge {
    /// The lower vertex number first.
    ends: [u32; 2],
    face: u32,
    /// Whether the face walks it from the higher vertex to the lower.
    backward: bool,
}

impl Edge {
    fn new(from: u32, to: u32, face: u32) -> Self {
        Self { ends: [from.min(to), from.max(to)], face, backward: from > to }
    }
}

/// Triangles that share vertices by number.
struct Indexed {
    vertices: Vec<Point>,
    faces: Vec<[u32; 3]>,
}

impl Indexed {
    fn new(triangles: &[Triangle]) -> Self {
        let mut vertices = Vec::new();
        let mut numbers = HashMap::with_capacity(triangles.len() / 2);
        let mut number = |vertex: Point| {
            // Adding zero turns -0 into 0.
            *numbers.entry(vertex.map(|x| (x + 0.0).to_bits())).or_insert_with(|| {
                vertices.push(vertex);
                vertices.len() as u32 - 1
            })
        };
        let faces =
            triangles.iter().map(|t| t.map(&mut number)).filter(has_three_corners).collect();
        Self { vertices, faces }
    }

    fn point(&self, vertex: u32) -> Point {
        self.vertices[vertex as usize]
    }

    fn ends_of(&self, edges: &[Edge]) -> Tree<u32> {
        let mut ends: Vec<u32> = edges.iter().flat_map(|edge| edge.ends).collect();
        ends.sort_unstable();
        ends.dedup();
        Tree::new(&ends, |&vertex| Bounds::of(&[self.point(vertex)]))
    }

    /// Merges the ends of `open` edges that lie within `gap` of each other.
    fn weld(&mut self, open: &[Edge], gap: f64) {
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
        for vertex in self.faces.as_flattened_mut() {
            *vertex = merged[*vertex as usize].unwrap_or(*vertex);
        }
        self.faces.retain(has_three_corners);
    }

    fn drop_repeats(&mut self) {
        let mut seen = HashSet::new();
        self.faces.retain(|&(mut face)| {
            face.sort_unstable();
            seen.insert(face)
        });
    }

    /// Cuts `open` edges where others end on them, so that a long edge can pair with short ones.
    fn split_at_junctions(&self, open: &[Edge], gap: f64) -> Vec<Edge> {
        let ends = self.ends_of(open);
        let mut pieces = Vec::new();
        for edge in open {
            let [from, to] = if edge.backward { [edge.ends[1], edge.ends[0]] } else { edge.ends };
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
            pieces.extend(stops.windows(2).map(|stop| Edge::new(stop[0], stop[1], edge.face)));
        }
        pieces
    }
}

fn has_three_corners(&[a, b, c]: &[u32; 3]) -> bool {
    a != b && b != c && c != a
}

/// Which faces hang together, and how they must be turned to agree.
struct Links {
    /// A union-find forest in which `2f` stands for face `f` as it is, and `2f + 1` turned over.
    parents: Vec<usize>,
    /// The edges that have no partner.
    open: Vec<Edge>,
    branched: bool,
}

impl Links {
    fn new(mesh: &Indexed) -> Self {
        let parents = (0..2 * mesh.faces.len()).collect();
        let mut links = Self { parents, open: Vec::new(), branched: false };
        let sides = |(&[a, b, c], face): (&[u32; 3], u32)| {
            [Edge::new(a, b, face), Edge::new(b, c, face), Edge::new(c, a, face)]
        };
        links.pair(mesh.faces.iter().zip(0..).flat_map(sides).collect());
        links
    }

    /// Joins faces across equal edges. Where more than two meet, they pair in the order of the
    /// file, which keeps bodies that share an edge apart, since files list one body after another.
    fn pair(&mut self, mut edges: Vec<Edge>) {
        edges.par_sort_unstable_by_key(|edge| {
            (u64::from(edge.ends[0]) << 32 | u64::from(edge.ends[1]), edge.face)
        });
        self.open.clear();
        for same in edges.chunk_by(|a, b| a.ends == b.ends) {
            self.branched |= same.len() > 2;
            let (pairs, left_over) = same.as_chunks();
            self.open.extend(left_over);
            for [a, b] in pairs {
                // Neighbours that agree walk their common edge in opposite directions.
                let turn = usize::from(a.backward == b.backward);
                for side in 0..2 {
                    let first = self.root(2 * a.face as usize + side);
                    let second = self.root(2 * b.face as usize + (side ^ turn));
                    self.parents[first.max(second)] = first.min(second);
                }
            }
        }
    }

    fn root(&mut self, mut node: usize) -> usize {
        while self.parents[node] != node {
            self.parents[node] = self.parents[self.parents[node]];
            node = self.parents[node];
        }
        node
    }

    /// The shells, less the flat ones, which enclose nothing.
    fn shells(mut self, mesh: &Indexed) -> Stitched {
        /// Sums over a shell whose faces are all turned to agree with its first.
        #[derive(Clone, Copy, Default)]
        struct Sums {
            volume: f64,
            agreeing_area: f64,
            is_solid: bool,
        }
        // A root is the lowest node of its set, so `root / 2` is the shell's first face.
        let roots: Vec<usize> = (0..mesh.faces.len()).map(|face| self.root(2 * face)).collect();
        let triangle = |face: usize| mesh.faces[face].map(|vertex| mesh.point(vertex));
        let mut sums = vec![Sums::default(); roots.len()];
        for (face, &root) in roots.iter().enumerate() {
            let [a, b, c] = triangle(face).map(|corner| sub(corner, triangle(root / 2)[0]));
            let normal = cross(sub(b, a), sub(c, a));
            let (sums, turn) = (&mut sums[root / 2], if root % 2 == 0 { 1.0 } else { -1.0 });
            sums.volume += turn * dot(a, normal) / 6.0;
            sums.agreeing_area += turn * norm(normal);
            sums.is_solid |= dot(a, normal).abs() > 1e-12 * norm(a) * norm(b) * norm(c);
        }
        let mut numbers = vec![None; roots.len()];
        let mut volumes = Vec::new();
        for (number, sums) in numbers.iter_mut().zip(sums).filter(|(_, sums)| sums.is_solid) {
            *number = Some(volumes.len());
            volumes.push(sums.volume * sums.agreeing_area.signum());
        }
        let facet = |(face, root): (usize, &usize)| Some((triangle(face), numbers[root / 2]?));
        let facets = roots.iter().enumerate().filter_map(facet).collect();
        Stitched { facets, volumes, branched: self.branched }
    }
}
