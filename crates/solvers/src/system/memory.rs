//! Asks the system for memory before a solve needs it, since a refusal later would abort the process.

use crate::{Error, Options};
use faer::{Accum, Mat};
use std::borrow::Cow;
use std::cell::Cell;

/// A need below this is not worth a system call.
const NEGLIGIBLE: usize = 1 << 20;
/// What the estimates leave out.
const OVERHEAD: usize = 24 << 20;
/// A thread's first matrix product reserves twice the processor's largest cache.
const PANELS: usize = 72 << 20;
/// A further thread may be one of the sweeps' and one of the set-up's, each with panels and an arena for its allocations.
const THREAD: usize = 2 * (PANELS + (128 << 20));
/// No work is cut into more pieces.
const MOST_THREADS: usize = 64;
/// A factor, its ordering and its scratch space take up to this many times its budget.
const BUDGETS: usize = 4;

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
        ensure(PANELS)?;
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
    if bytes < NEGLIGIBLE { Ok(()) } else { ensure(bytes.saturating_add(OVERHEAD)) }
}

/// Likewise, and cuts the threads and the budget for factors down to what would be left.
pub(crate) fn within_room(
    options: &Options,
    numbers: usize,
    stored: usize,
) -> Result<Cow<'_, Options>, Error> {
    let (bytes, wanted) = (numbers.saturating_mul(size_of::<f64>()), options.budget(stored));
    let threads = options.thread_count().min(MOST_THREADS);
    let all = bytes.saturating_add(wanted.saturating_mul(BUDGETS)).saturating_add(threads * THREAD);
    if bytes < NEGLIGIBLE || reserved(all).is_some() {
        return reserve_panels().map(|()| Cow::Borrowed(options));
    }
    ensure_room(numbers)?;
    let _needed = reserved(bytes + OVERHEAD);
    let for_threads: Vec<_> =
        (0..threads).take_while(|_| threads > 1).map_while(|_| reserved(THREAD)).collect();
    let mut budgets = std::iter::successors(Some(wanted), |budget| Some(budget / 2));
    let fits =
        |budget: &usize| *budget < NEGLIGIBLE || reserved(budget.saturating_mul(BUDGETS)).is_some();
    let mut options = Cow::Borrowed(options);
    if let Some(budget) = budgets.find(fits).filter(|&budget| budget < wanted) {
        options = Cow::Owned(options.into_owned().memory_budget(budget));
    }
    if threads > 1 && for_threads.len() < threads {
        options = Cow::Owned(options.into_owned().threads(for_threads.len().max(1)));
    }
    Ok(options)
}

/// The numbers in the blocks that are being solved at one time, of `cases` with this many `each`.
pub(crate) fn of_blocks(cases: usize, each: usize) -> usize {
    cases.saturating_mul(each).min(1 << 20)
}
