//! Writes replies. Callers say what a value is; the protocol version decides how it is spelled.
//!
//! A reply that outgrows its limit, or the memory there is, stops growing and has *overflowed*. Its command
//! still runs to its end, so that its effects are whole. What was written must then not be sent.

use super::args::encode_number;
use super::number::Digits;
use super::{encode_bulk, encode_count};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

/// Evidence that a reply was written. Handlers return it, so none can forget to answer.
#[derive(Clone, Copy, Debug)]
pub struct Written;

pub struct Reply<'a> {
    out: &'a mut Vec<u8>,
    pub protocol: Protocol,
    /// `out` is not grown to hold more than this.
    limit: usize,
    is_overflowed: bool,
}

/// The longest line of a marker and a number.
const NUMBER_LINE: usize = 24;

/// A place in the output, for an array whose length is known only after its elements.
#[derive(Clone, Copy)]
pub struct Mark(usize);

impl<'a> Reply<'a> {
    pub fn new(out: &'a mut Vec<u8>, protocol: Protocol) -> Self {
        Self::limited(out, protocol, usize::MAX)
    }

    #[inline]
    pub fn limited(out: &'a mut Vec<u8>, protocol: Protocol, limit: usize) -> Self {
        Self { out, protocol, limit, is_overflowed: false }
    }

    #[inline]
    pub fn is_overflowed(&self) -> bool {
        self.is_overflowed
    }

    #[inline(always)]
    fn make_room(&mut self, bytes: usize) -> bool {
        self.out.capacity() - self.out.len() >= bytes || self.grow(bytes)
    }

    /// Doubles the buffer, or where that cannot be had, adds an eighth.
    #[cold]
    fn grow(&mut self, bytes: usize) -> bool {
        let room = self.limit.saturating_add(2 * NUMBER_LINE).saturating_sub(self.out.len());
        let steps = [self.out.len().max(64), self.out.len() / 8].map(|step| step.min(room).max(bytes));
        let has_grown = !self.is_overflowed
            && bytes <= room
            && steps.into_iter().any(|step| self.out.try_reserve_exact(step).is_ok());
        self.is_overflowed |= !has_grown;
        has_grown
    }

    #[inline(always)]
    fn count(&mut self, marker: u8, count: usize) -> Written {
        if self.make_room(NUMBER_LINE) {
            encode_count(self.out, marker, count);
        }
        Written
    }

    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    /// Bytes that are already valid protocol.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) -> Written {
        if self.make_room(bytes.len()) {
            self.out.extend_from_slice(bytes);
        }
        Written
    }

    #[inline]
    pub fn ok(&mut self) -> Written {
        self.raw(b"+OK\r\n")
    }

    pub fn status(&mut self, text: impl AsRef<[u8]>) -> Written {
        self.line(b'+', text.as_ref())
    }

    /// `text` begins with the error's code, such as `ERR`.
    pub fn error(&mut self, text: impl AsRef<[u8]>) -> Written {
        self.line(b'-', text.as_ref())
    }

    /// Line breaks become spaces, so that text from a client cannot forge a second reply.
    fn line(&mut self, marker: u8, text: &[u8]) -> Written {
        if !self.make_room(text.len() + 3) {
            return Written;
        }
        self.out.push(marker);
        self.out.extend(text.iter().map(|&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte }));
        self.raw(b"\r\n")
    }

    #[inline]
    pub fn integer(&mut self, value: impl itoa::Integer + TryInto<u8>) -> Written {
        if !self.make_room(NUMBER_LINE) {
            return Written;
        }
        match value.try_into() {
            Ok(small) => encode_count(self.out, b':', small.into()),
            Err(_) => encode_number(self.out, b':', value),
        }
        Written
    }

    /// The integer 1 or 0.
    #[inline]
    pub fn flag(&mut self, value: bool) -> Written {
        self.raw(if value { b":1\r\n" } else { b":0\r\n" })
    }

    #[inline]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) -> Written {
        let bytes = bytes.as_ref();
        if self.make_room(bytes.len() + NUMBER_LINE) {
            encode_bulk(self.out, bytes);
        }
        Written
    }

    #[inline]
    pub fn bulk_or_null(&mut self, bytes: Option<impl AsRef<[u8]>>) -> Written {
        match bytes {
            Some(bytes) => self.bulk(bytes),
            None => self.null(),
        }
    }

    /// Text for people to read.
    pub fn verbatim(&mut self, text: impl AsRef<[u8]>) -> Written {
        self.verbatim_as(b"txt", text.as_ref())
    }

    /// `format` is cut or padded to three bytes.
    pub fn verbatim_as(&mut self, format: &[u8], text: &[u8]) -> Written {
        if !self.is_resp3() {
            return self.bulk(text);
        }
        if !self.make_room(text.len() + 2 * NUMBER_LINE) {
            return Written;
        }
        encode_count(self.out, b'=', text.len() + 4);
        self.out.extend(format.iter().chain(b"   ").take(3).chain(b":"));
        self.raw(text);
        self.raw(b"\r\n")
    }

    pub fn big_number(&mut self, digits: &[u8]) -> Written {
        if self.is_resp3() { self.line(b'(', digits) } else { self.bulk(digits) }
    }

    pub fn double(&mut self, value: f64) -> Written {
        let digits = Digits::float(value);
        if self.is_resp3() { self.line(b',', &digits) } else { self.bulk(digits) }
    }

    pub fn null(&mut self) -> Written {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" })
    }

    pub fn null_array(&mut self) -> Written {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" })
    }

    #[inline]
    pub fn array(&mut self, len: usize) -> Written {
        self.count(b'*', len)
    }

    pub fn map(&mut self, pairs: usize) -> Written {
        self.aggregate(b'%', pairs, pairs * 2)
    }

    pub fn set(&mut self, len: usize) -> Written {
        self.aggregate(b'~', len, len)
    }

    /// A message that no request asked for.
    pub fn push(&mut self, len: usize) -> Written {
        self.aggregate(b'>', len, len)
    }

    fn aggregate(&mut self, marker: u8, len: usize, flat_len: usize) -> Written {
        if !self.is_resp3() {
            return self.array(flat_len);
        }
        self.count(marker, len)
    }

    /// An array of bulk strings.
    pub fn bulks<I>(&mut self, items: I) -> Written
    where
        I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    {
        let items = items.into_iter();
        self.array(items.len());
        for item in items {
            _ = self.bulk(item);
        }
        Written
    }

    /// Writes a map's key and returns the writer, for the value: `reply.field("id").integer(7)`.
    pub fn field(&mut self, name: &str) -> &mut Self {
        self.bulk(name);
        self
    }

    #[inline]
    pub fn mark(&self) -> Mark {
        Mark(self.out.len())
    }

    pub fn bytes_since(&self, mark: Mark) -> usize {
        self.out.len() - mark.0
    }

    /// Takes back what was written since `mark`.
    pub fn rewind(&mut self, mark: Mark) {
        self.out.truncate(mark.0);
    }

    /// Writes at `mark`, ahead of what followed it: `reply.insert(mark, |reply| reply.array(n))`.
    pub fn insert(&mut self, mark: Mark, write: impl FnOnce(&mut Self) -> Written) -> Written {
        let end = self.out.len();
        write(self);
        let added = self.out.len() - end;
        self.out[mark.0..].rotate_right(added);
        Written
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_kind_of_value_grows_a_reply_far_past_its_limit() {
        let kinds: [fn(&mut Reply) -> Written; 7] = [
            |reply| reply.ok(),
            |reply| reply.status("status"),
            |reply| reply.integer(i64::MIN),
            |reply| reply.bulk([0; 300]),
            |reply| reply.verbatim("text"),
            |reply| reply.double(0.1),
            |reply| reply.map(1000),
        ];
        for write in kinds {
            let mut out = Vec::new();
            let mut reply = Reply::limited(&mut out, Protocol::Resp3, 5000);
            write(&mut reply);
            assert!(!reply.is_overflowed());
            for _ in 0..5000 {
                write(&mut reply);
            }
            assert!(reply.is_overflowed());
            assert!(out.len() > 4600 && out.capacity() < 5100, "{} in {}", out.len(), out.capacity());
        }
    }
}
