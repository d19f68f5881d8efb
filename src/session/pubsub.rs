//! Channels, patterns and keyspace notifications.
//!
//! Messages are delivered when the top-level command ends, and wait at the reply gate for the writes
//! that its client has made or seen: a subscriber never hears of a write that a crash could take back.

use std::collections::BTreeSet;
use std::rc::Rc;

use hashbrown::HashMap;

use crate::command::{Notification, glob};
use crate::config::EventClasses;
use crate::resp::{encode_bulk, encode_count};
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

/// A message on its way to one subscriber. It lacks the first byte, which tells the protocols apart.
pub struct Delivery {
    pub slot: Slot,
    /// Shared by those that subscribe to one name.
    head: Rc<[u8]>,
    /// The channel and the payload, shared by all.
    body: Rc<Vec<u8>>,
}

impl Delivery {
    pub fn parts(&self) -> [&[u8]; 2] {
        [&self.head, &self.body]
    }

    fn len(&self) -> usize {
        self.head.len() + self.body.len()
    }
}

/// Waiting messages are held against their subscribers' limits each time they have grown by this much at least.
const REVIEW_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct PubSub {
    subscribers: [HashMap<Name, BTreeSet<Slot>>; 3],
    subscriber_count: usize,
    outgoing: Vec<Delivery>,
    outgoing_bytes: usize,
    /// What `outgoing_bytes` was after the last review.
    reviewed_bytes: usize,
}

impl PubSub {
    #[inline]
    pub fn has_outgoing(&self) -> bool {
        !self.outgoing.is_empty()
    }

    pub fn count(&self, topic: Topic) -> usize {
        self.subscribers[topic as usize].len()
    }

    /// How many clients have a subscription of any kind.
    pub fn subscriber_count(&self) -> usize {
        self.subscriber_count
    }

    /// Returns how many subscriptions receive it.
    pub fn publish(&mut self, topic: Topic, channel: &[u8], message: &[u8]) -> usize {
        let before = self.outgoing.len();
        let mut body = None;
        let mut send = |slots: &BTreeSet<Slot>, words: &[&[u8]]| {
            let body: &Rc<Vec<u8>> = body.get_or_insert_with(|| {
                let mut body = Vec::with_capacity(channel.len() + message.len() + 40);
                encode_bulk(&mut body, channel);
                encode_bulk(&mut body, message);
                Rc::new(body)
            });
            let mut head = Vec::new();
            encode_count(&mut head, b'*', words.len() + 2);
            for word in words {
                encode_bulk(&mut head, word);
            }
            let head: Rc<[u8]> = head[1..].into();
            self.outgoing_bytes += (head.len() + body.len()) * slots.len();
            for &slot in slots {
                self.outgoing.push(Delivery { slot, head: head.clone(), body: body.clone() });
            }
        };
        if let Some(slots) = self.subscribers[topic as usize].get(channel) {
            send(slots, &[if topic == Topic::Shard { b"smessage" } else { b"message" }]);
        }
        if topic == Topic::Channel {
            for (pattern, slots) in &self.subscribers[Topic::Pattern as usize] {
                if glob::matches(pattern, channel) {
                    send(slots, &[b"pmessage", pattern]);
                }
            }
        }
        self.outgoing.len() - before
    }

    /// Drops the waiting messages of subscribers that have no `room` for them, and returns those. A script or a
    /// transaction could otherwise pile them up without end.
    pub fn shed(&mut self, room: impl Fn(Slot) -> usize) -> Vec<Slot> {
        if self.outgoing_bytes < self.reviewed_bytes + REVIEW_BYTES.max(self.reviewed_bytes / 4) {
            return Vec::new();
        }
        let mut owed: HashMap<Slot, usize> = HashMap::new();
        for delivery in &self.outgoing {
            *owed.entry(delivery.slot).or_default() += delivery.len();
        }
        owed.retain(|&slot, bytes| *bytes > room(slot));
        self.outgoing.retain(|delivery| !owed.contains_key(&delivery.slot));
        self.outgoing_bytes -= owed.values().sum::<usize>();
        self.reviewed_bytes = self.outgoing_bytes;
        owed.into_keys().collect()
    }

    /// Publishes a keyspace notification, on the channels that are `wanted`.
    pub fn notify(&mut self, event: &Notification, wanted: EventClasses) {
        if self.count(Topic::Channel) + self.count(Topic::Pattern) == 0 {
            return;
        }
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

    pub fn take_outgoing(&mut self) -> Vec<Delivery> {
        self.outgoing_bytes = 0;
        self.reviewed_bytes = 0;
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
        self.subscriber_count += usize::from(!own.any());
        own.total += usize::from(own.names[topic as usize].insert(name.into()));
        self.subscribers[topic as usize].entry(name.into()).or_default().insert(slot);
    }

    pub(super) fn leave(&mut self, slot: Slot, own: &mut Subscriptions, topic: Topic, name: &[u8]) {
        if own.names[topic as usize].remove(name) {
            own.total -= 1;
            self.subscriber_count -= usize::from(!own.any());
        }
        let all = &mut self.subscribers[topic as usize];
        if all.get_mut(name).is_some_and(|slots| slots.remove(&slot) && slots.is_empty()) {
            all.remove(name);
        }
    }
}
