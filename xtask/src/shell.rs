//! Places, and running other programs.

use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use std::process::Command;

pub(crate) fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask lies in the workspace")
}

pub(crate) fn target() -> PathBuf {
    root().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

/// The real matrices, if they lie beside the checkout.
pub(crate) fn shared_cases() -> Option<PathBuf> {
    Some(root().join("../shared/cases")).filter(|folder| folder.is_dir())
}

/// Likewise the real polyhedra.
pub(crate) fn shared_polyhedra() -> Option<PathBuf> {
    Some(root().join("../shared/polyhedra")).filter(|folder| folder.is_dir())
}

/// A command that runs in the workspace's folder.
pub(crate) fn program(name: impl AsRef<std::ffi::OsStr>, arguments: &[&str]) -> Command {
    let mut command = Command::new(name);
    command.current_dir(root()).args(arguments);
    // `cargo run` sets these for xtask, and build scripts that watch them would run again.
    for (name, _) in std::env::vars_os().filter(|(name, _)| {
        name.to_str().is_some_and(|name| {
            name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
        })
    }) {
        command.env_remove(name);
    }
    command
}

pub(crate) fn cargo(arguments: &[&str]) -> Command {
    program(std::env::var_os("CARGO").unwrap_or("cargo".into()), arguments)
}

pub(crate) fn run(command: &mut Command) -> Result<()> {
    let words: Vec<_> = std::iter::once(command.get_program())
        .chain(command.get_args())
        .map(|word| word.to_string_lossy().into_owned())
        .collect();
    let status = command.status().with_context(|| format!("cannot start {}", words[0]))?;
    ensure!(status.success(), "`{}` failed ({status})", words.join(" "));
    Ok(())
}

/// The profile of the README's commands, or the one that users install, for measuring speed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Profile {
    Dev,
    Release,
}

impl Profile {
    pub(crate) fn flag(self) -> Option<&'static str> {
        (self == Self::Release).then_some("--release")
    }

    /// Where this profile's binaries are.
    pub(crate) fn folder(self) -> PathBuf {
        target().join(if self == Self::Release { "release" } else { "debug" })
    }

    /// Builds the default members as the README does, or `pcrm-mpi`, and returns one binary's path.
    pub(crate) fn binary(self, name: &str) -> Result<PathBuf> {
        let package: &[&str] = if name == "pcrm-mpi" { &["--package", name] } else { &[] };
        run(cargo(&["build"]).args(self.flag()).args(package))?;
        Ok(self.folder().join(name))
    }
}
