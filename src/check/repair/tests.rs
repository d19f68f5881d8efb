//! Each repair, on random logs, against a model of what it should leave.
//!
//! The model is the list of the writes that were made, each with its database, its time and its bytes.
//! It knows nothing of the tool: it runs the writes that should be kept on a fresh store.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::Edit;
use crate::check::examine_at;
use crate::command::Store;
use crate::command::testing::run_in_group;
use crate::config::Config;
use crate::keyspace::{Keyspace, UnixMillis};
use crate::os::disk::Place;
use crate::rdb;
use crate::simulation::disk::SimulatedDisk;
use crate::simulation::process::Process;
use crate::simulation::{setting, small_config};

const LOG: &str = "appendonly.aof";

/// One command or one transaction, which is one batch of the log.
struct Unit {
    writes: Vec<(u32, String)>,
    time: i64,
    /// Empty if it is in the base.
    bytes: Range<usize>,
}

struct Sample {
    config: Config,
    log: Vec<u8>,
    units: Vec<Unit>,
    base_time: Option<i64>,
}

fn random_write(number: usize, random: &mut fastrand::Rng) -> (u32, String) {
    // Each has its number in it, by which it is found in the log.
    let line = match random.u8(..4) {
        0 => format!("SET text <{number}>"),
        1 => format!("APPEND text <{number}>"),
        2 => format!("RPUSH list <{number}>"),
        _ => format!("HINCRBY hash <{number}> 1"),
    };
    (random.u32(..2), line)
}

fn run(store: &mut Store, (db, line): &(u32, String)) {
    store.selected = store.keyspace.index_of(*db).unwrap();
    run_in_group(store, line);
}

fn digest_of(keyspace: &Keyspace) -> u64 {
    rdb::digest(keyspace, UnixMillis(0))
}

fn model<'a>(writes: impl Iterator<Item = &'a (u32, String)>) -> Store {
    let mut store = Store::new(2);
    for write in writes {
        run(&mut store, write);
    }
    store
}

impl Sample {
    fn new(checksum: bool, random: &mut fastrand::Rng) -> Self {
        let config = Config { checksum, timestamps: true, preamble: random.bool(), ..small_config() };
        let disk = SimulatedDisk::new(0);
        let mut process = Process::start(&disk, &config).unwrap();
        // Well behind the real clock, as a log's times are.
        process.now.wall.0 -= 100_000_000;
        let len = || disk.world().contents(LOG).unwrap().len();
        let mut units = Vec::<Unit>::new();
        let mut number = 0;
        let mut base_time = None;
        let rewrite_after = random.usize(..12);
        for index in 0..random.usize(8..16) {
            process.now.wall.0 += random.i64(0..3) * 1000;
            let mut writes = Vec::new();
            for _ in 0..[1, 1, 3][random.usize(..3)] {
                number += 1;
                writes.push(random_write(number, random));
                run(&mut process.store, writes.last().unwrap());
            }
            process.store.effects.end_group();
            let start = len();
            process.flush();
            units.push(Unit { writes, time: process.now.wall.seconds(), bytes: start..len() });
            if index == rewrite_after && index < 5 {
                process.fork();
                process.reap(false);
                while process.log.is_rewriting() {
                    process.turn(true);
                    process.run_every_job();
                }
                for unit in &mut units {
                    unit.bytes = 0..0;
                }
                base_time = Some(process.now.wall.seconds());
            }
            process.tick(Duration::ZERO);
        }
        process.stop().unwrap();
        let log = disk.world().contents(LOG).unwrap().to_vec();
        Self { config, log, units, base_time }
    }

    fn writes(&self, is_kept: impl Fn(&Unit) -> bool) -> impl Iterator<Item = &(u32, String)> {
        self.units.iter().filter(move |unit| is_kept(unit)).flat_map(|unit| &unit.writes)
    }

    fn logged_unit(&self, random: &mut fastrand::Rng) -> &Unit {
        random.choice(self.units.iter().filter(|unit| !unit.bytes.is_empty()).collect::<Vec<_>>()).unwrap()
    }

    /// Where the command starts.
    fn offset_of(&self, (_, line): &(u32, String)) -> usize {
        let number = line.split(' ').find(|word| word.starts_with('<')).unwrap();
        memchr::memmem::rfind(&self.log[..memchr::memmem::find(&self.log, number.as_bytes()).unwrap()], b"*")
            .unwrap()
    }

    /// Repairs `log`, which must then be valid, load strictly as `expected`, and have its original kept.
    /// A dry run must say the same and change nothing.
    #[track_caller]
    fn assert_repairs_to(&self, log: &[u8], edit: Edit, expected: &Store, seed: u64) {
        let disk = SimulatedDisk::new(0);
        disk.world().plant(LOG, log);
        let place = Place { disk: Arc::new(disk.clone()), name: LOG.into() };
        let mut edit = Edit { dry_run: true, yes: true, ..edit };
        let (_, dry) =
            examine_at(place.clone(), &edit, 2).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        assert_eq!(disk.world().files().collect::<Vec<_>>(), [(LOG, log)], "seed {seed}");

        edit.dry_run = false;
        let (is_valid, report) = examine_at(place.clone(), &edit, 2).unwrap();
        assert!(is_valid && examine_at(place, &Edit::default(), 2).unwrap().0, "seed {seed}: {report}");
        assert_eq!(dry["repair"]["writes_removed"], report["repair"]["writes_removed"], "seed {seed}");
        let is_kept =
            |(name, bytes): (&str, &[u8])| bytes == log || (name.contains(".tail-") && log.ends_with(bytes));
        let is_clean_cut = report["repair"]["truncated_at"] == log.len();
        assert!(disk.world().files().any(is_kept) || is_clean_cut, "seed {seed}");

        let strict = Config { load_truncated: false, ..self.config.clone() };
        let started = Process::start(&disk, &strict).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        assert_eq!(
            digest_of(&started.store.keyspace),
            digest_of(&expected.keyspace),
            "seed {seed}: {report}"
        );
    }
}

fn for_each_seed(check: impl Fn(u64, &mut fastrand::Rng)) {
    let first = setting("AOFD_SEED", 0);
    for seed in first..first + setting("AOFD_REPAIRS", 100) {
        check(seed, &mut fastrand::Rng::with_seed(seed));
    }
}

#[test]
fn a_drop_removes_those_writes_and_no_others() {
    for_each_seed(|seed, random| {
        let sample = Sample::new(random.bool(), random);
        let mut pick = || {
            let unit = sample.logged_unit(random);
            random.choice(&unit.writes).unwrap()
        };
        let dropped = BTreeSet::from([pick(), pick()]);
        let drop = dropped.iter().map(|write| sample.offset_of(write) as u64).collect();
        let expected = model(sample.writes(|_| true).filter(|write| !dropped.contains(write)));
        sample.assert_repairs_to(&sample.log, Edit { drop, ..Edit::default() }, &expected, seed);
    });
}

#[test]
fn a_truncation_keeps_exactly_the_writes_up_to_its_time() {
    for_each_seed(|seed, random| {
        let mut sample = Sample::new(random.bool(), random);
        // A preamble has the real time, which is after all of these.
        while sample.base_time.is_some() && sample.config.preamble {
            sample = Sample::new(random.bool(), random);
        }
        let time = sample.logged_unit(random).time;
        let expected = model(sample.writes(|unit| unit.time <= time));
        let edit = Edit { truncate_to_timestamp: Some(time), ..Edit::default() };
        sample.assert_repairs_to(&sample.log, edit, &expected, seed);
    });
}

#[test]
fn salvage_loses_only_the_damaged_batch_and_fix_keeps_only_what_is_before_it() {
    for_each_seed(|seed, random| {
        let sample = Sample::new(true, random);
        let hurt = sample.logged_unit(random).bytes.clone();
        let mut log = sample.log.clone();
        let at = random.usize(hurt.clone());
        match random.u8(..3) {
            0 => log[at] ^= 1 << random.u8(..8),
            1 => log[at..hurt.end].fill(0),
            _ => _ = log.remove(at),
        }
        // A byte that is dropped from a run of like ones may as well be the next batch's.
        if log[..hurt.end.min(log.len())] == sample.log[..hurt.end.min(log.len())] {
            return;
        }
        let salvaged = model(sample.writes(|unit| unit.bytes != hurt));
        sample.assert_repairs_to(&log, Edit { salvage: true, ..Edit::default() }, &salvaged, seed);
        let fixed = model(sample.writes(|unit| unit.bytes.end <= hurt.start));
        sample.assert_repairs_to(&log, Edit { fix: true, ..Edit::default() }, &fixed, seed);
    });
}

#[test]
fn any_repair_of_a_log_that_was_cut_keeps_the_whole_batches() {
    for_each_seed(|seed, random| {
        let sample = Sample::new(random.bool(), random);
        let len = sample.offset_of(&sample.logged_unit(random).writes[0]) + 1;
        let expected = model(sample.writes(|unit| unit.bytes.end <= len));
        for edit in [Edit { fix: true, ..Edit::default() }, Edit { salvage: true, ..Edit::default() }] {
            sample.assert_repairs_to(&sample.log[..len], edit, &expected, seed);
        }
    });
}

#[test]
fn salvage_puts_any_one_flipped_bit_of_a_preamble_right() {
    for_each_seed(|seed, random| {
        let mut sample = Sample::new(random.bool(), random);
        while !sample.log.starts_with(b"REDIS") {
            sample = Sample::new(random.bool(), random);
        }
        let base = rdb::load(&sample.log[..], &mut Keyspace::new(2), |_| std::ops::ControlFlow::Continue(()));
        let mut log = sample.log.clone();
        log[random.usize(..base.unwrap().bytes as usize)] ^= 1 << random.u8(..8);
        let expected = model(sample.writes(|_| true));
        sample.assert_repairs_to(&log, Edit { salvage: true, ..Edit::default() }, &expected, seed);
    });
}
