//! Bytes that Rust gathers for a script. They may come to no more than Lua's own limit on memory.

use std::cell::Cell;

use crate::os::lua::{Error, Lua, Result};

/// A larger buffer is not kept for the next use.
const LARGEST_KEPT: usize = 64 << 10;

thread_local! {
    static SPARE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

pub struct Buffer {
    bytes: Vec<u8>,
    limit: usize,
}

impl Buffer {
    #[inline]
    pub fn new(lua: &Lua) -> Self {
        Self { bytes: SPARE.take(), limit: lua.memory_limit() }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    #[inline(always)]
    pub fn push(&mut self, byte: u8) -> Result<()> {
        self.extend(&[byte])
    }

    #[inline(always)]
    pub fn extend(&mut self, more: &[u8]) -> Result<()> {
        if more.len() > self.bytes.capacity() - self.bytes.len() {
            self.grow(more.len())?;
        }
        self.bytes.extend_from_slice(more);
        Ok(())
    }

    /// Adds zeros up to a multiple of `alignment`.
    pub fn align(&mut self, alignment: usize) -> Result<()> {
        while alignment > 1 && !self.len().is_multiple_of(alignment) {
            self.push(0)?;
        }
        Ok(())
    }

    #[cold]
    fn grow(&mut self, more: usize) -> Result<()> {
        let room = self.limit.saturating_sub(self.len());
        let step = self.len().max(256).min(room).max(more);
        if more <= room && self.bytes.try_reserve_exact(step).is_ok() {
            Ok(())
        } else {
            Err(Error::out_of_memory())
        }
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if self.bytes.capacity() <= LARGEST_KEPT {
            self.bytes.clear();
            SPARE.set(std::mem::take(&mut self.bytes));
        }
    }
}
