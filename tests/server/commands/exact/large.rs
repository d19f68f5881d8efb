//! Values that have outgrown their packed or sparse form.

use std::ops::Range;

use crate::support::{Client, Folder};

/// Runs `start` with the words that `element` gives for each number.
fn add(client: &mut Client, start: &str, numbers: Range<usize>, element: impl Fn(usize) -> String) {
    client.run_all(&format!("{start} {}", numbers.map(element).collect::<Vec<_>>().join(" ")));
}

#[test]
fn a_hyperloglog_turns_dense_when_it_does_in_redis_and_counts_the_same() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no");
    let mut client = server.client();
    for (numbers, len, ones, count) in [
        (0..100, "287", "626", "100"),
        (100..1500, "2766", "4878", "1512"),
        (1500..2000, "12304", "2281", "2007"),
        (2000..60_000, "12304", "23504", "60453"),
    ] {
        add(&mut client, "PFADD h", numbers, |n| n.to_string());
        client.run_all("PFMERGE merged h");
        client.expect(&[
            ("STRLEN h", len),
            ("BITCOUNT h", ones),
            ("PFCOUNT h", count),
            ("PFCOUNT merged h", count),
        ]);
    }
}

#[test]
fn large_collections_answer_as_small_ones_do() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no");
    let mut client = server.client();
    add(&mut client, "RPUSH l", 0..1000, |n| n.to_string());
    add(&mut client, "SADD s", 0..1000, |n| n.to_string());
    add(&mut client, "HSET h", 0..1000, |n| format!("f{n} {n}"));
    add(&mut client, "ZADD z", 0..1000, |n| format!("{} m{n}", n / 2));
    add(&mut client, "GEOADD g", 0..1000, |n| format!("{} {} p{n}", n % 40, n / 40));
    client.expect(&[
        ("LINSERT l BEFORE 500 x", "1001"),
        ("LRANGE l 499 -500", "[499 x 500]"),
        ("LREM l -1 x", "1"),
        ("SORT l DESC LIMIT 1 2", "[998 997]"),
        ("SORT s ALPHA LIMIT 0 4", "[0 1 10 100]"),
        ("SMISMEMBER s 999 1000", "[1 0]"),
        ("HINCRBY h f999 1", "1000"),
        ("ZRANGEBYSCORE z (249 +inf LIMIT 1 2", "[m501 m502]"),
        ("ZREMRANGEBYSCORE z 1 498", "996"),
        ("ZREVRANGE z 0 -1", "[m999 m998 m1 m0]"),
        ("GEOSEARCH g FROMLONLAT 16.1 8.2 BYRADIUS 110 km ASC", "[p336 p376 p337]"),
        ("OBJECT ENCODING l", "quicklist"),
        ("OBJECT ENCODING s", "hashtable"),
        ("OBJECT ENCODING h", "hashtable"),
        ("OBJECT ENCODING g", "skiplist"),
    ]);
}
