use super::{Command, Family, Reply, keys};

pub const FAMILY: Family = Family {
    kinds: &["hash"],
    strays: &["HSET stray m1 1"],
    recipes: &[
        "HSET <hash> {+<member> <value>}",
        "HMSET <hash> {<member> (<integer>|<float>)}",
        "HSETNX <hash> <member> <value>",
        "HDEL <hash> {+<member>}",
        "(HGET|HEXISTS|HSTRLEN) <hash> <member>",
        "HMGET <hash> {<member>}",
        "(HLEN|HKEYS|HVALS|HGETALL) <hash>",
        "HINCRBY <hash> <member> <integer>",
        "HINCRBYFLOAT <hash> <member> <float>",
        "HRANDFIELD <hash> [(<count>|-3|100000) [WITHVALUES]]",
        "!HSCAN <hash> <cursor> COUNT 100000 [MATCH <pattern>]",
        "!HSCAN <hash> 0 COUNT 100000 NOVALUES",
        "?!HSCAN (<hash>|string:0) 0 (COUNT 0|TYPE hash)",
    ],
    word: keys::cursor,
    normalise: |command, reply| match command.name().as_str() {
        "hkeys" | "hvals" => reply.sort(1),
        "hgetall" => reply.sort(2),
        "hscan" => reply.items[1].sort(if command.has("novalues") { 1 } else { 2 }),
        "hrandfield" => normalise_draw(command, reply),
        _ => {}
    },
    ..Family::PLAIN
};

/// Only a draw of everything has known members. Of any other, the shape is compared.
pub fn normalise_draw(command: &Command, reply: &mut Reply) {
    if command.word(2) != "100000" {
        return reply.blank();
    }
    let flat_pairs = command.words.len() > 3 && reply.items.iter().all(|item| item.items.is_empty());
    reply.sort(if flat_pairs { 2 } else { 1 });
}
