//! The surfaces of a cube that one primitive cuts, by the signs at its corners.
//!
//! Nearly all cut cells differ from one of these patterns only in where their edges are crossed.
//! The table is made once, by calling [`cut_cell`] on each pattern of signs.

use std::array::from_fn;
use std::sync::LazyLock;

use super::cell::cut_cell;
use crate::geometry::cube::position;
use crate::geometry::quadrature::Facet;
use crate::grid::{Point, has_bit};
use crate::linalg::Column;

/// Nearer a corner than this, a crossing may leave facets too small to keep.
const CLEARANCE: f64 = 1e-6;
/// The numbers of the points: the corners, the crossings from here on, and last their mean.
const CROSSINGS: usize = 8;
const MEAN: usize = 15;

struct Pattern {
    subcells: [u8; 4],
    /// The edges that are crossed, each as its inner corner and its axis.
    edges: Vec<(usize, usize)>,
    /// The facets, each with the numbers of its vertices among the [`points`].
    facets: Vec<(Facet, [u8; 3])>,
}

/// The patterns, indexed by the inside corners as bits. `None` where a face has a saddle, since the
/// signs then do not determine the surface.
static PATTERNS: LazyLock<Vec<Option<Pattern>>> =
    LazyLock::new(|| (0..256).map(Pattern::new).collect());

impl Pattern {
    fn new(inside: usize) -> Option<Self> {
        let differs = |c: usize, axis: usize| has_bit(inside, c) != has_bit(inside, c ^ 1 << axis);
        let pairs = || (0..8).flat_map(|c| (0..3).map(move |axis| (c, axis)));
        let is_saddle = |(c, a): (usize, usize)| {
            let b = (a + 1) % 3;
            differs(c, a) && differs(c, b) && differs(c ^ 1 << a, b)
        };
        if inside == 0 || pairs().any(is_saddle) {
            return None;
        }
        let edges: Vec<_> = pairs().filter(|&(c, a)| has_bit(inside, c) && differs(c, a)).collect();
        let (psi, mut facets) = (from_fn(|c| if has_bit(inside, c) { -1.0 } else { 1.0 }), vec![]);
        let (subcells, points) = (cut_cell(3, &psi, &mut facets), points(&edges, &psi)?);
        let number = |vertex: Point| points.iter().position(|&at| at == vertex).unwrap_or(MEAN);
        let facets = facets.into_iter().map(|at| (at, at.vertices.map(|at| number(at) as u8)));
        Some(Self { subcells, facets: facets.collect(), edges })
    }
}

/// The points of a pattern with these `edges`, unless a crossing is too near a corner.
#[inline(always)]
fn points(edges: &[(usize, usize)], psi: &Column) -> Option<[Point; MEAN + 1]> {
    let (mut points, mut sum) = ([[0.0; 3]; MEAN + 1], [0.0; 3]);
    (0..CROSSINGS).for_each(|c| points[c] = position(c));
    for (number, &(inner, axis)) in (CROSSINGS..).zip(edges) {
        let theta = 1.0 / (1.0 - psi[inner ^ 1 << axis] / psi[inner]);
        if !(CLEARANCE..1.0 - CLEARANCE).contains(&theta) {
            return None;
        }
        let at = position(inner);
        let along = at[axis] + (1.0 - 2.0 * at[axis]) * theta;
        points[number] = from_fn(|other| if other == axis { along } else { at[other] });
        sum = from_fn(|axis| sum[axis] + points[number][axis]);
    }
    points[MEAN] = from_fn(|axis| sum[axis] / edges.len() as f64);
    Some(points)
}

/// Gives the result of [`cut_cell`], from the table if the cell is a cube with a pattern. The
/// boundary belongs to the level set with the number `set`.
pub(crate) fn enclose(dim: usize, psi: &Column, set: u32, facets: &mut Vec<Facet>) -> [u8; 4] {
    let first = facets.len();
    let subcells = if dim == 3
        && let Some(pattern) = &PATTERNS[signs(psi)]
        && let Some(points) = points(&pattern.edges, psi)
    {
        let point = |number: u8| points[usize::from(number) & MEAN];
        facets.extend(pattern.facets.iter().map(|&(facet, [a, b, c])| Facet {
            vertices: [point(a), point(b), point(c)],
            ..facet
        }));
        pattern.subcells
    } else {
        cut_cell(dim, psi, facets)
    };
    facets[first..].iter_mut().filter(|at| at.face().is_none()).for_each(|at| at.surface += set);
    subcells
}

/// Whether these values have both signs, no saddle on a face, and no crossing close to a corner.
pub(crate) fn is_plain_cut(psi: &Column) -> bool {
    let pattern = PATTERNS[signs(psi)].as_ref();
    pattern.is_some_and(|at| !at.edges.is_empty() && points(&at.edges, psi).is_some())
}

/// The corners with negative values, as bits.
#[inline(always)]
fn signs(psi: &Column) -> usize {
    (0..8).map(|c| usize::from(psi[c] < 0.0) << c).sum()
}

/// Appends the faces of a whole cell, and returns its corners as bits.
pub(crate) fn enclose_whole(dim: usize, facets: &mut Vec<Facet>) -> u8 {
    enclose(dim, &[-1.0; 8], 0, facets)[0]
}

#[test]
fn a_pattern_gives_the_surface_that_cutting_does() {
    use crate::testing::noise;
    assert_eq!(PATTERNS.iter().flatten().count(), 135);
    for (case, inside) in (1..255).cycle().take(1000).enumerate() {
        let size = |c: usize| noise(8 * case + c).abs();
        let psi = from_fn(|c| if has_bit(inside, c) { -size(c) } else { size(c) });
        let (mut quick, mut general) = (Vec::new(), Vec::new());
        assert_eq!(enclose(3, &psi, 0, &mut quick), cut_cell(3, &psi, &mut general));
        assert_eq!(quick.len(), general.len());
        for (a, b) in quick.iter().zip(&general) {
            assert_eq!((a.surface, a.whole_face, a.subcell), (b.surface, b.whole_face, b.subcell));
            let mut pairs = a.vertices.as_flattened().iter().zip(b.vertices.as_flattened());
            assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-15), "{a:?} against {b:?}");
        }
    }
}
