//! The whole folder: saves, rewrites, switching the log on and off, imports, restores and repairs.
//!
//! Three things must hold:
//!
//! - A start loads every write that was promised, unless the operator has meddled since.
//! - A write that was ever promised, saved or put in the folder is still in some file there.
//! - With nothing but restarts, kills, saves and rewrites, no file is set aside without need.

use std::collections::BTreeSet;
use std::time::Duration;

use super::disk::{INJECTED, SimulatedDisk, Site};
use super::operator::{LOG, MANIFEST, Operator, SNAPSHOT};
use super::process::{POLICIES, Process};
use super::writes::{self, Writes};
use super::{setting, small_config};
use crate::aof::fields;
use crate::command::Position;
use crate::config::Config;
use crate::history::SetAside;
use crate::persistence::Refusal;

const LIVES: usize = 6;
const STEPS: usize = 60;

#[derive(Default)]
struct Ledger {
    next_write: u32,
    /// What a start must load after kill -9, and after a power cut.
    safe: Writes,
    durable: Writes,
    /// What some file must have, whatever happens.
    precious: Writes,
    /// The operator has changed the files since the last start, so they may be refused.
    has_meddled: bool,
    /// aofd-check has called the log valid since.
    is_vouched_for: bool,
}

impl Ledger {
    fn promise_durable(&mut self, writes: &Writes) {
        self.safe.extend(writes);
        self.durable.extend(writes);
        self.precious.extend(writes);
    }

    /// The operator decides what loads now. What they overwrote is their own doing, and what they
    /// brought is precious.
    fn note_meddling(&mut self, before: &Writes, after: &Writes) {
        self.precious.retain(|write| after.contains(write));
        self.precious.extend(after.difference(before));
        self.withdraw_promises();
    }

    fn withdraw_promises(&mut self) {
        self.safe.clear();
        self.durable.clear();
        self.has_meddled = true;
        self.is_vouched_for = false;
    }
}

struct Schedule {
    disk: SimulatedDisk,
    random: fastrand::Rng,
    config: Config,
    operator: Operator,
    ledger: Ledger,
    /// No faults, no power cuts, no switching and no operator.
    is_ordinary: bool,
}

/// Returns the places from which it synced.
pub fn run(seed: u64, disabled_sync: Option<Site>) -> Result<BTreeSet<Site>, String> {
    let mut random = fastrand::Rng::with_seed(!seed);
    let disk = SimulatedDisk::new(seed);
    disk.world().keeps_order = random.u8(..3) == 0;
    disk.world().disabled_sync = disabled_sync;
    let mut schedule = Schedule {
        is_ordinary: random.u8(..5) == 0,
        config: Config { append_only: random.u8(..4) > 0, ..small_config() },
        operator: Operator::default(),
        ledger: Ledger::default(),
        disk,
        random,
    };
    if !schedule.is_ordinary && schedule.random.u8(..4) == 0 {
        schedule.operator.plant_parts(&schedule.disk);
        let planted = writes::in_folder(&schedule.disk.world());
        schedule.ledger.promise_durable(&planted);
    }
    for number in 0..=LIVES {
        schedule.live(number == LIVES).map_err(|broken| format!("in life {number}: {broken}"))?;
    }
    Ok(std::mem::take(&mut schedule.disk.world().sync_sites))
}

impl Schedule {
    fn live(&mut self, is_last: bool) -> Result<(), String> {
        self.configure();
        self.set_fate(is_last);
        if let Some(process) = self.start()? {
            let loaded = writes::in_keyspace(&process.store.keyspace);
            if let Some(lost) = self.ledger.safe.difference(&loaded).next() {
                return Err(format!("write {lost} was promised, and is not loaded"));
            }
            let world = self.disk.world();
            let has_parts = world.contents(MANIFEST).is_none() && world.has_durable_name(MANIFEST);
            if self.config.append_only && world.sickness == 0 && has_parts {
                return Err("after a power cut, Redis would load the parts that were imported".into());
            }
            drop(world);
            self.ledger.has_meddled = false;
            if is_last {
                return self.check_set_aside(&loaded);
            }
            let mut life = Life { process, loaded, made: Vec::new(), schedule: self };
            life.run();
            // Nothing that the process does while it is dropped may reach the disk.
            life.schedule.disk.world().dies_at = 0;
        }
        self.crash()?;
        if !self.is_ordinary {
            self.between_lives()?;
        }
        Ok(())
    }

    fn configure(&mut self) {
        let config = &mut self.config;
        let random = &mut self.random;
        config.fsync = POLICIES[random.usize(..4)];
        config.checksum = !self.disk.world().keeps_order || (!self.is_ordinary && random.u8(..4) == 0);
        config.preamble = random.bool();
        config.keep_replaced.0 = random.i64(0..3);
        if !self.is_ordinary && random.u8(..4) == 0 {
            config.append_only ^= true;
            // That is a choice of Redis's snapshot over the log.
            let is_foreign = |bytes: &[u8]| memchr::memmem::find(bytes, fields::MARK.as_bytes()).is_none();
            if !config.append_only && self.disk.world().contents(SNAPSHOT).is_some_and(is_foreign) {
                self.ledger.withdraw_promises();
            }
        }
    }

    fn set_fate(&mut self, is_spared: bool) {
        let mut world = self.disk.world();
        let is_sick = !is_spared && !self.is_ordinary && self.random.u8(..5) == 0;
        world.sickness = if is_sick { 40 } else { 0 };
        let lifetime = [80, 400, 2000][self.random.usize(..3)];
        world.dies_at = if is_spared { u64::MAX } else { world.calls + self.random.u64(1..lifetime) };
    }

    /// Follows the advice of each refusal. `None` if the process died, or met a failing disk.
    fn start(&mut self) -> Result<Option<Process>, String> {
        for _ in 0..5 {
            let refusal = match Process::start(&self.disk, &self.config) {
                _ if self.disk.world().is_dead() => return Ok(None),
                Ok(process) => return Ok(Some(process)),
                Err(refusal) => refusal,
            };
            let text = refusal.to_string();
            if text.contains(INJECTED) {
                return Ok(None);
            } else if text.contains("start with --appendonly yes") && !self.is_ordinary {
                self.config.append_only = true;
            } else if text.ends_with("start once with aof-checksum no.") && self.disk.world().keeps_order {
                self.config.checksum = false;
            } else if self.has_lost_its_first_header(&text) {
                self.operator.fix(&self.disk);
            } else if text.contains("cannot tell which is current") && self.ledger.has_meddled {
                self.operator.move_away(&self.disk, "appendonlydir");
            } else if let (Refusal::Data(_), true) = (refusal, self.ledger.has_meddled) {
                let is_of_log = text.starts_with(LOG);
                if is_of_log && self.ledger.is_vouched_for {
                    return Err(format!("aofd-check called valid what the server refuses: {text}"));
                }
                self.operator.move_away(&self.disk, if is_of_log { LOG } else { SNAPSHOT });
            } else {
                return Err(format!("it refused to start: {text}"));
            }
        }
        Err("no advice helps it to start".into())
    }

    /// Until a header of it is synced, a log that takes up checksums is judged as a plain one, to which a
    /// hole is damage.
    fn has_lost_its_first_header(&self, refusal: &str) -> bool {
        let offset =
            refusal.split_once(" at byte ").and_then(|(_, rest)| rest.split_once(',')?.0.parse().ok());
        let world = self.disk.world();
        let before = offset.and_then(|offset: usize| world.contents(LOG)?.get(..offset));
        let is_plain = before.is_some_and(|before| memchr::memmem::find(before, b"#AOF").is_none());
        is_plain && refusal.starts_with(LOG) && !world.keeps_order && !self.ledger.has_meddled
    }

    fn crash(&mut self) -> Result<(), String> {
        if !self.is_ordinary && self.random.bool() {
            self.cut_power();
        }
        self.check_precious()
    }

    fn cut_power(&mut self) {
        self.disk.world().cut_power();
        self.ledger.safe = self.ledger.durable.clone();
    }

    fn check_precious(&self) -> Result<(), String> {
        let world = self.disk.world();
        match self.ledger.precious.difference(&writes::in_folder(&world)).next() {
            Some(lost) => Err(format!("the only copy of write {lost} was destroyed")),
            None => Ok(()),
        }
    }

    fn between_lives(&mut self) -> Result<(), String> {
        if self.random.bool() {
            self.operator.take_backups(&self.disk);
        }
        if self.random.u8(..3) == 0 {
            self.cut_power();
            self.check_precious()?;
            let before = writes::in_folder(&self.disk.world());
            self.operator.meddle(&self.disk, &mut self.random);
            self.ledger.note_meddling(&before, &writes::in_folder(&self.disk.world()));
        }
        if self.random.u8(..4) == 0 {
            self.ledger.withdraw_promises();
            self.set_fate(false);
            let is_valid = self.operator.repair(&self.disk, &mut self.random);
            self.disk.world().dies_at = 0;
            self.crash()?;
            self.ledger.is_vouched_for = is_valid && self.disk.world().is_durable(LOG);
        }
        Ok(())
    }

    fn check_set_aside(&self, loaded: &Writes) -> Result<(), String> {
        let world = self.disk.world();
        let is_aside =
            |name: &str| [".ahead-", ".diverged-", ".found-"].iter().any(|label| name.contains(label));
        let is_needless =
            |(name, bytes): &(&str, &[u8])| is_aside(name) && writes::in_bytes(bytes).is_subset(loaded);
        match world.files().find(is_needless).filter(|_| self.is_ordinary) {
            Some((name, _)) => Err(format!("{name} was set aside without need")),
            None => Ok(()),
        }
    }
}

struct Life<'a> {
    schedule: &'a mut Schedule,
    process: Process,
    loaded: Writes,
    made: Vec<(Position, u32)>,
}

impl Life<'_> {
    fn is_dead(&self) -> bool {
        self.schedule.disk.world().is_dead()
    }

    fn run(&mut self) {
        let mut random = self.schedule.random.fork();
        for _ in 0..STEPS {
            self.note_promises();
            if self.is_dead() {
                return;
            }
            self.step(&mut random);
        }
        if random.bool() && self.process.stop().is_ok() {
            self.note_promises();
            if random.bool() {
                self.save();
            }
        }
    }

    fn step(&mut self, random: &mut fastrand::Rng) {
        let process = &mut self.process;
        match random.u8(..44) {
            0..8 => self.write(),
            8..18 => process.turn(random.bool()),
            18..26 => process.run_a_job(random),
            26..28 => process.run_every_job(),
            28..32 => process.tick(Duration::from_millis(random.u64(..1200))),
            32..34 if process.log.is_enabled() || !self.schedule.is_ordinary => process.fork(),
            34..38 => process.reap(random.u8(..8) == 0),
            38..41 => self.save(),
            _ if self.schedule.is_ordinary => {}
            41 => {
                if let Some(file) = process.log.written().and_then(|written| written.file.upgrade()) {
                    process.log.distrust(&file);
                }
            }
            _ if process.log.is_enabled() => process.switch_off(),
            _ => _ = process.log.enable(),
        }
    }

    fn write(&mut self) {
        if self.process.takes_writes() {
            let number = self.schedule.ledger.next_write;
            self.schedule.ledger.next_write += 1;
            writes::make(&mut self.process.store, number);
            self.made.push((self.process.store.effects.latest(), number));
        }
    }

    fn writes_up_to(&self, position: Position) -> Writes {
        let made = self.made.iter().filter(|made| made.0 <= position).map(|made| made.1);
        made.chain(self.loaded.iter().copied()).collect()
    }

    fn note_promises(&mut self) {
        let log = &self.process.log;
        if self.is_dead() || !log.is_established() || log.fault().is_some() || !log.can_sync(log.safe()) {
            return;
        }
        let safe = self.writes_up_to(log.safe());
        let synced = self.writes_up_to(log.synced());
        self.schedule.ledger.safe.extend(safe);
        self.schedule.ledger.promise_durable(&synced);
    }

    fn save(&mut self) {
        if self.process.save().is_err() || self.is_dead() {
            return;
        }
        let saved = writes::in_keyspace(&self.process.store.keyspace);
        // While there is a log, or one is being made, it decides what loads.
        if self.process.log.wants_effects() {
            self.schedule.ledger.precious.extend(saved);
        } else {
            self.schedule.ledger.promise_durable(&saved);
        }
    }
}

#[test]
fn no_promised_write_is_lost_and_no_only_copy_is_destroyed() {
    let first = setting("AOFD_SEED", 0);
    let failure = |seed| run(seed, None).err().map(|broken| format!("seed {seed}, {broken}"));
    let failures: Vec<_> =
        (first..first + setting("AOFD_SCHEDULES", 1000)).filter_map(failure).take(10).collect();
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn without_the_rule_an_only_copy_is_destroyed() {
    SetAside::switch_off_on_this_thread();
    let broken = (0..100).find_map(|seed| run(seed, None).err());
    assert!(broken.as_ref().is_some_and(|broken| broken.contains("the only copy")), "{broken:?}");
}

#[test]
fn rare_schedules_hold() {
    // A log left with a failed write, or with unsynced pages; a crash between keeping a log and replacing
    // it; a first header that a power cut took; a link that was made, and reported as failed; a start with
    // the log off, beside one that ends in space.
    for seed in [7148, 19579, 23802, 88028, 1205, 8915, 43799] {
        run(seed, None).unwrap_or_else(|broken| panic!("seed {seed}, {broken}"));
    }
}
