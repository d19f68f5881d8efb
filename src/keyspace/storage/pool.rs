//! The keyspace's allocator.
//!
//! It exists for three things that general allocators do not give together: sizes in steps of 8
//! bytes with no header, huge pages (so that fork() is quick), and no lock (so that the child may
//! allocate). Callers pass the size back when they free.
//!
//! A 2 MiB chunk is cut into 32 pages, and a page serves one size class at a time. The pages'
//! bookkeeping sits together at the start of the chunk. Larger blocks come from the ordinary heap.
//!
//! An empty chunk is unmapped. Idle pages of other chunks are *released* to the kernel when there are many,
//! which takes those chunks off huge pages until they have filled again.

use std::alloc::{self, Layout};
use std::cell::UnsafeCell;
use std::collections::BTreeSet;
use std::mem::ManuallyDrop;
use std::ptr::{NonNull, null_mut};

use crate::os::chunks::{CHUNK_BYTES, allow_huge_page, map_chunk, unmap_chunk};
use crate::os::memory::give_back_pages;

const PAGE_BYTES: usize = 64 << 10;
const PAGES: usize = CHUNK_BYTES / PAGE_BYTES;
const LARGEST_POOLED: usize = 8 << 10;
const CLASSES: usize = class_of(LARGEST_POOLED) + 1;
/// Empty chunks kept mapped, so that a workload at a chunk's edge does not map and unmap each time.
const SPARE_CHUNKS: usize = 2;
/// Below this many chunks, none is made ready ahead of time.
const SMALL_POOL: usize = 32;
/// Idle pages that are not released: this many, or a sixteenth of those in use.
const KEPT_IDLE_PAGES: usize = (SPARE_CHUNKS + 1) * PAGES;
/// The first page has the bookkeeping.
const RELEASABLE: u32 = !1;

/// The size of the block that holds `size` bytes: steps of 8 up to 256, then 8 steps per doubling.
/// A value that grows a byte at a time is therefore copied a constant number of times per byte.
#[inline]
pub const fn capacity(size: usize) -> usize {
    let step = if size <= 256 { 8 } else { 1 << ((size - 1).ilog2() - 3) };
    (size + step - 1) & !(step - 1)
}

#[inline]
const fn class_of(capacity: usize) -> usize {
    if capacity <= 256 {
        return capacity / 8;
    }
    let doubling = (capacity - 1).ilog2() as usize;
    24 + (doubling - 8) * 8 + (capacity >> (doubling - 3))
}

#[repr(C)]
struct Chunk {
    pages: [Page; PAGES],
    /// One bit for each page that serves no class.
    idle: u32,
    /// Those of them that take no memory.
    released: u32,
}

struct Page {
    /// Freed blocks, each holding the address of the next.
    freed: *mut u8,
    /// The first block that was never handed out.
    fresh: *mut u8,
    live: u32,
    blocks: u32,
    class: usize,
    /// Neighbours in the class's list of pages with room.
    previous: *mut Page,
    next: *mut Page,
}

struct Pool {
    with_room: [*mut Page; CLASSES],
    /// Chunks with an idle page. Filling the lowest first lets the others drain.
    open_chunks: BTreeSet<*mut Chunk>,
    /// In the order of their addresses.
    all_chunks: Vec<usize>,
    empty_chunks: usize,
    live_bytes: usize,
    pages_in_use: usize,
    released_pages: usize,
}

thread_local! {
    // Never dropped, so that access needs no check and blocks may outlive other thread-locals.
    static POOL: ManuallyDrop<UnsafeCell<Pool>> = const {
        ManuallyDrop::new(UnsafeCell::new(Pool {
            with_room: [null_mut(); CLASSES],
            open_chunks: BTreeSet::new(),
            all_chunks: Vec::new(),
            empty_chunks: 0,
            live_bytes: 0,
            pages_in_use: 0,
            released_pages: 0,
        }))
    };
}

#[inline(always)]
fn with_pool<R>(act: impl FnOnce(&mut Pool) -> R) -> R {
    // SAFETY: the pool is this thread's, and none of its methods comes back here.
    act(unsafe { &mut *POOL.with(|pool| pool.get()) })
}

/// Bytes in live blocks, not counting those that came from the ordinary heap.
pub fn pooled_bytes() -> usize {
    with_pool(|pool| pool.live_bytes)
}

/// Bytes that are free, in pages that serve a size class.
pub fn hole_bytes() -> usize {
    with_pool(|pool| pool.pages_in_use * PAGE_BYTES - pool.live_bytes)
}

/// Whether a block is in a page that is under half full, and not the one that its class fills next.
#[inline]
pub fn is_in_thin_page(block: *const u8) -> bool {
    let chunk = block.map_addr(|address| address & !(CHUNK_BYTES - 1)).cast::<Chunk>();
    with_pool(|pool| {
        pool.all_chunks.binary_search(&chunk.addr()).is_ok() && {
            // SAFETY: the chunk is ours and mapped, and each of its pages has a valid record.
            let page = unsafe { &(*chunk).pages[block.addr() % CHUNK_BYTES / PAGE_BYTES] };
            page.live * 2 < page.blocks && !std::ptr::eq(page, pool.with_room[page.class])
        }
    })
}

/// Releases the idle pages of up to `most` chunks, while more than a few are idle.
pub fn release_idle_pages(most: usize) {
    with_pool(|pool| pool.release_idle_pages(most));
}

pub fn chunk_addresses() -> Vec<usize> {
    with_pool(|pool| pool.all_chunks.clone())
}

fn heap_layout(capacity: usize) -> Layout {
    Layout::from_size_align(capacity, 8).expect("a block's size fits in an isize")
}

/// An uninitialized block of `capacity(size)` bytes, aligned to 8. `size` is not zero.
#[inline(always)]
pub fn allocate(size: usize) -> NonNull<u8> {
    assert!(size > 0);
    let capacity = capacity(size);
    if capacity <= LARGEST_POOLED {
        return with_pool(|pool| pool.take(capacity));
    }
    let layout = heap_layout(capacity);
    // SAFETY: the layout is not empty.
    NonNull::new(unsafe { alloc::alloc(layout) }).unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

/// # Safety
/// `block` came from [`allocate`] on this thread, for a size of the same capacity, and is not used again.
#[inline]
pub unsafe fn free(block: NonNull<u8>, size: usize) {
    let capacity = capacity(size);
    if capacity <= LARGEST_POOLED {
        // SAFETY: the caller's promise.
        with_pool(|pool| unsafe { pool.give_back(block.as_ptr(), capacity) });
    } else {
        // SAFETY: the caller's promise.
        unsafe { alloc::dealloc(block.as_ptr(), heap_layout(capacity)) }
    }
}

impl Pool {
    #[inline]
    fn take(&mut self, capacity: usize) -> NonNull<u8> {
        let class = class_of(capacity);
        if self.with_room[class].is_null() {
            self.open_page(capacity);
        }
        self.live_bytes += capacity;
        // SAFETY: a listed page is mapped and has `live < blocks`, so it has a freed or a fresh block.
        unsafe {
            let page = self.with_room[class];
            let mut block = (*page).freed;
            if block.is_null() {
                block = (*page).fresh;
                (*page).fresh = block.add(capacity);
            } else {
                (*page).freed = block.cast::<*mut u8>().read();
            }
            (*page).live += 1;
            if (*page).live == (*page).blocks {
                self.unlist(page, class);
            }
            NonNull::new_unchecked(block)
        }
    }

    #[inline]
    unsafe fn give_back(&mut self, block: *mut u8, capacity: usize) {
        let chunk = block.map_addr(|address| address & !(CHUNK_BYTES - 1)).cast::<Chunk>();
        let index = block.addr() % CHUNK_BYTES / PAGE_BYTES;
        let class = class_of(capacity);
        self.live_bytes -= capacity;
        // SAFETY: the block is live, so its chunk is mapped and its page serves `class`.
        unsafe {
            let page = &raw mut (*chunk).pages[index];
            block.cast::<*mut u8>().write((*page).freed);
            (*page).freed = block;
            if (*page).live == (*page).blocks {
                self.list(page, class);
            }
            (*page).live -= 1;
            if (*page).live == 0 {
                self.unlist(page, class);
                self.close_page(chunk, index);
            }
        }
    }

    #[cold]
    fn open_page(&mut self, capacity: usize) {
        // SAFETY: open chunks are mapped, and an idle page holds no block.
        unsafe {
            let chunk = self.open_chunks.first().copied().unwrap_or_else(|| self.add_chunk());
            self.empty_chunks -= usize::from((*chunk).idle == u32::MAX);
            let resident = (*chunk).idle & !(*chunk).released;
            let index = if resident == 0 { (*chunk).idle } else { resident }.trailing_zeros() as usize;
            if resident == 0 {
                (*chunk).released &= !(1 << index);
                self.released_pages -= 1;
                if (*chunk).released == 0 {
                    allow_huge_page(NonNull::new_unchecked(chunk.cast()), true);
                }
            }
            (*chunk).idle &= !(1 << index);
            if (*chunk).idle == 0 {
                self.open_chunks.remove(&chunk);
            }
            let start = (index * PAGE_BYTES).max(size_of::<Chunk>().next_multiple_of(64));
            let page = &raw mut (*chunk).pages[index];
            (*page).freed = null_mut();
            (*page).fresh = chunk.cast::<u8>().add(start);
            (*page).blocks = (((index + 1) * PAGE_BYTES - start) / capacity) as u32;
            (*page).class = class_of(capacity);
            self.pages_in_use += 1;
            self.list(page, (*page).class);
        }
    }

    fn add_chunk(&mut self) -> *mut Chunk {
        let start = map_chunk(self.all_chunks.len() >= SMALL_POOL);
        let chunk = start.as_ptr().cast::<Chunk>();
        // A server with little data does not pay for a whole huge page.
        let released = if self.all_chunks.is_empty() { RELEASABLE } else { 0 };
        if released != 0 {
            allow_huge_page(start, false);
        }
        // SAFETY: the chunk is mapped, and a zeroed `Chunk` is valid.
        unsafe {
            (*chunk).idle = u32::MAX;
            (*chunk).released = released;
        }
        self.released_pages += released.count_ones() as usize;
        self.open_chunks.insert(chunk);
        self.all_chunks.insert(self.all_chunks.partition_point(|&other| other < chunk.addr()), chunk.addr());
        self.empty_chunks += 1;
        chunk
    }

    fn resident_idle_pages(&self) -> usize {
        self.all_chunks.len() * PAGES - self.pages_in_use - self.released_pages
    }

    /// From the chunks that would be filled last.
    fn release_idle_pages(&mut self, mut most: usize) {
        let kept = KEPT_IDLE_PAGES.max(self.pages_in_use / 16);
        for &chunk in self.open_chunks.iter().rev() {
            if most == 0 || self.resident_idle_pages() <= kept {
                return;
            }
            // SAFETY: open chunks are mapped, and an idle page other than the first holds nothing.
            unsafe {
                let mut left = (*chunk).idle & !(*chunk).released & RELEASABLE;
                if left == 0 {
                    continue;
                }
                allow_huge_page(NonNull::new_unchecked(chunk.cast()), false);
                (*chunk).released |= left;
                self.released_pages += left.count_ones() as usize;
                while left != 0 {
                    let first = left.trailing_zeros();
                    let pages = (left >> first).trailing_ones();
                    let start = chunk.cast::<u8>().add(first as usize * PAGE_BYTES);
                    give_back_pages(std::slice::from_raw_parts_mut(start, pages as usize * PAGE_BYTES));
                    left &= !(((1 << pages) - 1) << first);
                }
            }
            most -= 1;
        }
    }

    #[cold]
    unsafe fn close_page(&mut self, chunk: *mut Chunk, index: usize) {
        // SAFETY: the chunk is mapped, and is unmapped only when none of its pages holds a block.
        unsafe {
            self.pages_in_use -= 1;
            if (*chunk).idle == 0 {
                self.open_chunks.insert(chunk);
            }
            (*chunk).idle |= 1 << index;
            if (*chunk).idle == u32::MAX && self.empty_chunks < SPARE_CHUNKS {
                self.empty_chunks += 1;
            } else if (*chunk).idle == u32::MAX {
                self.released_pages -= (*chunk).released.count_ones() as usize;
                self.open_chunks.remove(&chunk);
                self.all_chunks.remove(self.all_chunks.partition_point(|&other| other < chunk.addr()));
                unmap_chunk(NonNull::new_unchecked(chunk.cast()));
            }
        }
    }

    unsafe fn list(&mut self, page: *mut Page, class: usize) {
        let head = std::mem::replace(&mut self.with_room[class], page);
        // SAFETY: `page` is mapped and in no list; listed pages are mapped.
        unsafe {
            (*page).previous = null_mut();
            (*page).next = head;
            if !head.is_null() {
                (*head).previous = page;
            }
        }
    }

    unsafe fn unlist(&mut self, page: *mut Page, class: usize) {
        // SAFETY: `page` is in the list of `class`; listed pages are mapped.
        unsafe {
            let previous = (*page).previous;
            let next = (*page).next;
            if previous.is_null() {
                self.with_room[class] = next;
            } else {
                (*previous).next = next;
            }
            if !next.is_null() {
                (*next).previous = previous;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_capacity_has_a_class_of_its_own() {
        let mut capacities: Vec<usize> = (1..=LARGEST_POOLED).map(capacity).collect();
        capacities.dedup();
        let classes: Vec<usize> = capacities.iter().map(|&capacity| class_of(capacity)).collect();
        assert_eq!(classes, (1..CLASSES).collect::<Vec<_>>());
    }

    #[test]
    fn blocks_do_not_overlap_and_chunks_are_returned() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut blocks: Vec<_> = (0..20_000usize)
            .map(|n| {
                let size = random.usize(1..if n % 5 == 0 { 10_000 } else { 100 });
                let block = allocate(size);
                // SAFETY: the block has `size` bytes.
                unsafe { block.write_bytes(n as u8, size) };
                (block, size, n as u8)
            })
            .collect();
        random.shuffle(&mut blocks);
        for (number, (block, size, fill)) in blocks.into_iter().enumerate() {
            if number % 100 == 0 {
                release_idle_pages(usize::MAX);
                let idle = with_pool(|pool| pool.resident_idle_pages());
                assert!(idle <= KEPT_IDLE_PAGES, "{idle}");
            }
            // SAFETY: the block was filled above and is freed once.
            unsafe {
                assert!(std::slice::from_raw_parts(block.as_ptr(), size).iter().all(|&byte| byte == fill));
                free(block, size);
            }
        }
        assert_eq!(pooled_bytes(), 0);
        assert_eq!(with_pool(|pool| pool.open_chunks.len()), SPARE_CHUNKS);
    }
}
