//! A fixed array of table slots, in pooled memory.

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use super::{Entry, pool};

pub struct Slots {
    first: NonNull<Option<Entry>>,
    len: usize,
}

impl Slots {
    /// At least `wanted` empty slots: as many as fit in the block.
    pub fn new(wanted: usize) -> Self {
        let len = pool::capacity(wanted * size_of::<Entry>()) / size_of::<Entry>();
        let first = pool::allocate(len * size_of::<Entry>()).cast::<Option<Entry>>();
        // SAFETY: the block holds `len` slots, and `Entry` is a transparent `NonNull`, so zero is `None`.
        unsafe { first.write_bytes(0, len) };
        Self { first, len }
    }

    /// Moves to another block if that helps to empty a page of the pool.
    pub fn leave_thin_page(&mut self) {
        if pool::is_in_thin_page(self.first.as_ptr().cast()) {
            let mut moved = Self::new(self.len);
            moved.swap_with_slice(self);
            *self = moved;
        }
    }
}

impl Deref for Slots {
    type Target = [Option<Entry>];

    #[inline]
    fn deref(&self) -> &Self::Target {
        // SAFETY: `new` initialized `len` slots, which this value owns.
        unsafe { std::slice::from_raw_parts(self.first.as_ptr(), self.len) }
    }
}

impl DerefMut for Slots {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        // SAFETY: as in `deref`.
        unsafe { std::slice::from_raw_parts_mut(self.first.as_ptr(), self.len) }
    }
}

impl Drop for Slots {
    fn drop(&mut self) {
        // Mostly the entries have moved out, and this is quicker at passing over empty slots.
        for slot in self.iter_mut().filter(|slot| slot.is_some()) {
            *slot = None;
        }
        // SAFETY: the block is owned, and not used again.
        unsafe {
            pool::free(self.first.cast(), self.len * size_of::<Entry>());
        }
    }
}
