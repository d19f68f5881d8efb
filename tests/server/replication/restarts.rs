//! A restart is no full sync, and never joins two histories.

use std::fs;

use super::{catch_up, displaced, follow, syncs};
use crate::support::{Folder, Server, repository};

const LOGS: [&str; 3] =
    ["--aof-checksum yes", "--aof-checksum no", "--aof-checksum yes --aof-use-rdb-preamble no"];

#[track_caller]
fn assert_in_step(primary: &Server, replica: &Server) {
    catch_up(&mut primary.client(), &mut replica.client());
    assert_eq!(replica.client().contents(true), primary.client().contents(true));
}

#[test]
fn a_replica_resumes_after_a_stop_a_kill_and_a_rewrite() {
    for flags in LOGS {
        let [ours, theirs] = [Folder::new(), Folder::new()];
        let (primary, port) = theirs.start_on_tcp("");
        let mut writer = primary.client();
        let mut replica = follow(&ours, port, flags);
        // The stream does not name the database again, so the replica must remember it.
        writer.run_all("SELECT 5");
        for ending in ["stop", "kill", "rewrite and kill", "rewrite and stop"] {
            writer.run_all("INCR n; PUBLISH news between; WAIT 1 0");
            if ending.starts_with("rewrite") {
                replica.client().rewrite();
            }
            if ending.ends_with("stop") {
                replica.stop();
            } else {
                replica.kill();
            }
            writer.run_all("INCR n");
            replica = follow(&ours, port, flags);
        }
        assert_in_step(&primary, &replica);
        assert_eq!(syncs(&primary), [1, 4], "{flags}");
        assert_eq!(replica.client().figure("set_aside_files"), 0, "{flags}");
    }
}

#[test]
fn a_replica_with_no_log_resumes_from_its_snapshot() {
    let flags = "--appendonly no --save 3600 1";
    let [ours, theirs] = [Folder::new(), Folder::new()];
    let (primary, port) = theirs.start_on_tcp("");
    let mut writer = primary.client();
    let replica = follow(&ours, port, flags);
    writer.run_all("SELECT 5; INCR n; WAIT 1 0");
    replica.stop();
    let replica = follow(&ours, port, flags);
    writer.run_all("INCR n; WAIT 1 0");
    replica.kill();
    assert_in_step(&primary, &follow(&ours, port, flags));
    assert_eq!(syncs(&primary), [1, 2]);
}

#[test]
fn a_restarted_primary_lets_its_replica_resume() {
    for flags in LOGS {
        let [ours, theirs] = [Folder::new(), Folder::new()];
        let (mut primary, port) = theirs.start_on_tcp(flags);
        let replica = follow(&ours, port, "");
        for is_clean in [true, false, false, true] {
            primary.client().run_all("SELECT 2; INCR n; PUBLISH news later; WAIT 1 0");
            if is_clean {
                primary.stop();
            } else {
                primary.kill();
            }
            primary = theirs.start(&format!("--port {port} {flags}"));
            assert_in_step(&primary, &replica);
            assert_eq!(syncs(&primary), [0, 1], "{flags}, clean: {is_clean}");
        }
        assert_eq!(replica.client().figure("set_aside_files"), 0);
    }
}

#[test]
fn a_replica_that_was_away_when_the_primary_stopped_resumes_too() {
    let [ours, theirs] = [Folder::new(), Folder::new()];
    let (primary, port) = theirs.start_on_tcp("");
    let replica = follow(&ours, port, "");
    primary.client().run_all("INCR n; WAIT 1 0");
    replica.kill();
    primary.client().run_all("INCR n");
    primary.stop();
    let (primary, port) = theirs.start_on_tcp("");
    assert_in_step(&primary, &follow(&ours, port, ""));
    assert_eq!(syncs(&primary), [0, 1]);
}

#[test]
fn a_primary_that_was_wound_back_is_not_joined_with_its_old_future() {
    for flags in LOGS {
        let [ours, theirs] = [Folder::new(), Folder::new()];
        let (primary, port) = theirs.start_on_tcp(flags);
        let replica = follow(&ours, port, flags);
        primary.client().run_all("SET a 1");
        let backup = theirs.log();
        primary.client().run_all("SET b 1; WAIT 1 0");
        replica.kill();
        primary.stop();

        // The new future is as long as the old, and longer.
        fs::remove_file(theirs.path("appendonly.aof")).unwrap();
        theirs.write("appendonly.aof", backup);
        let (primary, port) = theirs.start_on_tcp(flags);
        primary.client().run_all("SET c 1; SET d 1; SET e 1");
        assert_in_step(&primary, &follow(&ours, port, flags));
        assert_eq!(syncs(&primary), [1, 0], "{flags}");
        assert_eq!(displaced(&ours).len(), 1, "{flags}");
    }
}

#[test]
fn a_replica_that_took_writes_of_its_own_does_not_resume() {
    for flags in LOGS {
        let [ours, theirs] = [Folder::new(), Folder::new()];
        let (primary, port) = theirs.start_on_tcp("");
        let replica = follow(&ours, port, flags);
        primary.client().run_all("SET a 1; WAIT 1 0");
        replica.kill();
        ours.start(flags).client().run_all("SET own 1");
        primary.client().fill(10);
        assert_in_step(&primary, &follow(&ours, port, flags));
        assert_eq!(syncs(&primary), [2, 0], "{flags}");
        assert_eq!(displaced(&ours).len(), 1, "{flags}");
    }
}

#[test]
fn a_damaged_or_foreign_resume_file_costs_no_data() {
    let [ours, theirs] = [Folder::new(), Folder::new()];
    let (primary, port) = theirs.start_on_tcp("");
    let replica = follow(&ours, port, "");
    primary.client().run_all("SET a precious; WAIT 1 0");
    primary.stop();
    let whole = theirs.read("aofd.resume");
    for bytes in [&whole[..whole.len() / 2], &crate::support::flipped(&whole, "precious"), b"someone's notes"]
    {
        theirs.write("aofd.resume", bytes);
        let primary = theirs.start(&format!("--port {port}"));
        assert_in_step(&primary, &replica);
        assert_eq!(replica.client().run("GET a"), "precious");
        primary.stop();
    }
    assert_eq!(theirs.read("aofd.resume"), b"someone's notes");
}

#[test]
fn the_first_version_of_the_resume_file_is_understood() {
    let fixture = |name: &str| fs::read(repository("tests/fixtures/resume-1").join(name)).unwrap();
    let folder = Folder::with("appendonly.aof", fixture("appendonly.aof"));
    let resume = fixture("aofd.resume");
    folder.write("aofd.resume", &resume);
    let line = String::from_utf8_lossy(&resume);
    let (id, _) = line.split([' ', '\n']).nth(3).unwrap().split_once(':').unwrap();
    let server = folder.start("");
    let mut replica = server.raw();
    assert!(replica.ask(&format!("PSYNC {id} 1")).starts_with("+CONTINUE"));
    let has_the_write = (0..5).any(|_| replica.reply().contains("kept"));
    assert!(has_the_write);
}
