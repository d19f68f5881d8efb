use super::words::{pick, text};
use super::{Family, keys};

pub const FAMILY: Family = Family {
    kinds: &["string", "counter"],
    strays: &["SET stray (abc|12)"],
    recipes: &[
        "SET <string> <value>",
        "SET <string> <value> [NX|XX] [GET] [KEEPTTL] [NX|GET]",
        "SET <counter> (<integer>|<float>)",
        // Each server counts a relative expiry from its own clock, so an absolute one follows it.
        "!SET <string> <value> [NX|XX] (EX <seconds>|PX <millis>) [GET]; TTL <same>; PEXPIREAT <same> 5000000000000",
        "!SET <string> <value> [GET] (EXAT <unix-seconds>|PXAT <unix-millis>) [XX|KEEPTTL|PXAT 5000000000001]; EXISTS <same>",
        "!(SETEX <string> <seconds>|PSETEX <string> <millis>) <value>; PTTL <same>; PEXPIREAT <same> 5000000000000",
        "!GETEX <string> (EX <seconds>|PX <millis>); TTL <same>; PEXPIREAT <same> 5000000000000",
        "GETEX <string> [PERSIST|EXAT <unix-seconds>|PXAT <unix-millis>] [PERSIST]",
        "!SET <counter> (1|2); (SET <same> <value> IFEQ (1|2) [GET]|DELIFEQ <same> (1|2))",
        "MSETEX (1 <string> <value>|2 <string> <value> <string> <value>) [NX|XX] [KEEPTTL|PXAT <unix-millis>]",
        "(SETNX|GETSET|APPEND) <string> <value>",
        "APPEND <string> <value>",
        "(GET|STRLEN|GETDEL) <string>",
        "GET <counter>",
        "MGET {<key>}",
        "(MSET|MSETNX) {<string> <value>}",
        "DEL <string>; MSETNX <same> <value>",
        "(GETRANGE|SUBSTR) <string> <index> <index>",
        "SETRANGE <string> <offset> <value>",
        "(INCR|DECR) <counter>",
        "(INCRBY|DECRBY) <counter> <integer>",
        "INCRBYFLOAT <counter> <float>",
        "(INCR <string>|INCRBYFLOAT <string> <float>)",
        "SET <string> <letters>; SET <kin> <letters>; LCS <same> <kin> [LEN|IDX] [IDX] [MINMATCHLEN <integer>] [WITHMATCHLEN]",
    ],
    word: |random, name| match (name, random.u8(..12)) {
        ("offset", 0) => Some(pick(random, "-1 7160 536870912")),
        ("offset", _) => Some(text(random.u8(..40))),
        ("letters", _) => Some((0..random.usize(..30)).map(|_| random.u8(b'a'..=b'c')).collect()),
        _ => None,
    },
    normalise: keys::normalise,
    ..Family::PLAIN
};
