//! Where outputs go, such that none overwrites an input or another output.

use crate::failure::{Failure, to_stdout};
use crate::source::Source;
use pcrm_formats::Destination;
use serde::Serialize;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub(crate) enum Sink {
    Stdout,
    Stderr,
    File(Destination),
}

/// Does nothing if the output was not asked for.
pub(crate) fn write_to(
    sink: Option<&Sink>,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Failure> {
    match sink {
        None => Ok(()),
        Some(Sink::Stdout) => to_stdout(fill),
        Some(Sink::Stderr) => fill(&mut io::stderr().lock())
            .map_err(|error| Failure::new(format!("standard error cannot be written: {error}"))),
        Some(Sink::File(destination)) => Ok(destination.write(fill)?),
    }
}

pub(crate) fn write_json(sink: Option<&Sink>, value: &impl Serialize) -> Result<(), Failure> {
    write_to(sink, |out| writeln!(out, "{}", serde_json::to_string_pretty(value)?))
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
