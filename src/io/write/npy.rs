//! The values at the nodes as a NumPy array.

use std::io;

use npyz::{Order, WriteOptions, WriterBuilder};

use crate::io::atomic::FileSink;
use crate::io::lines::lines;
use crate::solution::Solution;

/// In Fortran order an array indexed `[x, y, z]` has x fastest, so it streams line by line.
pub(super) fn write(solution: &Solution, out: &mut FileSink) -> io::Result<()> {
    let grid = solution.grid();
    let shape: Vec<u64> = grid.cells().iter().map(|&cells| cells as u64 + 1).collect();
    let options = WriteOptions::<f64>::new().default_dtype().shape(&shape).order(Order::Fortran);
    let mut array = options.writer(out).begin_nd()?;
    let line = |(j, k)| {
        let mut line = vec![0.0; grid.nodes()[0]];
        solution.line(j, k, &mut line);
        line
    };
    let partition = solution.partition();
    let own = lines(grid, partition.node_slabs()).map(line);
    partition.ranks.stream_to_root(own, |line| array.extend(line))?;
    if partition.ranks.number() == 0 { array.finish() } else { Ok(()) }
}
