use super::words::pick;
use super::{Command, Family, Reply};

pub const FAMILY: Family = Family {
    recipes: &[
        "(DEL|UNLINK) <key> [<key>]",
        "(EXISTS|TOUCH) {<key>}",
        "TYPE <key>",
        "(RENAME|RENAMENX) <key> <kin>",
        "COPY <key> <kin> [DB <db>] [REPLACE]",
        "MOVE <key> <db>",
        "DUMP <key>",
        "!RESTORE <key> 0 <payload> [REPLACE] [IDLETIME <integer>] [FREQ <integer>]",
        "!RESTORE <key> <unix-millis> <payload> ABSTTL [REPLACE]",
        // Redis lets the largest TTL overflow into the past.
        "!RESTORE <key> (10000000|20000000|-1|x) <payload> REPLACE; TTL <same>; PEXPIREAT <same> 5000000000000",
        "RESTORE <key> 0 <value> [REPLACE]",
        "OBJECT (ENCODING|REFCOUNT|IDLETIME|FREQ) <key>",
        "?OBJECT HELP",
        "!(EXPIRE <key> <seconds>|PEXPIRE <key> <millis>) [NX|XX|GT|LT]; (TTL|PTTL) <same>; PEXPIREAT <same> 5000000000000",
        "(EXPIREAT <key> <unix-seconds>|PEXPIREAT <key> <unix-millis>) [NX|XX|GT|LT] [XX|GT]",
        "(TTL|PTTL|EXPIRETIME|PEXPIRETIME) <key>",
        "PERSIST <key>",
        "KEYS <pattern>",
        "(RANDOMKEY|DBSIZE)",
        "!SCAN <cursor> COUNT 100000 [MATCH <pattern>] [TYPE (string|LIST|set|zset|hash)] [COUNT 9223372036854775807]",
        "?!SCAN 0 (COUNT (0|x)|MATCH|junk 1)",
        "?SELECT <db>",
        "?SWAPDB <db> <db>",
        "?FLUSHDB [SYNC|ASYNC]",
        "?!(FLUSHALL [SYNC|ASYNC]|FLUSHALL now|FLUSHALL SYNC ASYNC)",
        "!WATCH <key> [<key>]; [DEL <same>|UNWATCH|TOUCH <same>]; MULTI; EXISTS <same>; (EXEC|DISCARD)",
        "(PING [<value>]|ECHO <value>)",
    ],
    word: cursor,
    normalise,
    ..Family::PLAIN
};

/// Cursors mean nothing to another server, so every scan is from the start, and complete.
pub fn cursor(random: &mut fastrand::Rng, name: &str) -> Option<Vec<u8>> {
    (name == "cursor").then(|| pick(random, "0 0 0 0 0 0 0 0 0 0 0 0 x 1.5 18446744073709551616"))
}

pub fn normalise(command: &Command, reply: &mut Reply) {
    match (command.name().as_str(), reply.number::<i64>()) {
        ("ttl" | "pttl", Some(left @ 0..)) => {
            let seconds = if command.name() == "ttl" { left } else { left / 1000 };
            *reply = Reply::integer(((seconds + 500) / 1000).min(1000));
        }
        ("keys", _) => reply.sort(1),
        ("scan", _) => reply.items[1].sort(1),
        ("object", _) if command.word(1) == "help" => reply.items.clear(),
        ("randomkey" | "dump" | "object", _) => reply.blank(),
        _ => {}
    }
}
