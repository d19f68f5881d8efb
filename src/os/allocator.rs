//! The ordinary heap: the system's allocator, which is safe to use after fork(), with its live bytes
//! counted.
//!
//! Commands and turns make small blocks by the hundred, and free them in bursts that overflow the system's
//! own cache. So the loop's thread shelves freed blocks for reuse, up to 1 MiB in all.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Small blocks have sizes that are multiples of this, and this alignment.
const STEP: usize = 16;
const SHELVES: usize = 16;
const SHELF_BYTES: usize = 64 << 10;
const KEPT_SPARE: usize = 4 << 20;

struct Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;
/// What the system has given out, on shelves or not.
static TAKEN_BYTES: AtomicUsize = AtomicUsize::new(0);
/// The most that it has been since spare pages were last given back.
static PEAK_BYTES: AtomicUsize = AtomicUsize::new(0);

/// Free blocks of one size, each holding the address of the next.
struct Shelf {
    first: Cell<*mut u8>,
    /// How many more bytes it takes.
    room: Cell<usize>,
}

thread_local! {
    // Neither has a destructor, so reaching them allocates nothing and never fails.
    static BY_SIZE: [Shelf; SHELVES] =
        const { [const { Shelf { first: Cell::new(null_mut()), room: Cell::new(0) } }; SHELVES] };
    static SHELVED_BYTES: Cell<usize> = const { Cell::new(0) };
}

/// Lets this thread shelve blocks. It must last as long as the process.
pub fn open_shelves() {
    BY_SIZE.with(|shelves| {
        for shelf in shelves {
            shelf.room.set(SHELF_BYTES);
        }
    });
}

/// Has the C library reuse blocks of a few megabytes. It maps each large block afresh, and trims its heap at once,
/// until it has seen a larger one freed. Setting those thresholds outright would stop them from rising further.
pub fn reuse_large_blocks() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(KEPT_SPARE)));
    PEAK_BYTES.store(TAKEN_BYTES.load(Relaxed), Relaxed);
}

/// Has the C library return the free pages of its heap to the system, if it can.
pub fn give_back_spare() {
    PEAK_BYTES.store(TAKEN_BYTES.load(Relaxed), Relaxed);
    #[cfg(target_env = "gnu")]
    // SAFETY: it touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Whether enough has been freed to pay for [`give_back_spare`], which goes over the whole heap.
pub fn has_much_spare() -> bool {
    let taken = TAKEN_BYTES.load(Relaxed);
    PEAK_BYTES.load(Relaxed).saturating_sub(taken) > KEPT_SPARE.max(taken / 8)
}

/// Bytes in use over all threads, as the thread with the shelves sees it.
#[inline]
pub fn heap_bytes() -> usize {
    TAKEN_BYTES.load(Relaxed) - SHELVED_BYTES.get()
}

/// The shelf for a small block, and the layout that all of its blocks have.
#[inline(always)]
fn small(layout: Layout) -> Option<(usize, Layout)> {
    let shelf = layout.size().wrapping_sub(1) / STEP;
    (shelf < SHELVES && layout.align() <= STEP).then_some(())?;
    Some((shelf, Layout::from_size_align((shelf + 1) * STEP, STEP).ok()?))
}

#[inline(always)]
fn counted(block: *mut u8, growth: usize) -> *mut u8 {
    if !block.is_null() {
        let taken = TAKEN_BYTES.fetch_add(growth, Relaxed).wrapping_add(growth);
        if taken > PEAK_BYTES.load(Relaxed) {
            PEAK_BYTES.store(taken, Relaxed);
        }
    }
    block
}

impl Shelf {
    #[inline(always)]
    fn take(&self, size: usize) -> Option<*mut u8> {
        let block = Some(self.first.get()).filter(|block| !block.is_null())?;
        // SAFETY: a shelved block starts with the next one's address.
        self.first.set(unsafe { block.cast::<*mut u8>().read() });
        self.room.set(self.room.get() + size);
        SHELVED_BYTES.set(SHELVED_BYTES.get() - size);
        Some(block)
    }

    /// # Safety
    /// `block` is free, and of this shelf's layout.
    #[inline(always)]
    unsafe fn put(&self, block: *mut u8, size: usize) -> Option<()> {
        self.room.set(self.room.get().checked_sub(size)?);
        // SAFETY: the caller's promise.
        unsafe { block.cast::<*mut u8>().write(self.first.replace(block)) };
        SHELVED_BYTES.set(SHELVED_BYTES.get() + size);
        Some(())
    }
}

// SAFETY: every block comes from `System`, and goes back to it with the layout it was made for: a
// small one's rounded layout, or else the caller's own.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, mut layout: Layout) -> *mut u8 {
        if let Some((shelf, rounded)) = small(layout) {
            layout = rounded;
            if let Some(block) = BY_SIZE.with(|shelves| shelves[shelf].take(layout.size())) {
                return block;
            }
        }
        // SAFETY: the layout is not empty.
        counted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let layout = small(layout).map_or(layout, |(_, rounded)| rounded);
        // SAFETY: as above.
        counted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, mut layout: Layout) {
        if let Some((shelf, rounded)) = small(layout) {
            layout = rounded;
            // SAFETY: the caller is done with the block.
            if BY_SIZE.with(|shelves| unsafe { shelves[shelf].put(block, layout.size()) }).is_some() {
                return;
            }
        }
        TAKEN_BYTES.fetch_sub(layout.size(), Relaxed);
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller vouches for the block, and for `size` with this alignment.
        unsafe {
            let new = Layout::from_size_align_unchecked(size, old.align());
            match (small(old), small(new)) {
                (None, None) => counted(System.realloc(block, old, size), size.wrapping_sub(old.size())),
                (before, after) if before == after => block,
                _ => {
                    let moved = self.alloc(new);
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, size.min(old.size()));
                        self.dealloc(block, old);
                    }
                    moved
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_keep_their_bytes_as_they_are_resized_shelved_and_reused() {
        open_shelves();
        let mut random = fastrand::Rng::with_seed(7);
        let mut blocks = vec![Vec::new(); 20_000];
        for _ in 0..100_000 {
            let index = random.usize(..blocks.len());
            let len = random.usize(..300);
            assert!(blocks[index].iter().all(|&byte| byte == index as u8));
            blocks[index].resize(len, index as u8);
            blocks[index].shrink_to_fit();
        }
        drop(blocks);
        assert!((SHELVES * SHELF_BYTES / 2..=SHELVES * SHELF_BYTES).contains(&SHELVED_BYTES.get()));
        assert_eq!(vec![0u8; 100], [0; 100]);
    }
}
