//! Reads a file from the disk itself, at a pace that clients do not feel.
//!
//! The cached pages are dropped just before they are read. O_DIRECT would leave them, but holds a lock
//! during each read that the loop's appends need.

use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::os::disk::{Handle, Source, Stat};

/// The cache drops only whole folios, which are at most this large, and aligned.
const WINDOW: u64 = 2 << 20;
/// After each window. Clients feel the thread wake more than they feel it work, so it wakes seldom.
const REST: Duration = Duration::from_millis(250);
const NO_WINDOW: u64 = u64::MAX;

pub struct Slow<'a> {
    file: Handle,
    goes_on: &'a (dyn Fn() -> bool + Sync),
    /// Where the window starts that was last dropped from the cache.
    window: AtomicU64,
}

impl<'a> Slow<'a> {
    /// Once `goes_on` is false, reads fail with `ConnectionAborted`.
    pub fn new(file: Handle, goes_on: &'a (dyn Fn() -> bool + Sync)) -> Self {
        Self { file, goes_on, window: AtomicU64::new(NO_WINDOW) }
    }
}

impl Source for Slow<'_> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        if !(self.goes_on)() {
            return Err(ErrorKind::ConnectionAborted.into());
        }
        let window = offset - offset % WINDOW;
        let last = self.window.swap(window, Relaxed);
        if last != window {
            self.file.uncache(window..window + WINDOW);
            // Or a large file would push everything else out of the cache.
            if last < window {
                self.file.uncache(last..last + WINDOW);
                std::thread::sleep(REST);
            }
        }
        let len = buffer.len().min((window + WINDOW - offset) as usize);
        self.file.read_at(&mut buffer[..len], offset)
    }

    fn stat(&self) -> io::Result<Stat> {
        self.file.stat()
    }
}
