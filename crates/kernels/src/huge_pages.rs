//! An allocator that asks Linux for huge pages, as NumPy does for its arrays.
//!
//! A solve writes its large buffers only a few times, so faulting in small pages costs it a tenth
//! to a quarter of its time. Many systems grant huge pages only on request.

// Only an allocator sees every allocation, those of faer included.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

/// The system's allocator, with huge pages for large blocks.
pub struct HugePages;

#[cfg(target_os = "linux")]
fn advised(memory: *mut u8, size: usize) -> *mut u8 {
    /// A block of twice a huge page's size holds a whole one, wherever it begins.
    const LARGE: usize = 4 << 20;
    if size >= LARGE && !memory.is_null() {
        // SAFETY: the pages belong to a live block, and this advice changes no byte in them.
        unsafe {
            // Advice on part of a mapping would split it, and it could then grow only by copying.
            let before = memory.addr() % libc::sysconf(libc::_SC_PAGESIZE) as usize;
            libc::madvise(memory.wrapping_sub(before).cast(), before + size, libc::MADV_HUGEPAGE);
        }
    }
    memory
}

#[cfg(not(target_os = "linux"))]
fn advised(memory: *mut u8, _size: usize) -> *mut u8 {
    memory
}

// SAFETY: each method passes its arguments to the system's allocator, and returns its result.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advised(unsafe { System.realloc(memory, layout, size) }, size)
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        unsafe { System.dealloc(memory, layout) }
    }
}
