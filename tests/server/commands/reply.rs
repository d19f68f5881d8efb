//! A reply that keeps its spelling, so that two servers' can be compared exactly.

use std::fmt;

use crate::support::{Raw, encode};

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reply {
    /// The protocol's first byte. A RESP2 null has the text `$` or `*`, and the kind of RESP3's.
    pub kind: u8,
    pub text: Vec<u8>,
    /// Of a map, keys and values in turn.
    pub items: Vec<Reply>,
}

impl Reply {
    pub fn new(kind: u8, text: impl Into<Vec<u8>>) -> Self {
        Self { kind, text: text.into(), items: Vec::new() }
    }

    pub fn integer(number: impl ToString) -> Self {
        Self::new(b':', number.to_string())
    }

    #[track_caller]
    pub fn read(server: &mut Raw) -> Self {
        Self::parse(&mut &server.reply_bytes().unwrap()[..])
    }

    #[track_caller]
    pub fn ask<W: AsRef<[u8]>>(server: &mut Raw, words: impl IntoIterator<Item = W>) -> Self {
        server.send_bytes(encode(words));
        Self::read(server)
    }

    fn parse(input: &mut &[u8]) -> Self {
        let line = input.split_off(..=memchr::memchr(b'\n', input).unwrap()).unwrap();
        let mut reply = Self::new(line[0], &line[1..line.len() - 2]);
        match (reply.kind, reply.number::<usize>()) {
            (b'$' | b'*', None) => reply = Self::new(b'_', [reply.kind]),
            (b'$' | b'=' | b'!', Some(len)) => {
                reply.text = input.split_off(..len + 2).unwrap()[..len].to_vec()
            }
            (b'*' | b'~' | b'>' | b'%', Some(len)) => {
                let len = if reply.kind == b'%' { len * 2 } else { len };
                reply.text = Vec::new();
                reply.items = (0..len).map(|_| Self::parse(input)).collect();
            }
            _ => {}
        }
        reply
    }

    pub fn number<T: std::str::FromStr>(&self) -> Option<T> {
        std::str::from_utf8(&self.text).ok()?.parse().ok()
    }

    pub fn is_error(&self) -> bool {
        self.kind == b'-'
    }

    pub fn texts(&self) -> Vec<String> {
        self.items.iter().map(|item| String::from_utf8_lossy(&item.text).into_owned()).collect()
    }

    /// Sorts the items, keeping each `width` of them together.
    pub fn sort(&mut self, width: usize) {
        let mut groups: Vec<_> = self.items.chunks(width).collect();
        groups.sort();
        self.items = groups.concat();
    }

    /// Forgets the text, here and in every item, and keeps the shape.
    pub fn blank(&mut self) {
        self.visit(&mut |part| part.text.retain(|_| part.kind == b'_'));
    }

    pub fn visit(&mut self, change: &mut impl FnMut(&mut Self)) {
        change(self);
        for item in &mut self.items {
            item.visit(change);
        }
    }
}

/// Escaped, and cut short if it is long.
pub fn abridged(bytes: &[u8]) -> String {
    const MOST: usize = 160;
    let more = if bytes.len() > MOST { format!("...({} bytes)", bytes.len()) } else { String::new() };
    format!("{}{more}", bytes[..bytes.len().min(MOST)].escape_ascii())
}

impl fmt::Debug for Reply {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}{}", self.kind as char, abridged(&self.text))?;
        if b"*~>%".contains(&self.kind) { write!(out, "{:?}", self.items) } else { Ok(()) }
    }
}
