//! Frees large values a little at a time, so that deleting one does not stall the loop.
//!
//! Commands can make large values faster than the loop's turns free them. So whoever adds to the heap
//! first frees as much of it as memory has grown since it was begun. Deleting alone never waits.

use super::stream::Group;
use super::{Entry, Large, used_bytes};

/// A value of up to this many parts is freed at once.
const LIGHT: usize = 256;

/// Each step frees one part, and yields it if it may hold a large value of its own.
type Remains = Box<dyn Iterator<Item = Option<Entry>>>;

#[derive(Default)]
pub struct Garbage {
    remains: Vec<Remains>,
    /// The memory in use when the first of them was discarded. `None` while they are being freed.
    ceiling: Option<usize>,
}

impl Garbage {
    /// How many values and databases are not yet freed.
    pub fn pending(&self) -> usize {
        self.remains.len()
    }

    #[inline]
    pub fn discard(&mut self, mut entry: Entry) {
        if let Some(large) = entry.take_large() {
            self.discard_large(*large);
        }
    }

    pub fn discard_large(&mut self, large: Large) {
        match large {
            Large::String(..) => {}
            Large::List(chunks) => {
                let chunks = chunks.into_entries();
                let parts = chunks.len();
                self.discard_all(chunks, parts);
            }
            Large::Table(table) => {
                let parts = table.len();
                self.discard_all(table.into_entries(), parts);
            }
            Large::TimedFields(mut fields) => {
                fields.reveal();
                if fields.visible.len() > LIGHT {
                    let names = fields.schedule.into_iter().map(|_| None);
                    self.defer(fields.visible.into_entries().map(Some).chain(names));
                }
            }
            Large::SortedSet(scored) => {
                let (members, order) = scored.dismantle();
                if members.len() > LIGHT {
                    self.defer(members.into_entries().map(Some).chain(order.map(|()| None)));
                }
            }
            Large::Stream(contents) => {
                if contents.has_more_parts_than(LIGHT) {
                    self.defer(contents.into_parts().map(|()| None));
                }
            }
        }
    }

    pub fn discard_group(&mut self, group: Group) {
        if group.part_count() > LIGHT {
            self.defer(group.into_parts().map(|()| None));
        }
    }

    pub(super) fn discard_all(&mut self, entries: impl Iterator<Item = Entry> + 'static, parts: usize) {
        if parts > LIGHT {
            self.defer(entries.map(Some));
        } else {
            for entry in entries {
                self.discard(entry);
            }
        }
    }

    fn defer(&mut self, parts: impl Iterator<Item = Option<Entry>> + 'static) {
        while self.pending() > 0 && self.ceiling.is_some_and(|ceiling| used_bytes() > ceiling) {
            self.collect(LIGHT);
        }
        if self.remains.is_empty() {
            self.ceiling = Some(used_bytes());
        }
        self.remains.push(Box::new(parts));
    }

    /// Frees up to `parts` parts.
    pub fn collect(&mut self, parts: usize) {
        let ceiling = self.ceiling.take();
        for _ in 0..parts {
            match self.remains.last_mut().map(Iterator::next) {
                Some(Some(part)) => {
                    if let Some(entry) = part {
                        self.discard(entry);
                    }
                }
                Some(None) => drop(self.remains.pop()),
                None => break,
            }
        }
        self.ceiling = ceiling;
    }
}
