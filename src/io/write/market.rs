//! The assembled system as Matrix Market files.

use std::io::{self, Write};
use std::path::Path;

use crate::System;
use crate::error::Result;
use crate::io::atomic::{Draft, FileSink, create_folder};

impl System {
    /// Writes three Matrix Market files into `folder`, which is made if need be.
    ///
    /// | file | contents |
    /// | --- | --- |
    /// | `matrix.mtx` | the lower triangle of the symmetric matrix |
    /// | `rhs.mtx` | the right-hand side, as one column |
    /// | `nodes.mtx` | the grid index of each unknown, from 0, in columns for x, y and z |
    ///
    /// No earlier file is replaced until all three are complete.
    ///
    /// # Errors
    ///
    /// [`Error::Write`](crate::Error::Write) if the system refuses.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        let folder = folder.as_ref();
        create_folder(folder)?;
        let drafts = [
            Draft::write(&folder.join("matrix.mtx"), &|out| self.write_matrix(out))?,
            Draft::write(&folder.join("rhs.mtx"), &|out| self.write_rhs(out))?,
            Draft::write(&folder.join("nodes.mtx"), &|out| self.write_nodes(out))?,
        ];
        drafts.into_iter().try_for_each(Draft::publish)
    }

    /// `sprs` has a writer too, but it wants a path, and spends its time in `format!`.
    fn write_matrix(&self, out: &mut FileSink) -> io::Result<()> {
        let lower = || self.matrix.iter().filter(|(_, (row, column))| column <= row);
        writeln!(out, "%%MatrixMarket matrix coordinate real symmetric")?;
        writeln!(out, "{0} {0} {1}", self.matrix.rows(), lower().count())?;
        let (mut index, mut number) = (itoa::Buffer::new(), ryu::Buffer::new());
        for (&value, (row, column)) in lower() {
            word(out, index.format(row + 1), b' ')?;
            word(out, index.format(column + 1), b' ')?;
            word(out, number.format(value), b'\n')?;
        }
        Ok(())
    }

    fn write_rhs(&self, out: &mut FileSink) -> io::Result<()> {
        writeln!(out, "%%MatrixMarket matrix array real general\n{} 1", self.rhs.len())?;
        let mut number = ryu::Buffer::new();
        self.rhs.iter().try_for_each(|&value| word(out, number.format(value), b'\n'))
    }

    fn write_nodes(&self, out: &mut FileSink) -> io::Result<()> {
        writeln!(out, "%%MatrixMarket matrix array integer general\n{} 3", self.nodes.len())?;
        let mut index = itoa::Buffer::new();
        let mut by_column = (0..3).flat_map(|axis| self.nodes.iter().map(move |node| node[axis]));
        by_column.try_for_each(|value| word(out, index.format(value), b'\n'))
    }
}

fn word(out: &mut FileSink, text: &str, end: u8) -> io::Result<()> {
    out.write_all(text.as_bytes())?;
    out.write_all(&[end])
}
