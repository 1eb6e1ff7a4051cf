//! A field whose closure takes many points at a time.

use std::collections::VecDeque;

use super::field::Field;
use super::function::{Detail, Function, LineSampler, Points};
use crate::grid::{Grid, Point};

/// The number of points in a batch of lines. With their values they fill a core's cache.
const BATCH: usize = 1 << 14;
/// The batches that a thread keeps: one for each line of Gauss points through a cell.
const KEPT: usize = 9;
/// Two lines that are closer than this many cells differ only by rounding.
const SAME_LINE: f64 = 1e-9;

impl Field {
    /// A field that sets `out[i]` to its value at `points[i]`. It suits a closure that is costly to
    /// enter, such as one that calls another language. Several threads may be in it at once, and
    /// it may be given any points of the box.
    ///
    /// ```
    /// let disk = ghostmg::Field::batched(|points, out| {
    ///     for ([x, y, _], value) in points.iter().zip(out) {
    ///         *value = x.hypot(*y) - 0.8;
    ///     }
    /// });
    /// ```
    pub fn batched(fill: impl Fn(&[Point], &mut [f64]) + Send + Sync + 'static) -> Self {
        let fill = Box::new(move |at: &[Point], _: &[Point], out: &mut [f64]| fill(at, out));
        Self::new(Batched { fill, needs_normal: false })
    }

    /// Like [`Field::batched`], for boundary data. The second slice holds the outward unit normals.
    pub fn batched_with_normal(
        fill: impl Fn(&[Point], &[Point], &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        Self::new(Batched { fill: Box::new(fill), needs_normal: true })
    }
}

type BatchClosure = dyn Fn(&[Point], &[Point], &mut [f64]) + Send + Sync;

struct Batched {
    fill: Box<BatchClosure>,
    needs_normal: bool,
}

impl Function for Batched {
    fn detail(&self) -> Detail {
        Detail::Free
    }

    fn at(&self, points: Points<'_>, out: &mut [f64]) {
        // An entry that the closure leaves alone is then an error, and not a stale value.
        out.fill(f64::NAN);
        if !out.is_empty() && (!self.needs_normal || points.normals.len() == out.len()) {
            (self.fill)(points.at, points.normals, out);
        }
    }

    fn rows<'a>(&'a self, grid: &'a Grid, xs: &'a [f64]) -> Box<dyn LineSampler + 'a> {
        Box::new(ReadAhead { function: self, grid, xs, batches: VecDeque::new() })
    }

    fn needs_normal(&self) -> bool {
        self.needs_normal
    }
}

/// The solver asks for one line at a time, and then for those a cell further along y. A line is a
/// poor batch, so the next ones are evaluated with it and kept.
struct ReadAhead<'a> {
    function: &'a Batched,
    grid: &'a Grid,
    xs: &'a [f64],
    /// The batches that are kept, with the newest last.
    batches: VecDeque<LineBatch>,
}

/// The values on whole lines that are one cell apart.
struct LineBatch {
    /// The first line's y, in cells from the face of the box.
    start: f64,
    z: f64,
    values: Vec<f64>,
}

impl ReadAhead<'_> {
    fn evaluate(&self, xs: &[f64], ys: impl Iterator<Item = f64>, z: f64) -> Vec<f64> {
        let at: Vec<Point> = ys.flat_map(|y| xs.iter().map(move |&x| [x, y, z])).collect();
        let mut values = vec![0.0; at.len()];
        self.function.at(Points { grid: self.grid, at: &at, normals: &[] }, &mut values);
        values
    }
}

impl LineSampler for ReadAhead<'_> {
    fn fill(&mut self, y: f64, z: f64, first: usize, out: &mut [f64]) {
        let (grid, length, wanted) = (self.grid, self.xs.len(), first..first + out.len());
        if grid.dim() == 1 || 2 * length > BATCH || out.is_empty() {
            return out.copy_from_slice(&self.evaluate(&self.xs[wanted], [y].into_iter(), z));
        }
        let place = (y - grid.min()[1]) / grid.spacing()[1];
        for batch in self.batches.iter().filter(|batch| batch.z == z) {
            let line = (place - batch.start).round();
            if line >= 0.0
                && (place - batch.start - line).abs() < SAME_LINE
                && let Some(values) = batch.values.chunks(length).nth(line as usize)
            {
                return out.copy_from_slice(&values[wanted]);
            }
        }
        // Lines of nodes must be hit exactly, or a level set could change its sign on one.
        let start = if (place - place.round()).abs() < SAME_LINE { place.round() } else { place };
        let further = (1..BATCH / length).map(|line| start + line as f64);
        let further = further.take_while(|&place| place <= grid.cells()[1] as f64);
        let ys = [y].into_iter().chain(further.map(|place| grid.coordinate(1, place)));
        let values = self.evaluate(self.xs, ys, z);
        out.copy_from_slice(&values[wanted]);
        self.batches.push_back(LineBatch { start, z, values });
        if self.batches.len() > KEPT {
            self.batches.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    #[test]
    fn lines_in_any_order_have_their_values_and_take_few_calls() {
        let (calls, f) = (Arc::new(AtomicUsize::new(0)), |[x, y, z]: Point| x + 7.0 * y - z * y);
        let counter = Arc::clone(&calls);
        let field = Field::batched(move |points, out| {
            counter.fetch_add(1, Ordering::Relaxed);
            assert!(points.iter().all(|point| (0.1..=0.8).contains(&point[1])));
            points.iter().zip(out).for_each(|(&point, value)| *value = f(point));
        });
        let grid = Grid::with_cells([0.0, 0.1, 0.0], [1.0, 0.8, 1.0], [300, 77, 2]).unwrap();
        let (xs, mut out) = (grid.abscissae(0.0), [0.0; 2]);
        let mut rows = field.function.rows(&grid, &xs);
        for j in (0..77).chain([3, 76, 0]) {
            for (shift, z, tolerance) in [(0.0, 0.0, 0.0), (0.21, 0.0, 1e-14), (0.21, 0.5, 1e-14)] {
                let y = grid.coordinate(1, f64::from(j) + shift);
                rows.fill(y, z, 9, &mut out);
                assert!((out[1] - f([xs[10], y, z])).abs() <= tolerance);
            }
        }
        assert_eq!(calls.load(Ordering::Relaxed), 6);
    }
}
