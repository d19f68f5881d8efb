//! A key, its value and its expiry in one allocation, behind one word.
//!
//! ```text
//! word:   | table tag: 16 | address: 47 | expires: 1 |
//! block:  | header: 8 bytes | expiry: 8, if any | lengths: 8, if wide | key | value |
//! header: | flags: 8 | last access: 24 | key length: 8 | value length: 24 |
//! ```
//!
//! The tag and the expiry bit are in the word so that a table can probe, and the expiry sweep can
//! skip, without touching the block. A value too large to keep inline is a boxed [`Large`], whose
//! address is then the value's bytes. Hash fields, set members and list chunks are entries too.

use std::num::NonZero;
use std::ops::Range;
use std::ptr::NonNull;

use super::pool;
use crate::keyspace::{Kind, Large, UnixMillis};
use crate::os::memory::prefetch;

const TAG_SHIFT: u32 = 48;
const EXPIRES: usize = 1;
const ADDRESS: usize = (1 << TAG_SHIFT) - 8;

const KIND: u32 = 0b111;
const BOXED: u32 = 1 << 3;
const WIDE: u32 = 1 << 4;
const ACCESS_SHIFT: u32 = 8;

#[repr(C)]
#[derive(Clone, Copy)]
struct Header {
    flags: u32,
    lengths: u32,
}

/// Where the parts of a block lie.
#[derive(Clone, Copy)]
struct Shape {
    expires: bool,
    wide: bool,
    key: usize,
    value: usize,
}

impl Shape {
    #[inline]
    fn new(key: usize, value: usize, expires: bool) -> Self {
        assert!(key.max(value) <= u32::MAX as usize, "requests and files are limited to less");
        Self { expires, wide: key > 0xff || value > 0xff_ffff, key, value }
    }

    #[inline]
    fn key_start(self) -> usize {
        8 + 8 * usize::from(self.expires) + 8 * usize::from(self.wide)
    }

    #[inline]
    fn value_start(self) -> usize {
        self.key_start() + self.key
    }

    #[inline]
    fn size(self) -> usize {
        self.value_start() + self.value
    }

    #[inline(always)]
    fn fits_in_place_of(self, old: Self) -> bool {
        (self.wide, self.expires) == (old.wide, old.expires)
            && (self.value == old.value || pool::capacity(self.size()) == pool::capacity(old.size()))
    }
}

/// # Safety
/// There is room for all the parts at `to`.
#[inline(always)]
unsafe fn write_parts<const N: usize>(mut to: *mut u8, parts: [&[u8]; N]) {
    for part in parts {
        // SAFETY: the caller's promise.
        unsafe {
            to.copy_from_nonoverlapping(part.as_ptr(), part.len());
            to = to.add(part.len());
        }
    }
}

#[repr(transparent)]
pub struct Entry(NonNull<u8>);

impl Entry {
    #[inline]
    pub fn new(kind: Kind, key: &[u8], value: &[u8], expiry: Option<UnixMillis>) -> Self {
        Self::assemble(kind as u32, key, value, expiry)
    }

    /// A field, member or chunk inside a large value.
    #[inline]
    pub fn plain(key: &[u8], value: &[u8]) -> Self {
        Self::new(Kind::String, key, value, None)
    }

    /// If `flags` has `BOXED`, the new entry takes over the box.
    #[inline]
    fn assemble(flags: u32, key: &[u8], value: &[u8], expiry: Option<UnixMillis>) -> Self {
        let shape = Shape::new(key.len(), value.len(), expiry.is_some());
        // SAFETY: the key and the value are written where the shape has them.
        unsafe {
            let entry = Self::blank(flags, shape, expiry);
            write_parts(entry.key_address(shape), [key, value]);
            entry
        }
    }

    /// # Safety
    /// `shape` agrees with `expiry`, and the caller writes the key and the value.
    #[inline(always)]
    unsafe fn blank(flags: u32, shape: Shape, expiry: Option<UnixMillis>) -> Self {
        let block = pool::allocate(shape.size());
        assert!(block.addr().get() & !ADDRESS == 0, "addresses fit in 48 bits");
        let mut entry = Self(block.map_addr(|address| address | usize::from(shape.expires)));
        // SAFETY: the block has `shape.size()` bytes, aligned to 8.
        unsafe {
            block
                .cast()
                .write(Header { flags: flags & !WIDE | if shape.wide { WIDE } else { 0 }, lengths: 0 });
            entry.write_lengths(shape);
            if let Some(at) = expiry {
                block.add(8).cast().write(at);
            }
        }
        entry
    }

    /// # Safety
    /// `shape` describes the block, and agrees with its `WIDE` and `EXPIRES` bits.
    #[inline(always)]
    unsafe fn write_lengths(&mut self, shape: Shape) {
        if shape.wide {
            let lengths = [shape.key as u32, shape.value as u32];
            // SAFETY: a wide block has its lengths just before the key.
            unsafe { self.block().add(shape.key_start() - 8).cast::<[u32; 2]>().write(lengths) };
        } else {
            self.header_mut().lengths = (shape.value << 8 | shape.key) as u32;
        }
    }

    #[inline]
    fn block(&self) -> *mut u8 {
        self.0.as_ptr().map_addr(|word| word & ADDRESS)
    }

    #[inline]
    fn header(&self) -> Header {
        // SAFETY: every block starts with a header.
        unsafe { self.block().cast::<Header>().read() }
    }

    #[inline]
    fn header_mut(&mut self) -> &mut Header {
        // SAFETY: as above, and the block is owned.
        unsafe { &mut *self.block().cast() }
    }

    #[inline(always)]
    fn shape(&self) -> Shape {
        let Header { flags, lengths } = self.header();
        let expires = self.expires();
        if flags & WIDE == 0 {
            return Shape {
                expires,
                wide: false,
                key: lengths as usize & 0xff,
                value: lengths as usize >> 8,
            };
        }
        // SAFETY: a wide block has its lengths after the header and the expiry.
        let [key, value] =
            unsafe { self.block().add(8 + 8 * usize::from(expires)).cast::<[u32; 2]>().read() };
        Shape { expires, wide: true, key: key as usize, value: value as usize }
    }

    #[inline]
    pub fn prefetch(&self) {
        prefetch(self.block());
        // Few blocks start on a cache line, so even a short one usually ends in the next.
        prefetch(self.block().wrapping_add(55));
    }

    /// The part of the key's hash that its table keeps at hand.
    #[inline]
    pub fn tag(&self) -> u16 {
        (self.0.addr().get() >> TAG_SHIFT) as u16
    }

    #[inline]
    pub fn set_tag(&mut self, tag: u16) {
        let word = self.0.addr().get() & ((1 << TAG_SHIFT) - 1) | usize::from(tag) << TAG_SHIFT;
        self.0 = self.0.with_addr(NonZero::new(word).expect("the address is not zero"));
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        Kind::ALL[(self.header().flags & KIND) as usize]
    }

    #[inline(always)]
    pub fn key(&self) -> &[u8] {
        let shape = self.shape();
        // SAFETY: the shape describes the block.
        unsafe { std::slice::from_raw_parts(self.key_address(shape), shape.key) }
    }

    /// The inline value. It has no meaning if the entry holds a [`Large`].
    #[inline(always)]
    pub fn value(&self) -> &[u8] {
        let shape = self.shape();
        // SAFETY: the shape describes the block.
        unsafe { std::slice::from_raw_parts(self.block().add(shape.value_start()), shape.value) }
    }

    #[inline]
    pub fn value_mut(&mut self) -> &mut [u8] {
        assert!(!self.is_boxed());
        let shape = self.shape();
        // SAFETY: the shape describes the block, and the bytes are not a box's address.
        unsafe { std::slice::from_raw_parts_mut(self.block().add(shape.value_start()), shape.value) }
    }

    /// Puts `parts` in place of some of the inline value, and returns the whole value. The entry moves
    /// to another block only if the size class changes.
    #[inline(always)]
    pub fn splice<const N: usize>(&mut self, range: Range<usize>, parts: [&[u8]; N]) -> &mut [u8] {
        // SAFETY: the value has a gap of just the parts' length, which they fill.
        unsafe {
            let (value, len) = self.open_gap(range.clone(), parts.iter().map(|part| part.len()).sum());
            write_parts(value.add(range.start), parts);
            std::slice::from_raw_parts_mut(value, len)
        }
    }

    /// Makes `range` of the value `len` bytes long, and returns where the value is and its length.
    ///
    /// # Safety
    /// The caller writes those bytes.
    unsafe fn open_gap(&mut self, range: Range<usize>, len: usize) -> (*mut u8, usize) {
        let old = self.shape();
        assert!(!self.is_boxed() && range.start <= range.end && range.end <= old.value);
        let new = Shape::new(old.key, old.value - (range.end - range.start) + len, old.expires);
        let tail = old.value - range.end;
        // SAFETY: each shape describes its block, and all but the gap is carried over.
        unsafe {
            let after = self.block().add(old.value_start() + range.end);
            if new.fits_in_place_of(old) {
                if tail > 0 && new.value != old.value {
                    self.block().add(new.size() - tail).copy_from(after, tail);
                }
                self.write_lengths(new);
            } else {
                let moved = Self::blank(self.header().flags, new, self.expiry());
                let key = self.key_address(old);
                moved.key_address(new).copy_from_nonoverlapping(key, old.key + range.start);
                moved.block().add(new.size() - tail).copy_from_nonoverlapping(after, tail);
                self.move_to(moved);
            }
            (self.block().add(new.value_start()), new.value)
        }
    }

    /// Makes the key's last `len` bytes the start of the value, and returns the value. Nothing moves.
    #[inline]
    pub fn cede_key(&mut self, len: usize) -> &mut [u8] {
        let old = self.shape();
        assert!(!self.is_boxed() && len <= old.key);
        let new = Shape::new(old.key - len, old.value + len, old.expires);
        assert_eq!(new.wide, old.wide);
        // SAFETY: the new shape has the size and the header of the old.
        unsafe { self.write_lengths(new) };
        self.value_mut()
    }

    #[inline(always)]
    fn key_address(&self, shape: Shape) -> *mut u8 {
        self.block().wrapping_add(shape.key_start())
    }

    /// Gives the key another inline value, of any kind. Returns the large value it had, if any.
    #[inline(always)]
    pub fn reset(&mut self, kind: Kind, value: &[u8], expiry: Option<UnixMillis>) -> Option<Box<Large>> {
        let large = self.take_large();
        let old = self.shape();
        let flags = self.header().flags & !KIND | kind as u32;
        let new = Shape::new(old.key, value.len(), expiry.is_some());
        if !new.fits_in_place_of(old) {
            self.move_to(Self::assemble(flags, self.key(), value, expiry));
            return large;
        }
        self.header_mut().flags = flags;
        // SAFETY: the new shape fits the block, and has an expiry where the old one does.
        unsafe {
            if let Some(at) = expiry {
                self.block().add(8).cast::<UnixMillis>().write(at);
            }
            self.write_lengths(new);
            write_parts(self.block().add(new.value_start()), [value]);
        }
        large
    }

    /// Adopts a block assembled from this one, which has taken over the box, if there is one.
    #[inline(never)]
    fn move_to(&mut self, mut moved: Self) {
        moved.set_tag(self.tag());
        self.header_mut().flags &= !BOXED;
        *self = moved;
    }

    /// Moves to another block if that helps to empty a page of the pool. Returns whether it did.
    #[inline]
    pub fn leave_thin_page(&mut self) -> bool {
        let thin = pool::is_in_thin_page(self.block());
        if thin {
            self.move_to(Self::assemble(self.header().flags, self.key(), self.value(), self.expiry()));
        }
        thin
    }

    /// The same value and expiry under another key. The entry must not be in a table.
    pub fn rename(&mut self, key: &[u8]) {
        self.move_to(Self::assemble(self.header().flags, key, self.value(), self.expiry()));
    }

    #[inline]
    pub fn expires(&self) -> bool {
        self.0.addr().get() & EXPIRES != 0
    }

    #[inline]
    pub fn expiry(&self) -> Option<UnixMillis> {
        // SAFETY: with the bit set, the expiry follows the header.
        self.expires().then(|| unsafe { self.block().add(8).cast::<UnixMillis>().read() })
    }

    #[inline]
    pub fn set_expiry(&mut self, expiry: Option<UnixMillis>) {
        match (self.expires(), expiry) {
            (false, None) => {}
            // SAFETY: with the bit set, the expiry follows the header.
            (true, Some(at)) => unsafe { self.block().add(8).cast::<UnixMillis>().write(at) },
            _ => self.move_to(Self::assemble(self.header().flags, self.key(), self.value(), expiry)),
        }
    }

    /// 24 bits for the eviction policy: when the key was last used, or how often.
    #[inline]
    pub fn access(&self) -> u32 {
        self.header().flags >> ACCESS_SHIFT
    }

    #[inline]
    pub fn set_access(&mut self, access: u32) {
        let flags = self.header().flags & ((1 << ACCESS_SHIFT) - 1) | access << ACCESS_SHIFT;
        // An equal store would still dirty the page, and have it copied while a child runs.
        if flags != self.header().flags {
            self.header_mut().flags = flags;
        }
    }

    #[inline]
    fn is_boxed(&self) -> bool {
        self.header().flags & BOXED != 0
    }

    #[inline(always)]
    fn large_address(&self) -> Option<*mut Large> {
        // SAFETY: a boxed entry's value is the address that `set_large` stored.
        let address = || unsafe { self.value().as_ptr().cast::<usize>().read_unaligned() };
        self.is_boxed().then(|| std::ptr::with_exposed_provenance_mut(address()))
    }

    #[inline]
    pub fn large(&self) -> Option<&Large> {
        // SAFETY: the entry owns the box.
        self.large_address().map(|large| unsafe { &*large })
    }

    #[inline]
    pub fn large_mut(&mut self) -> Option<&mut Large> {
        // SAFETY: the entry owns the box.
        self.large_address().map(|large| unsafe { &mut *large })
    }

    /// Replaces the value, which keeps its kind.
    pub fn set_large(&mut self, large: Large) {
        self.take_large();
        let address = Box::into_raw(Box::new(large)).expose_provenance();
        self.splice(0..self.value().len(), [&address.to_ne_bytes()]);
        self.header_mut().flags |= BOXED;
    }

    /// Takes the large value out. What remains is fit only to be dropped or given a new value.
    #[inline(always)]
    pub fn take_large(&mut self) -> Option<Box<Large>> {
        let large = self.large_address()?;
        self.header_mut().flags &= !BOXED;
        // SAFETY: the entry owned the box, and with the flag cleared no longer does.
        Some(unsafe { Box::from_raw(large) })
    }

    /// The size of the block, without any large value.
    pub fn block_bytes(&self) -> usize {
        pool::capacity(self.shape().size())
    }

    /// A second handle on the block, for an index beside the owning table.
    pub(super) fn alias(&self) -> Alias {
        Alias(self.0)
    }
}

impl Clone for Entry {
    fn clone(&self) -> Self {
        let flags = self.header().flags & !BOXED;
        let mut copy = Self::assemble(flags, self.key(), self.value(), self.expiry());
        copy.set_tag(self.tag());
        if let Some(large) = self.large() {
            copy.set_large(large.clone());
        }
        copy
    }
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        self.take_large();
        // SAFETY: the block is owned, and was allocated for a size of this capacity.
        unsafe { pool::free(NonNull::new_unchecked(self.block()), self.shape().size()) }
    }
}

/// Points at an entry's block without owning it.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Alias(NonNull<u8>);

impl Alias {
    /// # Safety
    /// The entry is alive and has not moved to another block, and stays so while the result is used.
    #[inline]
    pub unsafe fn entry(&self) -> &Entry {
        // SAFETY: both types are a transparent `NonNull`, and the caller vouches for the block.
        unsafe { &*std::ptr::from_ref(self).cast::<Entry>() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keyspace::storage::pooled_bytes;

    #[test]
    fn a_short_key_and_value_take_eight_more_bytes() {
        assert_eq!(Entry::plain(&[0; 16], &[0; 32]).block_bytes(), 56);
    }

    #[test]
    fn every_change_keeps_the_other_parts() {
        let mut random = fastrand::Rng::with_seed(2);
        for key_len in [0, 5, 255, 256, 9000] {
            let key = vec![7; key_len];
            let mut value = Vec::new();
            let mut expiry = None;
            let mut entry = Entry::new(Kind::Hash, &key, &value, expiry);
            entry.set_tag(0xbeef);
            entry.set_access(0xabcdef);
            for round in 0..2000 {
                let start = random.usize(..=value.len());
                let range = start..random.usize(start..=value.len());
                let with = vec![round as u8; if round == 1000 { 1 << 24 } else { random.usize(..300) }];
                entry.splice(range.clone(), [&with]);
                value.splice(range, with);
                if round % 7 == 0 {
                    expiry = random.bool().then_some(UnixMillis(round));
                    entry.set_expiry(expiry);
                }
                assert_eq!((entry.key(), entry.value(), entry.expiry()), (&key[..], &value[..], expiry));
                assert_eq!((entry.tag(), entry.access(), entry.kind()), (0xbeef, 0xabcdef, Kind::Hash));
            }
        }
        assert_eq!(pooled_bytes(), 0);
    }

    #[test]
    fn a_large_value_follows_its_entry() {
        let mut entry = Entry::plain(b"a", b"");
        entry.set_large(Large::String(b"boxed".to_vec(), None));
        entry.set_expiry(Some(UnixMillis(1)));
        entry.rename(b"a much longer name");
        let copy = entry.clone();
        assert!(entry.reset(Kind::String, b"inline", None).is_some());
        assert!(matches!(copy.large(), Some(Large::String(bytes, _)) if bytes == b"boxed"));
        assert_eq!(entry.value(), b"inline");
    }
}
