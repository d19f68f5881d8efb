//! Memory for the keyspace, a huge page at a time. fork() copies one page-table entry for each,
//! instead of 512.
//!
//! The first touch of a huge page clears it, which in a virtual machine can take milliseconds. So
//! while the data grows, a helper thread touches the next one ahead of time. It also unmaps them: keys
//! are freed in no order, so the last few of a database empty hundreds of chunks at once. And it
//! returns the ordinary heap's spare pages.
#![allow(unsafe_code)]

use std::alloc::{Layout, handle_alloc_error};
use std::io;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr};
use std::sync::{LazyLock, OnceLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::allocator;

/// The size and alignment of a huge page.
pub const CHUNK_BYTES: usize = 2 << 20;
const SPARE_KEPT: Duration = Duration::from_secs(1);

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

// Chunks change hands with no lock, so a forked child may use these too.
/// A chunk that is ready, or null.
static SPARE: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());
static SPARE_WANTED: AtomicBool = AtomicBool::new(false);
/// Chunks to unmap, each holding the address of the next.
static RETIRED: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());
static TRIM_WANTED: AtomicBool = AtomicBool::new(false);
static HELPER: OnceLock<Thread> = OnceLock::new();

/// Without the helper, each chunk is touched and unmapped by its user.
pub fn start_helper() -> io::Result<()> {
    _ = HELPER.set(thread::Builder::new().name("aofd-memory".into()).spawn(help)?.thread().clone());
    Ok(())
}

fn help() {
    let mut wanted_at = Instant::now();
    loop {
        let mut retired = RETIRED.swap(ptr::null_mut(), Acquire);
        while let Some(chunk) = NonNull::new(retired) {
            // SAFETY: the list is this thread's now, and nothing else points into its chunks.
            unsafe {
                retired = chunk.cast::<*mut u8>().read();
                unmap(chunk);
            }
        }
        if TRIM_WANTED.swap(false, Acquire) {
            allocator::give_back_spare();
        }
        if SPARE_WANTED.swap(false, Acquire) && SPARE.load(Acquire).is_null() {
            SPARE.store(map_touched().map_or(ptr::null_mut(), NonNull::as_ptr), Release);
            wanted_at = Instant::now();
        } else if wanted_at.elapsed() >= SPARE_KEPT {
            drop_spare();
        }
        if SPARE.load(Acquire).is_null() { thread::park() } else { thread::park_timeout(SPARE_KEPT) }
    }
}

/// Has the helper return the ordinary heap's spare pages, if there are many.
pub fn trim_heap() {
    if let Some(helper) = HELPER.get().filter(|_| allocator::has_much_spare()) {
        TRIM_WANTED.store(true, Release);
        helper.unpark();
    }
}

/// Keeps a chunk off huge pages, or lets it back on. The kernel would otherwise fill in what it has given back.
pub fn allow_huge_page(chunk: NonNull<u8>, is_allowed: bool) {
    if *USE_HUGE_PAGES {
        let advice = if is_allowed { libc::MADV_HUGEPAGE } else { libc::MADV_NOHUGEPAGE };
        // SAFETY: the advice changes no contents.
        unsafe { libc::madvise(chunk.as_ptr().cast(), CHUNK_BYTES, advice) };
    }
}

/// For when growth is known to have ended.
pub fn drop_spare() {
    if let Some(spare) = take_spare() {
        // SAFETY: it was taken just now, and nothing points into it.
        unsafe { unmap(spare) };
    }
}

fn take_spare() -> Option<NonNull<u8>> {
    NonNull::new(SPARE.swap(ptr::null_mut(), Acquire))
}

/// One zeroed, aligned chunk. `more_to_come` has another made ready.
pub fn map_chunk(more_to_come: bool) -> NonNull<u8> {
    let spare = take_spare();
    if let Some(helper) = HELPER.get().filter(|_| more_to_come && *USE_HUGE_PAGES) {
        SPARE_WANTED.store(true, Release);
        helper.unpark();
    }
    spare.or_else(map_fresh).unwrap_or_else(|| handle_alloc_error(Layout::new::<[u8; CHUNK_BYTES]>()))
}

fn map_touched() -> Option<NonNull<u8>> {
    // SAFETY: the chunk is ours, and stays zeroed.
    map_fresh().inspect(|chunk| unsafe { chunk.write_volatile(0) })
}

fn map_fresh() -> Option<NonNull<u8>> {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: a fresh mapping is made, and only parts of it are trimmed and advised.
    unsafe {
        let wide = libc::mmap(ptr::null_mut(), 2 * CHUNK_BYTES, access, kind, -1, 0);
        if wide == libc::MAP_FAILED {
            return None;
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
        NonNull::new(chunk.cast())
    }
}

/// # Safety
/// `chunk` came from [`map_chunk`], and nothing points into it any more.
pub unsafe fn unmap_chunk(chunk: NonNull<u8>) {
    // SAFETY: the caller's promise.
    let Some(helper) = HELPER.get() else { return unsafe { unmap(chunk) } };
    _ = RETIRED.fetch_update(Release, Acquire, |next| {
        // SAFETY: as above.
        unsafe { chunk.cast::<*mut u8>().write(next) };
        Some(chunk.as_ptr())
    });
    helper.unpark();
}

/// # Safety
/// As for [`unmap_chunk`].
unsafe fn unmap(chunk: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe { libc::munmap(chunk.as_ptr().cast(), CHUNK_BYTES) };
}

/// Puts chunks back on huge pages. Writes made while a child ran have split them, and the next fork()
/// would be as slow as with none. It copies them, so it is for a helper thread.
pub fn rejoin_chunks(addresses: impl Iterator<Item = usize>) {
    const MADV_COLLAPSE: libc::c_int = 25;
    /// A chunk that was still whole takes less than this.
    const SHORTEST_COPY: Duration = Duration::from_micros(50);
    let mut copying = true;
    for address in addresses.filter(|_| *USE_HUGE_PAGES) {
        // The loop cannot use a chunk while it is copied, so the copy should not also wait for a first
        // touch. It gets the page that was freed last.
        if let Some(warm) = copying.then(map_touched).flatten() {
            // SAFETY: it was mapped just now.
            unsafe { unmap(warm) };
        }
        let began = Instant::now();
        // SAFETY: the advice changes no contents, and fails on what is not mapped. So it is harmless
        // even if the chunk has been given back.
        unsafe { libc::madvise(ptr::without_provenance_mut(address), CHUNK_BYTES, MADV_COLLAPSE) };
        copying = began.elapsed() > SHORTEST_COPY;
        if copying {
            // Or one turn of the loop would run into one copy after another.
            thread::sleep(began.elapsed() * 2);
        }
    }
}
