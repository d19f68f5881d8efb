use std::collections::BTreeMap;

use super::*;
use crate::keyspace::{Garbage, UnixMillis};

type Model = BTreeMap<Id, Vec<Vec<u8>>>;

fn shown<'a>(records: impl Iterator<Item = Record<'a>>) -> Vec<(Id, Vec<Vec<u8>>)> {
    records.map(|record| (record.id, record.fields().flatten().map(|word| word.to_vec()).collect())).collect()
}

fn numbered(count: u64) -> Entries {
    let mut entries = Entries::EMPTY;
    for n in 1..=count {
        entries.push(Id::new(n, 0), ["field", "value"].iter());
    }
    entries
}

#[test]
fn entries_agree_with_a_plain_map() {
    let mut random = fastrand::Rng::with_seed(5);
    let mut entries = Entries::EMPTY;
    let mut model = Model::new();
    for _ in 0..6000 {
        let last = entries.counters.last_id;
        let [a, b] = [(); 2].map(|()| Id::new(random.u64(last.millis / 2..last.millis + 2), random.u64(..2)));
        match random.u8(..100) {
            0..70 => {
                let id = if random.bool() { last.next().unwrap() } else { Id::new(last.millis + 1, 0) };
                let longest = if random.u8(..50) == 0 { 5000 } else { 9 };
                let field = |n| [vec![n + random.u8(..9) / 8], vec![7; random.usize(..longest)]];
                let fields: Vec<_> = (0..1 + (id.millis % 5 / 4) as u8).flat_map(field).collect();
                entries.push(id, fields.iter());
                model.insert(id, fields);
            }
            70..90 => assert_eq!(entries.remove(a), model.remove(&a).is_some()),
            90 => {
                let from = Id::new(a.millis / 2, 1);
                let before = model.len();
                model = model.split_off(&from);
                assert_eq!(entries.trim(Keep::From(from), Precision::Exact), before - model.len());
            }
            91 => {
                let keep = model.len().saturating_sub(random.usize(..20));
                let removed = (keep..model.len()).filter_map(|_| model.pop_first()).count();
                assert_eq!(entries.trim(Keep::Newest(keep), Precision::Exact), removed);
            }
            _ => {
                let within = model.iter().filter(|(id, _)| (a..=b).contains(id));
                let mut expected: Vec<_> = within.map(|(id, fields)| (*id, fields.clone())).collect();
                assert_eq!(shown(entries.range(a..=b)), expected);
                expected.reverse();
                assert_eq!(shown(entries.range_backwards(a..=b)), expected);
            }
        }
        assert_eq!((entries.len(), entries.get(b).is_some()), (model.len(), model.contains_key(&b)));
    }
    assert_eq!(entries.memory_bytes(), entries.nodes().map(Node::memory_bytes).sum::<usize>());
    assert_eq!(shown(entries.iter()), Vec::from_iter(model));
}

#[test]
fn an_entry_costs_little_more_than_its_values() {
    assert!(numbered(10_000).memory_bytes() < 10_000 * ("value".len() + 7));
}

#[test]
fn a_large_stream_is_freed_in_steps() {
    let mut group = Group::new(Progress { last_id: Id::ZERO, read: None });
    group.add_consumer(b"c", UnixMillis(0), None);
    for n in 1..500 {
        _ = group.assign(Id::new(n, 0), b"c", Delivery { time: UnixMillis(0), count: 1 });
    }
    let many_pending = Contents { groups: [(b"g"[..].into(), group)].into(), ..Contents::EMPTY };
    let many_entries = Contents { entries: numbered(30_000), ..Contents::EMPTY };
    for contents in [many_pending, many_entries] {
        let mut garbage = Garbage::default();
        garbage.discard_large(Large::Stream(Box::new(contents)));
        garbage.collect(200);
        assert_eq!(garbage.pending(), 1);
        garbage.collect(1000);
        assert_eq!(garbage.pending(), 0);
    }
}
