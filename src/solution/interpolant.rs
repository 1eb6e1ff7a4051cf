//! A vector of nodal values as a function of position.

use std::array::from_fn;
use std::sync::Arc;

use crate::fem::{Space, shapes};
use crate::geometry::Piece;
use crate::grid::{Grid, Index, Point, Run, Unknown, Vector, corner, has_bit};
use crate::linalg::dot;
use crate::problem::{Function, Points, Problem, Rows};

/// A point this many cells from the boundary is on it.
const ON_BOUNDARY: f64 = 1e-3;

#[derive(Clone)]
pub(super) struct Interpolant {
    pub space: Arc<Space>,
    pub u: Arc<Vector<f64>>,
}

/// A piece of an active cell, and a position in it or just outside it.
#[derive(Clone, Copy)]
pub(super) struct Place {
    cell: Index,
    slots: [u8; 8],
    local: Point,
}

#[cfg(feature = "files")]
impl Place {
    pub fn within(piece: &Piece, local: Point) -> Self {
        Self { cell: piece.cell, slots: piece.slots, local }
    }
}

impl Interpolant {
    fn grid(&self) -> &Grid {
        &self.space.grid
    }

    /// The position of a point in cells from the box's lower corner.
    fn in_cells(&self, at: Point) -> Point {
        let (grid, spacing) = (self.grid(), self.grid().spacing());
        from_fn(
            |axis| {
                if axis < grid.dim() { (at[axis] - grid.min()[axis]) / spacing[axis] } else { 0.0 }
            },
        )
    }

    /// The nearest active cell, if one is within half a cell. The domain reaches past its active
    /// cells where a node was snapped or a corner was cut off.
    fn locate(&self, at: Point) -> Option<Place> {
        let (domain, position) = (&self.space.domain, self.in_cells(at));
        let last = domain.lattice.cells().map(|count| count - 1);
        let place = |shift: Point| {
            let cell: Index =
                from_fn(|axis| ((position[axis] + shift[axis]) as usize).min(last[axis]));
            let local: Point = from_fn(|axis| position[axis] - cell[axis] as f64);
            (local.iter().all(|t| (-0.5..=1.5).contains(t)) && domain.active.contains(cell))
                .then_some(Place { cell, slots: [0; 8], local })
        };
        let distance = |place: &Place| {
            place.local.iter().map(|t| (t - t.clamp(0.0, 1.0)).powi(2)).sum::<f64>()
        };
        let around = || {
            (0..domain.lattice.corners())
                .filter_map(|c| place(from_fn(|axis| f64::from(has_bit(c, axis)) - 0.5)))
        };
        let nearest = place([0.0; 3])
            .or_else(|| around().min_by(|a, b| distance(a).total_cmp(&distance(b))))?;
        let is_split = |c| !domain.extras.at(corner(nearest.cell, c)).is_empty();
        let in_doubt = !domain.extras.nodes.is_empty()
            && domain.cut.contains(nearest.cell)
            && (0..domain.lattice.corners()).any(is_split);
        Some(if in_doubt { self.choose_piece(nearest, around()) } else { nearest })
    }

    /// The piece that holds a point in the cell of `own`, whose neighbours are `around`.
    ///
    /// No boundary lies between a point and the facet nearest to it, so that facet's piece is on
    /// the right side of any wall.
    fn choose_piece(&self, own: Place, around: impl Iterator<Item = Place>) -> Place {
        let (domain, mut nearest) = (&self.space.domain, (f64::INFINITY, own));
        for place in around.chain([own]) {
            let Some((block, pieces)) = domain.place_on_rim(place.cell) else { continue };
            for piece in &domain.blocks[block].pieces[pieces] {
                for facet in &domain.blocks[block].facets[piece.facets.clone()] {
                    let distance = facet.squared_distance(domain.lattice.dim, place.local);
                    if distance <= nearest.0 {
                        nearest = (distance, Place { slots: piece.slots, ..place });
                    }
                }
            }
        }
        // A piece of the point's own cell that continues that one needs no extrapolation.
        let (found, corners) = (nearest.1, 0..domain.lattice.corners());
        let continues = |piece: &&Piece| {
            let agrees = |c: usize| {
                let theirs =
                    corners.clone().find(|&other| corner(found.cell, other) == corner(own.cell, c));
                theirs.is_none_or(|other| found.slots[other] == piece.slots[c])
            };
            corners.clone().all(agrees)
        };
        let mut pieces = domain.pieces_of(own.cell).map(|(_, piece)| piece);
        pieces.find(continues).map_or(found, |piece| Place { slots: piece.slots, ..own })
    }

    /// Like [`Interpolant::locate`], for points of the domain and its boundary only.
    pub fn locate_inside(&self, problem: &Problem, at: &[f64]) -> Option<Place> {
        let (grid, dim) = (self.grid(), self.grid().dim());
        let at = at.get(..dim).map(|at| from_fn(|axis| at.get(axis).copied().unwrap_or(0.0)))?;
        let (place, position) = (self.locate(at)?, self.in_cells(at));
        if place.local.iter().all(|t| (0.0..=1.0).contains(t))
            && !self.space.domain.cut.contains(place.cell)
        {
            return Some(place);
        }
        if (0..dim).any(|axis| {
            position[axis] < -ON_BOUNDARY
                || position[axis] > grid.cells()[axis] as f64 + ON_BOUNDARY
        }) {
            return None;
        }
        // The level sets themselves decide, so that a point on the true boundary has a value.
        let nudged = |c: usize| {
            from_fn(|axis| {
                at[axis]
                    + (f64::from(has_bit(c, axis)) - 0.5) * 2.0 * ON_BOUNDARY * grid.spacing()[axis]
            })
        };
        let points: Vec<Point> = (0..1 << dim).map(nudged).chain([at]).collect();
        let mut values = vec![0.0; points.len()];
        let mut level_sets = problem.domain.iter();
        let inside = level_sets.all(|(_, level_set)| {
            level_set.function.at(Points { grid, at: &points, normals: &[] }, &mut values);
            values.iter().any(|&value| value <= 0.0)
        });
        inside.then_some(place)
    }

    pub fn value(&self, place: Place) -> f64 {
        dot(&shapes(place.local), &self.space.corners(&self.u, place.cell, place.slots))
    }

    pub fn gradient(&self, place: Place) -> Point {
        let mut sum = [0.0; 3];
        for (c, weight) in shapes(place.local).into_iter().enumerate().take(1 << self.grid().dim())
        {
            let gradient = self.node_gradient(Unknown {
                node: corner(place.cell, c),
                slot: place.slots[c].into(),
            });
            sum = from_fn(|axis| sum[axis] + weight * gradient[axis]);
        }
        sum
    }

    /// The mean of the gradients at an unknown's node in the cells and pieces that use it, weighted
    /// by their volumes.
    pub fn node_gradient(&self, Unknown { node, slot }: Unknown) -> Point {
        let (space, dim, spacing) = (&*self.space, self.grid().dim(), self.grid().spacing());
        let value = |node, slot| self.u[space.layout.address_of(Unknown { node, slot }) as usize];
        let (own, mut rises, mut total) = (value(node, slot), [0.0; 3], 0.0);
        // Adds the rises along the edges at corner `c` of a cell.
        let mut add = |cell: Index, slots: [u8; 8], c: usize, weight: f64| {
            for (axis, rise) in rises.iter_mut().enumerate().take(dim) {
                let other = value(corner(cell, c ^ 1 << axis), slots[c ^ 1 << axis].into());
                *rise += weight * if has_bit(c, axis) { own - other } else { other - own };
            }
            total += weight;
        };
        if space.regular.contains(node) {
            // Two opposite cells have all the edges.
            add(node, [0; 8], 0, 1.0);
            add(from_fn(|axis| node[axis] - usize::from(axis < dim)), [0; 8], (1 << dim) - 1, 1.0);
        } else {
            let plain = |&(cell, _): &(Index, usize)| slot == 0 && space.parts.plain.contains(cell);
            space
                .lattice()
                .cells_around(node)
                .filter(plain)
                .for_each(|(cell, c)| add(cell, [0; 8], c, 1.0));
            for (_, piece, c) in
                space.pieces_around(node).filter(|(_, at, c)| usize::from(at.slots[*c]) == slot)
            {
                add(piece.cell, piece.slots, c, piece.moments.fraction());
            }
        }
        from_fn(|axis| if axis < dim { rises[axis] / (total * spacing[axis]) } else { 0.0 })
    }

    fn value_or_nan(&self, at: Point) -> f64 {
        self.locate(at).map_or(f64::NAN, |place| self.value(place))
    }
}

impl Function for Interpolant {
    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        out.iter_mut().zip(points.at).for_each(|(value, &at)| *value = self.value_or_nan(at));
    }

    fn rows<'a>(&'a self, _grid: &'a Grid, xs: &'a [f64]) -> Box<dyn Rows + 'a> {
        let (own_xs, domain) = (xs == self.grid().abscissae(0.0), &self.space.domain);
        Box::new(move |y, z, first: usize, out: &mut [f64]| {
            let ([_, j, k], run) = (
                self.in_cells([0.0, y, z]).map(|t| t.round() as usize),
                Run::new(first, first + out.len()),
            );
            let on_line = own_xs
                && j < domain.lattice.nodes[1]
                && k < domain.lattice.nodes[2]
                && self.grid().point([0, j, k], [0.0; 3])[1..] == [y, z];
            let line = domain.lattice.line([0, j, k]);
            let stored = on_line
                .then(|| domain.inside.find(first + 1, line))
                .flatten()
                .map(|number| domain.inside.run(number).0);
            // The nodes next to inside ones have values too.
            if stored.is_some_and(|inside| run.end() <= inside.end() + 1) {
                return self.space.layout.read(&self.u, line, run, out);
            }
            out.iter_mut()
                .zip(&xs[first..])
                .for_each(|(value, &x)| *value = self.value_or_nan([x, y, z]));
        })
    }

    fn is_nodal(&self, grid: &Grid) -> bool {
        grid == self.grid()
    }
}
