//! Subscribing and publishing.

use super::prelude::*;
use crate::command::{Store, glob};
use crate::resp::Reply;
use crate::session::Topic::{Channel, Pattern, Shard};
use crate::session::{Session, Sessions, Topic};

commands! {
    pubsub:
    "subscribe", -2, [PUBSUB NOSCRIPT LOADING STALE SUBSCRIBED CONFIRMS], Keys::None, [], {Handler::Session(|sessions, _, call| subscribe(sessions, Channel, call))},
        "channel...", "Listens to channels.";
    "unsubscribe", -1, [PUBSUB NOSCRIPT LOADING STALE SUBSCRIBED CONFIRMS], Keys::None, [], {Handler::Session(|sessions, _, call| unsubscribe(sessions, Channel, call))},
        "[channel...]", "Stops listening to channels.";
    "psubscribe", -2, [PUBSUB NOSCRIPT LOADING STALE SUBSCRIBED CONFIRMS], Keys::None, [], {Handler::Session(|sessions, _, call| subscribe(sessions, Pattern, call))},
        "pattern:glob...", "Listens to channels that match patterns.";
    "punsubscribe", -1, [PUBSUB NOSCRIPT LOADING STALE SUBSCRIBED CONFIRMS], Keys::None, [], {Handler::Session(|sessions, _, call| unsubscribe(sessions, Pattern, call))},
        "[pattern:glob...]", "Stops listening to patterns.";
    "ssubscribe", -2, [PUBSUB NOSCRIPT LOADING STALE SUBSCRIBED CONFIRMS], Keys::ALL, [CHANNEL], {Handler::Session(|sessions, _, call| subscribe(sessions, Shard, call))},
        "shardchannel...", "Listens to shard channels.";
    "sunsubscribe", -1, [PUBSUB NOSCRIPT LOADING STALE SUBSCRIBED CONFIRMS], Keys::ALL, [CHANNEL], {Handler::Session(|sessions, _, call| unsubscribe(sessions, Shard, call))},
        "[shardchannel...]", "Stops listening to shard channels.";
    "publish", 3, [PUBSUB LOADING STALE FAST MAY_REPLICATE STREAMED], Keys::None, [], {Handler::Joint(|server, call| publish(server, Channel, call))},
        "channel message", "Sends a message to a channel.";
    "spublish", 3, [PUBSUB LOADING STALE FAST MAY_REPLICATE STREAMED], Keys::FIRST, [CHANNEL], {Handler::Joint(|server, call| publish(server, Shard, call))},
        "shardchannel message", "Sends a message to a shard channel.";
    "pubsub", -2, [], Keys::None, [], _,
        "", "Inspects subscriptions.";
    "pubsub|channels", -2, [PUBSUB LOADING STALE], Keys::None, [], {Handler::Session(|sessions, _, call| list(sessions, Channel, call))},
        "[pattern:glob]", "Lists the channels that have subscribers.";
    "pubsub|shardchannels", -2, [PUBSUB LOADING STALE], Keys::None, [], {Handler::Session(|sessions, _, call| list(sessions, Shard, call))},
        "[pattern:glob]", "Lists the shard channels that have subscribers.";
    "pubsub|numsub", -2, [PUBSUB LOADING STALE], Keys::None, [], {Handler::Session(|sessions, _, call| count_subscribers(sessions, Channel, call))},
        "[channel...]", "Counts the subscribers of channels.";
    "pubsub|shardnumsub", -2, [PUBSUB LOADING STALE], Keys::None, [], {Handler::Session(|sessions, _, call| count_subscribers(sessions, Shard, call))},
        "[shardchannel...]", "Counts the subscribers of shard channels.";
    "pubsub|numpat", 2, [PUBSUB LOADING STALE], Keys::None, [], {Handler::Session(count_patterns)},
        "", "Counts the patterns that have subscribers.";
    "pubsub|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
}

fn confirm(session: &Session, topic: Topic, action: &str, name: Option<&[u8]>, reply: &mut Reply) {
    reply.push(3);
    reply.bulk(topic.word(action));
    reply.bulk_or_null(name);
    reply.integer(session.subscriptions().confirmed(topic));
}

fn subscribe(sessions: &mut Sessions, topic: Topic, Call { me, args, reply, .. }: Call) -> Result<Written> {
    for name in args.from(1) {
        sessions.subscribe(me, topic, name);
        confirm(&sessions[me], topic, "subscribe", Some(name), reply);
    }
    Ok(Written)
}

fn unsubscribe(sessions: &mut Sessions, topic: Topic, Call { me, args, reply, .. }: Call) -> Result<Written> {
    let names = match args.len() {
        1 => sessions[me].subscriptions().names(topic),
        _ => args.from(1).map(Into::into).collect(),
    };
    for name in &names {
        sessions.unsubscribe(me, topic, name);
        confirm(&sessions[me], topic, "unsubscribe", Some(name), reply);
    }
    if names.is_empty() {
        confirm(&sessions[me], topic, "unsubscribe", None, reply);
    }
    Ok(Written)
}

fn publish(server: &mut Server, topic: Topic, Call { me, args, reply, .. }: Call) -> Result<Written> {
    server.store.seen = server.store.seen.max(server.sessions[me].profile.seen);
    server.replication.stream_mut().relay(args.frame());
    let pubsub = server.sessions.pubsub_mut();
    let receivers = pubsub.publish(topic, args.at(1), args.at(2));
    for slot in pubsub.shed(|slot| server.net.room_for(slot)) {
        server.net.close_overflowed(slot);
    }
    Ok(reply.integer(receivers))
}

fn list(sessions: &Sessions, topic: Topic, Call { args, reply, .. }: Call) -> Result<Written> {
    if args.len() > 3 {
        return Err(Error::subcommand_usage(args));
    }
    let pattern = args.get(2).unwrap_or(b"*");
    let names: Vec<_> = sessions.pubsub().names(topic).filter(|name| glob::matches(pattern, name)).collect();
    Ok(reply.bulks(names))
}

fn count_subscribers(sessions: &Sessions, topic: Topic, Call { args, reply, .. }: Call) -> Result<Written> {
    reply.array(args.rest().len() * 2);
    for name in args.rest() {
        reply.bulk(name);
        reply.integer(sessions.pubsub().count_subscribers(topic, name));
    }
    Ok(Written)
}

fn count_patterns(sessions: &mut Sessions, _: &mut Store, call: Call) -> Result<Written> {
    Ok(call.reply.integer(sessions.pubsub().count(Pattern)))
}
