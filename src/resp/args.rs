//! A command's arguments, borrowed from the frame that holds them.

/// Where one argument lies in its frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub start: usize,
    pub end: usize,
}

/// A whole command. Argument 0 is its name, and there is always one.
#[derive(Clone, Copy)]
pub struct Args<'a> {
    pub(super) frame: &'a [u8],
    pub(super) spans: &'a [Span],
}

impl<'a> Args<'a> {
    /// The command as it goes on the wire.
    pub fn frame(self) -> &'a [u8] {
        self.frame
    }

    pub fn len(self) -> usize {
        self.spans.len()
    }

    /// An argument that the command's arity guarantees.
    #[inline(always)]
    pub fn at(self, index: usize) -> &'a [u8] {
        let span = self.spans[index];
        &self.frame[span.start..span.end]
    }

    #[inline(always)]
    pub fn get(self, index: usize) -> Option<&'a [u8]> {
        self.spans.get(index).map(|span| &self.frame[span.start..span.end])
    }

    #[inline(always)]
    pub fn name(self) -> &'a [u8] {
        self.at(0)
    }

    #[inline(always)]
    pub fn key(self) -> &'a [u8] {
        self.at(1)
    }

    /// The arguments from `index` on; none if there are fewer.
    #[inline]
    pub fn from(self, index: usize) -> ArgList<'a> {
        ArgList { frame: self.frame, spans: self.spans.get(index..).unwrap_or_default() }
    }

    /// The arguments after the key.
    #[inline]
    pub fn rest(self) -> ArgList<'a> {
        self.from(2)
    }

    pub fn to_frame(self) -> Frame {
        Frame { bytes: self.frame.to_vec(), spans: self.spans.to_vec() }
    }
}

/// A run of arguments, consumed from either end.
#[derive(Clone)]
pub struct ArgList<'a> {
    frame: &'a [u8],
    spans: &'a [Span],
}

impl<'a> ArgList<'a> {
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    pub fn peek(&self) -> Option<&'a [u8]> {
        self.clone().next()
    }

    /// Consumes the next argument if it is `keyword`, in any letter case.
    pub fn eat(&mut self, keyword: &str) -> bool {
        let found = self.peek().is_some_and(|word| word.eq_ignore_ascii_case(keyword.as_bytes()));
        if found {
            self.next();
        }
        found
    }

    /// Consumes the next `count` arguments, if there are that many.
    pub fn split_off(&mut self, count: usize) -> Option<ArgList<'a>> {
        let (head, tail) = self.spans.split_at_checked(count)?;
        self.spans = tail;
        Some(ArgList { frame: self.frame, spans: head })
    }

    /// Two at a time; an odd last argument is left out.
    pub fn pairs(self) -> impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {
        let frame = self.frame;
        self.spans.chunks_exact(2).map(move |s| (&frame[s[0].start..s[0].end], &frame[s[1].start..s[1].end]))
    }
}

impl<'a> Iterator for ArgList<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        self.spans.split_off_first().map(|span| &self.frame[span.start..span.end])
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.spans.len(), Some(self.spans.len()))
    }
}

impl DoubleEndedIterator for ArgList<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.spans.split_off_last().map(|span| &self.frame[span.start..span.end])
    }
}

impl ExactSizeIterator for ArgList<'_> {}

/// A command that owns its bytes: queued in a transaction, waiting on a key, or built by a script.
#[derive(Clone, Debug, Default)]
pub struct Frame {
    bytes: Vec<u8>,
    spans: Vec<Span>,
}

impl Frame {
    pub fn new<W: AsRef<[u8]>>(words: &[W]) -> Self {
        let mut frame = Self::default();
        frame.restart(words.len());
        for word in words {
            frame.push(word.as_ref());
        }
        frame
    }

    /// Empties the frame, keeping its memory, for a command of `count` arguments to be pushed.
    pub fn restart(&mut self, count: usize) {
        self.bytes.clear();
        self.spans.clear();
        encode_count(&mut self.bytes, b'*', count);
    }

    pub fn push(&mut self, word: &[u8]) {
        encode_bulk(&mut self.bytes, word);
        let end = self.bytes.len() - 2;
        self.spans.push(Span { start: end - word.len(), end });
    }

    pub fn args(&self) -> Args<'_> {
        Args { frame: &self.bytes, spans: &self.spans }
    }
}

/// Appends a command's frame.
pub fn encode<W: AsRef<[u8]>>(out: &mut Vec<u8>, words: &[W]) {
    encode_count(out, b'*', words.len());
    for word in words {
        encode_bulk(out, word.as_ref());
    }
}

#[inline]
pub fn encode_bulk(out: &mut Vec<u8>, bytes: &[u8]) {
    out.reserve(bytes.len() + 16);
    encode_count(out, b'$', bytes.len());
    out.extend_from_slice(bytes);
    out.extend_from_slice(b"\r\n");
}

/// Appends a line such as `*3` or `$16`.
#[inline(always)]
pub fn encode_count(out: &mut Vec<u8>, marker: u8, count: usize) {
    let digit = |n: usize| b'0' + n as u8;
    match count {
        0..10 => out.extend_from_slice(&[marker, digit(count), b'\r', b'\n']),
        10..100 => out.extend_from_slice(&[marker, digit(count / 10), digit(count % 10), b'\r', b'\n']),
        _ => encode_number(out, marker, count),
    }
}

/// Appends a line of a marker and any integer.
#[inline(never)]
pub(super) fn encode_number(out: &mut Vec<u8>, marker: u8, number: impl itoa::Integer) {
    out.push(marker);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.extend_from_slice(b"\r\n");
}
