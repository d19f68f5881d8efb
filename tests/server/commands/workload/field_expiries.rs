use super::{Family, Reply, hashes};

pub const FAMILY: Family = Family {
    kinds: &["timed"],
    recipes: &[
        "(HEXPIREAT <timed> <unix-seconds>|HPEXPIREAT <timed> <unix-millis>) [NX|XX|GT|LT] \
         FIELDS (1 <member>|3 <member> <member> <member>)",
        // Each server counts a relative expiry from its own clock, so an absolute one follows it.
        "!(HEXPIRE <timed> <seconds>|HPEXPIRE <timed> <millis>) [NX|XX] FIELDS 1 m1; (HTTL|HPTTL) <same> FIELDS 1 m1; \
         HPEXPIREAT <same> 5000000000000 FIELDS 1 m1",
        "!HGETEX <timed> (EX <seconds>|PX <millis>) FIELDS 1 m1; HPEXPIREAT <same> 5000000000000 FIELDS 1 m1",
        "!HSETEX <timed> (EX <seconds>|PX <millis>) FIELDS 1 m1 1; HPEXPIREAT <same> 5000000000000 FIELDS 1 m1",
        "HGETEX <timed> [PERSIST|EXAT <unix-seconds>|PXAT <unix-millis>] FIELDS 2 <member> <member>",
        "HSETEX <timed> [FNX|FXX] [KEEPTTL|EXAT <unix-seconds>|PXAT <unix-millis>] \
         FIELDS (1 <member> <value>|2 <member> <integer> <member> <float>)",
        "!HSETEX <timed> (NX|XX) PXAT 5000000000000 FIELDS 1 <member> <value>",
        "(HPERSIST|HGETDEL) <timed> FIELDS 2 <member> <member>",
        "(HEXPIRETIME|HPEXPIRETIME) <timed> FIELDS 3 <member> <member> <member>",
        "(HSET <timed> {+<member> <value>}|HSETNX <timed> <member> 1|HDEL <timed> {<member>})",
        "(HINCRBY <timed> <member> <integer>|HINCRBYFLOAT <timed> <member> <float>)",
        "(HLEN|HGETALL) <timed>",
    ],
    normalise: |command, reply| {
        let unit = match command.name().as_str() {
            "httl" => 1000,
            "hpttl" => 1_000_000,
            _ => return (hashes::FAMILY.normalise)(command, reply),
        };
        for item in &mut reply.items {
            if let Some(left @ 0..) = item.number::<i64>() {
                *item = Reply::integer(((left + unit / 2) / unit).min(1000));
            }
        }
    },
    too_new_for: &["redis-6.2", "redis-7.0", "valkey-9.1"],
    ..Family::PLAIN
};
