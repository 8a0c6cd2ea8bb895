//! The scaled matrix wherever its rows are held, and the sparse algebra that the reductions share.

pub(crate) mod memory;
pub(crate) mod sparse;

pub(crate) use pcrm_factors::system::*;

use crate::{Error, Exchange};
use pcrm_kernels::internal::gather;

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
