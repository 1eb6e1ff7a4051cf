//! Files that appear whole or not at all: written beside the target, then renamed over it.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Error, Result};

/// The buffered stream that a format writes its bytes to.
pub(crate) type FileSink = BufWriter<Box<dyn Write>>;

/// What writes the bytes of one file.
type FileContents<'a> = &'a dyn Fn(&mut FileSink) -> io::Result<()>;

const BUFFER_BYTES: usize = 1 << 20;

/// The temporary files that exist now. A signal runs no destructors, so its handler needs a list.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes every half-written file, for a process that is about to exit. No file can be begun or
/// finished while the returned guard lives.
#[must_use]
pub fn abandon_unfinished() -> impl Sized {
    let mut paths = unfinished();
    for path in paths.drain(..) {
        let _ = fs::remove_file(path);
    }
    paths
}

/// Replaces the file at `path` with what `contents` writes, or leaves it as it was.
pub(crate) fn write_atomically(path: &Path, contents: FileContents<'_>) -> Result<()> {
    Draft::write(path, contents)?.publish()
}

/// Replaces the file at `path` with `text`, or leaves it as it was.
pub fn write_text(path: &Path, text: &str) -> Result<()> {
    write_atomically(path, &|out| out.write_all(text.as_bytes()))
}

/// Checks that a file can be written at `path`, and changes nothing.
pub fn check_writable(path: &Path) -> Result<()> {
    if is_stream(path) { Ok(()) } else { Draft::begin(path).map(drop).map_err(failure(path)) }
}

/// Makes a folder for results, with its parents, and checks that files can be written in it.
pub fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).and_then(|()| Temporary::create(path).map(drop)).map_err(failure(path))
}

/// Makes an I/O error a write error at `path`, unless it wraps one of this crate's own errors.
pub(super) fn failure(path: &Path) -> impl FnOnce(io::Error) -> Error + '_ {
    |cause| cause.downcast().unwrap_or_else(|source| Error::Write { path: path.to_owned(), source })
}

/// Whether `path` is a pipe or a device, which must be written into, never replaced.
fn is_stream(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// The new contents of a file, not yet under its name.
pub(super) struct Draft {
    path: PathBuf,
    /// `None` for a stream.
    temporary: Option<Temporary>,
}

impl Draft {
    /// Writes the contents and syncs them, since a full disk may be reported only then.
    pub fn write(path: &Path, contents: FileContents<'_>) -> Result<Self> {
        let attempt = || {
            let (draft, file) = Self::begin(path)?;
            let mut sink = FileSink::with_capacity(BUFFER_BYTES, Box::new(file.try_clone()?));
            contents(&mut sink)?;
            sink.flush()?;
            if draft.temporary.is_some() {
                file.sync_all()?;
            }
            Ok(draft)
        };
        attempt().map_err(failure(path))
    }

    /// Puts the file under its name.
    pub fn publish(self) -> Result<()> {
        let Some(temporary) = &self.temporary else { return Ok(()) };
        let _no_signal = unfinished();
        fs::rename(&temporary.0, follow_links(&self.path)).map_err(failure(&self.path))
    }

    fn begin(path: &Path) -> io::Result<(Self, File)> {
        let draft = |temporary| Self { path: path.to_owned(), temporary };
        if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(ErrorKind::IsADirectory.into());
        }
        // A rename would replace a read-only file too, so ask first whether it may be written.
        let permissions = match OpenOptions::new().write(true).open(path) {
            Ok(stream) if is_stream(path) => return Ok((draft(None), stream)),
            Ok(earlier) => Some(earlier.metadata()?.permissions()),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        let target = follow_links(path);
        let (temporary, file) = Temporary::create(target.parent().unwrap_or(Path::new("")))?;
        if let Some(permissions) = permissions {
            // Some file systems have no permissions to set, and the contents matter more.
            let _ = file.set_permissions(permissions);
        }
        Ok((draft(Some(temporary)), file))
    }
}

/// The file that `path` names in the end, whether or not it exists yet.
fn follow_links(path: &Path) -> PathBuf {
    /// The number of symbolic links that Linux follows.
    const MAX_LINKS: usize = 40;
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(next) = fs::read_link(&path) else { break };
        path.pop();
        path.push(next);
    }
    path
}

/// A file that is removed on drop, unless it has been renamed.
struct Temporary(PathBuf);

impl Temporary {
    fn create(folder: &Path) -> io::Result<(Self, File)> {
        let mut paths = unfinished();
        // Opened here, since tempfile's own files are private to their owner whatever the umask.
        let mut names = tempfile::Builder::new();
        names.prefix(".ghostmg-").suffix(".part");
        let (file, path) = match names.make_in(folder, |path| File::create_new(path)) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let message = format!("the folder {} does not exist", folder.display());
                return Err(io::Error::new(ErrorKind::NotFound, message));
            }
            made => made?.keep()?,
        };
        paths.push(path.clone());
        Ok((Self(path), file))
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        let mut paths = unfinished();
        paths.retain(|path| *path != self.0);
        let _ = fs::remove_file(&self.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_keeps_the_earlier_file_and_leaves_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("u.csv");
        write_atomically(&path, &|out| out.write_all(b"earlier")).unwrap();
        let failed = write_atomically(&path, &|out| {
            out.write_all(&vec![0; 2 * BUFFER_BYTES])?;
            Err(ErrorKind::StorageFull.into())
        });
        assert!(matches!(failed, Err(Error::Write { .. })));
        check_writable(&path).unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"earlier");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[cfg(unix)]
    #[test]
    fn links_are_followed_and_permissions_kept() {
        use std::os::unix::fs::{PermissionsExt, symlink};

        let folder = tempfile::tempdir().unwrap();
        let [link, file, plain] = ["link", "file", "plain"].map(|name| folder.path().join(name));
        let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
        symlink("file", &link).unwrap();
        fs::write(&plain, "").unwrap();
        write_atomically(&link, &|out| out.write_all(b"first")).unwrap();
        assert_eq!(mode(&file), mode(&plain));

        fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
        write_atomically(&link, &|out| out.write_all(b"second")).unwrap();
        assert!(link.is_symlink());
        assert_eq!((fs::read(&file).unwrap(), mode(&file)), (b"second".to_vec(), 0o640));
    }
}
