//! Damage that is found while the server runs costs nothing.

use std::fs::OpenOptions;
use std::os::unix::fs::FileExt;

use crate::support::{Client, Folder, assert_contains, position_of, wait_until};

const LOG: &str = "appendonly.aof";
const DUMP: &str = "dump.rdb";

fn flip_in_place(folder: &Folder, name: &str, text: &str) {
    let offset = position_of(&folder.read(name), text) as u64;
    let file = OpenOptions::new().write(true).open(folder.path(name)).unwrap();
    file.write_all_at(&[text.as_bytes()[0] ^ 1], offset).unwrap();
}

fn await_passes(client: &mut Client, count: u64) {
    let wanted = client.figure("aof_scrubs") + count;
    wait_until("the files are scrubbed", || client.figure("aof_scrubs") >= wanted);
}

#[test]
fn a_flipped_bit_in_any_part_of_either_file_is_found_kept_and_healed() {
    let places = [(LOG, "in-base"), (LOG, "in-batch"), (DUMP, "in-base"), (DUMP, "REDIS")];
    let heal = |checksum: &str, (name, text): (&str, &str)| {
        let folder = Folder::new();
        let server = folder.start(&format!("--aof-checksum {checksum}"));
        let mut client = server.client();
        client.run_all("SET a in-base");
        client.rewrite();
        client.run_all("SET b in-batch; WAITAOF 1 0 0; SAVE");
        flip_in_place(&folder, name, text);
        client.run_all("CONFIG SET aof-scrub-interval 1");
        client.await_info("set_aside_files", "1");
        await_passes(&mut client, 1);
        assert_eq!(client.figure("aof_scrub_mismatches"), 1);
        assert_contains(&server.warnings()[0], &format!("{name} is damaged on the disk"));
        server.kill();

        let kept = folder.set_aside(&format!("{name}.damaged-"));
        assert!(memchr::memmem::find(&kept, text.as_bytes()).is_none());
        let healed = Folder::with(DUMP, folder.read(name));
        assert_eq!(healed.start("--appendonly no").client().run("MGET a b"), "[in-base in-batch]");
    };
    std::thread::scope(|scope| {
        for checksum in ["yes", "no"] {
            for place in places {
                scope.spawn(move || heal(checksum, place));
            }
        }
    });
}

#[test]
fn a_plain_base_of_commands_is_scrubbed_too() {
    let folder = Folder::new();
    let server = folder.start("--aof-use-rdb-preamble no --aof-scrub-interval 1");
    let mut client = server.client();
    client.fill(300);
    client.rewrite();
    flip_in_place(&folder, LOG, "key:");
    client.await_info("aof_scrub_mismatches", "1");
}

#[test]
fn a_sector_that_cannot_be_read_is_damage() {
    let folder = Folder::new();
    let server = folder.start("--aof-checksum yes --aof-scrub-interval 1");
    let mut client = server.client();
    client.fill(300);
    server.fault("bad-sector");
    client.await_info("set_aside_files", "1");
    assert_contains(&server.warnings()[0], "cannot be read");
}

#[test]
fn whole_files_raise_no_alarm_under_writes_rewrites_saves_and_changes_of_form() {
    let folder = Folder::new();
    let server = folder.start("--aof-scrub-interval 1 --aof-timestamp-enabled yes");
    let mut client = server.client();
    let mut random = fastrand::Rng::with_seed(1);
    wait_until("the files are scrubbed", || {
        client.fill(200);
        let switch = ["yes", "no"][random.usize(..2)];
        match random.u8(..12) {
            0 => _ = client.run("BGREWRITEAOF"),
            1 => _ = client.run("BGSAVE"),
            2 => client.run_all(&format!("CONFIG SET aof-checksum {switch}")),
            3 => client.run_all(&format!("CONFIG SET aof-use-rdb-preamble {switch} rdbchecksum {switch}")),
            _ => {}
        }
        client.figure("aof_scrubs") >= 3
    });
    assert_eq!((client.figure("aof_scrub_mismatches"), server.warnings()), (0, Vec::new()));
}

#[test]
fn an_interval_of_zero_is_never_and_damage_that_was_found_is_healed_before_a_stop() {
    let folder = Folder::new();
    let server = folder.start("--aof-checksum yes --aof-scrub-interval 0");
    let mut client = server.client();
    client.run_all("SET a precious; SET b 1");
    flip_in_place(&folder, LOG, "precious");
    wait_until("more than a second has passed", || client.figure("uptime_in_seconds") >= 2);
    assert_eq!(client.figure("aof_scrubs"), 0);

    server.fault("fail-fork");
    client.run_all("CONFIG SET aof-scrub-interval 1");
    client.await_info("aof_scrub_mismatches", "1");
    server.stop();
    assert_eq!(folder.start("").client().run("GET a"), "precious");
}
