use super::Family;

pub const FAMILY: Family = Family {
    kinds: &["list"],
    strays: &["RPUSH stray m1 m2"],
    recipes: &[
        "LPUSH <list> {+<value>}",
        "RPUSH <list> {+<value>}",
        "(LPUSHX|RPUSHX) <list> {<value>}",
        "(LPOP|RPOP) <list> [<count>]",
        "LINSERT <list> (BEFORE|AFTER) <member> <value>",
        "LSET <list> <index> <value>",
        "LREM <list> <integer> <member>",
        "LTRIM <list> (0|1|<index>) (-1|-2|<index>)",
        "LLEN <list>",
        "LINDEX <list> <index>",
        "LRANGE <list> <index> <index>",
        "LPOS <list> <member> [RANK <integer>] [COUNT <count>] [MAXLEN <count>]",
        "LMOVE <list> <list> (LEFT|RIGHT) (LEFT|RIGHT)",
        "RPOPLPUSH <list> <list>",
        "LMPOP (1 <list>|2 <list> <list>) (LEFT|RIGHT) [COUNT <count>]",
        "MULTI; (BLPOP|BRPOP) {<list>} <timeout>; EXEC",
        "MULTI; (BLMOVE <list> <list> (LEFT|RIGHT) (LEFT|RIGHT)|BRPOPLPUSH <list> <list>) <timeout>; EXEC",
        "MULTI; BLMPOP <timeout> (1 <list>|2 <list> <list>) (LEFT|RIGHT) [COUNT <count>]; EXEC",
        "!RPUSH <list> <value>; (BLPOP|BRPOP) [<list>] <same> <timeout>",
        "!RPUSH <list> <value>; (BLMOVE <same> <list> (LEFT|RIGHT) (LEFT|RIGHT)|BRPOPLPUSH <same> <list>) <timeout>",
        "!RPUSH <list> <value>; BLMPOP <timeout> 2 <list> <same> (LEFT|RIGHT) [COUNT <count>]",
        "?!DEL <list>; (BLPOP <same> 0.002|BRPOPLPUSH <same> <list> 0.002|BLMPOP 0.002 1 <same> LEFT)",
    ],
    ..Family::PLAIN
};
