//! SAVE, BGSAVE and save points.

use crate::support::{Folder, assert_contains, flipped, wait_until};

const NO_LOG: &str = "--appendonly no";

#[test]
fn a_snapshot_holds_the_moment_of_the_fork() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no --dbfilename data.rdb");
    let mut client = server.client();
    client.run_all(
        "SET s v PXAT 9999999999999; RPUSH l 1 b; HSET h f v; SADD set 1 x; SELECT 9; ZADD z -inf a 0.1 b",
    );
    let expected = client.contents(true);
    server.fault("hold-child");
    client.run_all("BGSAVE; SET later 1");
    assert_eq!(client.figure("rdb_bgsave_in_progress"), 1);
    server.mend("hold-child");
    client.await_background();
    assert_eq!((client.figure("rdb_changes_since_last_save"), folder.names()), (1, vec!["data.rdb".into()]));
    assert_eq!(client.run("LASTSAVE"), client.info("rdb_last_save_time"));
    assert!(folder.read("data.rdb").starts_with(b"REDIS0009"));
    assert_eq!(folder.start("--appendonly no --dbfilename data.rdb").client().contents(true), expected);
}

#[test]
fn a_save_point_starts_a_snapshot() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no --save 1 3");
    server.client().run_all("MSET a 1 b 2 c 3");
    wait_until("the snapshot is there", || folder.names() == ["dump.rdb"]);
    server.kill();
    assert_eq!(folder.start(NO_LOG).client().run("DBSIZE"), "3");
}

#[test]
fn compression_and_the_checksum_can_be_turned_off() {
    let folder = Folder::new();
    let value = "x".repeat(1000);
    let server = folder.start(NO_LOG);
    server.client().run_all(&format!("SET key {value}; SAVE"));
    let usual = folder.read("dump.rdb");
    assert!(usual.len() < 300);
    assert_contains(&Folder::with("dump.rdb", flipped(&usual, "key")).refusal(NO_LOG), "checksum mismatch");
    server.client().run_all("CONFIG SET rdbcompression no rdbchecksum no; SAVE");
    assert!(folder.read("dump.rdb").ends_with(&[value.as_bytes(), b"\xff", &[0; 8]].concat()));
    assert_eq!(folder.start(NO_LOG).client().run("GET key"), value);
}

#[test]
fn a_failed_snapshot_keeps_the_old_one_and_stops_writes_until_one_succeeds() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no --save 3600 1");
    let mut client = server.client();
    client.run_all("SET a 1; SAVE; SET a 2");
    let old = folder.read("dump.rdb");
    server.fault("fail-child");
    client.run_all("BGSAVE");
    client.await_info("rdb_last_bgsave_status", "err");
    assert_eq!((folder.read("dump.rdb"), folder.names().len()), (old, 1));
    assert_contains(&client.run("SET a 3"), "-MISCONF");
    client.expect(&[("GET a", "2"), ("CONFIG SET stop-writes-on-bgsave-error no", "OK"), ("SET a 3", "OK")]);
    client.run_all("CONFIG SET stop-writes-on-bgsave-error yes; SAVE; SET a 4");
}

#[test]
fn flushall_empties_the_snapshot_too() {
    let folder = Folder::new();
    folder.start("--appendonly no --save 3600 1").client().run_all("SET a 1; SAVE; FLUSHALL");
    assert_eq!(folder.start(NO_LOG).client().run("DBSIZE"), "0");
}
