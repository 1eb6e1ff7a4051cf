//! A bounding-volume hierarchy: finds the items in a box, or the nearest one.

use super::space::{Bounds, Placement};
use crate::grid::Point;

/// The most items in a leaf.
const LEAF: usize = 4;

/// A balanced binary tree. Node 1 is the root, and node `n` gives the first half of its items to
/// node `2n` and the rest to `2n + 1`, so only the boxes need storing.
#[derive(Clone)]
pub(super) struct Tree<T> {
    boxes: Vec<Bounds>,
    items: Vec<T>,
}

impl<T: Copy> Tree<T> {
    pub fn new(items: &[T], bounds: impl Fn(&T) -> Bounds) -> Self {
        let centre = |b: Bounds| [0, 1, 2].map(|axis| 0.5 * (b.min[axis] + b.max[axis]));
        let mut order: Vec<(Point, usize)> =
            items.iter().map(|item| centre(bounds(item))).zip(0..).collect();
        let mut boxes = vec![Bounds::EMPTY; 2 * items.len().div_ceil(LEAF).next_power_of_two()];
        build(&mut boxes, 1, &mut order, &|index| bounds(&items[index]));
        Self { boxes, items: order.iter().map(|&(_, index)| items[index]).collect() }
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    pub fn bounds(&self) -> Bounds {
        self.boxes[1]
    }

    /// Maps the boxes by `placement`; `place` must do the same to an item.
    pub fn place(&mut self, placement: &Placement, place: impl FnMut(&mut T)) {
        self.items.iter_mut().for_each(place);
        for bounds in self.boxes.iter_mut().filter(|bounds| bounds.min[0] <= bounds.max[0]) {
            *bounds = placement.bounds(*bounds);
        }
    }

    /// Calls `found` with every item whose box meets `region`, and with a few of their neighbours.
    pub fn visit(&self, region: &Bounds, mut found: impl FnMut(&T)) {
        if self.bounds().meets(region) {
            self.visit_below(1, &self.items, region, &mut found);
        }
    }

    fn visit_below(&self, node: usize, items: &[T], region: &Bounds, found: &mut impl FnMut(&T)) {
        if items.len() <= LEAF {
            return items.iter().for_each(found);
        }
        let (first, second) = items.split_at(items.len() / 2);
        if self.boxes[2 * node].meets(region) {
            self.visit_below(2 * node, first, region, found);
        }
        if self.boxes[2 * node + 1].meets(region) {
            self.visit_below(2 * node + 1, second, region, found);
        }
    }

    /// The least squared distance from `point` to an item, or `limit` if that is less.
    /// `measure(item, best)` gives an item's, and may give `best` instead if that is less.
    pub fn nearest(&self, point: Point, limit: f64, measure: impl Fn(&T, f64) -> f64) -> f64 {
        self.nearest_below(1, &self.items, point, limit, &measure)
    }

    fn nearest_below(
        &self,
        node: usize,
        items: &[T],
        point: Point,
        mut best: f64,
        measure: &impl Fn(&T, f64) -> f64,
    ) -> f64 {
        if items.len() <= LEAF {
            return items.iter().fold(best, |best, item| measure(item, best).min(best));
        }
        let (first, second) = items.split_at(items.len() / 2);
        let child = |node: usize, items| (self.boxes[node].distance_squared(point), node, items);
        let (a, b) = (child(2 * node, first), child(2 * node + 1, second));
        for (gap, node, items) in if a.0 <= b.0 { [a, b] } else { [b, a] } {
            // The margin prunes the many boxes of a flat face that tie with the best.
            if gap < best * (1.0 - 1e-14) {
                best = self.nearest_below(node, items, point, best, measure);
            }
        }
        best
    }
}

/// Splits `order`, a list of centres and item numbers, at the median of its longest axis.
fn build(
    boxes: &mut [Bounds],
    node: usize,
    order: &mut [(Point, usize)],
    bounds: &impl Fn(usize) -> Bounds,
) -> Bounds {
    boxes[node] = if order.len() <= LEAF {
        order.iter().fold(Bounds::EMPTY, |all, &(_, index)| all.join(bounds(index)))
    } else {
        let spread = order.iter().fold(Bounds::EMPTY, |all, &(at, _)| all.join(Bounds::of(&[at])));
        let sides = spread.sides();
        let axis = (1..3).fold(0, |best, axis| if sides[axis] > sides[best] { axis } else { best });
        let half = order.len() / 2;
        order.select_nth_unstable_by(half, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        let (first, second) = order.split_at_mut(half);
        build(boxes, 2 * node, first, bounds).join(build(boxes, 2 * node + 1, second, bounds))
    };
    boxes[node]
}
