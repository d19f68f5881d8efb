use fastrand::Rng;

use super::words::{pick, text};
use super::{Command, Family, Reply, StandIn, Word};

/// Most ids have this time. It is far ahead of the clock, so that `*` counts on from them.
const LATE: &str = "9999999999999";

// An entry is idle for next to no time or for hours, and a threshold lies between. Recipes with such
// a time, or with a counter that Redis would let overflow, are never garbled.
pub const FAMILY: Family = Family {
    kinds: &["stream"],
    strays: &["XADD stray 1 m1 m2"],
    recipes: &[
        "?!DEL <stream>; XGROUP CREATE <same> <group> (0|$) MKSTREAM; {XADD <same> <next-id> f <member>;}",
        "!XGROUP CREATE <stream> <group> 0 MKSTREAM; {XADD <same> <next-id> f <member>;} \
         XREADGROUP GROUP <group> <consumer> STREAMS <same> >",
        "XADD <stream> [NOMKSTREAM] (*|<next-id>|<id>|5-*) (f <value>|{<member> <member>})",
        "XADD <stream> (MAXLEN [=|~] <length>|MINID [=|~] <id>) [LIMIT <count>] (*|<next-id>) f <member>",
        "XTRIM <stream> (MAXLEN [=|~] <length>|MINID [=|~] <id>|LIMIT <count>) [LIMIT <count>|MINID <id>]",
        "!DEL <stream>; {+XADD <same> <next-id> f 1;} XTRIM <same> (MAXLEN ~ <count>|MINID ~ <id>) [LIMIT (0|150)]; \
         XTRIM <same> MAXLEN 150",
        "XDEL <stream> {<id>}",
        "(XDELEX <stream>|XACKDEL <stream> <group>) [KEEPREF|DELREF|ACKED] IDS (1 <id>|3 <id> <id> <id>)",
        "!XACKDEL <stream> <group> IDS 4 9999999999999-0 9999999999999-1 9999999999999-2 9999999999999-3",
        "XTRIM <stream> (MAXLEN <length>|MINID <id>) (KEEPREF|DELREF)",
        "XSETID <stream> <id> [MAXDELETEDID <id>]",
        "!XSETID <stream> <id> ENTRIESADDED (<length>|-1|x) [MAXDELETEDID <id>]",
        "XLEN <stream>",
        "XRANGE <stream> (-|<bound>) (+|<bound>) [COUNT <integer>]",
        "XREVRANGE <stream> (+|<bound>) (-|<bound>) [COUNT <integer>]",
        "XREAD [COUNT <integer>] STREAMS (<stream> <after>|<stream> <stream> <after> <after>)",
        "XREAD (NOACK|GROUP <group> <consumer>) STREAMS <stream> <after>",
        "MULTI; XREAD BLOCK (0|100|-1) STREAMS <stream> <after>; EXEC",
        "XREADGROUP GROUP <group> <consumer> [COUNT <count>] [NOACK] STREAMS <stream> (>|>|0|<after>)",
        "XREADGROUP (GROUP <group> <consumer>|COUNT 1 NOACK) STREAMS <stream> <stream> (>|0) (>|<after>)",
        "MULTI; XREADGROUP GROUP <group> <consumer> BLOCK 0 STREAMS <stream> >; EXEC",
        "?!(XREAD BLOCK 2 STREAMS <stream> $|XREADGROUP GROUP <group> <consumer> BLOCK 2 STREAMS <stream> >)",
        "XACK <stream> <group> {<id>}",
        "XPENDING <stream> <group> [(-|<bound>) (+|<bound>) <integer> [<consumer>]]",
        "!XPENDING <stream> <group> IDLE <threshold> - + [<count> [<consumer>]]",
        "!XCLAIM <stream> <group> <consumer> <threshold> {<id>} [IDLE (0|-5|99999999|x)|TIME (1000|-1)] \
         [RETRYCOUNT (<count>|-1|x)] [FORCE] [JUSTID] [LASTID <id>|FORCE|FORCE|TIME]",
        "!XAUTOCLAIM <stream> <group> <consumer> <threshold> (0|<bound>) [COUNT (<length>|<count>|-1)] \
         [JUSTID|JUSTID|COUNT]",
        "XGROUP CREATE <stream> <group> (0|$|<id>) [MKSTREAM]",
        "XGROUP SETID <stream> <group> (0|$|<bound>)",
        "!XGROUP (CREATE|SETID) <stream> <group> <after> [MKSTREAM] ENTRIESREAD (<length>|-1|-2|x) [MKSTREAM]",
        "XGROUP DESTROY <stream> (h|<group>)",
        "XGROUP (CREATECONSUMER|DELCONSUMER) <stream> <group> <consumer>",
        "XINFO STREAM <stream> [FULL [COUNT <integer>]]",
        "XINFO (GROUPS <stream>|CONSUMERS <stream> <group>)",
        "?(XGROUP|XINFO) HELP",
    ],
    word,
    normalise,
    stand_in,
    // Once an entry is deleted or trimmed, a snapshot needs the format of Redis 7.
    too_new_for: &["redis-6.2"],
};

fn id(random: &mut Rng) -> Word {
    const ODD: &str = "0 0-0 0-1 5 5-1 007-+1 - + 1- -1 1-2-3 x '' 18446744073709551616";
    match random.u8(..60) {
        0..3 => pick(random, ODD),
        3 => text(format!("18446744073709551615-{}", u64::MAX - random.u64(..2))),
        4..7 => text(LATE),
        7..12 => text(format!("{LATE}-{}", random.u8(..))),
        _ => text(format!("{LATE}-{}", random.u8(..8))),
    }
}

fn word(random: &mut Rng, name: &str) -> Option<Word> {
    Some(match (name, random.u8(..4)) {
        ("next-id", _) => text(format!("{LATE}-*")),
        ("bound", 0) => [b"(".to_vec(), id(random)].concat(),
        ("after", 0) => pick(random, "0 0 $ > +"),
        ("id" | "bound" | "after", _) => id(random),
        ("length", _) => text(random.u8(..20)),
        ("group", _) => pick(random, "g g g g h"),
        ("consumer", _) => pick(random, "ann ann bob ''"),
        ("threshold", _) => pick(random, "0 0 0 0 -1 9999999 9999999 x"),
        _ => return None,
    })
}

/// An id that came from the clock is given to the peers outright.
fn stand_in(command: &Command, reply: &Reply) -> Option<StandIn> {
    let from_clock =
        command.name() == "xadd" && reply.kind == b'$' && !reply.text.starts_with(LATE.as_bytes());
    // With a short id of its own, a star is a field or a value.
    let from_clock = from_clock && reply.text.iter().position(|&byte| byte == b'-') == Some(13);
    let star = command.words.iter().position(|word| word == b"*").filter(|_| from_clock)?;
    let mut words = command.words.clone();
    words[star] = reply.text.clone();
    Some((words, reply.clone()))
}

fn normalise(command: &Command, reply: &mut Reply) {
    match command.name().as_str() {
        "xgroup" | "xinfo" if command.word(1) == "help" => reply.items.clear(),
        "xpending" if command.words.len() > 3 => forget_times(reply),
        "xinfo" => reply.visit(&mut forget_local_fields),
        _ => {}
    }
}

/// Each pending entry ends with a time and a count.
fn forget_times(pending: &mut Reply) {
    for idle in pending.items.iter_mut().filter_map(|entry| entry.items.iter_mut().nth_back(1)) {
        idle.blank();
    }
}

fn forget_local_fields(map: &mut Reply) {
    // A peer that loads an empty stream from the older format gives it the greatest id as its first.
    let is_empty = map.items.get(1) == Some(&Reply::integer(0));
    for [name, value] in map.items.as_chunks_mut().0 {
        match &name.text[..] {
            b"radix-tree-nodes" | b"idle" | b"inactive" | b"seen-time" | b"active-time" => value.blank(),
            b"recorded-first-entry-id" if is_empty => value.blank(),
            b"pending" => forget_times(value),
            _ => {}
        }
    }
}
