//! An allocator that keeps small blocks, and asks Linux for huge pages as NumPy does for its arrays.
//!
//! A solve writes its large buffers only a few times, so faulting in small pages costs it a tenth
//! to a quarter of its time. Many systems grant huge pages only on request.

// Only an allocator sees every allocation, those of faer included.
#![allow(unsafe_code)]

mod kept;

use kept::Class;
use std::alloc::{GlobalAlloc, Layout, System};

const PAGE: usize = 4096;

/// The system's allocator, with lists of small blocks and huge pages for large ones.
pub struct Allocator;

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

// SAFETY: a layout has a class or not, whichever method it is given to. With one, the block has the class's
// layout, which is at least as large and as aligned. Without one, the arguments go to the system's allocator.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match Class::of(layout.size(), layout.align()) {
            Some(class) => kept::take(class),
            // faer asks for whole pages only for its panels. Each new thread has its own, and a small product
            // would spend most of its time clearing their first huge pages.
            None if layout.align() >= PAGE => unsafe { System.alloc(layout) },
            None => advised(unsafe { System.alloc(layout) }, layout.size()),
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let Some(class) = Class::of(layout.size(), layout.align()) else {
            return advised(unsafe { System.alloc_zeroed(layout) }, layout.size());
        };
        let memory = kept::take(class);
        if !memory.is_null() {
            unsafe { memory.write_bytes(0, layout.size()) };
        }
        memory
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if Class::of(layout.size().min(size), layout.align()).is_none() {
            return advised(unsafe { System.realloc(memory, layout, size) }, size);
        }
        let moved = unsafe { self.alloc(Layout::from_size_align_unchecked(size, layout.align())) };
        if !moved.is_null() {
            unsafe {
                moved.copy_from_nonoverlapping(memory, layout.size().min(size));
                self.dealloc(memory, layout);
            }
        }
        moved
    }

    #[inline]
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        match Class::of(layout.size(), layout.align()) {
            Some(class) => unsafe { kept::keep(memory, class) },
            None => unsafe { System.dealloc(memory, layout) },
        }
    }
}
