//! Opening a file, which may be gzipped, and naming or quoting it in messages.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use crate::error::{Error, Location, Result};
use crate::io::text::{self, decode};
use crate::problem::{Field, SampledArray};

/// Room for the largest binary STL file, and for an ASCII one of some four million triangles.
const MAX_BYTES: u64 = 1 << 30;

/// The file that is being read, for messages.
pub(super) struct SourceFile(pub String);

impl SourceFile {
    pub fn new(path: &Path) -> Self {
        Self(path.display().to_string())
    }

    /// A name for what the file holds.
    pub fn called(&self, kind: &str) -> String {
        format!("the {kind} in {}", self.0)
    }

    pub fn location(&self, position: Option<(usize, usize)>) -> Box<Location> {
        Box::new(Location { source: self.0.clone(), position })
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::Parse { location: self.location(None), message: message.into() }
    }

    pub fn error_at(&self, line: usize, column: usize, message: impl Into<String>) -> Error {
        Error::Parse { location: self.location(Some((line, column))), message: message.into() }
    }

    pub fn too_large(&self, message: String) -> Error {
        Error::TooLarge(format!("{}: {message}", self.0))
    }

    pub fn unreadable(&self, error: io::Error) -> Error {
        self.error(format!("cannot read the file: {error}"))
    }

    /// Turns an error about the contents into a parse error that names this file only once.
    pub fn blame(&self, error: Error) -> Error {
        match error {
            Error::Invalid(text) => self.error(text.replacen(&format!(" in {} ", self.0), " ", 1)),
            other => other,
        }
    }

    /// The field of an array from this file.
    pub fn field(&self, array: Result<SampledArray>) -> Result<Field> {
        let array = array.map_err(|error| self.blame(error))?;
        Ok(Field { location: Some(self.location(None)), ..Field::new(array) })
    }

    /// The file and its length. One that is gzipped is unpacked into a file with no name, so that
    /// every reader can seek in it and check its header against its length.
    pub fn open(&self, path: &Path) -> Result<(BufReader<File>, u64)> {
        let (mut file, length) = self.open_as_stored(path)?;
        if !self.is_gzipped(path, &mut file)? {
            return Ok((file, length));
        }
        let no_room =
            |error| self.error(format!("cannot unpack it into a temporary file: {error}"));
        let bytes = self.contents(file, true, MAX_BYTES)?;
        let mut unpacked = tempfile::tempfile().map_err(no_room)?;
        io::copy(&mut &bytes[..], &mut unpacked)
            .and_then(|_| unpacked.rewind())
            .map_err(no_room)?;
        Ok((BufReader::new(unpacked), bytes.len() as u64))
    }

    pub fn read(&self, path: &Path) -> Result<Vec<u8>> {
        self.read_up_to(path, MAX_BYTES)
    }

    /// The text of a file, as [`text::read_text`] gives it.
    pub fn text(&self, path: &Path) -> Result<String> {
        if !path.is_file() {
            return text::read_text(path);
        }
        decode(&self.read_up_to(path, text::MAX_BYTES)?).map_err(|message| self.error(message))
    }

    fn open_as_stored(&self, path: &Path) -> Result<(BufReader<File>, u64)> {
        let metadata = fs::metadata(path).map_err(|error| self.unreadable(error))?;
        if !metadata.is_file() {
            return Err(self.error("cannot read the file: it is a folder, a pipe or a device"));
        }
        let file = File::open(path).map_err(|error| self.unreadable(error))?;
        Ok((BufReader::with_capacity(1 << 16, file), metadata.len()))
    }

    /// Browsers unpack files and keep their names, so the first bytes decide. Only a `.raw` file
    /// could start with those bytes by chance.
    fn is_gzipped(&self, path: &Path, file: &mut BufReader<File>) -> Result<bool> {
        let is_raw = path.extension().is_some_and(|last| last.eq_ignore_ascii_case("raw"));
        let start = file.fill_buf().map_err(|error| self.unreadable(error))?;
        let is_gzipped = !is_raw && start.starts_with(&[0x1F, 0x8B, 8]);
        file.rewind().map_err(|error| self.unreadable(error))?;
        Ok(is_gzipped)
    }

    fn read_up_to(&self, path: &Path, limit: u64) -> Result<Vec<u8>> {
        let (mut file, length) = self.open_as_stored(path)?;
        self.check_length(length, limit)?;
        let is_gzipped = self.is_gzipped(path, &mut file)?;
        self.contents(file, is_gzipped, limit)
    }

    /// All that `file` holds, if that is at most `limit` bytes.
    pub fn contents(
        &self,
        mut file: impl BufRead + Seek,
        is_gzipped: bool,
        limit: u64,
    ) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        if !is_gzipped {
            file.read_to_end(&mut bytes).map_err(|error| self.unreadable(error))?;
            return Ok(bytes);
        }
        // A small file may unpack to any size, so it is measured before any of it is kept.
        let damaged = |error| self.error(format!("the gzip file is truncated or damaged: {error}"));
        let mut counted = MultiGzDecoder::new(&mut file).take(limit + 1);
        let length = io::copy(&mut counted, &mut io::sink()).map_err(damaged)?;
        self.check_length(length, limit)?;
        file.rewind().map_err(|error| self.unreadable(error))?;
        bytes.reserve_exact(length as usize);
        MultiGzDecoder::new(file).take(length).read_to_end(&mut bytes).map_err(damaged)?;
        Ok(bytes)
    }

    fn check_length(&self, length: u64, limit: u64) -> Result<()> {
        match length > limit {
            true => {
                Err(self.too_large(format!("the file is past the limit of {} MiB", limit >> 20)))
            }
            false => Ok(()),
        }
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
