//! Whatever the commands, the data is the same after a rewrite, a snapshot or a kill.

use std::collections::{BTreeMap, BTreeSet};

use super::coverage::{has_flag, is_listed, table};
use super::differential::differences;
use super::workload::{Workload, send};
use crate::support::{Client, Folder, Raw, Server, setting};

const STEPS: usize = 150;
/// Each pairing of rewrite form and checksums meets each thing that a round can do.
const ROUNDS: u64 = 16;
const MOST_ROUNDS: u64 = 200;

#[track_caller]
pub fn assert_holds(server: &Server, expected: &BTreeMap<String, String>, exact_expiry: bool, what: &str) {
    let found = differences(expected, &server.client().contents(exact_expiry));
    assert!(found.is_empty(), "{what}: {found:#?}");
}

/// Runs the workload, and crosses off the write commands that are seen to change something.
struct Driver {
    workload: Workload,
    unproven: BTreeSet<String>,
}

impl Driver {
    fn run(&mut self, raw: &mut Raw, admin: &mut Client, steps: usize) {
        let mut changes = || {
            let info = admin.run("INFO persistence");
            let figure = info.lines().find_map(|line| line.strip_prefix("rdb_changes_since_last_save:"));
            figure.unwrap().parse::<u64>().unwrap()
        };
        for _ in 0..steps {
            // One at a time, so that a change is put down to its own command. A queued one shows none.
            for command in self.workload.step(raw) {
                let watched = command.table_names().into_iter().find(|name| self.unproven.contains(name));
                let before = watched.as_ref().map(|_| changes());
                send(raw, &[command]);
                if let Some(name) = watched.filter(|_| Some(changes()) > before) {
                    self.unproven.remove(&name);
                }
            }
        }
    }
}

#[test]
fn every_write_command_survives_rewrites_snapshots_and_kills() {
    let folder = Folder::new();
    let seed = setting("AOFD_SEED", 1);
    let mut server = folder.start("");
    // A command that the workload leaves out must give its reason in the list.
    let writes = table(&mut server.raw())
        .into_iter()
        .filter(|(name, command)| has_flag(command, "write") && !is_listed(name));
    let mut driver =
        Driver { workload: Workload::new(seed), unproven: writes.map(|(name, _)| name).collect() };
    let mut round = 0;
    let mut most_keys = 0;
    while round < setting("AOFD_ROUNDS", ROUNDS) || !driver.unproven.is_empty() {
        assert!(
            round < setting("AOFD_ROUNDS", 0) + MOST_ROUNDS,
            "these never changed anything: {:?}",
            driver.unproven
        );
        let mut raw = server.raw();
        let mut admin = server.client();
        let what = format!("seed {seed}, round {round}");
        driver.run(&mut raw, &mut admin, STEPS);
        match round % 4 {
            0 => admin.rewrite(),
            1 => {
                admin.await_background();
                server.fault("hold-child");
                admin.run_all("BGREWRITEAOF");
                driver.run(&mut raw, &mut admin, STEPS);
                assert_eq!(admin.info("aof_rewrite_in_progress"), "1");
                server.mend("hold-child");
                driver.run(&mut raw, &mut admin, STEPS);
                admin.await_background();
                assert_eq!(admin.info("aof_last_bgrewrite_status"), "ok");
            }
            2 => {
                admin.await_background();
                admin.run_all(if round % 8 == 2 { "SAVE" } else { "BGSAVE" });
                admin.await_background();
                let copy = Folder::with("dump.rdb", folder.read("dump.rdb"));
                assert_holds(&copy.start("--appendonly no"), &admin.contents(true), true, &what);
            }
            _ => driver.run(&mut raw, &mut admin, STEPS),
        }
        driver.run(&mut raw, &mut admin, STEPS);
        let expected = admin.contents(true);
        server.kill();
        round += 1;
        let [preamble, checksum] = [4, 8].map(|bit| if round & bit == 0 { "yes" } else { "no" });
        server = folder.start(&format!("--aof-use-rdb-preamble {preamble} --aof-checksum {checksum}"));
        assert_holds(&server, &expected, true, &what);
        most_keys = most_keys.max(expected.len());
    }
    assert!(most_keys > 30, "the workload left only {most_keys} keys");
}
