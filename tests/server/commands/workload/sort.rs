use super::words::text;
use super::{Command, Family};

pub const FAMILY: Family = Family {
    kinds: &["digits"],
    recipes: &[
        "!DEL <digits>; (RPUSH <same> {<digit>} {<digit>}|SADD <same> {<digit>} {<digit>}|ZADD <same> {<float> <digit>})",
        "!MSET {<weight> (<float>|<integer>)}; HSET <record> f <integer>",
        "?!(DEL <weight>|SET <weight> heavy)",
        "(SORT|SORT_RO) <digits> [BY (w:*|r:*->f|r:*->)] [LIMIT <integer> <integer>] [{GET (#|w:*|r:*->f|r:*|none)}] [ASC|DESC]",
        "(SORT|SORT_RO) <digits> ALPHA [DESC] [LIMIT <count> <count>] [GET w:*]",
        // Ties in text fall as they may, so only the text itself is fetched.
        "!SORT <digits> BY w:* ALPHA GET w:* [DESC] [LIMIT <count> <count>] [STORE <list>]",
        "SORT (<list>|<zset>) BY nosort [DESC] [LIMIT <index> <index>] [STORE <list>]",
        "!SORT (<list>|<set>|<zset>) [ALPHA|BY nosort] [DESC] [LIMIT <count> <integer>] STORE <list>",
        "(SORT|SORT_RO) <digits> [BY w:*] [GET #] [GET w:*] [DESC] STORE <list>",
    ],
    word: |random, name| {
        let prefix =
            [("digit", ""), ("weight", "w:"), ("record", "r:")].into_iter().find(|known| known.0 == name)?.1;
        Some(text(format!("{prefix}{}", random.u8(..12))))
    },
    ..Family::PLAIN
};

/// Where Redis leaves a set as it is, aofd orders it by bytes. docs/commands.md lists the difference.
pub fn differs_in_a_transaction(command: &Command) -> bool {
    let is_unsorted = |at: usize| command.word(at) == "by" && !command.word(at + 1).contains('*');
    command.name().starts_with("sort") && !command.has("store") && (2..command.words.len()).any(is_unsorted)
}
