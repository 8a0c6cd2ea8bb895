//! Solves across the ranks of an MPI communicator.
//!
//! ```
//! use mpi::traits::Communicator;
//! use pcrm_mpi::Ranks;
//! use pcrm_solvers::{Matrix, Options, Unobserved, project_distributed, row_share};
//!
//! let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).expect("MPI starts once");
//! let communicator = universe.world().duplicate();
//! let (ranks, options) = (Ranks::new(&communicator), Options::new());
//!
//! // Each rank builds only its own rows of x + y = 3, x − y = 1.
//! let (a, b) = ([[1.0, 1.0], [1.0, -1.0]], [3.0, 1.0]);
//! let own = row_share((2, 2), &options, &ranks)?;
//! let rows = Matrix::from_row_major(own.len(), 2, a[own.clone()].as_flattened())?;
//! let solution = project_distributed(&rows, &b[own], 2, &[0.0, 0.0], &options, &ranks, &mut Unobserved)?;
//! assert!((solution.x[0] - 2.0).abs() < 1e-10);
//! # Ok::<(), pcrm_solvers::Error>(())
//! ```

pub use mpi;

use mpi::collective::SystemOperation;
use mpi::request::WaitGuard;
use mpi::traits::{Communicator, Destination, Root, Source};
use pcrm_solvers::Exchange;

/// The most values in one message: MPI counts in 32 bits.
const MOST_VALUES: usize = 1 << 27;

/// A communicator as the [`Exchange`] of a distributed solve.
///
/// Only the thread that calls the solve makes MPI calls, so `Threading::Funneled` is enough.
#[derive(Debug)]
pub struct Ranks<'a, C>(&'a C);

impl<'a, C: Communicator> Ranks<'a, C> {
    /// All ranks of `communicator` must take part in the solve.
    pub fn new(communicator: &'a C) -> Self {
        Self(communicator)
    }
}

impl<C: Communicator> Exchange for Ranks<'_, C> {
    fn rank(&self) -> usize {
        self.0.rank() as usize
    }

    fn size(&self) -> usize {
        self.0.size() as usize
    }

    fn sum(&self, values: &mut [f64]) {
        if self.size() == 1 {
            return;
        }
        // An all-reduce need not give every rank the same bits. Ranks that differed in one could
        // take different branches and wait for each other for ever.
        let root = self.0.process_at_rank(0);
        for part in values.chunks_mut(MOST_VALUES) {
            if self.rank() == 0 {
                root.reduce_into_root(&part.to_vec()[..], part, SystemOperation::sum());
            } else {
                root.reduce_into(&*part, SystemOperation::sum());
            }
            root.broadcast_into(part);
        }
    }

    fn pass(&self, distance: usize, outgoing: &[f64], incoming: &mut [f64]) {
        let process =
            |shift: usize| self.0.process_at_rank(((self.rank() + shift) % self.size()) as i32);
        let (receiver, sender) = (process(distance), process(self.size() - distance));
        mpi::request::scope(|scope| {
            let send = |part| WaitGuard::from(receiver.immediate_send(scope, part));
            let _sent: Vec<_> = outgoing.chunks(MOST_VALUES).map(send).collect();
            for part in incoming.chunks_mut(MOST_VALUES) {
                sender.receive_into(part);
            }
        });
    }
}
