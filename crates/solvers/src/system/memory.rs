//! Asks the system for memory before a solve needs it, since a refusal later would abort the process.

use super::free_memory::free;
use crate::{Error, Options};
use faer::{Accum, Mat};
use std::borrow::Cow;
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A need below this is not worth a system call.
const NEGLIGIBLE: usize = 1 << 20;
/// What the estimates leave out.
const OVERHEAD: usize = 24 << 20;
/// No work is cut into more pieces.
const MOST_THREADS: usize = 64;
/// A factor, its ordering and its scratch space take up to this many times its budget.
const BUDGETS: usize = 4;

/// What a thread's first matrix product reserves: twice the processors' largest caches, and a little more.
fn panels() -> usize {
    /// Where the system does not tell, this covers most.
    const USUAL_CACHES: usize = 32 << 20;
    static CACHES: AtomicUsize = AtomicUsize::new(0);
    let of_system = || {
        let read =
            |name: &str| std::fs::read_to_string(format!("/sys/devices/system/cpu/{name}")).ok();
        let kilobytes: usize =
            read("cpu0/cache/index3/size")?.trim().strip_suffix('K')?.parse().ok()?;
        let sharing: u32 = read("cpu0/cache/index3/shared_cpu_map")?
            .chars()
            .filter_map(|digit| digit.to_digit(16))
            .map(u32::count_ones)
            .sum();
        let last: usize = read("online")?.trim().rsplit(['-', ',']).next()?.parse().ok()?;
        ((kilobytes << 10) * (last + 1)).checked_div(sharing as usize)
    };
    if CACHES.load(Relaxed) == 0 {
        CACHES.store(of_system().unwrap_or(0).max(USUAL_CACHES), Relaxed);
    }
    2 * CACHES.load(Relaxed) + (8 << 20)
}

/// A further thread may be one of the sweeps' and one of the set-up's, each with panels and an arena for its allocations.
fn for_a_thread() -> usize {
    2 * (panels() + (128 << 20))
}

/// Asking costs nothing until the memory is written to.
fn reserved(bytes: usize) -> Option<Vec<u8>> {
    let mut probe = Vec::new();
    probe.try_reserve_exact(bytes).ok()?;
    Some(std::hint::black_box(probe))
}

fn ensure(bytes: usize) -> Result<(), Error> {
    reserved(bytes).map(drop).ok_or(Error::OutOfMemory { bytes })
}

/// Has this thread's panels reserved now, while a refusal can still be an error.
fn reserve_panels() -> Result<(), Error> {
    thread_local!(static IS_RESERVED: Cell<bool> = const { Cell::new(false) });
    if !IS_RESERVED.get() {
        ensure(panels())?;
        let [mut product, factor] = [(); 2].map(|()| Mat::zeros(32, 32));
        pcrm_geom::linalg::multiply(
            product.as_mut(),
            Accum::Replace,
            factor.as_ref(),
            factor.as_ref(),
            1.0,
        );
        IS_RESERVED.set(true);
    }
    Ok(())
}

/// Fails unless there is room for this many numbers.
pub fn ensure_room(numbers: usize) -> Result<(), Error> {
    let bytes = numbers.saturating_mul(size_of::<f64>());
    reserve_panels()?;
    if bytes < NEGLIGIBLE {
        return Ok(());
    }
    let bytes = bytes.saturating_add(OVERHEAD);
    if bytes > free() { Err(Error::OutOfMemory { bytes }) } else { ensure(bytes) }
}

/// Likewise, and cuts the threads and the budget for factors down to what would be left.
pub(crate) fn within_room(
    options: &Options,
    numbers: usize,
    stored: usize,
) -> Result<Cow<'_, Options>, Error> {
    let (bytes, wanted) = (numbers.saturating_mul(size_of::<f64>()), options.budget(stored));
    let threads = options.thread_count().min(MOST_THREADS);
    let written = bytes.saturating_add(wanted.saturating_mul(BUDGETS));
    // What the threads reserve is mostly never written to, so only a cap on the addresses counts it.
    let addresses = written.saturating_add(threads * for_a_thread());
    if bytes < NEGLIGIBLE || (written <= free() && reserved(addresses).is_some()) {
        return reserve_panels().map(|()| Cow::Borrowed(options));
    }
    ensure_room(numbers)?;
    let _needed = reserved(bytes + OVERHEAD);
    let for_threads: Vec<_> =
        (0..threads).take_while(|_| threads > 1).map_while(|_| reserved(for_a_thread())).collect();
    let mut budgets = std::iter::successors(Some(wanted), |budget| Some(budget / 2));
    let spare = free().saturating_sub(bytes + OVERHEAD);
    let fits = |budget: &usize| {
        let held = budget.saturating_mul(BUDGETS);
        *budget < NEGLIGIBLE || (held <= spare && reserved(held).is_some())
    };
    let mut options = Cow::Borrowed(options);
    if let Some(budget) = budgets.find(fits).filter(|&budget| budget < wanted) {
        options = Cow::Owned(options.into_owned().memory_budget(budget));
    }
    if threads > 1 && for_threads.len() < threads {
        options = Cow::Owned(options.into_owned().threads(for_threads.len().max(1)));
    }
    Ok(options)
}

/// The numbers that a solve may hold beside its factors. Every entry point counts them this way.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Footprint {
    /// The copies of the matrices.
    pub(crate) matrices: usize,
    /// The vectors of one case.
    pub(crate) vectors: usize,
    /// The rows and the columns together.
    pub(crate) size: usize,
    /// The entries of A.
    pub(crate) stored: usize,
}

impl Footprint {
    /// Like [`Self::fitted`], for one more case of a problem that is prepared.
    pub(crate) fn fitted_again(self, options: &Options) -> Result<Cow<'_, Options>, Error> {
        /// Asking takes some 30 µs, which is a tenth of a call that holds half this many numbers.
        const FEW: usize = 1 << 20;
        if self.vectors.saturating_add(self.matrices) < FEW {
            Ok(Cow::Borrowed(options))
        } else {
            self.fitted(options, 1)
        }
    }

    /// The options with which so many `cases` fit, or else an error.
    pub(crate) fn fitted(self, options: &Options, cases: usize) -> Result<Cow<'_, Options>, Error> {
        /// The numbers in the blocks of cases that are being solved at one time.
        const MOST_IN_BLOCKS: usize = 1 << 20;
        let blocks = cases.saturating_mul(self.size).min(MOST_IN_BLOCKS);
        let at_once = if cases > 1 { options.thread_count().min(cases) } else { 1 };
        let numbers = self
            .vectors
            .saturating_mul(at_once)
            .saturating_add(self.matrices)
            .saturating_add(blocks);
        within_room(options, numbers, self.stored)
    }
}
