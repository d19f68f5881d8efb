use super::words::{common, pick};
use super::{Command, Family, Reply, hashes, keys};

pub const FAMILY: Family = Family {
    // Ranges of names are defined only where all scores are equal, as they are in `names`.
    kinds: &["zset", "names"],
    strays: &["ZADD stray 0 m1 0 m2"],
    recipes: &[
        "ZADD <zset> {+<float> <member>}",
        "ZADD <zset> {<float> <member>}",
        "ZADD <zset> [NX|XX] [GT|LT] [CH] {<float> <member>}",
        "ZADD <zset> [NX|XX] [GT|LT] INCR <float> <member>",
        "ZINCRBY <zset> <float> <member>",
        "ZREM <zset> {+<member>}",
        "ZCARD <zset>",
        "(ZSCORE <zset> <member>|ZMSCORE <zset> {<member>})",
        "(ZRANK|ZREVRANK) <zset> <member> [WITHSCORE]",
        "ZCOUNT <zset> <bound> <bound>",
        "ZRANGE <zset> <index> <index> [REV] [WITHSCORES] [LIMIT 0 (-1|1)]",
        "ZRANGE <zset> <bound> <bound> BYSCORE [REV] [LIMIT <integer> <integer>] [WITHSCORES]",
        "ZREVRANGE <zset> <index> <index> [WITHSCORES]",
        "(ZRANGEBYSCORE|ZREVRANGEBYSCORE) <zset> <bound> <bound> [WITHSCORES] [LIMIT <integer> <integer>]",
        "ZRANGESTORE <zset> <zset> (<index> <index>|<bound> <bound> BYSCORE [LIMIT <integer> <integer>]) [REV]",
        "(ZREMRANGEBYRANK <zset> <index> <index>|ZREMRANGEBYSCORE <zset> <bound> <bound>)",
        "!ZADD <names> {+0 <member>}",
        "ZLEXCOUNT <names> <name> <name>",
        "ZRANGE <names> <name> <name> BYLEX [REV] [LIMIT <integer> <integer>] [WITHSCORES]",
        "(ZRANGEBYLEX|ZREVRANGEBYLEX) <names> <name> <name> [LIMIT <integer> <integer>]",
        "ZRANGESTORE <names> <names> <name> <name> BYLEX [REV]",
        "ZREMRANGEBYLEX <names> <name> <name>",
        "(ZUNION|ZINTER) (1 <zset>|2 <zset> (<zset>|<set>) [WEIGHTS <float> <float>]) [AGGREGATE (SUM|MIN|MAX)] [WITHSCORES]",
        "(ZUNIONSTORE|ZINTERSTORE) <zset> 2 <zset> (<zset>|<set>) [WEIGHTS <float> <float>] [AGGREGATE (SUM|MIN|MAX)]",
        "(ZUNIONSTORE|ZINTERSTORE) <zset> 3 <zset> <zset> <zset> [WEIGHTS <float> <float> <float>]",
        "ZDIFF (1 <zset>|2 (<zset>|<set>) (<zset>|<set>)) [WITHSCORES|AGGREGATE MIN]",
        "ZDIFFSTORE <zset> (1 <zset>|2 <zset> (<zset>|<set>))",
        "ZINTERCARD (1 <zset>|2 <zset> (<zset>|<set>)) [LIMIT <integer>]",
        "(ZPOPMIN|ZPOPMAX) <zset> [<count>]",
        "ZMPOP (1 <zset>|2 <zset> <zset>) (MIN|MAX) [COUNT <count>]",
        "MULTI; (BZPOPMIN|BZPOPMAX) {<zset>} <timeout>; EXEC",
        "MULTI; BZMPOP <timeout> (1 <zset>|2 <zset> <zset>) (MIN|MAX) [COUNT <count>]; EXEC",
        "!ZADD <zset> 1 <member>; ((BZPOPMIN|BZPOPMAX) [<zset>] <same> <timeout>|BZMPOP <timeout> 1 <same> (MIN|MAX))",
        "?!DEL <zset>; (BZPOPMIN <same> 0.002|BZMPOP 0.002 1 <same> MAX)",
        "ZRANDMEMBER <zset> [(<count>|-3|100000) [WITHSCORES]]",
        "!ZSCAN <zset> <cursor> COUNT 100000 [MATCH <pattern>]",
    ],
    word: |random, name| match (name, random.u8(..4)) {
        ("bound", 0) => Some(pick(random, "-inf +inf -inf +inf (-inf (inf ( ''")),
        ("bound", _) => {
            // Only aofd still takes a limit in hexadecimal.
            let limit = Some(common(random, "float", false)).filter(|limit| limit != b"0x10");
            Some([pick(random, "'' '' ("), limit.unwrap_or(b"16".into())].concat())
        }
        ("name", 0) => Some(pick(random, "- + - + [ ( m1")),
        ("name", _) => Some([pick(random, "[ ("), common(random, "member", false)].concat()),
        _ => keys::cursor(random, name),
    },
    normalise,
    ..Family::PLAIN
};

fn normalise(command: &Command, reply: &mut Reply) {
    // How ZSCAN spells a score depends on the set's encoding.
    let scanning = command.name() == "zscan";
    reply.visit(&mut |part| {
        let Some(score) = part.number::<f64>().filter(|_| part.kind != b':') else { return };
        // The peers' search for the shortest digits sometimes settles for others of the same double.
        let long = (part.text.len() > 16 && score.fract() != 0.0) || score.abs() > 4e18;
        // Redis keeps a score's negative zero in one encoding and not in the other; aofd never does.
        if score == 0.0 {
            part.text.retain(|&byte| byte != b'-');
        } else if long || scanning {
            part.text = format!("{score:e}").into();
        }
    });
    match command.name().as_str() {
        "zscan" => reply.items[1].sort(2),
        "zrandmember" => hashes::normalise_draw(command, reply),
        _ => {}
    }
}
