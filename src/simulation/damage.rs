//! Every small change to a small checksummed log, in each of its forms.

use std::ops::Range;
use std::time::Instant;

use super::disk::SimulatedDisk;
use super::life::{History, Life, digest_of};
use super::process::Process;
use super::small_config;
use crate::config::Config;
use crate::persistence::Refusal;

const NAME: &str = "appendonly.aof";

struct Sample {
    log: Vec<u8>,
    states: Vec<u64>,
    /// Where the rewritten part ends, and where the last line, which only seals, begins.
    base_len: usize,
    seal: usize,
    /// The slots of the record, of which either may be torn.
    slots: Range<usize>,
}

fn config() -> Config {
    Config { checksum: true, timestamps: true, ..small_config() }
}

/// A cleanly closed log: never rewritten, or rewritten with a preamble or without.
fn sample(preamble: Option<bool>) -> Sample {
    let disk = SimulatedDisk::new(0);
    let config = Config { preamble: preamble == Some(true), ..config() };
    let mut history = History::new();
    let mut random = fastrand::Rng::with_seed(11);
    let mut life = Life::new(&disk, Process::start(&disk, &config).unwrap(), &mut history);
    let mut base_len = 0;
    for round in 0..4 {
        life.write(&mut random);
        match (round, preamble) {
            (0, Some(_)) => life.process.fork(),
            (1, Some(_)) => {
                life.heal().unwrap();
                base_len = life.process.log.status(Instant::now()).base_len as usize;
            }
            _ => life.turn(),
        }
    }
    life.stop();
    drop(life);
    let log = disk.world().contents(NAME).unwrap().to_vec();
    let first_slot = memchr::memmem::find(&log, b"#SYNCED").unwrap();
    let slots = first_slot..first_slot + memchr::memmem::find(&log[first_slot..], b"#AOF").unwrap();
    Sample {
        seal: memchr::memmem::rfind(&log, b"#AOF").unwrap(),
        slots,
        log,
        states: history.states,
        base_len,
    }
}

fn samples() -> [Sample; 3] {
    [None, Some(true), Some(false)].map(sample)
}

/// The state that a server starts with, or `None` if it refuses. Either way no byte is lost.
fn start(log: &[u8]) -> Option<u64> {
    start_with(log, &config())
}

fn start_with(log: &[u8], config: &Config) -> Option<u64> {
    let disk = SimulatedDisk::new(0);
    disk.world().plant(NAME, log);
    disk.world().guards_cuts = true;
    let started = Process::start(&disk, config);
    assert!(!disk.world().lost_bytes);
    match started {
        Ok(process) => Some(digest_of(&process.store.keyspace)),
        Err(Refusal::Data(_)) if disk.world().contents(NAME) == Some(log) => None,
        Err(other) => panic!("{other}"),
    }
}

#[test]
fn every_flipped_bit_is_refused_unless_it_touches_no_data() {
    for Sample { mut log, states, seal, slots, .. } in samples() {
        assert_eq!(start(&log), states.last().copied());
        for bit in 0..log.len() * 8 {
            log[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(
                start(&log),
                states.last().copied().filter(|_| bit / 8 >= seal || slots.contains(&(bit / 8))),
                "byte {}",
                bit / 8
            );
            log[bit / 8] ^= 1 << (bit % 8);
        }
    }
}

#[test]
fn every_truncation_gives_a_prefix_or_is_refused_inside_the_base() {
    for Sample { log, states, base_len, .. } in samples() {
        // Until the first line is whole, nothing says that the file was rewritten.
        let first_line = if log[0] == b'#' { memchr::memchr(b'\n', &log).unwrap() + 1 } else { 1 };
        let mut reached = 0;
        for len in 0..=log.len() {
            match start(&log[..len]).map(|state| states.iter().position(|&known| known == state).unwrap()) {
                Some(index) => {
                    assert!(index >= reached && !(first_line..base_len).contains(&len), "{len}");
                    reached = index;
                }
                None => assert!(len < base_len, "{len}"),
            }
        }
        assert_eq!(reached, states.len() - 1);
    }
}

#[test]
fn no_truncation_that_loses_a_write_passes_as_whole() {
    let strict = Config { load_truncated: false, ..config() };
    for Sample { log, states, slots, .. } in samples() {
        for len in slots.end..log.len() {
            assert!(
                start_with(&log[..len], &strict).is_none_or(|state| Some(&state) == states.last()),
                "{len}"
            );
        }
    }
}

#[test]
fn zeroed_dropped_and_repeated_bytes_never_give_other_data() {
    for Sample { log, states, seal, .. } in samples() {
        let headers: Vec<usize> = memchr::memmem::find_iter(&log, b"#AOF").collect();
        let batches = headers.iter().flat_map(|&start| headers.iter().map(move |&end| (start, end)));
        let stretches = (0..seal).flat_map(|start| [1, 7, 100].map(|len| (start, seal.min(start + len))));
        for (start_at, end) in batches.chain(stretches).filter(|(start, end)| start < end) {
            let before = &log[..start_at];
            let part = &log[start_at..end];
            let after = &log[end..];
            for changed in [
                [before, &vec![0; part.len()], after].concat(),
                [before, after].concat(),
                [before, part, part, after].concat(),
            ] {
                assert!(
                    start(&changed).is_none_or(|state| Some(&state) == states.last()),
                    "{start_at}..{end}"
                );
            }
        }
    }
}

#[test]
fn a_torn_value_that_holds_a_log_is_still_a_tail() {
    let disk = SimulatedDisk::new(0);
    let inner = sample(None);
    disk.world().plant(NAME, &inner.log);
    let mut process = Process::start(&disk, &config()).unwrap();
    process.store.log(&[b"SET", b"backup", &[inner.log.clone(), sample(Some(false)).log].concat()]);
    process.store.effects.end_group();
    process.flush();
    let whole = disk.world().contents(NAME).unwrap().to_vec();
    for len in inner.log.len()..whole.len() {
        assert_eq!(start(&whole[..len]).as_ref(), inner.states.last(), "{len}");
    }
}
