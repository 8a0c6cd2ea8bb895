//! Running out of memory is a message and exit code 2, where Rust would abort.

// Only an allocator sees every allocation, those of other crates included.
#![allow(unsafe_code)]

use crate::failure::{Failure, printable};
use pcrm_solvers::internal::Allocator;
use std::alloc::{GlobalAlloc, Layout};
use std::fmt::Display;
use std::io::Write;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

/// Every solve holds at least this many vectors.
const FEWEST_VECTORS: usize = 4;
/// A request for more vectors than this at once is for a factor, which the solver may do without.
const MOST_VECTORS: usize = 16;
/// Where even this many bytes are refused, no other plan can succeed.
const SMALL: usize = 1 << 26;

/// The most bytes whose refusal ends the run, and the last words.
static LAST_RESORT: Mutex<Option<(usize, String)>> = Mutex::new(None);

struct Watchful;

#[global_allocator]
static ALLOCATOR: Watchful = Watchful;

/// Whether the system has refused a request, which the solver may have been able to do without.
static WAS_REFUSED: AtomicBool = AtomicBool::new(false);

/// Ends the run for a refusal of `size` bytes, unless the solver may do without them.
///
/// Nothing here allocates, and nothing that holds the lock does.
fn give_up(size: usize) {
    if let Ok(last_resort) = LAST_RESORT.lock() {
        let message = last_resort
            .as_ref()
            .map_or((SMALL, "error: there is not enough memory\n"), |(most, message)| {
                (*most, message)
            });
        if size <= message.0 {
            let _ = std::io::stderr().write_all(message.1.as_bytes());
            std::process::exit(Failure::CODE.into());
        }
    }
}

fn checked(memory: *mut u8, size: usize) -> *mut u8 {
    if memory.is_null() {
        WAS_REFUSED.store(true, Ordering::Relaxed);
        give_up(size);
    }
    memory
}

/// Where a larger request was not optional after all, the panic or the abort that follows ends alike.
pub(crate) fn catch_aborts() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if WAS_REFUSED.load(Ordering::Relaxed) {
            give_up(0);
        }
        report(panic);
    }));
    #[cfg(unix)]
    {
        extern "C" fn end(_signal: libc::c_int) {
            if WAS_REFUSED.load(Ordering::Relaxed) {
                give_up(0);
            }
        }
        // SAFETY: an abort is raised by the thread that failed to allocate, which holds no lock of ours.
        unsafe { libc::signal(libc::SIGABRT, end as *const () as libc::sighandler_t) };
    }
}

// SAFETY: each method passes its arguments to another allocator, and returns its result.
unsafe impl GlobalAlloc for Watchful {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { Allocator.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { Allocator.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        checked(unsafe { Allocator.realloc(memory, layout, size) }, size)
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        unsafe { Allocator.dealloc(memory, layout) }
    }
}

/// Puts back the earlier message when it is dropped.
#[must_use]
pub(crate) struct Guard(Option<(usize, String)>);

fn replace(new: Option<(usize, String)>) -> Option<(usize, String)> {
    LAST_RESORT.lock().ok().and_then(|mut current| std::mem::replace(&mut *current, new))
}

impl Guard {
    fn new(most: usize, message: String) -> Self {
        Self(replace(Some((most, format!("error: {}\n", printable(&message))))))
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        replace(self.0.take());
    }
}

pub(crate) fn while_reading(file: impl Display) -> Guard {
    Guard::new(usize::MAX, format!("{file} is too large: there is not enough memory to read it"))
}

/// Refuses at once a matrix whose vectors alone cannot be had, and guards the work on any other.
pub(crate) fn while_using(file: impl Display, (rows, columns): (usize, usize)) -> Guard {
    let message = format!("{file} is too large: there is not enough memory for {rows} × {columns}");
    let vector = (rows + columns).saturating_mul(size_of::<f64>());
    let guard = Guard::new(vector.saturating_mul(MOST_VECTORS).max(SMALL), message);
    // Asking costs nothing until the memory is written to.
    std::hint::black_box(Vec::<u8>::with_capacity(vector.saturating_mul(FEWEST_VECTORS)));
    guard
}

/// Gives back what reading has freed. It lies in small pieces, which the solve's large arrays cannot reuse.
pub(crate) fn release_freed() {
    // SAFETY: this only returns free pages to the system.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}
