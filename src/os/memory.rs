//! Memory from the kernel: huge-page chunks for the keyspace, and a count of everything else.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System, handle_alloc_error};
use std::ptr::{self, NonNull};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The size and alignment of a huge page.
pub const CHUNK_BYTES: usize = 2 << 20;

/// The system allocator, which is safe to use after fork(), with its live bytes counted.
struct Counted;

#[global_allocator]
static ALLOCATOR: Counted = Counted;
static HEAP_BYTES: AtomicUsize = AtomicUsize::new(0);

// SAFETY: every call is passed to `System` unchanged.
unsafe impl GlobalAlloc for Counted {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is `System`'s.
        counted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        counted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        HEAP_BYTES.fetch_sub(layout.size(), Relaxed);
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        counted(unsafe { System.realloc(block, layout, size) }, size.wrapping_sub(layout.size()))
    }
}

fn counted(block: *mut u8, growth: usize) -> *mut u8 {
    if !block.is_null() {
        HEAP_BYTES.fetch_add(growth, Relaxed);
    }
    block
}

/// Bytes in use on the ordinary heap, over all threads.
pub fn heap_bytes() -> usize {
    HEAP_BYTES.load(Relaxed)
}

/// Before Linux 5.8 a write after fork() copies a whole huge page, which costs more than it saves.
/// And MADV_COLLAPSE would override an operator who has turned huge pages off.
static USE_HUGE_PAGES: LazyLock<bool> = LazyLock::new(|| {
    let setting = std::fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled");
    setting.is_ok_and(|setting| !setting.contains("[never]"))
        && nix::sys::utsname::uname().is_ok_and(|system| {
            let release = system.release().to_string_lossy();
            let version: Vec<u32> = release.split(['.', '-']).map_while(|part| part.parse().ok()).collect();
            version.as_slice() >= [5, 8].as_slice()
        })
});

/// Maps one zeroed, aligned chunk. fork() copies one page-table entry for it instead of 512.
pub fn map_chunk() -> NonNull<u8> {
    let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a fresh mapping is made, and only parts of it are trimmed and advised.
    unsafe {
        let wide = libc::mmap(ptr::null_mut(), 2 * CHUNK_BYTES, access, kind, -1, 0);
        if wide == libc::MAP_FAILED {
            handle_alloc_error(Layout::new::<[u8; CHUNK_BYTES]>());
        }
        // Mappings grow downwards, so the upper choice adjoins the last chunk and merges with it.
        let below = CHUNK_BYTES - wide.addr() % CHUNK_BYTES;
        let chunk = wide.byte_add(below);
        libc::munmap(wide, below);
        if below < CHUNK_BYTES {
            libc::munmap(chunk.byte_add(CHUNK_BYTES), CHUNK_BYTES - below);
        }
        if *USE_HUGE_PAGES {
            libc::madvise(chunk, CHUNK_BYTES, libc::MADV_HUGEPAGE);
        }
        NonNull::new_unchecked(chunk.cast())
    }
}

/// # Safety
/// `chunk` came from [`map_chunk`], and nothing points into it any more.
pub unsafe fn unmap_chunk(chunk: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe { libc::munmap(chunk.as_ptr().cast(), CHUNK_BYTES) };
}

/// Puts a chunk back on one huge page. Writes made while a child ran have split it, and the next
/// fork() would be as slow as with none. It copies the chunk, so it is for a helper thread.
pub fn rejoin_chunk(address: usize) {
    const MADV_COLLAPSE: libc::c_int = 25;
    if *USE_HUGE_PAGES {
        // SAFETY: the advice changes no contents, and fails on what is not mapped. So it is harmless
        // even if the chunk has been given back.
        unsafe { libc::madvise(ptr::without_provenance_mut(address), CHUNK_BYTES, MADV_COLLAPSE) };
    }
}

/// Starts loading a cache line. Any address will do.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint, and never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// One figure, such as `Private_Dirty`, from a file under `/proc`.
fn kernel_figure(file: &str, name: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    let figure = text.lines().find_map(|line| line.strip_prefix(name))?;
    Some(figure.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

pub fn system_bytes() -> u64 {
    kernel_figure("/proc/meminfo", "MemTotal:").unwrap_or(0)
}

pub fn resident_bytes() -> u64 {
    kernel_figure("/proc/self/status", "VmRSS:").unwrap_or(0)
}

/// In a forked child, the memory that copy-on-write has duplicated.
pub fn unshared_bytes() -> u64 {
    kernel_figure("/proc/self/smaps_rollup", "Private_Dirty:").unwrap_or(0)
}
