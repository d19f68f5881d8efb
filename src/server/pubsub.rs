//! Channels, patterns and keyspace notifications.
//!
//! Messages are delivered when the top-level command ends, and wait at the reply gate for the writes
//! that its client has made or seen: a subscriber never hears of a write that a crash could take back.

use std::collections::BTreeSet;
use std::rc::Rc;

use hashbrown::HashMap;

use super::Server;
use super::client::{Life, Slot};
use super::output::Held;
use crate::command::{Error, Position, Result, glob};
use crate::config::EventClasses;
use crate::resp::{Args, Protocol, Reply, Written};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    Shard,
}

impl Topic {
    const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::Shard];

    /// The word for `action`, such as `psubscribe`.
    fn word(self, action: &str) -> String {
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

    /// The count that a confirmation gives: shard channels are counted apart.
    fn confirmed(&self, topic: Topic) -> usize {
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
    fn publish(&mut self, topic: Topic, channel: &[u8], message: &[u8]) -> usize {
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

    pub fn list(&self, topic: Topic, args: Args, reply: &mut Reply) -> Result<Written> {
        if args.len() > 3 {
            return Err(Error::subcommand_usage(args));
        }
        let names = self.subscribers[topic as usize]
            .keys()
            .filter(|name| glob::matches(args.get(2).unwrap_or(b"*"), name));
        Ok(reply.bulks(names.collect::<Vec<_>>()))
    }

    pub fn count_subscribers(&self, topic: Topic, args: Args, reply: &mut Reply) -> Written {
        reply.array(args.rest().len() * 2);
        for name in args.rest() {
            reply.bulk(name);
            reply.integer(self.subscribers[topic as usize].get(name).map_or(0, BTreeSet::len));
        }
        Written
    }
}

impl Server {
    pub(super) fn publish(&mut self, slot: Slot, topic: Topic, args: Args, reply: &mut Reply) -> Written {
        self.store.seen = self.store.seen.max(self.clients[slot].seen);
        self.replication.relay(args.frame());
        reply.integer(self.pubsub.publish(topic, args.at(1), args.at(2)))
    }

    pub(super) fn subscribe(&mut self, slot: Slot, topic: Topic, args: Args, reply: &mut Reply) -> Written {
        for name in args.from(1) {
            let own = &mut self.clients[slot].subscriptions;
            own.total += usize::from(own.names[topic as usize].insert(name.into()));
            self.pubsub.subscribers[topic as usize].entry(name.into()).or_default().insert(slot);
            self.confirm(slot, topic, "subscribe", Some(name), reply);
        }
        Written
    }

    pub(super) fn unsubscribe(&mut self, slot: Slot, topic: Topic, args: Args, reply: &mut Reply) -> Written {
        let names: Vec<Name> = match args.len() {
            1 => self.clients[slot].subscriptions.names[topic as usize].iter().cloned().collect(),
            _ => args.from(1).map(Into::into).collect(),
        };
        for name in &names {
            self.leave(slot, topic, name);
            self.confirm(slot, topic, "unsubscribe", Some(name), reply);
        }
        if names.is_empty() {
            self.confirm(slot, topic, "unsubscribe", None, reply);
        }
        Written
    }

    pub(super) fn unsubscribe_all(&mut self, slot: Slot) {
        for topic in Topic::ALL {
            self.clients[slot].subscriptions.names[topic as usize]
                .clone()
                .iter()
                .for_each(|name| self.leave(slot, topic, name));
        }
    }

    fn leave(&mut self, slot: Slot, topic: Topic, name: &[u8]) {
        let (own, all) =
            (&mut self.clients[slot].subscriptions, &mut self.pubsub.subscribers[topic as usize]);
        own.total -= usize::from(own.names[topic as usize].remove(name));
        if all.get_mut(name).is_some_and(|slots| slots.remove(&slot) && slots.is_empty()) {
            all.remove(name);
        }
    }

    fn confirm(&self, slot: Slot, topic: Topic, action: &str, name: Option<&[u8]>, reply: &mut Reply) {
        reply.push(3);
        reply.bulk(topic.word(action));
        reply.bulk_or_null(name);
        reply.integer(self.clients[slot].subscriptions.confirmed(topic));
    }

    pub(super) fn deliver_messages(&mut self) {
        self.deliver(self.store.seen);
        for event in std::mem::take(&mut self.store.notifications) {
            let (db, name) = (event.db.number(), event.name.as_bytes());
            let channel =
                |kind: &str, subject: &[u8]| [format!("__{kind}@{db}__:").as_bytes(), subject].concat();
            if self.config.notify.contains(EventClasses::KEYSPACE_CHANNEL) {
                self.pubsub.publish(Topic::Channel, &channel("keyspace", &event.key), name);
            }
            if self.config.notify.contains(EventClasses::KEYEVENT_CHANNEL) {
                self.pubsub.publish(Topic::Channel, &channel("keyevent", name), &event.key);
            }
        }
        self.deliver(self.store.effects.latest());
    }

    fn deliver(&mut self, position: Position) {
        for (slot, message) in std::mem::take(&mut self.pubsub.outgoing) {
            let Some(client) = self.clients.get_mut(slot).filter(|client| client.life == Life::Open) else {
                continue;
            };
            let start = client.output.buffer.len();
            client.output.buffer.push(if client.protocol == Protocol::Resp3 { b'>' } else { b'*' });
            client.output.buffer.extend_from_slice(&message);
            if position > self.log.safe() {
                client.output.hold(start, position, Held::Message);
            }
            self.clients.note_output(slot);
            self.enforce_output_limit(slot);
        }
    }
}
