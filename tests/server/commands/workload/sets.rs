use super::{Command, Family, Reply, StandIn, hashes, keys};

pub const FAMILY: Family = Family {
    kinds: &["set"],
    strays: &["SADD stray m1 2"],
    recipes: &[
        "SADD <set> {+<member>}",
        "SADD <set> {<member>}",
        "[DEL set:0;] SADD (set:0|<set>) {+<integer>}",
        "SREM <set> ({+<member>}|{+<integer>})",
        "SMOVE <set> <set> <member>",
        "(SCARD|SMEMBERS) <set>",
        "SISMEMBER <set> <member>",
        "SMISMEMBER <set> {<member>}",
        "(SINTER|SUNION|SDIFF) {<set>}",
        "(SINTERSTORE|SUNIONSTORE|SDIFFSTORE) <set> <set> [<set>] [<set>]",
        "SINTERCARD (1 <set>|2 <set> <set>) [LIMIT <integer>]",
        "SRANDMEMBER <set> [<count>|-3|100000]",
        "SPOP <set> [<count>]",
        "!SSCAN <set> <cursor> COUNT 100000 [MATCH <pattern>]",
        "?!SSCAN (<set>|string:0) 0 (COUNT -1|MATCH)",
    ],
    word: keys::cursor,
    normalise: |command, reply| match command.name().as_str() {
        "smembers" | "sinter" | "sunion" | "sdiff" => reply.sort(1),
        "sscan" => reply.items[1].sort(1),
        "srandmember" => hashes::normalise_draw(command, reply),
        _ => {}
    },
    stand_in,
    ..Family::PLAIN
};

/// The peers lose the members that aofd drew.
fn stand_in(command: &Command, reply: &Reply) -> Option<StandIn> {
    let drawn = if reply.kind == b'$' { std::slice::from_ref(reply) } else { &reply.items };
    let members = drawn.iter().map(|member| member.text.clone());
    (command.name() == "spop" && !drawn.is_empty()).then(|| {
        (
            ["SREM".into(), command.words[1].clone()].into_iter().chain(members).collect(),
            Reply::integer(drawn.len()),
        )
    })
}
