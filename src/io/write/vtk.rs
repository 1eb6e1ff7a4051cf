//! What VTK's XML formats share: arrays that the header lists, and whose bytes follow it.

use std::io::{self, Write};

use crate::io::atomic::FileSink;

/// An array's name, its type as VTK calls it, and its number of components.
pub(super) type ArrayHeading = (&'static str, &'static str, usize);

/// Opens a file of this `kind`.
pub(super) fn begin(kind: &str, out: &mut FileSink) -> io::Result<()> {
    let order = if cfg!(target_endian = "big") { "BigEndian" } else { "LittleEndian" };
    writeln!(out, r#"<?xml version="1.0"?>"#)?;
    writeln!(
        out,
        r#"<VTKFile type="{kind}" version="1.0" byte_order="{order}" header_type="UInt64">"#
    )
}

/// Lists an array in the header, after others whose `sizes` in bytes are given.
pub(super) fn declare(
    heading: ArrayHeading,
    sizes: &[usize],
    out: &mut FileSink,
) -> io::Result<()> {
    let (name, kind, components) = heading;
    let offset: usize = sizes.iter().map(|size| size_of::<u64>() + size).sum();
    writeln!(
        out,
        r#"        <DataArray type="{kind}" Name="{name}" NumberOfComponents="{components}" format="appended" offset="{offset}"/>"#
    )
}

/// Ends the file with the data. `write(i, out)` gives the `sizes[i]` bytes of array `i`.
pub(super) fn append(
    sizes: &[usize],
    write: &dyn Fn(usize, &mut FileSink) -> io::Result<()>,
    out: &mut FileSink,
) -> io::Result<()> {
    out.write_all(b"  <AppendedData encoding=\"raw\">\n   _")?;
    for (i, &size) in sizes.iter().enumerate() {
        out.write_all(&(size as u64).to_ne_bytes())?;
        write(i, out)?;
    }
    out.write_all(b"\n  </AppendedData>\n</VTKFile>\n")
}
