//! Channels, patterns and keyspace notifications.
//!
//! Messages are delivered when the top-level command ends, and wait at the reply gate for the writes
//! that its client has made or seen: a subscriber never hears of a write that a crash could take back.

use std::collections::BTreeSet;
use std::rc::Rc;

use hashbrown::HashMap;

use crate::command::{Notification, glob};
use crate::config::EventClasses;
use crate::slot::Slot;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    Shard,
}

impl Topic {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::Shard];

    /// The word for `action`, such as `psubscribe`.
    pub fn word(self, action: &str) -> String {
        format!("{}{action}", ["", "p", "s"][self as usize])
    }
}

type Name = Box<[u8]>;

#[derive(Default)]
pub struct Subscriptions {
    names: [BTreeSet<Name>; 3],
    total: usize,
}

impl Subscriptions {
    #[inline]
    pub fn any(&self) -> bool {
        self.total > 0
    }

    pub fn count(&self, topic: Topic) -> usize {
        self.names[topic as usize].len()
    }

    pub fn names(&self, topic: Topic) -> Vec<Name> {
        self.names[topic as usize].iter().cloned().collect()
    }

    /// The count that a confirmation gives: shard channels are counted apart.
    pub fn confirmed(&self, topic: Topic) -> usize {
        if topic == Topic::Shard { self.count(topic) } else { self.total - self.count(Topic::Shard) }
    }
}

#[derive(Default)]
pub struct PubSub {
    subscribers: [HashMap<Name, BTreeSet<Slot>>; 3],
    /// Each message is encoded once, without the first byte that tells the protocols apart.
    outgoing: Vec<(Slot, Rc<[u8]>)>,
}

impl PubSub {
    #[inline]
    pub fn has_outgoing(&self) -> bool {
        !self.outgoing.is_empty()
    }

    pub fn count(&self, topic: Topic) -> usize {
        self.subscribers[topic as usize].len()
    }

    /// Returns how many subscriptions receive it.
    pub fn publish(&mut self, topic: Topic, channel: &[u8], message: &[u8]) -> usize {
        let before = self.outgoing.len();
        let mut send = |slots: &BTreeSet<Slot>, words: &[&[u8]]| {
            let mut encoded = Vec::new();
            crate::resp::encode(&mut encoded, words);
            let encoded: Rc<[u8]> = encoded[1..].into();
            self.outgoing.extend(slots.iter().map(|&slot| (slot, encoded.clone())));
        };
        if let Some(slots) = self.subscribers[topic as usize].get(channel) {
            send(slots, &[topic.word("message").as_bytes(), channel, message]);
        }
        for (pattern, slots) in
            self.subscribers[Topic::Pattern as usize].iter().filter(|_| topic == Topic::Channel)
        {
            if glob::matches(pattern, channel) {
                send(slots, &[b"pmessage", pattern, channel, message]);
            }
        }
        self.outgoing.len() - before
    }

    /// Publishes a keyspace notification, on the channels that are `wanted`.
    pub fn notify(&mut self, event: &Notification, wanted: EventClasses) {
        let db = event.db.number();
        let name = event.name.as_bytes();
        let channel = |kind: &str, subject: &[u8]| [format!("__{kind}@{db}__:").as_bytes(), subject].concat();
        if wanted.contains(EventClasses::KEYSPACE_CHANNEL) {
            self.publish(Topic::Channel, &channel("keyspace", &event.key), name);
        }
        if wanted.contains(EventClasses::KEYEVENT_CHANNEL) {
            self.publish(Topic::Channel, &channel("keyevent", name), &event.key);
        }
    }

    pub fn take_outgoing(&mut self) -> Vec<(Slot, Rc<[u8]>)> {
        std::mem::take(&mut self.outgoing)
    }

    /// Those that have a subscriber.
    pub fn names(&self, topic: Topic) -> impl Iterator<Item = &Name> {
        self.subscribers[topic as usize].keys()
    }

    pub fn count_subscribers(&self, topic: Topic, name: &[u8]) -> usize {
        self.subscribers[topic as usize].get(name).map_or(0, BTreeSet::len)
    }

    pub(super) fn join(&mut self, slot: Slot, own: &mut Subscriptions, topic: Topic, name: &[u8]) {
        own.total += usize::from(own.names[topic as usize].insert(name.into()));
        self.subscribers[topic as usize].entry(name.into()).or_default().insert(slot);
    }

    pub(super) fn leave(&mut self, slot: Slot, own: &mut Subscriptions, topic: Topic, name: &[u8]) {
        own.total -= usize::from(own.names[topic as usize].remove(name));
        let all = &mut self.subscribers[topic as usize];
        if all.get_mut(name).is_some_and(|slots| slots.remove(&slot) && slots.is_empty()) {
            all.remove(name);
        }
    }
}
