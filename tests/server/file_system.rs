//! The file system as people really have it: moved folders, links, other writers, full disks and shares.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::symlink;

use crate::support::{Folder, assert_contains, log_after, wait_until};

const LOG: &str = "appendonly.aof";
const DUMP: &str = "dump.rdb";

#[test]
fn nothing_is_written_to_a_folder_that_took_the_servers_path() {
    for flags in ["", "--appendonly no"] {
        let top = Folder::new();
        let other = Folder::new();
        other.start("").client().run_all("SET precious 1; SAVE");
        let theirs = [other.log(), other.read(DUMP)];
        fs::create_dir(top.path("live")).unwrap();
        let mut server = top.start(&format!("{flags} --dir {} --save 900 1", top.path("live").display()));
        let mut client = server.client();
        client.run_all("SET own 1");
        fs::rename(top.path("live"), top.path("hidden")).unwrap();
        fs::rename(other.path(""), top.path("live")).unwrap();

        client.await_info("dir_status", "err");
        assert_contains(&client.run("SAVE"), "was replaced or mounted over");
        assert_contains(&client.run("SHUTDOWN"), "Errors trying to SHUTDOWN");
        assert_eq!([top.read("live/appendonly.aof"), top.read("live/dump.rdb")], theirs);
        assert_eq!(fs::read_dir(top.path("live")).unwrap().count(), 2);

        fs::rename(top.path("live"), other.path("")).unwrap();
        fs::rename(top.path("hidden"), top.path("live")).unwrap();
        server.raw().send("SHUTDOWN");
        assert!(server.wait().success());
        let again = top.start(&format!("{flags} --dir {}", top.path("live").display()));
        assert_eq!(again.client().run("KEYS *"), "[own]");
    }
}

#[test]
fn a_folder_that_is_made_again_empty_gets_the_data_back() {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().run_all("SET a 1");
    fs::remove_dir_all(folder.path("")).unwrap();
    fs::create_dir(folder.path("")).unwrap();
    wait_until("the log is there again", || folder.names() == [LOG]);
    server.kill();
    assert_eq!(folder.start("").client().run("GET a"), "1");
}

#[test]
fn files_that_are_links_stay_links_and_their_data_stays_on_its_volume() {
    let folder = Folder::new();
    let volume = Folder::new();
    volume.start("--appendfilename log.aof --dbfilename data.rdb").client().run_all("SET k first; SAVE");
    volume.write("temp-rewriteaof-bg-4194304.aof", "partial");
    symlink(volume.path("log.aof"), folder.path(LOG)).unwrap();
    symlink(volume.path("data.rdb"), folder.path(DUMP)).unwrap();
    let server = folder.start("");
    let mut client = server.client();
    server.fault("hold-child");
    client.run_all("SET k before; BGREWRITEAOF");
    server.await_hold();
    assert_eq!((folder.names().len(), volume.names().len()), (2, 3));
    server.mend("hold-child");
    client.await_background();
    client.run_all("SET k after; BGSAVE");
    client.await_background();
    server.kill();
    assert!(folder.path(LOG).is_symlink() && folder.path(DUMP).is_symlink());
    assert_eq!(volume.names(), ["data.rdb", "log.aof"]);
    for flags in ["--appendfilename log.aof", "--appendonly no --dbfilename data.rdb"] {
        assert_eq!(volume.start(flags).client().run("GET k"), "after");
    }
}

#[test]
fn nothing_is_written_to_a_volume_that_took_the_path_of_a_links_target() {
    let folder = Folder::new();
    let volume = Folder::with(LOG, "");
    let other = Folder::with(LOG, "theirs");
    symlink(volume.path(LOG), folder.path(LOG)).unwrap();
    let server = folder.start("");
    fs::rename(volume.path(""), folder.path("hidden")).unwrap();
    fs::rename(other.path(""), volume.path("")).unwrap();
    server.client().await_info("aof_last_bgrewrite_status", "err");
    assert_contains(&server.output(), "was replaced or mounted over");
    assert_eq!((volume.names(), volume.log()), (vec![LOG.into()], b"theirs".to_vec()));
}

#[test]
fn no_write_is_acknowledged_behind_bytes_that_another_process_appended() {
    for flags in ["always", "everysec", "no"].into_iter().flat_map(|policy| {
        ["yes", "no"].map(|checksum| format!("--appendfsync {policy} --aof-checksum {checksum}"))
    }) {
        let folder = Folder::new();
        let server = folder.start(&flags);
        let mut client = server.client();
        client.run_all("SET a 1");
        // With no child, it cannot heal, and the log stays as a crash would find it.
        server.fault("fail-fork");
        server.freeze();
        OpenOptions::new().append(true).open(folder.path(LOG)).unwrap().write_all(b"intruder\n").unwrap();
        let mut writer = server.raw();
        writer.send("SET b 2");
        server.signal(nix::sys::signal::SIGCONT);
        assert_contains(&writer.reply(), "changed by another process");
        assert_eq!(Folder::with(LOG, folder.log()).start(&flags).client().run("GET a"), "1");

        server.mend("fail-fork");
        wait_until("writes are accepted", || client.run("SET c 3") == "OK");
        server.kill();
        assert!(folder.set_aside(".found-").ends_with(b"intruder\n"));
        assert_eq!(folder.start(&flags).client().run("MGET a c"), "[1 3]");
    }
}

#[test]
fn a_torn_tail_on_a_full_disk_is_served_and_mended_once_there_is_room() {
    for flags in ["", "--aof-checksum yes"] {
        let torn = [log_after(flags, "SET a 1; SET brief 1 PX 1"), b"*3\r\n$3\r\nSE".into()].concat();
        let folder = Folder::with(LOG, &torn);
        let server = folder.spawn_with_faults(flags, &["no-room"]).ready();
        assert_contains(&server.output(), "Free some space on the disk");
        assert_eq!(server.client().run("GET a"), "1");
        assert_contains(&server.client().run("SET b 2"), "-MISCONF");
        server.stop();
        assert_eq!((folder.log(), folder.names().len()), (torn, 1));

        let server = folder.spawn_with_faults(flags, &["no-room"]).ready();
        server.mend("no-room");
        wait_until("writes are accepted", || server.client().run("SET b 2") == "OK");
        assert_eq!(server.client().figure("set_aside_files"), 1);
        server.kill();
        assert_eq!(folder.set_aside(".tail-"), b"*3\r\n$3\r\nSE");
        assert_eq!(folder.start("--aof-load-truncated no").client().run("MGET a b"), "[1 2]");
    }
}

#[test]
fn everysec_begins_a_sync_while_a_command_runs_and_hears_of_its_failure() {
    let folder = Folder::new();
    let server = folder.start("--busy-reply-threshold 0");
    let mut client = server.client();
    let mut spinner = server.raw();
    client.run_all("SET a 1; WAITAOF 1 0 0");
    server.fault("hold-sync");
    client.run_all("SET b 1");
    spinner.send(r#"EVAL "while true do end" 0"#);
    server.await_hold();
    server.kill();

    let server = folder.start("--enable-debug-command yes");
    let mut client = server.client();
    let mut sleeper = server.raw();
    server.fault("fail-fork");
    client.run_all("SET a 2; WAITAOF 1 0 0");
    server.fault("hold-sync");
    server.fault("fail-sync-once");
    client.run_all("SET b 2");
    sleeper.send("DEBUG SLEEP 1.5");
    server.await_hold();
    server.mend("hold-sync");
    assert_contains(&client.run("WAITAOF 1 0 0"), "-MISCONF");
}

#[test]
fn a_share_with_no_flock_no_links_and_no_folder_sync_is_used_safely() {
    let folder = Folder::new();
    let faults = ["no-flock", "no-link", "no-dir-sync"];
    let server = folder.spawn_with_faults("", &faults).ready();
    let mut client = server.client();
    client.run_all("SET a 1");
    client.rewrite();
    assert_contains(&folder.spawn_with_faults("", &faults).refusal(), "in use by another process");
    folder.write(DUMP, "someone else's");
    client.run_all("SET b 2; SAVE");
    server.kill();
    assert_eq!(folder.set_aside(".found-"), b"someone else's");
    assert_eq!(folder.spawn_with_faults("", &faults).ready().client().run("MGET a b"), "[1 2]");
}

#[test]
fn a_share_that_cannot_keep_the_log_safe_is_refused_with_the_cause() {
    for (fault, cause) in [("no-locks", "refuses both flock"), ("fail-rename", "renaming over an open file")]
    {
        for folder in [Folder::new(), Folder::with(LOG, log_after("", "SET a 1"))] {
            let before = folder.names();
            assert_contains(&folder.spawn_with_faults("", &[fault]).refusal(), cause);
            assert_eq!(folder.names(), before);
        }
        let folder = Folder::new();
        let server = folder.spawn_with_faults("--appendonly no", &[fault]).ready();
        assert_contains(&server.client().run("CONFIG SET appendonly yes"), cause);
        assert_eq!(server.client().run("SAVE") == "OK", fault == "no-locks");
    }
    let refusal = Folder::new().spawn_with_faults("--appendonly no --save 1 1", &["fail-sync"]).refusal();
    assert_contains(&refusal, "syncing the folder");
}

#[test]
fn a_snapshot_that_cannot_be_read_does_not_keep_the_log_from_loading() {
    let folder = Folder::with(LOG, log_after("", "SET a 1"));
    symlink("unmounted/dump.rdb", folder.path(DUMP)).unwrap();
    let server = folder.start("");
    assert_eq!(server.client().run("GET a"), "1");
    assert_contains(&server.warnings()[0], "dump.rdb cannot be read");
}
