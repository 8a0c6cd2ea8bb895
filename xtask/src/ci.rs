//! Every check.

use crate::cases::{self, Arguments};
use crate::python::{self, tool};
use crate::shell::{Profile, cargo, run, shared_cases, shared_polyhedra};
use anyhow::Result;

pub(crate) fn run_all() -> Result<()> {
    run(&mut cargo(&["test"]))?;
    run(&mut cargo(&["fmt", "--all", "--check"]))?;
    run(&mut cargo(&["clippy", "--workspace", "--all-targets", "--", "--deny", "warnings"]))?;
    run(cargo(&["doc", "--workspace", "--no-deps"]).env("RUSTDOCFLAGS", "--deny warnings"))?;
    crate::reproduce(true, 1)?;
    Profile::Dev.binary("pcrm-mpi")?;
    run(&mut cargo(&["test", "--package", "pcrm-mpi"]))?;
    real_matrices()?;
    real_polyhedra()?;

    python::install(
        Profile::Dev,
        &[
            "pytest",
            "pandas",
            "matplotlib",
            "openpyxl",
            "xlsxwriter",
            "odfpy",
            "polars",
            "xarray",
            "pyarrow",
            "ruff",
            "mypy",
            "--requirement",
            "benches/compare/requirements.txt",
        ],
    )?;
    run(&mut tool("ruff", &["check", "."]))?;
    run(&mut tool("ruff", &["format", "--check", "crates", "benches"]))?;
    run(&mut tool(
        "mypy",
        &[
            "--strict",
            "--ignore-missing-imports",
            "crates/python/pcrm",
            "crates/python/examples",
            "benches/compare",
        ],
    ))?;
    run(tool("pytest", &["--quiet", "crates/python/tests", "crates/mpi/tests", "benches/tests"])
        .env("PCRM_BIN", Profile::Dev.folder()))?;
    python::test_with_torch()
}

fn real_matrices() -> Result<()> {
    let Some(dir) = shared_cases() else {
        eprintln!("../shared/cases is not there, so the real matrices are skipped");
        return Ok(());
    };
    let words = |text: &str| text.split_whitespace().map(String::from).collect();
    let runs = [
        ("", "", None),
        ("ash219 lp_e226_transposed", "--method pcrm --blocks 8 --tol 1e-10", None),
        ("ash219 lp_e226_transposed", "--method crm --blocks 8 --tol 1e-10", None),
        ("", "--method pcrm --blocks 8 --memory 5000", None),
        ("", "", Some(4)),
    ];
    runs.into_iter().try_for_each(|(only, options, ranks)| {
        cases::check(&Arguments {
            dir: dir.clone(),
            only: words(only),
            ranks,
            options: words(options),
        })
    })
}

fn real_polyhedra() -> Result<()> {
    let Some(dir) = shared_polyhedra() else {
        eprintln!("../shared/polyhedra is not there, so the real polyhedra are skipped");
        return Ok(());
    };
    cases::check(&Arguments { dir, ..Arguments::default() })
}
