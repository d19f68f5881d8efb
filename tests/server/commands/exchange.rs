//! The files and payloads that a random workload leaves pass between aofd and the peers.

use super::reply::Reply;
use super::restart::assert_holds;
use super::workload::Workload;
use crate::support::{Folder, PEERS, Server, setting};

const STEPS: usize = 1000;
const OLDEST: &str = "redis-6.2";

/// Fills a server, and goes on until the data is worth comparing: the workload also flushes.
fn fill(server: &Server, workload: &mut Workload) {
    let mut raw = server.raw();
    workload.run(&mut raw, STEPS);
    while server.client().contents(false).len() < 30 {
        workload.run(&mut raw, STEPS / 4);
    }
}

fn workload_for(peer: &str) -> Workload {
    Workload::new(setting("AOFD_SEED", 1)).loadable_by(peer)
}

/// Valkey has field expiries, though not in Redis's encoding.
fn workload_on(peer: &str) -> Workload {
    workload_for(if peer == "valkey-9.1" { "redis-8.2" } else { peer })
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn peers_load_the_logs_and_snapshots_of_aofd() {
    for peer in PEERS {
        let folder = Folder::new();
        let exact = peer != OLDEST;
        let server = folder.start(if exact { "--aof-checksum yes --aof-timestamp-enabled yes" } else { "" });
        let mut client = server.client();
        let mut workload = workload_for(peer);
        for preamble in [None, Some("yes"), Some("no")] {
            if let Some(preamble) = preamble {
                client.run_all(&format!("CONFIG SET aof-use-rdb-preamble {preamble}"));
                client.rewrite();
                workload.run(&mut server.raw(), STEPS / 10);
            } else {
                fill(&server, &mut workload);
            }
            client.run_all("SAVE");
            let expected = client.contents(exact);
            for (name, flags) in [("appendonly.aof", ""), ("dump.rdb", "--appendonly no")] {
                let copy = Folder::with(name, folder.read(name));
                let what = format!("{name} in {peer}, preamble {preamble:?}");
                assert_holds(&copy.start_peer(peer, flags), &expected, exact, &what);
            }
            fill(&server, &mut workload);
        }
    }
}

/// Later writes hide most of what went wrong in a long log, so here it is compared as it grows.
#[test]
#[ignore = "needs Redis and Valkey"]
fn every_stretch_of_the_log_means_the_same_to_the_peers() {
    const STRETCH: u64 = 50;
    for peer in PEERS {
        let ours = Folder::new();
        let theirs = Folder::new();
        let exact = peer != OLDEST;
        let aofd = ours.start("--auto-aof-rewrite-percentage 0");
        let other = theirs.start_peer(peer, "--appendonly no");
        let mut source = aofd.raw();
        let mut target = other.raw();
        let mut workload = workload_for(peer);
        let mut log = std::fs::File::open(ours.path("appendonly.aof")).unwrap();
        for stretch in 0..setting("AOFD_STEPS", 3000) / STRETCH {
            workload.run(&mut source, STRETCH as usize);
            std::io::copy(&mut log, target.0.get_mut()).unwrap();
            target.send("ECHO replayed");
            let replies = std::iter::repeat_with(|| Reply::read(&mut target));
            let mut refused: Vec<_> = replies.take_while(|reply| reply.text != b"replayed").collect();
            // The log is written so that Redis 6.2 can pass over what it has no use for.
            refused.retain(|reply| exact && (reply.is_error() || reply.items.iter().any(Reply::is_error)));
            assert_eq!(refused, [], "{peer}, stretch {stretch}");
            assert_holds(
                &other,
                &aofd.client().contents(exact),
                exact,
                &format!("{peer}, stretch {stretch}"),
            );
        }
    }
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn aofd_loads_the_logs_and_snapshots_of_peers() {
    for peer in PEERS {
        for preamble in [None, Some("yes"), Some("no")] {
            let folder = Folder::new();
            let exact = peer != OLDEST;
            let server = folder.start_peer(peer, "--appendfsync no");
            let mut client = server.client();
            let mut workload = workload_on(peer);
            fill(&server, &mut workload);
            if let Some(preamble) = preamble {
                client.run_all(&format!("CONFIG SET aof-use-rdb-preamble {preamble}"));
                client.rewrite();
            }
            workload.run(&mut server.raw(), STEPS / 10);
            client.run_all("SAVE");
            let expected = client.contents(exact);
            server.stop();
            let copy = Folder::with("dump.rdb", folder.read("dump.rdb"));
            assert_holds(
                &copy.start("--appendonly no"),
                &expected,
                exact,
                &format!("the snapshot of {peer}"),
            );
            std::fs::remove_file(folder.path("dump.rdb")).unwrap();
            // A peer's log can fall short of its memory: it omits a BITFIELD that only lengthens a string.
            let expected = folder.start_peer(peer, "").client().contents(exact);
            assert_holds(
                &folder.start(""),
                &expected,
                exact,
                &format!("the log of {peer}, preamble {preamble:?}"),
            );
        }
    }
}

/// Moves every key by DUMP and RESTORE, and compares. Expiries are no part of a payload.
fn pass_payloads(from: &Server, to: &Server, what: &str) {
    let mut source = from.raw();
    let mut target = to.raw();
    target.ask("FLUSHALL");
    for server in [&mut source, &mut target] {
        server.ask("FUNCTION FLUSH");
    }
    for db in 0..16 {
        assert_eq!(source.ask(&format!("SELECT {db}")), target.ask(&format!("SELECT {db}")));
        for key in Reply::ask(&mut source, ["KEYS", "*"]).items {
            let [_, payload] =
                ["PERSIST", "DUMP"].map(|name| Reply::ask(&mut source, [name.as_bytes(), &key.text]));
            let reply = Reply::ask(&mut target, [&b"RESTORE"[..], &key.text, b"0", &payload.text]);
            assert!(!reply.is_error(), "{what}, {key:?}: {reply:?}");
        }
    }
    assert_holds(to, &from.client().contents(false), false, what);
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn dump_payloads_pass_both_ways() {
    for peer in PEERS {
        let theirs = Folder::new();
        let ours = Folder::new();
        let other = theirs.start_peer(peer, "--appendonly no");
        let aofd = ours.start("");
        fill(&other, &mut workload_on(peer));
        pass_payloads(&other, &aofd, &format!("from {peer}"));
        aofd.client().run_all("FLUSHALL");
        fill(&aofd, &mut workload_for(peer));
        pass_payloads(&aofd, &other, &format!("to {peer}"));
    }
}
