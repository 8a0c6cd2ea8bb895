//! Asks the system for memory before a solve needs it, since a refusal later would abort the process.

use crate::{Error, Options};
use std::borrow::Cow;

/// A need below this is not worth a system call.
const NEGLIGIBLE: usize = 1 << 20;
/// Threads' stacks, and the panels that matrix products pack.
const OVERHEAD: usize = 24 << 20;
/// A factor, its ordering and its scratch space take up to this many times its budget.
const BUDGETS: usize = 4;

/// Asking costs nothing until the memory is written to.
fn is_granted(bytes: usize) -> bool {
    let mut probe = Vec::<u8>::new();
    let is_granted = probe.try_reserve_exact(bytes).is_ok();
    std::hint::black_box(&probe);
    is_granted
}

/// Fails unless there is room for this many numbers.
pub fn ensure_room(numbers: usize) -> Result<(), Error> {
    let bytes = numbers.saturating_mul(size_of::<f64>());
    let is_enough = bytes < NEGLIGIBLE || is_granted(bytes.saturating_add(OVERHEAD));
    is_enough.then_some(()).ok_or(Error::OutOfMemory { bytes: bytes.saturating_add(OVERHEAD) })
}

/// Likewise, and cuts the budget for factors down to what would be left, so that the plan does without larger ones.
pub(crate) fn within_room(
    options: &Options,
    numbers: usize,
    stored: usize,
) -> Result<Cow<'_, Options>, Error> {
    ensure_room(numbers)?;
    let (bytes, wanted) = (numbers * size_of::<f64>(), options.budget(stored));
    let mut budgets = std::iter::successors(Some(wanted), |budget| Some(budget / 2));
    let fits = |budget: &usize| {
        bytes < NEGLIGIBLE
            || *budget < NEGLIGIBLE
            || is_granted(budget.saturating_mul(BUDGETS).saturating_add(bytes + OVERHEAD))
    };
    Ok(match budgets.find(fits).filter(|&budget| budget < wanted) {
        Some(budget) => Cow::Owned(options.clone().memory_budget(budget)),
        None => Cow::Borrowed(options),
    })
}
