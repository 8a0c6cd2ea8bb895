//! rayon pools for the set-up. Each lives for one job: a global pool would be dead after a fork.

use faer::Par;
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

/// Operations from which a pool, which takes about 0.1 ms to start, pays for independent blocks.
const WORTH_MAPPING: f64 = 2e6;
/// Likewise within one factorization, whose threads must wait for each other.
const WORTH_SPLITTING: f64 = 1e9;

fn pool(threads: usize) -> Option<rayon::ThreadPool> {
    (threads > 1)
        .then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build().ok())
        .flatten()
}

/// Runs a faer factorization of `flops` operations, in parallel if it is large enough to gain.
pub fn factor_with<R: Send>(threads: usize, flops: f64, factor: impl FnOnce(Par) -> R + Send) -> R {
    match pool(if flops > WORTH_SPLITTING { threads } else { 1 }) {
        Some(pool) => pool.install(|| factor(Par::rayon(threads))),
        None => factor(Par::Seq),
    }
}

/// Maps `0..count`, `flops` operations in all, while the calling thread asks `cancelled`.
///
/// `None` if it said yes.
pub fn map_blocks<T: Send>(
    threads: usize,
    count: usize,
    flops: f64,
    cancelled: &mut dyn FnMut() -> bool,
    task: impl Fn(usize) -> T + Sync,
) -> Option<Vec<T>> {
    let Some(pool) = pool(if flops > WORTH_MAPPING { threads.min(count) } else { 1 }) else {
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
