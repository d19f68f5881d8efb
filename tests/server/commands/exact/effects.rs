//! What a command logs and what it announces.

use crate::commands::reply::Reply;
use crate::support::{Folder, commands_in};

const PLACES: &str = "GEOADD g 13.361389 38.115556 Palermo 15.087269 37.502669 Catania";

/// What `commands` add to the log after `setup`.
#[track_caller]
fn logged(setup: &str, commands: &str) -> String {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().run_all(setup);
    let before = folder.log().len();
    server.client().run_all(commands);
    commands_in(&folder.log()[before..]).join("; ")
}

/// The events that `commands` cause after `setup`.
#[track_caller]
fn announced(setup: &str, commands: &str) -> String {
    let folder = Folder::new();
    let server = folder.start("--notify-keyspace-events EAn");
    server.client().run_all(setup);
    let mut listener = server.raw();
    listener.ask("PSUBSCRIBE __keyevent@*");
    server.client().run_all(&format!("{commands}; PUBLISH __keyevent@end end"));
    let messages = std::iter::repeat_with(|| Reply::read(&mut listener).texts()[2..].join(" "));
    let events = messages.map_while(|message| Some(message.split_once("__:")?.1.to_owned()));
    events.collect::<Vec<_>>().join("; ")
}

#[test]
fn writes_that_change_nothing_log_nothing() {
    let setup = format!("SETBIT b 7 1; PFADD h a; ZADD z 16 a; {PLACES}");
    let idle = format!(
        "SETBIT b 7 1; SETBIT b 6 0; BITFIELD b GET u8 0 SET u8 0 1 OVERFLOW FAIL INCRBY u8 0 255; \
         BITOP OR out none; APPEND b ; PFADD h a; PFADD h; PFCOUNT h; PFMERGE h h none; {PLACES}; \
         GEOADD none XX 1 1 a; GEORADIUS g 15 37 200 km; GEORADIUS g 0 0 1 m STORE out; SORT z ALPHA; \
         SORT none STORE out; ZADD z 0x10 a; ZRANGESTORE out z 5 9"
    );
    assert_eq!(logged(&setup, &idle), "");
}

#[test]
fn a_bitfield_that_only_lengthens_a_string_is_logged() {
    let command = "BITFIELD b OVERFLOW FAIL SET u2 30 9";
    assert_eq!(logged("SET b x", command), command);
}

#[test]
fn sort_logs_the_list_that_it_stored() {
    let commands = "SORT s STORE out; SORT s DESC LIMIT 0 1 STORE out; SORT none STORE out";
    let expected = "RPUSH out 1 2; MULTI; DEL out; RPUSH out 2; EXEC; DEL out";
    assert_eq!(logged("SADD s 2 1", commands), expected);
}

#[test]
fn geo_commands_log_scores() {
    let commands = format!("{PLACES}; GEOSEARCHSTORE out g FROMMEMBER Catania BYRADIUS 1 m STOREDIST");
    let expected = "ZADD g 3479447370796909 Catania; ZADD out 0 Catania";
    assert_eq!(logged("GEOADD g 13.361389 38.115556 Palermo", &commands), expected);
}

#[test]
fn scores_that_valkey_cannot_read_stay_out_of_the_log() {
    let commands = "ZADD z 0x10 b; ZUNIONSTORE out 1 z WEIGHTS 0x2; ZREMRANGEBYSCORE z 0x10 inf; ZREMRANGEBYSCORE z \t1 1";
    let expected = "ZADD z 16 b; ZADD out 2 a 32 b; ZREMRANGEBYRANK z 1 1; ZREMRANGEBYRANK z 0 0";
    assert_eq!(logged("ZADD z 1 a", commands), expected);
}

#[test]
fn sorted_set_results_that_a_replay_might_miss_are_logged_by_outcome() {
    let setup = "ZADD x 1 a; ZADD y 2 a; ZADD half 0.5 a; ZADD huge 9e15 a; ZADD z 1 b 2 c 3 d";
    let commands = "ZUNIONSTORE two 2 x y; ZUNIONSTORE three 3 x y half; ZRANGESTORE names z + [c BYLEX REV";
    assert_eq!(logged(setup, commands), "ZUNIONSTORE two 2 x y; ZADD three 3.5 a; ZRANGESTORE names z 1 2");
    let commands = "ZUNIONSTORE exact 3 x y x; ZUNIONSTORE near 3 x y huge";
    assert_eq!(logged(setup, commands), "ZUNIONSTORE exact 3 x y x; ZADD near 9000000000000003 a");
}

#[test]
fn a_key_that_is_replaced_whole_is_announced_as_new() {
    let commands = "COPY a b REPLACE; RENAME a b; MOVE b 1; SET c 2; APPEND c ";
    let expected =
        "new b; copy_to b; new b; rename_from a; rename_to b; new b; move_from b; move_to b; set c; append c";
    assert_eq!(announced("MSET a 1 b 1 c 1", commands), expected);
}

#[test]
fn bitmaps_hyperloglogs_places_and_sort_announce_what_redis_does() {
    let commands = format!(
        "BITFIELD k SET u8 0 1; BITOP NOT k k; BITOP OR k none; PFADD h a; PFMERGE h; {PLACES}; \
         GEORADIUS g 15 37 200 km STORE g; GEOSEARCHSTORE g g FROMLONLAT 15 37 BYRADIUS 200 km; SORT g ALPHA STORE g"
    );
    let expected = "setbit k; set k; del k; new h; pfadd h; pfadd h; new g; zadd g; georadiusstore g; \
                    geosearchstore g; sortstore g";
    assert_eq!(announced("SET k v", &commands), expected);
}

#[test]
fn a_newer_bit_operation_is_logged_as_older_ones_that_give_the_same() {
    const SOURCES: &str = "MSET a foobar b abc c 0123456789 d xy; RPUSH t other; EXPIRE t 999";
    assert_eq!(logged(SOURCES, "BITOP ANDOR t a b c"), "MULTI; BITOP OR t b c; BITOP AND t t a; EXEC");
    assert_eq!(logged("MSET a c b a", "BITOP ANDOR a a b"), "SET a a");

    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_all(SOURCES);
    for operation in ["DIFF", "DIFF1", "ANDOR", "ONE"] {
        for (number, sources) in
            ["a b", "b a c", "a a", "none a", "a none", "a b c d", "t b"].iter().enumerate()
        {
            client.run_all(&format!("BITOP {operation} t {sources}; COPY t {operation}{number}"));
        }
    }
    let expected = client.contents(true);
    server.kill();
    assert_eq!(folder.start("").client().contents(true), expected);
}
