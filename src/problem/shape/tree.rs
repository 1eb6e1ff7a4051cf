//! A bounding-volume hierarchy: finds the items in a box, or the nearest one.

use crate::grid::Point;
use crate::problem::space::Bounds;

/// The most items in a leaf.
const LEAF: usize = 4;

/// A balanced binary tree. Node 1 is the root, and node `n` gives the first half of its items to
/// node `2n` and the rest to `2n + 1`, so only the boxes need storing.
#[derive(Clone)]
pub(super) struct BoxTree<T> {
    boxes: Vec<Bounds>,
    items: Vec<T>,
}

impl<T: Copy> BoxTree<T> {
    pub fn new(items: &[T], bounds: impl Fn(&T) -> Bounds) -> Self {
        let centre = |b: Bounds| [0, 1, 2].map(|axis| 0.5 * (b.min[axis] + b.max[axis]));
        let mut order: Vec<(Point, usize)> =
            items.iter().map(|item| centre(bounds(item))).zip(0..).collect();
        let mut boxes = vec![Bounds::EMPTY; 2 * items.len().div_ceil(LEAF).next_power_of_two()];
        arrange(&mut order);
        let items: Vec<T> = order.iter().map(|&(_, index)| items[index]).collect();
        summarise(&mut boxes, 1, &items, &bounds, &Bounds::join);
        Self { boxes, items }
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    pub fn bounds(&self) -> Bounds {
        self.boxes[1]
    }

    /// Changes each item by `change`, and fits the boxes to their new `bounds`.
    pub fn refit(&mut self, change: impl FnMut(&mut T), bounds: impl Fn(&T) -> Bounds) {
        self.items.iter_mut().for_each(change);
        summarise(&mut self.boxes, 1, &self.items, &bounds, &Bounds::join);
    }

    /// Calls `found` with every item whose box meets `region`, and with a few of their neighbours.
    pub fn visit<'a>(&'a self, region: &Bounds, mut found: impl FnMut(&'a T)) {
        if self.bounds().meets(region) {
            self.visit_below(1, &self.items, region, &mut found);
        }
    }

    fn visit_below<'a>(
        &self,
        node: usize,
        items: &'a [T],
        region: &Bounds,
        found: &mut impl FnMut(&'a T),
    ) {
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

    /// For each node, the summaries `of` its items, put together by `join`.
    pub fn summaries<S: Copy + Default>(&self, of: fn(&T) -> S, join: fn(S, S) -> S) -> Vec<S> {
        let mut summaries = vec![S::default(); self.boxes.len()];
        summarise(&mut summaries, 1, &self.items, &of, &join);
        summaries
    }

    /// Calls `enter` with the root, and with the children of each node for which it is true. It
    /// is given the node's number, its box, and its items if it is a leaf.
    pub fn descend(&self, enter: &mut impl FnMut(usize, &Bounds, Option<&[T]>) -> bool) {
        self.descend_from(1, &self.items, enter);
    }

    fn descend_from(
        &self,
        node: usize,
        items: &[T],
        enter: &mut impl FnMut(usize, &Bounds, Option<&[T]>) -> bool,
    ) {
        let is_leaf = items.len() <= LEAF;
        if enter(node, &self.boxes[node], is_leaf.then_some(items)) && !is_leaf {
            let (first, second) = items.split_at(items.len() / 2);
            self.descend_from(2 * node, first, enter);
            self.descend_from(2 * node + 1, second, enter);
        }
    }

    /// The least squared distance from `point` to an item, or `limit` if that is less.
    /// `measure(item, best)` gives an item's, and may give `best` instead if that is less.
    pub fn nearest(&self, point: Point, limit: f64, measure: impl Fn(&T, f64) -> f64) -> f64 {
        let mut best = limit;
        // The farther children that were passed over, at most one a level: gap, node and items.
        let mut pending = [(0.0, 1, &self.items[..]); 32];
        let mut count = 1;
        while count > 0 {
            count -= 1;
            let (mut gap, mut node, mut items) = pending[count];
            // The margin prunes the many boxes of a flat face that tie with the best.
            while gap < best * (1.0 - 1e-14) {
                if items.len() <= LEAF {
                    best = items.iter().fold(best, |best, item| measure(item, best).min(best));
                    break;
                }
                let (first, second) = items.split_at(items.len() / 2);
                let child = |n: usize, items| (self.boxes[n].distance_squared(point), n, items);
                let (a, b) = (child(2 * node, first), child(2 * node + 1, second));
                ((gap, node, items), pending[count]) = if a.0 <= b.0 { (a, b) } else { (b, a) };
                count += usize::from(pending[count].0 < best);
            }
        }
        best
    }
}

/// Halves `order`, a list of centres and item numbers, along its longest axis, down to the leaves.
fn arrange(order: &mut [(Point, usize)]) {
    if order.len() <= LEAF {
        return;
    }
    // A few dozen centres tell the longest axis well enough.
    let sample = order.iter().step_by(order.len().div_ceil(64));
    let sides = sample.fold(Bounds::EMPTY, |all, &(at, _)| all.join(Bounds::of(&[at]))).sides();
    let axis = (1..3).fold(0, |best, axis| if sides[axis] > sides[best] { axis } else { best });
    let half = order.len() / 2;
    order.select_nth_unstable_by(half, |a, b| a.0[axis].total_cmp(&b.0[axis]));
    let (first, second) = order.split_at_mut(half);
    if half > 4096 {
        rayon::join(|| arrange(first), || arrange(second));
    } else {
        arrange(first);
        arrange(second);
    }
}

/// Sets the summaries of `node` and of all below it.
fn summarise<T, S: Copy>(
    summaries: &mut [S],
    node: usize,
    items: &[T],
    of: &impl Fn(&T) -> S,
    join: &impl Fn(S, S) -> S,
) -> S {
    summaries[node] = if items.len() <= LEAF {
        items.iter().map(of).reduce(join).unwrap_or(summaries[node])
    } else {
        let (first, second) = items.split_at(items.len() / 2);
        let first = summarise(summaries, 2 * node, first, of, join);
        join(first, summarise(summaries, 2 * node + 1, second, of, join))
    };
    summaries[node]
}
