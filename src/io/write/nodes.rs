//! The nodes of the domain as rows of a CSV file.

use std::io;

use super::atomic::Sink;
use super::lines;
use crate::solution::Solution;

/// Each number has the fewest digits that read back to the same bits.
pub(super) fn write(solution: &Solution, out: &mut Sink) -> io::Result<()> {
    let grid = solution.grid();
    let dim = grid.dim();
    let mut csv = csv::WriterBuilder::new().has_headers(false).from_writer(out);
    let (axes, slopes) = (["x", "y", "z"], ["du_dx", "du_dy", "du_dz"]);
    csv.write_record(axes[..dim].iter().chain(&["u"]).chain(&slopes[..dim]))?;

    let mut values = vec![0.0; grid.nodes()[0]];
    let mut gradients = vec![[0.0; 3]; values.len()];
    for (j, k) in lines(grid) {
        solution.line(j, k, &mut values);
        solution.gradient_line(j, k, &mut gradients);
        for (i, u) in values.iter().enumerate().filter(|(_, u)| !u.is_nan()) {
            let point = grid.point([i, j, k], [0.0; 3]);
            csv.serialize((&point[..dim], u, &gradients[i][..dim]))?;
        }
    }
    csv.flush()
}
