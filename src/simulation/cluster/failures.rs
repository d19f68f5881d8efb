//! Three machines through cuts, delays, crashes, restarts and promotions, with `min-replicas-to-ack` set.
//!
//! Clients append to lists and read them. Whatever a primary has answered must be how those lists begin in the
//! end, when all three must hold the same data. The operator keeps to the rules of `docs/scaling.md`:
//!
//! - With N at 2, any replica may be promoted at any time, and nobody is fenced.
//! - With N at 1, both replicas leave the old primary at once, and the one that has more is promoted.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use super::machine::{Machine, endpoint};
use super::network::Network;
use super::storage::Storage;
use crate::command::Position;
use crate::command::testing::{run, run_in_group};
use crate::config::{Config, FsyncPolicy};
use crate::replication::Failover;
use crate::simulation::setting;

const MACHINES: usize = 3;
const STEPS: usize = 400;
const MOST_HEALING_TURNS: usize = 2000;
/// It promotes a replica that has not synced an acknowledged write, and then cuts its power.
const RARE_SEEDS: [u64; 1] = [2194];
const LISTS: [(u8, &str); 3] = [(0, "a"), (0, "b"), (1, "a")];

/// What a reply tells of one of the [`LISTS`].
struct Reply {
    list: usize,
    items: Vec<String>,
    is_for_a_write: bool,
    seen: Position,
}

struct Host {
    machine: Machine,
    is_up: bool,
    /// The replies at the gate.
    held: Vec<Reply>,
    /// It was promoted while it still followed an earlier primary, and has confirmed no write since. It counts
    /// that primary as a copy, though that may have moved on.
    may_show_too_much: bool,
}

struct Schedule {
    random: Rng,
    network: Network,
    hosts: Vec<Host>,
    wanted: i64,
    is_gated: bool,
    /// The machine that was last promoted.
    latest: usize,
    writes: usize,
    answered: Vec<Reply>,
    counts: BTreeMap<&'static str, u64>,
}

fn config(wanted: i64, random: &mut Rng) -> Config {
    let mut config = Config { fsync: FsyncPolicy::Always, diskless_sync: random.bool(), ..Config::default() };
    config.databases.0 = 2;
    config.replicas_to_ack.0 = wanted;
    config.ack_timeout.0 = Some(Duration::from_millis(random.u64(100..3000)));
    config.replication_timeout.0 = Some(Duration::from_secs(3));
    config.replica_ping.0 = Some(Duration::from_secs(1));
    config
}

fn read(machine: &mut Machine, list: usize) -> Vec<String> {
    let (db, key) = LISTS[list];
    run_in_group(&mut machine.store, &format!("SELECT {db}"));
    let reply = run_in_group(&mut machine.store, &format!("LRANGE {key} 0 -1"));
    reply.split(' ').filter(|word| word.starts_with('w')).map(String::from).collect()
}

impl Schedule {
    fn new(seed: u64, is_gated: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let mut network = Network::new();
        let wanted = if seed.is_multiple_of(2) { 1 } else { 2 };
        let mut hosts = Vec::new();
        for number in 0..MACHINES {
            let config = Config { primary: (number > 0).then(|| endpoint(0)), ..config(wanted, &mut random) };
            let machine = Machine::start(number, config, Storage::default(), &mut network);
            hosts.push(Host { machine, is_up: true, held: Vec::new(), may_show_too_much: false });
        }
        Self {
            random,
            network,
            hosts,
            wanted,
            is_gated,
            latest: 0,
            writes: 0,
            answered: Vec::new(),
            counts: BTreeMap::new(),
        }
    }

    fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    fn step(&mut self) {
        let number = self.random.usize(..MACHINES);
        let slot = self.random.choice(self.network.slots());
        match self.random.u32(..200) {
            0..80 => self.run_everything(),
            80..105 => {
                let syncs = self.random.bool();
                self.turn(number, syncs);
            }
            105..125 => {
                if let Some(slot) = slot {
                    self.network.carry(slot, self.random.usize(..200));
                }
            }
            125..160 => self.ask(number, true),
            160..180 => self.ask(number, false),
            180..186 => self.point_at_latest(number),
            186..191 => self.restart(number),
            191 => self.network.now += Duration::from_millis(self.random.u64(..2000)),
            192 if let Some(slot) = slot => self.network.cut(slot),
            193 if let Some(slot) = slot => self.network.silence(slot),
            194 | 195 => self.end(number),
            196 if self.hosts[number].is_up => self.hosts[number].machine.rewrite(&self.network),
            197 if self.wanted == 2 => self.fail_over(number),
            _ if self.wanted == 2 => self.promote_any(number),
            _ => self.promote_the_best(),
        }
        self.open_gates();
    }

    /// A while in which nothing goes wrong, but for slow disks.
    fn run_everything(&mut self) {
        self.network.now += Duration::from_millis(self.random.u64(..60));
        for number in 0..MACHINES {
            let syncs = self.random.u8(..4) > 0;
            self.turn(number, syncs);
            self.network.carry_all(usize::MAX);
        }
    }

    fn turn(&mut self, number: usize, syncs: bool) {
        let host = &mut self.hosts[number];
        if !host.is_up {
            for slot in self.network.slots_of(number) {
                self.network.close(slot);
            }
            return;
        }
        host.machine.turn(syncs, &mut self.network);
        if std::mem::take(&mut host.machine.was_handed_the_part) {
            self.note_promotion(number);
            self.count("failovers");
        }
        for start in std::mem::take(&mut self.hosts[number].machine.starts) {
            self.count(start);
        }
        self.open_gates();
    }

    fn open_gates(&mut self) {
        for Host { machine, held, may_show_too_much, .. } in &mut self.hosts {
            let overdue = machine.replication.overdue().filter(|_| self.is_gated);
            let disowned = machine.disowned.take().map(|after| (after, Position::LAST));
            for (after, up_to) in overdue.into_iter().chain(disowned) {
                held.retain(|reply| reply.seen <= after || reply.seen > up_to);
            }
            let safe = if self.is_gated { machine.safe() } else { machine.storage.synced() };
            for reply in held.extract_if(.., |reply| reply.seen <= safe) {
                *may_show_too_much &= !reply.is_for_a_write;
                self.answered.push(reply);
            }
        }
    }

    /// A client reads a list, after appending to it if it `writes`.
    fn ask(&mut self, number: usize, writes: bool) {
        let Host { machine, is_up, held, may_show_too_much } = &mut self.hosts[number];
        let replication = &machine.replication;
        let is_refused = if writes {
            replication.is_failing_over()
                || replication.admit_write(&machine.config, self.network.now).is_err()
        } else {
            replication.is_replica() || *may_show_too_much
        };
        if !*is_up || is_refused {
            return;
        }
        let list = self.random.usize(..LISTS.len());
        let (db, key) = LISTS[list];
        machine.store.seen = Position::default();
        if writes {
            self.writes += 1;
            run(&mut machine.store, &format!("SELECT {db}"));
            // Two effects travel as a transaction.
            for part in 0..self.random.u8(1..=2) {
                run_in_group(&mut machine.store, &format!("RPUSH {key} w{}.{part}", self.writes));
            }
            machine.store.effects.end_group();
        }
        let items = read(machine, list);
        held.push(Reply { list, items, is_for_a_write: writes, seen: machine.store.seen });
    }

    /// A stop, a kill or a power cut.
    fn end(&mut self, number: usize) {
        let host = &mut self.hosts[number];
        if !std::mem::replace(&mut host.is_up, false) {
            return;
        }
        host.held.clear();
        let loses_power = self.random.bool();
        if loses_power {
            host.machine.storage.lose_power(self.random.usize(..3));
        } else if self.random.bool() {
            host.machine.stop(&self.network);
        }
        for slot in self.network.slots_of(number) {
            self.network.close(slot);
            if loses_power {
                self.network.silence(slot);
            }
        }
        self.count("crashes and stops");
    }

    fn restart(&mut self, number: usize) {
        let host = &mut self.hosts[number];
        if !std::mem::replace(&mut host.is_up, true) {
            let storage = std::mem::take(&mut host.machine.storage);
            host.machine = Machine::start(number, host.machine.config.clone(), storage, &mut self.network);
        }
    }
}

/// The operator.
impl Schedule {
    fn takes_orders(&self, number: usize) -> bool {
        self.hosts[number].is_up && !self.hosts[number].machine.replication.is_failing_over()
    }

    fn point_at_latest(&mut self, number: usize) {
        let primary = (number != self.latest).then(|| endpoint(self.latest));
        if primary.is_some()
            && self.takes_orders(number)
            && self.hosts[number].machine.config.primary != primary
        {
            self.hosts[number].machine.follow(primary, &mut self.network);
        }
    }

    fn note_promotion(&mut self, number: usize) {
        self.hosts[number].may_show_too_much = true;
        self.latest = number;
    }

    fn promote(&mut self, number: usize) {
        let machine = &mut self.hosts[number].machine;
        let followed_latest = machine.config.primary == Some(endpoint(self.latest));
        machine.follow(None, &mut self.network);
        self.note_promotion(number);
        self.hosts[number].may_show_too_much = !followed_latest;
        self.count("promotions");
    }

    fn promote_any(&mut self, number: usize) {
        if self.takes_orders(number) && self.hosts[number].machine.replication.is_replica() {
            self.promote(number);
        }
    }

    fn promote_the_best(&mut self) {
        let replication = |number: usize| &self.hosts[number].machine.replication;
        let others = [1, 2].map(|step| (self.latest + step) % MACHINES);
        let is_ready = |number| {
            self.takes_orders(number)
                && replication(number).stream().id() == replication(self.latest).stream().id()
        };
        if others.into_iter().all(is_ready) {
            let [one, other] = others;
            let is_first = replication(one).stream().offset() >= replication(other).stream().offset();
            self.promote(if is_first { one } else { other });
            self.point_at_latest(if is_first { other } else { one });
        }
    }

    fn fail_over(&mut self, number: usize) {
        let target = self.random.bool().then(|| endpoint(self.random.usize(..MACHINES)));
        let deadline = Some(self.network.now + Duration::from_millis(self.random.u64(..500)));
        let failover = Failover { is_forced: target.is_some() && self.random.bool(), target, deadline };
        if self.hosts[number].is_up {
            _ = self.hosts[number].machine.replication.begin_failover(failover);
        }
    }
}

/// The end.
impl Schedule {
    fn has_converged(&self) -> bool {
        let primary = &self.hosts[self.latest].machine;
        let last_write = primary.replication.stream().last_write();
        primary.replication.primary().replicas_with(last_write, true) == 2
            && primary.safe() >= primary.store.effects.latest()
            && !primary.replication.is_replica()
            && self.hosts.iter().all(|host| !host.machine.replication.is_failing_over())
            && self.hosts.iter().filter(|host| host.machine.replication.primary_slot().is_some()).count() == 2
    }

    fn heal(&mut self) -> Result<(), String> {
        for slot in self.network.slots() {
            self.network.cut(slot);
        }
        for number in 0..MACHINES {
            self.restart(number);
            if self.hosts[number].machine.replication.is_failing_over() {
                self.hosts[number].machine.replication.abort_failover("the schedule ends");
            }
            self.turn(number, true);
        }
        self.promote_any(self.latest);
        for number in 0..MACHINES {
            self.point_at_latest(number);
        }
        for _ in 0..MOST_HEALING_TURNS {
            self.run_everything();
            if self.has_converged() {
                return Ok(());
            }
        }
        Err("the replicas never catch up".into())
    }

    fn check(&mut self) -> Result<(), String> {
        let primary = &mut self.hosts[self.latest].machine;
        let lists = [0, 1, 2].map(|list| read(primary, list));
        if let Some(reply) = self.answered.iter().find(|reply| !lists[reply.list].starts_with(&reply.items)) {
            let what =
                if reply.is_for_a_write { "an acknowledged write is lost" } else { "a read is taken back" };
            return Err(format!("{what}: {:?} became {:?}", reply.items, lists[reply.list]));
        }
        if self.hosts.iter().any(|host| host.machine.digest() != self.hosts[0].machine.digest()) {
            return Err("the machines end with different data".into());
        }
        let writes = self.answered.iter().filter(|reply| reply.is_for_a_write).count();
        self.counts.insert("acknowledged writes", writes as u64);
        self.counts.insert("reads", (self.answered.len() - writes) as u64);
        Ok(())
    }

    /// Returns how often each thing happened.
    fn run(mut self) -> Result<BTreeMap<&'static str, u64>, String> {
        for _ in 0..STEPS {
            self.step();
        }
        self.heal()?;
        self.check()?;
        Ok(self.counts)
    }
}

#[test]
fn three_machines_keep_every_answer_that_a_primary_gave() {
    let first = setting("AOFD_SEED", 0);
    let mut totals = BTreeMap::<_, u64>::new();
    for seed in RARE_SEEDS.into_iter().chain(first..first + setting("AOFD_SCHEDULES", 300)) {
        let counts = Schedule::new(seed, true).run().unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
        for (what, count) in counts {
            *totals.entry(what).or_default() += count;
        }
    }
    println!("{totals:?}");
    assert!(totals.get("acknowledged writes").is_some_and(|&count| count > 0));
}

#[test]
fn without_the_gate_writes_are_lost_and_reads_are_taken_back() {
    for fault in ["an acknowledged write is lost", "a read is taken back"] {
        let is_seen = |seed| Schedule::new(seed, false).run().is_err_and(|found| found.starts_with(fault));
        assert!((0..5000).any(is_seen), "never seen: {fault}");
    }
}
