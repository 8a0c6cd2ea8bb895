//! The scaled matrix wherever its rows are held, and the sparse algebra that the reductions share.

pub(crate) mod chi_square;
pub(crate) mod free_memory;
mod layout;
pub(crate) mod memory;
pub(crate) mod sparse;

pub(crate) use layout::Layout;
pub(crate) use pcrm_factors::system::*;

use crate::{Error, Exchange};
use pcrm_kernels::internal::gather;

/// Rows depend on each other exactly if they cancel to this share. More is a weak direction.
pub(crate) const EXACTLY_DEPENDENT: f64 = 1e-13;

/// Whether a share in a sum of rows is too large for rounding, and too small for plain data.
pub(crate) fn is_faint(share: f64) -> bool {
    /// A share below this magnifies a violation within the tolerance to one that deserves a warning.
    const FAINT: f64 = 1e-5;
    (EXACTLY_DEPENDENT..FAINT).contains(&share)
}

/// Makes one process's failure everybody's. The first that failed keeps its own error.
pub(crate) fn agree<T>(exchange: &dyn Exchange, own: Result<T, Error>) -> Result<T, Error> {
    if exchange.size() == 1 {
        return own;
    }
    match gather(exchange, &[f64::from(own.is_err())]).iter().position(|&failed| failed > 0.0) {
        Some(rank) if rank != exchange.rank() => Err(Error::OtherProcess(rank)),
        _ => own,
    }
}

/// Wider products are no faster.
const WIDEST_PANEL: usize = 64;
/// A block's copies of x0 stay below this many values.
pub(crate) const BLOCK_VALUES: usize = 1 << 19;

/// The cases in one product. A shorter block is padded, so that no answer depends on its neighbours.
pub(crate) fn panel(unknowns: usize) -> usize {
    1 << (BLOCK_VALUES / unknowns.max(1)).clamp(1, WIDEST_PANEL).ilog2()
}
