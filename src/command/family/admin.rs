//! Commands that need a connection or the server. They are declared here, and handled there.

use super::help;
use super::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admin {
    Auth,
    Hello,
    Ping,
    Quit,
    Reset,
    ClientGetName,
    ClientId,
    ClientInfo,
    ClientKill,
    ClientList,
    ClientNoTouch,
    ClientPause,
    ClientReply,
    ClientSetInfo,
    ClientSetName,
    ClientUnblock,
    ClientUnpause,
    Multi,
    Exec,
    Discard,
    Watch,
    Unwatch,
    Subscribe,
    Unsubscribe,
    PatternSubscribe,
    PatternUnsubscribe,
    ShardSubscribe,
    ShardUnsubscribe,
    Publish,
    ShardPublish,
    Channels,
    ShardChannels,
    Subscribers,
    ShardSubscribers,
    Patterns,
    Save,
    BackgroundSave,
    BackgroundRewrite,
    LastSave,
    Wait,
    WaitAof,
    Shutdown,
    Info,
    Role,
    ReplicaOf,
    ReplConf,
    Sync,
    ConfigGet,
    ConfigSet,
    ConfigResetStat,
    ConfigRewrite,
    Monitor,
    SlowlogGet,
    SlowlogLen,
    SlowlogReset,
    LatencyHistogram,
    LatencyHistory,
    LatencyLatest,
    LatencyReset,
    Command,
    CommandCount,
    CommandDocs,
    CommandGetKeys,
    CommandInfo,
    CommandList,
    Debug,
}

commands! {
    connection:
    "auth", -2, [NOSCRIPT LOADING STALE FAST NO_AUTH ALLOW_BUSY], Keys::None, {Auth}, "Gives the password.";
    "hello", -1, [NOSCRIPT LOADING STALE FAST NO_AUTH ALLOW_BUSY], Keys::None, {Hello}, "Chooses the protocol, and describes the server.";
    "ping", -1, [FAST], Keys::None, {Ping}, "Answers PONG.";
    "echo", 2, [LOADING STALE FAST], Keys::None, (|cx, args| Ok(cx.reply.bulk(args.at(1)))), "Returns its argument.";
    "quit", -1, [NOSCRIPT LOADING STALE FAST NO_AUTH ALLOW_BUSY], Keys::None, {Quit}, "Closes the connection.";
    "reset", 1, [NOSCRIPT LOADING STALE FAST NO_AUTH ALLOW_BUSY], Keys::None, {Reset}, "Makes the connection as new.";
    "client", -2, [], Keys::None, _, "Inspects and controls connections.";
    "client|getname", 2, [NOSCRIPT LOADING STALE], Keys::None, {ClientGetName}, "Returns this connection's name.";
    "client|id", 2, [NOSCRIPT LOADING STALE], Keys::None, {ClientId}, "Returns this connection's id.";
    "client|info", 2, [NOSCRIPT LOADING STALE], Keys::None, {ClientInfo}, "Describes this connection.";
    "client|kill", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {ClientKill}, "Closes connections.";
    "client|list", -2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {ClientList}, "Describes connections.";
    "client|no-touch", 3, [NOSCRIPT LOADING STALE], Keys::None, {ClientNoTouch}, "Stops this connection's commands from counting as uses of keys.";
    "client|pause", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {ClientPause}, "Holds back all commands, or all writes, for a time.";
    "client|reply", 3, [NOSCRIPT LOADING STALE], Keys::None, {ClientReply}, "Turns this connection's replies on or off.";
    "client|setinfo", 4, [NOSCRIPT LOADING STALE], Keys::None, {ClientSetInfo}, "Records the client library's name or version.";
    "client|setname", 3, [NOSCRIPT LOADING STALE], Keys::None, {ClientSetName}, "Names this connection.";
    "client|unblock", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {ClientUnblock}, "Ends another connection's wait.";
    "client|unpause", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {ClientUnpause}, "Ends a pause.";
    "client|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
    transactions:
    "multi", 1, [NOSCRIPT LOADING STALE FAST ALLOW_BUSY], Keys::None, {Multi}, "Starts queueing a transaction.";
    "exec", 1, [NOSCRIPT LOADING STALE SKIP_SLOWLOG], Keys::None, {Exec}, "Runs the queued transaction.";
    "discard", 1, [NOSCRIPT LOADING STALE FAST ALLOW_BUSY], Keys::None, {Discard}, "Drops the queued transaction.";
    "watch", -2, [NOSCRIPT LOADING STALE FAST ALLOW_BUSY], Keys::ALL, {Watch}, "Makes the next transaction fail if these keys change.";
    "unwatch", 1, [NOSCRIPT LOADING STALE FAST ALLOW_BUSY], Keys::None, {Unwatch}, "Stops watching keys.";
    pubsub:
    "subscribe", -2, [PUBSUB NOSCRIPT LOADING STALE], Keys::None, {Subscribe}, "Listens to channels.";
    "unsubscribe", -1, [PUBSUB NOSCRIPT LOADING STALE], Keys::None, {Unsubscribe}, "Stops listening to channels.";
    "psubscribe", -2, [PUBSUB NOSCRIPT LOADING STALE], Keys::None, {PatternSubscribe}, "Listens to channels that match patterns.";
    "punsubscribe", -1, [PUBSUB NOSCRIPT LOADING STALE], Keys::None, {PatternUnsubscribe}, "Stops listening to patterns.";
    "ssubscribe", -2, [PUBSUB NOSCRIPT LOADING STALE], Keys::ALL, {ShardSubscribe}, "Listens to shard channels.";
    "sunsubscribe", -1, [PUBSUB NOSCRIPT LOADING STALE], Keys::ALL, {ShardUnsubscribe}, "Stops listening to shard channels.";
    "publish", 3, [PUBSUB LOADING STALE FAST MAY_REPLICATE], Keys::None, {Publish}, "Sends a message to a channel.";
    "spublish", 3, [PUBSUB LOADING STALE FAST MAY_REPLICATE], Keys::FIRST, {ShardPublish}, "Sends a message to a shard channel.";
    "pubsub", -2, [], Keys::None, _, "Inspects subscriptions.";
    "pubsub|channels", -2, [PUBSUB LOADING STALE], Keys::None, {Channels}, "Lists the channels that have subscribers.";
    "pubsub|shardchannels", -2, [PUBSUB LOADING STALE], Keys::None, {ShardChannels}, "Lists the shard channels that have subscribers.";
    "pubsub|numsub", -2, [PUBSUB LOADING STALE], Keys::None, {Subscribers}, "Counts the subscribers of channels.";
    "pubsub|shardnumsub", -2, [PUBSUB LOADING STALE], Keys::None, {ShardSubscribers}, "Counts the subscribers of shard channels.";
    "pubsub|numpat", 2, [PUBSUB LOADING STALE], Keys::None, {Patterns}, "Counts the patterns that have subscribers.";
    "pubsub|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
    generic:
    "wait", 3, [NOSCRIPT], Keys::None, {Wait}, "Waits until replicas have this connection's writes.";
    "waitaof", 4, [NOSCRIPT], Keys::None, {WaitAof}, "Syncs the log, and waits until this connection's writes are on disk.";
    server:
    "save", 1, [ADMIN NOSCRIPT NO_MULTI], Keys::None, {Save}, "Writes a snapshot, while every client waits.";
    "bgsave", -1, [ADMIN NOSCRIPT], Keys::None, {BackgroundSave}, "Writes a snapshot in a forked child.";
    "bgrewriteaof", 1, [ADMIN NOSCRIPT], Keys::None, {BackgroundRewrite}, "Rewrites the log from memory in a forked child.";
    "lastsave", 1, [LOADING STALE FAST], Keys::None, {LastSave}, "Returns the Unix time of the last snapshot.";
    "shutdown", -1, [ADMIN NOSCRIPT LOADING STALE NO_MULTI ALLOW_BUSY], Keys::None, {Shutdown}, "Syncs the log, saves and stops the server.";
    "info", -1, [LOADING STALE], Keys::None, {Info}, "Reports the server's state.";
    "role", 1, [NOSCRIPT LOADING STALE FAST], Keys::None, {Role}, "Reports the server's part in replication.";
    "replicaof", 3, [ADMIN NOSCRIPT STALE], Keys::None, {ReplicaOf}, "Follows a primary, or with NO ONE becomes one.";
    "slaveof", 3, [ADMIN NOSCRIPT STALE], Keys::None, {ReplicaOf}, "The old name of REPLICAOF.";
    "replconf", -1, [ADMIN NOSCRIPT LOADING STALE ALLOW_BUSY], Keys::None, {ReplConf}, "Passes a replica's details and progress.";
    "psync", -3, [ADMIN NOSCRIPT NO_MULTI], Keys::None, {Sync}, "Starts replication, from an offset if it can.";
    "sync", 1, [ADMIN NOSCRIPT NO_MULTI], Keys::None, {Sync}, "Starts replication from a snapshot.";
    "time", 1, [LOADING STALE FAST], Keys::None, time, "Returns the server's clock.";
    "debug", -2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {Debug}, "Aids testing, where enable-debug-command allows.";
    "config", -2, [], Keys::None, _, "Reads and changes directives.";
    "config|get", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {ConfigGet}, "Returns the directives that match patterns.";
    "config|set", -4, [ADMIN NOSCRIPT STALE], Keys::None, {ConfigSet}, "Changes directives: all of them, or none.";
    "config|resetstat", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {ConfigResetStat}, "Resets the counters of INFO.";
    "config|rewrite", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {ConfigRewrite}, "Brings the config file up to date, keeping its comments.";
    "config|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
    "monitor", 1, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {Monitor}, "Shows each command as it runs.";
    "slowlog", -2, [], Keys::None, _, "Inspects the commands that ran long.";
    "slowlog|get", -2, [ADMIN LOADING STALE], Keys::None, {SlowlogGet}, "Returns the latest slow commands.";
    "slowlog|len", 2, [ADMIN LOADING STALE], Keys::None, {SlowlogLen}, "Counts the slow commands that are kept.";
    "slowlog|reset", 2, [ADMIN LOADING STALE], Keys::None, {SlowlogReset}, "Forgets the slow commands.";
    "slowlog|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
    "latency", -2, [], Keys::None, _, "Inspects delays.";
    "latency|histogram", -2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {LatencyHistogram}, "Returns how long the calls of each command took.";
    "latency|history", 3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {LatencyHistory}, "Returns the recent delays of one event.";
    "latency|latest", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {LatencyLatest}, "Returns the latest and the longest delay of each event.";
    "latency|reset", -2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {LatencyReset}, "Forgets delays.";
    "latency|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
    "memory", -2, [], Keys::None, _, "Inspects memory.";
    "memory|usage", -3, [READONLY], Keys::SECOND, memory_usage, "Estimates the bytes that a key takes.";
    "memory|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
    "command", -1, [LOADING STALE], Keys::None, {Command}, "Describes every command.";
    "command|count", 2, [LOADING STALE], Keys::None, {CommandCount}, "Counts the commands.";
    "command|docs", -2, [LOADING STALE], Keys::None, {CommandDocs}, "Returns the summaries of commands.";
    "command|getkeys", -3, [LOADING STALE], Keys::None, {CommandGetKeys}, "Picks the keys out of a command.";
    "command|info", -2, [LOADING STALE], Keys::None, {CommandInfo}, "Describes commands.";
    "command|list", -2, [LOADING STALE], Keys::None, {CommandList}, "Lists the commands' names.";
    "command|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
}

fn memory_usage(cx: &mut Context, args: Args) -> Result<Written> {
    let (mut options, mut samples) = (args.from(3), 5);
    while let Some(word) = options.next() {
        parse::keyword(word, &[("samples", ())])?;
        samples = usize::try_from(parse::integer(parse::value(&mut options)?)?).map_err(|_| Error::SYNTAX)?;
    }
    Ok(match cx.db.inspect(args.at(2)) {
        Some(entry) => cx
            .reply
            .integer(crate::keyspace::footprint(entry, if samples == 0 { usize::MAX } else { samples })),
        None => cx.reply.null(),
    })
}

fn time(cx: &mut Context, _: Args) -> Result<Written> {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
    Ok(cx.reply.bulks([Digits::integer(now.as_secs()), Digits::integer(now.subsec_micros())]))
}
