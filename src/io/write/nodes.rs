//! The nodes of the domain as rows of a CSV file.

use std::io::{self, Write};

use crate::io::atomic::FileSink;
use crate::io::lines::lines;
use crate::solution::Solution;

/// Each number has the fewest digits that read back to the same bits.
pub(super) fn write(solution: &Solution, out: &mut FileSink) -> io::Result<()> {
    let grid = solution.grid();
    let dim = grid.dim();
    let (axes, slopes) = (["x", "y", "z"], ["du_dx", "du_dy", "du_dz"]);
    writeln!(out, "{},u,{}", axes[..dim].join(","), slopes[..dim].join(","))?;

    let mut values = vec![0.0; grid.nodes()[0]];
    let (mut gradients, mut digits) = (vec![[0.0; 3]; values.len()], ryu::Buffer::new());
    let rows = |(j, k)| {
        let mut text = Vec::new();
        solution.line(j, k, &mut values);
        solution.gradient_line(j, k, &mut gradients);
        for (i, u) in values.iter().enumerate().filter(|(_, u)| !u.is_nan()) {
            let point = grid.point([i, j, k], [0.0; 3]);
            for &number in point[..dim].iter().chain([u]).chain(&gradients[i][..dim]) {
                text.extend(digits.format(number).bytes().chain(*b","));
            }
            text.pop();
            text.push(b'\n');
        }
        text
    };
    let partition = solution.partition();
    let own = lines(grid, partition.node_slabs()).map(rows);
    partition.ranks.stream_to_root(own, |text| out.write_all(&text))
}
