//! Opening a file, which may be gzipped, and naming or quoting it in messages.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::path::{Path, PathBuf};

use flate2::bufread::MultiGzDecoder;

use crate::error::{Error, Location, Result};
use crate::io::text::{self, decode};
use crate::problem::{Field, SampledArray};

/// Room for the largest binary STL file, and for an ASCII one of some four million triangles.
const MAX_BYTES: u64 = 1 << 30;

/// The file that is being read.
pub(super) struct SourceFile(pub PathBuf);

impl SourceFile {
    /// A name for what the file holds.
    pub fn called(&self, kind: &str) -> String {
        format!("the {kind} in {}", self.0.display())
    }

    pub fn location(&self, position: Option<(usize, usize)>) -> Box<Location> {
        Box::new(Location { source: self.0.display().to_string(), position })
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::Parse { location: self.location(None), message: message.into() }
    }

    pub fn error_at(&self, line: usize, column: usize, message: impl Into<String>) -> Error {
        Error::Parse { location: self.location(Some((line, column))), message: message.into() }
    }

    pub fn too_large(&self, message: String) -> Error {
        Error::TooLarge(format!("{}: {message}", self.0.display()))
    }

    pub fn unreadable(&self, error: io::Error) -> Error {
        self.error(format!("cannot read the file: {error}"))
    }

    /// The refusal of a header, with the first line of the parser's own message.
    pub fn bad_header(&self, cause: &dyn std::fmt::Display) -> Error {
        let cause = cause.to_string();
        self.error(format!("the header is damaged: {}", cause.lines().next().unwrap_or_default()))
    }

    /// Turns an error about the contents into a parse error that names this file only once.
    pub fn blame(&self, error: Error) -> Error {
        let Error::Invalid(text) = error else { return error };
        self.error(text.replacen(&format!(" in {} ", self.0.display()), " ", 1))
    }

    /// The field of an array from this file.
    pub fn field(&self, array: Result<SampledArray>) -> Result<Field> {
        let array = array.map_err(|error| self.blame(error))?;
        Ok(Field { location: Some(self.location(None)), ..Field::new(array) })
    }

    /// The file and its length. One that is gzipped is unpacked into a file with no name, so that
    /// every reader can seek in it and check its header against its length.
    pub fn open(&self) -> Result<(BufReader<File>, u64)> {
        let (file, length, is_gzipped) = self.open_as_stored()?;
        if !is_gzipped {
            return Ok((file, length));
        }
        let no_room =
            |error| self.error(format!("cannot unpack it into a temporary file: {error}"));
        let bytes = self.unpacked(file, MAX_BYTES)?;
        let mut unpacked = tempfile::tempfile().map_err(no_room)?;
        unpacked.write_all(&bytes).and_then(|()| unpacked.rewind()).map_err(no_room)?;
        Ok((BufReader::new(unpacked), bytes.len() as u64))
    }

    pub fn read(&self) -> Result<Vec<u8>> {
        self.read_up_to(MAX_BYTES)
    }

    /// The text of a file, as [`text::read_text`] gives it.
    pub fn text(&self) -> Result<String> {
        if !self.0.is_file() {
            return text::read_text(&self.0);
        }
        decode(&self.read_up_to(text::MAX_BYTES)?).map_err(|message| self.error(message))
    }

    /// The file, its length, and whether it is gzipped.
    fn open_as_stored(&self) -> Result<(BufReader<File>, u64, bool)> {
        let unreadable = |error| self.unreadable(error);
        let metadata = fs::metadata(&self.0).map_err(unreadable)?;
        if !metadata.is_file() {
            return Err(self.error("cannot read the file: it is a folder, a pipe or a device"));
        }
        let mut file = BufReader::with_capacity(1 << 16, File::open(&self.0).map_err(unreadable)?);
        // Browsers unpack files and keep their names, so the first bytes decide. Only a `.raw` file
        // could start with those bytes by chance.
        let is_raw = self.0.extension().is_some_and(|last| last.eq_ignore_ascii_case("raw"));
        let has_mark = file.fill_buf().map_err(unreadable)?.starts_with(&[0x1F, 0x8B, 8]);
        file.rewind().map_err(unreadable)?;
        Ok((file, metadata.len(), has_mark && !is_raw))
    }

    fn read_up_to(&self, limit: u64) -> Result<Vec<u8>> {
        let (file, length, is_gzipped) = self.open_as_stored()?;
        self.check_length(length, limit)?;
        if is_gzipped {
            return self.unpacked(file, limit);
        }
        fs::read(&self.0).map_err(|error| self.unreadable(error))
    }

    /// All that a gzipped `file` holds, if that is at most `limit` bytes.
    pub fn unpacked(&self, mut file: impl BufRead + Seek, limit: u64) -> Result<Vec<u8>> {
        // A small file may unpack to any size, so it is measured before any of it is kept.
        let damaged = |error| self.error(format!("the gzip file is truncated or damaged: {error}"));
        let mut counted = MultiGzDecoder::new(&mut file).take(limit + 1);
        let length = io::copy(&mut counted, &mut io::sink()).map_err(damaged)?;
        self.check_length(length, limit)?;
        file.rewind().map_err(|error| self.unreadable(error))?;
        let mut bytes = Vec::with_capacity(length as usize);
        MultiGzDecoder::new(file).take(length).read_to_end(&mut bytes).map_err(damaged)?;
        Ok(bytes)
    }

    fn check_length(&self, length: u64, limit: u64) -> Result<()> {
        if length <= limit {
            return Ok(());
        }
        Err(self.too_large(format!("the file is past the limit of {} MiB", limit >> 20)))
    }
}

/// The extension in lower case, or the one before it if that is `.gz`.
pub(super) fn extension(path: &Path) -> String {
    let last = |path: &Path| path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if last(path) == "gz" { last(&path.with_extension("")) } else { last(path) }
}

/// Text from a file as a message quotes it: escaped, and cut short.
pub(super) fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
