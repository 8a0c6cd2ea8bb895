//! The `pcrm` command.

fn main() -> std::process::ExitCode {
    pcrm_cli::run("pcrm", &pcrm_solvers::Alone)
}
