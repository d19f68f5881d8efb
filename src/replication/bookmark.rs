//! A place in a history, from which a server that starts can go on.
//!
//! A file's mark gives one. A stop can leave a better one, with the pings since the last write and the
//! backlog, for replicas that are behind. `docs/format.md` specifies its bytes.

use crate::history::{Mark, Offset, Relation};

/// Writing more of the backlog would delay a stop.
pub const MOST_TAIL_BYTES: u64 = 64 << 20;
pub const MOST_BOOKMARK_BYTES: u64 = MOST_TAIL_BYTES + 4096;

/// An id, and how much of that history is meant.
pub type Reach = (String, Offset);

pub struct Bookmark {
    /// The data's own history first, and then those that it branched from.
    pub histories: Vec<Reach>,
    /// The last bytes of the stream.
    pub tail: Vec<u8>,
    /// No write was waiting for replicas.
    pub is_confirmed: bool,
}

impl Bookmark {
    pub fn at(mark: &Mark) -> Option<Self> {
        let histories = vec![(mark.timeline()?.to_string(), Offset(mark.position()))];
        Some(Self { histories, tail: Vec::new(), is_confirmed: false })
    }

    /// For data that is at `mark`.
    pub fn encode(&self, mark: &Mark) -> Vec<u8> {
        let mut line = format!("{} {}", mark.to_name(), u8::from(self.is_confirmed));
        for (id, offset) in &self.histories {
            line += &format!(" {id}:{}", offset.0);
        }
        [line.as_bytes(), b"\n", &self.tail].concat()
    }

    /// `None` unless it was left for data at `mark`.
    pub fn decode(bytes: &[u8], mark: &Mark) -> Option<Self> {
        let (line, rest) = bytes.split_at(memchr::memchr(b'\n', bytes)?);
        let mut words = str::from_utf8(line).ok()?.split(' ');
        let is_for_this_data = Mark::from_name(words.next()?)?.compare(mark) == Relation::Same;
        let is_confirmed = words.next()? == "1";
        let mut histories = Vec::new();
        for word in words {
            let (id, offset) = word.split_once(':')?;
            histories.push((id.to_string(), Offset(u64::try_from(offset.parse::<i64>().ok()?).ok()?)));
        }
        let tail = rest[1..].to_vec();
        let (_, end) = histories.first()?;
        let is_possible = end.0 >= tail.len() as u64 && end.0 >= mark.position();
        (is_for_this_data && is_possible).then_some(Self { histories, tail, is_confirmed })
    }
}
