//! A sweep allocates nothing. Alone in its program, since the count is of all threads.

use pcrm_solvers::faer::Mat;
use pcrm_solvers::{Method, Options, Progress, project_with};
use std::alloc::{GlobalAlloc, Layout, System};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call is passed on unchanged. An allocator cannot be written without `unsafe`.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Ordering::Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn sweeps_allocate_nothing() {
    let a = Mat::from_fn(300, 400, |i, j| ((i * 400 + j) as f64).powi(2).sin());
    for method in [Method::Pcrm, Method::Crm, Method::Fspm] {
        let mut counts = Vec::with_capacity(40);
        let mut count = |_: &Progress<'_>| {
            counts.push(ALLOCATIONS.load(Ordering::Relaxed));
            ControlFlow::Continue(())
        };
        let options = Options::new().method(method).blocks(10).max_iterations(40).threads(1);
        let _ = project_with(&a, &[1.0; 300], &[0.0; 400], &options, &mut count).unwrap();
        assert_eq!(counts[39], counts[1], "{method:?}");
    }
}
