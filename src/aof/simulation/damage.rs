//! Every small change to a small checksummed log, in each of its forms.

use std::ops::ControlFlow;

use super::disk::SimulatedDisk;
use super::life::{Life, new_log};
use super::{History, digest_of, small_config};
use crate::aof::{Now, Refusal, recover};
use crate::config::Config;

const NAME: &str = "appendonly.aof";

struct Sample {
    log: Vec<u8>,
    states: Vec<u64>,
    /// Where the rewritten part ends, and where the last line, which only seals, begins.
    base_len: usize,
    seal: usize,
}

fn config() -> Config {
    Config { checksum: true, timestamps: true, ..small_config() }
}

/// A cleanly closed log: never rewritten, or rewritten with a preamble or without.
fn sample(preamble: Option<bool>) -> Sample {
    let (disk, config) = (SimulatedDisk::new(0), Config { preamble: preamble == Some(true), ..config() });
    let (mut log, queues) = new_log(&disk, &config);
    let store = recover(&mut log, &config, Now::read(), &mut |_| ControlFlow::Continue(())).unwrap();
    let mut history = History { states: vec![0], floors: (0, 0), has_log: true, snapshots: Vec::new() };
    let (mut life, mut random) =
        (Life::new(&disk, (log, queues), store, &mut history), fastrand::Rng::with_seed(11));
    let mut base_len = 0;
    for round in 0..4 {
        life.write(&mut random);
        match (round, preamble) {
            (0, Some(_)) => life.fork(),
            (1, Some(_)) => {
                life.heal().unwrap();
                base_len = life.log.status(Now::read().instant).base_len as usize;
            }
            _ => life.turn(),
        }
    }
    life.stop();
    drop(life);
    let log = disk.world().contents(NAME).unwrap().to_vec();
    Sample { seal: memchr::memmem::rfind(&log, b"#AOF").unwrap(), log, states: history.states, base_len }
}

fn samples() -> [Sample; 3] {
    [None, Some(true), Some(false)].map(sample)
}

/// The state that a server starts with, or `None` if it refuses. Either way no byte is lost.
fn start(log: &[u8]) -> Option<u64> {
    let disk = SimulatedDisk::new(0);
    disk.world().plant(NAME, log);
    disk.world().guards_cuts = true;
    let started =
        recover(&mut new_log(&disk, &config()).0, &config(), Now::read(), &mut |_| ControlFlow::Continue(()));
    assert!(!disk.world().lost_bytes);
    match started {
        Ok(store) => Some(digest_of(&store.keyspace)),
        Err(Refusal::Data(_)) if disk.world().contents(NAME) == Some(log) => None,
        Err(other) => panic!("{other}"),
    }
}

#[test]
fn every_flipped_bit_is_refused_unless_it_touches_no_data() {
    for Sample { mut log, states, seal, .. } in samples() {
        assert_eq!(start(&log), states.last().copied());
        for bit in 0..log.len() * 8 {
            log[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(start(&log), states.last().copied().filter(|_| bit / 8 >= seal), "byte {}", bit / 8);
            log[bit / 8] ^= 1 << (bit % 8);
        }
    }
}

#[test]
fn every_truncation_gives_a_prefix_or_is_refused_inside_the_base() {
    for Sample { log, states, base_len, .. } in samples() {
        // Until the first line is whole, nothing says that the file was rewritten.
        let (first_line, mut reached) =
            (if log[0] == b'#' { memchr::memchr(b'\n', &log).unwrap() + 1 } else { 1 }, 0);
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
fn zeroed_dropped_and_repeated_bytes_never_give_other_data() {
    for Sample { log, states, seal, .. } in samples() {
        let headers: Vec<usize> = memchr::memmem::find_iter(&log, b"#AOF").collect();
        let batches = headers.iter().flat_map(|&start| headers.iter().map(move |&end| (start, end)));
        let stretches = (0..seal).flat_map(|start| [1, 7, 100].map(|len| (start, seal.min(start + len))));
        for (start_at, end) in batches.chain(stretches).filter(|(start, end)| start < end) {
            let (before, part, after) = (&log[..start_at], &log[start_at..end], &log[end..]);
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
    let (disk, inner) = (SimulatedDisk::new(0), sample(None));
    disk.world().plant(NAME, &inner.log);
    let (mut log, _queues) = new_log(&disk, &config());
    let mut store = recover(&mut log, &config(), Now::read(), &mut |_| ControlFlow::Continue(())).unwrap();
    store.effects.enabled = true;
    store.log(&[b"SET", b"backup", &[inner.log.clone(), sample(Some(false)).log].concat()]);
    store.effects.end_group();
    store.effects.take(|batch| log.append(batch, Now::read()));
    let whole = disk.world().contents(NAME).unwrap().to_vec();
    (inner.log.len()..whole.len())
        .for_each(|len| assert_eq!(start(&whole[..len]).as_ref(), inner.states.last(), "{len}"));
}
