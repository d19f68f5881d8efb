//! One interpreter's memory: counted, limited, and kept for reuse.
//!
//! The collector frees in bursts what scripts then allocate again, so freed blocks wait in a list for each size.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::null_mut;

/// Small blocks have sizes that are multiples of this, and all have this alignment.
const STEP: usize = 16;
const LARGEST_SMALL: usize = 2048;
const MOST_SPARE: usize = 2 << 20;

pub struct Heap {
    pub used: Cell<usize>,
    pub limit: Cell<usize>,
    /// By size in steps. Each block starts with the address of the next.
    spare: [Cell<*mut u8>; LARGEST_SMALL / STEP + 1],
    spare_bytes: Cell<usize>,
}

/// # Safety
/// `size` is at most half of `isize::MAX`.
unsafe fn layout(size: usize) -> Layout {
    // SAFETY: the caller's promise, and the alignment is a power of two.
    unsafe { Layout::from_size_align_unchecked(size.next_multiple_of(STEP), STEP) }
}

impl Heap {
    pub const UNLIMITED: usize = isize::MAX as usize / 2;

    pub fn new() -> Self {
        Self {
            used: Cell::new(0),
            limit: Cell::new(Self::UNLIMITED),
            spare: [const { Cell::new(null_mut()) }; _],
            spare_bytes: Cell::new(0),
        }
    }

    /// Makes, resizes or frees a block. Null if there is no room, and then the old block stays.
    ///
    /// # Safety
    /// `block` came from here with the size `old`, or that is 0. The limit is at most [`Self::UNLIMITED`].
    #[inline(always)]
    pub unsafe fn resize(&self, block: *mut u8, old: usize, new: usize) -> *mut u8 {
        let others = self.used.get() - old;
        // SAFETY: the caller's promises. A size that is used has been tested against the limit.
        unsafe {
            if new == 0 {
                self.used.set(others);
                if old > 0 {
                    self.give_back(block, old);
                }
                return null_mut();
            } else if new > old && new > self.limit.get().saturating_sub(others) {
                return null_mut();
            }
            let resized = if old == 0 { self.take(new) } else { self.relocate(block, old, new) };
            if !resized.is_null() {
                self.used.set(others + new);
            }
            resized
        }
    }

    /// # Safety
    /// `size` is not 0, and is within the limit.
    #[inline(always)]
    unsafe fn take(&self, size: usize) -> *mut u8 {
        let steps = size.div_ceil(STEP);
        // SAFETY: the caller's promise. A spare block holds an address.
        unsafe {
            let Some(first) = self.spare.get(steps).filter(|first| !first.get().is_null()) else {
                return alloc::alloc(layout(size));
            };
            self.spare_bytes.set(self.spare_bytes.get() - steps * STEP);
            first.replace(first.get().cast::<*mut u8>().read())
        }
    }

    /// # Safety
    /// `block` came from here with this size, and is not used again.
    #[inline(always)]
    unsafe fn give_back(&self, block: *mut u8, size: usize) {
        let steps = size.div_ceil(STEP);
        // SAFETY: the caller's promise. Every block has room for an address.
        unsafe {
            let Some(first) = self.spare.get(steps) else { return alloc::dealloc(block, layout(size)) };
            block.cast::<*mut u8>().write(first.replace(block));
        }
        self.spare_bytes.set(self.spare_bytes.get() + steps * STEP);
        // All go at once, or sizes that are no longer wanted would hold the room for good.
        if self.spare_bytes.get() > MOST_SPARE {
            self.release_spare();
        }
    }

    /// # Safety
    /// As for [`Self::take`] and [`Self::give_back`].
    #[inline(never)]
    unsafe fn relocate(&self, block: *mut u8, old: usize, new: usize) -> *mut u8 {
        // SAFETY: the caller's promises.
        unsafe {
            if layout(old) == layout(new) {
                return block;
            } else if old > LARGEST_SMALL && new > LARGEST_SMALL {
                return alloc::realloc(block, layout(old), layout(new).size());
            }
            let moved = self.take(new);
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, old.min(new));
                self.give_back(block, old);
            }
            moved
        }
    }

    #[cold]
    fn release_spare(&self) {
        for (steps, first) in self.spare.iter().enumerate() {
            while !first.get().is_null() {
                // SAFETY: the list has a block, which was made with this layout.
                unsafe { alloc::dealloc(self.take(steps * STEP), layout(steps * STEP)) }
            }
        }
    }
}

impl Drop for Heap {
    fn drop(&mut self) {
        self.release_spare();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_keep_their_bytes_and_stay_within_the_limit() {
        let heap = Heap::new();
        heap.limit.set(4 << 20);
        let mut random = fastrand::Rng::with_seed(7);
        let mut blocks = vec![(null_mut::<u8>(), 0); 4000];
        let mut refused = 0;
        for _ in 0..40_000 {
            let index = random.usize(..blocks.len());
            let (block, old) = blocks[index];
            let new = random.usize(..4000).saturating_sub(500);
            // SAFETY: each block goes back with its own size, and is read only as far as it was written.
            unsafe {
                let resized = heap.resize(block, old, new);
                if resized.is_null() && new > 0 {
                    assert!(new > old);
                    refused += 1;
                    continue;
                }
                assert!((0..old.min(new)).all(|at| *resized.add(at) == index as u8));
                if new > 0 {
                    resized.write_bytes(index as u8, new);
                }
                blocks[index] = (resized, new);
            }
            assert!(heap.used.get() <= heap.limit.get());
        }
        assert!(refused > 0);
        for (block, size) in blocks {
            // SAFETY: as above.
            unsafe { heap.resize(block, size, 0) };
            assert!(heap.spare_bytes.get() <= MOST_SPARE);
        }
        assert_eq!(heap.used.get(), 0);
    }
}
