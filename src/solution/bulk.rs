//! Many values at once, written into the caller's own slices.

use super::answer::Solution;
use crate::error::{Result, check_length};
use crate::grid::Point;
use crate::parallel;
use crate::problem::Order;

/// The points that a thread takes at a time.
const BATCH: usize = 1024;

impl Solution {
    /// The value at every node, NaN outside the domain, indexed `[x, y, z]` with the last index
    /// fastest, as [`Field::array`](crate::Field::array) takes them. An axis has one more node
    /// than it has cells.
    pub fn to_array(&self) -> Vec<f64> {
        let mut array = vec![0.0; self.grid().nodes().iter().product()];
        self.fill(&mut array, Order::C);
        array
    }

    /// Writes the values of [`Solution::to_array`] into `out`, in either order. The solver's own
    /// is [`Order::Fortran`], which is the faster.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) unless `out` has one entry a node.
    pub fn copy_to(&self, out: &mut [f64], order: Order) -> Result<()> {
        check_length("the array", out.len(), self.grid().nodes().iter().product(), "nodes")?;
        self.fill(out, order);
        Ok(())
    }

    fn fill(&self, out: &mut [f64], order: Order) {
        let [nx, ny, nz] = self.grid().nodes();
        // Inside the parallel loop, every thread would wait for the one that computes this.
        self.closure();
        if order == Order::Fortran {
            let lines = out.chunks_mut(nx).enumerate();
            return parallel::for_each(lines, |(line, out)| self.line(line % ny, line / ny, out));
        }
        let mut line = vec![0.0; nx];
        for (j, k) in (0..ny).flat_map(|j| (0..nz).map(move |k| (j, k))) {
            self.line(j, k, &mut line);
            let column = out[j * nz + k..].iter_mut().step_by(ny * nz);
            column.zip(&line).for_each(|(entry, value)| *entry = *value);
        }
    }

    /// Writes the [value](Solution::value) at each point into `out`; NaN outside the domain.
    ///
    /// # Errors
    /// [`Error::Invalid`](crate::Error::Invalid) unless `out` has one entry a point.
    pub fn values(&self, points: &[Point], out: &mut [f64]) -> Result<()> {
        map_into(points, out, |at| self.value(at).unwrap_or(f64::NAN))
    }

    /// Like [`Solution::values`], for the [gradient](Solution::gradient).
    pub fn gradients(&self, points: &[Point], out: &mut [Point]) -> Result<()> {
        map_into(points, out, |at| self.gradient(at).unwrap_or([f64::NAN; 3]))
    }
}

fn map_into<T: Send>(at: &[Point], out: &mut [T], find: impl Fn(&Point) -> T + Sync) -> Result<()> {
    check_length("the output", out.len(), at.len(), "points")?;
    parallel::for_each(at.chunks(BATCH).zip(out.chunks_mut(BATCH)), |(at, out)| {
        at.iter().zip(out).for_each(|(at, place)| *place = find(at));
    });
    Ok(())
}
