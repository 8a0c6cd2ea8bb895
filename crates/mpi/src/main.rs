//! The `pcrm-mpi` command: `pcrm project`, with the rows spread over MPI ranks.

use mpi::traits::Communicator;
use std::process::ExitCode;

fn main() -> ExitCode {
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled)
        .expect("nothing has started MPI before main");
    let world = universe.world();
    // Unwinding into MPI's shutdown would wait for ranks that are waiting for this one.
    let run =
        std::panic::AssertUnwindSafe(|| pcrm_cli::run("pcrm-mpi", &pcrm_mpi::Ranks::new(&world)));
    std::panic::catch_unwind(run).unwrap_or_else(|_| world.abort(101))
}
