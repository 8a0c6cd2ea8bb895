//! Each thread keeps the small blocks that it frees, for its next requests of their sizes.
//!
//! The system's allocator keeps only a few. A block of cases frees some hundreds at once, and faer's
//! aligned ones are never kept, which costs a small solve a fifth of its time.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr::null_mut;

/// Sizes are rounded up to a multiple of the system's own alignment, or else of faer's.
const UNITS: [usize; 2] = [16, 128];
const MULTIPLES: usize = 64;
/// The bytes that a thread keeps at most.
const ROOM: usize = 1 << 20;

/// Blocks of one rounded layout, which can stand in for each other.
#[derive(Clone, Copy)]
pub(super) struct Class(usize);

impl Class {
    /// `None` for a large block.
    #[inline]
    pub(super) fn of(size: usize, align: usize) -> Option<Self> {
        let family = UNITS.iter().position(|&unit| align <= unit)?;
        let multiple = size.div_ceil(UNITS[family]);
        (1..=MULTIPLES).contains(&multiple).then(|| Self(family * MULTIPLES + multiple - 1))
    }

    #[inline]
    pub(super) fn layout(self) -> Layout {
        let unit = UNITS[self.0 / MULTIPLES];
        Layout::from_size_align(unit * (self.0 % MULTIPLES + 1), unit)
            .expect("the units are powers of two")
    }
}

/// A list for each class. A block on it holds the address of the next.
struct Lists {
    first: [Cell<*mut u8>; UNITS.len() * MULTIPLES],
    bytes: Cell<usize>,
}

thread_local! {
    static LISTS: Lists = const {
        Lists { first: [const { Cell::new(null_mut()) }; UNITS.len() * MULTIPLES], bytes: Cell::new(0) }
    };
}

impl Lists {
    #[inline]
    fn pop(&self, class: Class) -> Option<*mut u8> {
        let block = Some(self.first[class.0].get()).filter(|block| !block.is_null())?;
        // SAFETY: `keep` wrote an address there, and nobody else has used the block since.
        self.first[class.0].set(unsafe { block.cast::<*mut u8>().read() });
        self.bytes.set(self.bytes.get() - class.layout().size());
        Some(block)
    }
}

impl Drop for Lists {
    fn drop(&mut self) {
        for class in (0..self.first.len()).map(Class) {
            while let Some(block) = self.pop(class) {
                // SAFETY: the block came from the system with its class's layout.
                unsafe { System.dealloc(block, class.layout()) }
            }
        }
    }
}

/// A block with the layout of `class`, or null.
#[inline]
pub(super) fn take(class: Class) -> *mut u8 {
    let kept = LISTS.try_with(|lists| lists.pop(class)).ok().flatten();
    // SAFETY: no class has a size of zero.
    kept.unwrap_or_else(|| unsafe { System.alloc(class.layout()) })
}

/// # Safety
/// `block` must have come from [`take`] with this `class`, on any thread, and must not be used again.
#[inline]
pub(super) unsafe fn keep(block: *mut u8, class: Class) {
    let is_kept = LISTS.try_with(|lists| {
        let bytes = lists.bytes.get() + class.layout().size();
        if bytes <= ROOM {
            // SAFETY: every class has the size and the alignment for an address.
            unsafe { block.cast::<*mut u8>().write(lists.first[class.0].replace(block)) };
            lists.bytes.set(bytes);
        }
        bytes <= ROOM
    });
    if is_kept != Ok(true) {
        // SAFETY: the block came from the system with its class's layout.
        unsafe { System.dealloc(block, class.layout()) }
    }
}
