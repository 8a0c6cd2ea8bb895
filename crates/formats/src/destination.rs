//! Files that appear whole or not at all.

use crate::Error;
use std::fs::{self, OpenOptions};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// A path that was found to be writable. Nothing is created until [`Self::write`].
#[derive(Clone, Debug)]
pub struct Destination {
    name: String,
    /// With links followed, so that a link keeps pointing at the new file.
    path: PathBuf,
    is_stream: bool,
}

impl Destination {
    /// Checks that `path` can be written, before any work is spent on its contents.
    pub fn new(path: impl AsRef<Path>) -> Result<Self, Error> {
        let name = path.as_ref().display().to_string();
        Self::check(path.as_ref(), name.clone()).map_err(|error| unwritable(error, &name))
    }

    fn check(path: &Path, name: String) -> io::Result<Self> {
        let existing = match fs::metadata(path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            other => other.ok(),
        };
        if existing.as_ref().is_some_and(fs::Metadata::is_dir)
            || name.ends_with(std::path::is_separator)
        {
            return Err(io::Error::other("it is a folder"));
        }
        // A device or a pipe cannot be replaced, and /dev/stdout may lead to a file that is in use.
        let is_descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"]
            .iter()
            .any(|special| path.starts_with(special));
        if is_descriptor && existing.is_none() {
            return Err(io::Error::other("it is not open"));
        }
        if is_descriptor || existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            return Ok(Self { name, path: path.into(), is_stream: true });
        }
        if existing.is_some() {
            OpenOptions::new().write(true).open(path)?;
            return Ok(Self { name, path: path.canonicalize()?, is_stream: false });
        }
        // The system has found no loop, so a chain of dangling links ends.
        let mut path = path.to_owned();
        while let Ok(target) = path.read_link() {
            path = folder_of(&path).join(target);
        }
        let folder = folder_of(&path)
            .canonicalize()
            .map_err(|_| io::Error::other("its folder does not exist"))?;
        let path =
            folder.join(path.file_name().ok_or_else(|| io::Error::other("it has no file name"))?);
        let destination = Self { name, path, is_stream: false };
        destination.temporary().map(|_| destination)
    }

    /// The file that will be replaced, with links followed; `None` for a device or a pipe.
    pub fn file(&self) -> Option<&Path> {
        (!self.is_stream).then_some(&self.path)
    }

    fn temporary(&self) -> io::Result<NamedTempFile> {
        let create = |path: &Path| OpenOptions::new().write(true).create_new(true).open(path);
        let made = tempfile::Builder::new().prefix(".pcrm-").make_in(folder_of(&self.path), create);
        // The full error would name a temporary file that the user has never heard of.
        made.map_err(|error| error.kind().into())
    }

    /// Replaces the file by what `fill` writes. If that fails, the old file stays as it was.
    ///
    /// A file that has other names, another owner or a read-only folder is rewritten in place.
    pub fn write(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Error> {
        self.draft(fill)?.publish()
    }

    /// Like [`Self::write`], but the file is replaced only when the draft is published, so that
    /// several files can appear together. A device or a pipe is written at once.
    pub fn draft(
        &self,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<Draft, Error> {
        let contents = self.contents(fill).map_err(|error| unwritable(error, &self.name))?;
        Ok(Draft { destination: self.clone(), contents })
    }

    fn contents(
        &self,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<Contents> {
        if self.is_stream {
            return match fill(&mut OpenOptions::new().append(true).open(&self.path)?) {
                Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error),
                _ => Ok(Contents::Written),
            };
        }
        let old = fs::metadata(&self.path).ok();
        let mut file = match (self.temporary(), &old) {
            (made, None) => made?,
            (Ok(file), Some(old)) if can_stand_in(&file.as_file().metadata()?, old) => file,
            _ => {
                let mut bytes = Vec::new();
                fill(&mut bytes)?;
                return Ok(Contents::Bytes(bytes));
            }
        };
        fill(file.as_file_mut())?;
        if let Some(old) = old {
            file.as_file().set_permissions(old.permissions())?;
        }
        file.as_file().sync_all()?;
        Ok(Contents::File(file))
    }
}

#[derive(Debug)]
enum Contents {
    Written,
    File(NamedTempFile),
    /// For a file that must be rewritten in place.
    Bytes(Vec<u8>),
}

/// A file's new contents. Dropping it leaves the old file, and nothing else.
#[derive(Debug)]
#[must_use = "nothing is replaced until the draft is published"]
pub struct Draft {
    destination: Destination,
    contents: Contents,
}

impl Draft {
    /// Whether publishing writes the contents, and so may still meet a full disk.
    pub fn is_written_in_place(&self) -> bool {
        matches!(self.contents, Contents::Bytes(_))
    }

    /// Replaces the file.
    pub fn publish(self) -> Result<(), Error> {
        let Destination { name, path, .. } = &self.destination;
        let published = match self.contents {
            Contents::Written => Ok(()),
            Contents::File(file) => file.persist(path).map(drop).map_err(|error| error.error),
            Contents::Bytes(bytes) => overwrite(path, &bytes),
        };
        published.map_err(|error| unwritable(error, name))
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Whether renaming `new` over `old` changes nothing but the contents.
#[cfg(unix)]
fn can_stand_in(new: &fs::Metadata, old: &fs::Metadata) -> bool {
    use std::os::unix::fs::MetadataExt;
    old.nlink() == 1 && (old.uid(), old.gid(), old.dev()) == (new.uid(), new.gid(), new.dev())
}

#[cfg(not(unix))]
fn can_stand_in(_new: &fs::Metadata, _old: &fs::Metadata) -> bool {
    true
}

/// The file grows first, so that a full disk is met before any old byte is lost.
fn overwrite(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = OpenOptions::new().write(true).open(path)?;
    let old_len = file.seek(io::SeekFrom::End(0))?;
    let (head, tail) = bytes.split_at(bytes.len().min(old_len as usize));
    file.write_all(tail).inspect_err(|_| drop(file.set_len(old_len)))?;
    file.rewind()?;
    file.write_all(head)?;
    file.set_len(bytes.len() as u64)?;
    file.sync_all()
}

fn unwritable(error: io::Error, name: &str) -> Error {
    Error::new(format!("cannot be written: {}", Error::from(error).cause)).in_file(name)
}
