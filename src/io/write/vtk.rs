//! What VTK's XML formats share: arrays that the header lists, and whose bytes follow it.

use std::io::{self, Write};

use crate::io::atomic::FileSink;

/// One array of a file.
pub(super) struct VtkArray<'a> {
    pub name: &'static str,
    /// Its type, as VTK calls it.
    pub kind: &'static str,
    pub components: usize,
    /// How many bytes `write` gives.
    pub bytes: usize,
    pub write: &'a dyn Fn(&mut FileSink) -> io::Result<()>,
}

/// A line of XML, or the place of an array in it.
pub(super) enum VtkItem<'a> {
    Markup(String),
    Array(VtkArray<'a>),
}

/// Opens a file of this `kind`.
pub(super) fn begin(kind: &str, out: &mut FileSink) -> io::Result<()> {
    let order = if cfg!(target_endian = "big") { "BigEndian" } else { "LittleEndian" };
    writeln!(out, r#"<?xml version="1.0"?>"#)?;
    writeln!(
        out,
        r#"<VTKFile type="{kind}" version="1.0" byte_order="{order}" header_type="UInt64">"#
    )
}

/// Writes a data set of this `kind`, whose description is `items`.
pub(super) fn write(kind: &str, items: &[VtkItem<'_>], out: &mut FileSink) -> io::Result<()> {
    begin(kind, out)?;
    let (mut offset, mut arrays) = (0, Vec::new());
    for item in items {
        match item {
            VtkItem::Markup(text) => writeln!(out, "{text}")?,
            VtkItem::Array(array @ VtkArray { name, kind, components, bytes, .. }) => {
                writeln!(
                    out,
                    r#"        <DataArray type="{kind}" Name="{name}" NumberOfComponents="{components}" format="appended" offset="{offset}"/>"#
                )?;
                offset += size_of::<u64>() + bytes;
                arrays.push(array);
            }
        }
    }
    out.write_all(b"  <AppendedData encoding=\"raw\">\n   _")?;
    for array in arrays {
        out.write_all(&(array.bytes as u64).to_ne_bytes())?;
        (array.write)(out)?;
    }
    out.write_all(b"\n  </AppendedData>\n</VTKFile>\n")
}
