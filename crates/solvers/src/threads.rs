//! rayon pools for the set-up. Each lives for one job: a global pool would be dead after a fork.

use faer::Par;
use rayon::prelude::*;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

pub(crate) fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}

fn pool(threads: usize) -> Option<rayon::ThreadPool> {
    (threads > 1)
        .then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build().ok())
        .flatten()
}

/// Runs a faer factorization of `flops` operations, in parallel if it is large enough to gain.
pub(crate) fn factor_with<R: Send>(
    threads: usize,
    flops: f64,
    factor: impl FnOnce(Par) -> R + Send,
) -> R {
    match pool(if flops > 1e9 { threads } else { 1 }) {
        Some(pool) => pool.install(|| factor(Par::rayon(threads))),
        None => factor(Par::Seq),
    }
}

/// Maps `0..count`, `flops` operations in all, while the calling thread asks `cancelled`.
///
/// `None` if it said yes.
pub(crate) fn map_blocks<T: Send>(
    threads: usize,
    count: usize,
    flops: f64,
    cancelled: &mut dyn FnMut() -> bool,
    task: impl Fn(usize) -> T + Sync,
) -> Option<Vec<T>> {
    let Some(pool) = pool(if flops > 2e6 { threads.min(count) } else { 1 }) else {
        return (0..count).map(|block| (!cancelled()).then(|| task(block))).collect();
    };
    let stop = AtomicBool::new(false);
    let (sender, receiver) = channel();
    pool.in_place_scope(|scope| {
        let (stop, task) = (&stop, &task);
        scope.spawn(move |_| {
            let blocks = (0..count).into_par_iter().with_max_len(1);
            let _ = sender.send(
                blocks.map(|block| (!stop.load(Ordering::Relaxed)).then(|| task(block))).collect(),
            );
        });
        loop {
            match receiver.recv_timeout(Duration::from_millis(20)) {
                Ok(results) => return results,
                // A task panicked; the scope passes that on.
                Err(RecvTimeoutError::Disconnected) => return None,
                Err(RecvTimeoutError::Timeout) => stop.fetch_or(cancelled(), Ordering::Relaxed),
            };
        }
    })
}
