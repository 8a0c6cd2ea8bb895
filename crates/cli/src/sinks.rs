//! Where outputs go, such that none overwrites an input or another output.

use crate::failure::Failure;
use crate::source::Source;
use pcrm_formats::{Destination, Format};
use std::io;
use std::path::{Path, PathBuf};

pub(crate) enum Sink {
    Stdout,
    Stderr,
    File(Destination),
}

impl Sink {
    /// Whether what is written can still be taken back.
    pub(crate) fn is_file(&self) -> bool {
        matches!(self, Self::File(destination) if destination.file().is_some())
    }
}

/// Refuses a name that promises another format than the flag writes.
pub(crate) fn check_extension(
    flag: &str,
    path: Option<&Path>,
    format: &str,
    known: &[&str],
) -> Result<(), Failure> {
    match path.and_then(Path::extension) {
        Some(found) if !known.iter().any(|known| found.eq_ignore_ascii_case(known)) => {
            Err(Failure::new(format!("{flag} writes {format} only"))
                .hint(format!("end the name with .{}", known[0])))
        }
        _ => Ok(()),
    }
}

/// The format that the name of `--output` asks for, or `default` if it has no extension.
pub(crate) fn format_of(path: Option<&Path>, default: Format) -> Result<Format, Failure> {
    let Some(path) = path.filter(|path| path.extension().is_some()) else { return Ok(default) };
    Format::of_path(path).ok_or_else(|| {
        Failure::new(format!("the format of {} is not one that can be written", path.display()))
            .hint("end the name with .mtx, .npy, .csv or .txt")
    })
}

pub(crate) fn is_workbook(path: Option<&Path>) -> bool {
    path.and_then(Path::extension).is_some_and(|found| found.eq_ignore_ascii_case("xlsx"))
}

pub(crate) fn check_table_name(path: Option<&Path>) -> Result<(), Failure> {
    check_extension("--table", path, "CSV or a workbook", &["csv", "xlsx", "txt"])
}

/// What all names of one file have in common.
#[derive(PartialEq)]
enum Identity {
    #[cfg(unix)]
    Inode(u64, u64),
    /// With links followed.
    Path(PathBuf),
}

/// `None` for what does not exist, and for a terminal or `/dev/null`, where nothing can be lost.
#[cfg(unix)]
fn identity(path: &Path) -> Option<Identity> {
    inode(&path.metadata().ok()?)
}

/// The same for a standard stream, which need have no name.
#[cfg(unix)]
fn identity_of(stream: impl std::os::fd::AsFd) -> Option<Identity> {
    inode(&std::fs::File::from(stream.as_fd().try_clone_to_owned().ok()?).metadata().ok()?)
}

#[cfg(unix)]
fn inode(found: &std::fs::Metadata) -> Option<Identity> {
    use std::os::unix::fs::{FileTypeExt, MetadataExt};
    (!found.file_type().is_char_device()).then(|| Identity::Inode(found.dev(), found.ino()))
}

#[cfg(not(unix))]
fn identity_of<T>(_stream: T) -> Option<Identity> {
    None
}

#[cfg(not(unix))]
fn identity(path: &Path) -> Option<Identity> {
    path.canonicalize().ok().map(Identity::Path)
}

/// Hands out destinations that are neither an input nor each other.
pub(crate) struct Claims<'a> {
    inputs: Vec<&'a Source>,
    taken: Vec<Identity>,
}

impl<'a> Claims<'a> {
    pub(crate) fn beside(inputs: Vec<&'a Source>) -> Self {
        Self { inputs, taken: Vec::new() }
    }

    pub(crate) fn claim(
        &mut self,
        flag: &str,
        path: Option<&PathBuf>,
    ) -> Result<Option<Sink>, Failure> {
        let Some(path) = path else { return Ok(None) };
        if path.as_os_str() == "-" || path.as_os_str() == "/dev/stdout" {
            return Ok(Some(Sink::Stdout));
        }
        let existing = identity(path);

        let is_input = |input: &&&Source| {
            existing.is_some()
                && existing
                    == if input.is_stdin() {
                        identity_of(io::stdin())
                    } else {
                        identity(&input.path)
                    }
        };
        if let Some(input) = self.inputs.iter().find(is_input).filter(|_| path.is_file()) {
            let file = Source { part: None, ..(*input).clone() };
            return Err(Failure::new(format!("{flag} would overwrite the input file {file}"))
                .hint("choose another name"));
        }
        // Opening it again would replace, or write over, what goes there already.
        if existing.is_some() && existing == identity_of(io::stdout()) {
            return Ok(Some(Sink::Stdout));
        } else if existing.is_some() && existing == identity_of(io::stderr()) {
            return Ok(Some(Sink::Stderr));
        }
        let destination = Destination::new(path)?;
        if let Some(identity) =
            existing.or_else(|| Some(Identity::Path(destination.file()?.into())))
        {
            if self.taken.contains(&identity) {
                let path = path.display();
                return Err(Failure::new(format!(
                    "{flag} names {path}, which another output also uses"
                )));
            }
            self.taken.push(identity);
        }
        Ok(Some(Sink::File(destination)))
    }
}
