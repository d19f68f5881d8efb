//! Space that is written ahead of the log's batches is not taken for damage, and hides none.

use std::io::Write;
use std::os::unix::fs::FileExt;
use std::process::Command;

use crate::support::{Client, Folder, Server, assert_contains, succeed, wait_until};

const FLAGS: &str = "--appendfsync always --aof-checksum yes --aof-space-ahead 32kb";
const LOG: &str = "appendonly.aof";

fn count(client: &mut Client, writes: usize) -> u64 {
    (0..writes).map(|_| client.run("INCR n")).last().unwrap().parse().unwrap()
}

fn data_len(log: &[u8]) -> usize {
    log.iter().rposition(|&byte| byte != b'#').unwrap() + 1
}

fn has_space(log: &[u8]) -> bool {
    data_len(log) < log.len()
}

/// Writes until the log has space, and returns the log then.
fn log_with_space(folder: &Folder, client: &mut Client) -> Vec<u8> {
    let mut log = Vec::new();
    wait_until("the log has space", || {
        count(client, 30);
        log = folder.log();
        has_space(&log)
    });
    log
}

/// Writes until the record says that more than `len` bytes are synced.
fn record_past(len: usize, folder: &Folder, client: &mut Client) {
    wait_until("the record moves on", || {
        count(client, 5);
        let head = String::from_utf8_lossy(&folder.log()[..400]).into_owned();
        let mut slots = head.split("#SYNCED ").skip(1);
        slots.any(|slot| usize::from_str_radix(&slot[..16], 16).unwrap() > len)
    });
}

fn counted(server: &Server) -> u64 {
    server.client().run("GET n").parse().unwrap()
}

#[test]
fn it_is_there_only_while_it_pays() {
    let folder = Folder::new();
    let server = folder.start(FLAGS);
    let mut client = server.client();
    log_with_space(&folder, &mut client);
    wait_until("an idle log gives it up", || !has_space(&folder.log()));
    for (away, back) in [
        ("appendfsync everysec", "appendfsync always"),
        ("aof-checksum no", "aof-checksum yes"),
        ("aof-space-ahead 0", "aof-space-ahead 32kb"),
    ] {
        log_with_space(&folder, &mut client);
        client.run(&format!("CONFIG SET {away}"));
        count(&mut client, 50);
        assert!(!has_space(&folder.log()), "{away}");
        client.run(&format!("CONFIG SET {back}"));
    }
    log_with_space(&folder, &mut client);
    client.run_words(["SET", "large", &"x".repeat(100_000)]);
    assert!(!has_space(&folder.log()));
    log_with_space(&folder, &mut client);
    let acknowledged = count(&mut client, 1);
    server.stop();
    assert!(!has_space(&folder.log()));
    assert_eq!(counted(&folder.start("--aof-load-truncated no")), acknowledged);
}

#[test]
fn a_crash_leaves_a_log_that_is_whole() {
    let folder = Folder::new();
    let server = folder.start(FLAGS);
    let mut client = server.client();
    let acknowledged = count(&mut client, 700);
    server.kill();
    assert!(has_space(&folder.log()));
    folder.check(LOG, 0);
    let server = folder.start(&format!("{FLAGS} --aof-load-truncated no"));
    assert_eq!((counted(&server), server.warnings()), (acknowledged, Vec::new()));
    assert_eq!(folder.names(), [LOG]);
    count(&mut server.client(), 1);
    server.kill();
    assert_eq!(counted(&folder.start("--aof-load-truncated no")), acknowledged + 1);
}

#[test]
fn a_copy_that_overtook_the_writer_loads() {
    let folder = Folder::new();
    let server = folder.start(FLAGS);
    let mut client = server.client();
    let acknowledged = count(&mut client, 30);
    let earlier = log_with_space(&folder, &mut client);
    count(&mut client, 50);
    let later = folder.log();
    let end = data_len(&earlier);
    // The reader may also have passed the writer in the middle of a header or of a batch.
    for written in [0, 20, 70] {
        let mut copy = later.clone();
        copy[..end].copy_from_slice(&earlier[..end]);
        copy[end + written..end + 1000].fill(b'#');
        let elsewhere = Folder::with(LOG, &copy);
        assert!(counted(&elsewhere.start(FLAGS)) >= acknowledged);
        assert!(copy.ends_with(&elsewhere.set_aside("tail")));
    }
}

#[test]
fn recorded_writes_that_turn_back_into_space_are_reported() {
    let folder = Folder::new();
    let server = folder.start(FLAGS);
    let mut client = server.client();
    let end = data_len(&log_with_space(&folder, &mut client));
    record_past(end + 2000, &folder, &mut client);
    server.kill();

    let mut log = folder.log();
    log[end..end + 512].fill(b'#');
    assert_contains(&Folder::with(LOG, &log).refusal(FLAGS), "intact writes after it");
    log[end..].fill(b'#');
    let refusal = Folder::with(LOG, &log).refusal("--aof-load-truncated no");
    assert_contains(&refusal, "bytes that were synced");
    assert_contains(&Folder::with(LOG, &log).check(LOG, 1), "bytes that were synced");
}

#[test]
fn a_scrub_heals_writes_that_turn_back_into_space() {
    let folder = Folder::new();
    let server = folder.start(FLAGS);
    let mut client = server.client();
    count(&mut client, 50);
    let end = data_len(&folder.log());
    let acknowledged = count(&mut client, 10);
    wait_until("an idle log gives it up", || !has_space(&folder.log()));
    let file = std::fs::OpenOptions::new().write(true).open(folder.path(LOG)).unwrap();
    file.write_all_at(&vec![b'#'; folder.log().len() - end], end as u64).unwrap();
    client.run_all("CONFIG SET aof-scrub-interval 1");
    client.await_info("set_aside_files", "1");
    client.await_info("aof_rewrite_in_progress", "0");
    server.stop();
    assert_eq!(counted(&folder.start("--aof-load-truncated no")), acknowledged);
}

#[test]
fn a_log_in_use_passes_the_check_while_it_is_written_over() {
    let folder = Folder::new();
    let server = folder.start(FLAGS);
    let mut client = server.client();
    // The check must take long enough for the writer to pass the length that it began with.
    for _ in 0..20 {
        client.run_words(["EVAL", "for n = 1, 5000 do redis.call('SET', 'k', n) end", "0"]);
    }
    log_with_space(&folder, &mut client);
    std::thread::scope(|scope| {
        let checks = scope.spawn(|| {
            for _ in 0..3 {
                folder.check(LOG, 0);
            }
        });
        while !checks.is_finished() {
            client.run_words(["SET", "k", &"x".repeat(1000)]);
        }
    });
}

#[test]
fn bytes_that_another_process_adds_after_it_are_kept() {
    let folder = Folder::new();
    let server = folder.start(FLAGS);
    let mut client = server.client();
    log_with_space(&folder, &mut client);
    std::fs::OpenOptions::new().append(true).open(folder.path(LOG)).unwrap().write_all(b"precious").unwrap();
    wait_until("the changed file is set aside", || {
        folder
            .names()
            .iter()
            .any(|name| !name.starts_with("temp") && name != LOG && folder.read(name).ends_with(b"precious"))
    });
}

#[test]
fn writes_go_on_where_there_is_no_room_for_it() {
    let folder = Folder::new();
    let server = folder.start(FLAGS);
    succeed(Command::new("prlimit").args([format!("--pid={}", server.pid()), "--fsize=20000".into()]));
    assert_eq!(count(&mut server.client(), 100), 100);
    server.kill();
    assert_eq!(counted(&folder.start("--aof-load-truncated no")), 100);
}

#[test]
#[ignore = "needs the peers"]
fn redis_and_valkey_load_a_log_that_has_it() {
    let folder = Folder::new();
    let server = folder.start(FLAGS);
    let acknowledged = count(&mut server.client(), 500);
    server.kill();
    assert!(has_space(&folder.log()));
    for peer in ["redis-7.0", "redis-8.2", "valkey-9.1"] {
        let copy = Folder::with(LOG, folder.log());
        assert_eq!(counted(&copy.start_peer(peer, "--aof-load-truncated no")), acknowledged, "{peer}");
    }
}
