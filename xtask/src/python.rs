//! The virtual environment under target/, and the comparison that runs in it.

use crate::shell::{Profile, program, run, target};
use anyhow::Result;
use std::path::PathBuf;
use std::process::Command;

/// A program of the virtual environment.
pub(crate) fn tool(name: &str, arguments: &[&str]) -> Command {
    let mut command = program(target().join("venv/bin").join(name), arguments);
    command.env("VIRTUAL_ENV", target().join("venv"));
    command
}

/// What makes pip install the built wheel and nothing else. The wheel's folder comes next.
const INSTALL_WHEEL: [&str; 7] =
    ["install", "--quiet", "--force-reinstall", "--no-deps", "--no-index", "pcrm", "--find-links"];

/// Builds the wheel, and installs it beside `packages`.
pub(crate) fn install(profile: Profile, packages: &[&str]) -> Result<()> {
    if !target().join("venv/bin/pip").exists() {
        run(program("python3", &["-m", "venv"]).arg(target().join("venv")))?;
    }
    run(tool("pip", &["install", "--quiet", "maturin", "numpy", "scipy", "narwhals"])
        .args(packages))?;
    let wheels = target().join("wheels");
    run(tool("maturin", &["build", "--manifest-path", "crates/python/Cargo.toml", "--out"])
        .arg(&wheels)
        .args(profile.flag()))?;
    run(tool("pip", &INSTALL_WHEEL).arg(wheels))
}

pub(crate) fn compare(cases: Option<PathBuf>, seed: u64, words: &[String]) -> Result<()> {
    Profile::Release.binary("pcrm-bench")?;
    if words.iter().any(|word| word == "mpi") {
        Profile::Release.binary("pcrm-mpi")?;
    }
    install(Profile::Release, &["--requirement", "benches/compare/requirements.txt"])?;
    for peer in ["sparseqr", "scikit-sparse<0.5"] {
        if !tool("pip", &["install", "--quiet", peer]).output()?.status.success() {
            eprintln!(
                "{peer} did not install, and will be shown as missing; it needs SuiteSparse (Debian: libsuitesparse-dev)"
            );
        }
    }
    let mut command = tool("python", &["-m", "compare", "--out"]);
    command.arg(target().join("compare")).args(words).env("PYTHONPATH", "benches");
    command.args(["--seed", &seed.to_string()]);
    command.env("PCRM_BIN", Profile::Release.folder());
    if let Some(cases) = cases {
        command.arg("--cases").arg(std::path::absolute(cases)?);
    }
    // Some machines pin OpenBLAS to old kernels, which would flatter pcrm.
    run(command.env_remove("OPENBLAS_CORETYPE").env_remove("OPENBLAS_L2_SIZE"))
}

/// Runs the layer's tests with conda-forge's CPU build of PyTorch, since pip's brings gigabytes for graphics cards.
pub(crate) fn test_with_torch() -> Result<()> {
    let folder = target().join("torch");
    if !folder.join("bin/pytest").exists() {
        let packages = ["pytorch-cpu", "numpy", "scipy", "pandas", "narwhals", "pytest", "pip"];
        let mut create = program(
            "micromamba",
            &["create", "--yes", "--quiet", "--channel", "conda-forge", "--prefix"],
        );
        if !create.arg(&folder).args(packages).status().is_ok_and(|status| status.success()) {
            eprintln!(
                "micromamba is not there or could not install PyTorch, so the layer's tests are skipped"
            );
            return Ok(());
        }
    }
    let python = |arguments: &[&str]| program(folder.join("bin/python"), arguments);
    run(python(&["-m", "pip"]).args(INSTALL_WHEEL).arg(target().join("wheels")))?;
    let tests = ["test_torch.py", "test_cases.py", "releases/e45f852/test_calls.py"]
        .map(|file| format!("crates/python/tests/{file}"));
    run(python(&["-m", "pytest", "--quiet", "-k", "torch"]).args(tests))
}
