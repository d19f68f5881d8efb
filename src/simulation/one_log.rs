//! One log, through appends, syncs, rewrites and faults.
//!
//! After each crash, recovery must give a state from the history, at or after the last that was promised.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use super::disk::{INJECTED, SimulatedDisk, Site};
use super::life::{History, Life, digest_of};
use super::process::{POLICIES, Process};
use super::{setting, small_config};
use crate::command::Store;
use crate::command::testing::run;
use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::persistence::Refusal;
use crate::rdb;

const LIVES: usize = 4;
const STRANGER: &[u8] = b"someone else's file";

impl History {
    fn accept(&mut self, recovered: &Store) -> Result<(), String> {
        let digest = digest_of(&recovered.keyspace);
        let index = self
            .states
            .iter()
            .position(|&state| state == digest)
            .ok_or("the data is no prefix of the history")?;
        if index < self.floors.0 {
            return Err(format!("recovered state {index}, though {} was promised", self.floors.0));
        }
        // Clients will now see this state, so it may not be taken back either.
        self.states.truncate(index + 1);
        self.floors = (index, index);
        Ok(())
    }

    fn check_snapshot(&self, disk: &SimulatedDisk) -> Result<(), String> {
        let load = |bytes: &[u8]| {
            let mut keyspace = Keyspace::new(2);
            rdb::load(bytes, &mut keyspace, |_| ControlFlow::Continue(()))
                .map(|_| digest_of(&keyspace))
                .map_err(|error| error.to_string())
        };
        let found = disk.world().contents("dump.rdb").map(load).transpose()?;
        if self.snapshots.contains(&found) {
            Ok(())
        } else {
            Err("the snapshot is not the last one saved".into())
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Schedule {
    pub seed: u64,
    /// The disk call at which the first life ends, instead of a random one.
    pub first_death: Option<u64>,
    pub disabled_sync: Option<Site>,
}

#[derive(Default)]
pub struct Seen {
    first_life_calls: u64,
    pub sync_sites: BTreeSet<Site>,
}

impl Schedule {
    pub fn run(self) -> Result<Seen, String> {
        let mut random = fastrand::Rng::with_seed(self.seed);
        let disk = SimulatedDisk::new(self.seed);
        let mut config = small_config();
        let mut history = History::new();
        let keeps_order = random.u8(..3) == 0;
        let mut seen = Seen::default();
        disk.world().keeps_order = keeps_order;
        disk.world().disabled_sync = self.disabled_sync;
        let beginning = random.u8(..6);
        match beginning {
            0 => plant_snapshot(&disk, &mut history),
            1 => {
                disk.world().plant("appendonly.aof", STRANGER);
                history.has_log = false;
            }
            _ => {}
        }
        for number in 0..=LIVES {
            config.fsync = POLICIES[random.usize(..4)];
            config.checksum = !keeps_order || random.bool();
            config.preamble = random.bool();
            config.timestamps = random.bool();
            config.keep_replaced.0 = random.i64(0..2);
            let sickness = [0, 0, 0, 30][random.usize(..4)];
            let lifetime = random.u64(1..if number % 2 == 0 { 400 } else { 160 });
            let mut world = disk.world();
            (world.sickness, world.dies_at) = match number {
                0 => (sickness, self.first_death.unwrap_or(lifetime)),
                LIVES => (0, u64::MAX),
                _ => (sickness, world.calls + lifetime),
            };
            drop(world);
            let mut fate = random.fork();
            let steps = if number == LIVES { 0 } else { 120 };
            match live(&disk, &config, &mut history, &mut fate, steps) {
                // A plain log that lost its first bytes looks like a checksummed one that was wiped.
                // Only the operator knows which it is, and follows the advice.
                Err(refusal) if keeps_order && refusal.ends_with("start once with aof-checksum no.") => {
                    config.checksum = false;
                    live(&disk, &config, &mut history, &mut fate, steps)?;
                }
                outcome => outcome?,
            }
            seen.first_life_calls = if number == 0 { disk.world().calls } else { seen.first_life_calls };
            if random.bool() {
                disk.world().cut_power();
                history.floors.0 = history.floors.1;
                if beginning == 1 && !disk.world().keeps(STRANGER) {
                    return Err("a file that was in the way is lost".into());
                }
            }
            history.check_snapshot(&disk)?;
            if disk.world().lost_bytes {
                return Err("a tail was cut before its copy was safe".into());
            } else if !history.has_log {
                break;
            }
        }
        seen.sync_sites = std::mem::take(&mut disk.world().sync_sites);
        Ok(seen)
    }

    #[track_caller]
    fn must_hold(self) -> Seen {
        self.run().unwrap_or_else(|broken| {
            panic!("seed {}, first death {:?}: {broken}", self.seed, self.first_death)
        })
    }
}

fn plant_snapshot(disk: &SimulatedDisk, history: &mut History) {
    let mut store = Store::new(2);
    let mut bytes = Vec::new();
    run(&mut store, "SET precious 1");
    rdb::save(&store.keyspace, &mut bytes, &rdb::Options::default(), || ()).unwrap();
    disk.world().plant("dump.rdb", &bytes);
    history.states = vec![digest_of(&store.keyspace)];
    history.snapshots = vec![Some(history.states[0])];
}

fn live(
    disk: &SimulatedDisk,
    config: &Config,
    history: &mut History,
    random: &mut fastrand::Rng,
    steps: usize,
) -> Result<(), String> {
    disk.world().guards_cuts = true;
    let started = match history.has_log {
        true => Process::start(disk, config),
        false => {
            let mut process = Process::new(disk, config);
            process.log.enable().map(|()| process).map_err(Refusal::Io)
        }
    };
    disk.world().guards_cuts = false;
    let process = match started {
        Ok(_) if disk.world().is_dead() => return Ok(()),
        Ok(process) => process,
        Err(refusal) if refusal.to_string().contains(INJECTED) => return Ok(()),
        Err(refusal) => return Err(format!("it refused to start: {refusal}")),
    };
    history.accept(&process.store)?;
    let mut life = Life::new(disk, process, history);
    for _ in (0..steps).take_while(|_| !disk.world().is_dead()) {
        life.step(random);
    }
    match random.u8(..3) {
        0 => life.heal()?,
        1 => life.stop(),
        _ => {}
    }
    // Nothing that the process does while it is dropped may reach the disk.
    disk.world().dies_at = 0;
    Ok(())
}

#[test]
fn recovery_gives_a_prefix_with_every_promised_write() {
    let first = setting("AOFD_SEED", 0);
    for seed in first..first + setting("AOFD_SCHEDULES", 2000) {
        drop(Schedule { seed, ..Schedule::default() }.must_hold());
    }
}

#[test]
fn a_failed_write_and_its_retry_are_not_mixed_across_a_change_of_form() {
    Schedule { seed: 400, first_death: Some(99), disabled_sync: None }.must_hold();
}

#[test]
fn a_crash_at_any_one_step_is_survived() {
    let mut schedules = 0;
    let mut seed = setting("AOFD_SEED", 0);
    while schedules < setting("AOFD_SCHEDULES", 2000) / 2 {
        let calls =
            Schedule { seed, first_death: Some(u64::MAX), disabled_sync: None }.must_hold().first_life_calls;
        for call in 1..=calls {
            drop(Schedule { seed, first_death: Some(call), disabled_sync: None }.must_hold())
        }
        schedules += calls;
        seed += 1;
    }
}
