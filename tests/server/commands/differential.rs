//! The same random commands go to aofd, Redis 8.2 and Valkey 9.1, and the answers must agree.
//!
//! aofd has the commands of both peers, so where they differ either answer is accepted. A peer that
//! then may hold other data is given aofd's, once that is seen to equal the other peer's.
//!
//! `AOFD_SEED` is the first seed, `AOFD_SEEDS` how many to run, and `AOFD_STEPS` how long each is.

use std::collections::{BTreeMap, BTreeSet};

use super::reply::Reply;
use super::workload::{Command, Workload, send};
use crate::support::{Folder, Raw, Server, setting};

const PEERS: [&str; 2] = ["redis-8.2", "valkey-9.1"];
const STEPS_BETWEEN_CHECKS: u64 = 250;

struct Party {
    commands: Raw,
    events: Raw,
    server: Server,
    _folder: Folder,
}

impl Party {
    fn start(peer: Option<&str>, protocol: u8) -> Self {
        let folder = Folder::new();
        let flags = "--appendonly no --notify-keyspace-events EAn";
        // A peer notices that a wait has run out only at its next tick.
        let server = peer.map_or_else(
            || folder.start(flags),
            |peer| folder.start_peer(peer, &format!("{flags} --hz 500")),
        );
        let mut commands = server.raw();
        let mut events = server.raw();
        commands.ask(&format!("HELLO {protocol}"));
        events.ask("PSUBSCRIBE __keyevent@*");
        Self { commands, events, server, _folder: folder }
    }

    /// The notifications since the last call.
    fn events(&mut self) -> Vec<String> {
        self.commands.ask("PUBLISH __keyevent@end end");
        let messages = std::iter::repeat_with(|| Reply::read(&mut self.events).texts()[2..].join(" "));
        messages.take_while(|message| message != "__keyevent@end end").collect()
    }

    fn contents(&self) -> BTreeMap<String, String> {
        self.server.client().contents(true)
    }

    fn take_data_of(&mut self, source: &Self) {
        let mut from = source.server.raw();
        let mut to = self.server.raw();
        to.ask("FLUSHALL");
        for db in 0..16 {
            assert_eq!(from.ask(&format!("SELECT {db}")), to.ask(&format!("SELECT {db}")));
            for key in Reply::ask(&mut from, ["KEYS", "*"]).items {
                let [expiry, payload] = ["PEXPIRETIME", "DUMP"]
                    .map(|name| Reply::ask(&mut from, [name.as_bytes(), &key.text]).text);
                let expiry = if expiry == b"-1" { b"0".to_vec() } else { expiry };
                let restored =
                    Reply::ask(&mut to, [&b"RESTORE"[..], &key.text, &expiry, &payload, b"ABSTTL"]);
                if restored.is_error() {
                    copy_hash(&mut from, &mut to, &key.text, &expiry);
                }
            }
        }
        self.events();
    }
}

/// Valkey cannot restore a hash with field expiries from Redis's encoding.
fn copy_hash(from: &mut Raw, to: &mut Raw, key: &[u8], expiry: &[u8]) {
    let fields = Reply::ask(from, [b"HGETALL", key]);
    assert!(!fields.is_error(), "{key:?} cannot be restored");
    for [field, value] in fields.items.as_chunks().0 {
        Reply::ask(to, [b"HSET", key, &field.text, &value.text]);
        let at = Reply::ask(from, [b"HPEXPIRETIME", key, b"FIELDS", b"1", &field.text]).items.remove(0).text;
        if at != b"-1" {
            Reply::ask(to, [b"HPEXPIREAT", key, &at, b"FIELDS", b"1", &field.text]);
        }
    }
    if expiry != b"0" {
        Reply::ask(to, [b"PEXPIREAT", key, expiry]);
    }
}

/// The keys whose contents differ, with the start of each side's.
pub fn differences(ours: &BTreeMap<String, String>, theirs: &BTreeMap<String, String>) -> Vec<String> {
    let keys: BTreeSet<_> = ours.keys().chain(theirs.keys()).collect();
    let describe = |key: &String| {
        let [a, b] = [ours, theirs].map(|side| side.get(key).map_or("nothing", String::as_str));
        let from = a.bytes().zip(b.bytes()).take_while(|(a, b)| a == b).count().saturating_sub(40);
        let [a, b] = [a, b].map(|text| text.chars().skip(from).take(160).collect::<String>());
        format!("{key}, from character {from}: {a} against {b}")
    };
    keys.into_iter().filter(|&key| ours.get(key) != theirs.get(key)).map(describe).collect()
}

/// One reply for each command: those of a transaction are taken out of EXEC's.
fn unqueue(mut replies: Vec<Reply>) -> Vec<Reply> {
    let mut queued = Vec::new();
    for at in 0..replies.len() {
        if is_queued(&replies[at]) {
            queued.push(at);
        } else if !queued.is_empty() && !replies[at].is_error() {
            let results = std::mem::take(&mut replies[at].items);
            for (at, result) in queued.drain(..).zip(results) {
                replies[at] = result;
            }
        }
    }
    replies
}

fn is_queued(reply: &Reply) -> bool {
    reply.kind == b'+' && reply.text == b"QUEUED"
}

fn has_run(reply: &Reply) -> bool {
    !reply.is_error() && !is_queued(reply)
}

fn normalised(commands: &[Command], mut replies: Vec<Reply>) -> Vec<Reply> {
    let run = commands.iter().zip(&mut replies).filter(|(_, reply)| has_run(reply));
    for (command, reply) in run {
        (command.family.normalise)(command, reply);
    }
    replies
}

struct Comparison {
    aofd: Party,
    peers: [Party; 2],
    commands: usize,
    faults: Vec<String>,
}

impl Comparison {
    fn step(&mut self, mut commands: Vec<Command>) {
        let asked = commands.clone();
        let mut ours = unqueue(send(&mut self.aofd.commands, &commands));
        let mut stood_in = false;
        for (command, reply) in commands.iter_mut().zip(&mut ours).filter(|(_, reply)| has_run(reply)) {
            if let Some(stand_in) = (command.family.stand_in)(command, reply) {
                (command.words, *reply) = stand_in;
                stood_in = true;
            }
        }
        let ours = normalised(&commands, ours);
        let theirs = self
            .peers
            .each_mut()
            .map(|peer| normalised(&commands, unqueue(send(&mut peer.commands, &commands))));
        let events = (self.aofd.events(), self.peers.each_mut().map(Party::events));
        self.commands += commands.len();

        // A peer that refuses what aofd accepts, or the reverse, answers what follows from other data.
        let in_step = theirs.each_ref().map(|theirs| ours.iter().map(has_run).eq(theirs.iter().map(has_run)));
        let is_witness = |theirs: &Vec<Reply>, at: usize| {
            is_queued(&theirs[at]) == is_queued(&ours[at])
                && ours[..at].iter().map(has_run).eq(theirs[..at].iter().map(has_run))
        };
        let is_wrong = |&at: &usize| {
            theirs.iter().all(|theirs| theirs[at] != ours[at])
                && (theirs[0][at] == theirs[1][at] || theirs.iter().all(|theirs| is_witness(theirs, at)))
        };
        if let Some(at) = (0..ours.len()).find(is_wrong) {
            let ours = &ours[at];
            let theirs = theirs.each_ref().map(|theirs| &theirs[at]);
            self.fault(format!(
                "{:?}\n  aofd: {ours:?}\n  8.2:  {:?}\n  9.1:  {:?}\n  in {asked:?}",
                commands[at], theirs[0], theirs[1]
            ));
        } else if !in_step.contains(&true) {
            // Each peer differs on another command of a transaction, so neither can vouch for the data.
            for peer in &mut self.peers {
                peer.take_data_of(&self.aofd);
            }
        } else if !stood_in && in_step == [true; 2] && !events.1.contains(&events.0) {
            self.fault(format!(
                "events of {asked:?}\n  aofd: {:?}\n  8.2:  {:?}\n  9.1:  {:?}",
                events.0, events.1[0], events.1[1]
            ));
        } else if (0..2).any(|peer| events.1[peer] != events.0 && (!in_step[peer] || !stood_in)) {
            self.compare_contents(&format!("after {asked:?}"), 1);
        }
    }

    /// At least `needed` peers must hold what aofd does. The rest are brought into line.
    fn compare_contents(&mut self, when: &str, needed: usize) {
        let ours = self.aofd.contents();
        let found = self.peers.each_ref().map(|peer| differences(&ours, &peer.contents()));
        if found.iter().filter(|found| found.is_empty()).count() < needed {
            return self.fault(format!("contents {when}\n  8.2: {:#?}\n  9.1: {:#?}", found[0], found[1]));
        }
        let astray = self.peers.iter_mut().zip(found).filter(|(_, found)| !found.is_empty());
        for (peer, _) in astray {
            peer.take_data_of(&self.aofd);
        }
    }

    /// The run goes on from aofd's data, so that it can report several faults at once.
    fn fault(&mut self, report: String) {
        self.faults.push(format!("command {}: {report}", self.commands));
        for peer in &mut self.peers {
            peer.take_data_of(&self.aofd);
        }
    }
}

fn compare(protocol: u8) {
    const MOST_FAULTS: usize = 20;
    let first = setting("AOFD_SEED", 1);
    let steps = setting("AOFD_STEPS", 5000);
    let mut faults = Vec::new();
    for seed in first..first + setting("AOFD_SEEDS", 1) {
        let aofd = Party::start(None, protocol);
        let peers = PEERS.map(|peer| Party::start(Some(peer), protocol));
        let mut run = Comparison { aofd, peers, commands: 0, faults: Vec::new() };
        let mut workload = Workload::new(seed * 10 + u64::from(protocol));
        for step in 1..=steps {
            let commands = workload.step(&mut run.aofd.commands);
            run.step(commands);
            if step % STEPS_BETWEEN_CHECKS == 0 || step == steps {
                run.compare_contents(&format!("after step {step}"), PEERS.len());
            }
            if run.faults.len() >= MOST_FAULTS {
                break;
            }
        }
        println!("seed {seed}, RESP{protocol}: {} commands, {} faults", run.commands, run.faults.len());
        faults.extend(run.faults.iter().map(|fault| format!("AOFD_SEED={seed}, {fault}")));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn replies_events_and_contents_are_a_peers_in_resp2() {
    compare(2);
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn replies_events_and_contents_are_a_peers_in_resp3() {
    compare(3);
}
