//! What the fuzzer drives: each parser of outside input, and then whatever it parsed.
//!
//! `scripts/fuzz.sh` runs these under libFuzzer. `cargo test` runs them on the inputs kept in
//! `tests/fuzz/inputs`, and on random changes to those.

use std::ops::ControlFlow;

use crate::access::User;
use crate::aof;
use crate::command::{self, Expiry, Handler, Store, table};
use crate::config::{self, ChannelDefault, DIRECTIVES};
use crate::keyspace::{Keyspace, UnixMillis};
use crate::os::disk::View;
use crate::rdb;
use crate::resp::{Args, Batch, Frame, Limits, Progress, Protocol, Reply, parse_inline};

pub type Target = fn(&[u8]);

pub const TARGETS: [(&str, Target); 5] =
    [("request", request), ("log", log), ("rdb", snapshot), ("config", configuration), ("acl", acl_rules)];

/// SETRANGE may make a string as long as this allows, from a few bytes of input.
fn small_store() -> Store {
    let mut store = Store::new(4);
    store.longest_string = 1 << 16;
    store
}

/// Whatever was built must survive a snapshot.
fn check_round_trip(keyspace: &Keyspace) {
    let mut bytes = Vec::new();
    let mut loaded = Keyspace::new(4);
    rdb::save(keyspace, &mut bytes, &rdb::Options { compress: true, checksum: true, aux: Vec::new() }, || ())
        .unwrap();
    rdb::load(&bytes[..], &mut loaded, |_| ControlFlow::Continue(())).unwrap();
    assert_eq!(rdb::digest(&loaded, UnixMillis(0)), rdb::digest(keyspace, UnixMillis(0)));
}

fn request(input: &[u8]) {
    let mut store = small_store();
    let mut batch = Batch::default();
    let mut at = 0;
    store.expiry = Expiry::Enforced;
    store.effects.enabled = true;
    let mut run = |args: Args| {
        if let Ok(command @ &command::Command { handler: Handler::Data(handler), .. }) = table::resolve(args)
        {
            let protocol = if input.len().is_multiple_of(2) { Protocol::Resp2 } else { Protocol::Resp3 };
            command.keys_in(args).count();
            command::execute(
                &mut store,
                &mut Reply::new(&mut Vec::new(), protocol),
                (command, handler),
                args,
                true,
            );
            store.effects.end_group();
        }
    };
    while at < input.len() {
        batch.clear();
        if input[at] == b'*' {
            let Ok(Some(end)) = batch.parse(input, at, Limits::WIDEST, &mut Progress::default()) else {
                break;
            };
            for index in 0..batch.len() {
                run(batch.args(index, input));
            }
            at = end;
        } else {
            let Ok(Some((len, frame))) = parse_inline(&input[at..]) else { break };
            if let Some(frame) = &frame {
                run(frame.args());
            }
            at += len;
        }
    }
    check_round_trip(&store.keyspace);
}

fn log(input: &[u8]) {
    // A script in a log may rightly run for ever.
    let lower = input.to_ascii_lowercase();
    if !["eval", "function", "fcall"]
        .iter()
        .any(|word| memchr::memmem::find(&lower, word.as_bytes()).is_some())
    {
        aof::read_every_way(input, small_store);
    }
}

fn snapshot(input: &[u8]) {
    let mut keyspace = Keyspace::new(4);
    // What was loaded before an error is whole too, and the checksum seldom lets a changed file end well.
    _ = rdb::load(input, &mut keyspace, |_| ControlFlow::Continue(()));
    check_round_trip(&keyspace);

    let file = View(input.to_vec());
    let len = input.len() as u64;
    aof::marks::of_snapshot(&file).unwrap();
    rdb::find_flipped_bit(&file, len).unwrap();
    if let Some(blocks) = rdb::Blocks::find(&file, len).unwrap() {
        _ = blocks.salvage(&file, len, &mut Keyspace::new(4));
    }
}

fn configuration(input: &[u8]) {
    let Ok(loaded) = config::load_text(input) else { return };
    let mut again = loaded.config.clone();
    for directive in DIRECTIVES.iter() {
        // A host name may hold what no single word can.
        if directive.apply(&mut again, &[directive.show(&loaded.config)], false).is_err() {
            assert!(["bind", "user"].contains(&directive.name));
        }
    }
}

/// The first line is rules, and the others are commands to be judged by them.
fn acl_rules(input: &[u8]) {
    let mut lines =
        input.split(|&byte| byte == b'\n').map(|line| line.split(|&byte| byte == b' ').collect::<Vec<_>>());
    let new = || User::new(b"someone", ChannelDefault::None);
    let Ok(user) = new().with_rules(&lines.next().unwrap_or_default(), ChannelDefault::None) else { return };
    // What is saved must mean the same when it is loaded, under either default.
    let Ok(again) = new().with_rules(&user.words(), ChannelDefault::All) else {
        panic!("its own rules are refused")
    };
    assert_eq!((user.flags(), &user.passwords), (again.flags(), &again.passwords));
    assert!(user.words().iter().all(|word| !word.iter().any(u8::is_ascii_whitespace)));
    for frame in lines.map(|words| Frame::new(&words)) {
        if let Ok(command) = table::resolve(frame.args()) {
            assert_eq!(
                user.rights.check(command, frame.args()).is_ok(),
                again.rights.check(command, frame.args()).is_ok()
            );
            _ = user.rights.check_patterns(command, frame.args());
        }
    }
}

#[test]
fn no_kept_input_or_change_to_one_causes_a_panic() {
    let mut random = fastrand::Rng::with_seed(6);
    for (name, target) in TARGETS {
        let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz/inputs").join(name);
        let inputs: Vec<_> = std::fs::read_dir(folder)
            .unwrap()
            .map(|entry| std::fs::read(entry.unwrap().path()).unwrap())
            .collect();
        assert!(!inputs.is_empty());
        for input in &inputs {
            target(input);
        }
        for mut input in inputs.iter().cycle().take(400).cloned() {
            for _ in 0..random.usize(1..4) {
                let at = random.usize(..input.len());
                input[at] = [random.u8(..), 0xff, b'9', input[at] ^ 1][random.usize(..4)];
            }
            target(&input);
        }
    }
}
