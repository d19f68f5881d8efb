//! Memory as the CPU and the kernel see it: cache hints, and how much is in use.
#![allow(unsafe_code)]

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::LazyLock;

use nix::unistd::{SysconfVar, sysconf};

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

/// Returns the whole pages among `bytes` to the kernel. They then read as zeros.
pub fn give_back_pages(bytes: &mut [u8]) {
    /// A multiple of every page size that Linux is commonly built with.
    const ALIGNMENT: usize = 64 << 10;
    let Some(pages) = bytes.get_mut(bytes.as_ptr().align_offset(ALIGNMENT)..) else { return };
    // SAFETY: the range is borrowed, and zeros are valid bytes. A refusal only leaves them resident.
    unsafe { libc::madvise(pages.as_mut_ptr().cast(), pages.len() & !(ALIGNMENT - 1), libc::MADV_DONTNEED) };
}

/// Whether the system would grant this many more bytes now. None is touched.
pub fn can_allocate(bytes: usize) -> bool {
    let mut probe = Vec::<u8>::new();
    let is_granted = probe.try_reserve_exact(bytes).is_ok();
    // Or the compiler may leave out an allocation that nothing uses.
    std::hint::black_box(&probe);
    is_granted
}

/// One figure, such as `Private_Dirty`, from a file under `/proc`.
fn kernel_figure(file: &str, name: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    let figure = text.lines().find_map(|line| line.strip_prefix(name))?;
    Some(figure.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

pub fn system_bytes() -> u64 {
    static TOTAL: LazyLock<u64> = LazyLock::new(|| kernel_figure("/proc/meminfo", "MemTotal:").unwrap_or(0));
    *TOTAL
}

/// The file is kept open, so that this is cheap and needs no spare descriptor.
pub fn resident_bytes() -> u64 {
    static PAGE_COUNTS: LazyLock<Option<File>> = LazyLock::new(|| File::open("/proc/self/statm").ok());
    let read = || {
        let mut text = [0; 128];
        let len = PAGE_COUNTS.as_ref()?.read_at(&mut text, 0).ok()?;
        let pages: u64 = str::from_utf8(&text[..len]).ok()?.split(' ').nth(1)?.parse().ok()?;
        Some(pages * sysconf(SysconfVar::PAGE_SIZE).ok()?? as u64)
    };
    read().unwrap_or(0)
}

/// In a forked child, the memory that copy-on-write has duplicated.
pub fn unshared_bytes() -> u64 {
    kernel_figure("/proc/self/smaps_rollup", "Private_Dirty:").unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_pages_wholly_inside_are_given_back() {
        for (start, len, fewest_zeros) in [(1, 0, 0), (1, 100, 0), (4097, 1 << 20, 15 << 16)] {
            let mut bytes = vec![1; 2 << 20];
            give_back_pages(&mut bytes[start..start + len]);
            assert!(bytes[..start].iter().chain(&bytes[start + len..]).all(|&byte| byte == 1));
            assert!(bytes.iter().filter(|&&byte| byte == 0).count() >= fewest_zeros);
        }
    }
}
